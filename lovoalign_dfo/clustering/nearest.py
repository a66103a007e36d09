"""When an entry may join a representative, and the search for the nearest that it may join.

A candidate must reach a threshold: the lowest TM-score allowed, or the best that the entry has so
far. It is dropped by its length, the search's prefilter, its seeds or a short run of the solver,
whichever first shows that it will not. Only the rest are aligned in full. The limits were set on
SCOPe40 pairs and on noisy copies (docs/benchmarks.md).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.columns import d0_of, residue_count
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.same_molecule import shared_residues
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database.alphabet import TRACE_ATOMS, codes_and_log_odds, structural_codes
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.geometry.pose import centred, pair_distances
from lovoalign_dfo.engine.jit.decorators import allocating, kernel
from lovoalign_dfo.engine.multistart import Stage
from lovoalign_dfo.engine.objective import tm_objective
from lovoalign_dfo.engine.oracles.sequential import refine_freely
from lovoalign_dfo.engine.screening import Plan, starting_poses
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.superposition import fitted_rmsd, pairing_cutoff, tm_term
from lovoalign_dfo.searching import local_matches, prefilter
from lovoalign_dfo.searching.local_matches import Targets, target_chain
from lovoalign_dfo.searching.prefilter import Profile, amino_acid_indices
from lovoalign_dfo.structure.structure import Structure, known_codes, known_sequence, mostly_nucleic

_LENGTHS = ("longer", "shorter")
_OPTIONS = AlignOptions()
_PEPTIDE_LENGTH = 30  # residues; a shorter run of Gly or Ala is taken for a real peptide

# At each threshold, the least that a candidate needs. Below the first, codes tell too little.
_THRESHOLDS = (0.45, 0.5, 0.6, 0.8, 1.0)  # TM-scores
_MIN_PREFILTER_SCORES = (5.0, 11.0, 18.0, 24.0, 30.0)
_MIN_SEED_SCORES = (0.1, 0.22, 0.3, 0.45, 0.6)  # the best seed's TM-score on the prefilter's pairs
_MIN_PREFILTERED_LENGTH = 40  # residues; a shorter chain's codes say too little of its shape
_N_UNFILTERED = 3  # the best candidates, which skip the prefilter, and the seeds if none matches
_CHANCE_GAIN = 0.15  # TM-score that a short chain gains by chance in a far longer one

# An alignment may beat its estimate by min(the gain at its length, _GAIN_FACTOR × (1 - estimate)).
_GAIN_LENGTHS = (50, 120)  # residues; short chains have more local optima
_MAX_GAINS = (0.13, 0.08)  # TM-score
_GAIN_FACTOR = 0.4
_ROUNDING = 1e-4  # of an estimate, which is made in float32

_D0_WIDENING = 0.7  # Å
_SMALL_D0 = 2.0  # Å; under it, the widened score's pose is too rough, and a second run follows
_RUN = Stage(max_steps=2, tolerance=1e-3, guide_coarsening=2)
_FRAGMENT_PLAN = Plan(starts=168, rescreened=16, short_runs=2)

_PROPERTIES = np.dtype(
    [("length", int), ("d0", float), ("cutoff", float), ("nucleic", bool), ("has_codes", bool)]
)


@dataclass(frozen=True)
class Criterion:
    """The checked limits within which an entry may join a representative's cluster.

    Attributes:
        min_tm_score: The lowest TM-score between the two.
        length: Which chain's length normalises the TM-score: "longer" or "shorter".
        max_rmsd: The highest RMSD between the two, in Å, or None for no limit.
    """

    min_tm_score: float
    length: str
    max_rmsd: float | None

    def __post_init__(self) -> None:
        if not (isinstance(self.min_tm_score, Real) and 0 <= float(self.min_tm_score) <= 1):
            raise LovoAlignError(
                f"the lowest TM-score must be from 0 to 1, not {self.min_tm_score!r}"
            )
        if not (isinstance(self.length, str) and self.length in _LENGTHS):
            raise LovoAlignError(
                f"the length for clustering is {' or '.join(_LENGTHS)}, not {self.length!r}"
            )
        rmsd = self.max_rmsd
        if rmsd is not None and not (isinstance(rmsd, Real) and 0 < float(rmsd) < math.inf):
            raise LovoAlignError(f"the highest RMSD must be a number above 0, not {rmsd!r}")

    @property
    def by_longer(self) -> bool:
        """Whether the TM-score is normalised by the length of the longer chain."""
        return self.length == "longer"

    def evaluate(
        self, member: Structure, representative: Structure, to_beat: float
    ) -> tuple[float, float] | None:
        """Align a structure with a representative; return their TM-score and RMSD if it may join.

        The result is None if either is outside the limits, or if the TM-score is at most `to_beat`.
        """
        max_rmsd = self.max_rmsd or math.inf
        rmsd = None
        if _are_same_molecule(member, representative):
            rmsd = fitted_rmsd(member.coords, representative.coords)
            if rmsd > max_rmsd:
                return None
        alignment = align_structures(member, representative, _OPTIONS)
        by_target = (len(representative) >= len(member)) == self.by_longer
        tm_score = alignment.tm_score_target if by_target else alignment.tm_score_mobile
        # Rounding lets an exact copy, whose pose is found in float32, reach a threshold of 1.
        if round(tm_score, 6) < self.min_tm_score or tm_score <= to_beat:
            return None
        if rmsd is None:
            pairs = shared_residues(alignment)
            rmsd = (
                fitted_rmsd(member.coords[pairs[:, 0]], representative.coords[pairs[:, 1]])
                if len(pairs)
                else 0.0
            )
        return (tm_score, rmsd) if rmsd <= max_rmsd else None


def _are_same_molecule(first: Structure, second: Structure) -> bool:
    """Tell whether two chains have one sequence, which is mostly known or that of a peptide."""
    return first.sequence == second.sequence and (
        2 * known_sequence(first).count("X") < len(first) or residue_count(first) < _PEPTIDE_LENGTH
    )


class Candidates(NamedTuple):
    """A group of entries that others may join, laid out for the search's kernels.

    Attributes:
        entries: Their indices in the store.
        structures: Their structures, for full alignments.
        properties: A row of `_PROPERTIES` for each.
        targets: Their points, structural codes and amino acids.
    """

    entries: list[int]
    structures: StoreSlice
    properties: np.ndarray
    targets: Targets


class CandidateRange(NamedTuple):
    """Which of a group's candidates one entry is to be compared with.

    Attributes:
        entry: The entry's index in the store.
        start: The position of the first candidate in the group.
        stop: The position after the last.
        best_tm_score: That of the entry's present representative, which must be beaten; or -1.
        stops_at_first: Whether any match will do, so that the nearest need not be found.
    """

    entry: int
    start: int
    stop: int
    best_tm_score: float
    stops_at_first: bool = False


class Match(NamedTuple):
    """An entry and a candidate that it may join, as indices in the store, and their scores."""

    entry: int
    candidate: int
    tm_score: float
    rmsd: float


def load_candidates(store: Store, entries: list[int]) -> Candidates:
    """Decode some entries of a store, with structural codes, as candidate representatives."""
    return _concatenate(store, entries, map(_arrays_of, StoreSlice(store, entries)))


def join_candidates(store: Store, first: Candidates, second: Candidates) -> Candidates:
    """Concatenate two groups of candidate representatives, reusing their structural codes."""
    arrays = ((group.properties, *group.targets[:-1]) for group in (first, second))
    return _concatenate(store, first.entries + second.entries, arrays)


def _concatenate(
    store: Store, entries: list[int], arrays: Iterable[tuple[np.ndarray, ...]]
) -> Candidates:
    """Build a group of candidate representatives by concatenating their arrays.

    Each tuple of `arrays` has properties, points, structural codes and amino acids.
    """
    properties, points, codes, amino_acids = map(np.concatenate, zip(*arrays, strict=True))
    targets = Targets(points, codes, amino_acids, np.append(0, properties["length"].cumsum()))
    return Candidates(entries, StoreSlice(store, entries), properties, targets)


def _arrays_of(structure: Structure) -> tuple[np.ndarray, ...]:
    """Return a structure's row of properties, centred points, structural codes and amino acids."""
    points = centred(structure.coords, np.empty(3))
    amino_acids = amino_acid_indices(known_codes(structure))
    return _properties_of(structure)[None], points, structural_codes(structure.coords), amino_acids


