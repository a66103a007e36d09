"""Algorithms 1 and 2 of docs/method.md, an iteration at a time, on the rules in `core`."""

import math
from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.solver import core
from lovoalign_dfo.solver.components import Evaluator
from lovoalign_dfo.solver.models import Model, UpdatedModel, make_model
from lovoalign_dfo.solver.region import norm
from lovoalign_dfo.solver.samples import MAX_VALUE
from lovoalign_dfo.solver.settings import Settings, Status
from lovoalign_dfo.solver.subproblem import Step

F_MIN = object()  # stands for f_min where an index is expected, since None may be an oracle's index

# All set by hand. The last four apply to updated models only.
_MIN_RELATIVE_RADIUS = 1e-14  # × ‖x‖: a smaller radius is lost in rounding
_MAX_EXTENT = 1e30  # × Δ_0: with ‖x‖ or Δ beyond it, the descent has diverged
_BLOCKING_RADIUS = 10.0  # × final radius: an end after a failure at a smaller δ is no convergence
_NOISY_BLOCKING_RADIUS = 2.0  # × noise radius: the same, for an end at the noise level
_MIN_STEP = 0.5  # × δ: a shorter step is not evaluated
_POOR_RATIO = 0.1  # with ρ below it, a set that is not poised has a sample replaced at once
_MAX_SHRINKAGE = 100.0  # the most that repeated criticality steps divide δ by
_STEP_MARGIN = 10.0  # × ‖d‖: they also keep δ above this

Kind = Literal["accepted", "rejected", "criticality", "geometry"]


class Iteration(NamedTuple):
    """One iteration of the main descent: the state that it began with, its model, and its step.

    Attributes:
        x: The point at which the iteration began.
        fun: f_min at `x`.
        component: The index of the active component that was modelled.
        sample_radius: δ when the iteration began.
        trust_radius: Δ when the iteration began.
        gradient: The model's gradient g.
        hessian_norm: The Frobenius norm of the model's Hessian.
        stationarity: π = ‖P(x − g) − x‖, where P projects onto the feasible set.
        ratio: ρ = actual decrease / predicted decrease, or 0 if no step was tried.
        kind: "accepted" or "rejected" for a step, "criticality" if the sample radius shrank
            instead, or "geometry" if only the samples were improved.
        nfev: The calls of the black boxes up to the end of the iteration.

    Examples:
        >>> from lovoalign_dfo.solver import minimize_lovo
        >>> first = minimize_lovo([lambda x: (x[0] - 2) ** 2], [0.0]).history[0]
        >>> first.x.tolist(), first.fun, first.sample_radius
        ([0.0], 4.0, 10.0)
    """

    x: Floats
    fun: float
    component: Hashable
    sample_radius: float
    trust_radius: float
    gradient: Floats
    hessian_norm: float
    stationarity: float
    ratio: float
    kind: Kind
    nfev: int


