"""The feasible set Ω, a box cut by closed convex sets, and the projection onto it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, brentq, nnls

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.solver.checks import finite_number, finite_vector, returned_array

Projection = Callable[[Floats], Floats]
_Plane = tuple[Floats, float]  # a half-space's unit normal and offset

TINY = 1e-300  # keeps a divisor from being zero
_MAX_FIRST_RADIUS = 10.0  # the authors' δ_0 where the set is wide
# The rest are set by hand.
_SLACK = 1e-12  # × max{1, ‖x‖}: how far outside a set a feasible point may lie
_PROJECTION_SLACK = 1e-6  # the same after a projection, which may be iterative or in float32
_MIN_MOVE = 1e-6  # × ‖x‖: a shorter move from x loses too many digits to rounding
_MAX_DYKSTRA_MOVE = 30.0  # × max{1, ‖x‖}: Dykstra's iteration is too slow from farther away
_MAX_EXACT_BALLS = 2  # each nests one more root search; further balls join Dykstra's iteration
_MAX_DYKSTRA_ROUNDS = 2000  # passes over all the sets
_BOUNDARY_TOLERANCE = 1e-15  # relative: a point this near a boundary is on it
_ZERO_TOLERANCE = 1e-14  # relative: a smaller move or residual is zero


@dataclass(frozen=True, eq=False)
class Ball:
    """The points with ‖x − center‖ ≤ radius.

    Args:
        center: The centre of the ball, of shape (n,).
        radius: The radius, which must be positive.

    Examples:
        >>> from lovoalign_dfo.solver import Ball, minimize_lovo
        >>> result = minimize_lovo([sum], [0.0, 0.0], constraints=Ball([0, 0], 1))
        >>> result.x.round(3).tolist()
        [-0.707, -0.707]
    """

    center: ArrayLike
    radius: float


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """The points with normal · x ≤ offset.

    Args:
        normal: A nonzero vector of shape (n,), which points out of the set.
        offset: The largest value of normal · x.

    Examples:
        >>> from lovoalign_dfo.solver import HalfSpace, minimize_lovo
        >>> below = HalfSpace([1, 1], -2)
        >>> minimize_lovo([lambda x: x @ x], [-3.0, 0.0], constraints=below).x.round(3).tolist()
        [-1.0, -1.0]
    """

    normal: ArrayLike
    offset: float


Constraint = Ball | HalfSpace | Callable[[Floats], ArrayLike]


def norm(vector: Floats) -> float:
    """Return the Euclidean length of a vector."""
    return math.sqrt(vector.dot(vector))


def clip(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """Limit each coordinate of `x` to the range from `lower` to `upper`."""
    return np.minimum(np.maximum(x, lower), upper)  # quicker than np.clip on short arrays


class Region:
    """The feasible set Ω: a box, cut by any other convex sets.

    Coordinates with equal bounds are fixed, and are left out of its points.
    """

    def __init__(self, x0: Floats, bounds: Any, constraints: Any) -> None:
        lower, upper = _read_bounds(bounds, len(x0))
        if not isinstance(constraints, Sequence):
            constraints = [] if constraints is None else [constraints]
        self._free = lower < upper
        self._clipped_x0 = np.clip(x0, lower, upper)
        self._sets = _Intersection(constraints, lower, upper) if constraints else None
        self.is_box = self._sets is None
        self.lower, self.upper = lower[self._free], upper[self._free]
        self.widths = self.upper - self.lower
        self.dimension = len(self.lower)
        self.start = self.project(x0[self._free])
        if not self.contains(self.start, projected=True):
            raise LovoAlignError("found no point that meets both the bounds and the constraints")

    def expand(self, x: Floats) -> Floats:
        """Return a copy of a point, with the variables that equal bounds fix put back in."""
        if self.dimension == len(self._clipped_x0):
            return x.copy()
        full = self._clipped_x0.copy()
        full[self._free] = x
        return full

    def expand_gradient(self, gradient: Floats) -> Floats:
        """Return a copy of a gradient with zeros put in for the fixed coordinates."""
        full = np.zeros(len(self._clipped_x0))
        full[self._free] = gradient
        return full

    def clip(self, points: Floats) -> Floats:
        """Project points onto the box, ignoring the other constraints."""
        return clip(points, self.lower, self.upper)

    def project(self, x: Floats) -> Floats:
        """Return the point of the feasible set that is nearest to `x`."""
        if self._sets is not None:
            x = self._sets.project(self.expand(x))[self._free]
        return self.clip(x)

    def contains(self, x: Floats, projected: bool = False) -> bool:
        """Return whether a point meets the constraints other than the bounds, up to a tolerance.

        A `projected` point gets a wider tolerance, since a projection may be inexact.
        """
        slack = _PROJECTION_SLACK if projected else _SLACK
        return self._sets is None or self._sets.contains(self.expand(x), slack)

    def projected_gradient_step(self, x: Floats, gradient: Floats) -> Floats:
        """Return the projected gradient step P(x − g) − x, where P projects onto the feasible set.

        Outside plain bounds, a tiny or huge g is rescaled first, so the step is then approximate.
        """
        if self._sets is None:
            return clip(-gradient, self.lower - x, self.upper - x)
        # Rounding would swallow a tiny g: project a longer one, and scale the move back.
        length = norm(gradient) + TINY
        stretch = max(1.0, _MIN_MOVE * norm(x) / length)
        if self._sets.is_iterative:
            stretch = min(stretch, _MAX_DYKSTRA_MOVE * max(norm(x), 1.0) / length)
        return (self.project(x - stretch * gradient) - x) / max(stretch, 1.0)

    def default_radius(self) -> float:
        """Return the default first sample radius: the least half-width of the variables' bounds.

        Half-widths are capped at 10 (more for a huge x0) and at any ball's radius. The result is at
        least 1e-3 of the largest of them.
        """
        ball_radii = [radius for _, radius in self._sets.balls] if self._sets else []
        ceiling = min([max(_MAX_FIRST_RADIUS, _MIN_MOVE * norm(self.start)), *ball_radii])
        halves = np.minimum(self.widths / 2, ceiling)
        return float(max(halves.min(), 1e-3 * halves.max())) if self.dimension else ceiling


class _Intersection:
    """The part of a box that lies in every one of some convex sets."""

    def __init__(self, constraints: Sequence[Constraint], lower: Floats, upper: Floats) -> None:
        self.balls: list[tuple[Floats, float]] = []
        planes: list[_Plane] = []
        custom: list[Projection] = []
        for constraint in constraints:
            if isinstance(constraint, Ball):
                self.balls.append(_read_ball(constraint, len(lower)))
            elif isinstance(constraint, HalfSpace):
                planes.append(_read_half_space(constraint, len(lower)))
            elif callable(constraint):
                custom.append(partial(_call_projection, constraint))
            else:
                kind = type(constraint).__name__
                raise LovoAlignError(f"constraints: a {kind} is no Ball, HalfSpace or projection")
        balls: list[Projection] = [partial(_onto_ball, *ball) for ball in self.balls]
        half_spaces: list[Projection] = [partial(_onto_half_space, *plane) for plane in planes]
        self._projections = [*balls, *custom, *half_spaces]
        # The box and the half-spaces are one exact projection. Dykstra's iteration joins it to the
        # caller's projections, and the first balls are then cut from the result exactly.
        iterated = [*balls[_MAX_EXACT_BALLS:], *custom]
        if planes or np.isfinite([lower, upper]).any() or not iterated:
            iterated.append(_polyhedron_projection(planes, lower, upper))
        self.is_iterative = len(iterated) > 1
        self.project: Projection = partial(_dykstra, iterated) if self.is_iterative else iterated[0]
        for center, radius in self.balls[:_MAX_EXACT_BALLS]:
            self.project = partial(_onto_set_in_ball, self.project, center, radius)

    def contains(self, x: Floats, tolerance: float) -> bool:
        """Return whether `x` is within `tolerance` × max{1, ‖x‖} of each set, ignoring the box."""
        slack = tolerance * max(1.0, norm(x))
        return all(norm(project(x) - x) <= slack for project in self._projections)


def _read_bounds(bounds: Any, dimension: int) -> tuple[Floats, Floats]:
    """Validate the `bounds` argument, and return the lower and the upper bounds as vectors."""
    if bounds is None:
        return np.full(dimension, -np.inf), np.full(dimension, np.inf)
    try:
        if isinstance(bounds, Bounds):
            sides = [np.broadcast_to(side, dimension) for side in (bounds.lb, bounds.ub)]
            bounds = zip(*sides, strict=True)
        pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
        lower, upper = np.array(pairs, dtype=float).reshape(dimension, 2).T
    except (TypeError, ValueError, OverflowError):
        message = f"bounds must be a Bounds, or a (low, high) pair for each of x0's {dimension}"
        raise LovoAlignError(f"{message} entries") from None
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(empty.argmax())
        raise LovoAlignError(f"bounds[{i}] = ({lower[i]}, {upper[i]}) holds no number")
    return lower, upper


def _read_ball(ball: Ball, dimension: int) -> tuple[Floats, float]:
    """Validate a `Ball`, and return its centre and radius."""
    radius = finite_number(ball.radius, "Ball.radius")
    if radius <= 0.0:
        raise LovoAlignError(f"Ball.radius must be positive, not {radius}")
    return finite_vector(ball.center, "Ball.center", dimension), radius


def _read_half_space(plane: HalfSpace, dimension: int) -> _Plane:
    """Validate a `HalfSpace`, and return its unit normal and the matching offset."""
    normal = finite_vector(plane.normal, "HalfSpace.normal", dimension)
    length = norm(normal)
    if length == 0.0:
        raise LovoAlignError("HalfSpace.normal must not be zero")
    return normal / length, finite_number(plane.offset, "HalfSpace.offset") / length


def _call_projection(projection: Callable[[Floats], ArrayLike], x: Floats) -> Floats:
    """Call the user's projection on a copy of `x`, and validate the point that it returns."""
    image = returned_array(projection(x.copy()), "a projection")
    if image.shape != x.shape or not np.isfinite(image).all():
        raise LovoAlignError(f"a projection must return {len(x)} finite numbers")
    return image


