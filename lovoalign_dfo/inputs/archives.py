"""Members of tar and zip archives, read in place: nothing is ever extracted."""

import lzma
import posixpath
import stat
import tarfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import read_start
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.content import MAX_BYTES

_ARCHIVE_ERRORS = (
    OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, tarfile.TarError,
    zipfile.BadZipFile,
)  # fmt: skip
_MAX_LINK_SIZE = 4096  # bytes of a path
_MAX_LINK_DEPTH = 8  # links that lead to links


class Member(NamedTuple):
    """A file within an archive."""

    name: str
    position: int
    """The offset in a tar archive, or the number in a zip archive."""
    size: int
    link: str | None = None
    """For a link, the name that it leads to. `members` keeps it only if that is no member."""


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
            for member in _follow_links(self._zip_members() if is_zip else self._tar_members()):
                if accepts(member.name, partial(self._read, member)):
                    yield member

    def read(self, member: Member) -> bytes:
        """Return the bytes of one file in the archive, or raise if it is damaged or too large."""
        name = f"{self.path}/{member.name}"
        if member.link is not None:
            raise LovoAlignError(
                f"{name}: is a link to {member.link}, which the archive lacks; "
                "pack the file itself, as `tar -h` does"
            )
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
            member = Member(info.filename.replace("\\", "/"), number, info.file_size)
            if stat.S_ISLNK(info.external_attr >> 16):
                target = self._read(member, _MAX_LINK_SIZE).decode(errors="replace")
                yield member._replace(size=0, link=_beside(member.name, target))
            elif not info.is_dir():
                yield member

    def _tar_members(self) -> Iterator[Member]:
        archive = self._file
        while (info := archive.next()) is not None:
            archive.members.clear()  # tarfile would keep every header in memory.
            if info.isreg():
                yield Member(info.name, info.offset_data, info.size)
            elif info.islnk():
                yield Member(info.name, 0, 0, posixpath.normpath(info.linkname))
            elif info.issym():
                yield Member(info.name, 0, 0, _beside(info.name, info.linkname))
        # tarfile also stops silently at a cut or a bad header. A true end is a block of zeros.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("its list of members ends early")


class _MemberReader(threading.local):
    """A reader of single members, which on request keeps a thread's last archive open.

    A compressed tar archive that is opened anew must be decompressed from its start, so the time
    to read each of its members in that way grows with the square of their number.
    """

    _archive: Archive | None = None
    _keeps_open = False

    def read(self, path: str, member: Member) -> bytes:
        """Return the bytes of a member of the archive at a path."""
        if self._archive and self._archive.path != path:
            self._close()
        self._archive = self._archive or Archive(path)
        try:
            return self._archive.read(member)
        finally:
            if not self._keeps_open:
                self._close()

    def keep_open(self) -> None:
        """Leave each archive open after a read, until another is read or `release` is called."""
        self._keeps_open = True

    def release(self) -> None:
        """Close any open archive, and from now on close each after its read."""
        self._keeps_open = False
        self._close()

    def _close(self) -> None:
        if self._archive:
            self._archive.close()
        self._archive = None


MEMBER_READER = _MemberReader()


def _beside(link: str, target: str) -> str:
    """Return the name within an archive to which a symbolic link leads."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(link), target))


def _follow_links(members: Iterator[Member]) -> Iterator[Member]:
    """Yield an archive's members, giving each link the position and size of the file it leads to.

    A link to a later member, or to none, comes at the end.
    """
    by_name: dict[str, Member] = {}

    def followed(member: Member) -> Member:
        found = member
        for _ in range(_MAX_LINK_DEPTH):
            if found.link is None:
                return found._replace(name=member.name)
            found = by_name.get(found.link, found)
        return member

    waiting = []
    for listed in members:
        member = by_name[posixpath.normpath(listed.name)] = followed(listed)
        if member.link is None:
            yield member
        else:
            waiting.append(member)
    yield from sorted(map(followed, waiting), key=attrgetter("position"))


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
