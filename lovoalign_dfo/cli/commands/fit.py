"""`lovoalign-dfo fit`: the models of an ensemble, or the frames of a trajectory."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import argument, option
from lovoalign_dfo.cli.runtime import warn
from lovoalign_dfo.errors import LovoAlignError

_SEPARATE_FILES = "to superpose separate structures on one, use batch INPUTS --superposed DIR"


def fit(
    context: click.Context,
    *,
    ensemble: str = argument("ENSEMBLE", "A multi-model file, or a trajectory's topology."),
    trajectory: str | None = argument(
        "[TRAJECTORY]", "DCD, XTC or any that MDAnalysis reads.", default=None
    ),
    fraction: float = option(
        "--fraction SHARE", "The fraction of the atoms in each frame's core.", default=0.7
    ),
    reference: str | None = option(
        "--reference FRAME|FILE", "What to fit on, instead of the first frame."
    ),
    reading: flags.Reading,
    output: str | None = option(
        "-o --output FILE", "Write the fitted frames: .pdb .cif .dcd .xtc .trr."
    ),
    bfactor: str | None = flags.BFACTOR,
    frame_table: str | None = option("--frame-table FILE", "Write each frame's RMSDs."),
    residue_table: str | None = option(
        "--residue-table FILE", "Write each residue's RMSF and time in the core."
    ),
    fraction_table: str | None = option(
        "--fraction-table FILE", "Write the mean RMSDs at fractions 0.05 to 1."
    ),
    plot: str | None = option("--plot FILE", "Draw those three tables: .png, .svg or .pdf."),
    html: str | None = flags.HTML,
    json: bool = flags.JSON,
) -> None:
    """Superpose each model or frame on the fraction of its atoms that moves least.

    ENSEMBLE may end in a selection, such as file:A:10-120; without one, every chain is used. A
    table's FILE given as - is printed in place of the report. --model names the model to fit on:
    one of the --reference file, or else of ENSEMBLE. That frame, or else the first, decides which
    atoms --min-plddt and --marked keep in every frame.

    Examples:
        lovoalign-dfo fit nmr.pdb -o fitted.pdb --residue-table rmsf.tsv
        lovoalign-dfo fit system.pdb run.xtc --fraction 0.5 -o fitted.xtc
    """
    _check_one_ensemble([ensemble, *filter(None, [trajectory]), *context.args])
    from lovoalign_dfo.ensemble import outputs
    from lovoalign_dfo.ensemble.api import fit_ensemble
    from lovoalign_dfo.ensemble.page import ensemble_page
    from lovoalign_dfo.report.plan import Output, OutputPlan, plot_files

    offered = [
        Output("--json", json, outputs.json_report),
        Output("--output", output),  # The job writes it, frame by frame.
        Output("--frame-table", frame_table, outputs.frame_table),
        Output("--residue-table", residue_table, outputs.residue_table),
        Output("--fraction-table", fraction_table, outputs.fraction_table),
        Output("--plot", plot, write=outputs.write_plot, files=plot_files),
        Output("--html", html, ensemble_page),
    ]
    plan = OutputPlan(offered, [ensemble, trajectory, reference])
    with _advising_on_two_structures(trajectory):
        result = fit_ensemble(
            ensemble,
            trajectory,
            fraction=fraction,
            reference=_frame_or_file(reference),
            output=output,
            bfactor=bfactor,
            scan=bool(plot or fraction_table),
            **reading._asdict(),
        )
    if len(result.frames) == 1 and reference is None:
        warn(f"{ensemble}: has only one frame, which was fitted on itself")
    plan.write(result)
    plan.print(result, outputs.text_report)


def _check_one_ensemble(inputs: list[str]) -> None:
    """Raise, with advice, if the inputs are a folder or more than a topology and a trajectory."""
    from lovoalign_dfo.io.formats.trajectory import is_trajectory

    folder = next(filter(os.path.isdir, inputs), None)
    if folder is None and len(inputs) <= 2:
        return
    cause = f"{len(inputs)} files were given" if folder is None else f"{folder}: is a folder"
    remedy = (
        "join the trajectories first, or fit each with the same --reference FILE"
        if sum(map(is_trajectory, inputs)) > 1
        else _SEPARATE_FILES
    )
    raise LovoAlignError(
        f"{cause}, but fit takes one file of models, or a topology and a trajectory; {remedy}"
    )


@contextmanager
def _advising_on_two_structures(trajectory: str | None) -> Iterator[None]:
    """Add advice to an error in the block if a second structure was given as the trajectory.

    A PDB file may be a trajectory, so the mistake shows only when reading it fails.
    """
    try:
        yield
    except LovoAlignError as error:
        is_structure = re.search(r"(?i)\.(pdb|ent|b?cif)(\.\w+)?(:|$)", trajectory or "")
        if not (is_structure and str(error).startswith(f"{trajectory}: ")):
            raise
        raise LovoAlignError(
            f"{error}; a second file is read as the first's trajectory; {_SEPARATE_FILES}"
        ) from error


def _frame_or_file(reference: str | None) -> int | str | None:
    """Return `--reference` as a frame number if it is digits that name no file, else unchanged."""
    if reference and reference.isdecimal() and not os.path.exists(reference):
        return int(reference)
    return reference
