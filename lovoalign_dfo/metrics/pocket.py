"""The arithmetic of BiSyRMSD and lDDT-PLI (Robin et al. 2023): pocket fits and ligand contacts."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.pockets import CONTACT_RADIUS

FIT_RADIUS = 4.0  # Å from the ligand to an atom of a residue that BiSyRMSD fits on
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
        expected = _distances(self._reference[:, None], pocket.reference)
        in_reference = expected <= CONTACT_RADIUS
        in_model = _distances(self._model[:, None], pocket.model) <= CONTACT_RADIUS
        is_added = in_model[self._model_atoms] & ~in_reference[self._atoms]
        pairs, others = np.nonzero(is_added | in_reference[self._atoms])
        namings = np.array([pocket.model[others], pocket.renamed[others]])
        found = _distances(self._model[self._model_atoms[pairs]], namings)
        changes = np.abs(found - expected[self._atoms[pairs], others])
        # The axes are the naming, the pair of ligand atoms, and the residue.
        kept = np.zeros((2, len(self._atoms), pocket.residues.max(initial=0) + 1))
        shares = (changes[..., None] < _TOLERANCES).mean(axis=2)
        for naming in 0, 1:
            np.add.at(kept[naming], (pairs, pocket.residues[others]), shares[naming])
        has_choice = (kept[0] != kept[1]).any(axis=0)
        total = self._has_pair @ kept[0][:, ~has_choice].sum(axis=1)
        total += (self._has_pair @ kept[:, :, has_choice]).max(axis=0).sum(axis=1)
        return np.array([total, in_reference.sum() + self._has_pair @ is_added.sum(axis=1)])


def _distances(points: Floats, others: Floats) -> Floats:
    """Return the distances between two arrays of positions, which broadcast against each other."""
    return np.asarray(np.sqrt(sum((points[..., k] - others[..., k]) ** 2 for k in range(3))))
