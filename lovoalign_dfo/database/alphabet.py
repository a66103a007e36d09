"""A structural alphabet: one of 256 structural codes for each residue, by its surroundings.

A small network maps a residue's features to an embedding, such that the dot product of two
embeddings gives the log odds that their residues are aligned. The codes are k-means clusters of the
embeddings. scripts/fitting/alphabet.py fits both, on half of the folds among 3,499 SCOPe40 2.01
domains.

The features are in a frame of the chain's tangent and bend at the residue. The first are the
positions of the residues at `_OFFSETS`. The rest describe four shells: the neighbours before the
residue and after it, within each of `_RADII`. A neighbour at distance d has the weight
w = max(1 - d²/radius², 0)², and each feature of a shell is Σ w term / (1 + Σ w). The constants of
the features are set by hand, and alphabet.npz is fitted to them.
"""

import zlib
from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry import vectors
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.engine.geometry.vectors import Numbers, cross, dot, subtract, unit_vector
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner, kernel
from lovoalign_dfo.engine.jit.simd import (
    WIDTH,
    lane,
    load,
    maximum,
    splat,
    spread,
    sqrt,
    store,
    where,
)

N_CODES = 256
FILE = files(__package__) / "alphabet.npz"
TRACE_ATOMS = frozenset({"CA", "C3'", "BB"})  # those that trace a backbone, one for each residue

_OFFSETS = (-7, -4, -3, -2, 2, 3, 4, 7)  # residues along the chain
_MARGIN = 7  # residues; the largest offset
_RADII = (9.0, 15.0)  # Å
_MIN_SEPARATION = 5  # residues along the chain, for a neighbour
_MIDDLE_SPAN = 9.0  # Å over five residues, between a helix's 6 and a strand's 13
_LOCAL_FALLOFF = 0.0025  # 1 / (20 residues)²
_SHELL_TERMS = 9  # features for each shell
N_FEATURES = 3 * len(_OFFSETS) + 2 * len(_RADII) * _SHELL_TERMS
_SPAN_ROW = 3  # in `axes`
_ROWS_AT_ONCE = 4  # of a layer's weights, which thus share each load of the inputs


class Alphabet(NamedTuple):
    """The layers of the network. Each is (outputs, inputs + 1), and its last column is the bias.

    Attributes:
        hidden: From a residue's features to the hidden values.
        vector: From the hidden values to the residue's embedding.
        nearest: From an embedding to its closeness to each code. The residue gets the closest.
        odds: From an embedding to the log odds of aligning the residue with each code.
        checksum: Stored with a block's codes and with the search's calibration, which suit no other
            alphabet.
    """

    hidden: Float32Array
    vector: Float32Array
    nearest: Float32Array
    odds: Float32Array
    checksum: int


@cache
def alphabet() -> Alphabet:
    """Load the fitted network of the structural alphabet that ships with the package."""
    with np.load(BytesIO(FILE.read_bytes())) as stored:
        hidden, vector, nearest, odds = (stored[name] for name in Alphabet._fields[:4])
    return Alphabet(hidden, vector, nearest, odds, zlib.crc32(hidden.tobytes() + nearest.tobytes()))


def structural_codes(coords: Floats) -> Integers:
    """Assign a structural code, as uint8, to each residue of an (L, 3) C-alpha trace."""
    return _nearest_codes(residue_embeddings(coords))[: len(coords)]


def codes_and_log_odds(coords: Floats) -> tuple[Integers, Float32Array]:
    """Return a trace's structural codes, and the log odds of aligning each residue with each code.

    The log odds are (N_CODES, L), in nats.
    """
    embeddings = residue_embeddings(coords)
    odds = apply_layer(alphabet().odds, embeddings, -np.inf)
    return _nearest_codes(embeddings)[: len(coords)], odds[:, : len(coords)]


@cache
def code_embeddings() -> Floats:
    """Return a row for each structural code: the mean network output of its residues.

    That is the centre of its cluster of embeddings, and then its own term of the log odds.
    """
    return np.delete(alphabet().odds, -2, axis=1).astype(np.float64)


def residue_features(coords: Floats) -> Float32Array:
    """Describe each residue's surroundings by numbers that no rigid motion changes.

    The result is (N_FEATURES, L rounded up to WIDTH), with a column for each residue.
    """
    return _features(centred(coords, np.empty(3)))


def residue_embeddings(coords: Floats) -> Float32Array:
    """Run the structural alphabet's network on a trace; return an embedding column per residue.

    The number of columns is rounded up to WIDTH.
    """
    hidden = apply_layer(alphabet().hidden, residue_features(coords), 0.0)
    return apply_layer(alphabet().vector, hidden, -np.inf)


def _nearest_codes(embeddings: Float32Array) -> Integers:
    """Return the structural code whose cluster centre is nearest to each column of embeddings."""
    return _argmax_by_column(apply_layer(alphabet().nearest, embeddings, -np.inf))


@kernel
def _features(points: Float32Array) -> Float32Array:
    """Compute the structural alphabet's features of a centred trace, a column for each residue.

    The number of columns is rounded up to WIDTH.
    """
    size = (len(points) + WIDTH - 1) // WIDTH * WIDTH
    chain = _with_margins(points, size)
    # The chain's local axis: the direction from residue i - 2 to i + 2, and then that distance.
    axes = np.empty((4, size), np.float32)
    for first in range(0, size, WIDTH):
        span = subtract(_load_residues(chain, first + 2), _load_residues(chain, first - 2))
        _store_point(axes, 0, first, unit_vector(span))
        store(axes, _SPAN_ROW * size + first, sqrt(dot(span, span)))
    features = np.empty((N_FEATURES, size), np.float32)
    indices = np.empty(size, np.float32)
    for i in range(size):
        indices[i] = i
    for first in range(0, size, WIDTH):
        _fill_features(points, chain, axes, indices, first, features)
    return features


