"""Listing every match of all a pattern's residues within an RMSD limit, by branch and bound.

Residues are assigned one after another. Two lower bounds on a match's sum of squared deviations S
cut the search, so that no match within the limit is lost:

- That from the distances between their centres, as in `candidates.py`, for sixteen at once.
- The least-squares fit of the residues assigned so far leaves no more than S.

A fit leaves Σ|q|² + Σ|t|² - 2 λ(C), as `fits.py` says. Two points that may be exchanged add
±D = ±2 h_q h_tᵀ to the covariance C, with h half the vector between them. That changes λ by at most
2 |h_q| |h_t|.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import (
    add_scaled,
    dot,
    subtract,
)
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, bits, splat, store, trailing_zeros
from lovoalign_dfo.sites.candidates import (
    ROUNDING,
    Candidates,
    RmsdLimits,
    Triangle,
    begins_triple,
    candidate_centre,
    first_triangle,
    limit_at,
    list_candidates,
    new_candidates,
    squared_errors,
)
from lovoalign_dfo.sites.fits import (
    add_outer_product,
    is_below,
    top_eigenvalue,
    vector_at,
    write_vector,
)
from lovoalign_dfo.sites.patterns import Pattern
from lovoalign_dfo.sites.points import N_POINTS, point_at
from lovoalign_dfo.sites.residues import Residues, write_points

MAX_ABANDONED = 10  # files, after which a search ends
# The search of a file is abandoned at either limit. Each grows with the residues that may match.
_MAX_STEPS = 300_000
_STEPS_PER_RESIDUE = 1000
_MAX_MATCHES = 2000
_MATCHES_PER_RESIDUE = 10
_FIRST_CAPACITY = 1024  # matches

# The sums over the points assigned so far. The covariance comes first, in nine numbers.
_QUERY_SUM = 9
_TARGET_SUM = 12
_SQUARES = 15  # Σ|q|² + Σ|t|²
_SWAP_BOUND = 16  # Σ 2 |h_q| |h_t|
_SUMS = 17


class Matches(NamedTuple):
    """K matches of a pattern of n residues."""

    files: Integers  # (K,) indices into the files that were searched
    rows: Integers  # (K, n) in `Residues`; -1 for a residue that is not matched
    swaps: Flags  # (K, n) whether the residue's last two points are exchanged
    rmsds: Floats  # (K,) Å


def new_matches(count: int, size: int) -> Matches:
    """Allocate room for `count` matches of a pattern of `size` residues."""
    shape = count, size
    return Matches(
        np.empty(count, int), np.empty(shape, int), np.empty(shape, bool), np.empty(count)
    )


class _Search(NamedTuple):
    """The state of the search, with a row for each residue of the pattern."""

    distances: Float32Array  # (n, n) between the pattern's centres
    triangle: Triangle
    totals: Integers  # (n,) the points of the residues up to and with this one
    scores: Integers  # (n,) the highest flank score that is possible with this one assigned
    points: Float32Array  # (N_POINTS, 3) those of one candidate
    chunks: Integers  # (n,) the first of the sixteen candidates that are being tried
    masks: Integers  # (n,) a bit for each of them that is still to try
    costs: Float32Array  # (n, WIDTH) each one's Σ w_i w_j δ_ij²
    chosen: Integers  # (n,) the index of the candidate that is assigned
    sums: Floats  # (n + 1, _SUMS) over the residues before this one
    halves: Floats  # (n, 6) h_q and h_t
    swapping: Integers  # the residues whose last two points may be exchanged
    signs: Integers  # (n,) of D, for each of those
    trials: Floats  # (n + 1, 10) the covariance with the signs before this one; the rest's bound


def find_tuples(
    pattern: Pattern, residues: Residues, files: Integers, limits: RmsdLimits, abandoned: Flags
) -> Matches:
    """List every match of all a pattern's residues that lies within one file and the RMSD limit.

    The search is quickest if the pattern begins with rare residues that are close together. `files`
    has (start, stop) rows of `residues`. A file with too many candidates is flagged in `abandoned`.
    """
    size, centres = len(pattern.sizes), pattern.centres
    distances = np.linalg.norm(centres[:, None] - centres, axis=2).astype(np.float32)
    search = _Search(
        distances,
        first_triangle(pattern, distances),
        pattern.sizes.cumsum(),
        np.empty(size, int),
        np.empty((N_POINTS, 3), np.float32),
        np.empty(size, int),
        np.empty(size, int),
        np.empty((size, WIDTH), np.float32),
        np.empty(size, int),
        np.zeros((size + 1, _SUMS)),
        np.empty((size, 6)),
        np.flatnonzero(pattern.can_swap),
        np.empty(size, int),
        np.empty((size + 1, 10)),
    )
    count = _FIRST_CAPACITY
    while True:
        matches = new_matches(count, size)
        count = _search_files(pattern, residues, files, limits, search, matches, abandoned)
        if count <= len(matches.rmsds):
            return Matches._make(column[:count] for column in matches)


@kernel
def _search_files(
    pattern: Pattern,
    residues: Residues,
    files: Integers,
    limits: RmsdLimits,
    search: _Search,
    matches: Matches,
    abandoned: Flags,
) -> int:
    """Search each file in turn, fill `matches` as far as it has room, and count all that match."""
    found = new_candidates(pattern, files)
    # An `inner` function counts no references to these many arrays.
    return _search_each(pattern, residues, found, files, limits, search, matches, abandoned)


@inner
def _search_each(
    pattern: Pattern,
    residues: Residues,
    found: Candidates,
    files: Integers,
    limits: RmsdLimits,
    search: _Search,
    matches: Matches,
    abandoned: Flags,
) -> int:
    count = n_abandoned = 0
    for file in range(len(files)):
        if not abandoned[file]:
            list_candidates(pattern, residues, files[file, 0], files[file, 1], found)
            size = files[file, 1] - files[file, 0]
            total = _search_file(pattern, residues, found, size, limits, search, matches, count)
            abandoned[file] = total < 0
            for k in range(count, min(total, len(matches.files))):
                matches.files[k] = file
            count = max(count, total)
        n_abandoned += abandoned[file]
        if n_abandoned > MAX_ABANDONED:
            break
    return count


@inlined
def _search_file(
    pattern: Pattern,
    residues: Residues,
    found: Candidates,
    n_rows: int,
    limits: RmsdLimits,
    search: _Search,
    matches: Matches,
    count: int,
) -> int:
    """Add one file's matches after the first `count`; return the new count, or -1 to abandon it."""
    last, best_score = len(pattern.sizes) - 1, 0
    for i in range(last + 1):
        if found.counts[i] == 0:
            return count
        best_score += found.best_scores[i]
    steps_left = _MAX_STEPS + _STEPS_PER_RESIDUE * n_rows
    max_count = count + _MAX_MATCHES + _MATCHES_PER_RESIDUE * n_rows
    for first in range(found.counts[0]):
        score = best_score - found.best_scores[0] + found.scores[0, np.uint64(first)]
        if begins_triple(search.triangle, found, limits, first, score):
            search.chosen[0], search.scores[0] = first, score
            count, steps_left = _descend(
                pattern, residues, found, limits, search, matches, count, steps_left
            )
            if steps_left < 0 or count > max_count:
                return -1
    return count


