"""Selecting the atom records of a PDB, PQR or PDBQT model, and normalising irregular ones.

Biopython reads fixed columns, and many programs do not keep to them. A record in the strict
layout of the wwPDB goes to Biopython as it is. Any other is rewritten in that layout, with its
own names and numbers. What the columns have no room for is kept beside it, as its `Overflow`.
"""

import re
from collections.abc import Container, Iterator
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.values import from_hybrid36
from lovoalign_dfo.structure.chemistry import is_unmodified, name_pattern, standard_atom_name

ATOM_RECORD = r"(?:ATOM[ \t\d]|HETATM)"
CHARGES = {
    text: int(f"{sign}{size}")
    for size in range(1, 10)
    for sign in "+-"
    for text in (f"{size}{sign}", f"{sign}{size}")
}
"""The formal charge for each way of writing one in columns 79-80."""

_MAX_LINE = 200  # characters of a record that are looked at
_STRICT_NUMBERS = range(-999, 10_000)  # the residue numbers that fit in columns 23-26
_AUTODOCK_ELEMENTS = {"A": "C", "HD": "H", "HS": "H", "NA": "N", "NS": "N", "OA": "O", "SA": "S"}

# Columns 1-66 of a strict record, and then its segment id, element and charge, if it has them.
_STRICT_START = (
    r"(?:ATOM  |HETATM).{14} .(?:  [ \d-]| [\d-]\d|[\d-]\d\d)\d[ A-Z]   "
    r"....\.\d\d\d....\.\d\d\d....\.\d\d\d  \d\.\d\d...\.\d\d"
)
_STRICT_ENDING = r"(?:      [ A-Z\d]{4}(?:[ A-Z][ A-Z](?:\d[+-])?)?)? *"
_STRICT = re.compile(rf"{_STRICT_START}(?: |$)", re.ASCII)
# Biopython would take Ala and ALA for two residues, so a name in lower case is normalised too.
_ALL_STRICT = re.compile(rf"(?:(?=.{{17}}[^a-z]{{3}}){_STRICT_START}(?: .*)?\n)*+", re.ASCII)
_ALL_ENDINGS_STRICT = re.compile(rf"(?:.{{66}}{_STRICT_ENDING}\n)*+", re.ASCII)
# The coordinates stand in their columns, whatever the rest does.
_COORDS_IN_PLACE = re.compile(r".{27}[ \w] {2}(?:[ \d-]{3}\d\.\d{3}){3}(?!\d{1,2} |\d$)", re.ASCII)
# The serial, atom name, residue name, chain and number stand in their columns.
_LABELS_IN_PLACE = re.compile(
    r"(?:ATOM[ \d]{2}|HETATM)[ \w*]{4}[\w*] (?=.{0,2}\S) *\S+ *(?<=^.{16})"
    r".[ \w+-]{2}[\w+-]..(?: *-?\d+|[\w*]{4})(?<=^.{26})[ \w]",
    re.ASCII,
)
# Separated by spaces, as in PQR: atom name, residue name, chain if any, number, insertion code.
_SPACED_LABELS = re.compile(
    r"(?:ATOM|HETATM)\s*\S+\s+(\S{1,4})\s*(?<=\s|\S(?=[A-Z]{4}\s))(\S+)\s+"
    r"(?:([A-Za-z]+|\w+(?=\s))\s*)??(-?\d+)([A-Za-z]?)(?=\s+[-+]?\d*\.|-\d+\.)",
    re.ASCII,
)
_FILLED_COLUMN_21 = re.compile(rf"\n(?={ATOM_RECORD}).{{17}}(...[^ \n][^ \n]).{{12}}\.")
_NUMBER = r"[-+]?(?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ONE_NUMBER = re.compile(rf" *{_NUMBER} *")
_TOUCHING_XYZ = re.compile(r"\s*(-?\d+\.\d{3})\s*(-?\d+\.\d{3})\s*(-?\d+\.\d{3})(?!\d)(.*)")
_SPACED_XYZ = re.compile(rf"\s*({_NUMBER})(?:\s+|(?=-))({_NUMBER})(?:\s+|(?=-))({_NUMBER})(.*)")
_OCCUPANCY_AND_B = re.compile(r"(?=.{3}\..{5}\.) *\d+\.\d\d *-?\d+\.\d\d", re.ASCII)
_CHARGE_AND_RADIUS = re.compile(r"\s*-?\d+\.\d{3,}\s+\d+\.\d{3,}(?:\s+\w{1,2})?\s*$")
_LINE_NUMBER = re.compile(r"\d...[A-Z]? *\d+")


class Overflow(NamedTuple):
    """The parts of a residue's labels for which the standard PDB columns have no room."""

    name_end: str = ""
    """The residue name after its third character."""
    chain_start: str = ""
    """The chain id before its last character."""
    number_offset: int = 0
    """The ten thousands of a residue number that needs more than four columns."""


class RecordGroup(NamedTuple):
    """Consecutive atom records in standard PDB columns, with one `Overflow` and no TER between."""

    records: list[str]
    label_columns: list[str]
    """Each record's columns 18-27 as the file has them; empty if its labels are elsewhere."""
    ter_count: int
    overflow: Overflow = Overflow()


