"""Which pairs a batch aligns. They are numbered, so a run can begin at any of them."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from numbers import Integral
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.database.records import DOMAIN, NUCLEIC
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.discovery import FilesById, InputFile, source_of, without_extensions
from lovoalign_dfo.inputs.entries import (
    ReadEntry,
    domains_of,
    read_database,
    read_files,
    read_object,
    read_store,
    store_entries,
)
from lovoalign_dfo.inputs.lists import locate, read_pairs
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import describe_inputs, name_files, name_object
from lovoalign_dfo.io.detection import is_path
from lovoalign_dfo.structure.scattered import (
    MAX_ATOMS_PER_RESIDUE,
    MAX_CHANCE_RESIDUES,
    chance_advice,
    fits_by_chance,
)

_MAX_INSPECTED = 100  # short entries, so that a database of peptides is not decoded for a notice


@dataclass(frozen=True, eq=False)
class PairSet:
    """The pairs of a batch: the `listed` ones, or else each mobile with each target."""

    mobiles: Store
    targets: Store
    all_against_all: bool = False
    """The two stores are one, and each entry is paired with the later ones alone."""
    listed: Integers | None = None
    """(N, 2): the indices of each pair's mobile and target."""
    in_both_orders: bool = False
    """All against all, each entry is paired with the earlier ones too."""

    @property
    def size(self) -> int:
        """The number of pairs."""
        if self.listed is not None:
            return len(self.listed)
        count = len(self.mobiles)
        if not self.all_against_all:
            return count * len(self.targets)
        return count * (count - 1) // (1 if self.in_both_orders else 2)

    def by_query(self) -> "PairSet":
        """Return the pairs so that each mobile has all its own in a row.

        All against all, each entry then meets every other. Listed mobiles keep the order in which
        they first appear.
        """
        if self.listed is None:
            return replace(self, in_both_orders=self.all_against_all)
        _, firsts, mobile_of = np.unique(self.listed[:, 0], return_index=True, return_inverse=True)
        return replace(self, listed=self.listed[np.argsort(firsts[mobile_of], kind="stable")])

    def indices(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """Return the mobile indices and the target indices of the pairs `start` to `stop` − 1.

        `stop` may lie beyond the last pair.
        """
        return self.indices_of(np.arange(start, min(stop, self.size)))

    def indices_of(self, numbers: Integers) -> tuple[Integers, Integers]:
        """Return an array of mobile indices and one of target indices, for some pair numbers."""
        if self.listed is not None:
            return self.listed[numbers, 0], self.listed[numbers, 1]
        if not self.all_against_all:
            return np.divmod(numbers, len(self.targets))
        if self.in_both_orders:
            rows, others = np.divmod(numbers, len(self.targets) - 1)
            return rows, others + (others >= rows)
        rows = np.searchsorted(self._row_starts, numbers, side="right") - 1
        return rows, numbers - self._row_starts[rows] + rows + 1

    @cached_property
    def _row_starts(self) -> Integers:
        """For each mobile of an all-against-all batch, the number of its first pair."""
        rows = np.arange(len(self.mobiles))
        return rows * (2 * len(rows) - rows - 1) // 2


def read_pair_set(mobiles: Any, targets: Any, pair_list: Any, run: Run) -> PairSet:
    """Read a batch's structures, and return the pairs to align.

    These are the pairs of `pair_list`; or else each mobile with each target; or, with no targets,
    each mobile with each later one. `mobiles` may be None only if there is just a list.
    """
    if mobiles is None and (pair_list is None or targets is not None):
        raise LovoAlignError("give the structures to align, or a list of pairs")
    stores = [
        read_store(inputs, side)
        for inputs, side in ((mobiles, run), (targets, run.for_targets()))
        if inputs is not None
    ]
    if pair_list is not None:
        return _listed_pairs(stores, pair_list, run)
    if len(stores) == 1 and len(stores[0]) < 2:
        name = describe_inputs(mobiles)
        raise LovoAlignError(f"{name}: all against all needs two entries; it has one")
    return PairSet(stores[0], stores[-1], all_against_all=len(stores) == 1)


def tell_of_chance_fits(pairs: PairSet, run: Run) -> None:
    """Give a notice that names `site` if an entry is a few scattered residues, such as a triad."""
    most = MAX_CHANCE_RESIDUES * (1 if run.options.atom is None else MAX_ATOMS_PER_RESIDUE)
    for store in pairs.mobiles, pairs.targets:
        for index in np.flatnonzero(store.lengths <= most)[:_MAX_INSPECTED].tolist():
            if fits_by_chance(structure := store.structure(index)):
                run.tell("scattered", chance_advice(structure))
                return


def _listed_pairs(stores: list[Store], pair_list: Any, run: Run) -> PairSet:
    origin = os.fsdecode(pair_list) if is_path(pair_list) else "the list of pairs"
    # With fewer than two collections, one resolver serves the mobiles and the targets.
    resolvers = [_ItemResolver(store, origin) for store in stores] or [_ItemResolver(None, origin)]
    if is_path(pair_list):
        run.protect([origin])
        pair_list = read_pairs(origin, lambda name: any(r.is_known(name) for r in resolvers))
    slots = []
    for pair in pair_list:
        if isinstance(pair, str | bytes) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise LovoAlignError(f"each listed pair must be two structures, not {pair!r:.60}")
        slots.append((resolvers[0].add(pair[0]), resolvers[-1].add(pair[1])))
    stores = list(map(_ItemResolver.resolve, resolvers, (run, run.for_targets())))
    listed = [(resolvers[0].indices[a], resolvers[-1].indices[b]) for a, b in slots]
    usable = [pair for sides in listed for pair in product(*sides)]
    if not usable:
        raise LovoAlignError(f"{origin}: has no pair of structures that can be read")
    if unusable := sum(not all(sides) for sides in listed):
        run.progress.note(f"{unusable:,} of the pairs name skipped input")
    return PairSet(stores[0], stores[-1], listed=np.array(usable, np.int64))


class _ItemResolver:
    """A finder of the entry for each item in a list of pairs: an id, index, path or object.

    Each distinct item gets a slot, so that it is read only once.
    """

    def __init__(self, collection: Store | None, origin: str) -> None:
        self._collection = collection
        self._origin = origin
        self._folder = os.path.dirname(origin)
        self._files_by_id = FilesById(self._folder)
        self._slots: dict[Any, int] = {}
        self._items: list[Any] = []
        self.indices: list[list[int]] = []
        """For each slot, its entry or its domains in the store that `resolve` returns, if any."""

    def is_known(self, name: str) -> bool:
        return bool(self._find(name) or locate(name, self._folder))

    def add(self, item: Any) -> int:
        """Register one side of a listed pair, and return its position among the distinct items.

        Names, paths and indices are compared by value, and other objects by identity.
        """
        item = os.fsdecode(item) if is_path(item) else item
        key = item if isinstance(item, str | Integral) else (id(item),)
        if key not in self._slots:
            self._slots[key] = len(self._items)
            self._items.append(item)
            self.indices.append(self._find(item))
        return self._slots[key]

    def resolve(self, run: Run) -> Store:
        """Return a database with every readable structure that a list of pairs names.

        That is the given collection if it has them all. Otherwise they are read into a temporary
        one, and `indices` is updated to point into it.
        """
        if self._collection is not None and all(self.indices):
            return self._collection
        stored: dict[tuple[str, str, int], int] = {}
        indices: list[list[int]] = [[] for _ in self._items]

        def distinct() -> Iterator[ReadEntry]:
            for slot, item in self._read_items(run):
                with run.skipping():
                    for read in domains_of(item) if run.options.by_domain else [item]:
                        entry = read.entry
                        key = entry.name, entry.source, hash(entry.record)
                        if key not in stored:
                            stored[key] = len(stored)
                            yield read
                        indices[slot].append(stored[key])

        store = store_entries(distinct(), self._origin, run)
        self.indices = indices
        return store

    def _read_items(self, run: Run) -> Iterator[tuple[int, ReadEntry]]:
        """Read each structure that a list of pairs names, and yield (its position, its entry).

        A file of several chains gives its first protein chain. Unreadable input is skipped.
        """
        files = {}
        for slot, (item, found) in enumerate(zip(self._items, self.indices, strict=True)):
            with run.skipping():
                if self._collection is not None and found:
                    for index in found:
                        original = self._collection.originals.get(index)
                        yield slot, ReadEntry(self._collection.entry(index), original)
                elif not (is_path(item) or isinstance(item, Integral)):
                    yield slot, read_object(name_object(item, slot, run), run)
                elif (source := self._source(str(item))).selection and source.is_store:
                    for entries in islice(read_database(source, run), 1):
                        yield slot, entries[0]
                else:
                    files[slot] = source
        run.protect([source.path for source in files.values()])
        named = name_files(list(files.values()), run)
        for slot, chains in zip(files, read_files(named, run), strict=True):
            if chains:
                # As `align` reads a file: its first protein chain.
                yield slot, min(chains, key=lambda chain: chain.entry.flags & NUCLEIC)

    def _source(self, name: str) -> InputFile:
        if path := locate(name, self._folder) or self._files_by_id.locate(name):
            return source_of(path)
        raise LovoAlignError(f"{name}: no such entry or file (listed in {self._origin})")

    def _find(self, item: Any) -> list[int]:
        """List the indices in the collection of the entry or the domains that an id or index names.

        The name of a file that does not exist, such as `1abc.pdb:A`, may stand for the id `1abc:A`.
        """
        if self._collection is not None and isinstance(item, Integral):
            return [int(item)] if 0 <= int(item) < len(self._collection) else []
        if not is_path(item):
            return []
        if item in self._ids or locate(item, self._folder):
            return self._ids.get(item, [])
        file, colon, chain = item.partition(":")
        return self._ids.get(without_extensions(file) + colon + chain, [])

    @cached_property
    def _ids(self) -> dict[str, list[int]]:
        """The collection's indices for each id, and for each id without its `:chain`.

        The short form means the file's first protein chain, or else its first chain. The id of a
        chain that has been cut means all its domains.
        """
        if self._collection is None:
            return {}
        flags, index_of = self._collection.flags, self._collection.index_of
        chains: dict[str, list[int]] = {}
        for name, index in index_of.items():
            chain = name.rpartition(":")[0] if flags[index] & DOMAIN else name
            chains.setdefault(chain, []).append(index)
        ids = chains | {name: [index] for name, index in index_of.items()}
        for name in sorted(chains, key=lambda name: flags[chains[name][0]] & NUCLEIC):
            ids.setdefault(name.rpartition(":")[0] or name, chains[name])
        return ids
