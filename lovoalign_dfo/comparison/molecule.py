"""A structure's heavy atoms, residue by residue, under their standard names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import residue_of_entry
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.text import BLANK_CHAIN
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.contacts import Neighbours, neighbouring_chains
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.chemistry import HYDROGENS, guess_element, standard_atom_name
from lovoalign_dfo.structure.confidence import residue_plddt
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.moving import selected_model
from lovoalign_dfo.structure.polymer import ANCHORS
from lovoalign_dfo.structure.selection_syntax import chain_name
from lovoalign_dfo.structure.structure import MAX_COORDINATE, Structure

# For the names in older files and in force fields; selenomethionine counts as methionine.
_STANDARD_NAMES = {
    **{"O1P": "OP1", "O2P": "OP2", "O3P": "OP3", "C5M": "C7"},
    **{"OT1": "O", "OC1": "O", "OT2": "OXT", "OC2": "OXT"},
}
_STANDARD_NAMES_BY_LETTER = {("I", "CD"): "CD1", ("M", "SE"): "SD"}


@dataclass(frozen=True, eq=False)
class Molecule:
    """R residues and their N heavy atoms. Of alternative locations, each atom has the first."""

    trace: Structure
    """One entry a residue, at its anchor: the C-alpha or C3'."""
    residue_names: list[str]
    starts: Integers
    """(R + 1,) each residue's first atom, and then N."""
    anchors: Integers
    names: list[str]
    coords: Floats
    likeliest_coords: Floats
    """Of the location with the highest occupancy, which the DockQ program takes."""
    bfactors: Floats
    is_whole: bool
    """False if its other atoms are unknown, as those of an array or of most databases' entries."""

    @cached_property
    def spans(self) -> list[slice]:
        """The residues of each of `trace.chains`."""
        sizes = [len(list(run)) for _, run in groupby(self.trace.chain_ids)]
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]

    @cached_property
    def residue_of_atom(self) -> Integers:
        return np.arange(len(self.trace)).repeat(np.diff(self.starts))

    def plddt(self) -> Floats | None:
        """Return each residue's pLDDT from 0 to 100, or None if the file does not hold that."""
        plddt = residue_plddt(self.bfactors, self.anchors, self.residue_of_atom)
        is_predicted = plddt is not None and not selected_model(self.trace).metadata.is_experimental
        return plddt if is_predicted else None

    def chain_index(self, name: str) -> int:
        chains = self.trace.chains
        if name not in chains and not (name == BLANK_CHAIN and "" in chains):
            raise LovoAlignError(
                f"{self.trace.name}: no chain {chain_name(name)}; "
                f"its chains are {', '.join(map(chain_name, chains))}"
            )
        return chains.index(name if name in chains else "")

    def neighbours(self, reach: float) -> Iterator[Neighbours]:
        atoms = [slice(self.starts[span.start], self.starts[span.stop]) for span in self.spans]
        return neighbouring_chains(self.likeliest_coords, self.residue_of_atom, atoms, reach)


class _Rows(NamedTuple):
    """One residue in an atom table."""

    entry: int
    """Its first in the structure."""
    rows: Sequence[int]
    anchor: int


class _Layout(NamedTuple):
    """The heavy atoms among the rows of a residue. Residues of one type mostly share it."""

    names: list[str]
    offsets: list[int]
    """Of each one's first location, within the rows."""
    anchor: int
    """Its place among `names`."""
    alternatives: list[tuple[int, int]]
    """The place among `names` and the offset of each further location."""


def molecule_of(structure: Structure) -> Molecule:
    """Every heavy atom of the structure's residues that its input had."""
    if structure._source is not None:
        model = selected_model(structure)
        if (residues := _rows_in_input(structure, model)) is not None:
            return _build(structure, model.atoms, residues, is_whole=True)
    structure = replace(structure, _source=None)
    atoms = selected_model(structure).atoms
    is_whole = not ANCHORS.issuperset(structure.atom_names)
    return _build(structure, atoms, _rows_of_entries(structure, atoms), is_whole=is_whole)


def checked_atoms(coords: Floats, name: str) -> Floats:
    if not (np.abs(coords) <= MAX_COORDINATE).all():
        raise LovoAlignError(f"{name}: an atom's coordinates are NaN, infinite or absurdly large")
    return coords


