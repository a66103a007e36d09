"""Mapping the chains around one ligand, whatever the mapping of the whole model.

As in OpenStructure, a homologous chain may stand in, and short peptides are no part of a pocket.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.pairings import compiled_aligner
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.matching import match_by
from lovoalign_dfo.structure.chain_pairing import align_chains
from lovoalign_dfo.structure.sequence import GLOBAL, EncodedChain

_MIN_PROTEIN_LENGTH = 6  # residues
_MIN_NUCLEIC_LENGTH = 4  # residues
# Identical pairs in the local alignment of two homologous proteins; set by hand, above chance
_MIN_IDENTICAL = 20
_MIN_IDENTICAL_SHARE = 0.2  # of the shorter chain
_NEAR_BEST_SHARE = 0.8  # of the closest homologue's; its copies may lack other residues
# Costs in the search for mappings, both far above any sum of distances
_UNMAPPED_COST = 1e9
_MISSING_PART_COST = 1e4


class Part(NamedTuple):
    """The residues that one molecule of the reference gives to a pocket."""

    centre: Floats
    candidates: Integers
    """(N,) the model's molecules that may stand for it."""
    partners: Integers
    """(N + 1, R) each candidate's residues for the part's, or ABSENT. The last row has none."""
    centres: Floats
    """(N + 1, 3) the centre of each row of `partners`, or NaN if it has no residue."""


class PocketChains:
    """The molecules of a model that may stand for each one of the reference in a pocket."""

    def __init__(self, correspondence: Correspondence) -> None:
        self.correspondence = correspondence
        self.molecule_of = _molecule_of(correspondence.molecules)
        """The molecule of each residue of the reference; ABSENT in one too short to count."""
        self.model_molecule_of = _molecule_of(
            correspondence.model_molecules, len(correspondence.model.trace)
        )
        self._place_of = np.empty_like(self.molecule_of)
        for molecule in correspondence.molecules:
            self._place_of[molecule.residues] = np.arange(len(molecule))
        self._partners: dict[int, Integers] = {}

    @cached_property
    def pairs(self) -> list[dict[int, Integers]]:
        """For each molecule of the reference, its residue pairs with each candidate."""
        correspondence = self.correspondence
        pairs = [{k: match.pairs for k, match in each.items()} for each in correspondence.matches]
        for (candidate, molecule), found in _homologues(correspondence).items():
            pairs[molecule][candidate] = found
        return pairs

    def partners(self, molecule: int) -> Integers:
        """Return the `Part.partners` of a whole molecule of the reference."""
        if molecule not in self._partners:
            ours, theirs = self.correspondence.model_molecules, self.correspondence.molecules
            table = np.full((len(self.pairs[molecule]) + 1, len(theirs[molecule])), ABSENT)
            for row, (candidate, pairs) in enumerate(self.pairs[molecule].items()):
                table[row, pairs[:, 1]] = ours[candidate].residues[pairs[:, 0]]
            self._partners[molecule] = table
        return self._partners[molecule]

    def by_molecule(self, residues: Integers) -> dict[int, Integers]:
        """Group some residues of the reference by molecule, leaving out those of short peptides."""
        molecules = self.molecule_of[residues]
        return {k: residues[molecules == k] for k in sorted(set(molecules.tolist()) - {ABSENT})}

    def part(self, molecule: int, residues: Integers, allowed: Sequence[int] | None = None) -> Part:
        """Find some residues of a reference molecule in each candidate, or each `allowed` one."""
        model, reference = self.correspondence.model.trace, self.correspondence.reference.trace
        candidates = np.array(list(self.pairs[molecule]), int)
        partners = self.partners(molecule)[:, self._place_of[residues]]
        if allowed is not None:
            is_allowed = np.array([k in allowed for k in self.pairs[molecule]] + [True])
            candidates, partners = candidates[is_allowed[:-1]], partners[is_allowed]
        is_paired = (partners != ABSENT)[..., None]
        counts = np.where(is_paired.any(axis=1), is_paired.sum(axis=1), np.nan)
        centres = (model.coords[partners] * is_paired).sum(axis=1) / counts
        return Part(reference.coords[residues].mean(axis=0), candidates, partners, centres)


