"""One offline page of a family: its superposition, and its alignment beside its tree."""

from string import Template
from typing import Any

import numpy as np

from lovoalign_dfo.common.text import counted, one_line
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.multiple.tree import leaf_order
from lovoalign_dfo.report import palette
from lovoalign_dfo.report.html.pair_page import read_asset, script_json, viewer_fields
from lovoalign_dfo.report.html.scene import principal_axes_view, ribbon_data
from lovoalign_dfo.structure.labels import residue_name

_MAX_DRAWN_MEMBERS = 100  # in 3D; the alignment and the tree show all


def family_page(family: MultipleAlignment) -> str:
    members, columns = family.columns.shape
    core = np.count_nonzero(family.core)
    return Template(read_asset("family.html")).substitute(
        title=f"Alignment of {counted(members, 'structure')}",
        summary=f"{counted(columns, 'column')}, {core:,} in the core",
        scene=script_json(_scene_data(family)),
        **viewer_fields("sheet.js", "family.js"),
    )


def _scene_data(family: MultipleAlignment) -> dict[str, Any]:
    order, outliers = leaf_order(family._joins), set(family.outliers)
    members: list[dict[str, Any]] = [
        {
            "name": one_line(structure.name),
            "row": row,
            "residues": [residue_name(structure, index) for index in range(len(structure))],
            "tmScore": round(score, 3),
            "isOutlier": structure.name in outliers,
        }
        for structure, row, score in zip(
            family.structures, family.rows, family.tm_scores.tolist(), strict=True
        )
    ]
    steps = np.linspace(0, len(order) - 1, min(len(order), _MAX_DRAWN_MEMBERS)).round()
    drawn = [order[int(step)] for step in steps]
    moved = [family.transforms[k].apply(family.structures[k].coords) for k in drawn]
    view = principal_axes_view(np.concatenate(moved))
    for member, coords in zip(drawn, map(view.apply, moved), strict=True):
        ribbon = ribbon_data(family.structures[member], coords)
        members[member] |= {"coords": coords.round(2).tolist(), "ribbon": ribbon, "ligands": []}
    return {
        "members": members,
        "order": order,
        "joins": family._joins,
        "occupancy": family.occupancy.round(3).tolist(),
        "spread": family.spread.round(2).tolist(),
        "core": family.core.astype(int).tolist(),
        "palette": {
            "unpaired": palette.UNPAIRED_COLOUR,
            "limits": palette.BAND_LIMITS,
            "bands": palette.BAND_COLOURS,
            "groups": palette.GROUP_COLOURS,
        },
    }
