"""Atomic writes, protection of inputs from overwriting, file locks and scratch files.

An output is written to a hidden temporary file, named LOCK.OUTPUT. LOCK is an empty file beside it
that the writer keeps locked, because on SMB a lock on the temporary file itself would shut out the
library that writes it. A lock ends with its process, so the files that a kill left can be removed.
"""

import io
import os
import pickle
import platform
import re
import secrets
import shutil
import sys
import tempfile
import time
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal

from lovoalign_dfo.errors import LovoAlignError

_PREFIX = ".lovoalign-draft-"
_LOCK_FILE = re.compile(rf"{re.escape(_PREFIX)}(?P<host>[0-9a-f]{{8}})-[0-9a-f]{{8}}")
_MAX_NAME_KEPT = 50  # characters, of up to 4 bytes each; file systems allow 255 bytes
_MAX_IDLE_TIME = 7 * 24 * 3600  # s
_CROWDED = 500  # files in a folder; listing it for each of many outputs would be quadratic

DATABASE_MAGIC = b"\x89LOVODB\n"
STANDARD_STREAM = "-"

FilePath = str | os.PathLike[str]

_crowded_folders: set[Path] = set()


def try_lock(stream: IO[bytes]) -> Literal["locked", "busy", "unsupported"]:
    """Try to lock an open file exclusively, without waiting, and return how that went."""
    if sys.platform == "win32":
        return "unsupported"
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return "busy"
    except OSError:
        return "unsupported"  # as on some cluster file systems
    return "locked"


@contextmanager
def temporary_path_beside(output: Path) -> Iterator[Path]:
    """Give an unused temporary path beside an output, and remove its file after the block.

    The path ends as the output's does, since libraries choose the format by the extension.
    """
    if output.parent not in _crowded_folders:
        clear_abandoned(output.parent)
    with _new_lock_file(output.parent) as lock_file:
        temporary = lock_file.with_name(f"{lock_file.name}.{output.name[-_MAX_NAME_KEPT:]}")
        try:
            yield temporary
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def _new_lock_file(folder: Path) -> Iterator[Path]:
    """Create an empty file with a random name in a folder, and keep it locked during the block."""
    while True:
        lock_file = folder / f"{_PREFIX}{_host_tag()}-{secrets.token_hex(4)}"
        try:
            with lock_file.open("xb") as stream:
                # Until it is locked, another writer may take it for abandoned.
                if try_lock(stream) != "busy" and lock_file.exists():
                    yield lock_file
                    return
        finally:
            with suppress(OSError):
                lock_file.unlink()


def clear_abandoned(folder: Path) -> None:
    """Delete the temporary files that killed writers have left in a folder."""
    try:
        names = os.listdir(folder)
    except OSError:
        return
    if len(names) > _CROWDED:
        _crowded_folders.add(folder)
    ours = [name for name in names if name.startswith(_PREFIX)]
    for lock_file in filter(None, map(_LOCK_FILE.fullmatch, ours)):
        # The lock file goes last, so that a kill here leaves no temporary file without one.
        files = [
            folder / name for name in sorted(ours, reverse=True) if name.startswith(lock_file[0])
        ]
        with suppress(OSError):
            _clear_if_abandoned(files, is_local=lock_file["host"] == _host_tag())


def _clear_if_abandoned(files: list[Path], *, is_local: bool) -> None:
    """Delete a writer's temporary files and its lock file, the last of `files`, if it has ended.

    A free lock proves that only on the writer's own host. Elsewhere the files must be a week old.
    """
    *temporaries, lock_file = files
    with lock_file.open("rb+") as stream:
        state = try_lock(stream)
        is_old = time.time() - max(file.stat().st_mtime for file in files) > _MAX_IDLE_TIME
        if state == "busy" or not (is_old or (is_local and state == "locked")):
            return
        for temporary in temporaries:
            temporary.unlink()
        if state == "locked":
            lock_file.unlink()
    lock_file.unlink(missing_ok=True)  # Windows removes no open file.


def _host_tag() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


class OverwriteError(LovoAlignError):
    """An output would destroy an input or a database."""


class InputFiles:
    """Files known by device and inode, so that no other name or link hides one."""

    def __init__(self, paths: Iterable[FilePath] = ()) -> None:
        self._identities: dict[tuple[int, int], str] = {}
        self.add(paths)

    def __reduce__(self) -> tuple[type["InputFiles"], tuple[()]]:
        return InputFiles, ()  # Inodes mean nothing on another host.

    def add(self, paths: Iterable[FilePath]) -> None:
        """Record files as inputs. Paths that are not regular files are ignored."""
        for path in paths:
            if identity := _file_identity(path):
                self._identities[identity] = os.path.abspath(path)

    def among(self, outputs: Iterable[FilePath]) -> list[FilePath]:
        """Return those of the output paths that are, under any name, files recorded as inputs.

        The input is looked at again, since a deleted file's inode may have gone to another.
        """
        return [
            output
            for output in outputs
            if (identity := _file_identity(output))
            and identity in self._identities
            and _file_identity(self._identities[identity]) == identity
        ]

    def check_none_is(self, outputs: Iterable[FilePath]) -> None:
        """Raise `OverwriteError` if any of the output paths is a recorded input file."""
        for output in self.among(outputs):
            raise OverwriteError(f"{os.fspath(output)}: is an input, and will not be overwritten")


