"""`minimize_lovo`, which runs the method on black boxes written in Python, and its result."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.solver.checks import finite_vector, positive_integer
from lovoalign_dfo.solver.components import (
    Evaluator,
    Oracle,
    OrderValue,
    SumOfSmallest,
    make_evaluator,
)
from lovoalign_dfo.solver.core import stencil_size
from lovoalign_dfo.solver.descent import Iteration
from lovoalign_dfo.solver.exploration import Minimization
from lovoalign_dfo.solver.region import Constraint, Region
from lovoalign_dfo.solver.settings import (
    MESSAGES,
    SUCCESSES,
    Interrupted,
    Settings,
    Status,
    read_noise,
    read_settings,
)

Components = (
    Sequence[Callable[[Floats], float]]
    | Callable[[Floats], ArrayLike]
    | Oracle
    | SumOfSmallest
    | OrderValue
)

_DEFAULT_BUDGET = 500  # × (n + 1) values of f_min; set by hand


class LovoResult(OptimizeResult):
    """SciPy's `OptimizeResult`, with a conversion to plain Python types."""

    def to_dict(self) -> dict[str, Any]:
        """Convert the result, except its `history`, to a dict of plain Python types.

        Returns:
            A dict of numbers, strings and lists, which `json.dumps` accepts.

        Examples:
            >>> from lovoalign_dfo.solver import minimize_lovo
            >>> minimize_lovo([lambda x: (x[0] - 2) ** 2], [0.0]).to_dict()["success"]
            True
        """
        return plain_dict(self, (name for name in self if name != "history"))


def minimize_lovo(
    components: Components,
    x0: ArrayLike,
    *,
    bounds: Bounds | Sequence[tuple[float | None, float | None]] | Floats | None = None,
    constraints: Constraint | Sequence[Constraint] = (),
    explore: bool = False,
    max_evaluations: int | None = None,
    max_iterations: int | None = None,
    final_radius: float | None = None,
    absolute_noise: float = 0.0,
    relative_noise: float = 0.0,
    model: Literal["underdetermined", "linear", "quadratic", "stencil"] = "underdetermined",
    rebuild: bool = False,
    callback: Callable[..., object] | None = None,
    options: Mapping[str, float] | None = None,
) -> LovoResult:
    """Minimise f_min(x) = min_i f_i(x) over a closed convex set, without derivatives.

    Args:
        components: The smooth black boxes f_i: a list of functions, one function that returns all
            their values, an `Oracle`, a `SumOfSmallest` or an `OrderValue`. NaN or infinity marks a
            failed point.
        x0: The start, of shape (n,). It is projected onto the set.
        bounds: SciPy's `Bounds`, or a (low, high) pair per variable, with None for no bound. No
            black box is called outside them.
        constraints: Any of `Ball`, `HalfSpace` and functions that project a point onto a closed
            convex set. Iterates meet them all; samples for the model may lie just outside, except
            with an `OrderValue`.
        explore: Spend the rest of the budget in search of the global minimum.
        max_evaluations: The most calls of the functions given, in all. By default, enough for
            500 (n + 1) values of f_min.
        max_iterations: The most iterations of the descent on f_min.
        final_radius: Stop when the sample radius δ falls below this: about the accuracy wanted in
            x. By default 1e-8, or 1e-6 δ_0 if that is less.
        absolute_noise: The standard deviation of a value, if the functions are noisy. δ then stays
            wide enough for the values to differ by more, and the run ends with `NOISE_LEVEL`.
        relative_noise: The standard deviation of a value as a share of the value. It is added to
            `absolute_noise`.
        model: The kind of interpolation. "stencil" is the aligner's, and is always rebuilt.
        rebuild: Choose all samples anew at each iteration, as the paper's analysis does.
        callback: Called after each iteration, as by SciPy: with x, or with an `OptimizeResult` if
            its parameter is named `intermediate_result`. It may raise `StopIteration`.
        options: The paper's parameters: sample_radius (δ_0), trust_radius (Δ_0), beta, tau1, tau2,
            tau3, eta, eta1, eta2 and gamma_max.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `index` (a component that attains `fun` at `x`),
        `criticality` ("strong", "weak" or "none"), `success`, `status` (a `Status`), `message`,
        `nfev`, `nit` and `history` (an `Iteration` each), and the method `to_dict`.

    Raises:
        LovoAlignError: An argument is invalid, or a function returns the wrong kind of thing.

    Examples:
        >>> from lovoalign_dfo.solver import minimize_lovo
        >>> bowls = [lambda x: (x[0] - 1) ** 2 + 2, lambda x: (x[0] + 3) ** 2 + 1]
        >>> result = minimize_lovo(bowls, [-1.0], bounds=[(-5, 5)])
        >>> result.x.round(4).tolist(), round(result.fun, 4), result.index
        ([-3.0], 1.0, 1)
    """
    region = Region(finite_vector(x0, "x0"), bounds, constraints)
    noise = read_noise(absolute_noise, relative_noise)
    settings = read_settings(region.default_radius(), model, rebuild, final_radius, noise, options)
    if isinstance(components, OrderValue) and settings.rebuild:
        raise LovoAlignError('an OrderValue takes neither rebuild=True nor model="stencil"')
    evaluator = make_evaluator(components, region)
    if max_evaluations is None:
        n = region.dimension
        # A rebuilt model takes up to a full stencil of samples at every iteration.
        calls = evaluator.calls_per_minimum + (stencil_size(n) if settings.rebuild else 0)
        max_evaluations = _DEFAULT_BUDGET * (n + 1) * calls
    evaluator.set_budget(positive_integer(max_evaluations, "max_evaluations"))
    monitor = _Monitor(evaluator, settings, max_iterations, callback)
    try:
        (monitor.minimization.explore if explore else monitor.minimization.descend)()
        interruption = None
    except Interrupted as interrupted:
        interruption = interrupted.status
    return monitor.result(interruption, keep_last_iterate=settings.rebuild and not explore)


