"""Running a command so that whatever a user can cause ends in one line and an exit status.

A signal to stop raises an exception, so that temporary files are removed. Wildcards and `~` are
expanded where the shell has not done so: on Windows, and before a selection.
"""

import _thread
import codecs
import errno
import glob
import io
import os
import re
import signal
import stat
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import click

from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.errors import LovoAlignError

# From Ctrl-C, `kill` or a queue's time limit, a closed terminal, and Ctrl-Break on Windows.
_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_CLEAN_UP_TIME = 2.0  # s after a signal to stop, during which another is ignored
_RESEND_DELAY = 0.05  # s

SHELL_EXPANDS = os.name != "nt"
_WILDCARD = re.compile(r"[*?[]")
_COMMANDS_WITH_ID_PATTERNS = ("subset",)  # Their patterns match entries, not files.

PROGRAM = "lovoalign-dfo"

_EXIT_FAILED = 1
_EXIT_USAGE = 2
EXIT_SOME_SKIPPED = 3
_EXIT_SIGNALLED = 128  # plus the signal's number, as a shell reports it
_EXIT_INTERRUPTED = 130  # 128 + SIGINT
_EXIT_PIPE_CLOSED = 141  # 128 + SIGPIPE
_ON_WINDOWS = os.name == "nt"
_ASCII_SPELLINGS = str.maketrans({"Å": "A", "°": " deg", "×": "x"})


