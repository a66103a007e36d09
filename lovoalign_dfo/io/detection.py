"""Telling what kind of input a structure is given as, and loading its models.

An input is a path, an accession, a file's text or bytes, an open file, or another library's object.
A file's format is told by its content. A new format needs a reader and a row in `FORMATS`.
"""

import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from lovoalign_dfo.common.files import DATABASE_MAGIC
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.io.content import (
    AMBER_COORDINATES,
    BINARY_DATA,
    BLOCK_SIZE,
    Content,
    open_input,
    read_stream,
)
from lovoalign_dfo.io.fetching import fetch
from lovoalign_dfo.io.formats import bcif_read, cif_read, fcz_read, pdb_read, simulation
from lovoalign_dfo.io.objects import adapter_for
from lovoalign_dfo.structure.model import UnparsedModel
from lovoalign_dfo.structure.selection_syntax import is_accession, split_selection


class StructureFormat(NamedTuple):
    """A file format for structures: how to recognise it, and how to split it into models."""

    suffixes: str
    """A regular expression for the extensions that mark it in a folder or an archive."""
    recognises: Callable[[Content], bool]
    read_models: Callable[[Content], Iterator[UnparsedModel]]


# A file has the first format that recognises its content. PDB has no mark, so it takes the rest.
FORMATS = {
    "bcif": StructureFormat("bcif", bcif_read.recognises, bcif_read.read_models),
    "fcz": StructureFormat("fcz", fcz_read.recognises, fcz_read.read_models),
    "gro": StructureFormat("gro", simulation.is_gro, simulation.read_gro_models),
    "crd": StructureFormat("crd|cor", simulation.is_crd, simulation.read_crd_models),
    "cif": StructureFormat("cif|mmcif|pdbx", cif_read.recognises, cif_read.read_models),
    "pdb": StructureFormat(r"pdb\d*|ent|brk|pqr|pdbqt", lambda _: True, pdb_read.read_models),
}
_OTHER_FORMATS = {
    ">": "a FASTA file",
    "<": "an HTML or XML file",
    "{": "a JSON or RTF file",
    "%PDF": "a PDF file",
    "version https://git-lfs": "a Git LFS pointer",
    "PSF": "a PSF topology",
    "%VERSION": "an AMBER topology",
}
SDF = "an SDF or MOL file"
SDF_ADVICE = "only compare reads ligands, by --model-ligands or --reference-ligands"
# Formats that hold coordinates but are not read as structures, by what their first bytes contain
_UNREAD_FORMATS = {
    "an MMTF file": re.compile(
        rb"\A[\x80-\x8f\xde].*?(\xabmmtfVersion|\xadgroupTypeList|\xaa[xyz]CoordList)", re.DOTALL
    ),
    SDF: re.compile(rb"\A(.*\n){3}[ \d]{6}.*V[23]000|^M  END\s", re.MULTILINE),
    "a MOL2 file": re.compile(rb"^\s?@<TRIPOS>", re.MULTILINE),
}
_MARKED_BYTES = 1 << 16
# A title, a count and a time unless it is a trajectory, and then bare coordinates.
_AMBER = re.compile(
    r"\n.*\n(?: *\d+(?: +[\d.eE+-]+){0,2} *\n)?(?: *-?\d+\.\d{3}(?:\d{4})?){6,10} *\n"
)
_FOLDSEEK_SEQUENCE = re.compile(rb"[A-Za-z]+\n\0")
_MAX_PATH_LENGTH = 4096  # characters


@dataclass(frozen=True, eq=False, repr=False)
class StoredFile:
    """A file's bytes as they came, so that a Structure outlives any change to its file.

    Iterating over it gives its unparsed models, as often as needed.
    """

    data: bytes

    def __iter__(self) -> Iterator[UnparsedModel]:
        return _read_models(Content(self.data))


def _stream_models(path: str) -> Iterator[UnparsedModel]:
    """Yield the unparsed models of a file or an accession, holding one at a time."""
    with _open(path) as stream:
        yield from _read_models(Content(stream))


def _open(path: str) -> AbstractContextManager[IO[bytes]]:
    """Open a file, standard input or an accession as a binary stream, downloading if need be."""
    if not is_accession(path):
        return open_input(path)
    found = fetch(path, check=lambda data: list(StoredFile(data)))
    return io.BytesIO(found) if isinstance(found, bytes) else open_input(str(found))


