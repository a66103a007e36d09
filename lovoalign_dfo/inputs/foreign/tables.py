"""Tables in the layout of MMseqs2, which Foldseek and Foldcomp both use, and their indexes.

NAME.index has a line of key, offset and size for each entry. The data are in NAME or, in pieces, in
NAME.0, NAME.1 and so on. NAME.dbtype is an int32: the kind of content, and flags above it.
"""

import os
import sqlite3
import sys
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import accumulate, count, islice, takewhile
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import read_start
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import FormatError

AMINO_ACIDS = 0
GENERIC = 12
C_ALPHAS = 101
_COMPRESSED = 1 << 31
_PADDED_FOR_GPU = 8 << 16
_SIZE_FIELD = 4  # bytes, before a compressed entry
_MAX_ENTRY_SIZE = 1 << 26  # bytes; a chain of 50,000 residues takes under a fiftieth of it
_MAX_LINE = 1 << 16  # bytes
_LINES_AT_ONCE = 256
_DAMAGED_FRAME = "its compressed data are damaged"


class TableType(NamedTuple):
    """What a .dbtype file says: the kind of content, and how it is stored."""

    content: int
    is_compressed: bool = False
    is_padded: bool = False


def _damage_error(path: str, cause: str) -> FormatError:
    """Return the error for a damaged file of a database, with advice to get it again."""
    return FormatError(f"{os.path.basename(path)} {cause}; fetch or make the database again")


def table_type(path: str, default: int) -> TableType:
    """Read a table's .dbtype file; without one, assume uncompressed content of a default kind."""
    if not os.path.lexists(f"{path}.dbtype"):
        return TableType(default)
    data = read_start(f"{path}.dbtype", 5)
    if len(data) != 4:
        raise _damage_error(f"{path}.dbtype", "is damaged or unreadable")
    bits = int.from_bytes(data, "little")
    return TableType(bits & 0xFFFF, bool(bits & _COMPRESSED), bool(bits & _PADDED_FOR_GPU))


def _lines_of(path: str, progress: Progress) -> Iterator[list[bytes]]:
    """Yield the tab-separated fields of each line of a file, refusing a truncated last line."""
    with open(path, "rb") as stream:
        progress.begin(f"bytes of {os.path.basename(path)}", os.fstat(stream.fileno()).st_size)
        read_line = partial(stream.readline, _MAX_LINE)
        while lines := list(islice(iter(read_line, b""), _LINES_AT_ONCE)):
            for line in lines:
                if not line.endswith(b"\n"):
                    raise _damage_error(path, "is truncated: its last line is unfinished")
                if text := line.rstrip(b"\r\n"):
                    yield text.split(b"\t")
            progress.advance(sum(map(len, lines)))


class MMseqsTable:
    """The open data files of one table in MMseqs2's layout. The `files` stack closes them."""

    def __init__(self, path: str, default_content: int, files: ExitStack) -> None:
        self.path = path
        self.type = table_type(path, default_content)
        pieces = list(takewhile(os.path.lexists, (f"{path}.{number}" for number in count())))
        # A subset of a table in pieces has an empty file of the plain name beside them.
        is_whole = os.path.isfile(path) and os.path.getsize(path) > 0
        self._paths = [path] if is_whole else pieces or [path]
        self.is_linked = os.path.islink(self._paths[-1])
        self.has_unlisted_data = False
        """Whether the data go on past the last record, as a subset's do; set by `index_rows`."""
        self._streams = [files.enter_context(open(each, "rb")) for each in self._paths]  # noqa: SIM115
        sizes = (os.fstat(stream.fileno()).st_size for stream in self._streams)
        self._starts = [0, *accumulate(sizes)]

    def index_rows(self, progress: Progress) -> Iterator[tuple[int, int, int]]:
        """Yield (key, offset, size) for each line of an MMseqs2 table's .index file.

        Raise at the end if the data are truncated.
        """
        last = 0, 0
        for fields in _lines_of(f"{self.path}.index", progress):
            key, offset, size = map(int, fields)
            if offset < 0 or size < 0:
                raise ValueError("a negative offset or size")
            last = max(last, (offset, size))
            yield key, offset, size
        self._check_end(*last)

    def read(self, offset: int, size: int) -> bytes:
        """Read the MMseqs2 record at an offset, decompressed, with the zero byte that ends it.

        `size` is the one in the .index file.
        """
        if size > _MAX_ENTRY_SIZE:
            raise FormatError(f"its size in the index, {size:,} bytes, is impossible")
        if not self.type.is_compressed:
            return self._read_exactly(offset, size)
        stored = self._read_exactly(offset + _SIZE_FIELD, self._stored_size(offset) + 1)
        if stored[-1]:  # It was too short to be worth compressing.
            return stored[:-1] + b"\0"
        return _decompress(stored[:-1]) + b"\0"

    def _stored_size(self, offset: int) -> int:
        """Read the compressed size in bytes of the record at an offset, from its first 4 bytes."""
        size = int.from_bytes(self._read_exactly(offset, _SIZE_FIELD), "little")
        if size > _MAX_ENTRY_SIZE:
            raise FormatError(_DAMAGED_FRAME)
        return size

    def _read_exactly(self, offset: int, size: int) -> bytes:
        """Read a range of bytes from the data file that holds it, or raise FormatError."""
        piece = bisect_right(self._starts, offset) - 1
        if piece == len(self._streams) or offset + size > self._starts[piece + 1]:
            raise FormatError(f"it runs past the end of {os.path.basename(self.path)}")
        stream = self._streams[piece]
        stream.seek(offset - self._starts[piece])
        return stream.read(size)

    def _check_end(self, offset: int, size: int) -> None:
        """Raise FormatError if a table's last record, at `offset`, ends beyond its data."""
        present = self._starts[-1]
        if self.type.is_compressed and size and offset + _SIZE_FIELD <= present:
            size = _SIZE_FIELD + self._stored_size(offset) + 1
        if offset + size > present:
            cause = f"is truncated: it has {present:,} of at least {offset + size:,} bytes"
            raise _damage_error(self.path, cause)
        # One byte may be a zero that was not counted.
        self.has_unlisted_data = offset + size + 1 < present

    def check_index_is_whole(self) -> None:
        """Raise FormatError if the index leaves out data, unless they are a larger table's."""
        if self.has_unlisted_data and not self.is_linked:
            cause = "is truncated: it leaves out part of the data"
            raise _damage_error(f"{self.path}.index", cause)


