"""Writing an alignment's target with the mobile's ligand in its pocket, and the ligand's bonds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lovoalign_dfo.alignment.view import AlignmentView
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import FilePath
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.io.formats.annotation import Annotation
from lovoalign_dfo.io.formats.bonds import AtomBond, bond_length, ligand_bonds, listed_bonds
from lovoalign_dfo.io.writing import write_models, writer_for
from lovoalign_dfo.structure.all_atoms import selected_model
from lovoalign_dfo.structure.atoms import AtomTable, concatenate
from lovoalign_dfo.structure.model import AtomKey, Bond, FullModel, ResidueKey
from lovoalign_dfo.structure.transplant import Transplant, header_chain

_MAX_BOND_CHANGE = 0.6  # Å in the length of a bond to the polymer, for the target to have it too


def write_transplanted(alignment: AlignmentView, path: FilePath) -> None:
    """Write the target's model with the carried ligand to a PDB or mmCIF file."""
    write_models([_transplanted_model(alignment)], path, several=False)


def transplanted_cif(alignment: AlignmentView) -> str:
    """Render the target's model with the carried ligand as mmCIF."""
    with errors_naming(alignment.target.name):
        return "".join(writer_for("text.cif")([_transplanted_model(alignment)], False, True))


def _transplanted_model(alignment: AlignmentView) -> FullModel:
    """Return every atom of the target's model, followed by those of the carried ligand."""
    if alignment.pocket is None:
        raise LovoAlignError("there is no ligand to transplant: name one with `around`")
    carried = alignment.pocket._transplant
    source, model = selected_model(alignment.mobile), selected_model(alignment.target)
    atoms = concatenate([model.atoms, carried.atoms])
    chains = np.array([residue.chain for residue in carried.atoms.atom_residues()], object)
    # A compound that the target's header describes already keeps that description.
    names = {residue.name for residue in carried.atoms.residues}
    names &= {residue.name for residue in source.atoms.take(carried.rows).residues}
    names -= {bond.residue_name for bond in model.metadata.component_bonds}
    described = (bond for bond in source.metadata.component_bonds if bond.residue_name in names)
    metadata = replace(
        model.metadata,
        bonds=(*model.metadata.bonds, *_carried_bonds(source, carried, model)),
        component_bonds=(*model.metadata.component_bonds, *described),
    )
    return FullModel(
        model.number,
        replace(atoms, parents={**source.atoms.parents, **model.atoms.parents}),
        np.concatenate([model.chain, chains]),
        np.concatenate([model.in_polymer, source.in_polymer[carried.rows]]),
        metadata,
    )


def _carried_bonds(source: FullModel, carried: Transplant, model: FullModel) -> Iterator[Bond]:
    """Yield the bonds that the mobile's file gives the carried atoms, under their new labels.

    A bond to an atom that stays behind is kept if the target has such an atom at that distance.
    """
    annotation = Annotation(source)
    place_of = {row: place for place, row in enumerate(carried.rows.tolist())}
    for bond in *ligand_bonds(annotation), *listed_bonds(annotation):
        if bond.first.row not in place_of:
            bond = bond._replace(first=bond.second, second=bond.first)
        if (first := place_of.get(bond.first.row)) is None:
            continue
        if (second := place_of.get(bond.second.row)) is not None:
            partners = [_atom_key(carried.atoms, second)]
        else:
            partners = _like_partners(source.atoms, bond, carried.atoms.coords[first], model.atoms)
        for partner in partners:
            yield Bond(_atom_key(carried.atoms, first), partner, bond.kind, bond.order)


def _like_partners(
    source: AtomTable, bond: AtomBond, position: Floats, target: AtomTable
) -> list[AtomKey]:
    """List the target's atoms that could be a bond's second, if its first were at a position."""
    distances = np.linalg.norm(target.coords - position, axis=1)
    is_at_length = abs(distances - bond_length(source, bond.first, bond.second)) <= _MAX_BOND_CHANGE
    rows = np.flatnonzero(is_at_length & (target.name == source.name[bond.second.row])).tolist()
    name = bond.second.labels.residue.name
    return [_atom_key(target, row) for row in rows if target.residue_of(row).name == name]


def _atom_key(atoms: AtomTable, row: int) -> AtomKey:
    """Return the labels by which a header would refer to the atom in a row."""
    residue = atoms.residue_of(row)
    key = ResidueKey(header_chain(residue), *residue.numbering)
    return AtomKey(key, residue.name, atoms.name[row], atoms.altloc[row])
