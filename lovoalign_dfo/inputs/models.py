"""Splitting the inputs of a collection into unparsed models, for jobs that use every atom."""

import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import Any, NamedTuple, cast

from lovoalign_dfo.common.files import InputFiles, OverwriteError, is_stream
from lovoalign_dfo.common.parallel import Executor
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.file_groups import file_groups
from lovoalign_dfo.database.records import decode
from lovoalign_dfo.database.store import open_store
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.inputs.discovery import InputFile, source_of
from lovoalign_dfo.inputs.entries import read_database
from lovoalign_dfo.inputs.foreign.names import files_of
from lovoalign_dfo.inputs.foreign.reading import is_foldseek, read_foreign
from lovoalign_dfo.inputs.ids import origin_of
from lovoalign_dfo.inputs.ligand_files import Pose, checksum_of
from lovoalign_dfo.inputs.loader import AtomLoader, FileReference, reference_to
from lovoalign_dfo.inputs.parsing import OpenedFile, open_files
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import NamedFile, NamedObject, as_items, files_behind, iter_inputs
from lovoalign_dfo.io.content import BLOCK_SIZE, open_input
from lovoalign_dfo.io.detection import StoredFile, is_content, is_path, is_readable, load_models
from lovoalign_dfo.io.notices import Notify
from lovoalign_dfo.io.objects import TableModel
from lovoalign_dfo.io.reading import (
    as_structure,
    choose_model,
    read_complex,
    read_selection,
    read_whole_model,
    with_assembly,
)
from lovoalign_dfo.structure.added_ligands import with_ligands
from lovoalign_dfo.structure.chemistry import C_ALPHA
from lovoalign_dfo.structure.ligands import SmallMolecule
from lovoalign_dfo.structure.model import AtomSource, UnparsedModel
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure, join_chains

_MAX_STORED_BYTES = 4 << 20  # a larger file of several models is read a model at a time

IdCheck = Callable[[str], None] | None


class ModelInput(NamedTuple):
    """One model of a collection, which can be sent to a worker and parsed there."""

    id: str
    label: str
    """For messages: its file, and its number if that file has several."""
    content: Structure | UnparsedModel
    selection: str | None = None
    options: ReadOptions = ReadOptions()
    reference: FileReference | None = None
    file: InputFile | None = None
    checksum: int = 0
    """That of its file's bytes or its coordinates, which tells a later run if it has changed."""
    pose: Pose | None = None
    """Its ligands, if they come in another file."""

    def read(self, notify: Notify) -> Structure:
        """Parse every atom of the model, and return its selected chains."""
        if isinstance(self.content, Structure):
            return replace(self.content, name=self.label)
        return read_whole_model(self.content, self.label, self.selection, self.options, notify)

    def with_all_atoms(self, structure: Structure, input_files: InputFiles) -> Structure:
        """Return a copy of a structure, parsed from this model, that can load its other atoms."""
        if isinstance(self.content, Structure):
            source = self.content._source
        elif self.reference is None:
            source = AtomSource([self.content], self.content.number, any_anchor=False)
        else:
            source = AtomLoader(structure, self.reference, input_files, is_required=True)
        whole = replace(structure, _source=source)
        return with_ligands(whole, self.pose.ligands) if self.pose else whole


class OneInput(NamedTuple):
    """One structure, such as a reference, which can be sent to a worker and parsed there."""

    name: str
    content: Structure | bytes
    selection: str | None = None
    options: ReadOptions = ReadOptions()
    ligands: list[SmallMolecule] | None = None
    """Its ligands, if they come in another file."""

    @property
    def checksum(self) -> int:
        """The CRC-32 of its file's bytes or its coordinates, and of any `ligands`."""
        content = self.content
        checksum = zlib.crc32(content if isinstance(content, bytes) else content.coords.tobytes())
        return checksum_of(self.ligands, checksum) if self.ligands else checksum

    def read(self, notify: Notify) -> Structure:
        """Return a structure of every chain, or of the selection."""
        if not isinstance(found := self.content, Structure):
            found = read_complex(found, self.name, self.selection, self.options, notify)
        return with_ligands(found, self.ligands) if self.ligands else found


