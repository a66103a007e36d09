"""Writing structures, in the format that a file's extension asks for."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from lovoalign_dfo.common.files import FilePath, atomic_path
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.io.content import CODEC_OF_SUFFIX
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.model import FullModel

Writer = Callable[[Iterable[FullModel], bool, bool], Iterator[str]]
"""(the models, whether there are several, whether of one entry) -> the text, piece by piece."""


def write_structure(moved: MovedStructure, path: FilePath) -> None:
    """Write every atom of every model of a structure's input to a file, after its motion."""
    write_models(moved.all_models(), path, several=moved.structure.n_models > 1)


def structure_text(moved: MovedStructure, format: str, *, selected_only: bool = False) -> str:
    """Return a moved structure as the text of a "pdb" or "cif" file.

    The text has every atom of every model, or with `selected_only` the selected chains alone.
    """
    models = [moved.selected_chains()] if selected_only else moved.all_models()
    several = moved.structure.n_models > 1 and not selected_only
    with errors_naming(moved.structure.name):
        return "".join(writer_for(f"text.{format}")(models, several, True))


def write_models(
    models: Iterable[FullModel], path: FilePath, several: bool, *, of_one_entry: bool = True
) -> None:
    """Write models to a PDB or mmCIF file as they come, compressed if its name says so.

    With `several`, a PDB file gets MODEL records. A header describes every model, so models that
    are not `of_one_entry` get none. The file is replaced atomically.
    """
    write = writer_for(path)
    codec = CODEC_OF_SUFFIX.get(Path(path).suffix.lower())
    opener = codec.open if codec else open
    with (
        errors_naming(os.fspath(path)),
        atomic_path(path) as temporary,
        opener(temporary, "wt", encoding="utf-8", newline="\n") as stream,
    ):
        stream.writelines(write(models, several, of_one_entry))


def writer_for(path: FilePath) -> Writer:
    """Return the PDB or mmCIF writer that a path's extension asks for, or refuse the path."""
    name = Path(os.fspath(path).lower())
    suffix = Path(name.stem).suffix if name.suffix in CODEC_OF_SUFFIX else name.suffix
    # The writers are imported here, since many runs write no structure.
    if suffix in (".pdb", ".ent"):
        from lovoalign_dfo.io.formats.pdb_write import pdb_text

        return pdb_text
    if suffix in (".cif", ".mmcif"):
        from lovoalign_dfo.io.formats.cif_write import cif_text

        return cif_text
    raise LovoAlignError(
        f"{os.fspath(path)}: name the output .pdb or .cif, optionally with .gz, .bz2 or .xz"
    )
