"""The atom table that every format is read into and written from, and its residues."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from operator import attrgetter, eq, itemgetter, ne
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.chemistry import WATERS, guess_element, is_unmodified

Texts = NDArray[np.object_]
"""A column of `str`. In a fixed-width array, one long name would widen every row."""
_Value = TypeVar("_Value")
_VALUE_COLUMNS = ("coords", "name", "altloc", "element", "occupancy", "bfactor", "charge")
MAX_DUPLICATE_DISTANCE = 2.0  # Å between two listings of one atom
_MAX_RESIDUE_SPAN = 15.0  # Å between two atoms of one residue
# Of the residues that share a label, only this many of the latest can gain an atom.
_MAX_SAME_LABEL = 64
_LABEL = attrgetter("chain", "segment", "number", "insertion", "name")
_LABEL_WITHOUT_SEGMENT = attrgetter("chain", "number", "insertion", "name")
_UNDEFINED = 9999.0  # Å on every axis: CHARMM's mark for an atom that has no position


class Residue(NamedTuple):
    """A residue as its file labels it."""

    chain: str
    number: int
    insertion: str
    name: str
    is_hetero: bool = False
    segment: str = ""
    ter_count: int = 0
    """How many TER records come before it; in mmCIF, how many `label_asym_id`s before its own."""
    in_polymer: bool | None = None
    """What the file's sequence records say of this residue, if anything."""
    pdb_columns: str = ""
    """Columns 18-27 of its PDB records, so that a PDB copy keeps their dialect."""
    subchain: str = ""
    """mmCIF's `label_asym_id`."""
    sequence_position: int | None = None
    """mmCIF's `label_seq_id`: its place in its entity's sequence, from 1."""
    copy_of: tuple[int, str] | None = None
    """In an assembly, the number of its copy and the chain id by which the metadata knows it."""

    def as_copy(self, copy: int, chain: str) -> "Residue":
        """Return the residue's labels with a new chain id, recording its copy in an assembly."""
        columns = self.pdb_columns if chain == self.chain else ""
        return self._replace(chain=chain, pdb_columns=columns, copy_of=(copy, self.chain))

    @property
    def id(self) -> str:
        """The residue number with its insertion code, such as "52A"."""
        return f"{self.number}{self.insertion}"

    @property
    def numbering(self) -> tuple[int, str]:
        """The residue number and the insertion code, as a pair that sorts."""
        return self.number, self.insertion


new_residue: Callable[[tuple[Any, ...]], Residue] = partial(tuple.__new__, Residue)
"""Make a `Residue` from a tuple of all its fields, in half the time that the class takes."""


