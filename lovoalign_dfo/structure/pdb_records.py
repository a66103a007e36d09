"""Mending one atom record of a PDB, PQR or PDBQT file into the strict PDB layout."""

import re
from functools import lru_cache
from typing import NamedTuple

from lovoalign_dfo.structure.atoms import FormatError
from lovoalign_dfo.structure.chemistry import WATERS, is_plain

_NUMBER = r"[-+]?(?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POINTS_IN_PLACE = re.compile(r".{27}[ \w] {2}(?:[ \d-]{3}\d\.\d{3}){3}(?!\d{1,2} |\d$)", re.ASCII)
_LABELS_IN_PLACE = re.compile(r"(?:ATOM[ \d]{2}|HETATM).{4}\S .{10}[ \w*-]{3}[\w*][ \w]", re.ASCII)
_THREE_COLUMNS = re.compile(rf" *{_NUMBER} *")
_TOUCHING_XYZ = re.compile(r"\s*(-?\d+\.\d{3})\s*(-?\d+\.\d{3})\s*(-?\d+\.\d{3})(?!\d)(.*)")
_SPACED_XYZ = re.compile(rf"\s*({_NUMBER})(?:\s+|(?=-))({_NUMBER})(?:\s+|(?=-))({_NUMBER})(.*)")
_SPACED_LABELS = re.compile(
    r"(?:ATOM|HETATM)\s*\S+\s+(\S{1,4})\s*(?<=\s|\S(?=[A-Z]{4}\s))(\S+)\s+"
    r"(?:([A-Za-z]+|\w+(?=\s))\s*)??(-?\d+)([A-Za-z]?)(?=\s+[-+]?\d*\.|-\d+\.)",
    re.ASCII,
)
_OCCUPANCY_AND_B = re.compile(r"(?=.{3}\..{5}\.) *\d+\.\d\d *-?\d+\.\d\d", re.ASCII)
_PQR_TAIL = re.compile(r"\s*-?\d+\.\d{3,}\s+\d+\.\d{3,}(?:\s+\w{1,2})?\s*$")
_SEGMENT = re.compile(r"[ \w+-]{4}(?: [A-Za-z]|[A-Za-z][A-Za-z ]|  )(?:\d[+-]|[+-]\d|[ 0]{2})")
_AUTODOCK_ELEMENTS = {"A": "C", "HD": "H", "HS": "H", "NA": "N", "NS": "N", "OA": "O", "SA": "S"}
_MAX_LINE = 200


class Record(NamedTuple):
    """An atom as strict columns for Biopython, with the labels that those cannot hold."""

    strict: str
    residue: str
    chain: str
    number: str
    insertion: str
    segment: str
    charge: int


def atom_name(line: str) -> str:
    if _LABELS_IN_PLACE.match(line) and line[12:16].strip().count(" ") == 0:
        return line[12:16].strip()
    return _spaced_labels(line)[1]


def mend(line: str, wide_chains: frozenset[str]) -> Record:
    """`wide_chains` are the file's two-letter chain ids, which begin in column 21."""
    line = line[:_MAX_LINE]
    if _POINTS_IN_PLACE.match(line):
        labels, xyz, tail = _column_labels(line, wide_chains), line[30:54], line[54:]
    else:
        labels, xyz, tail = _loose_fields(line, wide_chains)
    name, altloc, residue, chain, number, insertion = labels
    segment, element, charge = _last_columns(tail[12:26])
    numbers = tail[:12] if _OCCUPANCY_AND_B.fullmatch(tail, 0, 12) else _loose_numbers(tail)
    strict = f"ATOM      1 {name:<4}{altloc}UNK A   1    {xyz}{numbers}          {element:>2}"
    return Record(strict, residue, chain, number, insertion, segment, charge)


def _column_labels(line: str, wide_chains: frozenset[str]) -> tuple[str, ...]:
    split = 20 if line[20:22] in wide_chains else 21
    # Five- and six-digit residue numbers spill over the insertion code.
    end = 28 if line[26].isdigit() else 26
    insertion = "" if end == 28 else line[26].strip()
    residue, chain = line[17:split].strip().upper(), line[split:22].strip()
    return line[12:16].strip(), line[16], residue, chain, line[22:end].strip(), insertion


