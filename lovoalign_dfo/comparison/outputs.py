"""The tables, the JSON and the text report of a ranking of compared models."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from operator import methodcaller
from typing import Any

from lovoalign_dfo.alignment.outputs.text import describe_selection
from lovoalign_dfo.common.text import chain_label, counted, one_line
from lovoalign_dfo.comparison.ranking import Ranking, Record
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import (
    MEASURES,
    POCKET_MEASURES,
    Interface,
    Ligand,
    ResidueScore,
)
from lovoalign_dfo.report.columns import DECIMALS, Column, TextTable, table_lines
from lovoalign_dfo.report.motions import motion_table
from lovoalign_dfo.structure.transform import Screw

_MODEL_COLUMNS = (
    "model", *MEASURES, "chain_mapping", "ligand_coverage", "missing_chains", "motion_angle",
    "motion_shift", *POCKET_MEASURES, "reference", "model_path",
)  # fmt: skip
_PART_COLUMNS = {
    "interfaces": Interface._fields,
    "ligands": tuple(name for name in Ligand._fields if name not in ("transform", "is_exact")),
    "residues": ResidueScore._fields,
}
USUAL_MEASURES = (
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
_MAX_ROWS_OF_REFERENCE = 5  # in a report that is cut short


def ranking_table(ranking: Ranking) -> Iterator[str]:
    """Yield the lines of a tab-separated table with each model's measures, best first."""
    columns = table_columns([*_MODEL_COLUMNS, *ranking.asked])
    columns += (Column(name, methodcaller("get", name)) for name in ranking.annotations)
    return table_lines(columns, ranking)


def part_table(part: str, ranking: Ranking) -> Iterator[str]:
    """Yield the lines of a table with a row for each interface, ligand or residue of each model."""
    rows = ({"model": record["model"], **each} for record in ranking for each in record[part])
    return table_lines(table_columns(["model", *_PART_COLUMNS[part]]), rows)


def json_list(ranking: Iterable[Record]) -> Iterator[str]:
    """Yield the text of a JSON list with one compared model to a line, best first."""
    for rank, record in enumerate(ranking):
        record.pop("scene", None)
        yield (",\n  " if rank else "[\n  ") + json.dumps(record)
    yield "\n]\n"


def cell_value(column: str, record: Record) -> Any:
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


def table_columns(names: Iterable[str]) -> list[Column]:
    """Make the columns that write some keys of a record to a table."""
    return [Column(name, partial(cell_value, name), f".{DECIMALS}f") for name in names]


def shown_measures(ranking: Ranking) -> list[str]:
    """List the measures that a ranking displays: the usual, the sorted and the requested ones.

    A measure for which no model has a value is left out.
    """
    wanted = ranking.present & {*USUAL_MEASURES, ranking.measure, *ranking.asked}
    if ranking.is_for_ligands:
        wanted |= ranking.present & {*POCKET_MEASURES}
    in_order = *MEASURES, *POCKET_MEASURES, *ranking.asked, "missing_chains", "motion_angle"
    return [measure for measure in in_order if measure in wanted]


def cells(record: Record, columns: Iterable[str]) -> tuple[str, ...]:
    """Format some values of a compared model, interface or ligand as short texts for display."""
    return tuple(_shown_cell(column, cell_value(column, record)) for column in columns)


def part_tables(record: Record) -> Iterator[TextTable]:
    """Yield a compared model's tables of its motion, interfaces and ligands, where it has any."""
    if motion := record["motion"]:
        yield motion_table("Motion", "Part", {"measured": Screw(**motion)})
    for part in _SHOWN_PART_COLUMNS:
        if record["dockq" if part == "interfaces" else "ligand"] is not None:
            columns = shown_part_columns(part, record)
            yield TextTable(
                part.capitalize(), columns, [cells(each, columns) for each in record[part]]
            )


def shown_part_columns(part: str, record: Record) -> tuple[str, ...]:
    """List the columns that people see of a compared model's "interfaces" or "ligands"."""
    usual = _SHOWN_PART_COLUMNS[part]
    has_other = part == "ligands" and any(map(_has_other_match, record[part]))
    return (*usual, "bisyrmsd_match") if has_other else usual


def _has_other_match(ligand: Record) -> bool:
    """Tell whether a ligand's BiSyRMSD is that of another molecule of the model than its RMSD."""
    own = f"{chain_label(ligand['model_chain'] or '')}:{ligand['model_residue']}"
    return ligand["bisyrmsd_match"] not in (None, own)


def text_report(ranking: Ranking, max_rows: int | None) -> Iterator[str]:
    """Yield the lines of a ranking for a terminal: of one reference's models, or by reference."""
    if reference := ranking.job.only_reference:
        lines = _report_of_one(ranking, reference, max_rows)
    else:
        lines = list(_report_by_reference(ranking, max_rows))
    return (line + "\n" for line in lines)


def _report_of_one(ranking: Ranking, reference: Reference, max_rows: int | None) -> list[str]:
    """List the lines of one reference's ranking, with the best model's interfaces and ligands."""
    trace = reference.trace
    columns = ["model", *shown_measures(ranking)]
    if len(ranking) > 1 and 1 < len(trace.chains) <= _MAX_CHAINS_IN_ROW:
        columns.append("chain_mapping")
    rows = [cells(record, columns) for record in islice(ranking, max_rows)]
    best = next(iter(ranking))
    lines = [f"Reference  {one_line(trace.name)}: {describe_selection(trace)}"]
    if len(ranking) > 1:
        shown = f"; the best {len(rows)}" if len(rows) < len(ranking) else ""
        lines.append(f"Ranking    {counted(len(ranking), 'model')} by {ranking.sorted_by}{shown}")
    lines += ["", *aligned([columns, *rows]), ""]
    name, mapping = cells(best, ("model", "chain_mapping"))
    lines.append(f"Chain mapping of {name} (model:reference): {mapping}")
    for table in part_tables(best):
        lines += ["", f"{table.title} of {name}", *aligned([table.header, *table.rows])]
    return lines


def _report_by_reference(ranking: Ranking, max_rows: int | None) -> Iterator[str]:
    """Yield the lines of a ranking in which each reference's models stand under its name."""
    columns = ["model", *shown_measures(ranking)]
    rows: list[tuple[str, ...]] = []
    headings: dict[int, str] = {}
    for reference, size, records in ranking.groups():
        if max_rows is not None and len(rows) >= max_rows:
            break
        shown = size if max_rows is None else min(size, _MAX_ROWS_OF_REFERENCE)
        aside = f", the best {shown} of {size:,}" if shown < size else ""
        headings[len(rows)] = one_line(reference.label) + aside
        rows += (cells(record, columns) for record in islice(records, shown))
    what = "the best model of each" if ranking.only_best else counted(len(ranking), "model")
    references = counted(ranking.n_references, "reference")
    more = f"; the first {len(headings)}" if len(headings) < ranking.n_references else ""
    yield f"Ranking  {what} of {references} by {ranking.sorted_by}{more}"
    header, *lines = aligned([columns, *rows])
    yield from ("", f"  {header}")
    for place, line in enumerate(lines):
        if place in headings:
            yield headings[place]
        yield f"  {line}"


def _shown_cell(column: str, value: Any) -> str:
    """Format a value for people to read, with as many decimals as suit its column."""
    if isinstance(value, float):
        decimals = (
            1 if column.startswith(("plddt", "motion_angle")) else 2 if "rmsd" in column else 3
        )
        return f"{value:.{decimals}f}"
    return _ABSENT if value is None else one_line(str(value))


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Pad rows of cells into lines, with the first column aligned left and the others right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows)
