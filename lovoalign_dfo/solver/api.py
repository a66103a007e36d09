"""`minimize_lovo`: Algorithms 1 and 2 for black boxes written in Python."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from lovoalign_dfo.arrays import Floats
from lovoalign_dfo.solver import rules
from lovoalign_dfo.solver.box_step import STEP_WORK_ROWS, box_stationarity, box_step
from lovoalign_dfo.solver.components import Oracle
from lovoalign_dfo.solver.stencil import fit_stencil, place_stencil, stencil_size


class Iteration(NamedTuple):
    """x_k, f_min(x_k), i_k, δ_k, Δ_k, π_k and ρ_k."""

    x: Floats
    fun: float
    component: Hashable
    sample_radius: float
    trust_radius: float
    stationarity: float
    ratio: float


def minimize_lovo(
    components: Oracle,
    x0: ArrayLike,
    *,
    bounds: ArrayLike,
    model: Literal["stencil"],
    final_radius: float = 1e-8,
    max_iterations: int = 1000,
    options: Mapping[str, Any],
) -> OptimizeResult:
    """Minimise min_i f_i(x) on a box, until δ < `final_radius`."""
    lower, upper = np.array(bounds, dtype=float).T
    x = np.clip(np.array(x0, dtype=float), lower, upper)
    n = len(x)
    parameters = rules.Parameters(**options)
    radii = np.empty(rules.RADII_SLOTS)
    rules.reset_radii(radii, parameters)
    offsets, points = np.empty((2, n)), np.empty((stencil_size(n), n))
    gradient, hessian, work = np.empty(n), np.empty((n, n)), np.empty((STEP_WORK_ROWS, n))
    value, index = components.minimum(x)
    history: list[Iteration] = []
    while radii[rules.SAMPLE] >= final_radius and len(history) < max_iterations:
        sample_radius, trust_radius = radii[rules.SAMPLE], radii[rules.TRUST]
        count = place_stencil(x, sample_radius, lower, upper, offsets, points)
        values = np.array([value] + [components.component(index, p) for p in points[1:count]])
        fit_stencil(offsets, values, gradient, hessian)
        stationarity = box_stationarity(x, gradient, lower, upper)
        state = (x, value, index, sample_radius, trust_radius, stationarity)
        if rules.criticality_step(radii, stationarity, parameters):
            history.append(Iteration(*state, 0.0))
            continue
        trial = np.empty(n)
        predicted, length = box_step(x, gradient, hessian, lower, upper, trust_radius, trial, work)
        trial_value, trial_index = components.minimum(trial)
        ratio = rules.reduction_ratio(value, trial_value, predicted)
        history.append(Iteration(*state, ratio))
        active = trial_index == index or components.component(index, trial) <= trial_value
        if rules.judge_step(radii, ratio, length, active, parameters):
            x, value, index = trial, trial_value, index if active else trial_index
    return OptimizeResult(x=x, fun=value, index=index, nit=len(history), history=history)
