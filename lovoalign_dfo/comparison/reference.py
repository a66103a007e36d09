"""All that a comparison needs of the reference, worked out once for any number of models."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.comparison.ligand_sites import binding_sites
from lovoalign_dfo.comparison.molecule import molecule_of
from lovoalign_dfo.comparison.options import CompareOptions, Sides, spelled_out
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.metrics.dockq import CONTACT_DISTANCE, INTERFACE_DISTANCE
from lovoalign_dfo.structure.chemistry import is_unmodified, name_set
from lovoalign_dfo.structure.moving import selected_model
from lovoalign_dfo.structure.selecting import ReadOptions, Selector
from lovoalign_dfo.structure.selection_syntax import parse_selection
from lovoalign_dfo.structure.sequence import encode_chain
from lovoalign_dfo.structure.structure import Structure

MIN_FITTED_ATOMS = 3
_DOCKQ_BACKBONE = name_set("N CA C O P OP1 OP2 O2' O3' O4' O5' C1' C2' C3' C4' C5'")
_EQUIVALENT_ATOMS = {
    "D": ["OD1 OD2"],
    "E": ["OE1 OE2"],
    "F": ["CD1 CD2", "CE1 CE2"],
    "L": ["CD1 CD2"],
    "R": ["NH1 NH2"],
    "V": ["CG1 CG2"],
    "Y": ["CD1 CD2", "CE1 CE2"],
}
_OTHER_NAME = {
    (letter, name): other
    for letter, pairs in _EQUIVALENT_ATOMS.items()
    for pair in pairs
    for name, other in (pair.split(), pair.split()[::-1])
}


class ReferenceInterface(NamedTuple):
    first: tuple[int, ...]
    second: tuple[int, ...]
    """The chains of each side, by their place in the reference."""
    pairs: Integers
    """(P, 2) residues within `INTERFACE_DISTANCE`, each counted within its side."""
    distances: Floats


class Reference:
    """Raises LovoAlignError if the options name what it does not have."""

    def __init__(self, structure: Structure, options: CompareOptions) -> None:
        self.options = options
        with_input = molecule_of(structure)
        # It travels with every task, so it keeps nothing else of its file.
        self.trace = trace = replace(with_input.trace, _source=None)
        self.molecule = molecule = replace(with_input, trace=trace)
        self.spans = molecule.spans
        self.chains = [encode_chain(trace, span) for span in self.spans]
        self.notes: list[str] = []

        letters = [trace.sequence[residue] for residue in molecule.residue_of_atom.tolist()]
        other_names = [
            _OTHER_NAME.get(atom, atom[1]) for atom in zip(letters, molecule.names, strict=True)
        ]
        distinct = dict.fromkeys(molecule.names + other_names)
        self.code_of_name = {name: code for code, name in enumerate(distinct)}
        self.codes = np.array([self.code_of_name[name] for name in molecule.names])
        self.other_codes = np.array([self.code_of_name[name] for name in other_names])
        """Of the name that each atom has if its residue's equivalent atoms trade names."""
        self.backbone = np.union1d(self._atoms_named(_DOCKQ_BACKBONE), molecule.anchors)
        self.rmsd_atoms = self._rmsd_atoms()
        """None for the anchors."""
        self.modified_residues = [
            residue
            for residue, name in enumerate(molecule.residue_names)
            if not is_unmodified(name)
        ]

        mapping = spelled_out(options.chain_mapping, trace.chains)
        self.given_mapping = [(model, molecule.chain_index(name)) for model, name in mapping]
        self.neighbours = self._neighbouring_chains()
        """An entry for every two chains that come within `INTERFACE_DISTANCE`."""
        self.chain_interfaces = list(filter(_has_contact, self.neighbours))
        self.interfaces = self._chosen_interfaces()
        """Those that are reported."""
        self.parts = self._parts()
        self.sites = binding_sites(with_input, self.backbone, options.ligands)

    def _atoms_named(self, names: Iterable[str]) -> Integers:
        codes = [self.code_of_name[name] for name in names if name in self.code_of_name]
        return np.flatnonzero(np.isin(self.codes, codes))

    def _rmsd_atoms(self) -> Integers | None:
        if self.options.atom is None:
            return None
        names = ReadOptions(self.options.atom).atom_names
        atoms = self._atoms_named(self.code_of_name if names is None else names)
        if not len(atoms):
            raise LovoAlignError(f"{self.trace.name}: has no heavy atom {self.options.atom!r}")
        return atoms

    def _neighbouring_chains(self) -> list[ReferenceInterface]:
        starts = np.array([span.start for span in self.spans])
        return [
            ReferenceInterface((first,), (second,), pairs - starts[[first, second]], distances)
            for first, second, pairs, distances in self.molecule.neighbours(INTERFACE_DISTANCE)
        ]

    def _chosen_interfaces(self) -> list[ReferenceInterface]:
        if not self.options.interfaces:
            if len(self.chains) > 1 and not self.chain_interfaces:
                self.notes.append(
                    f"has no interface, so no DockQ: no two chains come within "
                    f"{CONTACT_DISTANCE:g} Å of each other"
                )
            return self.chain_interfaces
        chosen = []
        for sides in self.options.interfaces:
            if _has_contact(interface := self._between(sides)):
                chosen.append(interface)
                continue
            nearest = interface.distances.min(initial=INTERFACE_DISTANCE)
            gap = f"{nearest:.1f} Å" if len(interface.distances) else f"over {nearest:g} Å"
            self.notes.append(
                f"has no interface {':'.join(map(','.join, sides))}, so no DockQ for it: the two "
                f"sides are {gap} apart, and a contact is under {CONTACT_DISTANCE:g} Å"
            )
        return chosen

    def _between(self, sides: Sides) -> ReferenceInterface:
        """As if the chains of each side were one."""
        first, second = (tuple(map(self.molecule.chain_index, side)) for side in sides)
        offset_of: dict[int, int] = {}
        for side in first, second:
            lengths = [len(self.chains[chain].sequence) for chain in side]
            offset_of.update(zip(side, np.cumsum([0, *lengths[:-1]]), strict=True))
        pairs, distances = [np.empty((0, 2), np.int64)], [np.empty(0)]
        for (one,), (other,), near, lengths_between in self.neighbours:
            if one in second and other in first:
                one, other, near = other, one, near[:, ::-1]
            if one in first and other in second:
                pairs.append(near + np.array([offset_of[one], offset_of[other]]))
                distances.append(lengths_between)
        return ReferenceInterface(first, second, np.vstack(pairs), np.concatenate(distances))

    def _parts(self) -> tuple[Flags, Flags] | None:
        """The residues to fit and to measure. A part that is not named is all but the other."""
        fitted, measured = map(self._selected, (self.options.fit, self.options.measure))
        if fitted is not None and measured is None:
            measured = fitted if fitted.all() else ~fitted
        elif measured is not None and fitted is None:
            fitted = measured if measured.all() else ~measured
        if fitted is None or measured is None:
            return None
        atoms = self.molecule.anchors if self.rmsd_atoms is None else self.rmsd_atoms
        if fitted[self.molecule.residue_of_atom[atoms]].sum() < MIN_FITTED_ATOMS:
            raise LovoAlignError(
                f"{self.trace.name}: the part to fit has under {MIN_FITTED_ATOMS} atoms; widen it"
            )
        return fitted, measured

    def _selected(self, selection: str | None) -> Flags | None:
        if selection is None:
            return None
        trace = self.trace
        atoms = selected_model(trace).atoms
        with errors_naming(trace.name):
            _, rows = Selector(atoms, ReadOptions()).structure_and_rows(parse_selection(selection))
        return np.isin(np.arange(len(trace)), rows)


def _has_contact(interface: ReferenceInterface) -> bool:
    return bool((interface.distances < CONTACT_DISTANCE).any())
