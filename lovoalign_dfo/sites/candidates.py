"""The residues of one file that a pattern may match, and a first test of their distances.

If the distance between the centres of residues i and j is off by δ_ij, and they have w_i and w_j of
W points, then Σ w_i w_j δ_ij² ≤ W S, where S is the points' sum of squared deviations at any pose.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import Numbers, load_point, squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inlined
from lovoalign_dfo.engine.jit.simd import (
    WIDTH,
    Lanes,
    bits,
    lane,
    load,
    splat,
    spread,
    sqrt,
    store,
    trailing_zeros,
)
from lovoalign_dfo.sites.patterns import MAX_FLANK_SCORE, Pattern
from lovoalign_dfo.sites.residues import FLANK_OFFSETS, Residues

ROUNDING = 1e-3  # Å²; of float32 distances, which must not cut a match at the limit


class RmsdLimits(NamedTuple):
    """The highest mean squared deviation of a match, in Å², for each flank score in a range."""

    lowest_score: int
    squares: Floats  # rising; its ends serve for the scores beyond them


@inlined
def limit_at(limits: RmsdLimits, score: int) -> float:
    """Return the highest mean squared deviation of a match that has a given flank score."""
    index = min(max(score - limits.lowest_score, 0), len(limits.squares) - 1)
    return limits.squares[np.uint64(index)]


class Candidates(NamedTuple):
    """For each residue of a pattern, the residues of one file that it may match."""

    counts: Integers  # (n,)
    rows: Integers  # (n, capacity) in `Residues`
    centres: Float32Array  # (n, 3, capacity), followed by WIDTH of NaN
    scores: Integers  # (n, capacity) the flank scores, which count only for the backbone
    best_scores: Integers  # (n,)
    costs: Float32Array  # (capacity,) scratch space for `begins_triple`


@allocating
def new_candidates(pattern: Pattern, files: Integers) -> Candidates:
    """Allocate room for the candidates of any of some files, given as (start, stop) rows."""
    count, capacity = len(pattern.sizes), WIDTH
    for k in range(len(files)):
        capacity = max(capacity, files[k, 1] - files[k, 0] + WIDTH)
    return Candidates(
        np.empty(count, np.int64),
        np.empty((count, capacity), np.int32),
        np.empty((count, 3, capacity), np.float32),
        np.empty((count, capacity), np.int32),
        np.empty(count, np.int64),
        np.empty(capacity, np.float32),
    )


@inlined
def list_candidates(
    pattern: Pattern, residues: Residues, start: int, stop: int, found: Candidates
) -> None:
    """Fill `found` with the rows from `start` to `stop` that each residue of a pattern allows."""
    capacity, kind = found.rows.shape[1], np.uint64(pattern.kind)
    for i in range(len(found.counts)):
        allowed, rows, count = pattern.allowed[i], found.rows[i], np.uint64(0)
        for row in range(np.uint64(start), np.uint64(stop)):  # A branch would be mispredicted.
            rows[count] = row
            count += np.uint64(allowed[residues.letters[row]])
        xs, ys, zs = found.centres[i, 0], found.centres[i, 1], found.centres[i, 2]
        scores, table, best = found.scores[i], pattern.flank_scores[i], -(1 << 20)
        for k in range(count):
            centre, score = residues.centres[np.uint64(rows[k]), kind], 0
            xs[k], ys[k], zs[k] = centre[0], centre[1], centre[2]
            if kind == 0:
                flanks = residues.flanks[np.uint64(rows[k])]
                for flank in range(len(FLANK_OFFSETS)):
                    score += table[flank, flanks[flank]]
            scores[k] = min(score, MAX_FLANK_SCORE)
            best = max(best, scores[k])
        found.counts[i], found.best_scores[i] = count, best
        store(found.centres, 3 * i * capacity + found.counts[i], splat(np.nan))


@inlined
def candidate_centre(found: Candidates, i: int, index: int) -> Numbers:
    """Copy the centre of one of residue i's candidates to all lanes."""
    stride = found.rows.shape[1]
    first = 3 * i * stride + index
    x, y = spread(found.centres, first), spread(found.centres, first + stride)
    return x, y, spread(found.centres, first + 2 * stride)


