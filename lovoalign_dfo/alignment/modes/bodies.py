"""An alignment divided into rigid bodies: assigning residues, fitting poses, and the result.

Scores are in perfect pairs: sums of TM terms, less the hinges' costs.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.funnel import LONG_RUN
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment, Body
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.engine.multistart import NO_BOX
from lovoalign_dfo.engine.objective import gap_flags
from lovoalign_dfo.engine.oracles.fixed import refine_fixed
from lovoalign_dfo.structure.structure import Structure

HINGE_COST = 2.0  # perfect pairs, to keep bodies in long stretches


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
        return float(self.tm_terms.sum()) - HINGE_COST * self.hinges

    def distances(self, d0: float) -> Floats:
        """Recover each pair's distance in Å from its TM term, given the d0 of that term."""
        return d0 * np.sqrt(1.0 / self.tm_terms - 1.0)


def one_body(problem: Problem, solution: Solution) -> BodyPartition:
    """Convert a rigid solution to a partition with a single body."""
    pose, pairs, status = solution
    bodies = np.zeros(len(pairs), np.int64)
    return BodyPartition(np.array([pose]), pairs, bodies, problem.tm_terms(pose, pairs), status)


def tm_terms_by_body(problem: Problem, poses: Floats, pairs: Integers) -> Floats:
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


def fit_bodies(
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
