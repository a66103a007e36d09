"""The model of one component about the current iterate: rebuilt at each iteration, or updated."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.solver.components import Evaluator, OrderEvaluator
from lovoalign_dfo.solver.core import (
    STEP_WORK_ROWS,
    box_step,
    fit_stencil,
    place_stencil,
    stencil_size,
)
from lovoalign_dfo.solver.region import norm
from lovoalign_dfo.solver.samples import (
    MAX_VALUE,
    SampleCounts,
    Samples,
    fit_quadratics,
    select_samples,
)
from lovoalign_dfo.solver.settings import Settings
from lovoalign_dfo.solver.subproblem import Quadratic, Step, minimax_step, trust_region_step

# All set by hand. docs/benchmarks.md has what they achieve on the authors' test problems.
_SAMPLES_PER_VARIABLE = 5  # an underdetermined model grows to 5n + 1 samples
_CANDIDATES_PER_SAMPLE = 4  # of the newest cached points, offered to a new set
_MAX_HESSIAN_RATIO = 1e3  # × the least ‖H‖ that interpolates: a larger H is forgotten
_MAX_MISSES = 3  # predictions in a row whose error the old curvature doubles; then it is forgotten
_POISED_SPREAD = 5.0  # × δ: the farthest that a sample of a poised set lies from the centre
_POISED_LAMBDA = 100.0  # Λ: the most that its Lagrange polynomials reach within δ
_REUSE_RADIUS = 3.0  # × δ: an updated model's new set may take cached points within it
_STALE_SPREAD = 1e3  # × δ: a wider set is chosen anew rather than repaired
_REPAIRS_PER_SAMPLE = 3  # after so many at one centre, the set is made of new points
_MIN_INDEPENDENCE = 1e-3  # for a trial point to join the set without replacing a sample


class Model:
    """A quadratic model of one function f_i, whose samples are chosen anew at every iteration.

    So they are always well poised, and the assumption H3 of docs/method.md holds.
    """

    def __init__(self, evaluator: Evaluator, index: Hashable, kind: str) -> None:
        self._evaluator, self.index, self._kind = evaluator, index, kind
        self._region = evaluator.region
        self._component = partial(evaluator.value, index)
        n = self._region.dimension
        self._counts = _sample_counts(kind, n)
        self.quadratic = Quadratic(np.zeros(n), np.zeros((n, n)))

    def build(self, x: Floats, radius: float) -> bool:
        """Choose samples within about `radius` of `x`, and store their interpolant in `quadratic`.

        Return False if too few of them can be evaluated.
        """
        return self._resample(x, radius, reuse_within=radius)

    def stationarity(self, x: Floats) -> float:
        """Return ‖P(x − g) − x‖, for the model's gradient g and the feasible set's projection P."""
        return norm(self._region.projected_gradient_step(x, self.quadratic.gradient))

    def step(self, x: Floats, radius: float) -> Step:
        """Return a feasible step from `x` that lowers the model within the trust radius."""
        return trust_region_step(self.quadratic, x, radius, self._region)

    def sampled(self) -> tuple[float, Floats]:
        """Return the samples' median distance from the centre, and their values, centre first."""
        return float(np.median(self._samples.distances[1:])), self._samples.values

    def _resample(self, x: Floats, radius: float, reuse_within: float) -> bool:
        """Choose all samples anew and fit the model; return False if too many points fail.

        Cached points within `reuse_within` of `x` are preferred.
        """
        keys = self._evaluator.cached_points(self.index)
        cached = np.frombuffer(b"".join(keys)).reshape(-1, len(x))
        nearby = cached[np.linalg.norm(cached - x, axis=1) <= reuse_within]
        newest = nearby[-_CANDIDATES_PER_SAMPLE * self._counts.maximum :]
        samples = select_samples(self._component, x, newest, radius, self._region, self._counts)
        if samples is not None:
            self._fit(samples)
        return samples is not None

    def _fit(self, samples: Samples) -> None:
        """Store `samples`, and store in `quadratic` a model that interpolates them.

        It is linear, or fully quadratic, or has the Hessian nearest to the previous one, unless
        that is far too large. The interpolant of least Hessian norm is stored too.
        """
        self._samples = samples
        self._least_norm = samples.interpolate()
        if self._kind == "linear":  # H stays exactly zero
            self.quadratic = self._least_norm._replace(hessian=self.quadratic.hessian)
        elif self._kind == "quadratic":
            self.quadratic = self._least_norm
        else:
            nearest = samples.interpolate(self.quadratic.hessian)
            # H3 needs a bounded H, and on a poised set the least norm is bounded.
            limit = _MAX_HESSIAN_RATIO * self._least_norm.hessian_norm()
            self.quadratic = nearest if nearest.hessian_norm() <= limit else self._least_norm


