"""The parts of the method that both `minimize_lovo` and the compiled aligner use.

They are the decisions of Algorithms 1 and 2 (Schwertner and Sobral), which docs/method.md states;
a fully determined quadratic model on a fixed stencil, for components that are cheap to call; and
the trust-region step in a box. All is plain Python on numbers and arrays, so that Numba can
compile it.
"""

import math
from typing import NamedTuple

from lovoalign_dfo.common.arrays import Floats

_ON_BOUNDARY = 1.0 - 1e-6  # × Δ: a step this long has reached the trust radius, up to rounding
_AXIS_OFFSET = math.sqrt(0.5)  # × δ, so that the samples in a coordinate plane lie within δ too
_MIN_GAIN = 1e-4  # × the decrease so far: a smaller gain ends `box_step`; set by hand
STEP_WORK_ROWS = 4  # of the scratch space of `box_step`


class Radii:
    """The state that the method updates after each step.

    The aligner's kernels pass a NumPy record with the same fields in its place.
    """

    sample: float  # δ
    trust: float  # Δ
    index_changes: int  # Γ


class Parameters(NamedTuple):
    """The paper's constants, with the authors' defaults."""

    sample_radius: float  # δ_0
    trust_radius: float  # Δ_0
    beta: float = 1.0  # the model is too coarse if δ > βπ
    tau1: float = 0.6  # shrinks the radii
    tau2: float = 1.5  # grows them after a very good step
    tau3: float = 2.0  # grows them on a change of index
    eta: float = 0.1  # a step is accepted if ρ ≥ η
    eta1: float = 0.3  # successful if ρ ≥ η1
    eta2: float = 0.6  # very good if ρ > η2 and ‖d‖ = Δ
    gamma_max: int = 1  # a change of index grows the radii while Γ ≤ Γ_max


def reset_radii(radii: Radii, parameters: Parameters) -> None:
    """Set the sample and trust radii to their first values, and the count of index changes to 0."""
    radii.sample = parameters.sample_radius
    radii.trust = parameters.trust_radius
    radii.index_changes = 0


def criticality_step(radii: Radii, stationarity: float, parameters: Parameters) -> bool:
    """Shrink the sample radius if it exceeds beta × `stationarity`, and return whether it shrank.

    The model is then too coarse for its projected gradient, whose length is `stationarity`. The
    trust radius is kept.
    """
    too_coarse = radii.sample > parameters.beta * stationarity
    if too_coarse:
        radii.sample *= parameters.tau1
    return too_coarse


def reduction_ratio(value: float, trial_value: float, predicted: float) -> float:
    """Return ρ = actual decrease / predicted decrease, by which a trust-region step is judged.

    It is -inf if `trial_value` is not finite, or if no decrease is predicted.
    """
    if not (math.isfinite(trial_value) and predicted > 0.0):
        return -math.inf
    return (value - trial_value) / predicted


def judge_step(
    radii: Radii, ratio: float, step_length: float, index_is_active: bool, parameters: Parameters
) -> bool:
    """Update the sample and trust radii after a step, and return whether the step is accepted.

    `ratio` is the actual over the predicted decrease, and must reach eta. `index_is_active` tells
    whether the modelled function is still the lowest at the trial point. If an accepted step makes
    another the lowest, the radii grow, a limited number of times (the paper's Algorithm 2).
    """
    accepted = ratio >= parameters.eta
    successful = ratio >= parameters.eta1
    if accepted and not index_is_active:
        if successful:
            radii.index_changes = 0
        if radii.index_changes <= parameters.gamma_max:
            radii.sample *= parameters.tau3
            radii.trust = max(parameters.tau3 * radii.trust, parameters.trust_radius)
            radii.index_changes += 1
            return True
    factor = 1.0
    if not successful:
        factor = parameters.tau1
    elif ratio > parameters.eta2 and step_length >= _ON_BOUNDARY * radii.trust:
        factor = parameters.tau2
    radii.sample *= factor
    radii.trust *= factor
    return accepted


def stencil_size(dimension: int) -> int:
    """Return (n + 1)(n + 2) / 2, the number of samples that fix a quadratic in n variables."""
    return (dimension + 1) * (dimension + 2) // 2


def place_stencil(
    x: Floats, radius: float, lower: Floats, upper: Floats, offsets: Floats, points: Floats
) -> int:
    """Fill `points` with samples inside the box and within `radius` of `x`; return their number.

    Sample 0 is the centre. Each free coordinate i then adds two samples along its axis, and one in
    the plane that it shares with each earlier free coordinate. `offsets` (2, n) receives each
    axis's two displacements, both zero for a fixed coordinate.
    """
    dimension = len(x)
    for row in range(len(points)):
        for i in range(dimension):
            points[row, i] = x[i]
    count = 1
    for i in range(dimension):
        ahead = min(x[i] + _AXIS_OFFSET * radius, upper[i])
        behind = max(x[i] - _AXIS_OFFSET * radius, lower[i])
        # Asking the bounds, not the rounded samples, keeps the choice steady under tiny moves of x.
        forwards = upper[i] - x[i] >= min(_AXIS_OFFSET * radius, x[i] - lower[i])
        first, second = (ahead, behind) if forwards else (behind, ahead)
        if abs(second - x[i]) < 0.5 * abs(first - x[i]):
            second = 0.5 * (x[i] + first)  # a bound is in the way: sample twice on the free side
        if second == x[i] or second == first:
            offsets[0, i] = offsets[1, i] = 0.0
            continue
        offsets[0, i], offsets[1, i] = first - x[i], second - x[i]
        points[count, i], points[count + 1, i] = first, second
        count += 2
        for j in range(i):
            if offsets[0, j] != 0.0:
                points[count, i] = first
                points[count, j] = min(max(x[j] + offsets[0, j], lower[j]), upper[j])
                count += 1
    return count


