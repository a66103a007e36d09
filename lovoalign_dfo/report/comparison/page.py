"""One offline page: the sortable ranking, and the chosen model on the reference."""

from pathlib import PurePath
from string import Template
from typing import Any

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison.ligand_sites import small_molecules
from lovoalign_dfo.comparison.result import Comparison, known
from lovoalign_dfo.report import palette
from lovoalign_dfo.report.comparison import summary
from lovoalign_dfo.report.comparison.ranking import LOWER_IS_BETTER, Ranking, Record
from lovoalign_dfo.report.html.pair_page import (
    html_text,
    read_asset,
    script_json,
    table_section,
    viewer_fields,
)
from lovoalign_dfo.report.html.scene import chain_data, principal_axes_view
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform, composed

_MAX_SCENE_BYTES = 20_000_000  # of all models together; those ranked lower have only their row
_MAX_LIGAND_ATOMS = 2000  # more, such as a membrane, would hide the chains
_THIN_TRACE = {"style": "trace", "thickness": 0.2}  # A ribbon would hide a good model's colours.
_UNPAIRED_COLOUR = "#6b5b7b"  # grey is the reference's
_LDDT_LIMITS = (0.9, 0.7, 0.5, 0.3)  # between the colours of `palette.BAND_COLOURS`


def model_scene(result: Comparison) -> str:
    """What the page draws of a model, as JSON."""
    view = principal_axes_view(result.reference.coords)
    columns = result._columns
    lddt = columns.lddt_ca if result.lddt is None else columns.lddt
    return script_json(
        {
            **_drawn(result.model, composed(result.transform, view)),
            "partners": columns.partners.tolist(),
            "distances": _listed(columns.distance),
            "lddt": _listed(lddt),
        }
    )


def comparison_page(ranking: Ranking, reference: Structure) -> str:
    columns = summary.shown_measures(ranking)
    rows, scenes, room = [], [], _MAX_SCENE_BYTES
    for rank, record in enumerate(ranking):
        rows.append(_row(rank, record, columns))
        if room > 0:
            scenes.append(_model_template(rank, record))
            room -= len(scenes[-1])
    view = principal_axes_view(reference.coords)
    shared = {
        "target": _drawn(reference, view) | {"cartoon": _THIN_TRACE},
        "palette": {
            "mobile": palette.STRUCTURE_COLOURS["mobile"],
            "unpaired": _UNPAIRED_COLOUR,
            "target": palette.UNPAIRED_COLOUR,
            "bands": palette.BAND_COLOURS,
            "limits": palette.BAND_LIMITS,
            "lddtLimits": _LDDT_LIMITS,
        },
    }
    title = f"{counted(len(ranking), 'model')} against {PurePath(reference.name).name}"
    return Template(read_asset("comparison.html")).substitute(
        title=html_text(title),
        reference=html_text(summary.describe_reference(reference)),
        header="".join(_heading(column, ranking.sorted_by) for column in ("model", *columns)),
        rows="\n".join(rows),
        models="\n".join(scenes),
        n_drawn=f"{len(scenes):,}",
        shared=script_json(shared),
        **viewer_fields("plot.js", "comparison.js"),
    )


def _drawn(structure: Structure, motion: Transform) -> dict[str, Any]:
    atoms = [
        (element.capitalize(), *xyz)
        for ligand in small_molecules(structure)
        for element, xyz in zip(
            ligand.elements, motion.apply(ligand.coords).round(2).tolist(), strict=True
        )
    ]
    ligands = atoms if len(atoms) <= _MAX_LIGAND_ATOMS else []
    return {**chain_data(structure, motion.apply(structure.coords)), "ligands": ligands}


def _listed(values: Floats) -> list[float | None]:
    return list(map(known, values.round(3).tolist()))


def _heading(column: str, sorted_by: str) -> str:
    order = "ascending" if column in (*LOWER_IS_BETTER, "model", "ligand") else "descending"
    state = f' aria-sort="{order}"' if column == sorted_by else ""
    return f'<th data-order="{order}"{state}><button type="button">{column}</button></th>'


def _row(rank: int, record: Record, columns: list[str]) -> str:
    name, *texts = map(html_text, summary.cells(record, ("model", *columns)))
    # A class is sorted by the number that it stands for.
    values = (record["dockq" if column == "capri" else column] for column in columns)
    markup = "".join(
        f'<td data-value="{"" if value is None else html_text(str(value))}">{text}</td>'
        for value, text in zip(values, texts, strict=True)
    )
    return f'<tr data-rank="{rank}"><td><button type="button">{name}</button></td>{markup}</tr>'


def _model_template(rank: int, record: Record) -> str:
    (mapping,) = summary.cells(record, ["chain_mapping"])
    remarks = [f"Chain mapping (model:reference): {mapping.replace(',', ', ')}", *record["notes"]]
    plotted = "lDDT-Cα" if record["lddt"] is None else "lDDT"
    return (
        f'<template id="model-{rank}" data-lddt="{plotted}">'
        f'<script type="application/json">{record["scene"]}</script>'
        f"<section>{''.join(f'<p>{html_text(text)}</p>' for text in remarks)}</section>"
        f"{''.join(map(table_section, summary.part_tables(record)))}</template>"
    )
