"""Decoding users' text, keeping it inert in every output, and making safe file names of it."""

import codecs
import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from typing import TypeVar

_Item = TypeVar("_Item")

BLANK_CHAIN = "_"

# Controls, line separators, and the surrogates that stand for undecodable bytes in a file name.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# A spreadsheet runs a cell that begins like a formula, and a table reader unquotes one. A number,
# with or without an insertion code, and a lone dash are harmless. Text that looks escaped already
# is escaped again, so that every cell reads back as it was.
_UNSAFE_CELL = re.compile(r"""'*(?!-\d*\.?\d*(?:e[-+]\d+|[A-Za-z])?$) *[-+=@"]""")
_MAX_STEM_BYTES = 200  # file systems allow 255
_UNSAFE = re.compile(r"^[.-]|[^\w.+~-]")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def chain_label(chain_id: str) -> str:
    """Return a chain id as selections, tables and messages show it, with `_` for a blank one."""
    return chain_id or BLANK_CHAIN


def counted(count: int, noun: str, plural: str = "", *, group_thousands: bool = True) -> str:
    """Format a number with its noun in the singular or plural, as `1 pair` or `1,200 pairs`."""
    number = f"{count:,}" if group_thousands else str(count)
    return f"{number} {noun if count == 1 else plural or noun + 's'}"


def run_ends(
    items: Iterable[_Item], follows: Callable[[_Item, _Item], bool]
) -> list[tuple[_Item, _Item]]:
    """Group items into runs, and return the first and the last item of each.

    A run goes on while `follows(previous, item)` is true.
    """
    ends: list[tuple[_Item, _Item]] = []
    for item in items:
        if ends and follows(ends[-1][1], item):
            ends[-1] = (ends[-1][0], item)
        else:
            ends.append((item, item))
    return ends


def one_line(text: str) -> str:
    r"""Replace line breaks and other unprintable characters by escapes such as `\n` or `\x1b`."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def tsv_cell(text: str) -> str:
    """Escape text for a table cell, so that it is one line and no spreadsheet runs it.

    Control characters become backslash escapes, and a formula gets an apostrophe before it.
    """
    text = one_line(text)
    return f"'{text}" if _UNSAFE_CELL.match(text) else text


def unescaped_cell(cell: str) -> str:
    """Remove the apostrophe, if any, that escapes a table cell which looks like a formula."""
    return cell[1:] if cell.startswith("'") and _UNSAFE_CELL.match(cell, 1) else cell


def tsv_row(cells: Iterable[object]) -> str:
    """Format values as one line of a tab-separated table, with None as an empty cell."""
    return "\t".join("" if cell is None else tsv_cell(str(cell)) for cell in cells) + "\n"


def json_by_line(record: Mapping[str, object]) -> str:
    """Format a mapping as JSON with one key to a line. NumPy arrays become lists."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(value, default=lambda array: array.tolist())}"
        for key, value in record.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def text_encoding(start: bytes) -> str:
    """Detect UTF-8, UTF-16 or UTF-32 from a file's first bytes, and return the codec's name."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte order mark, UTF-16 shows in four ASCII characters: every other byte is zero.
    for encoding, high_byte in ("utf-16-le", 1), ("utf-16-be", 0):
        if start[high_byte:8:2] == bytes(4) and all(start[1 - high_byte : 8 : 2]):
            return encoding
    return "utf-8"


def numbered_names(name: str) -> Iterator[str]:
    """Yield `name`, `name~2`, `name~3` and so on: the candidates for a name that may be taken."""
    yield name
    yield from (f"{name}~{number}" for number in count(2))


def ascii_names(ids: Iterable[str]) -> list[str]:
    """Turn ids into distinct names as `safe_stems` does, in the ASCII that HMMER and IQ-TREE need.

    Accents are dropped, Greek letters are spelt out, and any other letter becomes its code point.
    """

    def spell(character: re.Match[str]) -> str:
        if unicodedata.combining(letter := character[0]):
            return ""
        if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(letter, "")):
            return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        return f"u{ord(letter):04X}" if letter.isalnum() else "_"

    return safe_stems(
        re.sub("[^\0-\x7f]", spell, unicodedata.normalize("NFKD", each)) for each in ids
    )


def safe_stems(ids: Iterable[str], taken: set[str] | None = None) -> list[str]:
    """Turn ids into file names without extension, safe in any shell and distinct in any case.

    `taken` holds the case-folded names of earlier calls, and gains the new ones.
    """
    taken = set() if taken is None else taken
    stems = []
    for name in ids:
        stem = _UNSAFE.sub("_", unicodedata.normalize("NFC", name))
        stem = stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore")
        stem = f"_{stem}" if not stem or stem[0] == "~" or _WINDOWS_DEVICE.match(stem) else stem
        stems.append(next(each for each in numbered_names(stem) if each.casefold() not in taken))
        taken.add(stems[-1].casefold())
    return stems
