"""Finding the structure files in folders, archives and lists."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import cached_property, partial
from typing import NamedTuple

from lovoalign_dfo.common.files import is_database, is_stream, read_start
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import text_encoding
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.inputs.archives import Archive, Member, is_archive
from lovoalign_dfo.inputs.foreign.names import database_of, databases_among
from lovoalign_dfo.inputs.lists import locate, read_names
from lovoalign_dfo.io.content import STDIN, decompressed_start, open_input, read_stream
from lovoalign_dfo.io.detection import FORMATS, SDF, SDF_ADVICE, StoredFile, unread_format
from lovoalign_dfo.structure.selection_syntax import parse_selection, split_selection

_COMPRESSION = r"(\.(gz|bz2|xz|z|zst))*$"
_SUFFIXES = "|".join(format.suffixes for format in FORMATS.values())
_STRUCTURE_SUFFIX = re.compile(rf"\.({_SUFFIXES}){_COMPRESSION}", re.IGNORECASE)
_ARCHIVE_SUFFIX = re.compile(r"\.(zip|tar|tgz|tbz2?|txz)" + _COMPRESSION, re.IGNORECASE)
_STRUCTURE_TEXT = re.compile(
    rb"^(ATOM  |HETATM)[ \d]{4}|^(HEADER|CRYST1|REMARK|SEQRES)  ?[ \d]{3}|^_atom_site\.|"
    rb"^data_\S*\s+(#|_|loop_)|\xaadataBlocks",
    re.MULTILINE,
)
# bzip2 gives nothing until it has a whole block.
_SNIFFED_BYTES = 1 << 20
_SNIFFED_TEXT = 1 << 16
_NAMES_SHOWN = 3  # of the files that are left out


class InputFile(NamedTuple):
    """A structure file or a database, perhaps within an archive."""

    path: str
    selection: str | None = None
    member: Member | None = None
    is_store: bool = False
    is_found: bool = False
    """Whether it was found in a folder or an archive, and not named by the user."""
    is_foreign: bool = False
    """Whether the store is Foldseek's or Foldcomp's."""
    piped: bytes | None = None
    """The content of a pipe, which had to be read to tell it from a list."""

    @property
    def label(self) -> str:
        """The file's path, or `archive/member` if it is in an archive."""
        return f"{self.path}/{self.member.name}" if self.member else self.path


def source_of(text: str) -> InputFile:
    """Parse `path[:selection]` into an `InputFile`, noting whether the path is a database."""
    path, selection = split_selection(text)
    if is_database(path):
        return InputFile(path, selection, is_store=True)
    if database := database_of(path):
        return InputFile(database, selection, is_store=True, is_foreign=True)
    return InputFile(path, selection)


def is_folder_or_archive(text: str) -> bool:
    """Tell whether `path[:selection]` names a folder, or by its extension an archive."""
    path = split_selection(text)[0]
    return os.path.isdir(path) or (os.path.isfile(path) and bool(_ARCHIVE_SUFFIX.search(path)))


def is_collection(text: str) -> bool:
    """Tell whether `path[:selection]` names a folder, an archive, a database or a list of files.

    A pipe is not read to find out, and counts as none.
    """
    source = source_of(text)
    if source.is_store or is_folder_or_archive(text):
        return True
    if not os.path.isfile(source.path) or _STRUCTURE_SUFFIX.search(source.path):
        return False
    return is_archive(source.path) or not _is_structure_file(source)


def without_extensions(file_name: str) -> str:
    """Remove the extensions of a structure format and of compression from a file name."""
    stem = _STRUCTURE_SUFFIX.sub("", file_name)
    return (re.sub(_COMPRESSION, "", file_name) if stem == file_name else stem) or file_name


def format_by_name(file_name: str) -> tuple[str, str]:
    """Return the format and the compression that a file name shows; either may be empty."""
    match = _STRUCTURE_SUFFIX.search(file_name)
    suffix, _, compression = match[0][1:].lower().partition(".") if match else ("", "", "")
    names = (name for name, format in FORMATS.items() if re.fullmatch(format.suffixes, suffix))
    return next(names, ""), compression


def some_names(names: list[str]) -> str:
    """Summarise a list of names as their number and the first few, as in `12 (a, b, c, …)`."""
    more = ", …" if len(names) > _NAMES_SHOWN else ""
    return f"{len(names):,} ({', '.join(names[:_NAMES_SHOWN])}{more})"


