"""The family's tree. Of N members, the leaves are nodes 0 to N - 1, and join k makes node N + k."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from lovoalign_dfo.common.arrays import Float32Array


class Join(NamedTuple):
    left: int
    right: int
    height: float  # half the mean of 1 - similarity between the two sides


def average_linkage(similarities: Float32Array) -> list[Join]:
    if len(similarities) < 2:
        return []
    distances = (1.0 - squareform(similarities, checks=False)).clip(0.0)
    rows = linkage(distances, "average").tolist()
    return [Join(int(left), int(right), distance / 2) for left, right, distance, _ in rows]


def renumbered(joins: Sequence[Join], leaves: Sequence[int]) -> list[Join]:
    """The same tree, in which leaf k has become `leaves[k]`."""
    nodes = [*leaves, *range(len(leaves), len(leaves) + len(joins))]
    return [Join(nodes[left], nodes[right], height) for left, right, height in joins]


def leaf_order(joins: Sequence[Join]) -> list[int]:
    """The leaves from left to right."""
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
    """The path between two leaves is twice their join's height. No name may need quotes."""
    subtrees = {leaf: (name, 0.0) for leaf, name in enumerate(names)}
    for node, (left, right, height) in enumerate(joins, len(names)):
        sides = subtrees.pop(left), subtrees.pop(right)
        branches = ",".join(f"{text}:{height - below:z.5f}" for text, below in sides)
        subtrees[node] = f"({branches})", height
    ((text, _),) = subtrees.values()
    return f"{text};" if joins else f"({text}:0.00000);"
