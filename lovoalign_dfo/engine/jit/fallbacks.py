"""Numba's private parts that only save time. Where one is missing, the results are the same."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numba
from numba.extending import register_jitable

try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None

try:
    from numba.cpython.unsafe.numbers import trailing_zeros
except ImportError:

    @register_jitable
    def trailing_zeros(bits: int) -> int:
        """The place of the lowest bit that is set; there must be one."""
        place = 0
        while not bits >> place & 1:
            place += 1
        return place


_SPEED_OPTIONS = ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper")


def known_options(options: dict[str, object]) -> dict[str, object]:
    """The compiler's options, less those for speed that this Numba would refuse."""
    return {
        name: value
        for name, value in options.items()
        if name not in _SPEED_OPTIONS or hasattr(CPUTargetOptions, name)
    }


def compile_callee(function: Callable[..., Any], options: dict[str, Any], is_shared: bool) -> None:
    if pipelines := _pipelines():
        compile_it = compile_kernel if is_shared else pipelines.compile_as_callee
        pipelines.let_kernels_call(function, compile_it(function, options))
    else:
        register_jitable(**options)(function)


def compile_kernel(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if pipelines := _pipelines():
        dispatcher = pipelines.compile_as_kernel(function, options)
    else:
        dispatcher = numba.njit(**options)(function)
    _attach_cache(dispatcher, function)
    return dispatcher


@cache
def _pipelines() -> Any:
    try:
        return import_module("lovoalign_dfo.engine.jit.pipelines")
    except (ImportError, AttributeError):
        return None


def _attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Keep the kernel on disk, or say once that every run will have to compile it."""
    cache_class = _cache_class()
    if cache_class is not None and hasattr(dispatcher, "_cache"):
        dispatcher._cache = cache_class(function, say_once)
    else:
        say_once(
            f"cannot keep compiled kernels with numba {numba.__version__}, so every run compiles "
            "them; upgrade lovoalign-dfo, or install an earlier numba"
        )


@cache
def _cache_class() -> Any:
    try:
        from lovoalign_dfo.engine.jit.cache import KernelCache
    except (ImportError, AttributeError):
        return None
    return KernelCache


@cache
def say_once(message: str) -> None:
    print(f"lovoalign-dfo: {message}", file=sys.stderr, flush=True)
