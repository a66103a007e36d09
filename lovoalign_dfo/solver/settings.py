"""The validated options of a run, its level of noise, and the reasons for which it stops."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.solver.checks import finite_number, positive_integer
from lovoalign_dfo.solver.core import Parameters
from lovoalign_dfo.solver.region import TINY

_MARGIN = 3.0  # standard deviations: a smaller change of value may be noise alone
MODELS = ("underdetermined", "linear", "quadratic", "stencil")

_FINAL_RADIUS = 1e-8  # as in the authors' experiments
_MAX_RELATIVE_FINAL_RADIUS = 1e-6  # × δ_0; set by hand, for problems in small units
_MAX_RADIUS = 1e300  # keeps the default δ_0 finite
_TRUST_RADIUS = 1.5  # × δ_0: the authors' Δ_0
# For updated models; chosen partly on the test problems of docs/benchmarks.md.
_UPDATED_BETA = 1e100  # turns off δ > βπ, which depends on the units of f; short steps stand in
_UPDATED_TAU2 = 2.0


class Status(IntEnum):
    """Why `minimize_lovo` stopped. `CONVERGED` and `NOISE_LEVEL` are the successes.

    Examples:
        >>> from lovoalign_dfo.solver import minimize_lovo
        >>> minimize_lovo([lambda x: x @ x], [1.0, 2.0], max_evaluations=3).status
        <Status.MAX_EVALUATIONS: 1>
    """

    CONVERGED = 0
    MAX_EVALUATIONS = 1
    MAX_ITERATIONS = 2
    CALLBACK = 3
    FAILED_POINTS = 4
    DIVERGED = 5
    NOISE_LEVEL = 6


SUCCESSES = (Status.CONVERGED, Status.NOISE_LEVEL)
MESSAGES = {
    Status.CONVERGED: "The sample radius fell below final_radius.",
    Status.MAX_EVALUATIONS: "The budget of evaluations is spent.",
    Status.MAX_ITERATIONS: "The budget of iterations is spent.",
    Status.CALLBACK: "The callback raised StopIteration.",
    Status.FAILED_POINTS: "Values at or next to x are NaN, infinite or over 1e120 in size.",
    Status.DIVERGED: "The iterates grow without limit: the problem seems unbounded below.",
    Status.NOISE_LEVEL: "Near x, the values differ by no more than the noise.",
}


class Interrupted(Exception):
    """The signal that ends a minimization when a budget is spent or the callback asks for it."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Noise(NamedTuple):
    """A known level of noise: a value f has the standard deviation σ = absolute + relative |f|."""

    absolute: float
    relative: float

    def margin(self, value: float) -> float:
        """Return 3 standard deviations of the noise in `value`, or 0 if the value is not finite."""
        deviation = self.absolute + self.relative * abs(value)
        return _MARGIN * deviation if math.isfinite(value) else 0.0

    def least_radius(self, radius: float, values: Floats) -> float:
        """Estimate the least sample radius at which values still differ by more than the noise.

        That is `radius` × √(ε / s), where s is the standard deviation of `values`, sampled at that
        radius, and ε is the noise margin of the first. Near a minimum, s grows as radius².
        """
        margin, scatter = self.margin(float(values[0])), float(values.std(ddof=1))
        return radius * math.sqrt(margin / (scatter + TINY))


def read_noise(absolute: Any, relative: Any) -> Noise:
    """Validate the arguments `absolute_noise` and `relative_noise`, and combine them."""
    noise = Noise(
        finite_number(absolute, "absolute_noise"), finite_number(relative, "relative_noise")
    )
    if noise.absolute < 0.0:
        raise LovoAlignError(f"absolute_noise must not be negative, but is {absolute}")
    if not 0.0 <= noise.relative < 1.0:
        wanted = "a share of the value, from 0 to below 1 (0.01 for 1%)"
        raise LovoAlignError(f"relative_noise must be {wanted}, not {relative}")
    return noise


class Settings(NamedTuple):
    """The validated options of one call of `minimize_lovo`."""

    parameters: Parameters
    model: str
    rebuild: bool
    final_radius: float
    noise: Noise


def read_settings(
    default_radius: float,
    model: str,
    rebuild: bool,
    final_radius: float | None,
    noise: Noise,
    options: Mapping[str, Any] | None,
) -> Settings:
    """Validate the solver's options, and fill in the defaults of those that are not given."""
    if model not in MODELS:
        raise LovoAlignError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
    rebuild = bool(rebuild) or model == "stencil"
    parameters = _read_parameters(options, default_radius, rebuild)
    if final_radius is None:
        final_radius = min(_FINAL_RADIUS, _MAX_RELATIVE_FINAL_RADIUS * parameters.sample_radius)
    if not 0.0 < finite_number(final_radius, "final_radius") <= parameters.sample_radius:
        limit = f"sample_radius ({parameters.sample_radius:g})"
        raise LovoAlignError(f"final_radius must lie between 0 and {limit}, not {final_radius}")
    return Settings(parameters, model, rebuild, float(final_radius), noise)


def _read_parameters(
    options: Mapping[str, Any] | None, default_radius: float, rebuild: bool
) -> Parameters:
    """Build the paper's parameters from the `options` dict, with defaults for the rest."""
    if options is not None and not isinstance(options, Mapping):
        raise LovoAlignError(f"options must be a dict, not a {type(options).__name__}")
    given: dict[str, Any] = {}
    for name, value in (options or {}).items():
        if name not in Parameters._fields:
            raise LovoAlignError(f"no option {name!r}; there are {', '.join(Parameters._fields)}")
        given[name] = (positive_integer if name == "gamma_max" else finite_number)(value, name)
    given.setdefault("sample_radius", min(default_radius, given.get("trust_radius", _MAX_RADIUS)))
    given.setdefault("trust_radius", _TRUST_RADIUS * given["sample_radius"])
    if not rebuild:
        given.setdefault("beta", _UPDATED_BETA)
        given.setdefault("tau2", min(_UPDATED_TAU2, given.get("tau3", _UPDATED_TAU2)))
    parameters = Parameters(**given)
    _check_constraints(parameters)
    return parameters


def _check_constraints(p: Parameters) -> None:
    """Raise an error that names the first of the paper's inequalities that the parameters break."""
    constraints = {
        "0 < sample_radius <= trust_radius": 0 < p.sample_radius <= p.trust_radius,
        "0 < beta": p.beta > 0,
        "0 < tau1 < 1 <= tau2 <= tau3": 0 < p.tau1 < 1 <= p.tau2 <= p.tau3,
        "0 <= eta < eta1 <= eta2": 0 <= p.eta < p.eta1 <= p.eta2,
        "eta1 < 1": p.eta1 < 1,
    }
    for constraint, holds in constraints.items():
        if not holds:
            names = [word for word in constraint.split() if word in p._fields]
            found = ", ".join(f"{name} = {getattr(p, name):g}" for name in names)
            raise LovoAlignError(f"options must meet {constraint}, but {found}")
