"""A dictionary that moves to a temporary file as it grows, so that its memory is bounded."""

import marshal
import sqlite3
import weakref
from typing import Generic, TypeVar

from lovoalign_dfo.errors import LovoAlignError

_MAX_IN_MEMORY = 100_000  # items, which take about 20 MB

_Value = TypeVar("_Value", int, str)


class DiskDict(Generic[_Value]):
    """Numbers or texts by a key of text. The latest are in memory, and the others in SQLite.

    Its file has no name, so not even a killed process leaves it behind.
    """

    def __init__(self) -> None:
        self._latest: dict[str, _Value] = {}
        self._file: sqlite3.Connection | None = None

    def __contains__(self, key: str) -> bool:
        return self.get(key) is not None

    def __setitem__(self, key: str, value: _Value) -> None:
        self._latest[key] = value
        if len(self._latest) >= _MAX_IN_MEMORY:
            self._move_to_file()

    def get(self, key: str) -> _Value | None:
        """Return the value that was last stored under a key, or None."""
        if key in self._latest or self._file is None:
            return self._latest.get(key)
        try:
            row = self._file.execute("SELECT value FROM item WHERE key = ?", [_bytes(key)])
            found = row.fetchone()
        except sqlite3.OperationalError as error:
            raise _file_error(error) from None
        return None if found is None else marshal.loads(found[0])

    def _move_to_file(self) -> None:
        """Write the items in memory to the file, in sorted order so that it is passed over once."""
        rows = ((_bytes(key), marshal.dumps(self._latest[key])) for key in sorted(self._latest))
        try:
            if self._file is None:
                self._file = sqlite3.connect("", check_same_thread=False)
                weakref.finalize(self, self._file.close)
                self._file.execute("CREATE TABLE item (key PRIMARY KEY, value) WITHOUT ROWID")
            self._file.executemany("REPLACE INTO item VALUES (?, ?)", rows)
        except sqlite3.OperationalError as error:
            raise _file_error(error) from None
        self._latest = {}


def _bytes(key: str) -> bytes:
    """Encode a key, which as a file's name may have surrogates that SQLite's text cannot."""
    return key.encode(errors="surrogatepass")


def _file_error(error: sqlite3.Error) -> LovoAlignError:
    return LovoAlignError(
        f"cannot write a temporary file: {error}; set TMPDIR to a folder with room"
    )