def _decompress(frame: bytes) -> bytes:
    """Decompress one Zstandard frame, or raise FormatError if it is damaged or too large."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    decompressor = zstd.ZstdDecompressor()
    try:
        data = decompressor.decompress(frame, _MAX_ENTRY_SIZE)
    except zstd.ZstdError:
        raise FormatError(_DAMAGED_FRAME) from None
    if not decompressor.eof:
        raise FormatError(_DAMAGED_FRAME)
    return data


class Catalogue:
    """A database's index files as SQL tables, to join them by key in bounded memory.

    They go into a temporary SQLite file, which `files` closes. It has no name, so not even a killed
    process leaves it behind.
    """

    def __init__(self, files: ExitStack, progress: Progress) -> None:
        self._progress = progress
        # If reading is given up, the garbage collector closes `files`, in whichever thread it runs.
        connection = sqlite3.connect("", check_same_thread=False)
        self._connection = files.enter_context(closing(connection))

    def add_index(self, name: str, table: MMseqsTable | None) -> int:
        """Load an .index file as the SQL table `name` (key, offset, size); return its row count.

        If `table` is None, the SQL table is empty.
        """
        rows = table.index_rows(self._progress) if table else ()
        return self._add(name, "offset, size", rows, f"{table.path}.index" if table else "")

    def add_lookup(self, path: str) -> None:
        """Load PATH.lookup as the SQL table lookup (key, id, file), empty if it is missing."""
        path += ".lookup"
        lines = _lines_of(path, self._progress) if os.path.lexists(path) else ()
        rows = ((int(key), name, int(file[0]) if file else None) for key, name, *file in lines)
        self._add("lookup", "id, file", rows, path)

    def add_sources(self, path: str) -> None:
        """Load PATH.source as the SQL table source (key, name), empty if it is missing."""
        path += ".source"
        lines = _lines_of(path, self._progress) if os.path.lexists(path) else ()
        self._add("source", "name", ((int(key), name) for key, name, *_ in lines), path)

    def rows(self, query: str, *parameters: object) -> Iterator[tuple[Any, ...]]:
        """Run an SQL query, and return an iterator over its rows."""
        return self._connection.execute(query, parameters)

    def check_covers(self, name: str, other: str, path: str) -> None:
        """Raise unless the SQL table `name`, which came from `path`, has every key of `other`."""
        query = f"SELECT key FROM {other} WHERE key NOT IN (SELECT key FROM {name}) LIMIT 1"
        for (key,) in self.rows(query):
            raise _damage_error(path, f"is truncated or damaged: it lacks the key {key}")

    def _add(self, name: str, columns: str, rows: Iterable[tuple[Any, ...]], path: str) -> int:
        """Create an SQL table from the rows of the file at `path`, and return their number.

        `createsubdb` repeats a key that it is given twice. So a repeated key is dropped, unless its
        last column differs.
        """
        self._connection.execute(f"CREATE TABLE {name} (key INTEGER PRIMARY KEY, {columns})")
        places, last = ", ?" * len(columns.split(",")), columns.split()[-1]
        # SQLite refuses a null key with an IntegrityError.
        on_repeat = (
            f"ON CONFLICT (key) DO UPDATE SET key = NULL WHERE {last} IS NOT excluded.{last}"
        )
        try:
            return self._connection.executemany(
                f"INSERT INTO {name} VALUES (?{places}) {on_repeat}", rows
            ).rowcount
        except sqlite3.IntegrityError:
            raise _damage_error(path, "is damaged: it has a key twice") from None
        except (ValueError, OverflowError):
            raise _damage_error(path, "is damaged: a line lacks a field or a number") from None
