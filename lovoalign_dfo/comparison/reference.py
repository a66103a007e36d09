"""All that a comparison needs of the reference, worked out once for any number of models."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.comparison.named_rmsds import MIN_FITTED_ATOMS, ResidueFinder
from lovoalign_dfo.comparison.options import CompareOptions, Sides
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.dockq import (
    CONTACT_DISTANCE,
    INTERFACE_DISTANCE,
    Neighbours,
    neighbouring_groups,
)
from lovoalign_dfo.structure.added_ligands import added_ligands
from lovoalign_dfo.structure.all_atoms import (
    heavy_atoms,
)
from lovoalign_dfo.structure.chemistry import is_unmodified, name_set
from lovoalign_dfo.structure.ligands import LigandAtoms
from lovoalign_dfo.structure.mapping_syntax import expand_mapping
from lovoalign_dfo.structure.pockets import POCKET_RADIUS, binding_sites
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.selection_syntax import (
    chain_index,
    chain_name,
    range_names,
)
from lovoalign_dfo.structure.sequence import encode_chains
from lovoalign_dfo.structure.structure import MAX_COMPLEX_LENGTH, MAX_LENGTH, Structure, chain_spans

_DOCKQ_BACKBONE = name_set("N CA C O P OP1 OP2 O2' O3' O4' O5' C1' C2' C3' C4' C5'")
_EQUIVALENT_ATOMS = {
    "D": ["OD1 OD2"],
    "E": ["OE1 OE2"],
    "F": ["CD1 CD2", "CE1 CE2"],
    "L": ["CD1 CD2"],
    "R": ["NH1 NH2"],
    "V": ["CG1 CG2"],
    "Y": ["CD1 CD2", "CE1 CE2"],
    **{letter: ["OP1 OP2"] for letter in "acgntu"},
}
_OTHER_NAME = {
    (letter, name): other
    for letter, pairs in _EQUIVALENT_ATOMS.items()
    for pair in pairs
    for name, other in (pair.split(), pair.split()[::-1])
}


class Reference:
    """A reference structure with its atoms, interfaces and binding sites, ready for comparison.

    Making one raises LovoAlignError if the options name something that the structure lacks.
    """

    def __init__(self, structure: Structure, options: CompareOptions) -> None:
        self.options = options
        with_input = heavy_atoms(structure)
        # It travels with every task, so it keeps nothing else of its file.
        self.trace = trace = replace(with_input.trace, _source=None)
        self.molecule = molecule = with_input._replace(trace=trace)
        self.atoms = molecule.atoms
        check_lengths(trace)
        self.chains = encode_chains(trace)
        self.notes: list[str] = []

        names = self.atoms.name.tolist()
        letters = self.atoms.for_each_atom(trace.sequence)
        other_names = [_OTHER_NAME.get(atom, atom[1]) for atom in zip(letters, names, strict=True)]
        self.code_of_name = {name: k for k, name in enumerate(dict.fromkeys(names + other_names))}
        self.codes = np.array([self.code_of_name[name] for name in names])
        self.other_codes = np.array([self.code_of_name[name] for name in other_names])
        """The code of each atom's name after its residue's equivalent atoms have swapped names."""
        self.backbone = np.union1d(self._atoms_named(_DOCKQ_BACKBONE), molecule.anchors)
        self.backbone_starts = np.searchsorted(self.backbone, self.atoms.starts)
        """Where each residue's atoms begin in `backbone`, followed by its length."""
        self.rmsd_atoms = self._rmsd_atoms()
        self.modified_residues = [
            k for k, residue in enumerate(self.atoms.residues) if not is_unmodified(residue.name)
        ]

        mapping = expand_mapping(options.chain_mapping, trace.chains)
        self.given_mapping = [(model, chain_index(trace, name)) for model, name in mapping]
        residues = [chain.residues for chain in self.chains]
        self.neighbours = list(neighbouring_groups(molecule, residues, INTERFACE_DISTANCE))
        """An entry for every two chains that come within `INTERFACE_DISTANCE`."""
        self.chain_interfaces = list(filter(_has_contact, self.neighbours))
        self._last_division = residues, self.chain_interfaces
        self.interfaces = self._chosen_interfaces()
        """The interfaces that are reported."""
        finder = ResidueFinder(trace)
        self.parts = self._parts(finder)
        self.named_rmsds = [
            each if each.measured.file else each.with_atoms(molecule, finder, options.atom)
            for each in options.rmsds
        ]
        self.is_named = self._named_residues(finder)
        """Whether the user has selected each residue to fit on or to measure."""
        self._note_spread_fit()
        added = added_ligands(structure)
        ligands = added or LigandAtoms(with_input.trace).molecules
        self.sites = binding_sites(molecule, self.backbone, ligands, options.ligands)
        self.is_for_ligands = bool(added or options.ligands)
        """Whether the user has named its ligands, or their file."""
        if added and not options.ligands:
            self._check_near(len(added))

    def _check_near(self, n_added: int) -> None:
        """Raise if no ligand from an SDF file has a pocket, and note if some have none."""
        within = f"within {POCKET_RADIUS:g} Å of its chains"
        if not self.sites:
            raise LovoAlignError(
                f"{self.trace.name}: no ligand of its SDF file is {within}; "
                "the two files must share a frame"
            )
        if len(self.sites) < n_added:
            self.notes.append(
                f"only {len(self.sites)} of the {n_added} ligands of its SDF file lie {within}, "
                "and are scored"
            )

    def interfaces_between(self, groups: list[Integers]) -> list[Neighbours]:
        """List the interfaces between some groups of residues, such as the reference's molecules.

        The last answer is kept, since most models divide the reference alike.
        """
        last_groups, interfaces = self._last_division
        if len(groups) != len(last_groups) or not all(map(np.array_equal, groups, last_groups)):
            neighbours = neighbouring_groups(self.molecule, groups, INTERFACE_DISTANCE)
            interfaces = list(filter(_has_contact, neighbours))
            self._last_division = groups, interfaces
        return interfaces

    def _atoms_named(self, names: Iterable[str]) -> Integers:
        """Return the indices of the reference's heavy atoms that have one of the given names."""
        codes = [self.code_of_name[name] for name in names if name in self.code_of_name]
        return np.flatnonzero(np.isin(self.codes, codes))

    def _rmsd_atoms(self) -> Integers:
        """Return the indices of the atoms for RMSDs: C-alpha or C3', or those the options name."""
        if self.options.atom is None:
            return self.molecule.anchors
        names = ReadOptions(self.options.atom).atom_names
        atoms = self._atoms_named(self.code_of_name if names is None else names)
        if not len(atoms):
            raise LovoAlignError(f"{self.trace.name}: has no heavy atom {self.options.atom!r}")
        return atoms

    def _chosen_interfaces(self) -> list[Neighbours]:
        """List the interfaces to score: those that the options name, or else all of two chains.

        One whose sides have no contact is left out. A note is added to `notes` if it was named, or
        if no two chains touch.
        """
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

    def _between(self, sides: Sides) -> Neighbours:
        """Return the interface between two groups of chains, treating each group as one chain."""
        first, second = (tuple(chain_index(self.trace, name) for name in side) for side in sides)
        offset_of: dict[int, int] = {}
        for side in first, second:
            lengths = [len(self.chains[chain]) for chain in side]
            offset_of.update(zip(side, np.cumsum([0, *lengths[:-1]]), strict=True))
        pairs, distances = [np.empty((0, 2), np.int64)], [np.empty(0)]
        for (one,), (other,), near, lengths_between in self.neighbours:
            if one in second and other in first:
                one, other, near = other, one, near[:, ::-1]
            if one in first and other in second:
                pairs.append(near + np.array([offset_of[one], offset_of[other]]))
                distances.append(lengths_between)
        return Neighbours(first, second, np.vstack(pairs), np.concatenate(distances))

    def _parts(self, finder: ResidueFinder) -> tuple[Flags, Flags] | None:
        """Flag the residues to fit on and those to measure, or return None if neither is selected.

        If only one is selected, the other is all the rest; or the same, if that one is everything.
        """
        fitted, measured = (
            None if selection is None else np.isin(np.arange(len(self.trace)), finder(selection))
            for selection in (self.options.fit, self.options.measure)
        )
        if fitted is not None and measured is None:
            measured = fitted if fitted.all() else ~fitted
        elif measured is not None and fitted is None:
            fitted = measured if measured.all() else ~measured
        if fitted is None or measured is None:
            return None
        if fitted[self.atoms.residue_index[self.rmsd_atoms]].sum() < MIN_FITTED_ATOMS:
            raise LovoAlignError(
                f"{self.trace.name}: the part to fit has under {MIN_FITTED_ATOMS} atoms; widen it"
            )
        return fitted, measured

    def _named_residues(self, finder: ResidueFinder) -> Flags:
        """Flag the residues selected to fit on or to measure, where the mapping pairs them."""
        is_named = np.zeros(len(self.trace), bool)
        for selection in filter(None, (self.options.fit, self.options.measure)):
            is_named[finder(selection)] = True
        for each in self.named_rmsds:
            for part in each.measured, each.fitted:
                if part.atoms is not None and part.model_selection is None:
                    is_named[part.atoms.residues] = True
        return is_named

    def _note_spread_fit(self) -> None:
        """Add a note if only part of a chain is measured, and the fit takes in other chains too."""
        if self.parts is None or self.options.fit is not None:
            return
        chain_ids = np.array(self.trace.chain_ids, object)
        fitted, measured = (list(dict.fromkeys(chain_ids[part])) for part in self.parts)
        if (own := [chain for chain in fitted if chain in measured]) and own != fitted:
            framework = np.flatnonzero(self.parts[0] & np.isin(chain_ids, own)).tolist()
            self.notes.append(
                f"{self.options.measure} is measured after a fit on all the rest, in chains "
                f"{', '.join(map(chain_name, fitted))}; to fit on its own chain alone, give "
                f"--fit {','.join(range_names(self.trace, framework))}"
            )


def check_lengths(trace: Structure) -> None:
    """Raise if a structure, or any one of its chains, has more residues than can be compared."""
    longest = max(span.stop - span.start for span in chain_spans(trace))
    for size, limit, what in (
        (longest, MAX_LENGTH, " in a chain"),
        (len(trace), MAX_COMPLEX_LENGTH, ""),
    ):
        if size > limit:
            raise LovoAlignError(
                f"{trace.name}: {size:,} residues{what}, over the limit of {limit:,}; select a part"
            )


def _has_contact(interface: Neighbours) -> bool:
    """Tell whether any two residues of an interface are within DockQ's contact distance."""
    return bool((interface.distances < CONTACT_DISTANCE).any())
