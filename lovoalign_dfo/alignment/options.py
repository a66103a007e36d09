"""The options of a pairwise alignment, and their validation."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.mapping_syntax import ChainIdPairs, MappingChoice, read_mapping

SCORES = ("tm", "homology", "structal", "triangular")
MODES = ("sequential", "circular", "nonsequential", "flexible", "complex", "auto")
_MODES_WITH_FIXED_PAIRS = ("sequential", "flexible", "auto")
EFFORTS = ("fast", "default", "thorough")
LENGTHS = ("shorter", "longer", "mean", "mobile", "target")
PAIRING_RULES = ("index", "number", "sequence")
AXES = ("rx", "ry", "rz", "tx", "ty", "tz")

ScoreChoice = str | Callable[[Floats], ArrayLike]
PairsChoice = ArrayLike | str | os.PathLike[str] | None
BoundsChoice = Mapping[str, Any] | Sequence[Any] | Floats | None


@dataclass(frozen=True, eq=False)
class AlignOptions:
    """The keyword arguments of `align`, validated one by one and together on construction."""

    score: ScoreChoice = "tm"
    mode: str = "sequential"
    effort: str = "default"
    pairs: PairsChoice = None
    bounds: BoundsChoice = None
    gap: float | None = None
    d0: float | None = None
    length: float | str | None = None
    chain_mapping: MappingChoice = None
    around: str | None = None
    mapped_chains: ChainIdPairs = field(init=False, default=())
    """`chain_mapping` as pairs of a mobile and a target chain."""
    limits: Floats | None = field(init=False, default=None)
    """`bounds` as (2, 6) lower and upper limits, in degrees and Å; None if they limit nothing."""

    def __post_init__(self) -> None:
        if not callable(self.score):
            _check_choice("score", self.score, SCORES)
        _check_choice("mode", self.mode, MODES)
        _check_choice("effort", self.effort, EFFORTS)
        _check_range("gap", self.gap, 0.0, 1e9)
        _check_range("d0", self.d0, 0.01, 1e3)
        if isinstance(self.length, str):
            _check_choice("length", self.length, LENGTHS)
        else:
            _check_range("length", self.length, 1.0, 1e7)
        if self.bounds is not None:
            object.__setattr__(self, "limits", _read_bounds(self.bounds))
        if self.pairs is not None and self.gap is not None:
            raise LovoAlignError("a gap cost has no effect on a fixed pairing; leave one out")
        if self.chain_mapping is not None:
            if self.mode != "complex":
                raise LovoAlignError(f"a chain mapping needs mode complex, not {self.mode}")
            mapped = read_mapping(self.chain_mapping, "mobile:target")
            object.__setattr__(self, "mapped_chains", mapped)
        if self.mode not in _MODES_WITH_FIXED_PAIRS and self.pairs is not None:
            raise LovoAlignError(f"mode {self.mode} finds its own pairs; it takes no fixed ones")
        if self.mode != "sequential" and self.limits is not None:
            raise LovoAlignError(f"bounds need mode sequential, not {self.mode}")
        if self.around is not None and self.limits is not None and self.limits.any():
            raise LovoAlignError("a pocket's fit cannot be bounded; leave out --bounds or --around")

    @property
    def searches_freely(self) -> bool:
        """Whether both the pairs and the motion are left to the search."""
        return self.pairs is None and self.limits is None

    @cached_property
    def is_plain(self) -> bool:
        """Whether every option but the effort is at its default."""
        is_plain_tm = self.score == "tm" and self.gap is self.d0 is self.length is None
        return is_plain_tm and self.mode == "sequential" and self.searches_freely

    def pairs_by(self, rule: str) -> bool:
        """Tell whether the pairing is fixed by the rule of this name, such as "index"."""
        return isinstance(self.pairs, str) and self.pairs == rule


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise `LovoAlignError` unless an option's value is one of the allowed strings."""
    if not (isinstance(value, str) and value in choices):
        raise LovoAlignError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def _check_range(name: str, value: object, lowest: float, highest: float) -> None:
    """Raise `LovoAlignError` unless an option's value is None or a number within the limits."""
    if value is not None and not (isinstance(value, Real) and lowest <= float(value) <= highest):
        raise LovoAlignError(
            f"{name} must be a number from {lowest:g} to {highest:g}, not {value!r}"
        )


def _read_bounds(bounds: Any) -> Floats | None:
    """Convert bounds on the motion, in any accepted form, to (2, 6) lower and upper limits.

    Return None if every limit is infinite.
    """
    try:
        if isinstance(bounds, Mapping):
            for name in bounds:
                _check_choice("axis in bounds", name, AXES)
            bounds = [bounds.get(axis) for axis in AXES]
        elif hasattr(bounds, "lb"):  # scipy.optimize.Bounds
            bounds = np.broadcast_to(np.column_stack([bounds.lb, bounds.ub]), (len(AXES), 2))
        intervals = [_read_interval(*entry) for entry in zip(AXES, bounds, strict=True)]
    except LovoAlignError:
        raise
    except (TypeError, ValueError):
        raise LovoAlignError(
            f"bounds must give a (low, high) pair or a number for each of {', '.join(AXES)}, "
            "in that order or by name"
        ) from None
    limits = np.array(intervals).T.copy()
    return None if np.isinf(limits).all() else limits


def _read_interval(axis: str, entry: Any) -> tuple[float, float]:
    """Return the validated (low, high) limits of one axis of the motion.

    `entry` is a pair, a number that fixes the axis, or None. None stands for no limit.
    """
    low, high = (entry, entry) if np.ndim(entry) == 0 else entry
    low = -math.inf if low is None else float(low)
    high = math.inf if high is None else float(high)
    if not low <= high:
        raise LovoAlignError(f"bounds on {axis}: the lower, {low:g}, must not exceed {high:g}")
    limit, unit = (360.0, "degrees") if axis.startswith("r") else (1e6, "Å")
    if low > limit or high < -limit:
        raise LovoAlignError(f"bounds on {axis} must allow a value within ±{limit:g} {unit}")
    return low, high
