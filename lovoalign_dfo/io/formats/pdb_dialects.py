"""Mending one atom record of a PDB, PQR or PDBQT file into the strict PDB layout."""

import re
from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.headers.pdb_columns import from_hybrid36
from lovoalign_dfo.structure.chemistry import WATERS, is_unmodified

_NUMBER = r"[-+]?(?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)?"
# What Biopython reads rightly as it stands. Nearly every record is so.
_STRICT = re.compile(
    r"(?:ATOM  |HETATM).{14} .(?:  [ \d-]| [\d-]\d|[\d-]\d\d)\d[ A-Z]   "
    r"....\.\d\d\d....\.\d\d\d....\.\d\d\d"
    r"  \d\.\d\d...\.\d\d(?: |$)",
    re.ASCII,
)
# The coordinates stand in their columns, whatever the rest does.
_COORDS_IN_PLACE = re.compile(r".{27}[ \w] {2}(?:[ \d-]{3}\d\.\d{3}){3}(?!\d{1,2} |\d$)", re.ASCII)
# The serial, atom name, residue name, chain and number stand in their columns.
_LABELS_IN_PLACE = re.compile(
    r"(?:ATOM[ \d]{2}|HETATM)[ \w*]{4}[\w*] (?=.{0,2}\S) *\S+ *(?<=^.{16})"
    r".[ \w+-]{2}[\w+-]..(?: *-?\d+|[\w*]{4})(?<=^.{26})[ \w]",
    re.ASCII,
)
_ONE_NUMBER = re.compile(rf" *{_NUMBER} *")
_TOUCHING_XYZ = re.compile(r"\s*(-?\d+\.\d{3})\s*(-?\d+\.\d{3})\s*(-?\d+\.\d{3})(?!\d)(.*)")
_SPACED_XYZ = re.compile(rf"\s*({_NUMBER})(?:\s+|(?=-))({_NUMBER})(?:\s+|(?=-))({_NUMBER})(.*)")
# Parted by spaces, as in PQR: atom name, residue name, chain if any, number, insertion code.
_SPACED_LABELS = re.compile(
    r"(?:ATOM|HETATM)\s*\S+\s+(\S{1,4})\s*(?<=\s|\S(?=[A-Z]{4}\s))(\S+)\s+"
    r"(?:([A-Za-z]+|\w+(?=\s))\s*)??(-?\d+)([A-Za-z]?)(?=\s+[-+]?\d*\.|-\d+\.)",
    re.ASCII,
)
_OCCUPANCY_AND_B = re.compile(r"(?=.{3}\..{5}\.) *\d+\.\d\d *-?\d+\.\d\d", re.ASCII)
_PQR_TAIL = re.compile(r"\s*-?\d+\.\d{3,}\s+\d+\.\d{3,}(?:\s+\w{1,2})?\s*$")
_LINE_NUMBER = re.compile(r"\d...[A-Z]? *\d+")
_AUTODOCK_ELEMENTS = {"A": "C", "HD": "H", "HS": "H", "NA": "N", "NS": "N", "OA": "O", "SA": "S"}
_CHARGES = {
    text: int(f"{sign}{size}")
    for size in range(1, 10)
    for sign in "+-"
    for text in (f"{size}{sign}", f"{sign}{size}")
}
_MAX_LINE = 200  # characters of a record that are looked at
PLACEHOLDER_LABELS = "UNK A   1 "  # columns 18-27


Labels = tuple[str, str, str, str, str]
"""A residue's name, chain, number and insertion code, and its columns if they were in place."""


class Tail(NamedTuple):
    """What columns 67-80 say."""

    segment: str = ""
    element: str = ""
    charge: int = 0


def atom_name(line: str) -> str:
    if _LABELS_IN_PLACE.match(line):
        return line[12:16].strip()
    return _spaced_labels(line)[1]


def mend(line: str, wide_chains: Container[object]) -> tuple[str, Labels, Tail]:
    """A strict record for Biopython, and the labels and the tail, which that cannot always hold.

    `wide_chains` are the file's two-letter chain ids, which begin in column 21.
    """
    if _STRICT.match(line):
        return line[:66], _strict_labels(line[17:27]), read_tail(line[66:80])
    line = line[:_MAX_LINE]
    if _COORDS_IN_PLACE.match(line):
        atom, xyz, tail = line[12:17], line[30:54], line[54:]
        residue = _column_labels(line, wide_chains)
    else:
        atom, residue, rest = _loose_labels(line, wide_chains)
        xyz, tail = _loose_coordinates(rest, line)
    numbers = (
        tail[:12] if _OCCUPANCY_AND_B.fullmatch(tail, 0, 12) else _loose_occupancy_and_b(tail[:40])
    )
    record = f"ATOM      1 {atom}{PLACEHOLDER_LABELS}   {xyz}{numbers}"
    return record, residue, read_tail(tail[12:26])


