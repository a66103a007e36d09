"""The ways to give the components f_i, each with an evaluator that counts and caches calls."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.solver.checks import (
    positive_integer,
    returned_array,
    returned_indices,
    returned_value,
)
from lovoalign_dfo.solver.region import Region
from lovoalign_dfo.solver.settings import Interrupted, Status

_MAX_CACHED_NUMBERS = 2**25  # 256 MB; beyond it, the oldest vectors of values are dropped
_MAX_TIED_SUBSETS = 30  # set by hand: the number of tied subsets can grow exponentially


@dataclass(frozen=True)
class Oracle:
    """Components known through a function that finds the lowest of them at a point.

    Args:
        minimum: `minimum(x)` returns f_min(x) and the index, of any hashable type, of a component
            that attains it.
        component: `component(index, x)` returns that one component's value.
        active: `active(x, tolerance)` returns the indices with f_i(x) ≤ f_min(x) + tolerance.
            Without it, a run cannot look for ties and reports weak criticality at best.

    Examples:
        >>> from lovoalign_dfo.solver import Oracle, minimize_lovo
        >>> def component(k, x):
        ...     return (x[0] - k) ** 2 + (k - 2) ** 2
        >>> def minimum(x):
        ...     return min((component(k, x), k) for k in range(5))
        >>> result = minimize_lovo(Oracle(minimum, component), [1.8])
        >>> result.x.round(4).tolist(), result.index
        ([2.0], 2)
    """

    minimum: Callable[[Floats], tuple[float, Hashable]]
    component: Callable[[Any, Floats], float]
    _: KW_ONLY
    active: Callable[[Floats, float], Iterable[Hashable]] | None = None


@dataclass(frozen=True)
class SumOfSmallest:
    """The sum of the `count` smallest entries of `values(x)`, as in a fit that ignores outliers.

    Each choice of `count` entries is a component, and its index is the sorted tuple of them.

    Args:
        values: A function from x to a vector of values, such as squared residuals.
        count: How many of the smallest values are summed.

    Examples:
        >>> import numpy as np
        >>> from lovoalign_dfo.solver import SumOfSmallest, minimize_lovo
        >>> data = np.array([1.0, 2.0, 3.0, 50.0])
        >>> result = minimize_lovo(SumOfSmallest(lambda x: (data - x[0]) ** 2, 3), [0.0])
        >>> result.x.round(4).tolist(), result.index
        ([2.0], (0, 1, 2))
    """

    values: Callable[[Floats], ArrayLike]
    count: int


@dataclass(frozen=True)
class OrderValue:
    """The p-th smallest entry of `values(x)`, from p = 1: a median, or a value at risk.

    Each choice of p entries is a component, whose value is the largest of them and whose index is
    the sorted tuple of them.

    Args:
        values: A function from x to a vector of values. It is only called at points that meet
            all the constraints.
        p: The rank of the value that is minimised, from 1 for the smallest.

    Examples:
        >>> import numpy as np
        >>> from lovoalign_dfo.solver import OrderValue, minimize_lovo
        >>> data = np.array([1.0, 2.0, 5.0, 50.0])
        >>> result = minimize_lovo(OrderValue(lambda x: (data - x[0]) ** 2, 3), [0.0])
        >>> result.x.round(3).tolist(), round(result.fun, 3)
        ([3.0], 4.0)
    """

    values: Callable[[Floats], ArrayLike]
    p: int


class Evaluator(ABC):
    """The caller of the black boxes, which keeps to a budget and caches their values.

    A failed point has the value +inf.
    """

    calls_per_minimum = 1
    _reserved_calls = 0
    """The calls that f_min takes at a point where one component is known."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.calls = 0
        self.max_calls = math.inf
        self.best_value = math.inf
        """The lowest value so far of any component at a feasible point, `best_x`."""
        self.best_x = region.start

    @abstractmethod
    def value(self, index: Any, x: Floats) -> float:
        """Return f_i(x), where i is `index`, calling the user's function unless it is cached."""

    @abstractmethod
    def minimum(self, x: Floats) -> tuple[float, Hashable]:
        """Return the lowest of the values f_i(x), and an index i that attains it."""

    @abstractmethod
    def ties(self, x: Floats, tolerance: float) -> tuple[Iterable[Hashable], bool]:
        """Return indices i with f_i(x) within about `tolerance` of the lowest value at `x`.

        Also return whether they are known to be all such indices.
        """

    @abstractmethod
    def cached_points(self, index: Hashable) -> Iterable[bytes]:
        """Return the points, as bytes and oldest first, at which f_i is cached for i = `index`."""

    def ranked_indices(self, x: Floats) -> list[Hashable]:
        """List all indices i in increasing order of f_i(x), or none if they cannot be listed."""
        return []

    def named_indices(self) -> Iterable[Hashable]:
        """Return the indices i of the functions f_i that an oracle has reported as lowest."""
        return ()

    def set_budget(self, calls: int) -> None:
        """Limit the calls of the user's functions, reserving some for the final point's value.

        Raise an error if `calls` is too few for one value of the objective.
        """
        if calls < self.calls_per_minimum:
            needed = f"one value of f_min takes {self.calls_per_minimum}"
            raise LovoAlignError(f"max_evaluations is {calls}, but {needed}")
        self.max_calls = calls - self._reserved_calls

    def final_minimum(self) -> tuple[float, Hashable]:
        """Return the lowest f_i at the best point seen, and its index i, using reserved calls."""
        self.max_calls += self._reserved_calls
        return self.minimum(self.best_x)

    def _call(self, black_box: Callable[[Floats], Any], x: Floats) -> Any:
        """Call a black box at `x` and count the call, or end the run if the budget is spent."""
        if self.calls >= self.max_calls:
            raise Interrupted(Status.MAX_EVALUATIONS)
        self.calls += 1
        return black_box(self.region.expand(x))

    def _update_best(self, value: float, x: Floats) -> None:
        """Remember `x` as the best point if it is feasible and its value is the lowest so far."""
        if value < self.best_value and self.region.contains(x):
            self.best_value, self.best_x = value, x.copy()


