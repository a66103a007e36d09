"""Refusing, before any work, an output path that cannot be written or would destroy something."""

import os
import sys
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lovoalign_dfo.common.files import FilePath, check_overwrite
from lovoalign_dfo.errors import LovoAlignError

_PLOT_EXTENSIONS = (".png", ".svg", ".pdf")


def check_outputs(
    outputs: Iterable[FilePath | None],
    inputs: Iterable[FilePath | None],
    *,
    as_database: bool = False,
) -> None:
    """Raise unless each output can be written, passes `check_overwrite` and is named only once.

    An input may carry a selection, as in `file:A`. None, for a flag not given, is ignored.
    """
    given = [output for output in outputs if output is not None]
    for output in given:
        _check_writable(os.fspath(output))
    check_distinct(given)
    check_overwrite(given, map(_file_named_by, filter(None, inputs)), as_database=as_database)


def check_distinct(outputs: Iterable[FilePath | None]) -> None:
    taken: set[str] = set()
    for output in filter(None, outputs):
        if os.path.exists(output) and not os.path.isfile(output):
            continue  # A device or a pipe holds nothing to lose.
        if os.path.realpath(output) in taken:
            raise LovoAlignError(f"{output}: is named for two outputs")
        taken.add(os.path.realpath(output))


def alignment_flag_files(flags: Mapping[str, Any]) -> list[str]:
    """The files behind --pairing and --score. `align_options` must have loaded the score."""
    from lovoalign_dfo.alignment.options import PAIRING_RULES

    pairing = None if flags["pairing"] in PAIRING_RULES else flags["pairing"]
    module = flags["score"].rpartition(":")[0]
    score = module if module.endswith(".py") else getattr(sys.modules.get(module), "__file__", None)
    return [file for file in (pairing, score) if file]


def check_plot(path: str) -> None:
    """Raise unless Matplotlib is installed and can tell the format from the extension."""
    if Path(path).suffix.lower() not in _PLOT_EXTENSIONS:
        raise LovoAlignError(f"{path}: name the plot {' or '.join(_PLOT_EXTENSIONS)}")
    if find_spec("matplotlib") is None:
        raise LovoAlignError(f"{path}: plots need Matplotlib: pip install matplotlib")


def _file_named_by(source: FilePath) -> str:
    """The file in `file:selection`: the longest start of it that exists, or empty if none does."""
    from lovoalign_dfo.io.fetching import file_behind
    from lovoalign_dfo.structure.selection_syntax import is_accession, split_selection

    name = os.fspath(source)
    if is_accession(accession := split_selection(name)[0]):
        return file_behind(accession)
    if name.partition(":")[0] == "-":
        name = "/dev/stdin"  # The shell may have opened a file as standard input.
    while name and not os.path.exists(name):
        name = name.rpartition(":")[0]
    return name


def _check_writable(output: str) -> None:
    folder = Path(os.path.realpath(output)).parent
    if not output:
        raise LovoAlignError("an output's name is empty")
    if os.path.isdir(output) or output.endswith(os.sep):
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
