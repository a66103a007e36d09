"""Parsing files in several processes, since the parser holds the GIL."""

import os
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

from lovoalign_dfo.common.parallel.processes import LocalTask, WorkerDied, open_processes
from lovoalign_dfo.database.inputs.archives import Archive
from lovoalign_dfo.database.inputs.discovery import Source
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.content import STDIN
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

_FILES_PER_PROCESS = 24  # starting a process costs as much as parsing this many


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
    tasks = ((LocalTask if each.is_stream else partial)(_parse, each) for each in requests)
    with open_processes(processes) as run:
        for source, parsed in zip(sources, run(tasks), strict=True):
            if isinstance(parsed, WorkerDied):
                parsed = LovoAlignError(f"{source.label}: the process that was reading it died")
            yield parsed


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


def _parse(request: _Request) -> ParsedOrError:
    try:
        parsed = _read(request)
    except LovoAlignError as error:
        return error
    if request.is_stream:
        return parsed
    # An entry keeps only the aligned atoms, so the others need not cross the pipe.
    return parsed._replace(chains=[replace(chain, _source=None) for chain in parsed.chains])
