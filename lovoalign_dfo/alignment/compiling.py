"""How kernels are compiled and cached.

Numba's own cache notices edits only to the file of the cached function, and its index can be
mixed up by two processes that compile at once. Here each compiled signature has a file of its
own, named after all the source that went into it.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from lovoalign_dfo.atomic import atomic_path
from lovoalign_dfo.errors import LovoAlignError

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (lovoalign_dfo[\w.]*) import ([\w, ]*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _cached(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """As `kernel`, for work that takes less time than handing the GIL to another thread."""
    return _cached(function)


def shared_kernel(function: Function) -> Function:
    """As `inner`, but cached, for a large function that several kernels call."""
    return _cached(function, _nrt=False)


def allocating(function: Function) -> Function:
    """Let kernels call a function that creates arrays."""
    return cast(Function, register_jitable(error_model="numpy", _nrt=True)(function))


def pasted(function: Function) -> Function:
    """For the whole body of a kernel, which as a call would be optimised twice."""
    return cast(Function, numba.njit(inline="always")(function))


def inner(function: Function) -> Function:
    """Let kernels call a function that creates and returns no array: it counts no references."""
    return cast(Function, register_jitable(error_model="numpy", _nrt=False)(function))


def inlined(function: Function) -> Function:
    """As `inner`, for the body of a hot loop."""
    decorate = register_jitable(error_model="numpy", _nrt=False, forceinline=True)
    return cast(Function, decorate(function))


def _cached(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = _SourceKeyedCache(function)
    return cast(Function, dispatcher)


class _SourceKeyedCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        # No folder to cache in, no file yet and a damaged file all mean the same: compile.
        with suppress(Exception):
            storage, path = self._locate(signature, context.codegen())
            stored = path.read_bytes()
            checksum, payload = stored[:32], stored[32:]
            if hashlib.sha256(payload).digest() == checksum:
                # Loading needs the runtime alone, not the compiler's slow-to-import registries.
                rtsys.initialize(context)
                return storage.rebuild(context, pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            storage, path = self._locate(signature, compiled.codegen)
            if not storage.check_cachable(compiled):
                return
            payload = serialize.dumps(storage.reduce(compiled))
            with atomic_path(path) as draft:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            _drop_outdated(path)
        except (RuntimeError, OSError, LovoAlignError):
            _say("cannot keep the compiled kernels; set NUMBA_CACHE_DIR to a writable folder")

    def _locate(self, signature: Any, codegen: Any) -> tuple[Any, Path]:
        # Numba picks the folder: NUMBA_CACHE_DIR, else beside the source, else the user's cache.
        storage = caching.CompileResultCacheImpl(self._function)
        key = (
            str(signature),
            codegen.magic_tuple(),
            (sys.version, numba.__version__, numba.config.BOUNDSCHECK),
        )
        module = self._function.__module__
        function = f"{module.rpartition('.')[2]}-{self._function.__name__}"
        name = f"{function}.{_source_digest(module)}.{_digest(key)}"
        return storage, Path(storage.locator.get_cache_path(), name)


def _drop_outdated(current: Path) -> None:
    """Remove what earlier versions of the same function's source left behind."""
    function, source, _ = current.name.split(".")
    for path in current.parent.glob(f"{function}.*.*"):
        if path.name.split(".")[1] != source:
            path.unlink(missing_ok=True)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def _source_digest(module: str) -> str:
    """A hash of the module's source and of all that it imports from this package."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if name not in sources and path.is_file():
            sources[name] = path.read_text(encoding="utf-8")
            for parent, names in _IMPORT.findall(sources[name]):
                pending += [parent, *(f"{parent}.{child.strip()}" for child in names.split(","))]
    return _digest(sorted(sources.items()))


def _announce_compiling() -> None:
    _say("compiling kernels for this machine; they are kept, so later runs start at once")


@cache
def _say(message: str) -> None:
    print(f"lovoalign-dfo: {message}", file=sys.stderr, flush=True)