@inlined
def _descend(
    pattern: Pattern,
    residues: Residues,
    found: Candidates,
    limits: RmsdLimits,
    search: _Search,
    matches: Matches,
    count: int,
    steps_left: int,
) -> tuple[int, int]:
    """Add the matches that begin with the first residue's chosen candidate, depth first.

    Return the new count of matches, and the steps that are left; it stops when there are none.
    """
    last = len(pattern.sizes) - 1
    depth, summed = 1, 0  # The sums are up to date for the residues before `summed`.
    search.chunks[1], search.masks[1] = -WIDTH, 0
    while depth > 0 and steps_left >= 0:
        mask = search.masks[depth]
        if mask == 0:
            search.chunks[depth] += WIDTH
            if search.chunks[depth] < found.counts[depth]:
                budget = limit_at(limits, search.scores[depth - 1]) * search.totals[last]
                search.masks[depth] = _screen(pattern, found, search, depth, budget + ROUNDING)
            else:
                depth -= 1
            continue
        lane = trailing_zeros(mask)
        search.masks[depth], search.chosen[depth] = mask & (mask - 1), search.chunks[depth] + lane
        summed, steps_left = min(summed, depth), steps_left - 1
        shortfall = found.best_scores[depth] - found.scores[depth, search.chosen[depth]]
        search.scores[depth] = search.scores[depth - 1] - shortfall
        budget = limit_at(limits, search.scores[depth]) * search.totals[last]
        is_too_far = search.costs[depth, lane] > (budget + ROUNDING) * search.totals[depth]
        if is_too_far or _is_taken(found, search, depth):
            continue
        if depth >= 2:
            for i in range(summed, depth + 1):
                _add_residue(pattern, residues, found, search, i)
            summed, squares = depth + 1, _centre_sums(search, depth)
            needed = (squares - budget) / 2
            if is_below(search.trials[0], needed - search.sums[summed, _SWAP_BOUND]):
                continue
            if depth == last:
                count += _record(found, search, squares, needed, matches, count)
                continue
        depth += 1
        search.chunks[depth], search.masks[depth] = -WIDTH, 0
    return count, steps_left


@inlined
def _screen(pattern: Pattern, found: Candidates, search: _Search, depth: int, budget: float) -> int:
    """Return a bit for each of sixteen candidates whose distances to the earlier residues fit."""
    costs, chunk = splat(0.0), search.chunks[depth]
    if depth > 1:
        costs = splat(search.costs[depth - 1, search.chosen[depth - 1] - search.chunks[depth - 1]])
    for i in range(depth):
        centre, distance = candidate_centre(found, i, search.chosen[i]), search.distances[depth, i]
        errors = squared_errors(found, depth, chunk, centre, distance)
        costs += errors * (pattern.sizes[depth] * pattern.sizes[i])
    store(search.costs, depth * WIDTH, costs)
    return int(np.int64(bits(costs <= budget * search.totals[depth])))


