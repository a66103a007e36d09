"""Flexible mode: a chain is divided into rigid bodies, each with its own pose.

Bodies are added one at a time, for as long as each gains enough. Scores and gains are in perfect
pairs: sums of TM terms, less the hinges' costs. The shortfall is L less that score, for the shorter
length L. The thresholds are set by hand; docs/benchmarks.md counts the rigid and the unrelated
pairs that pass them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.alignment.funnel import LONG_RUN, solve_in_order, solve_part
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment, Body
from lovoalign_dfo.alignment.stretches import stretches_between, well_fitted_pairs
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import as_pose, as_transform
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.engine.multistart import NO_BOX, Stage
from lovoalign_dfo.engine.objective import Objective, gap_flags
from lovoalign_dfo.engine.oracles.fixed import refine_fixed
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic
from lovoalign_dfo.structure.transform import IDENTITY

_HINGE_COST = 2.0  # perfect pairs, to keep bodies in long stretches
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
_MAX_RUN_STEP = 2  # residues; a well-fitted run may skip one


class BodyPartition(NamedTuple):
    """A sequential alignment divided into rigid bodies, each with a pose and some of the pairs."""

    poses: Floats
    pairs: Integers
    body_of_pair: Integers
    tm_terms: Floats  # of each pair, under its body's pose
    status: int

    @property
    def hinges(self) -> int:
        """The number of places along the alignment where one body gives way to another."""
        return int(np.count_nonzero(np.diff(self.body_of_pair)))

    @property
    def score(self) -> float:
        """The sum of the pairs' TM terms, less a cost for each hinge."""
        return float(self.tm_terms.sum()) - _HINGE_COST * self.hinges

    def distances(self, d0: float) -> Floats:
        """Recover each pair's distance in Å from its TM term, given the d0 of that term."""
        return d0 * np.sqrt(1.0 / self.tm_terms - 1.0)


def solve(problem: Problem) -> Alignment:
    """Align two structures as several rigid bodies, or as one if hinges gain too little."""
    return partition_result(problem, find_bodies(problem, solve_in_order(problem)))


def find_bodies(problem: Problem, rigid: Solution) -> BodyPartition:
    """Search for the best division of an alignment into rigid bodies, given the best rigid fit.

    The result has a single body unless more gain enough and also beat what unrelated chains reach.
    """
    best = _one_body(problem, rigid)
    for first_body in best, *_first_bodies_from_halves(problem):
        for partition in _grow_partition(problem, first_body):
            is_better = _justifies_extra_bodies(problem, best, partition)
            if is_better and _exceeds_random_baseline(problem, partition):
                best = partition
    return best


def _one_body(problem: Problem, solution: Solution) -> BodyPartition:
    """Convert a rigid solution to a partition with a single body."""
    pose, pairs, status = solution
    bodies = np.zeros(len(pairs), np.int64)
    return BodyPartition(np.array([pose]), pairs, bodies, problem.tm_terms(pose, pairs), status)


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
        yield _one_body(problem, solution)


def _grow_partition(problem: Problem, partition: BodyPartition) -> Iterator[BodyPartition]:
    """Add rigid bodies to an alignment one at a time, and yield the result after each.

    Stop when no new body gains enough and leaves every body 20 pairs, or after 11 additions.
    """
    for _ in range(_MAX_BODIES - 1):
        shortfall = len(problem.mobile) - partition.score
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

    The effort decides how many are tried, from 1 to 4. Those under 10 residues are skipped.
    """
    fitted = well_fitted_pairs(partition.pairs, partition.distances(problem.d0), _MAX_RUN_STEP)
    sizes = len(problem.mobile), len(problem.target)
    starts, stops, lengths = stretches_between(fitted, (0, 0), sizes)
    for k in np.argsort(-lengths, kind="stable")[: _REALIGNED_STRETCHES[problem.options.effort]]:
        if lengths[k] >= _MIN_BODY_SIZE // 2:
            mobile, target = map(slice, starts[k], stops[k])
            yield solve_part(problem, mobile, target, mostly_nucleic(problem.mobile))[:2]


def _fit_window(problem: Problem, partition: BodyPartition) -> tuple[Floats, Integers]:
    """Propose a new rigid body's pose from least-squares fits of windows of the aligned pairs.

    Return the pose that gains most on any stretch of the pairs, and all the pairs. This finds a
    slight bend, which leaves the pairs right and the pose a compromise.
    """
    pairs = partition.pairs
    poses = window_poses(*problem.paired_points(pairs), per_length=8)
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
    terms = _tm_terms_by_body(problem, poses, partition.pairs)
    rows = proposed[:, 0]
    terms[rows, -1] = np.maximum(terms[rows, -1], problem.tm_terms(pose, proposed))
    bodies = assign_bodies(terms, _HINGE_COST)
    objective = problem.tie_breaking_objective()
    for _ in range(_MAX_ROUNDS):
        pairs = _pair_moved_bodies(problem, objective, poses, bodies)
        if not len(pairs):
            break
        previous_bodies, previous_pairs = bodies, partition.pairs
        bodies = assign_bodies(_tm_terms_by_body(problem, poses, pairs), _HINGE_COST)
        partition = _fit_bodies(problem, poses, pairs, bodies[pairs[:, 0]])
        poses[np.unique(bodies[pairs[:, 0]])] = partition.poses
        if np.array_equal(bodies, previous_bodies) and np.array_equal(pairs, previous_pairs):
            break
    return partition


def _tm_terms_by_body(problem: Problem, poses: Floats, pairs: Integers) -> Floats:
    """Return, as (L, poses), each mobile residue's 1 / (1 + (d / d0)²) under each pose.

    d is the distance to its partner. An unpaired residue gets 0.
    """
    terms = np.zeros((len(problem.mobile), len(poses)))
    for body, pose in enumerate(poses):
        terms[pairs[:, 0], body] = problem.tm_terms(pose, pairs)
    return terms


@kernel
def assign_bodies(terms: Floats, hinge_cost: float) -> Integers:
    """Return each residue's rigid body, to maximise Σ terms − hinge_cost × changes of body.

    `terms` is (residues, bodies): the score of each residue in each body. This is Viterbi's method.
    """
    size, body_count = terms.shape
    totals = np.empty((size, body_count))
    best = np.empty(size, np.int64)  # going forwards, the body with the highest total
    for i in range(size):
        best[i] = 0
        for body in range(body_count):
            totals[i, body] = terms[i, body]
            if i:
                totals[i, body] += max(totals[i - 1, body], totals[i - 1, best[i - 1]] - hinge_cost)
            if totals[i, body] > totals[i, best[i]]:
                best[i] = body
    for i in range(size - 2, -1, -1):
        if totals[i, best[i + 1]] >= totals[i, best[i]] - hinge_cost:
            best[i] = best[i + 1]
    return best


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


def _fit_bodies(
    problem: Problem, poses: Floats, pairs: Integers, body_of_pair: Integers
) -> BodyPartition:
    """Optimise each rigid body's pose on its own fixed pairs, and drop any body that has none."""
    used, body_of_pair = np.unique(body_of_pair, return_inverse=True)
    fitted, terms, statuses = poses[used], np.empty(len(pairs)), []
    for body in range(len(used)):
        given, start = pairs[body_of_pair == body], fitted[body : body + 1]
        ends = refine_fixed(problem.objective, given, start, NO_BOX, LONG_RUN, problem.counts)
        fitted[body], _, status = problem.solution(*ends)
        terms[body_of_pair == body] = problem.tm_terms(fitted[body], given)
        statuses.append(status)
    return BodyPartition(fitted, pairs, body_of_pair, terms, max(statuses))


