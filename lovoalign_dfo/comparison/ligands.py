"""Assigning the model's ligands to the reference's sites, by RMSD after a fit on each pocket."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.text import chain_label, counted
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.ligand_copies import LigandCopies
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.pocket_mapping import PocketChains
from lovoalign_dfo.comparison.pocket_scores import score_pockets
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison, Ligand, are_copies
from lovoalign_dfo.inputs.ligand_files import Pose
from lovoalign_dfo.io.notices import Kind, Notice
from lovoalign_dfo.metrics.ligand_rmsd import least_possible_rmsd
from lovoalign_dfo.metrics.symmetric_rmsd import Match
from lovoalign_dfo.structure.added_ligands import with_ligands
from lovoalign_dfo.structure.chemistry import is_placeholder_name
from lovoalign_dfo.structure.ligands import LigandAtoms
from lovoalign_dfo.structure.pockets import MIN_POCKET_ATOMS
from lovoalign_dfo.structure.transform import Transform, least_squares_transform

_MAX_COPIES_TRIED = 8  # of the model's ligands, nearest first, for one site and fit
# A ligand that misses its site may lie in the same pocket of another copy of the chain. That counts
# instead if it at least halves the RMSD.
_MISSED_RMSD = 2.0  # Å
_EQUIVALENT_POCKET_FACTOR = 0.5


class _Placement(NamedTuple):
    """A ligand of the model at a site: how its atoms match, its index, and the pocket's fit."""

    match: Match
    copy: int
    """The model's ligand."""
    fit: Transform


class ComparedPolymers:
    """A comparison that lacks only its ligands, and can take each of many poses."""

    def __init__(
        self, result: Comparison, correspondence: Correspondence, mapping: Integers
    ) -> None:
        self._result, self._correspondence, self._mapping = result, correspondence, mapping
        self._reference = correspondence.reference

    def with_ligands(self, pose: Pose | None = None) -> Comparison:
        """Return the comparison with the scores of the model's own ligands, or else of a pose's."""
        model = self._result.model
        result = replace(
            self._result,
            model=with_ligands(model, pose.ligands) if pose else model,
            ligands=self._scored(self._copies(pose)) if self._reference.sites else (),
            _ligand_coords=tuple(site.ligand.coords for site in self._reference.sites),
        )
        name = pose.label if pose else model.name
        texts = _ligand_notes(result, self._reference, pose)
        return replace(
            result, _notes=(*result._notes, *(Notice(k, name, text) for k, text in texts))
        )

    @cached_property
    def _chains(self) -> PocketChains:
        """The model's molecules that may stand for each of the reference's in a pocket."""
        return PocketChains(self._correspondence)

    def _copies(self, pose: Pose | None) -> LigandCopies:
        """Collect the groups of atoms that may be ligands: those of a pose, or else the model's."""
        sites = self._reference.sites
        if pose:
            return LigandCopies(sites, pose.ligands, [])
        atoms = LigandAtoms(self._result.model, any_peptide=True)
        regrouped = atoms.regrouped(site.ligand.composition for site in sites)
        return LigandCopies(sites, atoms.molecules + atoms.other_residues(), regrouped)

    def _scored(self, copies: LigandCopies) -> tuple[Ligand, ...]:
        """Return each ligand of the reference with its match in the model and their scores."""
        poses = _SiteAssignment(self._correspondence, self._mapping, copies).assign()
        preferred = {site: pose.copy for site, pose in poses.items()}
        scores = score_pockets(self._chains, copies, preferred) if any(copies.candidates) else {}
        ligands = []
        for index, site in enumerate(copies.sites):
            own = site.ligand
            ligand = Ligand(
                own.name,
                own.residues[0].chain,
                own.id,
                len(own.names),
                formula=own.formula,
                title=own.title,
            )
            if pose := poses.get(index):
                found = copies.molecules[pose.copy]
                ligand = ligand._replace(
                    rmsd=pose.match.rmsd,
                    model_name=found.name,
                    model_chain=found.residues[0].chain,
                    model_residue=found.id,
                    model_title=found.title,
                    transform=pose.fit,
                    n_matched=pose.match.n_atoms,
                    coverage=pose.match.n_atoms / max(len(own.names), len(found.names)),
                )
            if score := scores.get(index):
                found = copies.molecules[score.copy]
                ligand = ligand._replace(
                    bisyrmsd=score.bisyrmsd,
                    lddt_pli=score.lddt_pli,
                    pocket_rmsd=score.pocket_rmsd,
                    bisyrmsd_match=f"{chain_label(found.residues[0].chain)}:{found.id}",
                )
            ligands.append(ligand._replace(is_exact=index not in copies.cut_short))
        return tuple(ligands)


