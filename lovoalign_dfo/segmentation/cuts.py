"""The weakest cuts through a set of residues, and the features that tell whether it is one domain.

A cut takes one stretch out of the set, which leaves the rest in one or two pieces. Its strength is
c / (n₁ n₂)^0.43 over W / n^0.95, where c is the weight of the contacts that it severs, W that of
all contacts in the set, and n₁ + n₂ = n the sizes. This follows UniDoc (Zhu, Su, Peng and Yang
2023). Here a contact within a β-sheet weighs more, and a third piece has a cost.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import copy_values, squared_distance
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.segmentation.contacts import ContactGraph

MIN_DOMAIN = 30  # residues
MAX_DOMAIN = 1200  # residues; a larger set is cut near its middle, which keeps the work small
N_CUTS = 3

_SIZE_POWER = 0.43
_TOTAL_POWER = 0.95
SHEET_WEIGHT = 3.0  # contacts
_THIRD_PIECE_COST = 4.0  # contacts
_MIN_DIFFERENCE = 25  # residues that two cuts place differently
_MAX_STARTS = 600  # of the stretches that are tried in a large set
_NO_CUT = 2.0  # the strength of a cut that does not exist, and the most of any
_WHOLE_FEATURES = 11
_OUTSIDE_FEATURES = 2
_CUT_FEATURES = 11
N_FEATURES = _WHOLE_FEATURES + _OUTSIDE_FEATURES + 2 * _CUT_FEATURES


class Cuts(NamedTuple):
    """The weakest distinct cuts through a set of residues, weakest first, and its features."""

    stretches: Integers
    """(N_CUTS, 2) the start and stop of each, as places in the set."""
    strengths: Floats
    features: Floats


@kernel
def find_cuts(chain: ContactGraph, members: Integers) -> Cuts:
    """Find the weakest cuts through some of a chain's residues, which are given in rising order."""
    graph, outside, outside_sheet = _subgraph(chain, members)
    size = len(members)
    stops, strengths = _weakest_from_each_start(graph)
    cuts = Cuts(np.zeros((N_CUTS, 2), np.int64), np.full(N_CUTS, _NO_CUT), np.zeros(N_FEATURES))
    # A stretch from the first residue leaves the rest in one piece.
    _describe_cut(graph, 0, stops[0], strengths[0], cuts.features[-_CUT_FEATURES:])
    for k in range(N_CUTS):
        start = 0
        for other in range(size):
            start = other if strengths[other] < strengths[start] else start
        cuts.stretches[k, 0], cuts.stretches[k, 1] = start, stops[start]
        cuts.strengths[k] = strengths[start]
        for other in range(size):
            shared = max(min(stops[start], stops[other]) - max(start, other), 0)
            moved = stops[start] - start + stops[other] - other - 2 * shared
            if min(moved, size - moved) < _MIN_DIFFERENCE:
                strengths[other] = _NO_CUT
    start, stop = cuts.stretches[0, 0], cuts.stretches[0, 1]
    _describe_cut(graph, start, stop, cuts.strengths[0], cuts.features[-2 * _CUT_FEATURES :])
    _describe_whole(graph, members, cuts.features)
    cuts.features[_WHOLE_FEATURES] = outside / size ** (2 / 3)
    cuts.features[_WHOLE_FEATURES + 1] = math.log(1.0 + outside_sheet)
    return cuts


@allocating
def _subgraph(chain: ContactGraph, members: Integers) -> tuple[ContactGraph, float, float]:
    """Return the contact graph of some residues, numbered by their places among them.

    Also return the sums of their contacts with other residues: of all, and of those in sheets.
    """
    size, most = len(members), 0
    place = np.full(len(chain.points), -1, np.int32)
    for k, i in enumerate(members):
        place[i], most = k, most + chain.offsets[i + 1] - chain.offsets[i]
    points, helix, strand = np.empty((size, 3)), np.empty(size), np.empty(size)
    offsets, partner = np.zeros(size + 1, np.int64), np.empty(most, np.int32)
    weight, sheet, count = np.empty(most), np.empty(most), 0
    outside = outside_sheet = 0.0
    for k, i in enumerate(members):
        copy_values(chain.points[i], points[k], 3)
        helix[k], strand[k] = chain.helix[i], chain.strand[i]
        outside, outside_sheet = outside + chain.sums[0, i], outside_sheet + chain.sums[1, i]
        for contact in range(chain.offsets[i], chain.offsets[i + 1]):
            partner[count] = place[chain.partner[contact]]
            weight[count], sheet[count] = chain.weight[contact], chain.sheet[contact]
            is_inside = partner[count] >= 0
            outside -= 2 * is_inside * weight[count]
            outside_sheet -= 2 * is_inside * sheet[count]
            count += is_inside
        offsets[k + 1] = count
    graph = ContactGraph(points, helix, strand, offsets, partner, weight, sheet, np.empty((2, 0)))
    return graph, outside, outside_sheet


