"""A compiler pass that writes `min`, `max` and `np.empty` straight as LLVM instructions.

Numba defines them in Python, and compiles each anew for every set of types in every process, which
adds an eighth to a first run. The results here are the same.
"""

import operator
from typing import Any

import numpy as np
from numba.core import cgutils, ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.runtime.context import NRTContext
from numba.extending import intrinsic

_ALIGNMENT = 64  # bytes; a cache line, and sixteen lanes

_ = NRTContext.meminfo_alloc_aligned, NRTContext.meminfo_data  # As in pipelines.py.


def _chooser(is_better: Any) -> Any:
    """As in Python, the first argument wins a tie, and where either is NaN."""

    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(first, second)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = context.get_function(is_better, types.boolean(kind, kind))
            return builder.select(compare(builder, arguments[::-1]), *arguments[::-1])

        return kind(kind, kind), lower

    return intrinsic(choose)


@intrinsic
def _empty(_: Any, shape: Any, dtype: Any) -> Any:
    is_tuple = not isinstance(shape, types.Integer)
    kinds = list(shape) if is_tuple else [shape]
    result = types.Array(dtype.dtype, len(kinds), "C")

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = cgutils.unpack_tuple(builder, arguments[0]) if is_tuple else arguments[:1]
        sizes = [
            context.cast(builder, *each, types.intp) for each in zip(given, kinds, strict=True)
        ]
        element = context.get_data_type(result.dtype)
        size = itemsize = cgutils.intp_t(context.get_abi_sizeof(element))
        strides: list[Any] = []
        is_invalid = cgutils.false_bit
        for count in reversed(sizes):
            strides.insert(0, size)
            size, overflows = cgutils.unpack_tuple(builder, builder.smul_with_overflow(size, count))
            is_negative = cgutils.is_neg_int(builder, count)
            is_invalid = builder.or_(is_invalid, builder.or_(overflows, is_negative))
        with cgutils.if_unlikely(builder, is_invalid):
            context.call_conv.return_user_exc(builder, ValueError, ("no array has that shape",))
        memory = context.nrt.meminfo_alloc_aligned(builder, size, _ALIGNMENT)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), element.as_pointer())
        array = context.make_array(result)(context, builder)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=itemsize, meminfo=memory
        )
        return array._getvalue()

    return result(shape, dtype), lower


_SUBSTITUTES = ((min, _chooser(operator.lt)), (max, _chooser(operator.gt)), (np.empty, _empty))


@register_pass(mutates_CFG=False, analysis_only=False)
class Substitute(FunctionPass):
    """Only calls with two positional arguments are changed."""

    _name = "lovoalign_dfo_substitute"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        for block in function.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                if substitute := _substitute_for(function, statement.value):
                    place = statement.loc
                    name = statement.value.func = block.scope.redefine("$substitute", place)
                    value = ir.Global("substitute", substitute, place)
                    block.body.insert(block.body.index(statement), ir.Assign(value, name, place))
        function._definitions = build_definitions(function.blocks)
        return True


def _substitute_for(function: Any, call: Any) -> Any:
    if getattr(call, "op", None) != "call" or len(call.args) != 2 or call.kws or call.vararg:
        return None
    called = _global_value(function, call.func)
    return next((substitute for known, substitute in _SUBSTITUTES if called is known), None)


def _global_value(function: Any, variable: Any) -> object:
    """What a global name, or an attribute of one, stands for."""
    definition = guard(get_definition, function, variable)
    if getattr(definition, "op", None) == "getattr":
        return getattr(_global_value(function, definition.value), definition.attr, None)
    return definition.value if isinstance(definition, ir.Global) else None