class ModelStream:
    """Every model of every input of a collection, under distinct ids. Iterate it once.

    `check_id` raises `OverwriteError` if the output for a model's id would destroy an input. It is
    tried on the files of one model before any of them is yielded. A model that was read before is
    left out, unless `keeps_repeats` is set.
    """

    def __init__(
        self, inputs: Any, run: Run, check_id: IdCheck = None, keeps_repeats: bool = False
    ) -> None:
        self._inputs = inputs
        self._keeps_repeats = keeps_repeats
        self._run = run
        self._check_id = check_id
        self._n_given = 0
        self._n_expected = len(items) if isinstance(items := as_items(inputs), Sized) else 0

    @property
    def count(self) -> int:
        """The number of models, as far as is known: an unopened file or database counts as one."""
        return max(self._n_expected, self._n_given)

    def __iter__(self) -> Iterator[ModelInput]:
        for named in iter_inputs(self._inputs, self._run):
            yield from chain.from_iterable(
                self.of_each(named if isinstance(named, list) else [named])
            )

    def of_each(self, inputs: Iterable[NamedFile | NamedObject]) -> Iterator[Iterator[ModelInput]]:
        """Yield an iterator over the models of each input, to be used up before the next.

        An input that cannot be read is reported and skipped.
        """
        for are_files, group in groupby(inputs, lambda each: isinstance(each, NamedFile)):
            if are_files:
                yield from self._of_files(cast(list[NamedFile], list(group)))
            else:
                for each in cast(Iterator[NamedObject], group):
                    yield self._with_ids(self._of_object(each.item, each.name), each.name)

    def entries_of(self, database: InputFile) -> Iterator[NamedObject]:
        """Yield each structure of a database as an input of its own, named by its id."""
        with self._skipping(database.path):
            for structure in _database_structures(database, self._run):
                yield NamedObject(structure.name, structure)

    def _with_ids(
        self, models: Iterable[ModelInput], label: str, origin: str = ""
    ) -> Iterator[ModelInput]:
        """Yield an input's models under distinct ids, except those read from the file `origin`.

        An archive may hold different members under one name, and a database different entries.
        """
        origin = "" if self._keeps_repeats else origin
        with self._skipping(label):
            for model in models:
                if (name := self._run.ids.register(model.id, origin, model.checksum)) is None:
                    self._n_expected -= 1
                else:
                    self._n_given += 1
                    yield model._replace(id=name)

    def _of_files(self, named: list[NamedFile]) -> Iterator[Iterator[ModelInput]]:
        """Yield the unparsed models of each file, and count them as expected beforehand."""
        self._check_ids(named)
        files = [each.file for each in named]
        counts = list(map(_count_streamed_models, files))
        self._n_expected = max(self._n_expected, self._n_given + sum(n or 1 for n in counts))
        for (stem, file, _), opened, count in zip(named, open_files(files), counts, strict=True):
            models = self._of_file(opened, stem, is_streamed=count > 0)
            yield self._with_ids(models, file.label, origin_of(file))

    def _check_ids(self, named: list[NamedFile]) -> None:
        """Raise if `check_id` refuses the stem of a file whose only model will have that id."""
        for stem, file, _ in named:
            try:
                if self._check_id and stem and file.selection is None:
                    self._check_id(stem)
            except OverwriteError:
                with suppress(FormatError):  # It is reported when the file's turn comes.
                    if self._run.options.model is not None or _has_one_model(file):
                        raise

    def _of_file(self, opened: OpenedFile, stem: str, *, is_streamed: bool) -> Iterator[ModelInput]:
        """Yield the models of a structure file, or the entries of a database."""
        file = opened.file
        if file.is_store:
            if not file.is_foreign and file.selection is None:
                self._n_expected += len(file_groups(open_store(file.path))) - 1
            for structure in _database_structures(file, self._run):
                label, checksum = (
                    f"{file.path}:{structure.name}",
                    zlib.crc32(structure.coords.tobytes()),
                )
                yield ModelInput(structure.name, label, structure, file=file, checksum=checksum)
            return
        name = stem if file.selection is None else f"{stem}:{file.selection}"
        reference = None
        if not is_stream(file.path):
            reference = reference_to(file, self._run.options, 1, is_streamed=is_streamed)
        models = opened.models(streamed=is_streamed)
        checksum = (
            zlib.crc32(models.data) if isinstance(models, StoredFile) else _checksum(file.path)
        )
        for model in self._split(models, name, file.label, is_streamed):
            yield model._replace(
                selection=file.selection, reference=reference, file=file, checksum=checksum
            )

    def _of_object(self, item: Any, name: str) -> Iterator[ModelInput]:
        """Yield the models in a path, file content, object or array that a Python caller gave."""
        if is_path(item):
            file = source_of(os.fsdecode(item))
            for model in self._of_file(OpenedFile(file), name, is_streamed=False):
                yield model._replace(id=name) if file.selection else model
        elif is_readable(item):
            models = load_models(item, name)
            if not is_content(item):  # Another library's object may not be picklable.
                models = [TableModel(m.number, m.parse(), m.metadata) for m in models]
            for model in self._split(models, name, name, is_streamed=False):
                yield model._replace(file=file_of(item))
        else:
            self._run.refuse_flags_on_structure(name)
            yield ModelInput(name, name, as_structure(item, name), file=file_of(item))

    def _split(
        self, deposited: Iterable[UnparsedModel], name: str, label: str, is_streamed: bool
    ) -> Iterator[ModelInput]:
        """Yield each model of one file with the id `name#number`, building any assembly first.

        A file's only model, or the one that the options choose, has the id `name`.
        """
        run = self._run
        _, models, options = with_assembly(deposited, label, run.options, run.notices.add)
        first = list(islice(models, 2 if is_streamed else None))
        if len(first) < 2 or options.model is not None:
            only = choose_model(chain(first, models), options.model)
            yield ModelInput(name, label, only, options=options)
            return
        self._n_expected += 0 if is_streamed else len(first) - 1
        for model in chain(first, models):
            number = model.number
            yield ModelInput(f"{name}#{number}", f"{label}, model {number}", model, options=options)

    @contextmanager
    def _skipping(self, name: str) -> Iterator[None]:
        """Report an error in the `with` block as a skipped input, and expect one model fewer."""
        with self._run.skipping(), errors_naming(name):
            try:
                yield
            except (LovoAlignError, FormatError):
                self._n_expected -= 1
                raise