class Descent:
    """A trust-region descent on the lowest of the functions f_i, or on the one `component` names.

    `move_to` starts it.
    """

    def __init__(self, evaluator: Evaluator, settings: Settings, component: Hashable) -> None:
        self._evaluator, self._settings, self._component = evaluator, settings, component
        self._parameters = settings.parameters
        self._model: Model | None = None
        self._radii = core.Radii()
        core.reset_radii(self._radii, self._parameters)

    @property
    def final_radius(self) -> float:
        """The sample radius below which the descent has converged, allowing for rounding at x."""
        return max(self._settings.final_radius, _MIN_RELATIVE_RADIUS * norm(self.x))

    def move_to(self, x: Floats, radius: float | None = None) -> None:
        """Start or resume the descent at `x`, with both radii set to `radius` if that is given.

        It ends at once if the value there is not finite or is huge, or if no variable is free.
        """
        self.value, self.index = self._objective(x)
        self.x = x
        self.status: Status | None = None  # why the descent is over; None while it can go on
        self._failure_radius = math.inf  # δ when a point last failed
        self.noise_radius = 0.0  # the descent ends when δ shrinks below it
        if radius is not None:
            self._radii.sample = self._radii.trust = float(radius)
        if abs(self.value) >= MAX_VALUE:
            start_value, _ = self._evaluator.minimum(self._evaluator.region.start)
            is_unbounded = self.value <= -MAX_VALUE < start_value
            self.status = Status.DIVERGED if is_unbounded else Status.FAILED_POINTS
        elif len(x) == 0:
            self.status = Status.CONVERGED

    def move_to_lowest(self, points: Floats) -> None:
        """Move the descent to the lowest of `points`, if that is below its current value."""
        for point in points:
            if self._objective(point)[0] < self.value:
                self.move_to(point)

    def iterate(self) -> Iteration:
        """Run one trust-region iteration: build the model, try a step, and update the radii."""
        x, value, index = self.x, self.value, self.index
        sample_radius, trust_radius = self._radii.sample, self._radii.trust
        if self._model is None or self._model.index != index:
            self._model = make_model(self._evaluator, index, self._settings)
        model = self._model
        if model.build(x, sample_radius):
            gradient, hessian_norm = model.quadratic.gradient, model.quadratic.hessian_norm()
            stationarity = model.stationarity(x)
            if any(noise := self._settings.noise):
                self.noise_radius = min(noise.least_radius(*model.sampled()), sample_radius)
            if isinstance(model, UpdatedModel):
                kind, ratio = self._advance_updated(model, stationarity)
            else:
                kind, ratio = self._advance_rebuilt(model, stationarity)
        else:  # failed samples leave no model: shrink the radii, as for a rejected step
            gradient, hessian_norm, stationarity = np.full(len(x), np.nan), math.nan, math.nan
            kind, ratio = "rejected", -math.inf
            self._failure_radius = sample_radius
            core.judge_step(self._radii, ratio, 0.0, True, self._parameters)
        self._update_status()
        return Iteration(
            x=self._evaluator.region.expand(x),
            fun=value,
            component=index,
            sample_radius=sample_radius,
            trust_radius=trust_radius,
            gradient=self._evaluator.region.expand_gradient(gradient),
            hessian_norm=hessian_norm,
            stationarity=stationarity,
            ratio=ratio,
            kind=kind,
            nfev=self._evaluator.calls,
        )

    def _objective(self, x: Floats) -> tuple[float, Hashable]:
        """Return the objective's value at `x`, and the index of the function f_i that gives it."""
        if self._component is F_MIN:
            return self._evaluator.minimum(x)
        return self._evaluator.value(self._component, x), self._component

    def _advance_rebuilt(self, model: Model, stationarity: float) -> tuple[Kind, float]:
        """Shrink the sample radius if it is too large for the model's slope, or else try a step.

        This is the paper's iteration, for a model built on new samples. Return the kind of
        iteration, and the ratio of the actual to the predicted decrease (0 with no step).
        """
        if core.criticality_step(self._radii, stationarity, self._parameters):
            return "criticality", 0.0
        step = model.step(self.x, self._radii.trust)
        return self._accept_or_reject(step, *self._objective(step.trial))

    def _advance_updated(self, model: UpdatedModel, stationarity: float) -> tuple[Kind, float]:
        """Try a step, shrink the radii or improve the samples, for a model that keeps its samples.

        The sample radius shrinks only once they are well poised, or after a failed evaluation. The
        iterate may then move to the lowest sample. Return the kind of iteration, and the ratio of
        the actual to the predicted decrease (0 with no step).
        """
        radii, parameters, index = self._radii, self._parameters, self.index
        sample_radius, trust_radius = radii.sample, radii.trust
        step = None
        if not core.criticality_step(radii, stationarity, parameters):
            step = model.step(self.x, trust_radius)
        if step is not None and step.length >= _MIN_STEP * sample_radius:
            kind, ratio = self._try_step(model, step)
        else:
            if step is not None:  # so short a step says that π is small for this δ
                radii.sample *= parameters.tau1
            radii.trust = max(sample_radius, parameters.tau1 * trust_radius)
            if model.is_poised(sample_radius):
                kind, ratio = "criticality", 0.0
                self._repeat_criticality_step(0.0 if step is None else step.length)
            else:
                kind, ratio = "geometry", 0.0
                radii.sample = sample_radius
                model.improve_geometry(sample_radius)
        if self.index == index and (lowest := model.move_to_lowest_sample()) is not None:
            self.value, self.index = self._objective(lowest)
            self.x = lowest
        return kind, ratio

    def _repeat_criticality_step(self, step_length: float) -> None:
        """Shrink the sample and trust radii until the former nears 10 × `step_length`.

        They shrink at most 100-fold, and the sample radius stays above the final and noise radii.
        """
        radii, tau1 = self._radii, self._parameters.tau1
        floor = max(radii.sample / _MAX_SHRINKAGE, _STEP_MARGIN * step_length, self.final_radius)
        while tau1 * radii.sample >= max(floor, self.noise_radius):
            radii.sample *= tau1
            radii.trust *= tau1

    def _try_step(self, model: UpdatedModel, step: Step) -> tuple[Kind, float]:
        """Accept or reject a step, and return that outcome and its actual / predicted decrease.

        Unless another function becomes the lowest, the trial point is offered to the model as a
        sample. A poor step does not shrink the sample radius if the samples were badly poised.
        """
        radii, index = self._radii, self.index
        radius = radii.sample
        kind, ratio = self._accept_or_reject(step, *self._evaluate_trial(step))
        if self.index != index:
            return kind, ratio
        is_bad_geometry = -math.inf < ratio < self._parameters.eta1 and not model.is_poised(radius)
        if is_bad_geometry:
            radii.sample, radii.trust = radius, max(radii.trust, radius)
        model.add_trial(step.trial, radii.sample, is_centre=kind == "accepted")
        if is_bad_geometry and ratio < _POOR_RATIO and not model.is_poised(radius):
            model.improve_geometry(radius)
        return kind, ratio

    def _evaluate_trial(self, step: Step) -> tuple[float, Hashable]:
        """Return the objective's value at a trial point, and the index of the function giving it.

        To save calls, the modelled function's value is returned if it alone would reject the step.
        """
        if self._evaluator.calls_per_minimum > 1:
            value = self._evaluator.value(self.index, step.trial)
            if core.reduction_ratio(self.value, value, step.decrease) < self._parameters.eta:
                return value, self.index
        return self._objective(step.trial)

    def _accept_or_reject(self, step: Step, value: float, index: Hashable) -> tuple[Kind, float]:
        """Update the radii after a step, and move to its trial point if the decrease is enough.

        `value` is the objective there, and `index` names the function that gives it. Return
        "accepted" or "rejected", and the ratio of the actual to the predicted decrease.
        """
        ratio = core.reduction_ratio(self.value, value, step.decrease)
        if value == math.inf:
            self._failure_radius = self._radii.sample
        stays_active = (
            index == self.index
            or ratio < self._parameters.eta  # the step is rejected whatever the answer
            or self._evaluator.value(self.index, step.trial) <= value
        )
        if not core.judge_step(self._radii, ratio, step.length, stays_active, self._parameters):
            return "rejected", ratio
        self.x, self.value = step.trial, value
        self.index = self.index if stays_active else index
        return "accepted", ratio

    def _update_status(self) -> None:
        """End the descent if it has diverged, converged, or reached the level of the noise."""
        extent = max(norm(self.x), self._radii.trust) / self._parameters.trust_radius
        if extent > _MAX_EXTENT or self.value <= -MAX_VALUE:
            self.status = Status.DIVERGED
        elif self._radii.sample < self.final_radius:
            is_blocked = self._failure_radius < _BLOCKING_RADIUS * self.final_radius
            self.status = Status.FAILED_POINTS if is_blocked else Status.CONVERGED
        elif self._radii.sample < self.noise_radius:
            is_blocked = self._failure_radius < _NOISY_BLOCKING_RADIUS * self.noise_radius
            self.status = Status.FAILED_POINTS if is_blocked else Status.NOISE_LEVEL
