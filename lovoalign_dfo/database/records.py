"""One entry as bytes: the plain record of version 1. docs/stored-formats.md has the layout."""

import json
import os
import re
import zlib
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic

# The bits of an entry's flags.
NUCLEIC = 1
CONTINUES_FILE = 2  # a further chain of the previous entry's file
REJOINS_FILE = 4  # a further chain of a file whose other chains were stored earlier
POINT_SIZE = 24  # bytes: three float64 coordinates
BYTES_PER_RESIDUE = POINT_SIZE + 1  # with a letter of the sequence
WORD_SIZE = 8  # bytes; a plain record, and each part of a directory, is a whole number of words
DECODING_ERRORS = ValueError, TypeError, KeyError, RecursionError

PlainRecord = tuple[bytes, int, str]
"""What `decode_record` takes."""


class Entry(NamedTuple):
    name: str
    source: str
    """The file that it came from; empty for a structure that came from memory."""
    length: int
    flags: int
    record: bytes
    fingerprint: int
    """The checksum of its plain record when it was first read, which packing does not change."""

    @property
    def stem(self) -> str:
        return stem_of_id(self.name, self.source)


def stem_of_id(name: str, source: str) -> str:
    """The id without its chain or selection. The file's own name may have colons."""
    file_name = os.path.basename(source)
    if file_name and name.startswith(f"{file_name}_"):  # As Foldseek names a chain.
        return file_name
    colons = file_name.count(":")
    folders, slash, rest = name.rpartition("/")
    return folders + slash + ":".join(rest.split(":")[: colons + 1])


def selection_in_id(name: str, source: str) -> str | None:
    """The id's chain or selection, without the `~2` that a clash adds."""
    return re.sub(r"~\d+$", "", name[len(stem_of_id(name, source)) + 1 :]) or None


def encode(structure: Structure, name: str, source: str = "") -> Entry:
    labels = {
        "chains": chain_runs(structure),
        "residues": structure.residue_ids,
        "atoms": structure.atom_names,
        "model": structure.model,
    }
    text = structure.sequence.encode("ascii", "replace")
    text += json.dumps(labels, separators=(",", ":")).encode()
    record = structure.coords.astype("<f8").tobytes() + pad_to_word(text)
    flags = NUCLEIC if mostly_nucleic(structure) else 0
    return Entry(name, source, len(structure), flags, record, zlib.crc32(record))


def chain_runs(structure: Structure) -> list[tuple[str, int]]:
    return [(chain, len(list(run))) for chain, run in groupby(structure.chain_ids)]


def decode(entry: Entry) -> Structure:
    return decode_record(entry.record, entry.length, entry.name)


def decode_record(record: bytes, length: int, name: str) -> Structure:
    """Raises one of `DECODING_ERRORS` unless `encode` wrote it."""
    coords = plain_coords(record, length)
    sequence = record[coords.nbytes : BYTES_PER_RESIDUE * length]
    labels = json.loads(record[BYTES_PER_RESIDUE * length :])
    parts = (labels[key] for key in ("model", "chains", "residues", "atoms"))
    return labelled_structure(coords, sequence, name, *parts)


def labelled_structure(
    coords: Floats,
    sequence: bytes,
    name: str,
    model: int,
    chains: list[Any],
    residues: Sequence[str],
    atoms: list[str],
) -> Structure:
    """From the parts of a record of either version."""
    chain_ids: tuple[str, ...] = ()
    for chain, count in chains:
        if not (isinstance(chain, str) and 0 < count <= len(sequence) - len(chain_ids)):
            raise ValueError("the chains do not fit the entry")
        chain_ids += (chain,) * count
    # Joining raises TypeError on any label that is not text.
    "".join(residues), "".join(atoms)
    is_nucleic = np.frombuffer(sequence, np.uint8) >= ord("a")
    return Structure(
        coords, sequence.decode("ascii"), chain_ids, tuple(residues), is_nucleic,
        name=name, model=model, atom_names=tuple(atoms),
    )  # fmt: skip


def plain_coords(record: bytes, length: int) -> Floats:
    return np.frombuffer(record, "<f8", 3 * length).reshape(-1, 3).copy()


def pad_to_word(data: bytes) -> bytes:
    return data + b" " * (-len(data) % WORD_SIZE)
