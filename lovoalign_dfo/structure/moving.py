"""Every atom of a structure's input after a motion, or after a motion for each rigid body."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import FormatError, errors_naming
from lovoalign_dfo.structure.atoms import Residue, atom_table
from lovoalign_dfo.structure.chemistry import name_of
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.polymer import residue_rows
from lovoalign_dfo.structure.selection_syntax import atom_name
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform


class MovedStructure(NamedTuple):
    structure: Structure
    transforms: Sequence[Transform] = (IDENTITY,)
    body_of_entry: Integers | None = None
    """(L,) with several transforms, the index of the one that moves each selected residue."""

    def all_models(self) -> Iterator[FullModel]:
        source = self.structure._source
        if source is None or self.structure.n_models == 1:
            return self._move([selected_model(self.structure)])
        return self._move(source.all_models())

    def selected_model(self) -> FullModel:
        (model,) = self._move([selected_model(self.structure)])
        return model

    def selected_chains(self) -> FullModel:
        """Of the selected model alone, with their ligands but no water."""
        (model,) = self._move([selected_model(self.structure).only_chains(self.structure.chains)])
        return model

    def _move(self, models: Iterable[FullModel]) -> Iterator[FullModel]:
        with errors_naming(self.structure.name):
            for model in models:
                coords = model.atoms.coords
                if not np.isfinite(coords).all():
                    raise FormatError("an atom's coordinates are NaN or infinite")
                moved = self.transforms[0].apply(coords)
                if self.body_of_entry is not None and len(self.transforms) > 1:
                    body_of_atom = self.body_of_entry[_nearest_entries(model, self.structure)]
                    for body, transform in enumerate(self.transforms):
                        moved[body_of_atom == body] = transform.apply(coords[body_of_atom == body])
                yield model.with_coords(moved)


def selected_model(structure: Structure) -> FullModel:
    """Every atom of the model that the structure was cut from; with no source, its own entries."""
    if structure._source is not None:
        with errors_naming(structure.name):
            return structure._source.selected_model()
    residues = []
    for chain, label, letter in zip(
        structure.chain_ids, structure.residue_ids, structure.sequence, strict=True
    ):
        number, insertion = (label, "") if label[-1].isdigit() else (label[:-1], label[-1])
        residues.append(Residue(chain, int(number), insertion, name_of(letter)))
    names = [atom_name(structure, index) for index in range(len(structure))]
    atoms = atom_table(residues, names, structure.coords)
    chains = np.array(structure.chain_ids, object)
    return FullModel(structure.model, atoms, chains, in_polymer=np.ones(len(structure), bool))


def _nearest_entries(model: FullModel, structure: Structure) -> Integers:
    """For each atom, the selected entry nearest to its residue, so that a residue moves whole."""
    from scipy.spatial import KDTree

    is_selected_model = model.number == structure.model
    entries = structure.coords if is_selected_model else _entry_positions(model, structure)
    distances, nearest = KDTree(entries).query(model.atoms.coords)
    for rows in residue_rows(model.atoms):
        nearest[rows] = nearest[rows][distances[rows].argmin()]
    return nearest


def _entry_positions(model: FullModel, structure: Structure) -> Floats:
    """Where the selected entries are in another model, as far as it has them."""
    atoms = model.atoms
    row_of: dict[tuple[str, str, str], int] = {}
    for row, residue in enumerate(atoms.atom_residues()):
        row_of.setdefault((model.chain[row], residue.id, atoms.name[row]), row)
    positions = structure.coords.copy()
    for index, labels in enumerate(zip(structure.chain_ids, structure.residue_ids, strict=True)):
        if (found := row_of.get((*labels, atom_name(structure, index)))) is not None:
            positions[index] = atoms.coords[found]
    return positions
