"""The molecules of a model and their entities: as its file declares them, or from the atoms."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice, pairwise

from lovoalign_dfo.io.annotation.numbering import ObservedChain, as_monomer
from lovoalign_dfo.structure.atoms import Residue
from lovoalign_dfo.structure.chemistry import WATERS
from lovoalign_dfo.structure.metadata import Entity, ResidueKey, polymer_type
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.polymer import MAX_DUPLICATE_DISTANCE, residue_rows

_KIND_ORDER = ("polymer", "branched", "non-polymer", "water")


@dataclass(slots=True, eq=False)
class LabelledResidue:
    """A residue's atoms, with the label ids that they are written under."""

    rows: Sequence[int]
    residue: Residue
    chain: str
    """mmCIF's author chain id; for a polymer, as in `FullModel.chain`."""
    subchain: str = ""
    entity_id: str = ""
    position: int = 0
    """In its polymer's sequence, from 1; 0 outside a polymer."""

    @property
    def copy(self) -> int:
        """Which copy of an assembly it is in."""
        return self.residue.copy_of[0] if self.residue.copy_of else 0

    @property
    def keys(self) -> tuple[ResidueKey, ResidueKey]:
        """How its file's metadata may name it: by the author's ids, or by the label ids."""
        residue = self.residue
        chain = residue.copy_of[1] if residue.copy_of else residue.chain
        return (
            ResidueKey(chain, residue.number, residue.insertion),
            ResidueKey(residue.subchain, residue.sequence_position or 0, "", by_label=True),
        )


Molecule = list[LabelledResidue]


class Inventory:
    """What the first model holds. A header describes that one, and later models use its ids."""

    def __init__(self, model: FullModel) -> None:
        self.model = model
        self.entities: list[Entity] = []
        """With the written chain ids and `label_asym_id`s of their copies."""
        self._subchains: dict[tuple[object, ...], str] = {}
        self._declared = {
            key: entity
            for entity in model.metadata.entities
            for key in [
                *((chain, False) for chain in entity.chains),
                *((subchain, True) for subchain in entity.subchains),
            ]
        }
        self.residues, molecules = self._find_molecules(model)
        self.polymers = [each for key, each in molecules.items() if key[0] == "polymer"]
        copies = defaultdict(list)
        for key, molecule in molecules.items():
            copies[self._entity(str(key[0]), molecule)].append(molecule)
        in_order = sorted(copies, key=lambda entity: _KIND_ORDER.index(entity.kind))
        for id, entity in enumerate(in_order, 1):
            chains = tuple(each[0].chain for each in copies[entity] if entity.kind == "polymer")
            subchains = tuple(each[0].subchain for each in copies[entity])
            self.entities.append(entity._replace(id=str(id), chains=chains, subchains=subchains))
        self.entity_of = {label: each for each in self.entities for label in each.subchains}
        """By `label_asym_id`."""
        for each in self.residues:
            each.entity_id = self.entity_of[each.subchain].id

    def residues_of(self, model: FullModel) -> list[LabelledResidue]:
        """Of any model. A molecule that the first lacks has an entity only if it has a namesake."""
        atoms, first = model.atoms, self.model.atoms
        if atoms.residues == first.residues and all(
            ours.tolist() == theirs.tolist()
            for ours, theirs in [
                (atoms.residue_index, first.residue_index),
                (atoms.name, first.name),
            ]
        ):
            return self.residues
        residues, molecules = self._find_molecules(model)
        ids = {each.residue.name: each.entity_id for each in self.residues if not each.position}
        for (kind, *_), molecule in molecules.items():
            entity = self.entity_of.get(molecule[0].subchain)
            if kind == "polymer" and not _number(
                model, molecule, entity.sequence if entity else ()
            ):
                entity = None
            for each in molecule:
                namesake_id = "" if each.position else ids.get(each.residue.name, "")
                each.entity_id = entity.id if entity else namesake_id
        return residues

    def _find_molecules(
        self, model: FullModel
    ) -> tuple[list[LabelledResidue], dict[tuple[object, ...], Molecule]]:
        """The residues in file order, and the molecules by a key that begins with their kind."""
        residues, molecules = _residues(model), defaultdict(list)
        for each in residues:
            molecules[self._molecule_key(each, model.in_polymer[each.rows[0]])].append(each)
        chains = {each.chain for each in residues}
        for key, molecule in molecules.items():
            if key not in self._subchains:
                chain = molecule[0].chain
                names = (f"{chain}x{number}" for number in count(len(self._subchains) + 1))
                # Viewers differ in which chain id they show, so a polymer gets the same for both.
                is_named = chain and key[0] == "polymer"
                label = chain if is_named else next(name for name in names if name not in chains)
                self._subchains[key] = label
            for each in molecule:
                each.subchain = self._subchains[key]
        return residues, molecules

    def _molecule_key(self, each: LabelledResidue, in_polymer: bool) -> tuple[object, ...]:
        residue = each.residue
        if in_polymer:
            return "polymer", each.chain
        if residue.name in WATERS:
            return "water", each.chain, residue.name
        declared = self._declared.get((residue.subchain, True))
        if declared and declared.kind == "branched":
            return "branched", each.chain, residue.subchain
        return "non-polymer", each.chain, residue.name, residue.segment, residue.numbering

    def _entity(self, kind: str, molecule: Molecule) -> Entity:
        """Equal for the copies of one molecule. A polymer's residues get their positions."""
        by_author, by_label = molecule[0].keys
        declared = self._declared.get((by_label.chain, True))
        if kind == "polymer":
            declared = declared or self._declared.get((by_author.chain, False))
        if declared is None or declared.kind not in (kind, ""):
            declared = Entity("", kind, "water" if kind == "water" else "", "", (), (), ())
        declared = declared._replace(kind=kind, chains=(), subchains=())
        if kind != "polymer":
            names = [each.residue.name for each in molecule[: None if kind == "branched" else 1]]
            return declared._replace(sequence=tuple(names))
        is_declared = _number(self.model, molecule, declared.sequence)
        is_nucleic = any(
            as_monomer(self.model.atoms, each.rows).is_nucleic for each in molecule[:3]
        )
        sequence = _sequence(molecule, declared.sequence if is_declared else (), is_nucleic)
        found_type = polymer_type(sequence) or polymer_type(("N" if is_nucleic else "UNK",))
        declared_type = declared.polymer_type if is_declared or not declared.sequence else ""
        return declared._replace(sequence=sequence, polymer_type=declared_type or found_type)


