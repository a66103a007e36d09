"""One entry of a database as bytes. docs/stored-formats.md has the layouts.

The plain record, of format version 1, keeps coordinates exactly. It is also the form in which an
`Entry` holds its structure. The packed record, of versions 2 and 3, takes six bytes a residue: it
rounds coordinates to 0.001 Å, so the three decimals of a structure file come back exactly.
"""

import json
import os
import re
import zlib
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.database.site_atoms import atom_offsets, pack_offsets
from lovoalign_dfo.structure.structure import (
    Structure,
    join_chains,
    mostly_nucleic,
    residue_numbers,
)

# The bits of an entry's flags.
NUCLEIC = 1
CONTINUES_FILE = 2  # a further chain of the previous entry's file
REJOINS_FILE = 4  # a further chain of a file whose other chains were stored earlier
DOMAIN = 8  # a domain that was cut from a chain

POINT_SIZE = 24  # bytes: three float64 coordinates
PLAIN_RESIDUE_SIZE = POINT_SIZE + 1  # bytes, with a letter of the sequence
PACKED_RESIDUE_SIZE = 6  # bytes: an int16 step from the previous residue along each axis
UNITS_PER_ANGSTROM = 1000  # of a packed step
LONG_STEP = -(1 << 15)  # stands for a step of 32.768 Å or more, which follows the int16 steps
LONG_STEP_SIZE = 4  # bytes: an int32
WORD_SIZE = 8  # bytes; a plain record, and each part of a directory, is a whole number of words
DECODING_ERRORS = ValueError, TypeError, KeyError, RecursionError

_PLAIN_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,8}")
_JSON = json.JSONEncoder(separators=(",", ":"), check_circular=False)
_PLAIN_ENDING_SIZE = 48  # bytes: the last two labels of a plain record, and its padding

PlainRecord = tuple[bytes, int, str]  # the arguments of `decode_plain`


class Entry(NamedTuple):
    """A named structure, encoded for a database.

    Attributes:
        name: The entry's id.
        source: The file that it came from; empty for a structure that came from memory.
        length: The number of residues.
        flags: The bits NUCLEIC, CONTINUES_FILE, REJOINS_FILE and DOMAIN.
        record: The plain record.
        fingerprint: The checksum that the plain record had when the structure was first read.
            Packing does not change it.
        atoms: Its packed atoms for a search of sites; empty if it is a trace, and None if they are
            not to be stored.
    """

    name: str
    source: str
    length: int
    flags: int
    record: bytes
    fingerprint: int
    atoms: bytes | None = None

    @property
    def stem(self) -> str:
        """The entry's id without its chain or selection."""
        return stem_of_id(self.name, self.source)


def stem_of_id(name: str, source: str) -> str:
    """Strip the chain or selection from an entry's id.

    `source` is the entry's file, whose own name may have colons.
    """
    file_name = os.path.basename(source)
    if file_name and name.startswith(f"{file_name}_"):  # As Foldseek names a chain.
        return file_name
    colons = file_name.count(":")
    folders, slash, rest = name.rpartition("/")
    return folders + slash + ":".join(rest.split(":")[: colons + 1])


def selection_in_id(name: str, source: str) -> str | None:
    """Return the chain or selection at the end of an entry's id: `A` for `1abc:A`; else None.

    A suffix such as `~2`, which tells equal ids apart, is left out.
    """
    return re.sub(r"~\d+$", "", name[len(stem_of_id(name, source)) + 1 :]) or None


def encode(structure: Structure, name: str, source: str = "") -> Entry:
    """Serialise a structure as a database entry, with its exact coordinates."""
    labels = {
        "chains": _chain_runs(structure),
        "residues": structure.residue_ids,
        "atoms": structure.atom_names,
        "model": structure.model,
    }
    text = structure.sequence.encode("ascii", "replace") + _compact_json(labels)
    record = structure.coords.astype("<f8").tobytes() + pad_to_word(text)
    flags = NUCLEIC if mostly_nucleic(structure) else 0
    return Entry(name, source, len(structure), flags, record, zlib.crc32(record))


