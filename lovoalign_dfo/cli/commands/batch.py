"""`lovoalign-dfo batch`: many pairs, a row for each."""

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.errors import LovoAlignError

_COLUMNS = flags.columns_option(
    "With --mode auto: chosen_mode, reason, sequential_tm_score_mobile, sequential_tm_score_target."
)
_TARGETS = argument(
    "[TARGETS]...",
    "The structures that stay. Of several, all but the last are queries.",
    default=None,
)


def batch(
    *,
    queries: str | None = argument("[QUERIES]", "The structures that move.", default=None),
    targets: list[str] | None = _TARGETS,
    pair_list: str | None = option(
        "--pairs FILE", "Align only these pairs: two ids or paths on each line."
    ),
    output: str | None = flags.TABLE,
    columns: str | None = _COLUMNS,
    usalign: bool = flags.USALIGN,
    min_tm_score: float | None = option(
        "--min-tm-score TM", "Keep rows whose higher TM-score is at least this."
    ),
    top: int | None = option(
        "--top N", "Keep each query's N best rows, by the TM-score of its own length."
    ),
    matrix: str | None = flags.MATRIX,
    heat_map: str | None = option(
        "--heatmap FILE", "All against all: draw the scores, clustered (.png, .svg, .pdf)."
    ),
    superposed: str | None = flags.SUPERPOSED,
    bfactor: str | None = flags.BFACTOR,
    resume: bool = flags.RESUME,
    computing: flags.Computing,
    aligning: flags.Aligning,
    reading: flags.Reading,
    by_domain: bool = flags.BY_DOMAIN,
    filter_only: str | None = flags.FILTER_ONLY_COLLECTION,
) -> None:
    """Align many pairs and write a row for each.

    Each of QUERIES is aligned with each of TARGETS, the last argument; with one argument, all
    against all. Each is a structure file, a folder, a tar or zip archive, a list of files or a
    database. Each chain is an entry, or each file with --mode complex.

    Input that cannot be used is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo batch folder/ -o pairs.tsv --matrix scores.tsv
        lovoalign-dfo batch designs/:A known/ --top 1
    """
    from lovoalign_dfo.alignment.api import reading_for
    from lovoalign_dfo.alignment.outputs.bfactors import checked_bfactor
    from lovoalign_dfo.alignment.outputs.tmalign import USALIGN_COLUMNS
    from lovoalign_dfo.batch import outputs
    from lovoalign_dfo.batch.api import BatchJob, BatchSettings
    from lovoalign_dfo.batch.columns import choose_columns
    from lovoalign_dfo.cli.options import (
        advise_filter_only,
        align_options,
        files_read_by,
        read_options,
        running,
    )
    from lovoalign_dfo.common.checkpoint import can_resume
    from lovoalign_dfo.report.plan import Output, OutputPlan, plot_files
    from lovoalign_dfo.report.superposed import EarlierFiles

    mobiles = [queries, *(targets or [])[:-1]]
    target = targets[-1] if targets else None
    if (matrix or heat_map) and (targets or pair_list):
        raise LovoAlignError("--matrix and --heatmap need all against all: give one folder or list")
    if filter_only and not targets:
        raise LovoAlignError("--filter-only needs two inputs: give QUERIES and TARGETS")
    if superposed is not None and not (targets or pair_list):
        raise LovoAlignError("--superposed needs the structure to superpose on: give it last")
    if superposed is not None and top is not None:
        raise LovoAlignError("--superposed takes one target, so --top has no rows to choose among")
    if usalign and columns is not None:
        raise LovoAlignError("--usalign has its own columns, so it cannot go with --columns")
    bfactor = checked_bfactor(bfactor, "add --superposed DIR" if superposed is None else "")
    options = align_options(aligning)
    offered = [
        Output("--output", output, is_streamed=True),
        Output("--matrix", matrix, outputs.matrix_lines),
        Output("--heatmap", heat_map, write=outputs.write_heat_map, files=plot_files),
    ]
    plan = OutputPlan(offered, [*mobiles, target, pair_list, *files_read_by(aligning)])
    if resume and not can_resume(plan.stream):
        raise LovoAlignError("--resume needs the table's file: give it with -o")
    settings = BatchSettings(options, min_tm_score, top, with_scores=bool(matrix or heat_map))
    chosen_columns = USALIGN_COLUMNS if usalign else choose_columns(columns, options)
    read_as = reading_for(options, read_options(reading, by_domain=by_domain))
    earlier = EarlierFiles(superposed)
    with (
        show_progress(prints_rows=plan.stream is None) as display,
        running(display, read_as, computing, plan.files, filter_only) as run,
    ):
        if len(mobiles) > 1:
            display.note(
                f"the first {len(mobiles):,} inputs are aligned with {target}; "
                "for all against all, give one folder or list"
            )
        advise_filter_only(run)
        run.protect(files_read_by(aligning))
        job = BatchJob(None if queries is None else mobiles, target, pair_list, settings, run)
        folder = None if superposed is None else outputs.folder_for_mobiles(superposed, job)
        table = outputs.BatchTable(job, chosen_columns, folder, bfactor)
        table.write(plan.stream, resume=resume)
    plan.write(table)
    plan.print(table)
    earlier.report(run, own=folder.paths if folder and table.resumed else ())
    display.finish(table.summary())