class _ScalarEvaluator(Evaluator):
    """An evaluator whose every call gives the value of one component."""

    def __init__(self, component: Callable[[Any, Floats], float], region: Region) -> None:
        super().__init__(region)
        self._component = component
        self._values: dict[Hashable, dict[bytes, float]] = defaultdict(dict)

    def value(self, index: Any, x: Floats) -> float:
        cache, key = self._values[index], x.tobytes()
        if key not in cache:
            answer = self._call(lambda point: self._component(index, point), x)
            cache[key] = returned_value(answer, "a component")
            self._update_best(cache[key], x)
        return cache[key]

    def cached_points(self, index: Hashable) -> Iterable[bytes]:
        return self._values[index]


class _ListEvaluator(_ScalarEvaluator):
    """An evaluator for a list of functions, one for each component."""

    def __init__(self, functions: Sequence[Callable[[Floats], float]], region: Region) -> None:
        super().__init__(lambda index, x: functions[index](x), region)
        self.calls_per_minimum = len(functions)
        self._reserved_calls = len(functions) - 1
        self._indices = range(len(functions))

    def minimum(self, x: Floats) -> tuple[float, Hashable]:
        return min([(self.value(index, x), index) for index in self._indices])

    def ties(self, x: Floats, tolerance: float) -> tuple[Iterable[Hashable], bool]:
        limit = self.minimum(x)[0] + tolerance
        return [index for index in self.ranked_indices(x) if self.value(index, x) <= limit], True

    def ranked_indices(self, x: Floats) -> list[Hashable]:
        return [*sorted(self._indices, key=lambda index: self.value(index, x))]