def _read_models(content: Content) -> Iterator[UnparsedModel]:
    """Detect a file's format from its content, and split the file into unparsed models."""
    if content.start.startswith(DATABASE_MAGIC) or _FOLDSEEK_SEQUENCE.match(content.start):
        raise FormatError(
            "is a database, not one structure; batch and search read it from its own path, "
            "and align takes one entry as DATABASE:ID"
        )
    format = next(format for format in FORMATS.values() if format.recognises(content))
    # The others are recognised beyond doubt, and their titles may begin in any way.
    if format in (FORMATS["cif"], FORMATS["pdb"]):
        _refuse_other_formats(content.start_text)
        if "\nATOM" not in content.start_text and (name := unread_format(content.start)):
            if name == SDF:
                raise FormatError(f"is {name}, not a polymer; {SDF_ADVICE}")
            raise FormatError(f"is {name}, which is not read; convert it to mmCIF or PDB")
    return format.read_models(content)


def unread_format(start: bytes) -> str | None:
    """Describe a file by its first bytes if it is MMTF, SDF or MOL2; otherwise return None."""
    found = (name for name, mark in _UNREAD_FORMATS.items() if mark.search(start, 0, _MARKED_BYTES))
    return next(found, None)


def _refuse_other_formats(start: str) -> None:
    """Refuse a file that is empty, binary or in a known format that is not read, and say which."""
    if _AMBER.match(start, 0, 4096) and "\nATOM" not in start:
        raise FormatError(AMBER_COORDINATES)
    opening = start[:4096].lstrip()
    if "\0" in opening.rstrip("\0") or opening.startswith("\0"):
        raise FormatError(BINARY_DATA)
    for mark, kind in _OTHER_FORMATS.items():
        if opening.startswith(mark):
            raise FormatError(f"is {kind}, not a structure in PDB or mmCIF format")
    # A whole block of blank lines may still be followed by atoms.
    if not start.strip() and len(start) < BLOCK_SIZE // 8:
        raise FormatError("the file is empty")


def is_path(source: Any) -> bool:
    """Tell whether an input is a path or an accession, as opposed to a file's text or an object.

    A string of several lines is a file's text, unless it names a file.
    """
    if not isinstance(source, str):
        return isinstance(source, os.PathLike)
    if len(source) > _MAX_PATH_LENGTH:
        return "\n" not in source and os.path.lexists(source.partition(":")[0])
    return "\n" not in source.strip() or os.path.lexists(split_selection(source)[0])


def is_content(source: Any) -> bool:
    """Tell whether an input is a file's text or bytes, or an open file."""
    is_text = isinstance(source, str) and not is_path(source)
    return is_text or isinstance(source, bytes | bytearray) or hasattr(source, "read")


def is_readable(source: Any) -> bool:
    """Tell whether an input is a path, a file's content or another library's structure object."""
    return is_path(source) or adapter_for(source) is not None or is_content(source)


def name_and_selection(source: Any) -> tuple[str, str | None]:
    """Return an input's name for messages, and the selection after a path's colon, if any."""
    if is_path(source):
        return split_selection(os.fsdecode(source))
    if adapter := adapter_for(source):
        return adapter.name(source), None
    if not is_content(source):
        raise LovoAlignError(
            f"expected a path, a file's content or a structure object, not {type(source).__name__}"
        )
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        return (os.fsdecode(name) if is_path(name) and name else "stream"), None
    return ("text" if isinstance(source, str) else "bytes"), None


def has_selection(source: Any) -> bool:
    """Tell whether an input is a path that ends in a selection, as `1abc.pdb:A` does."""
    return is_path(source) and name_and_selection(source)[1] is not None


def load_models(source: Any, name: str, *, streamed: bool = False) -> Iterable[UnparsedModel]:
    """Return the unparsed models of a path, a file's content or a structure object.

    They can be iterated over many times, unless a path is `streamed` a model at a time. For a path,
    `name` is the path without its selection. An accession is downloaded if it is not stored.
    """
    if is_path(source):
        if streamed:
            return _stream_models(name)
        with _open(name) as stream:
            return StoredFile(read_stream(stream))
    if adapter := adapter_for(source):
        return adapter.models(source)
    if isinstance(source, str):
        return StoredFile(source.encode(errors="replace"))
    if isinstance(source, bytes | bytearray):
        return StoredFile(bytes(source))
    try:
        return StoredFile(read_stream(source))
    except UnicodeDecodeError:
        raise FormatError("is no plain text; open it in binary mode, with 'rb'") from None
    except (OSError, EOFError, ValueError) as error:
        raise FormatError(f"cannot read: {error}") from None