def fit_stencil(offsets: Floats, values: Floats, gradient: Floats, hessian: Floats) -> None:
    """Fill `gradient` and `hessian` with those of the quadratic that interpolates `values`.

    The values are at the points that `place_stencil` chose, in its order and with its `offsets`.
    """
    count = 1
    for i in range(len(gradient)):
        gradient[i] = 0.0
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = 0.0
        first, second = offsets[0, i], offsets[1, i]
        if first == 0.0:
            continue
        rise = values[count] - values[0]
        slope_first, slope_second = rise / first, (values[count + 1] - values[0]) / second
        hessian[i, i] = 2.0 * (slope_first - slope_second) / (first - second)
        gradient[i] = slope_first - 0.5 * hessian[i, i] * first
        count += 2
        for j in range(i):
            offset_j = offsets[0, j]
            if offset_j != 0.0:
                rise_j = offset_j * (gradient[j] + 0.5 * hessian[j, j] * offset_j)
                mixed = values[count] - values[0] - rise - rise_j
                hessian[i, j] = hessian[j, i] = mixed / (first * offset_j)
                count += 1


def box_stationarity(x: Floats, gradient: Floats, lower: Floats, upper: Floats) -> float:
    """Return the stationarity measure π = ‖P(x − g) − x‖, where P projects onto the box."""
    total = 0.0
    for i in range(len(x)):
        move = min(max(-gradient[i], lower[i] - x[i]), upper[i] - x[i])
        total += move * move
    return math.sqrt(total)


def box_step(
    x: Floats,
    gradient: Floats,
    hessian: Floats,
    lower: Floats,
    upper: Floats,
    radius: float,
    trial: Floats,
    work: Floats,
) -> tuple[float, float]:
    """Lower a quadratic model within bounds and within `radius` of `x`, by conjugate gradients.

    Write the trial point to `trial`, and return the model's decrease and the step's length.

    The first search runs along P(x − g) − x, a feasible direction of length π on which the slope
    is at most −π². That alone gives the sufficient decrease of docs/method.md (H4, with θ = 1/2).
    Truncated conjugate gradients on the coordinates that have met no bound then lower the model
    further. `work` is (STEP_WORK_ROWS, n) scratch space.
    """
    dimension = len(x)
    slope, direction, hessian_direction, free = work[0], work[1], work[2], work[3]
    restart = False
    for i in range(dimension):
        trial[i], slope[i], free[i] = x[i], gradient[i], 1.0
        direction[i] = min(max(-gradient[i], lower[i] - x[i]), upper[i] - x[i])
        restart |= direction[i] != -gradient[i]
    decrease = 0.0
    for _ in range(2 * dimension + 1):
        # With s the step so far and d the direction: −∇m·d, d·Hd, d·d, s·d and s·s.
        descent = curvature = d_dot_d = s_dot_d = s_dot_s = 0.0
        for i in range(dimension):
            total = 0.0
            for j in range(dimension):
                total += hessian[i, j] * direction[j]
            hessian_direction[i] = total
            descent -= slope[i] * direction[i]
            curvature += total * direction[i]
            d_dot_d += direction[i] * direction[i]
            s_dot_d += (trial[i] - x[i]) * direction[i]
            s_dot_s += (trial[i] - x[i]) * (trial[i] - x[i])
        if not (descent > 0.0 and d_dot_d > 0.0):
            break
        room = max(radius * radius - s_dot_s, 0.0)
        to_sphere = (math.sqrt(s_dot_d * s_dot_d + d_dot_d * room) - s_dot_d) / d_dot_d
        length = min(descent / curvature, to_sphere) if curvature > 0.0 else to_sphere
        blocked = -1  # the coordinate whose bound cuts the move short, if any
        for i in range(dimension):
            gap = (upper[i] if direction[i] > 0.0 else lower[i]) - trial[i]
            if abs(gap) < length * abs(direction[i]):
                length, blocked = gap / direction[i], i
        gain = length * (descent - 0.5 * length * curvature)
        decrease += gain
        for i in range(dimension):
            trial[i] = min(max(trial[i] + length * direction[i], lower[i]), upper[i])
            slope[i] += length * hessian_direction[i]
        if blocked >= 0:
            trial[blocked] = upper[blocked] if direction[blocked] > 0.0 else lower[blocked]
            restart = True
        elif length == to_sphere or (gain < _MIN_GAIN * decrease and not restart):
            break
        free_slope_squared = 0.0
        for i in range(dimension):
            if trial[i] == (lower[i] if slope[i] > 0.0 else upper[i]) or i == blocked:
                restart |= free[i] != 0.0
                free[i] = 0.0
            free_slope_squared += free[i] * slope[i] * slope[i]
        conjugacy = 0.0 if restart else free_slope_squared / descent
        for i in range(dimension):
            direction[i] = free[i] * (conjugacy * direction[i] - slope[i])
        restart = False
    s_dot_s = 0.0
    for i in range(dimension):
        s_dot_s += (trial[i] - x[i]) * (trial[i] - x[i])
    return decrease, math.sqrt(s_dot_s)
