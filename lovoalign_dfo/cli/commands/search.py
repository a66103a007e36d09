"""`lovoalign-dfo search`: ranking a database for each query."""

import os
import sys
from collections.abc import Callable
from contextlib import nullcontext
from itertools import islice
from typing import TYPE_CHECKING

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.output_checks import check_outputs
from lovoalign_dfo.cli.parameters import argument, option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.files import atomic_text_stream, write_text
from lovoalign_dfo.common.text import counted, tsv_row

if TYPE_CHECKING:
    from lovoalign_dfo.inputs.collector import Collector
    from lovoalign_dfo.report.superposed import FileWriter
    from lovoalign_dfo.searching.pipeline import Search
    from lovoalign_dfo.searching.result import QueryResult

_MAX_HITS_ON_PAGE = 1000  # shared equally among the queries


def search(
    context: click.Context,
    queries: str = argument("QUERIES", "What to look for."),
    database: str = argument("DB", "Where to look."),
    output: str | None = flags.TABLE,
    html: str | None = flags.HTML,
    columns: str | None = flags.COLUMNS,
    superposed: str | None = option(
        "--superposed DIR",
        "Write each hit here, moved onto the query, as ID.cif; with several queries, as "
        "QUERY/ID.cif.",
    ),
    mode: str = option(
        "--mode MODE", "sequential, or complex to take each file whole.", default="sequential"
    ),
    exhaustive: bool = option("--exhaustive", "Score every entry, with no prefilter."),
    max_e_value: float | None = option(
        "--max-e-value E",
        "Leave out weaker hits. By default 20, 1 for complexes, or 100 with --exhaustive.",
    ),
    max_hits: int = option("--max-hits N", "The most for one query.", default=1000),
    threads: int | None = flags.THREADS,
    scheduler: str | None = flags.SCHEDULER,
    model: int | None = flags.MODEL,
    assembly: str | None = flags.ASSEMBLY,
    atom: str | None = flags.ATOM,
    min_plddt: float | None = flags.MIN_PLDDT,
    marked: str | None = flags.MARKED,
    filter_only: str | None = flags.FILTER_ONLY_COLLECTION,
) -> None:
    """Find the entries of DB that resemble each query, best first.

    Either is a database, a structure file, a folder, a tar or zip archive or a list of files. Each
    chain is an entry, or each file with --mode complex. In the columns, the query is the mobile
    structure.

    Input that cannot be read is reported and skipped, and the exit status is then 3.
    """
    from lovoalign_dfo.alignment.options import AlignOptions
    from lovoalign_dfo.batch.columns import SEARCH_LEADING, choose_columns
    from lovoalign_dfo.cli.collecting import collector_for, collectors_by_role
    from lovoalign_dfo.common.parallel import open_executor, thread_count
    from lovoalign_dfo.report.superposed import open_file_writer
    from lovoalign_dfo.searching.limits import SearchLimits
    from lovoalign_dfo.searching.pipeline import Search

    output = None if output == flags.STANDARD_STREAM else output
    check_outputs([output, html], [queries, database])
    limits = SearchLimits(exhaustive, max_e_value, max_hits, mode)
    chosen_columns = choose_columns(columns, AlignOptions(mode=mode), SEARCH_LEADING)
    on_page = []
    n_hits = 0
    with (
        show_progress(prints_rows=output is None) as display,
        open_executor(threads, scheduler) as executor,
        open_file_writer(thread_count(threads)) as write_files,
    ):
        collector = collector_for(context.params, display, [output, html])
        job = Search((queries, database), collectors_by_role(collector, filter_only), limits)
        write_hits = None
        if superposed is not None:
            write_hits = _hit_writer(superposed, job, collector, write_files)
        with nullcontext(sys.stdout) if output is None else atomic_text_stream(output) as table:
            table.write(tsv_row([*SEARCH_LEADING, *chosen_columns.names]))
            for result in job.results(executor, display):
                table.write("".join(map(chosen_columns.hit_row, result.hits)))
                n_hits += len(result.hits)
                if result.remark:
                    display.note(f"{result.query}: {result.remark}")
                if write_hits:
                    write_hits(result)
                if html:
                    on_page.append(_hits_for_page(result, job))
    summary = f"{counted(n_hits, 'hit')} for {counted(len(job.queries), 'query', 'queries')}"
    summary += f" in {counted(len(job.targets), 'entry', 'entries')}"
    if html:
        from lovoalign_dfo.searching.page import hits_page

        write_text(html, hits_page(f"{summary} of {database}", on_page, chosen_columns))
    display.finish(summary)


def _hit_writer(
    path: str, job: "Search", collector: "Collector", write_files: "FileWriter"
) -> Callable[["QueryResult"], None]:
    from lovoalign_dfo.cli.superposing import ONLY_ALIGNED_ATOMS, checked_folder
    from lovoalign_dfo.common.text import safe_stems
    from lovoalign_dfo.report.superposed import StructureFile
    from lovoalign_dfo.structure.moving import MovedStructure

    checked_folder(path, [], collector)
    subfolders = safe_stems(map(job.queries.name, range(len(job.queries))))
    if not job.has_whole_targets:
        collector.progress.note(ONLY_ALIGNED_ATOMS)

    def write_hits(result: "QueryResult") -> None:
        place = path if len(subfolders) == 1 else os.path.join(path, subfolders[result.query_index])
        folder = checked_folder(place, (hit.target for hit in result.hits), collector)
        alignments = (hit.alignment for hit in job.whole_hits(result))
        moved = (MovedStructure(each.target, [each.transform.inverse()]) for each in alignments)
        for _ in write_files(map(StructureFile, moved, folder.paths), len(folder.paths)):
            pass

    return write_hits


def _hits_for_page(result: "QueryResult", job: "Search") -> "QueryResult":
    count = _MAX_HITS_ON_PAGE // len(job.queries) or 1
    if len(result.hits) > count:
        remark = f"the best {count:,} of the table's {len(result.hits):,} hits"
        result = result._replace(remark=remark)
    return result._replace(hits=list(islice(job.whole_hits(result), count)))
