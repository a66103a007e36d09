"""Everything in a result as JSON, under the result's own attribute names.

Small formats for other programs: the pair table, FASTA, the matrix and US-align's row.
"""

from typing import Any

from lovoalign_dfo.alignment.bodies import bodies_of, body_of_residue, hinges, residues_of
from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.result import SCALAR_ATTRIBUTES, Alignment
from lovoalign_dfo.common.text import json_by_line, one_line, tsv_row
from lovoalign_dfo.structure.selection_syntax import atom_name, chain_name, range_names
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform, as_matrix

TRANSFORM_FORMULA = "moved = rotation @ xyz + translation"
_RESIDUE_COLUMNS = ("chain", "residue", "letter", "atom")
_PAIR_COLUMNS = (
    *(f"{role}_{column}" for role in ("mobile", "target") for column in _RESIDUE_COLUMNS),
    "distance",
    "mobile_index",
    "target_index",
    "body",
)
_USALIGN_HEADER = "#PDBchain1\tPDBchain2\tTM1\tTM2\tRMSD\tID1\tID2\tIDali\tL1\tL2\tLali\n"


def pair_table(alignment: Alignment) -> str:
    body_of = body_of_residue(alignment).tolist()
    rows = [tsv_row(_PAIR_COLUMNS)]
    for (mobile, target), distance in zip(
        alignment.pairs.tolist(), alignment.distances.tolist(), strict=True
    ):
        cells = _residue_cells(alignment.mobile, mobile) + _residue_cells(alignment.target, target)
        rows.append(tsv_row([*cells, f"{distance:.3f}", mobile, target, body_of[mobile] + 1]))
    return "".join(rows)


def fasta_alignment(alignment: Alignment) -> str:
    """Each header lists its row's residues in the row's order, which may not be the file's."""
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


def transform_matrix(alignment: Alignment) -> str:
    """Comments and rows of numbers, as `numpy.loadtxt` reads them."""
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


def usalign_table(alignment: Alignment) -> str:
    """US-align's `-outfmt 2`, whose RMSD is that of a least-squares refit."""
    # A refit would undo the hinges that the row's TM-scores rest on; and US-align's -se makes none.
    keeps_pose = len(alignment.bodies) > 1 or alignment.solver.status == "fixed"
    rmsd = alignment.rmsd if keeps_pose else alignment.rmsd_refit
    lengths = (alignment.length_mobile, alignment.length_target, alignment.n_aligned)
    row = (
        _usalign_name(alignment.mobile),
        _usalign_name(alignment.target),
        f"{alignment.tm_score_mobile:.4f}",
        f"{alignment.tm_score_target:.4f}",
        f"{rmsd:.2f}",
        *(f"{alignment.n_identical / max(length, 1):.3f}" for length in lengths),
        *lengths,
    )
    return _USALIGN_HEADER + tsv_row(row)


def _residue_cells(structure: Structure, index: int) -> tuple[str, ...]:
    chain = chain_name(structure.chain_ids[index])
    letter = structure.sequence[index]
    return chain, structure.residue_ids[index], letter, atom_name(structure, index)


def _usalign_name(structure: Structure) -> str:
    return ":".join([structure.name, *map(chain_name, structure.chains)])


def matrix_rows(transform: Transform) -> list[str]:
    """The 3 × 4 matrix [rotation | translation], a line of text for each row."""
    return [" ".join(f"{value:z15.10f}" for value in row) for row in as_matrix(transform).tolist()]


def json_report(alignment: Alignment) -> str:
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
        "chain_mapping": [pair._asdict() for pair in alignment.chain_mapping],
        "solver": alignment.solver._asdict(),
        "pairs": alignment.pairs,
        "distances": alignment.distances,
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
