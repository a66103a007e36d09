"""Running the solver from several poses, under any pairing rule, and keeping the best results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine import descent
from lovoalign_dfo.engine.descent import COUNT_SLOTS, DIMENSION, STATUS
from lovoalign_dfo.engine.geometry.pose import CHART_SIZE, POSE_SIZE, TRANSLATION
from lovoalign_dfo.engine.geometry.vectors import copy_pairs, copy_values
from lovoalign_dfo.engine.jit.decorators import inner, kernel, kernel_body
from lovoalign_dfo.engine.jit.simd import WIDTH, bits, largest, load, maximum, splat, trailing_zeros
from lovoalign_dfo.engine.objective import Objective

_MIN_SHORTFALL = 0.125  # of `high_score`; among repeats, even a high score may not be the best


class Stage(NamedTuple):
    """How long each of a set of solver runs lasts, and which of their end poses are returned.

    The fields from `min_share` on save work, most on poses that come best first. By default they
    do nothing.
    """

    max_steps: int  # trial points of a run
    tolerance: float  # a run stops when the predicted decrease ≤ tolerance × its summed loss
    keep: int = 1  # end poses that are returned
    min_rmsd: float = 0.0  # Å between any two that are kept
    min_share: float = 0.0  # of the best score, for an end pose to be kept
    catch_up: float = 0.0  # a run ends once its score < the best × catch_up ^ (its steps left)
    # The stage ends when patience × (1 - the best score / high_score) runs have done no better.
    patience: float = np.inf
    high_score: float = np.inf
    guide_coarsening: int = 0  # residues averaged into a point for a run's first band; 0: no band
    is_rough: bool = False  # whether a band is filled in integers; only for the plain TM-score


class Box(NamedTuple):
    """Limits on the motion. Under them, each row of `poses` is a pose and then its x."""

    chart: Floats
    limits: Floats  # (2, 6): the lowest and the highest x


NO_BOX = Box(np.empty(CHART_SIZE), np.empty((2, DIMENSION)))
Oracle = Callable[[Objective, Any, Floats, Integers, Integers], int]
"""(objective, the rule's workspace, pose, the run's current pairs, pairs to fill) -> how many."""


def new_counts() -> Integers:
    """Return zeroed counters for the solver's status, runs, iterations and evaluations."""
    return np.zeros(COUNT_SLOTS, np.int64)


@kernel_body
def refine(
    objective: Objective,
    oracle: Oracle,
    workspace: Any,
    poses: Floats,
    box: Box,
    stage: Stage,
    counts: Integers,
) -> tuple[Floats, Integers]:
    """Run the solver from each pose; return the best distinct end poses, and the best one's pairs.

    `oracle` is the pairing rule, and is given `workspace`. `poses` is overwritten. `counts` gains
    the work done and takes the best run's status.
    """
    state = descent.new_state(max(len(objective.mobile), len(objective.target)))
    settings = descent.descent_settings(objective.score.scale, stage.max_steps, stage.tolerance)
    best_pairs = np.empty((len(state.pairs), 2), np.int64)
    scores = np.empty(len(poses), np.float32)
    best = pair_count = 0
    for k in range(len(poses)):
        if poses.shape[1] > POSE_SIZE:
            descent.start_in_box(state, box.chart, poses[k, POSE_SIZE:], box.limits)
        else:
            descent.start_at_pose(state, poses[k])
        run = descent.NEW_RUN
        while run.status == descent.RUNNING:
            current = state.pairs[: run.pair_count]
            count = oracle(objective, workspace, state.trial_pose, current, state.trial_pairs)
            needed = -np.inf
            if k > 0 and stage.catch_up > 0.0:
                needed = scores[best] * stage.catch_up ** float(stage.max_steps - run.steps)
            run = descent.advance(state, run, objective, settings, count, needed, counts)
        copy_values(state.pose, poses[k], POSE_SIZE)
        copy_values(state.x, poses[k, POSE_SIZE:], poses.shape[1] - POSE_SIZE)
        scores[k] = run.score
        if k == 0 or scores[k] > scores[best]:
            best, pair_count, counts[STATUS] = k, run.pair_count, run.status
            copy_pairs(state.pairs, best_pairs, pair_count)
        if k - best >= stage.patience * max(1.0 - scores[best] / stage.high_score, _MIN_SHORTFALL):
            poses = poses[: k + 1]
            break
    count = drop_low_scores(poses, scores, stage.min_share)
    kept = best_distinct(poses[:count], scores, objective.mobile, stage.keep, stage.min_rmsd)
    return kept, best_pairs[:pair_count]


@inner
def drop_low_scores(poses: Floats, scores: Float32Array, min_share: float) -> int:
    """Move the poses with at least `min_share` of the best score to the front, and count them.

    Their scores move with them. All are kept if the share is 0 or no score is positive.
    """
    needed = 0.0
    for k in range(len(poses) if min_share > 0.0 else 0):
        needed = max(needed, min_share * scores[k])
    if not needed > 0.0:
        return len(poses)
    count = 0
    for k in range(len(poses)):
        if scores[k] >= needed:
            scores[count] = scores[k]
            copy_values(poses[k], poses[count], poses.shape[1])
            count += 1
    return count


@kernel
def best_distinct(
    poses: Floats, scores: Float32Array, mobile: Float32Array, keep: int, min_rmsd: float
) -> Floats:
    """Select up to `keep` poses, best first, that place `mobile` over `min_rmsd` Å apart.

    RMSD² is taken as |Δt|² + |ΔR|² × the mean square coordinate, which is exact for a sphere.
    """
    mean_square = 0.0
    for i in range(len(mobile)):
        squared = mobile[i, 0] ** 2 + mobile[i, 1] ** 2 + mobile[i, 2] ** 2
        mean_square += squared / (3 * len(mobile))
    remaining = np.empty(len(poses) + WIDTH, np.float32)
    for k in range(len(remaining)):
        remaining[k] = -np.inf
    for k in range(len(poses)):
        remaining[k] = scores[k] if scores[k] > -1e30 else -1e30  # NaN ranks last
    kept = np.empty((min(keep, len(poses)), poses.shape[1]), np.float64)
    count = 0
    for _ in range(len(poses)):
        best = _argmax(remaining, len(poses))
        remaining[best] = -np.inf
        for earlier in range(count):
            rotation_change = translation_change = 0.0
            for entry in range(TRANSLATION, POSE_SIZE):
                translation_change += (poses[best, entry] - kept[earlier, entry]) ** 2
            if translation_change > min_rmsd * min_rmsd:
                continue
            for entry in range(TRANSLATION):
                rotation_change += (poses[best, entry] - kept[earlier, entry]) ** 2
            if translation_change + rotation_change * mean_square <= min_rmsd * min_rmsd:
                break
        else:
            copy_values(poses[best], kept[count], poses.shape[1])
            count += 1
            if count == len(kept):
                break
    return kept[:count]


@inner
def _argmax(values: Float32Array, size: int) -> int:
    """Return the index of the first largest of `size` values, padded with 16 values of -inf."""
    lane_maxima = splat(-np.inf)
    for first in range(0, size, WIDTH):
        lane_maxima = maximum(load(values, first), lane_maxima)
    first, highest = 0, largest(lane_maxima)
    while not bits(load(values, first) >= highest):
        first += WIDTH
    return first + trailing_zeros(bits(load(values, first) >= highest))
