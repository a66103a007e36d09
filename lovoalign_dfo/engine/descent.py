"""One run of the trust-region method over rigid motions, for any pairing rule.

The caller asks the rule's oracle for the best pairing at `state.trial_pose`, into
`state.trial_pairs`. `advance` takes that answer and sets the next trial pose; `multistart.refine`
has the loop. Every decision is taken by `lovoalign_dfo.solver.core`, compiled from its source.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import (
    CHART_SIZE,
    PIVOT,
    POSE_SIZE,
    RADIUS,
    pose_at,
    spread_pose,
    write_pose,
)
from lovoalign_dfo.engine.geometry.vectors import load_point
from lovoalign_dfo.engine.jit.decorators import (
    inlined,
    inner,
    shared_allocating,
    shared_inner,
)
from lovoalign_dfo.engine.jit.simd import WIDTH, lane, store
from lovoalign_dfo.engine.objective import Objective, count_gaps, pairing_loss
from lovoalign_dfo.solver.core import rules
from lovoalign_dfo.solver.core.box_step import STEP_WORK_ROWS, box_stationarity, box_step
from lovoalign_dfo.solver.core.stencil import fit_stencil, place_stencil, stencil_size

# Let kernels call the solver's plain Python functions.
for _function in (
    box_stationarity, box_step, fit_stencil, place_stencil,
    rules.criticality_step, rules.judge_step, rules.reduction_ratio, rules.reset_radii,
):  # fmt: skip
    inlined(_function)

DIMENSION = 6
_STENCIL_SIZE = stencil_size(DIMENSION)
_MIN_RADIUS = 1e-4  # Å; below it a float32 model is noise, and the pose is as exact as any file

# How a run ended
STATUS_NAMES = ("converged", "iteration limit", "fixed", "no pairs")
_CONVERGED = 0
_ITERATION_LIMIT = 1
_FIXED = 2
_NO_PAIRS = 3
# Slots of `DescentState.counts`
PAIR_COUNT = 0
STATUS = 1
STEPS = 2
_CHART_IS_SET = 3
RUNS = 4  # this and the following are totals over all runs
_ITERATIONS = 5
_COMPONENT_CALLS = 6
_ORACLE_CALLS = 7
COUNT_SLOTS = 8
# Slots of `DescentState.values`, after the solver's radii
F_MIN = rules.RADII_SLOTS
_PREDICTED_FALL = F_MIN + 1
_STEP_LENGTH = F_MIN + 2
# Rows of `DescentState.vectors`
X = 0
_LOWER = 1
_UPPER = 2
_TRIAL_X = 3
_GRADIENT = 4
_HESSIAN = 5
_SCRATCH = _HESSIAN + DIMENSION  # the stencil's offsets, then the step's work
_STENCIL = _SCRATCH + STEP_WORK_ROWS


class Settings(NamedTuple):
    parameters: rules.Parameters
    max_steps: int  # trial points, each of which costs one call of the oracle
    tolerance: float  # stop when the predicted fall ≤ tolerance × the pairs' summed loss


class DescentState(NamedTuple):
    """The arrays of a run, reusable for the next. Scalars live in arrays so as to be mutable."""

    pose: Floats
    pairs: Integers  # (capacity, 2), of which `counts[PAIR_COUNT]` are in use
    trial_pose: Floats
    trial_pairs: Integers
    counts: Integers
    values: Floats
    chart: Floats
    vectors: Floats
    losses: Floats  # at the stencil's points
    lane_scratch: Float32Array


@shared_allocating
def new_state(capacity: int) -> DescentState:
    """A state for pairings of at most `capacity` pairs."""
    counts = np.empty(COUNT_SLOTS, np.int64)
    for slot in range(COUNT_SLOTS):
        counts[slot] = 0
    return DescentState(
        pose=np.empty(POSE_SIZE, np.float64),
        pairs=np.empty((capacity, 2), np.int32),
        trial_pose=np.empty(POSE_SIZE, np.float64),
        trial_pairs=np.empty((capacity, 2), np.int32),
        counts=counts,
        values=np.empty(_STEP_LENGTH + 1, np.float64),
        chart=np.empty(CHART_SIZE, np.float64),
        vectors=np.empty((_STENCIL + _STENCIL_SIZE, DIMENSION), np.float64),
        losses=np.empty(_STENCIL_SIZE, np.float64),
        lane_scratch=np.empty((DIMENSION, WIDTH), np.float32),
    )


@inner
def descent_settings(scale: float, max_steps: int, tolerance: float) -> Settings:
    """Settings, chosen by hand, for a score that halves at `scale` Å. See docs/method.md."""
    parameters = rules.Parameters(
        sample_radius=0.15 * scale,
        trust_radius=0.9 * scale,
        beta=10.0,  # large, because a sum over residues is steep even close to its minimum
        tau1=0.4,
        tau2=1.1,
        tau3=1.1,  # small, because the pairing changes at nearly every step
        eta=0.01,
        eta1=0.2,
        eta2=0.6,
        gamma_max=1,
    )
    return Settings(parameters, max_steps, tolerance)


@inner
def start_at_pose(state: DescentState, pose: Floats) -> None:
    """Begin a run without bounds. Its pivot will be the centre of its first pairing."""
    for k in range(POSE_SIZE):
        state.chart[k] = state.trial_pose[k] = pose[k]
    for k in range(DIMENSION):
        state.vectors[_TRIAL_X, k] = 0.0
        state.vectors[_LOWER, k], state.vectors[_UPPER, k] = -np.inf, np.inf
    state.counts[STEPS] = state.counts[_CHART_IS_SET] = 0


@shared_inner
def start_in_box(state: DescentState, chart: Floats, x: Floats, limits: Floats) -> None:
    """Begin a run at `x` in `chart`, between the two rows of `limits`."""
    for k in range(CHART_SIZE):
        state.chart[k] = chart[k]
    for k in range(DIMENSION):
        state.vectors[_TRIAL_X, k] = x[k]
        state.vectors[_LOWER, k], state.vectors[_UPPER, k] = limits[0, k], limits[1, k]
    write_pose(chart, x, state.trial_pose)
    state.counts[STEPS] = 0
    state.counts[_CHART_IS_SET] = 1


@shared_inner
def advance(
    state: DescentState, objective: Objective, settings: Settings, count: int, min_score: float
) -> bool:
    """Take the oracle's `count` pairs at the trial pose; say whether there is a new trial pose.

    The run is given up if it then scores less than `min_score`.
    """
    counts, values, vectors = state.counts, state.values, state.vectors
    pairs, trial_pairs = state.pairs, state.trial_pairs
    parameters = settings.parameters
    if vectors.shape[1] != DIMENSION:  # Never, but it lets the compiler unroll the solver's loops.
        return False
    if not counts[_CHART_IS_SET]:
        _centre_chart(state.chart, objective.mobile, trial_pairs, count)
        counts[_CHART_IS_SET] = 1

    # Evaluate f_min, which is minus the score, at the trial pose, and accept or reject the step.
    loss = lane(pairing_loss(objective, trial_pairs, count, spread_pose(state.trial_pose)), 0)
    value = loss - count * objective.score.peak
    if objective.score.gap > 0.0:
        value += objective.score.gap * count_gaps(trial_pairs, count)
    counts[_ORACLE_CALLS] += 1
    if counts[STEPS] == 0:
        counts[RUNS] += 1
        rules.reset_radii(values, parameters)
        accepted = True
    else:
        ratio = rules.reduction_ratio(values[F_MIN], value, values[_PREDICTED_FALL])
        same_pairing = count == counts[PAIR_COUNT] and _same_pairs(pairs, trial_pairs, count)
        accepted = rules.judge_step(values, ratio, values[_STEP_LENGTH], same_pairing, parameters)
    if accepted:
        values[F_MIN] = value
        counts[PAIR_COUNT] = count
        for k in range(DIMENSION):
            vectors[X, k] = vectors[_TRIAL_X, k]
        for k in range(POSE_SIZE):
            state.pose[k] = state.trial_pose[k]
        for k in range(count):
            pairs[k, 0], pairs[k, 1] = trial_pairs[k, 0], trial_pairs[k, 1]
    counts[STATUS] = _ITERATION_LIMIT if counts[PAIR_COUNT] else _NO_PAIRS
    if counts[PAIR_COUNT] == 0 or counts[STEPS] == settings.max_steps:
        return False
    if -values[F_MIN] < min_score:
        return False
    counts[STEPS] += 1

    # Model the current pairing's loss about x, and step to the model's minimum.
    x, lower, upper, gradient = vectors[X], vectors[_LOWER], vectors[_UPPER], vectors[_GRADIENT]
    hessian, scratch, points = vectors[_HESSIAN:_SCRATCH], vectors[_SCRATCH:], vectors[_STENCIL:]
    while values[rules.SAMPLE] > _MIN_RADIUS:
        size = place_stencil(x, values[rules.SAMPLE], lower, upper, scratch, points)
        if size == 1:
            counts[STATUS] = _FIXED
            return False
        _sample_losses(state, objective, pairs, counts[PAIR_COUNT], points[:size])
        fit_stencil(scratch, state.losses, gradient, hessian)
        counts[_ITERATIONS] += 1
        counts[_COMPONENT_CALLS] += size
        if rules.criticality_step(values, box_stationarity(x, gradient, lower, upper), parameters):
            continue
        values[_PREDICTED_FALL], values[_STEP_LENGTH] = box_step(
            x, gradient, hessian, lower, upper, values[rules.TRUST], vectors[_TRIAL_X], scratch
        )
        if not values[_PREDICTED_FALL] > settings.tolerance * abs(state.losses[0]):
            break
        write_pose(state.chart, vectors[_TRIAL_X], state.trial_pose)
        return True
    counts[STATUS] = _CONVERGED
    return False


@inner
def _sample_losses(
    state: DescentState, objective: Objective, pairs: Integers, count: int, points: Floats
) -> None:
    """Write a pairing's loss at each of `points` to `state.losses`, a point in each lane."""
    scratch = state.lane_scratch
    for first in range(0, len(points), WIDTH):
        used = min(WIDTH, len(points) - first)
        for k in range(WIDTH):
            row = np.uint64(first + min(k, used - 1))
            for axis in range(DIMENSION):
                scratch[axis, k] = points[row, axis]
        x = load_point(scratch, 0, WIDTH) + load_point(scratch, 3 * WIDTH, WIDTH)
        store(scratch, 0, pairing_loss(objective, pairs, count, pose_at(state.chart, x)))
        for k in range(used):
            state.losses[np.uint64(first + k)] = scratch[0, k]


@inner
def _centre_chart(chart: Floats, mobile: Float32Array, pairs: Integers, count: int) -> None:
    """Pivot on the paired residues' centre, so that the six coordinates are nearly independent.

    The radius, √(2/3) × their radius of gyration, is their RMS distance from an axis through that
    centre. So a unit of any coordinate moves them by about 1 Å.
    """
    x = y = z = squares = 0.0
    for k in range(count):
        i = pairs[k, 0]
        x, y, z = x + mobile[i, 0], y + mobile[i, 1], z + mobile[i, 2]
        squares += mobile[i, 0] ** 2 + mobile[i, 1] ** 2 + mobile[i, 2] ** 2
    weight = 1.0 / max(count, 1)
    x, y, z = x * weight, y * weight, z * weight
    chart[PIVOT], chart[PIVOT + 1], chart[PIVOT + 2] = x, y, z
    chart[RADIUS] = math.sqrt(max(2 / 3 * (squares * weight - x * x - y * y - z * z), 1.0))


@inner
def _same_pairs(first: Integers, second: Integers, count: int) -> bool:
    different = False
    for k in range(count):
        different |= (first[k, 0] != second[k, 0]) | (first[k, 1] != second[k, 1])
    return not different
