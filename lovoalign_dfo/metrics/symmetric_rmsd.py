"""The least RMSD between two bond graphs, over the pairings of their atoms that keep the bonds.

The pairings are listed if they are few. Otherwise the best is found by integer programming.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers

_MAX_PAIRINGS = 2000  # that are listed
_MAX_STEPS = 50_000  # of the search that lists them
# No real ligand comes near these. They bound the time that a heap of clashing atoms takes.
_MAX_VARIABLES = 20_000
_MAX_NODES = 500  # of the branch and bound
_MAX_SECONDS = 20.0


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
    is_listed: bool = True
    """False if the pairings were too many to list, so that `images` has only some."""

    def pairings(self, size: int, other_size: int) -> tuple[Integers, Integers]:
        """Return the paired atoms of two molecules of these sizes, which broadcast to (P, N)."""
        return (self.atoms, self.images) if size <= other_size else (self.images, self.atoms)

    def at(self, coords: Floats, other_coords: Floats) -> "Match":
        """Return the match with the least RMSD of its pairings for other positions of the atoms."""
        if not self.n_atoms:
            return self
        rows, other_rows = self.pairings(len(coords), len(other_coords))
        totals = ((coords[rows] - other_coords[other_rows]) ** 2).sum(axis=(1, 2))
        return self._replace(rmsd=math.sqrt(totals.min() / self.n_atoms))


def graph_of(elements: Sequence[str], bonds: Iterable[Sequence[int]]) -> BondGraph:
    """Build a molecule's graph from its elements and its bonds, given as pairs of atom indices."""
    neighbours: list[set[int]] = [set() for _ in elements]
    for atom, other in bonds:
        neighbours[atom].add(other)
        neighbours[other].add(atom)
    return BondGraph(tuple(elements), tuple(map(frozenset, neighbours)))


def symmetric_rmsd(
    graph: BondGraph, coords: Floats, other: BondGraph, other_coords: Floats
) -> Match:
    """Find the least RMSD, without a fit, over the pairings of all of `graph` with `other`.

    Paired atoms have the same element, and are bonded in both molecules or in neither.
    """
    squares = ((coords[:, None] - other_coords) ** 2).sum(axis=2)
    pairings, is_listed = _pairings(graph, other)
    if not (is_exact := is_listed):
        best, is_exact = _best_pairing(graph, other, squares)
        pairings = np.vstack([pairings, *best])
    if not len(pairings):
        return Match(math.inf, 0, is_exact)
    atoms = np.arange(len(coords))
    totals = squares[atoms, pairings].sum(axis=1)
    return Match(
        math.sqrt(totals.min() / len(atoms)), len(atoms), is_exact, pairings, atoms, is_listed
    )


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