@lru_cache(maxsize=64)
def _strict_labels(columns: str) -> Labels:
    """From columns 18-27, which the atoms of a residue share."""
    name, chain, number, insertion = columns[:3], columns[4], columns[5:9], columns[9]
    return name.strip().upper(), chain.strip(), number, insertion.strip(), columns


def _column_labels(line: str, wide_chains: Container[object]) -> Labels:
    split = 20 if line[20:22] in wide_chains else 21
    residue, chain = line[17:split].strip().upper(), line[split:22].strip()
    # Five- and six-digit residue numbers spill over the insertion code.
    if line[26].isdigit():
        return residue, chain, line[22:28].strip(), "", "" if line[27:28].strip() else line[17:27]
    return residue, chain, line[22:26].strip(), line[26].strip(), line[17:27]


def _loose_labels(line: str, wide_chains: Container[object]) -> tuple[str, Labels, str]:
    """The atom's columns 13-17, its residue, and the rest of a record that is not all in place."""
    if _LABELS_IN_PLACE.match(line) and not line[27:30].strip():
        return line[12:17], _column_labels(line, wide_chains), line[27:]
    match = _spaced_labels(line)
    name, residue, chain, number, insertion = match.groups("")
    altloc = " "
    if not is_unmodified(residue) and is_unmodified(residue[1:]) and len(residue) == 4:
        altloc, residue = residue[0], residue[1:]
    labels = residue.upper(), chain, number, insertion, ""
    return f"{name:<4}{altloc}", labels, line[match.end() :]


def _loose_coordinates(rest: str, line: str) -> tuple[str, str]:
    """Columns 31-54, and what follows the coordinates."""
    found = _TOUCHING_XYZ.match(rest) or _SPACED_XYZ.match(rest)
    if not found or found[4][:1] not in " \t-":
        raise _unreadable(line)
    return "".join(_eight_columns(text, line) for text in found.groups()[:3]), found[4]


def _spaced_labels(line: str) -> re.Match[str]:
    if not (match := _SPACED_LABELS.match(line[:_MAX_LINE])):
        raise _unreadable(line)
    return match


def _eight_columns(text: str, line: str) -> str:
    if not abs(float(text)) < 1e6:
        raise _unreadable(line)
    return f"{float(text):8.3f}"[:8]


def _unreadable(line: str) -> FormatError:
    return FormatError(f"missing or invalid coordinates in the record {line[:80].rstrip()!r}")


@lru_cache(maxsize=1024)
def _loose_occupancy_and_b(tail: str) -> str:
    """Occupancy and B-factor. A PQR file has a charge and a radius there instead."""
    occupancy, bfactor = 1.0, 0.0
    if not _PQR_TAIL.match(tail):
        fields = tail.split()[:2]
        if len(fields) < 2 or not all(map(_ONE_NUMBER.fullmatch, fields)):
            fields = [tail[:6], tail[6:12]]
        occupancy, bfactor = (
            _number_or_default(fields[0], occupancy),
            _number_or_default(fields[1], bfactor),
        )
    return f"{max(occupancy, 0):6.2f}"[:6] + f"{bfactor:6.2f}"[:6]


def _number_or_default(text: str, default: float) -> float:
    try:
        value = float(text)
    except ValueError:
        return default
    return value if abs(value) < 1e5 else default


@lru_cache(maxsize=1024)
def read_tail(text: str) -> Tail:
    """Segment id, element and charge from columns 67-80, where other things may stand."""
    text = text.ljust(14)
    if text[6] == ".":  # PDBQT: a partial charge, then an AutoDock atom type
        kind = text[10:].strip().upper()
        return Tail(element=_AUTODOCK_ELEMENTS.get(kind, kind if kind.isalpha() else "")[:2])
    # The layout of before 1996 has the entry's id and a line number here.
    if _LINE_NUMBER.fullmatch(text, 6) or "." in text[:6]:
        return Tail()
    element = text[10:12].strip().upper()
    charge = _CHARGES.get(text[12:], 0)
    return Tail(text[6:10].strip(), element if element.isalpha() else "", charge)


def wide_chain(line: str) -> str | None:
    """The two-letter chain id of a record, unless column 21 ends a four-letter residue name."""
    if " " in line[20:22] or line[34:35] != ".":
        return None
    long_name = line[17:21].strip()
    if is_unmodified(long_name) or long_name in WATERS or not is_unmodified(line[17:20].strip()):
        return None
    return line[20:22]


def residue_number(text: str, previous: int) -> int:
    """A decimal or hybrid-36 number. Past 9999, some programs write hex or asterisks."""
    try:
        return int(text)
    except ValueError:
        if large := from_hybrid36(text):
            return large
        if re.fullmatch(r"\*+|\d[\da-f]{3}", text):
            return previous + 1
        raise FormatError(f"invalid residue number {text!r}") from None