class _Labels(NamedTuple):
    """A record's residue, as text, and its columns 18-27 if the labels stand there."""

    name: str
    chain: str
    number: str
    insertion: str
    columns: str


def select_records(text: str, names: frozenset[str] | None) -> list[list[str]]:
    """Return the PDB atom records with these atom names, or all, in lists split at TER records."""
    if names is None:
        return [re.findall(rf"\n({ATOM_RECORD}.*)", part) for part in text.split("\nTER")]
    # One search finds the few lines that may match, so that Python never visits the others.
    wanted = name_pattern(names)
    in_place, shifted = rf"(?=.{{12}} *+(?:{wanted}))", r"(?!.{34}\..{7}\.)"
    search = re.compile(rf"\n(?:{in_place}|{shifted})({ATOM_RECORD}.{{0,16}}?(?:{wanted}).*)")
    return [
        [line for line in lines if line[12:16].strip() in names or _atom_name(line) in names]
        for lines in map(search.findall, text.split("\nTER"))
    ]


def _atom_name(line: str) -> str:
    """Return the standard spelling of a record's atom name, in whichever columns it stands."""
    is_in_place = line[34:35] == line[42:43] == "." or _LABELS_IN_PLACE.match(line)
    return standard_atom_name(line[12:16].strip() if is_in_place else _spaced_labels(line)[1])


def normalise_records(sections: list[list[str]]) -> list[RecordGroup]:
    """Rewrite PDB atom records, given in lists split at TER records, in the standard columns.

    They are returned in groups that have no TER record within them and share an `Overflow`.
    """
    text = "".join("\n".join([*lines, ""]) for lines in sections)
    if _ALL_STRICT.fullmatch(text):  # up to column 66, as in nearly every file
        if not _ALL_ENDINGS_STRICT.fullmatch(text):
            sections = [
                [line[:66] + _strict_ending(line[66:80]) for line in lines] for lines in sections
            ]
        return [
            RecordGroup(lines, [line[17:27] for line in lines], ter_count)
            for ter_count, lines in enumerate(sections)
            if lines
        ]
    groups = []
    rewritten = _rewritten_records(sections, two_letter_chains(f"\n{text}"))
    for (ter_count, overflow), run in groupby(rewritten, itemgetter(0, 1)):
        _, _, records, columns = map(list, zip(*run, strict=True))
        groups.append(RecordGroup(records, columns, ter_count, overflow))
    return groups


def check_record(line: str) -> None:
    """Raise a `FormatError` if a PDB atom record cannot be read in any known layout."""
    _split_record(line, ())


def two_letter_chains(text: str) -> set[str]:
    """Return the two-letter chain ids that the atom records of a text have in columns 21-22.

    Column 21 may instead end a four-letter residue name. It is taken for part of a chain id
    where the three columns before it name a standard residue, and the four do not.
    """
    return {
        columns[3:]
        for columns in set(_FILLED_COLUMN_21.findall(text))
        if is_unmodified(columns[:3].strip()) and not is_unmodified(columns[:4].strip())
    }


def _rewritten_records(
    sections: list[list[str]], wide_chains: Container[str]
) -> Iterator[tuple[int, Overflow, str, str]]:
    """Rewrite each PDB atom record in the standard columns.

    Yield the number of TER records before it, the parts of its labels that do not fit, the new
    record, and its original columns 18-27.
    """
    number = 0
    for ter_count, lines in enumerate(sections):
        last_residue = None
        for line in lines:
            atom, labels, values = _split_record(line, wide_chains)
            kind = "HETATM" if line[0] == "H" else "ATOM  "
            if (residue := (labels, kind, values[42:46])) != last_residue:  # with the segment id
                last_residue, number = residue, _residue_number(labels.number, number)
                strict_labels, overflow = _fit_labels(labels, number)
            record = f"{kind}{line[6:11]} {atom}{strict_labels}   {values}"
            yield ter_count, overflow, record, labels.columns


def _residue_number(text: str, previous: int) -> int:
    """Read a residue number in decimal or hybrid-36.

    Past 9999 some programs write hexadecimal or asterisks, and then the count goes on from the
    `previous` number.
    """
    try:
        return int(text)
    except ValueError:
        if large := from_hybrid36(text):
            return large
        if re.fullmatch(r"\*+|\d[\da-f]{3}", text):
            return previous + 1
        raise FormatError(f"invalid residue number {text!r}") from None


def _fit_labels(labels: _Labels, number: int) -> tuple[str, Overflow]:
    """Format a residue's labels as PDB columns 18-27, and return the parts that do not fit too."""
    name = labels.name[:3].rstrip()
    fitting = number if number in _STRICT_NUMBERS else number % _STRICT_NUMBERS.stop
    columns = f"{name:>3} {labels.chain[-1:]:1}{fitting:4d}{labels.insertion:1}"
    return columns, Overflow(labels.name.removeprefix(name), labels.chain[:-1], number - fitting)


