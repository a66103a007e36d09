"""Starting poses from a local alignment of letters, and how much they promise.

The constants were chosen on SCOPe40.
"""

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import fit_windows
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, load_poses
from lovoalign_dfo.engine.jit.decorators import allocating, inner
from lovoalign_dfo.engine.jit.simd import WIDTH, store
from lovoalign_dfo.engine.multistart import best_distinct
from lovoalign_dfo.engine.objective import Objective, pairing_loss
from lovoalign_dfo.engine.screening import Plan, coarsen, screen, screen_poses
from lovoalign_dfo.searching.measures import limited_length

MIN_PATH = 4  # pairs of a local alignment, for it to give seeds
_WINDOWS = (0.6, 0.3, 0.15)  # shares of the local alignment, which is right only in places
_MIN_WINDOW = 10  # pairs
_MIN_SEED_RMSD = 1.5  # Å between the seeds that are screened
_PROMISE_POWER = 0.25  # of each chain's length
_SCREEN_GRAIN = 3  # residues averaged into one point
_MIN_SCREENED_POINTS = 8
_FRAGMENT_PLAN = Plan(starts=128, rescreened=16, short_runs=1)


@allocating
def seed_poses(objective: Objective, path: Integers) -> tuple[Floats, Float32Array]:
    """Fits of windows of the local alignment, and what each scores on all its pairs."""
    count = len(path)
    poses = np.empty((WIDTH * len(_WINDOWS) if count >= MIN_PATH else 0, POSE_SIZE), np.float64)
    fits = np.empty(len(poses), np.float32)
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    mobile, target = (
        points_at(objective.mobile, path[:, 0]),
        points_at(objective.target, path[:, 1]),
    )
    for first in range(0, len(poses), WIDTH):
        length = min(max(int(count * _WINDOWS[first // WIDTH]), _MIN_WINDOW), count)
        fit_windows(mobile, target, length, poses[first : first + WIDTH])
        lanes = load_poses(poses, first, scratch)
        store(fits, first, count - pairing_loss(objective, path, count, lanes))
    return poses, fits


@inner
def promise(fits: Float32Array, pairs: int, first_length: int, second_length: int) -> float:
    """The best seed's score over (L × M)^0.25, which is about the root of the part's score."""
    if len(fits) == 0:
        return 0.0
    lengths = limited_length(first_length, pairs) * limited_length(second_length, pairs)
    return fits[_argmax(fits)] / lengths**_PROMISE_POWER


@allocating
def best_start(
    mobile: Float32Array, target: Float32Array, seeds: Floats, fits: Float32Array, d0: float
) -> Floats:
    """(1, POSE_SIZE): the seed, or else the fragments' fit, that pairs coarse chains best."""
    if len(seeds) == 0:
        return screen_poses(mobile, target, seeds, d0, _FRAGMENT_PLAN)
    seeds = best_distinct(seeds, fits, mobile, WIDTH, _MIN_SEED_RMSD)
    grain = max(min(_SCREEN_GRAIN, min(len(mobile), len(target)) // _MIN_SCREENED_POINTS), 1)
    best = _argmax(screen(coarsen(mobile, grain, 1), coarsen(target, grain, 1)[0], seeds, d0))
    return seeds[best : best + 1]


@allocating
def points_at(points: Float32Array, indices: Integers) -> Float32Array:
    taken = np.empty((len(indices), 3), np.float32)
    for k in range(len(indices)):
        for axis in range(3):
            taken[k, axis] = points[np.uint64(indices[k]), axis]
    return taken


@inner
def _argmax(values: Float32Array) -> int:
    best = 0
    for k in range(1, len(values)):
        if values[k] > values[best]:
            best = k
    return best
