"""Starting poses: least-squares fits of fragments that have much the same shape in both chains.

`fragment_poses` finds and fits the fragments. `order_free_poses` improves those fits without
assuming that the two chains have the same order. A fit of two short fragments is too rough to be
scored as it is, so each pass scores and refits every pose at once: each sampled mobile residue
takes the target residue with the best

    match = (0.3 + 0.4 cos(tangents) + 0.3 cos(curvatures)) / (1 + (d / 4 Å)²),

Σ match² is the pose's score, and least squares weighted by match² gives the next pose.
The constants of the passes were chosen on MALIDUP-ns and MALISAM-ns (docs/benchmarks.md).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import fit_fragments, write_fits
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, load_poses, move, rotate
from lovoalign_dfo.engine.geometry.vectors import (
    CURVATURE,
    ORIENTED_COLUMNS,
    TANGENT,
    add_scaled,
    dot,
    in_columns,
    load_point,
    spread_point,
    squared_distance,
)
from lovoalign_dfo.engine.jit import simd
from lovoalign_dfo.engine.jit.decorators import (
    allocating,
    inlined,
    inner,
    kernel,
    shared_allocating,
)
from lovoalign_dfo.engine.jit.simd import WIDTH, Lanes, load, splat, sqrt, store, where
from lovoalign_dfo.engine.multistart import best_distinct

# A fragment's shape is the lengths of these chords, chosen by hand. Their ends are given in sixths
# of the way along the fragment.
_CHORDS = ((0, 6), (0, 3), (3, 6), (1, 5), (0, 4), (2, 6), (1, 3), (3, 5))
_CHORD_COUNT = len(_CHORDS)
_TYPICAL_MISMATCH = 64.0  # Å²; where the search for a limit on it begins
_BISECTIONS = 14  # steps of that search
DIAGONAL = POSE_SIZE  # an optional column after a pose: j - i, for its fragments' first residues

# The next two are for chains of this length, at the default effort.
_BASE_LENGTH = 100  # residues
_POSES_BY_FRAGMENT_LENGTH = {8: 480, 14: 240}
_MAX_GROWTH = 4.0  # of the number of poses, for longer chains
_MATCH_D0 = 4.0  # Å
_TANGENT_WEIGHT = 0.4
_CURVATURE_WEIGHT = 0.3


class FragmentGrid(NamedTuple):
    """How the matrix of all fragment pairs is cut up, so that poses cover both chains evenly."""

    cells: int  # at most
    stride: int  # residues from one mobile fragment that is tried to the next


@shared_allocating
def fragment_poses(
    mobile: Float32Array, target: Float32Array, length: int, grid: FragmentGrid, poses: Floats
) -> int:
    """Fill rows of `poses` with superpositions of similar fragments, and return how many.

    Each cell of a grid over all pairs of fragments of `length` residues offers the pair whose
    internal distances agree best, and the best cells are fitted. If `poses` has the column
    DIAGONAL, it takes j - i, for fragments that begin at i and j.
    """
    firsts, mismatches = _best_in_cells(
        _chord_lengths(mobile, length), _chord_lengths(target, length), grid
    )
    limit = np.float32(_mismatch_threshold(mismatches, len(poses)))
    count = 0
    for k in range(len(firsts)):
        firsts[count, 0], firsts[count, 1] = firsts[k, 0], firsts[k, 1]
        count += mismatches[k] <= limit
    count = min(count, len(poses))
    fit_fragments(mobile, target, firsts[:count], length, poses)
    if poses.shape[1] > DIAGONAL:
        for k in range(count):
            poses[k, DIAGONAL] = firsts[k, 1] - firsts[k, 0]
    return count


@inner
def _mismatch_threshold(mismatches: Float32Array, wanted: int) -> float:
    """Find about the lowest threshold that at least `wanted` of the values do not exceed.

    It is infinite if none is found. Bisection spares a sort.
    """
    low, high, limit = 0.0, np.inf, _TYPICAL_MISMATCH
    for _ in range(_BISECTIONS):
        rounded, within = np.float32(limit), 0
        for k in range(len(mismatches)):
            within += mismatches[k] <= rounded
        low, high = (low, limit) if within >= wanted else (limit, high)
        limit = 2.0 * low if high == np.inf else 0.5 * (low + high)
    return high


@allocating
def _chord_lengths(chain: Float32Array, length: int) -> Float32Array:
    """Describe each fragment of `length` residues in a chain by eight of its internal distances.

    The result is (_CHORD_COUNT, fragments + WIDTH): a column for each fragment, then padding.
    """
    fragments = len(chain) - length + 1
    shapes = np.empty((_CHORD_COUNT, fragments + WIDTH), np.float32)
    columns = in_columns(chain, False)
    for chord in range(_CHORD_COUNT):
        near, far = _CHORDS[chord]
        near, far = (near * (length - 1) + 3) // 6, (far * (length - 1) + 3) // 6  # rounded
        for first in range(0, fragments, WIDTH):
            begin = load_point(columns, WIDTH + first + near, columns.shape[1])
            end = load_point(columns, WIDTH + first + far, columns.shape[1])
            store(shapes, chord * shapes.shape[1] + first, sqrt(squared_distance(begin, end)))
        store(shapes, chord * shapes.shape[1] + fragments, splat(0.0))
    return shapes


@allocating
def _best_in_cells(
    mobile: Float32Array, target: Float32Array, grid: FragmentGrid
) -> tuple[Integers, Float32Array]:
    """Cut the matrix of fragment pairs into cells, and find the most similar pair in each.

    `mobile` and `target` hold each fragment's internal distances. Return the first residues of each
    such pair, and the sum of the squared differences of its distances. Only every `grid.stride`-th
    mobile fragment is tried.
    """
    height, width = mobile.shape[1] - WIDTH, target.shape[1] - WIDTH
    strips = min(max(int(math.sqrt(grid.cells * height / width) + 0.5), 1), height, grid.cells)
    cells_per_strip = min(grid.cells // strips, width)
    firsts = np.empty((strips * cells_per_strip, 2), np.int32)
    mismatches = np.empty(len(firsts), np.float32)
    best = np.empty((2, target.shape[1]), np.float32)
    cell_width = width / cells_per_strip
    for strip in range(strips):
        top, bottom = strip * height // strips, (strip + 1) * height // strips
        # `best` takes each column's least mismatch in the strip, and the row that has it.
        for j in range(0, width, WIDTH):
            least, best_row = splat(np.inf), splat(top)
            for i in range(top, bottom, grid.stride):
                mismatch = splat(0.0)
                for k in range(_CHORD_COUNT):
                    difference = load(target, k * target.shape[1] + j) - mobile[k, np.uint64(i)]
                    mismatch += difference * difference
                is_better = mismatch < least
                least, best_row = where(is_better, mismatch, least), where(is_better, i, best_row)
            store(best, j, least)
            store(best, best.shape[1] + j, best_row)
        left = 0
        for cell in range(cells_per_strip):
            right = int((cell + 1) * cell_width + 0.5)
            column, lowest = left, best[0, np.uint64(left)]
            for j in range(left + 1, right):
                value = best[0, np.uint64(j)]
                column, lowest = j if value < lowest else column, min(lowest, value)
            firsts[strip * cells_per_strip + cell, 0] = best[1, column]
            firsts[strip * cells_per_strip + cell, 1] = column
            mismatches[strip * cells_per_strip + cell] = lowest
            left = right
    return firsts, mismatches


class _Pass(NamedTuple):
    """One round of scoring and refitting poses: how residues are sampled, and what is kept."""

    mobile_stride: int  # residues from one sample to the next
    target_stride: int
    keep: int
    min_rmsd: float  # Å between the poses kept


_PASSES = (
    _Pass(mobile_stride=3, target_stride=2, keep=176, min_rmsd=0.0),
    _Pass(mobile_stride=2, target_stride=1, keep=48, min_rmsd=2.0),
    _Pass(mobile_stride=1, target_stride=1, keep=16, min_rmsd=2.0),
)


def order_free_poses(mobile: Float32Array, target: Float32Array, breadth: float) -> Floats:
    """Return distinct starting poses, best first, for two chains that may match in any order.

    The chains must have their tangent and curvature vectors. `breadth` multiplies the number of
    poses that are tried and kept.
    """
    # Long chains have more fragments to try, and need a smaller share of residues to score a pose.
    growth = min(max(math.sqrt(len(mobile) * len(target)) / _BASE_LENGTH, 1.0), _MAX_GROWTH)
    thinning = math.sqrt(len(mobile) / _BASE_LENGTH)
    points = mobile[:, :3].copy(), target[:, :3].copy()
    fits = [
        _fragment_poses(*points, min(length, len(mobile)), int(count * breadth * growth))
        for length, count in _POSES_BY_FRAGMENT_LENGTH.items()
    ]
    poses = np.vstack(fits)
    for mobile_stride, target_stride, keep, min_rmsd in _PASSES:
        stride = max(round(mobile_stride * thinning), 1)
        samples = mobile[stride // 2 :: stride].copy(), target[::target_stride].copy()
        poses = _score_and_refit(*samples, poses, int(keep * breadth), min_rmsd)
    return poses


@kernel
def _fragment_poses(mobile: Float32Array, target: Float32Array, length: int, wanted: int) -> Floats:
    """Return up to `wanted` poses from fits of similar fragments of `length` residues."""
    poses = np.empty((wanted, POSE_SIZE), np.float64)
    return poses[: fragment_poses(mobile, target, length, FragmentGrid(wanted, 1), poses)]


@kernel
def _score_and_refit(
    mobile: Float32Array, target: Float32Array, poses: Floats, keep: int, min_rmsd: float
) -> Floats:
    """Score poses by their residues' best matches, and refit each to its matches in place.

    Return up to `keep` of the refitted poses, `min_rmsd` Å apart, ranked by their earlier scores.
    """
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    scores = np.empty(len(poses) + WIDTH, np.float32)
    for first in range(0, len(poses), WIDTH):
        store(scores, first, _refit(mobile, target, poses, first, scratch))
    return best_distinct(poses, scores, mobile, keep, min_rmsd)


@inner
def _refit(
    mobile: Float32Array, target: Float32Array, poses: Floats, first: int, scratch: Float32Array
) -> Lanes:
    """Refit 16 poses in place, from row `first` on, to each mobile residue's best target match.

    The least-squares weights are the squared match scores. Return their sum for each pose.
    """
    pose = load_poses(poses, first, scratch)
    zero, total = splat(0.0), splat(1e-12)
    mobile_sum = target_sum = xs = ys = zs = (zero, zero, zero)
    for start in range(0, len(mobile) * ORIENTED_COLUMNS, ORIENTED_COLUMNS):
        match, partner = _best_match(mobile, start, target, pose)
        point = spread_point(mobile, start)
        weight = match * match
        total += weight
        mobile_sum = add_scaled(mobile_sum, weight, point)
        target_sum = add_scaled(target_sum, weight, partner)
        xs = add_scaled(xs, weight * point[0], partner)
        ys = add_scaled(ys, weight * point[1], partner)
        zs = add_scaled(zs, weight * point[2], partner)
    mobile_mean = mobile_sum[0] / total, mobile_sum[1] / total, mobile_sum[2] / total
    target_mean = target_sum[0] / total, target_sum[1] / total, target_sum[2] / total
    xs = add_scaled(xs, 0.0 - mobile_mean[0], target_sum)
    ys = add_scaled(ys, 0.0 - mobile_mean[1], target_sum)
    zs = add_scaled(zs, 0.0 - mobile_mean[2], target_sum)
    write_fits((xs, ys, zs), mobile_mean, target_mean, scratch, poses[first:])
    return total


@inlined
def _best_match(
    mobile: Float32Array, start: int, target: Float32Array, pose: Any
) -> tuple[Lanes, Any]:
    """Find the target residue most like a mobile one in position and direction, under 16 poses.

    The mobile residue is at the flat index `start`. Return the match's score, from 0 to about 1,
    and the target residue's position, with one pose in each SIMD lane.
    """
    x, y, z = spread_point(mobile, start)
    point = move(pose, x, y, z)
    x, y, z = spread_point(mobile, start + TANGENT)
    tangent = rotate(pose, x * _TANGENT_WEIGHT, y * _TANGENT_WEIGHT, z * _TANGENT_WEIGHT)
    x, y, z = spread_point(mobile, start + CURVATURE)
    curvature = rotate(pose, x * _CURVATURE_WEIGHT, y * _CURVATURE_WEIGHT, z * _CURVATURE_WEIGHT)
    best = x = y = z = splat(0.0)
    for j in range(0, len(target) * ORIENTED_COLUMNS, ORIENTED_COLUMNS):
        partner = spread_point(target, j)
        cosines = dot(tangent, spread_point(target, j + TANGENT))
        cosines += dot(curvature, spread_point(target, j + CURVATURE))
        nearness = simd.approximate_reciprocal(
            squared_distance(point, partner) + _MATCH_D0 * _MATCH_D0
        )
        match = nearness * (cosines + (1.0 - _TANGENT_WEIGHT - _CURVATURE_WEIGHT))
        is_better = match > best
        best = simd.maximum(match, best)
        x, y = where(is_better, partner[0], x), where(is_better, partner[1], y)
        z = where(is_better, partner[2], z)
    return best * (_MATCH_D0 * _MATCH_D0), (x, y, z)
