"""Blocks of entries: the unit in which a database is written, checked and searched.

A block's sections hold a table with a row for each entry, the text of their ids and sources, their
structural codes and sequences, and their records. In format version 3 it may have optional sections
too, such as the index. docs/stored-formats.md has the layout.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.database import records, sections, site_atoms
from lovoalign_dfo.database.records import Entry
from lovoalign_dfo.database.sections import LETTERS, RECORDS, TABLE, TEXT, Section, damage_error
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import Structure

PLAIN = 1  # the format version that keeps coordinates exactly
PACKED = 2  # the format version that rounds them to 0.001 Å
SECTIONED = 3  # the format version that adds optional sections to that
NO_ALPHABET = 0  # in place of an alphabet's checksum: the block has no structural codes
MAX_ENTRIES = 512
_MAX_BYTES = 16 << 20  # bytes of plain records; the entry that passes it is the block's last

_FIELDS = (
    "length", "flags", "name_size", "source_size", "record_size", "checksum", "fingerprint",
    "letters_checksum",
)  # fmt: skip
_FIELD_COUNTS = {PLAIN: 6, PACKED: 7, SECTIONED: 8}
_ROWS = {
    version: np.dtype([(field, "<u4") for field in _FIELDS[:count]])
    for version, count in _FIELD_COUNTS.items()
}


class Encoder(NamedTuple):
    """What computes the parts of a block that a search needs.

    Attributes:
        alphabet_checksum: That of the structural alphabet.
        encode: From an entry's coordinates to a structural code for each residue.
        make_index: From a block's concatenated codes and sequences, and its entries' lengths, to
            its index; or None for no index.
    """

    alphabet_checksum: int
    encode: Callable[[Floats], Integers | bytes]
    make_index: Callable[[Integers, Integers, Integers], Section] | None = None


_NO_ENCODER = Encoder(NO_ALPHABET, lambda coords: b"")


class _StoredEntry(NamedTuple):
    """An entry's shares of a block's sections. In format version 1 the record has the sequence."""

    entry: Entry
    record: bytes
    codes: bytes
    sequence: bytes


def encode_blocks(
    entries: Iterable[Entry], version: int, encoder: Encoder = _NO_ENCODER
) -> Iterator[bytes]:
    """Group entries into blocks of limited size, and yield the bytes of each block.

    Without an `encoder`, the blocks have no structural codes.
    """
    return (_encode_block(group, version, encoder) for group in block_groups(entries))


def block_groups(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """Cut a stream of entries into lists that each fill one block."""
    block: list[Entry] = []
    size = 0
    for entry in entries:
        block.append(entry)
        size += len(entry.record)
        if len(block) == MAX_ENTRIES or size >= _MAX_BYTES:
            yield block
            block = []
            size = 0
    if block:
        yield block


def _encode_block(entries: list[Entry], version: int, encoder: Encoder) -> bytes:
    """Serialise entries as one block."""
    stored = []
    for entry in entries:
        record, coords = entry.record, records.plain_coords(entry.record, entry.length)
        sequence = b""
        if version != PLAIN:
            structure = records.decode(entry)
            record, coords = records.pack(structure), records.round_as_packed(coords)
            sequence = structure.sequence.encode()
        stored.append(_StoredEntry(entry, record, bytes(encoder.encode(coords)), sequence))
    optional = {}
    if version == SECTIONED and any(entry.atoms is not None for entry in entries):
        by_type = site_atoms.by_type([(each.sequence, each.entry.atoms or b"") for each in stored])
        optional = {name: Section(site_atoms.VERSION, data) for name, data in by_type.items()}
    return _join(stored, version, encoder, optional)


def upgraded_block(block: "Block", encoder: Encoder, version: int = SECTIONED) -> bytes:
    """Serialise a block anew in format version 2 or 3, with the encoder's codes and any index.

    Its other optional sections are kept, known or not. Whatever is current already is copied.
    """
    if block.version == PLAIN:
        return _encode_block(list(map(block.entry, range(len(block)))), version, encoder)
    stored = []
    for index, (codes, sequence) in enumerate(block.letters(np.arange(len(block)))):
        if block.alphabet_checksum != encoder.alphabet_checksum:
            codes = bytes(encoder.encode(block.structure(index).coords))
        name, source, flags = block.label(index)
        entry = Entry(name, source, len(sequence), flags, b"", block.fingerprints.item(index))
        stored.append(_StoredEntry(entry, bytes(block.record(index)), codes, sequence))
    kept = block.section_versions.keys() - {*sections.REQUIRED, sections.INDEX}
    return _join(stored, version, encoder, {name: block.section(name) for name in kept})


def _join(
    stored: list[_StoredEntry], version: int, encoder: Encoder, optional: dict[str, Section]
) -> bytes:
    """Lay entries out in a block's sections, and return its bytes. Only version 3 has an index."""
    rows, text = [], bytearray()
    for entry, record, codes, sequence in stored:
        name, source = (part.encode(errors="surrogatepass") for part in (entry.name, entry.source))
        sizes = len(name), len(source), len(record)
        checksums = zlib.crc32(record), entry.fingerprint, zlib.crc32(codes + sequence)
        rows.append((entry.length, entry.flags, *sizes, *checksums)[: _FIELD_COUNTS[version]])
        text += name + source
    table = np.array(rows, _ROWS[version])
    _, *columns = zip(*stored, strict=True)
    all_records, codes, sequence = map(b"".join, columns)
    required = {
        TABLE: Section(0, table.tobytes()),
        TEXT: Section(0, bytes(text)),
        LETTERS: Section(encoder.alphabet_checksum, codes + sequence),
        RECORDS: Section(0, all_records),
    }
    if version != SECTIONED:
        return sections.join_fixed(len(stored), required)
    if encoder.make_index is not None:
        letters = np.frombuffer(codes, np.uint8), np.frombuffer(sequence, np.uint8)
        optional = optional | {sections.INDEX: encoder.make_index(*letters, table["length"])}
    return sections.join_listed(len(stored), required | dict(sorted(optional.items())))


