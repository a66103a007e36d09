"""SIMD inside kernels: sixteen float32 or int16 numbers, or 64 of int8, as one value.

A `Lanes` is an LLVM vector, so its arithmetic is SIMD by construction: in float32, one AVX-512
register, two of AVX2, or four of SSE or NEON. Lanes of float32 have + - * / and the comparisons
< <= > >=, also with a plain number on either side. Lanes of int16 take half the room. They have
saturating arithmetic, - and * that wrap round, <, `where`, `maximum`, `largest`, the shifts, `load`
and `store`. Lanes of int8 are 64, and have -, `absolute`, `subtract_saturating`, `maximum`, `load`,
`store` and `spread`.

The functions here work only in compiled code, where they are called without their first parameter.
Arrays must be C-contiguous, and are indexed as if flat.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lovoalign_dfo.errors import unusable_library

# SIMD has no slower path, so a Numba without these private parts is refused in one line.
try:
    from numba.core import types
    from numba.core.cgutils import get_or_insert_function, if_unlikely, intp_t
except ImportError as error:
    raise unusable_library("numba", "compile the kernels", error) from None

WIDTH = 16  # lanes
INT8_WIDTH = 64  # lanes
Lanes = Any
"""The annotation of a SIMD value."""

_INT32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(_INT32, WIDTH)
_RECIPROCAL_BITS = 0x7EF311C7  # less the bits of x, these are about the bits of 1 / x


class _VectorType(types.Type):
    """The Numba type of lanes."""


_LANES = _VectorType("Lanes")
_INT16_LANES = _VectorType("Int16Lanes")
_INT8_LANES = _VectorType("Int8Lanes")
_MASK = _VectorType("LaneMask")
_ELEMENT_TYPES = {_LANES: types.float32, _INT16_LANES: types.int16, _INT8_LANES: types.int8}
_LLVM_TYPES = {
    _LANES: _FLOATS,
    _INT16_LANES: ir.VectorType(ir.IntType(16), WIDTH),
    _INT8_LANES: ir.VectorType(ir.IntType(8), INT8_WIDTH),
    _MASK: ir.VectorType(ir.IntType(1), WIDTH),
}


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """The data model by which Numba holds lanes in an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM_TYPES[kind])


def _common_lanes(*kinds: Any) -> Any:
    """Return the Numba type of integer SIMD vectors that is among `kinds`, or else of float32."""
    return next((kind for kind in (_INT16_LANES, _INT8_LANES) if kind in kinds), _LANES)


def _as_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return an operation's arguments, with each plain number copied to all lanes."""
    lanes = _common_lanes(signature.return_type, *signature.args)
    values = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if isinstance(kind, types.Number):
            single = context.cast(builder, value, kind, _ELEMENT_TYPES[lanes])
            first = builder.insert_element(_LLVM_TYPES[lanes](ir.Undefined), single, _INT32(0))
            zeros = ir.VectorType(_INT32, first.type.count)([0] * first.type.count)
            value = builder.shuffle_vector(first, first, zeros)
        values.append(value)
    return values


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Adapt `emit(builder, *vectors)` to the signature of Numba's code generators."""
    return lambda context, builder, *call: emit(builder, *_as_vectors(context, builder, *call))


