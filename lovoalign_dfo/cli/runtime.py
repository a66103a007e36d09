"""Running a command so that whatever a user can cause ends in one line and an exit status."""

import codecs
import errno
import io
import os
import stat
import sys
from collections.abc import Sequence

import click

from lovoalign_dfo.cli.signals import Terminated, unwinding_on_signals
from lovoalign_dfo.cli.wildcards import expand_arguments
from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.errors import LovoAlignError

PROGRAM = "lovoalign-dfo"

_EXIT_FAILED = 1
_EXIT_USAGE = 2
_EXIT_SIGNALLED = 128  # plus the signal's number, as a shell reports it
_EXIT_INTERRUPTED = 130  # 128 + SIGINT
_EXIT_PIPE_CLOSED = 141  # 128 + SIGPIPE
_ON_WINDOWS = os.name == "nt"
_ASCII_SPELLINGS = str.maketrans({"Å": "A", "°": " deg", "×": "x"})


def run(app: click.Command, arguments: Sequence[str] | None) -> int:
    _redirect_as_utf8()
    _tolerate_any_encoding()
    try:
        with unwinding_on_signals():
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
    except Terminated as stop:
        return _fail(f"stopped by {stop.signal.name}", _EXIT_SIGNALLED + stop.signal)
    except (KeyboardInterrupt, click.Abort):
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
    """Tell the user something, on one line of standard error."""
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
    """Windows reports a write to a pipe that nobody reads as an invalid argument."""
    if _ON_WINDOWS and error.errno == errno.EINVAL and error.filename is None:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def _redirect_as_utf8() -> None:
    """Make `> file` hold what `-o file` would. Windows defaults to a code page and CR LF."""
    if _ON_WINDOWS and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        is_chosen = bool(os.environ.get("PYTHONIOENCODING"))
        sys.stdout.reconfigure(encoding=None if is_chosen else "utf-8", newline="\n")


def _tolerate_any_encoding() -> None:
    """Write A for Å, and an escape for anything else, where the terminal has no such letter."""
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
    """Keep the interpreter from trying a failed standard output again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