def _rows_in_input(structure: Structure, model: FullModel) -> list[_Rows] | None:
    """None if the structure's coordinates are no longer those of its input."""
    by_atom = bool(structure.atom_names)
    monomer_at = {
        (chain, monomer.residue.id, model.atoms.coords[row].tobytes()): monomer
        for chain, monomers in model.polymers.items()
        for monomer in monomers
        for row in (monomer.rows if by_atom else [monomer.anchor_row])
    }
    found: dict[object, _Rows] = {}
    places = map(np.ndarray.tobytes, structure.coords)
    keys = zip(structure.chain_ids, structure.residue_ids, places, strict=True)
    for entry, key in enumerate(keys):
        if (monomer := monomer_at.get(key)) is None:
            return None
        found.setdefault(monomer, _Rows(entry, monomer.rows, monomer.anchor_row))
    return list(found.values())


def _rows_of_entries(structure: Structure, atoms: AtomTable) -> list[_Rows]:
    found = []
    for _, group in groupby(range(len(structure)), residue_of_entry(structure).__getitem__):
        rows = list(group)
        anchors = (row for row in rows if atoms.name[row] in ANCHORS)
        found.append(_Rows(rows[0], rows, next(anchors, rows[0])))
    return found


def _build(
    structure: Structure, atoms: AtomTable, residues: list[_Rows], *, is_whole: bool
) -> Molecule:
    rank_of_chain = {chain: rank for rank, chain in enumerate(structure.chains)}
    residues = sorted(residues, key=lambda each: rank_of_chain[structure.chain_ids[each.entry]])
    residue_names = [atoms.residue_of(each.anchor).name for each in residues]
    file_names, elements = atoms.name.tolist(), atoms.element.tolist()
    names: list[str] = []
    first_rows: list[int] = []
    starts, anchors, alternatives = [0], [], []
    for (entry, rows, anchor), residue_name in zip(residues, residue_names, strict=True):
        layout = _layout(
            residue_name,
            structure.sequence[entry],
            tuple(map(file_names.__getitem__, rows)),
            tuple(map(elements.__getitem__, rows)),
            rows.index(anchor),
        )
        anchors.append(len(names) + layout.anchor)
        for place, offset in layout.alternatives:
            alternatives.append((len(names) + place, rows[offset]))
        names += layout.names
        first_rows += map(rows.__getitem__, layout.offsets)
        starts.append(len(names))
    taken = np.array(first_rows)
    likeliest_rows = taken.copy()
    for atom, row in alternatives:
        if atoms.occupancy[row] > atoms.occupancy[likeliest_rows[atom]]:
            likeliest_rows[atom] = row
    coords = checked_atoms(atoms.coords[taken], structure.name)
    trace = structure.take([each.entry for each in residues])
    return Molecule(
        trace=replace(trace, coords=coords[anchors], atom_names=()),
        residue_names=residue_names,
        starts=np.array(starts),
        anchors=np.array(anchors),
        names=names,
        coords=coords,
        likeliest_coords=checked_atoms(atoms.coords[likeliest_rows], structure.name),
        bfactors=atoms.bfactor[taken],
        is_whole=is_whole,
    )


@lru_cache(maxsize=4096)
def _layout(
    residue: str, letter: str, names: tuple[str, ...], elements: tuple[str, ...], anchor: int
) -> _Layout:
    place_of: dict[str, int] = {}
    offsets, alternatives, anchor_place = [], [], 0
    for offset, (spelling, element) in enumerate(zip(names, elements, strict=True)):
        if (element or guess_element(spelling, residue)) in HYDROGENS and offset != anchor:
            continue
        name = standard_atom_name(spelling)
        name = _STANDARD_NAMES_BY_LETTER.get((letter, name), _STANDARD_NAMES.get(name, name))
        if name in place_of:
            alternatives.append((place_of[name], offset))
        else:
            place_of[name] = len(place_of)
            offsets.append(offset)
        if offset == anchor:
            anchor_place = place_of[name]
    return _Layout(list(place_of), offsets, anchor_place, alternatives)
