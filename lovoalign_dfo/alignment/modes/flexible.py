"""Flexible mode: rigid bodies are added one at a time, for as long as each gains enough.

Gains are in perfect pairs: sums of TM terms, less the hinges' costs. The shortfall is L less that
sum, for the shorter length L. The thresholds are set by hand; docs/benchmarks.md counts the rigid
and the unrelated pairs that pass them.

Sharing a chain out among rigid bodies, each with its own pose, and pairing it in order.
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

HINGE_COST = 2.0  # perfect pairs; set by hand, to keep bodies in long stretches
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
_ANCHOR_DISTANCE = 3.5  # Å
_MIN_ANCHOR_LENGTH = 8  # pairs within that distance, with at most one residue between any two


class BodyPartition(NamedTuple):
    """An alignment of one or more rigid bodies, each of which has some pairs."""

    poses: Floats
    pairs: Integers
    body_of_pair: Integers
    tm_terms: Floats  # of each pair, under its body's pose
    status: int

    @property
    def hinges(self) -> int:
        return int(np.count_nonzero(np.diff(self.body_of_pair)))

    @property
    def score(self) -> float:
        return float(self.tm_terms.sum()) - HINGE_COST * self.hinges

    def distances(self, d0: float) -> Floats:
        return d0 * np.sqrt(1.0 / self.tm_terms - 1.0)


def add_body(
    problem: Problem, partition: BodyPartition, pose: Floats, proposed: Integers
) -> BodyPartition:
    """Give a new body the residues that it fits better, with their partners or the `proposed`.

    Then pair, share out the residues and fit the poses, in turn, until nothing changes.
    """
    poses = np.vstack([partition.poses, pose])
    terms = _tm_terms_by_body(problem, poses, partition.pairs)
    rows = proposed[:, 0]
    terms[rows, -1] = np.maximum(terms[rows, -1], problem.tm_terms(pose, proposed))
    bodies = assign_bodies(terms, HINGE_COST)
    objective = problem.tie_breaking_objective()
    for _ in range(_MAX_ROUNDS):
        pairs = _pair_moved_bodies(problem, objective, poses, bodies)
        if not len(pairs):
            break
        previous_bodies, previous_pairs = bodies, partition.pairs
        bodies = assign_bodies(_tm_terms_by_body(problem, poses, pairs), HINGE_COST)
        partition = _fit_bodies(problem, poses, pairs, bodies[pairs[:, 0]])
        poses[np.unique(bodies[pairs[:, 0]])] = partition.poses
        if np.array_equal(bodies, previous_bodies) and np.array_equal(pairs, previous_pairs):
            break
    return partition


def _tm_terms_by_body(problem: Problem, poses: Floats, pairs: Integers) -> Floats:
    """(L, bodies): each mobile residue's TM term with its partner, under each pose."""
    terms = np.zeros((len(problem.mobile), len(poses)))
    for body, pose in enumerate(poses):
        terms[pairs[:, 0], body] = problem.tm_terms(pose, pairs)
    return terms


@kernel
def assign_bodies(terms: Floats, hinge_cost: float) -> Integers:
    """The body of each residue that maximises Σ terms - hinge_cost × hinges (Viterbi)."""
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
    """The best sequential pairing after each mobile residue has moved with its body."""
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
    """A solver run for each body on its pairs. A body with none is dropped."""
    used, body_of_pair = np.unique(body_of_pair, return_inverse=True)
    fitted, terms, statuses = poses[used], np.empty(len(pairs)), []
    for body in range(len(used)):
        given, start = pairs[body_of_pair == body], fitted[body : body + 1]
        ends = refine_fixed(problem.objective, given, start, NO_BOX, LONG_RUN, problem.counts)
        fitted[body], _, status = problem.solution(*ends)
        terms[body_of_pair == body] = problem.tm_terms(fitted[body], given)
        statuses.append(status)
    return BodyPartition(fitted, pairs, body_of_pair, terms, max(statuses))


def solve(problem: Problem) -> Alignment:
    best = _one_body(problem, solve_in_order(problem))
    for first_body in best, *_first_bodies_from_halves(problem):
        for partition in _add_bodies(problem, first_body):
            is_better = _justifies_extra_bodies(problem, best, partition)
            if is_better and _exceeds_random_baseline(problem, partition):
                best = partition
    return _result(problem, best)


def _one_body(problem: Problem, solution: Solution) -> BodyPartition:
    pose, pairs, status = solution
    bodies = np.zeros(len(pairs), np.int64)
    return BodyPartition(np.array([pose]), pairs, bodies, problem.tm_terms(pose, pairs), status)


