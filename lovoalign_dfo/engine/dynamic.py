"""Dynamic programming for the best pairing in chain order, in the whole matrix or in a band.

With s the score of a pair, best[i, j] = max(best[i-1, j], best[i, j-1], base[i-1, j-1] + s[i, j]).
`base`, what a pair may build on, is the larger of best - gap and the total that ends in that pair.
Only the decisions are kept, a bit of each kind for a cell, which lets long chains fit in memory.

`pair_in_band` searches around a given pairing, the guide, in O(L + M). A step fills WIDTH cells of
one antidiagonal, i + j = constant, centred on the guide's path. That reaches about WIDTH diagonals
to either side. Lane k holds the cell in row `top` + k, and from one step to the next the band moves
either right, keeping its `top`, or down.

`pair_in_matrix` fills the whole L × M matrix. Each lane holds a stripe of consecutive mobile
residues and runs one target residue behind the lane below it, so that the cell it needs from that
lane is ready.

`best_labels` solves another problem along a chain: giving each residue one of a few labels.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import move_residues
from lovoalign_dfo.engine.geometry.vectors import (
    CURVATURE,
    TANGENT,
    Numbers,
    dot,
    in_columns,
    load_point,
    squared_distance,
)
from lovoalign_dfo.engine.jit.decorators import (
    allocating,
    brief_kernel,
    inlined,
    inner,
    shared_allocating,
    shared_inner,
)
from lovoalign_dfo.engine.jit.simd import (
    WIDTH,
    Lanes,
    bits,
    largest,
    load,
    maximum,
    shift_down,
    shift_up,
    splat,
    store,
    trailing_zeros,
    where,
)
from lovoalign_dfo.engine.objective import (
    RATIONAL,
    Objective,
    Score,
    allowed_score,
    direction_cosines,
    pair_loss,
    rational_loss,
)

# The decisions of a cell. The plain TM-score needs only the first two.
ENDS_HERE = 0  # the best pairing so far ends in this pair
FROM_ABOVE = 1  # if not, it is that of the cell above, rather than of the one to the left
CONTINUES = 2  # the next pair on this diagonal does best to build on this one
ALLOWED = 3  # this pair has a positive score, within the cutoff

_OVERHANG = 4  # residues by which the path runs past a chain's end, for the lanes beside it
_SLACK = 3  # diagonals; at most _OVERHANG, or the guide's last pair could lie beyond the path


@inner
def _decision_kinds(score: Score) -> int:
    """Return the traceback bits per cell: 2 for a TM-score with no gap or direction term, or 4."""
    is_plain_tm = score.kind == RATIONAL and score.gap == 0.0 and score.orientation == 0.0
    return CONTINUES if is_plain_tm else ALLOWED + 1


@inlined
def _plain_cell(
    score: Score, squared: Lanes, diagonal: Lanes, above: Lanes, left: Lanes, decisions: Integers
) -> Lanes:
    """Return the best totals of 16 dynamic programming cells, for the TM-score with free gaps.

    `squared` has their pairs' squared distances. The traceback bits are written to `decisions`.
    """
    scale2 = score.scale * score.scale
    term = where(squared <= score.cutoff * score.cutoff, scale2 / (scale2 + squared), 0.0)
    paired, unpaired = diagonal + term, maximum(above, left)
    decisions[ENDS_HERE] = bits(paired > unpaired)
    decisions[FROM_ABOVE] = bits(above > left)
    return maximum(paired, unpaired)


@inlined
def _general_cell(
    gap: float, pair_score: Lanes, diagonal: Lanes, above: Lanes, left: Lanes, decisions: Integers
) -> Numbers:
    """Return the best totals of 16 dynamic programming cells, and what a next pair can build on.

    The latter is the total that ends in the cell's pair or, if more, the best total less `gap`.
    `diagonal` is that value for the diagonal neighbour, and `above` and `left` are best totals. The
    traceback bits are written to `decisions`.
    """
    paired = diagonal + pair_score
    best = maximum(above, maximum(paired, left))
    decisions[ENDS_HERE] = bits(paired > maximum(above, left))
    decisions[FROM_ABOVE] = bits(above > left)
    decisions[CONTINUES] = bits(paired >= best - gap)
    decisions[ALLOWED] = bits(pair_score > 0.0)
    return best, maximum(paired, best - gap)


@inner
def reverse_pairs(pairs: Integers, count: int) -> None:
    """Reverse the order of the first `count` pairs, since a traceback finds the last one first."""
    for k in range(count // 2):
        for side in range(2):
            pairs[k, side], pairs[count - 1 - k, side] = pairs[count - 1 - k, side], pairs[k, side]


class PairingBand(NamedTuple):
    """The work space of banded dynamic programming, with the two chains transposed."""

    mobile: Float32Array  # (columns, L + 2 WIDTH), padded
    moved: Float32Array  # the same, at the pose
    reversed_target: Float32Array  # (columns, M + 2 WIDTH), padded
    tops: Integers  # the row of lane 0 at each step
    decisions: Integers  # (steps, 2 or 4), with a bit for each lane


@allocating
def new_band(objective: Objective) -> PairingBand:
    """Allocate the work space of banded dynamic programming for an objective's two chains."""
    mobile, target, score = objective
    columns = mobile.shape[1]
    padded, reversed_target = in_columns(mobile, False), in_columns(target, True)
    moved = np.empty((columns, padded.shape[1]), np.float32)
    steps = len(mobile) + len(target) + 4 * _OVERHANG
    decisions = np.empty((steps, _decision_kinds(score)), np.uint16)
    return PairingBand(padded, moved, reversed_target, np.empty(steps, np.int32), decisions)


