"""Deciding residue by residue: which are ordered, and on which side of a boundary each lies.

Both are solved by Viterbi's algorithm, with a cost for each change of label along the chain.
"""

import math

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.engine.dynamic import best_labels
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.segmentation.contacts import ContactGraph
from lovoalign_dfo.segmentation.cuts import SHEET_WEIGHT

_NEAR_IN_CHAIN = 5  # residues, as within a helix
_FAR_IN_CHAIN = 15  # residues
_CLASH_DISTANCE = 4.0  # Å between C-alphas
_WINDOWS = (3, 10, 30)  # residues to one side
_DISORDER_CHANGE_COST = 20.0  # nats
_BOUNDARY_COST = 20.0  # contacts
_BOUNDARY_ROUNDS = 2


def ordered_residues(log_odds: Floats) -> Flags:
    """Flag a chain's ordered residues, given the log odds of each one's being disordered."""
    scores = np.column_stack([log_odds, np.zeros(len(log_odds))])
    return best_labels(scores, _DISORDER_CHANGE_COST) == 1


def disorder_features(graph: ContactGraph) -> Floats:
    """Return (features, L): each residue's contacts and shape, and their means on either side.

    Beyond the chain's ends every value is 0, including one that is 1 throughout the chain.
    """
    size, margin = len(graph.points), max(_WINDOWS)
    own = np.vstack([np.ones(size), graph.helix, graph.strand, np.sqrt(_contact_sums(graph))])
    sums = np.cumsum(np.pad(own, ((0, 0), (margin + 1, margin))), axis=1)

    def up_to(offset: int) -> Floats:
        return sums[:, margin + 1 + offset :][:, :size]

    before = [(up_to(-1) - up_to(-1 - width)) / width for width in _WINDOWS]
    after = [(up_to(width) - up_to(0)) / width for width in _WINDOWS]
    return np.vstack([own[1:], *before, *after])


@kernel
def _contact_sums(graph: ContactGraph) -> Floats:
    """Sum each residue's contacts in six ways, as (6, L).

    The first three are by how far apart the two residues are in the chain, the fourth is within
    sheets, and the fifth is of clashes. In the last, a contact weighs as many as the partner has
    with distant residues, which tells a surface loop from a coil that only touches itself.
    """
    sums = np.zeros((6, len(graph.points)))
    for is_first_pass in True, False:
        for i in range(len(graph.points)):
            for contact in range(graph.offsets[i], graph.offsets[i + 1]):
                j, weight = graph.partner[contact], graph.weight[contact]
                distance = math.sqrt(squared_distance(graph.points[i], graph.points[j]))
                for here, there in (i, np.int64(j)), (np.int64(j), i):
                    if is_first_pass:
                        sums[(j - i > _NEAR_IN_CHAIN) + (j - i > _FAR_IN_CHAIN), here] += weight
                        sums[3, here] += graph.sheet[contact]
                        sums[4, here] += max(_CLASH_DISTANCE - distance, 0.0)
                    else:
                        sums[5, here] += weight * sums[2, there]
    return sums


def refine_boundaries(graph: ContactGraph, labels: Integers) -> Integers:
    """Give each stretch of residues to the domain that it touches most, at a cost per boundary.

    Domains are numbered from 1. Residues labelled 0 stay so, and a boundary across them is free.
    """
    labels, members = labels.copy(), np.flatnonzero(labels)
    runs = np.split(members, np.flatnonzero(np.diff(members) > 1) + 1)
    for _ in range(_BOUNDARY_ROUNDS if labels.max() > 1 else 0):
        contacts = contacts_by_label(graph, labels, int(labels.max()) + 1)
        for run in runs:
            labels[run] = 1 + best_labels(np.ascontiguousarray(contacts[run, 1:]), _BOUNDARY_COST)
    return labels


@kernel
def contacts_by_label(graph: ContactGraph, labels: Integers, count: int) -> Floats:
    """Sum each residue's contacts with the residues of each of `count` labels, as (L, count)."""
    sums = np.zeros((len(labels), count))
    for i in range(len(labels)):
        for contact in range(graph.offsets[i], graph.offsets[i + 1]):
            j = graph.partner[contact]
            weight = graph.weight[contact] + SHEET_WEIGHT * graph.sheet[contact]
            sums[i, labels[j]] += weight
            sums[j, labels[i]] += weight
    return sums
