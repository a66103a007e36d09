"""The models of one file, unparsed, and holding few at a time."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.inputs.archives import Archive
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.io.detection import load_models
from lovoalign_dfo.io.reading import with_assembly
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.source import UnparsedModel

_MAX_STORED_BYTES = 4 << 20  # a larger file of several models is read a model at a time


@dataclass(frozen=True)
class StreamedFile:
    path: str

    def __iter__(self) -> Iterator[UnparsedModel]:
        return iter(load_models(self.path, self.path, streamed=True))


def streamed_count(source: InputFile) -> int:
    """How many models a large file gives one at a time; 0 for a file that must be read whole."""
    is_plain_file = source.member is None and os.path.isfile(source.path)
    if not is_plain_file or os.path.getsize(source.path) <= _MAX_STORED_BYTES:
        return 0
    numbers: list[int] = []
    with suppress(FormatError):  # It is reported when the models before it have been compared.
        numbers.extend(model.number for model in StreamedFile(source.path))
    # Some programs list the atoms chain by chain, so that the rows of a model lie apart.
    return len(numbers) if len(numbers) == len(set(numbers)) > 1 else 0


def stored_models(source: InputFile, archive: Archive | None) -> Iterable[UnparsedModel]:
    content = archive.read(source.member) if archive and source.member else source.path
    return load_models(content, source.label)


@dataclass(frozen=True)
class Rereading:
    """A file's models, read again each time, so that many results take little memory."""

    source: InputFile
    options: ReadOptions
    version: tuple[int, int] | None

    def __iter__(self) -> Iterator[UnparsedModel]:
        source = self.source
        if _version(source.path) != self.version:
            raise FormatError("has changed or gone since it was compared")
        if source.member is not None:
            with closing(Archive(source.path)) as archive:
                deposited = stored_models(source, archive)
        elif streamed_count(source):
            deposited = StreamedFile(source.path)
        else:
            deposited = stored_models(source, None)
        return with_assembly(deposited, source.label, self.options).models


def rereading(source: InputFile, options: ReadOptions) -> Rereading | None:
    """None for what is no file, such as a pipe."""
    if version := _version(source.path):
        return Rereading(source._replace(path=os.path.abspath(source.path)), options, version)
    return None


def _version(path: str) -> tuple[int, int] | None:
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns
