"""Keeping compiled kernels on disk.

Numba's own cache notices edits only to the file of the cached function, and its index can be
mixed up by two processes that compile at once. Here each compiled signature has a file of its
own, named `module-function.code.target`: `code` is the kernel's fingerprint, and `target` a hash
of the signature, the CPU, the compiler and the build.

There are two builds. A "lean" one, from our pipeline, calls other kernels by their symbols, so its
file lists them. A "standard" one, from Numba's pipeline, holds all the code that it calls. A lean
build may therefore call either kind, but a standard one is made from standard ones only.

A kernel is saved in the first of Numba's folders that can be written: NUMBA_CACHE_DIR, beside the
source, the user's cache. It is also loaded from those that are read-only, as in a container.
"""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import caching
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import intrinsic

from lovoalign_dfo.common.files import atomic_path
from lovoalign_dfo.engine.jit.fingerprint import code_fingerprint, digest, signature_layout
from lovoalign_dfo.errors import LovoAlignError

_CHECKSUM_SIZE = 32  # bytes of SHA-256, at the start of each file

# Private parts are looked up on import, so that a Numba without one runs with no cache at all.
_reduce = CompileResult._reduce
_rebuild = CompileResult._rebuild
_start_runtime = rtsys.initialize
_ = intrinsic(lambda context: None)._defn  # Without it, fingerprints would miss edits to simd.py.
# Before Numba 0.62, these names begin with an underscore.
_CHOSEN_FOLDER, _BESIDE_SOURCE, _USER_FOLDER = (
    getattr(caching, name, None) or getattr(caching, f"_{name}")
    for name in ("UserProvidedCacheLocator", "InTreeCacheLocator", "UserWideCacheLocator")
)


class _KernelCall(NamedTuple):
    """A kernel that a cached kernel calls by its symbol."""

    module: str
    name: str
    signature: Any
    symbol: str

    def load(self) -> bool:
        """Load or compile the called kernel, and return whether it has the expected symbol."""
        named = getattr(sys.modules[self.module], self.name)
        kernel = getattr(named, "dispatcher", named)
        kernel.compile(self.signature)
        return kernel.overloads[self.signature].fndesc.mangled_name == self.symbol


class KernelCache(caching.NullCache):
    """The disk cache of one kernel, in the form that Numba's dispatcher expects."""

    def __init__(
        self, function: Callable[..., Any], builds: tuple[str, ...], notify: Callable[[str], None]
    ) -> None:
        """Set up a function's disk cache, which loads from any of the compiler pipelines named.

        `builds` has their names, and new code is saved under the first.
        """
        self._function, self._builds, self._notify = function, builds, notify

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a compiled signature from disk, or announce a compilation and return None."""
        # No folder, no file yet and a damaged file all mean the same: look on, and then compile.
        for build in self._builds:
            with suppress(Exception):
                for path in _paths_to_read(self._paths(signature, context.codegen(), build)):
                    if payload := _read_checked(path):
                        # Loading needs the runtime, but not the compiler's slow registries.
                        _start_runtime(context)
                        calls, parts = pickle.loads(payload)
                        if all(call.load() for call in calls):
                            return self._with_call_record(_rebuild(context, *parts), signature)
        self._notify(
            "compiling kernels for this machine; they are kept, so later runs start at once "
            "(`lovoalign-dfo compile` does it ahead for every command)"
        )
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save a compiled signature in the first writable folder, or say why that failed.

        Code that holds addresses of this process is silently left unsaved.
        """
        try:
            self._with_call_record(compiled, signature)
            if compiled.library.has_dynamic_globals:
                return  # It holds addresses, which mean nothing to another process.
            called = getattr(compiled.library, "called_kernels", ())
            payload = dumps(([library.kernel_call for library in called], _reduce(compiled)))
            paths = self._paths(signature, compiled.codegen, self._builds[0])
        except Exception as error:
            self._notify(f"cannot keep the compiled kernels: {type(error).__name__}: {error}")
            return
        if not any(_write_checked(path, payload) for path in paths):
            self._notify(
                "cannot keep the compiled kernels; set NUMBA_CACHE_DIR to a writable folder"
            )

    def _with_call_record(self, compiled: Any, signature: Any) -> Any:
        """Record a compiled kernel's module, name, signature and symbol on its library.

        Cached callers load it by that record. Return `compiled`.
        """
        module, name = self._function.__module__, self._function.__name__
        compiled.library.kernel_call = _KernelCall(
            module, name, signature, compiled.fndesc.mangled_name
        )
        return compiled

    def _paths(self, signature: Any, codegen: Any, build: str) -> list[Path]:
        """Return the files that may hold a compiled signature, in order of preference."""
        target = (
            str(signature),
            signature_layout(signature),
            codegen.magic_tuple(),
            (sys.version, numba.__version__, numba.config.BOUNDSCHECK, build),
        )
        function = f"{self._function.__module__.rpartition('.')[2]}-{self._function.__name__}"
        name = f"{function}.{code_fingerprint(self._function)}.{digest(target)}"
        chosen = [_CHOSEN_FOLDER] if numba.config.CACHE_DIR else []
        source = inspect.getfile(self._function)
        return [
            Path(locator(self._function, source).get_cache_path(), name)
            for locator in (*chosen, _BESIDE_SOURCE, _USER_FOLDER)
        ]


def _paths_to_read(paths: list[Path]) -> Iterator[Path]:
    """Yield the cache files that may be loaded, in order of preference.

    A writable NUMBA_CACHE_DIR replaces the other writable folders, so that a new one starts empty.
    """
    preferred, *others = paths
    yield preferred
    is_replaced = numba.config.CACHE_DIR and _can_write_in(preferred.parent)
    yield from (path for path in others if not (is_replaced and _can_write_in(path.parent)))


def _can_write_in(folder: Path) -> bool:
    """Return whether files can be written in a folder, which need not exist yet."""
    existing = next(filter(os.path.exists, (folder, *folder.absolute().parents)))
    return existing.is_dir() and os.access(existing, os.W_OK)


def _read_checked(path: Path) -> bytes | None:
    """Return a cache file's payload, or None if the file is unreadable or its checksum is wrong."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, payload = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
    return payload if hashlib.sha256(payload).digest() == checksum else None


def _write_checked(path: Path, payload: bytes) -> bool:
    """Write a payload atomically with its SHA-256, and delete outdated versions.

    Return False if the file cannot be written.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
    except (OSError, LovoAlignError):
        return False
    _drop_outdated(path)
    return True


def _drop_outdated(current: Path) -> None:
    """Delete the cache files of the same function that have another code fingerprint."""
    function, fingerprint, _ = current.name.split(".")
    for path in current.parent.glob(f"{function}.*.*"):
        if path.name.split(".")[1] != fingerprint:
            with suppress(OSError):  # It is gone already, or open in another process on Windows.
                path.unlink()
