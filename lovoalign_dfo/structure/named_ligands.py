"""Finding the ligand or metal that a user names, and the residues around it.

A ligand is named as `ATP`, as `B:ATP` or `B:355` for one copy, or as `I:` for a whole chain, such
as a peptide. Several, parted by commas, count as one.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.text import chain_label, one_line
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.all_atoms import monomers_of, selected_model
from lovoalign_dfo.structure.atoms import AtomTable, Residue
from lovoalign_dfo.structure.chemistry import HYDROGENS, METALS
from lovoalign_dfo.structure.ligands import LigandAtoms
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.structure import Structure

MIN_POCKET_RESIDUES = 3  # fewer do not fix a rigid motion
CONTACT_DISTANCE = 4.5  # Å between heavy atoms of a ligand and of a residue that touches it
METAL_BOND = 3.0  # Å from a metal to an atom that it binds, at most
_MAX_POCKET_DISTANCE = 6.0  # Å to which a pocket is widened, if it has too few residues
_MIN_BURIAL = 0.75  # of the most residues that touch any copy, for a copy to be chosen
_MAX_LISTED = 8  # ligands in a message


class BoundLigand(NamedTuple):
    """One or more molecules of a model, with their heavy atoms in the first conformer."""

    residues: tuple[Residue, ...]
    label: str
    """For messages, such as `ATP E:355`."""
    rows: Integers
    """Its atoms' rows in the model."""
    coords: Floats
    is_metal: bool
    """Whether it has only metal atoms."""
    notice: str | None = None
    """A line for the user, if the name fitted other copies too."""


def ligands_of(structure: Structure) -> list[BoundLigand]:
    """List all the ligands and ions of a structure's model, whichever chains were selected."""
    found, ligands = LigandAtoms(replace(structure, other_chains=())), []
    for molecule in found.molecules:
        rows = found.model_rows[sorted(molecule.rows)]
        label = one_line(f"{molecule.name} {_place(molecule.residues[0])}")
        is_metal = METALS.issuperset(molecule.elements)
        ligands.append(BoundLigand(molecule.residues, label, rows, molecule.coords, is_metal))
    return ligands


def find_ligand(structure: Structure, names: object) -> BoundLigand:
    """Find a named ligand in a structure's model, or raise an error that lists those it has.

    Of several copies, the first that is well surrounded by the structure's residues is taken. For
    each further name, it is the copy nearest to the first ligand.
    """
    if not isinstance(names, str) or not all(map(str.strip, names.split(","))):
        raise LovoAlignError(f"invalid ligand {names!r}: write ATP, B:ATP, B:355 or ATP,MG")
    present = ligands_of(structure)
    chosen: list[BoundLigand] = []
    notices = []
    for name in map(str.strip, names.split(",")):
        copies = _copies(structure, present, name)
        copies = [each for each in copies if not any(each is other for other in chosen)]
        if not copies:
            continue
        if chosen:
            best = min(
                copies, key=lambda each: least_distances(each.coords, chosen[0].coords).min()
            )
        else:
            best = _best_surrounded(structure, copies)
        chosen.append(best)
        if others := [_place(each.residues[0]) for each in copies if each is not best]:
            notices.append(f"used {best.label}; --around also takes {_listed(others)}")
    return joined(chosen)._replace(notice=". ".join(notices) or None)


def joined(ligands: Sequence[BoundLigand]) -> BoundLigand:
    """Join several ligands of one model into one."""
    return BoundLigand(
        tuple(residue for each in ligands for residue in each.residues),
        ", ".join(each.label for each in ligands),
        np.concatenate([each.rows for each in ligands]),
        np.vstack([each.coords for each in ligands]),
        all(each.is_metal for each in ligands),
    )


def residues_around(
    structure: Structure, ligand: BoundLigand, radius: float | None = None, most: int | None = None
) -> Integers:
    """Return, in order, the indices of a structure's residues within `radius` Å of a ligand.

    By default those are the residues that touch it, or that bind it if it is a metal. Only the
    `most` nearest are kept. If there are under three, the nearest three within 6 Å are returned,
    and failing those an error is raised. The structure must have one entry for each residue.
    """
    distances = residue_distances(structure, ligand)
    radius = radius or (METAL_BOND if ligand.is_metal else CONTACT_DISTANCE)
    reach = max(radius, _MAX_POCKET_DISTANCE)
    if (n_reached := np.count_nonzero(distances <= reach)) < MIN_POCKET_RESIDUES:
        raise LovoAlignError(
            f"{structure.label}: {ligand.label} lies within {reach:g} Å of {n_reached} of these "
            f"residues, and a pocket needs {MIN_POCKET_RESIDUES}; choose other chains or another "
            "ligand"
        )
    count = max(int(np.count_nonzero(distances <= radius)), MIN_POCKET_RESIDUES)
    return np.sort(np.argsort(distances, kind="stable")[:count][:most])


def residue_distances(structure: Structure, ligand: BoundLigand) -> Floats:
    """Return, for each entry of a structure, the least distance in Å from its residue to a ligand.

    Only heavy atoms count. A residue that is part of the ligand is infinitely far.
    """
    return next(iter(_distances_to_each(structure, [ligand])))


