"""The trimmed pairing rule: of N atoms, each paired with itself, the core that lies closest."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.geometry.pose import move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import inner, kernel
from lovoalign_dfo.engine.multistart import Box, Stage, best_distinct, refine
from lovoalign_dfo.engine.objective import Objective


class Workspace(NamedTuple):
    core_size: int
    squared: Floats  # (N,) squared distances, in atom order
    partitioned: Floats  # the same, with the core's first and the largest of those last in it


@kernel
def best_starts(
    objective: Objective, work: Workspace, poses: Floats, keep: int, min_rmsd: float
) -> Floats:
    """The distinct poses with the least sum of squared distances in their cores."""
    scores = np.empty(len(poses), np.float32)
    for k in range(len(poses)):
        _measure_distances(objective, work, poses[k])
        total = 0.0
        for i in range(work.core_size):
            total += work.partitioned[i]
        scores[k] = -total
    return best_distinct(poses, scores, objective.mobile, keep, min_rmsd)


@kernel
def refine_trimmed(
    objective: Objective, work: Workspace, poses: Floats, box: Box, stage: Stage, counts: Integers
) -> Floats:
    """The poses of `refine` under this rule."""
    return refine(objective, _pair_core, work, poses, box, stage, counts)[0]


@inner
def _pair_core(
    objective: Objective, work: Workspace, pose: Floats, _: Integers, pairs: Integers
) -> int:
    """The oracle. Pairs are in atom order, so the solver can tell when they have not changed."""
    _measure_distances(objective, work, pose)
    limit = work.partitioned[work.core_size - 1]
    ties = count = 0
    for i in range(work.core_size):
        ties += work.partitioned[i] == limit
    for i in range(len(work.squared)):
        if work.squared[i] < limit or (work.squared[i] == limit and ties > 0):
            ties -= work.squared[i] == limit
            pairs[count, 0] = pairs[count, 1] = i
            count += 1
    return count


@inner
def _measure_distances(objective: Objective, work: Workspace, pose: Floats) -> None:
    mobile, target = objective.mobile, objective.target
    for i in range(len(mobile)):
        moved = move(pose, mobile[i, 0], mobile[i, 1], mobile[i, 2])
        work.squared[i] = work.partitioned[i] = squared_distance(moved, target[i])
    _partition(work.partitioned, work.core_size - 1)


@inner
def _partition(values: Floats, rank: int) -> None:
    """Quickselect, in place. `np.partition` does the same, but takes Numba seconds to compile."""
    low, high = 0, len(values)
    while high - low > 1:
        pivot = values[rank]
        below = _move_forward(values, low, high, pivot)
        if rank < below:
            high = below
            continue
        low = _move_forward(values, below, high, np.nextafter(pivot, np.inf))
        if rank < low or low == below:  # the second only if the pivot is NaN
            return


@inner
def _move_forward(values: Floats, low: int, high: int, limit: float) -> int:
    """Bring those below `limit` to the front of a range, with no branch; return where they end."""
    for i in range(low, high):
        value = values[i]
        values[i], values[low] = values[low], value
        low += value < limit
    return low
