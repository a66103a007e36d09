"""Decoding the coordinates of many entries in one compiled call, for the search and `batch`.

This is apart from `records.py` so that reading a database needs no Numba.
"""

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database.records import (
    LONG_STEP,
    LONG_STEP_SIZE,
    PACKED_RESIDUE_SIZE,
    UNITS_PER_ANGSTROM,
)
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.structure.structure import MAX_COORDINATE


@kernel
def decode_traces(data: Integers, spans: Integers, is_packed: bool, points: Float32Array) -> int:
    """Decode the coordinates of several records into `points`, each centred on its own mean.

    They are centred because float32 is too coarse far from the origin.

    Args:
        data: The bytes of a block.
        spans: A row for each record: its number of residues, and its start and end in `data`. The
            caller has checked that these fit each other and `data`.
        is_packed: Whether the records are of format version 2 or 3.
        points: (residues, 3), for the records one after another.

    Returns:
        The first row of `spans` whose record cannot be decoded, or -1.
    """
    first = 0
    for k in range(len(spans)):
        length, record = spans[k, 0], data[spans[k, 1] : spans[k, 2]]
        coords = np.empty(3 * length, np.float64)
        if not is_packed:
            _copy_bytes(record, coords.view(np.uint8))
        elif not _unpack_coords(record, coords, length):
            return k
        if not _centre(coords, points[first : first + length]):
            return k
        first += length
    return -1


@kernel
def decode_coords(data: Integers, spans: Integers, coords: Floats, squared_steps: Floats) -> None:
    """Decode the coordinates of several records exactly, as reading each as a structure would.

    Args:
        data: The records, one after another.
        spans: A row for each record: its number of residues, its size in bytes, and 1 if it is
            packed. The caller has checked that the size leaves room for the coordinates.
        coords: Flat, for the records one after another.
        squared_steps: Takes each record's sum of squared distances between consecutive residues,
            or NaN if it cannot be decoded or has a coordinate that is not valid.
    """
    first = start = 0
    for k in range(len(spans)):
        length, record = spans[k, 0], data[start : start + spans[k, 1]]
        own, is_valid = coords[first : first + 3 * length], True
        if spans[k, 2]:
            is_valid = _unpack_coords(record, own, length)
        else:
            _copy_bytes(record, own.view(np.uint8))
        total = 0.0
        for place in range(len(own)):
            is_valid &= abs(own[place]) <= MAX_COORDINATE
            if place >= 3:
                total += (own[place] - own[place - 3]) ** 2
        squared_steps[k] = total if is_valid else np.nan
        first, start = first + len(own), start + len(record)


@inner
def unpack_units(record: Integers, length: int, units: Integers) -> bool:
    """Decode a packed record into the first rows of `units`, as whole numbers of 0.001 Å.

    Return False if the record ends early.
    """
    long_step = PACKED_RESIDUE_SIZE * length
    steps, flat = record[:long_step].view(np.int16), units.reshape(-1)
    # As a rule only the first residue has long steps, and the others need no test.
    later, has_more = steps[3:], False
    for k in range(len(later)):
        has_more |= later[np.uint64(k)] == LONG_STEP
    tested = length if has_more else 1
    x = y = z = 0
    for k in range(3 * tested):
        step = _read_int16(record, 2 * k)
        if step == LONG_STEP:
            if long_step + LONG_STEP_SIZE > len(record):
                return False
            step, long_step = _read_int32(record, long_step), long_step + LONG_STEP_SIZE
        x, y, z = y, z, x + step  # The sums along the three axes take turns.
        flat[k] = z
    for k in range(tested, length):
        first, second, third = np.uint64(3 * k), np.uint64(3 * k + 1), np.uint64(3 * k + 2)
        x, y, z = x + steps[first], y + steps[second], z + steps[third]
        flat[first], flat[second], flat[third] = x, y, z
    return True


@inlined
def _copy_bytes(source: Integers, copy: Integers) -> None:
    for k in range(len(copy)):
        copy[np.uint64(k)] = source[np.uint64(k)]


@inlined
def _read_int16(data: Integers, start: int) -> int:
    high = np.int64(np.int8(data[np.uint64(start + 1)]))
    return int(high << 8 | np.int64(data[np.uint64(start)]))


@inlined
def _read_int32(data: Integers, start: int) -> int:
    return _read_int16(data, start + 2) << 16 | _read_int16(data, start) & 0xFFFF


@inner
def _unpack_coords(record: Integers, coords: Floats, length: int) -> bool:
    """Decode a format version 2 record into flat `coords`, in Å; return False if it ends early.

    The record has each coordinate as its difference from the previous residue's.
    """
    long_step_offset = PACKED_RESIDUE_SIZE * length
    # The sums along the three axes, which take turns.
    this = following = last = 0
    for k in range(3 * length):
        step = _read_int16(record, 2 * k)
        if step == LONG_STEP:
            if long_step_offset + LONG_STEP_SIZE > len(record):
                return False
            step = _read_int32(record, long_step_offset)
            long_step_offset += LONG_STEP_SIZE
        this, following, last = following, last, this + step
        coords[np.uint64(k)] = last
    for k in range(3 * length):
        coords[np.uint64(k)] /= UNITS_PER_ANGSTROM
    return True


@inner
def _centre(coords: Floats, points: Float32Array) -> bool:
    """Write flat coordinates, less their mean, to `points`; tell whether all are valid.

    A valid one is finite and within MAX_COORDINATE. The numbers are exactly those of
    `pose.centred`, which would make decoding slower.
    """
    x = y = z = 0.0
    for i in range(len(points)):
        x += coords[np.uint64(3 * i)]
        y += coords[np.uint64(3 * i + 1)]
        z += coords[np.uint64(3 * i + 2)]
    x, y, z = x / len(points), y / len(points), z / len(points)
    for i in range(len(points)):
        points[i, 0] = coords[np.uint64(3 * i)] - x
        points[i, 1] = coords[np.uint64(3 * i + 1)] - y
        points[i, 2] = coords[np.uint64(3 * i + 2)] - z
    is_in_range = True
    for k in range(3 * len(points)):
        is_in_range &= abs(coords[np.uint64(k)]) <= MAX_COORDINATE
    return is_in_range
