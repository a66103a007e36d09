"""The score of one pairing at a pose: the components f_i of the LOVO problem."""

from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import broadcast_pose, move, rotate
from lovoalign_dfo.engine.geometry.vectors import (
    ORIENTED_COLUMNS,
    TANGENT,
    Numbers,
    dot,
    load_point,
    spread_point,
    squared_distance,
)
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner, shared_inner
from lovoalign_dfo.engine.jit.simd import (
    WIDTH,
    Lanes,
    gather,
    maximum,
    splat,
    sqrt,
    store,
    truncate,
    where,
)

# The kinds of score, by what a pair at distance d adds
RATIONAL = 0  # peak / (1 + (d / scale)²)
SQUARED = 1  # -d²
TABULATED = 2  # peak - table[TABLE_STEPS · d / (d + scale)], interpolated; that covers every d
TABLE_STEPS = 16384  # intervals of a tabulated score
NO_CUTOFF = 1e9  # Å
SCORE_SCRATCH_ROWS = 6


class Score(NamedTuple):
    """A score as kernels take it. Every field but `kind` and `table` must be a float."""

    kind: int
    scale: float  # Å
    peak: float = 1.0  # the score of a pair at distance zero
    cutoff: float = NO_CUTOFF  # Å; oracles leave pairs farther apart unaligned
    gap: float = 0.0  # the cost of each place where the chains skip different numbers of residues
    orientation: float = 0.0  # the share of a pair's score that depends on the chains' directions
    table: Float32Array = np.empty(0, np.float32)


class Objective(NamedTuple):
    """Two centred chains and a score. The chains are (L, 3), or oriented if the score needs it."""

    mobile: Float32Array
    target: Float32Array
    score: Score


@allocating
def tm_objective(
    mobile: Float32Array,
    target: Float32Array,
    d0: float,
    cutoff: float,
    gap: float,
    orientation: float,
) -> Objective:
    """Build an objective with the TM term 1 / (1 + (d / d0)²) as its score, inside a kernel.

    Kernels cannot use the defaults of `Score`.
    """
    score = Score(RATIONAL, d0, 1.0, cutoff, gap, orientation, np.empty(0, np.float32))
    return Objective(mobile, target, score)


@inlined
def pair_loss(score: Score, squared: Lanes) -> Lanes:
    """Return how much less a residue pair scores than at distance 0, from its squared distance.

    Unlike the score, this loss stays precise near d = 0.
    """
    if score.kind == RATIONAL:
        return rational_loss(score, squared)
    if score.kind == SQUARED:
        return squared
    distance = sqrt(squared)
    # `maximum` turns the NaN of a padded lane into a valid index.
    position = maximum(distance / (distance + score.scale) * TABLE_STEPS, 0.0)
    below = truncate(position)
    loss = gather(score.table, below)
    return loss + (position - below) * (gather(score.table, below + 1.0) - loss)


@inlined
def rational_loss(score: Score, squared: Lanes) -> Lanes:
    """Return what a pair at distance d loses of a TM-like score: peak · d² / (d² + scale²)."""
    return score.peak * squared / (squared + score.scale * score.scale)


@inlined
def orientation_loss(score: Score, pair_score: Any, cosines: Any) -> Any:
    """Return what a pair's score loses because the two chains point in different directions.

    That is score × orientation × (1 - cosines / 2), where `cosines` is the cosine between the
    tangents plus that between the curvature directions. It works on lanes, numbers and arrays.
    """
    return pair_score * score.orientation * (1.0 - 0.5 * cosines)


@shared_inner
def pairing_loss(objective: Objective, pairs: Integers, count: int, pose: Numbers) -> Lanes:
    """Sum how far the first `count` residue pairs score below the peak, under 16 poses at once.

    Each SIMD lane has its own pose. Gap costs and the cutoff are not applied.
    """
    mobile, target, score = objective
    columns = mobile.shape[1]
    total = splat(0.0)
    for k in range(count):
        i, j = pairs[k, 0] * columns, pairs[k, 1] * columns
        x, y, z = spread_point(mobile, i)
        loss = pair_loss(score, squared_distance(move(pose, x, y, z), spread_point(target, j)))
        if score.orientation > 0.0:
            cosines = splat(0.0)
            for column in range(TANGENT, ORIENTED_COLUMNS, 3):
                x, y, z = spread_point(mobile, i + column)
                cosines += dot(rotate(pose, x, y, z), spread_point(target, j + column))
            loss += orientation_loss(score, score.peak - loss, cosines)
        total += loss
    return total


