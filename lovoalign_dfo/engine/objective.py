"""The score of one pairing at a pose: the components f_i of the LOVO problem."""

from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Integers
from lovoalign_dfo.engine.geometry.pose import move, rotate
from lovoalign_dfo.engine.geometry.vectors import (
    ORIENTED_COLUMNS,
    TANGENT,
    Numbers,
    dot,
    spread_point,
    squared_distance,
)
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner, shared_inner
from lovoalign_dfo.engine.jit.simd import Lanes, gather, maximum, splat, sqrt, truncate, where

# The kinds of score, by what a pair at distance d adds
RATIONAL = 0  # peak / (1 + (d / scale)²)
SQUARED = 1  # -d²
TABULATED = 2  # peak - table[TABLE_STEPS · d / (d + scale)], interpolated; that covers every d
TABLE_STEPS = 16384
NO_CUTOFF = 1e9  # Å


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
    """For kernels, which cannot use the defaults of `Score`."""
    score = Score(RATIONAL, d0, 1.0, cutoff, gap, orientation, np.empty(0, np.float32))
    return Objective(mobile, target, score)


@inlined
def pair_loss(score: Score, squared: Lanes) -> Lanes:
    """The peak less a pair's score, from d². Unlike the score, it stays precise near d = 0."""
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
    return score.peak * squared / (squared + score.scale * score.scale)


@inlined
def orientation_loss(score: Score, pair_score: Any, cosines: Any) -> Any:
    """What unlike directions take from a pair's score. It serves lanes, numbers and arrays.

    `cosines` is the cosine between the tangents plus that between the curvature directions.
    """
    return pair_score * score.orientation * (1.0 - 0.5 * cosines)


@shared_inner
def pairing_loss(objective: Objective, pairs: Integers, count: int, pose: Numbers) -> Lanes:
    """The summed loss of the first `count` pairs, under a pose in each lane."""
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


@inlined
def allowed_score(score: Score, squared: Lanes, loss: Lanes) -> Lanes:
    """A pair's score as an oracle counts it: zero if negative or beyond the cutoff."""
    return where(squared <= score.cutoff * score.cutoff, maximum(score.peak - loss, 0.0), 0.0)


@inner
def count_gaps(pairs: Integers, count: int) -> int:
    """The sum of `gap_flags` over the first `count` pairs, for kernels."""
    gaps = 0
    for k in range(1, count):
        gaps += pairs[k, 1] - pairs[k, 0] != pairs[k - 1, 1] - pairs[k - 1, 0]
    return gaps


def gap_flags(pairs: Integers) -> Flags:
    """(N - 1,): whether a gap, which is a change of diagonal, lies between a pair and the next."""
    return np.diff(pairs[:, 1] - pairs[:, 0]) != 0
