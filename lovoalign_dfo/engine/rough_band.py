"""Banded dynamic programming in 16-bit integers, for runs that only rank starting poses.

The band is that of `dynamic.pair_in_band`, and takes half the time to fill. The pairing is the best
under an approximation of the TM term, with free gaps; the solver then scores it exactly.

Coordinates wrap round, with a period of 16 times the cutoff, which leaves the difference of two
nearby points right. Totals would overflow, so a cell keeps what it gains over the cell above and
over the one to its left. With z = best[i, j] - best[i-1, j-1] and s the score of the pair,

    z = max(s, over_left[i-1, j], over_above[i, j-1]),
    over_above[i, j] = z - over_left[i-1, j],  over_left[i, j] = z - over_above[i, j-1].
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.dynamic import PairingBand, lay_band, reverse_pairs
from lovoalign_dfo.engine.geometry.pose import move
from lovoalign_dfo.engine.geometry.vectors import Numbers, load_point, subtract
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner
from lovoalign_dfo.engine.jit.simd import (
    WIDTH,
    Lanes,
    add_saturating,
    as_int16,
    high_square,
    maximum,
    shift_down,
    shift_up,
    splat_int16,
    store,
    where,
)
from lovoalign_dfo.engine.objective import Objective, Score

_CUTOFF = 4096  # units of a coordinate
_SQUARED_CUTOFF = _CUTOFF**2 >> 16  # units of a squared distance, which drops its low 16 bits
_MAX_CUTOFF_RATIO = 5.0  # to d0; a pair farther apart would score under 0.04
_MIN_CUTOFF_RATIO = 0.2  # to d0; a larger d0 would overflow, and all pairs score alike already
_HALF_PERIOD = 32768.0  # units of a coordinate
_OVER_ABOVE = 0
_OVER_LEFT = 1


class RoughBand(NamedTuple):
    """The work space that integer dynamic programming needs beside a `PairingBand`."""

    moved: Integers  # (3, L + 2 WIDTH): the mobile at the pose
    reversed_target: Integers  # (3, M + 2 WIDTH)
    gains: Integers  # (steps, 2, WIDTH): each cell's, over the cell above and the one to its left


@allocating
def new_rough_band(objective: Objective, band: PairingBand) -> RoughBand:
    """Allocate the work space of integer dynamic programming, and convert the target to it."""
    stride = band.reversed_target.shape[1]
    target = np.empty((3, stride), np.int16)
    per_angstrom = _CUTOFF / _cutoff(objective.score)
    for first in range(0, stride, WIDTH):
        start = min(first, stride - WIDTH)
        point = load_point(band.reversed_target, start, stride)
        _store_point(target, start, point, per_angstrom, _HALF_PERIOD)
    moved = np.empty((3, band.mobile.shape[1]), np.int16)
    return RoughBand(moved, target, np.empty((len(band.tops), 2, WIDTH), np.int16))


@inner
def pair_roughly(
    objective: Objective,
    band: PairingBand,
    rough: RoughBand,
    pose: Floats,
    guide: Integers,
    pairs: Integers,
) -> int:
    """Write to `pairs` nearly the best in-order pairing in a band around `guide`; return its size.

    The score must be the TM-score with no gap or direction term. `guide` must have a pair, and may
    be the same array as `pairs`.
    """
    mobile, target, score = objective
    stride, per_angstrom = band.mobile.shape[1], _CUTOFF / _cutoff(score)
    for first in range(0, stride, WIDTH):
        start = min(first, stride - WIDTH)
        x, y, z = load_point(band.mobile, start, stride)
        _store_point(rough.moved, start, move(pose, x, y, z), per_angstrom, 0.0)
    first_sum, steps = lay_band(guide, len(mobile), len(target), band.tops)
    tops = band.tops[:steps]
    _fill(rough, tops, first_sum, _cutoff(score) / score.scale)
    count = _trace_back(rough.gains, tops, first_sum, len(mobile), len(target), pairs)
    reverse_pairs(pairs, count)
    return count


@inlined
def _cutoff(score: Score) -> float:
    """Return the distance in Å beyond which integer dynamic programming pairs no residues."""
    return min(score.cutoff, _MAX_CUTOFF_RATIO * score.scale)


@inlined
def _store_point(
    chain: Integers, start: int, point: Numbers, per_angstrom: float, padding_z: float
) -> None:
    """Write 16 points to the columns of a transposed chain from `start` on, as int16.

    Padding, which is NaN, gets x and y as far from the origin as can be. Its z is `padding_z`,
    which keeps the padding of the two chains apart.
    """
    stride, is_residue = chain.shape[1], point[0] < np.inf
    for axis in range(3):
        padding = padding_z if axis == 2 else _HALF_PERIOD
        units = where(is_residue, point[axis] * per_angstrom, padding)
        store(chain, axis * stride + start, as_int16(units))


@inner
def _fill(rough: RoughBand, tops: Integers, first_sum: int, cutoff_ratio: float) -> None:
    """Fill `rough.gains` along a band, for a cutoff of `cutoff_ratio` times d0.

    With x = (d / d0)², and r² = 1 + x at the cutoff, the term 1 / (1 + x) is replaced by its two
    chords that meet at x = r - 1. Their slopes are in the ratio r², and the lesser is scaled to 1.
    """
    moved, target, gains = rough
    squared_ratio = max(cutoff_ratio, _MIN_CUTOFF_RATIO) ** 2
    root, squared_d0 = math.sqrt(1.0 + squared_ratio), _SQUARED_CUTOFF / squared_ratio
    slope = int(squared_ratio + 1.5)
    far_intercept = int((squared_ratio + root) * squared_d0)
    near_intercept = far_intercept + int((slope - 1) * (root - 1.0) * squared_d0)
    stride, target_stride = moved.shape[1], target.shape[1]
    over_above = over_left = splat_int16(0)
    top = tops[0]
    for step in range(len(tops)):
        moves_down, top = tops[step] > top, tops[step]
        there = target_stride - 1 - WIDTH - (first_sum + step - top)
        point = load_point(moved, WIDTH + top, stride)
        squared = _squared_length(subtract(point, load_point(target, there, target_stride)))
        term = maximum(near_intercept - squared * slope, far_intercept - squared)
        if moves_down:
            above, left = over_left, shift_down(over_above)
        else:
            above, left = shift_up(over_left), over_above
        gain = maximum(where(squared < _SQUARED_CUTOFF, term, 0), maximum(above, left))
        over_above, over_left = gain - above, gain - left
        store(gains, (2 * step + _OVER_ABOVE) * WIDTH, over_above)
        store(gains, (2 * step + _OVER_LEFT) * WIDTH, over_left)


@inlined
def _squared_length(vector: Numbers) -> Lanes:
    """Return the squared length of a vector of int16 over 2¹⁶, or the type's limit if less."""
    partial_sum = add_saturating(high_square(vector[0]), high_square(vector[1]))
    return add_saturating(partial_sum, high_square(vector[2]))


