"""The sequential pairing rule: the best pairing that keeps chain order.

A stage may trade the whole matrix for a band. It lies around the run's current pairing, so the
oracle never gives a worse one. At a run's start it lies around the best pairing of coarse chains.
A rough stage fills the band in integers, and may get a slightly worse pairing.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.descent import COUNT_SLOTS, DIMENSION
from lovoalign_dfo.engine.dynamic import (
    PairingBand,
    PairingMatrix,
    new_band,
    new_matrix,
    pair_in_band,
    pair_in_matrix,
)
from lovoalign_dfo.engine.geometry.pose import CHART_SIZE
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.multistart import Box, Stage, refine
from lovoalign_dfo.engine.objective import RATIONAL, Objective, tm_objective
from lovoalign_dfo.engine.rough_band import RoughBand, new_rough_band, pair_roughly
from lovoalign_dfo.engine.screening import coarsen

_MIN_BANDED_LENGTH = 33  # residues in each chain; a smaller matrix costs no more than a band
_WIDENING = 0.5  # Å on d0 for each further residue in a point, which may be out of phase


class _Workspace(NamedTuple):
    """The work space of the sequential oracle: a whole matrix and a band."""

    coarsening: int  # residues averaged into a point of the coarse chains; 0 means no band
    whole: Objective  # for the whole matrix; with a band, the TM-score of the coarse chains
    matrix: PairingMatrix
    band: PairingBand
    is_rough: bool
    rough: RoughBand


@kernel
def refine_in_order(
    objective: Objective, poses: Floats, box: Box, stage: Stage, counts: Integers
) -> tuple[Floats, Integers]:
    """Run the solver from each pose, pairing residues in chain order by dynamic programming.

    Return the best distinct end poses, and the pairs of the first of them.
    """
    work = _new_workspace(objective, stage.guide_coarsening, stage.is_rough)
    return refine(objective, _pair_in_order, work, poses, box, stage, counts)


@allocating
def refine_freely(objective: Objective, poses: Floats, stage: Stage) -> tuple[Floats, Integers]:
    """Run the solver from each pose with pairs in chain order, and no bounds on the motion.

    Return the best distinct end poses, and the pairs of the first of them. This is for kernels.
    """
    # To a kernel the global NO_BOX is read-only, which is another type and would compile anew.
    no_box = Box(np.empty(CHART_SIZE, np.float64), np.empty((2, DIMENSION), np.float64))
    return refine_in_order(objective, poses, no_box, stage, np.empty(COUNT_SLOTS, np.int64))


@allocating
def _new_workspace(objective: Objective, coarsening: int, is_rough: bool) -> _Workspace:
    """Allocate the matrix and the band for pairing residues in order by dynamic programming.

    With a `coarsening`, the matrix is for chains averaged over that many residues. It is ignored
    for short chains, and for a score that is not of the TM-score's form.
    """
    mobile, target, score = whole = objective
    if min(len(mobile), len(target)) < _MIN_BANDED_LENGTH or score.kind != RATIONAL:
        coarsening = 0
    if coarsening:
        widening = _WIDENING * (coarsening - 1)
        d0, cutoff = score.scale + widening, score.cutoff + 2 * widening
        mobile, target = coarsen(mobile, coarsening, 1)[0], coarsen(target, coarsening, 1)[0]
        whole = tm_objective(mobile, target, d0, cutoff, 0.0, 0.0)
    band = new_band(objective)
    rough = new_rough_band(objective, band)
    return _Workspace(coarsening, whole, new_matrix(whole), band, is_rough, rough)


@inner
def _pair_in_order(
    objective: Objective, work: _Workspace, pose: Floats, current: Integers, pairs: Integers
) -> int:
    """Write the best pairing in chain order at a pose to `pairs`, and return its size.

    With a coarsening, only a band is searched: around the `current` pairing or, at a run's start,
    around the best pairing of the coarse chains.
    """
    guide = current
    if len(current) == 0 or work.coarsening == 0:
        guide = pairs[: pair_in_matrix(work.whole, work.matrix, pose, pairs)]
        if len(guide) == 0 or work.coarsening == 0:
            return len(guide)
        for k in range(len(guide)):
            for side in range(2):
                guide[k, side] = guide[k, side] * work.coarsening + work.coarsening // 2
    if work.is_rough:
        return pair_roughly(objective, work.band, work.rough, pose, guide, pairs)
    return pair_in_band(objective, work.band, pose, guide, pairs)
