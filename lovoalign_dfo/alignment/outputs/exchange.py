"""An alignment in formats for other programs: tables, FASTA, the matrix, JSON and mmCIF."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.outputs.bfactors import mobile_with_bfactors
from lovoalign_dfo.alignment.view import (
    ROLES,
    SCALAR_ATTRIBUTES,
    AlignmentView,
    bodies_of,
    body_of_residue,
    hinges,
    residues_of,
    superposed,
)
from lovoalign_dfo.common.text import json_by_line, one_line
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.report.columns import Column, column_of, table_lines
from lovoalign_dfo.structure.selection_syntax import atom_name, chain_name, range_names
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform, as_matrix

TRANSFORM_FORMULA = "moved = rotation @ xyz + translation"


def pair_table(alignment: AlignmentView) -> str:
    """Render an alignment as a tab-separated table, with a row for each pair of residues."""
    mobile, target = alignment.pairs.T.tolist()
    columns = [
        *_residue_columns("mobile", alignment.mobile, mobile),
        *_residue_columns("target", alignment.target, target),
        column_of("distance", alignment.distances, ".3f"),
        column_of("mobile_index", mobile),
        column_of("target_index", target),
        column_of("body", body_of_residue(alignment)[mobile] + 1),
    ]
    return "".join(table_lines(columns, range(alignment.n_aligned)))


def fasta_alignment(alignment: AlignmentView) -> str:
    """Render an alignment as two gapped sequences in FASTA format.

    Each header lists its row's residues in the row's order, which may not be the file's.
    """
    mobile, target = alignment.columns.T.tolist()
    rows = (
        (alignment.mobile, mobile, alignment.aligned_mobile),
        (alignment.target, target, alignment.aligned_target),
    )
    text = ""
    for structure, indices, letters in rows:
        ranges = range_names(structure, (index for index in indices if index != GAP))
        text += f">{one_line(structure.name)} {','.join(ranges)}\n{letters}\n"
    return text


def transform_matrix(alignment: AlignmentView) -> str:
    """Render an alignment's rotation and translation as text that `numpy.loadtxt` reads."""
    lines = [
        f"# Moves {one_line(alignment.mobile.name)} onto {one_line(alignment.target.name)}:",
        f"#   {TRANSFORM_FORMULA}",
        "# Each row is a row of the rotation, then the translation in Angstrom. With rows 1 to 3:",
        "#   moved[i] = row[i][1] * x + row[i][2] * y + row[i][3] * z + row[i][4]",
    ]
    for number, body in enumerate(bodies_of(alignment), start=1):
        if alignment.bodies:
            ranges = range_names(alignment.mobile, residues_of(body))
            lines.append(f"# Body {number}: {','.join(ranges)}")
        lines += matrix_rows(body.transform)
    return "\n".join(lines) + "\n"


def _residue_columns(role: str, structure: Structure, indices: Sequence[int]) -> list[Column]:
    """Make the table columns ROLE_chain, _residue, _letter and _atom for some of a structure."""
    return [
        column_of(f"{role}_chain", [chain_name(structure.chain_ids[k]) for k in indices]),
        column_of(f"{role}_residue", [structure.residue_ids[k] for k in indices]),
        column_of(f"{role}_letter", [structure.sequence[k] for k in indices]),
        column_of(f"{role}_atom", [atom_name(structure, k) for k in indices]),
    ]


def matrix_rows(transform: Transform) -> list[str]:
    """Format a motion as the three text rows of its 3 × 4 matrix [rotation | translation]."""
    return [" ".join(f"{value:z15.10f}" for value in row) for row in as_matrix(transform).tolist()]


def json_report(alignment: AlignmentView) -> str:
    """Render everything about an alignment as JSON: structures, scores, motions and pairs."""
    record = {
        "mobile": _structure_record(alignment.mobile),
        "target": _structure_record(alignment.target),
        **{name: getattr(alignment, name) for name in SCALAR_ATTRIBUTES},
        "transform": _transform_record(alignment.transform),
        "bodies": [
            {"ranges": body.ranges, "transform": _transform_record(body.transform)}
            for body in alignment.bodies
        ],
        "hinges": [hinge._asdict() for hinge in hinges(alignment)],
        "motions": [motion.to_dict() for motion in alignment.motions],
        "chain_mapping": [pair._asdict() for pair in alignment.chain_mapping],
        "solver": alignment.solver._asdict(),
        "pairs": alignment.pairs,
        "distances": alignment.distances,
        "pocket": alignment.pocket and alignment.pocket.to_dict(),
    }
    return json_by_line(record)


def _structure_record(structure: Structure) -> dict[str, Any]:
    return {
        "name": structure.name,
        "model": structure.model,
        "n_models": structure.n_models,
        "chains": structure.chains,
        "other_chains": structure.other_chains,
        "sequence": structure.sequence,
        "chain_ids": structure.chain_ids,
        "residue_ids": structure.residue_ids,
        "atom_names": structure.atom_names,
    }


def _transform_record(transform: Transform) -> dict[str, Any]:
    return {
        "formula": TRANSFORM_FORMULA,
        "rotation": transform.rotation,
        "translation": transform.translation,
    }


def superposed_cif(alignment: AlignmentView, bfactor: str | None = None) -> str:
    """Render the whole of the mobile structure's file, moved onto the target, as mmCIF."""
    return structure_text(mobile_with_bfactors(alignment, bfactor), "cif")


@lru_cache(maxsize=len(ROLES))  # The page and the PyMOL script hold the same text.
def selected_chains_cif(alignment: AlignmentView, role: str) -> str:
    """Render the selected chains of the "mobile" or the "target", superposed, as mmCIF."""
    return structure_text(superposed(alignment, role), "cif", selected_only=True)
