"""Parsing files in several processes, since the parser holds the GIL."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import closing, nullcontext
from functools import cache, partial
from itertools import groupby, islice
from typing import NamedTuple

from lovoalign_dfo.common.parallel import (
    LocalTask,
    OrderedMap,
    Task,
    WorkerDied,
    open_processes,
    task_size,
)
from lovoalign_dfo.database.records import Entry, encode
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.archives import Archive
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.ids import named_parts
from lovoalign_dfo.io.content import STDIN
from lovoalign_dfo.io.notices import Notice, Notify
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

_FILES_PER_PROCESS = 24  # starting a process costs as much as parsing this many large files
_MAX_FILES_PER_TASK = 8
_KEPT_BYTES = 8 << 20


class Parsed(NamedTuple):
    entries: list[Entry]
    """They have no source yet, and their ids lack the file's stem."""
    n_models: int
    notices: list[Notice]
    originals: list[Structure]
    """One for each entry if the file cannot be read again, and else none."""


ParsedOrError = Parsed | LovoAlignError


class _Request(NamedTuple):
    name: str
    """The path with any selection, or the label of an archive's member."""
    selection: str | None
    options: ReadOptions
    is_stream: bool
    content: bytes | LovoAlignError | None = None
    """A member's bytes, or why they could not be read."""


def is_stream(path: str) -> bool:
    """Whether it is standard input or a pipe, which only this process can read, and only once."""
    if path == STDIN or path.startswith(("/dev/stdin", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


def parse_with_atoms(source: InputFile, options: ReadOptions) -> list[Structure]:
    """One file's chains, which keep the rest of the file."""
    (request,) = _requests([source], options)
    return _read(request, notify=None)


def parse_all(
    sources: list[InputFile], options: ReadOptions, max_processes: int
) -> Iterator[ParsedOrError]:
    """The entries of each file, or why it cannot be read, in order."""
    requests = _requests(sources, options)
    processes = min(max_processes, len(sources) // _FILES_PER_PROCESS)
    if processes <= 1:
        yield from map(_parse, requests)
        return
    size = task_size(len(sources), _MAX_FILES_PER_TASK)
    sent: deque[list[_Request]] = deque()

    def tasks() -> Iterator[Task]:
        while group := list(islice(requests, size)):
            sent.append(group)
            yield _task(group)

    with open_processes(processes) as run:
        for parsed in run(tasks()):
            group = sent.popleft()
            yield from _one_by_one(group, run) if isinstance(parsed, WorkerDied) else parsed


def _task(group: list[_Request]) -> Task:
    return (LocalTask if any(each.is_stream for each in group) else partial)(_parse_each, group)


def _one_by_one(group: list[_Request], run: OrderedMap) -> Iterator[ParsedOrError]:
    """After a process has died, so that only the file that is to blame is lost."""
    for request, parsed in zip(group, run(_task([each]) for each in group), strict=True):
        if isinstance(parsed, WorkerDied):
            yield LovoAlignError(f"{request.name}: the process that was reading it died")
        else:
            yield from parsed


def _requests(sources: list[InputFile], options: ReadOptions) -> Iterator[_Request]:
    """Archives are read here, in one pass each, since a compressed one is slow to seek in."""
    for (path, in_archive), group in groupby(sources, lambda s: (s.path, bool(s.member))):
        with closing(Archive(path)) if in_archive else nullcontext() as archive:
            for source in group:
                name = source.label + ("" if source.selection is None else f":{source.selection}")
                request = _Request(name, source.selection, options, is_stream(path))
                if archive and source.member:
                    try:
                        request = request._replace(content=archive.read(source.member))
                    except LovoAlignError as error:
                        request = request._replace(content=error)
                yield request


def _read(request: _Request, notify: Notify) -> list[Structure]:
    if isinstance(request.content, LovoAlignError):
        raise request.content
    source = request.name if request.content is None else request.content
    return read_chains(source, request.name, request.options, notify)


def _parse_each(group: list[_Request]) -> list[ParsedOrError]:
    return list(map(_parse, group))


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops returning each file's to the system."""
    bytes(_KEPT_BYTES)


def _parse(request: _Request) -> ParsedOrError:
    _keep_freed_memory()
    notices: list[Notice] = []
    try:
        chains = _read(request, notices.append)
    except LovoAlignError as error:
        return error
    named = named_parts(chains, "", request.selection, as_complex=request.options.as_complex)
    entries = [encode(part, name) for name, part in named]
    originals = [part for _, part in named] if request.is_stream else []
    return Parsed(entries, chains[0].n_models, notices, originals)
