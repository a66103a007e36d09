"""From the text of the alignment flags to `AlignOptions`."""

import runpy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from lovoalign_dfo.alignment.options import AXES, AlignOptions
from lovoalign_dfo.errors import LovoAlignError


def align_options(flags: Mapping[str, Any]) -> AlignOptions:
    """`flags` holds a command's parameters by name, and must have all that are read here."""
    score = load_score_function(flags["score"]) if ":" in flags["score"] else flags["score"]
    bounds = None if flags["bounds"] is None else parse_bounds(flags["bounds"])
    if flags["no_move"]:
        if bounds is not None:
            raise LovoAlignError("--no-move fixes every axis, so it cannot go with --bounds")
        bounds = dict.fromkeys(AXES, (0.0, 0.0))
    length = None if flags["length"] is None else _number_or_word(flags["length"])
    as_given = {name: flags[name] for name in ("mode", "effort", "gap", "d0")}
    return AlignOptions(
        score=score, pairs=flags["pairing"], bounds=bounds, length=length, **as_given
    )


def parse_bounds(text: str) -> dict[str, tuple[float, float]]:
    """Read `rx=0,tz=-2:2` as {"rx": (0, 0), "tz": (-2, 2)}."""
    bounds: dict[str, tuple[float, float]] = {}
    for item in text.split(","):
        axis, _, limits = (part.strip() for part in item.lower().partition("="))
        if axis not in AXES:
            raise LovoAlignError(f"--bounds: {item!r} names none of the axes {', '.join(AXES)}")
        if axis in bounds:
            raise LovoAlignError(f"--bounds: {axis} is given twice")
        low, colon, high = limits.partition(":")
        try:
            bounds[axis] = (float(low), float(high if colon else low))
        except ValueError:
            raise LovoAlignError(
                f"--bounds: {item!r} should be {axis}=VALUE or {axis}=LOW:HIGH"
            ) from None
    return bounds


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


@dataclass(frozen=True)
class NamedScore:
    """A user's score function. It pickles as its name, so each worker process loads it anew."""

    reference: str
    """`module:function` or `file.py:function`."""

    @property
    def __name__(self) -> str:
        return self.reference

    def __call__(self, distances: Any) -> Any:
        function = _import_function(self.reference)
        try:
            return function(distances)
        except Exception as error:
            raise _score_error(self.reference, error) from error


def load_score_function(reference: str) -> NamedScore:
    _import_function.cache_clear()  # The name may mean another file than in an earlier command.
    _import_function(reference)  # A wrong name must fail before any work.
    return NamedScore(reference)


@cache
def _import_function(reference: str) -> Callable[[Any], Any]:
    module, _, name = reference.rpartition(":")
    try:
        names = runpy.run_path(module) if module.endswith(".py") else vars(import_module(module))
    except Exception as error:
        raise _score_error(reference, error) from error
    if not callable(names.get(name)):
        raise LovoAlignError(f"--score {reference}: {module} has no function {name!r}")
    return names[name]


def _score_error(reference: str, error: Exception) -> LovoAlignError:
    return LovoAlignError(f"--score {reference}: {type(error).__name__}: {error}")
