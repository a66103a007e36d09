"""The score that ranks a search: a short solver run on each entry, without the GIL.

Over the run's pairs, with o the mean cosine between their directions,

    search score = Σ (0.5 + 0.5 o + similarity) / (1 + (d / (d0 + 1 Å))²) / length normaliser.

The constants were chosen on SCOPe40 domains (docs/benchmarks.md). The E-values are fitted to this
score, so any change here needs a new run of scripts/fit_e_values.py.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers, Singles
from lovoalign_dfo.engine.descent import COUNT_SLOTS, DIMENSION
from lovoalign_dfo.engine.geometry.chain_frames import ORIENTED_COLUMNS, TANGENT, with_directions
from lovoalign_dfo.engine.geometry.fitting import fit_windows
from lovoalign_dfo.engine.geometry.pose import CHART_SIZE, POSE_SIZE, move, rotate
from lovoalign_dfo.engine.geometry.vectors import dot, squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH
from lovoalign_dfo.engine.multistart import Box, Stage
from lovoalign_dfo.engine.objective import RATIONAL, Objective, Score, orientation_loss
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.engine.screening import Plan, screen_poses
from lovoalign_dfo.searching.prefilter import BONUS, local_pairs

_D0_WIDENING = 1.0  # Å
_GAP = 0.6  # perfect pairs; it shapes the pairing, and is not charged in the search score
_ORIENTATION = 0.5  # of a pair's score
_ENVIRONMENT_WEIGHT = 0.1  # for each unit of log odds
_MIN_LOG_ODDS = -3.0
_BLOSUM_WEIGHT = 0.09
_UNRELATED_BLOSUM = -0.6  # the mean over pairs of unrelated residues
_MAX_MATCHING_RATIO = 1.5  # of the longer chain to the shorter
_LENGTH_POWER = 0.38
_EXCESS_POWER = 0.1

_SEED_WINDOWS = (0.6, 0.3, 0.15)  # shares of the local alignment, which is right only in parts
_MIN_SEED_WINDOW = 10  # pairs
_MAX_SEEDED_CELLS = 4_000_000  # L × M; beyond it the local alignment takes too much memory
_MAX_SEEDS_ONLY_RATIO = 2.5  # M / L; beyond it fragments give starts as well
_SEED_PLAN = Plan(starts=0, rescreened=16, short_runs=1)
_FRAGMENT_PLAN = Plan(starts=128, rescreened=16, short_runs=2)
_SHORT_RUN = Stage(max_steps=2, tolerance=1e-3)
_LAST_RUN = Stage(max_steps=3, tolerance=1e-3)


class Query(NamedTuple):
    points: Singles  # (L, 3), centred
    sequence: Integers  # ASCII codes
    profile: Singles  # as the prefilter takes it
    substitutions: Singles
    nucleic: bool


class Targets(NamedTuple):
    """N entries of a block."""

    points: Singles  # each entry's, centred
    sequence: Integers  # ASCII codes
    letters: Integers  # of the structural alphabet
    places: Integers  # (N, 3): the length, the start in `points`, and the start in `letters`
    scales: Floats  # (N, 2): the TM-score's d0 and its cutoff, with the query


@cache
def substitutions() -> Singles:
    """0.09 (BLOSUM62 + 0.6) by two ASCII codes; zero unless both are known amino acids."""
    from Bio.Align import substitution_matrices

    blosum, known = substitution_matrices.load("BLOSUM62"), "ACDEFGHIKLMNPQRSTVWY"
    gains = np.zeros((256, 256), np.float32)
    for first in known:
        for second in known:
            gains[ord(first), ord(second)] = blosum[first, second] - _UNRELATED_BLOSUM
    return gains * np.float32(_BLOSUM_WEIGHT)


@kernel
def rank_targets(query: Query, targets: Targets) -> Floats:
    """The search score of each entry."""
    scores = np.empty(len(targets.places), np.float64)
    oriented_query = with_directions(query.points)
    no_table = np.empty(0, np.float32)
    for k in range(len(scores)):
        length, start, first = targets.places[k, 0], targets.places[k, 1], targets.places[k, 2]
        points = targets.points[start : start + length]
        sequence = targets.sequence[start:]
        letters = targets.letters[first : first + length]
        d0, cutoff = targets.scales[k, 0], targets.scales[k, 1]
        tm = Score(RATIONAL, d0, peak=1.0, cutoff=cutoff, gap=0.0, orientation=0.0, table=no_table)
        homology = Score(
            RATIONAL,
            d0 + _D0_WIDENING,
            peak=1.0,
            cutoff=cutoff,
            gap=_GAP,
            orientation=_ORIENTATION,
            table=no_table,
        )
        plain = Objective(query.points, points, tm)
        oriented = Objective(oriented_query, with_directions(points), homology)
        # The shorter chain is the mobile. `side` is the query's column in the pairs.
        side = int(length < len(query.points))
        if side:
            plain = Objective(plain.target, plain.mobile, tm)
            oriented = Objective(oriented.target, oriented.mobile, homology)
        poses, pairs = _refine(oriented, _best_start(query, letters, plain, side), _LAST_RUN)
        total = 0.0
        for pair in range(len(pairs)):
            i, j = pairs[pair, side], pairs[pair, 1 - side]
            tm_term, weight = _pair_geometry(oriented, poses[0], pairs[pair, 0], pairs[pair, 1])
            total += tm_term * (weight + _similarity(query, i, letters[j], sequence[j]))
        scores[k] = max(total, 0.0) / _length_normaliser(len(plain.mobile), len(plain.target))
    return scores


@inner
def _pair_geometry(objective: Objective, pose: Floats, i: int, j: int) -> tuple[float, float]:
    """A pair's TM term, and its weight for orientation."""
    mobile, target, score = objective.mobile[i], objective.target[j], objective.score
    squared = squared_distance(move(pose, mobile[0], mobile[1], mobile[2]), target)
    cosines = 0.0
    for k in range(TANGENT, ORIENTED_COLUMNS, 3):
        cosines += dot(rotate(pose, mobile[k], mobile[k + 1], mobile[k + 2]), target[k:])
    return 1.0 / (1.0 + squared / score.scale**2), 1.0 - orientation_loss(score, 1.0, cosines)


