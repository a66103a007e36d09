"""Which entries of a database are the chains of one file."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.database.records import CONTINUES_FILE, REJOINS_FILE, Entry, selection_in_id
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.database.union import members_of
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN

_FILE_FLAGS = CONTINUES_FILE | REJOINS_FILE


@dataclass(eq=False)
class _FileGroup:
    """Entries that are chains of one file.

    Attributes:
        source: The file, after its database's number in a union; empty if there is none.
        start: The index of the first entry of the run that it was made from.
        index_of_chain: Each entry's index, by chain id. The key None stands for a selection that is
            not one whole chain.
        rejoins: Whether the flags say that other chains of the file were stored earlier.
    """

    source: str
    start: int
    index_of_chain: dict[str | None, int]
    rejoins: bool

    @property
    def takes_over(self) -> bool:
        """Whether earlier chains of its file, if there are any, belong in this group."""
        return bool(self.source) and (self.rejoins or len(self.index_of_chain) > 1)

    def admits(self, chains: Iterable[str | None]) -> bool:
        """Tell whether the group has only whole chains, and none of the given chain ids."""
        return {None, *chains}.isdisjoint(self.index_of_chain)


class FileGroups:
    """The indices of a store's entries, in a list for each file, ordered by their first entries.

    Most files are one run of consecutive entries, of which only the start is kept.

    Args:
        starts: The first entry of each run, and then the number of entries.
        scattered: The indices of each file that has several runs, in order.
    """

    def __init__(self, starts: range | Integers, scattered: Iterable[list[int]] = ()) -> None:
        self._starts = starts
        self._scattered = {group[0]: group for group in scattered}
        self._first_of = {k: first for first, group in self._scattered.items() for k in group[1:]}
        self._first_runs: range | Integers = range(len(starts) - 1)
        if self._first_of:
            self._first_runs = np.flatnonzero(~np.isin(starts[:-1], list(self._first_of)))

    def __len__(self) -> int:
        return len(self._first_runs)

    def __getitem__(self, number: int) -> list[int]:
        start, stop = (int(self._starts[self._first_runs[number] + k]) for k in (0, 1))
        return self._scattered.get(start) or list(range(start, stop))

    def __iter__(self) -> Iterator[list[int]]:
        return map(self.__getitem__, range(len(self)))

    def numbers_of(self, indices: Integers) -> Integers:
        """Return the number of the group that each of some entries belongs to."""
        firsts = [self._first_of.get(index, index) for index in indices.tolist()]
        runs = (bisect_right(self._starts, first) - 1 for first in firsts)
        return np.array([bisect_right(self._first_runs, run) - 1 for run in runs], np.int64)


def file_groups(store: Store) -> FileGroups:
    """Group the indices of a store's entries by the file that they came from.

    A group never has two sources, two databases of a union, or one chain twice.
    """
    if not any((block.table["flags"] & _FILE_FLAGS).any() for block in store.views()):
        return FileGroups(range(len(store) + 1))
    starts, sources = _find_runs(store)
    groups = [run for run in _runs(store) if hash(run.source) in sources] if sources else []
    _merge_earlier_groups(groups)
    members = (sorted(group.index_of_chain.values()) for group in groups)
    return FileGroups(starts, filter(None, members))


def linked(entries: list[Entry], *, rejoins: bool) -> Iterator[Entry]:
    """Yield database entries with their flags set to mark them as the chains of one file.

    `rejoins` says that the store has other chains of that file already.
    """
    for position, entry in enumerate(entries):
        flag = CONTINUES_FILE if position else (REJOINS_FILE if rejoins else 0)
        yield entry._replace(flags=entry.flags & ~_FILE_FLAGS | flag)


def _runs(store: Store) -> Iterator[_FileGroup]:
    """Yield each run of a store's consecutive entries that are flagged as chains of one file."""
    last = None
    labels = ((k, label) for k, each in enumerate(members_of(store)) for label in each.labels())
    for index, (member, (name, file, flags)) in enumerate(labels):
        chain = _whole_chain(name, file, flags)
        source = file and f"{member}:{file}"
        if flags & CONTINUES_FILE and last and last.source == source and last.admits([chain]):
            last.index_of_chain[chain] = index
            continue
        if last:
            yield last
        # In format version 1, a chain may have CONTINUES_FILE although its predecessor in the
        # file was not stored. The flag then means REJOINS_FILE.
        last = _FileGroup(source, index, {chain: index}, rejoins=bool(flags & _FILE_FLAGS))
    if last:
        yield last


def _find_runs(store: Store) -> tuple[Integers, set[int]]:
    """Find the runs of entries that are chains of one file, and the files that may have several.

    Returns:
        The first entry of each run and then the number of entries; and the hashes of those files.
    """
    starts, sources, merging = array("q"), array("q"), array("q")
    for run in _runs(store):
        starts.append(run.start)
        sources.append(hash(run.source))
        if run.takes_over:
            merging.append(sources[-1])
    starts.append(len(store))
    in_order = np.asarray(sources)
    in_order.sort()
    repeated = in_order[1:][in_order[1:] == in_order[:-1]]
    return np.asarray(starts), set(np.intersect1d(repeated, merging).tolist())


def _merge_earlier_groups(groups: list[_FileGroup]) -> None:
    """Merge, in place, groups of one file's chains that were stored at different times.

    A group that is flagged as rejoining takes over the earlier groups, and any other group of
    several chains takes over the earlier single chains. No group gets a chain id twice.
    """
    earlier_of: dict[str, list[_FileGroup]] = defaultdict(list)
    for group in groups:
        if not group.source or None in group.index_of_chain:
            continue
        if group.takes_over:
            for earlier in reversed(earlier_of[group.source]):
                chains = earlier.index_of_chain
                if (group.rejoins or len(chains) == 1) and group.admits(chains):
                    group.index_of_chain |= chains
                    chains.clear()
        earlier_of[group.source].append(group)


def _whole_chain(name: str, source: str, flags: int) -> str | None:
    """Return the chain id in a database entry's id, or None unless it names one whole chain."""
    selection = selection_in_id(name, source)
    if selection is None or flags & _FILE_FLAGS:
        return selection
    is_one_chain = selection != EVERY_CHAIN and not any(mark in selection for mark in ":,")
    return selection if is_one_chain else None
