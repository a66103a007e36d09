"""The outputs of a multiple alignment: sequence formats, tables and JSON.

The sequence formats are written here because Biopython's writers cut long names short.
"""

# The members of the protocol are documented on the result class.
# ruff: noqa: D102

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.outputs.exchange import TRANSFORM_FORMULA
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.common.text import counted, json_by_line, one_line
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.multiple.tree import Join
from lovoalign_dfo.report.columns import column_of, table_lines
from lovoalign_dfo.structure.selection_syntax import residue_name
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_CLUSTAL_BLOCK = 60  # columns
_MAX_NAMED_OUTLIERS = 10
ALIGNMENT_CHOICES = ".fasta, .aln (Clustal), .sto (Stockholm) or .a3m"


class FamilyView(Protocol):
    """The read-only attributes of a `MultipleAlignment` that its outputs use."""

    @property
    def structures(self) -> tuple[Structure, ...]: ...
    @property
    def names(self) -> list[str]: ...
    @property
    def safe_names(self) -> list[str]: ...
    @property
    def rows(self) -> list[str]: ...
    @property
    def columns(self) -> Integers: ...
    @property
    def transforms(self) -> tuple[Transform, ...]: ...
    @property
    def tm_scores(self) -> Floats: ...
    @property
    def outliers(self) -> list[str]: ...
    @property
    def occupancy(self) -> Floats: ...
    @property
    def spread(self) -> Floats: ...
    @property
    def conservation(self) -> Floats: ...
    @property
    def core(self) -> Flags: ...
    @property
    def newick(self) -> str: ...
    @property
    def _joins(self) -> list[Join]: ...

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes in plain Python types."""


def fasta_text(family: FamilyView) -> str:
    """Render a multiple alignment in FASTA format."""
    return _fasta_records(family, family.rows)


def a3m_text(family: FamilyView) -> str:
    """Render a multiple alignment in A3M format, with the first member as the query.

    Where the query has a gap, residues are in lower case and gaps are left out.
    """
    rows = []
    is_match = family.columns[0] >= 0
    for row, indices in zip(family.rows, family.columns, strict=True):
        upper, lower = (np.array(list(letters)) for letters in (row.upper(), row.lower()))
        rows.append("".join(np.where(is_match, upper, lower)[is_match | (indices >= 0)].tolist()))
    return _fasta_records(family, rows)


def clustal_text(family: FamilyView) -> str:
    """Render a multiple alignment in Clustal format, with * under each fully conserved column."""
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


def stockholm_text(family: FamilyView) -> str:
    """Render a multiple alignment in Stockholm format."""
    renamed = [
        f"#=GS {safe_name} DE {one_line(name)}\n"
        for safe_name, name in zip(family.safe_names, family.names, strict=True)
        if name.strip() and name != safe_name
    ]
    margin = max(map(len, family.safe_names)) + 1
    rows = zip(family.safe_names, family.rows, strict=True)
    lines = [f"{name:{margin}}{row}\n" for name, row in rows]
    return "".join(["# STOCKHOLM 1.0\n", *renamed, *lines, "//\n"])


def _fasta_records(family: FamilyView, rows: list[str]) -> str:
    """Format aligned rows as FASTA, each headed by its safe name, and its id if that differs."""
    return "".join(
        f">{safe_name}{'' if name == safe_name else ' ' + one_line(name)}\n{row}\n"
        for safe_name, name, row in zip(family.safe_names, family.names, rows, strict=True)
    )


ALIGNMENT_FORMATS: dict[str, Callable[[FamilyView], str]] = {
    **dict.fromkeys([".fasta", ".fa", ".fas", ".afa", ".mfa"], fasta_text),
    **dict.fromkeys([".aln", ".clustal", ".clw"], clustal_text),
    **dict.fromkeys([".sto", ".stk", ".sth", ".stockholm"], stockholm_text),
    ".a3m": a3m_text,
}


def alignment_renderer(path: str) -> Callable[[FamilyView], str]:
    """Return the function that renders a multiple alignment in the format of a path's extension.

    No extension, as for a pipe, means FASTA. An unknown one raises an error.
    """
    if render := ALIGNMENT_FORMATS.get(Path(path).suffix.lower() or ".fasta"):
        return render
    raise LovoAlignError(
        f"{path}: name the alignment {ALIGNMENT_CHOICES}; for structures, use --superposed-file"
    )


def tree_text(family: FamilyView) -> str:
    """Render the family's tree as a line of Newick text."""
    return family.newick + "\n"


def member_table(family: FamilyView) -> str:
    """Render a table with each member's length, its TM-score and whether it is an outlier."""
    outliers = set(family.outliers)
    columns = [
        column_of("name", family.names),
        column_of("safe_name", family.safe_names),
        column_of("length", list(map(len, family.structures))),
        column_of("tm_score", family.tm_scores, ".4f"),
        column_of("outlier", [int(name in outliers) for name in family.names]),
    ]
    return "".join(table_lines(columns, range(len(family.names))))


def column_table(family: FamilyView) -> str:
    """Render a table with each alignment column's measures, and each member's residue in it."""
    count = len(family.core)
    columns = [
        column_of("column", range(1, count + 1)),
        column_of("occupancy", family.occupancy, ".4f"),
        column_of("spread", family.spread, ".3f"),
        column_of("core", family.core.astype(int)),
    ]
    for member, indices in zip(family.structures, family.columns, strict=True):
        numbers = _author_numbers(member)
        cells = [None if index == GAP else numbers[index] for index in indices.tolist()]
        columns.append(column_of(member.name, cells))
    return "".join(table_lines(columns, range(count)))


def json_report(family: FamilyView) -> str:
    """Render all attributes of a multiple alignment as JSON."""
    return json_by_line(family.to_dict() | {"formula": TRANSFORM_FORMULA})


def _author_numbers(member: Structure) -> list[str]:
    """List a structure's residue numbers: as `52A`, or as `B:52A` if it has several chains."""
    if len(member.chains) == 1:
        return list(member.residue_ids)
    return [residue_name(member, index) for index in range(len(member))]


def outlier_remark(family: FamilyView, no_move: bool) -> str:
    """Return a message that names a multiple alignment's outliers, worst first; "" if none.

    It adds advice if they are most of the family. For a single structure, it says that there is
    nothing to align.
    """
    if len(family.names) == 1:
        has_models = family.structures[0].n_models > 1
        advice = "to superpose its models, use fit" if has_models else "give two or more"
        return f"{family.names[0]}: is the only structure, so there is nothing to align; {advice}"
    score_of = dict(zip(family.names, family.tm_scores.tolist(), strict=True))
    outliers = sorted(family.outliers, key=score_of.__getitem__)
    if not outliers:
        return ""
    named = ", ".join(f"{name} ({score_of[name]:.2f})" for name in outliers[:_MAX_NAMED_OUTLIERS])
    if (others := len(outliers) - _MAX_NAMED_OUTLIERS) > 0:
        named += f" and {others:,} more, which --member-table lists"
    remark = f"{counted(len(outliers), 'outlier')}, by TM-score to the consensus: {named}"
    if 2 * len(outliers) <= len(score_of):
        return remark
    if no_move:
        return f"{remark}; if the structures are not superposed yet, leave out --no-move"
    return f"{remark}; these may be unrelated, or have loose domains or disordered parts"
