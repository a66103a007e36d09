"""Blocks of entries: the unit in which a database is written, checked and searched.

A block has a header, a directory and the entries' records. The directory has a table with a row for
each entry, the text of their ids and sources, and their sequences: those of structural codes and,
in format version 2, those of residues. docs/stored-formats.md has the layout.
"""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database import records
from lovoalign_dfo.database.records import Entry, pad_to_word
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import Structure

PLAIN = 1  # the format version that keeps coordinates exactly
PACKED = 2  # the format version that rounds them to 0.001 Å
NO_ALPHABET = 0  # in place of an alphabet's checksum: the block has no structural codes
_MAX_ENTRIES = 512
_MAX_BYTES = 16 << 20  # bytes of plain records; the entry that passes it is the block's last

_FIELDS = ("length", "flags", "name_size", "source_size", "record_size", "checksum")
_ROWS = {
    PLAIN: np.dtype([(field, "<u4") for field in _FIELDS]),
    PACKED: np.dtype([(field, "<u4") for field in (*_FIELDS, "fingerprint")]),
}
_RESIDUE_SIZES = {PLAIN: records.PLAIN_RESIDUE_SIZE, PACKED: records.PACKED_RESIDUE_SIZE}
_CHECKSUM = struct.Struct("<I")
_HEADER = struct.Struct("<IIQQQI")
_HEADER_SIZE = _HEADER.size + _CHECKSUM.size


class _Header(NamedTuple):
    """The fields at the start of a block. Sizes are in bytes."""

    entries: int
    alphabet: int
    text_size: int
    sequences_size: int
    records_size: int
    directory_checksum: int


class Encoder(NamedTuple):
    """A structural alphabet's checksum, and its function from coordinates to a byte per residue."""

    alphabet_checksum: int
    encode: Callable[[Floats], Integers | bytes]


_NO_ENCODER = Encoder(NO_ALPHABET, lambda coords: b"")


def damage_error(origin: str, cause: str) -> LovoAlignError:
    """Build the error that tells a user that the database `origin` is damaged, and how."""
    return LovoAlignError(f"{origin}: the database is damaged ({cause}); restore or rebuild it")


def with_checksum(data: bytes) -> bytes:
    """Append the CRC-32 of some bytes to them."""
    return data + _CHECKSUM.pack(zlib.crc32(data))


def passes_checksum(data: bytes) -> bool:
    """Tell whether the last four bytes are the CRC-32 of the bytes before them."""
    return with_checksum(data[: -_CHECKSUM.size]) == data


def encode_blocks(
    entries: Iterable[Entry], version: int, encoder: Encoder = _NO_ENCODER
) -> Iterator[bytes]:
    """Group entries into blocks of limited size, and yield the bytes of each block.

    Without an `encoder`, the blocks have no structural codes.
    """
    block: list[Entry] = []
    size = 0
    for entry in entries:
        block.append(entry)
        size += len(entry.record)
        if len(block) == _MAX_ENTRIES or size >= _MAX_BYTES:
            yield _encode_block(block, version, encoder)
            block = []
            size = 0
    if block:
        yield _encode_block(block, version, encoder)


def _encode_block(entries: list[Entry], version: int, encoder: Encoder) -> bytes:
    """Serialise entries as one block: its header, its directory and their records."""
    rows = []
    text, sequences, codes, stored = (bytearray() for _ in range(4))
    for entry in entries:
        if version == PLAIN:
            record, coords = entry.record, records.plain_coords(entry.record, entry.length)
        else:
            structure = records.decode(entry)
            record, coords = records.pack(structure), records.round_as_packed(structure.coords)
            sequences += structure.sequence.encode()
        name, source = (part.encode(errors="surrogatepass") for part in (entry.name, entry.source))
        sizes = len(name), len(source), len(record)
        row = entry.length, entry.flags, *sizes, zlib.crc32(record), entry.fingerprint
        rows.append(row if version == PACKED else row[:-1])
        text += name + source
        codes += bytes(encoder.encode(coords))
        stored += record
    parts = pad_to_word(bytes(text)), pad_to_word(bytes(codes + sequences))
    directory = b"".join([np.array(rows, _ROWS[version]).tobytes(), *parts])
    header = len(entries), encoder.alphabet_checksum, *map(len, parts), len(stored)
    return with_checksum(_HEADER.pack(*header, zlib.crc32(directory))) + directory + stored


