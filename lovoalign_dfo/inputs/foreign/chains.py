"""What the readers of Foldseek's and Foldcomp's databases give: the chains of one source file.

They are read as bytes first, and decoded in a second step, which another process can take.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.structure.structure import Structure, residue_numbers

OnFault = Callable[[str, FormatError], None]
"""A function that is called with the id of each entry that cannot be read, and the reason."""


class ForeignFile(NamedTuple):
    """The entries that came from one structure file."""

    stem: str
    chains: list[Structure]
    """Each is named by its id in the database."""
    record: tuple[int, int] | None = None
    """The offset and size of a Foldcomp entry, from which `read_record` gets all its atoms."""


class RawFile(Protocol):
    """The undecoded entries that came from one structure file. They can be pickled."""

    @property
    def stem(self) -> str:
        """The name of the file."""

    @property
    def n_entries(self) -> int:
        """How many entries of the database it has."""

    def decode(self, on_fault: OnFault) -> ForeignFile | None:
        """Decode the file's entries, passing damaged ones to `on_fault`; None if all are."""


def as_text(name: bytes) -> str:
    """Decode an id as UTF-8, keeping any invalid bytes as surrogates."""
    return name.decode(errors="surrogateescape")


def numbered_chain(
    name: str, chain_id: str, sequence: str, coords: Floats, first_number: int = 1
) -> Structure:
    """Make a structure of one protein chain whose residues are numbered consecutively."""
    length = len(sequence)
    numbers = residue_numbers(first_number, length)
    return Structure(coords, sequence, (chain_id,) * length, numbers, np.zeros(length, bool), name)
