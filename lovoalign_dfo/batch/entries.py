"""Reading one side of many pairs from a store into arrays, without making a `Structure` of each.

Making one takes a tenth as long as aligning it, and holds the GIL.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import groupby, repeat
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.database import records
from lovoalign_dfo.database.blocks import PLAIN
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.database.traces import decode_coords
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0
from lovoalign_dfo.structure.scattered import is_scattered, may_be_scattered
from lovoalign_dfo.structure.structure import MAX_LENGTH, known_codes, may_have_placeholders


class EntryArrays(NamedTuple):
    """Some entries of a store as kernels take them, with their residues one after another."""

    coords: Floats  # (residues, 3)
    codes: Integers  # (residues,): the ASCII sequence, with X for each placeholder
    starts: Integers  # each entry's first residue, and then the number of residues
    d0s: Floats  # Å; each entry's, for the TM-score by its length
    cutoffs: Floats  # Å; each entry's pairing cutoff, where it is the shorter
    is_nucleic: Flags
    is_ordinary: Flags  # whether an entry is a valid chain, with one point for each residue


class Side(NamedTuple):
    """The mobiles or the targets of some pairs."""

    entries: EntryArrays  # the distinct ones
    names: list[str]  # their ids
    positions: Integers  # for each pair, that of its entry among them


class StoredSide(NamedTuple):
    """The mobiles or the targets of some pairs, as indices into a store, for a task to read.

    A worker opens a database by its path. A temporary store has none, so it is read for pickling.
    """

    store: Store
    indices: Integers

    def __reduce__(self) -> tuple[Any, ...]:
        if self.store.path is None:
            return Side, tuple(read_side(self))
        return StoredSide, tuple(self)


class _Record(NamedTuple):
    """What a block has of one entry, checked but not decoded."""

    name: str
    flags: int
    sequence: bytes
    data: memoryview
    is_packed: bool


def read_side(side: Side | StoredSide) -> Side:
    """Read the distinct entries of one side of some pairs from their store, unless that is done."""
    if isinstance(side, Side):
        return side
    store = side.store
    distinct, positions = np.unique(side.indices, return_inverse=True)
    indices = distinct.tolist()
    found = list(_read_records(store, indices))
    names, flags, sequences, data, are_packed = zip(*found, strict=True)
    lengths = list(map(len, sequences))
    starts = np.cumsum([0, *lengths], dtype=np.int64)
    spans = np.array([lengths, list(map(len, data)), are_packed], np.int64).T.copy()
    coords, squared_steps = np.empty(3 * starts[-1]), np.empty(len(indices))
    decode_coords(np.frombuffer(bytearray().join(data), np.uint8), spans, coords, squared_steps)
    known = [
        known_codes(store.structure(index)).data if may_have_placeholders(letters) else letters
        for index, letters in zip(indices, sequences, strict=True)
    ]
    is_nucleic = [bool(each & records.NUCLEIC) for each in flags]
    is_ordinary = map(partial(_is_ordinary, store), indices, found, squared_steps.tolist())
    entries = EntryArrays(
        coords.reshape(-1, 3),
        np.frombuffer(bytearray().join(known), np.uint8),
        starts,
        np.array(list(map(tm_d0, lengths, is_nucleic))),
        np.array(list(map(pairing_cutoff, lengths))),
        np.array(is_nucleic),
        np.array(list(is_ordinary)),
    )
    return Side(entries, list(names), positions)


def _read_records(store: Store, indices: list[int]) -> Iterator[_Record]:
    """Yield the records of a store's entries at some ascending indices."""
    for number, group in groupby(indices, partial(bisect_right, store.block_starts)):
        block = store.blocks[number - 1]
        rows = np.array(list(group)) - store.block_starts[number - 1]
        data = list(map(block.record, rows.tolist()))
        if is_packed := block.version != PLAIN:
            sequences = [sequence for _, sequence in block.letters(rows)]
        else:
            sequences = list(
                map(records.plain_sequence, data, block.table["length"][rows].tolist())
            )
        names, flags = map(block.name, rows.tolist()), block.table["flags"][rows].tolist()
        yield from map(_Record, names, flags, sequences, data, repeat(is_packed))


def _is_ordinary(store: Store, index: int, record: _Record, squared_steps: float) -> bool:
    """Tell whether an entry is valid, has a point for each residue, and is a chain's usual trace.

    `squared_steps` is what `decode_coords` gave. Only an entry that may be scattered is decoded.
    """
    length = len(record.sequence)
    return (
        not math.isnan(squared_steps)
        and length <= MAX_LENGTH
        and records.has_only_anchors(record.data, record.is_packed)
        and not (may_be_scattered(length, squared_steps) and is_scattered(store.structure(index)))
    )
