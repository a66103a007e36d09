"""Settings for a process that is ours from start to end. A library call makes none of them."""

import gc
import os
import sys
import threading
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType

# Python's 700 makes it walk all that was imported several times, for a fifth of a short command.
_OBJECTS_PER_COLLECTION = 500_000

_is_ours = threading.Event()
_importing = threading.Lock()


def tune_process() -> None:
    _is_ours.set()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Our matrices are tiny, and BLAS would keep a thread spinning on each core. NumPy reads this.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # With Colorama installed, Numba colours thousands of messages that it never shows.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")


def import_alone(name: str) -> ModuleType:
    """A module, without all else that its package imports, where the process is ours.

    That is a private copy, so whoever imports the package later gets it whole.
    """
    package = name.rpartition(".")[0]
    with _importing:
        if _is_ours.is_set() and package not in sys.modules:
            return _private_copy(name, package)
        return import_module(name)


@cache
def _private_copy(name: str, package: str) -> ModuleType:
    if spec := find_spec(package):
        sys.modules[package] = module_from_spec(spec)
    try:
        return import_module(name)
    finally:
        for loaded in [each for each in list(sys.modules) if f"{each}.".startswith(f"{package}.")]:
            del sys.modules[loaded]


def skip_last_collection() -> None:
    """At exit, the system frees the memory anyway."""
    gc.freeze()
