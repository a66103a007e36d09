"""Settings for a process that is ours from start to end. A library call makes none of them."""

import gc
import os

# Python's 700 makes it walk all that was imported several times, for a fifth of a short command.
_OBJECTS_PER_COLLECTION = 500_000


def tune_process() -> None:
    """Make garbage collection rarer, and default to one BLAS thread and plain Numba messages."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Our matrices are tiny, and BLAS would keep a thread spinning on each core. NumPy reads this.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # With Colorama installed, Numba colours thousands of messages that it never shows.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")


def skip_last_collection() -> None:
    """Spare the process its garbage collection at exit, when the system frees the memory anyway."""
    gc.freeze()
