"""Several quadratics on one set of samples, and the step that lowers the largest of them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.solver.region import Region, norm
from lovoalign_dfo.solver.samples import interpolation_system
from lovoalign_dfo.solver.subproblem import Quadratic, Step

# All set by hand.
_RANK_TOLERANCE = 1e-13  # × the system's largest eigenvalue: a smaller one is zero
_MAX_CUTS = 10  # planes that stand for Ω in one step
_CUT_TOLERANCE = 1e-4  # × the step's length: a trial this near Ω is projected, with no further cut
_SLSQP_OPTIONS = {"maxiter": 30, "ftol": 1e-10}


class Quadratics(NamedTuple):
    """m_i(x + s) − max_j m_j(x) = level_i + g_i·s + ½ s·H_i s, for each row i."""

    levels: Floats
    gradients: Floats
    hessians: Floats

    def at(self, step: Floats) -> Floats:
        return self.levels + (self.gradients + 0.5 * self.hessians @ step) @ step

    def highest(self) -> Quadratic:
        row = self.levels.argmax()
        return Quadratic(self.gradients[row].copy(), self.hessians[row])


def fit_quadratics(points: Floats, values: Floats, unit: Floats) -> Quadratics:
    """The interpolant of least ‖H‖ about `points[0]`, for each column of `values`.

    Points that were projected onto Ω may coincide or share a plane, hence the pseudo-inverse.
    """
    count, scaled = len(points), (points - points[0]) / unit
    inverse = np.linalg.pinv(interpolation_system(scaled), _RANK_TOLERANCE, hermitian=True)
    solution = (inverse[:, :count] @ (values - values[0])).T
    rows = scaled / unit
    hessians = (rows.T * solution[:, None, :count]) @ rows
    return Quadratics(values[0] - values[0].max(), solution[:, count + 1 :] / unit, hessians)


def minimax_step(model: Quadratics, x: Floats, radius: float, region: Region) -> Step:
    """Lower max_i m_i within the ball and Ω.

    Ω is known by its projection P alone. A trial y outside it adds the cut (y − Py)·(z − Py) ≤ 0,
    which every z in Ω meets, and the step is found again.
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
    """The model in s / Δ, in units of its greatest possible fall, without rows that stay below."""
    gradients, hessians = model.gradients * radius, model.hessians * radius**2
    reach = np.linalg.norm(gradients, axis=1) + 0.5 * np.linalg.norm(hessians, axis=(1, 2))
    fall = (reach - model.levels).min()
    kept = model.levels + reach >= -fall
    return Quadratics(*(part[kept] / (fall or 1.0) for part in (model.levels, gradients, hessians)))


def _lowest_maximum(model: Quadratics, normals: Floats, offsets: Floats) -> Floats:
    """The s of: minimise t over (s, t), with each m_i(s) ≤ t, normals s ≤ offsets and ‖s‖ ≤ 1."""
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
