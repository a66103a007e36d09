"""The options of a run, with the paper's constraints checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.solver.checks import finite_number, positive_integer
from lovoalign_dfo.solver.core.rules import Parameters
from lovoalign_dfo.solver.noise import Noise

MODELS = ("underdetermined", "linear", "quadratic", "stencil")

_FINAL_RADIUS = 1e-8  # as in the authors' experiments
_MAX_RELATIVE_FINAL_RADIUS = 1e-6  # × δ_0; set by hand, for problems in small units
_MAX_RADIUS = 1e300  # keeps the default δ_0 finite
_TRUST_RADIUS = 1.5  # × δ_0: the authors' Δ_0
# For updated models; chosen partly on the test problems of docs/benchmarks.md.
_UPDATED_BETA = 1e100  # turns off δ > βπ, which depends on the units of f; short steps stand in
_UPDATED_TAU2 = 2.0


class Settings(NamedTuple):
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