class Block:
    """A view of the block at the start of `data`. Each part is checked before it is first used.

    Entries are indexed from 0 within the block.

    Attributes:
        origin: What error messages call the database.
        version: The format version.
        data: The block's own bytes.
        alphabet_checksum: That of the alphabet of its structural codes.
    """

    def __init__(self, data: bytes | memoryview, origin: str, version: int) -> None:
        self.data = memoryview(data)
        self.origin = origin
        self.version = version
        self._length, places = self._locate()
        size = max(place.span.stop for place in places.values())
        if not 0 < self._length < size <= len(data):
            raise damage_error(origin, "a block has an impossible size")
        self.data = self.data[:size]
        self.alphabet_checksum = places[LETTERS].version

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (bytes(self.data), self.origin, self.version)

    def fresh_view(self) -> "Block":
        """Return another view of the same bytes, so that what it caches is freed along with it."""
        return Block(self.data, self.origin, self.version)

    @property
    def section_versions(self) -> dict[str, int]:
        """The version of each section that the block has, by the section's name."""
        return {name: place.version for name, place in self._locate()[1].items()}

    def section(self, name: str) -> Section:
        """Return a section that the block has, once its bytes have passed their checksum."""
        version, span, covered, checksum = self._places[name]
        if (covered.start, covered.stop) not in self._checked_spans:
            if zlib.crc32(self.data[covered]) != checksum:
                part = name if self.version == SECTIONED else "directory"
                raise self.section_error(part, "fails its checksum")
            self._checked_spans.add((covered.start, covered.stop))
        return Section(version, self.data[span])

    @property
    def has_sites(self) -> bool:
        """Whether the block has the atoms for a search of sites, in a version that can be read."""
        places = map(self._places.get, site_atoms.SECTION_NAMES.values())
        return all(place and place.version == site_atoms.VERSION for place in places)

    def site_section(self, letter: str, size: int = 0) -> Integers:
        """Return the checked int8 atoms of one amino acid; raise if fewer than `size`."""
        name = site_atoms.SECTION_NAMES[letter]
        if len(data := self.section(name).data) < size:
            raise self.section_error(name, "has an impossible size")
        return np.frombuffer(data, np.int8)

    def section_error(self, name: str, fault: str) -> LovoAlignError:
        """Build the error for a damaged section, which for the index says how to mend it."""
        if name == sections.INDEX:
            return LovoAlignError(
                f"{self.origin}: the database's index is damaged (it {fault}); "
                "`db upgrade` makes it anew"
            )
        return damage_error(self.origin, f"a block's {name} section {fault}")

    @cached_property
    def table(self) -> np.ndarray:
        """A checked array with a row for each entry: its length, flags, sizes and checksums."""
        data, size_of = self.section(TABLE).data, self._section_size
        if len(data) != len(self) * _ROWS[self.version].itemsize:
            raise self.section_error(TABLE, "has an impossible size")
        table = np.frombuffer(data, _ROWS[self.version])
        lengths, sizes = table["length"].astype(np.int64), table["record_size"]
        is_plain = self.version == PLAIN
        residue_size = records.PLAIN_RESIDUE_SIZE if is_plain else records.PACKED_RESIDUE_SIZE
        letters_per_residue = (self.alphabet_checksum != NO_ALPHABET) + (not is_plain)
        is_consistent = (
            ((lengths > 0) & (sizes > residue_size * lengths)).all()
            and 0 <= size_of(RECORDS) - _total(sizes) < records.WORD_SIZE
            and _total(table["name_size"]) + _total(table["source_size"]) <= size_of(TEXT)
            and 0 <= size_of(LETTERS) - letters_per_residue * _total(lengths) < records.WORD_SIZE
        )
        if not is_consistent:
            raise self.section_error(TABLE, "does not fit its contents")
        return table

    @property
    def fingerprints(self) -> Integers:
        """For each entry, the CRC-32 of its exact coordinates and labels when first read."""
        return self.table["checksum" if self.version == PLAIN else "fingerprint"]

    def structural_codes(self) -> Integers:
        """Return the structural codes of all the block's entries, concatenated and read-only.

        The array is empty if the block was written without them.
        """
        return np.frombuffer(self.section(LETTERS).data, np.uint8, self._n_codes)

    def sequence(self) -> Integers:
        """Return the ASCII sequences of all the block's entries, concatenated and read-only."""
        lengths = self.table["length"]
        if self.version == PLAIN:
            sequence = b"".join([
                self.record(index)[records.POINT_SIZE * size : records.PLAIN_RESIDUE_SIZE * size]
                for index, size in enumerate(lengths.tolist())
            ])  # fmt: skip
        else:
            sequence = bytes(self.section(LETTERS).data[self._n_codes :][: _total(lengths)])
        if not sequence.isascii():
            raise damage_error(self.origin, "a sequence is not ASCII")
        return np.frombuffer(sequence, np.uint8)

    def letters(self, chosen: Integers) -> Iterator[tuple[bytes, bytes]]:
        """Yield the structural codes and the sequence of some entries of a block of version 2 or 3.

        In version 3 only those entries' own bytes are read, and checked.
        """
        table, data, n_codes = self.table, self.data[self._places[LETTERS].span], self._n_codes
        for index in chosen.tolist():
            length, *_, checksum = table.item(index)
            start = self._residue_starts.item(index)
            codes = bytes(data[start : start + length]) if n_codes else b""
            sequence = bytes(data[n_codes + start : n_codes + start + length])
            if self.version == SECTIONED and zlib.crc32(sequence, zlib.crc32(codes)) != checksum:
                raise self._entry_error(index, "fails its checksum")
            if not sequence.isascii():
                raise damage_error(self.origin, "a sequence is not ASCII")
            yield codes, sequence

    def traces(self, chosen: Integers) -> Float32Array:
        """Decode the coordinates of the entries with the given indices into one float32 array.

        The array is (residues, 3), in Å and finite. Each entry is centred on its own mean.
        """
        # Imported late, because reading a database needs no Numba.
        from lovoalign_dfo.database.traces import decode_traces

        self._check_records(chosen)
        rows, starts = self.table[chosen], self._record_starts[chosen]
        spans = np.column_stack([rows["length"], starts, starts + rows["record_size"]])
        data = np.frombuffer(self.data, np.uint8)
        points = np.empty((_total(rows["length"]), 3), np.float32)
        if (failed := decode_traces(data, spans, self.version != PLAIN, points)) >= 0:
            raise self._entry_error(chosen[failed], "cannot be decoded")
        return points

    def check(self) -> None:
        """Raise an error unless every section and every record passes its checksum."""
        self._check_records(np.arange(len(self)))
        for name in self._places:
            self.section(name)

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

        It keeps its id, source, flags and fingerprint, and any atoms for sites.
        """
        name, source, flags = self.label(index)
        structure = self.structure(index)
        entry = records.encode(structure, name, source)
        if self.has_sites:
            starts = self._site_starts[index : index + 2]
            atoms = site_atoms.of_entry(structure.sequence.encode(), starts, self.site_section)
            entry = entry._replace(atoms=atoms)
        return entry._replace(flags=flags, fingerprint=self.fingerprints.item(index))

    def record(self, index: int) -> memoryview:
        """Return the bytes of an entry's record, verifying their checksum on first use."""
        size, checksum = self.table.item(index)[4:6]
        start = self._record_starts.item(index)
        record = self.data[start : start + size]
        if not self._is_checked[index] and zlib.crc32(record) != checksum:
            raise self._entry_error(index, "fails its checksum")
        self._is_checked[index] = True
        return record

    def plain_record(self, index: int) -> records.PlainRecord:
        """Return an entry's undecoded record, length and id, from a block of format version 1."""
        return bytes(self.record(index)), self.table["length"].item(index), self.name(index)

    def structure(self, index: int) -> Structure:
        """Decode one of the block's entries into a structure, or raise if it is damaged."""
        record, name = bytes(self.record(index)), self.name(index)
        try:
            if self.version == PLAIN:
                return records.decode_plain(record, self.table["length"].item(index), name)
            ((_, sequence),) = self.letters(np.array([index]))
            return records.unpack(record, sequence, name)
        except records.DECODING_ERRORS:
            raise self._entry_error(index, "cannot be decoded") from None

    def _locate(self) -> tuple[int, dict[str, sections.Place]]:
        """Read the block's header, and return the number of entries and where each section lies."""
        if self.version == SECTIONED:
            return sections.locate_listed(self.data, self.origin)
        return sections.locate_fixed(self.data, self.origin, _ROWS[self.version].itemsize)

    # A database may have 100,000 blocks, so these are kept only for those that are read.

    @cached_property
    def _places(self) -> dict[str, sections.Place]:
        return self._locate()[1]

    @cached_property
    def _checked_spans(self) -> set[tuple[int, int]]:
        return set()

    @cached_property
    def _is_checked(self) -> Flags:
        return np.zeros(len(self.table), bool)

    @cached_property
    def _n_codes(self) -> int:
        return 0 if self.alphabet_checksum == NO_ALPHABET else _total(self.table["length"])

    @cached_property
    def _all_text(self) -> bytes | memoryview:
        return self.section(TEXT).data

    @cached_property
    def _text_starts(self) -> Integers:
        return _offsets(0, self.table["name_size"].astype(np.int64) + self.table["source_size"])

    @cached_property
    def _record_starts(self) -> Integers:
        return _offsets(self._places[RECORDS].span.start, self.table["record_size"])

    @cached_property
    def _residue_starts(self) -> Integers:
        return _offsets(0, self.table["length"])

    @cached_property
    def _site_starts(self) -> Integers:
        return site_atoms.section_starts(self.sequence(), self.table["length"])

    def _section_size(self, name: str) -> int:
        span = self._places[name].span
        return span.stop - span.start

    def _check_records(self, chosen: Integers) -> None:
        """Raise an error unless the records with the given indices pass their checksums."""
        for index in chosen[~self._is_checked[chosen]].tolist():
            self.record(index)

    def _text(self, start: int, size: int) -> str:
        """Decode `size` bytes of the block's text as UTF-8, or raise if they are damaged."""
        try:
            return str(self._all_text[start : start + size], "utf-8", "surrogatepass")
        except UnicodeDecodeError:
            raise damage_error(self.origin, "a name is not UTF-8") from None

    def _entry_error(self, index: int, fault: str) -> LovoAlignError:
        return damage_error(self.origin, f"entry {self.name(index)} {fault}")


def _total(values: Integers) -> int:
    """Sum 32-bit sizes without overflow."""
    return int(values.sum(dtype=np.int64))


def _offsets(first: int, sizes: Integers) -> Integers:
    """Return where consecutive items start, from the start of the first and the size of each."""
    return first + sizes.cumsum(dtype=np.int64) - sizes
