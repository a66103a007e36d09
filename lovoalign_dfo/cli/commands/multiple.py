"""`lovoalign-dfo multiple`: a whole family in one alignment and one frame."""

from typing import TYPE_CHECKING

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import STANDARD_STREAM, option
from lovoalign_dfo.cli.output_checks import check_outputs
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.files import write_text
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import LovoAlignError

if TYPE_CHECKING:
    from lovoalign_dfo.multiple.result import MultipleAlignment

_MAX_NAMED_OUTLIERS = 10


def multiple(
    context: click.Context,
    inputs: list[str] = flags.INPUTS,
    output: str | None = option(
        "-o --output FILE", "Write the alignment here, not to stdout: .fasta .aln .sto .a3m."
    ),
    tree: str | None = option("--tree FILE", "Write the tree, in Newick."),
    column_table: str | None = option(
        "--column-table FILE", "Write each column's occupancy, spread and author numbers."
    ),
    member_table: str | None = option(
        "--member-table FILE", "Write each member's TM-score to the consensus."
    ),
    superposed: str | None = flags.SUPERPOSED,
    superposed_file: str | None = option(
        "--superposed-file FILE", "Write them all as the models of one file: .pdb or .cif."
    ),
    html: str | None = flags.HTML,
    json: bool = flags.JSON,
    no_move: bool = flags.NO_MOVE,
    effort: str = flags.EFFORT,
    threads: int | None = flags.THREADS,
    scheduler: str | None = flags.SCHEDULER,
    model: int | None = flags.MODEL,
    assembly: str | None = flags.ASSEMBLY,
    atom: str | None = flags.ATOM,
    min_plddt: float | None = flags.MIN_PLDDT,
    marked: str | None = flags.MARKED,
) -> None:
    """Align a family of structures, and superpose them on their common core.

    Each chain is a member, and the first stays where it is. The alignment is printed as FASTA
    unless -o names a file, or --json or a FILE given as - is printed in its place.

    Input that cannot be used is reported and skipped, and the exit status is then 3.
    """
    from lovoalign_dfo.cli.collecting import collector_for
    from lovoalign_dfo.cli.superposing import note_missing_atoms, superposed_folder
    from lovoalign_dfo.common.parallel import open_executor
    from lovoalign_dfo.io.writing import writer_for
    from lovoalign_dfo.multiple import formats
    from lovoalign_dfo.multiple import outputs as tables
    from lovoalign_dfo.multiple.api import align_family, pair_options
    from lovoalign_dfo.multiple.members import choose_members
    from lovoalign_dfo.multiple.outputs import write_as_models, write_files
    from lovoalign_dfo.multiple.page import family_page

    path_of: dict[formats.Renderer, str | None] = {
        formats.tree_text: tree,
        tables.column_table: column_table,
        tables.member_table: member_table,
        family_page: html,
        tables.json_report: STANDARD_STREAM if json else None,
    }
    if output is None and STANDARD_STREAM not in path_of.values():
        output = STANDARD_STREAM
    if output is not None:
        path_of[formats.alignment_renderer(output)] = output
    printed = [render for render, path in path_of.items() if path == STANDARD_STREAM]
    if len(printed) > 1:
        raise LovoAlignError("only one output can be printed; give the others a file")
    files = {render: path for render, path in path_of.items() if render not in printed}
    outputs = [*files.values(), superposed_file]
    check_outputs(outputs, inputs)
    if superposed_file is not None:
        writer_for(superposed_file)
    options = pair_options(effort, move=not no_move)
    with show_progress() as display, open_executor(threads, scheduler) as run:
        collector = collector_for(context.params, display, outputs)
        store = collector.store(inputs)
        entries = choose_members(store, display)
        if superposed is not None:
            folder = superposed_folder(superposed, store, entries, collector)
        elif superposed_file is not None:
            note_missing_atoms(store, entries, collector)
        family = align_family(store, entries, options, run, display)
        for render, path in files.items():
            if path is not None:
                write_text(path, render(family))
        if superposed is not None:
            write_files(family, folder.paths, display, collector.processes)
        if superposed_file is not None:
            write_as_models(family, superposed_file, display)
    for render in printed:
        print(render(family), end="")
    if remark := _remark(family, no_move):
        display.note(remark)
    members, columns = family.columns.shape
    sizes = f"{counted(members, 'member')}, {counted(columns, 'column')}"
    display.finish(f"{sizes}, {family.core.sum():,} in the core")


def _remark(family: "MultipleAlignment", no_move: bool) -> str:
    """Names the outliers, worst first, and says what to try if they are most of the family."""
    if len(family.names) == 1:
        has_models = family.structures[0].n_models > 1
        advice = "to superpose its models, use fit" if has_models else "give two or more"
        return f"{family.names[0]}: is the only structure, so there is nothing to align; {advice}"
    score_of = dict(zip(family.names, family.tm_scores.tolist(), strict=True))
    outliers = sorted(family.outliers, key=score_of.__getitem__)
    if not outliers:
        return ""
    named = ", ".join(f"{name} ({score_of[name]:.2f})" for name in outliers[:_MAX_NAMED_OUTLIERS])
    if (others := len(outliers) - _MAX_NAMED_OUTLIERS) > 0:
        named += f" and {others:,} more, which --member-table lists"
    remark = f"{counted(len(outliers), 'outlier')}, by TM-score to the consensus: {named}"
    if 2 * len(outliers) <= len(score_of):
        return remark
    if no_move:
        return f"{remark}; if the structures are not superposed yet, leave out --no-move"
    return f"{remark}; these may be unrelated, or have loose domains or disordered parts"