class Terminated(KeyboardInterrupt):
    """A signal to stop. Whatever cleans up after Ctrl-C does so after any of them."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)


_stops: list[tuple[int, float]] = []
"""The number and the time of the signal that is stopping the command, if there is one."""


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Make Ctrl-C, SIGTERM, SIGHUP and SIGBREAK raise `Terminated` during a `with` block.

    A signal that is being ignored, or that has a handler of the caller's, stays as it is.
    """
    earlier_hook = sys.unraisablehook

    def resend(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception in a finaliser or a C callback, of which compiling has many.
        if isinstance(lost.exc_value, Terminated):
            threading.Timer(_RESEND_DELAY, _thread.interrupt_main, [lost.exc_value.signal]).start()
            _stops.clear()
        else:
            earlier_hook(lost)

    sys.unraisablehook = resend
    defaults = [signal.SIG_DFL, signal.default_int_handler]
    try:
        with _replacing_handlers(_STOP_SIGNALS, defaults, _unwind):
            yield
    except Exception:
        if _stops:  # A library has turned the interruption into an error of its own.
            raise Terminated(_stops[0][0]) from None
        raise
    finally:
        sys.unraisablehook = earlier_hook
        _stops.clear()


def interruptible_at_once() -> AbstractContextManager[None]:
    """Let Ctrl-C or a signal to stop kill the process during a `with` block, with no clean-up.

    A handler in Python waits for a kernel to return.
    """
    return _replacing_handlers(_STOP_SIGNALS, [signal.default_int_handler, _unwind], signal.SIG_DFL)


def _unwind(number: int, frame: object) -> None:
    """Raise `Terminated` at the first signal, and let one that comes much later kill the process.

    One that follows closely must not stop the clean-up: a signal that is sent to both a process
    and its group comes twice.
    """
    if not _stops:
        _stops.append((number, time.monotonic()))
        raise Terminated(number)
    if time.monotonic() - _stops[0][1] > _CLEAN_UP_TIME:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def run_as_process(app: click.Command) -> int:
    """Run a Click command on this process's arguments, and return its exit status.

    After a failure or a signal, the process ends here if it has other threads, since Python would
    wait for their tasks to finish.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Or a late Ctrl-C would print a traceback.
    status = run(app, None)
    if status not in (0, EXIT_SOME_SKIPPED) and threading.active_count() > 1:
        with suppress(OSError, AttributeError):
            sys.stderr.flush()
        os._exit(status)
    return status


@contextmanager
def _replacing_handlers(numbers: list[int], replaceable: list[Any], handler: Any) -> Iterator[None]:
    on_main_thread = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, handler)
        for number in numbers
        if on_main_thread and signal.getsignal(number) in replaceable
    }
    try:
        yield
    finally:
        for number, restored in earlier.items():
            signal.signal(number, restored)


def expand_arguments(command: Any, arguments: Sequence[str]) -> Iterator[str]:
    """Yield command-line arguments, expanding the wildcards and `~` that the shell could not.

    That is both on Windows, and elsewhere wildcards before a `:selection`. Wildcards stay in a
    flag's value and in the arguments of `db subset`.
    """
    is_value = False
    for argument in arguments:
        if not SHELL_EXPANDS and not os.path.lexists(argument):
            argument = os.path.expanduser(argument)
        if is_value:
            is_value = False
            yield argument
        elif argument in getattr(command, "commands", ()):
            command = command.commands[argument]
            yield argument
        elif argument.startswith("-"):
            is_value = any(argument in flag.opts and not flag.is_flag for flag in _flags(command))
            yield argument
        elif command.name in _COMMANDS_WITH_ID_PATTERNS:
            yield argument
        else:
            yield from _matches(argument) or [argument]


def _flags(command: Any) -> list[Any]:
    return [parameter for parameter in command.params if parameter.param_type_name == "option"]


def _matches(argument: str) -> list[str]:
    """List the files that `pattern[:selection]` matches, sorted, each with the selection.

    The list is empty if a file has that very name, or if there is no selection and the shell
    expands wildcards itself.
    """
    colons = [found.start() for found in re.finditer(":", argument)]
    for end in len(argument), *reversed(colons):
        pattern, selection = argument[:end], argument[end:]
        if not _WILDCARD.search(pattern) or os.path.lexists(pattern):
            break
        # What a shell that expands has left alone was quoted, unless a selection hid the match.
        if (selection or not SHELL_EXPANDS) and (paths := glob.glob(pattern, recursive=True)):
            return [path + selection for path in sorted(paths)]
    return []


def run(app: click.Command, arguments: Sequence[str] | None) -> int:
    """Run a Click command and return its exit status, reporting expected errors in one line.

    Those are errors of usage, input, memory and the system, and signals to stop.
    """
    _redirect_as_utf8()
    _tolerate_any_encoding()
    try:
        with unwinding_on_signals(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            _invoke(app, arguments)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else PROGRAM
        cause = " ".join(error.format_message().split()).removesuffix(".")
        return _fail(f"{cause} (see {command} --help)", _EXIT_USAGE)
    except LovoAlignError as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("out of memory")
    except (KeyboardInterrupt, click.Abort) as stop:
        if isinstance(stop, Terminated) and stop.signal != signal.SIGINT:
            return _fail(f"stopped by {stop.signal.name}", _EXIT_SIGNALLED + stop.signal)
        return _fail("interrupted", _EXIT_INTERRUPTED)
    except OSError as error:
        is_closed_pipe = _is_closed_pipe(error)
        _drop_unwritten_output()
        if is_closed_pipe:
            return _EXIT_PIPE_CLOSED
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}")
    return 0


def warn(message: str) -> None:
    """Print a message on one line of standard error, after the program's name."""
    print(f"{PROGRAM}: {one_line(message)}", file=sys.stderr)


def _invoke(command: click.Command, arguments: Sequence[str] | None) -> None:
    if arguments is None:
        arguments = list(expand_arguments(command, sys.argv[1:]))
    try:
        with command.make_context(PROGRAM, list(arguments)) as context:
            command.invoke(context)
    finally:
        # A closed pipe or a full disk must show here, not while the interpreter shuts down.
        if sys.stdout is not None:
            sys.stdout.flush()


def _fail(message: str, status: int = _EXIT_FAILED) -> int:
    warn(f"error: {message}")
    return status


def _is_closed_pipe(error: OSError) -> bool:
    """Tell whether an error comes from writing to a pipe that nobody reads any more.

    Windows reports that as an invalid argument.
    """
    if _ON_WINDOWS and error.errno == errno.EINVAL and error.filename is None:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def _redirect_as_utf8() -> None:
    """Make redirected standard output UTF-8 with LF on Windows, whose default is a code page."""
    if _ON_WINDOWS and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        is_chosen = bool(os.environ.get("PYTHONIOENCODING"))
        sys.stdout.reconfigure(encoding=None if is_chosen else "utf-8", newline="\n")


def _tolerate_any_encoding() -> None:
    """Make the standard streams write ASCII substitutes for characters that they cannot encode."""
    codecs.register_error(PROGRAM, _spell_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=PROGRAM)


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(_ASCII_SPELLINGS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _drop_unwritten_output() -> None:
    """Send standard output to the null device if it has failed, so that exit does not retry it."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
