"""Algorithms 1 and 2 of docs/method.md, an iteration at a time, on the rules of `core.rules`."""

import math
from collections.abc import Hashable

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.solver.components import Evaluator
from lovoalign_dfo.solver.core import rules
from lovoalign_dfo.solver.core.rules import SAMPLE, TRUST
from lovoalign_dfo.solver.models import Model, UpdatedModel, make_model
from lovoalign_dfo.solver.region import norm
from lovoalign_dfo.solver.samples import MAX_VALUE
from lovoalign_dfo.solver.settings import Settings
from lovoalign_dfo.solver.status import Iteration, Kind, Status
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


class Descent:
    """A descent on f_min, or on one `component`, active or not. `move_to` starts it."""

    def __init__(self, evaluator: Evaluator, settings: Settings, component: Hashable) -> None:
        self._evaluator, self._settings, self._component = evaluator, settings, component
        self._parameters = settings.parameters
        self._model: Model | None = None
        self._radii = np.empty(rules.RADII_SLOTS)
        rules.reset_radii(self._radii, self._parameters)

    @property
    def final_radius(self) -> float:
        return max(self._settings.final_radius, _MIN_RELATIVE_RADIUS * norm(self.x))

    def move_to(self, x: Floats, radius: float | None = None) -> None:
        """Start, or go on, from `x`; with δ = Δ = `radius` if that is given."""
        self.value, self.index = self._objective(x)
        self.x = x
        self.status: Status | None = None  # why the descent is over; None while it can go on
        self._failure_radius = math.inf  # δ when a point last failed
        self.noise_radius = 0.0  # the descent ends when δ shrinks below it
        if radius is not None:
            self._radii[[SAMPLE, TRUST]] = radius
        if abs(self.value) >= MAX_VALUE:
            start_value, _ = self._evaluator.minimum(self._evaluator.region.start)
            has_plunged = self.value <= -MAX_VALUE < start_value
            self.status = Status.DIVERGED if has_plunged else Status.FAILED_POINTS
        elif len(x) == 0:
            self.status = Status.CONVERGED

    def move_to_lowest(self, points: Floats) -> None:
        for point in points:
            if self._objective(point)[0] < self.value:
                self.move_to(point)

    def iterate(self) -> Iteration:
        x, value, index = self.x, self.value, self.index
        sample_radius, trust_radius, _ = self._radii.tolist()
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
            rules.judge_step(self._radii, ratio, 0.0, True, self._parameters)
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
        if self._component is F_MIN:
            return self._evaluator.minimum(x)
        return self._evaluator.value(self._component, x), self._component

    def _advance_rebuilt(self, model: Model, stationarity: float) -> tuple[Kind, float]:
        """The criticality test, the step and the new radii, as the paper has them."""
        if rules.criticality_step(self._radii, stationarity, self._parameters):
            return "criticality", 0.0
        step = model.step(self.x, float(self._radii[TRUST]))
        return self._accept_or_reject(step, *self._objective(step.trial))

    def _advance_updated(self, model: UpdatedModel, stationarity: float) -> tuple[Kind, float]:
        """The same on samples that may not be poised: δ shrinks only once they are."""
        radii, parameters, index = self._radii, self._parameters, self.index
        sample_radius, trust_radius, _ = radii.tolist()
        step = None
        if not rules.criticality_step(radii, stationarity, parameters):
            step = model.step(self.x, trust_radius)
        if step is not None and step.length >= _MIN_STEP * sample_radius:
            kind, ratio = self._try_step(model, step)
        else:
            if step is not None:  # so short a step says that π is small for this δ
                radii[SAMPLE] *= parameters.tau1
            radii[TRUST] = max(sample_radius, parameters.tau1 * trust_radius)
            if model.is_poised(sample_radius):
                kind, ratio = "criticality", 0.0
                self._repeat_criticality_step(0.0 if step is None else step.length)
            else:
                kind, ratio = "geometry", 0.0
                radii[SAMPLE] = sample_radius
                model.improve_geometry(sample_radius)
        if self.index == index and (lowest := model.move_to_lowest_sample()) is not None:
            self.value, self.index = self._objective(lowest)
            self.x = lowest
        return kind, ratio

    def _repeat_criticality_step(self, step_length: float) -> None:
        """Go on shrinking both radii while the model's minimiser stays deep inside δ."""
        radii, tau1 = self._radii, self._parameters.tau1
        floor = max(radii[SAMPLE] / _MAX_SHRINKAGE, _STEP_MARGIN * step_length, self.final_radius)
        while tau1 * radii[SAMPLE] >= max(floor, self.noise_radius):
            radii[SAMPLE] *= tau1
            radii[TRUST] *= tau1

    def _try_step(self, model: UpdatedModel, step: Step) -> tuple[Kind, float]:
        """Judge the step and give its point to the model. Keep δ if the samples are at fault."""
        radii, index = self._radii, self.index
        radius = float(radii[SAMPLE])
        kind, ratio = self._accept_or_reject(step, *self._evaluate_trial(step))
        if self.index != index:
            return kind, ratio
        is_bad_geometry = -math.inf < ratio < self._parameters.eta1 and not model.is_poised(radius)
        if is_bad_geometry:
            radii[SAMPLE], radii[TRUST] = radius, max(radii[TRUST], radius)
        model.add_trial(step.trial, float(radii[SAMPLE]), is_centre=kind == "accepted")
        if is_bad_geometry and ratio < _POOR_RATIO and not model.is_poised(radius):
            model.improve_geometry(radius)
        return kind, ratio

    def _evaluate_trial(self, step: Step) -> tuple[float, Hashable]:
        """The objective; or, to save calls, only the modelled component if that gives ρ < η."""
        if self._evaluator.calls_per_minimum > 1:
            value = self._evaluator.value(self.index, step.trial)
            if rules.reduction_ratio(self.value, value, step.decrease) < self._parameters.eta:
                return value, self.index
        return self._objective(step.trial)

    def _accept_or_reject(self, step: Step, value: float, index: Hashable) -> tuple[Kind, float]:
        """Set the radii from the trial point's `value` and `index`, and move there if ρ ≥ η."""
        ratio = rules.reduction_ratio(self.value, value, step.decrease)
        if value == math.inf:
            self._failure_radius = float(self._radii[SAMPLE])
        stays_active = (
            index == self.index
            or ratio < self._parameters.eta  # the step is rejected whatever the answer
            or self._evaluator.value(self.index, step.trial) <= value
        )
        if not rules.judge_step(self._radii, ratio, step.length, stays_active, self._parameters):
            return "rejected", ratio
        self.x, self.value = step.trial, value
        self.index = self.index if stays_active else index
        return "accepted", ratio

    def _update_status(self) -> None:
        extent = max(norm(self.x), self._radii[TRUST]) / self._parameters.trust_radius
        if extent > _MAX_EXTENT or self.value <= -MAX_VALUE:
            self.status = Status.DIVERGED
        elif self._radii[SAMPLE] < self.final_radius:
            is_blocked = self._failure_radius < _BLOCKING_RADIUS * self.final_radius
            self.status = Status.FAILED_POINTS if is_blocked else Status.CONVERGED
        elif self._radii[SAMPLE] < self.noise_radius:
            is_blocked = self._failure_radius < _NOISY_BLOCKING_RADIUS * self.noise_radius
            self.status = Status.FAILED_POINTS if is_blocked else Status.NOISE_LEVEL
