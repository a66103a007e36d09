"""The chain-mapped pairing rule: chains pair one to one, and their residues in sequence order.

Choosing the chains is a sparse assignment problem. SciPy can solve that, but an oracle must do so
in compiled code.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.engine.dynamic import new_matrix, pair_in_matrix
from lovoalign_dfo.engine.geometry.pose import move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH
from lovoalign_dfo.engine.multistart import Box, Stage, refine
from lovoalign_dfo.engine.objective import SCORE_SCRATCH_ROWS, Objective, pairing_score

NONE = -1
# The bits of a chain's kind
PROTEIN = 0b01
NUCLEIC = 0b10
_MAX_NEIGHBOURS = 8  # target chains that a mobile chain is aligned with at a pose; set by hand


@allocating
def assign(choices: Integers, scores: Floats, columns: int) -> Integers:
    """Assign rows to distinct columns for the largest sum of scores, by the Hungarian method.

    Row r may take column `choices[r, k]` for `scores[r, k]`, where that is positive. Return each
    row's column, or NONE. Rows are added one at a time, by shortest augmenting paths.
    """
    rows = len(choices)
    size = columns + rows  # the dummy column `columns + r` stands for row r taking none
    column_of, row_of = np.empty(rows, np.int64), np.empty(size, np.int64)
    row_dual, column_dual = np.empty(rows), np.empty(size)
    distance, came_from = np.empty(size), np.empty(size, np.int64)
    reached = np.empty(size, np.int64)  # `seen` columns, of which the first `settled` are final
    for column in range(size):
        row_of[column], column_dual[column], distance[column] = NONE, 0.0, np.inf
    for new_row in range(rows):
        # Dijkstra's search from the new row to a free column, by the reduced costs
        row = new_row
        row_dual[row] = 0.0
        column = column_of[row] = NONE
        seen = settled = 0
        length = -np.inf
        while row != NONE:
            for k in range(choices.shape[1] + 1):
                is_dummy = k == choices.shape[1]
                if is_dummy or scores[row, k] > 0.0:
                    column = columns + row if is_dummy else choices[row, k]
                    score = 0.0 if is_dummy else scores[row, k]
                    cost = row_dual[row] + column_dual[column] - score
                    cost += length if settled else 0.0
                    if distance[column] == np.inf:
                        reached[seen] = column
                        seen += 1
                    if cost < distance[column] and distance[column] > length:
                        distance[column], came_from[column] = max(cost, length), row
            for k in range(settled + 1, seen):
                if distance[reached[k]] < distance[reached[settled]]:
                    reached[k], reached[settled] = reached[settled], reached[k]
            column = reached[settled]
            settled += 1
            length, row = distance[column], row_of[column]
        # Update the duals, then reassign the rows along the path.
        row_dual[new_row] -= length
        for k in range(seen):
            if k < settled - 1:
                column_dual[reached[k]] += length - distance[reached[k]]
                row_dual[row_of[reached[k]]] -= length - distance[reached[k]]
            distance[reached[k]] = np.inf
        while column != NONE:
            row = row_of[column] = came_from[column]
            column_of[row], column = column, column_of[row]
    for row in range(rows):
        column_of[row] = column_of[row] if column_of[row] < columns else NONE
    return column_of


class Chains(NamedTuple):
    """The chains of one centred structure."""

    edges: Integers  # chain k is the residues edges[k]:edges[k + 1]
    kinds: Integers  # PROTEIN, NUCLEIC, or both bits for bare coordinates
    groups: Integers  # a chain maps only to one of the same group
    centres: Floats
    radii: Floats  # Å from a chain's centre to its farthest residue


BothChains = tuple[Chains, Chains]
"""The mobile's and the target's."""


def may_map(both: BothChains, chains: Integers | int) -> Flags:
    """Flag for each given mobile chain the target chains of its kind of polymer and its group."""
    mobile, target = both
    is_in_group = mobile.groups[chains, None] == target.groups
    return is_in_group & (mobile.kinds[chains, None] & target.kinds > 0)


@kernel
def refine_mapped(
    objective: Objective, both: BothChains, poses: Floats, box: Box, stage: Stage, counts: Integers
) -> tuple[Floats, Integers]:
    """Run the solver from each pose, matching chains one to one and their residues in order.

    Return the best distinct end poses, and the pairs of the first of them.
    """
    return refine(objective, _pair_chains, both, poses, box, stage, counts)


@allocating
def _pair_chains(
    objective: Objective, both: BothChains, pose: Floats, _: Integers, pairs: Integers
) -> int:
    """Match chains one to one at a pose, write their residue pairs to `pairs`, and count those.

    Each mobile chain is aligned with up to eight nearby target chains, and the matching with the
    largest total score is taken.
    """
    mobile, target = both
    choices = np.empty((len(mobile.kinds), _MAX_NEIGHBOURS), np.int64)
    scores = np.empty(choices.shape)
    scratch = np.empty((SCORE_SCRATCH_ROWS, WIDTH), np.float32)
    for chain in range(len(choices)):
        _find_neighbours(both, chain, pose, objective.score.cutoff, choices[chain], scores[chain])
        for k in range(_MAX_NEIGHBOURS):
            scores[chain, k] = 0.0
            if choices[chain, k] != NONE:
                part = _two_chains(objective, both, chain, choices[chain, k])
                count = pair_in_matrix(part, new_matrix(part), pose, pairs)
                scores[chain, k] = pairing_score(part, pairs, count, pose, scratch)
    partners = assign(choices, scores, len(target.kinds))
    total = 0
    for chain in range(len(partners)):
        if partners[chain] != NONE:
            part = _two_chains(objective, both, chain, partners[chain])
            count = pair_in_matrix(part, new_matrix(part), pose, pairs[total:])
            for k in range(total, total + count):
                pairs[k, 0] += mobile.edges[chain]
                pairs[k, 1] += target.edges[partners[chain]]
            total += count
    return total


@inner
def _find_neighbours(
    both: BothChains, chain: int, pose: Floats, cutoff: float, found: Integers, keys: Floats
) -> None:
    """Fill `found` with the nearest target chains of a mobile chain's kind and group, then NONE.

    Only those whose bounding sphere comes within `cutoff` of its own at the pose count. They are
    sorted by distance between the centres / (sum of the radii + 1 Å), which is written to `keys`.
    """
    mobile, target = both
    x, y, z = mobile.centres[chain, 0], mobile.centres[chain, 1], mobile.centres[chain, 2]
    centre = move(pose, x, y, z)
    for k in range(len(found)):
        found[k], keys[k] = NONE, np.inf
    for partner in range(len(target.kinds)):
        distance = math.sqrt(squared_distance(centre, target.centres[partner]))
        radii = mobile.radii[chain] + target.radii[partner]
        is_in_group = mobile.groups[chain] == target.groups[partner]
        is_allowed = is_in_group and mobile.kinds[chain] & target.kinds[partner] != 0
        if is_allowed and distance <= radii + cutoff:
            inserted, key = partner, distance / (radii + 1.0)
            for k in range(len(found)):
                if key < keys[k]:
                    found[k], inserted = inserted, found[k]
                    keys[k], key = key, keys[k]


@allocating
def _two_chains(objective: Objective, both: BothChains, chain: int, partner: int) -> Objective:
    """Restrict an objective to one mobile chain and one target chain."""
    mobile_edges, target_edges = both[0].edges, both[1].edges
    mobile = objective.mobile[mobile_edges[chain] : mobile_edges[chain + 1]]
    target = objective.target[target_edges[partner] : target_edges[partner + 1]]
    return Objective(mobile, target, objective.score)
