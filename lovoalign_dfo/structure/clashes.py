"""Finding the residues of a model that a ligand's heavy atoms come too close to.

Two atoms clash if they are closer than 0.75 times the sum of their van der Waals radii, or of their
covalent radii if either is a metal. PoseBusters has the same factor.
"""

from collections.abc import Iterator, Set
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.chemistry import METALS, WATERS, covalent_radii
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.named_ligands import heavy_rows, least_distances, residue_label

_CLASH_FACTOR = 0.75
# Å (Bondi 1964)
_VAN_DER_WAALS_RADII = {
    **{"C": 1.70, "N": 1.55, "O": 1.52, "F": 1.47},
    **{"CL": 1.75, "SE": 1.90, "BR": 1.85, "I": 1.98},
}
_OTHER_RADIUS = 1.80  # Å; sulfur and phosphorus
_REACH = 3.0  # Å; no two atoms clash farther apart


class Clash(NamedTuple):
    """A residue that a ligand comes too close to, with their closest pair of atoms."""

    residue: str
    """The target's residue, such as `LYS A:72`."""
    atom: str
    """The name of its atom."""
    kind: str
    """What the target's residue is part of: "polymer", "ligand" or "water"."""
    ligand: str
    """The carried residue, as it is written."""
    ligand_atom: str
    """The name of that residue's atom."""
    distance: float
    """In Å."""

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary."""
        return self._asdict()


Contact = tuple[int, str, str]
"""The row of a ligand's atom, and the residue name and atom name of a polymer's atom."""


def find_clashes(ligand: AtomTable, model: FullModel, allowed: Set[Contact]) -> tuple[Clash, ...]:
    """List a model's residues that clash with a ligand's atoms, except by the `allowed` contacts.

    Those of polymers come first, then ligands, then water, each with the closest first.
    """
    closest: dict[str, Clash] = {}
    for own, row, distance in sorted(close_pairs(ligand, model.atoms), key=lambda pair: pair[2]):
        residue, name = model.atoms.residue_of(row), model.atoms.name[row]
        if (own, residue.name, name) not in allowed:
            kind = "water" if residue.name in WATERS else "ligand"
            kind = "polymer" if model.in_polymer[row] else kind
            label, carried = residue_label(residue), residue_label(ligand.residue_of(own))
            closest.setdefault(label, Clash(label, name, kind, carried, ligand.name[own], distance))
    order = "polymer", "ligand", "water"
    return tuple(sorted(closest.values(), key=lambda clash: order.index(clash.kind)))


def close_contacts(ligand: AtomTable, model: FullModel) -> set[Contact]:
    """Return the contacts of a ligand with a model's polymers that are as close as clashes.

    In the ligand's own structure, those are mostly covalent bonds.
    """
    return {
        (own, model.atoms.residue_of(row).name, model.atoms.name[row])
        for own, row, _ in close_pairs(ligand, model.atoms)
        if model.in_polymer[row]
    }


def close_pairs(ligand: AtomTable, atoms: AtomTable) -> Iterator[tuple[int, int, float]]:
    """Yield the two rows and the distance of each clash of a ligand's atom with a heavy atom."""
    rows = np.flatnonzero(least_distances(atoms.coords, ligand.coords) < _REACH)
    rows = rows[heavy_rows(atoms.take(rows))]
    others = atoms.take(rows).elements()
    for own, element in enumerate(ligand.elements()):
        distances = np.linalg.norm(atoms.coords[rows] - ligand.coords[own], axis=1)
        for k in np.flatnonzero(distances < _REACH).tolist():
            if distances[k] < _CLASH_FACTOR * _sum_of_radii(element, others[k]):
                yield own, int(rows[k]), float(distances[k])


def _sum_of_radii(*elements: str) -> float:
    """Add the van der Waals radii of some elements, or their covalent radii if one is a metal."""
    if METALS.isdisjoint(elements):
        return sum(_VAN_DER_WAALS_RADII.get(element, _OTHER_RADIUS) for element in elements)
    return float(covalent_radii(elements).sum())
