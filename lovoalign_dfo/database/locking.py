"""Keeping two runs from writing to one file."""

import sys
from typing import IO

from lovoalign_dfo.errors import LovoAlignError


def lock(stream: IO[bytes], name: str) -> None:
    """Hold the file until it is closed or the process ends, however that happens."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise LovoAlignError(f"{name}: another process is writing to it") from None
    except OSError:
        pass  # Some cluster file systems have no locks.
