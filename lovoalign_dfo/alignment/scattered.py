"""Aligning a scattered selection, such as a pocket, with a chain or with another such selection.

The usual search starts from fragments, averages consecutive residues and weighs the direction of
the chain, none of which means anything here. So the starting poses are fits of congruent triangles
of residues, and the score is the chosen one alone. The constants were chosen on pockets of
HOMSTRAD's domains (docs/benchmarks.md).
"""

import math

import numpy as np

from lovoalign_dfo.alignment.options import ScoreChoice
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.scores import exact_pair_scores
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import fit_fragments
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, as_transform, load_poses, move
from lovoalign_dfo.engine.geometry.vectors import spread_point, squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, maximum, splat, store
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, best_distinct
from lovoalign_dfo.engine.objective import Objective
from lovoalign_dfo.engine.oracles.fixed import refine_fixed
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.engine.screening import coarsen, screen
from lovoalign_dfo.structure.scattered import first_entries

_EFFORT_FACTORS = {"fast": 0.5, "default": 1, "thorough": 6}  # on the triangles and the poses
_TRIANGLES = 12
_SIDES = (7.0, 9.0, 11.0)  # Å; a small triangle keeps its shape, and a large one fixes the turn
_MAX_SIDE_DIFFERENCE = 2.0  # Å
_SCREENED_POSES = 2048
_SHORT_RUNS = 16
_CONGRUENT_RUNS = 4  # from the most nearly congruent triangles, which a rough screen might lose
_LONG_RUNS = 6
_D0_WIDENING = 0.7  # Å
_MIN_POSE_RMSD = 1.0  # Å
_SHORT_RUN = Stage(max_steps=6, tolerance=1e-3, keep=_LONG_RUNS, min_rmsd=0.3)
_LONG_RUN = Stage(max_steps=60, tolerance=1e-4)


def solve_scattered(problem: Problem, known: Solution) -> Solution:
    """Search for the best pose and pairs in sequence order, also from a `known` solution."""
    poses = np.vstack([_starting_poses(problem, in_order=True), known.pose])
    smoothed = problem.smoothed_objective(_D0_WIDENING)
    poses, _ = refine_in_order(smoothed, poses, NO_BOX, _SHORT_RUN, problem.counts)
    poses = np.vstack([poses, known.pose])
    ends = refine_in_order(problem.objective, poses, NO_BOX, _LONG_RUN, problem.counts)
    return problem.solution(*ends)


def solve_in_any_order(problem: Problem, known: Solution) -> Solution:
    """Search for the best pose and one-to-one pairs in any order, also from a `known` solution."""
    smoothed = problem.smoothed_objective(_D0_WIDENING)
    starts = _starting_poses(problem, in_order=False)
    rough = [_descend(problem, smoothed, pose, "tm") for pose in starts]
    rough.sort(
        key=lambda each: -problem.tm_terms(each.pose, each.pairs, smoothed.score.scale).sum()
    )
    ends = (
        _descend(problem, problem.objective, each.pose, problem.options.score)
        for each in (*rough[:_LONG_RUNS], known)
    )
    return max(known, *ends, key=problem.score_of)


def _descend(problem: Problem, objective: Objective, pose: Floats, choice: ScoreChoice) -> Solution:
    """Alternate the best one-to-one pairs at a pose with a run of the solver, until they stay.

    Each half of a round raises the score, so this ends at a local optimum over all such pairings.
    """
    from scipy.optimize import linear_sum_assignment  # Slow to import.
    from scipy.spatial.distance import cdist

    solution = Solution(pose, np.empty((0, 2), np.int64), 0)
    for _ in range(_LONG_RUN.max_steps):
        distances = cdist(
            as_transform(solution.pose).apply(problem.mobile_points), problem.target_points
        )
        is_near = distances <= min(objective.score.cutoff, problem.cutoff)
        columns = np.flatnonzero(is_near.any(axis=0))
        scores = np.zeros(distances.shape)
        scores[is_near] = exact_pair_scores(choice, objective.score, distances[is_near]).clip(0.0)
        rows, places = linear_sum_assignment(scores[:, columns], maximize=True)
        pairs = np.column_stack([rows, columns[places]])[scores[rows, columns[places]] > 0.0]
        if np.array_equal(pairs, solution.pairs):
            break
        poses = np.array([solution.pose])
        solution = problem.solution(
            *refine_fixed(objective, pairs, poses, NO_BOX, _LONG_RUN, problem.counts)
        )
    return solution


