"""Annotating the residues of a `FullModel` for writing: entities, label ids, helices and sheets.

They are taken from the file's metadata where it fits the atoms, and are otherwise derived from the
atoms. Each copy in an assembly gets its own.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, islice, pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.structure.atoms import MAX_DUPLICATE_DISTANCE, AtomTable, Residue, residue_rows
from lovoalign_dfo.structure.chemistry import C3_PRIME, WATERS, letter_of, standard_atom_name
from lovoalign_dfo.structure.model import (
    Entity,
    FullModel,
    ResidueKey,
    SecondaryStructure,
    polymer_type,
)
from lovoalign_dfo.structure.polymer import ANCHORS, Monomer, are_bonded
from lovoalign_dfo.structure.sequence import place_in_sequence

_KIND_ORDER = ("polymer", "branched", "non-polymer", "water")

# The next two limits are set by hand.
_MAX_GAP = 2000  # residues; a longer jump in the numbers is no count of missing residues
_MIN_MATCHING_SHARE = 0.9  # of the residues, for a declared sequence to be this chain's

_MAX_SHEET_ID = 3  # characters, in a SHEET record


@dataclass(slots=True, eq=False)
class ResidueLabels:
    """The mmCIF labels under which one residue, given as rows of a `FullModel`, is written."""

    rows: Sequence[int]
    residue: Residue
    chain: str
    """mmCIF's author chain id; for a polymer, as in `FullModel.chain`."""
    subchain: str = ""
    """`label_asym_id`, which each molecule has to itself."""
    entity_id: str = ""
    position: int = 0
    """`label_seq_id`: the place in its polymer's sequence, from 1; 0 outside a polymer."""

    @property
    def copy(self) -> int:
        """The number of the residue's copy in a biological assembly; 0 outside an assembly."""
        return self.residue.copy_of[0] if self.residue.copy_of else 0

    @property
    def keys(self) -> tuple[ResidueKey, ResidueKey]:
        """The two ways in which metadata may name the residue: by author ids and by label ids."""
        residue = self.residue
        chain = residue.copy_of[1] if residue.copy_of else residue.chain
        return (
            ResidueKey(chain, residue.number, residue.insertion),
            ResidueKey(residue.subchain, residue.sequence_position or 0, "", by_label=True),
        )


class Annotation:
    """The entities of a `FullModel`, and the labels of each of its residues.

    It is made for a file's first model. The header describes that one, and later models use its
    ids.
    """

    def __init__(self, model: FullModel) -> None:
        self.model = model
        self.entities: list[Entity] = []
        """The entities to write, with the chain ids and `label_asym_id`s of their copies."""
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
        """The entity of each `label_asym_id`."""
        for each in self.residues:
            each.entity_id = self.entity_of[each.subchain].id

    def residues_of(self, model: FullModel) -> list[ResidueLabels]:
        """Label the residues of any model of the file with the ids that the first model has.

        A molecule that the first model lacks gets an entity only if that has a ligand or solvent of
        the same name.
        """
        atoms, first = model.atoms, self.model.atoms
        if (
            atoms.residues == first.residues
            and np.array_equal(atoms.residue_index, first.residue_index)
            and np.array_equal(atoms.name, first.name)
        ):
            return self.residues
        residues, molecules = self._find_molecules(model)
        ids = {each.residue.name: each.entity_id for each in self.residues if not each.position}
        for (kind, *_), molecule in molecules.items():
            entity = self.entity_of.get(molecule[0].subchain)
            sequence = entity.sequence if entity else ()
            if kind == "polymer" and not _assign_positions(atoms, molecule, sequence):
                entity = None
            for each in molecule:
                id_by_name = "" if each.position else ids.get(each.residue.name, "")
                each.entity_id = entity.id if entity else id_by_name
        return residues

    def _find_molecules(
        self, model: FullModel
    ) -> tuple[list[ResidueLabels], dict[tuple[object, ...], list[ResidueLabels]]]:
        """Group a model's residues into molecules, and give each molecule a `label_asym_id`.

        Returns the residues in file order, and those of each molecule by a key that begins with its
        kind.
        """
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

    def _molecule_key(self, each: ResidueLabels, in_polymer: bool) -> tuple[object, ...]:
        """Return a key that the residues of one molecule share, with the molecule's kind first."""
        residue = each.residue
        if in_polymer:
            return "polymer", each.chain
        if residue.name in WATERS:
            return "water", each.chain, residue.name
        declared = self._declared.get((residue.subchain, True))
        if declared and declared.kind == "branched":
            return "branched", each.chain, residue.subchain
        return "non-polymer", each.chain, residue.name, residue.segment, residue.numbering

    def _entity(self, kind: str, molecule: list[ResidueLabels]) -> Entity:
        """Build a molecule's mmCIF entity, which is equal for identical copies.

        For a polymer, this also sets the `position` of each residue.
        """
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
        is_declared = _assign_positions(self.model.atoms, molecule, declared.sequence)
        is_nucleic = any(
            _as_monomer(self.model.atoms, each.rows).is_nucleic for each in molecule[:3]
        )
        sequence = _sequence(molecule, declared.sequence if is_declared else (), is_nucleic)
        found_type = polymer_type(sequence) or polymer_type(("N" if is_nucleic else "UNK",))
        declared_type = declared.polymer_type if is_declared or not declared.sequence else ""
        return declared._replace(sequence=sequence, polymer_type=declared_type or found_type)


