"""Assigning the model's ligands to the reference's sites, by RMSD after a fit on each pocket."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison, Ligand
from lovoalign_dfo.io.notices import Kind
from lovoalign_dfo.metrics.ligand_rmsd import ligand_rmsd
from lovoalign_dfo.structure.ligands import MIN_POCKET_ATOMS, SmallMolecule, small_molecules
from lovoalign_dfo.structure.transform import Transform, least_squares_transform

_MAX_COPIES_TRIED = 8  # of the model's ligands, nearest first, for one site and fit
# A ligand that misses its site may lie in the same pocket of another copy of the chain. That counts
# instead if it at least halves the RMSD.
_MISSED_RMSD = 2.0  # Å
_EQUIVALENT_POCKET_FACTOR = 0.5


class _Pose(NamedTuple):
    """A ligand of the model at a site: its RMSD, its index, and the fit on the pocket."""

    rmsd: float
    copy: int
    """The model's ligand."""
    fit: Transform


def score_ligands(correspondence: Correspondence, mapping: Integers) -> tuple[Ligand, ...]:
    """Return each ligand of the reference with its match in the model and their RMSD, if any.

    Copies are assigned greedily, the least RMSD first.
    """
    sites = correspondence.reference.sites
    copies = list(small_molecules(correspondence.model.trace)) if sites else []
    poses = _SiteAssignment(correspondence, mapping, copies).assign() if copies else {}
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


def ligand_notes(result: Comparison, reference: Reference) -> Iterator[tuple[Kind, str]]:
    """Yield a note if the model has no match for the reference's largest ligand.

    Most models have no ligand at all, which needs no note unless one was asked for.
    """
    largest = max(result.ligands, key=lambda each: each.n_atoms, default=None)
    if largest is None or result.ligand == largest.name:
        return
    text = f"has no match for the ligand {largest.name}"
    if result.ligand is not None:
        yield "ligands", f"{text}, so ligand_rmsd is that of {result.ligand}; --ligand chooses one"
    elif reference.options.ligands or any(small_molecules(result.model)):
        yield "ligands", f"{text}: it needs the pocket, and a residue of the same atoms and bonds"


class _SiteAssignment:
    """The search for the model's ligand that fills each binding site of the reference."""

    def __init__(
        self, correspondence: Correspondence, mapping: Integers, copies: list[SmallMolecule]
    ) -> None:
        self._correspondence, self._mapping, self._copies = correspondence, mapping, copies
        self._reference = correspondence.reference
        self._sites = self._reference.sites
        self._centres = np.array([copy.coords.mean(axis=0) for copy in copies])
        copies_of = defaultdict(set)
        for index, copy in enumerate(copies):
            for key in copy.name_and_formula:
                copies_of[key].add(index)
        self._candidates = [
            sorted(copies_of[name] | copies_of[formula])
            for name, formula in (site.ligand.name_and_formula for site in self._sites)
        ]

    def assign(self) -> dict[int, _Pose]:
        """Assign the model's ligands to the reference's binding sites, the least RMSD first.

        The result has the ligand, its RMSD and the pocket's fit, by the index of each filled site.
        A ligand that misses its site may count in the same pocket of another copy of the chain.
        """
        partners = self._correspondence.partners(self._mapping)
        sites = [site for site, candidates in enumerate(self._candidates) if candidates]
        fits = [(site, fit) for site in sites if (fit := self._fit(site, partners))]
        first = self._greedy(fits, {}, {})
        poses = {site: pose for site, pose in first.items() if pose.rmsd < _MISSED_RMSD}
        taken = {pose.copy for pose in poses.values()}
        missed = [s for s in sites if s not in poses and not taken.issuperset(self._candidates[s])]
        limits = {pose.copy: _EQUIVALENT_POCKET_FACTOR * pose.rmsd for pose in first.values()}
        others = [(site, fit) for site in missed for fit in self._equivalent_pocket_fits(site)]
        return self._greedy(fits, self._greedy(others, poses, limits), {})

    def _greedy(
        self, fits: list[tuple[int, Transform]], poses: dict[int, _Pose], limits: dict[int, float]
    ) -> dict[int, _Pose]:
        """Extend an assignment of ligands to sites greedily, the least RMSD first.

        `limits` has the RMSD that some of the model's ligands must stay under.
        """
        poses, taken = dict(poses), {pose.copy for pose in poses.values()}
        # The distance of the centres is a lower bound, which spares most of the RMSDs.
        queue = []
        for index, (site, fit) in enumerate(fits):
            free = [copy for copy in self._candidates[site] if copy not in taken]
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
                rmsd = ligand_rmsd(self._sites[site].ligand, self._copies[copy], fit)
                heapq.heappush(queue, (rmsd, True, index, copy))
        return poses

    def _fit(self, site: int, partners: Integers) -> Transform | None:
        """Fit the model on a ligand's pocket by least squares; None if under three atoms pair."""
        pocket = self._sites[site].pocket
        mobile = self._correspondence.atom_positions(partners, pocket)
        is_present = ~np.isnan(mobile[:, 0])
        if is_present.sum() < MIN_POCKET_ATOMS:
            return None
        target = self._reference.atoms.coords[pocket]
        return least_squares_transform(mobile[is_present], target[is_present])

    def _equivalent_pocket_fits(self, site: int) -> Iterator[Transform]:
        """Yield fits of the model on a ligand's pocket using other copies of the pocket's chains.

        Each other model chain is tried for the chain that has most of the pocket, with the nearest
        ones for the rest.
        """
        correspondence, reference = self._correspondence, self._reference
        pocket = self._sites[site].pocket
        stops = [span.stop for span in reference.spans]
        chains = np.searchsorted(stops, reference.atoms.residue_index[pocket], "right")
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
                    misfits[other] = _mean_distance(moved, reference.atoms.coords[atoms])
                nearest = min(misfits, key=misfits.__getitem__, default=ABSENT)
                partners[reference.spans[chain]] = correspondence.chain_partners(chain, nearest)
                taken.add(nearest)
            yield self._fit(site, partners) or fit


def _mean_distance(mobile: Floats, target: Floats) -> float:
    """Return the mean distance between paired positions, ignoring NaN; infinity if none is left."""
    distances = np.linalg.norm(mobile - target, axis=1)
    distances = distances[~np.isnan(distances)]
    return float(distances.mean()) if len(distances) else np.inf
