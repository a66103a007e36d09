"""Reading the entries of a Foldseek or a Foldcomp database, and reporting those left out."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.inputs.foreign.chains import ForeignFile, RawFile
from lovoalign_dfo.inputs.foreign.foldcomp import FoldcompReader
from lovoalign_dfo.inputs.foreign.foldseek import FoldseekReader
from lovoalign_dfo.inputs.foreign.names import ALL_MEMBERS, database_of, starts_as_foldcomp
from lovoalign_dfo.inputs.foreign.tables import AMINO_ACIDS, GENERIC, MMseqsTable, table_type
from lovoalign_dfo.structure.selecting import ReadOptions


@dataclass
class Tally:
    """The counts of what became of some entries of a database."""

    chains: int = 0
    emptied: int = 0
    """The entries that have no residue of the pLDDT asked for."""
    damaged: int = 0
    first_fault: str = ""

    def __add__(self, later: "Tally") -> "Tally":
        return Tally(
            self.chains + later.chains,
            self.emptied + later.emptied,
            self.damaged + later.damaged,
            self.first_fault or later.first_fault,
        )

    def add_fault(self, name: str, error: FormatError) -> None:
        """Count one more damaged entry, and keep the reason if it is the first."""
        self.first_fault = self.first_fault or f"entry {name[:80]!r}: {error}"
        self.damaged += 1

    def decode(self, files: Iterable[RawFile]) -> Iterator[ForeignFile]:
        """Decode and count the entries of some source files; yield each file that keeps a chain."""
        for raw in files:
            if (file := raw.decode(self.add_fault)) is None:
                continue
            self.chains += len(file.chains)
            self.emptied += not file.chains
            if file.chains:
                yield file


class ForeignReading:
    """One pass over a Foldseek or Foldcomp database, or over just the entry whose id is `only`.

    The `options` apply to Foldcomp's entries alone.

    Attributes:
        decoded: What became of the entries that `raw_files` gave. The caller keeps it current.
    """

    def __init__(
        self, path: str, only: str | None, options: ReadOptions, progress: Progress
    ) -> None:
        self._path = path
        self._only = only
        self._options = options
        self._progress = progress
        # Kept apart, so that the report does not depend on how far reading is ahead of decoding.
        self._unreadable = Tally()
        self.decoded = Tally()

    def raw_files(self) -> Iterator[RawFile]:
        """Yield the undecoded entries by source file. A damaged index raises at the start."""
        path, progress = self._path, self._progress
        with _naming_errors(path), ExitStack() as files:
            reader = (
                FoldseekReader(path, files, progress)
                if is_foldseek(path)
                else FoldcompReader(path, files, progress, self._options)
            )
            if self._only is None and database_of(everything := path + ALL_MEMBERS) == everything:
                progress.note(
                    f"{path}: has the clusters' representatives; {everything} has all entries"
                )
            progress.begin("entries", reader.count if self._only is None else 1)
            yield from reader.files(self._only, self._skip)

    def report(self) -> None:
        """Report the entries that were left out, in one line; raise it if none could be read."""
        path, tally = self._path, self.decoded + self._unreadable
        if tally.emptied:
            entries = counted(tally.emptied, "entry", "entries")
            self._progress.note(f"{path}: left out {entries} with no residue of that pLDDT")
        if tally.damaged:
            more = counted(tally.damaged - 1, "more entry", "more entries")
            cause = tally.first_fault + f" (and {more})" * (tally.damaged > 1)
            if not tally.chains:
                raise LovoAlignError(f"{path}: {cause}")
            self._progress.skip(LovoAlignError(f"{path}: {cause}"))
        elif self._only is not None and not tally.chains and not tally.emptied:
            raise LovoAlignError(f"{path}: has no entry {self._only!r}")

    def _skip(self, name: str, error: FormatError) -> None:
        self._unreadable.add_fault(name, error)
        self._progress.advance(1)


def is_foldseek(path: str) -> bool:
    """Tell whether a database is Foldseek's and not Foldcomp's; raise an error if it is neither."""
    with errors_naming(path):
        content = table_type(path, GENERIC if starts_as_foldcomp(path) else AMINO_ACIDS).content
        if content not in (AMINO_ACIDS, GENERIC):
            raise FormatError(
                f"is a table of MMseqs2's type {content}, such as profiles or results, and not of "
                "structures; give the database that `createdb` wrote"
            )
    return content == AMINO_ACIDS


def read_foreign(
    path: str, only: str | None, options: ReadOptions, progress: Progress
) -> Iterator[ForeignFile]:
    """Yield a Foldseek or Foldcomp database's chains by source file, or just the id `only`.

    Damaged entries are skipped and reported together at the end, which raises if none was read. A
    damaged index raises at the start. The `options` apply to Foldcomp's entries alone.
    """
    reading = ForeignReading(path, only, options, progress)
    with errors_naming(path):
        for raw in reading.raw_files():
            progress.advance(raw.n_entries)
            yield from reading.decoded.decode([raw])
    reading.report()


def read_record(path: str, offset: int, size: int) -> bytes:
    """Return the FCZ file that lies at an offset of a Foldcomp database."""
    with _naming_errors(path), ExitStack() as files:
        return MMseqsTable(path, GENERIC, files).read(offset, size)


@contextmanager
def _naming_errors(path: str) -> Iterator[None]:
    """Turn file and SQLite errors within a block into messages that name the database."""
    with errors_naming(path):
        try:
            yield
        except FileNotFoundError as error:
            name = os.path.basename(error.filename)
            raise FormatError(
                f"{name} is missing; keep all files of the database together"
            ) from None
        except OSError as error:
            name = os.path.basename(error.filename or path)
            raise FormatError(f"cannot read {name}: {error.strerror or error}") from None
        except sqlite3.OperationalError as error:
            raise FormatError(
                f"cannot sort its index: {error}; set TMPDIR to a folder with room"
            ) from None
