"""One run of the trust-region method over rigid motions, for any pairing rule.

The caller asks the rule's oracle for the best pairing at `state.trial_pose`, into
`state.trial_pairs`. `advance` takes that answer and sets the next trial pose; `multistart.refine`
has the loop. Every decision is taken by `lovoalign_dfo.solver.core`, compiled from its source.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import (
    CHART_SIZE,
    PIVOT,
    POSE_SIZE,
    RADIUS,
    pose_at,
    write_pose,
)
from lovoalign_dfo.engine.geometry.vectors import copy_pairs, copy_values, load_point
from lovoalign_dfo.engine.jit.decorators import inlined, inner, shared_allocating, shared_inner
from lovoalign_dfo.engine.jit.simd import WIDTH, store
from lovoalign_dfo.engine.objective import (
    SCORE_SCRATCH_ROWS,
    Objective,
    pairing_loss,
    pairing_score,
)
from lovoalign_dfo.solver import core

# Let kernels call the solver's plain Python functions.
for _function in (
    core.box_stationarity, core.box_step, core.fit_stencil, core.place_stencil,
    core.criticality_step, core.judge_step, core.reduction_ratio, core.reset_radii,
):  # fmt: skip
    inlined(_function)

DIMENSION = 6
_STENCIL_SIZE = core.stencil_size(DIMENSION)
_RADII_RECORD = np.dtype(list(core.Radii.__annotations__.items()), align=True)
_MIN_RADIUS = 1e-4  # Å; below it a float32 model is noise, and the pose is as exact as any file
_UNSET_RADIUS = 0.0  # marks a chart whose pivot and radius the first pairing will set

# How a run ended
STATUS_NAMES = ("converged", "iteration limit", "fixed", "no pairs")
_CONVERGED = 0
_ITERATION_LIMIT = 1
_FIXED = 2
_NO_PAIRS = 3
RUNNING = -1
# Slots of the `counts` that a caller gets: the status of the best run, then totals over all runs
STATUS = 0
RUNS = 1
_ITERATIONS = 2
_COMPONENT_CALLS = 3
_ORACLE_CALLS = 4
COUNT_SLOTS = 5


class DescentSettings(NamedTuple):
    """The solver's parameters and the stopping rules of a run."""

    parameters: core.Parameters
    max_steps: int  # trial points, each of which costs one call of the oracle
    tolerance: float  # stop when the predicted decrease ≤ tolerance × the pairs' summed loss


class Run(NamedTuple):
    """The scalars of one run, which `advance` returns anew after each call of the oracle."""

    status: int  # RUNNING, or an index into STATUS_NAMES
    steps: int  # trial points after the start
    score: float  # -f_min at the current pose
    pair_count: int  # rows of `DescentState.pairs` in use
    predicted_decrease: float  # m(x) - m(trial_x), by the model m
    step_length: float  # ‖trial_x - x‖


NEW_RUN = Run(RUNNING, 0, 0.0, 0, 0.0, 0.0)


class DescentState(NamedTuple):
    """The arrays of a run, which the next run reuses."""

    chart: Floats  # maps x to a pose
    lower: Floats  # bounds on x
    upper: Floats
    x: Floats  # the current iterate, with its pose and its best pairing
    pose: Floats
    pairs: Integers  # (capacity, 2)
    trial_x: Floats  # the point under trial, with its pose and the oracle's pairing
    trial_pose: Floats
    trial_pairs: Integers
    radii: Any  # an array of one record, which stands for a `core.Radii`
    gradient: Floats  # of the model
    hessian: Floats
    stencil: Floats  # the model's sample points
    losses: Floats  # at the sample points
    scratch: Floats  # the stencil's offsets, and then the work space of the step
    lane_scratch: Float32Array


