"""The derivative-free trust-region method for Low Order-Value Optimization."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lovoalign_dfo.solver.api import minimize_lovo
    from lovoalign_dfo.solver.components import Oracle, SumOfSmallest
    from lovoalign_dfo.solver.sets import Ball, HalfSpace
    from lovoalign_dfo.solver.status import Iteration, Status

__all__ = ["Ball", "HalfSpace", "Iteration", "Oracle", "Status", "SumOfSmallest", "minimize_lovo"]

# Loaded on first use: the aligner imports `rules` on a path that must not pay for SciPy.
_HOMES = {
    "Ball": "sets",
    "HalfSpace": "sets",
    "Iteration": "status",
    "Oracle": "components",
    "Status": "status",
    "SumOfSmallest": "components",
    "minimize_lovo": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
