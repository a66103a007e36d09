"""`lovoalign-dfo compare`: models against their reference, ranked."""

import gc
from dataclasses import replace
from functools import partial

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import LovoAlignError

_ROWS_SHOWN_WITH_TABLE = 20
_SIDE_OF_ROLE = {None: None, "model": "query", "reference": "target"}
_INPUTS = argument("MODELS... REFERENCE", "The models, and last their reference.")
_INTERFACES = option(
    "--interface SIDES", "Score only this one: A:B, or grouped, H,L:A. May be repeated."
)


def compare(
    *,
    inputs: list[str] = _INPUTS,
    output: str | None = option("-o --output FILE", "Write the ranking as a table."),
    sort: str | None = option(
        "--sort MEASURE",
        "Rank by this column. By default rmsd_measured or ligand_rmsd if a flag asks for it, else "
        "dockq, or for one chain tm_score.",
    ),
    fit: str | None = option("--fit SELECTION", "Superpose on this part, such as A or H:1-94."),
    measure: str | None = option(
        "--measure SELECTION",
        "Give this part's RMSD and motion after that fit. By default, all the rest.",
    ),
    chain_mapping: str | None = flags.CHAIN_MAPPING,
    interface: list[str] | None = _INTERFACES,
    ligand: str | None = option("--ligand NAMES", "Score only these ligands, such as ATP."),
    pairing: str = option(
        "--pairing RULE",
        "Pair residues by sequence, number or index (file order).",
        default="sequence",
    ),
    interface_table: str | None = option(
        "--interface-table FILE", "Write DockQ and its parts for each model and interface."
    ),
    ligand_table: str | None = option(
        "--ligand-table FILE", "Write the RMSD of each model and ligand."
    ),
    residue_table: str | None = option(
        "--residue-table FILE", "Write the lDDT and the distance of each model and residue."
    ),
    superposed: str | None = flags.SUPERPOSED,
    html: str | None = flags.HTML,
    json: bool = flags.JSON,
    computing: flags.Computing,
    reading: flags.Reading,
    filter_only: str | None = option(
        "--filter-only ROLE", "Apply the reading flags to one side only: model or reference."
    ),
) -> None:
    """Rank models against their reference by TM-score, GDT, lDDT, DockQ and ligand RMSD.

    MODELS are structure files, folders, tar or zip archives, lists of files or databases. Every
    model of each file is compared, with all its chains. Residues correspond by sequence, and like
    chains are mapped for the best score; for different molecules, use align. Flags name chains and
    residues as the reference does. --model chooses the reference's model, and --atom the atoms of
    rmsd and rmsd_measured. lDDT has no stereochemistry check. A table's FILE given as - is printed
    in place of the report.

    A model that cannot be used is reported and skipped, and the exit status is then 3.
    """
    if len(inputs) < 2:
        raise click.BadParameter("give one or more models, and last their reference")
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.common.files import scratch_file
    from lovoalign_dfo.comparison import outputs
    from lovoalign_dfo.comparison.api import CompareJob
    from lovoalign_dfo.comparison.options import CompareOptions
    from lovoalign_dfo.comparison.page import RecordMaker, comparison_page
    from lovoalign_dfo.report.plan import Output, OutputPlan
    from lovoalign_dfo.report.superposed import EarlierFiles

    *models, reference = inputs
    options = CompareOptions(fit, measure, chain_mapping, interface, ligand, pairing, reading.atom)
    offered = [
        Output("--json", json, outputs.json_list),
        Output("--output", output, outputs.ranking_table),
        Output("--interface-table", interface_table, partial(outputs.part_table, "interfaces")),
        Output("--ligand-table", ligand_table, partial(outputs.part_table, "ligands")),
        Output("--residue-table", residue_table, partial(outputs.part_table, "residues")),
        Output("--html", html, comparison_page),
    ]
    plan = OutputPlan(offered, inputs)
    if filter_only not in _SIDE_OF_ROLE:
        raise LovoAlignError(f"--filter-only must be model or reference, not {filter_only!r}")
    render = RecordMaker(
        json or residue_table is not None, html is not None, superposed is not None
    )
    read_as = options.for_reading(read_options(reading._replace(atom=None)))
    earlier = EarlierFiles(superposed)
    with scratch_file() as scratch:
        with (
            show_progress() as display,
            running(display, read_as, computing, plan.files, _SIDE_OF_ROLE[filter_only]) as run,
        ):
            if filter_only is None:  # Each model is compared anyway, so --model is the reference's.
                run.options, run.target_options = replace(run.options, model=None), run.options
            job = CompareJob(reference, options, run)
            ranking = outputs.Ranking(job, sort, scratch)
            gc.freeze()  # Each collection during a parse would walk all of Numba's objects.
            ranking.fill(models, render, superposed)
        plan.write(ranking)
        max_rows = None if output is None else _ROWS_SHOWN_WITH_TABLE
        plan.print(ranking, partial(outputs.text_report, max_rows=max_rows))
    earlier.report(run)
    display.finish(counted(len(ranking), "model"))
