"""A task of clustering: for each of some entries, the closest of a group of candidates.

A candidate must reach a bar: the threshold, or the best TM-score that the entry has so far. It is
dropped by its length, the search's prefilter, its seeds or a short run, whichever first shows that
it will not. The limits were set on SCOPe40 pairs and on noisy copies (docs/benchmarks.md).
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.clustering.candidates import Candidates, codes_of, traits_of
from lovoalign_dfo.clustering.criterion import Closeness, Criterion
from lovoalign_dfo.clustering.estimates import Trials, sums_from_fragments, sums_from_letters
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.database.alphabet.encoder import letters_and_log_odds
from lovoalign_dfo.database.store import StoreSlice
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.searching import prefilter
from lovoalign_dfo.structure.structure import Structure

# At each bar, the least that a candidate needs; below the first, letters tell too little.
_BARS = (0.45, 0.5, 0.6, 0.8, 1.0)
_MIN_STRENGTHS = (5.0, 11.0, 18.0, 24.0, 30.0)  # of the prefilter
_MIN_SEED_SCORES = (0.1, 0.22, 0.3, 0.45, 0.6)  # the best seed's TM-score on the letters' pairs
# An alignment may beat its estimate by min(the gain at its length, _GAIN_SHARE × (1 - estimate)).
_GAIN_LENGTHS = (50, 120)  # residues; short chains have more local optima
_MAX_GAINS = (0.13, 0.08)
_GAIN_SHARE = 0.4
_ROUNDING = 1e-4  # of an estimate, which is made in float32
_UNFILTERED = 3  # the strongest candidates, which skip the prefilter, and the seeds if none matches
_CHANCE_FIT = 0.15  # TM-score that a short chain gains by chance in a far longer one


class Question(NamedTuple):
    """Which of a group's candidates one entry meets."""

    start: int
    stop: int
    best_tm_score: float
    """That of the entry's present representative, which a candidate must beat; or -1."""
    takes_any: bool = False
    """Whether the first match will do."""


class Match(NamedTuple):
    place: int
    """Among the candidates."""
    closeness: Closeness


def closest_candidates(
    criterion: Criterion, entries: StoreSlice, questions: list[Question], candidates: Candidates
) -> list[Match | None]:
    return [
        _Seeker(criterion, entry, candidates, question).closest()
        for entry, question in zip(entries, questions, strict=True)
    ]


class _Seeker:
    """One entry's way through the candidates."""

    def __init__(
        self, criterion: Criterion, entry: Structure, candidates: Candidates, question: Question
    ) -> None:
        self._criterion = criterion
        self._entry = entry
        self._candidates = candidates
        self._question = question
        self._traits = traits_of(entry)
        self._points = centred(entry.coords, np.empty(3))
        self._best_tm_score = question.best_tm_score
        self._match: Match | None = None
        self._aligned: set[int] = set()

    def closest(self) -> Match | None:
        places: Integers = np.arange(self._question.start, self._question.stop)
        places = places[self._candidates.traits["nucleic"][places] == self._traits["nucleic"]]
        places = self._long_enough(places)
        has_letters = self._candidates.traits["has_letters"][places] & self._traits["has_letters"]
        if has_letters.any():
            self._try_by_letters(places[has_letters])
        self._try_by_fragments(places[~has_letters])
        return self._match

    @property
    def _bar(self) -> float:
        if self._match is not None and self._question.takes_any:
            return np.inf
        return max(self._criterion.min_tm_score, self._best_tm_score)

    def _long_enough(self, places: Integers) -> Integers:
        """A TM-score is at most the shorter length over the one that normalises it."""
        shorter = np.minimum(self._candidates.traits["length"][places], len(self._entry))
        return places[shorter / self._normalising("length", places) >= self._bar]

    def _normalising(self, trait: str, places: Integers) -> Floats:
        """The length or the d0 of the chain by which each pair's TM-score is taken."""
        choose = np.maximum if self._criterion.by_longer else np.minimum
        return choose(self._candidates.traits[trait][places], self._traits[trait])

    def _try_by_letters(self, places: Integers) -> None:
        log_odds = letters_and_log_odds(self._entry.coords)[1]
        profile = prefilter.profile_of(log_odds, codes_of(self._entry))
        strengths = self._strengths(profile, places)
        order = np.argsort(-strengths, kind="stable")
        places, strengths = places[order], strengths[order]
        strengths[:_UNFILTERED] = np.inf
        # The strongest goes first and alone: if it matches, the higher bar spares most others.
        for some in slice(0, 1), slice(1, None):
            bars = self._filter_bars(places[some])
            is_filtered = bars >= _BARS[0]
            is_strong = strengths[some] >= np.interp(bars, _BARS, _MIN_STRENGTHS)
            self._try_by_seeds(profile, places[some][is_filtered & is_strong])
            self._try_by_fragments(places[some][~is_filtered])
        if self._best_tm_score < 0:
            self._try_by_fragments(places[:_UNFILTERED])

    def _filter_bars(self, places: Integers) -> Floats:
        """By the shorter, a chain may reach the bar in a long one whose letters are unlike."""
        if self._criterion.by_longer:
            return np.full(len(places), self._bar)
        lengths = self._candidates.traits["length"][places]
        ratios = np.minimum(lengths / len(self._entry), len(self._entry) / lengths)
        return self._bar - _CHANCE_FIT * (1 - ratios)

    def _strengths(self, profile: prefilter.Profile, places: Integers) -> Floats:
        _, letters, codes, starts = self._candidates.targets
        runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
        spans = (starts[run[0] : run[-1] + 2] for run in runs)
        length = len(self._entry)
        return np.concatenate(
            [prefilter.strengths(profile, length, letters, codes, span) for span in spans]
        )

    def _try_by_seeds(self, profile: prefilter.Profile, places: Integers) -> None:
        if len(places := self._long_enough(places)):
            needed = np.interp(self._filter_bars(places), _BARS, _MIN_SEED_SCORES)
            min_sums = needed * self._normalising("length", places)
            targets, trials = self._candidates.targets, self._trials(places)
            self._align(places, sums_from_letters(self._points, profile, targets, trials, min_sums))

    def _try_by_fragments(self, places: Integers) -> None:
        if len(places := self._long_enough(places)):
            targets, trials = self._candidates.targets, self._trials(places)
            self._align(places, sums_from_fragments(self._points, targets, trials))

    def _trials(self, places: Integers) -> Trials:
        cutoffs = np.minimum(self._candidates.traits["cutoff"][places], self._traits["cutoff"])
        return Trials(places, self._normalising("d0", places), cutoffs)

    def _align(self, places: Integers, sums: Floats) -> None:
        """In full, the likeliest first, for as long as one may reach the bar."""
        lengths = self._normalising("length", places)
        estimates, max_gains = sums / lengths, np.interp(lengths, _GAIN_LENGTHS, _MAX_GAINS)
        hopes = estimates + np.minimum(max_gains, _GAIN_SHARE * (1 - estimates) + _ROUNDING)
        for k in np.argsort(-hopes, kind="stable").tolist():
            if hopes[k] < self._bar:
                break
            if (place := int(places[k])) in self._aligned:
                continue
            self._aligned.add(place)
            candidate = self._candidates.structures[place]
            closeness = self._criterion.closeness(self._entry, candidate, self._best_tm_score)
            if closeness is not None:
                self._best_tm_score, self._match = closeness.tm_score, Match(place, closeness)
