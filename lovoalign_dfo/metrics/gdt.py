"""The global distance test (Zemla 2003): the most atoms that any motion brings within a cutoff.

It is a LOVO problem: each subset of the atoms is a component, and an oracle names the best subset
at a pose. The count itself is a step function of each distance, so the solver follows a smooth
step that is sharpened from one round to the next.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Float32Array, Floats
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import (
    POSE_SIZE,
    as_pose,
    as_transform,
    centred,
    uncentred_pose,
)
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, best_distinct, new_counts
from lovoalign_dfo.engine.objective import TABLE_STEPS, TABULATED, Objective, Score
from lovoalign_dfo.engine.oracles.fixed import Records, refine_within, soft_counts
from lovoalign_dfo.structure.transform import IDENTITY, Transform

CUTOFFS = (0.5, 1.0, 2.0, 4.0, 8.0)  # Å; GDT-HA has the first four and GDT-TS the last four
_MARGIN = 1e-4  # Å inside a cutoff, so that a count made in float32 holds in float64


class _Round(NamedTuple):
    """Runs of the solver under the score 1 / (1 + (d / cutoff)^power)."""

    power: float
    scale: float  # times the cutoff; it sets the solver's first radii
    runs: int
    max_steps: int


# Chosen on pairs of MALIDUP, MALISAM and SCOPe and two NMR ensembles, for counts against time.
_ROUNDS = (
    _Round(power=8, scale=0.6, runs=32, max_steps=4),
    _Round(power=24, scale=0.25, runs=8, max_steps=6),
    _Round(power=80, scale=0.08, runs=3, max_steps=8),
)
# A round's runs are multiplied by 80 / N, within these limits: in a short chain one atom is a large
# share of the score, and a run is cheap.
_TYPICAL_SIZE = 80  # atoms
_MIN_RUN_FACTOR = 0.3
_MAX_RUN_FACTOR = 3.0
_WINDOWS_PER_LENGTH = 128
_SCREEN_REACH = 1.5  # times the cutoff
_MIN_POSE_RMSD = 0.5  # times a round's scale, between the poses that it starts from
_LEAST_SCORE = 0.02  # an atom that would score less is left out of the subset
_TOLERANCE = 1e-4


class GDT(NamedTuple):
    """For each of `CUTOFFS`, the most atoms found within it and the motion that puts them there."""

    counts: tuple[int, ...]
    transforms: tuple[Transform, ...]
    length: int

    @property
    def ts(self) -> float:
        """GDT-TS: the mean share of `length` within 1, 2, 4 and 8 Å."""
        return sum(self.counts[1:]) / (4 * self.length)

    @property
    def ha(self) -> float:
        """GDT-HA: the mean share of `length` within 0.5, 1, 2 and 4 Å."""
        return sum(self.counts[:-1]) / (4 * self.length)


def gdt(
    mobile: ArrayLike,
    target: ArrayLike,
    length: int,
    starts: Iterable[Transform] = (),
    min_run_factor: float = _MIN_RUN_FACTOR,
) -> GDT:
    """Find, for each GDT cutoff, the rigid motion that brings the most paired atoms within it.

    Each count is reached by its motion, and so is a lower bound on the true maximum.

    Args:
        mobile: (N, 3) finite positions in Å, in chain order.
        target: The positions that they are paired with, row by row.
        length: The reference's number of atoms, paired or not.
        starts: Motions that are known to be good. No count is below theirs.
        min_run_factor: The least share of the runs for 80 atoms that a long chain gets.
    """
    mobile, target = (np.ascontiguousarray(side, np.float64) for side in (mobile, target))
    if not len(mobile):
        return GDT((0,) * len(CUTOFFS), (IDENTITY,) * len(CUTOFFS), length)
    centres = np.empty((2, 3))
    points = centred(mobile, centres[0]), centred(target, centres[1])
    given = [Transform(each.rotation, each.apply(centres[0]) - centres[1]) for each in starts]
    poses = _search(
        *points, np.array(list(map(as_pose, given))).reshape(-1, POSE_SIZE), min_run_factor
    )
    transforms = tuple(as_transform(uncentred_pose(pose, centres)) for pose in poses)
    counts = tuple(
        int(np.count_nonzero(np.linalg.norm(transform.apply(mobile) - target, axis=1) <= cutoff))
        for transform, cutoff in zip(transforms, CUTOFFS, strict=True)
    )
    return GDT(counts, transforms, length)


def _search(
    mobile: Float32Array, target: Float32Array, given: Floats, min_run_factor: float
) -> Floats:
    """Return, for each GDT cutoff, the pose found to bring the most paired points within it.

    The points must be centred. The solver starts from `given` and from fits of windows of them.
    """
    cutoffs, work = np.array(CUTOFFS), new_counts()
    records = Records(
        squared_limits=(cutoffs - _MARGIN) ** 2,
        counts=np.full(len(cutoffs), -1, np.int64),
        poses=np.empty((len(cutoffs), POSE_SIZE)),
        squared=np.empty(len(mobile)),
    )
    run_factor = min(max(_TYPICAL_SIZE / len(mobile), min_run_factor), _MAX_RUN_FACTOR)
    rounds = [each._replace(runs=math.ceil(run_factor * each.runs)) for each in _ROUNDS]
    fits = window_poses(mobile, target, _WINDOWS_PER_LENGTH)
    screened = soft_counts(mobile, target, fits, _SCREEN_REACH * cutoffs)
    for index, cutoff in enumerate(CUTOFFS):
        first = rounds[0]
        poses = best_distinct(fits, screened[index], mobile, first.runs, _spacing(first, cutoff))
        poses = np.vstack([given, poses])
        for this, following in zip(rounds, [*rounds[1:], rounds[-1]], strict=True):
            if records.counts[index] == len(mobile):
                break
            if records.counts[index] > 0:
                poses = np.vstack([poses, records.poses[index]])
            objective = Objective(mobile, target, _smooth_step(this, cutoff))
            stage = Stage(this.max_steps, _TOLERANCE, following.runs, _spacing(following, cutoff))
            poses = refine_within(objective, records, poses, NO_BOX, stage, work)
    return records.poses


def _spacing(round_: _Round, cutoff: float) -> float:
    """Return the least RMSD in Å between the starting poses of one round of the GDT search."""
    return _MIN_POSE_RMSD * round_.scale * cutoff


def _smooth_step(round_: _Round, cutoff: float) -> Score:
    """Build the score 1 / (1 + (d / cutoff)^power) - 0.02, a smooth step for the GDT search.

    Atoms beyond the distance at which it reaches zero are left unpaired, so the sum is continuous.
    """
    reach = cutoff * (1 / _LEAST_SCORE - 1) ** (1 / round_.power)
    table = _loss_table(round_.power, round_.scale)
    return Score(TABULATED, round_.scale * cutoff, 1.0 - _LEAST_SCORE, reach, table=table)


@cache
def _loss_table(power: float, scale: float) -> Float32Array:
    """Tabulate the loss r^power / (1 + r^power), where r is distance / cutoff, for the kernels."""
    steps = np.arange(1, TABLE_STEPS)
    ratios = scale * steps / (TABLE_STEPS - steps)  # d / cutoff
    losses = 0.5 + 0.5 * np.tanh(0.5 * power * np.log(ratios))  # r^p / (1 + r^p), with no overflow
    return np.concatenate([[0.0], losses, [1.0, 1.0]]).astype(np.float32)