class StencilModel(Model):
    """The model and the step of the compiled aligner, from the same source."""

    def build(self, x: Floats, radius: float) -> bool:
        """Fit the quadratic to a fixed stencil about `x`; return False if a sample fails."""
        n, region = len(x), self._region
        offsets, points = np.empty((2, n)), np.empty((stencil_size(n), n))
        count = place_stencil(x, radius, region.lower, region.upper, offsets, points)
        values = np.array([self._component(point) for point in points[:count]])
        if not np.abs(values).max() < MAX_VALUE:
            return False
        fit_stencil(offsets, values, *self.quadratic)
        self._sampled = radius, values
        return True

    def sampled(self) -> tuple[float, Floats]:
        """Return the stencil's radius, and the values at its points, centre first."""
        return self._sampled

    def step(self, x: Floats, radius: float) -> Step:
        """Return a feasible step that lowers the model within `radius` of `x`.

        If bounds are the only constraints, it comes from truncated conjugate gradients.
        """
        region = self._region
        if not region.is_box:
            return super().step(x, radius)
        trial, work = np.empty(len(x)), np.empty((STEP_WORK_ROWS, len(x)))
        outcome = box_step(x, *self.quadratic, region.lower, region.upper, radius, trial, work)
        return Step(trial, *outcome)


class UpdatedModel(Model):
    """A model that keeps its samples from one iteration to the next, and changes one at a time.

    H3 holds whenever `is_poised` says so, and `improve_geometry` gets there in finitely many calls.
    """

    _centre: Floats | None = None  # the iterate of the samples; None if they must be chosen anew
    _needs_new_points = False  # the next set is to reuse no cached point
    _poised_by_design: tuple[Samples, float] | None = None  # the last such set, and its δ
    _repairs = 0
    _misses = 0

    def build(self, x: Floats, radius: float) -> bool:
        """Keep the samples if they are centred on `x`, or else choose new ones and fit them.

        Return False if failed points prevent that.
        """
        if self._centre is x:
            return True
        if not self._resample(x, radius, 0.0 if self._needs_new_points else _REUSE_RADIUS * radius):
            return False
        if self._needs_new_points:
            self._poised_by_design = (self._samples, radius)
            self._needs_new_points = False
            self._repairs = 0
        self._centre = x
        return True

    def is_poised(self, radius: float) -> bool:
        """Return whether the samples are well placed for interpolation within `radius`.

        They are if they lie within 5 radii of the centre and their Lagrange polynomials are
        bounded, or if they were all newly placed for this radius.
        """
        if self._poised_by_design == (self._samples, radius):
            return True
        is_near = self._samples.spread <= _POISED_SPREAD * radius
        return is_near and self._samples.lagrange_bounds(radius).max() <= _POISED_LAMBDA

    def improve_geometry(self, radius: float) -> None:
        """Make the samples better poised: drop the worst that can be spared, then replace one.

        If that fails, has been tried too often, or they lie far too wide, the next `build` chooses
        all of them anew.
        """
        if self._centre is None:
            return
        self._repairs += 1
        if self._repairs > _REPAIRS_PER_SAMPLE * self._counts.maximum:
            self._centre, self._needs_new_points = None, True
        elif self._samples.spread > _STALE_SPREAD * radius:
            self._centre = None
        else:
            while self._try_drop(row := self._worst_row(radius), radius):
                if self.is_poised(radius):
                    return self._fit(self._samples)
            if not self._try_replace(row, self._best_replacement(row, radius), is_centre=False):
                self._centre, self._needs_new_points = None, True

    def add_trial(self, trial: Floats, radius: float, is_centre: bool) -> None:
        """Add a trial point to the samples, or else put it in one sample's place, and refit.

        The sample replaced has the largest determinant ratio × max{1, distance / radius}^6, much as
        in Powell's NEWUOA. A point that fails to evaluate, or makes the set singular, is left out.
        """
        samples, value = self._samples, self._component(trial)
        if is_centre:
            self._centre, self._repairs = None, 0
        if not abs(value) < MAX_VALUE:
            return
        self._review_curvature(trial - samples.points[0], value - samples.values[0])
        (determinant_ratios,), (independence,) = samples.determinant_ratios(trial[None])
        count = len(samples.values)
        can_join = count < self._counts.maximum and independence > _MIN_INDEPENDENCE
        if can_join and self._try_replace(count, trial, is_centre):
            return
        offsets = samples.points - (trial if is_centre else samples.points[0])
        squared_distances = (offsets * offsets).sum(axis=1) / (radius * radius)
        merit = determinant_ratios * np.maximum(squared_distances, 1.0) ** 3
        first = 0 if is_centre else 1  # only a new centre may displace the old one
        self._try_replace(first + int(merit[first:].argmax()), trial, is_centre)

    def move_to_lowest_sample(self) -> Floats | None:
        """Centre the model on its lowest sample, and return that point.

        Return None, and change nothing, if that sample is infeasible or is the centre already, or
        if the samples are due to be chosen anew.
        """
        if self._centre is None:
            return None
        row = int(self._samples.values.argmin())
        point = self._samples.points[row].copy()
        if row == 0 or not self._region.contains(point):
            return None
        self._try_replace(row, point, is_centre=True)
        self._repairs = 0
        return point

    def _review_curvature(self, step: Floats, rise: float) -> None:
        """Switch to the interpolant of least Hessian norm if it keeps predicting values better.

        It must halve the model's error three times in a row. `rise` is the true change over `step`.
        """
        error = abs(self.quadratic.change(step) - rise)
        is_miss = abs(self._least_norm.change(step) - rise) < 0.5 * error
        self._misses = self._misses + 1 if is_miss else 0
        if self._misses >= _MAX_MISSES:
            self.quadratic, self._misses = self._least_norm, 0

    def _worst_row(self, radius: float) -> int:
        """Return the row of the farthest sample if it is too far, or else of the worst poised."""
        if self._samples.spread > _POISED_SPREAD * radius:
            return int(self._samples.distances.argmax())
        return 1 + int(self._samples.lagrange_bounds(radius)[1:].argmax())

    def _try_drop(self, row: int, radius: float) -> bool:
        """Remove a sample and return True if enough well-poised ones remain, without refitting."""
        if len(self._samples.values) <= self._counts.initial:
            return False
        fewer = self._samples.without(row)
        if fewer.is_degenerate or fewer.lagrange_bounds(radius).max() > _POISED_LAMBDA:
            return False
        self._samples = fewer
        return True

    def _best_replacement(self, row: int, radius: float) -> Floats:
        """Choose a point to replace sample `row`, for the largest interpolation determinant.

        The candidates lie `radius` from the centre, either way along each axis, the direction of
        each sample and the gradient of that row's Lagrange polynomial, clipped to the bounds.
        """
        samples, x = self._samples, self._samples.points[0]
        gradient = samples.lagrange_gradient(row)
        moves = np.concatenate([samples.points[1:] - x, gradient[None], np.eye(len(x))])
        moves *= radius / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-200)  # never 0 / 0
        candidates = self._region.clip(x + np.concatenate([moves, -moves]))
        return candidates[samples.determinant_ratios(candidates)[0][:, row].argmax()]

    def _try_replace(self, row: int, point: Floats, is_centre: bool) -> bool:
        """Evaluate `point`, put it in the samples at `row`, and refit; return whether that worked.

        A row past the end adds a sample. Nothing changes if the value is not finite or is huge, or
        if the interpolation system would be singular.
        """
        value = self._component(point)
        if not abs(value) < MAX_VALUE:
            return False
        samples = self._samples.with_point(row, point, value, is_centre)
        if samples.is_degenerate:
            return False
        self._fit(samples)
        if is_centre:
            self._centre = point
        return True


