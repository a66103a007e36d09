"""The pockets that ligands lie in: the residues of a polymer around each one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.all_atoms import HeavyAtoms
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.ligands import SmallMolecule

MIN_POCKET_ATOMS = 3
POCKET_RADIUS = 10.0  # Å between the heavy atoms of a ligand and a residue, as in DockQ
CONTACT_RADIUS = 6.0  # Å between the two atoms of a contact, as in lDDT-PLI
_SAME_PLACE = 0.01  # Å between one atom in two files, which may round it differently


class Surroundings(NamedTuple):
    """The residues within 10 Å of a ligand, in order."""

    residues: Integers
    distances: Floats
    """The least distance in Å between the heavy atoms of each residue and of the ligand."""
    n_contacts: Integers
    """For each residue, the pairs of its atoms and the ligand's that are within 6 Å."""
    own: Integers
    """The residues that are the ligand itself, as a peptide's are. They are not in `residues`."""

    def within(self, radius: float) -> Integers:
        """Return the residues that have an atom within `radius` Å of the ligand."""
        return self.residues[self.distances <= radius]


class Site(NamedTuple):
    """A ligand of a structure, and its pocket."""

    ligand: SmallMolecule
    pocket: Integers
    """The backbone atoms of the residues around it."""
    surroundings: Surroundings


def surroundings_of(ligand: SmallMolecule, atoms: AtomTable) -> Surroundings:
    """Find the residues of a polymer that are within 10 Å of a ligand, and their distances."""
    rows = np.arange(len(atoms))
    for axis, values in enumerate(ligand.coords.T):
        places = atoms.coords[rows, axis]
        rows = rows[
            (places > values.min() - POCKET_RADIUS) & (places < values.max() + POCKET_RADIUS)
        ]
    squares = np.asarray(
        sum((atoms.coords[rows, k] - ligand.coords[:, k, None]) ** 2 for k in range(3))
    )
    residues, starts = np.unique(atoms.residue_index[rows], return_index=True)
    distances = np.sqrt(np.minimum.reduceat(squares.min(axis=0), starts))
    n_contacts = np.add.reduceat((squares <= CONTACT_RADIUS**2).sum(axis=0), starts)
    is_own = distances < _SAME_PLACE
    is_near = (distances < POCKET_RADIUS) & ~is_own
    return Surroundings(
        residues[is_near], distances[is_near], n_contacts[is_near], residues[is_own]
    )


def binding_sites(
    polymer: HeavyAtoms, backbone: Integers, ligands: Iterable[SmallMolecule], names: Sequence[str]
) -> list[Site]:
    """List some ligands with their pockets: the `backbone` atoms of the residues within 10 Å.

    Ligands with no pocket are left out. If there are `names`, only the ligands that have such a
    residue are listed, and a missing name raises an error.
    """
    sites, atoms = [], polymer.atoms
    for ligand in ligands:
        surroundings = surroundings_of(ligand, atoms)
        is_near = np.isin(atoms.residue_index[backbone], surroundings.residues)
        if is_near.sum() >= MIN_POCKET_ATOMS:
            sites.append(Site(ligand, backbone[is_near], surroundings))
    known = [{site.ligand.name, *(each.name for each in site.ligand.residues)} for site in sites]
    if lacking := [name for name in names if not any(name in each for each in known)]:
        present = dict.fromkeys(site.ligand.name for site in sites)
        found = f"its ligands are {', '.join(present)}" if present else "it has none"
        raise LovoAlignError(f"{polymer.trace.name}: no ligand {lacking[0]}; {found}")
    return [site for site, own in zip(sites, known, strict=True) if not names or own & {*names}]
