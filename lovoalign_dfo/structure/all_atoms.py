"""From a `Structure` to the other atoms of its input: moved, or by residue.

`monomers_of` joins a structure to its all-atom model. The rest are views of that model.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, groupby, starmap
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table, residue_rows
from lovoalign_dfo.structure.chemistry import HYDROGENS, name_of, standard_atom_name
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.polymer import ANCHORS, Chains, Monomer
from lovoalign_dfo.structure.selection_syntax import atom_name
from lovoalign_dfo.structure.structure import MAX_COORDINATE, Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform

# For the names in older files and in force fields; selenomethionine counts as methionine.
_STANDARD_NAMES = {
    **{"O1P": "OP1", "O2P": "OP2", "O3P": "OP3", "C5M": "C7"},
    **{"OT1": "O", "OC1": "O", "OT2": "OXT", "OC2": "OXT"},
}
_STANDARD_NAMES_BY_LETTER = {("I", "CD"): "CD1", ("M", "SE"): "SD"}
_MAX_LIGAND_DISTANCE = 5.0  # Å from a chain to a ligand that is bound to it
NO_BFACTOR = -1.0  # for an atom that has no result; no result is negative


def selected_model(structure: Structure) -> FullModel:
    """Return every atom of the model that a structure was cut from.

    A structure with no input file or object, such as an array, gives a model of just its own atoms.
    """
    if structure._source is not None:
        with errors_naming(structure.name):
            return structure._source.selected_model()
    residues = []
    for chain_id, label, letter in zip(
        structure.chain_ids, structure.residue_ids, structure.sequence, strict=True
    ):
        number, insertion = (label, "") if label[-1].isdigit() else (label[:-1], label[-1])
        residues.append(Residue(chain_id, int(number), insertion, name_of(letter)))
    names = [atom_name(structure, index) for index in range(len(structure))]
    atoms = atom_table(residues, names, structure.coords)
    chains = np.array(structure.chain_ids, object)
    return FullModel(structure.model, atoms, chains, in_polymer=np.ones(len(structure), bool))


def monomers_of(structure: Structure, atoms: AtomTable, polymers: Chains) -> list[Monomer] | None:
    """Find the residue among `polymers` that each atom of a structure belongs to, or return None.

    The structure's residue index is tried first. Without one, as for a structure from a database,
    the chain is searched onwards from the previous atom's residue. Either way the residue must have
    the atom's residue id and position, and the result is None if no residue has: the file has
    changed, or `dataclasses.replace` has moved or relabelled the structure.
    """

    def is_entry(monomer: Monomer, label: str, position: list[float]) -> bool:
        """Tell whether a residue has this id, and its anchor or a chosen atom at this position."""
        if monomer.residue.id == label and structure.atom_names:
            return position in atoms.coords[list(monomer.rows)].tolist()
        return monomer.residue.id == label and position == monomer.position

    labels = zip(structure.chain_ids, structure.residue_ids, structure.coords.tolist(), strict=True)
    index = None if structure._residue_index is None else structure._residue_index.tolist()
    found: list[Monomer] = []
    for entry, (chain_id, label, position) in enumerate(labels):
        monomers = polymers.get(chain_id, [])
        indexed = monomers[index[entry] : index[entry] + 1] if index else []
        start, size = found[-1].index if found else 0, len(monomers)
        for monomer in chain(indexed, (monomers[k % size] for k in range(start, start + size))):
            if is_entry(monomer, label, position):
                found.append(monomer)
                break
        else:
            return None
    return found


def own_residues(model: FullModel, structure: Structure) -> FullModel:
    """Cut a model down to all the atoms of a structure's residues, with no ligand and no water.

    A cap, an alternative residue type or a residue with no anchor goes with the residue before it.
    If the model lacks any of the residues, the result has only the structure's own atoms.
    """
    if not (monomers := monomers_of(structure, model.atoms, model.polymers)):
        return selected_model(replace(structure, _source=None))
    wanted, is_kept = set(monomers), np.zeros(len(model.atoms), bool)
    for name in structure.chains:
        is_placed = np.zeros(len(model.atoms), bool)
        for monomer in model.polymers[name]:
            own = list(monomer.rows)
            is_placed[own], is_kept[own] = True, monomer in wanted
        placed = np.flatnonzero(is_placed)
        others = np.flatnonzero(model.in_polymer & (model.chain == name) & ~is_placed)
        is_kept[others] = is_kept[placed[(placed.searchsorted(others) - 1).clip(0)]]
    new_row = (is_kept.cumsum() - 1).tolist()

    def renumbered(index: int, monomer: Monomer) -> Monomer:
        rows = [new_row[row] for row in monomer.rows]
        return replace(monomer, rows=rows, anchor_row=new_row[monomer.anchor_row], index=index)

    kept = {name: filter(wanted.__contains__, model.polymers[name]) for name in structure.chains}
    polymers = {name: list(starmap(renumbered, enumerate(each))) for name, each in kept.items()}
    return replace(model.take(is_kept), polymers=polymers)


def with_bfactors(model: FullModel, structure: Structure, values: Floats) -> FullModel:
    """Return a model in which each residue has the value of its entry in a structure as B-factor.

    The structure must have been cut from the model, and neither moved since. Atoms of other
    residues, and those whose value is NaN, get -1.
    """
    atoms, bfactors = model.atoms, np.full(len(model.atoms), NO_BFACTOR)
    positions = list(map(tuple, atoms.coords.tolist()))
    rows_at = {
        (atoms.residue_of(rows[0]).id, positions[row]): rows
        for rows in residue_rows(atoms)
        for row in rows
    }
    entries = zip(structure.residue_ids, map(tuple, structure.coords.tolist()), strict=True)
    for entry, value in zip(entries, np.nan_to_num(values, nan=NO_BFACTOR), strict=True):
        if entry not in rows_at:
            raise FormatError("was changed after it was read, so its B-factors cannot be set")
        bfactors[rows_at[entry]] = value
    return replace(model, atoms=replace(atoms, bfactor=bfactors))


class MovedStructure(NamedTuple):
    """A structure with a motion, or with one for each rigid body, to apply to all its atoms."""

    structure: Structure
    transforms: Sequence[Transform] = (IDENTITY,)
    body_of_entry: Integers | None = None
    """(L,) with several transforms, the index of the one that moves each selected residue."""
    bfactors: Floats | None = None
    """(L,) a result for each selected residue, or NaN, to replace the input's B-factors."""

    def all_models(self) -> Iterator[FullModel]:
        """Yield every model of the structure's input, moved."""
        source = self.structure._source
        if source is None or self.structure.n_models == 1:
            return self._move([self._whole_model()])
        return self._move(map(self._with_results, source.all_models()))

    def selected_model(self) -> FullModel:
        """Return every atom of the model that the structure was cut from, moved."""
        (model,) = self._move([self._whole_model()])
        return model

    def selected_chains(self) -> FullModel:
        """Return all atoms of the structure's chains, moved, with their ligands but no water."""
        whole, chains = self._whole_model(), self.structure.chains
        (model,) = self._move([whole.only_chains([*chains, *_ligand_chains(whole, chains)])])
        return model

    def _whole_model(self) -> FullModel:
        with errors_naming(self.structure.name):
            return self._with_results(selected_model(self.structure))

    def _with_results(self, model: FullModel) -> FullModel:
        """Put any `bfactors` into the selected model, and -1 into one that was not measured."""
        if self.bfactors is None:
            return model
        if model.number == self.structure.model:
            return with_bfactors(model, self.structure, self.bfactors)
        bfactors = np.full(len(model.atoms), NO_BFACTOR)
        return replace(model, atoms=replace(model.atoms, bfactor=bfactors))

    def _move(self, models: Iterable[FullModel]) -> Iterator[FullModel]:
        """Yield each model with every atom moved by the transform of its rigid body."""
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


