"""`lovoalign-dfo compare`: models against their reference, ranked."""

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.parameters import argument, option

_INPUTS = argument("MODELS... REFERENCE", "The models, and last their reference.")
_INTERFACES = option(
    "--interface SIDES", "Score only this one: A:B, or grouped, H,L:A. May be repeated."
)


def compare(
    context: click.Context,
    inputs: list[str] = _INPUTS,
    output: str | None = option("-o --output FILE", "Write the ranking as a table."),
    sort: str | None = option(
        "--sort MEASURE",
        "Rank by this column. By default rmsd_measured or ligand_rmsd if a flag asks for it, else "
        "dockq, or for one chain tm_score.",
    ),
    fit: str | None = option("--fit SELECTION", "Superpose on this part, such as A or H:1-94."),
    measure: str | None = option(
        "--measure SELECTION", "Give this part's RMSD after that fit. By default, all the rest."
    ),
    chain_mapping: str | None = option(
        "--chain-mapping PAIRS", "Fix some or all of it, as model:reference: A:B,B:A."
    ),
    interface: list[str] | None = _INTERFACES,
    ligand: str | None = option("--ligand NAMES", "Score only these ligands, such as ATP."),
    pairing: str = option(
        "--pairing RULE", "Pair residues by sequence or by number.", default="sequence"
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
    threads: int | None = flags.THREADS,
    scheduler: str | None = flags.SCHEDULER,
    model: int | None = flags.MODEL,
    assembly: str | None = flags.ASSEMBLY,
    atom: str | None = flags.ATOM,
    min_plddt: float | None = flags.MIN_PLDDT,
    marked: str | None = flags.MARKED,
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
    from lovoalign_dfo.cli.commands.compare_run import run_compare

    run_compare(context.params)
