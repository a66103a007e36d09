"""Picking the atom records with certain names out of a model's text."""

import re
from functools import lru_cache

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.io.formats import pdb_dialects
from lovoalign_dfo.io.formats.line_search import NEWLINE, SPACE, character_codes
from lovoalign_dfo.structure.chemistry import name_pattern, standard_atom_name

ATOM_RECORD = r"(?:ATOM[ \t\d]|HETATM)"
_POINT = ord(".")
_Y_POINT_COLUMN = 42  # from 0; that of x is 8 before it
_MAX_INDEXED_TEXT = 1 << 25  # characters; the index takes as much memory as three copies


def atom_records(text: str, names: frozenset[str] | None) -> list[list[str]]:
    """Those with these names, or all, in a list for each stretch between TER records."""
    if names is None:
        return [re.findall(rf"\n({ATOM_RECORD}.*)", part) for part in text.split("\nTER")]
    return _by_columns(text, names) or [_by_search(part, names) for part in text.split("\nTER")]


def _by_columns(text: str, names: frozenset[str]) -> list[list[str]] | None:
    """All lines at once. None unless the text is printable ASCII and every atom is in place."""
    if not text.isascii() or len(text) > _MAX_INDEXED_TEXT:
        return None
    codes = character_codes(standard_atom_name(text) + "\n".ljust(_Y_POINT_COLUMN + 2))
    newlines = np.flatnonzero(codes < SPACE)
    starts, ends = newlines[:-1] + 1, newlines[1:]
    # The four characters from each place on, as one number.
    fields: Integers = np.ndarray(len(codes) - 3, np.uint32, codes, strides=(1,))
    record = fields[starts]
    is_atom = (record == _field("ATOM")) | (record == _field("HETA"))
    points = starts + _Y_POINT_COLUMN
    is_in_place = (points < ends) & (codes[points - 8] == _POINT) & (codes[points] == _POINT)
    if (codes[newlines] != NEWLINE).any() or (is_atom > is_in_place).any():
        return None
    is_wanted = is_atom & (fields[starts + 12] == _name_fields(names)).any(axis=0)
    is_wanted |= fields[starts - 1] == _field("\nTER")
    molecules: list[list[str]] = [[]]
    for start, end in zip(starts[is_wanted].tolist(), ends[is_wanted].tolist(), strict=True):
        if (line := text[start:end]).startswith(("ATOM ", "HETATM")) or re.match(ATOM_RECORD, line):
            molecules[-1].append(line)
        elif line.startswith("TER"):
            molecules.append([])
    return molecules


def _field(four_characters: str) -> Integers:
    return character_codes(four_characters).view(np.uint32)


@lru_cache(maxsize=16)
def _name_fields(names: frozenset[str]) -> Integers:
    """(N, 1): each way in which one of the names can stand in four columns."""
    padded = (f"{' ' * indent}{name}".ljust(4) for name in names for indent in range(4))
    return _field("".join(each for each in padded if len(each) == 4 and each.isascii()))[:, None]


def _by_search(text: str, names: frozenset[str]) -> list[str]:
    # One search finds the few lines that may matter, so that Python never visits the others.
    wanted = name_pattern(names)
    in_place, shifted = rf"(?=.{{12}} *+(?:{wanted}))", r"(?!.{34}\..{7}\.)"
    lines = re.findall(rf"\n(?:{in_place}|{shifted})({ATOM_RECORD}.{{0,16}}?(?:{wanted}).*)", text)
    return [line for line in lines if line[12:16].strip() in names or _is_named(line, names)]


def _is_named(line: str, names: frozenset[str]) -> bool:
    in_place = line[34:35] == line[42:43] == "."
    name = line[12:16].strip() if in_place else pdb_dialects.atom_name(line)
    return standard_atom_name(name) in names
