"""Which reading flags are in use, and their refusal for input that has been read already."""

from typing import Any

from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.selecting import ReadOptions


class InapplicableFlagError(LovoAlignError):
    """It ends the work, where bad input would be skipped."""


def given_flags(options: ReadOptions) -> dict[str, Any]:
    """The value of each reading flag that is in use, by its name without the dashes."""
    values = {
        "model": options.model,
        "assembly": options.assembly,
        "atom": options.atom,
        "min-plddt": options.min_plddt or None,
        "marked": options.marked,
    }
    return {name: value for name, value in values.items() if value is not None}


def refuse_flags_on_database(options: ReadOptions, path: str) -> None:
    _refuse(
        options,
        f"{path}: a database keeps only what was read into it",
        "make one from the files with that flag, or in batch, search and compare apply it to the "
        "other input alone, with --filter-only",
    )


def refuse_flags_on_structure(options: ReadOptions, name: str) -> None:
    remedy = "give the file, or give that option to `read_structure` instead"
    _refuse(options, f"{name}: has been read already", remedy)


def _refuse(options: ReadOptions, cause: str, remedy: str) -> None:
    if given := given_flags(options):
        flags = " and ".join(f"--{name}" for name in given)
        raise InapplicableFlagError(f"{cause}, so {flags} cannot apply; {remedy}")
