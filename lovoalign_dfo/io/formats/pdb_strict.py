"""Atom records in the strict PDB layout, as nearly every file has, handled all at once.

They are a matrix of bytes, with a row for each record. The result is that of `pdb_dialects.mend`.
"""

from collections.abc import Container
from functools import lru_cache
from itertools import repeat
from operator import itemgetter
from string import ascii_uppercase, digits
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.io.formats.line_search import NEWLINE, SPACE, character_codes
from lovoalign_dfo.io.formats.pdb_dialects import PLACEHOLDER_LABELS, Tail, read_tail
from lovoalign_dfo.io.formats.pdb_lines import RECORD_WIDTH, RecordPlaces
from lovoalign_dfo.structure.atoms import Residue, new_residue

# What may stand in each column, where ? is anything, and the others are as in _ALLOWED.
_LAYOUT = "???????????????????? ?nnndi   ????.ddd????.ddd????.ddd  d.dd???.dd "
_ALLOWED = {"n": f"{digits} -", "d": digits, "i": f"{ascii_uppercase} ", ".": ".", " ": " "}
_BIT_OF = {kind: 1 << place for place, kind in enumerate(_ALLOWED)}
_NEEDED_BITS = np.array([_BIT_OF.get(kind, 0) for kind in _LAYOUT.ljust(RECORD_WIDTH, "?")], "u1")
_MISSING_BITS = bytes(
    sum(bit for kind, bit in _BIT_OF.items() if chr(code) not in _ALLOWED[kind])
    for code in range(256)
)
_COLUMNS = np.arange(RECORD_WIDTH, dtype=np.uint8)
_PLACEHOLDER_CODES = character_codes(PLACEHOLDER_LABELS)
_TAIL = 66  # its first column, from 0


class Mended(NamedTuple):
    """Some atoms of a model, ready to be parsed."""

    records: str
    """A strict record for each, on a line of its own."""
    residues: list[Residue]
    """That of each run of atoms that share one."""
    residue_index: Integers
    tails: list[Tail]


def mend_strict(places: RecordPlaces, modified: Container[str]) -> Mended | None:
    """None unless all are strict. `modified` are the residue names that are known as monomers."""
    rows = _as_rows(places)
    kinds = _field(rows, 0, 6)
    is_hetero = kinds == b"HETATM"
    missing = np.frombuffer(rows.tobytes().translate(_MISSING_BITS), np.uint8).reshape(rows.shape)
    if (missing & _NEEDED_BITS).any() or not (is_hetero | (kinds == b"ATOM  ")).all():
        return None
    tails = list(map(read_tail, _texts(rows, _TAIL, RECORD_WIDTH)))
    segments = np.fromiter(map(itemgetter(0), tails), object, len(tails))
    is_first = np.zeros(len(rows), bool)
    is_first[:1] = True
    for column in _field(rows, 17, 27), is_hetero, places.ter_counts, segments:
        is_first[1:] |= column[1:] != column[:-1]
    shared = (column[is_first].tolist() for column in (is_hetero, segments, places.ter_counts))
    try:
        residues = _residues(rows[is_first], modified, *shared)
    except ValueError:  # a number such as 1-2
        return None
    # Biopython does less for an atom whose labels are those of the one before.
    rows[:, 17:27], rows[:, _TAIL] = _PLACEHOLDER_CODES, NEWLINE
    return Mended(rows[:, : _TAIL + 1].tobytes().decode(), residues, is_first.cumsum() - 1, tails)


def _as_rows(places: RecordPlaces) -> Integers:
    """(N, RECORD_WIDTH), with short records padded by spaces."""
    codes = places.codes
    windows: Integers = np.ndarray(len(codes) - RECORD_WIDTH, f"V{RECORD_WIDTH}", codes, 0, (1,))
    rows = windows[places.starts].view(np.uint8).reshape(-1, RECORD_WIDTH)
    lengths = np.minimum(places.ends - places.starts, RECORD_WIDTH).astype(np.uint8)
    rows[lengths[:, None] <= _COLUMNS] = SPACE
    return rows


def _field(rows: Integers, start: int, stop: int) -> Integers:
    """(N,): these columns as one value."""
    return rows[:, start:stop].view(f"S{stop - start}")[:, 0]


def _texts(rows: Integers, start: int, stop: int) -> list[str]:
    texts: list[str] = rows[:, start:stop].astype(np.uint32).view(f"U{stop - start}")[:, 0].tolist()
    return texts


def _residues(rows: Integers, modified: Container[str], *shared: list[Any]) -> list[Residue]:
    """From each one's first record, and its `is_hetero`, `segment` and `ter_count`."""
    names = list(map(_residue_name, _texts(rows, 17, 20)))
    in_polymer = dict.fromkeys(filter(modified.__contains__, set(names)), True)
    fields = (
        map(str.strip, _texts(rows, 21, 22)),
        map(int, _texts(rows, 22, 26)),
        map(str.strip, _texts(rows, 26, 27)),
        names,
        *shared,
        map(in_polymer.get, names),
        _texts(rows, 17, 27),
        *map(repeat, ("", None, None)),
    )
    return list(map(new_residue, zip(*fields, strict=False)))


@lru_cache(maxsize=1024)
def _residue_name(columns: str) -> str:
    return columns.strip().upper()
