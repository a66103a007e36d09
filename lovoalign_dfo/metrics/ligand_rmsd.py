"""The RMSD of a small molecule, least over the ways to pair its atoms that keep elements and bonds.

Neither the names nor the order of the atoms matter, and one of the two molecules may lack atoms.
The pairings are listed if they are few. Otherwise the best is found by integer programming.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.chemistry import covalent_radii, is_placeholder_name
from lovoalign_dfo.structure.ligands import SmallMolecule
from lovoalign_dfo.structure.transform import Transform

_BOND_TOLERANCE = 0.4  # Å
_SURE_TOLERANCE = 0.1  # Å; such a bond stays, however few are expected
_MAX_STRETCH = 1.0  # Å; old entries such as 4HHB have bonds that are 0.9 Å too long
_MIN_SHARE = 0.75  # of the larger molecule's atoms, unless the names say that they are one compound
_MIN_NAMED_SHARE = 0.5  # of the reference's atoms, if they do
_MAX_PAIRINGS = 2000  # that are listed
_MAX_STEPS = 50_000  # of the search that lists them
# No real ligand comes near these. They bound the time that a heap of clashing atoms takes.
_MAX_VARIABLES = 20_000
_MAX_NODES = 500  # of the branch and bound
_MAX_SECONDS = 20.0
# For pairing the atoms of a distorted molecule by their distances
_BEAM_WIDTH = 400  # partial pairings
_N_NEIGHBOURS = 6  # atoms already paired, to which a new one's distances are compared
_MAX_RIGID_DISTANCE = 2.8  # Å; longer distances depend on the conformation
_MAX_NOISE = 0.5  # Å; the median error of a bond's length
_MAX_NAMED_NOISE = 1.5  # Å; the same, if the names of the residue and its atoms agree
_STRAIN_FACTOR = 5.0  # times the mean deviations of the two molecules' own bond lengths
_OUTLIER_FACTOR = 7.0  # times the median error, which is 4.7 standard deviations of normal noise


class BondGraph(NamedTuple):
    """A molecule as a graph: each atom's element, and the atoms that it is bonded to."""

    elements: tuple[str, ...]
    neighbours: tuple[frozenset[int], ...]

    @property
    def bonds(self) -> Integers:
        """(B, 2) the pairs of bonded atoms."""
        return np.argwhere(np.triu(self.adjacency))

    @property
    def adjacency(self) -> Flags:
        """(N, N) whether each two atoms are bonded."""
        matrix = np.zeros((len(self.elements),) * 2, bool)
        for atom, others in enumerate(self.neighbours):
            matrix[atom, list(others)] = True
        return matrix

    def take(self, atoms: Integers) -> "BondGraph":
        """Return the graph of some of the atoms, in the given order."""
        bonds = np.argwhere(self.adjacency[np.ix_(atoms, atoms)]).tolist()
        return graph_of([self.elements[atom] for atom in atoms], bonds)


class Match(NamedTuple):
    """The best pairing of two molecules' atoms."""

    rmsd: float
    """In Å; infinite if there is no pairing."""
    n_atoms: int = 0
    is_exact: bool = True
    """False if the search was cut short, so that a better pairing may exist."""
    images: Integers = np.empty((0, 0), np.int64)
    """(P, n_atoms) the paired atoms of the larger molecule, in each pairing that was tried."""
    atoms: Integers = np.empty(0, np.int64)
    """(n_atoms,) those of the smaller."""


def graph_of(elements: Sequence[str], bonds: Iterable[Sequence[int]]) -> BondGraph:
    """Build a molecule's graph from its elements and its bonds, given as pairs of atom indices."""
    neighbours: list[set[int]] = [set() for _ in elements]
    for atom, other in bonds:
        neighbours[atom].add(other)
        neighbours[other].add(atom)
    return BondGraph(tuple(elements), tuple(map(frozenset, neighbours)))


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


def atom_pairings(
    ligand: SmallMolecule, copy: SmallMolecule, match: Match
) -> tuple[Integers, Integers]:
    """Return (P, N) the paired atoms of a ligand and of its copy, in each pairing of a match."""
    atoms = np.broadcast_to(match.atoms, match.images.shape)
    return (atoms, match.images) if len(ligand.names) <= len(copy.names) else (match.images, atoms)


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


def symmetric_rmsd(
    graph: BondGraph, coords: Floats, other: BondGraph, other_coords: Floats
) -> Match:
    """Find the least RMSD, without a fit, over the pairings of all of `graph` with `other`.

    Paired atoms have the same element, and are bonded in both molecules or in neither.
    """
    squares = _distances(coords, other_coords) ** 2
    pairings, is_exact = _pairings(graph, other)
    if not is_exact:
        best, is_exact = _best_pairing(graph, other, squares)
        pairings = np.vstack([pairings, *best])
    if not len(pairings):
        return Match(math.inf, 0, is_exact)
    atoms = np.arange(len(coords))
    totals = squares[atoms, pairings].sum(axis=1)
    return Match(math.sqrt(totals.min() / len(atoms)), len(atoms), is_exact, pairings, atoms)


