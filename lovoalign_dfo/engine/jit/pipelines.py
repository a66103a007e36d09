"""Compiling each function once.

Numba makes machine code of each function together with all that it calls, and then again in every
caller. Here a callee stays LLVM's intermediate code until it is optimised within a kernel, and a
kernel that another one calls is not copied into it, but found by its symbol.
"""

from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

import numba
from llvmlite.binding import parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.types import Dispatcher
from numba.core.types.misc import unliteral
from numba.core.typing.templates import infer_global
from numba.core.untyped_passes import InlineClosureLikes, InlineInlinables

from lovoalign_dfo.engine.jit.fingerprint import code_fingerprint
from lovoalign_dfo.engine.jit.substitutes import Substitute

# Private parts are looked up on import, so that a Numba without one compiles in its own way.
_ = JITCodeLibrary._optimize_functions, JITCodeLibrary._optimize_final_module
_ = JITCodeLibrary._finalize_final_module, JITCodeLibrary._finalize_dynamic_globals
_ = JITCodeLibrary._get_module_for_linking, numba.core.dispatcher.Dispatcher.get_call_template

_WRAPPER_PREFIX = "_ZN7cpython"  # of the symbol by which Python calls a kernel


def compile_as_kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return _without_literals(numba.njit(pipeline_class=_KernelCompiler, **options)(function))


def compile_as_callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return _without_literals(numba.njit(pipeline_class=_CalleeCompiler, **options)(function))


def let_kernels_call(function: Any, dispatcher: Any) -> None:
    """As `register_jitable`, which would compile it anew for each kind of caller."""
    function.dispatcher = dispatcher
    infer_global(function, Dispatcher(dispatcher))


def _without_literals(dispatcher: Any) -> Any:
    """Or a call with a constant would compile the function anew for that constant."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(
        tuple(map(unliteral, types)), {name: unliteral(kind) for name, kind in named.items()}
    )
    return dispatcher


class _LeanCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        needless = [NopythonRewrites]  # It only fuses array expressions, which kernels avoid.
        if not any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts):
            needless.append(InlineClosureLikes)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in needless]
        pipeline.add_pass_after(Substitute, InlineInlinables)
        pipeline.finalize()
        return [pipeline]


class _CalleeCompiler(_LeanCompiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _CalleeLibrary(target.codegen(), "callee"), *rest)


class _KernelCompiler(_LeanCompiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _KernelLibrary(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def define_pipelines(self) -> Any:
        # The number is part of the symbol, which must be the same in every process.
        identity = self.state.func_id
        identity.unique_id = int(code_fingerprint(identity.func), 16)
        return super().define_pipelines()


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def called_kernels(self) -> Iterator[Any]:
        """The libraries whose symbols must be there before this one is loaded."""
        for library in dict.fromkeys(self._linking_libraries):
            if isinstance(library, _CalleeLibrary):
                yield from library.called_kernels()
            elif hasattr(library, "kernel_call"):
                yield library


class _KernelLibrary(_Library):
    def _get_module_for_linking(self) -> Any:
        """No code. On loading, Numba learns from it which wrappers there are, hence the stubs."""
        names = (function.name for function in self.get_defined_functions())
        wrappers = (name for name in names if name.startswith(_WRAPPER_PREFIX))
        stubs = (f'define linkonce_odr void @"{name}"() {{ ret void }}' for name in wrappers)
        return parse_assembly("\n".join(stubs))


class _CalleeLibrary(_Library):
    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WithoutEnvironments:
    """An environment holds a function's Python objects. A callee has none, and no address."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass
