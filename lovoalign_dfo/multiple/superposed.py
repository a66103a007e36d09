"""A family's members as superposed structures: whole, or cut to the atoms that all of them have."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, starmap

import numpy as np

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import FilePath
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.io.writing import write_models
from lovoalign_dfo.metrics.lddt import LDDT, residue_lddt
from lovoalign_dfo.multiple.outputs import FamilyView
from lovoalign_dfo.report.superposed import StructureFile, write_all
from lovoalign_dfo.structure.all_atoms import NO_BFACTOR, HeavyAtoms, MovedStructure, heavy_atoms
from lovoalign_dfo.structure.atoms import Residue, atom_table
from lovoalign_dfo.structure.chemistry import is_unmodified, name_of, name_set
from lovoalign_dfo.structure.model import FullModel

_UNIT = "superposed structures"
_MAX_LDDT_REFERENCES = 20  # members, so that the time does not grow with the square of the family
_MIN_COMMON_RESIDUES = 3  # fewer cannot be superposed
# In residues of different types, no other atoms of one name are equivalent.
_SHARED_BY_ALL_TYPES = name_set("N CA C O CB P OP1 OP2 O5' C5' C4' O4' C3' O3' C2' O2' C1'")

_Atom = tuple[int, str]
"""A column, counted among those with no gap, and an atom name."""


def write_files(family: FamilyView, paths: Sequence[str], bfactor: str | None, run: Run) -> None:
    """Write all atoms of each member of a multiple alignment, superposed, to a file of its own."""
    write_all(map(StructureFile, _moved_members(family, bfactor), paths), len(paths), run, _UNIT)


def write_as_models(
    family: FamilyView, path: FilePath, bfactor: str | None, progress: Progress
) -> None:
    """Write a family's members, superposed, as the models of one file, in their order."""

    def models() -> Iterator[FullModel]:
        progress.begin(_UNIT, len(family.structures))
        for number, moved in enumerate(_moved_members(family, bfactor), start=1):
            yield replace(moved.selected_model(), number=number)
            progress.advance(1)

    write_models(models(), path, several=True, of_one_entry=False)


def write_ensemble(
    family: FamilyView, path: FilePath, bfactor: str | None, progress: Progress
) -> None:
    """Write the atoms that all of a family's members have, superposed, with a model for each.

    Every model has the first member's labels, since programs for ensembles expect one molecule.
    """
    columns = family.columns[:, (family.columns != GAP).all(axis=0)]
    keys: list[_Atom] = []  # the first member's atoms
    members: list[Floats] = []
    progress.begin(_UNIT, len(columns))
    for moved, entries in zip(_moved_members(family, bfactor), columns.tolist(), strict=True):
        heavy = heavy_atoms(moved.structure)
        if not members:
            residues = [_plain_residue(heavy, entry) for entry in entries]
            keys = list(_comparable_rows(heavy, entries, residues))
        row_of = _comparable_rows(heavy, entries, residues)
        members.append(_atom_values(heavy, moved)[[row_of.get(key, GAP) for key in keys]])
        progress.advance(1)
    is_common = np.all([~np.isnan(values[:, 0]) for values in members], axis=0)
    keys = list(compress(keys, is_common))
    if (count := len({column for column, _ in keys})) < _MIN_COMMON_RESIDUES:
        raise LovoAlignError(
            f"{path}: the members have {counted(count, 'residue')} in common, too few for an "
            "ensemble; leave out fragments and outliers"
        )
    labels, names = [residues[column] for column, _ in keys], [name for _, name in keys]
    chains = np.array([residue.chain for residue in labels], object)

    def model(number: int, values: Floats) -> FullModel:
        atoms = atom_table(labels, names, values[is_common, :3], bfactor=values[is_common, 3])
        return FullModel(number, atoms, chains, in_polymer=np.ones(len(atoms), bool))

    write_models(starmap(model, enumerate(members, 1)), path, several=True, of_one_entry=False)
    size = len(family.structures[0])
    progress.note(
        f"{path}: has the {count:,} residues that all members share; the first has {size:,}"
    )


