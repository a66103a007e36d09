"""Decoding the residues of some amino acid types from the blocks of a store.

Most residues are ruled out by the centres of their atoms. So only those are computed at first, and
the atoms stay packed until they are needed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Integers
from lovoalign_dfo.database import records
from lovoalign_dfo.database.blocks import PLAIN, SECTIONED, Block
from lovoalign_dfo.database.records import UNITS_PER_ANGSTROM
from lovoalign_dfo.database.sections import RECORDS
from lovoalign_dfo.database.site_atoms import ATOM_COUNTS, MISSING
from lovoalign_dfo.database.traces import unpack_units
from lovoalign_dfo.engine.geometry.vectors import add_scaled
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.sites.points import (
    BACKBONE_CENTRE,
    FUNCTIONAL_CENTRE,
    N_POINTS,
    centre_offsets,
    estimate_frame,
    has_frame,
    point_at,
    write_backbone,
    write_functional,
    write_point,
)

FLANK_OFFSETS = (-3, -2, -1, 1, 2, 3)  # residues along the chain
_REACH = max(FLANK_OFFSETS)
_ANCHOR = 2  # its place in `Residues.centres`
_NOWHERE = (np.nan, np.nan, np.nan)


class Residues(NamedTuple):
    """R residues, in the order of their entries and chains."""

    centres: Float32Array  # (R, 3, 3) backbone, functional atoms, C-alpha; NaN if incomplete
    letters: Integers  # (R,) ASCII
    flanks: Integers  # (R, 6) the letters at FLANK_OFFSETS; 0 beyond the entry's ends
    entries: Integers  # (R,) the index in the store of each one's entry
    positions: Integers  # (R,) its index in that entry
    is_estimated: Flags  # (R,) whether its N or C was unknown
    firsts: Integers  # (R,) where its atoms begin in `steps`
    steps: Integers  # the stored atoms

    def take(self, rows: Integers | Flags) -> "Residues":
        """Return the residues in the given rows."""
        return Residues._make([*(column[rows] for column in self[:-1]), self.steps])

    def points(self, rows: Integers) -> Float32Array:
        """Decode the N_POINTS points of each residue in an array of rows, where -1 is the last."""
        points = np.zeros((rows.size, N_POINTS, 3), np.float32)
        _write_rows(self, rows.ravel().astype(np.int64), points)
        return points.reshape(*rows.shape, N_POINTS, 3)


class BlockPart(NamedTuple):
    """The first entries of a block. `first` is the index in its store of the very first."""

    block: Block
    first: int
    n_entries: int


class _Stored(NamedTuple):
    """The parts of a block from which residues are decoded."""

    records: Integers  # packed
    sizes: Integers  # of the records
    lengths: Integers
    sequence: Integers
    spans: Integers  # (128, 2) where each letter's atoms lie in `steps`
    is_wanted: Integers  # (128,) 1 for each letter of the wanted types, or else 0
    first_index: int  # in the store, of the block's first entry


def read_residues(parts: Sequence[BlockPart], types: str) -> Residues:
    """Decode the residues of some amino acid types in the given entries, one part after another."""
    sequences = [part.block.sequence() for part in parts]
    sections = [
        section
        for part, sequence in zip(parts, sequences, strict=True)
        for section in _sections(part.block, sequence, types)
    ]
    codes, sizes = list(types.encode()), np.reshape(list(map(len, sections)), (len(parts), -1))
    is_wanted = np.isin(np.arange(128), codes).astype(np.uint64)
    spans, stops = np.zeros((len(parts), 128, 2), int), sizes.cumsum().reshape(sizes.shape)
    spans[:, codes, 0], spans[:, codes, 1] = stops - sizes, stops
    capacity, count = (sizes // (3 * ATOM_COUNTS[codes])).sum(), 0
    residues = Residues(
        np.empty((capacity, 3, 3), np.float32),
        np.empty(capacity, np.uint8),
        np.empty((capacity, len(FLANK_OFFSETS)), np.uint8),
        np.empty(capacity, np.int64),
        np.empty(capacity, np.int32),
        np.empty(capacity, bool),
        np.empty(capacity, np.uint32),
        np.concatenate(sections),
    )
    for (block, first, n_entries), sequence, own in zip(parts, sequences, spans, strict=True):
        lengths = block.table["length"][:n_entries].astype(np.int64)
        stored = _Stored(
            *_packed_records(block, n_entries), lengths, sequence, own, is_wanted, first
        )
        if (count := _decode(stored, residues, count)) < 0:
            raise block.section_error(RECORDS, "cannot be decoded with its atoms for sites")
    return Residues._make([*(column[:count] for column in residues[:-1]), residues.steps])


def _sections(block: Block, sequence: Integers, types: str) -> list[Integers]:
    """Return a block's stored atoms of each of some types. If it has none, all are missing."""
    if block.has_sites:
        return list(map(block.site_section, types))
    sizes = (3 * ATOM_COUNTS[code] * np.count_nonzero(sequence == code) for code in types.encode())
    return [np.full(size, MISSING, np.int8) for size in sizes]


