"""Fit the network that chooses pairs under the homology score, and write it to the package.

It is fitted for the expected recall of curated alignments. The script first prints the recall and
precision on families that a fit has not seen, by cross-validation, and then fits on all of them.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.fitting.homology [--validate-only]
"""

import argparse
from collections import defaultdict
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.funnel import solve_in_order
from lovoalign_dfo.alignment.homology import (
    FILE,
    N_FEATURES,
    Network,
    Trace,
    band_and_features,
    decode,
    traces_of,
)
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.engine.geometry.pose import as_transform
from lovoalign_dfo.engine.jit.simd import WIDTH
from lovoalign_dfo.engine.posterior import (
    MatchBand,
    PairingWeights,
    pair_probabilities,
    partition_sums,
)
from scripts.datasets.sets import Domain, load_families, load_pairs, structure_of

SETS = "homstrad", "malidup", "malisam"
PAIRS_PER_FAMILY = 6
FOLDS = 4
EPOCHS = 10
BATCH = 4  # pairs of chains
LEARNING_RATE = 0.01
WEIGHT_DECAY = 0.02
# With this much added to the log weight of each curated pair, the change in a cell's expected count
# is about that much times its covariance with the number of correct pairs.
NUDGE = 0.3
MIN_REACHABLE = 0.8  # of the curated pairs, in the band; with fewer the pose is another
# The fit starts from a linear score. These are by the feature's column.
FIRST_PAIR_WEIGHTS = {0: 0.4, 2: 1.3, 8: 0.4, 9: 0.7, 11: 0.8, 20: 0.3, 21: 0.3}
FIRST_GAP_WEIGHT = -2.5


class Example(NamedTuple):
    set: str
    fold: int
    band: MatchBand
    target_size: int
    features: tuple[np.ndarray, np.ndarray]
    """Without the sequences, and with them."""
    reference: set[tuple[int, int]]
    is_curated: np.ndarray
    diagonal: np.ndarray
    """(N, 4): a cell and its row, then the cell after it on its diagonal, and that one's row."""
    is_at_start: np.ndarray
    is_at_end: np.ndarray


def example_of(name: str, fold: int, first: Domain, second: Domain, reference: set) -> Example:
    problem = Problem(structure_of(first), structure_of(second), AlignOptions(score="homology"))
    reference = {(j, i) for i, j in reference} if problem.swapped else reference
    pose, pairs, _ = solve_in_order(problem)
    traces = traces_of(problem, as_transform(pose).apply(problem.mobile_points))
    bare = [Trace(each.points, np.full_like(each.letters, ord("X"))) for each in traces]
    (band, without), (_, features) = (band_and_features(*each, pairs) for each in (bare, traces))
    sizes = len(problem.mobile), len(problem.target)
    i = np.repeat(np.arange(sizes[0]), band.stop - band.first)
    j = np.arange(len(i)) - band.offsets[i] + band.first[i]
    width = sizes[1] + 1
    keys = i * width + j
    _, cell, following = np.intersect1d(keys + width + 1, keys, return_indices=True)
    return Example(
        name,
        fold,
        band,
        sizes[1],
        (without, features),
        reference,
        is_curated=np.isin(keys, [a * width + b for a, b in reference]),
        diagonal=np.column_stack([cell, i[cell], following, i[following]]),
        is_at_start=(i == 0) | (j == 0),
        is_at_end=(i == sizes[0] - 1) | (j == sizes[1] - 1),
    )


def load_examples(rng: np.random.Generator) -> list[Example]:
    """Load the three sets of pairs, and more from HOMSTRAD's families, each family in one fold."""
    examples, fold_of = [], {}
    for name in SETS:
        for k, pair in enumerate(load_pairs(name)):
            examples.append(example_of(name, k % FOLDS, pair.mobile, pair.target, pair.reference))
            if name == "homstrad":
                fold_of |= {pair.mobile.sequence: k % FOLDS, pair.target.sequence: k % FOLDS}
    for family in load_families("homstrad"):
        folds = {fold_of[each.sequence] for each in family.members if each.sequence in fold_of}
        if len(folds) != 1:
            continue
        (fold,) = folds
        choices = list(combinations(range(len(family.members)), 2))
        for a, b in rng.permutation(choices)[:PAIRS_PER_FAMILY]:
            rows = np.array([list(family.reference[k]) for k in (a, b)]) != "-"
            reference = set(map(tuple, (rows.cumsum(axis=1) - 1).T[rows.all(axis=0)].tolist()))
            members = family.members[a], family.members[b]
            examples.append(example_of("families", fold, *members, reference))
    return examples


