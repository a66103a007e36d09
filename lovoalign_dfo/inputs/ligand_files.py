"""Finding and reading the SDF files that hold a structure's ligands, and telling poses apart."""

import glob
import os
import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.inputs.discovery import without_extensions
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import files_behind
from lovoalign_dfo.io.content import content_text, read_stream, read_text
from lovoalign_dfo.io.detection import is_content, is_path, name_and_selection
from lovoalign_dfo.io.formats.sdf import read_records
from lovoalign_dfo.structure.added_ligands import MolRecord, molecules_of
from lovoalign_dfo.structure.ligands import SmallMolecule

_FIELD = re.compile(r"\{(dir|name)\}")
_LAST_WORD = re.compile(r"[-_.][A-Za-z]{2,}$")  # such as _protein
_SUFFIX = re.compile(r"\.(sdf?|mol)$", re.IGNORECASE)
_MAX_OVERLAP_DISTANCE = 1.0  # Å between atoms of two records that cannot be in one model


class Pose(NamedTuple):
    """The ligands that complete a model."""

    ligands: list[SmallMolecule]
    name: str = ""
    """What tells it from the model's other poses, as `docked#3`."""
    label: str = ""
    """For messages: its file, and its record if that file has several."""
    receptor: str = ""
    """A key that only the poses of one model share; empty if that has only one."""


class _Record(NamedTuple):
    """A record of an SDF file, or its fault, under the `name` and `label` of a `Pose`."""

    name: str
    label: str
    content: MolRecord | FormatError

    def checked(self) -> MolRecord:
        """Return the record's atoms, or raise its fault."""
        if isinstance(self.content, FormatError):
            raise LovoAlignError(f"{self.label}: {self.content}")
        return self.content


class LigandFiles:
    """The SDF files that a user has named for one side of a comparison.

    Args:
        choice: A path, a pattern or a file's content, or a list of those. In a pattern, {dir} and
            {name} stand for a structure file's folder and name, and * for any text. What does not
            depend on the structure is read at once.
    """

    def __init__(self, choice: Any, run: Run) -> None:
        self._run = run
        self._sources = [
            os.fsdecode(item)
            if is_path(item) and _FIELD.search(os.fsdecode(item))
            else self._read(item)
            for item in (choice if isinstance(choice, list | tuple) and choice else [choice])
        ]

    def ligands(self, structure: str) -> list[SmallMolecule]:
        """Return the molecules of every record that goes with the structure of this path."""
        return molecules_of(each.checked() for some in self._records(structure) for each in some)

    def poses(self, structure: str) -> list[Pose | LovoAlignError]:
        """Return the poses that go with the structure of this path, or the fault of each.

        Each record is a pose. But records of which none overlap make one pose together, if they are
        of several compounds or were named one by one.
        """
        sources = self._records(structure)
        records = [each for some in sources for each in some]
        sound = [each.content for each in records if isinstance(each.content, MolRecord)]
        n_compounds = len({tuple(sorted(each.elements)) for each in sound})
        if (n_compounds > 1 or len(records) == len(sources)) and not _overlap(sound):
            label = " and ".join(dict.fromkeys(each.label.partition(", ")[0] for each in records))
            return [Pose(molecules_of(map(_Record.checked, records)), label=label)]
        poses: list[Pose | LovoAlignError] = []
        for each in records:
            try:
                poses.append(Pose(molecules_of([each.checked()]), each.name, each.label))
            except LovoAlignError as error:
                poses.append(error)
        return poses

    def _records(self, structure: str) -> list[list[_Record]]:
        """Return the records of each of the user's choices, reading those that are patterns."""
        return [
            self._read_files(_files_beside(each, structure)) if isinstance(each, str) else each
            for each in self._sources
        ]

    def _read(self, item: Any) -> list[_Record]:
        """Read the records of a file's content, of a path, or of the files that match a path."""
        if is_path(item):
            path = os.fsdecode(item)
            if os.path.isdir(path):
                each, every = (os.path.join(path, name) for name in ("{name}.sdf", "*.sdf"))
                raise LovoAlignError(
                    f"{path}: is a folder; write '{each}' for each structure's own ligands, or "
                    f"'{every}' for all of them"
                )
            return self._read_files(_matching(path.split("*")) or [path])
        if not is_content(item):
            raise LovoAlignError(
                f"expected the path or the content of an SDF file, not {type(item).__name__}"
            )
        self._run.protect(files_behind(item))
        name = name_and_selection(item)[0]
        with errors_naming(name):
            data = read_stream(item) if hasattr(item, "read") else item
            data = data.encode(errors="replace") if isinstance(data, str) else bytes(data)
            return list(_named_records(content_text(data), name))

    def _read_files(self, paths: list[str]) -> list[_Record]:
        """Read the records of some files, and record the files as inputs."""
        self._run.protect(paths)
        records: list[_Record] = []
        for path in paths:
            with errors_naming(path):
                records += _named_records(read_text(path), path)
        return records


def pattern_in(folder: str, pattern: str) -> str:
    """Resolve a pattern, perhaps typed on Windows, that stands in a table in some folder."""
    pattern = pattern.replace("\\", "/")
    return pattern if pattern.startswith("{dir}") else os.path.join(folder, pattern)


def checksum_of(ligands: list[SmallMolecule], start: int) -> int:
    """Extend a CRC-32 with all that a file says of some ligands."""
    facts = [(k.title, k.elements, k.coords.tolist(), k.listed_bonds) for k in ligands]
    return zlib.crc32(ascii(facts).encode(), start)


def _named_records(text: str, path: str) -> Iterator[_Record]:
    """Yield the records of a file's text, named by its stem and, of several, by their numbers."""
    stem = _SUFFIX.sub("", without_extensions(os.path.basename(path)))
    records = list(read_records(text))
    for number, record in enumerate(records, 1):
        if len(records) == 1:
            yield _Record(stem, path, record)
        else:
            yield _Record(f"{stem}#{number}", f"{path}, record {number}", record)


def _files_beside(pattern: str, structure: str) -> list[str]:
    """List the files that a pattern names for the structure of this path, or raise.

    If there are none, words are dropped from the end of {name}, so that `1abc_protein.pdb` finds
    `1abc_ligand.sdf`. A word with a digit is never dropped, since it may number the model.
    """
    folder, name = os.path.split(structure)
    fields, tried = {"dir": folder or os.curdir, "name": without_extensions(name)}, []
    while True:
        parts = [_FIELD.sub(lambda field: fields[field[1]], part) for part in pattern.split("*")]
        if found := _matching(parts):
            return found
        tried.append("*".join(parts))
        fields["name"], n_dropped = _LAST_WORD.subn("", fields["name"])
        if not (n_dropped and fields["name"]):
            break
    advice = "" if os.path.isdir(fields["dir"]) else "; if it is in an archive, unpack that"
    names = " or ".join(dict.fromkeys(tried))
    raise LovoAlignError(f"{structure}: no file {names} for its ligands{advice}")


def _matching(parts: list[str]) -> list[str]:
    """List the files whose paths are these parts with any text between, numbers in their order."""
    paths = filter(os.path.isfile, glob.glob("*".join(map(glob.escape, parts))))
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda run: run[0].zfill(20), path))


def _overlap(records: list[MolRecord]) -> bool:
    """Tell whether any two records have atoms within 1 Å of each other."""
    earlier = np.empty((0, 3))
    for record in records:
        if (np.linalg.norm(earlier[:, None] - record.coords, axis=2) < _MAX_OVERLAP_DISTANCE).any():
            return True
        earlier = np.vstack([earlier, record.coords])
    return False
