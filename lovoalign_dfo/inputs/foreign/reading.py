"""Reading either kind of database, with its progress and with one line for all its faults."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.inputs.foreign.foldcomp import FoldcompReader
from lovoalign_dfo.inputs.foreign.foldseek import FoldseekReader
from lovoalign_dfo.inputs.foreign.names import ALL_MEMBERS, database_of, starts_as_foldcomp
from lovoalign_dfo.inputs.foreign.tables import AMINO_ACIDS, GENERIC, ForeignFile, table_type
from lovoalign_dfo.structure.selecting import ReadOptions


class _Faults:
    """However many entries are damaged, only the first is remembered."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.count = 0
        self._first = ""

    def add(self, name: str, error: FormatError) -> None:
        self._progress.advance(1)
        self._first = self._first or f"entry {name[:80]!r}: {error}"
        self.count += 1

    def summary(self, path: str) -> LovoAlignError:
        more = counted(self.count - 1, "more entry", "more entries")
        return LovoAlignError(f"{path}: {self._first}" + f" (and {more})" * (self.count > 1))


def is_foldseek(path: str) -> bool:
    """Whether the database is Foldseek's, and not Foldcomp's. Raises if it is neither."""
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
    """The entries of a database, file by file, or `only` that of one id.

    A damaged entry is skipped; any other fault raises before the first entry is given. The
    `options` apply to Foldcomp's entries alone.
    """
    faults = _Faults(progress)
    read = emptied = 0
    with _naming_errors(path), ExitStack() as files:
        reader = (
            FoldseekReader(path, files)
            if is_foldseek(path)
            else FoldcompReader(path, files, options)
        )
        if only is None and database_of(everything := path + ALL_MEMBERS) == everything:
            progress.note(
                f"{path}: has the clusters' representatives; {everything} has all entries"
            )
        progress.begin("entries", reader.count if only is None else 1)
        for file in reader.files(only, faults.add):
            progress.advance(len(file.chains) or 1)
            read += len(file.chains)
            emptied += not file.chains
            if file.chains:
                yield file
    if emptied:
        entries = counted(emptied, "entry", "entries")
        progress.note(f"{path}: left out {entries} with no residue of that pLDDT")
    if faults.count and not read:
        raise faults.summary(path)
    if faults.count:
        progress.skip(faults.summary(path))
    elif only is not None and not read and not emptied:
        raise LovoAlignError(f"{path}: has no entry {only!r}")


@contextmanager
def _naming_errors(path: str) -> Iterator[None]:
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
