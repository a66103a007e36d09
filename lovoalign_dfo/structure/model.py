"""A whole model as the writers need it: every atom assigned to the chain that reading names."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.atoms import AtomTable, Residue, Texts
from lovoalign_dfo.structure.chains import Chains, find_chains
from lovoalign_dfo.structure.chemistry import WATERS, is_unmodified, name_of, name_set
from lovoalign_dfo.structure.metadata import Metadata

_CAPS = name_set("ACE FOR NAC NH2 NHE NMA NME")
_MAX_LINK_LENGTH = 1.9  # Å of the bond between two residues of a polymer


@dataclass(frozen=True, eq=False)
class FullModel:
    number: int
    atoms: AtomTable
    chain: Texts
    """(N,) each atom's chain, named as in `Structure.chain_ids`."""
    in_polymer: Flags
    metadata: Metadata = field(default_factory=Metadata)
    polymers: Chains = field(default_factory=dict)
    """As `find_chains` gave them; empty once the atoms have been moved or cut."""

    def with_coords(self, coords: Floats) -> "FullModel":
        return replace(self, atoms=replace(self.atoms, coords=coords), polymers={})

    def only_chains(self, chains: Iterable[str]) -> "FullModel":
        """These chains, with their ligands but no water."""
        is_water = np.array([residue.name in WATERS for residue in self.atoms.residues], bool)
        is_wanted = np.fromiter(map(set(chains).__contains__, self.chain.tolist()), bool)
        return self.take(is_wanted & ~is_water[self.atoms.residue_index])

    def take(self, rows: Integers | Flags) -> "FullModel":
        return replace(
            self,
            atoms=self.atoms.take(rows),
            chain=self.chain[rows],
            in_polymer=self.in_polymer[rows],
            polymers={},
        )


def assign_chains(
    number: int, atoms: AtomTable, metadata: Metadata, *, any_anchor: bool = False
) -> FullModel:
    parents = dict(atoms.parents)
    chain = np.array([residue.chain for residue in atoms.residues], object)[atoms.residue_index]
    in_polymer = np.zeros(len(atoms), bool)
    chain_of_molecule: dict[tuple[str, str, int], str] = {}
    chain_of_position: dict[tuple[object, ...], str] = {}
    polymers = find_chains(atoms, any_anchor=any_anchor)
    for name, monomers in polymers.items():
        rows = np.array([row for monomer in monomers for row in monomer.rows])
        chain[rows] = name
        in_polymer[rows] = True
        for monomer in monomers:
            residue = monomer.residue
            if not is_unmodified(residue.name):
                # Declared, it stays in its chain when the copy is read, even across a gap.
                parents.setdefault(residue.name, name_of(monomer.letter))
            chain_of_position[_molecule(residue), residue.numbering] = name
            chain_of_molecule.setdefault(_molecule(residue), name)
    # Alternative residue types, and residues that lack their anchor, stay with their chain.
    for row in np.flatnonzero(~in_polymer).tolist():
        residue, found = atoms.residue_of(row), None
        if atoms.altloc[row] and residue.name not in WATERS:
            found = chain_of_position.get((_molecule(residue), residue.numbering))
        if found is None and not residue.is_hetero and is_unmodified(residue.name):
            found = chain_of_molecule.get(_molecule(residue))
        if found is not None:
            chain[row], in_polymer[row] = found, True
    atoms = replace(atoms, parents=parents)
    model = FullModel(number, atoms, chain, in_polymer, metadata, polymers)
    _add_declared_polymers(model, chain_of_molecule)
    _add_caps(model)
    return model


def _add_declared_polymers(
    model: FullModel, chain_of_molecule: dict[tuple[str, str, int], str]
) -> None:
    """Residues with no anchor that an mmCIF file has in a sequence, such as those of a P trace."""
    sequences = {
        label: each.sequence for each in model.metadata.entities for label in each.subchains
    }
    for row in np.flatnonzero(~model.in_polymer).tolist() if sequences else ():
        residue = model.atoms.residue_of(row)
        place = residue.sequence_position or 0
        if sequences.get(residue.subchain, ())[place - 1 : place] == (residue.name,):
            model.chain[row] = chain_of_molecule.get(_molecule(residue), residue.chain)
            model.in_polymer[row] = True


def _add_caps(model: FullModel) -> None:
    """A cap, or a residue named in SEQRES, joins the chain that it is listed by and bonded to."""
    atoms = model.atoms
    starts = np.searchsorted(atoms.residue_index, np.arange(len(atoms.residues) + 1)).tolist()
    candidates = [
        index
        for index, residue in enumerate(atoms.residues)
        if not model.in_polymer[starts[index]]
        and (residue.name in _CAPS or (residue.in_polymer and not residue.subchain))
    ]
    for step, indices in (-1, candidates), (1, candidates[::-1]):
        for index in indices:
            if not 0 <= (neighbour := index + step) < len(atoms.residues):
                continue
            own, beside = (slice(starts[k], starts[k + 1]) for k in (index, neighbour))
            if (
                model.in_polymer[beside.start]
                and not model.in_polymer[own.start]
                and atoms.residues[index].chain == atoms.residues[neighbour].chain
                and _touch(atoms.coords[own], atoms.coords[beside])
            ):
                model.chain[own], model.in_polymer[own] = model.chain[beside.start], True


def _touch(first: Floats, second: Floats) -> bool:
    return bool((np.linalg.norm(first[:, None] - second, axis=2) <= _MAX_LINK_LENGTH).any())


def _molecule(residue: Residue) -> tuple[str, str, int]:
    return residue.chain, residue.segment, residue.ter_count
