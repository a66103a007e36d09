"""Validation of the caller's arguments and of what the black boxes return."""

import math
from collections.abc import Hashable, Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import LovoAlignError


def finite_number(value: Any, name: str) -> float:
    """Convert the argument `name` to a float, or raise an error if it is no finite number."""
    try:
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise LovoAlignError(f"{name} is too large for a floating-point number") from None
    raise LovoAlignError(f"{name} must be a finite number, not {value!r}")


def positive_integer(value: Any, name: str) -> int:
    """Convert the argument `name` to an int of at least 1, or raise an error.

    Whole floats such as 1e4 are accepted too.
    """
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or int(value) < 1:
        raise LovoAlignError(f"{name} must be an integer of at least 1, not {value!r}")
    return int(value)


def finite_vector(value: Any, name: str, length: int | None = None) -> Floats:
    """Convert the argument `name` to a vector of finite floats, or raise an error."""
    vector = _real_array(value)
    if vector is None or vector.ndim > 1 or vector.size == 0 or not np.isfinite(vector).all():
        raise LovoAlignError(f"{name} must be a one-dimensional array of finite numbers")
    if length is not None and vector.size != length:
        raise LovoAlignError(f"{name} has {vector.size} entries, but x0 has {length}")
    return vector.reshape(-1)


def returned_array(value: Any, source: str) -> Floats:
    """Convert what a black box returned to an array of floats, or raise an error."""
    array = _real_array(value)
    if array is None:
        raise LovoAlignError(f"{source} must return real numbers, not a {type(value).__name__}")
    return array


def returned_value(value: Any, source: str) -> float:
    """Convert what a black box returned to one float, with +inf for a failed point.

    NaN and ±inf mark a failed point, which as +inf is never the lowest.
    """
    if not isinstance(value, float):
        array = returned_array(value, source)
        if array.size != 1:
            raise LovoAlignError(f"{source} must return one number, not {array.size}")
        value = array.item()
    return float(value) if math.isfinite(value) else math.inf


def returned_indices(value: Any, source: str) -> Iterator[Hashable]:
    """Yield each index that a user's function returned, and raise an error if one is unhashable.

    They are taken one at a time, since a generator may hold very many.
    """
    if not np.iterable(value):
        raise LovoAlignError(f"{source} must return a list of indices, not {type(value).__name__}")
    for index in value:
        try:
            hash(index)
        except TypeError:
            raise LovoAlignError(f"{source} must return hashable indices") from None
        yield index


def _real_array(value: Any) -> Floats | None:
    """Convert a value to an array of float64, or return None if it is not all real numbers."""
    try:
        array = np.asarray(value)
        # NumPy would read None as NaN, parse text, and drop an imaginary part.
        if array.dtype.kind in "biuf" or all(isinstance(entry, Real) for entry in array.flat):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    return None
