"""A lean Numba pipeline that shortens the first run, and the fallback for when it fails.

Numba makes machine code of each function together with all that it calls, and then again in every
caller. Here a callee stays LLVM's intermediate code until it is optimised within a kernel, and a
kernel that another one calls is not copied into it, but found by its symbol.

Numba also defines `min`, `max` and `np.empty` in Python, and compiles each anew for every set of
types in every process, which adds an eighth to a first run. A pass here writes them straight as
LLVM instructions, with the same results.

All this rests on private parts of Numba. If one is missing, importing this module fails, and the
decorators do without it. If one has changed so that compiling fails, `add_fallback` takes over.
"""

import operator
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core import cgutils, ir, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.dispatcher import Dispatcher
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.runtime.context import NRTContext
from numba.core.typed_passes import NopythonRewrites
from numba.core.types.misc import unliteral
from numba.core.typing.templates import infer_global
from numba.core.untyped_passes import InlineClosureLikes, InlineInlinables
from numba.extending import intrinsic

from lovoalign_dfo.engine.jit.fingerprint import code_fingerprint

_ALIGNMENT = 64  # bytes; a cache line, and sixteen lanes
# LLVM's engine refers weakly to a library, even to one whose compilation then fails, and would
# print a traceback once that was freed.
_KERNEL_LIBRARIES: list[Any] = []

# Private parts are looked up on import, so that a Numba without one compiles in its own way.
_ = JITCodeLibrary._optimize_functions, JITCodeLibrary._optimize_final_module
_ = JITCodeLibrary._finalize_final_module, JITCodeLibrary._finalize_dynamic_globals
_ = JITCodeLibrary._get_module_for_linking, Dispatcher.get_call_template
_ = Dispatcher.add_overload, Dispatcher.get_overload
_ = NRTContext.meminfo_alloc_aligned, NRTContext.meminfo_data


def compile_as_kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return a Numba dispatcher that compiles a function to machine code by our own pipeline."""
    return _without_literals(numba.njit(pipeline_class=_KernelCompiler, **options)(function))


def compile_as_callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return a dispatcher that compiles a function only to LLVM code, for kernels to link in."""
    return _without_literals(numba.njit(pipeline_class=_CalleeCompiler, **options)(function))


def let_kernels_call(function: Any, dispatcher: Any) -> None:
    """Make calls of a plain function in compiled code go to `dispatcher`.

    Numba's `register_jitable` would compile the function anew for each kind of caller.
    """
    function.dispatcher = dispatcher
    infer_global(function, types.Dispatcher(dispatcher))


class _Fallback:
    """Whether our pipeline is running or has failed. Numba's compiler lock guards both flags."""

    is_compiling = False
    is_active = False


def add_fallback(
    dispatcher: Any, standard: Callable[[], Any], notify: Callable[[str], None]
) -> None:
    """Make a dispatcher compile with Numba's own pipeline once ours has failed in this process.

    `standard()` returns a second dispatcher of the same function, with Numba's pipeline. In
    compiled code, such dispatchers call only each other. So they use nothing that our pipeline left
    half made, and their cached code needs no symbol from any other kernel.
    """
    compile_ours, template = dispatcher.compile, dispatcher.get_call_template
    overload = dispatcher.get_overload

    @global_compiler_lock
    def compile_either(signature: Any) -> Any:
        if _Fallback.is_compiling:  # If a callee fails, the outermost caller starts again.
            return compile_ours(signature)
        if not _Fallback.is_active:
            try:
                _Fallback.is_compiling = True
                return compile_ours(signature)
            except Exception as error:
                cause = f"{type(error).__name__}: {error}".splitlines()[0]
            finally:
                _Fallback.is_compiling = False
            _activate_fallback(standard(), signature)
            notify(
                f"the fast way to compile failed with numba {numba.__version__} ({cause}); "
                "using Numba's own, which takes longer and gives the same results"
            )
        entry_point = standard().compile(signature)
        if signature not in dispatcher.overloads:
            dispatcher.add_overload(standard().overloads[signature])
        return entry_point

    # Python calls the first. Numba calls the others to type and to link a call in compiled code.
    dispatcher.compile = compile_either
    dispatcher.get_call_template = lambda *call: (
        standard().get_call_template if _Fallback.is_active else template
    )(*call)
    dispatcher.get_overload = lambda signature: (
        standard().compile if _Fallback.is_active else overload
    )(signature)


def _activate_fallback(standard: Any, signature: Any) -> None:
    """Switch the process to Numba's pipeline, if that compiles the signature that ours could not.

    If Numba's fails too, the fault lies in the kernel: the error is raised, and ours stays in use.
    """
    _Fallback.is_active = True
    try:
        standard.compile(signature)
    except BaseException:
        _Fallback.is_active = False
        raise


def _without_literals(dispatcher: Any) -> Any:
    """Strip literal types from a dispatcher's calls, so that constants share one compilation."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(unliteral, kinds)), {key: unliteral(named[key]) for key in named}
    )
    return dispatcher


class _LeanCompiler(Compiler):
    """Numba's compiler, without the passes that kernels do not need and with the substitutions."""

    def define_pipelines(self) -> Any:
        """Return a list of one pipeline: Numba's default, changed to compile faster.

        It lacks the pass that fuses array expressions and, for a function with no nested code, the
        one that inlines closures. An added pass turns `min`, `max` and `np.empty` into intrinsics.
        """
        (pipeline,) = super().define_pipelines()
        needless = [NopythonRewrites]  # It only fuses array expressions, which kernels avoid.
        if not any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts):
            needless.append(InlineClosureLikes)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in needless]
        pipeline.add_pass_after(_SubstituteCalls, InlineInlinables)
        pipeline.finalize()
        return [pipeline]