def likely_mappings(
    parts: Sequence[Part], centre: Floats, centres: Floats, width: int
) -> tuple[Integers, Integers]:
    """List up to `width` mappings of a pocket's parts for each of some ligands of a model.

    A mapping uses no molecule twice, and leaves as few parts unmapped as possible. Of more than
    `width`, a beam search keeps those that best preserve the distances between the centres of the
    parts and of the ligand, which is at `centre` in the reference and `centres` in the model.

    Returns:
        Each mapping's ligand, as an index into `centres`, and its row of each part's `partners`.
    """
    ligands = np.arange(len(centres))[:, None]
    # The axes are the ligand, the mapping, and then the part or the next part's candidate.
    rows = used = np.empty((len(centres), 1, 0), int)
    points, costs, placed = centres[:, None, None], np.zeros((len(centres), 1)), [centre]
    for part in parts:
        molecules = np.append(part.candidates, ABSENT)
        expected = np.linalg.norm(np.array(placed) - part.centre, axis=1)
        squares = sum((points[..., k, None] - part.centres[:, k]) ** 2 for k in range(3))
        added = np.fmin(np.abs(np.sqrt(squares) - expected[:, None]), _MISSING_PART_COST).sum(
            axis=2
        )
        added[(used[..., None] == molecules).any(axis=2)] = np.inf
        added[..., -1] = _UNMAPPED_COST
        totals = (costs[..., None] + added).reshape(len(centres), -1)
        best = np.argpartition(totals, min(width, totals.shape[1]) - 1)[:, :width]
        parents, chosen = np.divmod(best, len(molecules))
        rows, used, points = (
            np.concatenate([earlier[ligands, parents], new[:, :, None]], axis=2)
            for earlier, new in (
                (rows, chosen),
                (used, molecules[chosen]),
                (points, part.centres[chosen]),
            )
        )
        costs = totals[ligands, best]
        placed.append(part.centre)
    is_kept = costs < costs.min(axis=1, keepdims=True) + _UNMAPPED_COST / 2
    return np.nonzero(is_kept)[0], rows[is_kept]


def _molecule_of(molecules: Sequence[EncodedChain], size: int | None = None) -> Integers:
    """Return the index of each residue's molecule, or ABSENT if it is in none long enough."""
    molecule_of = np.full(size or sum(map(len, molecules)), ABSENT)
    for index, each in enumerate(molecules):
        if len(each) >= (_MIN_NUCLEIC_LENGTH if each.is_nucleic else _MIN_PROTEIN_LENGTH):
            molecule_of[each.residues] = index
    return molecule_of


def _homologues(correspondence: Correspondence) -> dict[tuple[int, int], Integers]:
    """Pair each protein of the model that has no like molecule with its closest homologues.

    Return the residue pairs by the model's molecule and the reference's. Chains that the user has
    mapped are left alone.
    """
    reference = correspondence.reference
    if reference.options.pairs != "sequence":
        return {}
    named = {reference.chains[chain].chain_ids[0] for _, chain in reference.given_mapping}
    has_match = {candidate for matches in correspondence.matches for candidate in matches}
    ours, theirs = defaultdict(list), defaultdict(list)
    for index, molecule in enumerate(correspondence.model_molecules):
        if index not in has_match and not molecule.is_nucleic:
            ours[molecule.sequence].append(index)
    for index, molecule in enumerate(correspondence.molecules if ours else ()):
        if named.isdisjoint(molecule.chain_ids) and not molecule.is_nucleic:
            theirs[molecule.sequence].append(index)
    found: dict[tuple[int, int], Integers] = {}
    for candidates in ours.values():
        model, most = correspondence.model_molecules[candidates[0]], 0
        homologues = []
        for molecules in theirs.values():
            other = correspondence.molecules[molecules[0]]
            n_identical = match_by("sequence", model, other).n_identical
            if n_identical >= max(
                _MIN_IDENTICAL, _MIN_IDENTICAL_SHARE * min(len(model), len(other))
            ):
                homologues.append((n_identical, other, molecules))
                most = max(most, n_identical)
        for n_identical, other, molecules in homologues:
            if n_identical >= _NEAR_BEST_SHARE * most:
                pairs = align_chains(model, other, GLOBAL, compiled_aligner)
                found |= {(k, molecule): pairs for k in candidates for molecule in molecules}
    return found