class _OracleEvaluator(_ScalarEvaluator):
    """An evaluator for an `Oracle`, which finds the lowest component in one call."""

    _reserved_calls = 1

    def __init__(self, oracle: Oracle, region: Region) -> None:
        optional = [oracle.active] if oracle.active else []
        if not all(map(callable, [oracle.minimum, oracle.component, *optional])):
            raise LovoAlignError("an Oracle's minimum, component and active must be functions")
        super().__init__(oracle.component, region)
        self._oracle = oracle
        self._minima: dict[bytes, tuple[float, Hashable]] = {}

    def minimum(self, x: Floats) -> tuple[float, Hashable]:
        key = x.tobytes()
        if key not in self._minima:
            answer = self._call(self._oracle.minimum, x)
            try:
                value, index = answer
                hash(index)
            except (TypeError, ValueError):
                message = "Oracle.minimum must return a value and a hashable index"
                raise LovoAlignError(message) from None
            value = self._values[index][key] = returned_value(value, "Oracle.minimum")
            self._minima[key] = value, index
            self._update_best(value, x)
        return self._minima[key]

    def ties(self, x: Floats, tolerance: float) -> tuple[Iterable[Hashable], bool]:
        if (active := self._oracle.active) is None:
            return [], False
        answer = self._call(lambda point: active(point, tolerance), x)
        return returned_indices(answer, "Oracle.active"), True

    def named_indices(self) -> Iterable[Hashable]:
        return (index for value, index in self._minima.values() if value < math.inf)


class _VectorEvaluator(Evaluator):
    """An evaluator whose every call gives a vector, with an entry for each component."""

    def __init__(self, function: Callable[[Floats], Any], region: Region) -> None:
        super().__init__(region)
        self._function = function
        self._vectors: dict[bytes, Floats] = {}
        self._length = 0  # of every vector; 0 until a call has returned one

    def value(self, index: Any, x: Floats) -> float:
        vector = self._vector(x)
        return float(vector[index]) if index < len(vector) else math.inf

    def minimum(self, x: Floats) -> tuple[float, Hashable]:
        vector = self._vector(x)
        index = int(vector.argmin())
        return float(vector[index]), index

    def ties(self, x: Floats, tolerance: float) -> tuple[Iterable[Hashable], bool]:
        vector = self._vector(x)
        return np.flatnonzero(vector <= vector.min() + tolerance).tolist(), True

    def cached_points(self, index: Hashable) -> Iterable[bytes]:
        return self._vectors

    def ranked_indices(self, x: Floats) -> list[Hashable]:
        return list(np.argsort(self._vector(x), kind="stable").tolist())

    def _vector(self, x: Floats) -> Floats:
        """Return the function's vector of values at `x`, from the cache if it is there."""
        key = x.tobytes()
        if key not in self._vectors:
            if (len(self._vectors) - 1) * self._length > _MAX_CACHED_NUMBERS:
                best = self.best_x.tobytes()
                del self._vectors[next(old for old in self._vectors if old != best)]
            self._vectors[key] = self._read_vector(self._call(self._function, x))
            self._update_best(self.minimum(x)[0], x)
        return self._vectors[key]

    def _read_vector(self, answer: Any) -> Floats:
        """Validate the vector that the user's function returned, and turn NaN and ±inf into +inf.

        A single value that is not finite stands for a whole vector of +inf.
        """
        vector = returned_array(answer, "the function")
        if vector.ndim == 0 and not np.isfinite(vector):  # one NaN fails the whole point
            return np.full(max(self._length, 1), np.inf)
        if vector.ndim <= 1:
            self._length = self._length or vector.size
        if vector.ndim > 1 or vector.size != self._length or vector.size == 0:
            wanted = f"{self._length or 'some'} values in one dimension"
            raise LovoAlignError(f"the function must return {wanted}, not shape {vector.shape}")
        return np.where(np.isfinite(vector), vector, np.inf).reshape(-1)


