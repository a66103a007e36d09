"""BiSyRMSD, lDDT-PLI and the pocket's RMSD, as OpenStructure defines them.

The model's ligands are assigned to the reference's by BiSyRMSD, the least first. The other two
measures are those of the same pairs.
"""

import heapq
from collections.abc import Iterator
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.ligand_copies import LigandCopies
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.pocket_mapping import Part, PocketChains, likely_mappings
from lovoalign_dfo.metrics.ligand_rmsd import least_possible_rmsd
from lovoalign_dfo.metrics.pocket import (
    FIT_RADIUS,
    LigandContacts,
    PocketAtoms,
    pocket_fits,
)
from lovoalign_dfo.metrics.symmetric_rmsd import Match
from lovoalign_dfo.structure.chemistry import name_set
from lovoalign_dfo.structure.ligands import SmallMolecule
from lovoalign_dfo.structure.pockets import (
    CONTACT_RADIUS,
    MIN_POCKET_ATOMS,
    Site,
    Surroundings,
    surroundings_of,
)
from lovoalign_dfo.structure.transform import Transform

_BACKBONE = name_set("N CA C O5' C5' C4' C3' O3'")  # fitted if a pocket has under three residues
_MAX_MAPPINGS = 1000  # of one pocket, for one ligand of the model
_MAX_FITS = 4000  # for all copies of one ligand, unless that leaves fewer than `_MIN_MAPPINGS`
_MIN_MAPPINGS = 3
_FULL_COVERAGE = 0.8  # A match with less is assigned after all the others.
_TIE = 0.001  # Å; the copies in a built assembly differ by rounding


class PocketScores(NamedTuple):
    """A ligand of the model at a site of the reference, and its scores there."""

    copy: int
    bisyrmsd: float
    pocket_rmsd: float
    lddt_pli: float | None


class _Fit(NamedTuple):
    """A ligand of the model under one mapping of a site's pocket."""

    bound: float
    """No pairing of the two ligands' atoms has a lower RMSD."""
    copy: int
    transform: Transform
    pocket_rmsd: float


def score_pockets(
    chains: PocketChains, copies: LigandCopies, preferred: dict[int, int]
) -> dict[int, PocketScores]:
    """Assign the model's ligands to the reference's sites by BiSyRMSD, and score each pair.

    Of equally good pairs, the `preferred` ligand of a site is taken. The result is by site.
    """
    scores = {}
    for site, fit, match in _assign(chains, copies, preferred):
        lddt_pli = None
        if chains.correspondence.has_all_atoms:
            lddt_pli = _lddt_pli(chains, copies.sites[site], copies.molecules[fit.copy], match)
        scores[site] = PocketScores(fit.copy, match.rmsd, fit.pocket_rmsd, lddt_pli)
    return scores


def _assign(
    chains: PocketChains, copies: LigandCopies, preferred: dict[int, int]
) -> Iterator[tuple[int, _Fit, Match]]:
    """Yield each site that a greedy assignment fills, with its fit and its match, the best first.

    A fit is queued with a rough lower bound, then with a closer one, and last with its RMSD.
    """
    taken: set[int] = set()
    fits = {k: _fits(chains, copies, k, taken) for k, some in enumerate(copies.candidates) if some}
    queue: list[tuple[bool, float, int, int, _Fit, bool, Match | None]] = []
    order = count()

    def push(site: int, fit: _Fit, rmsd: float, is_rough: bool, match: Match | None = None) -> None:
        size = max(len(copies.sites[site].ligand.names), len(copies.molecules[fit.copy].names))
        is_partial = match is not None and match.n_atoms < _FULL_COVERAGE * size
        rmsd += _TIE if match and preferred.get(site) != fit.copy else 0
        heapq.heappush(queue, (is_partial, rmsd, next(order), site, fit, is_rough, match))

    def push_next(site: int) -> None:
        if fit := next(fits[site], None):
            push(site, fit, fit.bound, True)

    for site in fits:
        push_next(site)
    while queue and fits:
        *_, site, fit, is_rough, match = heapq.heappop(queue)
        if site not in fits:
            continue
        if is_rough:
            push_next(site)
        ligand, copy = copies.sites[site].ligand, copies.molecules[fit.copy]
        if not taken.isdisjoint(copy.rows):
            continue
        if match:
            del fits[site]
            taken |= copy.rows
            yield site, fit, match
        elif not (match := copies.known_match(site, fit.copy, fit.transform)) and is_rough:
            push(site, fit, least_possible_rmsd(ligand, copy, fit.transform), False)
        elif (match := match or copies.match(site, fit.copy, fit.transform)).n_atoms:
            push(site, fit, match.rmsd, False, match)