@inner
def _fill_features(
    points: Float32Array,
    chain: Float32Array,
    axes: Float32Array,
    indices: Float32Array,
    first: int,
    features: Float32Array,
) -> None:
    """Write the structural alphabet's features of WIDTH residues, from `first` on, in place."""
    size = features.shape[1]
    before = _load_residues(chain, first - 1)
    here = _load_residues(chain, first)
    after = _load_residues(chain, first + 1)
    tangent = unit_vector(subtract(after, before))
    bend = unit_vector(subtract(subtract(after, here), subtract(here, before)))
    frame = tangent, bend, cross(tangent, bend)
    for k in range(len(_OFFSETS)):
        local = _in_frame(frame, subtract(_load_residues(chain, first + _OFFSETS[k]), here))
        _store_point(features, 3 * k, first, local)
    axis = vectors.load_point(axes, first, size)
    index = load(indices, first)
    for shell in range(2 * len(_RADII)):
        side = 2 * (shell // len(_RADII)) - 1  # -1 before the residue, +1 after it
        radius = _RADII[shell % len(_RADII)]
        start, stop = (first, size) if side > 0 else (0, first + WIDTH)
        count = parallel = collinear = extended = nearby = twist = x = y = z = splat(0.0)
        for j in range(start, min(len(points), stop)):
            offset = subtract(vectors.spread_point(points, 3 * j), here)
            separation = (j - index) * side
            weight = maximum(1.0 - dot(offset, offset) * (1.0 / (radius * radius)), 0.0)
            weight = where(separation >= _MIN_SEPARATION, weight * weight, 0.0)
            neighbour_axis = splat(axes[0, j]), splat(axes[1, j]), splat(axes[2, j])
            cosine = dot(axis, neighbour_axis)
            count += weight
            parallel += weight * cosine
            collinear += weight * cosine * cosine
            extended += weight * (axes[_SPAN_ROW, j] - _MIDDLE_SPAN)
            nearby += weight / (1.0 + separation * separation * _LOCAL_FALLOFF)
            twist += weight * cosine * dot(cross(axis, neighbour_axis), offset)
            x, y, z = x + weight * offset[0], y + weight * offset[1], z + weight * offset[2]
        sums = count, parallel, collinear, extended, nearby, twist, *_in_frame(frame, (x, y, z))
        for k in range(_SHELL_TERMS):
            row = 3 * len(_OFFSETS) + shell * _SHELL_TERMS + k
            store(features, row * size + first, sums[k] / (1.0 + count))


@allocating
def _with_margins(points: Float32Array, size: int) -> Float32Array:
    """Transpose a trace into the rows x, y and z, and pad them by repeating each end residue.

    The result is (3, size + 2 _MARGIN).
    """
    chain = np.empty((3, size + 2 * _MARGIN), np.float32)
    for axis in range(3):
        for column in range(chain.shape[1]):
            chain[axis, column] = points[min(max(column - _MARGIN, 0), len(points) - 1), axis]
    return chain


@inlined
def _load_residues(chain: Float32Array, first: int) -> Numbers:
    """Load the positions of WIDTH consecutive residues of a padded chain into SIMD lanes."""
    return vectors.load_point(chain, first + _MARGIN, chain.shape[1])


@inlined
def _store_point(array: Float32Array, row: int, first: int, point: Numbers) -> None:
    """Store the SIMD vectors x, y and z in three consecutive rows, from column `first` on."""
    for axis in range(3):
        store(array, (row + axis) * array.shape[1] + first, point[axis])


@inlined
def _in_frame(frame: Numbers, vector: Numbers) -> Numbers:
    """Express a vector in the coordinates of three orthonormal axes."""
    return dot(frame[0], vector), dot(frame[1], vector), dot(frame[2], vector)


@kernel
def apply_layer(weights: Float32Array, inputs: Float32Array, floor: float) -> Float32Array:
    """Compute one layer of a neural network: max(weights @ [inputs; 1], floor).

    This avoids BLAS and its threads. The number of rows of `weights` must be a multiple of four.
    """
    count, size = inputs.shape
    outputs = np.empty((len(weights), size), np.float32)
    for first in range(0, size, WIDTH):
        for row in range(0, len(weights), _ROWS_AT_ONCE):
            a = b = c = d = splat(0.0)
            for k in range(count + 1):
                value = load(inputs, k * size + first) if k < count else splat(1.0)
                offset = row * (count + 1) + k
                a += value * spread(weights, offset)
                b += value * spread(weights, offset + (count + 1))
                c += value * spread(weights, offset + 2 * (count + 1))
                d += value * spread(weights, offset + 3 * (count + 1))
            for k, total in enumerate((a, b, c, d)):
                store(outputs, (row + k) * size + first, maximum(total, floor))
    return outputs


@kernel
def _argmax_by_column(values: Float32Array) -> np.ndarray:
    """Return the row of the largest value in each column, as uint8."""
    size = values.shape[1]
    rows = np.empty(size, np.uint8)
    for first in range(0, size, WIDTH):
        top = splat(-np.inf)
        top_row = splat(0.0)
        for row in range(len(values)):
            value = load(values, row * size + first)
            top_row = where(value > top, row, top_row)
            top = maximum(value, top)
        for k in range(WIDTH):
            rows[first + k] = lane(top_row, k)
    return rows
