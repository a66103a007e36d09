"""Choosing representatives greedily, in batches, and assigning each entry to the nearest.

Nothing here depends on the order of the inputs or on the number of threads.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from lovoalign_dfo.clustering.criterion import CandidateRange, Criterion, Match, Method
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.common.parallel import Task, task_size
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.run import Run

# A batch's unmatched entries are compared with each other, so batches begin small and then grow.
_MIN_BATCH = 16  # entries
_MAX_BATCH = 256  # entries
_BATCH_FRACTION = 0.25  # of the entries that are done
_MAX_ENTRIES_PER_TASK = 32
_NONE = -1  # in place of the representative of an entry that has none yet


class GreedyClusters:
    """The representatives so far, and for each entry the nearest one that has been found."""

    def __init__(self, store: Store, criterion: Criterion, method: Method, run: Run) -> None:
        self._store = store
        self._criterion = criterion
        self._method = method
        self._run = run
        self._groups: list[Any] = []
        self._n_compared = np.zeros(len(store), np.int64)  # representatives, for each entry
        self._closeness = np.full(len(store), -np.inf)
        self.representative = np.full(len(store), _NONE)
        self.tm_scores = np.ones(len(store))
        self.rmsds = np.zeros(len(store))

    def assign_all(self) -> Integers:
        """Cluster the store's entries, longest first, and return the indices of those clustered.

        In a second pass, each member is compared with the representatives chosen after it.
        """
        progress = self._run.progress
        order = canonical_order(self._store, self._method.lengths)
        progress.begin("entries", len(order))
        done = 0
        while done < len(order):
            size = min(max(int(_BATCH_FRACTION * done), _MIN_BATCH), _MAX_BATCH)
            batch = order[done : done + size]
            self._add(batch)
            progress.advance(len(batch))
            done += len(batch)
        members = order[self.representative[order] != order]
        progress.begin("members", len(members))
        for first in range(0, len(members), _MAX_BATCH):
            batch = members[first : first + _MAX_BATCH]
            self._assign_to_nearest(batch)
            progress.advance(len(batch))
        return np.sort(order)

    def _add(self, entries: Integers) -> None:
        """Make each new entry a member of a cluster, or the representative of a new cluster."""
        while len(entries):
            self._assign_to_nearest(entries)
            entries = entries[self.representative[entries] == _NONE]
            if len(entries):
                is_distinct = self._unlike_all_earlier(entries)
                self._add_representatives(entries[is_distinct])
                entries = entries[~is_distinct]

    def _assign_to_nearest(self, entries: Integers) -> None:
        """Move each entry to the most similar representative that it may join, if that is better.

        Only the representatives that it has not yet been compared with are tried.
        """
        starts = np.cumsum([0, *(len(group.entries) for group in self._groups)]).tolist()
        groups = list(zip(self._groups, starts, strict=False))
        # The newest are the nearest in length. A match there raises the threshold for the others.
        for some in groups[-1:], groups[:-1]:
            # The ranges are made first, so that no result can change what a later task is asked.
            work = [(group, self._new_ranges(entries, group, first)) for group, first in some]
            for match in self._matches(work):
                entry, candidate, tm_score, rmsd = match
                if (closeness := self._criterion.closeness(match)) > self._closeness[entry]:
                    self.representative[entry], self._closeness[entry] = candidate, closeness
                    self.tm_scores[entry], self.rmsds[entry] = tm_score, rmsd
        self._n_compared[entries] = starts[-1]

    def _new_ranges(self, entries: Integers, group: Any, first: int) -> list[CandidateRange]:
        """List, for each entry, the range of a group's representatives that it has yet to meet.

        `first` is the number of representatives before the group. An entry that has been compared
        with all of the group is left out.
        """
        size = len(group.entries)
        entries = entries[self._n_compared[entries] < first + size]
        starts = np.maximum(self._n_compared[entries] - first, 0).tolist()
        rows = zip(entries.tolist(), starts, self._closeness[entries].tolist(), strict=True)
        return [CandidateRange(entry, start, size, best) for entry, start, best in rows]

    def _unlike_all_earlier(self, entries: Integers) -> Flags:
        """Mark the entries that meet the clustering criterion with no earlier one in the array."""
        group = self._method.load(entries.tolist())
        ranges = [
            CandidateRange(entry, 0, position, -np.inf, stops_at_first=True)
            for position, entry in enumerate(group.entries)
        ]
        matched = {match.entry for match in self._matches([(group, ranges)])}
        return np.array([entry not in matched for entry in group.entries])

    def _add_representatives(self, entries: Integers) -> None:
        """Make each entry the representative of a new cluster, which later entries may join."""
        self.representative[entries] = entries
        group = self._method.load(entries.tolist())
        room = self._method.group_size - len(entries)
        if self._groups and len(self._groups[-1].entries) <= room:
            group = self._method.join(self._groups.pop(), group)
        self._groups.append(group)

    def _matches(self, work: list[tuple[Any, list[CandidateRange]]]) -> Iterator[Match]:
        """Yield each entry's match with the nearest candidate in its range, searching in parallel.

        An entry that may join none yields nothing. The order is that of `work`.
        """
        tasks = (task for each in work for task in self._tasks(*each))
        return chain.from_iterable(self._run.executor(tasks))

    def _tasks(self, group: Any, ranges: list[CandidateRange]) -> Iterator[Task]:
        """Yield tasks that each compare some entries with a group of candidate representatives."""
        size = task_size(len(ranges), _MAX_ENTRIES_PER_TASK)
        for first in range(0, len(ranges), size):
            yield self._method.task(ranges[first : first + size], group)


def canonical_order(store: Store, lengths: Integers) -> Integers:
    """Return a store's indices, longest entry first, then by checksum of content, then by id.

    Entries whose length is given as 0 are left out. It is an error if none is left.
    """
    keys = list(zip((-lengths).tolist(), store.fingerprints.tolist(), store.names(), strict=True))
    usable = np.flatnonzero(lengths).tolist()
    if not usable:
        raise LovoAlignError(f"{store.origin}: no structure is left to cluster")
    return np.array(sorted(usable, key=keys.__getitem__))