def _justifies_extra_bodies(problem: Problem, before: BodyPartition, after: BodyPartition) -> bool:
    """Decide whether one division into rigid bodies beats another by enough for its extra bodies.

    If it has no more bodies, any gain is enough.
    """
    gain = after.score - before.score
    extra = len(after.poses) - len(before.poses)
    if extra <= 0:
        return gain > 0.0
    shortfall = len(problem.mobile) - before.score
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
    costs = _HINGE_COST * partition.hinges + int(gap_flags(partition.pairs).sum())
    costs += _BODY_COST * (len(partition.poses) - 1)
    net = superposition.tm_score(partition.distances(problem.d0), shorter, d0) - costs / shorter
    return net > _BASELINE + _BASELINE_SLOPE * math.log(longer / shorter)


def partition_result(problem: Problem, partition: BodyPartition) -> Alignment:
    """Build the `Alignment` for a division into rigid bodies, with the largest body first."""
    poses, all_pairs, body_of_pair, _, status = partition
    sizes = np.bincount(body_of_pair, minlength=1)
    by_size = np.argsort(-sizes, kind="stable")
    parts = [
        problem.result(Solution(poses[body], all_pairs[body_of_pair == body], status))
        for body in by_size
    ]
    pairs = np.vstack([part.pairs for part in parts])
    order = np.argsort(pairs[:, 0])
    pairs, distances = pairs[order], np.hstack([part.distances for part in parts])[order]
    part_of_pair = np.repeat(np.arange(len(parts)), sizes[by_size])[order]
    ranges = _residue_ranges(parts[0].mobile, pairs[:, 0], part_of_pair)
    # A part counts a gap wherever another body comes between; the whole has its own count.
    excess_gaps = int(sum(gap_flags(part.pairs).sum() for part in parts) - gap_flags(pairs).sum())
    refund = problem.objective.score.gap * excess_gaps
    return replace(
        parts[0],
        pairs=pairs,
        distances=distances,
        score_value=sum(part.score_value for part in parts) + refund,
        tm_score_chosen=None if parts[0].tm_score_chosen is None else problem.tm_score(distances),
        bodies=tuple(Body(part.transform, tuple(ranges[k])) for k, part in enumerate(parts)),
    )


def _residue_ranges(
    mobile: Structure, paired: Integers, body_of_pair: Integers
) -> list[list[tuple[int, int]]]:
    """Divide all mobile residues, paired or not, among the rigid bodies, as (start, stop) ranges.

    A hinge lies at a chain's end, or else midway between two pairs.
    """
    ids = mobile.chain_ids
    starts, bodies = [0], body_of_pair[:1].tolist() or [0]
    for k in np.flatnonzero(np.diff(body_of_pair)).tolist():
        before, after = paired[k : k + 2].tolist()
        chain_starts = (i for i in range(before + 1, after + 1) if ids[i] != ids[i - 1])
        starts.append(next(chain_starts, (before + after + 1) // 2))
        bodies.append(int(body_of_pair[k + 1]))
    ranges: list[list[tuple[int, int]]] = [[] for _ in range(max(bodies) + 1)]
    for body, span in zip(bodies, pairwise([*starts, len(mobile)]), strict=True):
        ranges[body].append(span)
    return ranges
