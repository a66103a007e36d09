"""The page of a fitted ensemble: some of its frames superposed, and RMSF along the chain."""

from dataclasses import replace

from lovoalign_dfo.common.text import counted
from lovoalign_dfo.ensemble.outputs import frame_table, residue_table
from lovoalign_dfo.ensemble.result import EnsembleFit
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import figures_table, framed_page, without_folders
from lovoalign_dfo.report.html.measures import measure
from lovoalign_dfo.report.html.members import MEMBERS_MARKUP, Member, members_data
from lovoalign_dfo.structure.transform import IDENTITY

_RMSD = measure("rmsd")


def ensemble_page(fit: EnsembleFit) -> str:
    """Render a fitted ensemble as an offline HTML page, with the frames that the fit has kept."""
    reference, stem = fit.reference, saving.file_stem(fit.reference.name)
    headings = f"Core {_RMSD.heading}", _RMSD.heading
    frames = [_frame(fit, index) for index in fit._sample]
    data = members_data(frames, "frame", headings, saving.AtomAllowance(), f"{stem}_fitted.cif")
    data |= {
        "rmsf": fit.rmsf.round(3).tolist(),
        "coreFrequency": fit.core_frequency.round(3).tolist(),
        "subject": f"{stem}_fitted",
        "files": [
            saving.saved_file("Frames", "TSV: every frame's RMSDs", "frames.tsv", frame_table(fit)),
            saving.saved_file("Residues", "TSV: RMSF and core", "residues.tsv", residue_table(fit)),
        ],
    }
    name = f"{without_folders(reference.name)}, model {reference.model}"
    return framed_page(
        f"{counted(len(fit.frames), 'frame')} fitted on {name}",
        data,
        ("members.js", "ensemble.js"),
        beside=_facts(fit) + MEMBERS_MARKUP,
        footer="RMSF is about the mean position, and RMSD is from the reference. "
        "Core frequency is the share of the frames that have a residue in their core.",
    )


def _frame(fit: EnsembleFit, index: int) -> Member:
    structure = replace(fit.reference, coords=fit._sample[index], _source=None)
    cells = _RMSD.text(fit.rmsd_core[index]), _RMSD.text(fit.rmsd_all[index])
    return Member(f"frame {fit.frames[index]}", structure, IDENTITY, cells, {})


def _facts(fit: EnsembleFit) -> str:
    """Render the size of the core and the mean RMSDs as HTML, and say which frames are drawn."""
    unit = "atoms" if fit.reference.atom_names else "residues"
    rows = [("Core", str(fit.n_core), f"of {len(fit.reference)} {unit}, chosen anew in each frame")]
    for name, values, over in (
        ("Core RMSD", fit.rmsd_core, "each frame's core"),
        ("RMSD", fit.rmsd_all, f"all {unit}, at the same superposition"),
    ):
        mean, highest = (_RMSD.text(each, with_unit=True) for each in (values.mean(), values.max()))
        rows.append((name, mean, f"the mean, over {over}; the highest is {highest}"))
    if len(fit._sample) == len(fit.frames):
        return figures_table(rows)
    drawn = f"{len(fit._sample)} evenly spaced frames are drawn. The figures are of all."
    return f"{figures_table(rows)}<small>{drawn}</small>"