@shared_inner
def pairing_score(
    objective: Objective, pairs: Integers, count: int, pose: Floats, scratch: Float32Array
) -> float:
    """Return the score of the first `count` pairs at one pose: count · peak - loss - gap · gaps.

    Each SIMD lane has its own pair. `scratch` is (SCORE_SCRATCH_ROWS, WIDTH).
    """
    mobile, target, score = objective
    lanes = broadcast_pose(pose)
    total: Any = np.float32(0.0)
    for first in range(0, count, WIDTH):
        block = pairs[first:count]
        point, partner = _gather_vectors(mobile, target, block, 0, scratch)
        moved = move(lanes, point[0], point[1], point[2])
        loss = pair_loss(score, squared_distance(moved, partner))
        if score.orientation > 0.0:
            cosines = splat(0.0)
            for column in range(TANGENT, ORIENTED_COLUMNS, 3):
                point, partner = _gather_vectors(mobile, target, block, column, scratch)
                cosines += dot(rotate(lanes, point[0], point[1], point[2]), partner)
            loss += orientation_loss(score, score.peak - loss, cosines)
        store(scratch, 0, loss)
        for k in range(min(WIDTH, len(block))):
            total += scratch[0, k]
    gaps = _count_gaps(pairs, count) if score.gap > 0.0 else 0
    return count * score.peak - total - score.gap * gaps


@inlined
def _gather_vectors(
    mobile: Float32Array, target: Float32Array, pairs: Integers, column: int, scratch: Float32Array
) -> tuple[Numbers, Numbers]:
    """Load the mobile's and the target's vectors at `column`, for 16 pairs, one in each lane.

    The last pair is repeated if there are too few.
    """
    for k in range(WIDTH):
        pair = np.uint64(min(k, len(pairs) - 1))
        i, j = np.uint64(pairs[pair, 0]), np.uint64(pairs[pair, 1])
        for axis in range(3):
            scratch[axis, k] = mobile[i, np.uint64(column + axis)]
            scratch[3 + axis, k] = target[j, np.uint64(column + axis)]
    return load_point(scratch, 0, WIDTH), load_point(scratch, 3 * WIDTH, WIDTH)


@inlined
def direction_cosines(mobile: Float32Array, i: int, target: Float32Array, j: int) -> Lanes:
    """Return the cosine between tangents plus that between curvature vectors, for 16 residue pairs.

    The pairs are the columns (i + k, j + k) of two transposed chains that have those vectors.
    """
    cosines = splat(0.0)
    for row in range(TANGENT, ORIENTED_COLUMNS, 3):
        direction = load_point(mobile, row * mobile.shape[1] + i, mobile.shape[1])
        cosines += dot(direction, load_point(target, row * target.shape[1] + j, target.shape[1]))
    return cosines


@inlined
def allowed_score(score: Score, squared: Lanes, loss: Lanes, cosines: Lanes) -> Lanes:
    """Return a residue pair's score with its direction term, or 0 if negative or past the cutoff.

    `squared` is the pair's d², `loss` its loss from distance alone, and `cosines` the sum of the
    cosines between its tangents and between its curvature directions.
    """
    loss += orientation_loss(score, score.peak - loss, cosines)
    return where(squared <= score.cutoff * score.cutoff, maximum(score.peak - loss, 0.0), 0.0)


@inner
def _count_gaps(pairs: Integers, count: int) -> int:
    """Count the gaps among the first `count` residue pairs (i, j), where j - i changes."""
    gaps = 0
    for k in range(1, count):
        gaps += pairs[k, 1] - pairs[k, 0] != pairs[k - 1, 1] - pairs[k - 1, 0]
    return gaps


def gap_flags(pairs: Integers) -> Flags:
    """Flag each residue pair (i, j) but the last that a gap follows, where j - i changes."""
    return np.diff(pairs[:, 1] - pairs[:, 0]) != 0