def find_sources(inputs: list[str], progress: Progress) -> tuple[list[InputFile], list[str]]:
    """Expand folders, archives and lists into structure files and databases.

    A selection after one of them, as in `designs/:A`, goes to each file that has none of its own.

    Returns:
        What was found, and the path of every file that is an input, lists and archives included.
    """
    finder = _SourceFinder(progress)
    sources = [source for text in inputs for source in finder.expand(text)]
    if databases := databases_among(finder.passed_over):
        progress.note(
            f"Foldseek or Foldcomp databases, passed over: {some_names(databases)}; "
            "to read one, give its own path, outside any archive"
        )
    for kind, names in finder.unread.items():
        if kind == SDF:
            progress.note(
                f"SDF or MOL files, not taken as structures: {some_names(names)}; {SDF_ADVICE}"
            )
        else:
            progress.note(f"{kind} is not read, so passed over: {some_names(names)}")
    if finder.passed_over:
        progress.note(
            f"files that hold no structure, passed over: {some_names(finder.passed_over)}"
        )
    return sources, list({*finder.files_named, *(source.path for source in sources)})


class FilesById:
    """A finder of the structure file behind an id such as `1abc:A`, which has no extension."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def locate(self, name: str) -> str | None:
        """Turn an id such as `1abc:A` into one string such as `folder/1abc.pdb:A`, or return None.

        The file is sought in the finder's folder, and then in the current one. The result is None
        if neither has a structure file of that stem, or if the first that does has several.
        """
        stem, colon, selection = name.partition(":")
        for files in self._files_by_stem:
            if paths := files.get(stem):
                return paths[0] + colon + selection if len(paths) == 1 else None
        return None

    @cached_property
    def _files_by_stem(self) -> list[dict[str, list[str]]]:
        listings = []
        for folder in dict.fromkeys([self._folder, ""]):
            files = defaultdict(list)
            with suppress(OSError):
                for name in filter(_STRUCTURE_SUFFIX.search, os.listdir(folder or os.curdir)):
                    files[without_extensions(name)].append(os.path.join(folder, name))
            listings.append(dict(files))
        return listings


class _SourceFinder:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._visited_folders: set[tuple[str, str | None]] = set()
        self._foreign_sources: set[InputFile] = set()
        self.passed_over: list[str] = []
        self.unread: dict[str, list[str]] = defaultdict(list)
        """The names of the files in each format that holds coordinates but is not read."""
        self.files_named: list[str] = []

    def expand(
        self, text: str, inherited: str | None = None, *, may_be_list: bool = True
    ) -> Iterator[InputFile]:
        """Yield the structure files and databases that a file, folder, archive or list holds.

        A missing file is yielded too, so that its reader reports it. A folder, archive or list that
        cannot be read is reported as skipped. `inherited` is the selection of the folder or list in
        which `text` was found.
        """
        source = source_of(text)
        path = source.path
        self.files_named.append(path)
        try:
            source = _with_selection(source, inherited)
            if source.is_foreign:
                yield from self._expand_foreign(source)
            elif source.is_store:
                yield source
            elif path == STDIN or (is_stream(path) and not os.path.isfile(path)):
                is_structure = not may_be_list or _STRUCTURE_SUFFIX.search(path)
                yield from [source] if is_structure else self._expand_pipe(source)
            elif not os.path.exists(path):
                yield source
            elif os.path.isdir(path):
                yield from self._expand_folder(path, _checked_selection(source))
            elif _STRUCTURE_SUFFIX.search(path):
                yield source
            elif _ARCHIVE_SUFFIX.search(path) or is_archive(path):
                yield from self._expand_archive(path, _checked_selection(source))
            elif not may_be_list or _is_structure_file(source):
                yield source
            else:
                yield from self._expand_list(path, _checked_selection(source))
        except LovoAlignError as error:
            self._progress.skip(error)

    def _expand_foreign(self, source: InputFile) -> Iterator[InputFile]:
        """Yield a Foldseek or Foldcomp database unless it was yielded before.

        A wildcard such as `db*` names the same database once for each of its files.
        """
        if source not in self._foreign_sources:
            self._foreign_sources.add(source)
            yield source

    def _expand_folder(self, folder: str, selection: str | None) -> Iterator[InputFile]:
        if (visit := (os.path.realpath(folder), selection)) in self._visited_folders:
            return
        self._visited_folders.add(visit)
        try:
            names = sorted(name for name in os.listdir(folder) if not _is_hidden(name))
        except OSError as error:
            raise LovoAlignError(f"{folder}: cannot read: {error.strerror}") from None
        for name in names:
            path = os.path.join(folder, name)
            if os.path.isdir(path) or _ARCHIVE_SUFFIX.search(name):
                yield from self.expand(path, selection)
            elif os.path.exists(path) and not os.path.isfile(path):
                continue  # Reading a pipe would wait for ever.
            elif self._accepts(name, partial(read_start, path)):
                yield InputFile(path, selection, is_found=True)

    def _expand_archive(self, path: str, selection: str | None) -> Iterator[InputFile]:
        with closing(Archive(path)) as archive:
            for member in archive.members(self._accepts):
                yield InputFile(path, selection, member, is_found=True)

    def _expand_pipe(self, pipe: InputFile) -> Iterator[InputFile]:
        """Read a pipe, and yield it if it holds a structure, or else the files that it lists."""
        content = _read_whole(pipe.path)
        if _may_be_list(content):
            yield from self._expand_list(pipe.path, _checked_selection(pipe), content)
        else:
            yield pipe._replace(piped=content)

    def _expand_list(
        self, path: str, selection: str | None, content: bytes | None = None
    ) -> Iterator[InputFile]:
        folder = "" if is_stream(path) else os.path.dirname(path)
        names = read_names(path, lambda name: locate(name, folder) is not None, content)
        files_by_id = FilesById(folder)
        found = [locate(name, folder) or files_by_id.locate(name) for name in names]
        if not any(found):
            cause = f"there is no file {names[0][:80]!r}" if names else "it is empty"
            advice = "; for ids of a database, use `db subset DB --ids`" if names else ""
            raise LovoAlignError(
                f"{path}: neither a structure nor a list of files: {cause}{advice}"
            )
        for name, found_path in zip(names, found, strict=True):
            if found_path is None:
                self._progress.skip(LovoAlignError(f"{name}: no such file (listed in {path})"))
            else:
                yield from self.expand(found_path, selection, may_be_list=False)

    def _accepts(self, name: str, read: Callable[[int], bytes]) -> bool:
        """Tell by name or first bytes whether a file in a folder or archive holds a structure.

        Hidden files are refused. Any other refused name is added to `unread` or `passed_over`.
        """
        if _is_hidden(name.rpartition("/")[2]) or name.startswith("__MACOSX/"):
            return False
        if _STRUCTURE_SUFFIX.search(name) or _STRUCTURE_TEXT.search(start := _start(read)):
            return True
        kind = unread_format(start)
        (self.unread[kind] if kind else self.passed_over).append(name)
        return False


def _with_selection(source: InputFile, selection: str | None) -> InputFile:
    """Give a file the selection of its folder or list, unless it has one; refuse a database."""
    if selection is None or source.selection is not None:
        return source
    if source.is_store:
        raise LovoAlignError(
            f"{source.path}: is a database, so the selection :{selection} cannot apply; "
            "choose its entries by id, with `db subset`"
        )
    return source._replace(selection=selection)


def _checked_selection(collection: InputFile) -> str | None:
    """Return a collection's selection. Raise if it is malformed, once instead of for each file."""
    if collection.selection is not None:
        with errors_naming(collection.path):
            parse_selection(collection.selection)
    return collection.selection


