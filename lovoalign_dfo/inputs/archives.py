"""Members of tar and zip archives, read in place: nothing is ever extracted."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import read_start
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.content import MAX_BYTES

_ARCHIVE_ERRORS = (
    OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, tarfile.TarError,
    zipfile.BadZipFile,
)  # fmt: skip


class Member(NamedTuple):
    """A file within an archive."""

    name: str
    position: int
    """The offset in a tar archive, or the number in a zip archive."""
    size: int


MemberFilter = Callable[[str, Callable[[int], bytes]], bool]
"""(a member's name, a function that reads up to so many of its first bytes) -> whether to list."""


class Archive:
    """An open tar or zip archive. Members are quickest read in order, if it is compressed whole."""

    def __init__(self, path: str) -> None:
        self.path = path
        with _report_damage(path):
            self._file: Any = zipfile.ZipFile(path) if _is_zip(path) else tarfile.open(path)  # noqa: SIM115

    def close(self) -> None:
        """Close the archive's file."""
        self._file.close()

    def members(self, accepts: MemberFilter) -> Iterator[Member]:
        """Yield the archive's files that pass a filter, and raise when any damage is reached."""
        with _report_damage(self.path):
            is_zip = isinstance(self._file, zipfile.ZipFile)
            for member in self._zip_members() if is_zip else self._tar_members():
                if accepts(member.name, partial(self._read, member)):
                    yield member

    def read(self, member: Member) -> bytes:
        """Return the bytes of one file in the archive, or raise if it is damaged or too large."""
        name = f"{self.path}/{member.name}"
        if member.size > MAX_BYTES:
            raise LovoAlignError(f"{name}: larger than the limit of {MAX_BYTES >> 20} MiB")
        with _report_damage(name):
            data = self._read(member, member.size)
            if len(data) < member.size:
                raise EOFError("it ends early")
        return data

    def _read(self, member: Member, size: int) -> bytes:
        if isinstance(self._file, zipfile.ZipFile):
            with self._file.open(self._file.infolist()[member.position]) as stream:
                return stream.read(size)
        self._file.fileobj.seek(member.position)
        return bytes(self._file.fileobj.read(min(size, member.size)))

    def _zip_members(self) -> Iterator[Member]:
        for number, info in enumerate(self._file.infolist()):
            if not info.is_dir():
                yield Member(info.filename.replace("\\", "/"), number, info.file_size)

    def _tar_members(self) -> Iterator[Member]:
        archive = self._file
        regular_files: dict[str, tuple[int, int]] = {}
        while (info := archive.next()) is not None:
            archive.members.clear()  # tarfile would keep every header in memory.
            if info.isreg():
                regular_files[info.name] = info.offset_data, info.size
                yield Member(info.name, info.offset_data, info.size)
            elif info.islnk() and info.linkname in regular_files:
                yield Member(info.name, *regular_files[info.linkname])
        # tarfile also stops silently at a cut or a bad header. A true end is a block of zeros.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("its list of members ends early")


def is_archive(path: str) -> bool:
    """Tell from its content whether a file is a tar or zip archive."""
    with suppress(*_ARCHIVE_ERRORS):
        if _is_zip(path):
            return True
        with tarfile.open(path) as archive:
            return archive.next() is not None
    return False


def _is_zip(path: str) -> bool:
    return read_start(path, 4) in (b"PK\3\4", b"PK\5\6")


@contextmanager
def _report_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_ERRORS as error:
        cause = str(error).splitlines()[0].rstrip(":") if str(error) else type(error).__name__
        raise LovoAlignError(f"{name}: the archive is damaged or unreadable: {cause}") from None
