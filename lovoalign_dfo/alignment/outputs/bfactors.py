"""Per-residue results for the B-factor column of superposed files, by which viewers can colour."""

from collections.abc import Sequence

import numpy as np

from lovoalign_dfo.alignment.columns import residue_of_entry
from lovoalign_dfo.alignment.view import AlignmentView, superposed
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.lddt import residue_lddt
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.structure import Structure

PAIR_BFACTORS = ("distance", "lddt")
FAMILY_BFACTORS = (*PAIR_BFACTORS, "spread", "conservation")


def checked_bfactor(
    choice: str | None, lacking: str = "", known: Sequence[str] = PAIR_BFACTORS
) -> str | None:
    """Return the user's choice for the B-factor column in lower case, or raise if it is unusable.

    `lacking` says how to ask for a structure file, if none is going to be written.
    """
    if choice is None:
        return None
    if not (isinstance(choice, str) and choice.lower() in known):
        raise LovoAlignError(f"unknown bfactor {choice!r}; choose from {', '.join(known)}")
    if lacking:
        raise LovoAlignError(f"bfactor {choice} needs a structure file to go into; {lacking}")
    return choice.lower()


def mobile_with_bfactors(alignment: AlignmentView, bfactor: str | None) -> MovedStructure:
    """Return an alignment's mobile structure, superposed, with any result as its B-factors."""
    return superposed(alignment, "mobile")._replace(bfactors=_values(alignment, 0, bfactor))


def target_on_mobile(alignment: AlignmentView, bfactor: str | None) -> MovedStructure:
    """Return a rigid alignment's target, moved onto the mobile, with any result as B-factors."""
    values = _values(alignment, 1, bfactor)
    return MovedStructure(alignment.target, [alignment.transform.inverse()], bfactors=values)


def _values(alignment: AlignmentView, side: int, bfactor: str | None) -> Floats | None:
    """Return the chosen result for each entry of the mobile (side 0) or of the target (side 1)."""
    if bfactor is None:
        return None
    structure, pairs = (alignment.mobile, alignment.target)[side], alignment.pairs
    if bfactor == "distance":
        return distance_by_residue(structure, pairs[:, side], alignment.distances)
    coords = alignment.mobile.coords[pairs[:, 0]], alignment.target.coords[pairs[:, 1]]
    return lddt_by_residue(structure, pairs[:, side], *coords)


def distance_by_residue(structure: Structure, paired: Integers, distances: Floats) -> Floats:
    """Give each entry of a structure the root mean square of its residue's distances, or NaN.

    `paired` are the entries that have `distances`.
    """
    residues = residue_of_entry(structure)
    squares, counts = (
        np.bincount(residues[paired], weights, residues[-1] + 1) for weights in (distances**2, None)
    )
    return np.sqrt(squares / np.where(counts > 0, counts, np.nan))[residues]


def lddt_by_residue(
    structure: Structure, paired: Integers, model: Floats, reference: Floats
) -> Floats:
    """Give each entry of a structure its residue's lDDT over some pairs of atoms, or NaN.

    `paired` has the structure's entry in each pair, whose positions are `model` and `reference`.
    """
    residues = residue_of_entry(structure)
    values = np.full(residues[-1] + 1, np.nan)
    if len(paired):
        found = residue_lddt(model, reference, residues[paired]).by_residue
        values[: len(found)] = found
    return values[residues]
