"""The RMSD of a small molecule, least over the ways to pair its atoms that keep elements and bonds.

Neither the names nor the order of the atoms matter, and one of the two molecules may lack atoms.
This module finds the bonds, and `symmetric_rmsd.py` the pairings.
"""

import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.metrics.symmetric_rmsd import BondGraph, Match, graph_of, symmetric_rmsd
from lovoalign_dfo.structure.chemistry import covalent_radii, is_placeholder_name
from lovoalign_dfo.structure.ligands import SmallMolecule
from lovoalign_dfo.structure.transform import Transform

_BOND_TOLERANCE = 0.4  # Å
_SURE_TOLERANCE = 0.1  # Å; such a bond stays, however few are expected
_MAX_STRETCH = 1.0  # Å; old entries such as 4HHB have bonds that are 0.9 Å too long
_MIN_SHARE = 0.75  # of the larger molecule's atoms, unless the names say that they are one compound
_MIN_NAMED_SHARE = 0.5  # of the reference's atoms, if they do
# For pairing the atoms of a distorted molecule by their distances
_BEAM_WIDTH = 400  # partial pairings
_N_NEIGHBOURS = 6  # atoms already paired, to which a new one's distances are compared
_MAX_RIGID_DISTANCE = 2.8  # Å; longer distances depend on the conformation
_MAX_NOISE = 0.5  # Å; the median error of a bond's length
_MAX_NAMED_NOISE = 1.5  # Å; the same, if the names of the residue and its atoms agree
_STRAIN_FACTOR = 5.0  # times the mean deviations of the two molecules' own bond lengths
_OUTLIER_FACTOR = 7.0  # times the median error, which is 4.7 standard deviations of normal noise


def _graph_by_distance(molecule: SmallMolecule, n_bonds: int | None = None) -> BondGraph:
    """Infer a molecule's bond graph from the distances between its atoms.

    Atoms are bonded within their covalent radii + 0.4 Å, or + 1 Å if that joins two parts. Given
    `n_bonds`, as many rings are closed as that calls for, by the closest pairs of atoms. That
    tolerates stretched bonds and clashes.
    """
    pairs = np.column_stack(np.triu_indices(len(molecule.elements), 1))
    excess = _excess_lengths(molecule)[*pairs.T]
    part_of, joining, closing = np.arange(len(molecule.elements)), [], []
    for row in np.argsort(excess)[: np.count_nonzero(excess < _MAX_STRETCH)].tolist():
        first, second = part_of[pairs[row]]
        if first != second:
            part_of[part_of == first] = second
            joining.append(row)
        elif n_bonds is not None or excess[row] < _BOND_TOLERANCE:
            closing.append(row)
    if n_bonds is not None:
        n_sure = int((excess[closing] < _SURE_TOLERANCE).sum())
        closing = closing[: max(n_bonds - len(joining), n_sure)]
    return graph_of(molecule.elements, pairs[joining + closing].tolist())


def _distances(coords: Floats, others: Floats) -> Floats:
    """Return the distance between each of some points and each of some others."""
    return np.linalg.norm(coords[:, None] - others, axis=2)


def _excess_lengths(molecule: SmallMolecule) -> Floats:
    """Return how many Å each two atoms lie beyond the sum of their covalent radii."""
    radii = covalent_radii(molecule.elements)
    return _distances(molecule.coords, molecule.coords) - radii - radii[:, None]


def _lists_bonds(molecule: SmallMolecule) -> bool:
    """Tell whether a molecule's file lists enough bonds to join all its atoms."""
    return len(molecule.listed_bonds) >= len(molecule.names) - 1


@lru_cache(maxsize=256)
def _graphs(molecule: SmallMolecule) -> list[BondGraph]:
    """List a ligand's distinct bond graphs: from its file's bonds, then from its distances.

    The first is left out if the file lists too few. The last has no stretched bonds, which may be
    gaps where atoms are missing.
    """
    elements, bonds = molecule.elements, molecule.listed_bonds
    listed = [graph_of(elements, bonds)] if _lists_bonds(molecule) else []
    short = np.argwhere(np.triu(_excess_lengths(molecule) < _BOND_TOLERANCE, 1)).tolist()
    return list(dict.fromkeys([*listed, _graph_by_distance(molecule), graph_of(elements, short)]))


def bond_graph(molecule: SmallMolecule) -> BondGraph:
    """Return a ligand's likeliest bond graph: from its file's bonds, or else from its distances."""
    return _graphs(molecule)[0]


