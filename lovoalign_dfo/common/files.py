"""Peeking into files, and writing them whole, over nothing precious, and one process at a time."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from lovoalign_dfo.common.drafts import draft_of
from lovoalign_dfo.common.locks import try_lock
from lovoalign_dfo.errors import LovoAlignError

FilePath = str | os.PathLike[str]
DATABASE_MAGIC = b"\x89LOVODB\n"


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
        with draft_of(final.with_name(given.name)) as draft:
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
