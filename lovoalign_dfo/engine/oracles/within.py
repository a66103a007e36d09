"""The rule behind GDT: of N atoms, each paired with itself, those within the score's cutoff.

The solver follows a smooth score, but what is wanted is a count. So the oracle also counts the
atoms within some limits at each pose that it is shown, and keeps the best pose for each limit.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, load_poses, move
from lovoalign_dfo.engine.geometry.vectors import spread_point, squared_distance
from lovoalign_dfo.engine.jit.decorators import inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, load, maximum, splat, store
from lovoalign_dfo.engine.multistart import Box, Stage, refine
from lovoalign_dfo.engine.objective import Objective


class Records(NamedTuple):
    """For each of K limits, the most atoms that any pose so far has brought within it."""

    squared_limits: Floats  # (K,) Å²
    counts: Integers  # (K,)
    poses: Floats  # (K, POSE_SIZE)
    squared: Floats  # (N,) scratch


@kernel
def soft_counts(
    mobile: Float32Array, target: Float32Array, poses: Floats, reaches: Floats
) -> Float32Array:
    """Σ max(1 - (d / reach)², 0), with a row for each reach and a padded column for each pose."""
    padded = -(-len(poses) // WIDTH) * WIDTH
    totals = np.empty((len(reaches), padded), np.float32)
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    squared = np.empty((len(mobile), WIDTH), np.float32)
    for first in range(0, len(poses), WIDTH):
        lanes = load_poses(poses, first, scratch)
        for i in range(len(mobile)):
            x, y, z = spread_point(mobile, 3 * i)
            partner = spread_point(target, 3 * i)
            store(squared, i * WIDTH, squared_distance(move(lanes, x, y, z), partner))
        for row in range(len(reaches)):
            total, weight = splat(0.0), splat(1.0 / (reaches[row] * reaches[row]))
            for i in range(len(mobile)):
                total += maximum(1.0 - weight * load(squared, i * WIDTH), 0.0)
            store(totals, row * padded + first, total)
    return totals


@kernel
def refine_within(
    objective: Objective, records: Records, poses: Floats, box: Box, stage: Stage, counts: Integers
) -> Floats:
    """The poses of `refine` under this rule."""
    return refine(objective, _pair_within, records, poses, box, stage, counts)[0]


@inner
def _pair_within(
    objective: Objective, records: Records, pose: Floats, _: Integers, pairs: Integers
) -> int:
    mobile, target, score = objective
    squared, count = records.squared, 0
    for i in range(len(mobile)):
        moved = move(pose, mobile[i, 0], mobile[i, 1], mobile[i, 2])
        squared[i] = squared_distance(moved, (target[i, 0], target[i, 1], target[i, 2]))
        pairs[count, 0] = pairs[count, 1] = i
        count += squared[i] <= score.cutoff * score.cutoff
    for k in range(len(records.counts)):
        limit, within = records.squared_limits[k], 0
        for i in range(len(mobile)):
            within += squared[i] <= limit
        if within > records.counts[k]:
            records.counts[k] = within
            for entry in range(POSE_SIZE):
                records.poses[k, entry] = pose[entry]
    return count