def _ligand_notes(
    result: Comparison, reference: Reference, pose: Pose | None
) -> Iterator[tuple[Kind, str]]:
    """Yield notes on partial or inexact matches of ligands, and on the largest if it has none."""
    if partial := [each for each in result.ligands if (each.coverage or 1) < 1]:
        ligand = max(partial, key=lambda each: each.n_atoms)
        text = (
            f"the RMSD of the ligand {ligand.name} is over the {counted(ligand.n_matched, 'atom')} "
            f"that both files have, {ligand.coverage:.0%} of the larger molecule"
        )
        if len(partial) > 1:
            text += f"; {len(partial)} ligands match in part, as --ligand-table shows"
        yield "partial ligands", text
    if names := dict.fromkeys(each.name for each in result.ligands if not each.is_exact):
        text = f"not every pairing of the atoms of {', '.join(names)} could be tried"
        yield (
            "ligand symmetry",
            f"{text}, so its RMSD may be too high or missing; check for clashes",
        )
    yield from (("ligands", text) for text in _about_largest(result, reference, pose))


def _about_largest(result: Comparison, reference: Reference, pose: Pose | None) -> Iterator[str]:
    """Yield a note if the ligand that the user probably means has no match.

    Most models have no ligand at all, which needs no note unless one was asked for.
    """
    largest = max(result.ligands, key=lambda each: each.n_atoms, default=None)
    if largest is None:
        if pose:
            yield "is not scored, as the reference has no ligand; give --reference-ligands"
        return
    text = f"has no match for the ligand {_described(largest)}"
    if not (found := next(iter(result._largest_ligands), None)):
        if pose or reference.is_for_ligands or LigandAtoms(result.model).molecules:
            yield f"{text}: it needs the pocket, and a molecule of the same atoms and bonds"
        return
    # A docked ligand may well be smaller than a cofactor of the reference.
    meant = max(pose.ligands, key=lambda each: len(each.names)) if pose else None
    matched = [each.model_residue for each in result._largest_ligands]
    is_meant = meant and meant.id in matched and not reference.is_for_ligands
    if not (is_meant or are_copies(found, largest)):
        yield f"{text}, so ligand_rmsd is that of {_described(found)}; --ligand chooses one"


def _described(ligand: Ligand) -> str:
    """Return a ligand's name, followed by its formula if the name says nothing."""
    return ligand.name + f" ({ligand.formula})" * is_placeholder_name(ligand.name)