def _loose_fields(line: str, wide_chains: frozenset[str]) -> tuple[tuple[str, ...], str, str]:
    """Labels, coordinates and the rest of a record whose columns are not all in place."""
    if _LABELS_IN_PLACE.match(line) and not line[27:30].strip() and is_plain(line[17:20].strip()):
        labels, rest = _column_labels(line, wide_chains), line[27:]
        fields = [line[start : start + 8] for start in (30, 38, 46)]
        if len(line) >= 54 and all(map(_THREE_COLUMNS.fullmatch, fields)) and line[54:55] in " ":
            return labels, line[30:54], line[54:]
    else:
        match = _spaced_labels(line)
        name, residue, chain, number, insertion = match.groups("")
        altloc = " "
        if not is_plain(residue) and is_plain(residue[1:]) and len(residue) == 4:
            altloc, residue = residue[0], residue[1:]
        labels, rest = (
            (name, altloc, residue.upper(), chain, number, insertion),
            line[match.end() :],
        )
    found = _TOUCHING_XYZ.match(rest) or _SPACED_XYZ.match(rest)
    if not found or found[4][:1] not in " \t-":
        raise unreadable(line)
    return labels, "".join(_eight_columns(text, line) for text in found.groups()[:3]), found[4]


def _spaced_labels(line: str) -> re.Match[str]:
    if not (match := _SPACED_LABELS.match(line[:_MAX_LINE])):
        raise unreadable(line)
    return match


def _eight_columns(text: str, line: str) -> str:
    if not abs(float(text)) < 1e6:
        raise unreadable(line)
    return f"{float(text):8.3f}"[:8]


def unreadable(line: str) -> FormatError:
    return FormatError(f"missing or invalid coordinates in the record {line[:80].rstrip()!r}")


def _loose_numbers(tail: str) -> str:
    """Occupancy and B-factor. A PQR file has a charge and a radius there instead."""
    occupancy, bfactor = 1.0, 0.0
    if not _PQR_TAIL.match(tail):
        fields = tail.split()[:2]
        if len(fields) < 2 or not all(map(_THREE_COLUMNS.fullmatch, fields)):
            fields = [tail[:6], tail[6:12]]
        occupancy, bfactor = _number(fields[0], occupancy), _number(fields[1], bfactor)
    return f"{max(occupancy, 0):6.2f}"[:6] + f"{bfactor:6.2f}"[:6]


def _number(text: str, default: float) -> float:
    try:
        value = float(text)
    except ValueError:
        return default
    return value if abs(value) < 1e5 else default


@lru_cache(maxsize=1024)
def _last_columns(text: str) -> tuple[str, str, int]:
    """Segment id, element and charge from columns 67-80, where other things may stand."""
    text = text.ljust(14)
    if "." in text[4:10]:
        kind = text[10:].strip().upper()
        return "", _AUTODOCK_ELEMENTS.get(kind, kind if kind.isalpha() else "")[:2], 0
    if not _SEGMENT.fullmatch(text, 6):
        # The layout of before 1996 has the entry's id and a line number here.
        return "", "", 0
    digit = text[12:].strip("+- ") or "0"
    charge = int(digit) * (-1 if "-" in text[12:] else 1)
    return text[6:10].strip(), text[10:12].strip(), charge


def wide_chain(line: str) -> str | None:
    """The two-letter chain id of a record, unless column 21 ends a four-letter residue name."""
    if len(line) < 54 or " " in line[20:22] or line[34] != ".":
        return None
    long_name = line[17:21].strip()
    if is_plain(long_name) or long_name in WATERS or not is_plain(line[17:20].strip()):
        return None
    return line[20:22]


def residue_number(text: str, previous: int) -> int:
    """A decimal or hybrid-36 number. Past 9999, some programs write asterisks."""
    try:
        if text[:1].isalpha() and len(text) == 4:
            upper_case_numbers = 26 * 36**3 if text[0].islower() else 0
            return int(text, 36) - 10 * 36**3 + 10_000 + upper_case_numbers
        return int(text)
    except ValueError:
        if re.fullmatch(r"\*+|\d[\da-f]{3}", text):
            return previous + 1
        raise FormatError(f"invalid residue number {text!r}") from None
