"""Parsing files in several processes, since the parser holds the GIL."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, islice
from typing import NamedTuple

from lovoalign_dfo.common.parallel.executor import OrderedMap, Task, task_size
from lovoalign_dfo.common.parallel.processes import LocalTask, WorkerDied, open_processes
from lovoalign_dfo.database.inputs.archives import Archive
from lovoalign_dfo.database.inputs.discovery import Source
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.content import STDIN
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

_FILES_PER_PROCESS = 24  # starting a process costs as much as parsing this many large files
_MAX_FILES_PER_TASK = 8
_KEPT_BYTES = 8 << 20


class Parsed(NamedTuple):
    chains: list[Structure]
    notices: list[Notice]


ParsedOrError = Parsed | LovoAlignError


class _Request(NamedTuple):
    name: str
    """The path with any selection, or the label of an archive's member."""
    options: ReadOptions
    is_stream: bool
    content: bytes | LovoAlignError | None = None
    """A member's bytes, or why they could not be read."""


def is_stream(path: str) -> bool:
    """Whether it is standard input or a pipe, which only this process can read, and only once."""
    if path == STDIN or path.startswith(("/dev/stdin", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path)


def parse_with_atoms(source: Source, options: ReadOptions) -> list[Structure]:
    """One file's chains, which keep the rest of the file."""
    (request,) = _requests([source], options)
    return _read(request).chains


def parse_all(
    sources: list[Source], options: ReadOptions, max_processes: int
) -> Iterator[ParsedOrError]:
    """The chains of each file, or why it cannot be read, in order."""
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


def _requests(sources: list[Source], options: ReadOptions) -> Iterator[_Request]:
    """Archives are read here, in one pass each, since a compressed one is slow to seek in."""
    for (path, in_archive), group in groupby(sources, lambda s: (s.path, bool(s.member))):
        with closing(Archive(path)) if in_archive else nullcontext() as archive:
            for source in group:
                name = source.label + ("" if source.selection is None else f":{source.selection}")
                try:
                    content = archive.read(source.member) if archive and source.member else None
                    yield _Request(name, options, is_stream(path), content)
                except LovoAlignError as error:
                    yield _Request(name, options, is_stream(path), error)


def _read(request: _Request) -> Parsed:
    if isinstance(request.content, LovoAlignError):
        raise request.content
    notices: list[Notice] = []
    source = request.name if request.content is None else request.content
    return Parsed(read_chains(source, request.name, request.options, notices.append), notices)


def _parse_each(group: list[_Request]) -> list[ParsedOrError]:
    return list(map(_parse, group))


@cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops returning each file's to the system."""
    bytes(_KEPT_BYTES)


def _parse(request: _Request) -> ParsedOrError:
    _keep_freed_memory()
    try:
        parsed = _read(request)
    except LovoAlignError as error:
        return error
    if request.is_stream:
        return parsed
    # An entry keeps only the aligned atoms, so the others need not cross the pipe.
    return parsed._replace(chains=[replace(chain, _source=None) for chain in parsed.chains])