@dataclass(frozen=True, eq=False)
class AtomTable:
    """The N atoms of one model in file order, as NumPy columns. Make one with `atom_table`."""

    coords: Floats
    """(N, 3) in Å."""
    residue_index: Integers
    """Each atom's place in `residues`."""
    name: Texts
    altloc: Texts
    element: Texts
    """In capitals; empty if the file gives none."""
    occupancy: Floats
    bfactor: Floats
    charge: Integers
    residues: Sequence[Residue]
    """The labels of each run of atoms that share them, in order."""
    parents: Mapping[str, str]
    """The standard residue name that the file declares for each modified one."""
    n_undefined: int = 0
    """How many atoms `without_undefined` has left out."""

    def __len__(self) -> int:
        return len(self.coords)

    @cached_property
    def starts(self) -> Integers:
        """The row of each residue's first atom, followed by the total number of atoms."""
        return np.searchsorted(self.residue_index, np.arange(len(self.residues) + 1))

    @property
    def is_water(self) -> Flags:
        """For each atom, whether it belongs to a water molecule."""
        return np.array([each.name in WATERS for each in self.residues], bool)[self.residue_index]

    def take(self, rows: Integers | Flags | list[int]) -> "AtomTable":
        """Return a table of the atoms that an index array or a mask picks, with their residues."""
        indices = self.residue_index[rows]
        is_first = np.diff(indices, prepend=-1) != 0
        return replace(
            self,
            residue_index=is_first.cumsum() - 1,
            residues=[self.residues[index] for index in indices[is_first].tolist()],
            **{name: getattr(self, name)[rows] for name in _VALUE_COLUMNS},
        )

    def without_undefined(self) -> "AtomTable":
        """Return the table without the atoms that CHARMM marks as having no position."""
        if _UNDEFINED not in self.coords[:, 0]:
            return self
        is_undefined = (self.coords == _UNDEFINED).all(axis=1)
        return replace(self.take(~is_undefined), n_undefined=int(is_undefined.sum()))

    def residue_of(self, row: int) -> Residue:
        """Return the labels of the residue that the atom in this row belongs to."""
        return self.residues[self.residue_index[row]]

    def for_each_atom(self, values: Sequence[_Value]) -> list[_Value]:
        """Expand a value for each residue into a list with a value for each atom."""
        return [values[index] for index in self.residue_index.tolist()]

    def atom_residues(self) -> list[Residue]:
        """List the residue labels of every atom."""
        return self.for_each_atom(self.residues)

    def axes_for_writing(self) -> list[list[float]]:
        """Return the x, y and z columns as lists, with 0 for values that would print as -0.000."""
        axes: list[list[float]] = np.where(self.coords.round(3) == 0, 0.0, self.coords).T.tolist()
        return axes

    def elements(self) -> list[str]:
        """List each atom's element, guessed from its name where the file gives none."""
        atoms = zip(self.element.tolist(), self.name.tolist(), self.atom_residues(), strict=True)
        return [element or guess_element(name, residue.name) for element, name, residue in atoms]


def atom_table(
    atom_residues: Iterable[Residue],
    name: Sequence[str],
    coords: Floats,
    *,
    altloc: Sequence[str] | str = "",
    element: Sequence[str] | str = "",
    occupancy: Sequence[float] | float = 1.0,
    bfactor: Sequence[float] | float = 0.0,
    charge: Sequence[int] | int = 0,
    parents: Mapping[str, str] | None = None,
    residue_index: Integers | None = None,
) -> AtomTable:
    """Build an atom table from columns, each with a value for every atom or one value for all.

    `atom_residues` has each atom's residue. If `residue_index` is given, it has one residue for
    each run of atoms instead.
    """

    def column(values: object, dtype: type) -> NDArray[Any]:
        if isinstance(values, list | tuple):
            return np.fromiter(values, dtype).reshape(len(coords))
        array: NDArray[Any] = np.empty(len(coords), dtype)
        array[:] = values
        return array

    residues = list(atom_residues)
    if residue_index is None:
        is_first = list(map(ne, residues, [None, *residues]))
        residues = list(compress(residues, is_first))
        residue_index = np.fromiter(is_first, bool).cumsum() - 1
    return AtomTable(
        coords=coords,
        residue_index=residue_index,
        name=column(name, object),
        altloc=column(altloc, object),
        element=column(element, object),
        occupancy=column(occupancy, float),
        bfactor=column(bfactor, float),
        charge=column(charge, int),
        residues=residues,
        parents=parents or {},
    )


def concatenate(tables: Sequence[AtomTable]) -> AtomTable:
    """Join atom tables one after another, as if a TER record separated them."""
    if len(tables) == 1:
        return tables[0]
    residues: list[Residue] = []
    indices = []
    offset = 0
    for table in tables:
        indices.append(table.residue_index + len(residues))
        residues += [each._replace(ter_count=each.ter_count + offset) for each in table.residues]
        offset += max((each.ter_count + 1 for each in table.residues), default=0)
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(table, name) for table in tables]) for name in _VALUE_COLUMNS
    }
    columns["n_undefined"] = sum(table.n_undefined for table in tables)
    return replace(tables[0], residue_index=np.concatenate(indices), residues=residues, **columns)