def _ligand_chains(model: FullModel, chains: Sequence[str]) -> list[str]:
    """List a model's chains that have ligands but no polymer, and go with some polymer chains.

    If the model has other polymer chains too, such a chain must come within 5 Å of the given ones.
    """
    polymers = set(model.chain[model.in_polymer].tolist())
    rows_of = defaultdict(list)
    for row in np.flatnonzero(~model.in_polymer & ~model.atoms.is_water).tolist():
        if model.chain[row] not in polymers:
            rows_of[model.chain[row]].append(row)
    if not rows_of or polymers.issubset(chains):
        return list(rows_of)
    chosen, coords = model.only_chains(chains).atoms.coords, model.atoms.coords

    def is_near(row: int) -> bool:
        return bool((((chosen - coords[row]) ** 2).sum(axis=1) < _MAX_LIGAND_DISTANCE**2).any())

    return [name for name, rows in rows_of.items() if any(map(is_near, rows))]


def _nearest_entries(model: FullModel, structure: Structure) -> Integers:
    """Return, for each atom of a model, the index of the structure's atom nearest to its residue.

    All atoms of a residue get the same index, so that the residue moves whole.
    """
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    is_selected_model = model.number == structure.model
    entries = structure.coords if is_selected_model else _entry_positions(model, structure)
    distances, nearest = KDTree(entries).query(model.atoms.coords)
    for rows in residue_rows(model.atoms):
        nearest[rows] = nearest[rows][distances[rows].argmin()]
    return nearest


def _entry_positions(model: FullModel, structure: Structure) -> Floats:
    """Return the positions that a structure's atoms have in another model of the same file.

    An atom that the other model lacks keeps its own position.
    """
    atoms = model.atoms
    row_of: dict[tuple[str, str, str], int] = {}
    for row, residue in enumerate(atoms.atom_residues()):
        row_of.setdefault((model.chain[row], residue.id, atoms.name[row]), row)
    positions = structure.coords.copy()
    for index, labels in enumerate(zip(structure.chain_ids, structure.residue_ids, strict=True)):
        if (found := row_of.get((*labels, atom_name(structure, index)))) is not None:
            positions[index] = atoms.coords[found]
    return positions


