"""The derivative-free trust-region method for Low Order-Value Optimization."""

from typing import TYPE_CHECKING

from lovoalign_dfo.common.lazy import lazy_exports

if TYPE_CHECKING:
    from lovoalign_dfo.solver.api import minimize_lovo
    from lovoalign_dfo.solver.components import Oracle, OrderValue, SumOfSmallest
    from lovoalign_dfo.solver.descent import Iteration
    from lovoalign_dfo.solver.region import Ball, HalfSpace
    from lovoalign_dfo.solver.settings import Status

__all__ = [
    "Ball",
    "HalfSpace",
    "Iteration",
    "Oracle",
    "OrderValue",
    "Status",
    "SumOfSmallest",
    "minimize_lovo",
]

# Loaded on first use: the aligner imports `core` on a path that must not pay for SciPy.
_HOMES = {
    "Ball": "region",
    "HalfSpace": "region",
    "Iteration": "descent",
    "Oracle": "components",
    "OrderValue": "components",
    "Status": "settings",
    "SumOfSmallest": "components",
    "minimize_lovo": "api",
}
__getattr__, __dir__ = lazy_exports(__name__, _HOMES)
