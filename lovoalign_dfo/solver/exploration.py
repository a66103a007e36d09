"""A whole minimization: the choice of a start, the descent, its ties, and the global search."""

import itertools
import math
from collections.abc import Callable, Hashable

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.solver.components import Evaluator, OrderEvaluator
from lovoalign_dfo.solver.descent import F_MIN, Descent, Iteration
from lovoalign_dfo.solver.region import norm
from lovoalign_dfo.solver.samples import axis_points
from lovoalign_dfo.solver.settings import SUCCESSES, Settings, Status

# All set by hand. docs/benchmarks.md has what they achieve on the authors' test problems.
_TIE_TOLERANCE = 1e-6  # × max{1, |f_min|, its decrease so far}: a component this close is active
_SAME_VALUE = 1e-12  # × max{1, |f_min|}: closer values count as one
_SAME_POINT = 100.0  # × final radius: closer points count as one
_MAX_RESUME_RADIUS = 0.1  # × δ_0, when the main descent goes on from another's point
_TIE_RADIUS = 1e-3  # × δ_0: the first radius of a descent on a tied component
_MIN_TIE_RADIUS = 1e3  # × final radius
_EVALUATIONS_PER_ROUND = 2  # × (n + 1), for each side descent
_MIN_PROGRESS = 0.05  # × its gap to the best value: what a side descent must gain in a round
_REFINE_AFTER = 0.7  # × budget: from then on, each new best point is refined at once
_MAX_DOUBLINGS = 8  # of δ_0, for the distance of a random start from x0
_MAX_DRAWN_WIDTH = 1e6  # × that distance: a wider side of the box counts as unbounded
_RESTART_RATIO = 10.0  # between the first radii of the two descents that follow a noisy end
_ORDER_DRAWS = 5  # × (n + 1): a descent on an order value starts at the lowest of so many points
_NEARBY_DECADES = 2.0  # below δ_0, for the distance of such points from the best one


