"""The order-free pairing rule: ungapped segments in any order, each at the cost of a gap.

The best set of segments is NP-hard to find, so this oracle is greedy. Its candidates are the
stretches of pairs with positive scores along the diagonals of the L × M matrix. Best first, each
adds a part of itself to the pairing if that gains more than the pairs that it displaces.
The constants were chosen on MALIDUP-ns and MALISAM-ns (docs/benchmarks.md).
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import move_residues
from lovoalign_dfo.engine.geometry.vectors import (
    ORIENTED_COLUMNS,
    in_columns,
    load_point,
    squared_distance,
)
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, bits, store, trailing_zeros
from lovoalign_dfo.engine.multistart import Box, Stage, refine
from lovoalign_dfo.engine.objective import (
    Objective,
    Score,
    allowed_score,
    direction_cosines,
    pair_loss,
)

_MIN_CANDIDATE_LENGTH = 3  # pairs
_MAX_PARTNERS = 96  # room for each mobile residue's close pairs; no molecule is denser
_BASELINE = 0.3  # of the peak score; see `_sort_candidates`
_BUCKETS = 256  # of the bucket sort by merit
# One greedy pass for each weight. A candidate is charged weight × the score of the pairs that it
# displaces. A shift of register counts each pair twice, by row and by column, hence 0.5 at first.
_DISPLACEMENT_WEIGHTS = (0.5, 1.0)
_UNPAIRED = 0
_NONE = -1


class Diagonals(NamedTuple):
    """Two oriented chains laid out for reading along diagonals, and the candidates found there."""

    mobile: Float32Array  # (ORIENTED_COLUMNS, L + 2 WIDTH), padded with NaN at both ends
    target: Float32Array
    moved: Float32Array  # the mobile at the pose
    candidates: Integers  # rows of: first i, first j, length, start in `scores`
    scores: Float32Array  # of the candidates' pairs
    diagonal_scores: Float32Array  # along the diagonal being read


class _Candidate(NamedTuple):
    """An ungapped stretch of pairs with positive scores, which may join the pairing."""

    row: int  # of its first pair, counted from 1
    column: int
    scores: Float32Array


class _Pairing(NamedTuple):
    """The pairing so far. Residues count from 1, so that each has two neighbours."""

    column_of: Integers  # each mobile residue's partner, or _UNPAIRED
    row_of: Integers  # each target residue's
    scores: Float32Array  # of each mobile residue's pair


class _Workspace(NamedTuple):
    """The work space of the order-free oracle."""

    diagonals: Diagonals
    pairing: _Pairing
    bucket_heads: Integers  # each bucket's first candidate, or _NONE
    next_in_bucket: Integers


@kernel
def refine_segments(
    objective: Objective, poses: Floats, box: Box, stage: Stage, counts: Integers
) -> tuple[Floats, Integers]:
    """Run the solver from each pose, pairing ungapped segments of the chains in any order.

    Return the best distinct end poses, and the pairs of the first of them. The chains must have
    their tangent and curvature vectors.
    """
    rows, columns = len(objective.mobile) + 2, len(objective.target) + 2
    column_of, row_of = np.empty(rows, np.int64), np.empty(columns, np.int64)
    pairing = _Pairing(column_of, row_of, np.empty(rows, np.float32))
    diagonals = new_diagonals(objective)
    next_in_bucket = np.empty(len(diagonals.candidates), np.int64)
    work = _Workspace(diagonals, pairing, np.empty(_BUCKETS, np.int64), next_in_bucket)
    return refine(objective, _pair_segments, work, poses, box, stage, counts)


@inner
def _pair_segments(
    objective: Objective, work: _Workspace, pose: Floats, _: Integers, pairs: Integers
) -> int:
    """Choose ungapped segments greedily at a pose, write their pairs, and return their number."""
    diagonals, pairing, bucket_heads, next_in_bucket = work
    score = objective.score
    best = _sort_candidates(work, find_candidates(diagonals, score, pose), score)
    for i in range(len(pairing.column_of)):
        pairing.column_of[i], pairing.scores[i] = _UNPAIRED, 0.0
    for j in range(len(pairing.row_of)):
        pairing.row_of[j] = _UNPAIRED
    if best != _NONE:  # Gaps lie between segments, so the first segment costs nothing.
        candidate = _candidate_at(diagonals, best)
        _add_part(candidate, 0, len(candidate.scores), pairing)
    for weight in _DISPLACEMENT_WEIGHTS:
        for bucket in range(_BUCKETS - 1, -1, -1):
            index = bucket_heads[bucket]
            while index != _NONE:
                candidate = _candidate_at(diagonals, index)
                first, stop = _best_part(candidate, pairing, score.gap, weight)
                if first < stop and _exact_gain(candidate, first, stop, pairing, score.gap) > 0.0:
                    _add_part(candidate, first, stop, pairing)
                index = next_in_bucket[index]
    count = 0
    for i in range(1, len(pairing.column_of) - 1):
        if pairing.column_of[i] != _UNPAIRED:
            pairs[count, 0], pairs[count, 1] = i - 1, pairing.column_of[i] - 1
            count += 1
    return count


@allocating
def new_diagonals(objective: Objective) -> Diagonals:
    """Allocate the arrays for finding ungapped segments between an objective's two chains."""
    size = len(objective.mobile)
    return Diagonals(
        mobile=in_columns(objective.mobile, False),
        target=in_columns(objective.target, False),
        moved=in_columns(objective.mobile, False),
        candidates=np.empty((_MAX_PARTNERS * size // _MIN_CANDIDATE_LENGTH, 4), np.int32),
        scores=np.empty(_MAX_PARTNERS * size, np.float32),
        diagonal_scores=np.empty(size + WIDTH, np.float32),
    )


@inner
def find_candidates(diagonals: Diagonals, score: Score, pose: Floats) -> int:
    """Find the ungapped runs of three or more residue pairs that all score above 0 at a pose.

    Write them to `diagonals.candidates` and their pairs' scores to `diagonals.scores`, and return
    their number. Runs that no longer fit in those arrays are skipped. If a chain has fewer than
    three residues, its length is the least length of a run.
    """
    mobile, target, moved, candidates, scores, diagonal_scores = diagonals
    rows, columns = moved.shape[1] - 2 * WIDTH, target.shape[1] - 2 * WIDTH
    for first in range(WIDTH, WIDTH + rows, WIDTH):
        move_residues(pose, mobile, moved, first, mobile.shape[1], ORIENTED_COLUMNS)
    min_length = min(_MIN_CANDIDATE_LENGTH, rows, columns)
    count = used = 0
    for diagonal in range(rows + columns - 1):
        i, j = (0, diagonal) if diagonal < columns else (diagonal - columns + 1, 0)
        start = inside = 0
        # The last block reaches into the padding, which ends any open candidate.
        for block in range(0, min(rows - i, columns - j) + 1, WIDTH):
            here, there = WIDTH + i + block, WIDTH + j + block
            point = load_point(moved, here, moved.shape[1])
            squared = squared_distance(point, load_point(target, there, target.shape[1]))
            allowed = int(bits(squared <= score.cutoff * score.cutoff))
            if allowed:
                cosines = direction_cosines(moved, here, target, there)
                pair_scores = allowed_score(score, squared, pair_loss(score, squared), cosines)
                store(diagonal_scores, block, pair_scores)
                allowed = int(bits(pair_scores > 0.0))
            # A bit for each pair that is allowed while the one before it is not, or the reverse
            edges = (allowed ^ (allowed << 1 | inside)) & ((1 << WIDTH) - 1)
            while edges:
                edge = block + trailing_zeros(edges)
                edges &= edges - 1
                length = edge - start
                has_room = length <= len(scores) - used and count < len(candidates)
                if inside and length >= min_length and has_room:
                    candidates[count, 0], candidates[count, 1] = i + start, j + start
                    candidates[count, 2], candidates[count, 3] = length, used
                    for k in range(length):
                        scores[np.uint64(used + k)] = diagonal_scores[np.uint64(start + k)]
                    count += 1
                    used += length
                start = edge
                inside = 1 - inside
    return count


@inlined
def _candidate_at(diagonals: Diagonals, index: int) -> _Candidate:
    """Return a stored ungapped segment: its first two residues, counted from 1, and its scores."""
    row = diagonals.candidates[index]
    i, j, length, start = row[0], row[1], row[2], row[3]
    return _Candidate(i + 1, j + 1, diagonals.scores[start : start + length])


@inner
def _sort_candidates(work: _Workspace, count: int, score: Score) -> int:
    """Sort ungapped segments into buckets in `work`; return the index of the highest total score.

    The key is the largest Σ (pair score - baseline) over any part of a segment. Segments that score
    no more than a gap costs are left out of the buckets. With no segment, return _NONE.
    """
    for bucket in range(_BUCKETS):
        work.bucket_heads[bucket] = _NONE
    baseline = max(_BASELINE * score.peak, 1e-30)
    best, best_total = _NONE, 0.0
    for index in range(count):
        total = merit = excess = 0.0
        for pair_score in _candidate_at(work.diagonals, index).scores:
            total += pair_score
            excess = max(excess + pair_score - baseline, 0.0)
            merit = max(merit, excess)
        if total > best_total:
            best, best_total = index, total
        if total > score.gap:
            bucket = int((_BUCKETS - 1) * merit / (merit + 10 * baseline))  # covers any merit
            work.next_in_bucket[index] = work.bucket_heads[bucket]
            work.bucket_heads[bucket] = index
    return best


@inlined
def _best_part(
    candidate: _Candidate, pairing: _Pairing, gap: float, weight: float
) -> tuple[int, int]:
    """Return the range (first, stop) of a candidate segment that is best to add to the pairing.

    It maximises Σ (pair score - weight × the scores displaced) - gap, and is empty if no range
    gains. A part that extends a segment of the pairing saves the gap.
    """
    column_of, row_of, scores = pairing
    row, column, pair_scores = candidate
    best_gain, gain = 0.0, -gap
    first = stop = start = 0
    for k in range(len(pair_scores)):
        i, j = np.uint64(row + k), np.uint64(column + k)
        if column_of[i] == column + k:  # in the pairing already
            start, gain = k + 1, 0.0
            continue
        start, gain = (k, -gap) if gain < -gap else (start, gain)
        gain += pair_scores[np.uint64(k)] - weight * (scores[i] + scores[np.uint64(row_of[j])])
        joins_next = column_of[np.uint64(row + k + 1)] == column + k + 1
        if gain + gap * joins_next > best_gain:
            best_gain = gain + gap * joins_next
            first, stop = start, k + 1
    return first, stop


@inner
def _exact_gain(
    candidate: _Candidate, first: int, stop: int, pairing: _Pairing, gap: float
) -> float:
    """Return the change in the pairing's score from adding a range of a candidate segment.

    None of the range's pairs may be in the pairing already.
    """
    column_of, row_of, scores = pairing
    top, left, size = candidate.row + first, candidate.column + first, stop - first
    joins_previous = left > 1 and column_of[top - 1] == left - 1
    joins_next = column_of[top + size] == left + size
    new_segments = 1 - int(joins_previous) - int(joins_next)
    gain = 0.0
    for k in range(size):
        gain += candidate.scores[first + k]
        # The pair in this row goes, and that in this column unless its own row counts it.
        rival = row_of[left + k]
        for i in top + k, (_UNPAIRED if top <= rival < top + size else rival):
            j = column_of[i]
            if j != _UNPAIRED:
                gain -= scores[i]
                began_segment = j == 1 or column_of[i - 1] != j - 1
                next_stays = not (top <= i + 1 < top + size or left <= j + 1 < left + size)
                new_segments += int(next_stays and column_of[i + 1] == j + 1) - int(began_segment)
    return gain - gap * new_segments


@inner
def _add_part(candidate: _Candidate, first: int, stop: int, pairing: _Pairing) -> None:
    """Add a range of a candidate segment to the pairing, and remove the pairs that it displaces."""
    column_of, row_of, scores = pairing
    for k in range(first, stop):
        i, j = candidate.row + k, candidate.column + k
        for displaced in i, row_of[j]:
            row_of[column_of[displaced]] = _UNPAIRED
            column_of[displaced], scores[displaced] = _UNPAIRED, 0.0
        column_of[i], row_of[j], scores[i] = j, i, candidate.scores[k]
