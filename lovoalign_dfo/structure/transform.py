"""Rigid motions, their screw axes, and the least-squares fit of two sets of points."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.errors import LovoAlignError

_ROTATION_TOLERANCE = 1e-2  # on each entry of RᵀR; a matrix that is printed to 3 decimals passes
# Rounding gives a pure translation a slight turn, about an arbitrary and very distant axis.
_SLIGHT_ANGLE = 0.01  # degrees
_DISTANT_AXIS = 1e4  # Å


@dataclass(frozen=True, eq=False)
class Screw:
    """A rigid motion as a turn about an axis and a shift along that axis."""

    angle: float
    """The turn in degrees, from 0 to 180. It is right-handed about `axis`."""
    axis: Floats
    """(3,) the direction of the axis, as a unit vector."""
    point: Floats
    """(3,) a point on the axis, in Å."""
    shift: float
    """The translation along `axis`, in Å; negative if it is against that direction."""

    def to_dict(self) -> dict[str, Any]:
        """Return the angle, the axis, the point and the shift in plain Python types."""
        return plain_dict(self, ("angle", "axis", "point", "shift"))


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

    def screw(self, near: ArrayLike = (0.0, 0.0, 0.0)) -> Screw:
        """Describe the motion as a turn about an axis and a shift along that axis.

        A pure translation has the angle 0, and an axis through `near` in its direction. So has a
        turn of under 0.01° about an axis over 10,000 Å away, which rounding alone can cause.

        Args:
            near: A position in Å. The result's `point` is the point of the axis nearest to it.

        Returns:
            The `angle` in degrees, the unit `axis`, a `point` on it, and the `shift` in Å.

        Raises:
            LovoAlignError: `rotation` is no rotation matrix, such as a reflection.

        Examples:
            >>> import numpy as np
            >>> from lovoalign_dfo import Transform
            >>> quarter_turn = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
            >>> screw = Transform(quarter_turn, np.array([2, 0, 5])).screw()
            >>> screw.angle, screw.axis.tolist(), screw.point.round(6).tolist(), screw.shift
            (90.0, [0.0, 0.0, 1.0], [1.0, 1.0, 0.0], 5.0)
        """
        near = np.array(near, dtype=np.float64)
        step = self.apply(near) - near
        cosine, vector = _quaternion(np.asarray(self.rotation, dtype=np.float64))
        if sine := math.hypot(*vector):  # of half the angle, as is the cosine
            angle, axis = math.degrees(2 * math.atan2(sine, cosine)), vector / sine
            shift = float(step @ axis)
            # Seen along the axis, the step is a chord of a circle around it.
            offset = (step - shift * axis + np.cross(axis, step) * cosine / sine) / 2
            if angle >= _SLIGHT_ANGLE or math.hypot(*offset) <= _DISTANT_AXIS:
                return Screw(angle, axis, near + offset, shift)
        length = math.hypot(*step)
        return Screw(0.0, step / length if length else np.array([0.0, 0.0, 1.0]), near, length)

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


def _quaternion(rotation: Floats) -> tuple[float, Floats]:
    """Return a positive multiple of (cos θ/2, axis sin θ/2) for a rotation by θ ≤ 180°.

    That quaternion q is read from the largest row of 4 q qᵀ, which is linear in the rotation, so
    that it is precise at every angle (Shepperd 1978).
    """
    is_orthogonal = np.allclose(rotation.T @ rotation, np.eye(3), atol=_ROTATION_TOLERANCE)
    if not (is_orthogonal and np.linalg.det(rotation) > 0):
        raise LovoAlignError("the transform has no screw axis, since its matrix is no rotation")
    trace, products = np.trace(rotation), np.empty((4, 4))
    products[0, 0] = 1 + trace
    products[0, 1:] = products[1:, 0] = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    products[1:, 1:] = rotation + rotation.T + (1 - trace) * np.eye(3)
    row = products[products.diagonal().argmax()]
    return abs(float(row[0])), row[1:] if row[0] >= 0 else -row[1:]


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
