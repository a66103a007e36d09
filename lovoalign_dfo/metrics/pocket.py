"""The arithmetic of BiSyRMSD and lDDT-PLI (Robin et al. 2023): pocket fits and ligand contacts."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers

FIT_RADIUS = 4.0  # Å from the ligand to an atom of a residue that BiSyRMSD fits on
CONTACT_RADIUS = 6.0  # Å between the two atoms of a contact of lDDT-PLI
_TOLERANCES = (0.5, 1.0, 2.0, 4.0)  # Å


def pocket_fits(mobile: Floats, target: Floats, is_used: Flags) -> tuple[Floats, Floats, Floats]:
    """Fit each of many copies of some points on one target, by least squares (Kabsch 1976).

    `mobile` is (F, N, 3) and `target` (N, 3). `is_used` flags the points of each fit, and the
    others may be NaN. Return the F rotations, translations and RMSDs.
    """
    weights = (is_used / is_used.sum(axis=1, keepdims=True))[..., None]
    mobile = np.where(is_used[..., None], mobile, 0)
    centres = [(weights * each).sum(axis=1, keepdims=True) for each in (mobile, target)]
    mobile, target = mobile - centres[0], target - centres[1]
    left, _, right = np.linalg.svd((weights * target).swapaxes(1, 2) @ mobile)
    left[np.linalg.det(left @ right) < 0, :, 2] *= -1
    rotations = left @ right
    squares = (mobile @ rotations.swapaxes(1, 2) - target) ** 2
    translations = centres[1] - centres[0] @ rotations.swapaxes(1, 2)
    return rotations, translations[:, 0], np.sqrt((weights * squares).sum(axis=(1, 2)))


class PocketAtoms(NamedTuple):
    """Whole residues of a reference's polymer, and where a model has their N atoms, or NaN."""

    reference: Floats
    model: Floats
    renamed: Floats
    """The model's positions after each residue's equivalent atoms have swapped names."""
    residues: Integers
    """(N,) each atom's residue, in order."""


class LigandContacts:
    """Counts a ligand's contacts with a polymer, under each pairing of its atoms with a model's.

    Args:
        reference, model: The positions of the two ligands' atoms.
        pairings: The paired atoms of each, which broadcast to (P, N) for P pairings.
    """

    def __init__(
        self, reference: Floats, model: Floats, pairings: tuple[Integers, Integers]
    ) -> None:
        self._reference, self._model = reference, model
        # Many pairings are made of few pairs of atoms, which are each scored once.
        codes = pairings[0] * len(model) + pairings[1]
        pairs, places = np.unique(codes, return_inverse=True)
        self._atoms, self._model_atoms = np.divmod(pairs, len(model))
        self._has_pair = np.zeros((len(codes), len(pairs)))
        np.put_along_axis(self._has_pair, places.reshape(codes.shape), 1, axis=1)

    def counts(self, pocket: PocketAtoms) -> Floats:
        """Return (2, P) the contacts that the model keeps and those that are tested, by pairing.

        A contact is tested if it is within 6 Å in either structure. It is kept in part: by the
        share of lDDT's four tolerances that its length meets. Each residue takes the better naming.
        """
        expected = _distances(self._reference, pocket.reference)
        n_in_reference = np.count_nonzero(expected <= CONTACT_RADIUS)
        expected = expected[self._atoms]
        found = _distances(self._model, np.array([pocket.model, pocket.renamed]))[
            :, self._model_atoms
        ]
        is_added = (found[0] <= CONTACT_RADIUS) & (expected > CONTACT_RADIUS)
        changes = np.abs(found - expected)
        kept = sum(changes < each for each in _TOLERANCES) * (
            is_added | (expected <= CONTACT_RADIUS)
        )
        starts = np.flatnonzero(np.diff(pocket.residues, prepend=-1))
        by_residue = self._has_pair @ np.add.reduceat(kept, starts, axis=2)
        tested = n_in_reference + self._has_pair @ is_added.sum(axis=1)
        return np.array([by_residue.max(axis=0).sum(axis=1) / len(_TOLERANCES), tested])


def _distances(ligand: Floats, others: Floats) -> Floats:
    """Return (..., L, N) the distances between L atoms of a ligand and (..., N, 3) other points."""
    squares = sum((ligand[:, k, None] - others[..., None, :, k]) ** 2 for k in range(3))
    return np.asarray(np.sqrt(squares))
