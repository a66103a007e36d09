"""The links in flat arrays, and the votes that they cast for the columns of two profiles."""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Integers
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.multiple.links import Ends, Link
from lovoalign_dfo.multiple.votes import VOTE

NO_SIDE = -1
_MAX_HEARD = 40  # neighbours of one member on each side; only a pivot has many more
_MAX_COLUMNS_PER_RESIDUE = 16  # to which one residue's votes can go, on each side
# Unrelated members align somehow too, so a link's trust is min(closeness / this, 1) ^ the power.
_TRUSTED_CLOSENESS = 0.8
_TRUST_POWER = 3


class Graph(NamedTuple):
    """Member m has the residues from starts[m] on, and the edges from edge_starts[m] on."""

    starts: Integers
    edge_starts: Integers
    neighbours: Integers  # for each edge; a member's most similar come first
    links: Integers  # for each edge, its link's place in the dictionary of links
    trusts: Float32Array  # for each link, the factor on its votes
    vote_starts: Integers  # for each link
    votes: np.ndarray

    def neighbours_of(self, member: int) -> Integers:
        return self.neighbours[self.edge_starts[member] : self.edge_starts[member + 1]]


class _Tally(NamedTuple):
    """Where one member's residues are voted to go, by side, residue and slot."""

    columns: Integers
    weights: Float32Array
    counts: Integers  # of the slots in use


def build_graph(starts: Integers, links: dict[Ends, Link]) -> Graph:
    ends = np.array(list(links))
    members, neighbours = ends.ravel(), ends[:, ::-1].ravel()
    similarities = np.repeat([link.similarity for link in links.values()], 2)
    closenesses = np.array([link.closeness for link in links.values()], np.float32)
    order = np.lexsort((neighbours, -similarities, members))
    votes = [link.votes for link in links.values()]
    return Graph(
        starts=starts,
        edge_starts=np.searchsorted(members[order], np.arange(len(starts))),
        neighbours=neighbours[order],
        links=order // 2,
        trusts=np.minimum(closenesses / _TRUSTED_CLOSENESS, 1.0) ** _TRUST_POWER,
        vote_starts=np.cumsum([0, *map(len, votes)]),
        # NumPy would work out a common type of fields anew for each array.
        votes=np.frombuffer(b"".join(each.tobytes() for each in votes), VOTE),
    )


@kernel
def add_votes(
    graph: Graph, column_of: Integers, side_of: Integers, thirds: Integers, scores: Float32Array
) -> None:
    """Add to scores[a, b] the votes for pairing column a of side 0 with column b of side 1.

    Residues x and y get Σ vote(x, z) vote(z, y), over the residues z of the `thirds`. A residue
    votes 1 for itself, so with z = x or z = y the sum includes the direct vote.
    """
    longest = 0
    for third in thirds:
        longest = max(longest, graph.starts[third + 1] - graph.starts[third])
    shape = 2, longest, _MAX_COLUMNS_PER_RESIDUE
    counts = np.zeros((2, longest), np.int32)
    tally = _Tally(np.empty(shape, np.int32), np.empty(shape, np.float32), counts)
    for third in thirds:
        _hear_side(graph, column_of, side_of, third, 0, tally)
        _hear_side(graph, column_of, side_of, third, 1, tally)
        for z in range(graph.starts[third + 1] - graph.starts[third]):
            for a in range(counts[0, z]):
                for b in range(counts[1, z]):
                    weight = tally.weights[0, z, a] * tally.weights[1, z, b]
                    scores[tally.columns[0, z, a], tally.columns[1, z, b]] += weight
            counts[0, z] = counts[1, z] = 0


@inner
def _hear_side(
    graph: Graph, column_of: Integers, side_of: Integers, third: int, side: int, tally: _Tally
) -> None:
    start = graph.starts[third]
    if side_of[third] == side:
        for z in range(graph.starts[third + 1] - start):
            _count_vote(tally, side, z, column_of[start + z], np.float32(1.0))
    heard = 0
    for edge in range(graph.edge_starts[third], graph.edge_starts[third + 1]):
        neighbour, link = graph.neighbours[edge], graph.links[edge]
        if side_of[neighbour] != side:
            continue
        start = graph.starts[neighbour]
        for k in range(graph.vote_starts[link], graph.vote_starts[link + 1]):
            vote = graph.votes[k]
            z, x = (vote.mobile, vote.target) if third < neighbour else (vote.target, vote.mobile)
            _count_vote(tally, side, z, column_of[start + x], graph.trusts[link] * vote.weight)
        heard += 1
        if heard == _MAX_HEARD:
            return


@inlined
def _count_vote(tally: _Tally, side: int, z: int, column: int, weight: np.float32) -> None:
    """When the slots are full, a vote for a further column replaces the last slot's if larger."""
    used = tally.counts[side, z]
    for slot in range(used):
        if tally.columns[side, z, slot] == column:
            tally.weights[side, z, slot] += weight
            return
    if used < _MAX_COLUMNS_PER_RESIDUE:
        tally.counts[side, z] += 1
    elif weight > tally.weights[side, z, used - 1]:
        used -= 1
    else:
        return
    tally.columns[side, z, used], tally.weights[side, z, used] = column, weight
