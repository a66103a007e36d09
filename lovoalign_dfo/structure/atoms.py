"""The atom table that every format is read into and written from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from operator import ne
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.chemistry import guess_element

Texts = NDArray[np.object_]
"""A column of `str`. In a fixed-width array, one long name would widen every row."""
_Value = TypeVar("_Value")
_VALUE_COLUMNS = ("coords", "name", "altloc", "element", "occupancy", "bfactor", "charge")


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
        columns = self.pdb_columns if chain == self.chain else ""
        return self._replace(chain=chain, pdb_columns=columns, copy_of=(copy, self.chain))

    @property
    def id(self) -> str:
        return f"{self.number}{self.insertion}"

    @property
    def numbering(self) -> tuple[int, str]:
        return self.number, self.insertion


new_residue: Callable[[tuple[Any, ...]], Residue] = partial(tuple.__new__, Residue)
"""From the values of all its fields, in half the time that `Residue` takes."""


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

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, rows: Integers | Flags | list[int]) -> "AtomTable":
        indices = self.residue_index[rows]
        is_first = np.diff(indices, prepend=-1) != 0
        return replace(
            self,
            residue_index=is_first.cumsum() - 1,
            residues=[self.residues[index] for index in indices[is_first].tolist()],
            **{name: getattr(self, name)[rows] for name in _VALUE_COLUMNS},
        )

    def residue_of(self, row: int) -> Residue:
        return self.residues[self.residue_index[row]]

    def for_each_atom(self, values: Sequence[_Value]) -> list[_Value]:
        """From a value for each of `residues`."""
        return [values[index] for index in self.residue_index.tolist()]

    def atom_residues(self) -> list[Residue]:
        return self.for_each_atom(self.residues)

    def axes_for_writing(self) -> list[list[float]]:
        """The x, y and z of every atom, with 0 for any that three decimals would show as -0.000."""
        axes: list[list[float]] = np.where(self.coords.round(3) == 0, 0.0, self.coords).T.tolist()
        return axes

    def elements(self) -> list[str]:
        """Each atom's element, guessed from its name where the file gives none."""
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
    """Every column has a value for each atom, or one value for all.

    With a `residue_index`, the residues are as `residue_runs` gives them.
    """

    def column(values: object, dtype: type) -> NDArray[Any]:
        if isinstance(values, list | tuple):
            return np.fromiter(values, dtype).reshape(len(coords))
        array: NDArray[Any] = np.empty(len(coords), dtype)
        array[:] = values
        return array

    residues = list(atom_residues)
    if residue_index is None:
        residues, residue_index = residue_runs(residues)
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


def residue_runs(atom_residues: list[Residue]) -> tuple[list[Residue], Integers]:
    """The residue of each run of atoms that share one, and each atom's run."""
    is_first = list(map(ne, atom_residues, [None, *atom_residues]))
    return list(compress(atom_residues, is_first)), np.fromiter(is_first, bool).cumsum() - 1


def concatenate(tables: Sequence[AtomTable]) -> AtomTable:
    """The tables one after another, as if a TER record parted them."""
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
    return replace(tables[0], residue_index=np.concatenate(indices), residues=residues, **columns)
