"""The best pairing within a band around a given one, the guide, in O(L + M).

A step fills WIDTH cells of one antidiagonal, i + j = constant, centred on the guide's path. That
reaches about WIDTH diagonals to either side. Lane k holds the cell in row `top` + k, and from one
step to the next the band moves either right, keeping its `top`, or down.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers, Singles
from lovoalign_dfo.engine.dynamic import cells
from lovoalign_dfo.engine.dynamic.cells import ALLOWED, CONTINUES, ENDS_HERE, FROM_ABOVE
from lovoalign_dfo.engine.geometry.chain_frames import CURVATURE, TANGENT
from lovoalign_dfo.engine.geometry.pose import move_residues
from lovoalign_dfo.engine.geometry.vectors import dot, in_columns, load_point, squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inner
from lovoalign_dfo.engine.jit.fallbacks import trailing_zeros
from lovoalign_dfo.engine.jit.simd import WIDTH, Lanes, bits, largest, shift_down, shift_up, splat
from lovoalign_dfo.engine.objective import Objective, Score, rational_loss

_OVERHANG = 4  # residues by which the path runs past a chain's end, for the lanes beside it
_SLACK = 3  # diagonals; at most _OVERHANG, or the guide's last pair could lie beyond the path


class Band(NamedTuple):
    """An objective's chains laid out in columns, and scratch space."""

    mobile: Singles  # (columns, L + 2 WIDTH), padded
    moved: Singles  # the same, at the pose
    reversed_target: Singles  # (columns, M + 2 WIDTH), padded
    tops: Integers  # the row of lane 0 at each step
    decisions: Integers  # (steps, 2 or 4), with a bit for each lane


@allocating
def new_band(objective: Objective) -> Band:
    mobile, target, score = objective
    columns = mobile.shape[1]
    padded, reversed_target = in_columns(mobile, False), in_columns(target, True)
    moved = np.empty((columns, padded.shape[1]), np.float32)
    steps = len(mobile) + len(target) + 4 * _OVERHANG
    decisions = np.empty((steps, cells.decision_kinds(score)), np.uint16)
    return Band(padded, moved, reversed_target, np.empty(steps, np.int32), decisions)


@inner
def pair_in_band(
    objective: Objective, band: Band, pose: Floats, guide: Integers, pairs: Integers
) -> int:
    """Write the best pairing near `guide` to `pairs`, and return its size.

    It scores no less than the guide, which must have a pair, and may be the same array.
    """
    columns, stride = band.mobile.shape
    for first in range(0, stride, WIDTH):
        move_residues(pose, band.mobile, band.moved, min(first, stride - WIDTH), stride, columns)
    first_sum, steps = _follow(guide, len(objective.mobile), len(objective.target), band.tops)
    best = _fill(band, objective.score, first_sum, steps)
    best_lane = trailing_zeros(bits(best >= largest(best)))
    count = _trace_back(band, first_sum, steps - 1, band.tops[steps - 1] + best_lane, pairs)
    cells.reverse(pairs, count)
    return count


@inner
def _follow(guide: Integers, mobile_size: int, target_size: int, tops: Integers) -> tuple[int, int]:
    """Fill `tops`; return i + j at the first step, and the number of steps.

    The path keeps to a diagonal until a pair lies more than _SLACK diagonals off it, and then turns
    straight down or right into that pair. Few turns mean few mispredicted branches.
    """
    before = min(guide[0, 0], guide[0, 1]) + _OVERHANG
    i, j = guide[0, 0] - before, guide[0, 1] - before
    first_sum = i + j
    for k in range(1, len(guide) + 1):
        if k == len(guide):
            down = right = min(mobile_size - i, target_size - j) + _OVERHANG
        else:
            down, right = guide[np.uint64(k), 0] - i, guide[np.uint64(k), 1] - j
            if abs(down - right) <= _SLACK:
                continue
        step, top, along = i + j - first_sum, i - WIDTH // 2, min(down, right)
        for offset in range(down + right):
            descended = (
                max(offset >> 1, offset - along) if down > right else min(offset >> 1, along)
            )
            tops[np.uint64(step + offset)] = top + descended
        i, j = i + down, j + right
    return first_sum, i + j - first_sum


@inner
def _fill(band: Band, score: Score, first_sum: int, steps: int) -> Lanes:
    """Return `best` at the last step."""
    _, moved, target, tops, decisions = band
    stride, target_stride = moved.shape[1], target.shape[1]
    best = above = left = base = base_above = base_left = cosines = splat(0.0)
    top = tops[0]
    for step in range(steps):
        moves_down, top = tops[step] > top, tops[step]
        here = WIDTH + top
        there = target_stride - 1 - WIDTH - (first_sum + step - top)
        point, partner = load_point(moved, here, stride), load_point(target, there, target_stride)
        squared = squared_distance(point, partner)
        if moves_down:
            diagonal, above, left = left, best, shift_down(best)
        else:
            diagonal, above, left = above, shift_up(best), best
        if decisions.shape[1] == CONTINUES:
            best = cells.plain_cell(score, squared, diagonal, above, left, decisions[step])
            continue
        if moves_down:
            diagonal, base_above, base_left = base_left, base, shift_down(base)
        else:
            diagonal, base_above, base_left = base_above, shift_up(base), base
        if score.orientation > 0.0:
            cosines = splat(0.0)
            for column in range(TANGENT, CURVATURE + 1, 3):
                direction = load_point(moved, column * stride + here, stride)
                cosines += dot(
                    direction, load_point(target, column * target_stride + there, target_stride)
                )
        pair_score = cells.general_score(score, squared, rational_loss(score, squared), cosines)
        best, base = cells.general_cell(
            score.gap, pair_score, diagonal, above, left, decisions[step]
        )
    return best


@inner
def _trace_back(band: Band, first_sum: int, step: int, i: int, pairs: Integers) -> int:
    """From row i at `step`, write the pairs, last first, and return their number."""
    is_general = band.decisions.shape[1] > CONTINUES
    count = 0
    in_segment = False
    while step >= 0:
        place = i - band.tops[np.uint64(step)]
        if not 0 <= place < WIDTH:
            break
        cell, bit = band.decisions[np.uint64(step)], 1 << place
        continues = is_general and in_segment and cell[CONTINUES] & bit != 0
        in_segment = continues or cell[ENDS_HERE] & bit != 0
        if not in_segment:
            i, step = i - (cell[FROM_ABOVE] >> place & 1), step - 1
            continue
        if not is_general or cell[ALLOWED] & bit:
            pairs[np.uint64(count), 0], pairs[np.uint64(count), 1] = i, first_sum + step - i
            count += 1
        i, step = i - 1, step - 2
    return count
