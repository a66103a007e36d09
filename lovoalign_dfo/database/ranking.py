"""The score that ranks a search: a short funnel on each target, without the GIL."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.compiling import allocating, inner, kernel
from lovoalign_dfo.alignment.descent import COUNT_SLOTS, DIMENSION
from lovoalign_dfo.alignment.directions import with_directions
from lovoalign_dfo.alignment.funnel import Plan, screen_poses
from lovoalign_dfo.alignment.motion import CHART_SIZE, POSE_SIZE, dot, move, rotate
from lovoalign_dfo.alignment.objective import ORIENTED, PLAIN, RATIONAL, Objective, Score
from lovoalign_dfo.alignment.problem import centred
from lovoalign_dfo.alignment.refining import Box, Stage
from lovoalign_dfo.alignment.sequential import refine_in_order
from lovoalign_dfo.arrays import Floats, Integers, Singles
from lovoalign_dfo.database.prefilter import BONUS
from lovoalign_dfo.structure.model import MAX_COORDINATE

# The pairing is for homology: a wider d0, a gap cost, and a weight on running the same way.
_WIDENING, _GAP, _ORIENTATION = 1.0, 0.6, 0.5
# What a close pair gains for each unit of log odds of its environments, and of BLOSUM62 above the
# mean of unrelated pairs.
_ENVIRONMENT_WEIGHT, _RESIDUE_WEIGHT, _CHANCE_BLOSUM = 0.3, 0.15, -0.6
# A target longer than this many queries, or the reverse, is taken for a chain of several domains.
_MOST_RATIO = 2.0


class Query(NamedTuple):
    points: Singles
    """(L, 3), centred."""
    sequence: Integers
    profile: Singles
    """As the prefilter takes it."""
    substitutions: Singles


class Targets(NamedTuple):
    """Some entries of a block."""

    numbers: Floats
    bytes: Integers
    """The same memory as `numbers`."""
    letters: Integers
    places: Integers
    """(N, 3): the length, the start in `numbers`, and the start in `letters`."""
    scales: Floats
    """(N, 2): the TM-score's d0 and its cutoff, with the query."""


class Effort(NamedTuple):
    plan: Plan
    last_steps: int


@cache
def substitutions() -> Singles:
    """A pair's gain by the ASCII codes of its residues; none unless both are known amino acids."""
    from Bio.Align import substitution_matrices

    blosum, known = substitution_matrices.load("BLOSUM62"), "ACDEFGHIKLMNPQRSTVWY"
    gains = np.zeros((256, 256), np.float32)
    for first in known:
        for second in known:
            gains[ord(first), ord(second)] = blosum[first, second] - _CHANCE_BLOSUM
    return gains * np.float32(_RESIDUE_WEIGHT)


@kernel
def rank_targets(query: Query, targets: Targets, effort: Effort) -> Floats:
    """The score of each target."""
    scores = np.empty(len(targets.places), np.float64)
    own = with_directions(query.points)
    for k in range(len(scores)):
        length, start, letter = targets.places[k]
        points = _points(targets.numbers[start : start + 3 * length])
        other, d0, cutoff = with_directions(points), targets.scales[k, 0], targets.scales[k, 1]
        table = np.empty(0, np.float32)
        guide = Score(RATIONAL, 1.0, d0 + 0.7, cutoff, 0.0, 0.0, table)
        score = Score(RATIONAL, 1.0, d0 + _WIDENING, cutoff, _GAP, _ORIENTATION, table)
        # The funnel moves the shorter chain.
        side = 0 if len(own) <= length else 1
        plain = (
            Objective(points, query.points, guide)
            if side
            else Objective(query.points, points, guide)
        )
        oriented = Objective(other, own, score) if side else Objective(own, other, score)
        pose, pairs = _superpose(plain, oriented, d0, effort)
        sequence = targets.bytes[8 * (start + 3 * length) :]
        total = 0.0
        for pair in range(len(pairs)):
            i, j = pairs[pair, side], pairs[pair, 1 - side]
            closeness, cosine = _agreement(oriented, pose, pairs[pair, 0], pairs[pair, 1])
            likeness = _likeness(query, i, targets.letters[letter + j], sequence[j])
            total += closeness * (1.0 - _ORIENTATION * (1.0 - cosine) + likeness)
        shorter, longer = len(oriented.mobile), len(oriented.target)
        matching = min(longer, _MOST_RATIO * shorter)
        scores[k] = max(total, 0.0) / ((shorter * matching) ** 0.4 * (longer / matching) ** 0.1)
    return scores


@allocating
def _points(numbers: Floats) -> Singles:
    coords = np.empty((len(numbers) // 3, 3), np.float64)
    for k in range(len(numbers)):
        # Only a forged file holds anything else, but the kernels must never see it.
        coords[k // 3, k % 3] = numbers[k] if abs(numbers[k]) <= MAX_COORDINATE else 0.0
    return centred(coords, np.empty(3, np.float64))


@allocating
def _superpose(
    plain: Objective, oriented: Objective, d0: float, effort: Effort
) -> tuple[Floats, Integers]:
    plan = effort.plan
    box = Box(np.empty(CHART_SIZE, np.float64), np.empty((2, DIMENSION), np.float64))
    counts = np.empty(COUNT_SLOTS, np.int64)
    poses = screen_poses(plain.mobile, plain.target, np.empty((0, POSE_SIZE), np.float64), d0, plan)
    if plan.short_steps:
        short = Stage(plan.short_steps, 1e-3, plan.long_runs, 1.0)
        poses, _ = refine_in_order(plain, poses, box, short, counts)
    poses, pairs = refine_in_order(
        oriented, poses, box, Stage(effort.last_steps, 1e-3, 1, 0.0), counts
    )
    return poses[0], pairs


@inner
def _agreement(objective: Objective, pose: Floats, i: int, j: int) -> tuple[float, float]:
    """A pair's TM term, and the mean cosine between its residues' directions."""
    own, other = objective.mobile[i], objective.target[j]
    x, y, z = move(pose, own[0], own[1], own[2])
    squared = (x - other[0]) ** 2 + (y - other[1]) ** 2 + (z - other[2]) ** 2
    cosines = 0.0
    for k in range(PLAIN, ORIENTED, 3):
        cosines += dot(rotate(pose, own[k], own[k + 1], own[k + 2]), other[k:])
    return 1.0 / (1.0 + squared / objective.score.scale**2), 0.5 * cosines


@inner
def _likeness(query: Query, i: int, letter: int, residue: int) -> float:
    rows = query.profile.shape[1]
    odds = query.profile[letter, i % rows, i // rows] - BONUS
    return _ENVIRONMENT_WEIGHT * max(odds, 0.0) + query.substitutions[query.sequence[i], residue]