def _properties_of(structure: Structure) -> np.ndarray:
    """Return a record of a structure's length, d0 and pairing cutoff, and two flags.

    These say whether it is a nucleic acid, and whether it is a protein trace that is long enough
    for the prefilter.
    """
    nucleic = mostly_nucleic(structure)
    is_protein_trace = not nucleic and set(structure.atom_names) <= TRACE_ATOMS
    has_codes = is_protein_trace and len(structure) >= _MIN_PREFILTERED_LENGTH
    scales = d0_of(structure), pairing_cutoff(residue_count(structure))
    return np.array((len(structure), *scales, nucleic, has_codes), _PROPERTIES)


def nearest_candidates(
    criterion: Criterion, entries: StoreSlice, ranges: list[CandidateRange], candidates: Candidates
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
        self, criterion: Criterion, candidates: Candidates, entry: Structure, span: CandidateRange
    ) -> None:
        self._criterion = criterion
        self._candidates = candidates
        self._entry = entry
        self._range = span
        self._own = _properties_of(entry)
        self._others = candidates.properties
        self._points = centred(entry.coords, np.empty(3))
        self._best_tm_score = span.best_tm_score
        self._match: Match | None = None
        self._aligned: set[int] = set()

    def run(self) -> Match | None:
        """Return the entry's match with the most similar representative that it may join, or None.

        With `stops_at_first`, the match is the first that is found.
        """
        positions: Integers = np.arange(self._range.start, self._range.stop)
        positions = positions[self._others["nucleic"][positions] == self._own["nucleic"]]
        positions = self._long_enough(positions)
        has_codes = self._others["has_codes"][positions] & self._own["has_codes"]
        if has_codes.any():
            self._try_with_prefilter(positions[has_codes])
        self._try_from_fragments(positions[~has_codes])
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
        """Keep the candidates whose lengths allow a TM-score that reaches the threshold.

        A TM-score is at most the shorter length over the length that normalises it.
        """
        shorter = np.minimum(self._others["length"][positions], len(self._entry))
        return positions[shorter / self._normalising("length", positions) >= self._threshold]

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
        _, log_odds = codes_and_log_odds(self._entry.coords)
        profile = prefilter.query_profile(log_odds, amino_acid_indices(known_codes(self._entry)))
        scores = self._prefilter_scores(profile, positions)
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

    def _prefilter_scores(self, profile: Profile, positions: Integers) -> Floats:
        """Return the entry's length-normalised Smith-Waterman score with each given candidate.

        `positions` must be ascending, since each consecutive run of them is scored in one call.
        """
        _, codes, amino_acids, starts = self._candidates.targets
        runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
        score = partial(prefilter.prefilter_scores, profile, len(self._entry), codes, amino_acids)
        return np.concatenate([score(starts[run[0] : run[-1] + 2]) for run in runs])

    def _try_from_seeds(self, profile: Profile, positions: Integers) -> None:
        """Estimate candidates' TM-scores from local alignments, and align the promising ones."""
        if len(positions := self._long_enough(positions)):
            needed = np.interp(self._filter_thresholds(positions), _THRESHOLDS, _MIN_SEED_SCORES)
            min_sums = needed * self._normalising("length", positions)
            sums = _tm_sums_from_seeds(self._points, profile, self._trials(positions), min_sums)
            self._align(positions, sums)

    def _try_from_fragments(self, positions: Integers) -> None:
        """Estimate candidates' TM-scores from fits of fragments, and align the promising ones."""
        if len(positions := self._long_enough(positions)):
            self._align(positions, _tm_sums_from_fragments(self._points, self._trials(positions)))

    def _trials(self, positions: Integers) -> "_Trials":
        """Bundle some candidate representatives with the d0 and pairing cutoff to use for each."""
        cutoffs = np.minimum(self._others["cutoff"][positions], self._own["cutoff"])
        d0 = self._normalising("d0", positions)
        return _Trials(self._candidates.targets, positions, d0, cutoffs)

    def _align(self, positions: Integers, sums: Floats) -> None:
        """Align the entry in full with candidate representatives, and store the best match.

        `sums` are the estimated TM-scores before their division by the length. Candidates are taken
        in order of estimate plus a margin, while that reaches the threshold.
        """
        lengths = self._normalising("length", positions)
        estimates, max_gains = sums / lengths, np.interp(lengths, _GAIN_LENGTHS, _MAX_GAINS)
        upper_bounds = estimates + np.minimum(max_gains, _GAIN_FACTOR * (1 - estimates) + _ROUNDING)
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


