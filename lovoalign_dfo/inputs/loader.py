"""Loading the other atoms of an entry or a model from its file, when an output needs them.

A job over many structures keeps only their aligned atoms, so that its results take little memory.
"""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from lovoalign_dfo.common.files import FilePath, InputFiles
from lovoalign_dfo.database.records import DOMAIN
from lovoalign_dfo.database.store import Store, read_only
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.inputs.archives import MEMBER_READER
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.foreign.reading import read_record
from lovoalign_dfo.inputs.parsing import OpenedFile
from lovoalign_dfo.io.fetching import file_behind
from lovoalign_dfo.io.reading import choose_model, with_assembly
from lovoalign_dfo.structure.all_atoms import monomers_of, own_residues, selected_model
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.chain_splitting import find_chains
from lovoalign_dfo.structure.model import AtomSource, FullModel
from lovoalign_dfo.structure.polymer import Chains
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

_MAX_FILES_KEPT = 2  # a mobile and its target


@dataclass(frozen=True, eq=False, slots=True)
class FileReference:
    """A file, and how it was read, which is all that is needed to read it again."""

    file: InputFile
    options: ReadOptions
    n_models: int
    is_streamed: bool = False
    """Whether it is too large to hold, and is read one model at a time."""
    beads: tuple[str, ...] = ()
    """The names of an entry's atoms, if coarse-grained beads stand for any of its residues."""


def reference_to(
    file: InputFile, options: ReadOptions, n_models: int, *, is_streamed: bool = False
) -> FileReference:
    """Record a file and its reading options, so that it can be read again later.

    An existing path is made absolute, since the current folder may change.
    """
    path = os.path.abspath(file.path) if os.path.exists(file.path) else file.path
    return FileReference(file._replace(path=path), options, n_models, is_streamed)


class AtomLoader(AtomSource):
    """The source of a structure's other atoms, which holds none but reads them when asked.

    Args:
        structure: The atoms that were kept.
        reference: The file to read again, or None if `structure` has a source of its own.
        input_files: All files of the structure's collection, which no output may overwrite.
        is_required: Whether a file that has changed is an error. If not, there is a warning, and
            the atoms that were kept stand for the whole.
    """

    def __init__(
        self,
        structure: Structure,
        reference: FileReference | None,
        input_files: InputFiles,
        *,
        is_required: bool = False,
    ) -> None:
        self._structure = structure
        self.reference = reference
        self.input_files = input_files
        self._is_required = is_required

    def selected_model(self) -> FullModel:
        """Return every atom of the model that the structure was cut from."""
        source = self._load()
        return source.selected_model() if source else selected_model(self._structure)

    def all_models(self) -> Iterator[FullModel]:
        """Yield every model of the structure's file, with all its atoms."""
        source = self._load()
        return source.all_models() if source else iter([selected_model(self._structure)])

    def _load(self) -> AtomSource | None:
        """Read a structure's file again, and return the source of its models with all their atoms.

        If the file has changed or gone, warn and return None, or raise if the atoms are required.
        With no file to read, return the structure's own source.
        """
        if self.reference is None:
            return self._structure._source
        with suppress(LovoAlignError, FormatError):
            source, atoms, polymers = read_again(self.reference, self._structure.model)
            if monomers_of(self._structure, atoms, polymers):
                return source
        cause = "has changed or gone since it was read"
        if self._is_required:
            raise FormatError(cause)
        message = f"{self.reference.file.label}: {cause}, so only the aligned atoms are written"
        warnings.warn(message, stacklevel=2)
        return None


class ResidueLoader(AtomLoader):
    """The source of all the atoms of a structure's own residues, and of no others of its file."""

    def selected_model(self) -> FullModel:
        """Return every atom of the structure's residues."""
        return own_residues(super().selected_model(), self._structure)

    def all_models(self) -> Iterator[FullModel]:
        """Yield the structure's residues in the one model that it was cut from."""
        yield self.selected_model()


def with_own_residues(structure: Structure, input_files: InputFiles | None = None) -> Structure:
    """Return a structure whose outputs have all atoms of its residues, but no more of its file.

    `input_files` are those of its collection, which no output may overwrite.
    """
    if structure._source is None:
        return structure
    loader = ResidueLoader(structure, None, input_files or InputFiles())
    return replace(structure, n_models=1, _source=loader)


def with_all_atoms(store: Store, index: int) -> Structure:
    """Return a database's entry as a structure that can load its other atoms on demand.

    That works only for a temporary database, which knows the files or objects that it came from.
    A domain loads only the atoms of its own residues.
    """
    structure = _with_loader(store, index)
    is_domain = store.flags[index] & DOMAIN
    return with_own_residues(structure, store.input_files) if is_domain else structure


def _with_loader(store: Store, index: int) -> Structure:
    """Return a database's entry as a structure that can load all of its file, if that is known."""
    structure = store.structure(index)
    original = store.originals.get(index)
    if not isinstance(original, Structure):
        structure = read_only(structure)
    if isinstance(original, FileReference):
        if original.beads:
            structure = replace(structure, _beads=original.beads)
        loader = AtomLoader(structure, original, store.input_files)
        return replace(structure, n_models=original.n_models, _source=loader)
    if structure._source is not None:
        return replace(structure, _source=AtomLoader(structure, None, store.input_files))
    return structure


def inputs_at_risk(outputs: Sequence[FilePath], structures: Sequence[Structure]) -> list[FilePath]:
    """List the input files to check before writing outputs of some structures.

    They are each structure's own file, and any of `outputs` that was read in the same job.
    """
    files: list[FilePath] = []
    for structure in structures:
        if isinstance(loader := structure._source, AtomLoader):
            files += loader.input_files.among(outputs)
            files += [file_behind(loader.reference.file.path)] if loader.reference else []
        else:
            files.append(file_behind(structure.name))
    return files


def _open_again(file: InputFile) -> OpenedFile:
    """Return a file ready for parsing, with its bytes if an archive or a database holds it."""
    if file.member is None:
        return OpenedFile(file, file.piped)
    if file.is_foreign:
        return OpenedFile(file, read_record(file.path, file.member.position, file.member.size))
    return OpenedFile(file, MEMBER_READER.read(file.path, file.member))


@lru_cache(maxsize=_MAX_FILES_KEPT)
def read_again(reference: FileReference, number: int) -> tuple[AtomSource, AtomTable, Chains]:
    """Read a file again; return its atom source, and the atoms and chains of model `number`.

    Only the atoms that the reading options need are parsed. The last two results are cached.
    """
    options, any_anchor = reference.options, reference.options.atom is not None
    opened = _open_again(reference.file)
    deposited = opened.models(streamed=reference.is_streamed)
    reusable, models, _ = with_assembly(deposited, reference.file.label, options)
    atoms = choose_model(models, number).parse(options.names_to_parse).without_undefined()
    source = AtomSource(reusable, number, any_anchor=any_anchor)
    return source, atoms, find_chains(atoms, any_anchor=any_anchor)
