"""Measures of a finished alignment, in float64, from its pairs and distances alone."""

from typing import TypeVar

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.engine.jit.decorators import brief_kernel, inlined
from lovoalign_dfo.structure.transform import least_squares_transform

_SHORT_NUCLEIC_D0 = {11: 0.3, 15: 0.4, 19: 0.5, 23: 0.6, 29: 0.7}  # Å, up to each length

Squared = TypeVar("Squared", float, Floats)


def tm_d0(length: float, nucleic: bool = False) -> float:
    """Return the TM-score's distance scale d0 in Å for a chain of this length.

    The formulas are those of Zhang and Skolnick (2004) and, for RNA, Gong, Zhang and Zhang (2019).
    """
    if not nucleic:
        return 1.24 * (length - 15) ** (1 / 3) - 1.8 if length > 21 else 0.5
    for max_length, d0 in _SHORT_NUCLEIC_D0.items():
        if length <= max_length:
            return d0
    return 0.6 * (length - 0.5) ** 0.5 - 2.5


def pairing_cutoff(shorter_length: float) -> float:
    """Return the distance in Å beyond which residues are left unaligned, as in TM-align."""
    return 1.5 * shorter_length**0.3 + 3.5


@inlined
def tm_term(squared_distance: Squared, d0: float) -> Squared:
    """Return what a pair of residues adds to a TM-score's sum: 1 / (1 + d² / d0²).

    Kernels may call it on a number, and Python also on an array.
    """
    return 1.0 / (1.0 + squared_distance / (d0 * d0))


def tm_score(distances: Floats, length: float, d0: float) -> float:
    """Return the TM-score of some pair distances, normalised by `length`."""
    return tm_sum(distances, float(d0)) / length


@brief_kernel
def tm_sum(distances: Floats, d0: float) -> float:
    """Sum 1 / (1 + d² / d0²) over the distances of paired residues."""
    total = 0.0
    for k in range(len(distances)):
        total += tm_term(distances[k] ** 2, d0)
    return total


def fitted_rmsd(mobile: Floats, target: Floats) -> float:
    """Return the RMSD of two paired (N, 3) arrays after a least-squares fit."""
    moved = least_squares_transform(mobile, target).apply(mobile)
    return root_mean_square(np.linalg.norm(moved - target, axis=1))


def root_mean_square(distances: Floats) -> float:
    """Return the root mean square of some distances, or 0 if there are none."""
    return float(distances @ distances / len(distances)) ** 0.5 if len(distances) else 0.0