class _Trials(NamedTuple):
    """The `chosen` ones among some targets, each with its d0 and its pairing cutoff in Å."""

    targets: Targets
    chosen: Integers
    d0: Floats
    cutoffs: Floats


@kernel
def _tm_sums_from_seeds(
    points: Float32Array, profile: Profile, trials: _Trials, min_seed_sums: Floats
) -> Floats:
    """Estimate a chain's unnormalised TM-score with each target, from their local alignment.

    The solver starts from a fit of a window of that alignment. The estimate is 0 where no such fit
    scores `min_seed_sums` on the alignment's pairs.
    """
    sums = np.empty(len(trials.chosen), np.float64)
    for k in range(len(sums)):
        target, codes, amino_acids = target_chain(trials.targets, trials.chosen[k])
        d0, cutoff = trials.d0[k], trials.cutoffs[k]
        pairs = prefilter.local_alignment(profile, codes, amino_acids)
        widened = tm_objective(points, target, d0 + _D0_WIDENING, cutoff, 0.0, 0.0)
        seeds, seed_sums = local_matches.seed_poses(widened, pairs)
        sums[k] = 0.0
        if len(seeds) > 0 and seed_sums[local_matches.argmax(seed_sums)] >= min_seed_sums[k]:
            start = local_matches.best_start(points, target, seeds, seed_sums, d0 + _D0_WIDENING)
            sums[k] = _tm_sum_after_runs(points, target, start, d0, cutoff)
    return sums


