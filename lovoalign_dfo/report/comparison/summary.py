"""What people read of a ranking, in the terminal and on the page."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from lovoalign_dfo.common.text import counted, one_line
from lovoalign_dfo.comparison.result import MEASURES
from lovoalign_dfo.report.comparison.ranking import Ranking, Record
from lovoalign_dfo.report.comparison.tables import cell_text
from lovoalign_dfo.report.summary import Table, describe_selection
from lovoalign_dfo.structure.structure import Structure

_USUAL_MEASURES = (
    "tm_score", "gdt_ts", "gdt_ha", "rmsd", "lddt", "lddt_ca", "dockq", "capri", "rmsd_measured",
    "ligand", "ligand_rmsd", "plddt", "coverage",
)  # fmt: skip
_PART_COLUMNS = {
    "interfaces": ("chains", "model_chains", "dockq", "capri", "fnat", "fnonnat", "irmsd", "lrmsd"),
    "ligands": (
        "name", "chain", "residue", "n_atoms", "model_name", "model_chain", "model_residue", "rmsd",
    ),
}  # fmt: skip
_ABSENT = "-"
_MAX_CHAINS_IN_ROW = 4


def shown_measures(ranking: Ranking) -> list[str]:
    wanted = ranking.present & {*_USUAL_MEASURES, ranking.measure}
    return [measure for measure in MEASURES if measure in wanted]


def cells(record: Record, columns: Iterable[str]) -> tuple[str, ...]:
    texts = (cell_text(column, record[column], _decimals(column)) for column in columns)
    return tuple(_ABSENT if text is None else one_line(text) for text in texts)


def part_tables(record: Record) -> Iterator[Table]:
    """A model's interfaces and, if it has any of them, the reference's ligands."""
    for part, columns in _PART_COLUMNS.items():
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
