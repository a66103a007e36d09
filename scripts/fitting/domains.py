"""Fit the two networks that cut chains into domains, and write them to the package.

The script first prints the overlap with CATH's domains by cross-validation, on entries and on
superfamilies that a fit has not seen, and then fits on all chains. Run it again after fitting the
structural alphabet.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.fitting.domains [--validate-only]
"""

import argparse
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lovoalign_dfo.segmentation.contacts import contact_graph
from lovoalign_dfo.segmentation.networks import FILE, Network, Networks
from lovoalign_dfo.segmentation.partition import Candidates, domain_labels
from lovoalign_dfo.segmentation.residues import disorder_features
from scripts.datasets.cath import Chain, load_chains, on_linkers, overlap

LONE_HELICES = "1.20.5."  # the CATH topology of single helices, which are no domains to us
GENERATED_COPIES = 2  # chains with generated disorder, for each set of superfamilies
RESIDUE_STRIDE = 3  # Neighbouring residues teach nearly the same.
DISORDER_WEIGHT = 0.5  # of all disordered residues, beside 1 for all ordered ones
SEVERAL_WEIGHT = 9.0  # of a chain of several domains, of which there are few, beside one of one
REDUNDANCY_POWER = 0.2  # Each of n chains with the same superfamilies weighs n^-0.2.
NOISE = 0.2  # Å on each axis, for a second copy of each chain
BATCH = 256
LEARNING_RATE = 0.01
FOLDS = 4


class Settings(NamedTuple):
    hidden_size: int
    steps: int
    weight_decay: float
    members: int
    """How many networks are fitted and averaged."""


DISORDER = Settings(hidden_size=32, steps=4000, weight_decay=0.03, members=1)
DOMAIN = Settings(hidden_size=16, steps=1000, weight_decay=0.1, members=4)


class Examples(NamedTuple):
    features: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    chains: np.ndarray
    """The index of the chain that each comes from."""


def stacked(parts: list[tuple]) -> Examples:
    """Join the features, targets, weights and index of each chain."""
    columns = [np.broadcast_arrays(*part[1:]) for part in parts]
    features = np.vstack([part[0] for part in parts], dtype=np.float32)
    return Examples(features, *map(np.concatenate, zip(*columns, strict=True)))


def residue_examples(chains: list[Chain], rng: np.random.Generator) -> Examples:
    """Take the residues of real domains as ordered, and generated tails and linkers as not."""
    counts, parts = Counter(chain.label for chain in chains), []

    def add(chain: Chain, chosen: np.ndarray, weight: float, index: int) -> None:
        rows = np.flatnonzero(chosen)[rng.integers(RESIDUE_STRIDE) :: RESIDUE_STRIDE]
        noisy = rng.normal(chain.coords, rng.choice([0.0, NOISE]))
        features = disorder_features(contact_graph(noisy)).T[rows]
        parts.append((features, 1.0 * (chain.domains[rows] == 0), weight, index))

    is_domain = [each.has_several or not each.label.startswith(LONE_HELICES) for each in chains]
    distinct = {}
    for index in np.flatnonzero(is_domain):
        chain = chains[index]
        add(chain, chain.domains > 0, counts[chain.label] ** -REDUNDANCY_POWER, index)
        distinct[chain.label] = index
    for index in [*distinct.values()] * GENERATED_COPIES:
        chain = on_linkers([chains[index].coords] * rng.integers(1, 3), rng)
        add(chain, chain.domains >= 0, 1.0, index)
    examples = stacked(parts)
    is_disordered, weights = examples.targets == 1, examples.weights
    weights[is_disordered] *= (
        DISORDER_WEIGHT * weights[~is_disordered].sum() / weights[is_disordered].sum()
    )
    return examples


