"""Writing structures, in the format that a file's extension asks for."""

import os
from collections.abc import Iterable
from pathlib import Path

from lovoalign_dfo.common.files import FilePath, atomic_path
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.io.content import CODEC_OF_SUFFIX
from lovoalign_dfo.io.formats.table import FORMATS, Writer
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.moving import MovedStructure


def write_structure(moved: MovedStructure, path: FilePath) -> None:
    """Write every atom of every model of the structure's input."""
    write_models(moved.all_models(), path, several=moved.structure.n_models > 1)


def structure_text(moved: MovedStructure, format: str, *, selected_only: bool = False) -> str:
    """What `write_structure` writes as "pdb" or "cif", or only the selected chains."""
    models = [moved.selected_chains()] if selected_only else moved.all_models()
    several = moved.structure.n_models > 1 and not selected_only
    with errors_naming(moved.structure.name):
        return "".join(writer_for(f"text.{format}")(models, several, True))


def write_models(
    models: Iterable[FullModel], path: FilePath, several: bool, *, of_one_entry: bool = True
) -> None:
    """Write models as they come. With `several`, a PDB file gets MODEL records.

    A header describes every model, so models that are not `of_one_entry` get none.
    """
    write = writer_for(path)
    codec = CODEC_OF_SUFFIX.get(Path(path).suffix.lower())
    opener = codec.open if codec else open
    with (
        errors_naming(os.fspath(path)),
        atomic_path(path) as draft,
        opener(draft, "wt", encoding="utf-8", newline="\n") as stream,
    ):
        stream.writelines(write(models, several, of_one_entry))


def writer_for(path: FilePath) -> Writer:
    name = Path(os.fspath(path).lower())
    suffix = Path(name.stem).suffix if name.suffix in CODEC_OF_SUFFIX else name.suffix
    for format in FORMATS.values():
        if format.write and suffix in format.output_suffixes:
            return format.write
    raise LovoAlignError(
        f"{os.fspath(path)}: name the output .pdb or .cif, optionally with .gz, .bz2 or .xz"
    )
