"""Reading the coordinate files of simulation programs: GROMACS GRO, and CHARMM CRD or COR.

A GRO file has frames of a title, a count, a line for each atom, and a box. A CRD file, standard or
extended, has one frame. Biopython is not used, since a PDB record cannot hold their names, or
coordinates more precise than 0.001 Å.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, islice, pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.content import Content, check_model_size
from lovoalign_dfo.io.formats.values import single_spaced
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table
from lovoalign_dfo.structure.chemistry import name_pattern, standard_atom_name
from lovoalign_dfo.structure.model import ChainHint, Metadata

_GRO_LABELS_WIDTH = 20  # columns: the residue's number and name, the atom's name and number
_GRO_NUMBER_WRAP = 100_000  # the residue number that is written as 0
_COUNT = re.compile(r"\s*(\d{1,9})\s*")
_GRO_ATOM_LINE = r"(?= *-?\d)[ \d-]{4}\d(?= {0,4}\S).{10}[ \d*]{5}(?: *-?\d*\.\d+){2}"
_GRO_ATOM = re.compile(_GRO_ATOM_LINE)
# The count and the first atom follow the title, and any few lines that an editor put above it.
_GRO_START = re.compile(rf"(?:\n.*){{0,5}}?\n[ \t]*\d+[ \t]*\n+{_GRO_ATOM_LINE}")
_BOX = re.compile(r"(?:\s*-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?(?![\d.])){3}[\s\d.eE+-]*")

# The widths of the fields, with the spaces before them: atom number, residue count, residue name,
# atom name, x, y, z, segment id, residue id and weight.
_CRD_STANDARD = (5, 5, 5, 5, 10, 10, 10, 5, 5, 10)
_CRD_EXTENDED = (10, 10, 10, 10, 20, 20, 20, 10, 10, 20)
_CRD_LAYOUTS = [
    [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
    for widths in (_CRD_STANDARD, _CRD_EXTENDED)
]
# Lines of title or comment, the count, and the start of the first atom.
_CRD_START = re.compile(
    r"(?P<titles>(?:\n[ \t]*(?:[*!#].*)?)*)"
    r"\n[ \t]*(?P<count>\d{1,10})(?:[ \t]+EXT)?[ \t]*\n"
    r"(?=\s*\d+[ \t]+\d+[ \t]+\S+[ \t]+\S+?[ \t]*-?\d+\.\d)",
    re.IGNORECASE,
)
_RESIDUE_ID = re.compile(r"(-?\d{1,9})([A-Za-z]?)", re.ASCII)


@dataclass(frozen=True, eq=False, repr=False)
class GroModel:
    """One frame of a GRO file, as atom lines that are not parsed yet."""

    number: int
    text: str
    metadata: Metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Parse the frame's GRO lines of the atoms with these names, or of all."""
        lines = self.text.split("\n")
        kept = [
            (residue, name, line)
            for residue, line in zip(_gro_residues(lines), lines, strict=True)
            for name in [line[10:15].strip()]
            if names is None or standard_atom_name(name) in names
        ]
        coords = np.array([_gro_position(line) for _, _, line in kept], float).reshape(-1, 3)
        return atom_table([each[0] for each in kept], [each[1] for each in kept], coords)


def is_gro(content: Content) -> bool:
    """Tell whether a file begins as GRO does, with a title, a count and an atom line."""
    return bool(_GRO_START.match(content.start_text))


def read_gro_models(content: Content) -> Iterator[GroModel]:
    """Split a GRO file into its frames, as unparsed models numbered from 1."""
    lines = (line for text in content.texts() for line in text.split("\n") if line.strip())
    number = 0
    while opening := _next_frame_start(lines, number + 1):
        title, count, first_atom = opening
        number += 1
        atom_lines, size = [first_atom], 0
        for line in islice(lines, max(count - 1, 0)):
            atom_lines.append(line)
            check_model_size(size := size + len(line))
        _check_frame(atom_lines, next(lines, None), count, number)
        yield GroModel(number, "\n".join(atom_lines), Metadata(title))


def _next_frame_start(lines: Iterator[str], number: int) -> tuple[str, int, str] | None:
    """Return the next GRO frame's title, count of atoms and first atom line; None at the end.

    A title may be blank, or a number.
    """
    title = previous = ""
    for line in lines:
        if _GRO_ATOM.match(line):
            if not (count := _COUNT.fullmatch(previous)):
                raise FormatError(f"frame {number} has no count of atoms before {line[:60]!r}")
            return title.strip(), int(count[1]), line
        title, previous = previous, line
    if _COUNT.fullmatch(previous) or (title and _COUNT.fullmatch(title)):
        raise FormatError(f"the file is truncated: frame {number} has no atoms")
    return None


def _check_frame(atom_lines: list[str], box: str | None, count: int, number: int) -> None:
    """Refuse a GRO frame that is truncated, or whose count of atoms is wrong."""
    if box is None and len(atom_lines) < count and not _BOX.fullmatch(atom_lines[-1]):
        raise FormatError(
            f"the file is truncated: frame {number} has {len(atom_lines):,} of {count:,} atoms"
        )
    has_box = box is None or _BOX.fullmatch(box)
    if len(atom_lines) != count or not has_box or _BOX.fullmatch(atom_lines[-1]):
        raise FormatError(
            f"frame {number} should have {count:,} atoms and then a box; "
            "correct the count under its title"
        )
    _gro_position(atom_lines[-1])


