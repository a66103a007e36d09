"""Reading a collection of structures, given as paths or objects, into entries."""

import os
import tempfile
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, repeat
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.files import InputFiles, OverwriteError, is_database
from lovoalign_dfo.common.parallel import thread_count
from lovoalign_dfo.common.progress import OnError, Progress
from lovoalign_dfo.database.file_groups import file_groups, linked
from lovoalign_dfo.database.records import Entry, encode
from lovoalign_dfo.database.store import Store, open_store, temporary_store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.copies import Namesakes
from lovoalign_dfo.inputs.discovery import InputFile, find_sources, some_names
from lovoalign_dfo.inputs.foreign.names import files_of
from lovoalign_dfo.inputs.foreign_entries import foreign_entries
from lovoalign_dfo.inputs.ids import (
    IdRegistry,
    chain_names,
    files_behind,
    is_nameless,
    joined,
    named_parts,
    origin_of,
    stem_in_memory,
)
from lovoalign_dfo.inputs.loader import Reading, reading_of
from lovoalign_dfo.inputs.notice_tally import NoticeTally
from lovoalign_dfo.inputs.parse_workers import ParsedOrError, is_stream, parse_all
from lovoalign_dfo.inputs.reading_flags import (
    InapplicableFlagError,
    refuse_flags_on_database,
    refuse_flags_on_structure,
)
from lovoalign_dfo.io.detection import is_content, is_path, is_readable, name_and_selection
from lovoalign_dfo.io.fetching import file_behind
from lovoalign_dfo.io.reading import as_structure, read_chains, read_selection
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

# Python callers are warned only of these: an option that had no effect, and files left out.
_WARNED_KINDS = ("not filtered", "no assembly", "copies")


class Collected(NamedTuple):
    entry: Entry
    original: object = None
    """What knows its other atoms: a `Structure` or a `Reading`."""


