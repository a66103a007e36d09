"""Joining a database's index files by key, in any order and in bounded memory.

They go into a temporary SQLite file, which has no name, so not even a kill leaves it behind.

A table in the layout of MMseqs2, which Foldseek and Foldcomp both use.

NAME.index has a line of key, offset and size for each entry. The data are in NAME or, in pieces, in
NAME.0, NAME.1 and so on. NAME.dbtype is an int32: the kind of content, and flags above it.

What the readers give.
"""

import os
import sqlite3
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import accumulate, count, takewhile
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import read_start
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.structure.structure import Structure, residue_numbers

OnFault = Callable[[str, FormatError], None]
"""Is told the id of each entry that cannot be read, and why."""


AMINO_ACIDS = 0
GENERIC = 12
C_ALPHAS = 101
_COMPRESSED = 1 << 31
_PADDED_FOR_GPU = 8 << 16
_SIZE_FIELD = 4  # bytes, before a compressed entry
_MAX_ENTRY_SIZE = 1 << 26  # bytes; a chain of 50,000 residues takes under a fiftieth of it
_MAX_LINE = 1 << 16  # bytes
_DAMAGED_FRAME = "its compressed data are damaged"


class ForeignFile(NamedTuple):
    """The entries that came from one structure file."""

    stem: str
    chains: list[Structure]
    """Each is named by its id in the database."""


def as_text(name: bytes) -> str:
    return name.decode(errors="surrogateescape")


def numbered_chain(
    name: str, chain_id: str, sequence: str, coords: Floats, first_number: int = 1
) -> Structure:
    length = len(sequence)
    numbers = residue_numbers(first_number, length)
    return Structure(coords, sequence, (chain_id,) * length, numbers, np.zeros(length, bool), name)


class TableType(NamedTuple):
    content: int
    is_compressed: bool = False
    is_padded: bool = False


def damage_error(path: str, cause: str) -> FormatError:
    return FormatError(f"{os.path.basename(path)} {cause}; fetch or make the database again")


def table_type(path: str, default: int) -> TableType:
    if not os.path.lexists(f"{path}.dbtype"):
        return TableType(default)
    data = read_start(f"{path}.dbtype", 5)
    if len(data) != 4:
        raise damage_error(f"{path}.dbtype", "is damaged or unreadable")
    bits = int.from_bytes(data, "little")
    return TableType(bits & 0xFFFF, bool(bits & _COMPRESSED), bool(bits & _PADDED_FOR_GPU))


def data_files(path: str) -> list[str]:
    if os.path.lexists(path):
        return [path]
    return list(takewhile(os.path.lexists, (f"{path}.{number}" for number in count())))


def lines_of(path: str) -> Iterator[list[bytes]]:
    """The tab-separated fields of each line."""
    with open(path, "rb") as stream:
        while line := stream.readline(_MAX_LINE):
            if not line.endswith(b"\n"):
                raise damage_error(path, "is truncated: its last line is unfinished")
            if line := line.rstrip(b"\r\n"):
                yield line.split(b"\t")


