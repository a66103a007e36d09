"""A hash of everything in this package that goes into a compiled kernel, and of nothing else.

It follows the objects that the kernel's bytecode names, as Numba does when it compiles. So it does
not matter how a name was imported, and comments, docstrings and unused neighbours play no part.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_PACKAGE = __name__.partition(".")[0]
OPTIONS_ATTRIBUTE = "compile_options"
"""Where the decorators record, on a function, the options that it is compiled with."""


def digest(value: object) -> str:
    """Return 16 hexadecimal digits of the SHA-256 of a value's `repr`."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def code_fingerprint(function: Callable[..., Any]) -> str:
    """Hash a function's bytecode with the constants and this package's functions that it uses."""
    return digest(_describe(function, seen={}))


def signature_layout(numba_types: Any) -> list[Any]:
    """List the field names of the named tuples in a signature, which its text leaves out."""
    return [
        (getattr(member, "fields", ()), signature_layout(getattr(member, "types", ())))
        for member in numba_types
    ]


def _describe(value: Any, seen: dict[FunctionType, int]) -> object:
    """Reduce a value to plain data that change whenever code compiled from the value could.

    `seen` numbers the functions that have been described, so that recursion ends.
    """
    if is_jitted(value):
        value = value.py_func
    if isinstance(value, FunctionType) and _is_ours(value.__module__):
        if value in seen:
            return seen[value]
        # Many kernels share a compiled callee, so its own fingerprint is taken once.
        is_callee = seen and hasattr(value, OPTIONS_ATTRIBUTE)
        return code_fingerprint(value) if is_callee else _describe_function(value, seen)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(item, seen) for item in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, type) and hasattr(value, "_fields"):
        return value.__qualname__, value._fields, _describe(value.__new__.__defaults__, seen)
    if (emitter := getattr(value, "_defn", None)) and _is_ours(emitter.__module__):
        # An intrinsic's module also defines the operators on its types, which no bytecode names.
        return value.__name__, _source_digest(emitter.__module__)
    return getattr(value, "__name__", None) or repr(value)


def _describe_function(function: FunctionType, seen: dict[FunctionType, int]) -> object:
    """Reduce a function to plain data: its options, bytecode, constants and the globals it uses."""
    seen[function] = len(seen)
    blocks = list(_code_blocks(function.__code__))
    names = list(dict.fromkeys(name for block in blocks for name in block.co_names))
    constants = tuple(
        constant
        for block in blocks
        for constant in block.co_consts
        if not isinstance(constant, CodeType) and constant != (function.__doc__ or "")
    )
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    used = tuple(_named_objects(function.__globals__, names, entered=()))
    return (
        getattr(function, OPTIONS_ATTRIBUTE, None),
        [(block.co_code, block.co_names, block.co_varnames) for block in blocks],
        _describe((constants, function.__defaults__, closure, used), seen),
    )


def _code_blocks(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's own code object, then those of its lambdas and comprehensions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_blocks(constant)


def _named_objects(
    namespace: dict[str, Any], names: list[str], entered: tuple[ModuleType, ...]
) -> Iterator[object]:
    """Yield the objects that `names` refer to in a namespace, or in our own modules within it."""
    for value in (namespace[name] for name in names if name in namespace):
        if not isinstance(value, ModuleType) or not _is_ours(value.__name__):
            yield value
        elif value not in entered:
            members = {name: getattr(value, name) for name in names if hasattr(value, name)}
            yield from _named_objects(members, names, (*entered, value))


def _is_ours(module: str) -> bool:
    """Return whether a module's dotted name lies in this package."""
    return module.partition(".")[0] == _PACKAGE


@cache
def _source_digest(module: str) -> str:
    """Hash the source text of an imported module."""
    return digest(inspect.getsource(sys.modules[module]))
