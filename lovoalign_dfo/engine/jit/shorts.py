"""Sixteen int16 numbers as one value inside kernels: half the width of `simd.Lanes`.

Sums saturate, so a score that is too large stays the largest. Arrays are int16 and C-contiguous,
and are indexed as if flat.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from lovoalign_dfo.engine.jit.simd import WIDTH, element_address

_DTYPE = types.int16
_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.IntType(16), WIDTH)
_ORDER = ir.VectorType(_INT32, WIDTH)


class _ShortsType(types.Type):
    pass


_SHORTS = _ShortsType("Shorts")


@register_model(_ShortsType)
class _ShortsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(result, [_VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}i16")
    return builder.call(function, arguments)


def _binary(name: str) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, name, _VECTOR, arguments)

    return lower


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    return _SHORTS(_SHORTS, _SHORTS), _binary("sadd.sat")


@intrinsic
def reduced(_: Any, value: Any, cost: Any) -> Any:
    """max(value - cost, 0), where neither is negative."""
    return _SHORTS(_SHORTS, _SHORTS), _binary("usub.sat")


@intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    return _SHORTS(_SHORTS, _SHORTS), _binary("smax")


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """The largest of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.smax", _VECTOR.element, arguments)

    return types.int16(_SHORTS), lower


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """One number in all lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INT32(0))
        return builder.shuffle_vector(first, first, _ORDER([0] * WIDTH))

    return _SHORTS(types.int16), lower


@intrinsic
def shift_up(_: Any, value: Any) -> Any:
    """Each lane takes the value of the one below it, and lane 0 takes zero."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = _ORDER([WIDTH, *range(WIDTH - 1)])
        return builder.shuffle_vector(arguments[0], _VECTOR([0] * WIDTH), order)

    return _SHORTS(_SHORTS), lower


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element_address(
            context, builder, array, arguments[0], arguments[1], WIDTH, _DTYPE
        )
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=2)

    return _SHORTS(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element_address(
            context, builder, array, arguments[0], arguments[1], WIDTH, _DTYPE
        )
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=2)
        return context.get_dummy_value()

    return types.none(array, types.intp, _SHORTS), lower
