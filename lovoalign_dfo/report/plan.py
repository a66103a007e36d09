"""Routing a command's outputs to files or to standard output, and checking them before any work."""

import os
import secrets
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import (
    STANDARD_STREAM,
    FilePath,
    atomic_text_stream,
    check_overwrite,
)
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.fetching import file_behind
from lovoalign_dfo.io.writing import writer_for
from lovoalign_dfo.structure.selection_syntax import is_accession, split_selection

PLOT_EXTENSIONS = (".png", ".svg", ".pdf")

Renderer = Callable[[Any], str | Iterable[str]]
"""Turns a job's result into the text of one output, whole or line by line."""


class Output(NamedTuple):
    """An output that a command offers, and where the user has sent it."""

    flag: str
    path: str | bool | None
    """A file, or "-" or True for standard output. None or False if it was not asked for."""
    render: Renderer | None = None
    """Makes its text. Without this it cannot be printed, unless the job streams it."""
    write: Callable[[Any, str], object] | None = None
    """Writes it to a path, where that is not just to save its text."""
    files: Callable[[str], Sequence[FilePath]] = lambda path: [path]
    """Lists the files that it makes for a path, and raises if the path does not suit it."""
    is_database: bool = False
    is_streamed: bool = False
    """Whether the job writes it while it works, to the place that `OutputPlan.stream` names."""


class OutputPlan:
    """The outputs that were asked for, of which at most one is printed.

    Args:
        outputs: All that the command offers, in the order in which they are written.
        inputs: The paths that the command reads, with any selection; None for a flag not given.

    Raises:
        LovoAlignError: Two outputs would be printed, or one cannot be written, is named twice, or
            would overwrite an input or a database.
    """

    def __init__(self, outputs: Sequence[Output], inputs: Sequence[FilePath | None]) -> None:
        printed = [each for each in outputs if each.path in (True, STANDARD_STREAM)]
        if len(printed) > 1:
            flags = " and ".join(each.flag for each in printed)
            raise LovoAlignError(f"only one output can be printed, not {flags}")
        self._printed = next(iter(printed), None)
        if self._printed and not (self._printed.render or self._printed.is_streamed):
            raise LovoAlignError(
                f"{self._printed.flag} cannot be printed; give a file name in place of -"
            )
        self._saved = [
            (each, each.path)
            for each in outputs
            if isinstance(each.path, str) and each not in printed
        ]
        self.files: list[str] = []
        """Every file that will be written."""
        for output, path in self._saved:
            files = [os.fspath(file) for file in output.files(path)]
            check_outputs(files, inputs, as_database=output.is_database)
            self.files += files
        check_distinct(self.files)

    @property
    def stream(self) -> str | None:
        """The path for the table that a job writes as it works, or None for standard output.

        It is the null device if the table has no file and another output is printed.
        """
        if paths := [path for output, path in self._saved if output.is_streamed]:
            return paths[0]
        return os.devnull if self._printed and not self._printed.is_streamed else None

    def write(self, result: Any) -> None:
        """Write each output of a finished job that goes to a file."""
        for output, path in self._saved:
            if output.write:
                output.write(result, path)
            elif output.render:
                with atomic_text_stream(path) as stream:
                    stream.writelines(_pieces(output.render(result)))

    def print(self, result: Any, default: Renderer | None = None) -> None:
        """Print the output that the user sent to standard output, or else the `default` one.

        Nothing is printed here if that output is the table that the job wrote as it worked.
        """
        if render := self._printed.render if self._printed else default:
            for piece in _pieces(render(result)):
                print(piece, end="")
            if sys.stdout is not None:
                sys.stdout.flush()


def check_outputs(
    outputs: Sequence[FilePath], inputs: Iterable[FilePath | None], *, as_database: bool = False
) -> None:
    """Raise unless each output path can be written without overwriting an input or a database.

    An input may carry a selection, as in `file:A`. With `as_database`, an output may replace only a
    database that is no input, or an empty file.
    """
    for output in outputs:
        _check_writable(os.fspath(output))
    check_overwrite(outputs, map(_file_named_by, filter(None, inputs)), as_database=as_database)


def check_distinct(outputs: Iterable[FilePath]) -> None:
    """Raise if two output paths name one file, also by a symbolic link or by case alone.

    An existing device, pipe or folder may be named more than once. Hard links are not detected.
    """
    taken: dict[str, list[str]] = defaultdict(list)
    for output in outputs:
        if os.path.exists(output) and not os.path.isfile(output):
            continue  # A device or a pipe holds nothing to lose.
        path = os.path.realpath(output)
        alike = taken[unicodedata.normalize("NFC", path).casefold()]
        if any(other == path or _are_spellings_of_one(other, path) for other in alike):
            raise LovoAlignError(f"{output}: is named for two outputs")
        alike.append(path)


def _are_spellings_of_one(first: str, second: str) -> bool:
    """Tell whether the file system takes two paths for the same, as macOS does A.tsv and a.tsv.

    Neither need exist, so a hidden file is made under one spelling and sought under the other.
    """
    prefix = f".{secrets.token_hex(4)}"
    made, sought = (Path(path).with_name(prefix + Path(path).name) for path in (first, second))
    try:
        made.touch()
        return sought.exists()
    except OSError:
        return False
    finally:
        with suppress(OSError):
            made.unlink()


def plot_files(path: str) -> list[FilePath]:
    """Return `[path]` for a plot; raise unless it is .png, .svg or .pdf and Matplotlib is there."""
    if Path(path).suffix.lower() not in PLOT_EXTENSIONS:
        raise LovoAlignError(f"{path}: name the plot {' or '.join(PLOT_EXTENSIONS)}")
    if find_spec("matplotlib") is None:
        raise LovoAlignError(f"{path}: plots need Matplotlib: pip install matplotlib")
    return [path]


def structure_files(path: str) -> list[FilePath]:
    """Return `[path]` for a structure; raise unless its extension is of a format that we write."""
    writer_for(path)
    return [path]


def _pieces(text: str | Iterable[str]) -> Iterable[str]:
    return [text] if isinstance(text, str) else text


def _file_named_by(source: FilePath) -> str:
    """Return the existing file in `file[:selection]`, cutting at colons from the right, or "".

    An accession gives its file in the cache, and `-` gives /dev/stdin.
    """
    name = os.fspath(source)
    if is_accession(accession := split_selection(name)[0]):
        return file_behind(accession)
    if name.partition(":")[0] == STANDARD_STREAM:
        name = "/dev/stdin"  # The shell may have opened a file as standard input.
    while name and not os.path.exists(name):
        name = name.rpartition(":")[0]
    return name


def _check_writable(output: str) -> None:
    folder = Path(os.path.realpath(output)).parent
    if not output:
        raise LovoAlignError("an output's name is empty")
    if output == STANDARD_STREAM:
        cause = "this output cannot be printed; give a file name in place of -"
    elif os.path.isdir(output) or output.endswith(os.sep):
        cause = "it is a folder"
    elif os.path.exists(output) and not os.access(output, os.W_OK):
        cause = "it is read-only"
    elif os.path.exists(output) and not os.path.isfile(output):
        return  # A device or a pipe is written in place, so its folder does not matter.
    elif not os.path.isdir(folder):
        cause = f"there is no folder {folder}"
    elif not os.access(folder, os.W_OK | os.X_OK):
        cause = f"the folder {folder} is read-only"
    else:
        return
    raise LovoAlignError(f"{output}: cannot write: {cause}")
