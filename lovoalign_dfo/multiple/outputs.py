"""The members, whole, in the family's frame: as a file for each, or as the models of one.

A multiple alignment's members and columns as tables, and all of it as JSON.

The alignment as FASTA, Clustal, Stockholm and A3M. Biopython's writers cut long names short.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.outputs.exchange import TRANSFORM_FORMULA
from lovoalign_dfo.common.files import FilePath
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import json_by_line, one_line, tsv_row
from lovoalign_dfo.io.writing import write_models
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.report.superposed import StructureFile, open_file_writer
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.moving import MovedStructure
from lovoalign_dfo.structure.selection_syntax import residue_name
from lovoalign_dfo.structure.structure import Structure

_CLUSTAL_BLOCK = 60  # columns


_UNIT = "superposed structures"


def fasta_text(family: MultipleAlignment) -> str:
    return _fasta_records(family, family.rows)


def a3m_text(family: MultipleAlignment) -> str:
    """The first member is the query. In its gaps, residues are lower case and gaps are left out."""
    rows = []
    is_match = family.columns[0] >= 0
    for row, indices in zip(family.rows, family.columns, strict=True):
        upper, lower = (np.array(list(letters)) for letters in (row.upper(), row.lower()))
        rows.append("".join(np.where(is_match, upper, lower)[is_match | (indices >= 0)].tolist()))
    return _fasta_records(family, rows)


def clustal_text(family: MultipleAlignment) -> str:
    """Under each block, * marks the columns in which every member has the same known residue."""
    marks = "".join(
        "*" if len(set(column)) == 1 and column[0] not in "Xn" else " "
        for column in zip(*family.rows, strict=True)
    )
    lines = [*zip(family.safe_names, family.rows, strict=True), ("", marks)]
    margin = max(map(len, family.safe_names)) + 3
    blocks = (
        "".join(f"{name:{margin}}{row[first : first + _CLUSTAL_BLOCK]}\n" for name, row in lines)
        for first in range(0, len(marks), _CLUSTAL_BLOCK)
    )
    return "CLUSTAL multiple sequence alignment by lovoalign-dfo\n\n\n" + "\n".join(blocks)


def stockholm_text(family: MultipleAlignment) -> str:
    renamed = [
        f"#=GS {safe_name} DE {one_line(name)}\n"
        for safe_name, name in zip(family.safe_names, family.names, strict=True)
        if name.strip() and name != safe_name
    ]
    margin = max(map(len, family.safe_names)) + 1
    rows = zip(family.safe_names, family.rows, strict=True)
    lines = [f"{name:{margin}}{row}\n" for name, row in rows]
    return "".join(["# STOCKHOLM 1.0\n", *renamed, *lines, "//\n"])


def _fasta_records(family: MultipleAlignment, rows: list[str]) -> str:
    """A name that had to be made safe is followed by the name as it was."""
    return "".join(
        f">{safe_name}{'' if name == safe_name else ' ' + one_line(name)}\n{row}\n"
        for safe_name, name, row in zip(family.safe_names, family.names, rows, strict=True)
    )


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


def write_files(
    family: MultipleAlignment, paths: Sequence[str], progress: Progress, cores: int
) -> None:
    progress.begin(_UNIT, len(paths))
    with open_file_writer(cores) as write:
        for _ in write(map(StructureFile, _moved_members(family), paths), len(paths)):
            progress.advance(1)


def write_as_models(family: MultipleAlignment, path: FilePath, progress: Progress) -> None:
    """Model k is member k: the model of its file that was aligned."""

    def models() -> Iterator[FullModel]:
        progress.begin(_UNIT, len(family.structures))
        for number, moved in enumerate(_moved_members(family), start=1):
            yield replace(moved.selected_model(), number=number)
            progress.advance(1)

    write_models(models(), path, several=True, of_one_entry=False)


def _moved_members(family: MultipleAlignment) -> Iterator[MovedStructure]:
    for structure, transform in zip(family.structures, family.transforms, strict=True):
        yield MovedStructure(structure, [transform])
