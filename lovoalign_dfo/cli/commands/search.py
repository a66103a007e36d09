"""`lovoalign-dfo search`: ranking a database for each query."""

from functools import partial

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.progress import show_progress

_DATABASES = argument("DB...", "Where to look.")
_COLUMNS = flags.columns_option(
    "The table ends with query_start, query_end, target_start, target_end, query_coverage, "
    "target_coverage and cut_point. Foldseek's names work too, such as qstart and alntmscore."
)
_FORMAT = flags.format_option(
    "m8",
    "Write Foldseek's twelve columns, or just those of --columns, with no header. bits is 100 "
    "times search_score.",
)


def search(
    *,
    queries: str = argument("QUERIES", "What to look for."),
    database: list[str] = _DATABASES,
    output: str | None = flags.TABLE,
    html: str | None = flags.HTML,
    columns: str | None = _COLUMNS,
    format: str | None = _FORMAT,
    superposed: str | None = option(
        "--superposed DIR",
        "Write each hit here, moved onto the query, as ID.cif; with several queries, as "
        "QUERY/ID.cif.",
    ),
    bfactor: str | None = flags.BFACTOR,
    mode: str = flags.WHOLE_FILES_MODE,
    exhaustive: bool = option("--exhaustive", "Score every entry, with no prefilter."),
    scanning: flags.Scanning,
    max_e_value: float | None = option(
        "--max-e-value E",
        "Leave out weaker hits. By default 20, 1 for complexes, or 100 with --exhaustive.",
    ),
    max_hits: int = flags.MAX_HITS,
    all_copies: bool = option(
        "--all-copies", "Give a row for every separate match in an entry, such as each repeat."
    ),
    residues: str | None = option(
        "--residues LIST",
        "Add a column with each hit's equivalents of these residues of the query, such as "
        "57,102,195.",
    ),
    computing: flags.Computing,
    reading: flags.Reading,
    by_domain: bool = flags.BY_DOMAIN,
    filter_only: str | None = flags.FILTER_ONLY_COLLECTION,
) -> None:
    """Find the entries of DB that resemble each query, best first.

    Either is a database, a structure file, a folder, a tar or zip archive or a list of files. Each
    chain is an entry, or each file with --mode complex. In the columns, the query is the mobile
    structure. Several databases are searched in place as one, with E-values for their total size.

    Input that cannot be read is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo search query.pdb folder/ -o hits.tsv --html hits.html
        lovoalign-dfo search queries/ known.db --max-e-value 0.001 --format m8 -o hits.m8
    """
    from lovoalign_dfo.alignment.outputs.bfactors import checked_bfactor
    from lovoalign_dfo.cli.options import advise_filter_only, read_options, running
    from lovoalign_dfo.inputs.stream import describe_inputs
    from lovoalign_dfo.report.plan import Output, OutputPlan
    from lovoalign_dfo.report.superposed import EarlierFiles
    from lovoalign_dfo.searching.api import SearchJob
    from lovoalign_dfo.searching.equivalents import parse_residues
    from lovoalign_dfo.searching.outputs import HitTable, hit_columns, hits_page
    from lovoalign_dfo.searching.ranking import SearchLimits

    bfactor = checked_bfactor(bfactor, "add --superposed DIR" if superposed is None else "")
    offered = [
        Output("--output", output, is_streamed=True),
        Output("--html", html, partial(hits_page, describe_inputs(database))),
    ]
    plan = OutputPlan(offered, [queries, *database])
    limits = SearchLimits(
        exhaustive, max_e_value, max_hits, mode, all_copies, scanning.uses_index()
    )
    wanted = None if residues is None else parse_residues(residues)
    is_m8 = format is not None
    chosen_columns = hit_columns(
        columns,
        mode,
        has_residues=wanted is not None,
        has_databases=len(database) > 1,
        is_m8=is_m8,
    )
    earlier = EarlierFiles(superposed)
    read_as = read_options(reading, by_domain=by_domain)
    with (
        show_progress(prints_rows=plan.stream is None) as display,
        running(display, read_as, computing, plan.files, filter_only) as run,
    ):
        advise_filter_only(run)
        job = SearchJob(queries, database, limits, run, wanted)
        table = HitTable(
            job, chosen_columns, superposed, has_page=html is not None, bfactor=bfactor, is_m8=is_m8
        )
        table.write(plan.stream)
    plan.write(table)
    plan.print(table)
    earlier.report(run)
    display.finish(table.summary())
