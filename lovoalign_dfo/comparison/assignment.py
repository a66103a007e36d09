"""Which models are compared with which reference, and finding that out from their names."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import Spool, scratch_file
from lovoalign_dfo.comparison.named_rmsds import NamedRmsd, ResidueFinder
from lovoalign_dfo.comparison.options import CompareOptions
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.discovery import (
    is_folder_or_archive,
    some_names,
    without_extensions,
)
from lovoalign_dfo.inputs.lists import locate
from lovoalign_dfo.inputs.models import ModelStream, OneInput, load_one, read_one
from lovoalign_dfo.inputs.parsing import open_files
from lovoalign_dfo.inputs.run import NoticeTally, Run
from lovoalign_dfo.inputs.stream import (
    NamedFile,
    NamedObject,
    describe_inputs,
    find_files,
    iter_inputs,
)
from lovoalign_dfo.io.detection import is_path
from lovoalign_dfo.structure.all_atoms import HeavyAtoms, heavy_atoms
from lovoalign_dfo.structure.selecting import ReadOptions

_MAX_MOTIF_FILES_KEPT = 8
_PUNCTUATION = re.compile(r"[^\w/\\]")


@dataclass(frozen=True, eq=False, slots=True)
class ReferenceSource:
    """A reference that is yet to be read. The models that share one form a group."""

    label: str
    """Its path, with any selection."""
    load: Callable[[], OneInput]


class Row(NamedTuple):
    """What some models are compared with, and how: a row of a manifest, or the like."""

    reference: ReferenceSource
    options: CompareOptions
    annotations: Mapping[str, Any] = {}
    """The manifest's other columns."""
    origin: str = ""
    """For messages: the manifest and the line, if there is one."""
    model_ligands: Any = None
    """Like `reference_ligands`: the row's own SDF files, if it names any."""
    reference_ligands: Any = None


@dataclass
class Assignment:
    """The inputs that hold the models, and for each of them its row."""

    name: str
    """What the user gave, for messages."""
    inputs: list[NamedFile | NamedObject] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    keeps_repeats: bool = False
    """Whether a model that is given twice is compared twice."""


def holds_many(item: Any) -> bool:
    """Tell whether an input of any kind is the path of a folder or an archive."""
    return is_path(item) and is_folder_or_archive(os.fsdecode(item))


def assign_by_name(models: Any, references: Any, options: CompareOptions, run: Run) -> Assignment:
    """Give each model the one of a folder's references whose name is the longest in its path.

    A model that has none, or several as good, is reported as skipped.
    """
    folder = os.fsdecode(references)
    names = _ReferenceNames()
    for name, source in _references_in(folder, run.for_targets()):
        names.add(name, Row(source, options))
    if not names.rows:
        raise LovoAlignError(f"{folder}: holds no structure to take as a reference")
    assignment = Assignment(describe_inputs(models))
    for each in _single_inputs(models, run):
        path = each.file.label if isinstance(each, NamedFile) else _path_of(each)
        found = names.longest_in(without_extensions(path))
        if len(found) == 1:
            assignment.inputs.append(each)
            assignment.rows += found
            continue
        cause = f"its path has the name of no reference in {folder}"
        if found:
            tied = some_names([row.reference.label for row in found])
            cause = f"its path has the names of several references, none the longest: {tied}"
        run.progress.skip(LovoAlignError(f"{path}: {cause}; rename it, or list it in --pairs"))
    used = {row.reference for row in assignment.rows}
    unused = [row.reference.label for row in names.rows if row.reference not in used]
    if used and unused:
        run.progress.note(f"references that have no model: {some_names(unused)}")
    return assignment


