"""Turn what the caller gives, and what the black boxes return, into numbers or one clear line."""

import math
from collections.abc import Hashable, Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import LovoAlignError


def finite_number(value: Any, name: str) -> float:
    try:
        if isinstance(value, Real) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise LovoAlignError(f"{name} is too large for a floating-point number") from None
    raise LovoAlignError(f"{name} must be a finite number, not {value!r}")


def positive_integer(value: Any, name: str) -> int:
    """Whole floats such as 1e4 count too."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or int(value) < 1:
        raise LovoAlignError(f"{name} must be an integer of at least 1, not {value!r}")
    return int(value)


def finite_vector(value: Any, name: str, length: int | None = None) -> Floats:
    vector = _real_array(value)
    if vector is None or vector.ndim > 1 or vector.size == 0 or not np.isfinite(vector).all():
        raise LovoAlignError(f"{name} must be a one-dimensional array of finite numbers")
    if length is not None and vector.size != length:
        raise LovoAlignError(f"{name} has {vector.size} entries, but x0 has {length}")
    return vector.reshape(-1)


def returned_array(value: Any, source: str) -> Floats:
    array = _real_array(value)
    if array is None:
        raise LovoAlignError(f"{source} must return real numbers, not a {type(value).__name__}")
    return array


def returned_value(value: Any, source: str) -> float:
    """One value from a black box. A failed point (NaN, ±inf) becomes +inf, which never wins."""
    if not isinstance(value, float):
        array = returned_array(value, source)
        if array.size != 1:
            raise LovoAlignError(f"{source} must return one number, not {array.size}")
        value = array.item()
    return float(value) if math.isfinite(value) else math.inf


def returned_indices(value: Any, source: str) -> Iterator[Hashable]:
    """The indices one at a time, since a generator may hold very many."""
    if not np.iterable(value):
        raise LovoAlignError(f"{source} must return a list of indices, not {type(value).__name__}")
    for index in value:
        try:
            hash(index)
        except TypeError:
            raise LovoAlignError(f"{source} must return hashable indices") from None
        yield index


def _real_array(value: Any) -> Floats | None:
    try:
        array = np.asarray(value)
        # NumPy would read None as NaN, parse text, and drop an imaginary part.
        if array.dtype.kind in "biuf" or all(isinstance(entry, Real) for entry in array.flat):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    return None
