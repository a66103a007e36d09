"""The small molecules of a structure, and the pockets in which the reference has them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.molecule import Molecule, checked_atoms
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.ligand_rmsd import Graph, graph_by_distance, graph_of
from lovoalign_dfo.structure.atoms import Residue
from lovoalign_dfo.structure.chemistry import HYDROGENS, WATERS, standard_atom_name
from lovoalign_dfo.structure.metadata import Metadata
from lovoalign_dfo.structure.moving import selected_model
from lovoalign_dfo.structure.polymer import residue_rows
from lovoalign_dfo.structure.structure import Structure

_POCKET_RADIUS = 10.0  # Å between the heavy atoms of a ligand and a residue, as in DockQ
MIN_POCKET_ATOMS = 3
_MAX_LIGAND_ATOMS = 1000  # a larger "residue" is a heap of solvent under one label


@dataclass(frozen=True, eq=False)
class SmallMolecule:
    """The heavy atoms of a residue that is neither in a polymer nor water."""

    residue: Residue
    names: list[str]
    elements: list[str]
    coords: Floats
    listed_bonds: set[frozenset[str]]
    """The pairs of atom names that its file says are bonded."""

    @cached_property
    def graphs(self) -> list[Graph]:
        """By the listed bonds, if they can be all that it has, and by distance."""
        row_of = {name: row for row, name in enumerate(self.names)}
        bonds = [[*map(row_of.__getitem__, b)] for b in self.listed_bonds if b.issubset(row_of)]
        are_whole = len(row_of) == len(self.names) and len(bonds) >= len(row_of) - 1
        listed = [graph_of(self.elements, bonds)] if are_whole else []
        return list(dict.fromkeys([*listed, graph_by_distance(self.elements, self.coords)]))


class Site(NamedTuple):
    """A ligand of the reference."""

    ligand: SmallMolecule
    pocket: Integers
    """The backbone atoms of the residues around it."""


def small_molecules(structure: Structure) -> Iterator[SmallMolecule]:
    """In their first conformer; not those that the file puts in a chain which was left out."""
    if structure._source is None:
        return
    model = selected_model(structure)
    is_water = np.array([residue.name in WATERS for residue in model.atoms.residues])
    rows = np.flatnonzero(~model.in_polymer & ~is_water[model.atoms.residue_index])
    atoms = model.atoms.take(rows[~np.isin(model.chain[rows], structure.other_chains)])
    if not len(atoms):
        return
    elements, bonds = atoms.elements(), _listed_bonds(model.metadata)
    for group in residue_rows(atoms):
        first_altloc = next(filter(None, atoms.altloc[list(group)]), "")
        heavy = [
            row
            for row in group
            if elements[row] not in HYDROGENS and atoms.altloc[row] in ("", first_altloc)
        ]
        if 0 < len(heavy) <= _MAX_LIGAND_ATOMS:
            residue = atoms.residue_of(heavy[0])
            yield SmallMolecule(
                residue,
                [standard_atom_name(atoms.name[row]) for row in heavy],
                [elements[row] for row in heavy],
                checked_atoms(atoms.coords[heavy], structure.name),
                bonds[residue.name, None] | bonds[residue.name, residue.number],
            )


def _listed_bonds(metadata: Metadata) -> dict[tuple[str, int | None], set[frozenset[str]]]:
    """Those within residues, by residue name and number; with None, of any of that name."""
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


def binding_sites(molecule: Molecule, backbone: Integers, names: tuple[str, ...]) -> list[Site]:
    """Of the ligands with these names, or of all. One that no residue comes near has no site."""
    sites = []
    for ligand in small_molecules(molecule.trace):
        pocket = backbone[np.isin(molecule.residue_of_atom[backbone], _near(ligand, molecule))]
        if len(pocket) >= MIN_POCKET_ATOMS:
            sites.append(Site(ligand, pocket))
    present = dict.fromkeys(site.ligand.residue.name for site in sites)
    if lacking := [name for name in names if name not in present]:
        found = f"its ligands are {', '.join(present)}" if present else "it has none"
        raise LovoAlignError(f"{molecule.trace.name}: no ligand {lacking[0]}; {found}")
    return [site for site in sites if not names or site.ligand.residue.name in names]


def _near(ligand: SmallMolecule, molecule: Molecule) -> Integers:
    """The residue of each atom within `_POCKET_RADIUS` of the ligand."""
    low, high = ligand.coords.min(axis=0), ligand.coords.max(axis=0)
    outside = np.abs(np.clip(molecule.coords, low, high) - molecule.coords).max(axis=1)
    atoms = np.flatnonzero(outside < _POCKET_RADIUS)
    distances = np.linalg.norm(molecule.coords[atoms, None] - ligand.coords, axis=2)
    return molecule.residue_of_atom[atoms[distances.min(axis=1) < _POCKET_RADIUS]]
