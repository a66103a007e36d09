"""The SCOPe domains by how they are related, for the scripts that fit and measure the search."""

import zlib

import numpy as np
from benchmark_sets import load_domains

from lovoalign_dfo import Structure

LEVELS = FAMILY, SUPERFAMILY, FOLD, UNRELATED = range(4)


class Scope:
    def __init__(self) -> None:
        self.domains = load_domains("scope")
        parts = [domain.label.split(".") for domain in self.domains]
        names = [[".".join(part[:depth]) for part in parts] for depth in (4, 3, 2)]
        self._groups = np.array([np.unique(level, return_inverse=True)[1] for level in names])
        self.is_tuning = np.array([zlib.crc32(fold.encode()) % 2 == 0 for fold in names[FOLD]])
        """Everything is fitted on these folds, about half, and checked on the others."""

    def levels(self, query: int) -> np.ndarray:
        """The closest level that each domain shares with the query; -1 for the query itself."""
        levels = (self._groups != self._groups[:, [query]]).sum(axis=0)
        levels[query] = -1
        return levels

    def queries(self) -> list[int]:
        """The domains that have mates at every level."""
        return [k for k in range(len(self.domains)) if set(LEVELS) <= set(self.levels(k).tolist())]

    def structure(self, index: int) -> Structure:
        name, coords, sequence, _ = self.domains[index]
        size = len(coords)
        numbers = tuple(map(str, range(1, size + 1)))
        return Structure(coords, sequence, ("A",) * size, numbers, np.zeros(size, bool), name)

    def sensitivity(self, query: int, ranked: list[int]) -> list[float]:
        """The share of the mates at each level that come before the first hit of another fold."""
        levels = self.levels(query)
        found = [*levels[ranked].tolist(), UNRELATED]
        found = found[: found.index(UNRELATED)]
        return [found.count(level) / np.count_nonzero(levels == level) for level in LEVELS[:-1]]
