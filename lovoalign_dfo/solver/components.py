"""The ways to give the components f_i."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from lovoalign_dfo.arrays import Floats


@dataclass(frozen=True)
class Oracle:
    """A family of components too large to list."""

    minimum: Callable[[Floats], tuple[float, Hashable]]
    """x -> f_min(x) and the index of a component that attains it."""
    component: Callable[[Any, Floats], float]
    """index, x -> that component's value."""
