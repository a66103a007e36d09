"""The page of a search: its hits, and the chosen one laid on its query."""

from collections.abc import Sequence
from functools import partial

from lovoalign_dfo.alignment.outputs.listing import Cell, Column, ListedRow, RowGroup, list_page
from lovoalign_dfo.alignment.outputs.page import ALIGNMENT_SCRIPTS, alignment_slots, pairing_data
from lovoalign_dfo.batch.columns import SEARCH_LEADING, Columns
from lovoalign_dfo.common.text import tsv_row
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import Data, html_text, packed
from lovoalign_dfo.report.html.scene import drawing, principal_axes_view
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.moving import MovedStructure
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform

_COLUMNS = (
    Column("Target", lower_is_better=True),
    Column("E-value", lower_is_better=True),
    Column("TM-score by query", lower_is_better=False),
    Column("TM-score by target", lower_is_better=False),
    Column("RMSD (Å)", lower_is_better=True),
    Column("Aligned", lower_is_better=False),
    Column("Identity", lower_is_better=False),
    Column("Length", lower_is_better=False),
    Column("Part of the query", lower_is_better=False),
)


def hits_page(title: str, results: Sequence[QueryResult], table_columns: Columns) -> str:
    rows = [table_columns.hit_row(hit) for result in results for hit in result.hits]
    table = tsv_row([*SEARCH_LEADING, *table_columns.names]) + "".join(rows)
    allowance = saving.AtomAllowance()
    return list_page(
        title,
        _COLUMNS,
        (_query_group(result, allowance) for result in results),
        saving.saved_file("Table", "TSV: the hits on this page", "hits.tsv", table),
        ALIGNMENT_SCRIPTS,
        footer="The query is the mobile structure of each alignment, but here it stays in place.",
    )


def _query_group(result: QueryResult, allowance: saving.AtomAllowance) -> RowGroup:
    heading = f"{html_text(result.query)} <small>{html_text(result.remark)}</small>"
    if not result.hits:
        return RowGroup(heading, [], partial(packed, {}))
    query = result.hits[0].alignment.mobile
    view = principal_axes_view(query.coords)

    def query_scene() -> str:
        return packed({"mobile": _side(allowance(query), IDENTITY, view, "query", "Query")})

    def hit_scene(hit: Hit) -> str:
        target, motion = allowance(hit.alignment.target), hit.alignment.transform.inverse()
        return packed(
            pairing_data(hit.alignment)
            | alignment_slots(hit.alignment, ("query", "target"))._asdict()
            | {"target": _side(target, motion, view, "target", "Target, superposed")}
        )

    rows = (ListedRow(hit.target, _cells(hit), partial(hit_scene, hit)) for hit in result.hits)
    return RowGroup(heading, rows, query_scene)


def _side(structure: Structure, motion: Transform, view: Transform, noun: str, label: str) -> Data:
    model = MovedStructure(structure, [motion]).selected_model()
    file = saving.chains_file(label, noun, structure, model)
    coords = motion.apply(structure.coords)
    return drawing(structure, coords, model, view) | {"noun": noun, "file": file}


def _cells(hit: Hit) -> list[Cell]:
    alignment = hit.alignment
    numbers = (
        (hit.e_value, ".2g"),
        (alignment.tm_score_mobile, ".3f"),
        (alignment.tm_score_target, ".3f"),
        (alignment.rmsd, ".2f"),
        (alignment.n_aligned, "d"),
        (alignment.sequence_identity, ".0%"),
        (alignment.length_target, "d"),
    )
    cells = [Cell(format(value, spec), f"{value:.6g}") for value, spec in numbers]
    return [*cells, Cell(_query_part(hit), f"{hit.query_coverage:.6g}")]


def _query_part(hit: Hit) -> str:
    """A bar over the query's length, and the part's ends; for a complex, its share."""
    query = hit.alignment.mobile
    start, text = 0.0, f"{hit.query_coverage:.0%}"
    if hit.query_start is not None:
        start = query.residue_ids.index(hit.query_start) / len(query)
        text = f"{hit.query_start}–{hit.query_end}"
    bar = f'<i style="margin-left:{start:.0%};width:{hit.query_coverage:.0%}"></i>'
    return f'<span class="part">{bar}</span> {html_text(text)}'
