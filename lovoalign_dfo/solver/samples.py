"""A set of samples of one component: its choice, its Lagrange polynomials and its interpolant.

With m samples s_j about the centre, the quadratic of least Frobenius norm that interpolates them
has the Hessian Σ λ_j s_j s_jᵀ, where (λ, b, g) solves a symmetric system of order m + n + 1 (Powell
2004). Column j of that system's inverse is the j-th Lagrange polynomial. With n + 1 samples the
result is linear, and with (n + 1)(n + 2)/2 it is the one interpolating quadratic.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.solver.core import place_stencil, stencil_size
from lovoalign_dfo.solver.region import TINY, Region
from lovoalign_dfo.solver.subproblem import Quadratic, Quadratics

# All set by hand.
MAX_VALUE = 1e120  # a larger |f| would overflow in the model's algebra, so its sample has failed
_MAX_INVERSE_ENTRY = 1e15  # beyond it, the system is singular in double precision
_MIN_CACHED_PIVOT = 1e-3  # squared and in units of δ, for a cached point to be chosen
_MIN_NEW_PIVOT = 1e-6  # the same for a new point, which has no substitute
_RANK_TOLERANCE = 1e-13  # × the system's largest eigenvalue: a smaller one is zero


class SampleCounts(NamedTuple):
    """The least, the first and the largest number of samples of a model."""

    minimum: int  # that make a model
    initial: int  # for which a new set evaluates new points
    maximum: int  # that the model can use


def _interpolation_system(offsets: Floats) -> Floats:
    """Build the matrix of the linear system for quadratic interpolation with least Hessian norm.

    `offsets` are the samples less the centre. The unknowns are a multiplier for each sample, the
    constant term and the gradient.
    """
    count, dimension = offsets.shape
    system = np.zeros((count + dimension + 1,) * 2)
    system[:count, :count] = 0.5 * offsets.dot(offsets.T) ** 2
    system[:count, count] = system[count, :count] = 1.0
    system[:count, count + 1 :] = offsets
    system[count + 1 :, :count] = offsets.T
    return system


def fit_quadratics(points: Floats, values: Floats, unit: Floats) -> Quadratics:
    """Interpolate each column of `values` by a quadratic of least Hessian norm, about `points[0]`.

    `unit` scales each variable. Points that were projected onto the feasible set may coincide or
    share a plane, hence the pseudo-inverse.
    """
    count, scaled = len(points), (points - points[0]) / unit
    inverse = np.linalg.pinv(_interpolation_system(scaled), _RANK_TOLERANCE, hermitian=True)
    solution = (inverse[:, :count] @ (values - values[0])).T
    rows = scaled / unit
    hessians = (rows.T * solution[:, None, :count]) @ rows
    return Quadratics(values[0] - values[0].max(), solution[:, count + 1 :] / unit, hessians)


class Samples:
    """The points and values on which a model interpolates, with their system's inverse.

    Row 0 is the centre. `widths` are those of the box.
    """

    def __init__(self, points: Floats, values: Floats, widths: Floats) -> None:
        self.points, self.values, self._widths = points, values, widths
        self._offsets = offsets = points - points[0]
        self.distances = np.sqrt((offsets * offsets).sum(axis=1))
        self.spread = float(self.distances.max())
        # Where the box is narrower than the set, its width is the unit of length.
        self._unit = np.minimum(widths, self.spread)
        self._scaled = scaled = offsets / self._unit
        factors, pivots, singular = dgetrf(_interpolation_system(scaled))
        self._inverse = dgetri(factors, pivots)[0]
        self.is_degenerate = bool(singular) or not np.abs(self._inverse).max() < _MAX_INVERSE_ENTRY

    def interpolate(self, hessian: Floats | None = None) -> Quadratic:
        """Return the interpolating quadratic whose Hessian is nearest to `hessian`, or to zero."""
        count, rises = len(self.values), self.values - self.values[0]
        if hessian is not None:
            rises -= 0.5 * (self._offsets.dot(hessian) * self._offsets).sum(axis=1)
        solution = self._inverse[:, :count].dot(rises)
        rows = self._scaled / self._unit
        change = (rows.T * solution[:count]).dot(rows)
        gradient = solution[count + 1 :] / self._unit
        return Quadratic(gradient, change if hessian is None else hessian + change)

    def lagrange_bounds(self, radius: float) -> Floats:
        """Bound how much each sample's Lagrange polynomial changes within `radius` of the centre.

        The bound is ‖g‖ r + ½ ‖H‖ r², with r capped at the farthest sample's distance.
        """
        count, reach = len(self.values), min(radius / self.spread, 1.0)
        gradients = self._inverse[count + 1 :, :count]
        gradient_norms = np.sqrt((gradients * gradients).sum(axis=0))
        hessian_norms = np.sqrt(2.0 * np.abs(self._inverse.diagonal()[:count]))
        return reach * gradient_norms + 0.5 * reach * reach * hessian_norms

    def lagrange_gradient(self, row: int) -> Floats:
        """Return the gradient, at the centre, of one sample's Lagrange polynomial."""
        return self._inverse[len(self.values) + 1 :, row] / self._unit

    def determinant_ratios(self, points: Floats) -> tuple[Floats, Floats]:
        """Return how each new point would change the determinant of the interpolation system.

        The first array (points, samples) has the factor for replacing each sample, Powell's
        σ = τ² + αβ. The second has the factor β for adding the point, scaled to run from 0, for a
        point that depends on the samples, to 1.
        """
        count = len(self.values)
        scaled = (points - self.points[0]) / self._unit
        columns = np.ones((len(points), len(self._inverse)))
        columns[:, :count] = 0.5 * scaled.dot(self._scaled.T) ** 2
        columns[:, count + 1 :] = scaled
        solved = columns.dot(self._inverse)
        diagonal = 0.5 * (scaled * scaled).sum(axis=1) ** 2
        joining = np.maximum(diagonal - (solved * columns).sum(axis=1), 0.0)
        replacing = solved[:, :count] ** 2 + joining[:, None] * self._inverse.diagonal()[:count]
        return replacing, joining / (diagonal + TINY)

    def with_point(self, row: int, point: Floats, value: float, is_centre: bool) -> "Samples":
        """Return new samples with `point` in place of `row`, which may be one past the end.

        With `is_centre`, the point becomes the centre, and the old centre takes that row.
        """
        if row == len(self.values):
            points = np.concatenate([self.points, point[None]])
            values = np.concatenate([self.values, [value]])
        else:
            points, values = self.points.copy(), self.values.copy()
        if is_centre:
            points[row], values[row] = points[0], values[0]
            row = 0
        points[row], values[row] = point, value
        return Samples(points, values, self._widths)

    def without(self, row: int) -> "Samples":
        """Return a copy of the interpolation set without the sample in `row`."""
        kept = np.arange(len(self.values)) != row
        return Samples(self.points[kept], self.values[kept], self._widths)


