"""Each ligand's RMSD after a fit on its pocket."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.ligand_sites import (
    MIN_POCKET_ATOMS,
    SmallMolecule,
    small_molecules,
)
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.result import Ligand
from lovoalign_dfo.metrics.ligand_rmsd import (
    Graph,
    are_isomorphic,
    graph_by_distance,
    keeps_bonds,
    symmetric_rmsd,
)
from lovoalign_dfo.structure.transform import Transform, least_squares_transform

_MAX_COPIES_TRIED = 8  # of the model's ligands, nearest first, for one site and fit
# A ligand that misses its site may lie in the same pocket of a like chain. That counts instead if
# it at least halves the RMSD.
_MISSED_RMSD = 2.0  # Å
_LIKE_POCKET_FACTOR = 0.5


class _Pose(NamedTuple):
    rmsd: float
    copy: int
    """The model's ligand."""
    fit: Transform


def score_ligands(correspondence: Correspondence, mapping: Integers) -> tuple[Ligand, ...]:
    """One for each site of the reference. Copies are assigned greedily, the least RMSD first."""
    sites = correspondence.reference.sites
    copies = list(small_molecules(correspondence.model.trace)) if sites else []
    poses = _Assigner(correspondence, mapping, copies).assign() if copies else {}
    ligands = []
    for index, site in enumerate(sites):
        residue = site.ligand.residue
        ligand = Ligand(residue.name, residue.chain, residue.id, len(site.ligand.names))
        if pose := poses.get(index):
            found = copies[pose.copy].residue
            ligand = ligand._replace(
                rmsd=pose.rmsd,
                model_name=found.name,
                model_chain=found.chain,
                model_residue=found.id,
                transform=pose.fit,
            )
        ligands.append(ligand)
    return tuple(ligands)


class _Assigner:
    def __init__(
        self, correspondence: Correspondence, mapping: Integers, copies: list[SmallMolecule]
    ) -> None:
        self._correspondence, self._mapping, self._copies = correspondence, mapping, copies
        self._reference = correspondence.reference
        self._sites = self._reference.sites
        self._centres = np.array([copy.coords.mean(axis=0) for copy in copies])
        copies_of = defaultdict(set)
        for index, copy in enumerate(copies):
            for key in _name_and_formula(copy):
                copies_of[key].add(index)
        self._namesakes = [
            sorted(copies_of[name] | copies_of[formula])
            for name, formula in (_name_and_formula(site.ligand) for site in self._sites)
        ]

    def assign(self) -> dict[int, _Pose]:
        """The pose of each site that the model fills."""
        partners = self._correspondence.partners(self._mapping)
        sites = [site for site, namesakes in enumerate(self._namesakes) if namesakes]
        fits = [(site, fit) for site in sites if (fit := self._fit(site, partners))]
        first = self._greedy(fits, {}, {})
        poses = {site: pose for site, pose in first.items() if pose.rmsd < _MISSED_RMSD}
        taken = {pose.copy for pose in poses.values()}
        missed = [s for s in sites if s not in poses and not taken.issuperset(self._namesakes[s])]
        limits = {pose.copy: _LIKE_POCKET_FACTOR * pose.rmsd for pose in first.values()}
        like_fits = [(site, fit) for site in missed for fit in self._like_pocket_fits(site)]
        return self._greedy(fits, self._greedy(like_fits, poses, limits), {})

    def _greedy(
        self, fits: list[tuple[int, Transform]], poses: dict[int, _Pose], limits: dict[int, float]
    ) -> dict[int, _Pose]:
        """`poses` and further ones. `limits` has the RMSD that some copies must stay under."""
        poses, taken = dict(poses), {pose.copy for pose in poses.values()}
        # The distance of the centres is a lower bound, which spares most of the RMSDs.
        queue = []
        for index, (site, fit) in enumerate(fits):
            free = [copy for copy in self._namesakes[site] if copy not in taken]
            offsets = fit.apply(self._centres[free]) - self._sites[site].ligand.coords.mean(axis=0)
            bounds = zip(np.linalg.norm(offsets, axis=1).tolist(), free, strict=True)
            nearest = heapq.nsmallest(_MAX_COPIES_TRIED, bounds)
            queue += [(bound, False, index, copy) for bound, copy in nearest]
        heapq.heapify(queue)
        while queue:
            rmsd, is_exact, index, copy = heapq.heappop(queue)
            site, fit = fits[index]
            if site in poses or copy in taken or rmsd >= limits.get(copy, np.inf):
                continue
            if is_exact:
                poses[site] = _Pose(rmsd, copy, fit)
                taken.add(copy)
            else:
                rmsd = _rmsd(self._sites[site].ligand, self._copies[copy], fit)
                heapq.heappush(queue, (rmsd, True, index, copy))
        return poses

    def _fit(self, site: int, partners: Integers) -> Transform | None:
        pocket = self._sites[site].pocket
        mobile = self._correspondence.atom_positions(partners, pocket)
        is_present = ~np.isnan(mobile[:, 0])
        if is_present.sum() < MIN_POCKET_ATOMS:
            return None
        target = self._reference.molecule.coords[pocket]
        return least_squares_transform(mobile[is_present], target[is_present])

    def _like_pocket_fits(self, site: int) -> Iterator[Transform]:
        """With each other candidate for the pocket's main chain, and the nearest for the rest."""
        correspondence, reference = self._correspondence, self._reference
        molecule, pocket = reference.molecule, self._sites[site].pocket
        stops = [span.stop for span in reference.spans]
        chains = np.searchsorted(stops, molecule.residue_of_atom[pocket], "right")
        main = int(np.bincount(chains).argmax())
        for candidate in correspondence.candidates[main]:
            partners = np.full(len(reference.trace), ABSENT)
            partners[reference.spans[main]] = correspondence.chain_partners(main, candidate)
            if candidate == self._mapping[main] or not (fit := self._fit(site, partners)):
                continue
            taken = {candidate}
            for chain in set(chains.tolist()) - {main}:
                atoms, misfits = pocket[chains == chain], {}
                for other in set(correspondence.candidates[chain]) - taken:
                    partners[reference.spans[chain]] = correspondence.chain_partners(chain, other)
                    moved = fit.apply(correspondence.atom_positions(partners, atoms))
                    misfits[other] = _mean_distance(moved, molecule.coords[atoms])
                nearest = min(misfits, key=misfits.__getitem__, default=ABSENT)
                partners[reference.spans[chain]] = correspondence.chain_partners(chain, nearest)
                taken.add(nearest)
            yield self._fit(site, partners) or fit


