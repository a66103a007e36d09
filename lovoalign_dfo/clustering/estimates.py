"""Quick estimates of how well one chain aligns with many, by the search's prefilter and short runs.

They spare most full alignments. The limits were set on SCOPe40 pairs and on noisy copies
(docs/benchmarks.md).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of, residue_count
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database.alphabet import TRACE_ATOMS, codes_and_log_odds, structural_codes
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, centred, inverse_pose, pair_distances
from lovoalign_dfo.engine.geometry.vectors import copy_values
from lovoalign_dfo.engine.jit.decorators import allocating, kernel
from lovoalign_dfo.engine.multistart import Stage
from lovoalign_dfo.engine.objective import tm_objective
from lovoalign_dfo.engine.oracles.sequential import refine_freely
from lovoalign_dfo.engine.screening import Plan, starting_poses
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_term
from lovoalign_dfo.searching import prefilter, seeding
from lovoalign_dfo.searching.local_matches import Targets, target_chain
from lovoalign_dfo.searching.prefilter import Profile, amino_acid_indices
from lovoalign_dfo.structure.structure import Structure, known_codes, mostly_nucleic

_MIN_PREFILTERED_LENGTH = 40  # residues; a shorter chain's codes say too little of its shape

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


class EncodedChains(NamedTuple):
    """Some chains, laid out for the search's kernels.

    Attributes:
        properties: A record for each, as `properties_of` gives it.
        targets: Their points, each chain's centred, and their structural codes and amino acids.
    """

    properties: np.ndarray
    targets: Targets

    def prefilter_scores(self, profile: Profile, length: int, positions: Integers) -> Floats:
        """Return the length-normalised Smith-Waterman score of a chain with each given one.

        `profile` and `length` are the chain's.
        """
        return prefilter.prefilter_scores(profile, length, *self.targets[1:], positions)


def encode_chain(structure: Structure) -> EncodedChains:
    """Compute one chain's properties, centred points, structural codes and amino acids."""
    points = centred(structure.coords, np.empty(3))
    amino_acids = amino_acid_indices(known_codes(structure))
    starts = np.array([0, len(structure)])
    targets = Targets(points, structural_codes(structure.coords), amino_acids, starts)
    return EncodedChains(properties_of(structure)[None], targets)


def concatenate(parts: Iterable[EncodedChains]) -> EncodedChains:
    """Join some sets of encoded chains into one, in order."""
    arrays = ((part.properties, *part.targets[:-1]) for part in parts)
    properties, points, codes, amino_acids = map(np.concatenate, zip(*arrays, strict=True))
    starts = np.append(0, properties["length"].cumsum())
    return EncodedChains(properties, Targets(points, codes, amino_acids, starts))


def properties_of(structure: Structure) -> np.ndarray:
    """Return a record of a structure's length, d0 and pairing cutoff, and two flags.

    These say whether it is a nucleic acid, and whether it is a protein trace that is long enough
    for the prefilter.
    """
    nucleic = mostly_nucleic(structure)
    is_protein_trace = not nucleic and set(structure.atom_names) <= TRACE_ATOMS
    has_codes = is_protein_trace and len(structure) >= _MIN_PREFILTERED_LENGTH
    scales = d0_of(structure), pairing_cutoff(residue_count(structure))
    return np.array((len(structure), *scales, nucleic, has_codes), _PROPERTIES)


def codes_and_profile(structure: Structure) -> tuple[Integers, Profile]:
    """Return a protein chain's structural codes, and its scores for the prefilter's alignment."""
    codes, log_odds = codes_and_log_odds(structure.coords)
    return codes, prefilter.query_profile(log_odds, amino_acid_indices(known_codes(structure)))


def upper_bounds(sums: Floats, lengths: Floats) -> Floats:
    """Return the highest TM-scores that full alignments are expected to reach.

    `sums` are the estimated TM-scores before their division by the `lengths`.
    """
    estimates, max_gains = sums / lengths, np.interp(lengths, _GAIN_LENGTHS, _MAX_GAINS)
    return estimates + np.minimum(max_gains, _GAIN_FACTOR * (1 - estimates) + _ROUNDING)


class Trials(NamedTuple):
    """The `chosen` ones among some targets, each with its d0 and its pairing cutoff in Å."""

    targets: Targets
    chosen: Integers
    d0: Floats
    cutoffs: Floats


@kernel
def estimate_from_seeds(
    points: Float32Array, profile: Profile, trials: Trials, min_seed_sums: Floats
) -> tuple[Floats, Floats]:
    """Estimate a chain's unnormalised TM-score with each target, from their local alignment.

    The solver starts from a fit of a window of that alignment. The estimate is 0 where no such fit
    scores `min_seed_sums` on the alignment's pairs. Return the estimates, and a pose for each that
    is not 0.
    """
    sums = np.empty(len(trials.chosen), np.float64)
    poses = np.empty((len(sums), POSE_SIZE), np.float64)
    for k in range(len(sums)):
        target, codes, amino_acids = target_chain(trials.targets, trials.chosen[k])
        d0, cutoff = trials.d0[k], trials.cutoffs[k]
        pairs = prefilter.local_alignment(profile, codes, amino_acids)
        widened = tm_objective(points, target, d0 + _D0_WIDENING, cutoff, 0.0, 0.0)
        seeds, seed_sums = seeding.seed_poses(widened, pairs)
        sums[k] = 0.0
        if len(seeds) > 0 and seed_sums[seeding.argmax(seed_sums)] >= min_seed_sums[k]:
            start = seeding.best_start(points, target, seeds, seed_sums, d0 + _D0_WIDENING)
            sums[k] = _tm_sum_after_runs(points, target, start, d0, cutoff, poses[k])
    return sums, poses


@kernel
def estimate_from_fragments(points: Float32Array, trials: Trials) -> tuple[Floats, Floats]:
    """Estimate a chain's unnormalised TM-score with each target, starting from fits of fragments.

    That is slower than starting from the search's seeds, but needs no structural codes. Return the
    estimates and their poses.
    """
    sums = np.empty(len(trials.chosen), np.float64)
    poses = np.empty((len(sums), POSE_SIZE), np.float64)
    for k in range(len(sums)):
        mobile, target = points, target_chain(trials.targets, trials.chosen[k]).points
        is_swapped = len(target) < len(mobile)
        if is_swapped:
            mobile, target = target, mobile
        starts = starting_poses(mobile, target, trials.d0[k], _FRAGMENT_PLAN)
        sums[k] = _tm_sum_after_runs(
            mobile, target, starts, trials.d0[k], trials.cutoffs[k], poses[k]
        )
        if is_swapped:
            copy_values(inverse_pose(poses[k]), poses[k], POSE_SIZE)
    return sums, poses


@allocating
def _tm_sum_after_runs(
    mobile: Float32Array,
    target: Float32Array,
    starts: Floats,
    d0: float,
    cutoff: float,
    end: Floats,
) -> float:
    """Run the solver briefly from some poses, and return the unnormalised TM-score it reaches.

    The pose that it reaches is written to `end`.
    """
    widened = tm_objective(mobile, target, d0 + _D0_WIDENING, cutoff, 0.0, 0.0)
    poses, pairs = refine_freely(widened, starts, _RUN)
    if d0 < _SMALL_D0:
        exact = tm_objective(mobile, target, d0, cutoff, 0.0, 0.0)
        poses, pairs = refine_freely(exact, poses, _RUN)
    copy_values(poses[0], end, POSE_SIZE)
    total = 0.0
    for distance in pair_distances(mobile, target, poses[0], pairs):
        total += tm_term(distance * distance, d0)
    return total