def _residues(model: FullModel) -> list[LabelledResidue]:
    atoms, groups = model.atoms, residue_rows(model.atoms)
    if len(groups) < len(atoms.residues):
        # Residues whose atoms lie scattered are read in the order of their anchors.
        groups.sort(key=lambda rows: as_monomer(atoms, rows).anchor_row)
    residues = [
        LabelledResidue(rows, atoms.residue_of(rows[0]), model.chain[rows[0]]) for rows in groups
    ]
    _part_repeated_numbers(model, residues)
    return residues


def _part_repeated_numbers(model: FullModel, residues: list[LabelledResidue]) -> None:
    """Solvent whose numbers wrap goes on in chain A_2, as a polymer would. Biopython needs that."""
    atoms, chains = model.atoms, set(model.chain)
    holders: dict[tuple[object, ...], list[LabelledResidue]] = defaultdict(list)
    for each in sorted(residues, key=lambda each: not model.in_polymer[each.rows[0]]):
        residue, row = each.residue, each.rows[0]
        earlier = holders[each.chain, residue.numbering, residue.is_hetero and residue.name]
        if earlier and not model.in_polymer[row] and not atoms.altloc[row]:
            first = earlier[0]
            if first.residue.name == residue.name and atoms.name[row] not in atoms.name[first.rows]:
                continue  # More atoms of the same water, such as hydrogens listed last.
            names = (name for n in count(2) if (name := f"{each.chain}_{n}") not in chains)
            each.chain = next(islice(names, len(earlier) - 1, None))
        earlier.append(each)


def _number(model: FullModel, polymer: Molecule, sequence: Sequence[str]) -> bool:
    """Give the residues their positions, and tell whether these are in `sequence`."""
    places = _places(model, _in_sequence_order(polymer))
    chain = ObservedChain(model.atoms, [place[0].rows for place in places])
    in_sequence = chain.positions_in(sequence)
    positions = in_sequence or chain.positions_without_sequence()
    for place, position in zip(places, positions, strict=True):
        for each in place:
            each.position = position
    return in_sequence is not None


def _in_sequence_order(polymer: Molecule) -> Molecule:
    """Some programs list the modified residues after their chain."""
    standard = [each.residue.number for each in polymer if not each.residue.is_hetero]
    last = polymer[-1].residue
    is_misplaced = last.is_hetero and standard and last.number < standard[-1]
    if is_misplaced and all(before <= after for before, after in pairwise(standard)):
        return sorted(polymer, key=lambda each: each.residue.number)
    return polymer


def _places(model: FullModel, polymer: Molecule) -> list[Molecule]:
    """The residues at each position: several where the file gives alternative residue types."""
    atoms, places = model.atoms, []
    latest: dict[tuple[int, str], Molecule] = {}
    for each in polymer:
        if place := latest.get(each.residue.numbering):
            anchors = (as_monomer(atoms, one.rows).position for one in (place[0], each))
            if any(atoms.altloc[each.rows]) or math.dist(*anchors) < MAX_DUPLICATE_DISTANCE:
                place.append(each)
                continue
        latest[each.residue.numbering] = [each]
        places.append(latest[each.residue.numbering])
    return places


def _sequence(polymer: Molecule, declared: Sequence[str], is_nucleic: bool) -> tuple[str, ...]:
    """The declared names, or unknown residues, wherever the atoms do not say otherwise."""
    observed = defaultdict(list)
    for each in polymer:
        observed[each.position].append(each.residue.name)
    names = list(declared) or ["N" if is_nucleic else "UNK"] * max(observed)
    for position, alternatives in observed.items():
        if names[position - 1] not in alternatives:
            names[position - 1] = alternatives[0]
    return tuple(names)
