"""The best pairing of all, from the whole L × M matrix.

Each lane holds a stripe of consecutive mobile residues and runs one target residue behind the lane
below it, so that the cell it needs from that lane is ready.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers, Singles
from lovoalign_dfo.engine.dynamic import cells
from lovoalign_dfo.engine.dynamic.cells import ALLOWED, CONTINUES, ENDS_HERE, FROM_ABOVE
from lovoalign_dfo.engine.geometry.chain_frames import CURVATURE, TANGENT
from lovoalign_dfo.engine.geometry.pose import move_residues
from lovoalign_dfo.engine.geometry.vectors import dot, in_columns, load_point, squared_distance
from lovoalign_dfo.engine.jit.decorators import inner, shared_allocating, shared_inner
from lovoalign_dfo.engine.jit.simd import WIDTH, load, shift_up, splat, store
from lovoalign_dfo.engine.objective import Objective, Score, pair_loss


class Matrix(NamedTuple):
    """An objective's chains laid out in stripes, and scratch space."""

    striped: Singles  # (rows, columns, WIDTH): mobile residue `lane * rows + row`, padded with NaN
    moved: Singles  # the same, at the pose
    reversed_target: Singles  # (columns, M + 2 WIDTH), padded with NaN
    totals: Singles  # (rows, 2, WIDTH): `best` and `base` at the previous target residue
    decisions: Integers  # (M + WIDTH - 1, rows, 2 or 4), with a bit for each lane


@shared_allocating
def new_matrix(objective: Objective) -> Matrix:
    mobile, target, score = objective
    rows = (len(mobile) + WIDTH - 1) // WIDTH
    columns = mobile.shape[1]
    striped = np.empty((rows, columns, WIDTH), np.float32)
    for column in range(columns):
        for stripe in range(WIDTH):
            for row in range(rows):
                i = stripe * rows + row
                striped[row, column, stripe] = mobile[i, column] if i < len(mobile) else np.nan
    moved = np.empty((rows, columns, WIDTH), np.float32)
    totals = np.empty((rows, 2, WIDTH), np.float32)
    decisions = np.empty((len(target) + WIDTH - 1, rows, cells.decision_kinds(score)), np.uint16)
    return Matrix(striped, moved, in_columns(target, True), totals, decisions)


@shared_inner
def pair_in_matrix(objective: Objective, matrix: Matrix, pose: Floats, pairs: Integers) -> int:
    """Write the best sequential pairing at `pose` to `pairs`; return its size."""
    columns = matrix.striped.shape[1]
    for row in range(len(matrix.striped)):
        move_residues(pose, matrix.striped, matrix.moved, row * columns * WIDTH, WIDTH, columns)
        store(matrix.totals, 2 * row * WIDTH, splat(0.0))
        store(matrix.totals, (2 * row + 1) * WIDTH, splat(0.0))
    if matrix.decisions.shape[2] > CONTINUES:
        _fill_general(matrix, objective.score)
    else:
        _fill_plain_tm(matrix, objective.score)
    count = _trace_back(matrix.decisions, len(objective.mobile), len(objective.target), pairs)
    cells.reverse(pairs, count)
    return count


@inner
def _fill_plain_tm(matrix: Matrix, score: Score) -> None:
    _, moved, target, totals, decisions = matrix
    steps, rows, stride = len(decisions), len(moved), moved.shape[1] * WIDTH
    above = next_diagonal = splat(0.0)
    for step in range(steps):
        partner = load_point(target, steps - step, target.shape[1])
        above = shift_up(above)  # a stripe's first row lies under the last row of the lane below
        diagonal, next_diagonal = next_diagonal, above
        for row in range(rows):
            squared = squared_distance(load_point(moved, row * stride, WIDTH), partner)
            left = load(totals, 2 * row * WIDTH)
            above = cells.plain_cell(score, squared, diagonal, above, left, decisions[step, row])
            store(totals, 2 * row * WIDTH, above)
            diagonal = left


@inner
def _fill_general(matrix: Matrix, score: Score) -> None:
    _, moved, target, totals, decisions = matrix
    steps, rows, stride = len(decisions), len(moved), moved.shape[1] * WIDTH
    target_stride = target.shape[1]
    above = next_diagonal = base = cosines = splat(0.0)
    for step in range(steps):
        partner = tangent = curvature = load_point(target, steps - step, target_stride)
        if score.orientation > 0.0:
            tangent = load_point(target, TANGENT * target_stride + steps - step, target_stride)
            curvature = load_point(target, CURVATURE * target_stride + steps - step, target_stride)
        above = shift_up(above)
        diagonal, next_diagonal = next_diagonal, shift_up(base)
        for row in range(rows):
            squared = squared_distance(load_point(moved, row * stride, WIDTH), partner)
            if score.orientation > 0.0:
                cosines = dot(load_point(moved, row * stride + TANGENT * WIDTH, WIDTH), tangent)
                start = row * stride + CURVATURE * WIDTH
                cosines += dot(load_point(moved, start, WIDTH), curvature)
            pair_score = cells.general_score(score, squared, pair_loss(score, squared), cosines)
            left = load(totals, 2 * row * WIDTH)
            above, base = cells.general_cell(
                score.gap, pair_score, diagonal, above, left, decisions[step, row]
            )
            diagonal = load(totals, (2 * row + 1) * WIDTH)
            store(totals, 2 * row * WIDTH, above)
            store(totals, (2 * row + 1) * WIDTH, base)


@inner
def _trace_back(decisions: Integers, mobile_size: int, target_size: int, pairs: Integers) -> int:
    """Write the pairs, last first, and return their number."""
    rows = decisions.shape[1]
    is_general = decisions.shape[2] > CONTINUES
    i, j = mobile_size - 1, target_size - 1
    stripe, row = i // rows, i % rows
    count = 0
    in_segment = False
    while i >= 0 and j >= 0:
        cell, bit = decisions[np.uint64(j + stripe), np.uint64(row)], 1 << stripe
        continues = is_general and in_segment and cell[CONTINUES] & bit != 0
        in_segment = continues or cell[ENDS_HERE] & bit != 0
        if in_segment:
            if not is_general or cell[ALLOWED] & bit:
                pairs[np.uint64(count), 0], pairs[np.uint64(count), 1] = i, j
                count += 1
            j -= 1
        elif not cell[FROM_ABOVE] & bit:
            j -= 1
            continue
        i, row = i - 1, row - 1
        if row < 0:
            stripe, row = stripe - 1, rows - 1
    return count
