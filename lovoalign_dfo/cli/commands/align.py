"""`lovoalign-dfo align`: one pair of structures."""

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.parameters import argument, option


def align(
    context: click.Context,
    mobile: str = argument("MOBILE", "The structure that moves."),
    target: str = argument("TARGET", "The structure that stays."),
    output: str | None = option(
        "-o --output FILE", "Write the whole mobile structure, moved, as .pdb or .cif."
    ),
    html: str | None = flags.HTML,
    pair_table: str | None = option(
        "--pair-table FILE", "Write the paired residues and their distances."
    ),
    fasta: str | None = option("--fasta FILE", "Write the sequence alignment."),
    transform: str | None = option("--transform FILE", "Write the rotation and the translation."),
    pymol: str | None = option("--pymol FILE", "Write a PyMOL script (.pml)."),
    chimerax: str | None = option(
        "--chimerax FILE", "Write a ChimeraX script (.cxc) and two .cif files beside it."
    ),
    json: bool = flags.JSON,
    usalign: bool = option("--usalign", "Print the columns of US-align's -outfmt 2."),
    mode: str = flags.MODE,
    score: str = flags.SCORE,
    effort: str = flags.EFFORT,
    pairing: str | None = flags.PAIRING,
    bounds: str | None = flags.BOUNDS,
    no_move: bool = flags.NO_MOVE,
    gap: float | None = flags.GAP,
    d0: float | None = flags.D0,
    length: str | None = flags.LENGTH,
    mobile_chain: str | None = option(
        "--mobile-chain CHAINS", "As after the colon: A, A:10-120 or all."
    ),
    target_chain: str | None = option("--target-chain CHAINS", "The same for the target."),
    model: int | None = flags.MODEL,
    mobile_model: int | None = option("--mobile-model NUMBER", "--model for the mobile alone."),
    target_model: int | None = option("--target-model NUMBER", "The same for the target."),
    assembly: str | None = flags.ASSEMBLY,
    mobile_assembly: str | None = option(
        "--mobile-assembly ID", "--assembly for the mobile alone."
    ),
    target_assembly: str | None = option("--target-assembly ID", "The same for the target."),
    atom: str | None = flags.ATOM,
    min_plddt: float | None = flags.MIN_PLDDT,
    marked: str | None = flags.MARKED,
    filter_only: str | None = option(
        "--filter-only ROLE", "Apply --min-plddt and --marked to mobile or target only."
    ),
) -> None:
    """Superpose MOBILE on TARGET and pair their residues.

    Each is a file, or - for standard input, and may end in a selection in author numbering:
    file:A, file:A,B, file:A:10-120 or file:all. Without one, the first protein chain is used, or
    every chain with --mode complex.

    An output FILE given as - is printed in place of the report.
    """
    if context.args:
        context.fail(
            f"align takes two structures, not {2 + len(context.args)}; use batch for more, and "
            "batch --superposed DIR to write them superposed"
        )
    from lovoalign_dfo.cli.commands.align_run import run_align

    run_align(context.params)
