"""Flexible mode: a chain is divided into rigid bodies, each with its own pose.

Bodies are added one at a time, for as long as each gains enough. Scores and gains are in perfect
pairs: sums of TM terms, less the hinges' costs. The shortfall is L less that score, for the shorter
length L. The thresholds are set by hand; docs/benchmarks.md counts the rigid and the unrelated
pairs that pass them.

The pairs are found along with the bodies, unless the caller fixes them or the two structures are
states of one molecule.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.alignment.funnel import solve_in_order, solve_part
from lovoalign_dfo.alignment.modes.bodies import (
    HINGE_COST,
    BodyPartition,
    assign_bodies,
    fit_bodies,
    one_body,
    partition_result,
    tm_terms_by_body,
)
from lovoalign_dfo.alignment.modes.fixed import solve_fixed
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.same_molecule import same_molecule_pairs
from lovoalign_dfo.alignment.stretches import stretches_between, well_fitted_pairs
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import as_pose, as_transform
from lovoalign_dfo.engine.multistart import NO_BOX, Stage
from lovoalign_dfo.engine.objective import Objective, gap_flags
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.structure import mostly_nucleic
from lovoalign_dfo.structure.transform import IDENTITY

_MAX_ROUNDS = 6
_NO_STEPS = Stage(max_steps=0, tolerance=0.0)  # asks the oracle, and moves nothing
_MAX_BODIES = 12
_MIN_BODY_SIZE = 20  # pairs
_MIN_GAIN = 5.0  # perfect pairs for each body
_LARGE_GAIN = 25.0  # perfect pairs for each body
_SEARCH_SHARE = 0.1  # Search on if gain > min(max(5, 0.1 shortfall), 25).
_ACCEPT_SHARE = 1 / 3  # Accept k more bodies if gain > max(5 k, shortfall / 3),
_LARGE_GAIN_SHARE = 0.15  # or if gain > max(25 k, 0.15 shortfall).
_BASELINE = 0.5  # the net TM-score that unrelated chains of equal length stay below
_BASELINE_SLOPE = 0.05  # what that gains for each unit of ln(M / L)
_BODY_COST = 3.0  # perfect pairs, against the baseline
_REALIGNED_STRETCHES = {"fast": 1, "default": 2, "thorough": 4}
_WINDOWS_PER_LENGTH = 8
_MAX_RUN_STEP = 2  # residues; a well-fitted run may skip one


def solve(problem: Problem) -> Alignment:
    """Align two structures as several rigid bodies, or as one if hinges gain too little."""
    problem = keep_register(problem)
    rigid = solve_in_order(problem) if problem.options.pairs is None else solve_fixed(problem)
    return partition_result(problem, find_bodies(problem, rigid))


def keep_register(problem: Problem) -> Problem:
    """Return the problem with each residue paired with itself, if it is of one molecule.

    Any other is returned as it is, and so is one for which the caller gave pairs or a gap cost.
    """
    options = problem.options
    if options.pairs is not None or options.gap is not None:
        return problem
    if (pairs := same_molecule_pairs(*problem.inputs)) is None:
        return problem
    in_register = Problem(*problem.inputs, replace(options, pairs=pairs))
    in_register.counts = problem.counts
    return in_register


def find_bodies(problem: Problem, rigid: Solution) -> BodyPartition:
    """Search for the best division of an alignment into rigid bodies, given the best rigid fit.

    The result has a single body unless more gain enough and also beat what unrelated chains reach.
    """
    best = one_body(problem, rigid)
    if problem.d0 < (usual_d0 := d0_of(problem.mobile)):
        # A small d0 counts noise as shortfall, beside which a real hinge would gain too little.
        usual = find_bodies(problem.with_d0(usual_d0), rigid)
        if len(usual.poses) > 1:
            best = fit_bodies(problem, usual.poses, usual.pairs, usual.body_of_pair)
    is_fixed = problem.options.pairs is not None
    for start in best, *(() if is_fixed else _first_bodies_from_halves(problem)):
        for partition in _grow_partition(problem, start):
            is_better = _justifies_extra_bodies(problem, best, partition)
            if is_better and (is_fixed or _exceeds_random_baseline(problem, partition)):
                best = partition
    return best


def _shortfall(problem: Problem, partition: BodyPartition) -> float:
    """Return how many perfect pairs an alignment lacks of the most that it could have."""
    is_fixed = problem.options.pairs is not None
    return len(partition.pairs if is_fixed else problem.mobile) - partition.score


def _first_bodies_from_halves(problem: Problem) -> Iterator[BodyPartition]:
    """Yield rigid alignments of the chains' first halves and of their second halves.

    They are further starting points: where domains are alike, the best rigid fit may lay the wrong
    ones on each other. There are none at the fast effort, or under 40 residues.
    """
    sizes = len(problem.mobile), len(problem.target)
    if problem.options.effort == "fast" or len(problem.mobile) < 2 * _MIN_BODY_SIZE:
        return
    for half in range(2):
        mobile, target = (slice(half * size // 2, (half + 1) * size // 2) for size in sizes)
        solution = solve_part(problem, mobile, target, mostly_nucleic(problem.mobile))
        yield one_body(problem, solution)


def _grow_partition(problem: Problem, partition: BodyPartition) -> Iterator[BodyPartition]:
    """Add rigid bodies to an alignment one at a time, and yield the result after each.

    Stop when no new body gains enough and leaves every body 20 pairs, or at 12 bodies.
    """
    for _ in range(_MAX_BODIES - len(partition.poses)):
        shortfall = _shortfall(problem, partition)
        if not len(partition.pairs) or shortfall < _MIN_GAIN:
            return
        min_gain = min(max(_MIN_GAIN, _SEARCH_SHARE * shortfall), _LARGE_GAIN)
        proposals = [*_realign_stretches(problem, partition), _fit_window(problem, partition)]
        candidates = [
            grown
            for grown in (_add_body(problem, partition, *proposal) for proposal in proposals)
            if len(grown.poses) > 1
            and np.bincount(grown.body_of_pair).min() >= _MIN_BODY_SIZE
            and grown.score - partition.score > min_gain
        ]
        if not candidates:
            return
        partition = max(candidates, key=lambda candidate: candidate.score)
        yield partition


def _realign_stretches(
    problem: Problem, partition: BodyPartition
) -> Iterator[tuple[Floats, Integers]]:
    """Align the longest poorly fitted stretches of two chains anew; yield (pose, pairs) for each.

    The effort decides how many are tried, from 1 to 4. Those under 10 residues are skipped. Under
    a fixed pairing, a stretch keeps its pairs and gets only a new pose.
    """
    pairs = partition.pairs
    fitted = well_fitted_pairs(pairs, partition.distances(problem.d0), _MAX_RUN_STEP)
    sizes = len(problem.mobile), len(problem.target)
    starts, stops, lengths = stretches_between(fitted, (0, 0), sizes)
    for k in np.argsort(-lengths, kind="stable")[: _REALIGNED_STRETCHES[problem.options.effort]]:
        if lengths[k] < _MIN_BODY_SIZE // 2:
            return
        if problem.options.pairs is None:
            mobile, target = map(slice, starts[k], stops[k])
            yield solve_part(problem, mobile, target, mostly_nucleic(problem.mobile))[:2]
        elif len(given := pairs[slice(*np.searchsorted(pairs[:, 0], (starts[k, 0], stops[k, 0])))]):
            poses = window_poses(*problem.paired_points(given), _WINDOWS_PER_LENGTH)
            yield max(poses, key=partial(problem.tm_sum, pairs=given)), pairs


def _fit_window(problem: Problem, partition: BodyPartition) -> tuple[Floats, Integers]:
    """Propose a new rigid body's pose from least-squares fits of windows of the aligned pairs.

    Return the pose that gains most on any stretch of the pairs, and all the pairs. This finds a
    slight bend, which leaves the pairs right and the pose a compromise.
    """
    pairs = partition.pairs
    poses = window_poses(*problem.paired_points(pairs), _WINDOWS_PER_LENGTH)
    gains = []
    for pose in poses:
        totals = np.append(0.0, np.cumsum(problem.tm_terms(pose, pairs) - partition.tm_terms))
        gains.append((totals - np.minimum.accumulate(totals)).max())
    return poses[np.argmax(gains)], pairs


def _add_body(
    problem: Problem, partition: BodyPartition, pose: Floats, proposed: Integers
) -> BodyPartition:
    """Return a flexible alignment with one more rigid body, started at `pose`, optimised again.

    The new body takes the residues that it fits better, with their partners or with the `proposed`
    ones. Then pairing, assigning residues to bodies and fitting the poses alternate until nothing
    changes, for at most six rounds. A body that is left without pairs is dropped.
    """
    poses = np.vstack([partition.poses, pose])
    terms = tm_terms_by_body(problem, poses, partition.pairs)
    rows = proposed[:, 0]
    terms[rows, -1] = np.maximum(terms[rows, -1], problem.tm_terms(pose, proposed))
    bodies = assign_bodies(terms, HINGE_COST)
    objective, pairs = problem.tie_breaking_objective(), partition.pairs
    for _ in range(_MAX_ROUNDS):
        if problem.options.pairs is None:
            pairs = _pair_moved_bodies(problem, objective, poses, bodies)
        if not len(pairs):
            break
        previous_bodies, previous_pairs = bodies, partition.pairs
        bodies = assign_bodies(tm_terms_by_body(problem, poses, pairs), HINGE_COST)
        partition = fit_bodies(problem, poses, pairs, bodies[pairs[:, 0]])
        poses[np.unique(bodies[pairs[:, 0]])] = partition.poses
        if np.array_equal(bodies, previous_bodies) and np.array_equal(pairs, previous_pairs):
            break
    return partition


def _pair_moved_bodies(
    problem: Problem, objective: Objective, poses: Floats, body_of_residue: Integers
) -> Integers:
    """Move each mobile residue by its rigid body's pose, and return the best sequential pairs."""
    mobile = objective.mobile.copy()
    vectors = mobile.reshape(len(mobile), -1, 3)  # the position, then any directions
    for body, motion in enumerate(map(as_transform, poses)):
        rows = np.flatnonzero(body_of_residue == body)
        vectors[rows] = vectors[rows] @ motion.rotation.T
        vectors[rows, 0] += motion.translation
    moved = objective._replace(mobile=mobile)
    return refine_in_order(moved, as_pose(IDENTITY)[None], NO_BOX, _NO_STEPS, problem.counts)[1]


