"""Reading small molecules from SDF and MOL files, in the V2000 and V3000 layouts.

Only the title, the heavy atoms and which of them are bonded are kept. Programs disagree on
hydrogens, charges and bond orders, and no measure depends on them.
"""

import re
from collections.abc import Iterator

import numpy as np

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.structure.added_ligands import MolRecord
from lovoalign_dfo.structure.chemistry import ELEMENTS, HYDROGENS, name_set
from lovoalign_dfo.structure.structure import MAX_COORDINATE

_END_OF_RECORD = "$$$$"
_HEADER_LINES = 3  # the title, the program and a comment
_COUNTS = re.compile(r"[\s\d]*\d\s*V[23]000\s*", re.IGNORECASE)
_OLD_COUNTS = re.compile(r"[ \d]{2}\d[ \d]{2}\d[ \d]*")  # with no version
_IN_COLUMNS = re.compile(r"(  \d| \d\d|\d{3})(  \d| \d\d|\d{3})(?!\d)")
_V3000 = re.compile(r"\s*M\s+V30 ")
# Docking programs write lone pairs and other dummy atoms as these.
_LEFT_OUT = HYDROGENS | name_set("T LP DU XX *")
_HYDROGEN_BOND = 10  # a bond type of V3000

_Line = tuple[int, str]
"""A line's number in its file, from 1, and its text."""
_Atom = tuple[str, list[float]]
_Table = tuple[dict[int, _Atom], list[tuple[int, int, int]]]
"""The atoms by number, and for each bond its line and the numbers of its atoms."""


def read_records(text: str) -> Iterator[MolRecord | FormatError]:
    """Yield each record of an SDF or MOL file's text, or the fault that prevents reading it.

    Raises:
        FormatError: The text is in neither format.
    """
    blocks = list(_blocks(text))
    if all(start is None for _, start in blocks):
        if "@<TRIPOS>" in text or re.search(r"^(ATOM  |HETATM)", text, re.MULTILINE):
            raise FormatError("is not an SDF or MOL file; convert it, as with obabel FILE -O x.sdf")
        cause = "no line gives its numbers of atoms and bonds" if blocks else "it is empty"
        raise FormatError(f"is not an SDF or MOL file: {cause}")
    for lines, start in blocks:
        try:
            if start is None:
                raise FormatError(f"line {lines[0][0]}: no numbers of atoms and bonds follow")
            yield _record(lines, start)
        except FormatError as error:
            yield error


def _blocks(text: str) -> Iterator[tuple[list[_Line], int | None]]:
    """Yield the lines of each record, and the place among them of its counts line, if it has one.

    That line is found by its content, since blank lines get added and lost around a record. It also
    parts MOL files that were joined with nothing between them.
    """
    lines: list[_Line] = []
    for number, line in enumerate([*text.split("\n"), _END_OF_RECORD], 1):
        if line.strip() != _END_OF_RECORD:
            lines.append((number, line))
            continue
        starts = [k for k, (_, each) in enumerate(lines) if _COUNTS.fullmatch(each)]
        for start, end in zip(starts, [*starts[1:], None], strict=False):
            yield lines[max(start - _HEADER_LINES, 0) : end], min(start, _HEADER_LINES)
        if not starts and any(each.strip("\0\x1a \t") for _, each in lines):
            is_old = len(lines) > _HEADER_LINES and _OLD_COUNTS.fullmatch(lines[_HEADER_LINES][1])
            yield lines, _HEADER_LINES if is_old else None
        lines = []


def _record(lines: list[_Line], start: int) -> MolRecord:
    """Parse a record whose counts line is `lines[start]`, and refuse it unless it is in 3D."""
    number, counts = lines[start]
    body = [line for line in lines[start:] if line[1].strip()]
    atoms, bonds = _v3000(body) if "V3000" in counts.upper() else _v2000(body)
    for line, *ends in bonds:
        if not atoms.keys() >= set(ends) or ends[0] == ends[1]:
            raise FormatError(f"line {line}: a bond does not join two of the record's atoms")
    heavy = {key: atom for key, atom in atoms.items() if atom[0] not in _LEFT_OUT}
    if not heavy:
        raise FormatError(f"line {number}: the molecule has no heavy atom")
    every = np.array([position for _, position in atoms.values()])
    if not (every[:, 2] if len(every) > 1 else every).any():
        raise FormatError(
            f"line {number}: the molecule has no 3D coordinates, as every z is 0; "
            "give its pose in the protein"
        )
    place_of = {key: place for place, key in enumerate(heavy)}
    pairs = {(place_of[a], place_of[b]) for _, a, b in bonds if a in heavy and b in heavy}
    return MolRecord(
        lines[0][1].strip() if start == _HEADER_LINES else "",
        [element for element, _ in heavy.values()],
        np.array([position for _, position in heavy.values()]),
        sorted({(min(pair), max(pair)) for pair in pairs}),
    )