def _first_bodies_from_halves(problem: Problem) -> Iterator[BodyPartition]:
    """Where domains are alike, the best rigid fit may lay the wrong ones on each other."""
    sizes = len(problem.mobile), len(problem.target)
    if problem.options.effort == "fast" or len(problem.mobile) < 2 * _MIN_BODY_SIZE:
        return
    for half in range(2):
        mobile, target = (slice(half * size // 2, (half + 1) * size // 2) for size in sizes)
        solution = solve_part(problem, mobile, target, mostly_nucleic(problem.mobile))
        yield _one_body(problem, solution)


def _add_bodies(problem: Problem, partition: BodyPartition) -> Iterator[BodyPartition]:
    """The partitions with one more body each, for as long as the best proposal gains enough."""
    for _ in range(_MAX_BODIES - 1):
        shortfall = len(problem.mobile) - partition.score
        if not len(partition.pairs) or shortfall < _MIN_GAIN:
            return
        min_gain = min(max(_MIN_GAIN, _SEARCH_SHARE * shortfall), _LARGE_GAIN)
        proposals = [*_realign_loose_stretches(problem, partition), _fit_window(problem, partition)]
        candidates = [
            grown
            for grown in (add_body(problem, partition, *proposal) for proposal in proposals)
            if len(grown.poses) > 1
            and np.bincount(grown.body_of_pair).min() >= _MIN_BODY_SIZE
            and grown.score - partition.score > min_gain
        ]
        if not candidates:
            return
        partition = max(candidates, key=lambda candidate: candidate.score)
        yield partition


def _realign_loose_stretches(
    problem: Problem, partition: BodyPartition
) -> Iterator[tuple[Floats, Integers]]:
    """A pose and pairs for each of the longest stretches between anchors of close pairs."""
    close = partition.pairs[partition.distances(problem.d0) < _ANCHOR_DISTANCE]
    groups = np.split(close, np.flatnonzero(np.diff(close, axis=0).max(axis=1) > 2) + 1)
    anchors = [group for group in groups if len(group) >= _MIN_ANCHOR_LENGTH]
    limits = np.vstack([(-1, -1), *anchors, (len(problem.mobile), len(problem.target))])
    lengths = np.diff(limits, axis=0).min(axis=1) - 1
    for k in np.argsort(-lengths, kind="stable")[: _REALIGNED_STRETCHES[problem.options.effort]]:
        if lengths[k] >= _MIN_BODY_SIZE // 2:
            mobile, target = map(slice, limits[k] + 1, limits[k + 1])
            yield solve_part(problem, mobile, target, mostly_nucleic(problem.mobile))[:2]


def _fit_window(problem: Problem, partition: BodyPartition) -> tuple[Floats, Integers]:
    """The fit of a window of the pairs that gains most on any stretch of them, and those pairs.

    It finds a slight bend, which leaves the pairs right and the pose a compromise.
    """
    pairs = partition.pairs
    poses = window_poses(*problem.paired_points(pairs), per_length=8)
    gains = []
    for pose in poses:
        totals = np.append(0.0, np.cumsum(problem.tm_terms(pose, pairs) - partition.tm_terms))
        gains.append((totals - np.minimum.accumulate(totals)).max())
    return poses[np.argmax(gains)], pairs


def _justifies_extra_bodies(problem: Problem, before: BodyPartition, after: BodyPartition) -> bool:
    gain = after.score - before.score
    extra = len(after.poses) - len(before.poses)
    if extra <= 0:
        return gain > 0.0
    shortfall = len(problem.mobile) - before.score
    closes_shortfall = gain > max(extra * _MIN_GAIN, _ACCEPT_SHARE * shortfall)
    is_large = gain > max(extra * _LARGE_GAIN, _LARGE_GAIN_SHARE * shortfall)
    return closes_shortfall or is_large


def _exceeds_random_baseline(problem: Problem, partition: BodyPartition) -> bool:
    """Pieces of unrelated chains can be bent onto each other, the more so if one is much longer."""
    shorter, longer = len(problem.mobile), len(problem.target)
    # The baseline holds for the usual d0, whatever d0 the caller chose.
    d0 = d0_of(problem.mobile)
    costs = HINGE_COST * partition.hinges + int(gap_flags(partition.pairs).sum())
    costs += _BODY_COST * (len(partition.poses) - 1)
    net = superposition.tm_score(partition.distances(problem.d0), shorter, d0) - costs / shorter
    return net > _BASELINE + _BASELINE_SLOPE * math.log(longer / shorter)


def _result(problem: Problem, partition: BodyPartition) -> Alignment:
    """Make a rigid alignment of each body, the largest first, and join them."""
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
    """Share out all residues. A hinge lies at a chain's end, or else midway between two pairs."""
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
