"""The trust-region step with NumPy: lowering a model within a ball, in a box or any convex set.

A step on one quadratic is at least as good as the best point along P(x − g) − x, which gives H4
with θ = 1/2. For an order value, the step lowers the largest of several quadratics.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev
from scipy.optimize import minimize

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.solver.region import TINY, Region, clip, norm

# All set by hand. H4 rests on none of them.
_MAX_NEWTON_STEPS = 50  # for the shift λ
_LENGTH_TOLERANCE = 1e-7  # × Δ: Newton's method stops this near the sphere
_MIN_SHIFT = 1e-30  # × the model's scale: keeps H + λI from being singular
_CURVATURE_TOLERANCE = 1e-12  # × the model's scale: a smaller negative eigenvalue is rounding
_MAX_PROJECTED_STEPS = 100  # of the projected gradient search
_MAX_GRADIENT_MOVE = 10.0  # × Δ, before it is projected
_MIN_PROJECTED_MOVE = 1e-6  # × the step's length
_MIN_IMPROVEMENT = 1.001  # × the best decrease: a projected step that reaches less is idle
_MAX_IDLE_STEPS = 8  # in a row
_MAX_CUTS = 10  # planes that stand for Ω in one step
_CUT_TOLERANCE = 1e-4  # × the step's length: a trial this near Ω is projected, with no further cut
_SLSQP_OPTIONS = {"maxiter": 30, "ftol": 1e-10}


class Quadratic(NamedTuple):
    """A quadratic model about x: m(x + s) − m(x) = g·s + ½ s·H s."""

    gradient: Floats
    hessian: Floats

    def change(self, step: Floats) -> float:
        """Return the change of the model over a step s, g·s + ½ s·H s."""
        return float(step.dot(self.gradient + 0.5 * self.hessian.dot(step)))

    def hessian_norm(self) -> float:
        """Return the Frobenius norm of the model's Hessian."""
        return norm(self.hessian.ravel())


class Quadratics(NamedTuple):
    """Several quadratic models about x, one in each row i, measured from the highest at x.

    m_i(x + s) − max_j m_j(x) = level_i + g_i·s + ½ s·H_i s.
    """

    levels: Floats
    gradients: Floats
    hessians: Floats

    def at(self, step: Floats) -> Floats:
        """Return each model's value after a step, less the highest value before the step."""
        return self.levels + (self.gradients + 0.5 * self.hessians @ step) @ step

    def highest(self) -> Quadratic:
        """Return the model that has the highest value at the centre."""
        row = self.levels.argmax()
        return Quadratic(self.gradients[row].copy(), self.hessians[row])


class Step(NamedTuple):
    """A trial point, with the model's decrease there and its distance from the iterate."""

    trial: Floats
    decrease: float  # of the model
    length: float


def trust_region_step(model: Quadratic, x: Floats, radius: float, region: Region) -> Step:
    """Return a feasible step from `x`, no longer than `radius`, that lowers a quadratic model."""
    step = _ball_step(model.gradient, model.hessian, radius)
    trial = region.clip(x + step)
    if (trial != x + step).any():
        trial = region.clip(x + _active_set_step(model, region.lower - x, region.upper - x, radius))
    elif region.contains(trial):  # the minimiser in the whole ball cannot be beaten
        return _step_to(model, x, trial)
    downhill = region.projected_gradient_step(x, model.gradient)
    cauchy = region.clip(x + _cauchy_step(model, downhill, radius))
    trials = [trial, cauchy]
    if not region.contains(trial):
        trials = [_projected_search(model, x, region.project(trial), radius, region), cauchy, x]
    steps = [_step_to(model, x, t) for t in trials if region.contains(t, projected=True)]
    return max(steps, key=lambda step: step.decrease)


def _step_to(model: Quadratic, x: Floats, trial: Floats) -> Step:
    """Return a `Step` with `trial`, the model's decrease from `x` to there, and the distance."""
    step = trial - x
    return Step(trial, -model.change(step), norm(step))


