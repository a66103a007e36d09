"""Rigid motions, and the least-squares fit of two sets of points."""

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
        """Rotate and then shift some positions.

        Args:
            xyz: Positions in Å, of shape (..., 3).

        Returns:
            A new array of the moved positions, of the same shape.

        Examples:
            >>> import numpy as np
            >>> from lovoalign_dfo import Transform
            >>> quarter_turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
            >>> Transform(quarter_turn, np.array([0, 0, 5])).apply([1, 0, 0]).tolist()
            [0.0, 1.0, 5.0]
        """
        return np.asarray(xyz, dtype=np.float64) @ self.rotation.T + self.translation

    def inverse(self) -> "Transform":
        """Return the motion that undoes this one.

        Returns:
            A new transform, which takes moved positions back to where they were.

        Examples:
            >>> import numpy as np
            >>> from lovoalign_dfo import Transform
            >>> shift = Transform(np.eye(3), np.array([1.0, 2.0, 3.0]))
            >>> shift.inverse().translation.tolist()
            [-1.0, -2.0, -3.0]
        """
        return Transform(self.rotation.T.copy(), -self.translation @ self.rotation)

    def to_dict(self) -> dict[str, Any]:
        """Return the rotation and the translation as plain lists, as for JSON.

        Returns:
            A dictionary with the keys "rotation" (three rows) and "translation".

        Examples:
            >>> import numpy as np
            >>> from lovoalign_dfo import Transform
            >>> Transform(np.eye(3), np.array([1.0, 2.0, 3.0])).to_dict()["translation"]
            [1.0, 2.0, 3.0]
        """
        return plain_dict(self, ("rotation", "translation"))


IDENTITY = Transform(np.eye(3), np.zeros(3))


def composed(first: Transform, second: Transform) -> Transform:
    """Return the motion that applies the first transform and then the second."""
    return Transform(second.rotation @ first.rotation, second.apply(first.translation))


def as_matrix(transform: Transform) -> Floats:
    """Return a motion as the 3 × 4 matrix [rotation | translation]."""
    return np.column_stack([transform.rotation, transform.translation])


def least_squares_transform(
    mobile: Floats, target: Floats, weights: Floats | None = None
) -> Transform:
    """Return the rigid motion that fits `mobile` onto `target` with the least weighted RMSD.

    Both are (N, 3) arrays of paired points. The method is that of Kabsch (1976).
    """
    weights = np.full(len(mobile), 1 / len(mobile)) if weights is None else weights / weights.sum()
    mobile_centre, target_centre = weights @ mobile, weights @ target
    covariance = (target - target_centre).T * weights @ (mobile - mobile_centre)
    left, _, right = np.linalg.svd(covariance)
    if np.linalg.det(left @ right) < 0:
        left[:, 2] *= -1
    rotation = left @ right
    return Transform(rotation, target_centre - rotation @ mobile_centre)
