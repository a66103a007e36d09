"""Flexible mode: a chain is divided into rigid bodies, each with its own pose.

Bodies are added one at a time, for as long as each gains enough. Scores and gains are in perfect
pairs: sums of TM terms, less the hinges' costs. The shortfall is L less that score, for the shorter
length L. The thresholds are set by hand; docs/benchmarks.md counts the rigid and the unrelated
pairs that pass them.

The pairs are found along with the bodies, unless the caller fixes them or the two structures are
states of one molecule.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.alignment.funnel import solve_in_order
from lovoalign_dfo.alignment.modes.bodies import (
    HINGE_COST,
    MIN_BODY_SIZE,
    BodyPartition,
    fit_bodies,
    keeps_most,
    net_tm_score,
    one_body,
    partition_result,
    revised,
    tm_terms_by_body,
)
from lovoalign_dfo.alignment.modes.body_starts import (
    Proposal,
    first_bodies_from_halves,
    propose_bodies,
)
from lovoalign_dfo.alignment.modes.fixed import solve_fixed
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.same_molecule import same_molecule_pairs
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.dynamic import best_labels
from lovoalign_dfo.engine.geometry.pose import as_pose, as_transform
from lovoalign_dfo.engine.multistart import NO_BOX, Stage
from lovoalign_dfo.engine.objective import Objective
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.structure.transform import IDENTITY

_MAX_ROUNDS = 6
_NO_STEPS = Stage(max_steps=0, tolerance=0.0)  # asks the oracle, and moves nothing
_NO_STEPS_IN_BAND = _NO_STEPS._replace(guide_coarsening=2)
_MAX_BODIES = 12
_MIN_GAIN = 5.0  # perfect pairs for each body
_LARGE_GAIN = 25.0  # perfect pairs for each body
_SEARCH_SHARE = 0.1  # Search on if gain > min(max(5, 0.1 shortfall), 25).
_ACCEPT_SHARE = 1 / 3  # Accept k more bodies if gain > max(5 k, shortfall / 3),
_LARGE_GAIN_SHARE = 0.15  # or if gain > max(25 k, 0.15 shortfall).
BASELINE = 0.5  # the net TM-score that unrelated chains of equal length stay below
_MIN_PROMISED_SHARE = 0.5  # of the gain that is needed to search on
_MIN_SHARE_OF_BEST = 0.75  # of the gain that the best start promises
_MIN_HALF_TM_SCORE = 0.5  # for a brief search to start from a half


def solve(problem: Problem) -> Alignment:
    """Align two structures as several rigid bodies, or as one if hinges gain too little."""
    problem = keep_register(problem)
    rigid = solve_in_order(problem) if problem.options.pairs is None else solve_fixed(problem)
    return partition_result(problem, revised(problem, find_bodies(problem, rigid)))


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


def find_bodies(problem: Problem, rigid: Solution, is_brief: bool = False) -> BodyPartition:
    """Search for the best division of an alignment into rigid bodies, given the best rigid fit.

    The result has a single body unless more gain enough and also beat what unrelated chains reach.
    A brief search follows only the most promising starts, and leaves the poses rough.
    """
    best = one_body(problem, rigid)
    if problem.d0 < (usual_d0 := d0_of(problem.mobile)):
        # A small d0 counts noise as shortfall, beside which a real hinge would gain too little.
        usual = find_bodies(problem.with_d0(usual_d0), rigid, is_brief)
        if len(usual.poses) > 1:
            best = fit_bodies(problem, usual.poses, usual.pairs, usual.body_of_pair, is_brief)
    best = _best_grown(problem, best, best, is_brief)
    for half in first_bodies_from_halves(problem, is_brief):
        if not is_brief or _is_new_match(problem, half, best):
            best = _best_grown(problem, half, best, is_brief)
    return best


def _best_grown(
    problem: Problem, start: BodyPartition, best: BodyPartition, is_brief: bool
) -> BodyPartition:
    """Add bodies to `start`; return the last result that should replace `best`, or else `best`."""
    for partition in _grow_partition(problem, start, is_brief):
        extra = len(partition.poses) - len(best.poses)
        if partition.score - best.score <= min_hinge_gain(problem, best, extra):
            continue
        if problem.options.pairs is not None or net_tm_score(problem, partition) > BASELINE:
            best = partition
    return best


def min_hinge_gain(problem: Problem, partition: BodyPartition, extra_bodies: int) -> float:
    """Return the perfect pairs that so many more bodies must gain over an alignment; 0 for none."""
    if extra_bodies <= 0:
        return 0.0
    shortfall = _shortfall(problem, partition)
    closing_shortfall = max(extra_bodies * _MIN_GAIN, _ACCEPT_SHARE * shortfall)
    return min(closing_shortfall, max(extra_bodies * _LARGE_GAIN, _LARGE_GAIN_SHARE * shortfall))


def _is_new_match(problem: Problem, half: BodyPartition, known: BodyPartition) -> bool:
    """Tell whether an alignment of two half chains is good, and mostly not part of a known one."""
    is_good = half.score > _MIN_HALF_TM_SCORE * len(problem.mobile) / 2
    return is_good and not keeps_most(half.pairs, known.pairs)


def _shortfall(problem: Problem, partition: BodyPartition) -> float:
    """Return how many perfect pairs an alignment lacks of the most that it could have."""
    is_fixed = problem.options.pairs is not None
    return len(partition.pairs if is_fixed else problem.mobile) - partition.score


def _grow_partition(
    problem: Problem, partition: BodyPartition, is_brief: bool
) -> Iterator[BodyPartition]:
    """Add rigid bodies to an alignment one at a time, and yield the result after each.

    Stop when no new body gains enough and leaves every body 20 pairs, or at 12 bodies. A brief
    search optimises only the bodies that promise most, and none that promises little.
    """
    for _ in range(_MAX_BODIES - len(partition.poses)):
        shortfall = _shortfall(problem, partition)
        if not len(partition.pairs) or shortfall < _MIN_GAIN:
            return
        min_gain = min(max(_MIN_GAIN, _SEARCH_SHARE * shortfall), _LARGE_GAIN)
        proposals = propose_bodies(problem, partition, min_gain if is_brief else None)
        if is_brief:
            best_gain = max(each.gain for each in proposals)
            needed = max(_MIN_PROMISED_SHARE * min_gain, _MIN_SHARE_OF_BEST * best_gain)
            proposals = [each for each in proposals if each.gain > needed]
        candidates = (
            grown
            for grown in (
                _add_body(problem, partition, proposal, is_brief) for proposal in proposals
            )
            if len(grown.poses) > 1
            and np.bincount(grown.body_of_pair).min() >= MIN_BODY_SIZE
            and grown.score - partition.score > min_gain
        )
        best = max(candidates, key=attrgetter("score"), default=None)
        if best is None:
            return
        yield (partition := best)


def _add_body(
    problem: Problem, partition: BodyPartition, proposal: Proposal, is_brief: bool
) -> BodyPartition:
    """Return a flexible alignment with one more rigid body, optimised again.

    Pairing, assigning residues to bodies and fitting the poses alternate until nothing changes, for
    at most six rounds. A body that is left without pairs is dropped.
    """
    poses, bodies = np.vstack([partition.poses, proposal.pose]), proposal.body_of_residue
    objective, pairs = problem.tie_breaking_objective(), partition.pairs
    stage = _NO_STEPS_IN_BAND if is_brief and problem.maximises_plain_tm else _NO_STEPS
    for number in range(_MAX_ROUNDS):
        if problem.options.pairs is None:
            pairs = _pair_moved_bodies(problem, objective, poses, bodies, stage)
        if not len(pairs):
            break
        previous = bodies
        bodies = best_labels(tm_terms_by_body(problem, poses, pairs), HINGE_COST)
        is_settled = np.array_equal(bodies, previous) and np.array_equal(pairs, partition.pairs)
        if is_settled and is_brief and number > 0:  # The poses were fitted to these very pairs.
            break
        partition = fit_bodies(problem, poses, pairs, bodies[pairs[:, 0]], is_brief)
        poses[np.bincount(bodies[pairs[:, 0]]).nonzero()] = partition.poses
        if is_settled:
            break
    return partition


def _pair_moved_bodies(
    problem: Problem, objective: Objective, poses: Floats, body_of_residue: Integers, stage: Stage
) -> Integers:
    """Move each mobile residue by its rigid body's pose, and return the best sequential pairs."""
    mobile = objective.mobile.copy()
    vectors = mobile.reshape(len(mobile), -1, 3)  # the position, then any directions
    for body, motion in enumerate(map(as_transform, poses)):
        rows = np.flatnonzero(body_of_residue == body)
        vectors[rows] = vectors[rows] @ motion.rotation.T
        vectors[rows, 0] += motion.translation
    moved = objective._replace(mobile=mobile)
    return refine_in_order(moved, as_pose(IDENTITY)[None], NO_BOX, stage, problem.counts)[1]
