"""Aligning a query with one database entry, from the pose of the match that ranked it."""

from dataclasses import replace

import numpy as np

from lovoalign_dfo.alignment.funnel import solve_from, solve_part_from
from lovoalign_dfo.alignment.modes.circular import cut_point
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import inverse_pose, move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import brief_kernel
from lovoalign_dfo.searching.local_matches import ends_without_strays
from lovoalign_dfo.searching.result import Hit
from lovoalign_dfo.structure.structure import Structure

_MAX_TAIL_DISTANCE = 3.0  # Å between the pairs by which a hit extends into disordered tails
_MIN_WHOLE_COVERAGE = 0.6  # of the shorter chain, for a hit to be aligned as whole chains
_CHAIN_OPTIONS = AlignOptions()
_PERMUTED_OPTIONS = AlignOptions(mode="circular")
_CUT_MARGIN = 0.1  # of the query's length; the cut that ranked a hit may be off by half as much
_MIN_PERMUTED_PART = 4.0  # perfect pairs at each end of the query, for a hit to be permuted


def align_hit(
    query: Structure,
    target: Structure,
    pose: Floats,
    ends: Integers,
    e_value: float,
    score: float,
    room: slice,
) -> Hit:
    """Align a query with a database entry by maximising the TM-score from a pose; return the hit.

    `ends` has the first and last matched residue of each chain, and is first extended into any
    tails that superpose. Only those stretches are aligned, unless both are at least 60% as long as
    the shorter chain; then the whole chains are. The hit stays within the target's stretch `room`.
    """
    if ends[0, 0] > ends[0, 1]:
        return _align_permuted_hit(query, target, pose, ends, e_value, score, room)
    problem = Problem(query, target, _CHAIN_OPTIONS)
    roles = slice(None, None, -1 if problem.swapped else 1)
    pose, ends = inverse_pose(pose) if problem.swapped else pose, ends[roles].copy()
    _extend_into_tails(problem.mobile_points, problem.target_points, pose, ends)
    allowed = range(len(target))[room]
    if len(allowed) < len(target):
        in_target = ends[roles][1]
        ends += in_target.clip(allowed[0], allowed[-1]) - in_target
    extent = [range(first, last + 1) for first, last in ends.tolist()]
    is_whole = min(map(len, extent)) >= _MIN_WHOLE_COVERAGE * len(problem.mobile)
    if is_whole and len(allowed) == len(target):
        solution = solve_from(problem, pose)
    else:
        stretches = [range(len(query)), allowed][roles] if is_whole else extent
        mobile, partner = (slice(each.start, each.stop) for each in stretches)
        solution = solve_part_from(problem, mobile, partner, pose)
    query_extent, target_extent = extent[roles]
    return Hit(problem.result(solution), e_value, score, (query_extent, target_extent))


def _align_permuted_hit(
    query: Structure,
    target: Structure,
    pose: Floats,
    ends: Integers,
    e_value: float,
    score: float,
    room: slice,
) -> Hit:
    """Align a match that runs on from the query's last residues to its first; return the hit.

    If hardly anything is paired at one end of the query, the rest is aligned in order instead.
    """
    problem = Problem(query, target, _PERMUTED_OPTIONS)
    roles = slice(None, None, -1 if problem.swapped else 1)
    solution = _solve_around(problem, inverse_pose(pose) if problem.swapped else pose, ends, room)
    terms, pairs = problem.tm_terms(solution.pose, solution.pairs), solution.pairs[:, roles]
    if not len(pairs):
        return align_hit(query, target, pose, np.sort(ends), e_value, score, room)
    # The pairs are in the target's order, so the query's residues step back once.
    is_wrapped = pairs[:, 0] < pairs[0, 0]
    unrolled = pairs + np.outer(is_wrapped, [len(query), 0])
    first, last = ends_without_strays(unrolled, terms[:, None])
    shared = np.arange(first, last + 1)
    parts = shared[is_wrapped[shared]], shared[~is_wrapped[shared]]
    minor, major = sorted(parts, key=lambda rows: terms[rows].sum())
    if terms[minor].sum() < _MIN_PERMUTED_PART:
        return align_hit(query, target, pose, pairs[major[[0, -1]]].T, e_value, score, room)
    in_order = solution.pairs[np.argsort(solution.pairs[:, 0])]
    alignment = problem.result(solution._replace(pairs=in_order))
    own, other = (range(column.min(), column.max() + 1) for column in pairs[shared].T)
    alignment = replace(alignment, cut_point=cut_point(alignment.pairs))
    return Hit(alignment, e_value, score, (own, other))


def _solve_around(problem: Problem, pose: Floats, ends: Integers, room: slice) -> Solution:
    """Run the solver from a pose, on the query as a ring; return pairs in the target's order.

    The ring is unrolled a little beyond the match's `ends`, so that the solver chooses the cut. If
    the pairs then go round more than once, the best lap is kept. Only the target's stretch `room`
    is paired.
    """
    length, target_length = map(len, problem.inputs)
    (first, last), (start, end) = ends.tolist()
    span, margin = last + length + 1 - first, int(_CUT_MARGIN * length)
    allowed = np.arange(target_length)[room]
    other = allowed[(start - margin <= allowed) & (allowed <= end + margin)]
    if min(span, end + 1 - start) >= _MIN_WHOLE_COVERAGE * len(problem.mobile):
        other, margin = allowed, margin + (length - span) // 2
    own = np.arange(first - margin, first + span + margin) % length
    mobile, target = (other, own) if problem.swapped else (own, other)
    part = problem.subproblem(mobile, target)
    pose, pairs, status = solve_part_from(part, slice(0, len(mobile)), slice(0, len(target)), pose)
    places = pairs[:, int(problem.swapped)]
    pairs = np.column_stack([mobile[pairs[:, 0]], target[pairs[:, 1]]])
    if len(pairs):
        totals = np.append(0.0, np.cumsum(problem.tm_terms(pose, pairs)))
        stops = np.searchsorted(places, places + length)
        best = np.argmax(totals[stops] - totals[:-1])
        pairs = pairs[best : stops[best]]
    return Solution(pose, pairs, status)


@brief_kernel
def _extend_into_tails(
    mobile: Float32Array, target: Float32Array, pose: Floats, ends: Integers
) -> None:
    """Extend a match's `ends` in place, while the next residue pair is within 3 Å at `pose`.

    `ends` is (2, 2): the first and last residue of the mobile, and of the target. Disordered
    residues do not count in the ranking, but where they superpose, they are shared.
    """
    for end in range(2):
        step = 2 * end - 1
        i, j = ends[0, end] + step, ends[1, end] + step
        while 0 <= i < len(mobile) and 0 <= j < len(target):
            moved = move(pose, mobile[i, 0], mobile[i, 1], mobile[i, 2])
            if not squared_distance(moved, target[j]) <= _MAX_TAIL_DISTANCE**2:
                break
            ends[0, end], ends[1, end] = i, j
            i, j = i + step, j + step
