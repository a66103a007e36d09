"""The outputs of a search: the table of hits, their superposed files, and the page."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any

from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.outputs.bfactors import target_on_mobile
from lovoalign_dfo.alignment.outputs.page import ALIGNMENT_SCRIPTS, alignment_slots, pairing_data
from lovoalign_dfo.batch.columns import ALIGNMENT_COLUMNS, NUMBER_FORMAT, choose_columns
from lovoalign_dfo.common.files import atomic_text_stream
from lovoalign_dfo.common.text import counted, safe_stems
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.report.columns import Column, header_line, row_line, table_lines
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import Data, html_text, packed, without_folders
from lovoalign_dfo.report.html.listing import Cell, Heading, ListedRow, RowGroup, list_page
from lovoalign_dfo.report.html.measures import measure
from lovoalign_dfo.report.html.scene import drawing, principal_axes_view
from lovoalign_dfo.report.superposed import (
    StructureFile,
    SuperposedFolder,
    check_inputs_spared,
    note_missing_atoms,
    write_all,
)
from lovoalign_dfo.searching.api import SearchJob
from lovoalign_dfo.searching.m8 import FOLDSEEK_COLUMNS, M8Rows, m8_columns
from lovoalign_dfo.searching.result import EXTENT_ATTRIBUTES, Hit, QueryResult
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform

_MAX_HITS_ON_PAGE = 1000  # shared equally among the queries
_LEADING_COLUMNS = (
    Column("query", attrgetter("query")),
    Column("target", attrgetter("target")),
    Column("e_value", attrgetter("e_value"), ".3g"),
    Column("search_score", attrgetter("search_score"), ".4f"),
)
_DATABASE_COLUMN = Column("database", attrgetter("database"))
_HEADINGS = (
    Heading("Target", lower_is_better=True),
    Heading("E-value", lower_is_better=True),
    Heading("TM-score by query", lower_is_better=False),
    Heading("TM-score by target", lower_is_better=False),
    Heading("RMSD (Å)", lower_is_better=True),
    Heading("Aligned", lower_is_better=False),
    Heading("Identity", lower_is_better=False),
    Heading("Length", lower_is_better=False),
    Heading("Part of the query", lower_is_better=False),
)
_RESIDUES_HEADING = Heading("Residues", lower_is_better=False)


def hit_columns(
    text: str | None,
    mode: str,
    *,
    has_residues: bool = False,
    has_databases: bool = False,
    is_m8: bool = False,
) -> list[Column]:
    """Turn the text of `--columns` into the columns of a table of hits, ours or an m8 table.

    With `has_residues`, a last one has each hit's equivalents of the residues that were named.
    With `has_databases`, the column `database` may be asked for.
    """
    optional = [
        *(each._replace(getter=partial(_of_alignment, each.getter)) for each in ALIGNMENT_COLUMNS),
        *(Column(name, attrgetter(name), NUMBER_FORMAT) for name in EXTENT_ATTRIBUTES),
    ]
    usual = [*EXTENT_ATTRIBUTES, "cut_point"]
    usual = [name for name in usual if mode != "complex" or "coverage" in name]
    residues = [Column("residues", _residues_text)] if has_residues else []
    databases = [_DATABASE_COLUMN] if has_databases else []
    if not is_m8:
        options, aliases = AlignOptions(mode=mode), () if mode == "complex" else FOLDSEEK_COLUMNS
        columns = choose_columns(
            text, options, _LEADING_COLUMNS, optional + residues + databases, usual, aliases
        )
    elif mode == "complex":
        raise LovoAlignError(
            "--format m8 has positions in one chain, so it cannot go with --mode complex"
        )
    else:
        columns = m8_columns(text, [*_LEADING_COLUMNS, *optional, *residues, *databases])
    return columns + [column for column in residues if column not in columns]


def _residues_text(hit: Hit) -> str:
    """Join a hit's equivalents of the named residues with commas, with a dot for each it lacks.

    A spreadsheet would take a cell that begins with a dash for a formula.
    """
    return ",".join(residue or "." for residue in hit.residues)


def _of_alignment(getter: Callable[[Any], Any], hit: Hit) -> Any:
    return getter(hit.alignment)


class HitTable:
    """The table of a search, which is written as each query finishes.

    Args:
        job: The search.
        columns: The table's columns. If several databases are searched, ours ends with `database`.
        superposed: A folder in which to write each hit, moved onto its query; or None.
        has_page: Whether to keep the best hits for `hits_page`.
        bfactor: The result to write as the B-factors of the superposed hits, if any.
        is_m8: Whether to write the table as Foldseek does, with no header.
    """

    def __init__(
        self,
        job: SearchJob,
        columns: Sequence[Column],
        superposed: str | None,
        *,
        has_page: bool,
        bfactor: str | None = None,
        is_m8: bool = False,
    ) -> None:
        self.job = job
        self.columns = list(columns)
        if job.has_several_databases and not is_m8 and _DATABASE_COLUMN not in columns:
            self.columns.append(_DATABASE_COLUMN)
        elif _DATABASE_COLUMN in columns and not job.has_several_databases:
            job.run.progress.note(
                "the column database is empty, since the targets were copied into one; to fill "
                "it, make a database of each with `db create`, and search those"
            )
        self.on_page: list[QueryResult] = []
        self._superposed = superposed
        self._has_page = has_page
        self._bfactor = bfactor
        self._m8 = M8Rows(columns, job.run.progress) if is_m8 else None
        self._n_hits = 0
        if superposed is not None:
            SuperposedFolder(superposed, job.run)
            note_missing_atoms(job.has_whole_targets, job.run)
            self._subfolders = safe_stems(map(job.queries.name, range(len(job.queries))))
            for query in range(len(job.queries)):
                names = map(job.targets.name, range(len(job.targets)))
                check_inputs_spared(self._folder_of(query, superposed), names, job.run)

    def write(self, path: str | None) -> None:
        """Run the search, and write the table of hits to a file, or with None to standard output.

        This also writes any superposed files, and keeps the best hits for the HTML page if one is
        wanted.
        """
        with nullcontext(sys.stdout) if path is None else atomic_text_stream(path) as table:
            if not self._m8:
                table.write(header_line(self.columns))
            for result in self.job.results():
                rows = (row_line(self.columns, hit) for hit in result.hits)
                table.write(self._m8.text(result.hits) if self._m8 else "".join(rows))
                self._n_hits += len(result.hits)
                if result.remark:
                    self.job.run.progress.note(f"{result.query}: {result.remark}")
                if self._superposed is not None:
                    self._write_superposed(result, self._superposed)
                if self._has_page:
                    self._keep_for_page(result)
        if self._m8:
            self._m8.finish()

    def summary(self) -> str:
        """Return a summary of the search, such as "12 hits for 2 queries in 500 entries"."""
        queries = counted(len(self.job.queries), "query", "queries")
        entries = counted(len(self.job.targets), "entry", "entries")
        return f"{counted(self._n_hits, 'hit')} for {queries} in {entries}"

    def _folder_of(self, query: int, path: str) -> str:
        """Return the folder for a query's hits: `path`, or of several queries a subfolder of it."""
        return os.path.join(path, self._subfolders[query]) if len(self._subfolders) > 1 else path

    def _write_superposed(self, result: QueryResult, path: str) -> None:
        """Write each hit of one query to a structure file, superposed on that query."""
        path = self._folder_of(result.query_index, path)
        paths = SuperposedFolder(path, self.job.run, (hit.target for hit in result.hits)).paths
        alignments = (hit.alignment for hit in self.job.whole_hits(result))
        moved = (target_on_mobile(each, self._bfactor) for each in alignments)
        write_all(map(StructureFile, moved, paths), len(paths), self.job.run)

    def _keep_for_page(self, result: QueryResult) -> None:
        """Set aside a query's best hits for the HTML page, which gives each query equal room."""
        count = _MAX_HITS_ON_PAGE // len(self.job.queries) or 1
        if len(result.hits) > count:
            remark = f"the best {count:,} of the table's {len(result.hits):,} hits"
            result = result._replace(remark=remark)
        self.on_page.append(result._replace(hits=list(islice(self.job.whole_hits(result), count))))


