"""Which entries of a database are the chains of one file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from lovoalign_dfo.database.records import CONTINUES_FILE, REJOINS_FILE, Entry, selection_in_id
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN

_FILE_FLAGS = CONTINUES_FILE | REJOINS_FILE


@dataclass(eq=False)
class _FileGroup:
    """Entries that are chains of one file.

    Attributes:
        source: The file.
        index_of_chain: Each entry's index, by chain id. The key None stands for a selection that is
            not one whole chain.
        rejoins: Whether the flags say that other chains of the file were stored earlier.
    """

    source: str
    index_of_chain: dict[str | None, int]
    rejoins: bool

    def admits(self, chains: Iterable[str | None]) -> bool:
        """Tell whether the group has only whole chains, and none of the given chain ids."""
        return {None, *chains}.isdisjoint(self.index_of_chain)


def file_groups(store: Store) -> list[list[int]]:
    """Group the indices of a store's entries by the file that they came from.

    A group never has two sources, or one chain twice.
    """
    groups: list[_FileGroup] = []
    for index, (name, source, flags) in enumerate(store.labels()):
        chain = _whole_chain(name, source, flags)
        last = groups[-1] if groups else None
        if flags & CONTINUES_FILE and last and last.source == source and last.admits([chain]):
            last.index_of_chain[chain] = index
        else:
            # In format version 1, a chain may have CONTINUES_FILE although its predecessor in the
            # file was not stored. The flag then means REJOINS_FILE.
            groups.append(_FileGroup(source, {chain: index}, rejoins=bool(flags & _FILE_FLAGS)))
    _merge_earlier_groups(groups)
    return sorted(sorted(group.index_of_chain.values()) for group in groups if group.index_of_chain)


def linked(entries: list[Entry], *, rejoins: bool) -> Iterator[Entry]:
    """Yield database entries with their flags set to mark them as the chains of one file.

    `rejoins` says that the store has other chains of that file already.
    """
    for position, entry in enumerate(entries):
        flag = CONTINUES_FILE if position else (REJOINS_FILE if rejoins else 0)
        yield entry._replace(flags=entry.flags & ~_FILE_FLAGS | flag)


def _merge_earlier_groups(groups: list[_FileGroup]) -> None:
    """Merge, in place, groups of one file's chains that were stored at different times.

    A group that is flagged as rejoining takes over the earlier groups, and any other group of
    several chains takes over the earlier single chains. No group gets a chain id twice.
    """
    earlier_of: dict[str, list[_FileGroup]] = defaultdict(list)
    for group in groups:
        if not group.source or None in group.index_of_chain:
            continue
        if group.rejoins or len(group.index_of_chain) > 1:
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
