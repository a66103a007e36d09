"""The difference-distance matrix of two structures, and its picture.

Element (i, j) is the distance between residues i and j in the target, less that between their
partners in the mobile. It needs no superposition: a rigid part is a block of zeros.
"""

import warnings
from pathlib import PurePath
from typing import Any

import numpy as np

from lovoalign_dfo.alignment.columns import GAP, residue_of_entry
from lovoalign_dfo.alignment.same_molecule import shared_residues
from lovoalign_dfo.alignment.view import AlignmentView, body_of_residue
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.files import FilePath, atomic_path
from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.report import palette
from lovoalign_dfo.structure.selection_syntax import residue_name
from lovoalign_dfo.structure.structure import Structure

_MAX_ROWS = 1500  # a larger matrix is sampled evenly
_MAX_TICKS = 14
_TICK_STEPS = (1, 2, 5, 10, 20, 25, 50, 100, 200, 500, 1000, 2000, 5000)  # residues
_MAX_MARKED_CHAINS = 30
_MAX_NAME_LENGTH = 30  # characters, from the end of the name
_SCALE_PERCENTILE = 99.5  # so that one loose end does not wash out the rest
_MIN_SCALE = 1.0  # Å, so that rounding does not look like motion
_STRIP_WIDTH = 0.025  # of the map's side


def difference_matrix(alignment: AlignmentView) -> tuple[Integers, Integers, Floats]:
    """Return the target's entries that a map shows, their partners or -1, and their matrix in Å.

    The entries run from the first paired one to the last. An unpaired one has a row of NaN.
    """
    # One rigid fit may leave out a domain that has moved, which is what the map is there to show.
    is_rigid_chain = not (alignment.bodies or alignment.chain_mapping)
    pairs = shared_residues(alignment) if is_rigid_chain else alignment.pairs
    if not len(pairs):
        raise LovoAlignError("no residues are paired, so there is no difference map to draw")
    partner_of = np.full(alignment.length_target, GAP)
    partner_of[pairs[:, 1]] = pairs[:, 0]
    first, last = pairs[:, 1].min(), pairs[:, 1].max()
    rows = np.arange(first, last + 1, (last - first) // _MAX_ROWS + 1)
    partners = partner_of[rows]
    before = np.where(partners[:, None] == GAP, np.nan, alignment.mobile.coords[partners])
    return rows, partners, _distances(alignment.target.coords[rows]) - _distances(before)


def _distances(coords: Floats) -> Floats:
    return np.linalg.norm(coords[:, None] - coords, axis=2)


def write_difference_map(alignment: AlignmentView, path: FilePath) -> None:
    """Draw an alignment's difference-distance matrix, and save it as .png, .svg or .pdf."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    rows, partners, matrix = difference_matrix(alignment)
    figure = Figure(figsize=(8.0, 7.2), layout="constrained")
    axes = figure.subplots()
    limit = max(float(np.nanpercentile(abs(matrix), _SCALE_PERCENTILE)), _MIN_SCALE)
    step = rows[1] - rows[0] if len(rows) > 1 else 1
    ends = rows[0] - 0.5, rows[-1] + step - 0.5
    colours = colormaps["RdBu_r"].with_extremes(bad=palette.UNPAIRED_COLOUR)
    look: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "extent": ends * 2}
    image = axes.imshow(matrix, colours, vmin=-limit, vmax=limit, **look)
    scale = "Change of distance (Å): blue is closer in the target, red is farther"
    figure.colorbar(image, ax=axes, shrink=0.8, extend="both", label=scale)
    _number_axes(axes, alignment.target, range(rows[0], rows[-1] + 1))
    mobile, target = _short_name(alignment.mobile), _short_name(alignment.target)
    label = f"Residue of {target}" + (" (grey: unpaired)" if GAP in partners else "")
    axes.set_xlabel(label, parse_math=False)
    axes.set_ylabel(label, parse_math=False)
    figure.suptitle(f"Distances in {target} (target) minus those in {mobile}", parse_math=False)
    if len(alignment.bodies) > 1:
        _mark_bodies(axes, np.where(partners == GAP, GAP, body_of_residue(alignment)[partners]))
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name may have letters that the font lacks.
        figure.savefig(temporary, dpi=200, bbox_inches="tight")


def _short_name(structure: Structure) -> str:
    name = one_line(PurePath(structure.name).name)[-_MAX_NAME_LENGTH:]
    has_choice = len(structure.chains) == 1 and structure.other_chains and ":" not in name
    return f"{name}:{one_line(structure.chains[0])}" if has_choice else name


def _number_axes(axes: Any, structure: Structure, shown: range) -> None:
    """Label both axes of a map with round author numbers, and draw lines between its chains."""
    residues, chains = residue_of_entry(structure), structure.chain_ids
    firsts = [k for k in shown if k == shown.start or residues[k] != residues[k - 1]]
    starts = [k for k in shown[1:] if chains[k] != chains[k - 1]]
    step = next((each for each in _TICK_STEPS if len(firsts) <= each * _MAX_TICKS), _TICK_STEPS[-1])
    numbers = {k: int(label) for k in firsts if (label := structure.residue_ids[k]).isdecimal()}
    round_ones = [k for k, number in numbers.items() if number % step == 0]
    ticks: list[int] = []
    # Short chains may have no round number, and a gap in the numbers can bring two together.
    for k in round_ones if len(round_ones) > 1 else firsts[::step]:
        if not ticks or k - ticks[-1] >= len(shown) / (2 * _MAX_TICKS):
            ticks.append(k)
    labels = [
        residue_name(structure, k) if starts else one_line(structure.residue_ids[k]) for k in ticks
    ]
    axes.set_xticks(ticks, labels, rotation=90 if starts else 0, parse_math=False)
    axes.set_yticks(ticks, labels, parse_math=False)
    for start in starts if len(starts) < _MAX_MARKED_CHAINS else ():
        for draw in axes.axhline, axes.axvline:
            draw(start - 0.5, color="black", linewidth=0.6)


def _mark_bodies(axes: Any, bodies: Integers) -> None:
    """Draw a strip above a map with each column's rigid body in its colour, and a legend."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    colours = [palette.group_colour(body) for body in range(bodies.max() + 1)]
    pixels = np.array([*map(to_rgb, colours), to_rgb(palette.UNPAIRED_COLOUR)])[bodies]
    strip = axes.inset_axes((0, 1.005, 1, _STRIP_WIDTH))
    strip.imshow(pixels[None], aspect="auto", interpolation="nearest")
    strip.set_axis_off()
    keys = [Patch(color=colour, label=f"body {k}") for k, colour in enumerate(colours, start=1)]
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1 + _STRIP_WIDTH)}
    axes.legend(handles=keys, ncols=6, frameon=False, fontsize="small", **place)