def encode_chains(
    named: Sequence[tuple[str, Structure]], source: str = "", *, with_atoms: bool
) -> list[Entry]:
    """Serialise the (id, structure) parts of one model as entries, with any atoms for sites."""
    entries = [encode(part, name, source) for name, part in named]
    if not (with_atoms and named):
        return entries
    offsets = atom_offsets(join_chains([part for _, part in named]))  # one pass over the model
    each = np.split(offsets, np.cumsum([entry.length for entry in entries[:-1]], dtype=int))
    return [
        entry._replace(atoms=pack_offsets(own, part.sequence))
        for entry, own, (_, part) in zip(entries, each, named, strict=True)
    ]


def decode(entry: Entry) -> Structure:
    """Rebuild the structure that a database entry holds, named by the entry's id."""
    return decode_plain(entry.record, entry.length, entry.name)


def decode_plain(record: bytes, length: int, name: str) -> Structure:
    """Rebuild a structure of `length` residues from a record of format version 1.

    A malformed record raises one of `DECODING_ERRORS`.
    """
    coords = plain_coords(record, length)
    sequence = plain_sequence(record, length)
    labels = json.loads(record[PLAIN_RESIDUE_SIZE * length :])
    values = (labels[key] for key in ("model", "chains", "residues", "atoms"))
    return _build_structure(coords, sequence, name, *values)


def plain_coords(record: bytes, length: int) -> Floats:
    """Copy the (length, 3) coordinates out of a record of format version 1."""
    return np.frombuffer(record, "<f8", 3 * length).reshape(-1, 3).copy()


def plain_sequence(record: bytes | memoryview, length: int) -> bytes:
    """Copy the sequence of `length` letters out of a record of format version 1."""
    return bytes(record[POINT_SIZE * length : PLAIN_RESIDUE_SIZE * length])


def pack(structure: Structure) -> bytes:
    """Serialise a structure's rounded coordinates and its labels as a record of format version 2.

    The record lacks the sequence, which a block keeps apart for the search's prefilter.
    """
    units = np.rint(structure.coords * UNITS_PER_ANGSTROM).astype(np.int64).ravel()
    steps = units.copy()
    steps[3:] -= units[:-3]
    is_long = np.abs(steps) >= -LONG_STEP
    long_steps = steps[is_long].astype("<i4")
    steps[is_long] = LONG_STEP
    numbers = _compress_residue_ids(structure.residue_ids)
    labels = structure.model, _chain_runs(structure), numbers, structure.atom_names
    return steps.astype("<i2").tobytes() + long_steps.tobytes() + _compact_json(labels)


def unpack(record: bytes, sequence: bytes, name: str) -> Structure:
    """Rebuild a structure from its sequence and a record of format version 2.

    A malformed record raises one of `DECODING_ERRORS`.
    """
    length = len(sequence)
    steps = np.frombuffer(record, "<i2", 3 * length).astype(np.int64)
    (long,) = (steps == LONG_STEP).nonzero()
    steps[long] = np.frombuffer(record, "<i4", len(long), PACKED_RESIDUE_SIZE * length)
    coords = steps.reshape(-1, 3).cumsum(axis=0) / UNITS_PER_ANGSTROM
    text = record[PACKED_RESIDUE_SIZE * length + LONG_STEP_SIZE * len(long) :].decode("ascii")
    model, chains, numbers, atoms = json.loads(text)
    residues = _expand_residue_ids(numbers, length)
    return _build_structure(coords, sequence, name, model, chains, residues, atoms)