@inlined
def _is_taken(found: Candidates, search: _Search, depth: int) -> bool:
    """Tell whether the candidate that was chosen last is assigned to an earlier residue too."""
    row, is_taken = found.rows[depth, search.chosen[depth]], False
    for i in range(depth):
        is_taken |= found.rows[i, search.chosen[i]] == row
    return is_taken


@inlined
def _add_residue(
    pattern: Pattern, residues: Residues, found: Candidates, search: _Search, i: int
) -> None:
    """Add the points of residue i and of its candidate to the sums, leaving ±D out of them."""
    before, sums, size = search.sums[i], search.sums[i + 1], pattern.sizes[i]
    # The first residue's centre is the origin, which keeps the sums small.
    origin = vector_at(residues.centres[found.rows[0, search.chosen[0]], pattern.kind], 0)
    write_points(residues, found.rows[i, search.chosen[i]], search.points, pattern.kind > 0)
    points, own = search.points[pattern.firsts[i] :], pattern.points[i]
    xs, ys, zs = vector_at(before, 0), vector_at(before, 3), vector_at(before, 6)
    q_sum, t_sum = vector_at(before, _QUERY_SUM), vector_at(before, _TARGET_SUM)
    squares = before[_SQUARES]
    for k in range(size):
        q, t = point_at(own, k), subtract(point_at(points, k), origin)
        xs, ys, zs = add_scaled(xs, q[0], t), add_scaled(ys, q[1], t), add_scaled(zs, q[2], t)
        q_sum, t_sum = add_scaled(q_sum, 1.0, q), add_scaled(t_sum, 1.0, t)
        squares += dot(q, q) + dot(t, t)
    write_vector(xs, sums, 0)
    write_vector(ys, sums, 3)
    write_vector(zs, sums, 6)
    write_vector(q_sum, sums, _QUERY_SUM)
    write_vector(t_sum, sums, _TARGET_SUM)
    sums[_SQUARES], sums[_SWAP_BOUND] = squares, before[_SWAP_BOUND]
    if pattern.can_swap[i]:
        halves = search.halves[i]
        for axis in range(3):
            halves[axis] = (
                pattern.points[i, size - 1, axis] - pattern.points[i, size - 2, axis]
            ) / 2
            halves[3 + axis] = (points[size - 1, axis] - points[size - 2, axis]) / 2
        add_outer_product(sums, sums, -2.0, vector_at(halves, 0), vector_at(halves, 3))
        sums[_SWAP_BOUND] += _swap_bound(halves)


@inlined
def _centre_sums(search: _Search, depth: int) -> float:
    """Put the covariance of the centred points in `search.trials[0]`; return Σ|q|² + Σ|t|²."""
    sums, share = search.sums[depth + 1], 1.0 / search.totals[depth]
    q, t = vector_at(sums, _QUERY_SUM), vector_at(sums, _TARGET_SUM)
    add_outer_product(search.trials[0], sums, -share, q, t)
    return sums[_SQUARES] - share * (dot(q, q) + dot(t, t))


@inner
def _record(
    found: Candidates, search: _Search, squares: float, needed: float, matches: Matches, count: int
) -> int:
    """Find the exchanges of points that give the highest λ; if it reaches `needed`, save the match.

    Return 1 if it does, and else 0. The match is saved as number `count`, if there is room.
    """
    size, trials, signs = len(search.chosen), search.trials, search.signs
    trials[0, 9], has_room = search.sums[size, _SWAP_BOUND], count < len(matches.rmsds)
    level, is_match = 0, False
    signs[0] = 3
    while level >= 0:
        if level == len(search.swapping):
            needed, is_match = top_eigenvalue(trials[level], squares / 2), True
            for i in range(size if has_room else 0):
                matches.rows[count, i] = found.rows[i, search.chosen[i]]
                matches.swaps[count, i] = False
            for k in range(level if has_room else 0):
                matches.swaps[count, search.swapping[k]] = signs[k] < 0
            level -= 1
        elif signs[level] < 0:
            level -= 1
        else:
            signs[level] -= 2  # from 3 to 1, and then to -1
            halves, trial = search.halves[search.swapping[level]], trials[level + 1]
            h_q, h_t = vector_at(halves, 0), vector_at(halves, 3)
            add_outer_product(trial, trials[level], 2.0 * signs[level], h_q, h_t)
            trial[9] = trials[level, 9] - _swap_bound(halves)
            if not is_below(trial, needed - trial[9]):
                level += 1
                if level < size:
                    signs[level] = 3
    if is_match and has_room:
        matches.rmsds[count] = math.sqrt(max(squares - 2 * needed, 0.0) / search.totals[size - 1])
    return int(is_match)


@inlined
def _swap_bound(halves: Floats) -> float:
    """Return 2 |h_q| |h_t|, the most by which a pair of exchangeable points changes λ."""
    h_q, h_t = vector_at(halves, 0), vector_at(halves, 3)
    return 2 * math.sqrt(dot(h_q, h_q) * dot(h_t, h_t))
