"""`lovoalign-dfo cluster`: a collection's representatives and their members."""

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.errors import LovoAlignError

_FORMAT = flags.format_option(
    "foldseek", "Write only the representative and the member, with no header, as Foldseek does."
)


def cluster(
    *,
    inputs: list[str] = flags.INPUTS,
    output: str | None = flags.TABLE,
    format: str | None = _FORMAT,
    min_tm_score: float | None = option(
        "--min-tm-score SCORE",
        "The lowest TM-score allowed between a member and its representative. By default 0.5.",
    ),
    length: str = option(
        "--length LENGTH",
        "Normalise the TM-score by the longer or the shorter structure.",
        default="longer",
    ),
    max_rmsd: float | None = option(
        "--max-rmsd DISTANCE", "Also keep members within this RMSD, in Å: for conformations."
    ),
    mode: str = flags.WHOLE_FILES_MODE,
    fit: str | None = flags.FIT,
    measure: str | None = flags.MEASURE,
    representatives: str | None = option(
        "--representatives DIR", "Write each representative here, as ID.cif."
    ),
    representatives_db: str | None = option(
        "--representatives-db FILE", "Write the representatives as a database."
    ),
    html: str | None = flags.HTML,
    json: bool = flags.JSON,
    scanning: flags.Scanning,
    computing: flags.Computing,
    reading: flags.Reading,
    by_domain: bool = flags.BY_DOMAIN,
) -> None:
    """Group a collection around representatives that are unlike each other.

    Each chain is an entry, or each file with --mode complex, and goes to its closest
    representative. To group the poses of binders A on a shared target B, by their RMSD alone, give
    `--fit B --measure A --max-rmsd 5`.

    The table is printed unless -o names a file, or --json is printed in its place.

    Input that cannot be used is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo cluster folder/ -o clusters.tsv
        lovoalign-dfo cluster folder/ --min-tm-score 0.8 --representatives kept/
    """
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.clustering.api import ClusterJob
    from lovoalign_dfo.clustering.criterion import DEFAULT_MIN_TM_SCORE, Criterion
    from lovoalign_dfo.clustering.outputs import ClusterOutputs as Outputs
    from lovoalign_dfo.clustering.page import clusters_page
    from lovoalign_dfo.report.plan import Output, OutputPlan
    from lovoalign_dfo.report.superposed import EarlierFiles, SuperposedFolder, check_inputs_spared

    if min_tm_score is None:
        min_tm_score = DEFAULT_MIN_TM_SCORE if fit is None and measure is None else 0.0
    criterion = Criterion(min_tm_score, length, max_rmsd, mode, fit, measure)
    if format and json and output is None:
        raise LovoAlignError("--json is printed in place of the table, so --format needs -o FILE")
    table = Outputs.foldseek_table if format else Outputs.table
    offered = [
        Output("--json", json, Outputs.json),
        Output("--output", output, table),
        Output("--html", html, clusters_page),
        Output(
            "--representatives-db",
            representatives_db,
            None,
            Outputs.write_database,
            is_database=True,
        ),
        # Its files are known only once the representatives are.
        Output("--representatives", representatives, None, Outputs.write_files, lambda _: []),
    ]
    plan = OutputPlan(offered, inputs)
    earlier = EarlierFiles(representatives)
    read_as = read_options(reading, by_domain=by_domain)
    with (
        show_progress() as display,
        running(display, read_as, computing, plan.files) as run,
    ):
        job = ClusterJob(inputs, criterion, run, scanning.uses_index())
        if representatives is not None:
            SuperposedFolder(representatives, run)  # Fail before the work if it cannot be made.
            check_inputs_spared(representatives, job.store.names(), run)
        outputs = Outputs(job.result(), job)
        plan.write(outputs)
    plan.print(outputs, table if output is None else None)
    earlier.report(run)
    display.finish(outputs.summary())
