"""The one table of structure formats. A new format needs a reader or a writer, and a row here."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from lovoalign_dfo.io.content import Content
from lovoalign_dfo.io.formats import (
    bcif_read,
    cif_read,
    cif_write,
    crd_read,
    gro_read,
    pdb_read,
    pdb_write,
)
from lovoalign_dfo.io.formats.fcz import read as fcz_read
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.source import UnparsedModel

Writer = Callable[[Iterable[FullModel], bool, bool], Iterator[str]]
"""(the models, whether there are several, whether of one entry) -> the text, piece by piece."""


class Format(NamedTuple):
    suffixes: str
    """A regular expression for the extensions that mark it in a folder or an archive."""
    recognises: Callable[[Content], bool]
    read_models: Callable[[Content], Iterator[UnparsedModel]]
    write: Writer | None = None
    output_suffixes: tuple[str, ...] = ()


# A file has the first format that recognises its content.
FORMATS = {
    "bcif": Format("bcif", bcif_read.recognises, bcif_read.read_models),
    "fcz": Format("fcz", fcz_read.recognises, fcz_read.read_models),
    "gro": Format("gro", gro_read.recognises, gro_read.read_models),
    "crd": Format("crd|cor", crd_read.recognises, crd_read.read_models),
    "cif": Format(
        suffixes="cif|mmcif|pdbx",
        recognises=cif_read.recognises,
        read_models=cif_read.read_models,
        write=cif_write.cif_text,
        output_suffixes=(".cif", ".mmcif"),
    ),
    "pdb": Format(
        suffixes=r"pdb\d*|ent|brk|pqr|pdbqt",
        recognises=pdb_read.recognises,
        read_models=pdb_read.read_models,
        write=pdb_write.pdb_text,
        output_suffixes=(".pdb", ".ent"),
    ),
}