def _split_record(line: str, wide_chains: Container[str]) -> tuple[str, _Labels, str]:
    """Split an atom record in any layout into PDB columns 13-17, residue labels and columns 31-80.

    `wide_chains` are the file's two-letter chain ids.
    """
    if _STRICT.match(line):
        labels = _column_labels(line[17:28], False)
        return line[12:17], labels, line[30:66] + _strict_ending(line[66:80])
    line = line[:_MAX_LINE]
    if _COORDS_IN_PLACE.match(line):
        atom, labels = line[12:17], _column_labels(line[17:28], line[20:22] in wide_chains)
        xyz, rest = line[30:54], line[54:]
    else:
        atom, labels, rest = _shifted_labels(line, wide_chains)
        xyz, rest = _shifted_coordinates(rest, line)
    is_strict = _OCCUPANCY_AND_B.fullmatch(rest, 0, 12)
    numbers = rest[:12] if is_strict else _strict_occupancy_and_b(rest[:40])
    return atom, labels, xyz + numbers + _strict_ending(rest[12:26])


@lru_cache(maxsize=64)
def _column_labels(columns: str, has_wide_chain: bool) -> _Labels:
    """Read a residue's labels from PDB columns 18-28, where a long label may spill over."""
    split = 3 if has_wide_chain else 4
    name, chain = columns[:split].strip().upper(), columns[split:5].strip()
    # Five- and six-digit residue numbers spill over the insertion code.
    if columns[9].isdigit():
        kept = "" if columns[10:].strip() else columns[:10]
        return _Labels(name, chain, columns[5:].strip(), "", kept)
    return _Labels(name, chain, columns[5:9].strip(), columns[9].strip(), columns[:10])


def _shifted_labels(line: str, wide_chains: Container[str]) -> tuple[str, _Labels, str]:
    """Split a misaligned atom record into PDB columns 13-17, residue labels and the text after."""
    if _LABELS_IN_PLACE.match(line) and not line[27:30].strip():
        return line[12:17], _column_labels(line[17:28], line[20:22] in wide_chains), line[27:]
    match = _spaced_labels(line)
    name, residue, chain, number, insertion = match.groups("")
    altloc = " "
    if not is_unmodified(residue) and is_unmodified(residue[1:]) and len(residue) == 4:
        altloc, residue = residue[0], residue[1:]
    labels = _Labels(residue.upper(), chain, number, insertion, "")
    return f"{name:<4}{altloc}", labels, line[match.end() :]


def _spaced_labels(line: str) -> re.Match[str]:
    if not (match := _SPACED_LABELS.match(line[:_MAX_LINE])):
        raise _unreadable(line)
    return match


def _shifted_coordinates(rest: str, line: str) -> tuple[str, str]:
    """Format the x, y and z that begin `rest` as PDB columns 31-54; also return the text after."""
    found = _TOUCHING_XYZ.match(rest) or _SPACED_XYZ.match(rest)
    if not found or found[4][:1] not in " \t-":
        raise _unreadable(line)
    xyz = list(map(float, found.groups()[:3]))
    if max(map(abs, xyz)) >= 1e6:
        raise _unreadable(line)
    return "".join(f"{value:8.3f}"[:8] for value in xyz), found[4]


def _unreadable(line: str) -> FormatError:
    return FormatError(f"missing or invalid coordinates in the record {line[:80].rstrip()!r}")


@lru_cache(maxsize=1024)
def _strict_occupancy_and_b(text: str) -> str:
    """Format the text after an atom's coordinates as PDB columns 55-66: occupancy and B-factor.

    A PQR file has a charge and a radius there instead, and gets the defaults of 1 and 0.
    """
    occupancy, bfactor = 1.0, 0.0
    if not _CHARGE_AND_RADIUS.match(text):
        fields = text.split()[:2]
        if len(fields) < 2 or not all(map(_ONE_NUMBER.fullmatch, fields)):
            fields = [text[:6], text[6:12]]
        occupancy = _number_or_default(fields[0], occupancy)
        bfactor = _number_or_default(fields[1], bfactor)
    return f"{max(occupancy, 0):6.2f}"[:6] + f"{bfactor:6.2f}"[:6]


def _number_or_default(text: str, default: float) -> float:
    try:
        value = float(text)
    except ValueError:
        return default
    return value if abs(value) < 1e5 else default


@lru_cache(maxsize=1024)
def _strict_ending(text: str) -> str:
    """Rewrite columns 67-80 of an atom record as PDB's segment id, element and charge."""
    text = text.ljust(14)
    segment, element, charge = text[6:10].strip(), text[10:12].strip().upper(), text[12:]
    if text[6] == ".":  # PDBQT: a partial charge, then an AutoDock atom type
        kind = text[10:].strip().upper()
        segment, element, charge = "", _AUTODOCK_ELEMENTS.get(kind, kind), ""
    # The layout of before 1996 has the entry's id and a line number here.
    elif _LINE_NUMBER.fullmatch(text, 6) or "." in text[:6]:
        segment = element = charge = ""
    return f"      {segment:<4}{element if element.isalpha() else '':>2.2}{charge:2}"
