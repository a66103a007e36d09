"""A structure as the pages' viewer takes it."""

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.report.html import ribbon
from lovoalign_dfo.report.html.frame import Data
from lovoalign_dfo.structure.chemistry import HYDROGENS, WATERS
from lovoalign_dfo.structure.full_model import FullModel
from lovoalign_dfo.structure.labels import residue_name
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_UNITS_PER_ANGSTROM = 100  # as in viewer.js; whole numbers are shorter, and quicker to write


def principal_axes_view(coords: Floats) -> Transform:
    """The motion that lays the longest extent across the screen and the shortest into it."""
    centre = coords.mean(axis=0)
    _, axes = np.linalg.eigh((coords - centre).T @ (coords - centre))
    across, up = axes[:, 2], axes[:, 1]
    rotation = np.array([across, up, np.cross(across, up)])
    return Transform(rotation, -rotation @ centre)


def drawing(structure: Structure, coords: Floats, model: FullModel, view: Transform) -> Data:
    """`coords` are the structure's and `model` has its ligands, both after the superposition."""
    ligands = model.atoms.take(ligand_rows(structure, model))
    elements = ligands.elements()
    heavy = [row for row, element in enumerate(elements) if element not in HYDROGENS]
    return {
        "names": residue_names(structure),
        "sequence": structure.sequence,
        "atoms": structure.atom_names,
        "coords": _flat(view.apply(coords)),
        "ribbon": _ribbon_data(structure),
        "ligands": {
            "elements": [elements[row].capitalize() for row in heavy],
            "altlocs": ligands.altloc[heavy].tolist(),
            "coords": _flat(view.apply(ligands.coords[heavy])),
        },
    }


def residue_names(structure: Structure) -> list[str]:
    return [residue_name(structure, index) for index in range(len(structure))]


def ligand_rows(structure: Structure, model: FullModel) -> Integers:
    """The atoms that are neither in a polymer, nor water, nor of a polymer that was left out.

    So a ligand with a chain of its own counts, as in a predicted complex.
    """
    is_water = np.array([residue.name in WATERS for residue in model.atoms.residues])
    rows = np.flatnonzero(~model.in_polymer & ~is_water[model.atoms.residue_index])
    left_out = set(model.chain[model.in_polymer]) - set(structure.chains)
    return rows[~np.isin(model.chain[rows], list(left_out))]


def _ribbon_data(structure: Structure) -> Data | None:
    """None if residues have several atoms each: those are drawn as balls and sticks."""
    if len(set(structure.atom_names)) > 1:
        return None
    return {
        "pieces": ribbon.piece_numbers(structure).tolist(),
        "secondary": ribbon.secondary_structure(structure),
    }


def _flat(coords: Floats) -> list[int]:
    numbers: list[int] = np.rint(coords * _UNITS_PER_ANGSTROM).astype(np.int64).ravel().tolist()
    return numbers
