"""Fit the search's structural alphabet on the tuning folds of SCOPe, and write it to the package.

Databases made with another alphabet still work, but a search must then compute their codes anew.
Run `python -m scripts.fitting.search` afterwards.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.fitting.alphabet
"""

from pathlib import Path

import numpy as np
from scipy.cluster.vq import kmeans2

from lovoalign_dfo import align
from lovoalign_dfo.database.alphabet import FILE, N_CODES, residue_features
from scripts.datasets.scope_levels import FAMILY, FOLD, SUPERFAMILY, Scope

# How many relatives each domain is aligned with, at each level.
MATES = {FAMILY: 2, SUPERFAMILY: 6, FOLD: 3}
MIN_TM_SCORE = 0.45  # of an alignment that is learnt from
MAX_DISTANCE = 5.0  # Å, of a pair of residues that is learnt from
HIDDEN_SIZE = 128
EMBEDDING_SIZE = 19
BATCH = 256  # pairs of residues
STEPS = 30_000
LEARNING_RATE = 4e-3
WEIGHT_DECAY = 0.03
NOISE_WEIGHT = 4.0  # of the unaligned pairs, beside the aligned ones
CLUSTERED_RESIDUES = 60_000


def aligned_residues(scope: Scope, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (N, 2) indices of residues that lie close in good alignments of related domains."""
    found = []
    for first in np.flatnonzero(scope.is_tuning):
        levels = scope.levels(first)
        for level, count in MATES.items():
            for second in rng.permutation(np.flatnonzero(levels == level))[:count]:
                mobile, target = scope.domains[first].coords, scope.domains[second].coords
                result = align(mobile, target, score="homology", effort="fast")
                if max(result.tm_score_mobile, result.tm_score_target) > MIN_TM_SCORE:
                    close = result.pairs[result.distances < MAX_DISTANCE]
                    found.append(close + starts[[first, second]])
    return np.concatenate(found)


def with_ones(rows: np.ndarray) -> np.ndarray:
    """Append a column of ones, which a layer's bias multiplies."""
    return np.column_stack([rows, np.ones(len(rows), np.float32)])


def forward(layers: list[np.ndarray], inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run the network, and return its hidden values and its outputs.

    A row of the outputs is a residue's embedding, followed by its own term of the log odds.
    """
    hidden = with_ones(np.maximum(inputs @ layers[0], 0))
    return hidden, hidden @ layers[1]


def gradients(layers: list[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    """Return each layer's gradient of the noise-contrastive loss on one batch.

    Row k of `inputs` is aligned with row BATCH + k, and with no other.
    """
    hidden, outputs = forward(layers, inputs)
    first, second = outputs[:BATCH], outputs[BATCH:]
    odds = first[:, :-1] @ second[:, :-1].T + first[:, -1:] + second[:, -1]
    p_aligned = 1 / (1 + NOISE_WEIGHT * np.exp(-odds.clip(-20, 20)))
    slopes = p_aligned * np.float32(NOISE_WEIGHT / (BATCH - 1))
    np.fill_diagonal(slopes, p_aligned.diagonal() - 1)
    by_output = np.vstack([slopes @ with_ones(second[:, :-1]), slopes.T @ with_ones(first[:, :-1])])
    by_hidden = ((by_output @ layers[1].T) * (hidden > 0))[:, :-1]
    return [inputs.T @ by_hidden, hidden.T @ by_output]


def train(inputs: np.ndarray, pairs: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Fit the two layers by Adam, with weight decay and a learning rate that falls to zero."""
    shapes = {(inputs.shape[1], HIDDEN_SIZE): 0.12, (HIDDEN_SIZE + 1, EMBEDDING_SIZE + 1): 0.03}
    layers = [rng.normal(0, spread, shape).astype(np.float32) for shape, spread in shapes.items()]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step in range(1, STEPS + 1):
        slopes = gradients(layers, inputs[pairs[rng.integers(len(pairs), size=BATCH)].T.ravel()])
        for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            change = mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8) + WEIGHT_DECAY * layer
            layer -= LEARNING_RATE * (1 - step / STEPS) * change
    return layers


def code_layers(outputs: np.ndarray) -> dict[str, np.ndarray]:
    """Cluster embeddings into codes, and return the layers for the nearest code and the log odds.

    The centre c nearest to an embedding v has the highest c·v - |c|²/2.
    """
    embeddings = outputs[:, :-1].astype(np.float64)
    centres, codes = kmeans2(embeddings, embeddings[:N_CODES], iter=20, minit="matrix")
    mean_terms = np.bincount(codes, outputs[:, -1]) / np.bincount(codes)
    ones = np.ones(len(centres))
    return {
        "nearest": np.column_stack([centres, 0 * ones, -0.5 * (centres**2).sum(axis=1)]),
        "odds": np.column_stack([centres, ones, mean_terms]),
    }


def main() -> None:
    scope = Scope()
    rng = np.random.default_rng(0)
    lengths = [len(domain.coords) for domain in scope.domains]
    features = np.vstack([residue_features(d.coords)[:, : len(d.coords)].T for d in scope.domains])
    tuning = np.repeat(scope.is_tuning, lengths)
    mean, spread = features[tuning].mean(axis=0), features[tuning].std(axis=0)
    inputs = with_ones((features - mean) / spread)
    pairs = aligned_residues(scope, np.cumsum([0, *lengths]), rng)
    layers = train(inputs, pairs, rng)
    sample = rng.choice(np.flatnonzero(tuning), CLUSTERED_RESIDUES, replace=False)
    _, outputs = forward(layers, inputs[sample])
    # The first layer absorbs the standardisation, so the package feeds it raw features.
    weights = layers[0][:-1] / spread[:, None]
    fitted = {
        "hidden": np.vstack([weights, layers[0][-1] - mean @ weights]).T,
        "vector": layers[1].T,
        **code_layers(outputs),
    }
    path = Path(str(FILE))
    np.savez(path, **{name: np.ascontiguousarray(w, np.float32) for name, w in fitted.items()})
    print(f"{path}: fitted on {len(pairs):,} pairs of residues")


if __name__ == "__main__":
    main()