def _cauchy_step(model: Quadratic, downhill: Floats, radius: float) -> Floats:
    """Return the step that minimises the model from 0 to `downhill`, no longer than `radius`."""
    length = norm(downhill)
    if length == 0.0:
        return downhill
    direction = downhill / length
    slope, curvature = direction.dot(model.gradient), direction.dot(model.hessian.dot(direction))
    length = min(length, radius)
    return direction * (-slope / curvature if curvature * length > -slope > 0 else length)


def _ball_step(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Minimise a quadratic exactly within a ball, and return the step −(H + λI)⁻¹g.

    The shift λ is found as in Moré and Sorensen (1983).
    """
    eigenvalues, vectors, _ = dsyev(hessian)
    rotated = gradient.dot(vectors) / radius
    scale = max(norm(rotated), -eigenvalues[0], eigenvalues[-1])
    if not scale > 0.0:
        return np.zeros(len(gradient))
    # Lists are quicker than arrays at these sizes. The problem is now scaled to the unit ball.
    slopes = (rotated / scale).tolist()
    lowest = min(float(eigenvalues[0]), 0.0)
    curvatures = ((eigenvalues - lowest) / scale).tolist()
    shift = max(_MIN_SHIFT, *(abs(g) - h for g, h in zip(slopes, curvatures, strict=True)))
    for _ in range(_MAX_NEWTON_STEPS):  # on 1 / ‖step‖ = 1
        step = [-g / (h + shift) for g, h in zip(slopes, curvatures, strict=True)]
        length = math.hypot(*step)
        if length <= 1.0 + _LENGTH_TOLERANCE:
            break
        derivative = sum([s * s / (h + shift) for s, h in zip(step, curvatures, strict=True)])
        shift += (length - 1.0) * length * length / derivative
    if length < 1.0 and lowest < -_CURVATURE_TOLERANCE * scale:
        # The "hard case": go on to the sphere along the eigenvector of the lowest curvature.
        step[0] = math.copysign(math.sqrt(1.0 - length**2 + step[0] ** 2), step[0])
    return vectors.dot(step) * (radius / max(length, 1.0))


def _active_set_step(model: Quadratic, lower: Floats, upper: Floats, radius: float) -> Floats:
    """Return a step that lowers a quadratic within `radius` and between `lower` and `upper`.

    It minimises in the ball repeatedly, fixing each coordinate that meets its bound.
    """
    gradient, hessian = model
    step = np.zeros(len(gradient))
    free = np.where(gradient > 0.0, lower, upper) != 0.0
    while free.any():
        goal = np.where(free, 0.0, step)
        squared_room = radius * radius - goal.dot(goal)
        if squared_room <= 0.0:
            break
        slope = (gradient + hessian.dot(goal))[free]
        goal[free] = _ball_step(slope, hessian[free][:, free], math.sqrt(squared_room))
        inside = clip(goal, lower, upper)
        blocked = np.flatnonzero(inside != goal)
        if len(blocked) == 0:
            return goal
        shares = (inside - step)[blocked] / (goal - step)[blocked]
        first = blocked[shares.argmin()]
        step = clip(step + shares.min() * (goal - step), lower, upper)
        step[first], free[first] = inside[first], False
    return step


def _projected_search(
    model: Quadratic, x: Floats, guess: Floats, radius: float, region: Region
) -> Floats:
    """Lower a quadratic by projected gradients, in the feasible set and within `radius` of `x`.

    Start from `guess` if the model is lower there than at `x`, and return the best point seen. The
    step lengths are those of Barzilai and Borwein.
    """
    step = guess - x if model.change(guess - x) < 0.0 else np.zeros(len(x))
    best, lowest = step, model.change(step)
    step_size = math.inf
    idle = 0
    for _ in range(_MAX_PROJECTED_STEPS):
        slope = model.gradient + model.hessian.dot(step)
        step_size = min(step_size, _MAX_GRADIENT_MOVE * radius / (norm(slope) + TINY))
        target = region.project(x + step - step_size * slope) - x
        # Ω is convex and holds x, so shortening a feasible step keeps it feasible.
        move = target * (radius / max(norm(target), radius)) - step
        if norm(move) <= _MIN_PROJECTED_MOVE * norm(step):
            break
        step = step + move
        curvature = move.dot(model.hessian.dot(move))
        step_size = float(move.dot(move) / curvature) if curvature > 0.0 else math.inf
        change = model.change(step)
        idle = 0 if change < _MIN_IMPROVEMENT * lowest else idle + 1
        if change < lowest:
            best, lowest = step, change
        if idle > _MAX_IDLE_STEPS:
            break
    return region.clip(x + best)


def minimax_step(model: Quadratics, x: Floats, radius: float, region: Region) -> Step:
    """Return a feasible step, no longer than `radius`, that lowers the largest of some quadratics.

    The step is zero if none is found. The feasible set is known by its projection P alone. A trial
    y outside it adds the cut (y − Py)·(z − Py) ≤ 0, which every feasible z meets, and the step is
    found again.
    """
    scaled = _in_unit_ball(model, radius)
    axes = np.eye(len(x))
    room = np.concatenate([region.upper - x, x - region.lower])
    normals, offsets = np.vstack([axes, -axes])[room < radius], room[room < radius]
    for _ in range(_MAX_CUTS + 1):
        wanted = region.clip(x + radius * _lowest_maximum(scaled, normals, offsets / radius))
        trial = wanted if region.contains(wanted) else region.project(wanted)
        gap = norm(wanted - trial)
        if gap <= _CUT_TOLERANCE * norm(wanted - x):
            break
        normal = (wanted - trial) / gap
        normals = np.vstack([normals, normal])
        offsets = np.append(offsets, max(float(normal @ (trial - x)), 0.0))
    decrease = -float(model.at(trial - x).max())
    if decrease > 0.0 and region.contains(trial, projected=True):
        return Step(trial, decrease, norm(trial - x))
    return Step(x, 0.0, 0.0)


def _in_unit_ball(model: Quadratics, radius: float) -> Quadratics:
    """Rescale quadratics so that `radius` becomes 1, and their maximum can fall by at most 1.

    Those that a bound on their change shows never to be the highest in the ball are left out.
    """
    gradients, hessians = model.gradients * radius, model.hessians * radius**2
    reach = np.linalg.norm(gradients, axis=1) + 0.5 * np.linalg.norm(hessians, axis=(1, 2))
    fall = (reach - model.levels).min()
    kept = model.levels + reach >= -fall
    return Quadratics(*(part[kept] / (fall or 1.0) for part in (model.levels, gradients, hessians)))


def _lowest_maximum(model: Quadratics, normals: Floats, offsets: Floats) -> Floats:
    """Search for the step s that minimises the largest of some quadratics m_i, in the unit ball.

    The step also has `normals` @ s ≤ `offsets`. SLSQP minimises t over (s, t), with each
    m_i(s) ≤ t, so the minimum is local.
    """
    n = normals.shape[1]
    t_axis = np.append(np.zeros(n), 1.0)
    t_slopes = np.append(np.ones(len(model.levels)), np.zeros(len(offsets) + 1))

    def slacks(point: Floats) -> Floats:
        s, t = point[:n], point[n]
        return np.concatenate([t - model.at(s), offsets - normals @ s, [1.0 - s @ s]])

    def slopes(point: Floats) -> Floats:
        s = point[:n]
        s_slopes = -np.vstack([model.gradients + model.hessians @ s, normals, 2.0 * s])
        return np.column_stack([s_slopes, t_slopes])

    step = minimize(
        lambda point: point[n],
        np.zeros(n + 1),
        jac=lambda point: t_axis,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slacks, "jac": slopes},
        options=_SLSQP_OPTIONS,
    ).x[:n]
    return step / max(norm(step), 1.0) if np.isfinite(step).all() else np.zeros(n)