def unpack_labels(record: bytes, length: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Decode only the chain ids and residue ids of a record of format version 2.

    A malformed record raises one of `DECODING_ERRORS`.
    """
    n_long = np.count_nonzero(np.frombuffer(record, "<i2", 3 * length) == LONG_STEP)
    start = PACKED_RESIDUE_SIZE * length + LONG_STEP_SIZE * n_long
    _, chains, numbers, _ = json.loads(record[start:].decode("ascii"))
    labels = _expand_chains(chains, length), _expand_residue_ids(numbers, length)
    if set(map(len, labels)) != {length}:
        raise ValueError("the labels do not fit the entry")
    return labels


def has_only_anchors(record: bytes | memoryview, is_packed: bool) -> bool:
    """Tell, without decoding it, whether a record's list of chosen atoms is empty.

    The answer is also False if the labels are not written as this module writes them.
    """
    if is_packed:
        return record[-4:] == b",[]]"
    return b',"atoms":[],"model":' in bytes(record[-_PLAIN_ENDING_SIZE:])


def round_as_packed(coords: Floats) -> Floats:
    """Round coordinates to 0.001 Å, the precision of a record of format version 2."""
    return np.rint(coords * UNITS_PER_ANGSTROM) / UNITS_PER_ANGSTROM


def pad_to_word(data: bytes) -> bytes:
    """Append spaces until the number of bytes is a multiple of eight."""
    return data + b" " * (-len(data) % WORD_SIZE)


def _compact_json(value: object) -> bytes:
    return _JSON.encode(value).encode()


def _chain_runs(structure: Structure) -> list[tuple[str, int]]:
    """Run-length encode the residues' chain ids as (chain id, count) pairs."""
    ids = structure.chain_ids
    if ids.count(ids[0]) == len(ids):  # Much quicker, and the rule in a database.
        return [(ids[0], len(ids))]
    return [(chain, len(list(run))) for chain, run in groupby(ids)]


def _compress_residue_ids(residue_ids: tuple[str, ...]) -> list[Any]:
    """Replace each run of consecutive residue numbers by [first, count]; keep other ids as text."""
    first, count = residue_ids[0], len(residue_ids)
    if _PLAIN_NUMBER.fullmatch(first) and residue_ids == residue_numbers(int(first), count):
        return [[int(first), count]]
    runs: list[Any] = []
    following = None
    for text in residue_ids:
        if text == following:
            runs[-1][1] += 1
        elif _PLAIN_NUMBER.fullmatch(text):
            runs.append([int(text), 1])
        else:
            runs.append(text)
            following = None
            continue
        following = str(sum(runs[-1]))
    return runs


def _expand_residue_ids(runs: list[Any], length: int) -> tuple[str, ...]:
    """Expand each [first, count] into residue ids, and keep the ids that are text already.

    A run that would go beyond `length` ids raises ValueError.
    """
    ids: list[str] = []
    for run in runs:
        if isinstance(run, str):
            ids.append(run)
            continue
        first, count = run
        if not 0 < count <= length - len(ids):
            raise ValueError("the numbers overrun the entry")
        ids += residue_numbers(first, count)
    return tuple(ids)


def _expand_chains(runs: list[Any], length: int) -> tuple[str, ...]:
    """Expand (chain id, count) pairs into chain ids; raise ValueError beyond `length` of them."""
    chain_ids: tuple[str, ...] = ()
    for chain, count in runs:
        if not (isinstance(chain, str) and 0 < count <= length - len(chain_ids)):
            raise ValueError("the chains do not fit the entry")
        chain_ids += (chain,) * count
    return chain_ids


def _build_structure(
    coords: Floats,
    sequence: bytes,
    name: str,
    model: int,
    chains: list[Any],
    residues: Sequence[str],
    atoms: list[str],
) -> Structure:
    """Check the decoded fields of a record of either version, and assemble them as a structure."""
    chain_ids = _expand_chains(chains, len(sequence))
    # Joining raises TypeError on any label that is not text.
    "".join(residues), "".join(atoms)
    is_nucleic = np.frombuffer(sequence, np.uint8) >= ord("a")
    return Structure(
        coords, sequence.decode("ascii"), chain_ids, tuple(residues), is_nucleic,
        name=name, model=model, atom_names=tuple(atoms),
    )  # fmt: skip
