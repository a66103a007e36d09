"""`lovoalign-dfo site`: finding a few residues in any fold."""

from functools import partial

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.progress import show_progress

_DATABASES = argument("DB...", "Where to look.")
_ALLOW = option(
    "--allow RESIDUES=TYPES",
    "Let residues match other types too: 102=DE, B:57=HN, or 195=X for any. May be repeated.",
)


def site(
    *,
    query: str = argument("QUERY", "A file with 3 to 40 residues selected, or one with --around."),
    database: list[str] = _DATABASES,
    around: str | None = flags.AROUND,
    allow: list[str] | None = _ALLOW,
    min_residues: int | None = option(
        "--min-residues N",
        "The fewest residues of a match. By default all of a site of up to 6, and of a larger one "
        "a third, but at least 6.",
    ),
    max_rmsd: float = option("--max-rmsd DISTANCE", "Leave out worse matches, in Å.", default=2.0),
    max_e_value: float = option("--max-e-value E", "Leave out weaker matches.", default=20.0),
    max_hits: int = flags.MAX_HITS,
    output: str | None = flags.TABLE,
    html: str | None = flags.HTML,
    superposed: str | None = option(
        "--superposed DIR",
        "Write each match's file here, moved onto the site, as ID.cif, ID~2.cif and so on.",
    ),
    computing: flags.Computing,
    reading: flags.Reading,
    filter_only: str | None = flags.FILTER_ONLY_COLLECTION,
) -> None:
    """Find a site of a few residues in any fold, and write a row for each match, best first.

    The residues may lie in any order along a chain, and in several chains of a file. They match by
    their backbone, as in a homologue, or by their functional atoms, as in a convergent site.

    DB is a database, a structure file, a folder, a tar or zip archive or a list of files. One from
    `db create --sites` is the quickest. Any other database has only C-alphas, which is weaker.

    Input that cannot be read is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo site 4cha.pdb:B:57,102,C:195 pdb.db --allow 102=DE --html triads.html
        lovoalign-dfo site 1atp.pdb models/ --around ATP -o pockets.tsv
    """
    from lovoalign_dfo.cli.options import advise_filter_only, read_options, running
    from lovoalign_dfo.inputs.stream import describe_inputs
    from lovoalign_dfo.report.plan import Output, OutputPlan
    from lovoalign_dfo.report.superposed import EarlierFiles, SuperposedFolder
    from lovoalign_dfo.sites import outputs
    from lovoalign_dfo.sites.api import SiteJob, checked_limits
    from lovoalign_dfo.sites.page import site_page
    from lovoalign_dfo.sites.query import read_site

    def table(job: SiteJob) -> str:
        return "".join(outputs.match_table(job.matches))

    offered = [
        Output("--output", output, table),
        Output("--html", html, partial(site_page, describe_inputs(database))),
    ]
    plan = OutputPlan(offered, [query, *database])
    earlier = EarlierFiles(superposed)
    with (
        show_progress() as display,
        running(display, read_options(reading), computing, plan.files, filter_only) as run,
    ):
        advise_filter_only(run)
        wanted = read_site(query, around, allow, run)
        limits = checked_limits(wanted, min_residues, max_rmsd, max_e_value, max_hits)
        folder = None if superposed is None else SuperposedFolder(superposed, run)
        job = SiteJob(wanted, database, limits, run)
        job.search()
        if folder or html:
            outputs.note_missing_files(job)
        if folder:
            outputs.write_superposed(job, folder)
    plan.write(job)
    plan.print(job, table if output is None else None)
    earlier.report(run)
    display.finish(outputs.summary(job))