@allocating
def _weakest_from_each_start(graph: ContactGraph) -> tuple[Integers, Floats]:
    """Find, for each residue, the stop and the strength of the weakest cut that starts there.

    Adding residue b to the stretch from a changes the cut's weight by b's degree less twice its
    contacts with the residues from a up to b.
    """
    size = len(graph.points)
    degree, earlier, factors = np.zeros(size), np.zeros(size), np.zeros(size + 1)
    total = 1.0
    for i in range(size):
        for contact in range(graph.offsets[i], graph.offsets[i + 1]):
            weight = graph.weight[contact] + SHEET_WEIGHT * graph.sheet[contact]
            degree[i] += weight
            degree[graph.partner[contact]] += weight
            total += weight
    least = MIN_DOMAIN if size <= MAX_DOMAIN else size // 4
    for length in range(least, size - least + 1):
        factors[length] = size**_TOTAL_POWER / (total * (length * (size - length)) ** _SIZE_POWER)
    stops, strengths = np.zeros(size, np.int64), np.full(size, _NO_CUT)
    stride = 1 if size <= MAX_DOMAIN else size // _MAX_STARTS
    for start in range(size - 1, -1, -1):
        for contact in range(graph.offsets[start], graph.offsets[start + 1]):
            weight = graph.weight[contact] + SHEET_WEIGHT * graph.sheet[contact]
            earlier[graph.partner[contact]] += weight
        if start % stride == 0:
            stops[start], strengths[start] = _weakest_from(start, least, degree, earlier, factors)
    return stops, strengths


@inner
def _weakest_from(
    start: int, least: int, degree: Floats, earlier: Floats, factors: Floats
) -> tuple[int, float]:
    """Return the stop and strength of the weakest cut from `start` with `least` on each side."""
    size = len(degree)
    cut, weakest, best_stop = _THIRD_PIECE_COST if start else 0.0, _NO_CUT, start
    for last in range(start, min(size - 1, start + size - least)):
        cut += degree[np.uint64(last)] - 2.0 * earlier[np.uint64(last)]
        strength = cut * factors[np.uint64(last + 1 - start)]
        if strength < weakest and last + 1 - start >= least:
            weakest, best_stop = strength, last + 1
    return best_stop, weakest


@allocating
def _describe_whole(graph: ContactGraph, members: Integers, features: Floats) -> None:
    """Write the features of a set of residues as a whole: its size, shape and contacts."""
    size = len(members)
    weight = sheet = distant = separation = helix = strand = pieces = loose = 0.0
    degree = np.zeros(size)
    for i in range(size):
        helix, strand = helix + graph.helix[i], strand + graph.strand[i]
        pieces += i == 0 or members[i] > members[i - 1] + 1
        for contact in range(graph.offsets[i], graph.offsets[i + 1]):
            j, each = graph.partner[contact], graph.weight[contact]
            weight, sheet = weight + each, sheet + graph.sheet[contact]
            distant, separation = distant + each * (j - i > 12), separation + each * (j - i)
            degree[i] += each * (j - i > 5)
            degree[j] += each * (j - i > 5)
        loose += 1.0 / (1.0 + degree[i] ** 2)
    radius = _centre_and_radius(graph.points, 0, size, True)[3]
    ends = math.sqrt(squared_distance(graph.points[0], graph.points[size - 1]))
    values = (
        math.log(size),
        math.log(pieces),
        weight / size,
        distant / size,
        loose / size,
        sheet / size,
        helix / size,
        strand / size,
        separation / (size * (weight + 1.0)),
        math.log(radius / size ** (1 / 3)),
        min(ends / radius, 4.0),
    )
    copy_values(values, features, _WHOLE_FEATURES)


@inner
def _describe_cut(
    graph: ContactGraph, start: int, stop: int, strength: float, features: Floats
) -> None:
    """Write the features of a cut: what it severs, and how like a domain its smaller side is."""
    features[0] = math.sqrt(strength)
    if strength >= _NO_CUT:
        return
    size = len(graph.points)
    is_inside_smaller = 2 * (stop - start) < size
    smaller = min(stop - start, size - stop + start)
    severed = severed_sheet = own = own_sheet = helix = 0.0
    for i in range(size):
        is_in_smaller = (start <= i < stop) == is_inside_smaller
        helix += is_in_smaller * graph.helix[i]
        for contact in range(graph.offsets[i], graph.offsets[i + 1]):
            if (start <= graph.partner[contact] < stop) != (start <= i < stop):
                severed += graph.weight[contact]
                severed_sheet += graph.sheet[contact]
            elif is_in_smaller:
                own, own_sheet = own + graph.weight[contact], own_sheet + graph.sheet[contact]
    small = _centre_and_radius(graph.points, start, stop, is_inside_smaller)
    large = _centre_and_radius(graph.points, start, stop, not is_inside_smaller)
    values = (
        1.0 if start else 0.0,
        math.log(smaller),
        severed / smaller ** (2 / 3),
        math.log(1.0 + severed_sheet),
        own / smaller,
        own_sheet / smaller,
        helix / smaller,
        math.log(small[3] / smaller ** (1 / 3)),
        math.log(large[3] / (size - smaller) ** (1 / 3)),
        min(math.sqrt(squared_distance(small, large)) / (small[3] + large[3]), 2.0),
    )
    copy_values(values, features[1:], _CUT_FEATURES - 1)


@inner
def _centre_and_radius(
    points: Floats, start: int, stop: int, is_inside: bool
) -> tuple[float, float, float, float]:
    """Return the centre and radius of gyration of the points inside a stretch, or outside it."""
    x = y = z = squares = count = 0.0
    for i in range(len(points)):
        if (start <= i < stop) == is_inside:
            x, y, z, count = x + points[i, 0], y + points[i, 1], z + points[i, 2], count + 1
    centre = x / count, y / count, z / count
    for i in range(len(points)):
        if (start <= i < stop) == is_inside:
            squares += squared_distance(centre, points[i])
    return centre[0], centre[1], centre[2], max(math.sqrt(squares / count), 1.0)
