"""The errors that bad input, or an unusable release of a library, causes."""

from collections.abc import Iterator
from contextlib import contextmanager

# The Numba release is the last that Intel Macs have, so the advice holds on every system.
_KNOWN_GOOD = {"biopython": "1.88", "numba": "0.62.1"}


class LovoAlignError(ValueError):
    """Bad input or options. The message is one line that names the file and the cause."""


class FormatError(Exception):
    """A fault in a file's content, raised where the file's name is not known."""


@contextmanager
def errors_naming(name: str) -> Iterator[None]:
    """Turn a format or memory error in the block into a `LovoAlignError` that names the file."""
    try:
        yield
    except FormatError as error:
        raise LovoAlignError(f"{name}: {error}") from None
    except MemoryError:
        raise LovoAlignError(f"{name}: too large for the memory available") from None


def unusable_library(name: str, job: str, cause: object) -> LovoAlignError:
    """Build the error for an installed library that cannot do a job, with a release that can."""
    from importlib.metadata import PackageNotFoundError, version  # Slow to import.

    try:
        installed = f"{name} {version(name)}"
    except PackageNotFoundError:
        installed = name
    return LovoAlignError(
        f"cannot {job} with {installed} ({cause}); "
        f"upgrade lovoalign-dfo, or pip install {name}=={_KNOWN_GOOD[name]}"
    )