def _justifies_extra_bodies(problem: Problem, before: BodyPartition, after: BodyPartition) -> bool:
    """Decide whether one division into rigid bodies beats another by enough for its extra bodies.

    If it has no more bodies, any gain is enough.
    """
    gain = after.score - before.score
    extra = len(after.poses) - len(before.poses)
    if extra <= 0:
        return gain > 0.0
    shortfall = _shortfall(problem, before)
    closes_shortfall = gain > max(extra * _MIN_GAIN, _ACCEPT_SHARE * shortfall)
    is_large = gain > max(extra * _LARGE_GAIN, _LARGE_GAIN_SHARE * shortfall)
    return closes_shortfall or is_large


def _exceeds_random_baseline(problem: Problem, partition: BodyPartition) -> bool:
    """Test whether a flexible alignment, less its costs, scores above unrelated chains.

    Pieces of unrelated chains can be bent onto each other, the more so if one is much longer.
    """
    shorter, longer = len(problem.mobile), len(problem.target)
    # The baseline holds for the usual d0, whatever d0 the caller chose.
    d0 = d0_of(problem.mobile)
    costs = HINGE_COST * partition.hinges + int(gap_flags(partition.pairs).sum())
    costs += _BODY_COST * (len(partition.poses) - 1)
    net = superposition.tm_score(partition.distances(problem.d0), shorter, d0) - costs / shorter
    return net > _BASELINE + _BASELINE_SLOPE * math.log(longer / shorter)
