"""Three-dimensional vectors, of plain numbers or of SIMD lanes."""

from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Singles
from lovoalign_dfo.engine.jit.decorators import allocating, inlined
from lovoalign_dfo.engine.jit.simd import WIDTH, Lanes, load, maximum, splat, spread, sqrt, store

Numbers = Any
"""A tuple or array of plain numbers, or a tuple of lanes."""
MIN_NORM = 1e-3  # Å; a shorter vector has no direction, and is not stretched to unit length


@allocating
def in_columns(chain: Singles, is_reversed: bool) -> Singles:
    """(columns, residues + 2 WIDTH): the chain between two paddings of NaN."""
    size, stride = len(chain), len(chain) + 2 * WIDTH
    columns = np.empty((chain.shape[1], stride), np.float32)
    for column in range(len(columns)):
        store(columns, column * stride, splat(np.nan))
        store(columns, column * stride + WIDTH + size, splat(np.nan))
        for i in range(size):
            place = np.uint64(WIDTH + (size - 1 - i if is_reversed else i))
            columns[column, place] = chain[i, column]
    return columns


@inlined
def load_point(array: Singles, start: int, stride: int) -> Numbers:
    """Three lanes, x, y and z, that lie `stride` apart."""
    return load(array, start), load(array, start + stride), load(array, start + 2 * stride)


@inlined
def spread_point(array: Singles, start: int) -> Numbers:
    """One stored x, y and z, each in all lanes."""
    return spread(array, start), spread(array, start + 1), spread(array, start + 2)


@inlined
def dot(first: Numbers, second: Numbers) -> Any:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def squared_distance(first: Numbers, second: Numbers) -> Any:
    x, y, z = first[0] - second[0], first[1] - second[1], first[2] - second[2]
    return x * x + y * y + z * z


@inlined
def add_scaled(total: Numbers, factor: Lanes, point: Numbers) -> Numbers:
    return total[0] + factor * point[0], total[1] + factor * point[1], total[2] + factor * point[2]


@inlined
def subtract(first: Numbers, second: Numbers) -> Numbers:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]


@inlined
def cross(a: Numbers, b: Numbers) -> Numbers:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def unit_vector(vector: Numbers) -> Numbers:
    inverse_norm = 1.0 / maximum(sqrt(dot(vector, vector)), MIN_NORM)
    return vector[0] * inverse_norm, vector[1] * inverse_norm, vector[2] * inverse_norm