def least_distances(points: Floats, others: Floats) -> Floats:
    """Return the distance from each of some points to the nearest of the others."""
    squares = np.full(len(points), np.inf)
    for other in others:  # A whole matrix could take gigabytes for an assembly.
        np.minimum(squares, np.square(points - other).sum(axis=1), out=squares)
    return np.sqrt(squares)


def heavy_rows(atoms: AtomTable) -> Integers:
    """Return the rows of the atoms that are not hydrogens."""
    return np.flatnonzero([element not in HYDROGENS for element in atoms.elements()])


def _distances_to_each(structure: Structure, ligands: Sequence[BoundLigand]) -> Iterable[Floats]:
    """Yield the result of `residue_distances` for each of some ligands."""
    model = selected_model(structure)
    monomers = monomers_of(structure, model.atoms, model.polymers)
    if monomers is None:
        raise LovoAlignError(
            f"{structure.name}: was changed after it was read, so its ligands cannot be placed"
        )
    rows = np.concatenate([monomer.rows for monomer in monomers])
    starts = np.cumsum([0, *(len(monomer.rows) for monomer in monomers[:-1])])
    coords = np.full((len(rows), 3), np.inf)
    heavy = heavy_rows(model.atoms.take(rows))
    coords[heavy] = model.atoms.coords[rows[heavy]]
    for ligand in ligands:
        distances = np.fmin.reduceat(least_distances(coords, ligand.coords), starts)
        distances[np.logical_or.reduceat(np.isin(rows, ligand.rows), starts)] = np.inf
        yield distances


def _best_surrounded(structure: Structure, copies: Sequence[BoundLigand]) -> BoundLigand:
    """Return the first copy that touches nearly as many of a structure's residues as any does.

    That passes over the copies in other chains, and those that lie on the surface.
    """
    if len(copies) == 1:
        return copies[0]
    counts = np.array(
        [(each <= CONTACT_DISTANCE).sum() for each in _distances_to_each(structure, copies)]
    )
    return copies[int(np.argmax(counts >= _MIN_BURIAL * counts.max()))]


def _copies(structure: Structure, present: Sequence[BoundLigand], text: str) -> list[BoundLigand]:
    """List the ligands that one name fits, or raise an error if there is none.

    Some ligands' names are numbers. After a chain, a residue's number is tried first.
    """
    chain, colon, name = (part.strip() for part in text.rpartition(":"))
    model = selected_model(structure)
    if colon and not name:
        return [_whole_chain(structure, model, chain)]
    for by_number in bool(colon), not colon:
        found = [
            ligand
            for ligand in present
            if any(
                name.upper() in _spellings(model, ligand, residue, by_number)
                for residue in ligand.residues
                if not chain or chain_label(residue.chain) == chain
            )
        ]
        if found:
            return found
    names = dict.fromkeys(residue.name for ligand in present for residue in ligand.residues)
    listed = [ligand.label for ligand in present] if colon else list(names)
    has = f"its ligands are {_listed(listed)}" if present else "it has none"
    raise LovoAlignError(f"{structure.name}: no ligand {one_line(text)}; {has}")


def _spellings(
    model: FullModel, ligand: BoundLigand, residue: Residue, by_number: bool
) -> list[str]:
    """List, in capitals, the words that name a ligand by the number or the name of one residue.

    A lone metal is also known by its element, since force fields have their own names for ions.
    """
    if by_number:
        return [residue.id.upper()]
    element = model.atoms.take(ligand.rows[:1]).elements() if ligand.is_metal else []
    return [residue.name.upper(), "+".join(each.name for each in ligand.residues).upper(), *element]


def _whole_chain(structure: Structure, model: FullModel, name: str) -> BoundLigand:
    """Return a polymer chain of a model as a ligand, or raise an error if it has no such chain."""
    chains = {chain_label(chain): chain for chain in model.polymers}
    if name not in chains:
        raise LovoAlignError(
            f"{structure.name}: no chain {one_line(name)}; its chains are {_listed(list(chains))}"
        )
    rows = np.flatnonzero(model.in_polymer & (model.chain == chains[name]))
    altlocs = model.atoms.altloc[rows]
    rows = rows[np.isin(altlocs, ["", next(filter(None, altlocs), "")])]
    atoms = model.atoms.take(rows)
    rows = rows[heavy_rows(atoms)]
    label = f"chain {one_line(name)}"
    return BoundLigand(tuple(atoms.residues), label, rows, model.atoms.coords[rows], False)


def residue_label(residue: Residue) -> str:
    """Format a residue's name, chain and number, as in `ATP E:355`."""
    return one_line(f"{residue.name} {_place(residue)}")


def _place(residue: Residue) -> str:
    """Format a residue's chain and number, as in `E:355`."""
    return f"{chain_label(residue.chain)}:{residue.id}"


def _listed(names: Sequence[str]) -> str:
    """Join some names for a message, shortening a long list."""
    more = len(names) - _MAX_LISTED
    return one_line(", ".join(names[:_MAX_LISTED])) + (f" and {more} more" if more > 0 else "")
