"""Which pairs to align: all in a small family, and a number linear in the members in a large one.

There, every member is aligned with a few pivots. Two members that lie on one pivot can be compared
with no search, which estimates every pair's similarity. The estimates name each member's nearest
neighbours, and give a first tree, across each join of which some more pairs are aligned.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.metrics.superposition import tm_d0
from lovoalign_dfo.multiple.links import Ends, Link, Linker
from lovoalign_dfo.multiple.tree import average_linkage
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic

MAX_FULLY_LINKED = 40  # members
_PIVOTS = 8
_NEAREST = 8  # neighbours of each member
_DELEGATES = 4  # members of each side of a join, all aligned with those of the other
_MIN_PLACING_VOTE = 0.5


def link_family(members: list[Structure], linker: Linker) -> tuple[dict[Ends, Link], Float32Array]:
    """The links, and (N, N) similarities: a link's own, or else an estimate."""
    count = len(members)
    if count <= MAX_FULLY_LINKED:
        links = linker.link(combinations(range(count), 2))
        similarities = np.ones((count, count), np.float32)
    else:
        # Even steps through the working order, which goes by length and then by sequence.
        pivots = [(2 * step + 1) * count // (2 * _PIVOTS) for step in range(_PIVOTS)]
        links = linker.link(_distinct_ends(product(pivots, range(count))))
        similarities = _estimate_similarities(members, pivots, links)
        wanted = _distinct_ends([*_nearest_pairs(similarities), *_pairs_across_joins(similarities)])
        links |= linker.link(wanted - links.keys())
    for (mobile, target), link in links.items():
        similarities[mobile, target] = similarities[target, mobile] = link.similarity
    return links, similarities


def _distinct_ends(pairs: Iterable[tuple[int, int]]) -> set[Ends]:
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}


def _nearest_pairs(similarities: Float32Array) -> Iterator[tuple[int, int]]:
    for member, row in enumerate(similarities):
        nearest = np.argsort(-row, kind="stable")[: _NEAREST + 1]  # The member is among them.
        yield from product([member], nearest.tolist())


def _pairs_across_joins(similarities: Float32Array) -> Iterator[tuple[int, int]]:
    leaves = {member: [member] for member in range(len(similarities))}
    for node, join in enumerate(average_linkage(similarities), len(similarities)):
        left, right = leaves.pop(join.left), leaves.pop(join.right)
        yield from product(*(side[:: -(-len(side) // _DELEGATES)] for side in (left, right)))
        leaves[node] = left + right


def _estimate_similarities(
    members: list[Structure], pivots: list[int], links: dict[Ends, Link]
) -> Float32Array:
    """A member is compared with all others on the pivot that is most like it."""
    count = len(members)
    lengths = np.array([len(member) for member in members])
    d0s = np.array([tm_d0(len(member), mostly_nucleic(member)) for member in members])
    to_pivots = [
        [1.0 if k == pivot else links[min(k, pivot), max(k, pivot)].similarity for pivot in pivots]
        for k in range(count)
    ]
    closest = np.argmax(to_pivots, axis=1)
    similarities = np.zeros((count, count), np.float32)
    for place, pivot in enumerate(pivots):
        placed = np.array([_on_pivot(members, member, pivot, links) for member in range(count)])
        _compare_placed(placed, np.flatnonzero(closest == place), lengths, d0s, similarities)
    return similarities


def _on_pivot(members: list[Structure], member: int, pivot: int, links: dict[Ends, Link]) -> Floats:
    """For each residue of the pivot, where its partner in the member lies; NaN if it has none."""
    if member == pivot:
        return members[pivot].coords
    link = links[min(member, pivot), max(member, pivot)]
    votes = link.votes[link.votes["weight"] > _MIN_PLACING_VOTE]
    own, pivots, motion = votes["mobile"], votes["target"], link.transform
    if pivot < member:
        own, pivots, motion = pivots, own, motion.inverse()
    placed = np.full((len(members[pivot]), 3), np.nan)
    placed[pivots] = motion.apply(members[member].coords[own])
    return placed


@kernel
def _compare_placed(
    placed: Floats, chosen: Integers, lengths: Integers, d0s: Floats, similarities: Float32Array
) -> None:
    """Raise the similarities of the `chosen` members to their TM-scores as they are placed."""
    for first in chosen:
        for second in range(len(placed)):
            d0_squared, total = d0s[first] * d0s[second], 0.0
            for residue in range(placed.shape[1]):
                squared = squared_distance(placed[first, residue], placed[second, residue])
                total += d0_squared / (d0_squared + squared) if squared >= 0.0 else 0.0  # not NaN
            score = 0.5 * total * (1.0 / lengths[first] + 1.0 / lengths[second])
            best = max(score, similarities[first, second])
            similarities[first, second] = similarities[second, first] = best
