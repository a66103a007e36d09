"""Blocks of entries: the unit in which a database is written, checked and searched.

A block has a header, a directory (table, text and letters) and records: see docs/stored-formats.md.
"""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.database import packing, records
from lovoalign_dfo.database.records import Entry, pad_to_word
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import Structure

if TYPE_CHECKING:
    from lovoalign_dfo.database.traces import Traces

PLAIN = 1  # the format version that keeps coordinates exactly
PACKED = 2
NO_ALPHABET = 0  # in place of an alphabet's checksum: the block has no letters
_MAX_ENTRIES = 512
_MAX_BYTES = 16 << 20  # of plain records; the entry that passes it is the block's last

_FIELDS = ("length", "flags", "name_size", "source_size", "record_size", "checksum")
_ROWS = {
    PLAIN: np.dtype([(field, "<u4") for field in _FIELDS]),
    PACKED: np.dtype([(field, "<u4") for field in (*_FIELDS, "fingerprint")]),
}
_RESIDUE_SIZES = {PLAIN: records.BYTES_PER_RESIDUE, PACKED: packing.RESIDUE_SIZE}
_CHECKSUM = struct.Struct("<I")
_HEADER = struct.Struct("<IIQQQI")
_HEADER_SIZE = _HEADER.size + _CHECKSUM.size


class _Header(NamedTuple):
    entries: int
    alphabet: int
    text_size: int
    letters_size: int
    records_size: int
    directory_checksum: int


class Lettering(NamedTuple):
    """How to give an entry its structural letters: one byte for each residue."""

    alphabet_checksum: int
    letters_of: Callable[[Floats], bytes]


NO_LETTERS = Lettering(NO_ALPHABET, lambda coords: b"")


def damage_error(origin: str, cause: str) -> LovoAlignError:
    return LovoAlignError(f"{origin}: the database is damaged ({cause}); restore or rebuild it")


def with_checksum(data: bytes) -> bytes:
    return data + _CHECKSUM.pack(zlib.crc32(data))


def passes_checksum(data: bytes) -> bool:
    return with_checksum(data[: -_CHECKSUM.size]) == data


def encode_blocks(
    entries: Iterable[Entry], version: int, lettering: Lettering = NO_LETTERS
) -> Iterator[bytes]:
    block: list[Entry] = []
    size = 0
    for entry in entries:
        block.append(entry)
        size += len(entry.record)
        if len(block) == _MAX_ENTRIES or size >= _MAX_BYTES:
            yield _encode_block(block, version, lettering)
            block = []
            size = 0
    if block:
        yield _encode_block(block, version, lettering)


def _encode_block(entries: list[Entry], version: int, lettering: Lettering) -> bytes:
    rows = []
    text, sequences, letters, stored = (bytearray() for _ in range(4))
    for entry in entries:
        if version == PLAIN:
            record, coords = entry.record, records.plain_coords(entry.record, entry.length)
        else:
            structure = records.decode(entry)
            record, coords = packing.pack(structure), packing.rounded(structure.coords)
            sequences += structure.sequence.encode()
        name, source = (part.encode(errors="surrogatepass") for part in (entry.name, entry.source))
        sizes = len(name), len(source), len(record)
        row = entry.length, entry.flags, *sizes, zlib.crc32(record), entry.fingerprint
        rows.append(row if version == PACKED else row[:-1])
        text += name + source
        letters += lettering.letters_of(coords)
        stored += record
    parts = pad_to_word(bytes(text)), pad_to_word(bytes(letters + sequences))
    directory = b"".join([np.array(rows, _ROWS[version]).tobytes(), *parts])
    header = len(entries), lettering.alphabet_checksum, *map(len, parts), len(stored)
    return with_checksum(_HEADER.pack(*header, zlib.crc32(directory))) + directory + stored


