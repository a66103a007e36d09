"""Decoding the coordinates of many entries in one compiled call, for the search."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database.packing import FAR, FAR_STEP_SIZE, RESIDUE_SIZE, UNITS_PER_ANGSTROM
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.structure.structure import MAX_COORDINATE


class Traces(NamedTuple):
    """N entries of R residues in all. Entry k has the rows `starts[k]` to `starts[k + 1]`."""

    points: Float32Array
    """(R, 3) in Å, finite, each less its entry's centre: float32 is too coarse far from it."""
    sequence: Integers
    """(R,) ASCII codes, as uint8."""
    starts: Integers
    """(N + 1,) int64."""
    centres: Floats
    """(N, 3): each entry's mean position."""


@kernel
def decode_traces(data: Integers, places: Integers, is_packed: bool) -> tuple[Traces, int]:
    """Also the first of the entries that cannot be decoded, or -1.

    A row of `places` has an entry's length, and in `data` the start and the end of its record and
    the start of its sequence. The caller has checked that they fit the length and `data`.
    """
    starts = np.empty(len(places) + 1, np.int64)
    starts[0] = longest = 0
    for k in range(len(places)):
        starts[k + 1] = starts[k] + places[k, 0]
        longest = max(longest, places[k, 0])
    points = np.empty((starts[-1], 3), np.float32)
    sequence = np.empty(starts[-1], np.uint8)
    traces = Traces(points, sequence, starts, np.empty((len(places), 3), np.float64))
    coords = np.empty(3 * longest, np.float64)
    coordinate_bytes = coords.view(np.uint8)
    for k in range(len(places)):
        length, record = places[k, 0], data[places[k, 1] : places[k, 2]]
        if not is_packed:
            _copy(record, coordinate_bytes[: 3 * length * coords.itemsize])
        elif not _unpack(record, coords, length):
            return traces, k
        _copy(data[places[k, 3] :], sequence[starts[k] : starts[k + 1]])
        if not _centre(coords, points[starts[k] : starts[k + 1]], traces.centres[k]):
            return traces, k
    return traces, -1


@inlined
def _copy(source: Integers, copy: Integers) -> None:
    for k in range(len(copy)):
        copy[np.uint64(k)] = source[np.uint64(k)]


@inlined
def _int16(data: Integers, start: int) -> int:
    high = np.int64(np.int8(data[np.uint64(start + 1)]))
    return int(high << 8 | np.int64(data[np.uint64(start)]))


@inlined
def _int32(data: Integers, start: int) -> int:
    return _int16(data, start + 2) << 16 | _int16(data, start) & 0xFFFF


@inner
def _unpack(record: Integers, coords: Floats, length: int) -> bool:
    """False if the record lacks a far step that it calls for."""
    far = RESIDUE_SIZE * length
    # The sums along the three axes, which take turns.
    this = following = last = 0
    for k in range(3 * length):
        step = _int16(record, 2 * k)
        if step == FAR:
            if far + FAR_STEP_SIZE > len(record):
                return False
            step = _int32(record, far)
            far += FAR_STEP_SIZE
        this, following, last = following, last, this + step
        coords[np.uint64(k)] = last
    for k in range(3 * length):
        coords[np.uint64(k)] /= UNITS_PER_ANGSTROM
    return True


@inner
def _centre(coords: Floats, points: Float32Array, centre: Floats) -> bool:
    """The very numbers of `pose.centred`. False on any that no structure could have."""
    x = y = z = 0.0
    for i in range(len(points)):
        x += coords[np.uint64(3 * i)]
        y += coords[np.uint64(3 * i + 1)]
        z += coords[np.uint64(3 * i + 2)]
    x, y, z = x / len(points), y / len(points), z / len(points)
    centre[0], centre[1], centre[2] = x, y, z
    for i in range(len(points)):
        points[i, 0] = coords[np.uint64(3 * i)] - x
        points[i, 1] = coords[np.uint64(3 * i + 1)] - y
        points[i, 2] = coords[np.uint64(3 * i + 2)] - z
    is_possible = True
    for k in range(3 * len(points)):
        is_possible &= abs(coords[np.uint64(k)]) <= MAX_COORDINATE
    return is_possible