class _Monitor:
    """The observer of a minimization, which keeps its history and builds its result."""

    def __init__(
        self, evaluator: Evaluator, settings: Settings, max_iterations: int | None, callback: Any
    ) -> None:
        if not (callback is None or callable(callback)):
            raise LovoAlignError(f"callback must be a function, not a {type(callback).__name__}")
        if max_iterations is not None:
            max_iterations = positive_integer(max_iterations, "max_iterations")
        self._evaluator, self._max_iterations, self._callback = evaluator, max_iterations, callback
        self._callback_takes_result = _takes_result(callback)
        self._history = _History()
        self.minimization = Minimization(evaluator, settings, self._after_iteration)

    def _after_iteration(self, iteration: Iteration | None) -> None:
        """Record an iteration, call the user's callback, and stop at the limit of iterations."""
        if iteration is not None:
            self._history.append(iteration)
        if self._callback is not None:
            main = self.minimization.main
            state = self._state(main.x, main.value, main.index)
            try:
                if self._callback_takes_result:
                    self._callback(intermediate_result=state)
                else:
                    self._callback(state.x)
            except StopIteration:
                raise Interrupted(Status.CALLBACK) from None
        if self._max_iterations and len(self._history) >= self._max_iterations:
            raise Interrupted(Status.MAX_ITERATIONS)

    def _state(self, x: Floats, value: float, index: Any) -> LovoResult:
        """Build a result from a point, its value and index, and the calls and iterations so far."""
        x, calls = self._evaluator.region.expand(x), self._evaluator.calls
        return LovoResult(x=x, fun=value, index=index, nfev=calls, nit=len(self._history))

    def result(self, interruption: Status | None, keep_last_iterate: bool) -> LovoResult:
        """Build the final result at the best point seen, or with `keep_last_iterate` at the last.

        Its status is the main descent's if that ended there, and otherwise `interruption`. A stop
        by the callback is always reported.
        """
        evaluator, minimization, main = self._evaluator, self.minimization, self.minimization.main
        has_started = minimization.start_value is not None
        if has_started and (keep_last_iterate or main.value <= evaluator.best_value):
            status = main.status
            result = self._state(main.x, main.value, main.index)
        else:
            ended_there = has_started and (interruption is None or minimization.main_is_near_best())
            status = main.status if ended_there else None
            result = self._state(evaluator.best_x, *evaluator.final_minimum())
        if status is None or interruption == Status.CALLBACK:
            status = interruption
        assert status is not None
        success = status in SUCCESSES
        criticality = "strong" if minimization.is_strongly_critical else "weak"
        if result.fun == math.inf:
            result.index = None
        result.update(criticality=criticality if success else "none", success=success)
        result.update(status=status, message=MESSAGES[status], history=self._history)
        return result


class _History(list[Iteration]):
    """A list that does not flood the printed result."""

    def __repr__(self) -> str:
        return f"<{len(self)} iterations>"


def _takes_result(callback: Any) -> bool:
    """Return whether a callback's only parameter is named `intermediate_result`, as in SciPy."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # no callback, or a built-in without a signature
        return False