def candidate_examples(chains: list[Chain], rng: np.random.Generator) -> Examples:
    """Give each candidate its intersection over union with a true domain, times its share in it.

    That is what it adds to the overlap for each of its residues: 1/k for a k-th of a domain, and
    1/k² for k domains joined.
    """
    counts, parts = Counter(chain.label for chain in chains), []
    for index, chain in enumerate(chains):
        sizes, length = np.bincount(chain.domains), len(chain.coords)
        weight = (SEVERAL_WEIGHT if chain.has_several else 1) * counts[
            chain.label
        ] ** -REDUNDANCY_POWER
        for coords in chain.coords, rng.normal(chain.coords, NOISE):
            found = Candidates(contact_graph(coords), np.arange(length)).all
            own = np.array([[len(each.members)] for each in found])
            shared = [
                np.bincount(chain.domains[each.members], minlength=len(sizes)) for each in found
            ]
            targets = (np.square(shared) / (own * (own + sizes - shared)))[:, 1:].max(axis=1)
            weights = weight * np.sqrt(own[:, 0] / (length * len(found)))
            parts.append(([each.features for each in found], targets, weights, index))
    return stacked(parts)


def fit(
    examples: Examples, is_used: np.ndarray, settings: Settings, rng: np.random.Generator
) -> Network:
    """Fit networks to the examples from the flagged chains, and join them into their mean."""
    weights = examples.weights * is_used[examples.chains]
    mean, spread = examples.features.mean(axis=0), examples.features.std(axis=0) + 1e-6
    standard = examples._replace(features=(examples.features - mean) / spread, weights=weights)
    members = [fit_one(standard, settings, rng) for _ in range(settings.members)]
    hidden, output = map(np.concatenate, zip(*members, strict=True))
    hidden[:, :-1] /= spread
    hidden[:, -1] -= hidden[:, :-1] @ mean
    return Network(hidden, output / settings.members)


def fit_one(examples: Examples, settings: Settings, rng: np.random.Generator) -> Network:
    """Fit a network by AdamW on the cross entropy."""
    size, steps, decay, _ = settings
    weights, count = examples.weights, examples.features.shape[1]
    scales = ((size, count + 1), count**-0.5), (size, 0.1)
    hidden, output = layers = [rng.normal(0, scale, shape).astype("f4") for shape, scale in scales]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    batches = rng.choice(len(weights), (steps, BATCH), p=weights / weights.sum())
    for step, batch in enumerate(batches, 1):
        inputs = np.column_stack([examples.features[batch], np.ones(BATCH, "f4")])
        values = np.maximum(inputs @ hidden.T, 0)
        errors = expit(values @ output) - examples.targets[batch].astype("f4")
        gradients = (errors[:, None] * output * (values > 0)).T @ inputs, errors @ values
        rate = LEARNING_RATE * (1 - step / steps)
        for layer, gradient, first, second in zip(layers, gradients, means, squares, strict=True):
            first += 0.1 * (gradient - first)
            second += 0.01 * (gradient**2 - second)
            layer -= rate * (first / (np.sqrt(second / (1 - 0.99**step)) + 1e-8) + decay * layer)
    return Network(hidden, output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validate-only", action="store_true", help="do not write a new model")
    arguments = parser.parse_args()
    rng, chains = np.random.default_rng(0), load_chains()
    residues, candidates = residue_examples(chains, rng), candidate_examples(chains, rng)

    def fit_both(is_used: np.ndarray) -> Networks:
        return Networks(
            fit(residues, is_used, DISORDER, rng), fit(candidates, is_used, DOMAIN, rng)
        )

    print("| left out | one domain | several |\n|---|---|---|")
    has_several = np.array([each.has_several for each in chains])
    groups = {
        "entries": [each.name for each in chains],
        "superfamilies": [min(each.label.split()) for each in chains],
    }
    for name, keys in groups.items():
        folds = np.array([zlib.crc32(key.encode()) % FOLDS for key in keys])
        by_fold = [fit_both(folds != fold) for fold in range(FOLDS)]
        scores = np.array(
            [
                overlap(each.domains, domain_labels(each.coords, by_fold[fold]))
                for each, fold in zip(chains, folds, strict=True)
            ]
        )
        one, several = scores[~has_several].mean(), scores[has_several].mean()
        print(f"| {name} | {one:.3f} | {several:.3f} |", flush=True)
    if arguments.validate_only:
        return
    arrays = {
        f"{name}_{part}": array
        for name, network in fit_both(np.ones(len(chains), bool))._asdict().items()
        for part, array in network._asdict().items()
    }
    np.savez(Path(str(FILE)), **arrays)


if __name__ == "__main__":
    main()
