"""Sixteen float32 numbers as one value inside kernels.

A `Lanes` is an LLVM vector, so its arithmetic is SIMD by construction: one AVX-512 register, two
of AVX2, four of SSE or NEON. It has + - * / and the comparisons < <= > >=, also with a plain
number on either side. The functions here work only in compiled code. Arrays are float32 and
C-contiguous, and are indexed as if flat.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
Lanes = Any
"""For annotations."""

_INT32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(_INT32, WIDTH)
_RECIPROCAL_BITS = 0x7EF311C7  # less the bits of x, these are about the bits of 1 / x


class _VectorType(types.Type):
    pass


_LANES = _VectorType("Lanes")
_MASK = _VectorType("LaneMask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        stored = _FLOATS if kind == _LANES else ir.VectorType(ir.IntType(1), WIDTH)
        super().__init__(manager, kind, stored)


def _broadcast(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments with each plain number copied to all lanes."""
    values = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if isinstance(kind, types.Number):
            single = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), single, _INT32(0))
            value = builder.shuffle_vector(first, first, _INTEGERS([0] * WIDTH))
        values.append(value)
    return values


def _define_operator(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    def result_type(left: Any, right: Any) -> Any:
        numeric = all(kind == _LANES or isinstance(kind, types.Number) for kind in (left, right))
        return result if numeric and _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_broadcast(context, builder, signature, arguments))

    type_callable(function)(lambda _: result_type)
    for operands in (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES):
        lower_builtin(function, *operands)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # Fused multiply-add is the only fast-math flag, so NaN keeps its meaning.
    return lambda builder, *operands: getattr(builder, instruction)(*operands, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":  # a + b, and a += b
        _define_operator(getattr(operator, _prefix + _name), _LANES, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define_operator(getattr(operator, _name), _MASK, _comparison(_sign))


def _lanewise(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `emit(builder, *vectors)`; plain numbers count as equal lanes."""

    def define(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *_broadcast(context, builder, signature, arguments))

        by_arity = {
            1: lambda _, a: (result(a), lower),
            2: lambda _, a, b: (result(a, b), lower),
            3: lambda _, a, b, c: (result(a, b, c), lower),
        }
        typer = by_arity[emit.__code__.co_argcount - 1]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


@_lanewise(_LANES)
def splat(builder: Any, number: Any) -> Any:
    """One number in all lanes."""
    return number


@_lanewise(_LANES)
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(mask, chosen, otherwise)


@_lanewise(_LANES)
def maximum(builder: Any, first: Any, second: Any) -> Any:
    """The larger; `second` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_lanewise(_LANES)
def sqrt(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    return builder.call(function, [value])


@_lanewise(_LANES)
def rough_reciprocal(builder: Any, positive: Any) -> Any:
    """1 / x to about 5%, by one integer subtraction, with the same result on every CPU."""
    constant = _INTEGERS([_RECIPROCAL_BITS] * WIDTH)
    return builder.bitcast(builder.sub(constant, builder.bitcast(positive, _INTEGERS)), _FLOATS)


@_lanewise(_LANES)
def truncate(builder: Any, value: Any) -> Any:
    return builder.sitofp(builder.fptosi(value, _INTEGERS), _FLOATS)


@_lanewise(_LANES)
def shift_up(builder: Any, value: Any) -> Any:
    """Each lane takes the value of the one below it, and lane 0 takes zero."""
    order = _INTEGERS([WIDTH, *range(WIDTH - 1)])
    return builder.shuffle_vector(value, _FLOATS([0.0] * WIDTH), order)


@_lanewise(_LANES)
def shift_down(builder: Any, value: Any) -> Any:
    """Each lane takes the value of the one above it, and the last lane takes zero."""
    order = _INTEGERS(list(range(1, WIDTH + 1)))
    return builder.shuffle_vector(value, _FLOATS([0.0] * WIDTH), order)


@_lanewise(types.float32)
def largest(builder: Any, value: Any) -> Any:
    """The largest of the lanes that are numbers."""
    kind = ir.FunctionType(_FLOATS.element, [_FLOATS])
    name = f"llvm.vector.reduce.fmax.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


@_lanewise(types.uint16)
def bits(builder: Any, mask: Any) -> Any:
    """A comparison's outcome, lane k in bit k."""
    return builder.bitcast(mask, ir.IntType(WIDTH))


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float32(value, types.intp), lower


def element_address(
    context: Any, builder: Any, kind: Any, array: Any, start: Any, span: int,
    dtype: Any = types.float32,
) -> Any:  # fmt: skip
    """A pointer to `array.flat[start]`, from which `span` elements are used."""
    if kind.dtype != dtype or kind.layout != "C":
        raise TypeError(f"lanes need a C-contiguous {dtype} array, not {kind}")
    fields = context.make_array(kind)(context, builder, array)
    if numba.config.BOUNDSCHECK:
        for index in start, builder.add(start, start.type(span - 1)):
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, fields.nitems)):
                context.call_conv.return_user_exc(builder, IndexError, ("lanes out of bounds",))
    return builder.gep(fields.data, [start], inbounds=True)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element_address(context, builder, array, arguments[0], arguments[1], WIDTH)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return _LANES(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = element_address(context, builder, array, arguments[0], arguments[1], WIDTH)
        builder.store(arguments[2], builder.bitcast(address, _FLOATS.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), lower


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """One element of an array in all lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = builder.load(
            element_address(context, builder, array, arguments[0], arguments[1], 1)
        )
        return _broadcast(context, builder, _LANES(types.float32), [single])[0]

    return _LANES(array, types.intp), lower


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """The elements at the whole-number parts of `indices`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.fptosi(arguments[1], _INTEGERS)
        values = _FLOATS(ir.Undefined)
        for k in map(_INT32, range(WIDTH)):
            index = builder.sext(builder.extract_element(whole, k), cgutils.intp_t)
            element = builder.load(element_address(context, builder, array, arguments[0], index, 1))
            values = builder.insert_element(values, element, k)
        return values

    return _LANES(array, _LANES), lower