@inner
def pair_in_band(
    objective: Objective, band: PairingBand, pose: Floats, guide: Integers, pairs: Integers
) -> int:
    """Write to `pairs` the best in-order pairing in a band around `guide`, and return its size.

    The result scores no less than the pairing `guide`, which must have a pair, and may be the same
    array. The score must be of the TM-score's form (RATIONAL).
    """
    columns, stride = band.mobile.shape
    for first in range(0, stride, WIDTH):
        move_residues(pose, band.mobile, band.moved, min(first, stride - WIDTH), stride, columns)
    first_sum, steps = lay_band(guide, len(objective.mobile), len(objective.target), band.tops)
    best = _fill_band(band, objective.score, first_sum, steps)
    best_lane = trailing_zeros(bits(best >= largest(best)))
    count = _trace_back_band(band, first_sum, steps - 1, band.tops[steps - 1] + best_lane, pairs)
    reverse_pairs(pairs, count)
    return count


@inner
def lay_band(
    guide: Integers, mobile_size: int, target_size: int, tops: Integers
) -> tuple[int, int]:
    """Lay a dynamic programming band along `guide`; write its top row per antidiagonal to `tops`.

    Return i + j on the first antidiagonal, and their number. The path keeps to a diagonal until a
    pair lies more than _SLACK diagonals off it, and then turns straight down or right into that
    pair. Few turns mean few mispredicted branches.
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
def _fill_band(band: PairingBand, score: Score, first_sum: int, steps: int) -> Lanes:
    """Fill a band's traceback bits by dynamic programming; return the last antidiagonal."""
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
            best = _plain_cell(score, squared, diagonal, above, left, decisions[step])
            continue
        if moves_down:
            diagonal, base_above, base_left = base_left, base, shift_down(base)
        else:
            diagonal, base_above, base_left = base_above, shift_up(base), base
        if score.orientation > 0.0:
            cosines = direction_cosines(moved, here, target, there)
        pair_score = allowed_score(score, squared, rational_loss(score, squared), cosines)
        best, base = _general_cell(score.gap, pair_score, diagonal, above, left, decisions[step])
    return best


@inner
def _trace_back_band(band: PairingBand, first_sum: int, step: int, i: int, pairs: Integers) -> int:
    """Trace an alignment back through a band, from row i of the antidiagonal numbered `step`.

    Write its pairs to `pairs`, last first, and return their number.
    """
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


