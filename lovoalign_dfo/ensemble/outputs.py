"""A fitted ensemble as text, JSON, tables and a plot."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lovoalign_dfo.alignment.outputs.exchange import TRANSFORM_FORMULA
from lovoalign_dfo.common.files import FilePath, atomic_path
from lovoalign_dfo.common.text import chain_label, json_by_line, one_line
from lovoalign_dfo.ensemble.result import EnsembleFit
from lovoalign_dfo.report.columns import column_of, table_lines
from lovoalign_dfo.structure.selection_syntax import residue_name, runs

_RMSDS = ("rmsd_core", "rmsd_rest", "rmsd_all")
_MIN_CORE_FREQUENCY = 0.5  # share of the frames, for a residue to be listed as core
_LINE_WIDTH = 96  # characters


def text_report(fit: EnsembleFit) -> str:
    """Render a fitted ensemble for a terminal: its RMSDs, and the residues in its rigid core."""
    reference = fit.reference
    unit = "atoms" if reference.atom_names else "residues"
    lines = [
        f"Reference  {one_line(reference.label)}, model {reference.model}",
        f"Frames     {len(fit.frames)}",
        f"Core       {fit.n_core} of {len(reference)} {unit} (fraction {fit.fraction:g})",
        "",
        "RMSD (Å)    mean  highest",
    ]
    for name in _RMSDS:
        values = getattr(fit, name)
        lines.append(f"  {name.removeprefix('rmsd_'):6}{values.mean():8.3f}{values.max():9.3f}")
    ranges = ", ".join(_core_ranges(fit)) or "none"
    core = textwrap.fill(ranges, _LINE_WIDTH, break_on_hyphens=False)
    lines += ["", "In the core of at least half of the frames", textwrap.indent(core, "  ")]
    return "\n".join(lines) + "\n"


def _core_ranges(fit: EnsembleFit) -> Iterable[str]:
    """Yield ranges, as `A:10-120`, of the residues in the rigid core of half the frames or more."""
    residue_ids = fit.reference.residue_ids
    core = np.flatnonzero(fit.core_frequency >= _MIN_CORE_FREQUENCY).tolist()
    for first, last in runs(fit.reference, core):
        end = "" if residue_ids[first] == residue_ids[last] else f"-{one_line(residue_ids[last])}"
        yield residue_name(fit.reference, first) + end


def frame_table(fit: EnsembleFit) -> str:
    """Render a tab-separated table with the RMSDs of each frame of a fitted ensemble."""
    return _tsv_table({"frame": fit.frames, **{name: getattr(fit, name) for name in _RMSDS}})


def residue_table(fit: EnsembleFit) -> str:
    """Render a tab-separated table with each residue's RMSF and its frequency in the core."""
    reference = fit.reference
    return _tsv_table(
        {
            "chain": [chain_label(chain) for chain in reference.chain_ids],
            "residue": reference.residue_ids,
            "letter": reference.sequence,
            **({"atom": reference.atom_names} if reference.atom_names else {}),
            "rmsf": fit.rmsf,
            "core_frequency": fit.core_frequency,
        }
    )


def fraction_table(fit: EnsembleFit) -> str:
    """Render a tab-separated table with the mean RMSDs at each scanned size of the core."""
    return _tsv_table(_scan_columns(fit))


def _scan_columns(fit: EnsembleFit) -> dict[str, Any]:
    return {} if fit.scan is None else dict(zip(("fraction", *_RMSDS), fit.scan.T, strict=True))


def _tsv_table(values: Mapping[str, Any]) -> str:
    """Render sequences of equal length as a table, with their keys as the column names."""
    columns = [column_of(name, column, ".4f") for name, column in values.items()]
    return "".join(table_lines(columns, range(min(map(len, values.values())))))


def json_report(fit: EnsembleFit) -> str:
    """Render everything about a fitted ensemble as JSON."""
    reference_keys = ("name", "model", "sequence", "chain_ids", "residue_ids", "atom_names")
    fit_keys = ("fraction", "n_core", "frames", *_RMSDS, "rmsf", "core_frequency")
    record = {
        "reference": {key: getattr(fit.reference, key) for key in reference_keys},
        **{key: getattr(fit, key) for key in fit_keys},
        "scan": _scan_columns(fit) or None,
        "formula": TRANSFORM_FORMULA,
        "transforms": [vars(transform) for transform in fit.transforms],
    }
    return json_by_line(record)


def write_plot(fit: EnsembleFit, path: FilePath) -> None:
    """Save a figure of RMSD by fitted fraction, RMSD by frame and RMSF by residue.

    The fit must have been made with `scan=True`.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 8.5), layout="constrained")
    by_fraction, by_frame, by_residue = figure.subplots(3)
    scan = _scan_columns(fit)
    for name in _RMSDS:
        label = name.removeprefix("rmsd_")
        shown = slice(-1 if label == "rest" else None)  # At fraction 1 there is no rest.
        by_fraction.plot(scan["fraction"][shown], scan[name][shown], marker=".", label=label)
        by_frame.plot(fit.frames, getattr(fit, name), linewidth=1)
    by_fraction.axvline(fit.fraction, color="grey", linestyle=":")
    by_fraction.set(xlabel="Fraction fitted", ylabel="Mean RMSD (Å)", ylim=0)
    by_fraction.legend()
    by_frame.set(xlabel=f"Frame, fitted at fraction {fit.fraction:g}", ylabel="RMSD (Å)", ylim=0)
    positions = range(1, len(fit.rmsf) + 1)
    by_residue.plot(positions, fit.rmsf, color="black", linewidth=1)
    unit = "Atom" if fit.reference.atom_names else "Residue"
    by_residue.set(xlabel=f"{unit}, counted from 1", ylabel="RMSF (Å)", ylim=0)
    core_axes = by_residue.twinx()
    core_axes.fill_between(positions, fit.core_frequency, step="mid", alpha=0.2, linewidth=0)
    core_axes.set(ylabel="Share of frames in the core (shaded)", ylim=(0, 1))
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)
