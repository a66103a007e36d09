"""Turning the values of the shared flags into a job's options and its `Run`.

This imports NumPy, so a command imports it only when it runs, and `--help` does not.
"""

import runpy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lovoalign_dfo.alignment.options import AXES, PAIRING_RULES, AlignOptions
from lovoalign_dfo.cli.flags import Aligning, Computing, Reading
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.selecting import ReadOptions

if TYPE_CHECKING:
    from lovoalign_dfo.inputs.run import Run


def read_options(
    reading: Reading, *, as_complex: bool = False, by_domain: bool = False
) -> ReadOptions:
    """Check the flags that say what to read of a file, and return them as `ReadOptions`.

    With `as_complex`, the chains of a file stay together. With `by_domain`, they are cut.
    """
    return ReadOptions(**reading._asdict(), as_complex=as_complex, by_domain=by_domain)


@contextmanager
def running(
    progress: Progress,
    options: ReadOptions,
    computing: Computing,
    outputs: Sequence[str] = (),
    filter_only: str | None = None,
) -> Iterator["Run"]:
    """Open a command's executor during a `with` block, and give the `Run` that its job needs.

    `filter_only` names the one side to which the reading flags apply: "query" (or "mobile") or
    "target".
    """
    from lovoalign_dfo.common.parallel import Executor  # `align` is spared these.
    from lovoalign_dfo.inputs.run import Run

    with Executor(*computing) as executor:
        run = Run(progress, executor, options, outputs=outputs)
        plain = ReadOptions(as_complex=options.as_complex, in_typed_order=options.in_typed_order)
        if filter_only in ("query", "mobile"):
            run = replace(run, target_options=plain)
        elif filter_only == "target":
            run = replace(run, options=plain, target_options=options)
        elif filter_only is not None:
            raise LovoAlignError(
                f"--filter-only must be query, mobile or target, not {filter_only!r}"
            )
        yield run


def advise_filter_only(run: "Run") -> None:
    """Set `run.advice` to suggest `--filter-only`, if reading flags apply to both inputs.

    The advice ends the error about an input of which nothing could be read.
    """
    from lovoalign_dfo.inputs.run import given_flags

    if run.target_options is None and given_flags(run.options):
        run.advice = "; of two inputs, --filter-only query or target gives the reading flags to one"


def align_options(flags: Aligning, around: str | None = None) -> AlignOptions:
    """Parse and check the alignment flags, loading any score function that they name."""
    score = load_score_function(flags.score) if ":" in flags.score else flags.score
    bounds = None if flags.bounds is None else parse_bounds(flags.bounds)
    if flags.no_move:
        if bounds is not None:
            raise LovoAlignError("--no-move fixes every axis, so it cannot go with --bounds")
        bounds = dict.fromkeys(AXES, (0.0, 0.0))
    length = None if flags.length is None else _number_or_word(flags.length)
    return AlignOptions(
        score,
        flags.mode,
        flags.effort,
        flags.pairing,
        bounds,
        flags.gap,
        flags.d0,
        length,
        flags.chain_mapping,
        around,
    )


def files_read_by(flags: Aligning) -> list[str]:
    """List the files that the values of `--pairing` and `--score` name.

    A score's module must have been imported already, or its file is missed.
    """
    pairing = None if flags.pairing in PAIRING_RULES else flags.pairing
    module = flags.score.rpartition(":")[0]
    score = module if module.endswith(".py") else getattr(sys.modules.get(module), "__file__", None)
    return [file for file in (pairing, score) if file]


def parse_bounds(text: str) -> dict[str, tuple[float, float]]:
    """Parse limits on a motion, such as `rx=0,tz=-2:2`, into {"rx": (0, 0), "tz": (-2, 2)}."""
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
        """Score an array of distances, and report a failure of the user's function in one line."""
        function = _import_function(self.reference)
        try:
            return function(distances)
        except Exception as error:
            raise _score_error(self.reference, error) from error


def load_score_function(reference: str) -> NamedScore:
    """Import a user's score function, named as `module:function` or `file.py:function`."""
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
