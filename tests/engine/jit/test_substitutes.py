"""In kernels, `min`, `max` and `np.empty` mean what they do in Python."""

import itertools

import numba
import numpy as np
import pytest

from lovoalign_dfo.engine.jit.pipelines import compile_as_kernel


def compiled(function):
    return compile_as_kernel(function, {})


@pytest.mark.parametrize(
    ("firsts", "seconds"),
    [
        ([-1.5, 0.0, -0.0, np.nan, np.inf], [0.0, -0.0, np.nan, 2.0]),
        ([-3, 0, 2**40], [np.int32(-4), np.int32(7)]),
        ([-3, 2], [np.float32(0.5), np.float32(np.nan)]),
    ],
)
def test_min_and_max(firsts, seconds):
    def extremes(a, b):
        return min(a, b), max(a, b), min(a, b, 1), max(b, 0)

    kernel = compiled(extremes)
    for pair in itertools.product(firsts, seconds):
        assert list(map(repr, map(float, kernel(*pair)))) == [
            repr(float(each)) for each in extremes(*pair)
        ]


def allocate(rows, columns):
    return np.empty(rows, np.bool_), np.empty((rows, columns, 3), np.float32)


def test_arrays_have_numpys_layout_and_begin_on_a_cache_line():
    kernel = compiled(allocate)
    for shape in (5, np.int32(7)), (1, np.int32(1)):
        for ours, numpys in zip(kernel(*shape), allocate(*shape), strict=True):
            assert (ours.dtype, ours.shape) == (numpys.dtype, numpys.shape)
            assert ours.strides == numpys.strides
            assert ours.ctypes.data % 64 == 0
    assert kernel(0, np.int32(2))[1].shape == (0, 2, 3)


def test_impossible_arrays_raise():
    kernel = compiled(allocate)
    for shape in (-1, 1), (1, -1), (4, 2**62):
        with pytest.raises(ValueError, match="no array has that shape"):
            kernel(*shape)
    with pytest.raises(MemoryError):
        kernel(1, 2**58)


def test_numba_compiles_none_of_its_own_functions_for_them():
    kernel = compiled(lambda size: np.empty((1, 1, 1, 1, max(size, 1)), np.uint16))
    with numba.core.event.install_recorder("numba:compile") as recorder:
        assert kernel(np.int8(3)).size == 3
    assert {event.data["dispatcher"] for _, event in recorder.buffer} == {kernel}