class _CalleeCompiler(_LeanCompiler):
    """The lean compiler for callees, which stops short of machine code."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _CalleeLibrary(target.codegen(), "callee"), *rest)


class _KernelCompiler(_LeanCompiler):
    """The lean compiler for kernels, whose machine code can be cached."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _KernelLibrary(target.codegen(), "kernel")
        library.enable_object_caching()
        _KERNEL_LIBRARIES.append(library)
        super().__init__(typing, target, library, *rest)

    def define_pipelines(self) -> Any:
        """Return the list of compiler pipelines, after making the function's symbol reproducible.

        Its unique id is set to the hash of its code, so the symbol is the same in every process.
        """
        identity = self.state.func_id
        identity.unique_id = int(code_fingerprint(identity.func), 16)
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        """Compile a function, and prepare its library so that kernels call it by its symbol."""
        # Doing this now makes a failure one of compiling, from which the fallback recovers.
        compiled = super().compile_extra(function)
        compiled.library.prepare_for_linking(compiled.fndesc.llvm_cpython_wrapper_name)
        return compiled


class _Library(JITCodeLibrary):
    """A code library that skips Numba's optimisation of each function on its own."""

    def _optimize_functions(self, module: Any) -> None:
        """Give an LLVM module the library's data layout, and leave its functions unoptimised."""
        module.data_layout = self._final_module.data_layout


class _KernelLibrary(_Library):
    """The machine code of a kernel, which other kernels call by its symbol."""

    def prepare_for_linking(self, wrapper: str) -> None:
        """Record which kernels this one calls, and make the module that its callers link.

        That module has no code, only a stub of `wrapper`, the symbol by which Python calls the
        kernel. On loading from the cache, Numba learns from the stub that the symbol exists.
        """
        self.called_kernels = list(dict.fromkeys(_called_kernels(self)))
        has_wrapper = any(function.name == wrapper for function in self.get_defined_functions())
        stub = f'define linkonce_odr void @"{wrapper}"() {{ ret void }}'
        self._stub_module = parse_assembly(stub if has_wrapper else "")

    def _get_module_for_linking(self) -> Any:
        """Return the stub that callers link in place of the kernel's code."""
        return self._stub_module


def _called_kernels(library: Any) -> Iterator[Any]:
    """Yield the libraries of the cached kernels that `library` calls, even through a callee."""
    for linked in dict.fromkeys(library._linking_libraries):
        if hasattr(linked, "kernel_call"):
            yield linked
        else:
            yield from _called_kernels(linked)


class _CalleeLibrary(_Library):
    """The LLVM code of a callee, which is optimised and made machine code only within a kernel."""

    @property
    def codegen(self) -> Any:
        """Numba's code generator, wrapped so that it stores no function's Python objects."""
        return _WithoutEnvironments(self._codegen)

    def _optimize_final_module(self) -> None:
        """Skip optimisation, which the kernel that links this code does once for all of it."""

    def _finalize_final_module(self) -> None:
        """Mark the library as finished without making machine code."""
        self._finalize_dynamic_globals()
        self._finalized = True


class _WithoutEnvironments:
    """A code generator that ignores environments, which hold a function's Python objects.

    A callee has no such objects, and no address at which an environment could be stored.
    """

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Ignore Numba's request to store the Python objects that a compiled function uses."""


def _selection_intrinsic(is_better: Any) -> Any:
    """Return an intrinsic for `min` or `max` of two numbers, given the comparison to use.

    As in Python, the first argument wins a tie, and wins where either is NaN.
    """

    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(first, second)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = context.get_function(is_better, types.boolean(kind, kind))
            return builder.select(compare(builder, arguments[::-1]), *arguments[::-1])

        return kind(kind, kind), lower

    return intrinsic(choose)


@intrinsic
def _empty(_: Any, shape: Any, dtype: Any) -> Any:
    """Allocate an uninitialised C-contiguous array, as `np.empty` does, aligned to a cache line."""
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


_SUBSTITUTES = (
    (min, _selection_intrinsic(operator.lt)),
    (max, _selection_intrinsic(operator.gt)),
    (np.empty, _empty),
)


@register_pass(mutates_CFG=False, analysis_only=False)
class _SubstituteCalls(FunctionPass):
    """A compiler pass that replaces two-argument `min`, `max` and `np.empty` by intrinsics."""

    _name = "lovoalign_dfo_substitute"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Redirect two-argument calls of `min`, `max` and `np.empty` in the IR to intrinsics."""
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
    """Return the intrinsic for a two-argument IR call of `min`, `max` or `np.empty`, else None."""
    if getattr(call, "op", None) != "call" or len(call.args) != 2 or call.kws or call.vararg:
        return None
    called = _global_value(function, call.func)
    return next((substitute for known, substitute in _SUBSTITUTES if called is known), None)


def _global_value(function: Any, variable: Any) -> object:
    """Return the object for which an IR variable stands, if it is a global or its attribute."""
    definition = guard(get_definition, function, variable)
    if getattr(definition, "op", None) == "getattr":
        return getattr(_global_value(function, definition.value), definition.attr, None)
    return definition.value if isinstance(definition, ir.Global) else None