class PairingMatrix(NamedTuple):
    """The work space of dynamic programming on the whole matrix, with the mobile in stripes."""

    striped: Float32Array  # (rows, columns, WIDTH): mobile residue `lane * rows + row`, or NaN
    moved: Float32Array  # the same, at the pose
    reversed_target: Float32Array  # (columns, M + 2 WIDTH), padded with NaN
    totals: Float32Array  # (rows, 2, WIDTH): `best` and `base` at the previous target residue
    decisions: Integers  # (M + WIDTH - 1, rows, 2 or 4), with a bit for each lane


@shared_allocating
def new_matrix(objective: Objective) -> PairingMatrix:
    """Allocate the work space of whole-matrix dynamic programming for an objective's two chains."""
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
    decisions = np.empty((len(target) + WIDTH - 1, rows, _decision_kinds(score)), np.uint16)
    return PairingMatrix(striped, moved, in_columns(target, True), totals, decisions)


@shared_inner
def pair_in_matrix(
    objective: Objective, matrix: PairingMatrix, pose: Floats, pairs: Integers
) -> int:
    """Write the best of all pairings in chain order at `pose` to `pairs`, and return its size."""
    columns = matrix.striped.shape[1]
    for row in range(len(matrix.striped)):
        move_residues(pose, matrix.striped, matrix.moved, row * columns * WIDTH, WIDTH, columns)
        store(matrix.totals, 2 * row * WIDTH, splat(0.0))
        store(matrix.totals, (2 * row + 1) * WIDTH, splat(0.0))
    if matrix.decisions.shape[2] > CONTINUES:
        _fill_general(matrix, objective.score)
    else:
        _fill_plain_tm(matrix, objective.score)
    count = _trace_back_matrix(
        matrix.decisions, len(objective.mobile), len(objective.target), pairs
    )
    reverse_pairs(pairs, count)
    return count


@inner
def _fill_plain_tm(matrix: PairingMatrix, score: Score) -> None:
    """Fill the whole matrix's traceback bits under the TM-score with no gap or direction term."""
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
            above = _plain_cell(score, squared, diagonal, above, left, decisions[step, row])
            store(totals, 2 * row * WIDTH, above)
            diagonal = left


@inner
def _fill_general(matrix: PairingMatrix, score: Score) -> None:
    """Fill the whole matrix's traceback bits under any score, with gap cost and directions."""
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
            pair_score = allowed_score(score, squared, pair_loss(score, squared), cosines)
            left = load(totals, 2 * row * WIDTH)
            above, base = _general_cell(
                score.gap, pair_score, diagonal, above, left, decisions[step, row]
            )
            diagonal = load(totals, (2 * row + 1) * WIDTH)
            store(totals, 2 * row * WIDTH, above)
            store(totals, (2 * row + 1) * WIDTH, base)


@inner
def _trace_back_matrix(
    decisions: Integers, mobile_size: int, target_size: int, pairs: Integers
) -> int:
    """Trace the matrix back from its last cell; write the pairs, last first, and count them."""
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


@brief_kernel
def best_labels(scores: Floats, cost: float) -> Integers:
    """Choose a column of `scores` for each row, for the highest sum less `cost` for each change.

    This is Viterbi's algorithm. A row is a residue, and a column a label such as its rigid body.
    """
    size, count = scores.shape
    totals = np.empty((size, count), np.float64)
    best = np.empty(size, np.int64)  # going forwards, the label with the highest total
    for i in range(size):
        best[i] = 0
        for label in range(count):
            totals[i, label] = scores[i, label]
            if i:
                totals[i, label] += max(totals[i - 1, label], totals[i - 1, best[i - 1]] - cost)
            if totals[i, label] > totals[i, best[i]]:
                best[i] = label
    for i in range(size - 2, -1, -1):
        if totals[i, best[i + 1]] >= totals[i, best[i]] - cost:
            best[i] = best[i + 1]
    return best