def expected_counts(example: Example, weights: PairingWeights) -> np.ndarray:
    """Return (cells, 2) how often each cell's pair and gap factors are expected in a pairing."""
    band, size = example.band, example.target_size
    paired = pair_probabilities(weights, band, size)
    forward, forward_logs, log_total = partition_sums(weights, band, size, True)
    backward, backward_logs, _ = partition_sums(weights, band, size, False)
    cell, row, following, next_row = example.diagonal.T
    scales = np.exp(np.minimum(forward_logs[row] + backward_logs[next_row] - log_total, 600))
    both = forward[cell] * scales * backward[following]
    gaps = paired * (2 - example.is_at_start - example.is_at_end)
    gaps[cell] -= both
    gaps[following] -= both
    return np.column_stack([paired, gaps])


def recall_gradient(network: Network, example: Example, features: np.ndarray) -> list[np.ndarray]:
    """Return the gradient of a pair of chains' expected recall, by each of the network's arrays."""
    weights = network.weights(features)
    nudged = weights._replace(pair=weights.pair * np.exp(NUDGE * example.is_curated))
    change = expected_counts(example, nudged) - expected_counts(example, weights)
    by_output = (change / (NUDGE * len(example.reference))).astype(np.float32)
    hidden = np.maximum(features @ network.hidden, 0)
    by_hidden = (by_output @ network.output.T) * (hidden > 0)
    return [features.T @ by_hidden, hidden.T @ by_output, features.T @ by_output]


def fit(examples: list[Example], rng: np.random.Generator) -> Network:
    """Fit by AdamW. Half of the time the sequences are hidden, since many inputs have none."""
    examples = [e for e in examples if e.is_curated.sum() > MIN_REACHABLE * len(e.reference)]
    network = Network(
        rng.normal(scale=0.3, size=(N_FEATURES, WIDTH)).astype(np.float32),
        np.zeros((WIDTH, 2), np.float32),
        np.zeros((N_FEATURES, 2), np.float32),
    )
    network.direct[list(FIRST_PAIR_WEIGHTS), 0] = list(FIRST_PAIR_WEIGHTS.values())
    network.direct[0, 1] = FIRST_GAP_WEIGHT
    means, squares = ([np.zeros_like(layer) for layer in network] for _ in range(2))
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(EPOCHS)])
    batches = np.array_split(order, len(order) // BATCH)
    for step, batch in enumerate(batches, 1):
        gradients = [
            recall_gradient(network, examples[k], examples[k].features[rng.integers(2)])
            for k in batch
        ]
        rate = LEARNING_RATE * (1 - step / len(batches))
        for layer, mean, square, *parts in zip(network, means, squares, *gradients, strict=True):
            gradient = sum(parts)
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            spread = np.sqrt(square / (1 - 0.99**step)) + 1e-10
            layer += rate * (mean / spread - WEIGHT_DECAY * layer)
    return network


def recall_and_precision(network: Network, example: Example, features: np.ndarray) -> tuple:
    pairs = decode(network.weights(features), example.band, example.target_size)
    correct = len(example.reference & set(map(tuple, pairs.tolist())))
    return correct / len(example.reference), correct / len(pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validate-only", action="store_true", help="do not write a new model")
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    examples = load_examples(rng)
    results = defaultdict(list)
    for fold in range(FOLDS):
        network = fit([each for each in examples if each.fold != fold], rng)
        for each in examples:
            if each.fold == fold:
                scores = [recall_and_precision(network, each, rows) for rows in each.features]
                results[each.set].append(np.ravel(scores))
    print("| set | pairs | recall | precision | with sequences: recall | precision |")
    print("|---|---|---|---|---|---|")
    for name, rows in results.items():
        print(f"| {name} | {len(rows)} |", " | ".join(f"{v:.3f}" for v in np.mean(rows, 0)), "|")
    if not arguments.validate_only:
        np.savez(Path(str(FILE)), **fit(examples, rng)._asdict())


if __name__ == "__main__":
    main()
