"""Superposing an aligned family on its common core, and measuring how members and columns fit."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.alignment.funnel import LONG_RUN
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import as_transform, centred, uncentred_pose
from lovoalign_dfo.engine.multistart import NO_BOX, new_counts
from lovoalign_dfo.engine.objective import RATIONAL, Objective, Score
from lovoalign_dfo.engine.oracles.fixed import best_starts, refine_fixed
from lovoalign_dfo.ensemble.fitting import FrameProblem
from lovoalign_dfo.metrics.superposition import tm_d0, tm_score
from lovoalign_dfo.structure.sequence import pair_in_order
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic
from lovoalign_dfo.structure.transform import Transform

_CORE_DISTANCE = 2.0  # Å from the column's position, for at least half of the members
_NEAR_DISTANCE = 3.0  # Å; a member is fitted on as many core residues as first came this near
_MIN_FITTED_POINTS = 8
_SHORT_RUNS = 2  # few, since the core has no flexible loops to mislead them
_WEIGHT_SCALE = 3.0  # Å; in a column's position, a residue weighs 1 / (1 + (d / scale)²)
_REWEIGHTINGS = 3
_WINDOWS_PER_LENGTH = 4


class Consensus(NamedTuple):
    """The fit of a superposed family: core columns, column spreads and members' TM-scores."""

    is_core: Flags  # (C,)
    spread: Floats  # (C,) Å
    tm_scores: Floats  # (N,)


