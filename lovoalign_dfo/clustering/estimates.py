"""Quick TM-scores of one chain against many: short runs of the solver from a few poses."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.multistart import Stage
from lovoalign_dfo.engine.objective import tm_objective
from lovoalign_dfo.engine.oracles.sequential import refine_freely
from lovoalign_dfo.engine.screening import Plan, starting_poses
from lovoalign_dfo.searching.parts import Targets
from lovoalign_dfo.searching.prefilter import Profile, local_pairs
from lovoalign_dfo.searching.seeds import best_start, seed_poses

_D0_WIDENING = 0.7  # Å
_SMALL_D0 = 2.0  # Å; under it, the widened score's pose is too rough, and a second run follows
_RUN = Stage(max_steps=2, tolerance=1e-3, guide_coarsening=2)
_FRAGMENT_PLAN = Plan(starts=168, rescreened=16, short_runs=2)


class Trials(NamedTuple):
    """A row for each target that is tried."""

    targets: Integers
    d0: Floats  # Å
    cutoffs: Floats  # Å


@kernel
def sums_from_letters(
    points: Float32Array, profile: Profile, targets: Targets, trials: Trials, min_seed_sums: Floats
) -> Floats:
    """For each trial, Σ 1 / (1 + (d / d0)²) over an alignment made from the search's seeds.

    It is 0 where no seed reaches `min_seed_sums` on the pairs of the local alignment of letters.
    """
    sums = np.empty(len(trials.targets), np.float64)
    for k in range(len(sums)):
        entry = slice(targets.starts[trials.targets[k]], targets.starts[trials.targets[k] + 1])
        target, d0, cutoff = targets.points[entry], trials.d0[k], trials.cutoffs[k]
        path = local_pairs(profile, targets.letters[entry], targets.codes[entry])
        widened = tm_objective(points, target, d0 + _D0_WIDENING, cutoff, 0.0, 0.0)
        seeds, fits = seed_poses(widened, path)
        best_fit = -1.0
        for fit in fits:
            best_fit = max(best_fit, fit)
        sums[k] = 0.0
        if best_fit >= min_seed_sums[k]:
            start = best_start(points, target, seeds, fits, d0 + _D0_WIDENING)
            sums[k] = _sum_after_runs(points, target, start, d0, cutoff)
    return sums


@kernel
def sums_from_fragments(points: Float32Array, targets: Targets, trials: Trials) -> Floats:
    """The same sums from fits of fragments, which are slower but need no letters."""
    sums = np.empty(len(trials.targets), np.float64)
    for k in range(len(sums)):
        entry = slice(targets.starts[trials.targets[k]], targets.starts[trials.targets[k] + 1])
        mobile, target = points, targets.points[entry]
        if len(target) < len(mobile):
            mobile, target = target, mobile
        starts = starting_poses(mobile, target, trials.d0[k], _FRAGMENT_PLAN)
        sums[k] = _sum_after_runs(mobile, target, starts, trials.d0[k], trials.cutoffs[k])
    return sums


@allocating
def _sum_after_runs(
    mobile: Float32Array, target: Float32Array, starts: Floats, d0: float, cutoff: float
) -> float:
    widened = tm_objective(mobile, target, d0 + _D0_WIDENING, cutoff, 0.0, 0.0)
    poses, pairs = refine_freely(widened, starts, _RUN)
    if d0 < _SMALL_D0:
        exact = tm_objective(mobile, target, d0, cutoff, 0.0, 0.0)
        poses, pairs = refine_freely(exact, poses, _RUN)
    return _tm_sum(mobile, target, poses[0], pairs, d0)


@inner
def _tm_sum(
    mobile: Float32Array, target: Float32Array, pose: Floats, pairs: Integers, d0: float
) -> float:
    total = 0.0
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        moved = move(pose, mobile[i, 0], mobile[i, 1], mobile[i, 2])
        total += 1.0 / (1.0 + squared_distance(moved, target[j]) / (d0 * d0))
    return total
