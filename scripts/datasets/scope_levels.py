"""SCOPe domains and chains by how they are related, for the scripts that fit and judge a search."""

import zlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lovoalign_dfo import Structure
from scripts.datasets.sets import Domain, data_folder, load_domains

LEVELS = FAMILY, SUPERFAMILY, FOLD, UNRELATED = range(4)


class Mates(NamedTuple):
    """The entries that are related to a query in one way."""

    level: int
    fold: str
    entries: np.ndarray  # a mask


def is_tuning_fold(fold: str) -> bool:
    """Tell whether a fold is in the half that is used for fitting, and not for checking."""
    return zlib.crc32(fold.encode()) % 2 == 0


def as_structure(domain: Domain) -> Structure:
    """Convert a benchmark domain to a `Structure` of one chain, numbered from 1."""
    name, coords, sequence, _ = domain
    size = len(coords)
    numbers = tuple(map(str, range(1, size + 1)))
    return Structure(coords, sequence, ("A",) * size, numbers, np.zeros(size, bool), name)


class Classified:
    """A benchmark set, each of whose entries has one domain or several."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.domains = load_domains(name)
        self._members = defaultdict(lambda: np.zeros(len(self.domains), bool))
        for index in range(len(self.domains)):
            for group in (group for depth in (2, 3, 4) for group in self._groups(index, depth)):
                self._members[group][index] = True
        folds = (self._groups(index, 2) for index in range(len(self.domains)))
        self.is_tuning = np.array([all(map(is_tuning_fold, each)) for each in folds])

    def structure(self, index: int) -> Structure:
        """Return the entry at an index as a `Structure`."""
        return as_structure(self.domains[index])

    def unrelated(self, query: int) -> np.ndarray:
        """Mark the entries that share no fold with a query."""
        return ~np.any([self._members[fold] for fold in self._groups(query, 2)], axis=0)

    def queries(self) -> list[int]:
        """Return the indices of the entries that serve as queries."""
        raise NotImplementedError

    def mates(self, query: int) -> list[Mates]:
        """Return a query's relatives, in a group for each way of being related."""
        raise NotImplementedError

    def sensitivity(self, query: int, ranked: list[int]) -> list[float]:
        """Return the fraction of each group of relatives that ranks above all unrelated hits."""
        before = ranked[: np.append(self.unrelated(query)[ranked], True).argmax()]
        return [mates.entries[before].sum() / mates.entries.sum() for mates in self.mates(query)]

    def _groups(self, index: int, depth: int) -> list[str]:
        """List an entry's folds (depth 2), superfamilies (3) or families (4)."""
        labels = self.domains[index].label.split()
        return sorted({".".join(label.split(".")[:depth]) for label in labels})

    def _others_in(self, group: str, query: int) -> np.ndarray:
        return self._members[group] & (np.arange(len(self.domains)) != query)


class Scope(Classified):
    """The SCOPe40 domains."""

    def __init__(self) -> None:
        super().__init__("scope")

    def levels(self, query: int) -> np.ndarray:
        """Return the closest level that each domain shares with a query; -1 for the query."""
        levels = sum(~self._members[self._groups(query, depth)[0]] * 1 for depth in (4, 3, 2))
        levels[query] = -1
        return levels

    def queries(self) -> list[int]:
        """Return the domains that have relatives at every level."""
        return [k for k in range(len(self.domains)) if len(self.mates(k)) == len(LEVELS[:-1])]

    def mates(self, query: int) -> list[Mates]:
        levels, (fold,) = self.levels(query), self._groups(query, 2)
        return [Mates(level, fold, levels == level) for level in LEVELS[:-1] if level in levels]


class Chains(Classified):
    """Whole chains, each labelled with its SCOPe domains."""

    def __init__(self) -> None:
        super().__init__("chains")

    def queries(self) -> list[int]:
        names = set((data_folder() / "bench" / self.name / "queries.txt").read_text().split())
        return [index for index, chain in enumerate(self.domains) if chain.name in names]

    def mates(self, query: int) -> list[Mates]:
        """Return, for each of a query's superfamilies, the other chains that have it."""
        found = (
            Mates(SUPERFAMILY, group.rpartition(".")[0], self._others_in(group, query))
            for group in self._groups(query, 3)
        )
        return [mates for mates in found if mates.entries.any()]