def _gro_residues(lines: list[str]) -> Iterator[Residue]:
    """Yield the residue of each GRO atom line, counting on where the numbers wrap after 99999.

    GRO has no chain ids or TER records, so a residue number that falls begins another molecule.
    """
    labels, previous, wraps, molecule = None, None, 0, 0
    for line in lines:
        if line[:10] != labels:
            labels = line[:10]
            try:
                number = int(line[:5])
            except ValueError:
                raise _unreadable(line) from None
            if (previous, number) == (_GRO_NUMBER_WRAP - 1, 0):
                wraps += 1
            elif previous is not None and number < previous:
                wraps, molecule = 0, molecule + 1
            previous, name = number, line[5:10].strip().upper()
            residue = Residue("", number + wraps * _GRO_NUMBER_WRAP, "", name, ter_count=molecule)
        yield residue


def _gro_position(line: str) -> list[float]:
    """Read the coordinates of a GRO atom line, converted from nm to Å.

    As in GROMACS, the distance between the decimal points is the width of the fields.
    """
    point = line.find(".", _GRO_LABELS_WIDTH)
    width = line.find(".", point + 1) - point
    fields = [line[_GRO_LABELS_WIDTH + k * width :][:width] for k in range(3)]
    if width <= 0 or any(each.find(".") != point - _GRO_LABELS_WIDTH for each in fields):
        raise _unreadable(line)
    try:
        if len(fields[2]) == width:
            # Moving the point in the text is exact, where multiplying by 10 is not.
            return [float(f"{each}e1") for each in fields]
    except ValueError:
        pass
    raise _unreadable(line)


def _unreadable(line: str) -> FormatError:
    return FormatError(f"the GRO line {line[:80].rstrip()!r} is cut or not in its columns")


class _CrdAtom(NamedTuple):
    residue: Residue
    name: str
    position: list[float]
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class CrdModel:
    """The atoms of a CHARMM coordinate file, as lines that are not parsed yet."""

    text: str
    metadata: Metadata
    number: int = 1

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Parse the CHARMM coordinate lines of the atoms with these names, or of all."""
        lines = self.text.split("\n")
        if names is not None:
            lines = list(filter(re.compile(name_pattern(names)).search, lines))
        atoms = [
            atom
            for atom in map(_crd_atom, lines)
            if names is None or standard_atom_name(atom.name) in names
        ]
        return atom_table(
            [atom.residue for atom in atoms],
            [atom.name for atom in atoms],
            np.array([atom.position for atom in atoms], float).reshape(-1, 3),
            bfactor=[atom.weight for atom in atoms],
        )


def is_crd(content: Content) -> bool:
    """Tell whether a file begins as CHARMM coordinates do, with a count and an atom line."""
    return bool(_CRD_START.match(content.start_text))


def read_crd_models(content: Content) -> Iterator[CrdModel]:
    """Yield the one unparsed model of a CHARMM coordinate file, if its count of atoms is right."""
    parts, size = [], 0
    for part in content.texts():
        parts.append(part)
        check_model_size(size := size + len(part))
    text = "".join(parts)
    if not (start := _CRD_START.match(text)):
        raise FormatError("no atoms found")
    title = " ".join(re.findall(r"\n\*(.*)", start["titles"]))
    lines = [line for line in text[start.end() :].split("\n") if line.strip()]
    count = int(start["count"]) or len(lines)  # To CHARMM, 0 means as many as there are.
    if len(lines) != count:
        cause = "truncated" if len(lines) < count else "several files in one"
        raise FormatError(
            f"has {len(lines):,} lines of atoms, but its count says {count:,}: "
            f"it is {cause}, or the count is wrong"
        )
    if len(lines[-1].split()) < len(lines[0].split()) and not text.endswith("\n"):
        raise FormatError(f"the file is truncated: it ends within {lines[-1][:80]!r}")
    yield CrdModel("\n".join(lines), Metadata(single_spaced(title)))


def _crd_atom(line: str) -> _CrdAtom:
    """Parse a CHARMM atom line, numbering its residue by the residue id column if it has one."""
    try:
        _, count, residue_name, name, x, y, z, segment, residue_id, weight = _crd_fields(line)
        if not (numbering := _RESIDUE_ID.fullmatch(residue_id or count)):
            raise ValueError(residue_id)
        residue = Residue(
            "", int(numbering[1]), numbering[2], residue_name.upper(), segment=segment
        )
        return _CrdAtom(residue, name, [float(x), float(y), float(z)], float(weight or 0))
    except ValueError:
        raise FormatError(f"invalid CHARMM atom line {' '.join(line.split())[:100]!r}") from None


def _crd_fields(line: str) -> list[str]:
    """Split a CHARMM atom line by columns, in which numbers may touch, or else into words."""
    for layout in _CRD_LAYOUTS:
        fields = [line[columns] for columns in layout]
        points = {each.find(".") for each in fields[4:7]}
        is_aligned = len(points) == 1 and -1 not in points and len(fields[6]) == len(fields[4])
        if is_aligned and all(each[:1] in " " for each in (*fields[2:4], *fields[7:9])):
            return [each.strip() for each in fields]
    return line.split()
