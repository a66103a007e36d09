"""Three-dimensional vectors of plain numbers or of SIMD lanes, and the layouts of chains.

An oriented chain also says which way the chain runs and bends at each residue.
"""

import math
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Integers
from lovoalign_dfo.engine.jit.decorators import allocating, brief_kernel, inlined
from lovoalign_dfo.engine.jit.simd import WIDTH, Lanes, load, maximum, splat, spread, sqrt, store

Numbers = Any
"""A tuple or array of plain numbers, or a tuple of lanes."""
MIN_NORM = 1e-3  # Å; a shorter vector has no direction, and is not stretched to unit length

# A row of an oriented chain is a position, then two unit vectors that begin at these columns.
TANGENT = 3
CURVATURE = 6
ORIENTED_COLUMNS = 9
SHAPE_SPANS = ((-1, 1), (-2, 1), (-1, 2), (-2, 2))  # residues, from the one described


@inlined
def copy_values(source: Numbers, destination: Numbers, count: int) -> None:
    """Copy the first `count` numbers to an array. A slice assignment would compile slowly."""
    for k in range(count):
        destination[k] = source[k]


@inlined
def copy_pairs(source: Integers, destination: Integers, count: int) -> None:
    """Copy the first `count` rows of one array of index pairs to another."""
    for k in range(count):
        destination[k, 0], destination[k, 1] = source[k, 0], source[k, 1]


@allocating
def in_columns(chain: Float32Array, is_reversed: bool) -> Float32Array:
    """Transpose a chain, reversed if asked, so that SIMD loads read consecutive residues.

    The result is (columns, residues + 2 WIDTH), with WIDTH entries of NaN at each end of a row.
    """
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
def load_point(array: Float32Array | Integers, start: int, stride: int) -> Numbers:
    """Load a point into each lane, as x, y and z, from the flat indices `start` + k × `stride`."""
    return load(array, start), load(array, start + stride), load(array, start + 2 * stride)


@inlined
def spread_point(array: Float32Array | Integers, start: int) -> Numbers:
    """Copy one point's x, y and z, from the flat index `start`, each to all lanes."""
    return spread(array, start), spread(array, start + 1), spread(array, start + 2)


@inlined
def dot(first: Numbers, second: Numbers) -> Any:
    """Return the dot product of two three-dimensional vectors."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def squared_distance(first: Numbers, second: Numbers) -> Any:
    """Return the squared distance between two points."""
    x, y, z = first[0] - second[0], first[1] - second[1], first[2] - second[2]
    return x * x + y * y + z * z


@inlined
def add_scaled(total: Numbers, factor: Lanes, point: Numbers) -> Numbers:
    """Return the vector total + factor × point."""
    return total[0] + factor * point[0], total[1] + factor * point[1], total[2] + factor * point[2]


@inlined
def subtract(first: Numbers, second: Numbers) -> Numbers:
    """Return the difference of two three-dimensional vectors."""
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]


@inlined
def cross(a: Numbers, b: Numbers) -> Numbers:
    """Return the cross product a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def unit_vector(vector: Numbers) -> Numbers:
    """Scale a 3D vector in each SIMD lane to unit length, dividing by no less than MIN_NORM."""
    inverse_norm = 1.0 / maximum(sqrt(dot(vector, vector)), MIN_NORM)
    return vector[0] * inverse_norm, vector[1] * inverse_norm, vector[2] * inverse_norm


@brief_kernel
def with_directions(points: Float32Array) -> Float32Array:
    """Append unit tangent and curvature vectors to (L, 3) points p, giving an oriented chain.

    They lie along p[i+1] - p[i-1] and along p[i+1] - 2 p[i] + p[i-1]. An end residue takes its
    neighbour's directions.
    """
    size = len(points)
    rows = np.empty((size, ORIENTED_COLUMNS), np.float32)
    for i in range(size):
        middle = max(min(i, size - 2), min(1, size - 1))
        before, after = max(middle - 1, 0), min(middle + 1, size - 1)
        for axis in range(3):
            ahead = points[after, axis] - points[middle, axis]
            behind = points[before, axis] - points[middle, axis]
            rows[i, axis] = points[i, axis]
            rows[i, TANGENT + axis] = ahead - behind
            rows[i, CURVATURE + axis] = ahead + behind
        for first in range(TANGENT, ORIENTED_COLUMNS, 3):
            x, y, z = rows[i, first], rows[i, first + 1], rows[i, first + 2]
            inverse_norm = 1.0 / max(math.sqrt(x * x + y * y + z * z), MIN_NORM)
            for column in range(first, first + 3):
                rows[i, column] *= inverse_norm
    return rows


@allocating
def local_shapes(chain: Float32Array) -> Float32Array:
    """Compute four distances between the sequence neighbours on either side of each residue.

    They are those of `SHAPE_SPANS`, and tell helix, strand and turn apart at any pose.
    """
    shapes = np.empty((len(chain), len(SHAPE_SPANS)), np.float32)
    for i in range(len(chain)):
        for span, (behind, ahead) in enumerate(SHAPE_SPANS):
            first, last = max(i + behind, 0), min(i + ahead, len(chain) - 1)
            squared = 0.0
            for axis in range(3):
                squared += (chain[first, axis] - chain[last, axis]) ** 2
            shapes[i, span] = math.sqrt(squared)
    return shapes