def _onto_ball(center: Floats, radius: float, x: Floats) -> Floats:
    """Project a point onto a ball."""
    distance = norm(x - center)
    return x if distance <= radius else center + (x - center) * (radius / distance)


def _onto_half_space(normal: Floats, offset: float, x: Floats) -> Floats:
    """Project a point onto the half-space normal · x ≤ offset, for a unit normal."""
    return x - max(float(normal @ x) - offset, 0.0) * normal


def _polyhedron_projection(planes: list[_Plane], lower: Floats, upper: Floats) -> Projection:
    """Return a function that projects exactly onto the intersection of half-spaces and a box.

    It solves Lawson and Hanson's least-distance programme.
    """
    if not planes:
        return lambda x: clip(x, lower, upper)
    axes = np.eye(len(lower))
    normals = np.vstack([[normal for normal, _ in planes], axes, -axes])
    offsets = np.concatenate([[offset for _, offset in planes], upper, -lower])
    normals, offsets = normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)]
    last_axis = np.append(np.zeros(len(lower)), 1.0)

    def project(x: Floats) -> Floats:
        for _ in range(2):  # the second pass removes the rounding error of a long move
            excess = normals @ x - offsets
            worst = excess.max()
            if worst <= _BOUNDARY_TOLERANCE * norm(x):
                break
            system = np.vstack([-normals.T, excess / worst])
            residual = system @ nnls(system, last_axis, maxiter=30 * len(excess))[0] - last_axis
            if residual[-1] > -_ZERO_TOLERANCE:  # no point satisfies them all
                break
            x = x - residual[:-1] * (worst / residual[-1])
        return clip(x, lower, upper)

    return project