@kernel
def _tm_sums_from_fragments(points: Float32Array, trials: _Trials) -> Floats:
    """Estimate a chain's unnormalised TM-score with each target, starting from fits of fragments.

    That is slower than starting from the search's seeds, but needs no structural codes.
    """
    sums = np.empty(len(trials.chosen), np.float64)
    for k in range(len(sums)):
        mobile, target = points, target_chain(trials.targets, trials.chosen[k]).points
        if len(target) < len(mobile):
            mobile, target = target, mobile
        starts = starting_poses(mobile, target, trials.d0[k], _FRAGMENT_PLAN)
        sums[k] = _tm_sum_after_runs(mobile, target, starts, trials.d0[k], trials.cutoffs[k])
    return sums


@allocating
def _tm_sum_after_runs(
    mobile: Float32Array, target: Float32Array, starts: Floats, d0: float, cutoff: float
) -> float:
    """Run the solver briefly from some poses, and return the unnormalised TM-score it reaches."""
    widened = tm_objective(mobile, target, d0 + _D0_WIDENING, cutoff, 0.0, 0.0)
    poses, pairs = refine_freely(widened, starts, _RUN)
    if d0 < _SMALL_D0:
        exact = tm_objective(mobile, target, d0, cutoff, 0.0, 0.0)
        poses, pairs = refine_freely(exact, poses, _RUN)
    total = 0.0
    for distance in pair_distances(mobile, target, poses[0], pairs):
        total += tm_term(distance * distance, d0)
    return total
