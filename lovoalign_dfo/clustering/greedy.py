"""Choosing representatives greedily, in waves, and giving each entry to the closest.

Nothing here depends on the order of the inputs or on the number of threads.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.clustering.candidates import Candidates, candidates_of, joined
from lovoalign_dfo.clustering.closest import Match, Question, closest_candidates
from lovoalign_dfo.clustering.criterion import Criterion
from lovoalign_dfo.clustering.result import Clustering
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.common.parallel import OrderedMap, Task, task_size
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import MAX_LENGTH

# A wave's unmatched entries meet each other, so waves begin small and grow with the entries done.
_MIN_WAVE = 16  # entries
_MAX_WAVE = 256
_WAVE_SHARE = 0.25
_GROUP_SIZE = 512  # representatives that one task meets
_MAX_ENTRIES_PER_TASK = 32
_NONE = -1


def cluster_store(
    store: Store, criterion: Criterion, run: OrderedMap, progress: Progress
) -> Clustering:
    order = _canonical_order(store, progress)
    job = _Job(store, criterion, run)
    progress.begin("entries", len(order))
    done = 0
    while done < len(order):
        wave = order[done : done + min(max(int(_WAVE_SHARE * done), _MIN_WAVE), _MAX_WAVE)]
        job.place(wave)
        progress.advance(len(wave))
        done += len(wave)
    members = order[job.representative[order] != order]
    progress.begin("members", len(members))
    for first in range(0, len(members), _MAX_WAVE):
        wave = members[first : first + _MAX_WAVE]
        job.meet_representatives(wave)
        progress.advance(len(wave))
    names, entries = list(store.names()), np.sort(order)
    return Clustering(
        representative={names[k]: names[job.representative[k]] for k in entries.tolist()},
        tm_scores=job.tm_scores[entries],
        rmsds=job.rmsds[entries],
        lengths=store.lengths[entries].astype(np.int64),
    )


def _canonical_order(store: Store, progress: Progress) -> Integers:
    """The usable entries: longest first, then by a checksum of their content, then by id."""
    lengths = store.lengths.astype(np.int64)
    for index in np.flatnonzero(lengths > MAX_LENGTH).tolist():
        cause = f"over the limit of {MAX_LENGTH:,} residues; select a part"
        progress.skip(LovoAlignError(f"{store.name(index)}: {cause}"))
    keys = list(zip((-lengths).tolist(), store.fingerprints.tolist(), store.names(), strict=True))
    usable = np.flatnonzero(lengths <= MAX_LENGTH).tolist()
    if not usable:
        raise LovoAlignError(f"{store.origin}: no structure is left to cluster")
    return np.array(sorted(usable, key=keys.__getitem__))


class _Meeting(NamedTuple):
    """Entries, each with what it asks of one group of candidates."""

    entries: list[int]
    questions: list[Question]
    group: Candidates


class _Job:
    """The representatives so far, and by an entry's index the closest that it has met."""

    def __init__(self, store: Store, criterion: Criterion, run: OrderedMap) -> None:
        self._store = store
        self._criterion = criterion
        self._run = run
        self._groups: list[Candidates] = []
        self._n_met = np.zeros(len(store), np.int64)
        self.representative = np.full(len(store), _NONE)
        self.tm_scores = np.full(len(store), float(_NONE))
        self.rmsds = np.zeros(len(store))

    def place(self, wave: Integers) -> None:
        """Make each entry a member or a representative."""
        while len(wave):
            self.meet_representatives(wave)
            wave = wave[self.representative[wave] == _NONE]
            if len(wave):
                is_free = self._unlike_all_earlier(wave)
                self._add_representatives(wave[is_free])
                wave = wave[~is_free]

    def meet_representatives(self, entries: Integers) -> None:
        """Compare each entry with those that it has not met."""
        ends = np.cumsum([0, *(len(group.entries) for group in self._groups)]).tolist()
        groups = list(zip(self._groups, ends, strict=False))
        # The newest are the nearest in length. A match among them raises the bar for the others.
        for some in groups[-1:], groups[:-1]:
            meetings = [self._meeting(entries, *each) for each in some]
            for meeting, matches in zip(meetings, self._answers(meetings), strict=True):
                self._keep_closer(meeting, matches)
        self._n_met[entries] = ends[-1]

    def _meeting(self, entries: Integers, group: Candidates, first: int) -> _Meeting:
        size = len(group.entries)
        entries = entries[self._n_met[entries] < first + size]
        starts = np.maximum(self._n_met[entries] - first, 0).tolist()
        best = self.tm_scores[entries].tolist()
        questions = [
            Question(start, size, score) for start, score in zip(starts, best, strict=True)
        ]
        return _Meeting(entries.tolist(), questions, group)

    def _keep_closer(self, meeting: _Meeting, matches: list[Match | None]) -> None:
        for entry, match in zip(meeting.entries, matches, strict=True):
            if match is not None and match.closeness.tm_score > self.tm_scores[entry]:
                self.representative[entry] = meeting.group.entries[match.place]
                self.tm_scores[entry], self.rmsds[entry] = match.closeness

    def _unlike_all_earlier(self, entries: Integers) -> Flags:
        group = candidates_of(self._store, entries.tolist())
        questions = [Question(0, place, _NONE, takes_any=True) for place in range(len(entries))]
        (matches,) = self._answers([_Meeting(group.entries, questions, group)])
        return np.array([match is None for match in matches])

    def _add_representatives(self, entries: Integers) -> None:
        self.representative[entries], self.tm_scores[entries] = entries, 1.0
        group = candidates_of(self._store, entries.tolist())
        if self._groups and len(self._groups[-1].entries) + len(entries) <= _GROUP_SIZE:
            group = joined(self._store, self._groups.pop(), group)
        self._groups.append(group)

    def _answers(self, meetings: list[_Meeting]) -> list[list[Match | None]]:
        matches = chain.from_iterable(self._run(chain.from_iterable(map(self._tasks, meetings))))
        return [list(islice(matches, len(meeting.entries))) for meeting in meetings]

    def _tasks(self, meeting: _Meeting) -> Iterator[Task]:
        size = task_size(len(meeting.entries), _MAX_ENTRIES_PER_TASK)
        for first in range(0, len(meeting.entries), size):
            some = slice(first, first + size)
            entries, questions = (
                StoreSlice(self._store, meeting.entries[some]),
                meeting.questions[some],
            )
            yield partial(closest_candidates, self._criterion, entries, questions, meeting.group)
