"""The RMSD of a small molecule, least over the ways to pair its atoms that keep elements and bonds.

Neither the names nor the order of the atoms matter. Only the pairings of the core are listed; the
end atoms on each core atom are paired apart, or six phosphates alone would give 6⁶ pairings.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.structure.ligands import SmallMolecule
from lovoalign_dfo.structure.transform import Transform

# Å (Cordero et al. 2008)
_COVALENT_RADII = {
    **{"B": 0.84, "C": 0.76, "N": 0.71, "O": 0.66, "F": 0.57, "SI": 1.11, "P": 1.07},
    **{"S": 1.05, "CL": 1.02, "AS": 1.19, "SE": 1.20, "BR": 1.20, "BE": 0.96, "AL": 1.21},
}
_OTHER_RADIUS = 1.4  # Å; iodine and most metals
_BOND_TOLERANCE = 0.4  # Å
_SURE_TOLERANCE = 0.1  # Å; such a bond stays, however few are expected
_MAX_STRETCH = 1.0  # Å; old entries such as 4HHB have bonds that are 0.9 Å too long
_MAX_END_ATOMS = 6  # on one atom; more of them count as core
# No real ligand comes near these. They bound the time that a heap of clashing atoms takes.
_MAX_PAIRINGS = 20_000
_MAX_STEPS = 500_000


class BondGraph(NamedTuple):
    """A molecule as a graph: each atom's element, and the atoms that it is bonded to."""

    elements: tuple[str, ...]
    neighbours: tuple[frozenset[int], ...]

    @property
    def n_bonds(self) -> int:
        """The number of bonds."""
        return sum(map(len, self.neighbours)) // 2


def graph_of(elements: Sequence[str], bonds: Iterable[Sequence[int]]) -> BondGraph:
    """Build a molecule's graph from its elements and its bonds, given as pairs of atom indices."""
    neighbours: list[set[int]] = [set() for _ in elements]
    for atom, other in bonds:
        neighbours[atom].add(other)
        neighbours[other].add(atom)
    return BondGraph(tuple(elements), tuple(map(frozenset, neighbours)))


def graph_by_distance(
    elements: Sequence[str], coords: Floats, n_bonds: int | None = None
) -> BondGraph:
    """Infer a molecule's bond graph from the distances between its atoms.

    Atoms are bonded within their covalent radii + 0.4 Å, or + 1 Å if that joins two parts. Given
    `n_bonds`, as many rings are closed as that calls for, by the closest pairs of atoms. That
    tolerates stretched bonds and clashes.
    """
    pairs = np.column_stack(np.triu_indices(len(elements), 1))
    excess = _excess_lengths(elements, coords, pairs)
    part_of, joining, closing = np.arange(len(elements)), [], []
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
    return graph_of(elements, pairs[joining + closing].tolist())


def _keeps_bonds(graph: BondGraph, coords: Floats) -> bool:
    """Return whether every bond is less than 1 Å longer than its atoms' summed covalent radii."""
    bonds = [(atom, other) for atom, others in enumerate(graph.neighbours) for other in others]
    excess = _excess_lengths(graph.elements, coords, np.array(bonds, np.int64).reshape(-1, 2))
    return bool((excess < _MAX_STRETCH).all())


def _excess_lengths(elements: Sequence[str], coords: Floats, pairs: Integers) -> Floats:
    """Return how many Å each pair of atoms lies beyond the sum of its covalent radii."""
    radii = np.array([_COVALENT_RADII.get(element, _OTHER_RADIUS) for element in elements])
    return np.linalg.norm(coords[pairs[:, 0]] - coords[pairs[:, 1]], axis=1) - radii[pairs].sum(1)


@lru_cache(maxsize=256)
def _graphs(molecule: SmallMolecule) -> list[BondGraph]:
    """List a ligand's distinct bond graphs: from its file's bonds, then from its distances.

    The first is left out if atom names repeat, or if the file lists too few bonds to join them all.
    """
    row_of = {name: row for row, name in enumerate(molecule.names)}
    bonds = [[*map(row_of.__getitem__, b)] for b in molecule.listed_bonds if b.issubset(row_of)]
    are_whole = len(row_of) == len(molecule.names) and len(bonds) >= len(row_of) - 1
    listed = [graph_of(molecule.elements, bonds)] if are_whole else []
    return list(dict.fromkeys([*listed, graph_by_distance(molecule.elements, molecule.coords)]))


def ligand_rmsd(ligand: SmallMolecule, copy: SmallMolecule, fit: Transform) -> float:
    """Return the symmetry-corrected RMSD of a reference ligand and `copy`, moved by `fit`.

    It is infinite if their atoms cannot be matched by bonds, by names or by order.
    """
    moved = fit.apply(copy.coords)
    for graph, other in _graph_pairs(ligand, copy):
        if len(_core_pairings(graph, other)[1]):
            return symmetric_rmsd(graph, ligand.coords, other, moved)
    # The geometry is too poor to tell the bonds, or the reference has only part of the ligand.
    graph = _graphs(ligand)[0]
    row_of = {atom: row for row, atom in enumerate(zip(copy.names, copy.elements, strict=True))}
    rows = [row_of.get(atom, -1) for atom in zip(ligand.names, ligand.elements, strict=True)]
    has_the_names = -1 not in rows and len(set(rows)) == len(rows)
    is_same_compound = copy.name_and_formula == ligand.name_and_formula
    if has_the_names and (is_same_compound or _keeps_bonds(graph, moved[rows])):
        return symmetric_rmsd(graph, ligand.coords, graph, moved[rows])
    if copy.elements == ligand.elements and _keeps_bonds(graph, moved):
        return symmetric_rmsd(graph, ligand.coords, graph, moved)
    return np.inf