@dataclass
class Collector:
    """Reads inputs into entries with distinct ids."""

    progress: Progress
    processes: int = 1
    options: ReadOptions = field(default_factory=ReadOptions)
    """With `as_complex`, all chains of a file make one entry."""
    outputs: Sequence[str] = ()
    """The files that will be written. It is an error to find one among the inputs."""
    warns: bool = False
    """Whether notices are Python warnings, and not notes of `progress`."""
    advice: str = ""
    """Ends the error about a collection of which nothing could be read."""
    ids: IdRegistry = field(default_factory=IdRegistry)
    input_files: InputFiles = field(default_factory=InputFiles)
    notices: NoticeTally = field(default_factory=NoticeTally)

    def __post_init__(self) -> None:
        if self.options.assembly is not None:  # Predictions stand among the deposited entries.
            self.options = replace(self.options, assembly_is_optional=True)

    def store(self, inputs: Any) -> Store:
        """The database that `inputs` names, or else a temporary one of all that they hold."""
        if (path := lone_database(inputs)) and not self.options.as_complex:
            return self._open_database(path)
        collected = replace(self, ids=IdRegistry()).collect(inputs)
        return self.temporary_store(collected, describe_inputs(inputs))

    def temporary_store(self, collected: Iterable[Collected], origin: str) -> Store:
        originals: dict[int, object] = {}

        def entries() -> Iterator[Entry]:
            for index, (entry, original) in enumerate(collected):
                originals[index] = original
                yield entry

        store = temporary_store(entries(), origin)
        store.originals, store.input_files = originals, self.input_files
        self.report_notices()
        return store

    def collect(self, inputs: Any) -> Iterator[Collected]:
        """The entries of a collection. Raises, in the end, if nothing could be read."""
        seen = repeats = 0
        for group in self._groups_before_renaming(inputs):
            registered = [(self.ids.register(entry), original) for entry, original in group]
            new = [Collected(entry, original) for entry, original in registered if entry]
            seen += len(group)
            repeats += len(group) - len(new)
            entries = linked([each.entry for each in new], rejoins=len(new) < len(group))
            yield from map(Collected, entries, (each.original for each in new))
        self.report_notices()
        if repeats:
            note = f"left out {repeats:,} that had been read before, from the same file"
            self.progress.note(note)
        if not seen:
            raise LovoAlignError(
                f"{describe_inputs(inputs)}: no structure could be read{self.advice}"
            )

    def protect(self, files: Sequence[str]) -> None:
        """These files are inputs: raise if one is among the outputs, and remember them."""
        self.input_files.add(map(file_behind, files))
        self.input_files.check_none_is(self.outputs)

    def skip(self, error: LovoAlignError) -> None:
        """Go on without an input, unless the fault is in the options or the outputs."""
        if isinstance(error, InapplicableFlagError | OverwriteError):
            raise error
        self.progress.skip(error)

    def report_notices(self) -> None:
        for kind, line in self.notices.take_lines():
            self._tell(kind, line)

    def read_files(
        self, sources: list[InputFile], namesakes: Namesakes | None = None
    ) -> Iterator[list[Collected]]:
        """The entries of each structure file; none for one that is skipped."""
        stems = self.ids.assign_stems(sources)
        fresh = self._parse([each for each in sources if not (namesakes and each in namesakes)])
        for source in sources:
            parsed = namesakes.parsed(source) if namesakes and source in namesakes else next(fresh)
            if isinstance(parsed, LovoAlignError):
                self.progress.skip(parsed)
                yield []
                continue
            for notice in parsed.notices:
                self.notices.add(notice)
            origin = origin_of(source)
            entries = [
                entry._replace(name=stems[origin] + entry.name, source=origin)
                for entry in parsed.entries
            ]
            reading = reading_of(source, self.options, parsed.n_models)
            yield list(map(Collected, entries, parsed.originals or repeat(reading)))
        fresh.close()

    def read_database(self, source: InputFile) -> Iterator[list[Collected]]:
        """Its entries, file by file."""
        if source.is_foreign:
            self.protect(files_of(source.path))
            try:
                for entries in foreign_entries(source, self.options, self.progress):
                    yield list(map(Collected, entries))
            except LovoAlignError as error:
                self.skip(error)
            return
        store = self._open_database(source.path)
        if source.selection is not None:
            yield [Collected(store.entry(store.index(source.selection)))]
            return
        for indices in file_groups(store):
            entries = [store.entry(index) for index in indices]
            if self.options.as_complex and len(entries) > 1:
                whole = joined([store.structure(index) for index in indices])
                entries = [encode(whole, entries[0].stem, entries[0].source)]
            yield list(map(Collected, entries))

    def read_object(self, item: Any, name: str | None, number: int) -> Collected:
        """As `align` reads it. `number`, its place in its collection, names one without a name."""
        self.protect(files_behind(item))
        if is_readable(item):
            structure = read_selection(item, self.options, notify=self.notices.add)
        else:
            structure = as_structure(item, name or str(number))
            refuse_flags_on_structure(self.options, structure.name)
        if name is None:
            name = stem_in_memory(item, structure.name, number)
            name += f":{chain_names(structure)}" if structure.other_chains else ""
        original: Structure | Reading = structure
        if is_path(item) and not is_stream(structure.name):
            file = InputFile(*name_and_selection(item))
            original = reading_of(file, self.options, structure.n_models)
        return Collected(encode(structure, name), original)

    def _groups_before_renaming(self, inputs: Any) -> Iterator[list[Collected]]:
        """The entries of each file or object. Ids may still clash."""
        if isinstance(inputs, Mapping):
            for number, (name, item) in enumerate(inputs.items()):
                yield self._read_or_skip(item, str(name), number)
            return
        numbered = enumerate(_as_items(inputs))
        for are_paths, group in groupby(numbered, lambda pair: is_path(pair[1])):
            if are_paths:
                yield from self._read_paths([os.fsdecode(path) for _, path in group])
            else:
                yield from (self._read_or_skip(item, None, number) for number, item in group)

    def _read_or_skip(self, item: Any, name: str | None, number: int) -> list[Collected]:
        try:
            if name is None and is_content(item):
                return self._read_content(item, number)
            return [self.read_object(item, name, number)]
        except LovoAlignError as error:
            self.skip(error)
            return []

    def _read_content(self, content: Any, number: int) -> list[Collected]:
        """A file's text or bytes, or an open file, gives the entries that its path would."""
        name = name_and_selection(content)[0]
        self.protect(files_behind(content))
        stem = stem_in_memory(content, name, number)
        label = f"{name} {number}" if is_nameless(content) else name
        chains = read_chains(content, label, self.options, self.notices.add)
        named = named_parts(chains, stem, as_complex=self.options.as_complex)
        return [Collected(encode(part, name), part) for name, part in named]

    def _read_paths(self, paths: list[str]) -> Iterator[list[Collected]]:
        sources, files = find_sources(paths, self.progress)
        self.protect(files)
        for source in filter(lambda source: source.is_store and not source.is_foreign, sources):
            refuse_flags_on_database(self.options, source.path)
        with tempfile.TemporaryFile() as scratch:
            namesakes = Namesakes(scratch)
            if copies := namesakes.find_copies(sources, self._parse):
                names = some_names([os.path.basename(copy.label) for copy in copies])
                self._tell("copies", f"copies in a second format, left out: {names}")
                left_out = set(copies)
                sources = [source for source in sources if source not in left_out]
            self.ids.assign_stems(sources)  # All at once, so that namesakes are treated alike.
            for are_stores, group in groupby(sources, lambda source: source.is_store):
                if are_stores:
                    for source in group:
                        yield from self.read_database(source)
                else:
                    yield from self.read_files(list(group), namesakes)

    def _parse(self, sources: list[InputFile]) -> Generator[ParsedOrError, None, None]:
        self.progress.begin("files", len(sources))
        for parsed in parse_all(sources, self.options, self.processes):
            self.progress.advance(1)
            yield parsed

    def _open_database(self, path: str) -> Store:
        self.protect([path])
        refuse_flags_on_database(self.options, path)
        return open_store(path)

    def _tell(self, kind: str, line: str) -> None:
        if not self.warns:
            self.progress.note(line)
        elif kind in _WARNED_KINDS:
            warnings.warn(line, stacklevel=2)


def python_collector(options: ReadOptions, threads: int | None, on_error: OnError) -> Collector:
    return Collector(Progress(on_error), thread_count(threads), options, warns=True)


def lone_database(inputs: Any) -> str | None:
    """The path of the database that is the whole of this collection, if one is."""
    only = inputs[0] if isinstance(inputs, list | tuple) and len(inputs) == 1 else inputs
    return os.fsdecode(only) if is_path(only) and is_database(os.fsdecode(only)) else None


def describe_inputs(inputs: Any) -> str:
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    if not items or not is_path(items[0]):
        return "the structures given"
    return os.fsdecode(items[0]) + (f" and {len(items) - 1:,} more" if len(items) > 1 else "")


def _as_items(inputs: Any) -> Iterable[Any]:
    is_one = (
        is_readable(inputs)
        or (isinstance(inputs, np.ndarray) and inputs.ndim == 2)
        or not isinstance(inputs, Iterable)
    )
    return [inputs] if is_one else inputs
