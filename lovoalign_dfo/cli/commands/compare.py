"""`lovoalign-dfo compare`: models against their reference, ranked."""

import gc
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.errors import LovoAlignError

_ROWS_SHOWN_WITH_TABLE = 20
_SIDE_OF_ROLE = {None: None, "model": "query", "reference": "target"}
_INPUTS = argument(
    "MODELS... REFERENCE", "The models, and last their reference or a folder of them.", default=None
)
_RMSDS = option(
    "--rmsd NAME=MEASURED@FITTED",
    "Add rmsd_NAME, of one part after a fit on another, and that part's plddt_NAME: binder=B@A. "
    "A part may be MODEL~[FILE:]SELECTION, to pair by the model's own numbers. May be repeated.",
)
_INTERFACES = option(
    "--interface SIDES", "Score only this one: A:B, or grouped, H,L:A. May be repeated."
)


def compare(
    *,
    inputs: list[str] | None = _INPUTS,
    manifest: str | None = option(
        "--pairs FILE", "Take a model, or a folder of them, and a reference from each row."
    ),
    output: str | None = option("-o --output FILE", "Write the ranking as a table."),
    sort: str | None = option(
        "--sort MEASURE",
        "Rank by this column. By default rmsd_measured, the first --rmsd or ligand_rmsd if a flag "
        "asks for it, else dockq, or for one chain tm_score.",
    ),
    best_per_reference: bool = option("--best-per-reference", "Keep only each reference's best."),
    fit: str | None = option("--fit SELECTION", "Superpose on this part, such as A or H:1-94."),
    measure: str | None = option(
        "--measure SELECTION",
        "Give this part's RMSD and motion after that fit. By default, all the rest.",
    ),
    rmsd: list[str] | None = _RMSDS,
    confidence: bool = option(
        "--confidence",
        "Add iptm, ptm and ranking_score from the files of AlphaFold 3, Boltz, Chai or ColabFold.",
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
    resume: bool = flags.RESUME,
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
    rmsd, rmsd_measured and --rmsd. lDDT has no stereochemistry check. A table's FILE given as - is
    printed in place of the report.

    From a folder of references, each model gets the one whose name is the longest found in its
    path. The table of --pairs has the columns model and reference. A row may have its own fit,
    measure, rmsd_NAME, chain_mapping, interface, ligand, pairing and assembly; other columns are
    copied to the ranking.

    A model that cannot be used is reported and skipped, and the exit status is then 3.
    """
    inputs = inputs or []
    if manifest is not None and inputs:
        raise click.BadParameter("--pairs names the models and references, so give no others")
    if manifest is None and len(inputs) < 2:
        raise click.BadParameter("give one or more models, and last their reference")
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.common.checkpoint import can_resume
    from lovoalign_dfo.comparison import outputs
    from lovoalign_dfo.comparison.job import CompareJob
    from lovoalign_dfo.comparison.options import CompareOptions
    from lovoalign_dfo.comparison.page import RecordMaker, comparison_page
    from lovoalign_dfo.comparison.ranking import Ranking
    from lovoalign_dfo.report.plan import Output, OutputPlan
    from lovoalign_dfo.report.superposed import EarlierFiles

    models, reference = (inputs[:-1], inputs[-1]) if inputs else (manifest, None)
    options = CompareOptions(
        fit, measure, chain_mapping, interface, ligand, pairing, reading.atom, rmsd
    )
    offered = [
        Output("--json", json, outputs.json_list),
        Output("--output", output, outputs.ranking_table),
        Output("--interface-table", interface_table, partial(outputs.part_table, "interfaces")),
        Output("--ligand-table", ligand_table, partial(outputs.part_table, "ligands")),
        Output("--residue-table", residue_table, partial(outputs.part_table, "residues")),
        Output("--html", html, comparison_page),
    ]
    plan = OutputPlan(offered, [*inputs, manifest])
    table = None if output == "-" else output
    if resume and not can_resume(table):
        raise LovoAlignError("--resume needs the table's file: give it with -o")
    if filter_only not in _SIDE_OF_ROLE:
        raise LovoAlignError(f"--filter-only must be model or reference, not {filter_only!r}")
    render = RecordMaker(
        json or residue_table is not None, html is not None, superposed is not None
    )
    read_as = options.for_reading(read_options(reading._replace(atom=None)))
    earlier = EarlierFiles(superposed)
    with ExitStack() as exits:
        with (
            show_progress() as display,
            running(display, read_as, computing, plan.files, _SIDE_OF_ROLE[filter_only]) as run,
        ):
            if filter_only is None:  # Each model is compared anyway, so --model is the reference's.
                run.options, run.target_options = replace(run.options, model=None), run.options
            job = CompareJob(models, reference, options, run, confidence)
            ranking = Ranking(job, sort, best_per_reference)
            gc.freeze()  # Each collection during a parse would walk all of Numba's objects.
            ranking.fill(render, superposed, table, resume, exits)
        plan.write(ranking)
    max_rows = None if output is None else _ROWS_SHOWN_WITH_TABLE
    plan.print(ranking, partial(outputs.text_report, max_rows=max_rows))
    earlier.report(run, own=ranking.superposed_files)
    display.finish(ranking.summary())
