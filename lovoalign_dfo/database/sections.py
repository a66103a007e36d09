"""The sections of a block: where each lies, and the checksum that covers it.

In format version 3 a block's header lists its sections by name, so a later release can add one, and
an earlier one passes over it. Versions 1 and 2 have four fixed sections. docs/stored-formats.md has
the layouts.
"""

import struct
import zlib
from typing import NamedTuple

from lovoalign_dfo.database.records import pad_to_word
from lovoalign_dfo.errors import LovoAlignError

# The sections that every block has
TABLE = "table"
TEXT = "text"
LETTERS = "letters"  # The structural codes, then the sequences. Its version is the alphabet's.
RECORDS = "records"
REQUIRED = (TABLE, TEXT, LETTERS, RECORDS)

INDEX = "index"

_CHECKSUM = struct.Struct("<I")
_FIXED_HEADER = struct.Struct("<IIQQQI")  # entries, alphabet, three sizes, the directory's checksum
_COUNTS = struct.Struct("<QI")  # entries, sections
_LISTED = struct.Struct("<8sIIQ")  # a section's name, version, checksum and size


class Section(NamedTuple):
    """One part of a block.

    Attributes:
        version: A 32-bit number that tells how to read it, such as the checksum of a fitted model.
        data: Its bytes. When stored, they are padded with spaces to a multiple of eight.
    """

    version: int
    data: bytes | memoryview


class Place(NamedTuple):
    """Where a section lies in its block, and the bytes that its checksum is of."""

    version: int
    span: slice
    covered: slice
    checksum: int


def damage_error(origin: str, cause: str) -> LovoAlignError:
    """Build the error that tells a user that the database `origin` is damaged, and how."""
    return LovoAlignError(f"{origin}: the database is damaged ({cause}); restore or rebuild it")


def with_checksum(data: bytes) -> bytes:
    """Append the CRC-32 of some bytes to them."""
    return data + _CHECKSUM.pack(zlib.crc32(data))


def passes_checksum(data: bytes) -> bool:
    """Tell whether the last four bytes are the CRC-32 of the bytes before them."""
    return with_checksum(data[: -_CHECKSUM.size]) == data


def join_listed(entries: int, sections: dict[str, Section]) -> bytes:
    """Serialise sections, whose names have up to eight letters, as a block of format version 3."""
    parts = [pad_to_word(bytes(section.data)) for section in sections.values()]
    header = _COUNTS.pack(entries, len(sections))
    for (name, section), part in zip(sections.items(), parts, strict=True):
        header += _LISTED.pack(name.encode(), section.version, zlib.crc32(part), len(part))
    return b"".join([with_checksum(header), *parts])


def join_fixed(entries: int, sections: dict[str, Section]) -> bytes:
    """Serialise the four required sections as a block of format version 1 or 2."""
    table, text, letters, records = (bytes(sections[name].data) for name in REQUIRED)
    text, letters = pad_to_word(text), pad_to_word(letters)
    directory = table + text + letters
    fields = entries, sections[LETTERS].version, len(text), len(letters), len(records)
    return with_checksum(_FIXED_HEADER.pack(*fields, zlib.crc32(directory))) + directory + records


def locate_listed(data: memoryview, origin: str) -> tuple[int, dict[str, Place]]:
    """Check the header of a block of format version 3; return its entry count and its sections."""
    count = _COUNTS.unpack_from(data)[1] if len(data) >= _COUNTS.size else 0
    header = _checked_header(data, _COUNTS.size + count * _LISTED.size, origin)
    places, start = {}, len(header) + _CHECKSUM.size
    for name, version, checksum, size in _LISTED.iter_unpack(header[_COUNTS.size :]):
        span = slice(start, start := start + size)
        places[name.rstrip(b"\0").decode("latin-1")] = Place(version, span, span, checksum)
    if len(places) < count or not places.keys() >= set(REQUIRED):
        raise damage_error(origin, "a block lacks a section, or has one twice")
    return _COUNTS.unpack_from(header)[0], places


def locate_fixed(data: memoryview, origin: str, row_size: int) -> tuple[int, dict[str, Place]]:
    """Check the header of a block of version 1 or 2; return its entry count and its sections.

    One checksum covers all but the records, each of which has its own in the table.
    """
    header = _checked_header(data, _FIXED_HEADER.size, origin)
    entries, alphabet, *sizes, checksum = _FIXED_HEADER.unpack(header)
    spans, start = {}, len(header) + _CHECKSUM.size
    for name, size in zip(REQUIRED, (entries * row_size, *sizes), strict=True):
        spans[name] = slice(start, start := start + size)
    directory = slice(spans[TABLE].start, spans[LETTERS].stop)
    return entries, {
        name: Place(alphabet if name == LETTERS else 0, span, directory, checksum)
        for name, span in spans.items()
    }


def _checked_header(data: memoryview, size: int, origin: str) -> bytes:
    """Return the first `size` bytes of a block, or raise unless their checksum follows them."""
    stop = size + _CHECKSUM.size
    if stop > len(data) or _CHECKSUM.pack(zlib.crc32(data[:size])) != data[size:stop]:
        raise damage_error(origin, "a block's header fails its checksum")
    return bytes(data[:size])
