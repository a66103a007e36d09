"""A ranking of compared models, and its tables, JSON and text report."""

import json
import math
import os
import pickle
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import IO, Any

from lovoalign_dfo.alignment.outputs.text import describe_selection
from lovoalign_dfo.common.text import chain_label, counted, one_line
from lovoalign_dfo.comparison.api import CompareJob, Render
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import (
    MEASURES,
    POCKET_MEASURES,
    Interface,
    Ligand,
    ResidueScore,
)
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.report.columns import DECIMALS, Column, TextTable, table_lines
from lovoalign_dfo.report.motions import motion_table
from lovoalign_dfo.report.superposed import StructureFile, SuperposedFolder
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Screw

Record = dict[str, Any]
"""A `Comparison.to_dict()`, with whatever else the outputs need."""

_HIGHER_IS_BETTER = (
    "tm_score", "gdt_ts", "gdt_ha", "lddt", "lddt_ca", "dockq", "dockq_mapped", "fnat", "plddt",
    "coverage", "sequence_identity", "lddt_pli",
)  # fmt: skip
LOWER_IS_BETTER = (
    "rmsd", "rmsd_measured", "ligand_rmsd", "irmsd", "lrmsd", "fnonnat", "bisyrmsd", "pocket_rmsd",
)  # fmt: skip
_TIE_DECIMALS = 6
_MODEL_COLUMNS = (
    "model", *MEASURES, "chain_mapping", "ligand_coverage", "missing_chains", "motion_angle",
    "motion_shift", *POCKET_MEASURES,
)  # fmt: skip
_PART_COLUMNS = {
    "interfaces": Interface._fields,
    "ligands": tuple(name for name in Ligand._fields if name not in ("transform", "is_exact")),
    "residues": ResidueScore._fields,
}
_USUAL_MEASURES = (
    "tm_score", "gdt_ts", "gdt_ha", "rmsd", "lddt", "lddt_ca", "dockq", "capri", "rmsd_measured",
    "ligand", "ligand_rmsd", "plddt", "coverage", "missing_chains", "motion_angle",
)  # fmt: skip
_SHOWN_PART_COLUMNS = {
    "interfaces": ("chains", "model_chains", "dockq", "capri", "fnat", "fnonnat", "irmsd", "lrmsd"),
    "ligands": (
        "name", "chain", "residue", "n_atoms", "model_name", "model_chain", "model_residue", "rmsd",
        "coverage", *POCKET_MEASURES,
    ),
}  # fmt: skip
_ABSENT = "-"
_MAX_CHAINS_IN_ROW = 4


def _sort_measure(choice: str | None, reference: Reference) -> str:
    """Return the name of the measure that ranks the models: the user's, checked, or a default.

    The default is the first that applies of rmsd_measured, ligand_rmsd if ligands are named, dockq
    and tm_score.
    """
    if choice is None:
        if reference.parts is not None:
            return "rmsd_measured"
        if reference.options.ligands:
            return "ligand_rmsd"
        return "dockq" if reference.interfaces else "tm_score"
    measure, known = choice.lower().replace("-", "_"), _HIGHER_IS_BETTER + LOWER_IS_BETTER
    if measure not in known:
        raise LovoAlignError(f"cannot sort by {choice!r}; choose from {', '.join(known)}")
    return measure


class Ranking:
    """The records of any number of compared models, which iterate best first.

    The records wait in a scratch file. Those that tie or lack the measure go by TM-score.
    """

    def __init__(self, job: CompareJob, sort: str | None, scratch: IO[bytes]) -> None:
        self.job = job
        self.measure = _sort_measure(sort, job.reference)
        self.present: set[str] = set()
        """The keys for which any record has a value."""
        self._scratch = scratch
        self._places: list[tuple[float, float, int]] = []

    def fill(self, models: Any, render: Render, superposed: str | None) -> None:
        """Compare the models with the reference, and add their records to the ranking.

        If `superposed` names a folder, each model is also written there, moved onto the reference.
        """
        folder = None if superposed is None else SuperposedFolder(superposed, self.job.run)
        for _, record in self.job.results(models, render, folder.check_id if folder else None):
            if folder:
                (path,) = folder.reserve([record["model"]])
                StructureFile(record.pop("superposed"), path).write()
            self._add(record)
        if self.sorted_by != self.measure and len(self) > 1:
            note = f"no model has a {self.measure}, so they are ranked by tm_score"
            self.job.run.progress.note(note)

    def _add(self, record: Record) -> None:
        offset = self._scratch.seek(0, os.SEEK_END)
        pickle.dump(record, self._scratch)
        self._places.append(
            (_sort_key(record, self.measure), _sort_key(record, "tm_score"), offset)
        )
        self.present.update(key for key, value in record.items() if value not in (None, []))

    @property
    def sorted_by(self) -> str:
        """The measure that orders the models: the chosen one, or TM-score if none has that."""
        return self.measure if self.measure in self.present else "tm_score"

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[Record]:
        for *_, offset in sorted(self._places):
            self._scratch.seek(offset)
            yield pickle.load(self._scratch)


