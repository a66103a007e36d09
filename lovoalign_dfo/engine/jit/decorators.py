"""The ways to compile a function: kernels, which Python calls, and the functions they call.

The latter stay plain functions to Python. Hot loops cast an index to `np.uint64`, which
spares Numba's test for a negative one.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from lovoalign_dfo.engine.jit.fallbacks import compile_callee, compile_kernel, known_options
from lovoalign_dfo.engine.jit.fingerprint import OPTIONS_ATTRIBUTE

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return compile_kernel(function, _options(function, nogil=True))


def brief_kernel(function: Function) -> Function:
    """As `kernel`, for work that takes less time than handing the GIL to another thread."""
    return compile_kernel(function, _options(function))


def allocating(function: Function) -> Function:
    """Let kernels call a function that creates arrays."""
    return _callee(function)


def inner(function: Function) -> Function:
    """Let kernels call a function that creates and returns no array: it counts no references."""
    return _callee(function, _nrt=False)


def inlined(function: Function) -> Function:
    """As `inner`, for the body of a hot loop."""
    return _callee(function, _nrt=False, forceinline=True)


def shared_allocating(function: Function) -> Function:
    """As `allocating`, but cached, for a large function that several kernels call."""
    return _callee(function, is_shared=True)


def shared_inner(function: Function) -> Function:
    """The same for `inner`."""
    return _callee(function, is_shared=True, _nrt=False)


def kernel_body(function: Function) -> Function:
    """Paste a function into the kernels that call it, so that it can take a function."""
    return cast(Function, numba.njit(**_options(function, inline="always"))(function))


def _callee(function: Function, *, is_shared: bool = False, **chosen: object) -> Function:
    compile_callee(function, _options(function, no_cpython_wrapper=True, **chosen), is_shared)
    return function


def _options(function: Function, **chosen: object) -> dict[str, Any]:
    """None is left to Numba, which would take it from the first caller."""
    # NumPy's error model: a division by zero gives inf or NaN, and needs no branch.
    usual = {"error_model": "numpy", "_nrt": True, "forceinline": False, "no_cfunc_wrapper": True}
    options = known_options(usual | chosen)
    setattr(function, OPTIONS_ATTRIBUTE, options)
    return options
