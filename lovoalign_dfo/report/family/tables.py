"""A multiple alignment's members and columns as tables, and all of it as JSON."""

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.common.text import json_by_line, tsv_row
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.report.exchange import TRANSFORM_FORMULA
from lovoalign_dfo.structure.labels import residue_name
from lovoalign_dfo.structure.structure import Structure


def member_table(family: MultipleAlignment) -> str:
    outliers = set(family.outliers)
    members = zip(family.structures, family.safe_names, family.tm_scores.tolist(), strict=True)
    rows = [
        (member.name, safe_name, len(member), f"{score:.4f}", int(member.name in outliers))
        for member, safe_name, score in members
    ]
    return "".join(map(tsv_row, [("name", "safe_name", "length", "tm_score", "outlier"), *rows]))


def column_table(family: MultipleAlignment) -> str:
    """After a column's measures, each member's residue in it; the cell of a gap is empty."""
    lines = [tsv_row(["column", "occupancy", "spread", "core", *family.names])]
    labels = list(map(_author_numbers, family.structures))
    for column, indices in enumerate(family.columns.T):
        measures = f"{family.occupancy[column]:.4f}", f"{family.spread[column]:.3f}"
        residues = (
            None if index == GAP else numbers[index]
            for numbers, index in zip(labels, indices.tolist(), strict=True)
        )
        lines.append(tsv_row([column + 1, *measures, int(family.core[column]), *residues]))
    return "".join(lines)


def json_report(family: MultipleAlignment) -> str:
    return json_by_line(family.to_dict() | {"formula": TRANSFORM_FORMULA})


def _author_numbers(member: Structure) -> list[str]:
    """As `52A`, or as `B:52A` in a member of several chains."""
    if len(member.chains) == 1:
        return list(member.residue_ids)
    return [residue_name(member, index) for index in range(len(member))]