class Block:
    """A view of the block at the start of `data`. Each part is checked before it is first used."""

    def __init__(self, data: bytes | memoryview, origin: str, version: int) -> None:
        data = memoryview(data)
        self._origin = origin
        self._version = version
        if len(data) < _HEADER_SIZE or not passes_checksum(bytes(data[:_HEADER_SIZE])):
            raise damage_error(origin, "a block's header fails its checksum")
        header = self._header = _Header(*_HEADER.unpack_from(data))
        self._text_offset = _HEADER_SIZE + header.entries * _ROWS[version].itemsize
        self._letters_offset = self._text_offset + header.text_size
        self._records_offset = self._letters_offset + header.letters_size
        size = self._records_offset + header.records_size
        if size > len(data) or not header.entries:
            raise damage_error(origin, "a block has an impossible size")
        self.data = data[:size]
        self.alphabet_checksum = header.alphabet
        self._is_checked = np.zeros(header.entries, bool)

    def __len__(self) -> int:
        return self._header.entries

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (bytes(self.data), self._origin, self._version)

    @cached_property
    def table(self) -> np.ndarray:
        """A row of `_FIELDS` for each entry."""
        header = self._header
        if zlib.crc32(self.data[_HEADER_SIZE : self._records_offset]) != header.directory_checksum:
            raise damage_error(self._origin, "a block's directory fails its checksum")
        table = np.frombuffer(self.data, _ROWS[self._version], len(self), _HEADER_SIZE)
        lengths = table["length"].astype(np.int64)
        sizes = table["record_size"]
        letters_per_residue = (header.alphabet != NO_ALPHABET) + (self._version == PACKED)
        is_consistent = (
            ((lengths > 0) & (sizes > _RESIDUE_SIZES[self._version] * lengths)).all()
            and _total(sizes) == header.records_size
            and _total(table["name_size"]) + _total(table["source_size"]) <= header.text_size
            and _padded(letters_per_residue * _total(lengths)) == header.letters_size
        )
        if not is_consistent:
            raise damage_error(self._origin, "a block's directory does not fit its contents")
        return table

    @property
    def fingerprints(self) -> Integers:
        return self.table["checksum" if self._version == PLAIN else "fingerprint"]

    def letters(self) -> Integers:
        """All entries' letters of the structural alphabet, one after another, if it has any."""
        return np.frombuffer(self.data, np.uint8, self._n_letters, self._letters_offset)

    def sequence(self) -> Integers:
        """All entries' sequences in ASCII, one after another. Like the letters, it is read-only."""
        starts, lengths = self._sequence_starts, self.table["length"]
        if self._version == PACKED:
            return self._ascii(np.frombuffer(self.data, np.uint8, _total(lengths), starts[0]))
        self.check(np.arange(len(self)))
        spans = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
        return self._ascii(np.frombuffer(b"".join([self.data[a:b] for a, b in spans]), np.uint8))

    def traces(self, chosen: Integers) -> "Traces":
        """The coordinates and sequences of the entries with these indices."""
        # Imported late, because reading a database needs no Numba.
        from lovoalign_dfo.database.traces import decode_traces

        self.check(chosen)
        rows, starts = self.table[chosen], self._record_starts[chosen]
        places = rows["length"], starts, starts + rows["record_size"], self._sequence_starts[chosen]
        data = np.frombuffer(self.data, np.uint8)
        traces, failed = decode_traces(data, np.column_stack(places), self._version == PACKED)
        if failed >= 0:
            raise self._entry_error(chosen[failed], "cannot be decoded")
        self._ascii(traces.sequence)
        return traces

    def check(self, chosen: Integers) -> None:
        """Raise unless the records with these indices pass their checksums."""
        for index in chosen[~self._is_checked[chosen]].tolist():
            self._checked_record(index)

    def name(self, index: int) -> str:
        return self._text(self._text_starts.item(index), self.table["name_size"].item(index))

    def label(self, index: int) -> tuple[str, str, int]:
        """An entry's name, source and flags."""
        _, flags, name_size, source_size, *_ = self.table.item(index)
        source = self._text(self._text_starts.item(index) + name_size, source_size)
        return self.name(index), source, flags

    def entry(self, index: int) -> Entry:
        name, source, flags = self.label(index)
        entry = records.encode(self.structure(index), name, source)
        return entry._replace(flags=flags, fingerprint=self.fingerprints.item(index))

    def plain_record(self, index: int) -> records.PlainRecord:
        """Of a plain block, without decoding it."""
        record = bytes(self._checked_record(index))
        return record, self.table["length"].item(index), self.name(index)

    def structure(self, index: int) -> Structure:
        record, name = bytes(self._checked_record(index)), self.name(index)
        length = self.table["length"].item(index)
        try:
            if self._version == PLAIN:
                return records.decode_record(record, length, name)
            start = self._sequence_starts.item(index)
            return packing.unpack(record, bytes(self.data[start : start + length]), name)
        except records.DECODING_ERRORS:
            raise self._entry_error(index, "cannot be decoded") from None

    @property
    def _n_letters(self) -> int:
        return 0 if self.alphabet_checksum == NO_ALPHABET else _total(self.table["length"])

    @cached_property
    def _text_starts(self) -> Integers:
        sizes = self.table["name_size"].astype(np.int64) + self.table["source_size"]
        return _starts(self._text_offset, sizes)

    @cached_property
    def _record_starts(self) -> Integers:
        return _starts(self._records_offset, self.table["record_size"])

    @cached_property
    def _sequence_starts(self) -> Integers:
        lengths = self.table["length"].astype(np.int64)
        if self._version == PLAIN:
            return self._record_starts + records.POINT_SIZE * lengths
        return _starts(self._letters_offset + self._n_letters, lengths)

    def _checked_record(self, index: int) -> memoryview:
        size, checksum = self.table.item(index)[4:6]
        start = self._record_starts.item(index)
        record = self.data[start : start + size]
        if not self._is_checked[index] and zlib.crc32(record) != checksum:
            raise self._entry_error(index, "fails its checksum")
        self._is_checked[index] = True
        return record

    def _text(self, start: int, size: int) -> str:
        try:
            return str(self.data[start : start + size], "utf-8", "surrogatepass")
        except UnicodeDecodeError:
            raise damage_error(self._origin, "a name is not UTF-8") from None

    def _ascii(self, codes: Integers) -> Integers:
        if codes.max(initial=0) > 127:
            raise damage_error(self._origin, "a sequence is not ASCII")
        return codes

    def _entry_error(self, index: int, fault: str) -> LovoAlignError:
        return damage_error(self._origin, f"entry {self.name(index)} {fault}")


def _total(values: Integers) -> int:
    return int(values.sum(dtype=np.int64))


def _padded(size: int) -> int:
    return size + -size % records.WORD_SIZE


def _starts(first: int, sizes: Integers) -> Integers:
    return first + sizes.cumsum(dtype=np.int64) - sizes
