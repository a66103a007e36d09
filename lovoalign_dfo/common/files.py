"""Peeking into files, and writing them whole, over nothing precious, and one process at a time.

The hidden files in which outputs are written, and the clearing of those that a kill left.

A draft is named CLAIM.OUTPUT. CLAIM is an empty file beside it that the writer keeps locked: on SMB
a lock on the draft itself would shut out the library that writes it.

Locks on open files, which last until the file is closed or its process ends, even by a kill.
"""

import os
import platform
import re
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Literal

from lovoalign_dfo.errors import LovoAlignError

_PREFIX = ".lovoalign-draft-"
_CLAIM = re.compile(rf"{re.escape(_PREFIX)}(?P<host>[0-9a-f]{{8}})-[0-9a-f]{{8}}")
_MAX_NAME_KEPT = 50  # characters, of up to 4 bytes each; file systems allow 255 bytes
_MAX_IDLE_TIME = 7 * 24 * 3600  # s
_CROWDED = 500  # files in a folder; listing it for each of many outputs would be quadratic

_crowded_folders: set[Path] = set()


FilePath = str | os.PathLike[str]
DATABASE_MAGIC = b"\x89LOVODB\n"


def try_lock(stream: IO[bytes]) -> Literal["locked", "busy", "unsupported"]:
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
    """A free path beside `output`, with the same extensions. What is left there is removed."""
    if output.parent not in _crowded_folders:
        clear_abandoned(output.parent)
    with _new_claim(output.parent) as claim:
        draft = claim.with_name(f"{claim.name}.{output.name[-_MAX_NAME_KEPT:]}")
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _new_claim(folder: Path) -> Iterator[Path]:
    while True:
        claim = folder / f"{_PREFIX}{_host_tag()}-{secrets.token_hex(4)}"
        try:
            with claim.open("xb") as stream:
                # Until it is locked, another writer may take it for abandoned.
                if try_lock(stream) != "busy" and claim.exists():
                    yield claim
                    return
        finally:
            with suppress(OSError):
                claim.unlink()


def clear_abandoned(folder: Path) -> None:
    try:
        names = os.listdir(folder)
    except OSError:
        return
    if len(names) > _CROWDED:
        _crowded_folders.add(folder)
    ours = [name for name in names if name.startswith(_PREFIX)]
    for claim in filter(None, map(_CLAIM.fullmatch, ours)):
        # The draft comes before its claim, so that a kill here leaves no draft unclaimed.
        files = [folder / name for name in sorted(ours, reverse=True) if name.startswith(claim[0])]
        with suppress(OSError):
            _clear_if_abandoned(files, is_local=claim["host"] == _host_tag())


def _clear_if_abandoned(files: list[Path], *, is_local: bool) -> None:
    """A free lock is proof only on the writer's host. Elsewhere the draft must also be old."""
    *drafts, claim = files
    with claim.open("rb+") as stream:
        state = try_lock(stream)
        is_old = time.time() - max(file.stat().st_mtime for file in files) > _MAX_IDLE_TIME
        if state == "busy" or not (is_old or (is_local and state == "locked")):
            return
        for draft in drafts:
            draft.unlink()
        if state == "locked":
            claim.unlink()
    claim.unlink(missing_ok=True)  # Windows removes no open file.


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
        for path in paths:
            if identity := _file_identity(path):
                self._identities[identity] = os.path.abspath(path)

    def among(self, outputs: Iterable[FilePath]) -> list[FilePath]:
        """The outputs that are inputs. A deleted input's inode may have gone to another file."""
        return [
            output
            for output in outputs
            if (identity := _file_identity(output))
            and identity in self._identities
            and _file_identity(self._identities[identity]) == identity
        ]

    def check_none_is(self, outputs: Iterable[FilePath]) -> None:
        for output in self.among(outputs):
            raise OverwriteError(f"{os.fspath(output)}: is an input, and will not be overwritten")


def check_overwrite(
    outputs: Iterable[FilePath], inputs: Iterable[FilePath] = (), *, as_database: bool = False
) -> None:
    """Raise if an output is one of `inputs`.

    Only a database may replace a database, and it may replace nothing else.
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
    """Whether the file is a database, even one whose very first bytes are partly damaged."""
    start = read_start(path, len(DATABASE_MAGIC)) if os.path.isfile(path) else b""
    return start.startswith(DATABASE_MAGIC[:4]) or start.endswith(DATABASE_MAGIC[4:])


@contextmanager
def atomic_path(path: FilePath, *, as_database: bool = False) -> Iterator[Path]:
    """Yield a draft path, with the same extensions, that replaces `path` if nothing is raised."""
    given = Path(path)
    try:
        if given.exists() and not given.is_file():
            # A device or a pipe, such as /dev/stdout, must not be replaced.
            yield given
            return
        check_overwrite([given], as_database=as_database)
        final = given.resolve()
        with temporary_path_beside(final.with_name(given.name)) as draft:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if final.exists():
                shutil.copymode(final, draft)
            draft.replace(final)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LovoAlignError(f"{given}: cannot write: {error.strerror or error}") from error


@contextmanager
def atomic_text_stream(path: FilePath) -> Iterator[IO[str]]:
    with (
        atomic_path(path) as draft,
        draft.open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as stream,
    ):
        yield stream


def write_text(path: FilePath, text: str) -> None:
    with atomic_text_stream(path) as stream:
        stream.write(text)


def lock(stream: IO[bytes], name: str) -> bool:
    """Lock the file, or raise if another process has done so. False if the system has no locks."""
    if (state := try_lock(stream)) == "busy":
        raise LovoAlignError(f"{name}: another process is writing to it")
    return state == "locked"


def read_start(path: str, size: int) -> bytes:
    """A file's first bytes; none if it cannot be read."""
    with suppress(OSError), open(path, "rb") as stream:
        return stream.read(size)
    return b""


def _file_identity(path: FilePath) -> tuple[int, int] | None:
    """What `os.path.samefile` compares; None for anything but a regular file."""
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_dev, status.st_ino
