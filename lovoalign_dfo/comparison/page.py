"""The page of a comparison, and the records from which it and the other outputs are made."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lovoalign_dfo.alignment.outputs.page import input_markup
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.text import chain_label, counted
from lovoalign_dfo.comparison import outputs
from lovoalign_dfo.comparison.assignment import ReferenceSource
from lovoalign_dfo.comparison.ranking import Ranking, Record, is_lower_better
from lovoalign_dfo.comparison.result import Comparison, named_columns, none_if_nan
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.report.columns import TextTable
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import (
    Part,
    figures_table,
    html_prose,
    html_text,
    packed,
    short_names,
    table_section,
    without_folders,
)
from lovoalign_dfo.report.html.listing import Cell, Heading, ListedRow, RowGroup, list_page
from lovoalign_dfo.report.html.measures import Measure, explained, measure
from lovoalign_dfo.report.html.scene import drawing, ligand_rows, principal_axes_view
from lovoalign_dfo.report.motions import axis_arrow, has_axis, motion_table
from lovoalign_dfo.report.palette import HIGHLIGHT_COLOUR
from lovoalign_dfo.structure.all_atoms import MovedStructure, heavy_atoms, selected_model
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.structure import Structure, chain_spans
from lovoalign_dfo.structure.transform import Transform

_MAX_LIGAND_ATOMS = 2000  # of a model; more, such as a membrane, would soon fill the page
_MAX_LIGAND_BUTTONS = 3
_MAX_NAMED_LIGANDS = 8  # of those that a model lacks
# The columns of the tables of interfaces and ligands that are not measures of a whole model too
_PART_MEASURES = {
    "chains": Measure("Reference's chains"),
    "model_chains": Measure("Model's chains"),
    "name": Measure("Ligand"),
    "n_atoms": Measure("Atoms"),
    "model_name": Measure("In the model"),
    "model_chain": Measure("Chain"),
    "model_residue": Measure("Residue"),
    "rmsd": measure("ligand_rmsd"),
    "coverage": measure("ligand_coverage"),
    "bisyrmsd_match": Measure(
        "BiSyRMSD of", meaning="the model's ligand for the last three scores"
    ),
}


def model_scene(result: Comparison, record: Record) -> str:
    """Encode one compared model's drawing, distances, lDDT and tables for the HTML page.

    The result is compressed JSON in base 64.
    """
    structure, columns = result.model, result._columns
    model, contents = _outline(structure, result.transform)
    name = saving.cif_name(structure, "model")
    file = saving.cif_file("Model, superposed", contents, name, partial(saving.atoms_cif, model))
    coords = result.transform.apply(structure.coords)
    view = principal_axes_view(result.reference.coords)
    motion = result.motion
    arrows = [axis_arrow(motion, coords, HIGHLIGHT_COLOUR)] if motion and has_axis(motion) else []
    ligands = _ligand_parts(result, view)
    return packed(
        {
            "mobile": drawing(structure, coords, model, view) | {"noun": "model", "file": file},
            "axes": [arrow.seen_in(view) for arrow in arrows],
            "partners": columns.partners.tolist(),
            "distances": _listed(columns.distance),
            "lddt": _listed(columns.lddt_ca if result.lddt is None else columns.lddt),
            "plotted": "lDDT-Cα" if result.lddt is None else "lDDT",
            "facts": _facts(result, record, ligands),
            "details": "".join(_details(result, record, ligands)),
        }
    )


def _ligand_parts(result: Comparison, view: Transform) -> list[Part]:
    """Return a label and a sphere for each of the reference's ligands, where the page draws it."""
    parts = []
    for ligand, coords in zip(result.ligands, result._ligand_coords, strict=True):
        centre = coords.mean(axis=0)
        radius = float(np.linalg.norm(coords - centre, axis=1).max())
        label = f"{ligand.name} {chain_label(ligand.chain)}:{ligand.residue}"
        parts.append(Part(label, (), view.apply(centre).round(2).tolist(), round(radius, 2)))
    return parts


def _facts(result: Comparison, record: Record, ligands: list[Part]) -> str:
    """Render a model's name, its ligands, its superposition, its scores and its notes as HTML."""
    reference = without_folders(result.reference.name)
    names = *outputs.USUAL_MEASURES, *named_columns(result.named_rmsds)
    values = ((measure(name), outputs.cell_value(name, record)) for name in names)
    figures = (
        (each.name, each.text(value, with_unit=True), each.meaning)
        for each, value in values
        if value is not None
    )
    shown = "for the best TM-score" if result.rmsd_measured is None else "on the fitted part"
    mapping = outputs.cell_value("chain_mapping", record).replace(",", ", ")
    remarks = [
        f"The model is shown superposed {shown}. Chain mapping (model:reference): {mapping}.",
        *(f"{result.model.name}: {each.text}" for each in result._notes),
    ]
    remarks = [text.replace(result.reference.name, reference) for text in remarks]
    return (
        input_markup("model", "model", result.model)
        + input_markup("reference", "reference", result.reference, reference)
        + "".join(_about_ligands(result, ligands))
        + "".join(f"<p><small>{html_prose(text)}</small></p>" for text in remarks)
        + figures_table(figures)
    )


