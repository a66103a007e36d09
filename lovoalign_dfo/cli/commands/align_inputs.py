"""Reading the two structures of the `align` command, each by its own flags."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lovoalign_dfo.alignment.outputs.superposed import ROLES
from lovoalign_dfo.cli.flags import STANDARD_STREAM
from lovoalign_dfo.cli.read_options import read_options
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.io.reading import read_selection
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.selection_syntax import split_selection
from lovoalign_dfo.structure.structure import Structure

_Flags = Mapping[str, Any]


def read_pair(flags: _Flags) -> tuple[Structure, Structure, list[str]]:
    """The mobile, the target, and the notices about how they were read."""
    if (role := flags["filter_only"]) not in (None, *ROLES):
        raise LovoAlignError(f"--filter-only must be mobile or target, not {role!r}")
    if all(split_selection(flags[role])[0] == STANDARD_STREAM for role in ROLES):
        raise LovoAlignError("only one of the structures can come from standard input")
    (mobile, of_mobile), (target, of_target) = (_read(flags, role) for role in ROLES)
    notices = [*of_mobile, *of_target]
    if sum(notice.kind == "no assembly" for notice in notices) == len(ROLES):
        raise LovoAlignError(
            f"neither {mobile.name} nor {target.name} describes an assembly; leave out --assembly"
        )
    return mobile, target, list(dict.fromkeys(map(str, notices)))


def has_selection(flags: _Flags, role: str) -> bool:
    return flags[f"{role}_chain"] is not None or split_selection(flags[role])[1] is not None


def _options_of(flags: _Flags, role: str) -> ReadOptions:
    """A flag for one structure overrides the flag for both."""
    own = {name: flags[f"{role}_{name}"] for name in ("model", "assembly")}
    overrides = {name: value for name, value in own.items() if value is not None}
    if flags["filter_only"] not in (None, role):
        overrides |= {"min_plddt": None, "marked": None}
    # --assembly is for whichever of the two describes assemblies.
    return replace(read_options(flags), **overrides, assembly_is_optional=own["assembly"] is None)


def _read(flags: _Flags, role: str) -> tuple[Structure, list[Notice]]:
    notices: list[Notice] = []
    options, chain = _options_of(flags, role), flags[f"{role}_chain"]
    structure = read_selection(flags[role], options, chain, notify=notices.append)
    # --model would ask the other file for that model too.
    return structure, [
        each._replace(text=each.text.replace("--model", f"--{role}-model")) for each in notices
    ]