class MinimaxModel(UpdatedModel):
    """A model of the maximum of several smooth functions, with a quadratic for each of them.

    All share one set of samples. `quadratic` is that of the function that is highest at the centre.
    """

    _evaluator: OrderEvaluator

    def step(self, x: Floats, radius: float) -> Step:
        """Return a feasible step that lowers the largest of the quadratics within the radius."""
        return minimax_step(self._quadratics, x, radius, self._region)

    def _fit(self, samples: Samples) -> None:
        """Fit a quadratic to each function under the maximum, and store the fits and `samples`.

        Infeasible samples count at their projections onto the feasible set. `quadratic` becomes the
        fit that is highest at the centre.
        """
        evaluator = self._evaluator
        points = np.array([evaluator.evaluated_point(point) for point in samples.points])
        entries = np.array([evaluator.entries(self.index, point) for point in samples.points])
        unit = np.minimum(self._region.widths, samples.spread)
        self._samples = samples
        self._quadratics = fit_quadratics(points, np.maximum(entries, -MAX_VALUE), unit)
        self.quadratic = self._least_norm = self._quadratics.highest()


def make_model(evaluator: Evaluator, index: Hashable, settings: Settings) -> Model:
    """Create the interpolation model that the settings ask for, of the function f_i, i = `index`.

    An `OrderValue` always gets a model with a quadratic for each of its values.
    """
    if isinstance(evaluator, OrderEvaluator):
        return MinimaxModel(evaluator, index, settings.model)
    if settings.model == "stencil":
        return StencilModel(evaluator, index, settings.model)
    return (Model if settings.rebuild else UpdatedModel)(evaluator, index, settings.model)


def _sample_counts(kind: str, n: int) -> SampleCounts:
    """Return how many samples a kind of model needs, starts with and can use, in n variables."""
    if kind == "underdetermined":
        maximum = min(_SAMPLES_PER_VARIABLE * n + 1, stencil_size(n))
        return SampleCounts(minimum=n + 1, initial=2 * n + 1, maximum=maximum)
    count = n + 1 if kind == "linear" else stencil_size(n)
    return SampleCounts(minimum=count, initial=count, maximum=count)
