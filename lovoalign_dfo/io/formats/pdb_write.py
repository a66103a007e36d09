"""PDB text. Biopython's writer needs its tree, which cannot hold repeated residue numbers."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.io.annotation.bonds import ligand_bonds, listed_bonds
from lovoalign_dfo.io.annotation.entities import Inventory, LabelledResidue
from lovoalign_dfo.io.headers.pdb_columns import (
    atom_columns,
    cannot_hold,
    hybrid36,
    residue_columns,
)
from lovoalign_dfo.io.headers.pdb_write import conect_records, pdb_header
from lovoalign_dfo.structure.model import FullModel

_CHARGE_TEXTS = {charge: f"{charge:+}"[::-1] for charge in range(-9, 10) if charge}  # 2+, 1-
_MAX_DECIMAL_SERIAL = 99_999
# For many records, % takes half the time of an f-string.
_RECORD = "%s%5s %s%s   %8.3f%8.3f%8.3f%s%s      %-4.4s%2.2s%-2s\n"


def pdb_text(
    models: Iterable[FullModel], several: bool, of_one_entry: bool = True
) -> Iterator[str]:
    conect, as_read = "", None
    # The models of an ensemble mostly share one list of residues, and hence one order.
    residues: list[LabelledResidue] = []
    order = None
    for index, given in enumerate(models):
        as_read = as_read if as_read and of_one_entry else Inventory(given)
        if (found := as_read.residues_of(given)) is not residues:
            residues, order = found, _residue_by_residue(found)
        model = given if order is None else given.take(order)
        is_end = _chain_ends(model)
        # A TER record takes a serial number too.
        numbers = np.arange(1, len(is_end) + 1) + is_end.cumsum() - is_end
        if of_one_entry and not index:
            inventory = as_read if model is given else Inventory(model)
            bonds = listed_bonds(inventory)
            yield "".join(pdb_header(inventory, bonds))
            conect = "".join(conect_records([*ligand_bonds(inventory), *bonds], numbers))
        if several:
            yield f"MODEL {model.number:8d}\n"
        yield "".join(_atom_records(model, numbers.tolist(), is_end))
        if several:
            yield "ENDMDL\n"
    yield conect + "END   \n"


def _residue_by_residue(residues: list[LabelledResidue]) -> Integers | None:
    """The order to write the rows in, or None if they have it.

    Other readers take scattered atoms for further residues, or for another sequence.
    """
    order = np.array([row for each in residues for row in each.rows], np.int64)
    return None if (np.diff(order) > 0).all() else order


def _chain_ends(model: FullModel) -> Flags:
    """Whether each atom is the last of a polymer, which a TER record follows."""
    rows = np.flatnonzero(model.in_polymer).tolist()
    chains = model.chain[rows].tolist()
    last = dict(zip(chains, rows, strict=True))
    first = dict(zip(reversed(chains), reversed(rows), strict=True))
    is_end = np.zeros(len(model.atoms), bool)
    end = -1
    for chain in sorted(first, key=first.__getitem__):
        # Polymers whose residues are interleaved share a TER, which else would cut one.
        if first[chain] < end:
            is_end[end] = False
        end = max(end, last[chain])
        is_end[end] = True
    return is_end


def _atom_records(model: FullModel, serials: list[int], is_end: Flags) -> list[str]:
    atoms = model.atoms
    if len(atoms) and not (atoms.coords.min() > -999.9995 and atoms.coords.max() < 9999.9995):
        raise cannot_hold("coordinates outside -999.999 to 9999.999")
    elements = atoms.elements()
    names = list(map(cache(atom_columns), atoms.name.tolist(), atoms.altloc.tolist(), elements))
    occupancies, bfactors = _six_columns(atoms.occupancy), _six_columns(atoms.bfactor)
    labels = atoms.for_each_atom(list(map(residue_columns, atoms.residues)))
    columns = (
        atoms.for_each_atom(["HETATM" if each.is_hetero else "ATOM  " for each in atoms.residues]),
        [serial if serial <= _MAX_DECIMAL_SERIAL else hybrid36(serial, 5) for serial in serials],
        names,
        labels,
        *atoms.axes_for_writing(),
        occupancies,
        bfactors,
        atoms.for_each_atom([residue.segment for residue in atoms.residues]),
        elements,
        [_CHARGE_TEXTS.get(charge, "") for charge in atoms.charge.tolist()],
    )
    records = list(map(_RECORD.__mod__, zip(*columns, strict=True)))
    for row in np.flatnonzero(is_end).tolist():
        records[row] += f"TER   {hybrid36(serials[row] + 1, 5)}      {labels[row]}\n"
    return records


def _six_columns(values: Floats) -> list[str]:
    distinct, indices = np.unique(values, return_inverse=True)
    for value in (*distinct[:1], *distinct[-1:]):
        if not -9999 < value < 99999:
            raise cannot_hold(f"the B-factor or occupancy {value:g}")
    texts = [f"{value:6.2f}"[:6] for value in distinct.tolist()]
    return [texts[index] for index in indices.tolist()]
