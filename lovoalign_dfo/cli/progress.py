"""Progress, skipped input and the summary of a long command, all on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import click

from lovoalign_dfo.cli.runtime import EXIT_SOME_SKIPPED, warn
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import LovoAlignError

_LOG_INTERVAL = 60.0  # s between lines, where there is no bar
_MAX_TIME_LEFT = 1e12  # s; much more would overflow a timedelta


class ProgressDisplay(Progress):
    """Progress on standard error: a bar on a terminal, and elsewhere a line now and then."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar
        self._task = None
        self._command_start = self._last_log = time.monotonic()
        self.skipped = 0

    def skip(self, error: LovoAlignError) -> None:
        """Print the error of an input that is skipped, and count it."""
        self.skipped += 1
        warn(f"skipped {error}")

    def note(self, message: str) -> None:
        """Print a message to standard error."""
        warn(message)

    def begin(self, unit: str, total: int, done: int = 0) -> None:
        """Start showing a stage of `total` units, of which `done` are finished already."""
        self._unit = unit
        self._total = total
        self._done = self._done_before = done
        self._stage_start = time.monotonic()
        if self._bar is not None:
            if self._task is not None:
                self._bar.remove_task(self._task)
            self._task = self._bar.add_task(f"{total:,} {unit}", total=total, completed=done)

    def set_total(self, total: int) -> None:
        """Correct the number of units in the current stage, without restarting its clock."""
        self._total = total
        if self._bar is not None:
            self._bar.update(self._task, total=total)

    def advance(self, units: int) -> None:
        """Count more units as finished, and update the bar or print a line if one is due."""
        self._done += units
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(self._task, completed=self._done, description=self._status_line(now))
        elif now - self._last_log >= _LOG_INTERVAL:
            self._last_log = now
            warn(self._status_line(now))

    def finish(self, summary: str) -> None:
        """Print a command's summary and elapsed time; exit with status 3 if input was skipped."""
        skipped = f"; {self.skipped:,} skipped, as listed above" if self.skipped else ""
        warn(f"{summary}, in {time.monotonic() - self._command_start:,.1f} s{skipped}")
        if self.skipped:
            raise click.exceptions.Exit(EXIT_SOME_SKIPPED)

    def _status_line(self, now: float) -> str:
        rate = max(self._done - self._done_before, 1) / max(now - self._stage_start, 1e-6)
        left = timedelta(seconds=round(min((self._total - self._done) / rate, _MAX_TIME_LEFT)))
        speed = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
        return f"{self._done:,} of {self._total:,} {self._unit}, {speed}/s, {left} left"


@contextmanager
def show_progress(*, prints_rows: bool = False) -> Iterator[ProgressDisplay]:
    """Open a command's progress display, which has a bar only if standard error is a terminal.

    There is no bar either if the command prints its rows to a terminal as it works.
    """
    if not sys.stderr.isatty() or (prints_rows and sys.stdout.isatty()):
        yield ProgressDisplay()
        return
    from rich.console import Console
    from rich.progress import BarColumn
    from rich.progress import Progress as Bar

    columns = BarColumn(), "{task.description}"
    console = Console(stderr=True, soft_wrap=True)
    with Bar(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        yield ProgressDisplay(bar)
