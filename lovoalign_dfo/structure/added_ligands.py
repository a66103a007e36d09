"""Ligands that come in a file of their own, and a structure's atoms with those added."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.structure.all_atoms import selected_model
from lovoalign_dfo.structure.atoms import Residue, atom_table, concatenate, residue_rows
from lovoalign_dfo.structure.chemistry import HYDROGENS
from lovoalign_dfo.structure.ligands import SmallMolecule, connected_groups
from lovoalign_dfo.structure.model import AtomSource, FullModel, assign_chains
from lovoalign_dfo.structure.structure import Structure

_COMPOUND_ID = re.compile(r"[A-Z0-9]{3}|A1[A-Z0-9]{3}")  # as the wwPDB gives them
_OTHER_NAME = "LIG"


class MolRecord(NamedTuple):
    """The heavy atoms of one record of an SDF file, which may be several molecules."""

    title: str
    elements: list[str]
    """In capitals."""
    coords: Floats
    bonds: list[tuple[int, int]]


def molecules_of(records: Iterable[MolRecord]) -> list[SmallMolecule]:
    """Split records into bonded molecules, and label each as one residue, numbered from 1.

    It has no chain id, and is named LIG unless its title is a compound's id such as ATP. A record
    that lists no bond at all stays whole.
    """
    molecules: list[SmallMolecule] = []
    n_atoms = 0
    for record in records:
        size = len(record.elements)
        parts = connected_groups(size, record.bonds) if record.bonds else [np.arange(size)]
        for part in parts:
            is_named = _COMPOUND_ID.fullmatch(record.title) and len(part) == max(map(len, parts))
            name = record.title if is_named else _OTHER_NAME
            place_of = {atom: place for place, atom in enumerate(part.tolist())}
            elements = [record.elements[atom] for atom in place_of]
            molecule = SmallMolecule(
                frozenset(n_atoms + atom for atom in place_of),
                (Residue("", len(molecules) + 1, "", name, is_hetero=True),),
                [f"{each}{elements[: k + 1].count(each)}" for k, each in enumerate(elements)],
                elements,
                record.coords[part],
                [
                    (place_of[one], place_of[other])
                    for one, other in record.bonds
                    if one in place_of
                ],
                record.title,
            )
            molecules.append(molecule)
        n_atoms += size
    return molecules


def with_ligands(structure: Structure, ligands: Sequence[SmallMolecule]) -> Structure:
    """Return a structure whose input has these ligands too, in place of any of their formulas."""
    return replace(structure, n_models=1, _source=_AddedLigands(structure, list(ligands)))


def added_ligands(structure: Structure) -> list[SmallMolecule] | None:
    """Return the ligands that `with_ligands` gave a structure, or None if it gave none."""
    return structure._source.ligands if isinstance(structure._source, _AddedLigands) else None


class _AddedLigands(AtomSource):
    """The source of one model's atoms, with some ligands added when the atoms are first needed."""

    def __init__(self, structure: Structure, ligands: list[SmallMolecule]) -> None:
        super().__init__((), structure.model, any_anchor=bool(structure.atom_names))
        self._structure, self.ligands = structure, ligands

    def selected_model(self) -> FullModel:
        """Return every atom of the structure's model, with the ligands last."""
        if self._selected is None:
            model = selected_model(self._structure)
            added = atom_table(
                [each.residues[0] for each in self.ligands for _ in each.names],
                [name for each in self.ligands for name in each.names],
                np.vstack([each.coords for each in self.ligands]),
                element=[element for each in self.ligands for element in each.elements],
            )
            atoms = concatenate([model.atoms.take(self._kept_rows(model)), added])
            self._selected = assign_chains(
                model.number, atoms, model.metadata, any_anchor=self._any_anchor
            )
        return self._selected

    def all_models(self) -> Iterator[FullModel]:
        """Yield the one model that the ligands belong to."""
        yield self.selected_model()

    def _kept_rows(self, model: FullModel) -> list[int]:
        """List a model's atoms, except its own ligands that have the formula of an added one."""
        rows = np.flatnonzero(~model.in_polymer & ~model.atoms.is_water)
        free, is_kept = model.atoms.take(rows), np.ones(len(model.atoms), bool)
        elements, formulas = free.elements(), [each.composition for each in self.ligands]
        for group in residue_rows(free):
            if Counter(elements[k] for k in group if elements[k] not in HYDROGENS) in formulas:
                is_kept[rows[list(group)]] = False
        return np.flatnonzero(is_kept).tolist()