def _starting_poses(problem: Problem, in_order: bool) -> Floats:
    """Fit triangles of the mobile's residues on similar target ones; return the best poses."""
    mobile = problem.mobile_points[first_entries(problem.mobile)]
    target = problem.target_points[first_entries(problem.target)]
    factor = _EFFORT_FACTORS[problem.options.effort]
    triangles = _triangles(mobile, round(factor * _TRIANGLES))
    partners, mismatches = _similar_triangles(mobile, target, triangles, in_order)
    best = np.argsort(mismatches, kind="stable")[: round(factor * _SCREENED_POSES)]
    best = best[np.isfinite(mismatches[best])]
    if not len(best):
        return np.empty((0, POSE_SIZE))
    corners = mobile[triangles[best // len(target)].ravel()], target[partners[best].ravel()]
    # The fit of a triangle is rough only for the residues that are not its corners.
    d0 = problem.d0 + _D0_WIDENING * (1 - 3 / len(mobile))
    poses, scores = _fit_and_score(mobile, target, *corners, d0, in_order)
    screened = best_distinct(poses, scores, mobile, round(factor * _SHORT_RUNS), _MIN_POSE_RMSD)
    return np.vstack([poses[:_CONGRUENT_RUNS], screened])


def _triangles(points: Float32Array, count: int) -> Integers:
    """Choose up to `count` nearly equilateral triangles of points, as (T, 3) indices.

    Their first corners are spread evenly over the points.
    """
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    triangles: dict[tuple[int, ...], None] = {}
    for k in range(count if len(points) > 2 else 0):
        first, costs = k * len(points) // count, (distances - _SIDES[k % len(_SIDES)]) ** 2
        totals = costs + costs[first] + costs[first, :, None]
        triangles[first, *divmod(int(totals.argmin()), len(points))] = None
    return np.array(list(triangles), np.int64).reshape(-1, 3)


@kernel
def _similar_triangles(
    mobile: Float32Array, target: Float32Array, triangles: Integers, in_order: bool
) -> tuple[Integers, Floats]:
    """Find, for each mobile triangle and each first corner in the target, the closest triangle.

    Return a row of three target indices for each, triangle by triangle, and the sum of the squared
    differences of the sides. That is infinite if no triangle has all its sides within 2 Å.
    """
    size, reach = len(target), 0.0
    sides = np.empty((len(triangles), 3), np.float64)
    for t in range(len(triangles)):
        for k in range(3):
            sides[t, k] = _distance(mobile, triangles[t, k], triangles[t, (k + 1) % 3])
            reach = max(reach, sides[t, k] + _MAX_SIDE_DIFFERENCE)
    partners = np.empty((len(triangles) * size, 3), np.int64)
    mismatches = np.empty(len(partners), np.float64)
    near, radii = np.empty(size, np.int64), np.empty(size, np.float64)
    for first in range(size):
        count = 0
        for j in range(size):
            near[count], radii[count] = j, _distance(target, first, j)
            count += j != first and radii[count] < reach
        for t in range(len(triangles)):
            row, a, b, c = t * size + first, triangles[t, 0], triangles[t, 1], triangles[t, 2]
            mismatches[row] = np.inf
            for k in range(count):
                second, one = near[k], radii[k] - sides[t, 0]
                if abs(one) > _MAX_SIDE_DIFFERENCE or (in_order and (second > first) != (b > a)):
                    continue
                for m in range(count):
                    third, other = near[m], radii[m] - sides[t, 2]
                    if abs(other) > _MAX_SIDE_DIFFERENCE or m == k:
                        continue
                    if in_order and ((third > first) != (c > a) or (third > second) != (c > b)):
                        continue
                    last = _distance(target, second, third) - sides[t, 1]
                    mismatch = one * one + other * other + last * last
                    if abs(last) <= _MAX_SIDE_DIFFERENCE and mismatch < mismatches[row]:
                        mismatches[row] = mismatch
                        partners[row, 0], partners[row, 1], partners[row, 2] = first, second, third
    return partners, mismatches


@inner
def _distance(points: Float32Array, i: int, j: int) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (points[np.uint64(i), axis] - points[np.uint64(j), axis]) ** 2
    return math.sqrt(squared)


@kernel
def _fit_and_score(
    mobile: Float32Array,
    target: Float32Array,
    own_corners: Float32Array,
    other_corners: Float32Array,
    d0: float,
    in_order: bool,
) -> tuple[Floats, Float32Array]:
    """Superpose pairs of triangles, of three rows each; return the poses and their scores."""
    poses = np.empty((len(own_corners) // 3, POSE_SIZE), np.float64)
    firsts = np.empty((len(poses), 2), np.int32)
    for k in range(len(poses)):
        firsts[k, 0] = firsts[k, 1] = 3 * k
    fit_fragments(own_corners, other_corners, firsts, 3, poses)
    if in_order:
        return poses, screen(coarsen(mobile, 1, 1), target, poses, d0)
    return poses, _nearest_scores(mobile, target, poses, d0)


@allocating
def _nearest_scores(
    mobile: Float32Array, target: Float32Array, poses: Floats, d0: float
) -> Float32Array:
    """Sum, under each pose, the TM terms of the mobile points with their nearest target points."""
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    scores = np.empty(len(poses) + WIDTH, np.float32)
    for first in range(0, len(poses), WIDTH):
        pose, total = load_poses(poses, first, scratch), splat(0.0)
        for i in range(len(mobile)):
            x, y, z = spread_point(mobile, 3 * i)
            point, negated = move(pose, x, y, z), splat(-np.inf)
            for j in range(len(target)):
                negated = maximum(
                    0.0 - squared_distance(point, spread_point(target, 3 * j)), negated
                )
            total += d0 * d0 / (d0 * d0 - negated)
        store(scores, first, total)
    return scores[: len(poses)]
