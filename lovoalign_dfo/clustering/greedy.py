"""Choosing representatives greedily, in batches, and assigning each entry to the nearest.

Nothing here depends on the order of the inputs or on the number of threads.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from lovoalign_dfo.clustering import nearest
from lovoalign_dfo.clustering.nearest import CandidateRange, Candidates, Criterion, Match
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.common.parallel import Task, task_size
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.structure.structure import MAX_LENGTH

# A batch's unmatched entries are compared with each other, so batches begin small and then grow.
_MIN_BATCH = 16  # entries
_MAX_BATCH = 256  # entries
_BATCH_FRACTION = 0.25  # of the entries that are done
_GROUP_SIZE = 512  # representatives that one task compares its entries with
_MAX_ENTRIES_PER_TASK = 32
_NONE = -1  # in place of the representative and the TM-score of an entry that has none yet


class GreedyClusters:
    """The representatives so far, and for each entry the nearest one that has been found."""

    def __init__(self, store: Store, criterion: Criterion, run: Run) -> None:
        self._store = store
        self._criterion = criterion
        self._run = run
        self._groups: list[Candidates] = []
        self._n_compared = np.zeros(len(store), np.int64)  # representatives, for each entry
        self.representative = np.full(len(store), _NONE)
        self.tm_scores = np.full(len(store), float(_NONE))
        self.rmsds = np.zeros(len(store))

    def assign_all(self) -> Integers:
        """Cluster the store's entries, longest first, and return the indices of those clustered.

        In a second pass, each member is compared with the representatives chosen after it.
        """
        progress = self._run.progress
        order = _canonical_order(self._store, progress)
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
            for entry, candidate, tm_score, rmsd in self._matches(work):
                if tm_score > self.tm_scores[entry]:
                    self.representative[entry] = candidate
                    self.tm_scores[entry], self.rmsds[entry] = tm_score, rmsd
        self._n_compared[entries] = starts[-1]

    def _new_ranges(self, entries: Integers, group: Candidates, first: int) -> list[CandidateRange]:
        """List, for each entry, the range of a group's representatives that it has yet to meet.

        `first` is the number of representatives before the group. An entry that has been compared
        with all of the group is left out.
        """
        size = len(group.entries)
        entries = entries[self._n_compared[entries] < first + size]
        starts = np.maximum(self._n_compared[entries] - first, 0).tolist()
        rows = zip(entries.tolist(), starts, self.tm_scores[entries].tolist(), strict=True)
        return [CandidateRange(entry, start, size, best) for entry, start, best in rows]

    def _unlike_all_earlier(self, entries: Integers) -> Flags:
        """Mark the entries that meet the clustering criterion with no earlier one in the array."""
        group = nearest.load_candidates(self._store, entries.tolist())
        ranges = [
            CandidateRange(entry, 0, position, _NONE, stops_at_first=True)
            for position, entry in enumerate(group.entries)
        ]
        matched = {match.entry for match in self._matches([(group, ranges)])}
        return np.array([entry not in matched for entry in group.entries])

    def _add_representatives(self, entries: Integers) -> None:
        """Make each entry the representative of a new cluster, which later entries may join."""
        self.representative[entries], self.tm_scores[entries] = entries, 1.0
        group = nearest.load_candidates(self._store, entries.tolist())
        if self._groups and len(self._groups[-1].entries) + len(entries) <= _GROUP_SIZE:
            group = nearest.join_candidates(self._store, self._groups.pop(), group)
        self._groups.append(group)

    def _matches(self, work: list[tuple[Candidates, list[CandidateRange]]]) -> Iterator[Match]:
        """Yield each entry's match with the nearest candidate in its range, searching in parallel.

        An entry that may join none yields nothing. The order is that of `work`.
        """
        tasks = (task for each in work for task in self._tasks(*each))
        return chain.from_iterable(self._run.executor(tasks))

    def _tasks(self, group: Candidates, ranges: list[CandidateRange]) -> Iterator[Task]:
        """Yield tasks that each compare some entries with a group of candidate representatives."""
        size = task_size(len(ranges), _MAX_ENTRIES_PER_TASK)
        for first in range(0, len(ranges), size):
            some = ranges[first : first + size]
            entries = StoreSlice(self._store, [each.entry for each in some])
            yield partial(nearest.nearest_candidates, self._criterion, entries, some, group)


def _canonical_order(store: Store, progress: Progress) -> Integers:
    """Return a store's indices, longest entry first, then by checksum of content, then by id.

    Entries that are too long are left out, and reported as skipped. It is an error if none is left.
    """
    lengths = store.lengths.astype(np.int64)
    for index in np.flatnonzero(lengths > MAX_LENGTH).tolist():
        cause = f"over the limit of {MAX_LENGTH:,} residues; select a part"
        progress.skip(LovoAlignError(f"{store.name(index)}: {cause}"))
    keys = list(zip((-lengths).tolist(), store.fingerprints.tolist(), store.names(), strict=True))
    usable = np.flatnonzero(lengths <= MAX_LENGTH).tolist()
    if not usable:
        raise LovoAlignError(f"{store.origin}: no structure is left to cluster")
    return np.array(sorted(usable, key=keys.__getitem__))
