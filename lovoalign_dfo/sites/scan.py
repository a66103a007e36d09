"""Dividing the search of a store for a site into tasks.

A match lies within one file, whose chains may be several entries, in several blocks. Each file is
searched by the task of the block where it begins.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.parallel import Task
from lovoalign_dfo.database.blocks import PLAIN, Block
from lovoalign_dfo.database.file_groups import file_groups
from lovoalign_dfo.database.records import CONTINUES_FILE, REJOINS_FILE
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.sites.matching import Found, PreparedSite
from lovoalign_dfo.sites.residues import BlockPart, Residues, read_residues

_MAX_BLOCKS_PER_TASK = 12  # One block is searched too quickly to repay the work around it.
_MIN_TASKS = 16


class TaskResult(NamedTuple):
    """What one task found."""

    found: list[Found]
    """The best matches."""
    abandoned: list[int]
    """An entry of each file that had too many candidates to be searched."""
    has_traces: bool
    """Whether any entry had nothing but C-alphas."""
    n_entries: int


class _Share(NamedTuple):
    """The files that one task searches."""

    runs: Integers
    """(first entry, stop) of each file that is one run of entries."""
    scattered: list[Integers]
    """The entries of each other file."""
    parts: dict[int, tuple[int, int]]
    """For each block that has any of those, its first entry and how many entries are needed."""
    n_entries: int


def scan_tasks(site: PreparedSite, store: Store, flags: Integers) -> Iterator[Task]:
    """Yield the tasks that search a store, each of which returns a `TaskResult`.

    `flags` are those of its entries. Workers open a database themselves, but a temporary store's
    blocks must travel to them.
    """
    size = _MAX_BLOCKS_PER_TASK if site.limits.min_residues == site.size else 1
    for share in _shares(store, flags, min(size, len(store.blocks) // _MIN_TASKS + 1)):
        blocks = store if store.path else {k: store.blocks[k] for k in share.parts}
        yield partial(_search_share, site, blocks, share)


def _shares(store: Store, flags: Integers, n_blocks: int) -> Iterator[_Share]:
    """Divide a store's files among tasks, each of which has those that begin in some blocks."""
    files = np.cumsum(flags & CONTINUES_FILE == 0, dtype=np.int32)
    if store.version == PLAIN or (flags & REJOINS_FILE).any():
        for number, group in enumerate(file_groups(store)):  # This is slower, and seldom differs.
            files[group] = number
    edges = np.flatnonzero(np.diff(files, prepend=-1, append=-1))
    file_of_run = files[edges[:-1]]
    is_whole = np.bincount(file_of_run)[file_of_run] == 1
    pieces = defaultdict(list)
    for run in np.flatnonzero(~is_whole):
        pieces[file_of_run[run]].append(np.arange(edges[run], edges[run + 1]))
    starts = np.array(store.block_starts)
    bounds, scattered = [*starts[:-1:n_blocks], len(store)], defaultdict(list)
    for entries in map(np.concatenate, pieces.values()):
        scattered[bisect_right(bounds, entries[0]) - 1].append(entries)
    for task, (first, stop) in enumerate(pairwise(edges.searchsorted(bounds))):
        runs = np.column_stack([edges[first:stop], edges[first + 1 : stop + 1]])
        needed = np.unique(np.concatenate([[-1], *scattered[task]]))[1:]
        needed = np.sort(np.concatenate([np.arange(edges[first], edges[stop]), needed]))
        numbers = starts.searchsorted(needed, "right") - 1
        is_last = np.diff(numbers, append=-1) != 0
        parts = {
            number: (starts.item(number), entry + 1 - starts.item(number))
            for number, entry in zip(
                numbers[is_last].tolist(), needed[is_last].tolist(), strict=True
            )
        }
        if parts:
            n_entries = int(edges[stop] - edges[first])
            yield _Share(runs[is_whole[first:stop]], scattered[task], parts, n_entries)


def _search_share(
    site: PreparedSite, source: Store | Mapping[int, Block], share: _Share
) -> TaskResult:
    """Search the files of one task."""
    blocks = source.blocks if isinstance(source, Store) else source
    table = read_residues(
        [BlockPart(blocks[k], *each) for k, each in share.parts.items()], site.types
    )
    pieces = [(table, table.entries.searchsorted(share.runs))]
    if share.scattered:
        rows = [np.flatnonzero(np.isin(table.entries, entries)) for entries in share.scattered]
        edges = np.cumsum([0, *map(len, rows)])
        pieces.append((table.take(np.concatenate(rows)), np.column_stack([edges[:-1], edges[1:]])))
    result = TaskResult([], [], _has_traces(table), share.n_entries)
    for residues, files in pieces:
        abandoned = np.zeros(len(files), bool)
        result.found.extend(site.search(residues, files, abandoned))
        result.abandoned.extend(residues.entries[files[abandoned, 0]].tolist())
    return result


def _has_traces(residues: Residues) -> bool:
    """Tell whether, in any entry that has several of these residues, all are estimated."""
    entries, counts = np.unique(residues.entries[residues.is_estimated], return_counts=True)
    totals = residues.entries.searchsorted(entries + 1) - residues.entries.searchsorted(entries)
    return bool(((counts > 1) & (counts == totals)).any())
