"""A structural alphabet: one of 256 letters for each residue, by its environment.

A small network maps an environment to a vector, such that the dot product of two vectors gives the
log odds that their residues are aligned. The letters are k-means clusters of those vectors.
scripts/fit_alphabet.py fits both, on half of the folds among 3,499 SCOPe40 2.01 domains.
"""

import zlib
from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers, Singles
from lovoalign_dfo.database.alphabet.features import environments
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, lane, load, maximum, splat, spread, store, where

LETTERS = 256
FILE = "alphabet.npz"
_ROWS_AT_ONCE = 4  # of a layer's weights, which thus share each load of the inputs


class Alphabet(NamedTuple):
    """The network. Each layer is (outputs, inputs + 1), and its last column is the bias."""

    hidden: Singles
    vector: Singles
    nearest: Singles
    """From a vector to each letter's closeness; the residue gets the closest letter."""
    odds: Singles
    """From a vector to the log odds of pairing the residue with each letter."""
    checksum: int
    """Stored with a block's letters and the search's calibration, which suit no other alphabet."""


@cache
def alphabet() -> Alphabet:
    data = (files(__package__) / FILE).read_bytes()
    with np.load(BytesIO(data)) as stored:
        hidden, vector, nearest, odds = (stored[name] for name in Alphabet._fields[:4])
    return Alphabet(hidden, vector, nearest, odds, zlib.crc32(hidden.tobytes() + nearest.tobytes()))


def letters_of(coords: Floats) -> bytes:
    return bytes(_nearest_letters(_embed(coords))[: len(coords)])


def letters_and_log_odds(coords: Floats) -> tuple[Integers, Singles]:
    """The odds are (LETTERS, L), of pairing each residue with each letter."""
    vectors = _embed(coords)
    odds = _apply_layer(alphabet().odds, vectors, -np.inf)
    return _nearest_letters(vectors)[: len(coords)], odds[:, : len(coords)]


@cache
def letter_vectors() -> Floats:
    """A row for each letter: the mean vector of its residues, which the odds layer holds."""
    return np.delete(alphabet().odds, -2, axis=1).astype(np.float64)


def features_of(coords: Floats) -> Singles:
    return environments(centred(coords, np.empty(3)))


def _embed(coords: Floats) -> Singles:
    model = alphabet()
    return _apply_layer(model.vector, _apply_layer(model.hidden, features_of(coords), 0.0), -np.inf)


def _nearest_letters(vectors: Singles) -> Integers:
    return _argmax_by_column(_apply_layer(alphabet().nearest, vectors, -np.inf))


@kernel
def _apply_layer(weights: Singles, inputs: Singles, floor: float) -> Singles:
    """max(weights @ [inputs; 1], floor), without the threads of BLAS. Rows must come in fours."""
    count, size = inputs.shape
    outputs = np.empty((len(weights), size), np.float32)
    for first in range(0, size, WIDTH):
        for row in range(0, len(weights), _ROWS_AT_ONCE):
            a = b = c = d = splat(0.0)
            for k in range(count + 1):
                value = load(inputs, k * size + first) if k < count else splat(1.0)
                place = row * (count + 1) + k
                a += value * spread(weights, place)
                b += value * spread(weights, place + (count + 1))
                c += value * spread(weights, place + 2 * (count + 1))
                d += value * spread(weights, place + 3 * (count + 1))
            for k, total in enumerate((a, b, c, d)):
                store(outputs, (row + k) * size + first, maximum(total, floor))
    return outputs


@kernel
def _argmax_by_column(values: Singles) -> np.ndarray:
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
