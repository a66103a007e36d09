"""The annotations of NumPy arrays, and the indices of ragged ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Float32Array = NDArray[np.float32]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def starts_of(lengths: Integers) -> Integers:
    """Return where each of several concatenated runs starts, and then their total length."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def ranges(firsts: Integers, counts: Integers, step: int = 1) -> Integers:
    """Concatenate arithmetic progressions, each with its own first number and count."""
    starts = starts_of(counts)
    return np.repeat(firsts - step * starts[:-1], counts) + np.arange(0, step * starts[-1], step)