class Minimization:
    """The main descent on f_min, and side descents that look for lower points."""

    def __init__(
        self, evaluator: Evaluator, settings: Settings, report: Callable[[Iteration | None], None]
    ) -> None:
        """Prepare a minimization that calls `report` after every iteration.

        `report` gets the `Iteration` of the main descent, and None for one of a side descent.
        """
        self._evaluator, self._settings, self._report = evaluator, settings, report
        self._region = evaluator.region
        self._first_radius = settings.parameters.sample_radius
        self._axis_points = np.empty((0, self._region.dimension))
        self._finished_at: Floats | None = None
        self._explored_indices: set[Hashable] = set()
        self.main = Descent(evaluator, settings, F_MIN)
        self.start_value: float | None = None
        """f_min(x0); None while the main descent has not started."""
        self.is_strongly_critical = False

    def descend(self) -> None:
        """Find a local minimum, by running the main descent from its start to its end."""
        self._start_main()
        self._finish_main()

    def explore(self) -> None:
        """Search for the global minimum with successive sets of descents, until the budget ends.

        Each set is called a wave. The search also ends if a later wave evaluates no new point, or
        if the main descent diverges.
        """
        self._start_main()
        if self._region.dimension == 0:
            return self._finish_main()
        main_start = self.main.x
        generator = np.random.default_rng(0)
        for wave in itertools.count():
            calls_before = self._evaluator.calls
            descents = self._first_wave() if wave == 0 else self._random_wave(wave, generator)
            if wave == 1:  # the descent that a run without exploration makes
                descents.append(self._side_descent(F_MIN, main_start[None]))
            self._race(descents)
            self._move_main_to_best()
            self._finish_main()
            has_stalled = wave > 0 and self._evaluator.calls == calls_before
            if has_stalled or self.main.status == Status.DIVERGED:
                return None

    def main_is_near_best(self) -> bool:
        """Return whether no point appreciably lower than the main descent's has been seen."""
        best = self._evaluator.best_value
        tolerance = max(_SAME_VALUE * max(1.0, abs(best)), self._settings.noise.margin(best))
        return self.main.value - best <= tolerance or self._is_near_main(self._evaluator.best_x)

    def _start_main(self) -> None:
        """Start the main descent at the lowest of x0 and the feasible points near it on each axis.

        With the option `rebuild`, it starts at x0 unless the objective cannot be evaluated there.
        """
        start = self._region.start
        self.main.move_to(start)
        self.start_value = self.main.value
        if len(start) > 0 and (self.start_value == math.inf or not self._settings.rebuild):
            self._axis_points = self._feasible(axis_points(start, self._first_radius, self._region))
            self.main.move_to_lowest(self._axis_points)

    def _finish_main(self) -> None:
        """Run the main descent until it stops, and resume it whenever a lower point is found.

        Such a point may be one evaluated earlier, or come from a restart under noise, or from a
        descent on another function that ties for the minimum.
        """
        main = self.main
        while self._finished_at is not main.x or main.status is None:
            self.is_strongly_critical = False
            while main.status is None:
                self._iterate(main)
            if not self._settings.rebuild and self._move_main_to_best():
                continue
            if main.status == Status.NOISE_LEVEL and self._restart():
                continue
            if main.status not in SUCCESSES or not self._descend_on_ties():
                self._finished_at = main.x

    def _move_main_to_best(self) -> bool:
        """Move the main descent to the best point seen, and return whether it moved.

        It stays if that point is very close, or is not lower by more than the noise.
        """
        return self._move_main_if_lower(self._evaluator.best_x, self._evaluator.best_value)

    def _move_main_if_lower(self, x: Floats, value: float) -> bool:
        """Move the main descent to `x`, whose objective is `value`, and return whether it moved.

        It stays if `x` is very close, or is not lower by more than the noise.
        """
        is_lower = value + self._settings.noise.margin(value) < self.main.value
        moves = is_lower and not self._is_near_main(x)
        if moves:
            radius = min(norm(x - self.main.x), _MAX_RESUME_RADIUS * self._first_radius)
            floor = max(_SAME_POINT * self.main.final_radius, self.main.noise_radius)
            self.main.move_to(x, max(radius, floor))
        return moves

    def _restart(self) -> bool:
        """Run up to two descents from around the main one's end; move it if one ends lower.

        Return whether it moved. Noise spoils steps, so the sample radius can shrink to the level of
        the noise while a wider model would still find a decrease.
        """
        widest = self._restart_radius()
        for radius in widest, widest / _RESTART_RATIO:
            side_descent = self._side_descent(F_MIN, self._around_main(radius), radius)
            while side_descent.status is None:
                self._iterate(side_descent)
            if self._move_main_if_lower(side_descent.x, side_descent.value):
                return True
        return False

    def _restart_radius(self) -> float:
        """Return a sample radius for a restart, wide enough for values to differ beyond the noise.

        It is at least the first sample radius, and grows tenfold while below the default one.
        """
        radius = max(self._first_radius, _RESTART_RATIO * self.main.noise_radius)
        margin = self._settings.noise.margin(self.main.value)
        while radius < self._region.default_radius():
            values = [self._evaluator.minimum(x)[0] for x in self._around_main(radius)]
            if max(values) - min(*values, self.main.value) > 2.0 * margin:
                break
            radius *= _RESTART_RATIO
        return radius

    def _around_main(self, radius: float) -> Floats:
        """Return points about `radius` from the main descent's along each axis, made feasible."""
        return self._projected(axis_points(self.main.x, radius, self._region))

    def _descend_on_ties(self) -> bool:
        """Minimise each other function that ties for the minimum at the main descent's point.

        If one reaches a lower point, move the main descent there and return True. Otherwise set
        `is_strongly_critical` to whether all ties are known and all their descents succeeded.
        """
        main, start_value = self.main, self.start_value
        decrease = (
            0.0 if start_value is None or start_value == math.inf else start_value - main.value
        )
        tolerance = _TIE_TOLERANCE * max(1.0, abs(main.value), decrease)
        tolerance += self._settings.noise.margin(main.value)
        tied, all_are_critical = self._evaluator.ties(main.x, tolerance)
        radius = max(_TIE_RADIUS * self._first_radius, _MIN_TIE_RADIUS * main.final_radius)
        for index in tied:
            if index == main.index:
                continue
            side_descent = self._side_descent(index, main.x[None], max(radius, main.noise_radius))
            while side_descent.status is None:
                self._iterate(side_descent)
                if self._move_main_if_lower(side_descent.x, side_descent.value):
                    return True
            all_are_critical &= side_descent.status in SUCCESSES
        self.is_strongly_critical = all_are_critical
        return False

    def _is_near_main(self, x: Floats) -> bool:
        """Return whether `x` is too close to the main descent's point to count as another."""
        return norm(x - self.main.x) <= _SAME_POINT * self.main.final_radius

    def _feasible(self, points: Floats) -> Floats:
        """Return those of the points that meet all the constraints."""
        return points[[self._region.contains(point) for point in points]]

    def _projected(self, points: Floats) -> Floats:
        """Project points onto the feasible set; return those that end in it, or x0 if none does."""
        feasible = self._feasible(np.array([self._region.project(point) for point in points]))
        return feasible if len(feasible) else self._region.start[None]

    def _iterate(self, descent: Descent) -> None:
        """Run one iteration of a descent, and report it to the observer."""
        iteration = descent.iterate()
        self._report(iteration if descent is self.main else None)

    def _side_descent(
        self, index: Hashable, points: Floats, radius: float | None = None
    ) -> Descent:
        """Create a descent from the lowest of `points`, on the function f_i that `index` names.

        With `F_MIN` as the index, it minimises the lowest of all the functions.
        """
        descent = Descent(self._evaluator, self._settings, index)
        descent.move_to(points[0], radius)
        descent.move_to_lowest(points[1:])
        return descent

    def _first_wave(self) -> list[Descent]:
        """Create a descent on each function f_i, from the lowest of x0 and its axis neighbours.

        If the functions cannot be listed, return the main descent alone.
        """
        points = np.vstack([self._region.start, self._axis_points])
        indices = self._evaluator.ranked_indices(self.main.x)
        return [self._side_descent(index, points) for index in indices] or [self.main]

    def _random_wave(self, wave: int, generator: np.random.Generator) -> list[Descent]:
        """Create a descent on each function f_i, from the lowest of n + 1 random points.

        If the functions cannot be listed, create one on their minimum, and one from x0 on a new
        function that an oracle has reported, if any. An `OrderValue` has its own rule.
        """
        if indices := self._evaluator.ranked_indices(self._region.start):
            count = self._region.dimension + 1
            return [self._side_descent(i, self._draw(count, wave, generator)) for i in indices]
        if isinstance(self._evaluator, OrderEvaluator):
            return self._order_wave(wave, generator)
        descents = [self._side_descent(F_MIN, self._draw(1, wave, generator))]
        for index in self._evaluator.named_indices():
            if index not in self._explored_indices:
                self._explored_indices.add(index)
                return [*descents, self._side_descent(index, self._region.start[None])]
        return descents

    def _order_wave(self, wave: int, generator: np.random.Generator) -> list[Descent]:
        """Create two descents on the p-th smallest value, from random points far and near.

        One starts anywhere, and the other close to the best point seen, where local minima crowd.
        """
        count = _ORDER_DRAWS * (self._region.dimension + 1)
        anywhere = self._side_descent(F_MIN, self._draw(count, wave, generator))
        radius = self._first_radius * 10.0 ** -generator.uniform(0, _NEARBY_DECADES)
        shifts = generator.uniform(-radius, radius, (count, self._region.dimension))
        nearby = self._projected(self._evaluator.best_x + shifts)
        return [anywhere, self._side_descent(F_MIN, nearby, radius)]

    def _draw(self, count: int, wave: int, generator: np.random.Generator) -> Floats:
        """Draw up to `count` feasible random points, in a box around x0 that can grow with `wave`.

        Its half-width is the first sample radius × 2^u, for a random u ≤ min(wave, 8). If `wave` is
        odd, a variable with moderate bounds is drawn from its whole range instead.
        """
        region, start = self._region, self._region.start
        reach = self._first_radius * 2.0 ** generator.uniform(0, min(wave, _MAX_DOUBLINGS))
        lower, upper = region.clip(start - reach), region.clip(start + reach)
        if wave % 2 == 1:
            is_bounded = region.widths < _MAX_DRAWN_WIDTH * reach
            lower, upper = np.where(is_bounded, [region.lower, region.upper], [lower, upper])
        return self._projected(generator.uniform(lower, upper, (count, len(start))))

    def _race(self, descents: list[Descent]) -> None:
        """Advance the descents in rounds, dropping each that ends or gains too little on the best.

        Of k descents, the lowest gets k/2 times the evaluations of another.
        """
        evaluator = self._evaluator
        calls_per_round = _EVALUATIONS_PER_ROUND * (self._region.dimension + 1)
        while descents:
            descents.sort(key=lambda descent: descent.value)
            values_before = [descent.value for descent in descents]
            for descent in descents:
                weight = max(1.0, len(descents) / 2) if descent is descents[0] else 1.0
                limit = evaluator.calls + calls_per_round * weight
                while descent.status is None and evaluator.calls < limit:
                    self._iterate(descent)
                if evaluator.calls >= _REFINE_AFTER * evaluator.max_calls:
                    self._move_main_to_best()
                    self._finish_main()
            outcomes = zip(descents, values_before, strict=True)
            descents = [
                descent for descent, before in outcomes if self._is_competitive(descent, before)
            ]

    def _is_competitive(self, descent: Descent, value_before: float) -> bool:
        """Return whether a descent is running and closed enough of its gap to the best value."""
        decrease, gap = value_before - descent.value, descent.value - self._evaluator.best_value
        return descent.status is None and decrease >= _MIN_PROGRESS * gap
