"""The pairing rules for a known correspondence, which use all of its pairs or a subset.

- Fixed: the caller's pairs, at every pose.
- Trimmed: of N atoms, each paired with itself, the given number that lie closest, called the core.
- Within a cutoff, for GDT: of N such atoms, those within the score's cutoff. The solver follows a
  smooth score, but GDT is a count. So this oracle also counts the atoms within some limits at each
  pose that it is shown, and keeps the best pose for each limit.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, load_poses, move
from lovoalign_dfo.engine.geometry.vectors import (
    copy_pairs,
    copy_values,
    spread_point,
    squared_distance,
)
from lovoalign_dfo.engine.jit.decorators import inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, load, maximum, splat, store
from lovoalign_dfo.engine.multistart import Box, Stage, best_distinct, refine
from lovoalign_dfo.engine.objective import Objective, pairing_loss

_MIN_POSE_RMSD = 0.3  # times the score's scale; set by hand


@kernel
def best_starts(objective: Objective, pairs: Integers, poses: Floats, keep: int) -> Floats:
    """Select up to `keep` distinct poses under which the given pairs score best."""
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    scores = np.empty(len(poses) + WIDTH, np.float32)
    for first in range(0, len(poses), WIDTH):
        lanes = load_poses(poses, first, scratch)
        store(scores, first, 0.0 - pairing_loss(objective, pairs, len(pairs), lanes))
    min_rmsd = _MIN_POSE_RMSD * objective.score.scale
    return best_distinct(poses, scores, objective.mobile, keep, min_rmsd)


@kernel
def refine_fixed(
    objective: Objective, given: Integers, poses: Floats, box: Box, stage: Stage, counts: Integers
) -> tuple[Floats, Integers]:
    """Run the solver from each pose with the `given` pairs; return the best poses and the pairs."""
    return refine(objective, _pair_as_given, given, poses, box, stage, counts)


@inner
def _pair_as_given(
    objective: Objective, given: Integers, pose: Floats, _: Integers, pairs: Integers
) -> int:
    """Copy the given pairs to `pairs`, whatever the pose, and return their number."""
    copy_pairs(given, pairs, len(given))
    return len(given)


class CoreWorkspace(NamedTuple):
    """The size of the core, and scratch space for finding its atoms."""

    core_size: int
    squared: Floats  # (N,) squared distances, in atom order
    partitioned: Floats  # the same, with the core's first and its largest at core_size - 1


@kernel
def best_trimmed_starts(
    objective: Objective, work: CoreWorkspace, poses: Floats, keep: int, min_rmsd: float
) -> Floats:
    """Select up to `keep` distinct poses with the least sum of the smallest squared distances.

    The sum is over the `work.core_size` atoms that lie closest to their partners under each pose.
    """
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
    objective: Objective,
    work: CoreWorkspace,
    poses: Floats,
    box: Box,
    stage: Stage,
    counts: Integers,
) -> Floats:
    """Run the solver from each pose, and return the best distinct end poses.

    At each pose, only the `work.core_size` atoms closest to their partners are scored.
    """
    return refine(objective, _pair_core, work, poses, box, stage, counts)[0]


@inner
def _pair_core(
    objective: Objective, work: CoreWorkspace, pose: Floats, _: Integers, pairs: Integers
) -> int:
    """Write (i, i) to `pairs` for the `work.core_size` atoms i closest to their partners at a pose.

    Return their number. They are in atom order, so that the solver can tell if they have changed.
    """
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
def _measure_distances(objective: Objective, work: CoreWorkspace, pose: Floats) -> None:
    """Write the squared distance from each moved mobile atom i to target atom i to `work.squared`.

    `work.partitioned` gets the same values, reordered so that the `core_size` smallest come first
    and the largest of those is the last of them.
    """
    mobile, target = objective.mobile, objective.target
    for i in range(len(mobile)):
        moved = move(pose, mobile[i, 0], mobile[i, 1], mobile[i, 2])
        work.squared[i] = work.partitioned[i] = squared_distance(moved, target[i])
    _partition(work.partitioned, work.core_size - 1)


@inner
def _partition(values: Floats, rank: int) -> None:
    """Reorder values in place so that index `rank` is as if sorted, with none larger before it.

    This is quickselect. `np.partition` does the same, but takes Numba seconds to compile.
    """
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
    """Move the values below `limit` to the front of `values[low:high]`; return the index past them.

    The loop has no branch to mispredict.
    """
    for i in range(low, high):
        value = values[i]
        values[i], values[low] = values[low], value
        low += value < limit
    return low


class Records(NamedTuple):
    """For each of K limits, the most atoms that any pose so far has brought within it."""

    squared_limits: Floats  # (K,) Å²
    counts: Integers  # (K,)
    poses: Floats  # (K, POSE_SIZE)
    squared: Floats  # (N,) scratch


@kernel
def soft_counts(
    mobile: Float32Array, target: Float32Array, poses: Floats, radii: Floats
) -> Float32Array:
    """Count smoothly the atoms within each radius under each pose, as Σ max(1 - (d / radius)², 0).

    The result has a row for each radius, and a column for each pose, padded to a multiple of WIDTH.
    """
    padded = -(-len(poses) // WIDTH) * WIDTH
    totals = np.empty((len(radii), padded), np.float32)
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    squared = np.empty((len(mobile), WIDTH), np.float32)
    for first in range(0, len(poses), WIDTH):
        lanes = load_poses(poses, first, scratch)
        for i in range(len(mobile)):
            x, y, z = spread_point(mobile, 3 * i)
            partner = spread_point(target, 3 * i)
            store(squared, i * WIDTH, squared_distance(move(lanes, x, y, z), partner))
        for row in range(len(radii)):
            total, weight = splat(0.0), splat(1.0 / (radii[row] * radii[row]))
            for i in range(len(mobile)):
                total += maximum(1.0 - weight * load(squared, i * WIDTH), 0.0)
            store(totals, row * padded + first, total)
    return totals


@kernel
def refine_within(
    objective: Objective, records: Records, poses: Floats, box: Box, stage: Stage, counts: Integers
) -> Floats:
    """Run the solver from each pose on the atoms within the score's cutoff; return the best poses.

    On the way, `records` keeps the pose that brings the most atoms within each of its distances.
    """
    return refine(objective, _pair_within, records, poses, box, stage, counts)[0]


@inner
def _pair_within(
    objective: Objective, records: Records, pose: Floats, _: Integers, pairs: Integers
) -> int:
    """Write (i, i) to `pairs` for each atom i within the cutoff of its partner; return how many.

    Also save the pose in `records` for each distance within which it has the most atoms so far.
    """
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
            copy_values(pose, records.poses[k], POSE_SIZE)
    return count
