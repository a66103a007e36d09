"""The page of a comparison, and the records from which it and the other outputs are made."""

from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

import numpy as np

from lovoalign_dfo.alignment.outputs.page import input_markup
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison import outputs
from lovoalign_dfo.comparison.assignment import ReferenceSource
from lovoalign_dfo.comparison.ranking import Ranking, Record, is_lower_better
from lovoalign_dfo.comparison.result import Comparison, none_if_nan
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import html_text, packed, table_section
from lovoalign_dfo.report.html.listing import Cell, Heading, ListedRow, RowGroup, list_page
from lovoalign_dfo.report.html.scene import drawing, ligand_rows, principal_axes_view
from lovoalign_dfo.report.motions import axis_arrow, has_axis
from lovoalign_dfo.report.palette import HIGHLIGHT_COLOUR
from lovoalign_dfo.structure.all_atoms import MovedStructure, heavy_atoms, selected_model
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_MAX_LIGAND_ATOMS = 2000  # of a model; more, such as a membrane, would soon fill the page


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
    (mapping,) = outputs.cells(record, ["chain_mapping"])
    remarks = [f"Chain mapping (model:reference): {mapping.replace(',', ', ')}", *record["notes"]]
    return packed(
        {
            "mobile": drawing(structure, coords, model, view) | {"noun": "model", "file": file},
            "axes": [arrow.seen_in(view) for arrow in arrows],
            "partners": columns.partners.tolist(),
            "distances": _listed(columns.distance),
            "lddt": _listed(columns.lddt_ca if result.lddt is None else columns.lddt),
            "plotted": "lDDT-Cα" if result.lddt is None else "lDDT",
            "facts": input_markup("model", "model", structure)
            + input_markup("reference", "reference", result.reference)
            + "".join(f"<p>{html_text(text)}</p>" for text in remarks),
            "details": "".join(map(table_section, outputs.part_tables(record))),
        }
    )


def comparison_page(ranking: Ranking) -> str:
    """Render a ranking of models as an offline HTML page, with each one on its reference in 3D."""
    measures = outputs.shown_measures(ranking)
    columns = [
        Heading(
            name, is_lower_better(name) or name in ("model", "ligand"), name == ranking.sorted_by
        )
        for name in ("model", *measures)
    ]
    only = ranking.job.only_reference
    groups = (
        RowGroup(
            "" if only else html_text(group.reference.label),
            (_row(record, measures) for record in group.records),
            partial(_reference_scene, group.reference, number),
        )
        for number, group in enumerate(ranking.groups())
    )
    against = PurePath(only.trace.name).name if only else counted(ranking.n_references, "reference")
    table = "".join(outputs.ranking_table(ranking))
    return list_page(
        f"{counted(len(ranking), 'model')} against {against}",
        columns,
        groups,
        saving.saved_file("Ranking", "TSV: every model and measure", "ranking.tsv", table),
        ("plot.js", "pair.js", "comparison.js"),
        footer="RMSDs are in Å, and lDDT has no stereochemistry check.",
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


def _reference_scene(source: ReferenceSource, number: int) -> str:
    """Read a reference again, and encode its drawing with the number of its group of rows."""
    reference = heavy_atoms(source.load().read(None)).trace
    model = selected_model(reference)
    file = saving.chains_file("Reference", "reference", reference, model)
    view = principal_axes_view(reference.coords)
    side = drawing(reference, reference.coords, model, view) | {"noun": "reference", "file": file}
    return packed({"target": side, "group": number})


def _row(record: Record, measures: list[str]) -> ListedRow:
    texts = map(html_text, outputs.cells(record, measures))
    # A class is sorted by the number that it stands for.
    values = (record["dockq" if measure == "capri" else measure] for measure in measures)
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
