"""A rigid motion as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.records import plain_dict


@dataclass(frozen=True, eq=False)
class Transform:
    """The motion `xyz @ rotation.T + translation`, with a (3, 3) rotation and a (3,) shift in Å."""

    rotation: Floats
    translation: Floats

    def apply(self, xyz: ArrayLike) -> Floats:
        """Move positions of shape (..., 3)."""
        return np.asarray(xyz, dtype=np.float64) @ self.rotation.T + self.translation

    def inverse(self) -> "Transform":
        """The motion that undoes this one."""
        return Transform(self.rotation.T.copy(), -self.translation @ self.rotation)

    def to_dict(self) -> dict[str, Any]:
        return plain_dict(self, ("rotation", "translation"))


IDENTITY = Transform(np.eye(3), np.zeros(3))


def composed(first: Transform, second: Transform) -> Transform:
    """The first motion, and then the second."""
    return Transform(second.rotation @ first.rotation, second.apply(first.translation))


def as_matrix(transform: Transform) -> Floats:
    """The 3 × 4 matrix [rotation | translation]."""
    return np.column_stack([transform.rotation, transform.translation])


def least_squares_transform(
    mobile: Floats, target: Floats, weights: Floats | None = None
) -> Transform:
    """The proper motion of least weighted RMSD between two (N, 3) arrays (Kabsch 1976)."""
    weights = np.full(len(mobile), 1 / len(mobile)) if weights is None else weights / weights.sum()
    mobile_centre, target_centre = weights @ mobile, weights @ target
    covariance = (target - target_centre).T * weights @ (mobile - mobile_centre)
    left, _, right = np.linalg.svd(covariance)
    if np.linalg.det(left @ right) < 0:
        left[:, 2] *= -1
    rotation = left @ right
    return Transform(rotation, target_centre - rotation @ mobile_centre)
