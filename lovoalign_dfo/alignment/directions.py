"""Which way a chain runs and bends at each residue."""

import math

import numpy as np

from lovoalign_dfo.alignment.compiling import brief_kernel
from lovoalign_dfo.arrays import Floats, Singles


@brief_kernel
def chain_directions(coords: Floats) -> Floats:
    """(L, 6): the unit tangent and the unit curvature direction. An end takes its neighbour's."""
    size = len(coords)
    directions = np.empty((size, 6), np.float64)
    for i in range(size):
        middle = max(min(i, size - 2), min(1, size - 1))
        before, after = max(middle - 1, 0), min(middle + 1, size - 1)
        for axis in range(3):
            ahead = coords[after, axis] - coords[middle, axis]
            behind = coords[before, axis] - coords[middle, axis]
            directions[i, axis], directions[i, 3 + axis] = ahead - behind, ahead + behind
        for first in range(0, 6, 3):
            x, y, z = directions[i, first], directions[i, first + 1], directions[i, first + 2]
            norm = max(math.sqrt(x * x + y * y + z * z), 1e-3)
            for axis in range(first, first + 3):
                directions[i, axis] /= norm
    return directions


def with_directions(points: Singles) -> Singles:
    """(L, 3) positions as the ORIENTED columns of an objective."""
    return np.hstack([points, chain_directions(points.astype(np.float64))], dtype=np.float32)