@shared_allocating
def new_state(capacity: int) -> DescentState:
    """Allocate the arrays of one solver run, whose pairings have at most `capacity` pairs."""
    return DescentState(
        chart=np.empty(CHART_SIZE, np.float64),
        lower=np.empty(DIMENSION, np.float64),
        upper=np.empty(DIMENSION, np.float64),
        x=np.empty(DIMENSION, np.float64),
        pose=np.empty(POSE_SIZE, np.float64),
        pairs=np.empty((capacity, 2), np.int32),
        trial_x=np.empty(DIMENSION, np.float64),
        trial_pose=np.empty(POSE_SIZE, np.float64),
        trial_pairs=np.empty((capacity, 2), np.int32),
        radii=np.empty(1, _RADII_RECORD),
        gradient=np.empty(DIMENSION, np.float64),
        hessian=np.empty((DIMENSION, DIMENSION), np.float64),
        stencil=np.empty((_STENCIL_SIZE, DIMENSION), np.float64),
        losses=np.empty(_STENCIL_SIZE, np.float64),
        scratch=np.empty((core.STEP_WORK_ROWS, DIMENSION), np.float64),
        lane_scratch=np.empty((max(DIMENSION, SCORE_SCRATCH_ROWS), WIDTH), np.float32),
    )


