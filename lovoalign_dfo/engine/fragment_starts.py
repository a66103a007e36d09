"""Starting poses: least-squares fits of fragments that have much the same shape in both chains."""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers, Singles
from lovoalign_dfo.engine.geometry.fitting import fit_fragments
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE
from lovoalign_dfo.engine.geometry.vectors import in_columns, load_point, squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inner, shared_allocating
from lovoalign_dfo.engine.jit.simd import WIDTH, load, splat, sqrt, store, where

# A fragment's shape is the lengths of these chords, chosen by hand. Their ends are given in sixths
# of the way along the fragment.
_CHORDS = ((0, 6), (0, 3), (3, 6), (1, 5), (0, 4), (2, 6), (1, 3), (3, 5))
_CHORD_COUNT = len(_CHORDS)
_TYPICAL_MISMATCH = 64.0  # Å²; where the search for a limit on it begins
_BISECTIONS = 14
DIAGONAL = POSE_SIZE


class Grid(NamedTuple):
    """How the matrix of all fragment pairs is cut up, so that poses cover both chains evenly."""

    cells: int  # at most
    stride: int  # residues from one mobile fragment that is tried to the next


@shared_allocating
def fragment_poses(mobile: Singles, target: Singles, length: int, grid: Grid, poses: Floats) -> int:
    """Fill some of `poses` from fragments of `length` residues, and return how many.

    Each cell of the grid gives the pair with the least mismatch, Σ (chord difference)², and the
    best cells are fitted. If `poses` has the column DIAGONAL, it takes j - i, for fragments that
    begin at i and j.
    """
    firsts, mismatches = _best_in_cells(_shapes(mobile, length), _shapes(target, length), grid)
    limit = np.float32(_lowest_limit(mismatches, len(poses)))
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
def _lowest_limit(mismatches: Singles, wanted: int) -> float:
    """About the lowest limit that `wanted` mismatches meet, or infinity. It spares a sort."""
    low, high, limit = 0.0, np.inf, _TYPICAL_MISMATCH
    for _ in range(_BISECTIONS):
        rounded, within = np.float32(limit), 0
        for k in range(len(mismatches)):
            within += mismatches[k] <= rounded
        low, high = (low, limit) if within >= wanted else (limit, high)
        limit = 2.0 * low if high == np.inf else 0.5 * (low + high)
    return high


@allocating
def _shapes(chain: Singles, length: int) -> Singles:
    """(_CHORD_COUNT, fragments + WIDTH): a column for each fragment, then padding."""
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
def _best_in_cells(mobile: Singles, target: Singles, grid: Grid) -> tuple[Integers, Singles]:
    """From two chains' shapes, the first residues of each cell's best pair, and its mismatch."""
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
