"""The all-atom model: one model of a file, with its atoms, its chains and the file's header.

A reader gives an `UnparsedModel` for each model of a file. Parsed whole, it becomes a `FullModel`.
A `Structure` keeps the `AtomSource` of its input, which does that when the atoms are first needed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.atoms import AtomTable, Residue, Texts
from lovoalign_dfo.structure.chain_splitting import find_chains
from lovoalign_dfo.structure.chemistry import (
    UNMODIFIED_AMINO_ACIDS,
    UNMODIFIED_NUCLEOTIDES,
    WATERS,
    is_unmodified,
    name_of,
    name_set,
)
from lovoalign_dfo.structure.polymer import Chains
from lovoalign_dfo.structure.transform import Transform

Subject = Literal["title", "method", "entities", "assemblies", "secondary_structure", "bonds"]
# A word of each of the wwPDB's experimental methods that give coordinates.
_EXPERIMENTS = ("DIFFRACTION", "CRYSTALLOGRAPHY", "MICROSCOPY", "NMR", "SCATTERING")
_CAPS = name_set("ACE FOR NAC NH2 NHE NMA NME")
_MAX_LINK_LENGTH = 1.9  # Å of the bond between two residues of a polymer
_MAX_STRETCHED_LINK = 6.0  # Å, in a coarse model, between residues that are numbered in a row

ChainHint = frozenset[str | None] | None
"""The chain ids that will be used, with None among them for the default chain; or None for all."""


class ResidueKey(NamedTuple):
    """A residue by the author's labels."""

    chain: str
    number: int
    insertion: str
    by_label: bool = False
    """The file gave only mmCIF's `label_asym_id` and `label_seq_id` (0 where there is none)."""


class AtomKey(NamedTuple):
    """An atom by the labels with which a header refers to it."""

    residue: ResidueKey
    residue_name: str
    name: str
    altloc: str
    """Empty for every conformer."""


class Entity(NamedTuple):
    """A distinct molecule, which may be present in several copies."""

    id: str
    kind: str
    """mmCIF's `_entity.type`: polymer, non-polymer, branched or water; empty if unknown."""
    description: str
    polymer_type: str
    """mmCIF's `_entity_poly.type`, such as polypeptide(L); empty if unknown or no polymer."""
    sequence: tuple[str, ...]
    """The residue names of the whole polymer, unobserved residues included."""
    chains: tuple[str, ...]
    """Author chain ids of a polymer's copies."""
    subchains: tuple[str, ...]
    """mmCIF's `label_asym_id` of each copy; empty for a PDB file."""


class Generator(NamedTuple):
    """Part of an assembly: a copy of some chains under each operator."""

    chains: tuple[str, ...]
    """Author chain ids in a PDB file, and `label_asym_id`s in mmCIF."""
    operator_factors: tuple[tuple[Transform, ...], ...]
    """The operators are all products of one from each factor; the last factor acts first."""


class Assembly(NamedTuple):
    """A biological assembly, as the instructions for building it from the deposited chains."""

    id: str
    generators: tuple[Generator, ...]
    by_subchain: bool
    """Whether the generators name `label_asym_id`s."""


class SecondaryStructure(NamedTuple):
    """A helix or a strand that the header declares."""

    kind: Literal["helix", "strand"]
    first: ResidueKey
    last: ResidueKey
    helix_class: int = 0
    """As in a HELIX record: 1 for alpha, 3 for pi, 5 for 3-10 and so on; 0 if not given."""
    sheet: str = ""
    """The id of a strand's sheet; empty if the file does not group its strands."""
    sense: int = 0
    """1 if parallel to the sheet's previous strand, -1 if antiparallel, else 0."""


class Bond(NamedTuple):
    """A bond between two atoms of the file; never one to a symmetry mate."""

    first: AtomKey
    second: AtomKey
    kind: str
    """mmCIF's `_struct_conn.conn_type_id`, such as covale, disulf, metalc or hydrog."""
    order: int = 0
    """1 to 4; 0 if not given."""


class ComponentBond(NamedTuple):
    """A bond that every residue of one name has, between the atoms of two names."""

    residue_name: str
    first: str
    second: str
    order: int = 0
    """1 to 4; 0 if not given."""
    aromatic: bool = False


class Problem(NamedTuple):
    """Why something that the file describes is missing from its `Metadata`."""

    subject: Subject
    reason: str
    id: str = ""
    """The one assembly or entity that it concerns, if known."""


@dataclass(frozen=True)
class Metadata:
    """What a file says about a structure besides its atoms."""

    title: str = ""
    method: str = ""
    """The experimental methods in capitals, such as X-RAY DIFFRACTION, joined by "; "."""
    entities: tuple[Entity, ...] = ()
    assemblies: tuple[Assembly, ...] = ()
    """Only those described without fault: part of an assembly would be a wrong one."""
    secondary_structure: tuple[SecondaryStructure, ...] = ()
    bonds: tuple[Bond, ...] = ()
    component_bonds: tuple[ComponentBond, ...] = ()
    problems: tuple[Problem, ...] = ()

    @property
    def is_experimental(self) -> bool:
        """Whether the header names an experimental method, so that B-factors are not pLDDT."""
        return any(word in self.method for word in _EXPERIMENTS)


def polymer_type(sequence: tuple[str, ...]) -> str:
    """Infer mmCIF's polymer type, such as polypeptide(L), from residue names; "" if unknown."""
    nucleotides = [name for name in sequence if name in UNMODIFIED_NUCLEOTIDES]
    if sum(name in UNMODIFIED_AMINO_ACIDS for name in sequence) > len(nucleotides):
        return "polypeptide(L)"
    deoxy = {name.startswith(("D", "T")) for name in nucleotides}
    return {
        (): "",
        (False,): "polyribonucleotide",
        (True,): "polydeoxyribonucleotide",
        (False, True): "polydeoxyribonucleotide/polyribonucleotide hybrid",
    }[tuple(sorted(deoxy))]