@inner
def _similarity(query: Query, i: int, letter: int, residue: int) -> float:
    """0.1 max(log odds + 3, 0) for the entry's letter at query residue i, plus `substitutions`."""
    rows = query.profile.shape[1]
    odds = query.profile[letter, i % rows, i // rows] - BONUS - _MIN_LOG_ODDS
    return _ENVIRONMENT_WEIGHT * max(odds, 0.0) + query.substitutions[query.sequence[i], residue]


@inner
def _length_normaliser(shorter: int, longer: int) -> float:
    """Length far beyond the shorter chain's costs little, so a domain is found within a chain."""
    matching = min(longer, _MAX_MATCHING_RATIO * shorter)
    return (shorter * matching) ** _LENGTH_POWER * (longer / matching) ** _EXCESS_POWER


@allocating
def _best_start(query: Query, letters: Integers, plain: Objective, side: int) -> Floats:
    """(1, POSE_SIZE): the best seed, or the best after short runs from it and from fragments."""
    mobile, target, d0 = plain.mobile, plain.target, plain.score.scale
    seeds = np.empty((0, POSE_SIZE), np.float64)
    if not query.nucleic and len(mobile) * len(target) <= _MAX_SEEDED_CELLS:
        pairs = local_pairs(query.profile, letters)
        if len(pairs):
            seeds = _seed_poses(mobile, target, pairs, side)
            seeds = screen_poses(mobile, target, seeds, d0, _SEED_PLAN)
            if len(target) <= _MAX_SEEDS_ONLY_RATIO * len(mobile):
                return seeds
    fits = screen_poses(mobile, target, seeds[:0], d0, _FRAGMENT_PLAN)
    poses = np.empty((len(fits) + len(seeds), POSE_SIZE), np.float64)
    for k in range(len(poses)):
        for entry in range(POSE_SIZE):
            poses[k, entry] = fits[k, entry] if k < len(fits) else seeds[k - len(fits), entry]
    return _refine(plain, poses, _SHORT_RUN)[0]


@allocating
def _seed_poses(mobile: Singles, target: Singles, pairs: Integers, side: int) -> Floats:
    """Fits of windows of the prefilter's local alignment, whose column `side` is the mobile's."""
    count = len(pairs)
    paired = np.empty((2, count, 3), np.float32)
    for k in range(count):
        for axis in range(3):
            paired[0, k, axis] = mobile[pairs[k, side], axis]
            paired[1, k, axis] = target[pairs[k, 1 - side], axis]
    poses = np.empty((WIDTH * len(_SEED_WINDOWS), POSE_SIZE), np.float64)
    for k in range(len(_SEED_WINDOWS)):
        length = min(max(int(count * _SEED_WINDOWS[k]), _MIN_SEED_WINDOW), count)
        fit_windows(paired[0], paired[1], length, poses[WIDTH * k : WIDTH * (k + 1)])
    return poses


@allocating
def _refine(objective: Objective, poses: Floats, stage: Stage) -> tuple[Floats, Integers]:
    # To a kernel the global NO_BOX is read-only, which is another type and would compile anew.
    no_box = Box(np.empty(CHART_SIZE, np.float64), np.empty((2, DIMENSION), np.float64))
    return refine_in_order(objective, poses, no_box, stage, np.empty(COUNT_SLOTS, np.int64))