class _SubsetEvaluator(_VectorEvaluator):
    """An evaluator for which a component is the sum of `count` entries of one vector."""

    _combine: Callable[[Floats], float] = staticmethod(np.ndarray.sum)

    def __init__(self, function: Callable[[Floats], Any], count: int, region: Region) -> None:
        if not callable(function):
            raise LovoAlignError(f"values must be a function, not {type(function).__name__}")
        super().__init__(function, region)
        self._count = count

    def entries(self, index: Any, x: Floats) -> Floats:
        """Evaluate the user's vector function at `x`, and return its values at positions `index`.

        `index` is a sorted tuple. The values are all +inf if the evaluation failed.
        """
        vector = self._vector(x)
        return vector[list(index)] if index[-1] < len(vector) else np.full(len(index), np.inf)

    def value(self, index: Any, x: Floats) -> float:
        return float(self._combine(self.entries(index, x)))

    def minimum(self, x: Floats) -> tuple[float, Hashable]:
        vector = self._vector(x)
        if 0 < self._length < self._count:
            raise LovoAlignError(f"cannot take the {self._count} smallest of {self._length} values")
        chosen = np.sort(np.argsort(vector, kind="stable")[: self._count])
        return float(self._combine(vector[chosen])), tuple(chosen.tolist())

    def ties(self, x: Floats, tolerance: float) -> tuple[Iterable[Hashable], bool]:
        vector = self._vector(x)
        order = np.argsort(vector, kind="stable")
        ranked = np.append(vector[order], np.inf)
        # An entry is undecided if it could trade places across the cut after the `count`-th.
        first = np.searchsorted(ranked[: self._count], ranked[self._count] - tolerance)
        last = np.searchsorted(ranked, ranked[self._count - 1] + tolerance, side="right")
        included, undecided = order[:first].tolist(), order[first:last].tolist()
        choices = list(islice(combinations(undecided, self._count - first), _MAX_TIED_SUBSETS + 1))
        subsets = [tuple(sorted([*included, *choice])) for choice in choices[:_MAX_TIED_SUBSETS]]
        return subsets, len(choices) <= _MAX_TIED_SUBSETS

    def ranked_indices(self, x: Floats) -> list[Hashable]:
        """Return an empty list, since the subsets of the vector's values are too many to rank."""
        return []


class OrderEvaluator(_SubsetEvaluator):
    """An evaluator for which each function f_i is the largest of `count` values of one vector.

    A point outside the feasible set is projected onto it first.
    """

    _combine = staticmethod(np.ndarray.max)

    def __init__(self, function: Callable[[Floats], Any], count: int, region: Region) -> None:
        super().__init__(function, count, region)
        self._projections: dict[bytes, Floats] = {}

    def evaluated_point(self, x: Floats) -> Floats:
        """Return the point at which the user's function is called: `x`, projected if infeasible."""
        key, region = x.tobytes(), self.region
        if key not in self._projections:
            self._projections[key] = x.copy() if region.contains(x) else region.project(x)
        return self._projections[key]

    def _vector(self, x: Floats) -> Floats:
        """Return the function's vector of values at the feasible point nearest to `x`."""
        return super()._vector(x if x.tobytes() in self._vectors else self.evaluated_point(x))


def make_evaluator(components: Any, region: Region) -> Evaluator:
    """Create the object that calls and caches the user's functions, to suit their form."""
    if isinstance(components, Oracle):
        return _OracleEvaluator(components, region)
    if isinstance(components, SumOfSmallest):
        count = positive_integer(components.count, "SumOfSmallest.count")
        return _SubsetEvaluator(components.values, count, region)
    if isinstance(components, OrderValue):
        count = positive_integer(components.p, "OrderValue.p (a rank, such as 95 of 100 values)")
        return OrderEvaluator(components.values, count, region)
    if callable(components):
        return _VectorEvaluator(components, region)
    functions = list(components) if isinstance(components, Iterable) else []
    if not functions or not all(map(callable, functions)):
        raise LovoAlignError(
            "components must be a list of functions, one vector-valued function, "
            "an Oracle, a SumOfSmallest or an OrderValue"
        )
    return _ListEvaluator(functions, region)