def check_overwrite(
    outputs: Iterable[FilePath], inputs: Iterable[FilePath] = (), *, as_database: bool = False
) -> None:
    """Raise if writing an output would destroy an input or a database.

    With `as_database`, an output may replace only a database that is no input, or an empty file.
    """
    existing = [os.fspath(output) for output in outputs if os.path.isfile(output)]
    if existing:
        InputFiles(inputs).check_none_is(existing)
    for name in existing:
        if is_database(name) and not as_database:
            raise OverwriteError(f"{name}: is a database, and will not be overwritten")
        if as_database and not is_database(name) and os.path.getsize(name):
            raise OverwriteError(f"{name}: exists and is not a database; it will not be replaced")


def is_database(path: str) -> bool:
    """Tell whether a file begins with either half of our databases' magic number.

    Half is enough, so that a damaged database is still recognised.
    """
    start = read_start(path, len(DATABASE_MAGIC)) if os.path.isfile(path) else b""
    return start.startswith(DATABASE_MAGIC[:4]) or start.endswith(DATABASE_MAGIC[4:])


@contextmanager
def atomic_path(path: FilePath, *, as_database: bool = False) -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` if the block raises nothing.

    A device or a pipe is given as it is. A database is replaced only with `as_database`.
    """
    given = Path(path)
    try:
        if given.exists() and not given.is_file():
            # A device or a pipe, such as /dev/stdout, must not be replaced.
            yield given
            return
        check_overwrite([given], as_database=as_database)
        final = given.resolve()
        with temporary_path_beside(final.with_name(given.name)) as temporary:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if final.exists():
                _copy_access(final, temporary)
            temporary.replace(final)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LovoAlignError(f"{given}: cannot write: {error.strerror or error}") from error


def _copy_access(old: Path, new: Path) -> None:
    """Give a file the permissions of another, and its group and owner where that is allowed."""
    if sys.platform != "win32":
        status = old.stat()
        # Only root may give a file away, but a member of the group may still set that.
        for owner, group in (-1, status.st_gid), (status.st_uid, -1):
            with suppress(OSError):
                os.chown(new, owner, group)
    shutil.copymode(old, new)  # Last, since a change of owner clears some bits.


@contextmanager
def atomic_text_stream(path: FilePath) -> Iterator[IO[str]]:
    """Open a UTF-8 text stream whose content replaces `path` if the block raises nothing."""
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as stream,
    ):
        yield stream


def write_text(path: FilePath, text: str) -> None:
    """Write text to a file atomically, as UTF-8."""
    with atomic_text_stream(path) as stream:
        stream.write(text)


@contextmanager
def errors_naming_temporary_folder() -> Iterator[None]:
    """Turn an OS error in the block into a `LovoAlignError` that names the temporary folder."""
    try:
        yield
    except OSError as error:
        # The folder is unset if none of the candidates could be written, and the error lists them.
        place = f"{os.fsdecode(tempfile.tempdir)}: " if tempfile.tempdir else ""
        raise LovoAlignError(
            f"{place}cannot write a temporary file: {error.strerror or error}; "
            "set TMPDIR to a folder with room"
        ) from None


class _ScratchIO(io.FileIO):
    """An unbuffered file in the temporary folder, whose write errors name that folder."""

    def write(self, data: Any, /) -> int:
        with errors_naming_temporary_folder():
            return super().write(data)


@contextmanager
def scratch_file() -> Iterator[IO[bytes]]:
    """Open a nameless file in the temporary folder. A failure to write raises `LovoAlignError`."""
    with errors_naming_temporary_folder():
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    with file, _ScratchIO(file.fileno(), "r+", closefd=False) as raw:
        # Closing the raw file first drops what is still buffered, which nothing will read.
        stream = io.BufferedRandom(raw)
        yield stream


class Spool:
    """Values that wait in a scratch file and not in memory, for as long as this object lives."""

    def put(self, value: Any) -> int:
        """Store a value that can be pickled, and return the offset at which `get` finds it."""
        offset = self._file.seek(0, os.SEEK_END)
        pickle.dump(value, self._file)
        return offset

    def get(self, offset: int) -> Any:
        """Return a copy of the value that was stored at an offset."""
        self._file.seek(offset)
        return pickle.load(self._file)

    @cached_property
    def _file(self) -> IO[bytes]:
        exits = ExitStack()
        weakref.finalize(self, exits.close)
        return exits.enter_context(scratch_file())


def is_stream(path: str) -> bool:
    """Tell whether a path is standard input, an inherited descriptor, a pipe or a device.

    Only this process can read those, and as a rule only once.
    """
    if path == STANDARD_STREAM or path.startswith(("/dev/stdin", "/dev/fd/")):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def lock(stream: IO[bytes], name: str) -> bool:
    """Lock an open file and return True, or False if locks are unsupported. Raise if it is held."""
    if (state := try_lock(stream)) == "busy":
        raise LovoAlignError(f"{name}: another process is writing to it")
    return state == "locked"


def read_start(path: str, size: int) -> bytes:
    """Return the first `size` bytes of a file, or no bytes if it cannot be read."""
    with suppress(OSError), open(path, "rb") as stream:
        return stream.read(size)
    return b""


def _file_identity(path: FilePath) -> tuple[int, int] | None:
    """Return a regular file's (device, inode), or None for any other path."""
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_dev, status.st_ino