def _name_and_formula(ligand: SmallMolecule) -> tuple[str, tuple[str, ...]]:
    return ligand.residue.name, tuple(sorted(ligand.elements))


def _mean_distance(mobile: Floats, target: Floats) -> float:
    distances = np.linalg.norm(mobile - target, axis=1)
    distances = distances[~np.isnan(distances)]
    return float(distances.mean()) if len(distances) else np.inf


def _rmsd(ligand: SmallMolecule, copy: SmallMolecule, fit: Transform) -> float:
    """Infinite if the two are different compounds."""
    moved = fit.apply(copy.coords)
    for graph, other in _graph_pairs(ligand, copy):
        if are_isomorphic(graph, other):
            return symmetric_rmsd(graph, ligand.coords, other, moved)
    # The geometry is too poor to tell the bonds, or the reference has only part of the ligand.
    graph = ligand.graphs[0]
    row_of = {atom: row for row, atom in enumerate(zip(copy.names, copy.elements, strict=True))}
    rows = [row_of.get(atom, ABSENT) for atom in zip(ligand.names, ligand.elements, strict=True)]
    has_the_names = ABSENT not in rows and len(set(rows)) == len(rows)
    is_namesake = _name_and_formula(copy) == _name_and_formula(ligand)
    if has_the_names and (is_namesake or keeps_bonds(graph, moved[rows])):
        return symmetric_rmsd(graph, ligand.coords, graph, moved[rows])
    if copy.elements == ligand.elements and keeps_bonds(graph, moved):
        return symmetric_rmsd(graph, ligand.coords, graph, moved)
    return np.inf


def _graph_pairs(ligand: SmallMolecule, copy: SmallMolecule) -> Iterator[tuple[Graph, Graph]]:
    """The surest first. In the last two, one side is told how many bonds the other has."""
    yield from product(ligand.graphs, copy.graphs)
    graph, other = ligand.graphs[0], copy.graphs[0]
    yield graph, graph_by_distance(copy.elements, copy.coords, graph.n_bonds)
    yield graph_by_distance(ligand.elements, ligand.coords, other.n_bonds), other
