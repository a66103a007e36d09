"""The search for the nearest representative that a chain may join.

A candidate must reach a threshold: the lowest TM-score allowed, or the best that the entry has so
far. It is dropped by its length, the search's prefilter, its seeds or a short run of the solver,
whichever first shows that it will not. Only the rest are aligned in full. In a large collection,
only a shortlist of the candidates gets as far as the prefilter. The limits were set on SCOPe40
pairs and on noisy copies (docs/benchmarks.md).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.clustering import estimates, shortlist
from lovoalign_dfo.clustering.criterion import GROUP_SIZE, CandidateRange, Criterion, Match
from lovoalign_dfo.clustering.estimates import EncodedChains, Trials
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.common.parallel import Task
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.searching.prefilter import Profile
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure

# At each threshold, the least that a candidate needs. Below the first, codes tell too little.
_THRESHOLDS = (0.45, 0.5, 0.6, 0.8, 1.0)  # TM-scores
_MIN_PREFILTER_SCORES = (5.0, 11.0, 18.0, 24.0, 30.0)
_MIN_SEED_SCORES = (0.1, 0.22, 0.3, 0.45, 0.6)  # the best seed's TM-score on the prefilter's pairs
_N_UNFILTERED = 3  # the best candidates, which skip the prefilter, and the seeds if none matches
_CHANCE_GAIN = 0.15  # TM-score that a short chain gains by chance in a far longer one
MIN_INDEXED_ENTRIES = 5000
_INDEXED_GROUP_SIZE = 65_536  # representatives, from which one shortlist is chosen


class _Candidates(NamedTuple):
    """A group of chains that others may join: their indices in the store, and their forms."""

    entries: list[int]
    structures: StoreSlice
    chains: EncodedChains
    shortlister: shortlist.Shortlister | None


class ChainMethod:
    """The `Method` that compares entries as single chains. Those too long for that are skipped.

    `index` says whether an entry meets only a shortlist of the representatives. With None it does
    in a large collection, unless the threshold is too low for structural codes to tell.
    """

    def __init__(
        self, store: Store, criterion: Criterion, progress: Progress, index: bool | None
    ) -> None:
        is_worth_it = len(store) >= MIN_INDEXED_ENTRIES and criterion.min_tm_score >= _THRESHOLDS[0]
        self._uses_index = is_worth_it if index is None else index
        self.group_size = _INDEXED_GROUP_SIZE if self._uses_index else GROUP_SIZE
        self._store = store
        self._criterion = criterion
        self.lengths: Integers = store.lengths.astype(np.int64)
        for entry in np.flatnonzero(self.lengths > MAX_LENGTH).tolist():
            cause = f"over the limit of {MAX_LENGTH:,} residues; select a part"
            progress.skip(LovoAlignError(f"{store.name(entry)}: {cause}"))
            self.lengths[entry] = 0

    def load(self, entries: list[int]) -> _Candidates:
        """Decode some entries, with structural codes, as candidate representatives."""
        structures = StoreSlice(self._store, entries)
        chains = estimates.concatenate(map(estimates.encode_chain, structures))
        shortlister = shortlist.shortlister_of(chains.targets) if self._uses_index else None
        return _Candidates(entries, structures, chains, shortlister)

    def join(self, first: _Candidates, second: _Candidates) -> _Candidates:
        """Concatenate two groups of candidates, reusing their structural codes."""
        entries = first.entries + second.entries
        chains = estimates.concatenate([first.chains, second.chains])
        both = [each.shortlister for each in (first, second) if each.shortlister]
        shortlister = shortlist.concatenate(both) if both else None
        return _Candidates(entries, StoreSlice(self._store, entries), chains, shortlister)

    def task(self, ranges: list[CandidateRange], candidates: _Candidates) -> Task:
        """Return a task that finds in each range the candidate of highest TM-score."""
        entries = StoreSlice(self._store, [each.entry for each in ranges])
        return partial(_nearest_candidates, self._criterion, entries, ranges, candidates)


def _nearest_candidates(
    criterion: Criterion, entries: StoreSlice, ranges: list[CandidateRange], candidates: _Candidates
) -> list[Match]:
    """Find for each entry the candidate representative of highest TM-score that it may join.

    Each entry has a range of candidates, which may ask for the first match instead. Entries that
    have no match are left out.
    """
    pairs = zip(entries, ranges, strict=True)
    matches = (_NearestSearch(criterion, candidates, *pair).run() for pair in pairs)
    return [match for match in matches if match is not None]


class _NearestSearch:
    """The search for one entry's nearest candidate. `positions` are those within the group."""

    def __init__(
        self, criterion: Criterion, candidates: _Candidates, entry: Structure, span: CandidateRange
    ) -> None:
        self._criterion = criterion
        self._candidates = candidates
        self._entry = entry
        self._range = span
        self._own = estimates.properties_of(entry)
        self._others = candidates.chains.properties
        self._points = centred(entry.coords, np.empty(3))
        self._best_tm_score = span.to_beat
        self._match: Match | None = None
        self._aligned: set[int] = set()

    def run(self) -> Match | None:
        """Return the entry's match with the most similar representative that it may join, or None.

        With `stops_at_first`, the match is the first that is found.
        """
        first, others = self._range.start, self._others[self._range.start : self._range.stop]
        may_match = (others["nucleic"] == self._own["nucleic"]) & self._may_reach(others["length"])
        has_codes = may_match & others["has_codes"] & self._own["has_codes"]
        if has_codes.any():
            self._try_with_prefilter(first + np.flatnonzero(has_codes))
        self._try_from_fragments(first + np.flatnonzero(may_match & ~has_codes))
        return self._match

    @property
    def _threshold(self) -> float:
        """The TM-score that a further candidate must reach: the criterion's, or the best so far.

        It is infinite once there is a match, if any match will do.
        """
        if self._match is not None and self._range.stops_at_first:
            return np.inf
        return max(self._criterion.min_tm_score, self._best_tm_score)

    def _long_enough(self, positions: Integers) -> Integers:
        """Keep the candidates whose lengths allow a TM-score that reaches the threshold."""
        if not len(positions):
            return positions
        return positions[self._may_reach(self._others["length"][positions])]

    def _may_reach(self, lengths: Integers) -> Flags:
        """Mark the lengths with which a candidate's TM-score could reach the threshold.

        A TM-score is at most the shorter length over the length that normalises it.
        """
        own = len(self._entry)
        shorter = np.minimum(lengths, own)
        normalising = np.maximum(lengths, own) if self._criterion.by_longer else shorter
        return shorter / normalising >= self._threshold

    def _normalising(self, name: str, positions: Integers) -> Floats:
        """Return, for each candidate, the length or the d0 of its TM-score with the entry.

        `name` says which. It is that of the longer or of the shorter chain, as the criterion says.
        """
        choose = np.maximum if self._criterion.by_longer else np.minimum
        return choose(self._others[name][positions], self._own[name])

    def _try_with_prefilter(self, positions: Integers) -> None:
        """Rank candidate representatives by the prefilter, try those that pass, and keep the best.

        The first three are tried whatever their scores, and all are if the threshold is under 0.45.
        """
        codes, profile = estimates.codes_and_profile(self._entry)
        if shortlister := self._candidates.shortlister:
            is_global = self._criterion.by_longer
            positions = shortlister.likeliest(codes, profile, positions, is_global=is_global)
        scores = self._candidates.chains.prefilter_scores(profile, len(self._entry), positions)
        order = np.argsort(-scores, kind="stable")
        positions, scores = positions[order], scores[order]
        scores[:_N_UNFILTERED] = np.inf
        # The best goes first and alone: if it matches, the higher threshold spares most others.
        for some in slice(0, 1), slice(1, None):
            thresholds = self._filter_thresholds(positions[some])
            is_filtered = thresholds >= _THRESHOLDS[0]
            passes = scores[some] >= np.interp(thresholds, _THRESHOLDS, _MIN_PREFILTER_SCORES)
            self._try_from_seeds(profile, positions[some][is_filtered & passes])
            self._try_from_fragments(positions[some][~is_filtered])
        if self._best_tm_score < 0:
            self._try_from_fragments(positions[:_N_UNFILTERED])

    def _filter_thresholds(self, positions: Integers) -> Floats:
        """Return the TM-score threshold for prefiltering each candidate.

        It is lowered for unequal lengths when scores are normalised by the shorter chain, which may
        then reach the threshold in a long chain whose structural codes are unlike its own.
        """
        if self._criterion.by_longer:
            return np.full(len(positions), self._threshold)
        lengths = self._others["length"][positions]
        ratios = np.minimum(lengths / len(self._entry), len(self._entry) / lengths)
        return self._threshold - _CHANCE_GAIN * (1 - ratios)

    def _try_from_seeds(self, profile: Profile, positions: Integers) -> None:
        """Estimate candidates' TM-scores from local alignments, and align the promising ones."""
        if len(positions := self._long_enough(positions)):
            needed = np.interp(self._filter_thresholds(positions), _THRESHOLDS, _MIN_SEED_SCORES)
            min_sums = needed * self._normalising("length", positions)
            trials = self._trials(positions)
            sums, _ = estimates.estimate_from_seeds(self._points, profile, trials, min_sums)
            self._align(positions, sums)

    def _try_from_fragments(self, positions: Integers) -> None:
        """Estimate candidates' TM-scores from fits of fragments, and align the promising ones."""
        if len(positions := self._long_enough(positions)):
            sums, _ = estimates.estimate_from_fragments(self._points, self._trials(positions))
            self._align(positions, sums)

    def _trials(self, positions: Integers) -> Trials:
        """Bundle some candidate representatives with the d0 and pairing cutoff to use for each."""
        cutoffs = np.minimum(self._others["cutoff"][positions], self._own["cutoff"])
        d0 = self._normalising("d0", positions)
        return Trials(self._candidates.chains.targets, positions, d0, cutoffs)

    def _align(self, positions: Integers, sums: Floats) -> None:
        """Align the entry in full with candidate representatives, and store the best match.

        `sums` are the estimated TM-scores before their division by the length. Candidates are taken
        in order of estimate plus a margin, while that reaches the threshold.
        """
        upper_bounds = estimates.upper_bounds(sums, self._normalising("length", positions))
        for k in np.argsort(-upper_bounds, kind="stable").tolist():
            if upper_bounds[k] < self._threshold:
                break
            if (position := int(positions[k])) in self._aligned:
                continue
            self._aligned.add(position)
            candidate = self._candidates.structures[position]
            if scores := self._criterion.evaluate(self._entry, candidate, self._best_tm_score):
                self._match = Match(self._range.entry, self._candidates.entries[position], *scores)
                self._best_tm_score = self._match.tm_score
