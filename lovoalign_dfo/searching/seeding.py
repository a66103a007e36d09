"""Seeds: starting poses for the solver, from an alignment that is right only in places.

Each seed is the least-squares superposition of one window of the alignment, that is, of a stretch
of consecutive pairs. Search and clustering both make seeds from the prefilter's local alignment,
and start the solver from the best one. The constants were chosen on SCOPe40.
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

MIN_SEED_PAIRS = 4  # of a local alignment, for it to give seeds
_WINDOWS = (0.6, 0.3, 0.15)  # fractions of the local alignment
_MIN_WINDOW = 10  # pairs
_MIN_SEED_RMSD = 1.5  # Å between the seeds that are screened
_SCREEN_COARSENING = 3  # residues averaged into one point
_MIN_SCREENED_POINTS = 8
_FRAGMENT_PLAN = Plan(starts=128, rescreened=16, short_runs=1)


@allocating
def seed_poses(objective: Objective, pairs: Integers) -> tuple[Floats, Float32Array]:
    """Make starting poses for the solver, each by superposing one stretch of an alignment.

    Returns:
        The poses, and for each the sum of the scores of all the alignment's pairs in that pose. An
        alignment of fewer than four pairs gives no poses.
    """
    count = len(pairs)
    n_poses = WIDTH * len(_WINDOWS) if count >= MIN_SEED_PAIRS else 0
    poses = np.empty((n_poses, POSE_SIZE), np.float64)
    sums = np.empty(n_poses, np.float32)
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    mobile = points_at(objective.mobile, pairs[:, 0])
    target = points_at(objective.target, pairs[:, 1])
    for first in range(0, n_poses, WIDTH):
        length = min(max(int(count * _WINDOWS[first // WIDTH]), _MIN_WINDOW), count)
        fit_windows(mobile, target, length, poses[first : first + WIDTH])
        lanes = load_poses(poses, first, scratch)
        store(sums, first, count - pairing_loss(objective, pairs, count, lanes))
    return poses, sums


@allocating
def best_start(
    mobile: Float32Array, target: Float32Array, seeds: Floats, sums: Float32Array, d0: float
) -> Floats:
    """Choose the starting pose in which two chains have the highest estimated TM-score.

    For speed, the estimate averages up to three consecutive residues into one point, and only the
    distinct `seeds` with the highest `sums` are tried. If there are no seeds, the candidates come
    from superposing short fragments of the chains. The result has the shape (1, POSE_SIZE).
    """
    if len(seeds) == 0:
        return screen_poses(mobile, target, seeds, d0, _FRAGMENT_PLAN)
    seeds = best_distinct(seeds, sums, mobile, WIDTH, _MIN_SEED_RMSD)
    size = max(min(_SCREEN_COARSENING, min(len(mobile), len(target)) // _MIN_SCREENED_POINTS), 1)
    best = argmax(screen(coarsen(mobile, size, 1), coarsen(target, size, 1)[0], seeds, d0))
    return seeds[best : best + 1]


# These two replace `points[indices]` and `np.argmax`, which take Numba far longer to compile.


@allocating
def points_at(points: Float32Array, indices: Integers) -> Float32Array:
    """Copy the points with the given indices into a new (N, 3) array."""
    taken = np.empty((len(indices), 3), np.float32)
    for k in range(len(indices)):
        for axis in range(3):
            taken[k, axis] = points[np.uint64(indices[k]), axis]
    return taken


@inner
def argmax(values: Float32Array) -> int:
    """Return the index of the first occurrence of the largest value in a non-empty array."""
    best = 0
    for k in range(1, len(values)):
        if values[k] > values[best]:
            best = k
    return best
