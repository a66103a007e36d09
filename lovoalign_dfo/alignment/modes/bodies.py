"""An alignment divided into rigid bodies: assigning residues, fitting poses, and the result.

Scores are in perfect pairs: sums of TM terms, less the hinges' costs.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of, wraps
from lovoalign_dfo.alignment.funnel import LONG_RUN
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment, Body
from lovoalign_dfo.alignment.scores import tm_term
from lovoalign_dfo.alignment.stretches import well_fitted_pairs
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_transform, move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import brief_kernel
from lovoalign_dfo.engine.multistart import NO_BOX, Stage
from lovoalign_dfo.engine.objective import Objective, gap_flags
from lovoalign_dfo.engine.oracles.fixed import refine_fixed
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.structure import Structure

HINGE_COST = 2.0  # perfect pairs, to keep bodies in long stretches
MIN_BODY_SIZE = 20  # pairs
_MAX_RUN_STEP = 2  # residues; a well-fitted run may skip one
_ROUGH_RUN = Stage(max_steps=4, tolerance=4e-3, guide_coarsening=4, is_rough=True)
_BODY_COST = 3.0  # perfect pairs
_LENGTH_RATIO_COST = 0.05  # of TM-score, for each unit of ln(M / L)


@dataclass(frozen=True, eq=False)
class BodyPartition:
    """An alignment divided into rigid bodies, each with a pose and some of the pairs."""

    poses: Floats
    pairs: Integers
    body_of_pair: Integers
    distances: Floats  # Å, of each pair under its body's pose
    d0: float  # Å
    status: int

    @cached_property
    def tm_terms(self) -> Floats:
        """Each pair's 1 / (1 + (d / d0)²)."""
        return superposition.tm_term(self.distances * self.distances, self.d0)

    @cached_property
    def hinges(self) -> int:
        """The number of places along the alignment where one body gives way to another."""
        return count_hinges(self.body_of_pair) if len(self.poses) > 1 else 0

    @cached_property
    def score(self) -> float:
        """The sum of the pairs' TM terms, less a cost for each hinge."""
        return superposition.tm_score(self.distances, 1.0, self.d0) - HINGE_COST * self.hinges

    @cached_property
    def fitted(self) -> Integers:
        """The pairs that lie in long runs of close pairs."""
        return well_fitted_pairs(self.pairs, self.distances, _MAX_RUN_STEP)

    @property
    def first_body(self) -> Solution:
        """The first body's pose with all the pairs, which is the whole of a rigid alignment."""
        return Solution(self.poses[0], self.pairs, self.status)


def one_body(problem: Problem, solution: Solution) -> BodyPartition:
    """Convert a rigid solution to a partition with a single body."""
    pose, pairs, status = solution
    bodies, distances = np.zeros(len(pairs), np.int64), problem.distances(pose, pairs)
    return BodyPartition(pose[None], pairs, bodies, distances, problem.d0, status)


def count_hinges(bodies: Integers) -> int:
    """Count the places at which a sequence of body indices changes."""
    return int(np.count_nonzero(bodies[1:] != bodies[:-1]))


def net_tm_score(problem: Problem, partition: BodyPartition) -> float:
    """Return an alignment's TM-score by the shorter chain, less what its freedom adds by chance.

    Each gap, hinge and further body has a cost. So has a longer target, on which pieces of an
    unrelated chain find more places to lie. The d0 is the usual one, whatever the caller chose.
    """
    shorter, longer = len(problem.mobile), len(problem.target)
    costs = HINGE_COST * partition.hinges + int(gap_flags(partition.pairs).sum())
    costs += _BODY_COST * (len(partition.poses) - 1)
    tm_score = superposition.tm_score(partition.distances, shorter, d0_of(problem.mobile))
    return tm_score - costs / shorter - _LENGTH_RATIO_COST * math.log(longer / shorter)


def keeps_most(pairs: Integers, others: Integers) -> bool:
    """Tell whether at least half of some residue pairs are among the `others`."""
    partner_of = dict(others.tolist())
    return 2 * sum(partner_of.get(i) == j for i, j in pairs.tolist()) >= len(pairs)


def tm_terms_by_body(problem: Problem, poses: Floats, pairs: Integers) -> Floats:
    """Return, as (L, poses), each mobile residue's 1 / (1 + (d / d0)²) under each pose.

    d is the distance to its partner. An unpaired residue gets 0.
    """
    terms = np.zeros((len(problem.mobile), len(poses)))
    _write_tm_terms(problem.mobile_points, problem.target_points, poses, pairs, problem.d0, terms)
    return terms


