"""Numbers, free text and operators as PDB and mmCIF files write them, and faults in headers."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.structure.model import Problem, Subject
from lovoalign_dfo.structure.transform import Transform


class Problems(list[Problem]):
    """The faults found in a file's header. A fault loses only the item that it is in."""

    @contextmanager
    def noting(self, subject: Subject, place: str, id: str = "") -> Iterator[None]:
        """Catch a `FormatError` of the `with` block, and add it to this list as a problem."""
        try:
            yield
        except FormatError as error:
            self.append(Problem(subject, f"{place}: {error}", id))


def integer(text: str) -> int:
    """Convert text to a whole number, or raise a `FormatError` that quotes the text."""
    try:
        return int(text)
    except ValueError:
        raise FormatError(f"{text.strip()[:20]!r} is not a whole number") from None


def hybrid36(number: int, width: int) -> str:
    """Format a number for `width` columns: in decimal if it fits, and otherwise in hybrid-36."""
    if number < 10**width:
        return f"{number:{width}d}"
    return np.base_repr(number - 10**width + 10 * 36 ** (width - 1), 36)


def from_hybrid36(text: str) -> int | None:
    """Decode a hybrid-36 residue number past 9999, or return None for any other text.

    A000 is 10000, and a000 follows ZZZZ.
    """
    if not re.fullmatch(r"[A-Z][A-Z0-9]{3}|[a-z][a-z0-9]{3}", text):
        return None
    upper_case_numbers = 26 * 36**3 if text[0].islower() else 0
    return int(text, 36) - 10 * 36**3 + 10_000 + upper_case_numbers


def single_spaced(text: str) -> str:
    """Put text on one line, with one space for each run of white space."""
    return " ".join(text.split())


def printable(text: str) -> str:
    """Put text on one line, with one space for each run of white space and control characters."""
    return single_spaced("".join(each if each.isprintable() else " " for each in text))


def operator(rows: Sequence[Sequence[str]]) -> Transform:
    """Read an assembly's operator from the three rows of [rotation | translation].

    The matrix is kept as written, whether or not it is a rigid motion.
    """
    try:
        matrix = np.array(rows, dtype=np.float64)
    except ValueError:
        matrix = np.empty(0)
    if matrix.shape != (3, 4) or not np.isfinite(matrix).all():
        raise FormatError("an operator is not three rows of four numbers")
    return Transform(matrix[:, :3], matrix[:, 3])
