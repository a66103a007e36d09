"""The well-fitted runs of a sequential alignment, and the poorly fitted stretches between them.

Where a domain has moved, one rigid motion leaves a long stretch of both chains without any
well-fitted run. Aligning that stretch by itself finds the domain's own motion.
"""

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.jit.decorators import brief_kernel

_WELL_FITTED_DISTANCE = 3.5  # Å
_MIN_WELL_FITTED_RUN = 8  # pairs


def well_fitted_pairs(pairs: Integers, distances: Floats, max_step: int) -> Integers:
    """Return the residue pairs that lie in runs of eight or more pairs, each within 3.5 Å.

    From one pair of a run to the next, neither residue index grows by more than `max_step`.
    """
    return close_runs(pairs, distances, _WELL_FITTED_DISTANCE, _MIN_WELL_FITTED_RUN, max_step)


@brief_kernel
def close_runs(
    pairs: Integers, distances: Floats, max_distance: float, min_length: int, max_step: int
) -> Integers:
    """Return the residue pairs that lie in runs of at least `min_length` close pairs.

    A pair is close if it is within `max_distance` Å. From one pair of a run to the next, neither
    residue index grows by more than `max_step`, so a step of 1 allows no skipped residue.
    """
    kept = np.empty((len(pairs), 2), np.int64)
    start = stop = 0  # of the current run in `kept`
    for k in range(len(pairs)):
        if distances[k] > max_distance:
            continue
        i, j = pairs[k, 0], pairs[k, 1]
        if stop > start and max(i - kept[stop - 1, 0], j - kept[stop - 1, 1]) > max_step:
            start = stop = stop if stop - start >= min_length else start
        kept[stop, 0], kept[stop, 1] = i, j
        stop += 1
    return kept[: stop if stop - start >= min_length else start]


def stretches_between(
    pairs: Integers, start: ArrayLike, stop: ArrayLike
) -> tuple[Integers, Integers, Integers]:
    """Return the stretches of two chains that lie before, between and after N residue pairs.

    `start` and `stop` are the (mobile, target) indices that bound the region. The results are the
    (N + 1, 2) starts and stops of the stretches, and the length of each in the chain where it is
    shorter. Most lengths are 0.
    """
    starts, stops = np.concatenate([[start], pairs + 1]), np.concatenate([pairs, [stop]])
    return starts, stops, (stops - starts).min(axis=1)