def _sort_key(record: Record, measure: str) -> float:
    if (value := record[measure]) is None:
        return math.inf
    return float(round(value if measure in LOWER_IS_BETTER else -value, _TIE_DECIMALS))


def ranking_table(ranking: Ranking) -> Iterator[str]:
    """Yield the lines of a tab-separated table with each model's measures, best first."""
    return _table(ranking, _MODEL_COLUMNS)


def part_table(part: str, ranking: Ranking) -> Iterator[str]:
    """Yield the lines of a table with a row for each interface, ligand or residue of each model."""
    rows = ({"model": record["model"], **each} for record in ranking for each in record[part])
    return _table(rows, ("model", *_PART_COLUMNS[part]))


def json_list(ranking: Ranking) -> Iterator[str]:
    """Yield the text of a JSON list with one compared model to a line, best first."""
    for rank, record in enumerate(ranking):
        record.pop("scene", None)
        yield (",\n  " if rank else "[\n  ") + json.dumps(record)
    yield "\n]\n"


def _cell_value(column: str, record: Record) -> Any:
    """Return a compared model's value for a table column, with chain ids as text such as `A:B`."""
    if (value := record[column]) is None:
        return None
    if column == "chain_mapping":
        return ",".join(":".join(map(chain_label, pair)) for pair in value.items())
    if column == "missing_chains":
        return ",".join(value) or None
    if column in ("chains", "model_chains"):
        return ":".join(",".join(map(chain_label, side)) for side in value)
    return chain_label(value) if column in ("chain", "model_chain") else value


def _table(records: Iterable[Record], names: Sequence[str]) -> Iterator[str]:
    columns = [Column(name, partial(_cell_value, name), f".{DECIMALS}f") for name in names]
    return table_lines(columns, records)


def shown_measures(ranking: Ranking) -> list[str]:
    """List the measures that a ranking displays: the usual ones and the one that it sorts by.

    A measure for which no model has a value is left out.
    """
    wanted = ranking.present & {*_USUAL_MEASURES, ranking.measure}
    in_order = *MEASURES, *POCKET_MEASURES, "missing_chains", "motion_angle"
    return [measure for measure in in_order if measure in wanted]


def cells(record: Record, columns: Iterable[str]) -> tuple[str, ...]:
    """Format some values of a compared model, interface or ligand as short texts for display."""
    return tuple(_shown_cell(column, _cell_value(column, record)) for column in columns)


def part_tables(record: Record) -> Iterator[TextTable]:
    """Yield a compared model's tables of its motion, interfaces and ligands, where it has any."""
    if motion := record["motion"]:
        yield motion_table("Motion", "Part", {"measured": Screw(**motion)})
    for part, columns in _SHOWN_PART_COLUMNS.items():
        if record["dockq" if part == "interfaces" else "ligand"] is not None:
            yield TextTable(
                part.capitalize(), columns, [cells(each, columns) for each in record[part]]
            )


def describe_reference(reference: Structure) -> str:
    """Describe the reference in one line: its name, chains, model and size."""
    return f"{one_line(reference.name)}: {describe_selection(reference)}"


def text_report(ranking: Ranking, max_rows: int | None) -> Iterator[str]:
    """Yield the lines of a ranking for a terminal, with the best model's interfaces and ligands."""
    reference = ranking.job.whole_reference
    columns = ["model", *shown_measures(ranking)]
    if len(ranking) > 1 and 1 < len(reference.chains) <= _MAX_CHAINS_IN_ROW:
        columns.append("chain_mapping")
    rows = [cells(record, columns) for record in islice(ranking, max_rows)]
    best = next(iter(ranking))
    lines = [f"Reference  {describe_reference(reference)}"]
    if len(ranking) > 1:
        shown = f"; the best {len(rows)}" if len(rows) < len(ranking) else ""
        lines.append(f"Ranking    {counted(len(ranking), 'model')} by {ranking.sorted_by}{shown}")
    lines += ["", *_aligned([columns, *rows]), ""]
    name, mapping = cells(best, ("model", "chain_mapping"))
    lines.append(f"Chain mapping of {name} (model:reference): {mapping}")
    for table in part_tables(best):
        lines += ["", f"{table.title} of {name}", *_aligned([table.header, *table.rows])]
    return (line + "\n" for line in lines)


def _shown_cell(column: str, value: Any) -> str:
    """Format a value for people to read, with as many decimals as suit its column."""
    if isinstance(value, float):
        decimals = 1 if column in ("plddt", "motion_angle") else 2 if "rmsd" in column else 3
        return f"{value:.{decimals}f}"
    return _ABSENT if value is None else one_line(str(value))


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Pad rows of cells into lines, with the first column aligned left and the others right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows)