def residue_rows(atoms: AtomTable) -> list[Sequence[int]]:
    """Group the rows of an atom table by residue, in the order of each residue's first atom.

    Labels alone do not decide: residues may share a label, and a residue's atoms may be scattered.
    """
    starts = atoms.starts.tolist()
    runs: list[Sequence[int]] = list(map(range, starts, starts[1:]))
    names = atoms.name.tolist()
    if len(runs) == len(atoms) and len(set(names)) == 1:
        return runs  # A trace: no two atoms can belong together.
    runs_of_label: dict[tuple[object, ...], list[Sequence[int]]] = {}
    for run, label in zip(runs, _grouping_labels(atoms.residues), strict=True):
        runs_of_label.setdefault(label, []).append(run)
    groups: list[Sequence[int]] = []
    for label, same_label in runs_of_label.items():
        first, name = same_label[0], label[-1]
        if len(same_label) == 1 and (
            len(first) == 1 or len(set(names[first[0] : first[-1] + 1])) == len(first)
        ):
            groups.append(first)
        elif name in WATERS:
            groups += same_label
        elif is_unmodified(str(name)):
            groups += _regroup(atoms, (part for run in same_label for part in _parts(atoms, run)))
        else:
            # A ligand's atoms may all bear their element's name, so its runs stay whole.
            groups += _regroup(atoms, same_label)
    return sorted(groups, key=itemgetter(0))


def _grouping_labels(residues: Sequence[Residue]) -> Iterable[tuple[object, ...]]:
    """Return the labels that all atoms of a residue share, for each run of an atom table.

    The segment id is among them unless it is blank in places, or changes within a residue's labels.
    """
    segments = set(map(attrgetter("segment"), residues))
    if len(segments) > 1:
        labels = list(map(_LABEL_WITHOUT_SEGMENT, residues))
        if "" in segments or any(map(eq, labels, labels[1:])):
            return labels
    return map(_LABEL, residues)


def _parts(atoms: AtomTable, run: Sequence[int]) -> list[Sequence[int]]:
    """Return a run of rows as one part or, if it lists an atom twice, each row as its own part."""
    is_one_residue = len({(atoms.name[row], atoms.altloc[row]) for row in run}) == len(run)
    return [run] if is_one_residue else [[row] for row in run]


def _regroup(atoms: AtomTable, parts: Iterable[Sequence[int]]) -> list[list[int]]:
    """Merge groups of atom rows that share a residue label into residues, by distance.

    A group joins the nearest residue within 15 Å that lacks its atoms or has them at about the same
    place in the same segment. If there is none, it begins a new residue.
    """
    residues: list[list[_Atom]] = []
    for part in parts:
        new = [
            _Atom(row, atoms.name[row], atoms.altloc[row], atoms.residue_of(row).segment, position)
            for row, position in zip(part, atoms.coords[list(part)].tolist(), strict=True)
        ]
        nearest, least = None, _MAX_RESIDUE_SPAN
        for present in residues[-_MAX_SAME_LABEL:]:
            distance = min(math.dist(new[0].position, atom.position) for atom in present)
            if distance < least and not _exclude_each_other(present, new):
                nearest, least = present, distance
        if nearest is None:
            residues.append(new)
        else:
            nearest += new
    return [[atom.row for atom in residue] for residue in residues]


class _Atom(NamedTuple):
    row: int
    name: str
    altloc: str
    segment: str
    position: list[float]


def _exclude_each_other(first: list[_Atom], second: list[_Atom]) -> bool:
    """Tell whether two groups of atoms have one atom in different places or segments.

    An atom with no alternative location id belongs to every conformer.
    """
    by_name: dict[str, dict[str, _Atom]] = {}
    for atom in first:
        by_name.setdefault(atom.name, {})[atom.altloc] = atom
    for atom in {(atom.name, atom.altloc): atom for atom in second}.values():
        namesakes = by_name.get(atom.name, {})
        other = namesakes.get(atom.altloc) or namesakes.get("")
        if not atom.altloc:
            other = other or next(iter(namesakes.values()), None)
        if other and (
            other.segment != atom.segment
            or math.dist(other.position, atom.position) > MAX_DUPLICATE_DISTANCE
        ):
            return True
    return False