class AlignedMembers:
    """A family's structures with their alignment columns, ready to be superposed and measured.

    Flat arrays, such as `column_of`, have the residues of each member in turn.
    """

    def __init__(self, members: list[Structure], column_of: Integers) -> None:
        self._members, self._column_of = members, column_of
        self._cuts = np.cumsum([len(member) for member in members])[:-1]
        self._columns = np.split(column_of, self._cuts)
        self._sizes = np.bincount(column_of)
        self._quorum = max(len(members) / 2, min(len(members), 2))

    def superpose(self, order: Integers) -> list[Transform]:
        """Return the motion of each member that superposes the family on its common core.

        Each member is first fitted on those before it in `order`, and then on the core of the
        consensus.
        """
        positions, moved = np.full((len(self._sizes), 3), np.nan), {}
        positions[self._columns[order[0]]] = self._members[order[0]].coords
        for member in order.tolist():
            columns, is_placed = self._columns[member], ~np.isnan(positions[:, 0])
            motion = self._fit_by_tm_score(member, positions, is_placed)
            moved[member] = motion.apply(self._members[member].coords)
            positions[columns[~is_placed[columns]]] = moved[member][~is_placed[columns]]
        coords = np.concatenate([moved[member] for member in range(len(moved))])
        positions, _ = self._positions(coords)
        is_core = self._core(coords, positions)
        is_near = is_core[self._column_of] & (self._squared(coords, positions) <= _NEAR_DISTANCE**2)
        return [
            self._fit_core(member, positions, is_core, int(np.count_nonzero(near)))
            for member, near in enumerate(np.split(is_near, self._cuts))
        ]

    def consensus(self, motions: list[Transform]) -> Consensus:
        """Measure a family under given motions: core columns, column spreads and TM-scores."""
        pairs = zip(motions, self._members, strict=True)
        moved = np.concatenate([motion.apply(member.coords) for motion, member in pairs])
        positions, weights = self._positions(moved)
        means = self._column_sums(moved) / self._sizes[:, None]
        spread = np.sqrt(np.bincount(self._column_of, self._squared(moved, means)) / self._sizes)
        scores = self._tm_scores(moved, positions, weights)
        return Consensus(self._core(moved, positions), spread, scores)

    def _tm_scores(self, moved: Floats, positions: Floats, weights: Floats) -> Floats:
        """Compute each member's TM-score against the consensus positions of the other members.

        A consensus that included the member itself would flatter an outlier.
        """
        if len(self._members) == 1:
            return np.ones(1)
        # Without a residue of weight w, a mean of weight W lies W / (W - w) times as far from it.
        totals = np.bincount(self._column_of, weights)[self._column_of]
        others_share = np.maximum(1.0 - weights / totals, 1e-12)
        distances = np.sqrt(self._squared(moved, positions)) / others_share
        quorum = (len(self._members) - 1) / 2
        scores = []
        for member, columns, own in zip(
            self._members, self._columns, np.split(distances, self._cuts), strict=True
        ):
            others = self._sizes.copy()
            others[columns] -= 1
            length = max(min(len(member), int(np.count_nonzero(others >= quorum))), 1)
            d0 = tm_d0(length, mostly_nucleic(member))
            scores.append(tm_score(own[others[columns] >= quorum], length, d0))
        return np.array(scores)

    def _fit_by_tm_score(self, member: int, reference: Floats, is_used: Flags) -> Transform:
        """Return the motion of highest TM-score of a member onto the flagged columns' positions.

        A member that has none of these columns is laid on the centre of the reference.
        """
        structure, columns = self._members[member], self._columns[member]
        mobile, target = structure.coords[is_used[columns]], reference[columns[is_used[columns]]]
        if not len(mobile):
            return Transform(np.eye(3), np.nanmean(reference, 0) - structure.coords.mean(axis=0))
        return as_transform(tm_pose(mobile, target, d0_of(structure)))

    def _fit_core(self, member: int, reference: Floats, is_core: Flags, size: int) -> Transform:
        """Return the motion that fits a member on the core columns by least trimmed squares.

        It minimises the sum of the `size` smallest squared distances. If `size` is under 8, the
        member is fitted by TM-score instead, on the columns that at least half of the members have.
        """
        columns = self._columns[member]
        in_core = is_core[columns]
        if size < _MIN_FITTED_POINTS:
            return self._fit_by_tm_score(member, reference, self._sizes >= self._quorum)
        points = self._members[member].coords[in_core], reference[columns[in_core]]
        return FrameProblem(*points).solve(size, _SHORT_RUNS)

    def _positions(self, moved: Floats) -> tuple[Floats, Floats]:
        """Return each alignment column's weighted mean position, and each residue's weight in it.

        A residue at distance d from the mean weighs 1 / (1 + (d / 3 Å)²), in three rounds of
        reweighting.
        """
        weights = np.ones(len(moved))
        positions = self._column_sums(moved) / self._sizes[:, None]
        for _ in range(_REWEIGHTINGS):
            weights = 1.0 / (1.0 + self._squared(moved, positions) / _WEIGHT_SCALE**2)
            totals = np.bincount(self._column_of, weights)
            positions = self._column_sums(moved * weights[:, None]) / totals[:, None]
        return positions, weights

    def _core(self, moved: Floats, positions: Floats) -> Flags:
        """Flag the alignment columns in which half or more of the members lie near the consensus.

        Near is within 2 Å of `positions`. In a family of two, both members must be.
        """
        is_close = self._squared(moved, positions) <= _CORE_DISTANCE**2
        return np.bincount(self._column_of, is_close) >= self._quorum

    def _column_sums(self, points: Floats) -> Floats:
        """Sum the residues' points over each alignment column."""
        return np.column_stack([np.bincount(self._column_of, axis) for axis in points.T])

    def _squared(self, moved: Floats, positions: Floats) -> Floats:
        """Return each residue's squared distance from the position of its alignment column."""
        offsets = moved - positions[self._column_of]
        return np.einsum("ij,ij->i", offsets, offsets)


def tm_pose(mobile: Floats, target: Floats, d0: float) -> Floats:
    """Search for the pose of highest TM-score for two paired (N, 3) arrays, by one solver run.

    The run starts from the best least-squares fit of a window of the points, which is quick enough
    to repeat for every pair in a family.
    """
    centres = np.empty((2, 3))
    points = centred(mobile, centres[0]), centred(target, centres[1])
    objective = Objective(*points, Score(RATIONAL, scale=float(d0)))
    pairs = pair_in_order(len(mobile))
    start = best_starts(objective, pairs, window_poses(*points, _WINDOWS_PER_LENGTH), 1)
    poses, _ = refine_fixed(objective, pairs, start, NO_BOX, LONG_RUN, new_counts())
    return uncentred_pose(poses[0], centres)