@inlined
def squared_errors(
    found: Candidates, i: int, chunk: int, centre: Numbers, distance: float
) -> Lanes:
    """Return δ² for sixteen of residue i's candidates, which should be `distance` from a centre.

    It is NaN beyond the last candidate, and for one that lacks atoms.
    """
    stride = found.rows.shape[1]
    others = load_point(found.centres, 3 * i * stride + chunk, stride)
    error = sqrt(squared_distance(others, centre)) - distance
    return error * error


class Triangle(NamedTuple):
    """What `begins_triple` needs of a pattern's first three residues, as float32 numbers."""

    distances: Numbers  # between the centres of residues 0 and 1, 0 and 2, and 1 and 2
    weights: Numbers  # w_i w_j, in the same order
    sizes: Numbers  # w_0 + w_1, w_0 + w_2 and w_0 + w_1 + w_2
    n_points: float  # of the whole pattern


def first_triangle(pattern: Pattern, distances: Float32Array) -> Triangle:
    """Describe a pattern's first three residues, given the distances between all its centres."""
    sizes = pattern.sizes.astype(np.float32)
    w0, w1, w2 = sizes[:3]
    sides = distances[0, 1], distances[0, 2], distances[1, 2]
    weights = w0 * w1, w0 * w2, w1 * w2
    return Triangle(sides, weights, (w0 + w1, w0 + w2, w0 + w1 + w2), float(sizes.sum()))


@inlined
def begins_triple(
    triangle: Triangle, found: Candidates, limits: RmsdLimits, first: int, score: int
) -> bool:
    """Tell whether a candidate for the first residue fits any two for the second and the third.

    `score` is the highest flank score that is possible with it. Few candidates pass this test,
    which is much quicker than the general search.
    """
    distances, weights, sizes, n_points = triangle
    centre, has_costs = candidate_centre(found, 0, first), False
    budget = np.float32(limit_at(limits, score) * n_points + ROUNDING)
    for chunk in range(0, found.counts[1], WIDTH):
        costs = squared_errors(found, 1, chunk, centre, distances[0]) * weights[0]
        mask = np.int64(bits(costs <= budget * sizes[0]))
        if mask and not has_costs:
            fits, has_costs = 0, True
            for third in range(0, found.counts[2], WIDTH):
                thirds = squared_errors(found, 2, third, centre, distances[1]) * weights[1]
                store(found.costs, third, thirds)
                fits |= bits(thirds <= budget * sizes[1])
            if not fits:
                return False
        while mask:
            k = trailing_zeros(mask)
            mask &= mask - 1
            own = score - found.best_scores[1] + found.scores[1, np.uint64(chunk + k)]
            second = candidate_centre(found, 1, chunk + k)
            if _has_third(triangle, found, limits, second, lane(costs, k), own):
                return True
    return False


@inlined
def _has_third(
    triangle: Triangle,
    found: Candidates,
    limits: RmsdLimits,
    second: Numbers,
    cost: float,
    score: int,
) -> bool:
    """Tell whether any candidate for the third residue fits those of the first and the second.

    `second` is the second's centre, and `cost` its w_0 w_1 δ². `found.costs` has the thirds' own.
    """
    distances, weights, sizes, n_points = triangle
    room = (limit_at(limits, score) * n_points + ROUNDING) * sizes[2] - cost
    for chunk in range(0, found.counts[2], WIDTH):
        added = squared_errors(found, 2, chunk, second, distances[2]) * weights[2]
        costs = load(found.costs, chunk) + added
        mask = np.int64(bits(costs <= room))
        while mask:
            k = trailing_zeros(mask)
            mask &= mask - 1
            own = score - found.best_scores[2] + found.scores[2, np.uint64(chunk + k)]
            if cost + lane(costs, k) <= (limit_at(limits, own) * n_points + ROUNDING) * sizes[2]:
                return True
    return False