def _fits(
    chains: PocketChains, copies: LigandCopies, index: int, taken: set[int]
) -> Iterator[_Fit]:
    """Yield the fits of the model on a site's pocket, with each of its ligands, least bound first.

    A ligand is passed over once any of its atoms is in `taken`.
    """
    correspondence, site = chains.correspondence, copies.sites[index]
    reference, candidates = correspondence.reference, np.array(copies.candidates[index])
    groups = chains.by_molecule(site.surroundings.within(FIT_RADIUS))
    if not (parts := [chains.part(*group) for group in groups.items()]):
        return
    centre = site.ligand.coords.mean(axis=0)
    width = min(max(_MAX_FITS // len(candidates) ** 2, _MIN_MAPPINGS), _MAX_MAPPINGS)
    ligands, rows = likely_mappings(parts, centre, copies.centres[candidates], width)
    rows, fit_of = np.unique(rows, axis=0, return_inverse=True)  # Ligands share mappings.
    partners = np.hstack([part.partners[own] for part, own in zip(parts, rows.T, strict=True)])

    residues = np.concatenate(list(groups.values()))
    atoms, places = _atoms_of(reference.atoms.starts, residues)
    is_anchor = atoms == reference.molecule.anchors[residues][places]
    has_few = (partners != ABSENT).sum(axis=1) < MIN_POCKET_ATOMS
    is_fitted = is_anchor
    if has_few.any():
        is_fitted = is_anchor | [name in _BACKBONE for name in reference.atoms.name[atoms]]
    atoms, places, is_anchor = atoms[is_fitted], places[is_fitted], is_anchor[is_fitted]
    coords = correspondence.model.atoms.coords
    mobile = correspondence.positions(partners[:, places], reference.codes[atoms], coords)
    is_used = ~np.isnan(mobile[..., 0]) & (is_anchor | has_few[:, None])
    can_fit = is_used.sum(axis=1) >= MIN_POCKET_ATOMS
    rotations, shifts, rmsds = pocket_fits(
        mobile[can_fit], reference.atoms.coords[atoms], is_used[can_fit]
    )

    is_kept = can_fit[fit_of.ravel()]
    chosen, fits = candidates[ligands[is_kept]], (can_fit.cumsum() - 1)[fit_of.ravel()[is_kept]]
    moved = (rotations[fits] @ copies.centres[chosen, :, None])[..., 0] + shifts[fits]
    # The RMSD is no less than the distance between the centres of the paired atoms.
    bounds = np.linalg.norm(moved - centre, axis=1) - copies.centre_errors(index, chosen)
    for k in np.argsort(bounds).tolist():
        copy, fit = int(chosen[k]), fits[k]
        if taken.isdisjoint(copies.molecules[copy].rows):
            yield _Fit(bounds[k], copy, Transform(rotations[fit], shifts[fit]), float(rmsds[fit]))


def _atoms_of(starts: Integers, residues: Integers) -> tuple[Integers, Integers]:
    """Return the rows of all atoms of some residues, and each one's place in `residues`."""
    sizes = starts[residues + 1] - starts[residues]
    places = np.arange(len(residues)).repeat(sizes)
    return np.arange(len(places)) + (starts[residues + 1] - sizes.cumsum())[places], places


def _lddt_pli(chains: PocketChains, site: Site, copy: SmallMolecule, match: Match) -> float | None:
    """Compute the best lDDT-PLI over the pairings of a match and the mappings of the chains nearby.

    Return None if neither ligand has a contact.
    """
    correspondence, centre = chains.correspondence, site.ligand.coords.mean(axis=0)
    around = surroundings_of(copy, correspondence.model.atoms)
    near = sorted(set(chains.model_molecule_of[around.residues].tolist()) - {ABSENT})
    groups = chains.by_molecule(site.surroundings.residues)
    groups |= _distant_molecules(chains, site, near, set(groups))
    if not (parts := [chains.part(*group, near) for group in groups.items()]):
        return None
    _, rows = likely_mappings(parts, centre, copy.coords.mean(axis=0)[None], _MAX_MAPPINGS)
    contacts = LigandContacts(
        site.ligand.coords, copy.coords, match.pairings(len(site.ligand.names), len(copy.names))
    )

    @cache
    def counts(molecule: int, candidate: int) -> Floats:
        return contacts.counts(_pocket_atoms(chains, molecule, candidate, site, around))

    candidates = [[*part.candidates.tolist(), ABSENT] for part in parts]
    best = -1.0
    bounds = _highest_possible(site.surroundings, around, list(groups.values()), parts, rows)
    for k in np.argsort(-bounds):
        if bounds[k] <= best:
            break
        chosen = (some[row] for some, row in zip(candidates, rows[k], strict=True))
        kept, tested = np.sum(list(map(counts, groups, chosen)), axis=0)
        best = max(best, (kept[tested > 0] / tested[tested > 0]).max(initial=-1))
    return float(best) if best >= 0 else None


def _highest_possible(
    pocket: Surroundings,
    around: Surroundings,
    groups: list[Integers],
    parts: list[Part],
    rows: Integers,
) -> Floats:
    """Return an upper bound on lDDT-PLI for each mapping of parts, whose residues are `groups`.

    A residue of the reference's `pocket` loses all its contacts unless its partner is among those
    `around` the model's ligand, and no more contacts are tested than the two ligands have.
    """
    lost = np.zeros(len(rows))
    for residues, part, own in zip(groups, parts, rows.T, strict=True):
        n_contacts = (residues[:, None] == pocket.residues) @ pocket.n_contacts
        lost += ((part.partners[..., None] != around.residues).all(axis=2) @ n_contacts)[own]
    return 1 - lost / max(int(pocket.n_contacts.sum() + around.n_contacts.sum()), 1)


def _distant_molecules(
    chains: PocketChains, site: Site, near: list[int], in_pocket: set[int]
) -> dict[int, Integers]:
    """Choose a like molecule outside a pocket for each of the model's `near` with none in it.

    Such a chain's contacts then count as wrong, if the nearest like molecule has their atoms.
    Return the residues of each chosen molecule.
    """
    molecules, centre = chains.correspondence.molecules, site.ligand.coords.mean(axis=0)
    alike = [{k for k, pairs in enumerate(chains.pairs) if each in pairs} for each in near]
    chosen: dict[int, Integers] = {}
    for some in alike:
        free = sorted(some - in_pocket - chosen.keys())
        if free and len(some) - len(free) < alike.count(some):
            gaps = [np.linalg.norm(molecules[k].coords.mean(axis=0) - centre) for k in free]
            chosen |= chains.by_molecule(molecules[free[np.argmin(gaps)]].residues)
    return chosen


def _pocket_atoms(
    chains: PocketChains, molecule: int, candidate: int, site: Site, around: Surroundings
) -> PocketAtoms:
    """Collect the residues of a reference molecule that touch the ligand, there or in a candidate.

    `around` is what surrounds the model's ligand.
    """
    correspondence, reference = chains.correspondence, chains.correspondence.reference
    residues = correspondence.molecules[molecule].residues
    partners = chains.partners(molecule)[[*chains.pairs[molecule], ABSENT].index(candidate)]
    is_touching = (residues[:, None] == site.surroundings.within(CONTACT_RADIUS)).any(axis=1)
    is_touching |= (partners[:, None] == around.within(CONTACT_RADIUS)).any(axis=1)
    is_touching &= (residues[:, None] != site.surroundings.own).all(axis=1)
    atoms, places = _atoms_of(reference.atoms.starts, residues[is_touching])
    is_tested = reference.codes[atoms] != reference.code_of_name.get("OXT")  # as in lDDT
    atoms, places = atoms[is_tested], places[is_tested]
    model, renamed = (
        correspondence.positions(
            partners[is_touching][places], codes[atoms], correspondence.model.atoms.coords
        )
        for codes in (reference.codes, reference.other_codes)
    )
    renamed = np.where(np.isnan(model + renamed), model, renamed)  # A swap needs both atoms.
    return PocketAtoms(reference.atoms.coords[atoms], model, renamed, places)