def _residues(model: FullModel) -> list[ResidueLabels]:
    """List a model's residues in writing order, with chain ids but no mmCIF label ids yet."""
    atoms, groups = model.atoms, residue_rows(model.atoms)
    if len(groups) < len(atoms.residues):
        # Residues whose atoms lie scattered are read in the order of their anchors.
        groups.sort(key=lambda rows: _as_monomer(atoms, rows).anchor_row)
    residues = [
        ResidueLabels(rows, atoms.residue_of(rows[0]), model.chain[rows[0]]) for rows in groups
    ]
    _separate_repeated_numbers(model, residues)
    return residues


def _separate_repeated_numbers(model: FullModel, residues: list[ResidueLabels]) -> None:
    """Move each non-polymer residue that repeats a residue number to a new chain, such as A_2.

    The labels are changed in place. Polymers are named in the same way, and Biopython cannot read
    the file otherwise.
    """
    atoms, chains = model.atoms, set(model.chain)
    holders: dict[tuple[object, ...], list[ResidueLabels]] = defaultdict(list)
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


def _assign_positions(
    atoms: AtomTable, polymer: list[ResidueLabels], sequence: Sequence[str]
) -> bool:
    """Give each residue of a polymer its `label_seq_id`, and tell whether `sequence` fits them.

    If the declared sequence does not fit, the positions are the file's own, or else are counted
    with a gap wherever both the residue numbers and the backbone break.
    """
    places = _alternatives(atoms, _in_sequence_order(polymer))
    observed = [place[0] for place in places]
    declared = _declared_positions(atoms, observed, sequence)
    positions = declared or _file_positions(observed) or accumulate([1, *_steps(atoms, observed)])
    for place, position in zip(places, positions, strict=True):
        for each in place:
            each.position = position
    return declared is not None


def _in_sequence_order(polymer: list[ResidueLabels]) -> list[ResidueLabels]:
    """Sort a polymer by residue number if its modified residues are listed after the chain."""
    standard = [each.residue.number for each in polymer if not each.residue.is_hetero]
    last = polymer[-1].residue
    is_misplaced = last.is_hetero and standard and last.number < standard[-1]
    if is_misplaced and all(before <= after for before, after in pairwise(standard)):
        return sorted(polymer, key=lambda each: each.residue.number)
    return polymer


