"""The work of the `align` command, apart from its flags so that `--help` need not import it."""

from typing import Any

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.outputs import formats
from lovoalign_dfo.alignment.outputs.superposed import ROLES
from lovoalign_dfo.cli.align_options import align_options
from lovoalign_dfo.cli.commands import align_hints
from lovoalign_dfo.cli.commands.align_inputs import has_selection, read_pair
from lovoalign_dfo.cli.flags import STANDARD_STREAM
from lovoalign_dfo.cli.output_checks import alignment_flag_files, check_outputs
from lovoalign_dfo.cli.runtime import warn
from lovoalign_dfo.cli.signals import interruptible_at_once
from lovoalign_dfo.errors import LovoAlignError

_Flags = dict[str, Any]

# The structure is first, so that nothing is written if the PDB format cannot hold it.
_FORMAT_OF_FLAG = {
    "output": "structure",
    "pair_table": "pairs",
    "fasta": "fasta",
    "transform": "transform",
    "pymol": "pymol",
    "chimerax": "chimerax",
    "html": "html",
}


def run_align(flags: _Flags) -> None:
    options = align_options(flags)
    printed = _printed_format(flags)
    files = _output_files(flags)
    mobile, target, notices = read_pair(flags)
    with interruptible_at_once():
        alignment = align_structures(mobile, target, options)
    for format, path in files.items():
        formats.write(alignment, path, format)
    by_default = [getattr(alignment, role) for role in ROLES if not has_selection(flags, role)]
    hints = (
        align_hints.about_chains(by_default, options),
        align_hints.about_numbering(alignment, options),
        align_hints.about_confidence(alignment, options),
    )
    try:
        print(formats.render(alignment, printed), end="", flush=True)
    finally:  # Last, so that a long report does not push them off the screen; also under `head`.
        for line in filter(None, (*notices, *hints)):
            warn(line)


def _printed_format(flags: _Flags) -> str:
    asked = [name for name in ("json", "usalign") if flags[name]]
    asked += [name for flag, name in _FORMAT_OF_FLAG.items() if flags[flag] == STANDARD_STREAM]
    if len(asked) > 1:
        raise LovoAlignError(f"only one output can be printed, not {' and '.join(asked)}")
    if asked == ["chimerax"]:
        raise LovoAlignError("--chimerax needs a file name: coordinate files are written beside it")
    return asked[0] if asked else "text"


def _output_files(flags: _Flags) -> dict[str, str]:
    """The path of each format that goes to a file. Raises if one cannot be written."""
    files = {
        format: flags[flag]
        for flag, format in _FORMAT_OF_FLAG.items()
        if flags[flag] not in (None, STANDARD_STREAM)
    }
    written = [
        file for format, path in files.items() for file in formats.files_written(path, format)
    ]
    check_outputs(written, [*(flags[role] for role in ROLES), *alignment_flag_files(flags)])
    return files