def read_one(item: Any, role: str, run: Run) -> Structure:
    """Read one structure from a path, `DATABASE:ID`, a file's content, an object or an array.

    Its file is recorded as an input. A database with no id is refused unless it has one structure.
    """
    run.protect(files_behind(item))
    if is_path(item) and (file := source_of(os.fsdecode(item))).is_store:
        strict = replace(run, progress=Progress(on_error=_raise))
        found = list(islice(_database_structures(file, strict), 2))
        if len(found) != 1:
            raise LovoAlignError(f"{file.path}: is a database; name one entry, as DATABASE:ID")
        return found[0]
    if is_readable(item):
        return read_selection(item, run.options, notify=run.notices.add)
    return as_structure(item, role)


def read_entry(name: str, options: ReadOptions, outputs: Sequence[str]) -> Structure:
    """Read the entry that `DATABASE:ID` names, of our database, Foldseek's or Foldcomp's.

    Raise if one of the `outputs` would overwrite a file of the database.
    """
    run = Run(Progress(on_error=_raise), Executor(1), options, outputs=outputs)
    found = list(_database_structures(source_of(name), run, options.atom or C_ALPHA))
    if not found:
        raise LovoAlignError(f"{name}: has no residue of that pLDDT")
    return found[0]


def load_one(item: Any, role: str, run: Run) -> OneInput:
    """Load one structure's file without parsing it; read any other input as `read_one` does."""
    if is_path(item) and not (file := source_of(os.fsdecode(item))).is_store:
        run.protect([file.path])
        with errors_naming(file.path):
            stored = cast(StoredFile, load_models(file.path, file.path))
        return OneInput(file.path, stored.data, file.selection, run.options)
    structure = read_one(item, role, run)
    return OneInput(structure.name, structure)


def file_of(item: Any) -> InputFile | None:
    """Return the file that a path, an open file or a `Structure` comes from, or None."""
    return next(map(InputFile, files_behind(item)), None)


def _checksum(path: str) -> int:
    """Return the CRC-32 of a file, which is read a block at a time."""
    checksum = 0
    with open_input(path) as stream:
        while block := stream.read(BLOCK_SIZE):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _has_one_model(file: InputFile) -> bool:
    """Tell whether a file, outside any archive or pipe, has exactly one model."""
    is_plain_file = file.member is None and not is_stream(file.path)
    return is_plain_file and len(list(islice(OpenedFile(file).models(streamed=True), 2))) == 1


def _count_streamed_models(file: InputFile) -> int:
    """Count the models of a multi-model file over 4 MiB; return 0 if it is not to be streamed.

    A file is not streamed if it is in an archive, or if the rows of a model lie apart.
    """
    is_plain_file = file.member is None and not file.is_store and os.path.isfile(file.path)
    if not is_plain_file or os.path.getsize(file.path) <= _MAX_STORED_BYTES:
        return 0
    numbers: list[int] = []
    with suppress(FormatError):  # It is reported when the models before it have been used.
        numbers.extend(model.number for model in OpenedFile(file).models(streamed=True))
    # Some programs list the atoms chain by chain, so that the rows of a model lie apart.
    return len(numbers) if len(numbers) == len(set(numbers)) > 1 else 0


def _database_structures(
    file: InputFile, run: Run, atom: str | Iterable[str] = C_ALPHA
) -> Iterator[Structure]:
    """Yield the structures in a database, and with `as_complex` join the chains of each file.

    `atom` names the atoms that are selected of Foldcomp's entries.
    """
    if file.is_foreign and not is_foldseek(file.path):
        # Foldcomp's entries have every atom, which they keep if they are read as files are.
        run.protect(files_of(file.path))
        options = replace(run.options, atom=atom)
        for _, chains, _ in read_foreign(file.path, file.selection, options, run.progress):
            yield replace(join_chains(chains), name=chains[0].name)
    else:
        for entries in read_database(file, run):
            yield from (decode(each.entry) for each in entries)


def _raise(error: LovoAlignError) -> None:
    raise error
