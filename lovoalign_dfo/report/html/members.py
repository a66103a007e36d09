"""Many structures in one frame, with a table that shows or hides each: such as a family."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.text import ascii_names, one_line
from lovoalign_dfo.io.formats.cif_write import cif_text
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import Data
from lovoalign_dfo.report.html.scene import drawing, principal_axes_view, residue_names
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

MEMBERS_MARKUP = '<div id="members"></div>'
"""Where the table of members goes."""

# The category in which ModelCIF names the models of a file
_NAMES_START = "data_superposed\n#\nloop_\n_ma_model_list.ordinal_id\n_ma_model_list.model_name\n"


class Member(NamedTuple):
    """One row of a table of superposed structures."""

    name: str
    structure: Structure
    motion: Transform | None
    """What superposes it, or None if it is listed but not drawn."""
    cells: Sequence[str]
    extra: Data
    """Whatever else the page's own script needs of it."""


def evenly_spaced(count: int, most: int) -> list[int]:
    """List up to `most` indices below `count`, evenly spaced from the first to the last."""
    indices: list[int] = np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
    return indices


def members_data(
    members: Sequence[Member],
    noun: str,
    headings: Sequence[str],
    allowance: saving.AtomAllowance,
    file_name: str = "superposed.cif",
) -> Data:
    """Return what a page needs to list some structures, draw them, and save those that are ticked.

    `noun` is what the page calls one, and `headings` are those of their cells.
    """
    records: list[Data] = [
        {"name": one_line(each.name), "names": residue_names(each.structure), "cells": each.cells}
        | each.extra
        for each in members
    ]
    drawn = [
        (record, allowance(each.structure), each.motion)
        for record, each in zip(records, members, strict=True)
        if each.motion is not None
    ]
    view = principal_axes_view(np.concatenate([move.apply(own.coords) for _, own, move in drawn]))
    models = []
    for record, structure, motion in drawn:
        model = MovedStructure(structure, [motion]).selected_model()
        record |= drawing(structure, motion.apply(structure.coords), model, view)
        models.append(saving.shown_chains(structure, model))

    def split_among_members() -> str:
        _, atoms_start, *rows, _ = cif_text(models, several=True, of_one_entry=False)
        names = ascii_names(record["name"] for record, _, _ in drawn)
        for (record, _, _), name, text in zip(drawn, names, rows, strict=True):
            record |= {"safeName": name, "atomRows": text}
        return f"#\n{atoms_start}"

    contents = f"a named model for each ticked {noun}; {_atoms_of([k[1] for k in drawn], models)}"
    label = f"{noun.capitalize()}s, superposed"
    file = saving.cif_file(label, contents, file_name, split_among_members)
    return {
        "members": records,
        "noun": noun,
        "headings": headings,
        "models": file | {"namesStart": _NAMES_START},
    }


def _atoms_of(structures: list[Structure], models: list[FullModel]) -> str:
    """Say in words which atoms of some structures their saved models have."""
    pairs = zip(structures, models, strict=True)
    traces = [each for each, model in pairs if len(model.atoms) == len(each)]
    if len(traces) == len(models):
        return f"{saving.aligned_atoms(traces)} only"
    whole = "only the aligned chains and any ligands, no water"
    return f"{whole}; {len(traces)} with {saving.aligned_atoms(traces)} only" if traces else whole