def _graph_pairs(
    ligand: SmallMolecule, copy: SmallMolecule
) -> Iterator[tuple[BondGraph, BondGraph]]:
    """Yield pairs of bond graphs to try for two ligands, the most reliable first.

    In the last two, one graph is inferred with as many bonds as the other has.
    """
    yield from product(_graphs(ligand), _graphs(copy))
    graph, other = _graphs(ligand)[0], _graphs(copy)[0]
    yield graph, graph_by_distance(copy.elements, copy.coords, graph.n_bonds)
    yield graph_by_distance(ligand.elements, ligand.coords, other.n_bonds), other


def symmetric_rmsd(
    reference: BondGraph, reference_coords: Floats, model: BondGraph, model_coords: Floats
) -> float:
    """Return the least RMSD in Å over the isomorphisms of two molecules, without a fit.

    It is infinite unless the two graphs are isomorphic.
    """
    core, pairings = _core_pairings(reference, model)
    squares = ((reference_coords[:, None] - model_coords) ** 2).sum(axis=2)
    totals = np.zeros(len(pairings))
    for atom, images in zip(core, pairings.T, strict=True):
        ends = _end_atoms(reference, atom)
        for image in set(images.tolist()):
            choices = _end_pairings(reference, atom, model, image)
            least = min(sum(map(squares.item, ends, choice)) for choice in choices)
            totals[images == image] += squares[atom, image] + least
    return math.sqrt(totals.min(initial=math.inf) / len(reference_coords))


def _end_atoms(graph: BondGraph, atom: int) -> list[int]:
    """List an atom's neighbours that have no other bond.

    The list is empty if they are more than six, or if the atom itself has only one bond.
    """
    ends = [other for other in graph.neighbours[atom] if len(graph.neighbours[other]) == 1]
    return ends if len(graph.neighbours[atom]) > 1 and len(ends) <= _MAX_END_ATOMS else []


def _end_pairings(
    reference: BondGraph, atom: int, model: BondGraph, image: int
) -> Iterator[tuple[int, ...]]:
    """Yield each way to pair the terminal neighbours of two matched atoms, element for element."""
    ends = _end_atoms(reference, atom)
    wanted = [reference.elements[end] for end in ends]
    for choice in permutations(_end_atoms(model, image), len(ends)):
        if [model.elements[end] for end in choice] == wanted:
            yield choice


@lru_cache(maxsize=256)
def _core_pairings(reference: BondGraph, model: BondGraph) -> tuple[list[int], Integers]:
    """List up to 20,000 isomorphisms between two molecules, on the atoms that are not terminal.

    Return the reference's K such atoms, and (P, K) their images in the model under each of the P.
    """
    core = _core_in_bond_order(reference)
    pairings = []
    if _atom_kinds(reference) == _atom_kinds(model):
        pairings = list(islice(_embeddings(reference, core, model), _MAX_PAIRINGS))
    return core, np.array(pairings, np.int64).reshape(-1, len(core))


def _atom_kinds(graph: BondGraph) -> list[tuple[str, int]]:
    """List the element and the number of bonds of every atom, sorted."""
    return sorted(zip(graph.elements, map(len, graph.neighbours), strict=True))


def _core_in_bond_order(graph: BondGraph) -> list[int]:
    """List a molecule's non-terminal atoms in breadth-first order.

    In that order, each atom has few possible images once the earlier ones are paired.
    """
    atoms = range(len(graph.elements))
    unvisited = set(atoms).difference(*(_end_atoms(graph, atom) for atom in atoms))
    order: list[int] = []
    for place in range(len(unvisited)):
        if place == len(order):
            order.append(max(unvisited, key=lambda atom: len(graph.neighbours[atom])))
            unvisited.remove(order[-1])
        order += sorted(unvisited & graph.neighbours[order[place]])
        unvisited -= graph.neighbours[order[place]]
    return order


def _embeddings(
    reference: BondGraph, core: list[int], model: BondGraph
) -> Iterator[tuple[int, ...]]:
    """Yield mappings of the reference's atoms `core` to the model's that keep elements and bonds.

    Each is a tuple of the model's atoms. The depth-first search stops after 500,000 steps.
    """
    place_of = {atom: place for place, atom in enumerate(core)}
    model_core = frozenset(_core_in_bond_order(model))
    stack: list[tuple[int, ...]] = [()]
    for _ in range(_MAX_STEPS):
        if not stack:
            return
        if len(images := stack.pop()) == len(core):
            yield images
            continue
        atom = core[len(images)]
        places = [place_of.get(other, len(core)) for other in reference.neighbours[atom]]
        bonded = (model.neighbours[images[place]] for place in places if place < len(images))
        stack += [
            (*images, image)
            for image in model_core.intersection(*bonded).difference(images)
            if model.elements[image] == reference.elements[atom]
            and len(model.neighbours[image]) == len(reference.neighbours[atom])
            and next(_end_pairings(reference, atom, model, image), None) is not None
        ]