@inner
def _trace_back(
    gains: Integers,
    tops: Integers,
    first_sum: int,
    mobile_size: int,
    target_size: int,
    pairs: Integers,
) -> int:
    """Trace a band back from the best cell at its end; write the pairs, last first, and count them.

    A cell is a pair if it gains over both neighbours. If it gains over neither, or lies outside the
    band, the path heads for the band's middle.
    """
    step = len(tops) - 1
    i, lead = np.int64(tops[step]), 0
    for place in range(1, WIDTH):
        lead += gains[step, _OVER_ABOVE, place] - gains[step, _OVER_LEFT, place - 1]
        if lead > 0:
            i, lead = tops[step] + place, 0
    count = 0
    while step >= 0:
        place = i - tops[np.uint64(step)]
        beats_above = beats_left = False
        if 0 <= place < WIDTH:
            beats_above = gains[np.uint64(step), _OVER_ABOVE, np.uint64(place)] > 0
            beats_left = gains[np.uint64(step), _OVER_LEFT, np.uint64(place)] > 0
        if beats_above and beats_left:
            j = first_sum + step - i
            if (
                0 <= i < mobile_size and 0 <= j < target_size
            ):  # Padding can wrap round to a residue.
                pairs[np.uint64(count), 0], pairs[np.uint64(count), 1] = i, j
                count += 1
            i, step = i - 1, step - 2
        else:
            i, step = i - (beats_left | ((place >= WIDTH // 2) & ~beats_above)), step - 1
    return count