class HeavyAtoms(NamedTuple):
    """A view of the all-atom model: the N heavy atoms of a structure's R residues."""

    trace: Structure
    """One atom a residue, its C-alpha or C3', with each chain's residues together."""
    atoms: AtomTable
    """Under standard names, each at its first location. Residue k is residue k of `trace`."""
    anchors: Integers
    """(R,) each residue's row of its anchor: the C-alpha or C3'."""
    likeliest_coords: Floats
    """(N, 3) the locations with the highest occupancy, which the DockQ program takes."""
    is_whole: bool
    """False if the other atoms are unknown, as those of an array or of most databases' entries."""


def heavy_atoms(structure: Structure) -> HeavyAtoms:
    """Collect every heavy atom that a structure's input had for the structure's residues.

    If those residues cannot be found in the input, only the structure's own atoms are used.
    """
    model = selected_model(structure)
    monomers = monomers_of(structure, model.atoms, model.polymers)
    # Each residue's first entry in the structure, its rows in the model, and its anchor's row
    residues: list[tuple[int, Sequence[int], int]]
    if monomers is None:
        if structure._source is not None:
            return heavy_atoms(replace(structure, _source=None))
        residues = list(_residues_of_entries(structure, model.atoms))
    else:
        first_entry: dict[Monomer, int] = {}
        for entry, monomer in enumerate(monomers):
            first_entry.setdefault(monomer, entry)
        residues = [(entry, each.rows, each.anchor_row) for each, entry in first_entry.items()]
    rank_of_chain = {name: rank for rank, name in enumerate(structure.chains)}
    residues.sort(key=lambda residue: rank_of_chain[structure.chain_ids[residue[0]]])
    entries, groups, anchor_rows = zip(*residues, strict=True)
    trace = structure.take(entries)
    atoms, anchors, likeliest = _standard_atoms(model.atoms, groups, anchor_rows, trace.sequence)
    check_finite(np.vstack([atoms.coords, likeliest]), structure.name)
    trace = replace(trace, coords=atoms.coords[anchors], atom_names=())
    is_whole = monomers is not None or not ANCHORS.issuperset(structure.atom_names)
    return HeavyAtoms(trace, atoms, anchors, likeliest, is_whole)


def _residues_of_entries(
    structure: Structure, atoms: AtomTable
) -> Iterator[tuple[int, list[int], int]]:
    """Group a structure's own atoms by residue, and yield (first, all, anchor) indices for each.

    The anchor is the C-alpha, C3' or backbone bead, or failing those the residue's first atom.
    """
    labels = list(zip(structure.chain_ids, structure.residue_ids, strict=True))
    has_several_atoms = len(set(structure.atom_names)) > 1
    for _, group in groupby(range(len(labels)), labels.__getitem__ if has_several_atoms else None):
        rows = list(group)
        yield rows[0], rows, next((row for row in rows if atoms.name[row] in ANCHORS), rows[0])


def _standard_atoms(
    table: AtomTable, groups: Sequence[Sequence[int]], anchor_rows: Sequence[int], letters: str
) -> tuple[AtomTable, Integers, Floats]:
    """Extract the heavy atoms of some residues from an atom table, under their standard names.

    `groups`, `anchor_rows` and `letters` give each residue's rows, anchor row and one-letter code.
    Return the `atoms`, `anchors` and `likeliest_coords` of `HeavyAtoms`.
    """
    file_names, elements = table.name.tolist(), table.elements()
    names: list[str] = []
    first_rows: list[int] = []
    sizes, anchors, alternatives = [], [], []
    for rows, anchor_row, letter in zip(groups, anchor_rows, letters, strict=True):
        atom_of: dict[str, int] = {}
        for row in rows:
            if elements[row] in HYDROGENS and row != anchor_row:
                continue
            name = _standard_name(letter, file_names[row])
            if name in atom_of:
                alternatives.append((atom_of[name], row))
            else:
                atom_of[name] = len(first_rows)
                first_rows.append(row)
        names += atom_of
        sizes.append(len(atom_of))
        anchors.append(atom_of[_standard_name(letter, file_names[anchor_row])])
    taken = np.array(first_rows)
    atoms = replace(
        table.take(taken),
        name=np.array(names, object),
        residue_index=np.arange(len(sizes)).repeat(sizes),
        residues=list(map(table.residue_of, anchor_rows)),
    )
    for atom, row in alternatives:
        if table.occupancy[row] > table.occupancy[taken[atom]]:
            taken[atom] = row
    return atoms, np.array(anchors), table.coords[taken]


@lru_cache(maxsize=4096)
def _standard_name(letter: str, spelling: str) -> str:
    """Convert an atom name to the wwPDB's spelling, given its residue's one-letter code."""
    name = standard_atom_name(spelling)
    return _STANDARD_NAMES_BY_LETTER.get((letter, name), _STANDARD_NAMES.get(name, name))


def check_finite(coords: Floats, name: str) -> None:
    """Raise LovoAlignError if any coordinate is NaN or beyond ±`MAX_COORDINATE`."""
    if not (np.abs(coords) <= MAX_COORDINATE).all():
        raise LovoAlignError(f"{name}: an atom's coordinates are NaN, infinite or absurdly large")
