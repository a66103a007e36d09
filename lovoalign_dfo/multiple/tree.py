"""The guide tree of a family: building it, walking it, and writing it in Newick format.

A tree is a list of joins. Of N members, the leaves are nodes 0 to N - 1, and join k makes node N +
k.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from lovoalign_dfo.common.arrays import Float32Array, Integers


class Join(NamedTuple):
    """An inner node of a binary tree: the two nodes that it joins, and its height."""

    left: int
    right: int
    height: float  # half the mean of 1 - similarity between the two sides


def average_linkage(similarities: Float32Array) -> list[Join]:
    """Build the average-linkage (UPGMA) tree of an (N, N) similarity matrix, as a list of joins."""
    if len(similarities) < 2:
        return []
    distances = (1.0 - squareform(similarities, checks=False)).clip(0.0)
    rows = linkage(distances, "average").tolist()
    return [Join(int(left), int(right), distance / 2) for left, right, distance, _ in rows]


def renumbered(joins: Sequence[Join], leaves: Sequence[int]) -> list[Join]:
    """Return a copy of a tree in which leaf k has the number `leaves[k]`."""
    nodes = [*leaves, *range(len(leaves), len(leaves) + len(joins))]
    return [Join(nodes[left], nodes[right], height) for left, right, height in joins]


def joined_leaves(joins: Sequence[Join]) -> Iterator[tuple[Integers, Integers]]:
    """Yield, for each join of a tree in turn, the leaves under its left and its right branch."""
    leaves = {leaf: np.array([leaf]) for leaf in range(len(joins) + 1)}
    for node, (left, right, _) in enumerate(joins, len(leaves)):
        sides = leaves.pop(left), leaves.pop(right)
        yield sides
        leaves[node] = np.concatenate(sides)


def leaf_order(joins: Sequence[Join]) -> list[int]:
    """List the leaves of a tree from left to right."""
    count = len(joins) + 1
    order, pending = [], [2 * count - 2]
    while pending:
        node = pending.pop()
        if node < count:
            order.append(node)
        else:
            pending += joins[node - count].right, joins[node - count].left
    return order


def newick(joins: Sequence[Join], names: Sequence[str]) -> str:
    """Format a tree as Newick text, with the given leaf names, none of which may need quotes.

    The path between two leaves is twice as long as their join is high.
    """
    subtrees = {leaf: (name, 0.0) for leaf, name in enumerate(names)}
    for node, (left, right, height) in enumerate(joins, len(names)):
        sides = subtrees.pop(left), subtrees.pop(right)
        branches = ",".join(f"{text}:{height - below:z.5f}" for text, below in sides)
        subtrees[node] = f"({branches})", height
    ((text, _),) = subtrees.values()
    return f"{text};" if joins else f"({text}:0.00000);"