def _references_in(folder: str, run: Run) -> Iterator[tuple[str, ReferenceSource]]:
    """Yield each structure file of a folder or an archive as a reference, with its name.

    An archive's members wait in a temporary file, since they are needed in the models' order.
    """
    with scratch_file() as scratch:
        files, _ = find_files([folder], run, scratch)
    spool = Spool()
    for opened in open_files(files):
        file = opened.file
        with run.skipping():
            load: Callable[[], OneInput] = partial(load_one, opened.label, "reference", run)
            if isinstance(content := opened.source, bytes):
                member = OneInput(file.label, content, file.selection, run.options)
                load = partial(spool.get, spool.put(member))
            name = without_extensions(os.path.basename(file.label))
            yield name, ReferenceSource(opened.label, load)


def _single_inputs(models: Any, run: Run) -> Iterator[NamedFile | NamedObject]:
    """Yield each file and object of a collection, and each entry of a database by itself."""
    for named in iter_inputs(models, run):
        for each in named if isinstance(named, list) else [named]:
            if isinstance(each, NamedFile) and each.file.is_store:
                yield from ModelStream([], run).entries_of(each.file)
            else:
                yield each


def _path_of(model: NamedObject) -> str:
    """Return the text in which an object's reference is sought: its given name, or its path."""
    path = getattr(model.item, "name", None)
    return path if isinstance(path, str) and not model.is_named_by_caller else model.name


class _ReferenceNames:
    """The names of references, to be found in paths.

    Case and the kind of punctuation are ignored, since predictors change both in a job's name. A
    number must be whole, so that design_1 is not found in design_10.
    """

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._by_name: dict[str, list[tuple[str, Row]]] = defaultdict(list)
        self._lengths: set[int] = set()

    def add(self, name: str, row: Row) -> None:
        """Register a reference under its file's name without extensions."""
        self.rows.append(row)
        self._by_name[_folded(name)].append((name, row))
        self._lengths.add(len(_folded(name)))

    def longest_in(self, path: str) -> list[Row]:
        """List the references with the longest name that occurs in a path: none, one, or a tie.

        Of equally long names, those that stand as a word of their own are preferred. Of names
        that differ only in case or punctuation, so are those that are spelt as in the path.
        """
        text = f" {_folded(path)} "
        for length in sorted(self._lengths, reverse=True):
            found: dict[str, bool] = {}
            for start in range(1, len(text) - length):
                if (name := text[start : start + length]) in self._by_name:
                    before, after = text[start - 1], text[start + length]
                    if not ((before + name[0]).isdigit() or (name[-1] + after).isdigit()):
                        is_word = not (before.isalnum() or after.isalnum())
                        found[name] = found.get(name, False) or is_word
            if best := [name for name in found if found[name]] or list(found):
                return [row for name in best for row in self._spelt_as_in(path, name)]
        return []

    def _spelt_as_in(self, path: str, folded: str) -> list[Row]:
        alike = self._by_name[folded]
        return [row for name, row in alike if name in path] or [row for _, row in alike]


def _folded(name: str) -> str:
    return _PUNCTUATION.sub("_", name.casefold())


class MotifFiles:
    """A reader of the files, other than the reference, from which named RMSDs take their atoms."""

    def __init__(self, run: Run) -> None:
        self._run = replace(run, options=ReadOptions(as_complex=True), notices=NoticeTally())
        self._read = lru_cache(_MAX_MOTIF_FILES_KEPT)(self._read_file)

    def read_into(self, options: CompareOptions, folder: str = "") -> CompareOptions:
        """Return a copy of some options whose named RMSDs have their atoms of other files.

        A relative path is tried in `folder`, and then in the current one.
        """
        options = copy(options)
        options.rmsds = tuple(
            self._with_atoms(each, options.atom, folder) for each in options.rmsds
        )
        return options

    def _with_atoms(self, named: NamedRmsd, atom: str | None, folder: str) -> NamedRmsd:
        if (file := named.measured.file) is None or named.measured.atoms is not None:
            return named
        return named.with_atoms(*self._read(locate(file, folder) or file), atom)

    def _read_file(self, path: str) -> tuple[HeavyAtoms, ResidueFinder]:
        molecule = heavy_atoms(read_one(path, "motif", self._run))
        return molecule, ResidueFinder(molecule.trace)
