"""A pair of structures prepared for the kernels, and the conversion of a solution to a result."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment import scores
from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.result import Alignment, SolverReport
from lovoalign_dfo.alignment.view import AlignmentView
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.descent import RUNS, STATUS, STATUS_NAMES
from lovoalign_dfo.engine.geometry.pose import (
    as_pose,
    as_transform,
    centred,
    inverse_pose,
    pair_distances,
    uncentred_pose,
)
from lovoalign_dfo.engine.geometry.vectors import TANGENT, with_directions
from lovoalign_dfo.engine.jit.decorators import brief_kernel, inner
from lovoalign_dfo.engine.multistart import new_counts
from lovoalign_dfo.engine.objective import Objective, Score, gap_flags, orientation_loss
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic

_VARIANCE_TOLERANCE = 1e-6  # Å²


class Solution(NamedTuple):
    """A pose, its (N, 2) residue pairs, and the status with which the solver's run ended.

    Mobile and target are those of the `Problem`, which may have swapped the caller's.
    """

    pose: Floats
    pairs: Integers
    status: int


class Problem:
    """Two structures and a score, prepared for the kernels: centred, and in float32.

    The shorter structure takes the role of `mobile`, so that the answer does not depend on the
    order of the arguments. `swapped` says whether that is the caller's target, and `result` undoes
    the swap. `nucleic` chooses the formula for d0, which by default is that of the structure whose
    length normalises the score.
    """

    def __init__(
        self,
        mobile: Structure,
        target: Structure,
        options: AlignOptions,
        nucleic: bool | None = None,
    ) -> None:
        self.inputs = mobile, target
        self.options = options
        # Bounds are on the motion of the caller's mobile, so under them the roles must stay.
        self.swapped = options.limits is None and should_swap(
            writable(mobile.coords), writable(target.coords)
        )
        self.mobile, self.target = (target, mobile) if self.swapped else (mobile, target)
        self.centres = np.empty((2, 3))
        self.mobile_points = centred(writable(self.mobile.coords), self.centres[0])
        self.target_points = centred(writable(self.target.coords), self.centres[1])
        self.length, self.d0 = _length_and_d0(mobile, target, options, self.swapped, nucleic)
        self.cutoff = superposition.pairing_cutoff(min(map(residue_count, self.inputs)))
        self.counts = new_counts()
        self.objective = self.objective_for(scores.build_score(options, self.d0, self.cutoff))

    def objective_for(self, score: Score) -> Objective:
        """Bundle a score with both structures' points, and any backbone directions it needs."""
        mobile, target = self.mobile_points, self.target_points
        if score.orientation:
            mobile, target = with_directions(mobile), with_directions(target)
        return Objective(mobile, target, score)

    def smoothed_objective(self, widening: float) -> Objective:
        """Return a TM-score objective with `widening` Å added to d0, for fewer local optima."""
        return self.objective_for(scores.tm_term(self.d0 + widening, self.cutoff))

    @property
    def maximises_plain_tm(self) -> bool:
        """Whether the aim is the highest TM-score: no other score, no gap cost, no fixed pose."""
        options = self.options
        is_immobile = options.limits is not None and np.array_equal(*options.limits)
        return options.score == "tm" and options.gap is None and not is_immobile

    @property
    def breaks_ties(self) -> bool:
        """Whether the final solver runs slightly favour few gaps and parallel backbones.

        They do under the plain TM-score, except at the fast effort.
        """
        return self.options.effort != "fast" and self.maximises_plain_tm

    def tie_breaking_objective(self) -> Objective:
        """Return a TM-score objective that slightly favours few gaps and parallel backbones.

        At `effort="fast"`, and for any aim but the plain TM-score, return the chosen objective.
        """
        if not self.breaks_ties:
            return self.objective
        return self.objective_for(scores.tie_breaking_score(self.d0, self.cutoff))

    def with_d0(self, d0: float) -> "Problem":
        """Return a copy of the problem whose TM-score has this d0 in Å, not the caller's."""
        other = copy.copy(self)
        other.options, other.d0 = replace(self.options, d0=None), d0
        other.objective = self.objective_for(scores.build_score(other.options, d0, self.cutoff))
        return other

    def subproblem(self, mobile: Integers | slice, target: Integers | slice) -> "Problem":
        """Return a copy of the problem that has only the given residues, in the given order.

        Only the kernels' arrays are cut, and all else is shared. The copy can be solved, but only
        the whole problem can give a `result`.
        """
        part = copy.copy(self)
        part.mobile_points = self.mobile_points[mobile]
        part.target_points = self.target_points[target]
        whole = self.objective
        part.objective = Objective(whole.mobile[mobile], whole.target[target], whole.score)
        return part

    def solution(self, poses: Floats, pairs: Integers) -> Solution:
        """Make a `Solution` of `poses[0]`, the pairs, and the latest solver call's status."""
        return Solution(poses[0], pairs, int(self.counts[STATUS]))

    def solution_of(self, alignment: AlignmentView) -> Solution:
        """Convert a sequential `Alignment` of the same two structures back to a `Solution`."""
        motion, pairs = alignment.transform, alignment.pairs
        if self.swapped:
            motion, pairs = motion.inverse(), pairs[:, ::-1].copy()
        shift = motion.apply(self.centres[0]) - self.centres[1]
        status = STATUS_NAMES.index(alignment.solver.status)
        return Solution(as_pose(replace(motion, translation=shift)), pairs, status)

    def paired_points(self, pairs: Integers) -> tuple[Float32Array, Float32Array]:
        """Return the centred mobile and target positions of the given residue pairs."""
        return self.mobile_points[pairs[:, 0]], self.target_points[pairs[:, 1]]

    def distances(self, pose: Floats, pairs: Integers) -> Floats:
        """Return the distance in Å of each residue pair under a pose."""
        return pair_distances(self.mobile_points, self.target_points, pose, pairs)

    def squared_distances(self, pose: Floats, pairs: Integers) -> Floats:
        """Return the squared distance in Å² of each residue pair under a pose."""
        return self.distances(pose, pairs) ** 2

    def tm_terms(self, pose: Floats, pairs: Integers, d0: float | None = None) -> Floats:
        """Return each pair's 1 / (1 + (d / d0)²) under a pose, by default with the problem's d0."""
        return superposition.tm_term(self.squared_distances(pose, pairs), d0 or self.d0)

    def tm_sum(self, pose: Floats, pairs: Integers) -> float:
        """Return the unnormalised TM-score, Σ 1 / (1 + (d / d0)²), of pairs under a pose."""
        return superposition.tm_score(self.distances(pose, pairs), 1.0, self.d0)

    def score_of(self, solution: Solution) -> float:
        """Compute the score that the options chose for a pose and its pairs, less any gap costs."""
        return self._evaluate(solution)[2]

    def result(self, solution: Solution) -> Alignment:
        """Convert a solution to an `Alignment`, in the caller's roles and coordinates."""
        pose, distances, score_value = self._evaluate(solution)
        pairs, options = solution.pairs, self.options
        if self.swapped:
            pose, pairs = inverse_pose(pose), pairs[:, ::-1].copy()
            if options.pairs is not None or options.mode != "sequential":  # else still in order
                order = np.argsort(pairs[:, 0])
                pairs, distances = pairs[order], distances[order]
        is_chosen = options.d0 is not None or options.length is not None
        return Alignment(
            *self.inputs,
            pairs=pairs,
            distances=distances,
            transform=as_transform(pose),
            mode=options.mode,
            score=scores.score_name(options.score),
            score_value=score_value,
            solver=SolverReport(STATUS_NAMES[solution.status], *self.counts[RUNS:].tolist()),
            tm_score_chosen=self.tm_score(distances) if is_chosen else None,
            length_chosen=self.length if is_chosen else None,
            d0_chosen=self.d0 if is_chosen else None,
        )

    def tm_score(self, distances: Floats) -> float:
        """Return the TM-score of pair distances, with the problem's normalising length and d0."""
        return superposition.tm_score(distances, self.length, self.d0)

    def _evaluate(self, solution: Solution) -> tuple[Floats, Floats, float]:
        """Return a solution's pose in the input coordinates, its pair distances and its score.

        All are computed in float64.
        """
        pose, pairs = uncentred_pose(solution.pose, self.centres), solution.pairs
        distances = pair_distances(
            writable(self.mobile.coords), writable(self.target.coords), pose, pairs
        )
        mobile, target, score = self.objective
        if self.options.score == "tm" and not score.gap:
            return pose, distances, superposition.tm_score(distances, 1.0, score.scale)
        pair_scores = scores.exact_pair_scores(self.options.score, score, distances)
        if score.orientation:
            rotation = as_transform(pose).rotation
            directions = mobile[pairs[:, 0], TANGENT:].reshape(-1, 3) @ rotation.T
            cosines = (directions.reshape(-1, 6) * target[pairs[:, 1], TANGENT:]).sum(axis=1)
            pair_scores = pair_scores * (1.0 - orientation_loss(score, 1.0, cosines))
        gaps = np.count_nonzero(gap_flags(pairs)) if score.gap else 0
        return pose, distances, float(pair_scores.sum() - score.gap * gaps)


