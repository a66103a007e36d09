"""Compiling a function that only kernels call, without making machine code of it.

Numba optimises each function together with all that it calls and turns it into machine code, and
then does both again in every caller. Here a callee stays as LLVM's intermediate code, and that work
is done once, in the kernel.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Private parts are looked up on import, so that a Numba without one compiles in its own way.
_ = JITCodeLibrary._optimize_functions, JITCodeLibrary._optimize_final_module
_ = JITCodeLibrary._finalize_final_module, JITCodeLibrary._finalize_dynamic_globals


class CalleeCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _CalleeLibrary(target.codegen(), "callee"), *rest)


class _CalleeLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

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