def axis_points(x: Floats, radius: float, region: Region) -> Floats:
    """Return two sample points on each coordinate axis through `x`, within the variables' bounds.

    The first lies at an offset a of up to `radius`, on the side with more room, and the second at b
    on the other side. If a bound leaves |b| < 0.3 |a|, then b is 2a, or a/2 if a bound cuts that
    below 1.5a. These shares are set by hand, to keep the three points on an axis apart.
    """
    ahead, behind = region.clip(x + radius) - x, region.clip(x - radius) - x
    forward = ahead >= -0.999 * behind  # a tie goes forward, whatever the rounding
    first, second = np.where(forward, ahead, behind), np.where(forward, behind, ahead)
    farther = region.clip(x + 2.0 * first) - x
    same_side = np.where(np.abs(farther) >= 1.5 * np.abs(first), farther, 0.5 * first)
    second = np.where(np.abs(second) < 0.3 * np.abs(first), same_side, second)
    return region.clip(x + np.concatenate([np.diag(first), np.diag(second)]))


def select_samples(
    component: Callable[[Floats], float],
    x: Floats,
    cached: Floats,
    radius: float,
    region: Region,
    counts: SampleCounts,
) -> Samples | None:
    """Choose and evaluate well-poised interpolation points about `x`, preferring `cached` ones.

    It takes n points for the linear terms, then more for the quadratic ones. Return None if too few
    can be evaluated, or if their interpolation system is singular.
    """
    n = len(x)
    if counts.initial <= 2 * n + 1:
        new_points = axis_points(x, radius, region)
    else:
        stencil = np.empty((stencil_size(n), n))
        size = place_stencil(x, radius, region.lower, region.upper, np.empty((2, n)), stencil)
        new_points = stencil[1:size]
    candidates = np.concatenate([cached, new_points])
    scaled = (candidates - x) / np.minimum(region.widths, radius)
    # A far sample tells less about x than its length suggests.
    weights = 1.0 / np.maximum((scaled * scaled).sum(axis=1), 1.0)
    values = np.full(len(candidates), np.nan)

    def choose_rows(gram: Floats, weights: Floats, needed: int, limit: int) -> list[int]:
        """Choose and evaluate up to `limit` independent points, by pivoted Cholesky factorisation.

        Return their rows in `gram`. Uncached points are taken only until `needed` are chosen.
        """
        pivots, factor = gram.diagonal().copy(), np.zeros((limit, len(gram)))
        chosen: list[int] = []
        while len(chosen) < limit:
            merit = pivots * weights
            row = int(merit[: len(cached)].argmax()) if len(cached) else None
            if row is None or merit[row] < _MIN_CACHED_PIVOT:
                row = len(cached) + int(merit[len(cached) :].argmax())
                if len(chosen) >= needed or merit[row] < _MIN_NEW_PIVOT:
                    break
            values[row] = component(candidates[row])
            if abs(values[row]) < MAX_VALUE:
                column = (gram[row] - factor[:, row].dot(factor)) / math.sqrt(pivots[row])
                factor[len(chosen)] = column
                pivots -= column * column
                chosen.append(row)
            pivots[row] = 0.0
        return chosen

    linear_gram = scaled @ scaled.T
    basis = choose_rows(linear_gram, weights**2, needed=n, limit=n)
    if len(basis) < n:
        return None
    # What each candidate's quadratic terms add to the linear interpolant on the basis.
    coordinates = np.linalg.solve(scaled[basis].T, scaled.T).T
    quadratic_gram = linear_gram**2
    quadratic_gram -= coordinates @ quadratic_gram[basis]
    quadratic_gram -= quadratic_gram[:, basis] @ coordinates.T
    needed, limit = counts.initial - (n + 1), counts.maximum - (n + 1)
    rows = basis + choose_rows(quadratic_gram, weights**3, needed, limit)
    if len(rows) + 1 < counts.minimum:
        return None
    points = np.concatenate([x[None], candidates[rows]])
    samples = Samples(points, np.append(component(x), values[rows]), region.widths)
    return None if samples.is_degenerate else samples