def _plain_residue(heavy: HeavyAtoms, entry: int) -> Residue:
    """Return a residue's chain and number, with its name or, if it is modified, its parent's."""
    residue, trace = heavy.atoms.residues[entry], heavy.trace
    name = residue.name if is_unmodified(residue.name) else name_of(trace.sequence[entry])
    return Residue(trace.chain_ids[entry], residue.number, residue.insertion, name)


def _comparable_rows(
    heavy: HeavyAtoms, entries: list[int], residues: list[Residue]
) -> dict[_Atom, int]:
    """Find the row of each atom of some residues that can stand for its namesake in `residues`.

    A side chain beyond C-beta can only do so in an unmodified residue of the same name.
    """
    atoms, row_of = heavy.atoms, {}
    for column, (entry, residue) in enumerate(zip(entries, residues, strict=True)):
        is_same_type = atoms.residues[entry].name == residue.name
        for row in range(atoms.starts[entry], atoms.starts[entry + 1]):
            if (
                is_same_type
                or atoms.name[row] in _SHARED_BY_ALL_TYPES
                or row == heavy.anchors[entry]
            ):
                row_of[column, atoms.name[row]] = row
    return row_of


def _atom_values(heavy: HeavyAtoms, moved: MovedStructure) -> Floats:
    """Return a row of x, y, z and B-factor for each atom of a moved member, and last one of NaN."""
    bfactors = heavy.atoms.bfactor
    if moved.bfactors is not None:
        bfactors = np.nan_to_num(moved.bfactors, nan=NO_BFACTOR)[heavy.atoms.residue_index]
    values = np.column_stack([moved.transforms[0].apply(heavy.atoms.coords), bfactors])
    return np.vstack([values, np.full(4, np.nan)])


def _moved_members(family: FamilyView, bfactor: str | None) -> Iterator[MovedStructure]:
    """Yield each member with its motion and, if one is chosen, a result for its B-factors."""
    results = _residue_results(family, bfactor)
    for structure, transform, values in zip(
        family.structures, family.transforms, results, strict=True
    ):
        yield MovedStructure(structure, [transform], bfactors=values)


def _residue_results(family: FamilyView, bfactor: str | None) -> Iterable[Floats | None]:
    """Give, for each member, the chosen result for each of its residues; NaN where it has none."""
    if bfactor is None:
        return [None] * len(family.structures)
    if bfactor == "distance":
        return _distances_to_others(family)
    if bfactor == "lddt":
        return map(partial(_lddt_against_others, family), range(len(family.structures)))
    by_column = family.spread if bfactor == "spread" else family.conservation
    return (by_column[indices != GAP] for indices in family.columns)


def _distances_to_others(family: FamilyView) -> Iterator[Floats]:
    """Yield, for each member, each residue's distance from the mean of the others in its column."""
    is_filled = family.columns != GAP
    coords = [t.apply(s.coords) for s, t in zip(family.structures, family.transforms, strict=True)]
    sums, others = np.zeros((is_filled.shape[1], 3)), is_filled.sum(axis=0) - 1
    for own, columns in zip(coords, is_filled, strict=True):
        sums[columns] += own
    divisors = np.where(others > 0, others, np.nan)[:, None]
    for own, columns in zip(coords, is_filled, strict=True):
        yield np.linalg.norm((sums[columns] - own) / divisors[columns] - own, axis=1)


def _lddt_against_others(family: FamilyView, member: int) -> Floats:
    """Return the lDDT of each residue of a member, pooled over the others as references.

    Of more than 20 others, 20 are taken at even steps. Only aligned residues are tested.
    """
    model, others = family.structures[member], np.delete(np.arange(len(family.columns)), member)
    steps = np.linspace(0, len(others) - 1, min(len(others), _MAX_LDDT_REFERENCES))
    kept, tested = np.zeros((2, len(model)), np.int64)
    for other in others[steps.round().astype(int)].tolist():
        partners = family.columns[other, family.columns[member] != GAP]
        reference = np.where(
            partners[:, None] == GAP, np.nan, family.structures[other].coords[partners]
        )
        counts = residue_lddt(model.coords, reference, np.arange(len(model)))
        kept, tested = kept + counts.kept, tested + counts.tested
    return LDDT(kept, tested).by_residue