def _packed_records(block: Block, count: int) -> tuple[Integers, Integers]:
    """Return the checked bytes of a block's first records, in packed form, and their sizes."""
    if block.version == SECTIONED and count == len(block):
        data, sizes = block.section(RECORDS).data, block.table["record_size"]
    else:
        each = [
            records.pack(block.structure(k)) if block.version == PLAIN else block.record(k)
            for k in range(count)
        ]
        data, sizes = b"".join(each), np.array(list(map(len, each)))
    return np.frombuffer(data, np.uint8), sizes.astype(np.int64)


@kernel
def _decode(stored: _Stored, residues: Residues, count: int) -> int:
    """Add a block's wanted residues after the first `count`; return the new count, or -1.

    That is for a record or a section that ends early. `stored.spans` is used up.
    """
    longest = 0
    for length in stored.lengths:
        longest = max(longest, length)
    trace, wanted = np.empty((longest, 3), np.int32), np.empty(longest + 1, np.uint32)
    return _decode_entries(stored, residues, count, trace, wanted)


@inner
def _decode_entries(
    stored: _Stored, residues: Residues, count: int, trace: Integers, wanted: Integers
) -> int:
    """Decode each entry's trace into scratch space, and add its wanted residues to `residues`."""
    spans, start, record = stored.spans, 0, 0
    for entry in range(len(stored.lengths)):
        length, n_wanted = stored.lengths[entry], np.uint64(0)
        if not unpack_units(stored.records[record : record + stored.sizes[entry]], length, trace):
            return -1
        sequence = stored.sequence[start : start + length]
        for position in range(np.uint64(length)):  # No branch, since it would be mispredicted.
            wanted[n_wanted] = position
            n_wanted += stored.is_wanted[sequence[position]]
        for k in range(n_wanted):
            row, letter = np.uint64(count), sequence[wanted[k]]
            first = spans[letter, 0]
            spans[letter, 0] += 3 * ATOM_COUNTS[letter]
            if spans[letter, 0] > spans[letter, 1]:
                return -1
            residues.firsts[row], residues.entries[row] = first, stored.first_index + entry
            _add_row(residues, row, sequence, trace, wanted[k])
            count += 1
        start, record = start + length, record + stored.sizes[entry]
    return count


@inlined
def _add_row(
    residues: Residues, row: Any, sequence: Integers, trace: Integers, position: int
) -> None:
    """Fill in one residue's letters and centres, estimating its frame if it has none."""
    steps, first, letter = residues.steps, np.uint64(residues.firsts[row]), sequence[position]
    residues.letters[row], residues.positions[row] = letter, position
    flanks, is_inside = residues.flanks[row], _REACH <= position < len(sequence) - _REACH
    for k in range(len(FLANK_OFFSETS)):
        other = position + FLANK_OFFSETS[k]
        flanks[k] = sequence[np.uint64(other)] if is_inside or 0 <= other < len(sequence) else 0
    is_known = has_frame(steps, first)
    residues.is_estimated[row] = not is_known
    backbone = functional = _NOWHERE
    if is_known or estimate_frame(trace[: len(sequence)], position, letter, steps, first):
        backbone, functional = centre_offsets(steps, first, letter)
    x, y, z = point_at(trace, position)
    unit, centres = 1 / UNITS_PER_ANGSTROM, residues.centres[row]
    anchor = x * unit, y * unit, z * unit
    write_point(add_scaled(anchor, 1.0, backbone), centres, 0)
    write_point(add_scaled(anchor, 1.0 if is_known else np.nan, functional), centres, 1)
    write_point(anchor, centres, _ANCHOR)


@inlined
def write_points(residues: Residues, row: int, points: Float32Array, is_whole: bool) -> None:
    """Decode the (N_POINTS, 3) points of one residue, or unless `is_whole` just its backbone."""
    centres, first = residues.centres[row], np.uint64(residues.firsts[row])
    anchor, letter = point_at(centres, _ANCHOR), residues.letters[row]
    write_backbone(anchor, residues.steps, first, letter, points)
    if is_whole:
        write_functional(anchor, residues.steps, first, letter, points)
        write_point(point_at(centres, 0), points, BACKBONE_CENTRE)
        write_point(point_at(centres, 1), points, FUNCTIONAL_CENTRE)


@kernel
def _write_rows(residues: Residues, rows: Integers, points: Float32Array) -> None:
    for k in range(len(rows)):
        write_points(residues, rows[k], points[k], True)
