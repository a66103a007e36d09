"""Recognising a selection of residues that lie scattered along their chains, as a pocket's do."""

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.structure.chemistry import C_ALPHA
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.structure import Structure

MAX_ATOMS_PER_RESIDUE = 25
MAX_CHANCE_RESIDUES = 8  # so few C-alphas fit some residues of almost any protein
MAX_SCATTERED_RESIDUES = 100
_MAX_MEAN_PIECE = 12  # residues; longer pieces have fragments enough for the usual search
_BONDED_STEP = 3.8  # Å between C-alphas
_MAX_SIDE_CHAIN_STEP = 6.5  # Å between the C-betas of bonded residues
_NOISE_FACTOR = 1.5  # on the error of the shortest step, which another step may have too
# Å². The mean square step of a whole protein chain is 3.8², and a few breaks raise it above this.
_UNBROKEN_MEAN_SQUARE = 15.3


def is_scattered(structure: Structure) -> bool:
    """Tell whether a structure is up to 100 residues, in pieces of 12 or fewer on average."""
    names = structure.atom_names
    if len(structure) > MAX_SCATTERED_RESIDUES * (MAX_ATOMS_PER_RESIDUE if names else 1):
        return False
    coords = structure.coords[first_entries(structure)] if names else structure.coords
    steps = coords[1:] - coords[:-1]
    # This clears a whole chain in two microseconds.
    if not may_be_scattered(len(coords), float(np.vdot(steps, steps))):
        return False
    lengths, limit = np.linalg.norm(steps, axis=1), max_bonded_step(any(structure.is_nucleic))
    if names and names[0] not in (C_ALPHA, "N"):
        limit = max(limit, _MAX_SIDE_CHAIN_STEP)
    if (shortest := lengths.min()) <= max_bonded_step(False):
        limit += _NOISE_FACTOR * abs(shortest - _BONDED_STEP)
    n_breaks = int(np.count_nonzero(lengths > limit))
    return n_breaks > 0 and len(coords) <= _MAX_MEAN_PIECE * (n_breaks + 1)


def may_be_scattered(n_residues: int, squared_steps: float) -> bool:
    """Tell whether residues are few and broken enough for `is_scattered` to look at their breaks.

    `squared_steps` is the sum of the squared distances from each residue to the next, in Å².
    """
    is_broken = squared_steps > _UNBROKEN_MEAN_SQUARE * (n_residues - 1)
    return is_broken and n_residues <= MAX_SCATTERED_RESIDUES


def fits_by_chance(structure: Structure) -> bool:
    """Tell whether a structure is so few scattered residues that almost any protein matches it."""
    if len(structure) > MAX_CHANCE_RESIDUES * (
        MAX_ATOMS_PER_RESIDUE if structure.atom_names else 1
    ):
        return False
    return len(first_entries(structure)) <= MAX_CHANCE_RESIDUES and is_scattered(structure)


def chance_advice(structure: Structure) -> str:
    """Return the line that sends a user with a few scattered residues to `site`."""
    return (
        f"{structure.name}: {len(first_entries(structure))} scattered residues fit almost any "
        "protein by chance; `lovoalign-dfo site` matches their types and side chains too"
    )


def first_entries(structure: Structure) -> Integers:
    """Return the index of each residue's first entry in a structure."""
    if len(set(structure.atom_names)) < 2:
        return np.arange(len(structure))
    labels = list(zip(structure.chain_ids, structure.residue_ids, strict=True))
    return np.flatnonzero(list(map(tuple.__ne__, labels, [(), *labels])))