class Table:
    """`files` closes the data files."""

    def __init__(self, path: str, default_content: int, files: ExitStack) -> None:
        self.path = path
        self.type = table_type(path, default_content)
        self._paths = data_files(path) or [path]
        self._streams = [files.enter_context(open(each, "rb")) for each in self._paths]  # noqa: SIM115
        sizes = (os.fstat(stream.fileno()).st_size for stream in self._streams)
        self._starts = [0, *accumulate(sizes)]

    def index_rows(self) -> Iterator[tuple[int, int, int]]:
        """Each entry's key, offset and size. In the end, checks that they span the data."""
        last = 0, 0
        for fields in lines_of(f"{self.path}.index"):
            key, offset, size = map(int, fields)
            if offset < 0 or size < 0:
                raise ValueError("a negative offset or size")
            last = max(last, (offset, size))
            yield key, offset, size
        self._check_end(*last)

    def read(self, offset: int, size: int) -> bytes:
        """An entry, with the zero byte that ends it. `size` is the one in the index."""
        if size > _MAX_ENTRY_SIZE:
            raise FormatError(f"its size in the index, {size:,} bytes, is impossible")
        if not self.type.is_compressed:
            return self._read_exactly(offset, size)
        stored = self._read_exactly(offset + _SIZE_FIELD, self._stored_size(offset) + 1)
        if stored[-1]:  # It was too short to be worth compressing.
            return stored[:-1] + b"\0"
        return _decompress(stored[:-1]) + b"\0"

    def _stored_size(self, offset: int) -> int:
        size = int.from_bytes(self._read_exactly(offset, _SIZE_FIELD), "little")
        if size > _MAX_ENTRY_SIZE:
            raise FormatError(_DAMAGED_FRAME)
        return size

    def _read_exactly(self, offset: int, size: int) -> bytes:
        piece = bisect_right(self._starts, offset) - 1
        if piece == len(self._streams) or offset + size > self._starts[piece + 1]:
            raise FormatError(f"it runs past the end of {os.path.basename(self.path)}")
        stream = self._streams[piece]
        stream.seek(offset - self._starts[piece])
        return stream.read(size)

    def _check_end(self, offset: int, size: int) -> None:
        """The entry that lies last must end where the data do, unless they are another table's."""
        present = self._starts[-1]
        if self.type.is_compressed and size and offset + _SIZE_FIELD <= present:
            size = _SIZE_FIELD + self._stored_size(offset) + 1
        if offset + size > present:
            cause = f"is truncated: it has {present:,} of at least {offset + size:,} bytes"
            raise damage_error(self.path, cause)
        # A subset may link to the data of the whole. One byte may be a zero that was not counted.
        if offset + size + 1 < present and not os.path.islink(self._paths[-1]):
            raise damage_error(f"{self.path}.index", "is truncated: it leaves out part of the data")


def _decompress(frame: bytes) -> bytes:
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
    """`files` closes it."""

    def __init__(self, files: ExitStack) -> None:
        self._connection = files.enter_context(closing(sqlite3.connect("")))

    def add_index(self, name: str, table: Table | None) -> int:
        """Make the SQL table (key, offset, size), and count its rows. None leaves it empty."""
        rows = table.index_rows() if table else ()
        return self._add(name, "offset, size", rows, f"{table.path}.index" if table else "")

    def add_lookup(self, path: str) -> None:
        """The SQL table lookup (key, id, file), from PATH.lookup if there is one."""
        path += ".lookup"
        lines = lines_of(path) if os.path.lexists(path) else ()
        rows = ((int(key), name, int(file[0]) if file else None) for key, name, *file in lines)
        self._add("lookup", "id, file", rows, path)

    def add_sources(self, path: str) -> None:
        """The SQL table source (key, name), whose key is a file number, from any PATH.source."""
        path += ".source"
        lines = lines_of(path) if os.path.lexists(path) else ()
        self._add("source", "name", ((int(key), name) for key, name, *_ in lines), path)

    def rows(self, query: str, *parameters: object) -> Iterator[tuple[Any, ...]]:
        return self._connection.execute(query, parameters)

    def check_covers(self, name: str, other: str, path: str) -> None:
        """Raise unless the SQL table `name`, which came from `path`, has every key of `other`."""
        query = f"SELECT key FROM {other} WHERE key NOT IN (SELECT key FROM {name}) LIMIT 1"
        for (key,) in self.rows(query):
            raise damage_error(path, f"is truncated or damaged: it lacks the key {key}")

    def _add(self, name: str, columns: str, rows: Iterable[tuple[Any, ...]], path: str) -> int:
        self._connection.execute(f"CREATE TABLE {name} (key INTEGER PRIMARY KEY, {columns})")
        places = ", ?" * len(columns.split(","))
        try:
            return self._connection.executemany(
                f"INSERT INTO {name} VALUES (?{places})", rows
            ).rowcount
        except sqlite3.IntegrityError:
            raise damage_error(path, "is damaged: it has a key twice") from None
        except (ValueError, OverflowError):
            raise damage_error(path, "is damaged: a line lacks a field or a number") from None
