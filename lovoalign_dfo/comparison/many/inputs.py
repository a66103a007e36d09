"""Every model of a collection, under an id of its own. Each is parsed only where it is compared."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.comparison.many import model_files
from lovoalign_dfo.comparison.many.model_files import Rereading
from lovoalign_dfo.database.records import decode
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.inputs.archives import Archive
from lovoalign_dfo.inputs.collector import Collector
from lovoalign_dfo.inputs.discovery import InputFile, find_sources, source_of
from lovoalign_dfo.inputs.foreign.names import files_of
from lovoalign_dfo.inputs.foreign.reading import is_foldseek, read_foreign
from lovoalign_dfo.inputs.ids import files_behind, joined, origin_of, stem_in_memory
from lovoalign_dfo.inputs.reading_flags import refuse_flags_on_structure
from lovoalign_dfo.io.detection import (
    is_content,
    is_path,
    is_readable,
    load_models,
    name_and_selection,
)
from lovoalign_dfo.io.notices import Notify
from lovoalign_dfo.io.objects import TableModel
from lovoalign_dfo.io.reading import (
    as_structure,
    choose_model,
    read_selection,
    read_whole_model,
    with_assembly,
)
from lovoalign_dfo.structure.chemistry import C_ALPHA
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.source import UnparsedModel
from lovoalign_dfo.structure.structure import Structure


class ModelInput(NamedTuple):
    id: str
    label: str
    """For messages: its file, and its number if that has several."""
    content: Structure | UnparsedModel
    selection: str | None = None
    options: ReadOptions = ReadOptions()
    rereading: Rereading | None = None

    def read(self, notify: Notify) -> Structure:
        if isinstance(self.content, Structure):
            return replace(self.content, name=self.label)
        return read_whole_model(self.content, self.label, self.selection, self.options, notify)


class ModelInputs:
    """Iterate it once. What cannot be read is skipped through the collector."""

    def __init__(self, inputs: Any, collector: Collector) -> None:
        self._inputs, self._collector = inputs, collector
        self._options = collector.options
        self._ids: set[str] = set()
        self._expected = 0

    @property
    def count(self) -> int:
        """As far as is known: a small file or a database counts as one model until it is opened."""
        return max(self._expected, len(self._ids))

    def __iter__(self) -> Iterator[ModelInput]:
        for model in self._models():
            name, copies = model.id, 1
            while name in self._ids:
                copies += 1
                name = f"{model.id}~{copies}"
            self._ids.add(name)
            yield model._replace(id=name)

    def _models(self) -> Iterator[ModelInput]:
        inputs = self._inputs
        is_array = isinstance(inputs, np.ndarray) and inputs.ndim == 2
        if is_readable(inputs) or is_array or not isinstance(inputs, Iterable):
            inputs = [inputs]
        self._expected = len(inputs) if isinstance(inputs, Sized) else 0
        if isinstance(inputs, Mapping):
            for name, item in inputs.items():
                yield from self._of_item(item, str(name))
            return
        for are_paths, group in groupby(enumerate(inputs), lambda pair: is_path(pair[1])):
            if are_paths:
                yield from self._of_paths([os.fsdecode(path) for _, path in group])
            else:
                for number, item in group:
                    yield from self._of_item(item, _id_in_memory(item, number))

    def _of_paths(self, paths: list[str]) -> Iterator[ModelInput]:
        found, files = find_sources(paths, self._collector.progress)
        self._collector.protect(files)
        sources = list({(origin_of(each), each.selection): each for each in found}.values())
        if repeats := len(found) - len(sources):
            self._collector.progress.note(f"left out {repeats:,} that had been named before")
        stems = self._collector.ids.assign_stems(sources)
        counts = {
            each: 0 if each.is_store else model_files.streamed_count(each) for each in sources
        }
        total = sum(count or 1 for count in counts.values())
        self._expected = max(self._expected - len(paths), len(self._ids)) + total
        # An archive is read in one pass, since a compressed one is slow to seek in.
        for (path, in_archive), group in groupby(sources, lambda s: (s.path, bool(s.member))):
            with closing(Archive(path)) if in_archive else nullcontext() as archive:
                for source in group:
                    with self._skipping(source.label):
                        stem = stems.get(origin_of(source), "")
                        yield from self._of_source(source, stem, archive, counts[source] > 0)

    def _of_source(
        self, source: InputFile, stem: str, archive: Archive | None, is_streamed: bool
    ) -> Iterator[ModelInput]:
        if source.is_store:
            for structure in database_structures(source, self._collector):
                yield ModelInput(structure.name, f"{source.path}:{structure.name}", structure)
            return
        rereading = model_files.rereading(source, self._options)
        deposited = (
            model_files.StreamedFile(source.path)
            if is_streamed
            else model_files.stored_models(source, archive)
        )
        name = stem if source.selection is None else f"{stem}:{source.selection}"
        for model in self._of_file(deposited, name, source.label, is_streamed):
            yield model._replace(selection=source.selection, rereading=rereading)

    def _of_item(self, item: Any, name: str) -> Iterator[ModelInput]:
        with self._skipping(name):
            self._collector.protect(files_behind(item))
            if is_path(item):
                source = source_of(os.fsdecode(item))
                for model in self._of_source(source, name, None, is_streamed=False):
                    yield model._replace(id=name) if source.selection else model
            elif is_readable(item):
                models = load_models(item, name)
                if not is_content(item):  # Another library's object may not be picklable.
                    models = [TableModel(m.number, m.parse(), m.metadata) for m in models]
                yield from self._of_file(models, name, name, is_streamed=False)
            else:
                refuse_flags_on_structure(self._options, name)
                yield ModelInput(name, name, as_structure(item, name))

    def _of_file(
        self, deposited: Iterable[UnparsedModel], name: str, label: str, is_streamed: bool
    ) -> Iterator[ModelInput]:
        _, models, options = with_assembly(
            deposited, label, self._options, self._collector.notices.add
        )
        first = list(islice(models, 2 if is_streamed else None))
        if len(first) < 2 or options.model is not None:
            only = choose_model(chain(first, models), options.model)
            yield ModelInput(name, label, only, options=options)
            return
        self._expected += 0 if is_streamed else len(first) - 1
        for model in chain(first, models):
            number = model.number
            yield ModelInput(f"{name}#{number}", f"{label}, model {number}", model, options=options)

    @contextmanager
    def _skipping(self, name: str) -> Iterator[None]:
        try:
            with errors_naming(name):
                yield
        except LovoAlignError as error:
            self._expected -= 1
            self._collector.skip(error)


def read_one(item: Any, role: str, collector: Collector) -> Structure:
    """A structure with all its chains, which may be an entry of a database."""
    collector.protect(files_behind(item))
    if is_path(item) and (source := source_of(os.fsdecode(item))).is_store:
        strict = replace(collector, progress=Progress(on_error=_raise))
        found = list(islice(database_structures(source, strict), 2))
        if len(found) != 1:
            raise LovoAlignError(f"{source.path}: is a database; name one entry, as DATABASE:ID")
        return found[0]
    if is_readable(item):
        return read_selection(item, collector.options, notify=collector.notices.add)
    return as_structure(item, role)


def database_structures(source: InputFile, collector: Collector) -> Iterator[Structure]:
    """The chains of each file that went into it, joined."""
    if source.is_foreign and not is_foldseek(source.path):
        # Foldcomp's entries have every atom, which they keep if they are read as files are.
        collector.protect(files_of(source.path))
        options = replace(collector.options, atom=C_ALPHA)
        for _, chains in read_foreign(source.path, source.selection, options, collector.progress):
            yield replace(joined(chains), name=chains[0].name)
    else:
        for entries in collector.read_database(source):
            yield from (decode(each.entry) for each in entries)


def _raise(error: LovoAlignError) -> None:
    raise error


def _id_in_memory(item: Any, number: int) -> str:
    if isinstance(item, Structure):
        return stem_in_memory(item, item.name, number)
    if is_readable(item):
        return stem_in_memory(item, name_and_selection(item)[0], number)
    return str(number)
