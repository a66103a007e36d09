"""The decorators that compile kernels, which Python calls, and the callees that kernels call.

A callee stays a plain function to Python. Hot loops cast an index to `np.uint64`, which spares
Numba's test for a negative one.

The cache, the compiler pipeline and some options rest on private parts of Numba. They only save
time: where one of them is missing or fails, the kernels are compiled without it.
"""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from lovoalign_dfo.engine.jit.fingerprint import OPTIONS_ATTRIBUTE

try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None

Function = TypeVar("Function", bound=Callable[..., Any])

_PRIVATE_OPTIONS = ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _cached_dispatcher(function, _options(function, nogil=True))


def brief_kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls, but do not release the GIL in it.

    This suits work that takes less time than handing the GIL to another thread.
    """
    return _cached_dispatcher(function, _options(function))


def allocating(function: Function) -> Function:
    """Let kernels call a function that creates arrays."""
    return _callee(function)


def inner(function: Function) -> Function:
    """Let kernels call a function that creates no array, and so needs no reference counting."""
    return _callee(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Let kernels call a function that creates no array, and always inline it, for hot loops."""
    return _callee(function, _nrt=False, forceinline=True)


def shared_allocating(function: Function) -> Function:
    """Compile and cache, once for all kernels that call it, a function that creates arrays."""
    return _callee(function, is_shared=True)


def shared_inner(function: Function) -> Function:
    """Compile and cache, once for all kernels that call it, a function that creates no array."""
    return _callee(function, is_shared=True, _nrt=False)


def kernel_body(function: Function) -> Function:
    """Inline a function into its callers before typing, so that it can take a function argument."""
    jit = numba.njit(**_options(function, inline="always"))
    return _with_fallback(jit(function), lambda: jit(function))


def _options(function: Function, **chosen: object) -> dict[str, Any]:
    """Return Numba's options for a function, and record them on it for its fingerprint.

    Every option is given, since Numba would take a missing one from the first caller. A private
    option that this Numba does not know is left out.
    """
    # NumPy's error model: a division by zero gives inf or NaN, and needs no branch.
    usual = {"error_model": "numpy", "_nrt": True, "forceinline": False, "no_cfunc_wrapper": True}
    options = {
        name: value
        for name, value in (usual | chosen).items()
        if name not in _PRIVATE_OPTIONS or hasattr(CPUTargetOptions, name)
    }
    setattr(function, OPTIONS_ATTRIBUTE, options)
    return options


def _callee(function: Function, *, is_shared: bool = False, **chosen: object) -> Function:
    """Make a function callable from kernels, and return it unchanged for Python."""
    options = _options(function, no_cpython_wrapper=True, **chosen)
    if not (pipelines := _optional_module("pipelines")):
        return register_jitable(**options)(function)
    if is_shared:
        dispatcher = _cached_dispatcher(function, options)
    else:
        ours = pipelines.compile_as_callee(function, options)
        dispatcher = _with_fallback(ours, lambda: numba.njit(**options)(function))
    pipelines.let_kernels_call(function, dispatcher)
    return function


def _cached_dispatcher(function: Function, options: dict[str, Any]) -> Any:
    """Return a Numba dispatcher that compiles a function to machine code and keeps it on disk."""

    def standard() -> Any:
        return _attach_cache(numba.njit(**options)(function), ("standard",))

    if not (pipelines := _optional_module("pipelines")):
        return standard()
    ours = _attach_cache(pipelines.compile_as_kernel(function, options), ("lean", "standard"))
    return _with_fallback(ours, standard)


def _with_fallback(dispatcher: Any, standard: Callable[[], Any]) -> Any:
    """Make a Numba dispatcher use the one from `standard()` once our compiler pipeline fails."""
    if pipelines := _optional_module("pipelines"):
        pipelines.add_fallback(dispatcher, cache(standard), _notify_once)
    return dispatcher


def _attach_cache(dispatcher: Any, builds: tuple[str, ...]) -> Any:
    """Give a dispatcher the disk cache, or say once that every run will have to compile."""
    if (module := _optional_module("cache")) and hasattr(dispatcher, "_cache"):
        dispatcher._cache = module.KernelCache(dispatcher.py_func, builds, _notify_once)
    else:
        _notify_once(
            f"cannot keep compiled kernels with numba {numba.__version__}, so every run compiles "
            "them; upgrade lovoalign-dfo, or install an earlier numba"
        )
    return dispatcher


@cache
def _optional_module(name: str) -> Any:
    """Import a module of this package that uses private parts of Numba; return None on failure."""
    try:
        return import_module(f"lovoalign_dfo.engine.jit.{name}")
    except Exception:  # A changed private part can raise anything.
        return None


@cache
def _notify_once(message: str) -> None:
    """Print a notice to stderr, unless this process has printed it before."""
    print(f"lovoalign-dfo: {message}", file=sys.stderr, flush=True)