def hits_page(database: str, hits: HitTable) -> str:
    """Render a search's hits as an offline HTML page, with each one on its query in 3D."""
    results = hits.on_page
    table = table_lines(hits.columns, (hit for each in results for hit in each.hits))
    allowance = saving.AtomAllowance()
    return list_page(
        f"{hits.summary()} of {without_folders(database)}",
        (*_HEADINGS, _RESIDUES_HEADING) if hits.job.residues is not None else _HEADINGS,
        (_query_group(result, allowance) for result in results),
        saving.table_file("Table", "the hits on this page", "hits.tsv", table),
        ALIGNMENT_SCRIPTS,
        footer="Each target is drawn and saved superposed on its query, which stays in place.",
    )


def _query_group(result: QueryResult, allowance: saving.AtomAllowance) -> RowGroup:
    """Build one query's section of the page: a heading, and a row and a 3D scene for each hit."""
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
    """Return the data by which the page draws a moved structure and offers it as a file."""
    model = MovedStructure(structure, [motion]).selected_model()
    file = saving.chains_file(label, noun, structure, model)
    coords = motion.apply(structure.coords)
    return drawing(structure, coords, model, view) | {"noun": noun, "file": file}


def _cells(hit: Hit) -> list[Cell]:
    """Format a hit's scores and extent as the cells of its row on the page."""
    alignment = hit.alignment
    numbers = (
        (hit.e_value, ".2g"),
        (alignment.tm_score_mobile, measure("tm_score").format),
        (alignment.tm_score_target, measure("tm_score").format),
        (alignment.rmsd, measure("rmsd").format),
        (alignment.n_aligned, "d"),
        (alignment.sequence_identity, measure("sequence_identity").format),
        (alignment.length_target, "d"),
    )
    cells = [Cell(format(value, spec), f"{value:.6g}") for value, spec in numbers]
    cells.append(Cell(_query_part(hit), f"{hit.query_coverage:.6g}"))
    if hit.residues:
        found = sum(residue is not None for residue in hit.residues)
        cells.append(Cell(html_text(_residues_text(hit)), str(found)))
    return cells


def _query_part(hit: Hit) -> str:
    """Return an HTML bar that shows which stretch of the query a hit covers.

    It is labelled with the first and last residue numbers, or for a complex with its share. A
    permuted hit's label also has the query's residue at which the target begins.
    """
    query = hit.alignment.mobile
    start, text = 0.0, measure("coverage").text(hit.query_coverage)
    if hit._extent is not None:
        start = hit._extent[0].start / len(query)
        text = f"{hit.query_start}–{hit.query_end}"
    if (cut := hit.alignment.cut_point) is not None:
        text += f", permuted at {query.residue_ids[cut]}"
    bar = f'<i style="margin-left:{start:.0%};width:{hit.query_coverage:.0%}"></i>'
    return f'<span class="part">{bar}</span> {html_text(text)}'