def _about_ligands(result: Comparison, parts: list[Part]) -> Iterator[str]:
    """Yield the HTML of buttons that centre on the largest ligands, and name the missing ones."""
    largest = sorted(range(len(parts)), key=lambda k: -result.ligands[k].n_atoms)
    buttons = [
        f'<button type="button" class="chip" {part.attribute}><span>{html_text(part.label)}</span>'
        "</button>"
        for part in map(parts.__getitem__, largest[:_MAX_LIGAND_BUTTONS])
    ]
    if buttons:
        yield f"<p>Centre on {' '.join(buttons)}</p>"
    # BiSyRMSD may borrow a ligand that fills another site, which leaves this one empty.
    taken = {f"{chain_label(k.model_chain or '')}:{k.model_residue}" for k in result.ligands}
    missing = [
        parts[k].label
        for k in largest
        if result.ligands[k].rmsd is None and result.ligands[k].bisyrmsd_match in (None, *taken)
    ]
    if missing:
        names = ", ".join(missing[:_MAX_NAMED_LIGANDS])
        if (more := len(missing) - _MAX_NAMED_LIGANDS) > 0:
            names += f" and {more:,} more in the table"
        yield f"<p>Ligands with no match in the model: <b>{html_text(names)}</b></p>"


def _details(result: Comparison, record: Record, ligands: list[Part]) -> Iterator[str]:
    """Yield the HTML of a model's tables of its ligands, interfaces and motion, if it has any."""
    chain_ids = result.reference.chain_ids
    spans = [(span.start, span.stop) for span in chain_spans(result.reference)]
    interfaces = [
        Part(
            f"interface {outputs.cell_value('chains', each)}",
            [span for span in spans if any(chain_ids[span[0]] in side for side in each["chains"])],
        )
        for each in record["interfaces"]
    ]
    for table, parts in ("ligands", ligands), ("interfaces", interfaces):
        if parts:
            names = outputs.shown_part_columns(table, record)
            columns = {name: _PART_MEASURES.get(name) or measure(name) for name in names}
            rows = [
                tuple(each.text(outputs.cell_value(name, row)) for name, each in columns.items())
                for row in record[table]
            ]
            header = tuple(each.heading for each in columns.values())
            note = explained(columns.values())
            yield table_section(TextTable(table.capitalize(), header, rows), parts, note)
    if result.motion:
        yield table_section(motion_table("Motion", "Part", {"measured": result.motion}))


def comparison_page(ranking: Ranking) -> str:
    """Render a ranking of models as an offline HTML page, with each one on its reference in 3D."""
    names = outputs.shown_measures(ranking)
    columns = [
        Heading(
            measure(name).heading,
            is_lower_better(name) or name in ("model", "ligand"),
            name == ranking.sorted_by,
            measure(name).meaning,
        )
        for name in ("model", *names)
    ]
    only = ranking.job.only_reference
    labels = short_names(group.reference.label for group in ranking.groups())
    groups = (
        RowGroup(
            "" if only else html_text(labels[group.reference.label]),
            (_row(record, names) for record in group.records),
            partial(_reference_scene, group.reference),
        )
        for group in ranking.groups()
    )
    against = (
        without_folders(only.trace.name) if only else counted(ranking.n_references, "reference")
    )
    table = outputs.ranking_table(ranking)
    return list_page(
        f"{counted(len(ranking), 'model')} against {against}",
        columns,
        groups,
        saving.table_file("Ranking", "every model and measure", "ranking.tsv", table),
        ("pair.js", "comparison.js"),
        footer="lDDT has no stereochemistry check.",
    )


def _outline(structure: Structure, motion: Transform) -> tuple[FullModel, str]:
    """Return a moved model with only its aligned atoms and ligands, and a phrase that says so.

    The ligands are left out if they have over 2,000 atoms.
    """
    model = MovedStructure(structure, [motion]).selected_model()
    is_kept = np.isin(model.atoms.name, list(saving.aligned_atom_names(structure)))
    is_kept &= model.in_polymer & np.isin(model.chain, structure.chains)
    contents = saving.aligned_atoms([structure])
    if 0 < len(ligands := ligand_rows(structure, model)) <= _MAX_LIGAND_ATOMS:
        is_kept[ligands] = True
        contents += " and ligands"
    return model.take(is_kept), f"{contents} only"


def _reference_scene(source: ReferenceSource) -> str:
    """Read a reference again, and encode its drawing."""
    reference = heavy_atoms(source.load().read(None)).trace
    model = selected_model(reference)
    file = saving.chains_file("Reference", "reference", reference, model)
    view = principal_axes_view(reference.coords)
    side = drawing(reference, reference.coords, model, view) | {"noun": "reference", "file": file}
    return packed({"target": side})


def _row(record: Record, names: list[str]) -> ListedRow:
    texts = (html_text(measure(name).text(outputs.cell_value(name, record))) for name in names)
    # A class is sorted by the number that it stands for.
    values = (record["dockq" if name == "capri" else name] for name in names)
    return ListedRow(record["model"], list(map(Cell, texts, values)), lambda: record["scene"])


def _listed(values: Floats) -> list[float | None]:
    return list(map(none_if_nan, values.round(3).tolist()))


@dataclass(frozen=True)
class RecordMaker:
    """A function from a comparison to its record. It runs in the task, where the atoms are."""

    residues: bool
    scene: bool
    superposed: bool
    bfactor: str | None = None

    def __call__(self, result: Comparison) -> Record:
        """Convert a comparison to a dictionary, with the extras that the chosen outputs need."""
        record = result.to_dict()
        if self.residues:
            record["residues"] = [each.to_dict() for each in result.residues]
        if self.scene:
            record["scene"] = model_scene(result, record)
        if self.superposed:
            record["superposed"] = structure_text(result._superposed(self.bfactor), "cif")
        return record