def _v2000(lines: list[_Line]) -> _Table:
    """Parse the counts, atoms and bonds of a V2000 record."""
    n_atoms, n_bonds = _two_numbers(lines[0], "the numbers of atoms and bonds")
    end = 1 + n_atoms + n_bonds
    if len(lines) < end:
        raise FormatError(f"line {lines[-1][0]}: the record ends early; the file is truncated")
    atoms = {}
    for key, (number, text) in enumerate(lines[1 : 1 + n_atoms], 1):
        fields = text.split()[:4]
        if text[5:26:10] == "...":  # In their own columns, long numbers run together.
            fields = [text[:10], text[10:20], text[20:30], *text[30:].split()[:1]]
        atoms[key] = _atom(number, fields)
    bonds = [(line[0], *_two_numbers(line, "a bond")) for line in lines[1 + n_atoms : end]]
    if lines[end:] and re.fullmatch(r"(\s*\d+){3,}\s*", lines[end][1]):
        raise FormatError(f"line {lines[end][0]}: more bonds than the {n_bonds} that are declared")
    return atoms, bonds


def _two_numbers(line: _Line, what: str) -> tuple[int, int]:
    """Parse a line's first two integers, which are three columns wide or else parted by spaces."""
    number, text = line
    if found := _IN_COLUMNS.match(text) or re.match(r"\s*(\d+)\s+(\d+)(\s|$)", text):
        return int(found[1]), int(found[2])
    raise FormatError(f"line {number}: expected {what}, not {text.strip()[:40]!r}")


def _v3000(lines: list[_Line]) -> _Table:
    """Parse the counts, atoms and bonds of a V3000 record."""
    blocks: dict[str, list[tuple[int, list[str]]]] = {"CTAB": [], "ATOM": [], "BOND": []}
    block, begun = blocks["CTAB"], ""
    for number, text in lines:
        if not (mark := _V3000.match(text)):
            continue
        begun += text[mark.end() :].rstrip()
        if begun.endswith("-"):  # The line is continued.
            begun = begun[:-1]
            continue
        fields, begun = begun.upper().split(), ""
        if fields[:2] == ["END", "CTAB"]:
            break
        if fields[:1] in (["BEGIN"], ["END"]):
            block = blocks.get("".join(fields[1:2]), []) if fields[0] == "BEGIN" else []
        elif fields:
            block.append((number, fields))
    else:
        raise FormatError(f"line {lines[-1][0]}: the record ends early; the file is truncated")
    atoms = {
        _integers(number, fields, 1)[0]: _atom(number, [*fields[2:5], *fields[1:2]])
        for number, fields in blocks["ATOM"]
    }
    bonds = [(number, _integers(number, fields, 4)) for number, fields in blocks["BOND"]]
    for number, fields in blocks["CTAB"][:1]:
        if _integers(number, fields[1:], 2) != [len(atoms), len(bonds)]:
            raise FormatError(f"line {number}: {len(atoms)} atoms and {len(bonds)} bonds follow")
    return atoms, [(line, a, b) for line, (_, kind, a, b) in bonds if kind != _HYDROGEN_BOND]


def _integers(line: int, fields: list[str], count: int) -> list[int]:
    """Parse the first `count` fields of a line as whole numbers, or raise."""
    if len(fields) < count or not all(map(str.isdecimal, fields[:count])):
        raise FormatError(f"line {line}: expected whole numbers, not {' '.join(fields)[:40]!r}")
    return list(map(int, fields[:count]))


def _atom(line: int, fields: list[str]) -> _Atom:
    """Parse an atom's x, y, z and element symbol, or raise."""
    try:
        x, y, z, symbol = fields
        position = [float(x), float(y), float(z)]
    except ValueError:
        found = " ".join(map(str.strip, fields))[:50]
        raise FormatError(f"line {line}: expected x, y, z and an element, not {found!r}") from None
    if not all(abs(value) <= MAX_COORDINATE for value in position):
        raise FormatError(f"line {line}: the coordinates are NaN, infinite or absurdly large")
    if (element := symbol.strip('"').upper()) not in ELEMENTS and element not in _LEFT_OUT:
        raise FormatError(f"line {line}: {symbol[:10]!r} is not an element")
    return element, position