def may_match(ligand: SmallMolecule, copy: SmallMolecule) -> bool:
    """Tell whether two molecules' formulas and names allow them to be one compound.

    The smaller must have three quarters of the larger's atoms. If the residue names agree, the
    reference `ligand` may be any part of `copy`, and `copy` half of the ligand.
    """
    size, copy_size = len(ligand.names), len(copy.names)
    if _are_named_alike(ligand, copy):
        return copy_size >= _MIN_NAMED_SHARE * size
    return min(size, copy_size) >= _MIN_SHARE * max(size, copy_size) and _are_nested(ligand, copy)


def _are_named_alike(ligand: SmallMolecule, copy: SmallMolecule) -> bool:
    """Tell whether one molecule's residue names are all among the other's, and are real names."""
    if ligand.name == copy.name:
        return not is_placeholder_name(ligand.name)
    if len(ligand.residues) == len(copy.residues):
        return False
    names, others = (Counter(each.name.split("+")) for each in (ligand, copy))
    return (names <= others or others <= names) and not any(map(is_placeholder_name, names))


def _are_nested(ligand: SmallMolecule, copy: SmallMolecule) -> bool:
    """Tell whether one molecule has at least as many atoms of each element as the other."""
    return ligand.composition <= copy.composition or copy.composition <= ligand.composition


def least_possible_rmsd(ligand: SmallMolecule, copy: SmallMolecule, fit: Transform) -> float:
    """Return a lower bound on the RMSD over all atoms of the smaller molecule, after a fit.

    Each atom is taken to the nearest one of the other molecule.
    """
    distances = _distances(ligand.coords, fit.apply(copy.coords))
    return math.sqrt((distances.min(axis=int(np.argmax(distances.shape))) ** 2).mean())


def match_ligands(ligand: SmallMolecule, copy: SmallMolecule, fit: Transform) -> Match:
    """Pair the atoms of a reference ligand and of `copy`, moved by `fit`, for the least RMSD.

    Their bond graphs are tried first. If those differ, the geometry may be too poor to tell the
    bonds, so one's bonds are given to the other: by atom names, by order, or by distances.
    """
    (small, small_coords), (large, large_coords) = sorted(
        [(ligand, ligand.coords), (copy, fit.apply(copy.coords))], key=lambda each: len(each[1])
    )
    match = Match(math.inf)
    if _are_nested(ligand, copy):
        for graph, other in _graph_pairs(small, large):
            match = symmetric_rmsd(graph, small_coords, other, large_coords)
            if match.n_atoms or not match.is_exact:
                break
    # A part can fit a wrongly inferred graph in a wrong place, so it is always paired both ways.
    if match.n_atoms == len(large_coords) or (pairs := _paired_atoms(small, large)) is None:
        return match
    graph = _common_graph(small, large, *pairs)
    paired = symmetric_rmsd(graph.take(pairs[1]), small_coords[pairs[0]], graph, large_coords)
    return min(match, paired._replace(atoms=pairs[0]), key=lambda each: (-each.n_atoms, each.rmsd))


def _common_graph(
    small: SmallMolecule, large: SmallMolecule, rows: Integers, images: Integers
) -> BondGraph:
    """Return a bond graph of `large`, in which paired atoms have the less distorted one's bonds."""
    graph = _graphs(large)[0]
    if _lists_bonds(large) or (_strain(large) <= _strain(small) and not _lists_bonds(small)):
        return graph
    own = _graphs(small)[0 if len(rows) == len(large.names) or _lists_bonds(small) else -1]
    bonded = graph.adjacency
    bonded[np.ix_(images, images)] = own.adjacency[np.ix_(rows, rows)]
    return graph_of(large.elements, np.argwhere(bonded).tolist())


def _graph_pairs(
    small: SmallMolecule, large: SmallMolecule
) -> Iterator[tuple[BondGraph, BondGraph]]:
    """Yield pairs of bond graphs to try for two ligands, the most reliable first.

    In the last two, for equal formulas, one graph is inferred with as many bonds as the other has.
    """
    if len(small.names) < len(large.names):
        yield from product(_graphs(small)[::-1], _graphs(large)[:2])
        return
    yield from product(_graphs(small), _graphs(large))
    graph, other = _graphs(small)[0], _graphs(large)[0]
    yield graph, _graph_by_distance(large, len(graph.bonds))
    yield _graph_by_distance(small, len(other.bonds)), other