@dataclass(frozen=True, eq=False)
class FullModel:
    """All atoms of one model of a file, each assigned to a chain, and the file's header."""

    number: int
    atoms: AtomTable
    chain: Texts
    """(N,) each atom's chain, named as in `Structure.chain_ids`."""
    in_polymer: Flags
    metadata: Metadata = field(default_factory=Metadata)
    polymers: Chains = field(default_factory=dict)
    """Each chain's residues, as `Structure` indexes them; empty once moved or cut."""

    def with_coords(self, coords: Floats) -> "FullModel":
        """Return a copy of the model with its atoms at new positions."""
        return replace(self, atoms=replace(self.atoms, coords=coords), polymers={})

    def only_chains(self, chains: Iterable[str]) -> "FullModel":
        """Return the model's atoms that belong to the named chains, with ligands but no water."""
        is_wanted = np.fromiter(map(set(chains).__contains__, self.chain.tolist()), bool)
        return self.take(is_wanted & ~self.atoms.is_water)

    def take(self, rows: Integers | Flags) -> "FullModel":
        """Return the part of the model that an index array or a mask of atoms picks."""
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
    """Build the all-atom model of an atom table: find its polymers, and give each atom a chain."""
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
            chain_of_position[_molecule_key(residue), residue.numbering] = name
            chain_of_molecule.setdefault(_molecule_key(residue), name)
    # Alternative residue types, and residues that lack their anchor, stay with their chain.
    for row in np.flatnonzero(~in_polymer).tolist():
        residue, found = atoms.residue_of(row), None
        if atoms.altloc[row] and residue.name not in WATERS:
            found = chain_of_position.get((_molecule_key(residue), residue.numbering))
        if found is None and not residue.is_hetero and is_unmodified(residue.name):
            found = chain_of_molecule.get(_molecule_key(residue))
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
    """Mark as polymer, in place, the residues that lack an anchor but are in an mmCIF sequence.

    An anchor is a C-alpha, C3' or backbone bead. The residues of a phosphorus trace have none.
    """
    sequences = {
        label: each.sequence for each in model.metadata.entities for label in each.subchains
    }
    for row in np.flatnonzero(~model.in_polymer).tolist() if sequences else ():
        residue = model.atoms.residue_of(row)
        place = residue.sequence_position or 0
        if sequences.get(residue.subchain, ())[place - 1 : place] == (residue.name,):
            model.chain[row] = chain_of_molecule.get(_molecule_key(residue), residue.chain)
            model.in_polymer[row] = True


def _add_caps(model: FullModel) -> None:
    """Add each terminal cap, or residue named in SEQRES, to the polymer that it is bonded to.

    Only its two neighbours in file order are tried. The model is changed in place.
    """
    atoms, starts = model.atoms, model.atoms.starts.tolist()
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
            residue, other = atoms.residues[index], atoms.residues[neighbour]
            is_in_row = (
                other.number - residue.number == step and other.ter_count == residue.ter_count
            )
            limit = _MAX_STRETCHED_LINK if is_in_row else _MAX_LINK_LENGTH
            if (
                model.in_polymer[beside.start]
                and not model.in_polymer[own.start]
                and residue.chain == other.chain
                and _touch(atoms.coords[own], atoms.coords[beside], limit)
            ):
                model.chain[own], model.in_polymer[own] = model.chain[beside.start], True


def _touch(first: Floats, second: Floats, limit: float) -> bool:
    """Tell whether any atom of one set lies within `limit` Å of an atom of another."""
    return bool((np.linalg.norm(first[:, None] - second, axis=2) <= limit).any())


def _molecule_key(residue: Residue) -> tuple[str, str, int]:
    """Return the labels that one molecule's residues share: chain, segment and TER count."""
    return residue.chain, residue.segment, residue.ter_count


class UnparsedModel(Protocol):
    """One model of a file, whose atoms are parsed only on request."""

    @property
    def number(self) -> int:
        """The model's number in its file."""

    @property
    def metadata(self) -> Metadata:
        """The header of the model's file, read when first asked for."""

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Parse the model's atoms with these names, or all, into an atom table.

        If `chains` is given, any other chain may be cut short.
        """


class AtomSource:
    """The models of a structure's input, from which all its atoms can be had on request.

    However many outputs need the selected model, it is parsed whole only once.
    """

    def __init__(self, models: Iterable[UnparsedModel], selected: int, *, any_anchor: bool) -> None:
        self._models = models
        self._selected_number = selected
        self._any_anchor = any_anchor
        self._selected: FullModel | None = None
        self.metadata: Metadata | None = None
        """The file's header, if a reader has already parsed it, so that it is parsed once."""

    def selected_model(self) -> FullModel:
        """Return every atom of the model that the structure was cut from."""
        return self._selected or self._parse(
            next(model for model in self._models if model.number == self._selected_number)
        )

    def all_models(self) -> Iterator[FullModel]:
        """Yield every model of the input, with all its atoms."""
        return map(self._parse, self._models)

    def _parse(self, model: UnparsedModel) -> FullModel:
        """Parse a model whole and assign its chains, caching the result for the selected one."""
        is_selected = model.number == self._selected_number
        if is_selected and self._selected:
            return self._selected
        atoms, metadata = model.parse().without_undefined(), self.metadata or model.metadata
        full = assign_chains(model.number, atoms, metadata, any_anchor=self._any_anchor)
        if is_selected:
            self._selected = full
        return full
