"""A structure in the form that the pages' 3D viewer takes.

The cartoon is made from the aligned atoms alone, so that any input can be drawn. Every limit here
is set by hand, and affects only the picture.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.report.html.frame import Data
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.chemistry import HYDROGENS, WATERS
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.selection_syntax import residue_name
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_MAX_C_ALPHA_STEP = 4.5  # Å; a longer step is a break in the chain
_MAX_OTHER_STEP = 8.5  # Å; the same for nucleotides, and for atoms other than C-alpha
_WINDOW = 5  # residues that the patterns of a helix and a strand span
_UNITS_PER_ANGSTROM = 100  # as in viewer.js; whole numbers are shorter, and quicker to write


class _Spacing(NamedTuple):
    """A condition on residue i: |distance(i, i + offset) - typical| < tolerance, in Å."""

    offset: int
    typical: float
    tolerance: float


_C_ALPHA_STEP = _Spacing(offset=1, typical=3.8, tolerance=0.3)
_HELIX = (
    _Spacing(offset=2, typical=5.5, tolerance=0.6),
    _Spacing(offset=3, typical=5.2, tolerance=0.8),
    _Spacing(offset=4, typical=6.2, tolerance=0.9),
)
_STRAND = (
    _Spacing(offset=2, typical=6.6, tolerance=0.7),
    _Spacing(offset=3, typical=10.0, tolerance=1.0),
    _Spacing(offset=4, typical=13.0, tolerance=1.3),
)


def piece_numbers(structure: Structure) -> Integers:
    """Return the index of the unbroken piece of chain in which each residue lies."""
    is_protein = ~structure.is_nucleic[1:]
    like_c_alphas = _has_spacing(structure.coords, _C_ALPHA_STEP)[is_protein]
    are_c_alphas = 2 * np.count_nonzero(like_c_alphas) > len(like_c_alphas)
    max_step = np.where(is_protein & are_c_alphas, _MAX_C_ALPHA_STEP, _MAX_OTHER_STEP)
    chains = np.array(structure.chain_ids)
    is_break = (_distances(structure.coords, 1) > max_step) | (chains[1:] != chains[:-1])
    return np.concatenate([[0], np.cumsum(is_break)])


def secondary_structure(structure: Structure) -> str:
    """Assign h (helix), s (strand) or c (coil) to each residue from C-alpha distances.

    Every nucleotide gets h.
    """
    letters = np.full(len(structure), "c")
    n_windows = max(len(structure) - _WINDOW + 1, 0)
    for letter, pattern in (("s", _STRAND), ("h", _HELIX)):
        matches = np.all([_has_spacing(structure.coords, each)[:n_windows] for each in pattern], 0)
        # Two windows in a row must match: one alone is a turn or a stretched loop.
        for start in np.flatnonzero(matches[:-1] & matches[1:]):
            letters[start + 1 : start + _WINDOW] = letter
    # A nucleic acid gets the broad band of a helix throughout.
    letters[structure.is_nucleic] = "h"
    return "".join(letters)


def _distances(coords: Floats, offset: int) -> Floats:
    return np.linalg.norm(coords[offset:] - coords[:-offset], axis=1)


def _has_spacing(coords: Floats, spacing: _Spacing) -> Flags:
    return abs(_distances(coords, spacing.offset) - spacing.typical) < spacing.tolerance


def principal_axes_view(coords: Floats) -> Transform:
    """Return the motion that centres points and lays their longest extent across the screen."""
    centre = coords.mean(axis=0)
    _, axes = np.linalg.eigh((coords - centre).T @ (coords - centre))
    across, up = axes[:, 2], axes[:, 1]
    rotation = np.array([across, up, np.cross(across, up)])
    return Transform(rotation, -rotation @ centre)


def drawing(structure: Structure, coords: Floats, model: FullModel, view: Transform) -> Data:
    """Return what a page needs to draw a structure: labels, coordinates, cartoon and ligands.

    `coords` are the structure's and `model` has its ligands, both after the superposition.
    """
    return {
        "names": residue_names(structure),
        "sequence": structure.sequence,
        "atoms": structure.atom_names,
        "coords": _flat(view.apply(coords)),
        "ribbon": _ribbon_data(structure),
        "ligands": loose_atoms(model.atoms.take(ligand_rows(structure, model)), view),
    }


def loose_atoms(atoms: AtomTable, view: Transform) -> Data:
    """Return what a page needs to draw the heavy atoms of a table as balls and sticks."""
    elements = atoms.elements()
    heavy = [row for row, element in enumerate(elements) if element not in HYDROGENS]
    return {
        "elements": [elements[row].capitalize() for row in heavy],
        "altlocs": atoms.altloc[heavy].tolist(),
        "coords": _flat(view.apply(atoms.coords[heavy])),
    }


def residue_names(structure: Structure) -> list[str]:
    """List the label of each residue of a structure, such as `A:52`."""
    return [residue_name(structure, index) for index in range(len(structure))]


def ligand_rows(structure: Structure, model: FullModel) -> Integers:
    """Return the indices of a model's ligand atoms, except those in unselected polymers' chains.

    A ligand is neither polymer nor water. It may have a chain of its own, as in a prediction.
    """
    is_water = np.array([residue.name in WATERS for residue in model.atoms.residues])
    rows = np.flatnonzero(~model.in_polymer & ~is_water[model.atoms.residue_index])
    left_out = set(model.chain[model.in_polymer]) - set(structure.chains)
    return rows[~np.isin(model.chain[rows], list(left_out))]


def _ribbon_data(structure: Structure) -> Data | None:
    """Return each residue's unbroken piece of chain and secondary structure, for a cartoon.

    Return None if the structure has atoms of more than one name.
    """
    if len(set(structure.atom_names)) > 1:
        return None
    return {
        "pieces": piece_numbers(structure).tolist(),
        "secondary": secondary_structure(structure),
    }


def _flat(coords: Floats) -> list[int]:
    numbers: list[int] = np.rint(coords * _UNITS_PER_ANGSTROM).astype(np.int64).ravel().tolist()
    return numbers
