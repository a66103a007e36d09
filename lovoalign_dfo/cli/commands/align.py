"""`lovoalign-dfo align`: one pair of structures."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.runtime import interruptible_at_once, warn
from lovoalign_dfo.errors import LovoAlignError

if TYPE_CHECKING:
    from lovoalign_dfo.alignment.options import AlignOptions
    from lovoalign_dfo.structure.structure import Structure

_FORMAT = flags.format_option(
    "tmalign", "Print the report, and write any --transform, in TM-align's layout."
)


class _Side(NamedTuple):
    """One of the two structures, with the flags that apply to it alone."""

    role: str
    source: str
    chain: str | None
    model: int | None
    assembly: str | None


def align(
    context: click.Context,
    *,
    mobile: str = argument("MOBILE", "The structure that moves."),
    target: str = argument("TARGET", "The structure that stays."),
    output: str | None = option(
        "-o --output FILE", "Write the whole mobile structure, moved, as .pdb or .cif."
    ),
    bfactor: str | None = flags.BFACTOR,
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
    difference_map: str | None = option(
        "--difference-map FILE", "Draw the difference-distance matrix: .png, .svg or .pdf."
    ),
    json: bool = flags.JSON,
    usalign: bool = flags.USALIGN,
    format: str | None = _FORMAT,
    around: str | None = flags.AROUND,
    transplant: str | None = option(
        "--transplant FILE", "Write the target with that ligand and its metals, as .pdb or .cif."
    ),
    aligning: flags.Aligning,
    mobile_chain: str | None = option(
        "--mobile-chain CHAINS", "Select from the mobile: A, A:10-120 or all."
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
    every chain with --mode complex. With --around, the chains of a ligand's pocket in MOBILE are
    aligned, and then superposed on that pocket alone. DATABASE:ID is one entry of a database.

    An output FILE given as - is printed in place of the report.

    Examples:
        lovoalign-dfo align a.pdb b.cif -o moved.pdb --html report.html
        lovoalign-dfo align a.pdb:A:10-120 b.cif:B --mode auto --fasta aligned.fasta
        lovoalign-dfo align holo.pdb apo.pdb --around ATP --transplant filled.pdb
    """
    if context.args:
        context.fail(
            f"align takes two structures, not {2 + len(context.args)}; use batch for more, and "
            "batch --superposed DIR to write them superposed"
        )
    if transplant is not None and around is None:
        raise LovoAlignError("--transplant needs the ligand to carry over: add --around LIGAND")
    from lovoalign_dfo.alignment.api import align_around, align_structures
    from lovoalign_dfo.alignment.hints import hints_for
    from lovoalign_dfo.alignment.outputs import formats
    from lovoalign_dfo.alignment.outputs.tmalign import check_tmalign_mode
    from lovoalign_dfo.cli.options import align_options, files_read_by
    from lovoalign_dfo.io.detection import has_selection
    from lovoalign_dfo.report.plan import OutputPlan
    from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN

    options = align_options(aligning, around)
    if format:
        check_tmalign_mode(options.mode)
    outputs = [
        formats.output("--json", json, "json"),
        formats.output("--usalign", usalign, "usalign"),
        formats.output("--format", bool(format), "tmalign"),
        # The structure is the first file, so that none is written if the PDB format cannot hold it.
        formats.structure_output("--output", output, bfactor),
        formats.output("--transplant", transplant, "transplant"),
        formats.output("--pair-table", pair_table, "pairs"),
        formats.output("--fasta", fasta, "fasta"),
        formats.output("--transform", transform, "tmalign-matrix" if format else "transform"),
        formats.output("--pymol", pymol, "pymol"),
        formats.output("--chimerax", chimerax, "chimerax"),
        formats.output("--html", html, "html"),
        formats.output("--difference-map", difference_map, "difference-map"),
    ]
    plan = OutputPlan(outputs, [mobile, target, *files_read_by(aligning)])
    sides = (
        _Side("mobile", mobile, mobile_chain, mobile_model, mobile_assembly),
        _Side("target", target, target_chain, target_model, target_assembly),
    )
    reading = flags.Reading(model, assembly, atom, min_plddt, marked)
    by_default = [side.chain is None and not has_selection(side.source) for side in sides]
    if around is not None:  # The ligand decides which chains are used.
        first, second = (
            side._replace(chain=EVERY_CHAIN) if is_free else side
            for side, is_free in zip(sides, by_default, strict=True)
        )
        sides = first, second
    structures, notices = _read_pair(sides, reading, filter_only, options, plan.files)
    with interruptible_at_once():
        if around is None:
            alignment = align_structures(structures[0], structures[1], options)
        else:
            alignment = align_around(structures[0], structures[1], options, by_default)
    plan.write(alignment)
    unnamed = list(compress((alignment.mobile, alignment.target), by_default))
    hints = hints_for(alignment, options, unnamed)
    try:
        plan.print(alignment, partial(formats.render, format="text"))
    finally:  # Last, so that a long report does not push them off the screen; also under `head`.
        for line in *notices, *hints:
            warn(line)


def _read_pair(
    sides: tuple[_Side, _Side],
    reading: flags.Reading,
    filter_only: str | None,
    aligning: "AlignOptions",
    outputs: list[str],
) -> tuple[list["Structure"], list[str]]:
    """Read the mobile and the target, each by its own flags; return both, and notices to print."""
    from lovoalign_dfo.alignment.api import read_if_entry, reading_for
    from lovoalign_dfo.cli.options import read_options
    from lovoalign_dfo.io.content import STDIN
    from lovoalign_dfo.io.notices import Notice
    from lovoalign_dfo.io.reading import read_selection
    from lovoalign_dfo.structure.selection_syntax import split_selection

    if filter_only not in (None, "mobile", "target"):
        raise LovoAlignError(f"--filter-only must be mobile or target, not {filter_only!r}")
    if all(split_selection(side.source)[0] == STDIN for side in sides):
        raise LovoAlignError("only one of the structures can come from standard input")
    structures: list[Structure] = []
    notices: list[Notice] = []
    for side in sides:
        own = reading._replace(
            model=reading.model if side.model is None else side.model,
            assembly=reading.assembly if side.assembly is None else side.assembly,
        )
        if filter_only not in (None, side.role):
            own = own._replace(min_plddt=None, marked=None)
        options = reading_for(aligning, read_options(own))
        # --assembly is for whichever of the two describes assemblies.
        options = replace(options, assembly_is_optional=side.assembly is None)
        found: list[Notice] = []
        if (structure := read_if_entry(side.source, options, outputs)) is None:
            structure = read_selection(side.source, options, side.chain, notify=found.append)
        elif side.chain is not None:
            raise LovoAlignError(
                f"{side.source}: a database's entry is used whole; leave out --{side.role}-chain"
            )
        structures.append(structure)
        # --model would ask the other file for that model too.
        flag = f"--{side.role}-model"
        notices += [each._replace(text=each.text.replace("--model", flag)) for each in found]
    if sum(notice.kind == "no assembly" for notice in notices) == len(sides):
        names = " nor ".join(structure.name for structure in structures)
        raise LovoAlignError(f"neither {names} describes an assembly; leave out --assembly")
    return structures, list(dict.fromkeys(map(str, notices)))
