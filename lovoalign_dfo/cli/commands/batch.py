"""`lovoalign-dfo batch`: many pairs, a row for each."""

from typing import TYPE_CHECKING

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.output_checks import alignment_flag_files, check_outputs, check_plot
from lovoalign_dfo.cli.parameters import argument, option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import LovoAlignError

if TYPE_CHECKING:
    from lovoalign_dfo.batch.outputs import BatchTable
    from lovoalign_dfo.batch.pair_sets import PairSet
    from lovoalign_dfo.inputs.collector import Collector
    from lovoalign_dfo.report.superposed import SuperposedFolder

_TARGETS = argument(
    "[TARGETS]...",
    "The structures that stay. Of several, all but the last are queries.",
    default=None,
)


def batch(
    context: click.Context,
    queries: str | None = argument("[QUERIES]", "The structures that move.", default=None),
    targets: list[str] | None = _TARGETS,
    pair_list: str | None = option(
        "--pairs FILE", "Align only these: two ids or paths on each line."
    ),
    output: str | None = flags.TABLE,
    columns: str | None = flags.COLUMNS,
    min_tm_score: float | None = option(
        "--min-tm-score TM", "Keep rows whose higher TM-score is at least this."
    ),
    matrix: str | None = option(
        "--matrix FILE", "All against all: write the TM-scores as a square table."
    ),
    heat_map: str | None = option(
        "--heatmap FILE", "All against all: draw them clustered (.png, .svg, .pdf)."
    ),
    superposed: str | None = flags.SUPERPOSED,
    resume: bool = option("--resume", "Finish the table of an interrupted run."),
    threads: int | None = flags.THREADS,
    scheduler: str | None = flags.SCHEDULER,
    mode: str = flags.MODE,
    score: str = flags.SCORE,
    effort: str = flags.EFFORT,
    pairing: str | None = flags.PAIRING,
    bounds: str | None = flags.BOUNDS,
    no_move: bool = flags.NO_MOVE,
    gap: float | None = flags.GAP,
    d0: float | None = flags.D0,
    length: str | None = flags.LENGTH,
    model: int | None = flags.MODEL,
    assembly: str | None = flags.ASSEMBLY,
    atom: str | None = flags.ATOM,
    min_plddt: float | None = flags.MIN_PLDDT,
    marked: str | None = flags.MARKED,
    filter_only: str | None = flags.FILTER_ONLY_COLLECTION,
) -> None:
    """Align many pairs and write a row for each.

    Each of QUERIES is aligned with each of TARGETS, the last argument; with one argument, all
    against all. Each is a structure file, a folder, a tar or zip archive, a list of files or a
    database. Each chain is an entry, or each file with --mode complex.

    Input that cannot be used is reported and skipped, and the exit status is then 3.
    """
    from lovoalign_dfo.batch.columns import choose_columns
    from lovoalign_dfo.batch.outputs import (
        LEADING,
        BatchTable,
        can_resume,
        write_heat_map,
        write_matrix,
    )
    from lovoalign_dfo.batch.pair_sets import collect_pairs
    from lovoalign_dfo.batch.tasks import BatchSettings, local_executor
    from lovoalign_dfo.cli.align_options import align_options
    from lovoalign_dfo.cli.collecting import collector_for, collectors_by_role
    from lovoalign_dfo.common.parallel import open_executor
    from lovoalign_dfo.inputs.reading_flags import given_flags

    output = None if output == flags.STANDARD_STREAM else output
    outputs = [output, matrix, heat_map]
    mobile_inputs = [queries, *(targets or [])[:-1]]
    target_input = targets[-1] if targets else None
    if resume and not can_resume(output):
        raise LovoAlignError("--resume needs the table's file: give it with -o")
    if (matrix or heat_map) and (targets or pair_list):
        raise LovoAlignError("--matrix and --heatmap need all against all: give one folder or list")
    if filter_only and not targets:
        raise LovoAlignError("--filter-only needs two inputs: give QUERIES and TARGETS")
    if superposed is not None and not (targets or pair_list):
        raise LovoAlignError("--superposed needs the structure to superpose on: give it last")
    if heat_map:
        check_plot(heat_map)
    options = align_options(context.params)
    flag_files = alignment_flag_files(context.params)
    check_outputs(outputs, [*mobile_inputs, target_input, pair_list, *flag_files])
    settings = BatchSettings(options, min_tm_score, with_scores=bool(matrix or heat_map))
    chosen_columns = choose_columns(columns, options, LEADING)
    with (
        show_progress(prints_rows=output is None) as display,
        open_executor(threads, scheduler) as executor,
    ):
        if len(mobile_inputs) > 1:
            display.note(
                f"the first {len(mobile_inputs):,} inputs are aligned with {target_input}; "
                "for all against all, give one folder or list"
            )
        collector = collector_for(context.params, display, outputs)
        collector.protect(flag_files)
        collectors = collectors_by_role(collector, filter_only)
        mobiles = None if queries is None else mobile_inputs
        pairs = collect_pairs(mobiles, target_input, pair_list, collectors)
        folder = None if superposed is None else _superposed_folder(superposed, pairs, collector)
        reading = given_flags(collector.options)
        cores = collector.processes
        table = BatchTable(pairs, settings, chosen_columns, display, reading, folder, cores)
        try:
            with local_executor(executor, pairs, settings, 1 if scheduler else cores) as run:
                table.write(output, run, resume=resume)
        except KeyboardInterrupt:
            if can_resume(output):
                display.note(f"{output} is unfinished; the same command with --resume finishes it")
            raise
    for path, write in (matrix, write_matrix), (heat_map, write_heat_map):
        if path and table.matrix is not None:
            write(path, list(pairs.mobiles.names()), table.matrix)
    display.finish(_summary(table))


def _superposed_folder(path: str, pairs: "PairSet", collector: "Collector") -> "SuperposedFolder":
    """Raises unless the pairs have one target, and no file in the folder is precious."""
    from lovoalign_dfo.cli.superposing import superposed_folder
    from lovoalign_dfo.inputs.discovery import some_names

    target_ids = list(pairs.targets.names())
    if pairs.listed is not None:
        target_ids = [target_ids[index] for index in sorted(set(pairs.listed[:, 1].tolist()))]
    if len(target_ids) > 1:
        raise LovoAlignError(
            f"--superposed needs one target, but there are {some_names(target_ids)}; "
            "name one, as FILE:CHAIN, or take a file whole with --mode complex"
        )
    return superposed_folder(path, pairs.mobiles, range(len(pairs.mobiles)), collector)


def _summary(table: "BatchTable") -> str:
    remarks = []
    if table.resumed:
        remarks.append(f"{table.resumed:,} done before")
    if table.mixed:
        remarks.append(f"{table.mixed:,} of a protein and a nucleic acid, which get no row")
    aside = f" ({'; '.join(remarks)})" if remarks else ""
    return f"{counted(table.done, 'pair')}{aside}, {counted(table.rows, 'row')}"