class Block:
    """A view of the block at the start of `data`. Each part is checked before it is first used.

    Entries are indexed from 0 within the block. `origin` names the database in error messages.
    """

    def __init__(self, data: bytes | memoryview, origin: str, version: int) -> None:
        data = memoryview(data)
        self._origin = origin
        self._version = version
        if len(data) < _HEADER_SIZE or not passes_checksum(bytes(data[:_HEADER_SIZE])):
            raise damage_error(origin, "a block's header fails its checksum")
        header = self._header = _Header(*_HEADER.unpack_from(data))
        self._text_offset = _HEADER_SIZE + header.entries * _ROWS[version].itemsize
        self._sequences_offset = self._text_offset + header.text_size
        self._records_offset = self._sequences_offset + header.sequences_size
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
        """A checked array with a row for each entry: its length, flags, sizes and checksums."""
        header = self._header
        if zlib.crc32(self.data[_HEADER_SIZE : self._records_offset]) != header.directory_checksum:
            raise damage_error(self._origin, "a block's directory fails its checksum")
        table = np.frombuffer(self.data, _ROWS[self._version], len(self), _HEADER_SIZE)
        lengths = table["length"].astype(np.int64)
        sizes = table["record_size"]
        bytes_per_residue = (header.alphabet != NO_ALPHABET) + (self._version == PACKED)
        is_consistent = (
            ((lengths > 0) & (sizes > _RESIDUE_SIZES[self._version] * lengths)).all()
            and _total(sizes) == header.records_size
            and _total(table["name_size"]) + _total(table["source_size"]) <= header.text_size
            and _padded(bytes_per_residue * _total(lengths)) == header.sequences_size
        )
        if not is_consistent:
            raise damage_error(self._origin, "a block's directory does not fit its contents")
        return table

    @property
    def fingerprints(self) -> Integers:
        """For each entry, the CRC-32 of its exact coordinates and labels when first read."""
        return self.table["checksum" if self._version == PLAIN else "fingerprint"]

    def structural_codes(self) -> Integers:
        """Return the structural codes of all the block's entries, concatenated and read-only.

        The array is empty if the block was written without them.
        """
        return np.frombuffer(self.data, np.uint8, self._n_codes, self._sequences_offset)

    def sequence(self) -> Integers:
        """Return the ASCII sequences of all the block's entries, concatenated and read-only."""
        starts, lengths = self._sequence_starts, self.table["length"]
        if self._version == PACKED:
            sequence = np.frombuffer(self.data, np.uint8, _total(lengths), starts[0])
        else:
            self.check(np.arange(len(self)))
            spans = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
            sequence = np.frombuffer(b"".join([self.data[a:b] for a, b in spans]), np.uint8)
        if sequence.max(initial=0) > 127:
            raise damage_error(self._origin, "a sequence is not ASCII")
        return sequence

    def traces(self, chosen: Integers) -> Float32Array:
        """Decode the coordinates of the entries with the given indices into one float32 array.

        The array is (residues, 3), in Å and finite. Each entry is centred on its own mean.
        """
        # Imported late, because reading a database needs no Numba.
        from lovoalign_dfo.database.traces import decode_traces

        self.check(chosen)
        rows, starts = self.table[chosen], self._record_starts[chosen]
        spans = np.column_stack([rows["length"], starts, starts + rows["record_size"]])
        data = np.frombuffer(self.data, np.uint8)
        points = np.empty((_total(rows["length"]), 3), np.float32)
        if (failed := decode_traces(data, spans, self._version == PACKED, points)) >= 0:
            raise self._entry_error(chosen[failed], "cannot be decoded")
        return points

    def check(self, chosen: Integers) -> None:
        """Raise an error unless the records with the given indices pass their checksums."""
        for index in chosen[~self._is_checked[chosen]].tolist():
            self._checked_record(index)

    def name(self, index: int) -> str:
        """Return the id of one of the block's entries."""
        return self._text(self._text_starts.item(index), self.table["name_size"].item(index))

    def label(self, index: int) -> tuple[str, str, int]:
        """Return the id, the source file and the flags of one of the block's entries."""
        _, flags, name_size, source_size, *_ = self.table.item(index)
        source = self._text(self._text_starts.item(index) + name_size, source_size)
        return self.name(index), source, flags

    def entry(self, index: int) -> Entry:
        """Return one of the block's entries in the encoded form that another database can store.

        It keeps its id, source, flags and fingerprint.
        """
        name, source, flags = self.label(index)
        entry = records.encode(self.structure(index), name, source)
        return entry._replace(flags=flags, fingerprint=self.fingerprints.item(index))

    def plain_record(self, index: int) -> records.PlainRecord:
        """Return an entry's undecoded record, length and id, from a block of format version 1."""
        record = bytes(self._checked_record(index))
        return record, self.table["length"].item(index), self.name(index)

    def structure(self, index: int) -> Structure:
        """Decode one of the block's entries into a structure, or raise if it is damaged."""
        record, name = bytes(self._checked_record(index)), self.name(index)
        length = self.table["length"].item(index)
        try:
            if self._version == PLAIN:
                return records.decode_plain(record, length, name)
            start = self._sequence_starts.item(index)
            return records.unpack(record, bytes(self.data[start : start + length]), name)
        except records.DECODING_ERRORS:
            raise self._entry_error(index, "cannot be decoded") from None

    @property
    def _n_codes(self) -> int:
        return 0 if self.alphabet_checksum == NO_ALPHABET else _total(self.table["length"])

    @cached_property
    def _text_starts(self) -> Integers:
        sizes = self.table["name_size"].astype(np.int64) + self.table["source_size"]
        return _offsets(self._text_offset, sizes)

    @cached_property
    def _record_starts(self) -> Integers:
        return _offsets(self._records_offset, self.table["record_size"])

    @cached_property
    def _sequence_starts(self) -> Integers:
        lengths = self.table["length"].astype(np.int64)
        if self._version == PLAIN:
            return self._record_starts + records.POINT_SIZE * lengths
        return _offsets(self._sequences_offset + self._n_codes, lengths)

    def _checked_record(self, index: int) -> memoryview:
        """Return the bytes of an entry's record, verifying their checksum on first use."""
        size, checksum = self.table.item(index)[4:6]
        start = self._record_starts.item(index)
        record = self.data[start : start + size]
        if not self._is_checked[index] and zlib.crc32(record) != checksum:
            raise self._entry_error(index, "fails its checksum")
        self._is_checked[index] = True
        return record

    def _text(self, start: int, size: int) -> str:
        """Decode `size` bytes of the block as UTF-8, or raise if they are damaged."""
        try:
            return str(self.data[start : start + size], "utf-8", "surrogatepass")
        except UnicodeDecodeError:
            raise damage_error(self._origin, "a name is not UTF-8") from None

    def _entry_error(self, index: int, fault: str) -> LovoAlignError:
        return damage_error(self._origin, f"entry {self.name(index)} {fault}")


def _total(values: Integers) -> int:
    """Sum 32-bit sizes without overflow."""
    return int(values.sum(dtype=np.int64))


def _padded(size: int) -> int:
    """Round a size in bytes up to a multiple of eight."""
    return size + -size % records.WORD_SIZE


def _offsets(first: int, sizes: Integers) -> Integers:
    """Return where consecutive items start, from the start of the first and the size of each."""
    return first + sizes.cumsum(dtype=np.int64) - sizes
