"""The ways to compile a function: kernels, which Python calls, and the functions they call.

Hot loops cast an index to `np.uint64`, which spares Numba's test for a negative one.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from lovoalign_dfo.engine.jit.fallbacks import attach_cache, callee_options, known_options
from lovoalign_dfo.engine.jit.fingerprint import OPTIONS_ATTRIBUTE

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _compile_and_cache(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """As `kernel`, for work that takes less time than handing the GIL to another thread."""
    return _compile_and_cache(function)


def shared_kernel(function: Function) -> Function:
    """As `inner`, but cached, for a large function that several kernels call."""
    return _compile_and_cache(function, _nrt=False)


def allocating(function: Function) -> Function:
    """Let kernels call a function that creates arrays."""
    return _compile(_callee, function, _nrt=True)


def inner(function: Function) -> Function:
    """Let kernels call a function that creates and returns no array: it counts no references."""
    return _compile(_callee, function, _nrt=False)


def inlined(function: Function) -> Function:
    """As `inner`, for the body of a hot loop."""
    return _compile(_callee, function, _nrt=False, forceinline=True)


def kernel_body(function: Function) -> Function:
    """Paste a function into the kernels that call it. As a call, it would be optimised twice."""
    return _compile(numba.njit, function, inline="always")


def _callee(**options: object) -> Any:
    return register_jitable(**options, **callee_options())


def _compile_and_cache(function: Function, **options: bool) -> Function:
    dispatcher = _compile(numba.njit, function, no_cfunc_wrapper=True, **options)
    attach_cache(dispatcher, function)
    return dispatcher


def _compile(decorator: Any, function: Function, **options: object) -> Function:
    # NumPy's error model: a division by zero gives inf or NaN, and needs no branch.
    options = known_options({"error_model": "numpy", **options})
    setattr(function, OPTIONS_ATTRIBUTE, options)
    return cast(Function, decorator(**options)(function))
