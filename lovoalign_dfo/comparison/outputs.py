"""What people read of a ranking, in the terminal and on the page.

A ranking as tab-separated tables and as JSON, under the attributes' names, line by line.

The records of any number of compared models, best first.
"""

import json
import math
import os
import pickle
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, Any

from lovoalign_dfo.alignment.outputs.summary import Table, describe_selection
from lovoalign_dfo.batch.tasks import DECIMALS
from lovoalign_dfo.common.text import chain_label, counted, one_line, tsv_row
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import MEASURES, Interface, Ligand, ResidueScore
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import Structure

Record = dict[str, Any]
"""A `Comparison.to_dict()`, with whatever else the outputs need."""

_HIGHER_IS_BETTER = (
    "tm_score", "gdt_ts", "gdt_ha", "lddt", "lddt_ca", "dockq", "dockq_mapped", "fnat", "plddt",
    "coverage", "sequence_identity",
)  # fmt: skip
LOWER_IS_BETTER = ("rmsd", "rmsd_measured", "ligand_rmsd", "irmsd", "lrmsd", "fnonnat")
_TIE_DECIMALS = 6


_MODEL_COLUMNS = ("model", *MEASURES, "chain_mapping")
_PART_COLUMNS = {
    "interfaces": Interface._fields,
    "ligands": tuple(name for name in Ligand._fields if name != "transform"),
    "residues": ResidueScore._fields,
}


_USUAL_MEASURES = (
    "tm_score", "gdt_ts", "gdt_ha", "rmsd", "lddt", "lddt_ca", "dockq", "capri", "rmsd_measured",
    "ligand", "ligand_rmsd", "plddt", "coverage",
)  # fmt: skip
_SHOWN_PART_COLUMNS = {
    "interfaces": ("chains", "model_chains", "dockq", "capri", "fnat", "fnonnat", "irmsd", "lrmsd"),
    "ligands": (
        "name", "chain", "residue", "n_atoms", "model_name", "model_chain", "model_residue", "rmsd",
    ),
}  # fmt: skip
_ABSENT = "-"
_MAX_CHAINS_IN_ROW = 4


def sort_measure(choice: str | None, reference: Reference) -> str:
    """By default, the measure that is the most specific to what was asked."""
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
    """The records wait in a scratch file. Those that tie or lack the measure go by TM-score."""

    def __init__(self, measure: str, scratch: IO[bytes]) -> None:
        self.measure = measure
        self.present: set[str] = set()
        """The keys for which any record has a value."""
        self._scratch = scratch
        self._places: list[tuple[float, float, int]] = []

    def add(self, record: Record) -> None:
        offset = self._scratch.seek(0, os.SEEK_END)
        pickle.dump(record, self._scratch)
        self._places.append((_badness(record, self.measure), _badness(record, "tm_score"), offset))
        self.present.update(key for key, value in record.items() if value is not None)

    @property
    def sorted_by(self) -> str:
        return self.measure if self.measure in self.present else "tm_score"

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[Record]:
        for *_, offset in sorted(self._places):
            self._scratch.seek(offset)
            yield pickle.load(self._scratch)


def _badness(record: Record, measure: str) -> float:
    if (value := record[measure]) is None:
        return math.inf
    return float(round(value if measure in LOWER_IS_BETTER else -value, _TIE_DECIMALS))


def ranking_table(ranking: Ranking) -> Iterator[str]:
    return _table(ranking, _MODEL_COLUMNS)


def part_table(part: str, ranking: Ranking) -> Iterator[str]:
    """A row for each of the interfaces, the ligands or the residues of each model."""
    rows = ({"model": record["model"], **each} for record in ranking for each in record[part])
    return _table(rows, ("model", *_PART_COLUMNS[part]))


def json_list(ranking: Ranking) -> Iterator[str]:
    """A model to a line."""
    for rank, record in enumerate(ranking):
        record.pop("scene", None)
        yield (",\n  " if rank else "[\n  ") + json.dumps(record)
    yield "\n]\n"


def cell_text(column: str, value: Any, decimals: int) -> str | None:
    """Chains are written as the flags take them."""
    if value is None:
        return None
    if column == "chain_mapping":
        return ",".join(":".join(map(chain_label, pair)) for pair in value.items())
    if column in ("chains", "model_chains"):
        return ":".join(",".join(map(chain_label, side)) for side in value)
    if column in ("chain", "model_chain"):
        return chain_label(value)
    return f"{value:.{decimals}f}" if isinstance(value, float) else str(value)


def _table(records: Iterable[Record], columns: Sequence[str]) -> Iterator[str]:
    yield tsv_row(columns)
    for record in records:
        yield tsv_row(cell_text(column, record[column], DECIMALS) for column in columns)


def shown_measures(ranking: Ranking) -> list[str]:
    wanted = ranking.present & {*_USUAL_MEASURES, ranking.measure}
    return [measure for measure in MEASURES if measure in wanted]


def cells(record: Record, columns: Iterable[str]) -> tuple[str, ...]:
    texts = (cell_text(column, record[column], _decimals(column)) for column in columns)
    return tuple(_ABSENT if text is None else one_line(text) for text in texts)


def part_tables(record: Record) -> Iterator[Table]:
    """A model's interfaces and, if it has any of them, the reference's ligands."""
    for part, columns in _SHOWN_PART_COLUMNS.items():
        if record["dockq" if part == "interfaces" else "ligand"] is not None:
            yield Table(part.capitalize(), columns, [cells(each, columns) for each in record[part]])


def describe_reference(reference: Structure) -> str:
    return f"{one_line(reference.name)}: {describe_selection(reference)}"


def text_report(ranking: Ranking, reference: Structure, max_rows: int | None) -> Iterator[str]:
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


def _decimals(column: str) -> int:
    return 1 if column == "plddt" else 2 if "rmsd" in column else 3


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The first column to the left, and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows)