def _is_structure_file(file: InputFile) -> bool:
    """Tell from its content whether a file with no known extension is a structure and no list."""
    if _holds_coordinates(_start(partial(read_start, file.path))):
        return True
    # A selection suggests a structure, so the formats that have no telling first bytes are tried.
    return file.selection is not None and not _may_be_list(_read_whole(file.path))


def _read_whole(path: str) -> bytes:
    with errors_naming(path), open_input(path) as stream:
        return read_stream(stream)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _start(read: Callable[[int], bytes]) -> bytes:
    """Return a file's first bytes, decompressed, given a function that reads them."""
    return decompressed_start(read(_SNIFFED_BYTES), _SNIFFED_TEXT)


def _holds_coordinates(start: bytes) -> bool:
    """Tell whether a file begins as a structure does, even in a format that its reader refuses."""
    return bool(_STRUCTURE_TEXT.search(start) or unread_format(start))


def _may_be_list(content: bytes) -> bool:
    """Tell whether a file's bytes are plain text in which no format's reader finds a model.

    Text that begins as a structure does is no list, so that its reader reports the damage.
    """
    start = content[:_SNIFFED_TEXT]
    if "\0" in start.decode(text_encoding(start), "ignore") or _holds_coordinates(start):
        return False
    try:
        next(iter(StoredFile(content)), None)
    except FormatError:
        return True
    return False
