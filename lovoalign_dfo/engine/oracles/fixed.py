"""The fixed pairing rule: the caller's pairs, at every pose."""

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, load_poses
from lovoalign_dfo.engine.jit.decorators import inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, store
from lovoalign_dfo.engine.multistart import Box, Stage, best_distinct, refine
from lovoalign_dfo.engine.objective import Objective, pairing_loss

_MIN_POSE_RMSD = 0.3  # times the score's scale; set by hand


@kernel
def best_starts(objective: Objective, pairs: Integers, poses: Floats, keep: int) -> Floats:
    """The distinct poses under which these pairs score best."""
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
    """`refine` under this rule."""
    return refine(objective, _copy_pairs, given, poses, box, stage, counts)


@inner
def _copy_pairs(
    objective: Objective, given: Integers, pose: Floats, _: Integers, pairs: Integers
) -> int:
    for k in range(len(given)):
        pairs[k, 0], pairs[k, 1] = given[k, 0], given[k, 1]
    return len(given)
