"""SIMD for local alignment in bytes: 32 int8 scores as one value, which is one AVX2 register.

Sums saturate, so FLOOR serves as the score of an empty alignment: nothing falls below it. As in
`simd.py`, the functions work only in compiled code, where they are called without their first
parameter, and arrays are C-contiguous and indexed as if flat.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic, models, register_model

from lovoalign_dfo.engine.jit.simd import _address, get_or_insert_function, types

WIDTH = 32  # lanes
FLOOR = -128
CEILING = 127

_INT8 = ir.IntType(8)
_VECTOR = ir.VectorType(_INT8, WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class _ScoresType(types.Type):
    """The Numba type of 32 scores."""


_SCORES = _ScoresType("ByteScores")


@register_model(_ScoresType)
class _ScoresModel(models.PrimitiveModel):
    """The data model by which Numba holds the scores in an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _calling(name: str, result: Any = _VECTOR) -> Callable[..., Any]:
    """Return a code generator that passes its vectors to the LLVM intrinsic `name`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(result, [_VECTOR] * len(arguments))
        function = get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}i8")
        return builder.call(function, arguments)

    return lower


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    """Add two vectors of scores, and clip each sum to the range of int8."""
    return _SCORES(_SCORES, _SCORES), _calling("sadd.sat")


@intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    """Return the larger of two scores in each lane."""
    return _SCORES(_SCORES, _SCORES), _calling("smax")


@intrinsic
def largest(_: Any, scores: Any) -> Any:
    """Return the largest score of any lane as a plain number."""
    return types.int8(_SCORES), _calling("vector.reduce.smax", _INT8)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Copy one number to all 32 lanes of int8."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = builder.trunc(arguments[0], _INT8)
        first = builder.insert_element(_VECTOR(ir.Undefined), single, _INDICES.element(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))

    return _SCORES(types.int64), lower


@intrinsic
def shift_up(_: Any, scores: Any) -> Any:
    """Move the score of each lane k to lane k + 1, and put FLOOR in lane 0."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = _INDICES(list(range(WIDTH - 1, 2 * WIDTH - 1)))
        return builder.shuffle_vector(_VECTOR([FLOOR] * WIDTH), arguments[0], order)

    return _SCORES(_SCORES), lower


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a pointer to the 32 elements of the first argument that begin at the second."""
    array = signature.args[0]
    if array.dtype != types.int8 or array.layout != "C":
        raise TypeError(f"scores need a C-contiguous int8 array, not {array}")
    address = _address(context, builder, array, arguments[0], arguments[1], WIDTH)
    return builder.bitcast(address, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Read 32 consecutive elements of an int8 array, from the flat index `start`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=1)

    return _SCORES(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, start: Any, scores: Any) -> Any:
    """Write 32 scores to consecutive elements of an int8 array, from the flat index `start`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, _SCORES), lower
