"""How a long job reports its progress and the input that it skips."""

import warnings
from collections.abc import Callable

from lovoalign_dfo.errors import LovoAlignError

OnError = Callable[[LovoAlignError], object] | None


class Progress:
    """A receiver of progress that shows none. Skipped input goes to `on_error`, or warns."""

    def __init__(self, on_error: OnError = None) -> None:
        self._on_error = on_error

    def skip(self, error: LovoAlignError) -> None:
        """Pass the error of a skipped input to the `on_error` callback, or else issue a warning."""
        if self._on_error is None:
            warnings.warn(f"skipped {error}", stacklevel=2)
        else:
            self._on_error(error)

    def note(self, message: str) -> None:
        """Tell the user something that is no error. This class ignores it."""

    def begin(self, unit: str, total: int, done: int = 0) -> None:
        """Start a stage of work with `total` units, of which `done` are finished already."""

    def set_total(self, total: int) -> None:
        """Correct the number of units in the current stage."""

    def advance(self, units: int) -> None:
        """Count some more units of the current stage as finished."""