def _call_llvm(builder: Any, name: str, result: Any, *vectors: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`, in its version for the vectors' type."""
    kind = ir.FunctionType(result, [vector.type for vector in vectors])
    symbol = f"llvm.{name}.v{vectors[0].type.count}{vectors[0].type.element.intrinsic_name}"
    return builder.call(get_or_insert_function(builder.module, kind, symbol), vectors)


def _define_operator(
    function: Any, result: Any, emit: Callable[..., Any], lanes: Any = _LANES
) -> None:
    """Define a binary operator between lanes of one type, or between such lanes and a number."""

    def result_type(left: Any, right: Any) -> Any:
        numeric = all(kind == lanes or isinstance(kind, types.Number) for kind in (left, right))
        return result if numeric and lanes in (left, right) else None

    type_callable(function)(lambda _: result_type)
    for operands in (lanes, lanes), (lanes, types.Number), (types.Number, lanes):
        lower_builtin(function, *operands)(_lowering(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    """Return a function that emits one floating-point LLVM instruction on two vectors.

    Fused multiply-add is the only fast-math flag, so NaN keeps its meaning.
    """
    return lambda builder, *operands: getattr(builder, instruction)(*operands, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    """Return a function that emits a comparison of two vectors, which is false for NaN."""
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":  # a + b, and a += b
        _define_operator(getattr(operator, _prefix + _name), _LANES, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define_operator(getattr(operator, _name), _MASK, _comparison(_sign))
_define_operator(operator.sub, _INT16_LANES, ir.IRBuilder.sub, _INT16_LANES)
_define_operator(operator.sub, _INT8_LANES, ir.IRBuilder.sub, _INT8_LANES)
_define_operator(operator.mul, _INT16_LANES, ir.IRBuilder.mul, _INT16_LANES)
_define_operator(
    operator.lt, _MASK, lambda builder, *sides: builder.icmp_signed("<", *sides), _INT16_LANES
)


def _lanewise(result_type: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that makes a Numba intrinsic of `emit(builder, *vectors)`.

    `result_type` maps the types of the arguments to the type of the result. An argument that is a
    plain number is copied to all lanes.
    """

    def define(emit: Callable[..., Any]) -> Any:
        by_arity = {
            1: lambda _, a: (result_type(a)(a), _lowering(emit)),
            2: lambda _, a, b: (result_type(a, b)(a, b), _lowering(emit)),
            3: lambda _, a, b, c: (result_type(a, b, c)(a, b, c), _lowering(emit)),
        }
        typer = by_arity[emit.__code__.co_argcount - 1]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


@_lanewise(_common_lanes)
def splat(builder: Any, number: Any) -> Any:
    """Copy one number to all 16 lanes of a float32 SIMD vector."""
    return number


@_lanewise(lambda _: _INT16_LANES)
def splat_int16(builder: Any, number: Any) -> Any:
    """Copy one number to all lanes, as int16."""
    return number


@_lanewise(lambda _: _INT8_LANES)
def splat_int8(builder: Any, number: Any) -> Any:
    """Copy one number to all 64 lanes, as int8."""
    return number


@_lanewise(lambda _: _INT16_LANES)
def as_int16(builder: Any, value: Any) -> Any:
    """Round float32 lanes towards zero, to numbers that must fit int32; keep the low 16 bits."""
    return builder.trunc(builder.fptosi(value, _INTEGERS), _LLVM_TYPES[_INT16_LANES])


@_lanewise(_common_lanes)
def absolute(builder: Any, value: Any) -> Any:
    """Return the magnitudes of integer lanes. The lowest value's is right only as unsigned."""
    zero = value.type(None)
    return builder.select(builder.icmp_signed("<", value, zero), builder.sub(zero, value), value)


@_lanewise(_common_lanes)
def high_square(builder: Any, value: Any) -> Any:
    """Square lanes of int16, and return the high 16 bits of each product."""
    wide = builder.sext(value, _INTEGERS)
    return builder.trunc(builder.lshr(builder.mul(wide, wide), _INTEGERS([16] * WIDTH)), value.type)


@_lanewise(_common_lanes)
def add_saturating(builder: Any, first: Any, second: Any) -> Any:
    """Add lanes of int16. A sum that would overflow stays at the limit of the type."""
    return _call_llvm(builder, "sadd.sat", first.type, first, second)


@_lanewise(_common_lanes)
def subtract_saturating(builder: Any, value: Any, cost: Any) -> Any:
    """Return max(value - cost, 0) for lanes of integers, which are both taken as unsigned."""
    return _call_llvm(builder, "usub.sat", value.type, value, cost)


@_lanewise(_common_lanes)
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Take `chosen` in the lanes where `mask` is true, and `otherwise` in the others."""
    return builder.select(mask, chosen, otherwise)


@_lanewise(_common_lanes)
def maximum(builder: Any, first: Any, second: Any) -> Any:
    """Return the larger of two values in each lane, or `second` where either is NaN."""
    if first.type != _FLOATS:
        return _call_llvm(builder, "smax", first.type, first, second)
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_lanewise(_common_lanes)
def sqrt(builder: Any, value: Any) -> Any:
    """Return the square root of each lane."""
    return _call_llvm(builder, "sqrt", _FLOATS, value)


@_lanewise(_common_lanes)
def approximate_reciprocal(builder: Any, positive: Any) -> Any:
    """Return 1 / x to about 5% in each lane, by an integer subtraction that all CPUs do alike."""
    constant = _INTEGERS([_RECIPROCAL_BITS] * WIDTH)
    return builder.bitcast(builder.sub(constant, builder.bitcast(positive, _INTEGERS)), _FLOATS)


@_lanewise(_common_lanes)
def truncate(builder: Any, value: Any) -> Any:
    """Round each lane towards zero, to a whole number."""
    return builder.sitofp(builder.fptosi(value, _INTEGERS), _FLOATS)


@_lanewise(_common_lanes)
def shift_up(builder: Any, value: Any) -> Any:
    """Move the value of each lane k to lane k + 1, and put zero in lane 0."""
    return builder.shuffle_vector(value, value.type(None), _INTEGERS([WIDTH, *range(WIDTH - 1)]))


@_lanewise(_common_lanes)
def shift_down(builder: Any, value: Any) -> Any:
    """Move the value of each lane k to lane k - 1, and put zero in the last lane."""
    return builder.shuffle_vector(value, value.type(None), _INTEGERS([*range(1, WIDTH + 1)]))


@_lanewise(_ELEMENT_TYPES.__getitem__)
def largest(builder: Any, value: Any) -> Any:
    """Return the largest value of any lane as a plain number, ignoring NaN."""
    name = "vector.reduce.fmax" if value.type == _FLOATS else "vector.reduce.smax"
    return _call_llvm(builder, name, value.type.element, value)


@_lanewise(lambda _: types.uint16)
def bits(builder: Any, mask: Any) -> Any:
    """Pack the outcome of a comparison of lanes into an integer, with lane k in bit k."""
    return builder.bitcast(mask, ir.IntType(WIDTH))


@intrinsic
def trailing_zeros(_: Any, number: Any) -> Any:
    """Return the position of an integer's lowest set bit, such as a mask's first true lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return number(number), lower


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """Return lane `index` of a float32 SIMD vector as a plain number."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float32(value, types.intp), lower


def _lanes_of(array: Any) -> Any:
    """Return the SIMD vector type for a C-contiguous array, or raise TypeError if it has none."""
    for lanes, dtype in _ELEMENT_TYPES.items():
        if array.dtype == dtype and array.layout == "C":
            return lanes
    raise TypeError(f"lanes need a C-contiguous float32, int16 or int8 array, not {array}")


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, span: int) -> Any:
    """Emit a pointer to `array.flat[start]`. NUMBA_BOUNDSCHECK checks `span` elements from it."""
    fields = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        for index in start, builder.add(start, start.type(span - 1)):
            with if_unlikely(builder, builder.icmp_unsigned(">=", index, fields.nitems)):
                context.call_conv.return_user_exc(builder, IndexError, ("lanes out of bounds",))
    return builder.gep(fields.data, [start], inbounds=True)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Read consecutive elements of an array into lanes, from the flat index `start`."""
    lanes = _lanes_of(array)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _LLVM_TYPES[lanes]
        address = _address(context, builder, array, arguments[0], arguments[1], vector.count)
        pointer = builder.bitcast(address, vector.as_pointer())
        return builder.load(pointer, align=array.dtype.bitwidth // 8)

    return lanes(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write lanes to consecutive elements of an array, from the flat index `start`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[2].type
        address = _address(context, builder, array, arguments[0], arguments[1], vector.count)
        pointer = builder.bitcast(address, vector.as_pointer())
        builder.store(arguments[2], pointer, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes_of(array)), lower


@intrinsic
def store_as_int8(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write 16 float32 lanes to an int8 array, each as the low 8 bits of its whole part.

    The numbers must fit int32.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), WIDTH)
        address = _address(context, builder, array, arguments[0], arguments[1], WIDTH)
        low_bits = builder.trunc(builder.fptosi(arguments[2], _INTEGERS), vector)
        builder.store(low_bits, builder.bitcast(address, vector.as_pointer()), align=1)
        return context.get_dummy_value()

    is_int8 = _lanes_of(array) == _INT8_LANES
    return (types.none(array, types.intp, _LANES), lower) if is_int8 else None


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """Copy the element of an array at a flat index to all lanes."""
    lanes = _lanes_of(array)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = builder.load(_address(context, builder, array, arguments[0], arguments[1], 1))
        return _as_vectors(context, builder, lanes(array.dtype), [single])[0]

    return lanes(array, types.intp), lower


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """Return a SIMD vector whose lane k is `array.flat[int(indices[k])]`, for a float32 array.

    `indices` is a float32 vector. Each is truncated towards zero, and must then lie in the array.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.fptosi(arguments[1], _INTEGERS)
        values = _FLOATS(ir.Undefined)
        for k in map(_INT32, range(WIDTH)):
            index = builder.sext(builder.extract_element(whole, k), intp_t)
            element = builder.load(_address(context, builder, array, arguments[0], index, 1))
            values = builder.insert_element(values, element, k)
        return values

    return _lanes_of(array)(array, _LANES), lower
