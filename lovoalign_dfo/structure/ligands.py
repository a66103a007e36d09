"""The ligands of a structure's input, and the pockets that they lie in."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.all_atoms import HeavyAtoms, check_finite, selected_model
from lovoalign_dfo.structure.atoms import AtomTable, Residue, residue_rows
from lovoalign_dfo.structure.chemistry import HYDROGENS, standard_atom_name
from lovoalign_dfo.structure.model import Metadata
from lovoalign_dfo.structure.structure import Structure

_MAX_LIGAND_ATOMS = 1000  # a larger "residue" is a heap of solvent under one label
MIN_POCKET_ATOMS = 3
_POCKET_RADIUS = 10.0  # Å between the heavy atoms of a ligand and a residue, as in DockQ


@dataclass(frozen=True, eq=False)
class SmallMolecule:
    """The heavy atoms of a residue that is neither in a polymer nor water."""

    residue: Residue
    names: list[str]
    elements: list[str]
    coords: Floats
    listed_bonds: set[frozenset[str]]
    """The pairs of atom names that its file says are bonded."""

    @property
    def name_and_formula(self) -> tuple[str, tuple[str, ...]]:
        """The small molecule's residue name, and the sorted element symbols of its heavy atoms."""
        return self.residue.name, tuple(sorted(self.elements))


def small_molecules(structure: Structure) -> Iterator[SmallMolecule]:
    """Yield the heavy atoms of each residue of a structure's input that is not polymer or water.

    Each is in its first conformer. A residue is skipped if it has over 1,000 heavy atoms, or if the
    file puts it in a polymer chain that the structure leaves out.
    """
    if structure._source is None:
        return
    model = selected_model(structure)
    rows = np.flatnonzero(~model.in_polymer & ~model.atoms.is_water)
    atoms = model.atoms.take(rows[~np.isin(model.chain[rows], structure.other_chains)])
    if not len(atoms):
        return
    elements, bonds = atoms.elements(), _listed_bonds(model.metadata)
    for group in residue_rows(atoms):
        altlocs = "", next(filter(None, atoms.altloc[list(group)]), "")
        heavy = [k for k in group if elements[k] not in HYDROGENS and atoms.altloc[k] in altlocs]
        if 0 < len(heavy) <= _MAX_LIGAND_ATOMS:
            check_finite(atoms.coords[heavy], structure.name)
            residue = atoms.residue_of(heavy[0])
            yield SmallMolecule(
                residue,
                [standard_atom_name(atoms.name[row]) for row in heavy],
                [elements[row] for row in heavy],
                atoms.coords[heavy],
                bonds[residue.name, None] | bonds[residue.name, residue.number],
            )


def _listed_bonds(metadata: Metadata) -> dict[tuple[str, int | None], set[frozenset[str]]]:
    """Collect the bonds within residues that a header lists, as pairs of atom names.

    The keys are a residue name and number. The number None stands for every residue of that name.
    """
    listed = [(b.residue_name, None, b.first, b.second) for b in metadata.component_bonds] + [
        (first.residue_name, first.residue.number, first.name, second.name)
        for first, second, *_ in metadata.bonds
        if first.residue == second.residue
    ]
    bonds = defaultdict(set)
    for name, number, *atoms in listed:
        if len(pair := frozenset(map(standard_atom_name, atoms))) == 2:
            bonds[name, number].add(pair)
    return bonds


class Site(NamedTuple):
    """A ligand of a structure, and its pocket."""

    ligand: SmallMolecule
    pocket: Integers
    """The backbone atoms of the residues around it."""


def binding_sites(polymer: HeavyAtoms, backbone: Integers, names: Sequence[str]) -> list[Site]:
    """List a structure's ligands with their pockets: the `backbone` atoms of residues within 10 Å.

    Ligands with no pocket are left out. If there are `names`, only those ligands are listed, and a
    missing one raises an error.
    """
    sites, atoms = [], polymer.atoms
    for ligand in small_molecules(polymer.trace):
        is_near = np.isin(atoms.residue_index[backbone], _residues_near(atoms, ligand))
        if is_near.sum() >= MIN_POCKET_ATOMS:
            sites.append(Site(ligand, backbone[is_near]))
    present = dict.fromkeys(site.ligand.residue.name for site in sites)
    if lacking := [name for name in names if name not in present]:
        found = f"its ligands are {', '.join(present)}" if present else "it has none"
        raise LovoAlignError(f"{polymer.trace.name}: no ligand {lacking[0]}; {found}")
    return [site for site in sites if not names or site.ligand.residue.name in names]


def _residues_near(atoms: AtomTable, ligand: SmallMolecule) -> Integers:
    """Return the residue index of each atom within 10 Å of a ligand."""
    coords, low, high = atoms.coords, ligand.coords.min(axis=0), ligand.coords.max(axis=0)
    outside_box = np.abs(np.clip(coords, low, high) - coords).max(axis=1)
    rows = np.flatnonzero(outside_box < _POCKET_RADIUS)
    distances = np.linalg.norm(coords[rows, None] - ligand.coords, axis=2)
    return atoms.residue_index[rows[distances.min(axis=1) < _POCKET_RADIUS]]
