"""The page of a family: its superposition, and its alignment beside its tree."""

import numpy as np

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.multiple.outputs import FamilyView, fasta_text, member_table, tree_text
from lovoalign_dfo.multiple.tree import leaf_order
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import Data, framed_page, read_asset
from lovoalign_dfo.report.html.measures import measure
from lovoalign_dfo.report.html.members import MEMBERS_MARKUP, Member, evenly_spaced, members_data

_MAX_DRAWN_MEMBERS = 100  # in 3D; the alignment and the tree show all


def family_page(family: FamilyView) -> str:
    """Render a multiple alignment as an offline HTML page, with its superposition and its tree."""
    members, columns = family.columns.shape
    note = "In the tree's order, each with its TM-score to the consensus of the others."
    if members > _MAX_DRAWN_MEMBERS:
        note += f" {_MAX_DRAWN_MEMBERS} members are drawn, from all over the tree."
    return framed_page(
        f"Alignment of {counted(members, 'structure')}: "
        f"{counted(columns, 'column')}, {np.count_nonzero(family.core):,} in the core",
        _family_data(family),
        ("members.js", "sheet.js", "family.js"),
        beside=f"<small>{note}</small>{MEMBERS_MARKUP}",
        below=read_asset("sheet.html"),
        footer="Conservation is the share of the members that have a column's commonest residue.",
    )


def _family_data(family: FamilyView) -> Data:
    """Return what the page's scripts read, with the members in the tree's order."""
    order, outliers, rows = leaf_order(family._joins), set(family.outliers), family.rows
    drawn, score = set(evenly_spaced(len(order), _MAX_DRAWN_MEMBERS)), measure("tm_score")
    row_of = {member: row for row, member in enumerate(order)}  # Inner nodes keep their numbers.

    def listed(member: int) -> Member:
        structure = family.structures[member]
        is_outlier = structure.name in outliers
        motion = family.transforms[member] if row_of[member] in drawn else None
        cell = score.text(family.tm_scores[member]) + " outlier" * is_outlier
        extra = {"row": rows[member], "isOutlier": is_outlier}
        return Member(structure.name, structure, motion, [cell], extra)

    members = list(map(listed, order))
    return members_data(members, "member", [score.heading], saving.AtomAllowance()) | {
        "joins": [
            (row_of.get(left, left), row_of.get(right, right), height)
            for left, right, height in family._joins
        ],
        "counts": np.count_nonzero(family.columns != GAP, axis=0).tolist(),
        "spread": family.spread.round(2).tolist(),
        "conservation": family.conservation.round(3).tolist(),
        "core": family.core.astype(int).tolist(),
        "subject": "superposed",
        "files": [
            saving.saved_file("Alignment", "FASTA", "alignment.fasta", fasta_text(family)),
            saving.saved_file("Tree", "Newick", "tree.nwk", tree_text(family)),
            saving.saved_file("Table", "TSV of the members", "members.tsv", member_table(family)),
        ],
    }
