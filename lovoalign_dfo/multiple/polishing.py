"""Aligning each member again with the rest, in the light of the poses that the alignment implies.

Remote members each found their own pose on each other, and those poses need not agree. So each
remote link is fitted again on the columns that its ends share, and its residues vote once more, by
their TM terms at that pose. Close links do not: their first votes are the better ones.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, as_pose, inverse_pose, move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.metrics.superposition import pairing_cutoff
from lovoalign_dfo.multiple.fitting import tm_pose
from lovoalign_dfo.multiple.graph import Graph
from lovoalign_dfo.multiple.links import Ends, Link
from lovoalign_dfo.multiple.profiles import merge_sides, profile_votes, renumber
from lovoalign_dfo.structure.structure import Structure

# Set by hand on the families of docs/benchmarks.md. The weight grows evenly between the two limits.
_CLOSE = 1.0  # the closeness from which a link's TM terms weigh nothing
_REMOTE = 0.7  # up to which they have the full weight
_FULL_WEIGHT = 0.75  # unanimous votes
_MIN_SHARED_COLUMNS = 4
_WINDOW = 4  # residues, to either side of where a residue stands


class _Refits(NamedTuple):
    """For each link: the pose of its mobile, the weight of its TM terms, their d0 and cutoff."""

    poses: Floats
    weights: Floats
    d0s: Floats
    cutoffs: Floats


def polish(
    members: list[Structure],
    links: dict[Ends, Link],
    graph: Graph,
    column_of: Integers,
    progress: Progress,
    *,
    may_move: bool,
) -> None:
    """Change `column_of` in place."""
    refits = _refit_links(members, links, np.split(column_of, graph.starts[1:-1]), may_move)
    coords = np.concatenate([member.coords for member in members])
    remote = np.unique(np.array(list(links))[refits.weights > 0.0]).tolist()
    progress.begin("members", len(remote))
    for member in remote:
        own = slice(*graph.starts[member : member + 2])
        side_of = np.ones(len(members), np.int64)
        side_of[member] = 0
        sizes = np.bincount(column_of)
        sizes[column_of[own]] -= 1
        new_columns = np.cumsum(sizes > 0) - 1
        renumber(graph.starts, side_of, 1, new_columns, column_of)
        places = new_columns[column_of[own]]
        column_of[own] = np.arange(len(places))
        scores = profile_votes(graph, column_of, side_of, (len(places), new_columns[-1] + 1))
        scores /= len(graph.neighbours_of(member)) + 1  # Each third has repeated every vote.
        _add_tm_terms(graph, refits, coords, column_of, member, places, scores)
        merge_sides(scores, graph.starts, side_of, column_of)
        progress.advance(1)


def _refit_links(
    members: list[Structure], links: dict[Ends, Link], columns: list[Integers], may_move: bool
) -> _Refits:
    refits = _Refits(np.zeros((len(links), POSE_SIZE)), *np.zeros((3, len(links))))
    for index, ((mobile, target), link) in enumerate(links.items()):
        remoteness = (_CLOSE - link.closeness) / (_CLOSE - _REMOTE)
        if remoteness <= 0.0 or not link.is_rigid:
            continue
        partners = np.searchsorted(columns[target][:-1], columns[mobile])
        is_shared = columns[target][partners] == columns[mobile]
        if np.count_nonzero(is_shared) < _MIN_SHARED_COLUMNS:
            continue
        shorter = members[mobile]
        refits.weights[index] = _FULL_WEIGHT * min(remoteness, 1.0)
        refits.d0s[index], refits.cutoffs[index] = d0_of(shorter), pairing_cutoff(len(shorter))
        points = shorter.coords[is_shared], members[target].coords[partners[is_shared]]
        pose = tm_pose(*points, refits.d0s[index]) if may_move else as_pose(link.transform)
        refits.poses[index] = pose
    return refits


@kernel
def _add_tm_terms(
    graph: Graph,
    refits: _Refits,
    coords: Floats,
    column_of: Integers,
    member: int,
    places: Integers,
    scores: Float32Array,
) -> None:
    """`places` has, for each residue of the member, the others' column at or before it."""
    for edge in range(graph.edge_starts[member], graph.edge_starts[member + 1]):
        neighbour, link = graph.neighbours[edge], graph.links[edge]
        if refits.weights[link] == 0.0:
            continue
        pose = refits.poses[link] if member < neighbour else inverse_pose(refits.poses[link])
        d0_squared = refits.d0s[link] ** 2
        first, stop = graph.starts[neighbour], graph.starts[neighbour + 1]
        middle = first
        for i in range(len(places)):
            while middle < stop - 1 and column_of[middle] < places[i]:
                middle += 1
            point = coords[graph.starts[member] + i]
            moved = move(pose, point[0], point[1], point[2])
            for j in range(max(middle - _WINDOW, first), min(middle + _WINDOW + 1, stop)):
                squared = squared_distance(moved, coords[j])
                if squared <= refits.cutoffs[link] ** 2:
                    term = d0_squared / (d0_squared + squared)
                    scores[i, column_of[j]] += refits.weights[link] * term