class _SiteAssignment:
    """The search for the model's ligand that fills each binding site of the reference.

    The model's `copies` may overlap, but no atom fills two sites.
    """

    def __init__(
        self, correspondence: Correspondence, mapping: Integers, copies: LigandCopies
    ) -> None:
        self._correspondence, self._mapping = correspondence, mapping
        self._reference, self._sites = correspondence.reference, copies.sites
        self._copies, self._centres = copies.molecules, copies.centres
        self._candidates, self._match = copies.candidates, copies.match

    def assign(self) -> dict[int, _Placement]:
        """Assign the model's ligands to the reference's binding sites, the least RMSD first.

        The result has the ligand, its RMSD and the pocket's fit, by the index of each filled site.
        A ligand that misses its site may count in the same pocket of another copy of the chain.
        """
        partners = self._correspondence.partners(self._mapping)
        sites = [site for site, candidates in enumerate(self._candidates) if candidates]
        fits = [(site, fit) for site in sites if (fit := self._fit(site, partners))]
        first = self._greedy(fits, {}, {})
        poses = {site: pose for site, pose in first.items() if pose.match.rmsd < _MISSED_RMSD}
        taken = self._atoms_of(poses)
        missed = [site for site in sites if site not in poses and self._free_copies(site, taken)]
        limits = {pose.copy: _EQUIVALENT_POCKET_FACTOR * pose.match.rmsd for pose in first.values()}
        others = [(site, fit) for site in missed for fit in self._equivalent_pocket_fits(site)]
        return self._greedy(fits, self._greedy(others, poses, limits), {})

    def _atoms_of(self, poses: dict[int, _Placement]) -> set[int]:
        """Return the model's ligand atoms that an assignment uses."""
        return {row for pose in poses.values() for row in self._copies[pose.copy].rows}

    def _free_copies(self, site: int, taken: set[int]) -> list[int]:
        """List the model's ligands that may fill a site and have none of the `taken` atoms."""
        return [
            copy for copy in self._candidates[site] if taken.isdisjoint(self._copies[copy].rows)
        ]

    def _greedy(
        self,
        fits: list[tuple[int, Transform]],
        poses: dict[int, _Placement],
        limits: dict[int, float],
    ) -> dict[int, _Placement]:
        """Extend an assignment of ligands to sites greedily, the least RMSD first.

        `limits` has the RMSD that some of the model's ligands must stay under.
        """
        poses, taken = dict(poses), self._atoms_of(poses)
        # Lower bounds spare most of the RMSDs.
        queue = [
            (bound, False, index, copy)
            for index, (site, fit) in enumerate(fits)
            if site not in poses
            for bound, copy in self._nearest_copies(site, fit, taken)
        ]
        heapq.heapify(queue)
        matches: dict[tuple[int, int], Match] = {}
        while queue:
            rmsd, is_matched, index, copy = heapq.heappop(queue)
            (site, fit), rows = fits[index], self._copies[copy].rows
            if site in poses or not taken.isdisjoint(rows) or rmsd >= limits.get(copy, np.inf):
                continue
            if is_matched:
                poses[site] = _Placement(matches[index, copy], copy, fit)
                taken |= rows
            else:
                matches[index, copy] = match = self._match(site, copy, fit)
                heapq.heappush(queue, (match.rmsd, True, index, copy))
        return poses

    def _nearest_copies(
        self, site: int, fit: Transform, taken: set[int]
    ) -> Iterator[tuple[float, int]]:
        """Yield the free ligands of the model nearest to a site, with lower bounds on their RMSDs.

        Up to eight have the site's formula, and up to eight have another.
        """
        ligand, free = self._sites[site].ligand, self._free_copies(site, taken)
        offsets = fit.apply(self._centres[free]) - ligand.coords.mean(axis=0)
        whole: list[tuple[float, int]] = []
        partial: list[tuple[float, int]] = []
        for distance, copy in zip(np.linalg.norm(offsets, axis=1).tolist(), free, strict=True):
            is_whole = self._copies[copy].formula == ligand.formula
            (whole if is_whole else partial).append((distance, copy))
        yield from heapq.nsmallest(_MAX_COPIES_TRIED, whole)
        for _, copy in heapq.nsmallest(_MAX_COPIES_TRIED, partial):
            yield least_possible_rmsd(ligand, self._copies[copy], fit), copy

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
        residues = [each.residues for each in correspondence.molecules]
        molecule_of = np.empty(len(reference.trace), np.int64)
        molecule_of[np.concatenate(residues)] = np.arange(len(residues)).repeat(
            [*map(len, residues)]
        )
        chains = molecule_of[reference.atoms.residue_index[pocket]]
        main = int(np.bincount(chains).argmax())
        for candidate in correspondence.matches[main]:
            partners = np.full(len(reference.trace), ABSENT)
            partners[residues[main]] = correspondence.molecule_partners(main, candidate)
            if candidate == self._mapping[main] or not (fit := self._fit(site, partners)):
                continue
            taken = {candidate}
            for chain in set(chains.tolist()) - {main}:
                atoms, misfits = pocket[chains == chain], {}
                for other in set(correspondence.matches[chain]) - taken:
                    partners[residues[chain]] = correspondence.molecule_partners(chain, other)
                    moved = fit.apply(correspondence.atom_positions(partners, atoms))
                    misfits[other] = _mean_distance(moved, reference.atoms.coords[atoms])
                nearest = min(misfits, key=misfits.__getitem__, default=ABSENT)
                partners[residues[chain]] = correspondence.molecule_partners(chain, nearest)
                taken.add(nearest)
            yield self._fit(site, partners) or fit


def _mean_distance(mobile: Floats, target: Floats) -> float:
    """Return the mean distance between paired positions, ignoring NaN; infinity if none is left."""
    distances = np.linalg.norm(mobile - target, axis=1)
    distances = distances[~np.isnan(distances)]
    return float(distances.mean()) if len(distances) else np.inf
