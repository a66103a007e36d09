"""DockQ (Basu and Wallner 2016; Mirabello and Wallner 2024), with the rules of its program.

One call scores an interface of the reference against every pair of candidates for its two sides,
which is what the search for a chain mapping needs.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.metrics.contacts import pair_keys
from lovoalign_dfo.metrics.moments import rmsd_after_fit

CONTACT_DISTANCE = 5.0  # Å between heavy atoms, for fnat and fnonnat
INTERFACE_DISTANCE = 10.0  # Å between heavy atoms, for iRMSD
_IRMSD_SCALE = 1.5  # Å
LRMSD_SCALE = 8.5  # Å
_CLASS_LIMITS = (0.23, 0.49, 0.80)
_CLASSES = ("incorrect", "acceptable", "medium", "high")


class Side(NamedTuple):
    """The R reference residues on one side of an interface, and C candidates to stand for them."""

    partners: Integers
    """(C, R) the model's residue for each, or -1."""
    moments: Floats
    """(C, R, 17) the `pair_moments` of each residue's backbone atoms, summed."""


class InterfaceScores(NamedTuple):
    """Each is (C1, C2), for the candidates of the first and the second side."""

    kept_contacts: Integers
    fnat: Floats
    irmsd: Floats
    lrmsd: Floats
    """NaN, like `irmsd`, if the model has none of the atoms."""

    @property
    def dockq(self) -> Floats:
        terms = closeness(self.irmsd, _IRMSD_SCALE) + closeness(self.lrmsd, LRMSD_SCALE)
        return (self.fnat + terms) / 3


def score_interface(
    first: Side, second: Side, pairs: Integers, distances: Floats, model_contacts: Integers
) -> InterfaceScores:
    """The parts of DockQ. The receptor is the longer side, or the second if neither is.

    Args:
        pairs: (P, 2) the residues of the first and the second side that lie within
            `INTERFACE_DISTANCE` in the reference. At least one pair is a contact.
        distances: (P,) the least distance of each pair in Å.
        model_contacts: the sorted `pair_keys` of the model's contacts.
    """
    contacts = pairs[distances < CONTACT_DISTANCE]
    keys = pair_keys(
        first.partners[:, None, contacts[:, 0]], second.partners[None, :, contacts[:, 1]]
    )
    found = np.searchsorted(model_contacts, keys, "right") - np.searchsorted(model_contacts, keys)
    kept = found.sum(axis=-1)
    interface = _interface_moments(first, second, pairs)
    interface += _interface_moments(second, first, pairs[:, ::-1]).swapaxes(0, 1)
    receptor, ligand = first.moments.sum(axis=1)[:, None], second.moments.sum(axis=1)[None]
    if first.partners.shape[1] <= second.partners.shape[1]:
        receptor, ligand = ligand, receptor
    return InterfaceScores(
        kept_contacts=kept,
        fnat=kept / len(contacts),
        irmsd=rmsd_after_fit(interface, interface),
        lrmsd=rmsd_after_fit(receptor, ligand),
    )


def closeness(rmsd: Floats, scale: float) -> Floats:
    """1 / (1 + (RMSD / scale)²), and 0 for NaN."""
    return np.nan_to_num(1 / (1 + (rmsd / scale) ** 2))


def capri_class(dockq: float) -> str:
    return _CLASSES[bisect_right(_CLASS_LIMITS, dockq)]


def _interface_moments(side: Side, other: Side, pairs: Integers) -> Floats:
    """(C, C_other, 17) of the side's residues that are near one which the other candidate has."""
    pairs = pairs[np.argsort(pairs[:, 0])]
    residues, starts = np.unique(pairs[:, 0], return_index=True)
    has_neighbour = np.logical_or.reduceat(other.partners[:, pairs[:, 1]] >= 0, starts, axis=1)
    return has_neighbour.astype(float) @ side.moments[:, residues]
