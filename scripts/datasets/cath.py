"""Chains with CATH's domains, chains with generated disorder, and the overlap of two partitions."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from scripts.datasets.disorder import coil, helix, joined
from scripts.datasets.sets import data_folder, load_domains


class Chain(NamedTuple):
    name: str
    coords: np.ndarray
    domains: np.ndarray
    """Each residue's domain from 1, or 0 for none."""
    label: str

    @property
    def has_several(self) -> bool:
        return len(set(self.domains.tolist()) - {0}) > 1


def load_chains() -> list[Chain]:
    """Return the first chain with known domains of each entry of bench/entries."""
    with np.load(data_folder() / "bench" / "entries" / "structures.npz") as stored:
        domains = np.split(stored["domains"].astype(np.int64), stored["offsets"][1:-1])
    first = {}
    for each, labels in zip(load_domains("entries"), domains, strict=True):
        if labels[0] >= 0:
            first.setdefault(
                each.name.split(":")[0], Chain(each.name, each.coords, labels, each.label)
            )
    return list(first.values())


def overlap(true: np.ndarray, found: np.ndarray) -> float:
    """Match domains one to one, and average the true ones' intersection over union by size."""
    shared = np.zeros((true.max() + 1, found.max() + 1))
    np.add.at(shared, (true, found), 1)
    sizes, found_sizes = shared.sum(axis=1)[1:, None], shared.sum(axis=0)[1:]
    scores = sizes * shared[1:, 1:] / np.maximum(sizes + found_sizes - shared[1:, 1:], 1)
    return scores[linear_sum_assignment(-scores)].sum() / sizes.sum()


def on_linkers(domains: list[np.ndarray], rng: np.random.Generator) -> Chain:
    """Join domains by generated linkers and add tails, of coil and now and then a lone helix."""
    pieces, labels = [], []
    for number, domain in enumerate([*domains, None], 1):
        is_tail = number in (1, len(domains) + 1)
        if not is_tail or rng.random() < 0.8:
            makers = [[coil], [coil], [coil], [helix], [coil, helix, coil]][rng.integers(5)]
            for make in makers:
                length = int(np.exp(rng.uniform(np.log(15), np.log(150 if make is coil else 60))))
                pieces.append(make(length, rng))
                labels += [0] * length
        if domain is not None:
            pieces.append(domain)
            labels += [number] * len(domain)
    return Chain("generated", joined(pieces, rng), np.array(labels), "")
