"""The alignment as FASTA, Clustal, Stockholm and A3M. Biopython's writers cut long names short."""

import numpy as np

from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.multiple.result import MultipleAlignment

_CLUSTAL_BLOCK = 60  # columns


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
