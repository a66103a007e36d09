"""Opening the files of a collection, and parsing many of them at once into entries."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from lovoalign_dfo.common.files import is_stream
from lovoalign_dfo.common.parallel import Executor, Task, Workload, task_size
from lovoalign_dfo.database.records import Entry, encode_chains
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.archives import Archive
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.ids import named_parts
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.io.detection import load_models
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.structure.model import UnparsedModel
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

_FILES_PER_PROCESS = 24  # starting a process costs as much as parsing this many large files
_MAX_FILES_PER_TASK = 8
_MALLOC_THRESHOLD = 8 << 20  # bytes


class OpenedFile(NamedTuple):
    """A file that is ready to be parsed in any process."""

    file: InputFile
    content: bytes | LovoAlignError | None = None
    """The bytes of an archive's member or of a pipe, or why they could not be read."""

    @property
    def label(self) -> str:
        """The file's path, or its place in its archive, followed by any selection."""
        selection = self.file.selection
        return self.file.label + ("" if selection is None else f":{selection}")

    @property
    def source(self) -> bytes | str:
        """The file's bytes if they are at hand, or else `path[:selection]`. Damaged ones raise."""
        if isinstance(self.content, LovoAlignError):
            raise self.content
        return self.label if self.content is None else self.content

    def models(self, *, streamed: bool = False) -> Iterable[UnparsedModel]:
        """Return the file's unparsed models. If `streamed`, only one is in memory at a time."""
        if streamed:
            return _StreamedModels(self.file.path)
        return load_models(self.source, self.file.label)


@dataclass(frozen=True)
class _StreamedModels:
    """The models of a large file, which is read anew each time that they are iterated."""

    path: str

    def __iter__(self) -> Iterator[UnparsedModel]:
        return iter(load_models(self.path, self.path, streamed=True))


class ParsedFile(NamedTuple):
    """The entries of one file, as a worker process sends them back."""

    entries: list[Entry]
    """They have no source yet, and their ids lack the file's stem."""
    n_models: int
    notices: list[Notice]
    structures: list[Structure]
    """If the file cannot be read again, each entry with all its atoms; otherwise empty."""
    beads: list[tuple[str, ...]]
    """Each entry's coarse-grained bead names, if any, which its record does not hold."""


ParseResult = ParsedFile | LovoAlignError
_Parser = Callable[[OpenedFile], ParseResult]
_LocatedFile = tuple[OpenedFile, str, object]  # with its absolute path, and its size and time


def open_files(files: Iterable[InputFile]) -> Iterator[OpenedFile]:
    """Yield each file ready for parsing, with its bytes if they come from an archive or a pipe.

    Each archive is read in one pass, since seeking in a compressed one is slow.
    """
    for (path, in_archive), group in groupby(files, lambda file: (file.path, bool(file.member))):
        with closing(Archive(path)) if in_archive else nullcontext() as archive:
            for file in group:
                content: bytes | LovoAlignError | None
                try:
                    content = archive.read(file.member) if archive and file.member else file.piped
                except LovoAlignError as error:
                    content = error
                yield OpenedFile(file, content)


def parse_files(files: Sequence[InputFile], run: Run) -> Generator[ParseResult, None, None]:
    """Parse structure files, and yield a `ParsedFile` or an error for each, in order.

    Many files are shared among worker processes, or in an import among Dask's workers.
    """
    workload = Workload(
        "reading",
        max_processes=len(files) // _FILES_PER_PROCESS,
        items_per_task=task_size(len(files), _MAX_FILES_PER_TASK),
        is_local=lambda opened: is_stream(opened.file.path),
    )
    run.progress.begin("files", len(files))
    parse = partial(_parse, run.options)
    with run.reading_executor() as executor:
        if executor.uses_dask:
            results = _parse_on_dask(parse, open_files(files), workload.items_per_task, executor)
        else:
            results = (parsed for _, parsed in executor.map(parse, open_files(files), workload))
        for parsed in results:
            run.progress.advance(1)
            yield parsed


def _parse_on_dask(
    parse: _Parser, files: Iterator[OpenedFile], files_per_task: int, executor: Executor
) -> Iterator[ParseResult]:
    """Have Dask's workers parse files, and yield the results in order.

    A file that no worker could read is parsed here, so they need not share this file system.
    """
    sent: deque[list[OpenedFile]] = deque()

    def tasks() -> Iterator[Task]:
        while group := list(islice(files, files_per_task)):
            sent.append(group)
            yield partial(_parse_visible, parse, list(map(_located, group)))

    for results in executor(tasks()):
        for parsed, opened in zip(results, sent.popleft(), strict=True):
            yield parse(opened) if parsed is None else parsed


def _located(opened: OpenedFile) -> _LocatedFile | None:
    """Add to a file what a worker needs to find it; return None if only this process can."""
    path = opened.file.path
    if is_stream(path):
        return None
    return opened, os.path.abspath(path), _size_and_time(path)


def _parse_visible(parse: _Parser, files: list[_LocatedFile | None]) -> list[ParseResult | None]:
    """Parse the files that came with their bytes, or that this machine has too; None for others."""

    def parse_one(opened: OpenedFile, path: str, stamp: object) -> ParseResult | None:
        if opened.content is not None:
            return parse(opened)
        with suppress(OSError):
            if stamp is not None and _size_and_time(path) == stamp:
                return parse(opened._replace(content=Path(path).read_bytes()))
        return None

    return [None if file is None else parse_one(*file) for file in files]


def _size_and_time(path: str) -> tuple[int, int] | None:
    """Return a file's size and the second of its last change, or None if it cannot be found."""
    with suppress(OSError):
        status = os.stat(path)
        return status.st_size, int(status.st_mtime)
    return None


def _parse(options: ReadOptions, opened: OpenedFile) -> ParseResult:
    """Parse one structure file into encoded chains, or return the error that prevents it."""
    _raise_malloc_threshold()
    notices: list[Notice] = []
    file = opened.file
    try:
        chains = read_chains(opened.source, file.label, options, notices.append, file.selection)
        named = named_parts(chains, "", file.selection, as_complex=options.as_complex)
        entries = encode_chains(named, with_atoms=options.sites)
    except LovoAlignError as error:
        return error
    structures = [part for _, part in named] if is_stream(file.path) else []
    return ParsedFile(
        entries, chains[0].n_models, notices, structures, [part._beads for _, part in named]
    )


@cache
def _raise_malloc_threshold() -> None:
    """Allocate and free 8 MiB, so that glibc reuses smaller blocks instead of unmapping them."""
    bytes(_MALLOC_THRESHOLD)