def _onto_set_in_ball(project: Projection, center: Floats, radius: float, x: Floats) -> Floats:
    """Project a point onto the intersection of a ball and a set whose projection P is given.

    The result is P(c + t (x − c)), with the largest t ≤ 1 that lands in the ball about c.
    """

    def excess(share: float) -> float:
        return norm(project(center + share * (x - center)) - center) - radius

    nearest = project(x)
    if norm(nearest - center) <= radius:
        return nearest
    share = radius / max(norm(x - center), radius)  # right if the ball alone is in the way
    nearest = project(center + share * (x - center))
    if abs(norm(nearest - center) - radius) <= _BOUNDARY_TOLERANCE * radius:
        return nearest
    share = 0.0 if excess(0.0) >= 0.0 else brentq(excess, 0.0, 1.0, xtol=TINY, disp=False)
    return project(center + share * (x - center))


def _dykstra(projections: list[Projection], x: Floats) -> Floats:
    """Project a point onto the intersection of convex sets, by Dykstra's algorithm."""
    corrections = np.zeros((len(projections), len(x)))
    for _ in range(_MAX_DYKSTRA_ROUNDS):
        moved = 0.0
        for project, correction in zip(projections, corrections, strict=True):
            previous, x = x, project(x + correction)
            correction += previous - x
            moved += norm(previous - x)
        if moved <= _ZERO_TOLERANCE * max(1.0, norm(x)):
            break
    return x
