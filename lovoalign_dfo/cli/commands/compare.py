"""`lovoalign-dfo compare`: models against their reference, ranked."""

import gc
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.text import counted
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
    "--interface SIDES", "Score only this interface: A:B, or grouped, H,L:A. May be repeated."
)
_MODEL_LIGANDS = option(
    "--model-ligands SDF",
    "Take the models' ligands from this file, and rank each pose. In a path such as "
    "'{dir}/{name}_*.sdf', the fields are each model's folder and name, and * is any text. "
    "May be repeated.",
)
_REFERENCE_LIGANDS = option(
    "--reference-ligands SDF",
    "Score the ligands in this file, not the reference's own. It takes the same forms.",
)


def compare(
    *,
    inputs: list[str] | None = _INPUTS,
    manifest: str | None = option(
        "--pairs FILE", "Take a model, or a folder of them, and a reference from each row."
    ),
    consensus: bool = option(
        "--consensus", "With no reference: rank by agreement with the others."
    ),
    output: str | None = option("-o --output FILE", "Write the ranking as a table."),
    sort: str | None = option(
        "--sort MEASURE",
        "Rank by this column. By default rmsd_measured, the first --rmsd or ligand_rmsd if a flag "
        "asks for it, else dockq, or for one chain tm_score.",
    ),
    best_per_reference: bool = option(
        "--best-per-reference", "Keep only the best model of each reference."
    ),
    fit: str | None = flags.FIT,
    measure: str | None = flags.MEASURE,
    rmsd: list[str] | None = _RMSDS,
    confidence: bool = option(
        "--confidence",
        "Add iptm, ptm and ranking_score from the files of AlphaFold 3, Boltz, Chai or ColabFold.",
    ),
    chain_mapping: str | None = flags.CHAIN_MAPPING,
    interface: list[str] | None = _INTERFACES,
    ligand: str | None = option("--ligand NAMES", "Score only these ligands, such as ATP."),
    model_ligands: list[str] | None = _MODEL_LIGANDS,
    reference_ligands: list[str] | None = _REFERENCE_LIGANDS,
    pairing: str = option(
        "--pairing RULE",
        "Pair residues by sequence, number or index (file order).",
        default="sequence",
    ),
    interface_table: str | None = option(
        "--interface-table FILE", "Write DockQ and its parts for each model and interface."
    ),
    ligand_table: str | None = option(
        "--ligand-table FILE", "Write the RMSD, BiSyRMSD and lDDT-PLI of each model and ligand."
    ),
    residue_table: str | None = option(
        "--residue-table FILE", "Write the lDDT and the distance of each model and residue."
    ),
    matrix: str | None = flags.MATRIX,
    superposed: str | None = flags.SUPERPOSED,
    bfactor: str | None = flags.BFACTOR,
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
    model of each file is compared, with all its chains. Residues are paired by sequence, and copies
    of a chain are mapped for the best score. For different molecules, use align.

    Flags name chains and residues as the reference does. --model chooses the reference's model, and
    --atom the atoms of rmsd, rmsd_measured and --rmsd. lDDT has no stereochemistry check. A table's
    FILE given as - is printed in place of the report.

    From a folder of references, each model gets the one whose name is the longest found in its
    path. The table of --pairs has the columns model and reference. A row may have its own fit,
    measure, rmsd_NAME, chain_mapping, interface, ligand, model_ligands, reference_ligands, pairing
    and assembly; other columns are copied to the ranking. With --consensus, each model is the
    reference of all the others in turn.

    A model that cannot be used is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo compare models/ native.pdb -o ranking.tsv --html models.html
        lovoalign-dfo compare predictions/ backbones/ --rmsd binder=B@A --confidence
    """
    inputs = inputs or []
    needs_reference = {
        "--pairs": manifest,
        "--best-per-reference": best_per_reference,
        "--chain-mapping": chain_mapping,
        "--model-ligands": model_ligands,
        "--reference-ligands": reference_ligands,
        "--interface-table": interface_table,
        "--ligand-table": ligand_table,
        "--residue-table": residue_table,
        "--superposed": superposed,
        "--html": html,
        "--filter-only": filter_only,
    }
    _check_usage(
        inputs, consensus, matrix, [flag for flag, value in needs_reference.items() if value]
    )
    from lovoalign_dfo.alignment.outputs.bfactors import checked_bfactor
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.common.checkpoint import can_resume
    from lovoalign_dfo.comparison import consensus as agreement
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
    bfactor = checked_bfactor(bfactor, "add --superposed DIR" if superposed is None else "")
    offered = [
        Output("--json", json, outputs.json_list),
        Output("--output", output, outputs.ranking_table),
        Output("--interface-table", interface_table, partial(outputs.part_table, "interfaces")),
        Output("--ligand-table", ligand_table, partial(outputs.part_table, "ligands")),
        Output("--residue-table", residue_table, partial(outputs.part_table, "residues")),
        Output("--html", html, comparison_page),
    ]
    if consensus:
        offered = [
            Output("--json", json, agreement.json_list),
            Output("--output", output, agreement.ranking_table),
            Output("--matrix", matrix, agreement.matrix_table),
        ]
    plan = OutputPlan(offered, [*inputs, manifest])
    table = None if output == "-" else output
    if resume and not can_resume(table):
        raise LovoAlignError("--resume needs the table's file: give it with -o")
    if filter_only not in _SIDE_OF_ROLE:
        raise LovoAlignError(f"--filter-only must be model or reference, not {filter_only!r}")
    render = RecordMaker(
        json or residue_table is not None, html is not None, superposed is not None, bfactor
    )
    read_as = options.for_reading(read_options(reading._replace(atom=None)))
    earlier = EarlierFiles(superposed)
    with ExitStack() as exits:
        with (
            show_progress() as display,
            running(display, read_as, computing, plan.files, _SIDE_OF_ROLE[filter_only]) as run,
        ):
            gc.freeze()  # Each collection during a parse would walk all of Numba's objects.
            if consensus:
                among = agreement.ConsensusJob(inputs, options, sort, run, confidence)
                result: Any = among.consensus(table, resume, exits)
            else:
                if filter_only is None:  # Each model is compared, so --model is the reference's.
                    run.options, run.target_options = replace(run.options, model=None), run.options
                ligand_files = model_ligands or None, reference_ligands or None
                job = CompareJob(models, reference, options, run, confidence, ligand_files)
                result = Ranking(job, sort, best_per_reference)
                result.fill(render, superposed, table, resume, exits)
        plan.write(result)
    max_rows = None if output is None else _ROWS_SHOWN_WITH_TABLE
    plan.print(
        result, partial((agreement if consensus else outputs).text_report, max_rows=max_rows)
    )
    earlier.report(run, own=() if consensus else result.superposed_files)
    display.finish(counted(len(result.names), "model") if consensus else result.summary())


def _check_usage(
    inputs: list[str], consensus: bool, matrix: str | None, needing_reference: list[str]
) -> None:
    """Raise unless the inputs and the flags suit one way to give references, or a consensus."""
    if consensus and needing_reference:
        fault = f"--consensus has no reference, so it cannot go with {needing_reference[0]}"
    elif consensus:
        fault = "" if inputs else "give the models to rank"
    elif matrix is not None:
        fault = "--matrix needs --consensus"
    elif "--pairs" in needing_reference:
        fault = "--pairs names the models and references, so give no others" if inputs else ""
    else:
        fault = "give one or more models, and last their reference" if len(inputs) < 2 else ""
    if fault:
        raise click.BadParameter(fault)
