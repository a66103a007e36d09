"""A ranking as tab-separated tables and as JSON, under the attributes' names, line by line."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lovoalign_dfo.batch.tasks import DECIMALS
from lovoalign_dfo.common.text import chain_label, tsv_row
from lovoalign_dfo.comparison.result import MEASURES, Interface, Ligand, ResidueScore
from lovoalign_dfo.report.comparison.ranking import Ranking, Record

_MODEL_COLUMNS = ("model", *MEASURES, "chain_mapping")
_PART_COLUMNS = {
    "interfaces": Interface._fields,
    "ligands": tuple(name for name in Ligand._fields if name != "transform"),
    "residues": ResidueScore._fields,
}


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
