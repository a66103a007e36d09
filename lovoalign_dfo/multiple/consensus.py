"""One frame for the family, fitted to its common core, and how each member and column fits it."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_transform
from lovoalign_dfo.ensemble.api import FrameProblem
from lovoalign_dfo.metrics.superposition import tm_d0, tm_score
from lovoalign_dfo.multiple.fitting import tm_pose
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic
from lovoalign_dfo.structure.transform import Transform

_CORE_DISTANCE = 2.0  # Å from the column's position, for at least half of the members
_NEAR_DISTANCE = 3.0  # Å; a member is fitted on as many core residues as first came this near
_MIN_FITTED_POINTS = 8
_SHORT_RUNS = 2  # few, since the core has no loose loops to mislead them
_WEIGHT_SCALE = 3.0  # Å; in a column's position, a residue weighs 1 / (1 + (d / scale)²)
_REWEIGHTINGS = 3


class Consensus(NamedTuple):
    is_core: Flags  # (C,)
    spread: Floats  # (C,) Å
    tm_scores: Floats  # (N,)


class AlignedMembers:
    """Members and their columns. Flat arrays have the residues of each member in turn."""

    def __init__(self, members: list[Structure], column_of: Integers) -> None:
        self._members, self._column_of = members, column_of
        self._cuts = np.cumsum([len(member) for member in members])[:-1]
        self._columns = np.split(column_of, self._cuts)
        self._sizes = np.bincount(column_of)
        self._quorum = max(len(members) / 2, min(len(members), 2))

    def superpose(self, order: Integers) -> list[Transform]:
        """Fit each member on those before it in `order`, and then on the core of the consensus."""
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
        moved = self._moved(motions)
        positions, weights = self._positions(moved)
        means = self._sums(moved) / self._sizes[:, None]
        spread = np.sqrt(np.bincount(self._column_of, self._squared(moved, means)) / self._sizes)
        scores = self._tm_scores(moved, positions, weights)
        return Consensus(self._core(moved, positions), spread, scores)

    def _tm_scores(self, moved: Floats, positions: Floats, weights: Floats) -> Floats:
        """Each member against the consensus of the others, or it would flatter an outlier."""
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
        """A member that has none of these columns is laid on their centre."""
        structure, columns = self._members[member], self._columns[member]
        mobile, target = structure.coords[is_used[columns]], reference[columns[is_used[columns]]]
        if not len(mobile):
            return Transform(np.eye(3), np.nanmean(reference, 0) - structure.coords.mean(axis=0))
        return as_transform(tm_pose(mobile, target, d0_of(structure)))

    def _fit_core(self, member: int, reference: Floats, is_core: Flags, size: int) -> Transform:
        """Minimise the sum of the `size` least squared distances in the member's core columns.

        A member with too little of the core is fitted on the columns that most members have.
        """
        columns = self._columns[member]
        in_core = is_core[columns]
        if size < _MIN_FITTED_POINTS:
            return self._fit_by_tm_score(member, reference, self._sizes >= self._quorum)
        points = self._members[member].coords[in_core], reference[columns[in_core]]
        return FrameProblem(*points).solve(size, _SHORT_RUNS)

    def _positions(self, moved: Floats) -> tuple[Floats, Floats]:
        """Each column's mean position, in which far residues weigh little, and those weights."""
        weights = np.ones(len(moved))
        positions = self._sums(moved) / self._sizes[:, None]
        for _ in range(_REWEIGHTINGS):
            weights = 1.0 / (1.0 + self._squared(moved, positions) / _WEIGHT_SCALE**2)
            totals = np.bincount(self._column_of, weights)
            positions = self._sums(moved * weights[:, None]) / totals[:, None]
        return positions, weights

    def _core(self, moved: Floats, positions: Floats) -> Flags:
        is_close = self._squared(moved, positions) <= _CORE_DISTANCE**2
        return np.bincount(self._column_of, is_close) >= self._quorum

    def _moved(self, motions: list[Transform]) -> Floats:
        pairs = zip(motions, self._members, strict=True)
        return np.concatenate([motion.apply(member.coords) for motion, member in pairs])

    def _sums(self, points: Floats) -> Floats:
        return np.column_stack([np.bincount(self._column_of, axis) for axis in points.T])

    def _squared(self, moved: Floats, positions: Floats) -> Floats:
        offsets = moved - positions[self._column_of]
        return np.einsum("ij,ij->i", offsets, offsets)
