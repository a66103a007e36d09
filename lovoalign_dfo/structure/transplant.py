"""Carrying a ligand and its metals into another model, under labels that are free there."""

import string
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.structure.all_atoms import selected_model
from lovoalign_dfo.structure.atoms import AtomTable, Residue
from lovoalign_dfo.structure.chemistry import is_placeholder_name
from lovoalign_dfo.structure.clashes import Clash, close_contacts, close_pairs, find_clashes
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.named_ligands import (
    METAL_BOND,
    BoundLigand,
    joined,
    least_distances,
    ligands_of,
    residue_label,
)
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform


class Transplant(NamedTuple):
    """A ligand and its metals, moved into a target and labelled for it."""

    rows: Integers
    """The carried atoms in their own model, with hydrogens and every conformer."""
    atoms: AtomTable
    """Those atoms, moved and relabelled."""
    labels: tuple[str, ...]
    """The new label of each ligand residue, or of a peptide's chain."""
    metals: tuple[str, ...]
    """The labels, in their own model, of the metals that go with the ligand."""
    target_metals: tuple[str, ...]
    """The labels of the target's metals that stand in for others of the same element."""
    clashes: tuple[Clash, ...]


def transplant(
    mobile: Structure, ligand: BoundLigand, motion: Transform, target: Structure, host: str
) -> Transplant:
    """Move a structure's ligand and the metals bound to it into the chain `host` of a target.

    A metal is left behind if the target has the same element at its place.
    """
    source, model, present = selected_model(mobile), selected_model(target), ligands_of(mobile)
    metals, target_metals = [], []
    for metal in _bound_metals(ligand, present):
        moved = replace(source.atoms.take(metal.rows), coords=motion.apply(metal.coords))
        if found := _like_metals(moved, model):
            target_metals += found
        else:
            metals.append(metal)
    heavy = np.unique(joined([ligand, *metals]).rows)
    rows = _with_other_atoms(source.atoms, heavy, present)
    carried = source.take(rows)
    atoms = replace(
        carried.atoms,
        coords=motion.apply(carried.atoms.coords),
        residues=_relabelled(carried, model, host),
    )
    others = source.take(np.setdiff1d(np.arange(len(source.atoms)), rows))
    allowed = close_contacts(source.atoms.take(heavy), others)
    clashes = find_clashes(atoms.take(rows.searchsorted(heavy)), model, allowed)
    labels = dict.fromkeys(
        f"chain {residue.chain}" if in_polymer else residue_label(residue)
        for residue, in_polymer in zip(atoms.atom_residues(), carried.in_polymer, strict=True)
    )
    own_metals = tuple(metal.label for metal in metals)
    return Transplant(
        rows, atoms, (*labels,), own_metals, (*dict.fromkeys(target_metals),), clashes
    )


def _bound_metals(ligand: BoundLigand, present: Sequence[BoundLigand]) -> Iterator[BoundLigand]:
    """Yield the metal ions among a model's ligands that are within bonding distance of one."""
    for other in present:
        is_near = (
            other.is_metal and least_distances(ligand.coords, other.coords).min() <= METAL_BOND
        )
        if is_near and not np.isin(other.rows, ligand.rows).any():
            yield other


def _like_metals(metal: AtomTable, model: FullModel) -> list[str]:
    """List the labels of a model's ions that overlap a metal and are of its element."""
    ions = model.atoms.take([row for _, row, _ in close_pairs(metal, model.atoms)])
    found = zip(ions.atom_residues(), ions.elements(), strict=True)
    return [residue_label(residue) for residue, element in found if element in metal.elements()]


def _with_other_atoms(
    atoms: AtomTable, heavy: Integers, present: Sequence[BoundLigand]
) -> Integers:
    """Add to the rows of a ligand's first conformer those of its hydrogens and other conformers.

    Molecules may share a residue's labels, so such an atom goes with the nearest of them.
    """
    labels = set(map(_label, atoms.take(heavy).residues))
    is_named = np.array([_label(residue) in labels for residue in atoms.residues])
    rows = np.flatnonzero(is_named[atoms.residue_index])
    in_molecules = np.concatenate([heavy, *(each.rows for each in present)])
    rivals = np.setdiff1d(np.intersect1d(rows, in_molecules), heavy)
    own, other = (least_distances(atoms.coords[rows], atoms.coords[k]) for k in (heavy, rivals))
    return rows[own <= other]


def _label(residue: Residue) -> tuple[str, tuple[int, str], str]:
    return residue.chain, residue.numbering, residue.name


def _relabelled(carried: FullModel, model: FullModel, host: str) -> list[Residue]:
    """Label the residues of some atoms so that none can be taken for a residue of a model.

    A ligand joins the chain `host`. It keeps its number if that is free and above the polymer's,
    and otherwise gets the first such number. A peptide keeps its numbers, and its chain id if that
    is free.
    """
    residues = model.atoms.residues
    polymer = model.atoms.take(model.in_polymer & (model.chain == host)).residues
    last = max(polymer, key=lambda residue: residue.number)
    # The header knows an assembly's copies by one chain id, so their numbers are taken too.
    taken = {each.number for each in residues if header_chain(each) == header_chain(last)}
    taken |= {each.number for each in residues if each.chain == last.chain}
    chains = {name for each in residues for name in (each.chain, header_chain(each))}
    names = _free_names(carried.atoms.residues, {each.name for each in residues})
    new_chains: dict[str, str] = {}
    new: dict[tuple[object, ...], Residue] = {}
    for residue, row in zip(carried.atoms.residues, carried.atoms.starts.tolist(), strict=False):
        if _label(residue) in new:
            continue
        if carried.in_polymer[row]:
            if (old := carried.chain[row]) not in new_chains:
                new_chains[old] = next(each for each in _chain_ids(old) if each not in chains)
                chains.add(new_chains[old])
            label = Residue(new_chains[old], *residue.numbering, residue.name, residue.is_hetero)
        else:
            numbers = chain([residue.number], count(last.number + 1))
            number = next(k for k in numbers if k > last.number and k not in taken)
            taken.add(number)
            name = names.get(residue.name, residue.name)
            label = Residue(last.chain, number, "", name, True, last.segment, copy_of=last.copy_of)
        new[_label(residue)] = label
    return [new[_label(residue)] for residue in carried.atoms.residues]


def _free_names(residues: Sequence[Residue], taken: set[str]) -> dict[str, str]:
    """Map each taken name such as LIG, which may mean another compound there, to a free one."""
    shared = {each.name for each in residues if is_placeholder_name(each.name)} & taken
    taken = taken | {each.name for each in residues}
    free = (name for number in count(1) if (name := f"LG{number}") not in taken)
    return dict(zip(sorted(shared), free, strict=False))


def header_chain(residue: Residue) -> str:
    """Return the chain id by which a file's header knows a residue, also in an assembly."""
    return residue.copy_of[1] if residue.copy_of else residue.chain


def _chain_ids(first: str) -> Iterator[str]:
    """Yield a preferred chain id, then those of one character, and then longer ones without end."""
    yield from [first] if len(first) == 1 else []
    yield from string.ascii_uppercase + string.ascii_lowercase + string.digits
    yield from (f"L{number}" for number in count(1))
