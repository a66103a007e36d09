"""Merging profiles up the tree. A profile is some members that are aligned with each other.

An alignment is kept as `column_of`: the column of each residue of each member in turn.
"""

from collections.abc import Sequence

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Integers
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.multiple.graph import NO_SIDE, Graph, add_votes
from lovoalign_dfo.multiple.tree import Join

# The steps of a path through the columns of two profiles
_BOTH = 0
_FIRST = 1
_SECOND = 2
_MAX_CELLS = 400_000_000  # pairs of columns in one merge, at five bytes each


def merge_up_tree(graph: Graph, joins: Sequence[Join], progress: Progress) -> Integers:
    lengths = np.diff(graph.starts)
    count = len(lengths)
    column_of = np.concatenate([np.arange(length) for length in lengths])
    profiles = {member: np.array([member]) for member in range(count)}
    widths = lengths.tolist()
    progress.begin("merges", len(joins))
    for node, (left, right, _) in enumerate(joins, count):
        sides = profiles.pop(left), profiles.pop(right)
        side_of = np.full(count, NO_SIDE)
        side_of[sides[0]], side_of[sides[1]] = 0, 1
        scores = profile_votes(graph, column_of, side_of, (widths[left], widths[right]))
        widths.append(merge_sides(scores, graph.starts, side_of, column_of))
        profiles[node] = np.concatenate(sides)
        progress.advance(1)
    return column_of


def profile_votes(
    graph: Graph, column_of: Integers, side_of: Integers, widths: tuple[int, int]
) -> Float32Array:
    """The votes for each column of side 0 with each of side 1."""
    if widths[0] * widths[1] > _MAX_CELLS:
        raise LovoAlignError(
            f"the structures are too unlike for one alignment, which would have over "
            f"{max(widths):,} columns; align one family at a time"
        )
    smaller = min((np.flatnonzero(side_of == side) for side in range(2)), key=len)
    thirds = np.unique(np.concatenate([smaller, *map(graph.neighbours_of, smaller.tolist())]))
    scores = np.zeros(widths, np.float32)
    add_votes(graph, column_of, side_of, thirds, scores)
    return scores


def merge_sides(
    scores: Float32Array, starts: Integers, side_of: Integers, column_of: Integers
) -> int:
    """Renumber both sides' columns as those of their best merge, and return its width."""
    steps = best_path(scores)
    for side, other_alone in enumerate((_SECOND, _FIRST)):
        renumber(starts, side_of, side, np.flatnonzero(steps != other_alone), column_of)
    return len(steps)


@kernel
def renumber(
    starts: Integers, side_of: Integers, side: int, new_columns: Integers, column_of: Integers
) -> None:
    for member in range(len(side_of)):
        if side_of[member] == side:
            for residue in range(starts[member], starts[member + 1]):
                column_of[residue] = new_columns[column_of[residue]]


@kernel
def best_path(scores: Float32Array) -> Integers:
    """The steps that pair columns in order for the highest sum, with no gap cost.

    Columns with no score between them are never paired.
    """
    rows, columns = scores.shape
    choices = np.empty((rows, columns), np.uint8)
    totals = np.zeros(columns + 1)
    for i in range(rows):
        diagonal = left = 0.0
        for j in range(columns):
            above, paired = totals[j + 1], diagonal + scores[i, j]
            unpaired = max(above, left)
            choices[i, j] = _BOTH if paired > unpaired else _FIRST if above > left else _SECOND
            diagonal, left = above, max(paired, unpaired)
            totals[j + 1] = left
    steps = np.empty(rows + columns, np.uint8)
    first = len(steps)
    while rows or columns:
        first -= 1
        step = choices[rows - 1, columns - 1] if rows and columns else _FIRST if rows else _SECOND
        steps[first] = step
        rows, columns = rows - (step != _SECOND), columns - (step != _FIRST)
    return steps[first:]
