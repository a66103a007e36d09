"""Picking the atom records with certain names out of a model's text."""

import re
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.io.formats import pdb_dialects
from lovoalign_dfo.io.formats.line_search import NEWLINE, SPACE, character_codes
from lovoalign_dfo.structure.chemistry import name_pattern, standard_atom_name

ATOM_RECORD = r"(?:ATOM[ \t\d]|HETATM)"
RECORD_WIDTH = 80  # columns
_ATOM, _HETERO_ATOM, _TER = character_codes("ATOMHETA\nTER").view(np.uint32)
_POINT = ord(".")
_Y_POINT_COLUMN = 42  # from 0; that of x is 8 before it
_MAX_INDEXED_TEXT = 1 << 25  # characters; the index takes as much memory as three copies


class RecordPlaces(NamedTuple):
    """Where some lines that begin as atom records stand in a text."""

    codes: Integers
    """The text, and then at least RECORD_WIDTH more."""
    starts: Integers
    ends: Integers
    ter_counts: Integers
    """How many TER records come before each."""


def atom_records(text: str, names: frozenset[str] | None) -> list[list[str]]:
    """Those with these names, or all, in a list for each stretch between TER records."""
    if names is None:
        return [re.findall(rf"\n({ATOM_RECORD}.*)", part) for part in text.split("\nTER")]
    return [_by_search(part, names) for part in text.split("\nTER")]


def record_places(text: str, names: frozenset[str] | None) -> RecordPlaces | None:
    """The same, at once. None unless the text is printable ASCII and every atom is in place."""
    if not text.isascii() or len(text) > _MAX_INDEXED_TEXT:
        return None
    codes = character_codes(text + "\n".ljust(RECORD_WIDTH + 2))
    newlines = np.flatnonzero(codes < SPACE)
    starts, ends = newlines[:-1] + 1, newlines[1:]
    # The four characters from each place on, as one number.
    fields: Integers = np.ndarray(len(codes) - 3, np.uint32, codes, strides=(1,))
    record = fields[starts]
    is_atom = (record == _ATOM) | (record == _HETERO_ATOM)
    points = starts + _Y_POINT_COLUMN
    is_in_place = (points < ends) & (codes[points - 8] == _POINT) & (codes[points] == _POINT)
    if (codes[newlines] != NEWLINE).any() or (is_atom > is_in_place).any():
        return None
    if names is not None:
        is_atom &= (fields[starts + 12] == _name_fields(names)).any(axis=0)
    ters = np.flatnonzero(fields[newlines[:-1]] == _TER)
    lines = np.flatnonzero(is_atom)
    return RecordPlaces(codes, starts[lines], ends[lines], ters.searchsorted(lines))


@lru_cache(maxsize=16)
def _name_fields(names: frozenset[str]) -> Integers:
    """(N, 1): each way in which one of the names can stand in four columns."""
    spellings = (
        "".join(letters)
        for name in names
        for letters in product(*("'*" if letter == "'" else letter for letter in name[:5]))
    )
    padded = (f"{' ' * indent}{name}".ljust(4) for name in spellings for indent in range(4))
    fitting = "".join(each for each in padded if len(each) == 4 and each.isascii())
    return character_codes(fitting).view(np.uint32)[:, None]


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
