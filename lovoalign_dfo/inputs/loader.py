"""Giving an entry all its atoms back. A file is read again only when an output needs them."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lovoalign_dfo.common.files import FilePath, InputFiles
from lovoalign_dfo.database.store import Store, read_only
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.parse_workers import parse_with_atoms
from lovoalign_dfo.io.fetching import file_behind
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.moving import selected_model
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.source import AtomSource
from lovoalign_dfo.structure.structure import Structure

_MAX_FILES_KEPT = 2  # a mobile and its target


@dataclass(frozen=True, eq=False, slots=True)
class Reading:
    """How a file was read into entries."""

    file: InputFile
    options: ReadOptions
    n_models: int


def with_all_atoms(store: Store, index: int) -> Structure:
    """The entry as a structure that can be written whole, unless it is one of a database."""
    structure = store.structure(index)
    original = store.originals.get(index)
    if not isinstance(original, Structure):
        structure = read_only(structure)
    if isinstance(original, Reading):
        source = _EntrySource(structure, original, store.input_files)
        return replace(structure, n_models=original.n_models, _source=source)
    if structure._source is not None:
        return replace(structure, _source=_EntrySource(structure, None, store.input_files))
    return structure


def inputs_at_risk(outputs: Sequence[FilePath], structures: Sequence[Structure]) -> list[FilePath]:
    """The files that the structures came from, and any of their collections' among `outputs`."""
    files: list[FilePath] = []
    for structure in structures:
        if isinstance(source := structure._source, _EntrySource):
            files += source.input_files.among(outputs)
            files += [file_behind(source.reading.file.path)] if source.reading else []
        else:
            files.append(file_behind(structure.name))
    return files


class _EntrySource(AtomSource):
    """Keeps no atoms of its own, so that many results take little memory."""

    def __init__(self, entry: Structure, reading: Reading | None, input_files: InputFiles) -> None:
        self._entry = entry
        self.reading = reading
        self.input_files = input_files

    def selected_model(self) -> FullModel:
        source = self._source()
        return source.selected_model() if source else selected_model(self._entry)

    def all_models(self) -> Iterator[FullModel]:
        source = self._source()
        return source.all_models() if source else iter([selected_model(self._entry)])

    def _source(self) -> AtomSource | None:
        if self.reading is None:
            return self._entry._source
        chains = _read_again(self.reading)
        parts = [chains[name].coords for name in self._entry.chains if name in chains]
        if parts and np.array_equal(np.concatenate(parts), self._entry.coords):
            return chains[self._entry.chains[0]]._source
        warnings.warn(
            f"{self.reading.file.label}: has changed or gone since it was read, "
            "so only the aligned atoms are written",
            stacklevel=2,
        )
        return None


@lru_cache(maxsize=_MAX_FILES_KEPT)
def _read_again(reading: Reading) -> dict[str, Structure]:
    try:
        chains = parse_with_atoms(reading.file, reading.options)
    except LovoAlignError:
        return {}
    return {chain.chains[0]: chain for chain in chains}


def reading_of(file: InputFile, options: ReadOptions, n_models: int) -> Reading:
    """The path is made absolute, since the current folder may change before it is needed."""
    path = os.path.abspath(file.path) if os.path.exists(file.path) else file.path
    return Reading(file._replace(path=path), options, n_models)