def _possible_images(graph: BondGraph, other: BondGraph) -> Flags:
    """Flag, for each atom of `graph`, the atoms of `other` that its bonds do not rule out."""
    bonded, other_bonded = graph.adjacency.astype(float), other.adjacency.astype(float)
    spare_bonds = other_bonded.sum(axis=1) - bonded.sum(axis=1)[:, None]
    allowed: Flags = np.array(graph.elements)[:, None] == np.array(other.elements)
    allowed &= (spare_bonds >= 0) & (spare_bonds <= len(other_bonded) - len(bonded))
    while (ruled_out := allowed & (bonded @ (allowed @ other_bonded == 0) > 0)).any():
        allowed &= ~ruled_out
    return allowed


@lru_cache(maxsize=256)
def _pairings(graph: BondGraph, other: BondGraph) -> tuple[Integers, bool]:
    """List the induced subgraph isomorphisms of `graph` into `other`, depth first, up to a limit.

    Return (P, N) each atom's image under each of them, and whether the list is complete.
    """
    allowed = [set(np.flatnonzero(row).tolist()) for row in _possible_images(graph, other)]
    order = _search_order(graph, [len(each) for each in allowed])
    earlier = [
        [place for place in range(end) if order[place] in graph.neighbours[atom]]
        for end, atom in enumerate(order)
    ]
    found: list[tuple[int, ...]] = []
    stack: list[tuple[int, ...]] = [()] * all(allowed)
    for _ in range(_MAX_STEPS):
        if not stack or len(found) == _MAX_PAIRINGS:
            break
        if len(images := stack.pop()) == len(order):
            found.append(images)
            continue
        bonded = [other.neighbours[images[place]] for place in earlier[len(images)]]
        stack += [
            (*images, image)
            for image in allowed[order[len(images)]].intersection(*bonded).difference(images)
            if len(other.neighbours[image].intersection(images)) == len(bonded)
        ]
    return np.array(found, np.int64).reshape(-1, len(order))[:, np.argsort(order)], not stack


def _search_order(graph: BondGraph, n_images: list[int]) -> list[int]:
    """Order a molecule's atoms so that each has few possible images once the earlier are paired.

    Each is bonded to an earlier one where possible, and the terminal atoms come last.
    """
    order: list[int] = []
    reached: set[int] = set()
    unvisited = set(range(len(n_images)))
    ranks = [(len(others) < 2, n_images[k], k) for k, others in enumerate(graph.neighbours)]
    while unvisited:
        order.append(min(reached & unvisited or unvisited, key=ranks.__getitem__))
        unvisited.remove(order[-1])
        reached |= graph.neighbours[order[-1]]
    return order


def _best_pairing(graph: BondGraph, other: BondGraph, costs: Floats) -> tuple[list[Integers], bool]:
    """Find the induced subgraph isomorphism of least cost; return it, if any, and if it is proven.

    X pairs the atoms, u flags the unpaired atoms of `other`, and A and B are the adjacency
    matrices. The bonds are kept if 0 ≤ XB − AX ≤ u in every row.
    """
    # Slow to import, and seldom needed.
    from scipy import optimize, sparse

    atoms, images = np.nonzero(allowed := _possible_images(graph, other))
    if len(atoms) > _MAX_VARIABLES:
        return [], False
    size, other_size = allowed.shape
    own, others = sparse.eye_array(size), sparse.eye_array(other_size)
    changes = sparse.kron(own, other.adjacency * 1.0) - sparse.kron(graph.adjacency * 1.0, others)
    changes = changes.tocsc()[:, np.flatnonzero(allowed)]
    blocks = [
        [own.tocsc()[:, atoms], None],
        [others.tocsc()[:, images], others],
        [changes, None],
        [-changes, sparse.vstack([others] * size)],
    ]
    is_sum = np.arange(size + other_size + 2 * allowed.size) < size + other_size
    solution = optimize.milp(
        np.concatenate([costs[allowed], np.zeros(other_size)]),
        integrality=1,
        bounds=(0, 1),
        constraints=(sparse.block_array(blocks), is_sum * 1.0, np.where(is_sum, 1, np.inf)),
        options={"mip_rel_gap": 0, "node_limit": _MAX_NODES, "time_limit": _MAX_SECONDS},
    )
    is_proven = solution.status in (0, 2)  # Optimal, or infeasible.
    return [] if solution.x is None else [images[solution.x[: len(atoms)] > 0.5]], is_proven
