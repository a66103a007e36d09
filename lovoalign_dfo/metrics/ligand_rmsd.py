"""The RMSD of a small molecule, least over the ways to pair its atoms that keep elements and bonds.

Neither the names nor the order of the atoms matter. Only the pairings of the core are listed; the
end atoms on each core atom are paired apart, or six phosphates alone would give 6⁶ pairings.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.structure.all_atoms import ligand_atoms, selected_model
from lovoalign_dfo.structure.atoms import Residue
from lovoalign_dfo.structure.chemistry import standard_atom_name
from lovoalign_dfo.structure.model import Metadata
from lovoalign_dfo.structure.structure import Structure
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
    """Tell whether every bond of a graph is stretched by less than 1 Å at these positions."""
    bonds = [(atom, other) for atom, others in enumerate(graph.neighbours) for other in others]
    excess = _excess_lengths(graph.elements, coords, np.array(bonds, np.int64).reshape(-1, 2))
    return bool((excess < _MAX_STRETCH).all())


def _excess_lengths(elements: Sequence[str], coords: Floats, pairs: Integers) -> Floats:
    """Return how many Å each pair of atoms lies beyond the sum of its covalent radii."""
    radii = np.array([_COVALENT_RADII.get(element, _OTHER_RADIUS) for element in elements])
    return np.linalg.norm(coords[pairs[:, 0]] - coords[pairs[:, 1]], axis=1) - radii[pairs].sum(1)


@dataclass(frozen=True, eq=False)
class SmallMolecule:
    """The heavy atoms of a residue that is neither in a polymer nor water."""

    residue: Residue
    names: list[str]
    elements: list[str]
    coords: Floats
    listed_bonds: set[frozenset[str]]
    """The pairs of atom names that its file says are bonded."""

    @property
    def name_and_formula(self) -> tuple[str, tuple[str, ...]]:
        """The residue name and the sorted elements."""
        return self.residue.name, tuple(sorted(self.elements))

    @cached_property
    def graphs(self) -> list[BondGraph]:
        """The plausible bond graphs: the file's, if it can be complete, and that by distance."""
        row_of = {name: row for row, name in enumerate(self.names)}
        bonds = [[*map(row_of.__getitem__, b)] for b in self.listed_bonds if b.issubset(row_of)]
        are_whole = len(row_of) == len(self.names) and len(bonds) >= len(row_of) - 1
        listed = [graph_of(self.elements, bonds)] if are_whole else []
        return list(dict.fromkeys([*listed, graph_by_distance(self.elements, self.coords)]))


def small_molecules(structure: Structure) -> Iterator[SmallMolecule]:
    """Yield each ligand of a structure's input, with the bonds that the file lists for it."""
    ligands = list(ligand_atoms(structure))
    bonds = _listed_bonds(selected_model(structure).metadata) if ligands else {}
    for atoms in ligands:
        residue = atoms.residues[0]
        listed = bonds[residue.name, None] | bonds[residue.name, residue.number]
        yield SmallMolecule(residue, [*atoms.name], [*atoms.element], atoms.coords, listed)


def _listed_bonds(metadata: Metadata) -> dict[tuple[str, int | None], set[frozenset[str]]]:
    """Collect the bonds within residues that a header lists, as pairs of atom names.

    The keys are a residue name and number. The number None stands for every residue of that name.
    """
    listed = [(b.residue_name, None, b.first, b.second) for b in metadata.component_bonds] + [
        (first.residue_name, first.residue.number, first.name, second.name)
        for first, second, *_ in metadata.bonds
        if first.residue == second.residue
    ]
    bonds = defaultdict(set)
    for name, number, *atoms in listed:
        if len(pair := frozenset(map(standard_atom_name, atoms))) == 2:
            bonds[name, number].add(pair)
    return bonds


def ligand_rmsd(ligand: SmallMolecule, copy: SmallMolecule, fit: Transform) -> float:
    """Return the symmetry-corrected RMSD between a reference ligand and a model's after a motion.

    It is infinite if the two are different compounds.
    """
    moved = fit.apply(copy.coords)
    for graph, other in _graph_pairs(ligand, copy):
        if len(_core_pairings(graph, other)[1]):
            return symmetric_rmsd(graph, ligand.coords, other, moved)
    # The geometry is too poor to tell the bonds, or the reference has only part of the ligand.
    graph = ligand.graphs[0]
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
    yield from product(ligand.graphs, copy.graphs)
    graph, other = ligand.graphs[0], copy.graphs[0]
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
    """List an atom's neighbours that have no other bond. A molecule of two atoms has none."""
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
    """List the isomorphisms between two molecules, on the atoms that are not terminal.

    Return the reference's K core atoms, and (P, K) their images in the model under each pairing.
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
    """Yield each mapping of the reference's core atoms onto the model's that keeps their bonds."""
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
