"""The data that the page's script draws."""

from typing import Any

import numpy as np

from lovoalign_dfo.alignment.bodies import body_of_residue, moved_coords
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.report import palette
from lovoalign_dfo.report.html import ribbon
from lovoalign_dfo.report.superposed import superposed
from lovoalign_dfo.structure.chemistry import HYDROGENS
from lovoalign_dfo.structure.labels import chain_name, residue_name
from lovoalign_dfo.structure.moving import MovedStructure
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_NO_GROUP = -1


def scene_data(alignment: Alignment) -> dict[str, Any]:
    moved, fixed = moved_coords(alignment), alignment.target.coords
    view = principal_axes_view(np.concatenate([moved, fixed]))
    return {
        "mobile": _molecule_data(superposed(alignment, "mobile"), view.apply(moved), view),
        "target": _molecule_data(superposed(alignment, "target"), view.apply(fixed), view),
        "pairs": alignment.pairs.tolist(),
        "distances": alignment.distances.round(3).tolist(),
        "groups": _colour_groups(alignment),
        "palette": {
            **palette.STRUCTURE_COLOURS,
            "unpaired": palette.UNPAIRED_COLOUR,
            "limits": palette.BAND_LIMITS,
            "bands": palette.BAND_COLOURS,
            "groups": palette.GROUP_COLOURS,
        },
    }


def principal_axes_view(coords: Floats) -> Transform:
    """The motion that lays the longest extent across the screen and the shortest into it."""
    centre = coords.mean(axis=0)
    _, axes = np.linalg.eigh((coords - centre).T @ (coords - centre))
    across, up = axes[:, 2], axes[:, 1]
    rotation = np.array([across, up, np.cross(across, up)])
    return Transform(rotation, -rotation @ centre)


def _molecule_data(molecule: MovedStructure, coords: Floats, view: Transform) -> dict[str, Any]:
    return {**chain_data(molecule.structure, coords), "ligands": _ligand_atoms(molecule, view)}


def chain_data(structure: Structure, coords: Floats) -> dict[str, Any]:
    return {
        "names": [residue_name(structure, index) for index in range(len(structure))],
        "sequence": structure.sequence,
        "atoms": structure.atom_names,
        "coords": coords.round(2).tolist(),
        "ribbon": ribbon_data(structure, coords),
    }


def ribbon_data(structure: Structure, coords: Floats) -> dict[str, Any] | None:
    """None if residues have several atoms each: those are drawn as balls and sticks."""
    if len(set(structure.atom_names)) > 1:
        return None
    return {
        "sides": ribbon.side_vectors(coords).round(2).tolist(),
        "pieces": ribbon.piece_numbers(structure).tolist(),
        "secondary": ribbon.secondary_structure(structure),
    }


def _colour_groups(alignment: Alignment) -> dict[str, Any] | None:
    """Each residue's rigid body or pair of chains, for colouring; None unless there are several."""
    if len(alignment.bodies) > 1:
        return {
            "title": "Body",
            "names": [f"body {number + 1}" for number in range(len(alignment.bodies))],
            "mobile": body_of_residue(alignment).tolist(),
            "target": [_NO_GROUP] * alignment.length_target,
        }
    mapping = alignment.chain_mapping
    if len(mapping) > 1:
        return {
            "title": "Chain",
            "names": [
                f"{chain_name(pair.mobile)} on {chain_name(pair.target)}" for pair in mapping
            ],
            "mobile": _chain_groups(alignment.mobile, [pair.mobile for pair in mapping]),
            "target": _chain_groups(alignment.target, [pair.target for pair in mapping]),
        }
    return None


def _chain_groups(structure: Structure, mapped: list[str]) -> list[int]:
    group_of = {chain: group for group, chain in enumerate(mapped)}
    return [group_of.get(chain, _NO_GROUP) for chain in structure.chain_ids]


def _ligand_atoms(molecule: MovedStructure, view: Transform) -> list[tuple[Any, ...]]:
    """The element and the position of each heavy atom of the selected chains' ligands."""
    model = molecule.selected_chains()
    ligands = model.atoms.take(~model.in_polymer)
    atoms = zip(ligands.elements(), view.apply(ligands.coords).round(2).tolist(), strict=True)
    return [(element.capitalize(), *xyz) for element, xyz in atoms if element not in HYDROGENS]
