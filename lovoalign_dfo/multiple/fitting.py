"""The pose of the highest TM-score for paired points, as quickly as a family needs it."""

import numpy as np

from lovoalign_dfo.alignment.funnel import LONG_RUN
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import centred, uncentred_pose
from lovoalign_dfo.engine.multistart import NO_BOX, new_counts
from lovoalign_dfo.engine.objective import RATIONAL, Objective, Score
from lovoalign_dfo.engine.oracles.fixed import best_starts, refine_fixed

_WINDOWS_PER_LENGTH = 4


def tm_pose(mobile: Floats, target: Floats, d0: float) -> Floats:
    """For two (N, 3) arrays: one run of the solver, from the best fit of a window of them."""
    centres = np.empty((2, 3))
    points = centred(mobile, centres[0]), centred(target, centres[1])
    objective = Objective(*points, Score(RATIONAL, scale=float(d0)))
    pairs = np.arange(len(mobile)).repeat(2).reshape(-1, 2)
    start = best_starts(objective, pairs, window_poses(*points, _WINDOWS_PER_LENGTH), 1)
    poses, _ = refine_fixed(objective, pairs, start, NO_BOX, LONG_RUN, new_counts())
    return uncentred_pose(poses[0], centres)