def writable(coords: Floats) -> Floats:
    """Copy an array if it is read-only, as a database's is, since a kernel would compile anew."""
    return coords if coords.flags.writeable else coords.copy()


@brief_kernel
def should_swap(mobile: Floats, target: Floats) -> bool:
    """Decide from their coordinates whether two structures exchange roles, so the shorter moves.

    Equal lengths are ordered by their coordinates, so that either order of the arguments gives the
    same problem.
    """
    if len(mobile) != len(target):
        return len(mobile) > len(target)
    # Variance comes first because it does not depend on where the structures lie.
    excess = _variance(mobile) - _variance(target)
    if abs(excess) > _VARIANCE_TOLERANCE:
        return excess > 0.0
    for i in range(len(mobile)):
        for axis in range(3):
            if mobile[i, axis] != target[i, axis]:
                return bool(mobile[i, axis] > target[i, axis])
    return False


@inner
def _variance(coords: Floats) -> float:
    """Return the mean square distance of some points from their mean, in Å²."""
    variance = 0.0
    for axis in range(3):
        total = squares = 0.0
        for i in range(len(coords)):
            offset = coords[i, axis] - coords[0, axis]  # This keeps the precision far from 0.
            total, squares = total + offset, squares + offset * offset
        variance += (squares - total * total / len(coords)) / len(coords)
    return variance


def _length_and_d0(
    mobile: Structure, target: Structure, options: AlignOptions, swapped: bool, nucleic: bool | None
) -> tuple[float, float]:
    """Return the length that normalises the TM-score, and the d0 in Å that goes with it.

    The length counts rows, which may be several atoms of a residue, while d0 follows the residues.
    """
    shorter, longer = mobile, target
    if swapped or len(target) < len(mobile):
        shorter, longer = target, mobile
    choice = options.length
    if choice is None:
        # Pairing by number compares a model with its native structure, which is the target.
        choice = "target" if options.pairs_by("number") else "shorter"
    named = {"shorter": shorter, "longer": longer, "mobile": mobile, "target": target}
    by = named.get(str(choice), shorter)
    length: float
    residues: float
    if choice in named:
        length, residues = len(by), residue_count(by)
    elif choice == "mean":
        length = (len(mobile) + len(target)) / 2
        residues = (residue_count(mobile) + residue_count(target)) / 2
    else:
        length = float(choice)
        residues = length * (residue_count(by) / len(by))
    nucleic = mostly_nucleic(by) if nucleic is None else nucleic
    return length, float(options.d0 or superposition.tm_d0(residues, nucleic))