@inner
def descent_settings(scale: float, max_steps: int, tolerance: float) -> DescentSettings:
    """Return the solver's settings for a score that halves at a distance of `scale` Å.

    The parameters were chosen by hand. docs/method.md says what each one does.
    """
    parameters = core.Parameters(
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
    return DescentSettings(parameters, max_steps, tolerance)


@inner
def start_at_pose(state: DescentState, pose: Floats) -> None:
    """Set `state` to begin a solver run at `pose`, with no bounds on the motion.

    Its rotations will be about the centre of the mobile residues that it first pairs.
    """
    copy_values(pose, state.chart, POSE_SIZE)
    copy_values(pose, state.trial_pose, POSE_SIZE)
    state.chart[RADIUS] = _UNSET_RADIUS
    for k in range(DIMENSION):
        state.trial_x[k], state.lower[k], state.upper[k] = 0.0, -np.inf, np.inf


@shared_inner
def start_in_box(state: DescentState, chart: Floats, x: Floats, limits: Floats) -> None:
    """Set `state` to begin a solver run at the six variables `x`, between the rows of `limits`.

    `chart` maps the variables to a pose.
    """
    copy_values(chart, state.chart, CHART_SIZE)
    for k in range(DIMENSION):
        state.trial_x[k], state.lower[k], state.upper[k] = x[k], limits[0, k], limits[1, k]
    write_pose(chart, x, state.trial_pose)


@shared_inner
def advance(
    state: DescentState,
    run: Run,
    objective: Objective,
    settings: DescentSettings,
    count: int,
    min_score: float,
    counts: Integers,
) -> Run:
    """Accept or reject the trial pose, given the oracle's `count` pairs there, and choose the next.

    The step is judged by ρ = (f_min(x) - f_min(trial_x)) / predicted decrease, where f_min is minus
    the score. The run is given up if it then scores less than `min_score`. The work done is added
    to `counts`. The returned run has the status RUNNING if there is a new trial pose.
    """
    if state.chart[RADIUS] == _UNSET_RADIUS:
        _centre_chart(state.chart, objective.mobile, state.trial_pairs, count)
    trial_score = pairing_score(
        objective, state.trial_pairs, count, state.trial_pose, state.lane_scratch
    )
    counts[_ORACLE_CALLS] += 1
    if run.steps == 0:
        counts[RUNS] += 1
        core.reset_radii(state.radii[0], settings.parameters)
        accepted = True
    else:
        ratio = core.reduction_ratio(-run.score, -trial_score, run.predicted_decrease)
        is_same = count == run.pair_count and _same_pairs(state.pairs, state.trial_pairs, count)
        accepted = core.judge_step(
            state.radii[0], ratio, run.step_length, is_same, settings.parameters
        )
    score, pair_count = (trial_score, count) if accepted else (run.score, run.pair_count)
    if accepted:
        copy_values(state.trial_x, state.x, DIMENSION)
        copy_values(state.trial_pose, state.pose, POSE_SIZE)
        copy_pairs(state.trial_pairs, state.pairs, count)
    if pair_count == 0 or run.steps == settings.max_steps or score < min_score:
        status = _ITERATION_LIMIT if pair_count else _NO_PAIRS
        return Run(status, run.steps, score, pair_count, 0.0, 0.0)
    status, decrease, length = _take_step(state, objective, settings, pair_count, counts)
    return Run(status, run.steps + 1, score, pair_count, decrease, length)


@inlined
def _take_step(
    state: DescentState,
    objective: Objective,
    settings: DescentSettings,
    pair_count: int,
    counts: Integers,
) -> tuple[int, float, float]:
    """Fit a quadratic to the current pairing's loss, and set the trial pose by a step on it.

    The step keeps within the trust radius and the bounds. Return the run's status, the predicted
    decrease and the step's length. The run has converged, and takes no step, if that decrease or
    the sample radius is too small.
    """
    x, lower, upper, radii = state.x, state.lower, state.upper, state.radii[0]
    gradient, hessian = state.gradient, state.hessian
    stencil, scratch = state.stencil, state.scratch
    # These always hold, but they let the compiler unroll the solver's loops.
    has_six_columns = hessian.shape[1] == stencil.shape[1] == scratch.shape[1] == DIMENSION
    if not (has_six_columns and len(x) == len(gradient) == DIMENSION):
        return _FIXED, 0.0, 0.0
    while radii.sample > _MIN_RADIUS:
        size = core.place_stencil(x, radii.sample, lower, upper, scratch, stencil)
        if size == 1:
            return _FIXED, 0.0, 0.0
        _sample_losses(state, objective, pair_count, stencil[:size])
        core.fit_stencil(scratch, state.losses, gradient, hessian)
        counts[_ITERATIONS] += 1
        counts[_COMPONENT_CALLS] += size
        stationarity = core.box_stationarity(x, gradient, lower, upper)
        if core.criticality_step(radii, stationarity, settings.parameters):
            continue
        decrease, length = core.box_step(
            x, gradient, hessian, lower, upper, radii.trust, state.trial_x, scratch
        )
        if not decrease > settings.tolerance * abs(state.losses[0]):
            break
        write_pose(state.chart, state.trial_x, state.trial_pose)
        return RUNNING, decrease, length
    return _CONVERGED, 0.0, 0.0


@inner
def _sample_losses(state: DescentState, objective: Objective, count: int, points: Floats) -> None:
    """Write to `state.losses` the current pairing's loss at each row of six solver variables."""
    scratch = state.lane_scratch
    for first in range(0, len(points), WIDTH):
        used = min(WIDTH, len(points) - first)
        for k in range(WIDTH):
            row = np.uint64(first + min(k, used - 1))
            for axis in range(DIMENSION):
                scratch[axis, k] = points[row, axis]
        x = load_point(scratch, 0, WIDTH) + load_point(scratch, 3 * WIDTH, WIDTH)
        store(scratch, 0, pairing_loss(objective, state.pairs, count, pose_at(state.chart, x)))
        for k in range(used):
            state.losses[np.uint64(first + k)] = scratch[0, k]


@inner
def _centre_chart(chart: Floats, mobile: Float32Array, pairs: Integers, count: int) -> None:
    """Set the centre of rotation in `chart` to that of the paired mobile residues, and its scale.

    That makes the six variables nearly independent. The scale, √(2/3) × the residues' radius of
    gyration but at least 1 Å, is their RMS distance from an axis through the centre. So a unit of
    any variable moves them by about 1 Å.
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
    """Return whether two pairings agree in their first `count` pairs."""
    different = False
    for k in range(count):
        different |= (first[k, 0] != second[k, 0]) | (first[k, 1] != second[k, 1])
    return not different