def _alternatives(atoms: AtomTable, polymer: list[ResidueLabels]) -> list[list[ResidueLabels]]:
    """Group a polymer's residues by sequence position, which alternative residue types share."""
    places = []
    latest: dict[tuple[int, str], list[ResidueLabels]] = {}
    for each in polymer:
        if place := latest.get(each.residue.numbering):
            anchors = (_as_monomer(atoms, one.rows).position for one in (place[0], each))
            if any(atoms.altloc[each.rows]) or math.dist(*anchors) < MAX_DUPLICATE_DISTANCE:
                place.append(each)
                continue
        latest[each.residue.numbering] = [each]
        places.append(latest[each.residue.numbering])
    return places


def _sequence(
    polymer: list[ResidueLabels], declared: Sequence[str], is_nucleic: bool
) -> tuple[str, ...]:
    """Return a polymer's residue name at each sequence position, unobserved positions included.

    Those take the declared name or, with no declared sequence, UNK or N.
    """
    observed = defaultdict(list)
    for each in polymer:
        observed[each.position].append(each.residue.name)
    names = list(declared) or ["N" if is_nucleic else "UNK"] * max(observed)
    for position, alternatives in observed.items():
        if names[position - 1] not in alternatives:
            names[position - 1] = alternatives[0]
    return tuple(names)


def _as_monomer(atoms: AtomTable, rows: Sequence[int]) -> Monomer:
    """Make a `Monomer` of a residue's rows, at its C-alpha, C3' or bead, or else its first atom."""
    anchor = next((row for row in rows if standard_atom_name(atoms.name[row]) in ANCHORS), rows[0])
    is_nucleic = standard_atom_name(atoms.name[anchor]) == C3_PRIME
    position = atoms.coords[anchor].tolist()
    return Monomer(atoms.residue_of(anchor), rows, anchor, position, is_nucleic, None)


def _declared_positions(
    atoms: AtomTable, observed: list[ResidueLabels], sequence: Sequence[str]
) -> list[int] | None:
    """Return the position, from 1, of each observed residue in a polymer's declared sequence.

    Return None if the sequence is too short, or differs at more than a tenth of the residues. One
    mismatch is always allowed among three or more.
    """
    if len(sequence) < len(observed):
        return None
    names, parents = [each.residue.name for each in observed], atoms.parents
    # HIS and HIE, or MET and MSE, count as one type, since programs rename only the atom records.
    type_of = {
        name: letter_of(name, parents, False) or letter_of(name, parents, True) or name
        for name in {*sequence, *names}
    }
    types, declared = ([type_of[name] for name in each] for each in (names, sequence))
    positions = _file_positions(observed)
    if not positions or positions[-1] > len(sequence):
        steps = _steps(atoms, observed)
        positions = _exact_positions(types, declared, steps, observed[0].residue.number)
        if not positions:
            is_bonded = [_are_bonded(atoms, *pair) for pair in pairwise(observed)]
            positions = place_in_sequence(types, declared, is_bonded, steps)
    mismatches = sum(own != declared[at - 1] for own, at in zip(types, positions, strict=True))
    allowed = max((1 - _MIN_MATCHING_SHARE) * len(types), len(types) > 2)
    return positions if mismatches <= allowed else None


def _file_positions(observed: list[ResidueLabels]) -> list[int] | None:
    """Return the residues' own `label_seq_id`s if all have one and they ascend, or else None.

    A step of more than `_MAX_GAP` also gives None.
    """
    positions = [each.residue.sequence_position or 0 for each in observed]
    is_sound = all(0 < after - before <= _MAX_GAP for before, after in pairwise([0, *positions]))
    return positions if is_sound else None


def _steps(atoms: AtomTable, observed: list[ResidueLabels]) -> list[int]:
    """Estimate how many sequence positions lie from each residue to the next.

    A jump in the residue numbers counts only across a break, since numbering schemes such as
    Kabat's skip numbers where nothing is missing.
    """
    steps = []
    for before, after in pairwise(observed):
        jump = after.residue.number - before.residue.number
        is_gap = jump > 1 and not _are_bonded(atoms, before, after)
        steps.append((jump if jump <= _MAX_GAP else 2) if is_gap else 1)
    return steps


