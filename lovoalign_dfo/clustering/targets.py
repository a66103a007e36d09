"""Pairing each entry's target with one reference target, in every way that its symmetry allows.

Residues pair by sequence, so their numbers and chain ids play no part. Geometry then decides which
copy of a molecule goes with which.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.molecules import Pieces
from lovoalign_dfo.alignment.pairings import compiled_aligner
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.metrics.superposition import fitted_rmsd
from lovoalign_dfo.structure.chain_pairing import align_chains, are_compatible
from lovoalign_dfo.structure.sequence import LOCAL, EncodedChain, encode_structure
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import least_squares_transform

MIN_FITTED = 3  # residues

# The constants are set by hand.
_MIN_IDENTITY = 0.5  # share of the pairs of two molecules
_ENOUGH_PAIRS = 25  # of two molecules; fewer must be half of the shorter
_IDENTITY_TOLERANCE = 0.05  # under the best pairing's, so that paralogues are not exchanged
_RMSD_TOLERANCE = 3.0  # Å over the best pairing's, for another to count as a symmetry


class _Link(NamedTuple):
    """The sequence alignment of one molecule of a target with one of the reference."""

    molecules: tuple[int, int]
    pairs: Integers  # (N, 2) indices in the target and in the reference
    n_identical: int


class ReferenceTarget:
    """The target of one entry, with which those of all entries are paired."""

    def __init__(self, target: Structure) -> None:
        self.coords = target.coords
        self._molecules = _molecules_of(target)

    def pairings(self, target: Structure) -> list[Integers]:
        """List the (N, 2) residue pairs of a target with the reference, for each of its symmetries.

        The pairing that fits best comes first. There is none if the two share under half of the
        smaller one's residues.
        """
        links = self._links(target)
        found: list[tuple[Integers, float]] = []
        for seed in _seeds(links):
            middle = seed.pairs[len(seed.pairs) // 2]
            if not any((pairs == middle).all(axis=1).any() for pairs, _ in found):
                found.append(self._grow(seed, links, target))
        needed = max(min(len(target), len(self.coords)) / 2, MIN_FITTED)
        found = [(pairs, identity) for pairs, identity in found if len(pairs) >= needed]
        if not found:
            return []
        lowest = max(identity for _, identity in found) - _IDENTITY_TOLERANCE
        pairings = [pairs for pairs, identity in found if identity >= lowest]
        rmsds = [
            fitted_rmsd(target.coords[i], self.coords[j]) for i, j in map(np.transpose, pairings)
        ]
        order = np.argsort(rmsds, kind="stable").tolist()
        return [pairings[k] for k in order if rmsds[k] <= min(rmsds) + _RMSD_TOLERANCE]

    def _links(self, target: Structure) -> list[_Link]:
        """Align each molecule of a target with each of the reference, and keep the like ones."""
        links = []
        for a, own in enumerate(_molecules_of(target)):
            for b, other in enumerate(self._molecules):
                if own.is_nucleic != other.is_nucleic:
                    continue
                pairs = align_chains(own, other, LOCAL, compiled_aligner)
                n_identical = int(are_compatible(pairs, own, other).sum())
                needed = min(len(own) / 2, len(other) / 2, _ENOUGH_PAIRS)
                if len(pairs) >= needed and n_identical >= _MIN_IDENTITY * len(pairs):
                    indices = own.residues[pairs[:, 0]], other.residues[pairs[:, 1]]
                    links.append(_Link((a, b), np.column_stack(indices), n_identical))
        return links

    def _grow(self, seed: _Link, links: list[_Link], target: Structure) -> tuple[Integers, float]:
        """Fit on one pair of molecules, and add the others that are still free, nearest first.

        Return all their residue pairs, in the target's order, and the share that is identical.
        """
        i, j = seed.pairs.T
        moved = least_squares_transform(target.coords[i], self.coords[j]).apply(target.coords)

        def mean_square(link: _Link) -> float:
            offsets = moved[link.pairs[:, 0]] - self.coords[link.pairs[:, 1]]
            return np.vdot(offsets, offsets) / len(offsets)

        partners, is_taken = np.full(len(target), -1), np.zeros(len(self.coords), bool)
        n_identical = n_pairs = 0
        for link in seed, *sorted(links, key=mean_square):
            i, j = link.pairs.T
            is_free = (partners[i] < 0) & ~is_taken[j]
            if is_free.mean() > 0.5:
                partners[i[is_free]], is_taken[j[is_free]] = j[is_free], True
                n_identical, n_pairs = n_identical + link.n_identical, n_pairs + len(i)
        paired = np.flatnonzero(partners >= 0)
        return np.column_stack([paired, partners[paired]]), n_identical / n_pairs


def _molecules_of(target: Structure) -> list[EncodedChain]:
    """Encode a target's chains, cut wherever one chain id may hide two molecules."""
    whole = encode_structure(target)
    return list(
        map(whole.take, Pieces(target, centred(target.coords, np.empty(3))).cut_molecules())
    )


def _seeds(links: list[_Link]) -> list[_Link]:
    """Choose the links that lay each copy of a target's main molecule on one of the reference's.

    If the two have unequal numbers of copies, one copy is also laid on each of the reference's.
    """
    if not links:
        return []
    own, other = max(links, key=lambda link: link.n_identical).molecules
    onto_one = [link for link in links if link.molecules[1] == other]
    onto_each = [link for link in links if link.molecules[0] == own]
    return onto_one if len(onto_one) == len(onto_each) else onto_one + onto_each
