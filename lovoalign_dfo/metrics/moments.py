"""Least-squares fits from sums over paired atoms, for many sets of atoms at once.

The sums of two sets add up to those of their union, so that trying one chain with many partners
costs nothing per atom. For precision, the coordinates should lie around the origin.
"""

import numpy as np

from lovoalign_dfo.common.arrays import Floats

# The last axis of the moments of mobile points x and target points y
_COUNT = 0
_SQUARES = 1  # Σ |x|² + |y|²
_MOBILE = slice(2, 5)  # Σ x
_TARGET = slice(5, 8)  # Σ y
_PRODUCTS = slice(8, 17)  # Σ y xᵀ


def pair_moments(mobile: Floats, target: Floats) -> Floats:
    """(..., 17) for each pair of (..., 3) positions; zeros where the mobile is NaN."""
    is_present = ~np.isnan(mobile[..., :1])
    x, y = np.where(is_present, mobile, 0.0), np.where(is_present, target, 0.0)
    products = (y[..., :, None] * x[..., None, :]).reshape(*x.shape[:-1], 9)
    squares = (x * x + y * y).sum(axis=-1, keepdims=True)
    return np.concatenate([is_present, squares, x, y, products], axis=-1)


def atom_count(moments: Floats) -> Floats:
    return moments[..., _COUNT]


def rmsd_after_fit(fitted: Floats, measured: Floats) -> Floats:
    """The RMSD of one set under the least-squares fit of another; NaN if either is empty.

    The two arrays of moments are broadcast against each other.
    """
    counts = np.maximum(fitted[..., _COUNT, None], 1.0)
    mobile_centre, target_centre = fitted[..., _MOBILE] / counts, fitted[..., _TARGET] / counts
    covariance = _products(fitted) - fitted[..., _TARGET, None] * mobile_centre[..., None, :]
    left, _, right = np.linalg.svd(covariance)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    rotation = left @ right
    shift = target_centre - _rotate(rotation, mobile_centre)
    # Σ |R x + t − y|², multiplied out
    offsets = _rotate(rotation, measured[..., _MOBILE]) - measured[..., _TARGET]
    squares = (
        measured[..., _SQUARES]
        - 2 * (rotation * _products(measured)).sum(axis=(-2, -1))
        + (shift * (2 * offsets + measured[..., _COUNT, None] * shift)).sum(axis=-1)
    )
    is_defined = (atom_count(fitted) > 0) & (atom_count(measured) > 0)
    return np.sqrt(np.maximum(squares, 0.0) / np.where(is_defined, atom_count(measured), np.nan))


def _products(moments: Floats) -> Floats:
    return moments[..., _PRODUCTS].reshape(*moments.shape[:-1], 3, 3)


def _rotate(rotations: Floats, vectors: Floats) -> Floats:
    return (rotations @ vectors[..., None])[..., 0]
