"""The page of a family: its superposition, and its alignment beside its tree."""

from dataclasses import replace
from functools import partial

import numpy as np

from lovoalign_dfo.common.text import counted, one_line
from lovoalign_dfo.multiple.outputs import FamilyView, fasta_text, member_table, tree_text
from lovoalign_dfo.multiple.tree import leaf_order
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import Data, framed_page, read_asset
from lovoalign_dfo.report.html.scene import drawing, principal_axes_view, residue_names
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.model import FullModel

_MAX_DRAWN_MEMBERS = 100  # in 3D; the alignment and the tree show all


def family_page(family: FamilyView) -> str:
    """Render a multiple alignment as an offline HTML page, with its superposition and its tree."""
    members, columns = family.columns.shape
    return framed_page(
        f"Alignment of {counted(members, 'structure')}: "
        f"{counted(columns, 'column')}, {np.count_nonzero(family.core):,} in the core",
        _family_data(family),
        ("sheet.js", "family.js"),
        beside=read_asset("members.html"),
        below=read_asset("sheet.html"),
        footer="The bars above the alignment show occupancy, and are dark in the core.",
    )


def _family_data(family: FamilyView) -> Data:
    order, outliers = leaf_order(family._joins), set(family.outliers)
    members: list[Data] = [
        {
            "name": one_line(structure.name),
            "row": row,
            "names": residue_names(structure),
            "tmScore": round(score, 3),
            "isOutlier": structure.name in outliers,
        }
        for structure, row, score in zip(
            family.structures, family.rows, family.tm_scores.tolist(), strict=True
        )
    ]
    steps = np.linspace(0, len(order) - 1, min(len(order), _MAX_DRAWN_MEMBERS)).round()
    drawn = sorted(order[int(step)] for step in steps)
    coords = {k: family.transforms[k].apply(family.structures[k].coords) for k in drawn}
    view = principal_axes_view(np.concatenate([*coords.values()]))
    allowance, models = saving.AtomAllowance(), []
    for member in drawn:
        structure = allowance(family.structures[member])
        model = MovedStructure(structure, [family.transforms[member]]).selected_model()
        members[member] |= drawing(structure, coords[member], model, view)
        models.append(replace(saving.shown_chains(structure, model), number=member + 1))
    return {
        "members": members,
        "order": order,
        "joins": family._joins,
        "occupancy": family.occupancy.round(3).tolist(),
        "spread": family.spread.round(2).tolist(),
        "core": family.core.astype(int).tolist(),
        "files": [
            _models_file(family, models),
            saving.saved_file("Alignment", "FASTA", "alignment.fasta", fasta_text(family)),
            saving.saved_file("Tree", "Newick", "tree.nwk", tree_text(family)),
            saving.saved_file("Table", "TSV of the members", "members.tsv", member_table(family)),
        ],
    }


def _models_file(family: FamilyView, models: list[FullModel]) -> Data:
    structures = [family.structures[model.number - 1] for model in models]
    traces = [
        each
        for each, model in zip(structures, models, strict=True)
        if len(model.atoms) == len(each)
    ]
    contents = "only the aligned chains and any ligands, no water"
    if len(traces) == len(models):
        contents = f"{saving.aligned_atoms(traces)} only"
    elif traces:
        contents += f"; {len(traces)} of them with {saving.aligned_atoms(traces)} only"
    label = "Members, superposed"
    if len(models) < len(family.names):
        label = f"{len(models)} of {len(family.names):,} members, superposed"
    return saving.cif_file(label, contents, "superposed.cif", partial(saving.atoms_cif, *models))