def _strain(molecule: SmallMolecule) -> float:
    """Return the mean deviation in Å of a molecule's excess bond lengths from their median."""
    excess = _excess_lengths(molecule)[*_graphs(molecule)[0].bonds.T]
    return float(np.abs(excess - np.median(excess)).mean()) if len(excess) else math.inf


@lru_cache(maxsize=256)
def _paired_atoms(small: SmallMolecule, large: SmallMolecule) -> tuple[Integers, Integers] | None:
    """Pair two molecules' atoms by names, by order or by distances; return each one's, or None.

    The bond lengths must bear the pairing out. Failing that, atom names are believed if the residue
    names and formulas agree too. By names, both molecules may lack atoms.
    """
    atoms, others = (list(zip(each.names, each.elements, strict=True)) for each in (small, large))
    rows = np.arange(len(atoms))
    shared = np.array([row for row, atom in enumerate(atoms) if atom in others], int)
    named = np.array([others.index(atoms[row]) for row in shared], int)
    least = len(atoms) * (_MIN_SHARE if _are_named_alike(small, large) else 1)
    has_names = len(set(named.tolist())) == len(shared) >= least
    is_same = has_names and (small.name, small.formula) == (large.name, large.formula)
    if has_names and _keeps_bonds(small, large, (shared, named), _MAX_STRETCH, is_same):
        return shared, named
    if small.elements == large.elements and _keeps_bonds(small, large, (rows, rows), _MAX_STRETCH):
        return rows, rows
    if _are_nested(small, large):
        pairs = rows, _pair_by_distances(small, large)
        if _keeps_bonds(small, large, pairs, _BOND_TOLERANCE):
            return pairs
    return (shared, named) if is_same else None


def _keeps_bonds(
    small: SmallMolecule,
    large: SmallMolecule,
    pairs: tuple[Integers, Integers],
    tolerance: float,
    is_same: bool = False,
) -> bool:
    """Tell whether paired atoms that are bonded in one molecule are about as close in the other.

    Noise changes all bonds alike, whereas another compound differs in a few. So a change may
    exceed `tolerance` only in step with the median change and, unless the labels say that the two
    are the same compound, with how distorted their own bonds are.
    """
    excess, other = (
        _excess_lengths(molecule)[np.ix_(rows, rows)]
        for molecule, rows in zip((small, large), pairs, strict=True)
    )
    is_bond = np.triu(np.minimum(excess, other) < _SURE_TOLERANCE, 1)
    if not len(changes := np.abs(excess - other)[is_bond]):
        return len(excess) == 1
    noise = float(np.median(changes))
    limit = _OUTLIER_FACTOR * noise
    if not is_same:
        limit = min(limit, _STRAIN_FACTOR * (_strain(small) + _strain(large)))
    max_noise = _MAX_NAMED_NOISE if is_same else _MAX_NOISE
    return noise < max_noise and bool(changes.max() < max(limit, tolerance))


def _pair_by_distances(small: SmallMolecule, large: SmallMolecule) -> Integers:
    """Return the atom of `large` for each of `small` that best keeps the short distances.

    It is a beam search, which begins at the rarest element and always adds the nearest atom.
    """
    own, other = (_distances(each.coords, each.coords) for each in (small, large))
    order = [int(np.argmin([large.composition[element] for element in small.elements]))]
    while len(order) < len(own):
        gaps = own[order].min(axis=0)
        gaps[order] = np.inf
        order.append(int(gaps.argmin()))
    beam, costs = np.empty((1, 0), np.int64), np.zeros(1)
    for place, atom in enumerate(order):
        totals = costs[:, None] + np.where(
            np.array(large.elements) == small.elements[atom], 0, np.inf
        )
        for earlier in np.argsort(own[atom, order[:place]])[:_N_NEIGHBOURS]:
            distance, found = own[atom, order[earlier]], other[beam[:, earlier]]
            if distance < _MAX_RIGID_DISTANCE:
                totals += (found - distance) ** 2
            else:
                totals += np.minimum(found - _MAX_RIGID_DISTANCE, 0) ** 2
        np.put_along_axis(totals, beam, np.inf, axis=1)
        width = min(_BEAM_WIDTH, int(np.isfinite(totals).sum()))
        parents, images = np.divmod(np.argpartition(totals, width - 1, None)[:width], len(other))
        beam, costs = np.column_stack([beam[parents], images]), totals[parents, images]
    return np.asarray(beam[costs.argmin(), np.argsort(order)])