@brief_kernel
def _write_tm_terms(
    mobile: Float32Array,
    target: Float32Array,
    poses: Floats,
    pairs: Integers,
    d0: float,
    terms: Floats,
) -> None:
    """Write the TM term of each pair (i, j) under each pose to row i of `terms`."""
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        for body in range(len(poses)):
            moved = move(poses[body], mobile[i, 0], mobile[i, 1], mobile[i, 2])
            terms[i, body] = superposition.tm_term(squared_distance(moved, target[j]), d0)


def fit_bodies(
    problem: Problem, poses: Floats, pairs: Integers, body_of_pair: Integers, is_brief: bool = False
) -> BodyPartition:
    """Optimise each rigid body's pose on its own pairs, and drop any body that has none."""
    used, body_of_pair = np.unique(body_of_pair, return_inverse=True)
    fitted, distances, statuses = poses[used], np.empty(len(pairs)), []
    fit = _fit_roughly if is_brief else _fit_exactly
    for body in range(len(used)):
        given = pairs[body_of_pair == body]
        fitted[body], _, status = fit(problem, given, fitted[body : body + 1])
        distances[body_of_pair == body] = problem.distances(fitted[body], given)
        statuses.append(status)
    return BodyPartition(fitted, pairs, body_of_pair, distances, problem.d0, max(statuses))


def _fit_exactly(problem: Problem, pairs: Integers, poses: Floats) -> Solution:
    """Run the solver to convergence on fixed pairs, under the chosen score."""
    ends = refine_fixed(problem.objective, pairs, poses, NO_BOX, LONG_RUN, problem.counts)
    return problem.solution(*ends)


def _fit_roughly(problem: Problem, pairs: Integers, poses: Floats) -> Solution:
    """Take a few solver steps under the TM-score, on the paired residues as two chains.

    This uses the default mode's kernel, so that its hint has no further solver to compile.
    """
    objective = Objective(*problem.paired_points(pairs), tm_term(problem.d0, problem.cutoff))
    return problem.solution(*refine_in_order(objective, poses, NO_BOX, _ROUGH_RUN, problem.counts))


def revised(problem: Problem, partition: BodyPartition) -> BodyPartition:
    """Choose an alignment's pairs anew by their probabilities, if its score is "homology".

    The pairs may wrap round the target's end. Fixed pairs are kept.
    """
    options, pairs, size = problem.options, partition.pairs, len(problem.target)
    if options.score != "homology" or options.pairs is not None or not len(pairs):
        return partition
    from lovoalign_dfo.alignment import homology

    if not homology.is_revisable(problem):
        return partition
    cut = 0
    if wraps(pairs):  # Begin the target where the mobile begins, but past the last pair.
        cut = pairs[0, 1] - min(pairs[0, 0], pairs[0, 1] - pairs[-1, 1] - 1)
    elif len(partition.poses) == 1:
        return one_body(problem, homology.revise(problem, partition.first_body))
    midpoints = (pairs[1:, 0] + pairs[:-1, 0]) / 2
    bodies = partition.body_of_pair[midpoints.searchsorted(np.arange(len(problem.mobile)))]
    placed = np.array([as_transform(pose).apply(problem.mobile_points) for pose in partition.poses])
    mobile, target = homology.traces_of(problem, placed[bodies, np.arange(len(bodies))])
    order = np.roll(np.arange(size), -cut)
    target = homology.Trace(target.points[order], target.letters[order])
    in_order = (pairs - (0, cut)) % (len(bodies), size)
    found = homology.probable_pairs(mobile, target, in_order, problem.objective.score.cutoff)
    found[:, 1] = order[found[:, 1]]
    return fit_bodies(problem, partition.poses, found, bodies[found[:, 0]])


def partition_result(problem: Problem, partition: BodyPartition) -> Alignment:
    """Build the `Alignment` for a division into rigid bodies, with the largest body first."""
    poses, all_pairs, body_of_pair = partition.poses, partition.pairs, partition.body_of_pair
    sizes = np.bincount(body_of_pair, minlength=1)
    by_size = np.argsort(-sizes, kind="stable")
    parts = [
        problem.result(Solution(poses[body], all_pairs[body_of_pair == body], partition.status))
        for body in by_size
    ]
    pairs = np.vstack([part.pairs for part in parts])
    order = np.argsort(pairs[:, 0])
    pairs, distances = pairs[order], np.hstack([part.distances for part in parts])[order]
    part_of_pair = np.repeat(np.arange(len(parts)), sizes[by_size])[order]
    ranges = _residue_ranges(parts[0].mobile, pairs[:, 0], part_of_pair)
    # A part counts a gap wherever another body comes between; the whole has its own count.
    gaps_in_parts = sum(gap_flags(all_pairs[body_of_pair == body]).sum() for body in by_size)
    excess_gaps = int(gaps_in_parts - gap_flags(all_pairs).sum())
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