def _exact_positions(
    types: list[str], declared: list[str], steps: list[int], first_number: int
) -> list[int] | None:
    """Return the positions, from 1, at which residues `steps` apart match a sequence, or None.

    Every residue must match. This is the usual case, and needs no alignment. The first residue's
    number is tried first as its position.
    """
    offsets = list(accumulate([0, *steps]))
    starts = range(len(declared) - offsets[-1])
    for start in [first_number - 1, *starts] if first_number - 1 in starts else starts:
        if all(declared[start + at] == own for at, own in zip(offsets, types, strict=True)):
            return [start + offset + 1 for offset in offsets]
    return None


def _are_bonded(atoms: AtomTable, first: ResidueLabels, second: ResidueLabels) -> bool:
    return are_bonded(_as_monomer(atoms, first.rows), _as_monomer(atoms, second.rows))


class ResidueRange(NamedTuple):
    """A helix or a strand, from its first written residue to its last."""

    first: ResidueLabels
    last: ResidueLabels
    helix_class: int
    sense: int


def helices_and_sheets(
    annotation: Annotation,
) -> tuple[list[ResidueRange], dict[str, list[ResidueRange]]]:
    """Return a model's helices, and the strands of each of its sheets by the sheet's id."""
    elements = annotation.model.metadata.secondary_structure
    helices: list[ResidueRange] = []
    strands: dict[tuple[int, str, int], dict[int, ResidueRange]] = defaultdict(dict)
    for copy, index, span in sorted(_ranges(annotation), key=lambda found: found[:2]):
        if elements[index].kind == "helix":
            helices.append(span)
            continue
        # A strand that the file puts in no sheet makes one of its own.
        name = elements[index].sheet
        sheet = strands[copy, name, 0 if name else index]
        # The sense is relative to the previous strand, whose chain may have been left out.
        sheet[index] = span if index - 1 in sheet else span._replace(sense=0)
    given = {name for _, name, _ in strands}
    free_ids = (id for number in count(1) if (id := np.base_repr(number, 36)) not in given)
    sheets: dict[str, list[ResidueRange]] = {}
    for (_, name, _), sheet in strands.items():
        is_usable = name.isalnum() and len(name) <= _MAX_SHEET_ID and name not in sheets
        sheets[name if is_usable else next(free_ids)] = list(sheet.values())
    return helices, sheets


def _ranges(annotation: Annotation) -> Iterator[tuple[int, int, ResidueRange]]:
    """Yield (assembly copy, index in the metadata, residue range) for each helix and strand.

    One with no observed residue is skipped. Of several chains that share an id, the first gets it.
    """
    elements_of_chain = defaultdict(list)
    for index, element in enumerate(annotation.model.metadata.secondary_structure):
        elements_of_chain[element.first.chain, element.first.by_label].append((index, element))
    placed = set()
    for polymer in annotation.polymers:
        for by_label, key in enumerate(polymer[0].keys):
            if not (elements := elements_of_chain.get((key.chain, key.by_label))):
                continue
            residues = {each.keys[by_label][1:3]: each for each in reversed(polymer)}
            for index, element in elements:
                place = polymer[0].copy, index
                if place not in placed and (ends := _observed_ends(element, residues)):
                    placed.add(place)
                    yield *place, ResidueRange(*ends, element.helix_class, element.sense)


def _observed_ends(
    element: SecondaryStructure, residues: dict[tuple[int, str], ResidueLabels]
) -> tuple[ResidueLabels, ResidueLabels] | None:
    """Return the first and last residue of a helix or strand that have atoms, or None."""
    first, last = (
        (end.number, "" if end.by_label else end.insertion) for end in (element.first, element.last)
    )
    if first in residues and last in residues:
        return residues[first], residues[last]
    inside = sorted(numbering for numbering in residues if first <= numbering <= last)
    return (residues[inside[0]], residues[inside[-1]]) if inside else None
