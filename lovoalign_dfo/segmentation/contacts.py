"""A chain as a graph: its residues, and how strongly each two of them touch.

Every weight falls smoothly to zero, so that slight noise changes it slightly. Each is a multiple of
1/256, so that sums are exact and equal cuts tie, wherever the chain lies. The constants are set by
hand, and the networks in `networks.py` are fitted to them.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import MIN_NORM, dot, squared_distance, subtract
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel

_SIDE_CHAIN_OFFSET = 1.5  # Å from a C-alpha, away from the chain's bend
_FULL_CONTACT = 3.5  # Å between side chains
_NO_CONTACT = 12.0  # Å
_MIN_SEPARATION = 3  # residues
_MAX_CONTACTS = 128  # with later residues; only overlapping atoms come near it
_PAIRED_STRANDS = 5.3  # Å between C-alphas
_UNPAIRED_STRANDS = 6.8  # Å
_WEIGHT_STEPS = 256


class ContactGraph(NamedTuple):
    """A chain's residues, and each one's contacts with later residues in compressed sparse rows."""

    points: Floats
    helix: Floats
    """From 0 to 1, how much the chain around each residue is shaped like an α-helix."""
    strand: Floats
    offsets: Integers
    """Residue i has the contacts from offsets[i] up to offsets[i + 1]."""
    partner: Integers
    weight: Floats
    """From 0 to 1, by the distance between the side chains."""
    sheet: Floats
    """From 0 to 1, how much the two residues lie side by side in a β-sheet."""
    sums: Floats
    """(2, L) the sums of those two over all of each residue's contacts, earlier ones too."""


def contact_graph(coords: Floats) -> ContactGraph:
    """Find the contacts between the residues of an (L, 3) C-alpha trace."""
    points = np.array(coords, np.float64, order="C")
    side_chains, helix, strand = _local_geometry(points)
    return ContactGraph(points, helix, strand, *_contacts(points, side_chains, strand))


@kernel
def _local_geometry(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Estimate each residue's side chain position, and how like a helix and a strand it is."""
    size = len(points)
    side_chains, helix, strand = np.empty((size, 3)), np.zeros(size), np.zeros(size)
    for i in range(size):
        before, after = points[max(i - 1, 0)], points[min(i + 1, size - 1)]
        ahead, behind = subtract(points[i], after), subtract(points[i], before)
        outward = ahead[0] + behind[0], ahead[1] + behind[1], ahead[2] + behind[2]
        factor = _SIDE_CHAIN_OFFSET / max(math.sqrt(dot(outward, outward)), MIN_NORM)
        for axis in range(3):
            side_chains[i, axis] = points[i, axis] + factor * outward[axis]
        # The distances in Å that tell the two apart
        strand[i] = 1.0 - _falling(_distance(points, i - 1, i + 1), 5.6, 6.4)
        if 2 <= i < size - 2:
            helix[i] = _falling(_distance(points, i - 2, i + 2), 6.4, 7.8)
            helix[i] *= _falling(_distance(points, i - 1, i + 2), 5.5, 6.8)
    return side_chains, helix, strand


@kernel
def _contacts(
    points: Floats, side_chains: Floats, strand: Floats
) -> tuple[Integers, Integers, Floats, Floats, Floats]:
    """List each residue's contacts with later ones, as the last five arrays of a contact graph."""
    size = len(points)
    offsets, partner = np.zeros(size + 1, np.int64), np.empty(size * _MAX_CONTACTS, np.int32)
    weight, sheet = np.empty(len(partner)), np.empty(len(partner))
    sums, count = np.zeros((2, size)), 0
    for i in range(size):
        here = side_chains[i, 0], side_chains[i, 1], side_chains[i, 2]
        for j in range(i + _MIN_SEPARATION, size):
            there = side_chains[j, 0], side_chains[j, 1], side_chains[j, 2]
            squared = squared_distance(here, there)
            if squared < _NO_CONTACT**2 and count - offsets[i] < _MAX_CONTACTS:
                partner[count] = j
                weight[count] = _rounded(_falling(math.sqrt(squared), _FULL_CONTACT, _NO_CONTACT))
                sheet[count] = _rounded(strand[i] * strand[j] * _ladder(points, i, j))
                for residue in i, j:
                    sums[0, residue] += weight[count]
                    sums[1, residue] += sheet[count]
                count += 1
        offsets[i + 1] = count
    return offsets, partner[:count], weight[:count], sheet[:count], sums


@inner
def _ladder(points: Floats, i: int, j: int) -> float:
    """Rate from 0 to 1 how well two residues and their neighbours form rungs between strands."""
    rung = _rung(points, i, j)
    if rung == 0.0:
        return 0.0
    parallel = _rung(points, i - 1, j - 1) * _rung(points, i + 1, j + 1)
    return rung * max(parallel, _rung(points, i - 1, j + 1) * _rung(points, i + 1, j - 1))


@inlined
def _rung(points: Floats, i: int, j: int) -> float:
    """Rate from 0 to 1 whether two C-alphas are as close as those of paired strands."""
    return _falling(_distance(points, i, j), _PAIRED_STRANDS, _UNPAIRED_STRANDS)


@inlined
def _distance(points: Floats, i: int, j: int) -> float:
    """Return the distance between two points, taking an index beyond an end as that end."""
    last = len(points) - 1
    return math.sqrt(squared_distance(points[min(max(i, 0), last)], points[min(max(j, 0), last)]))


@inlined
def _falling(value: float, low: float, high: float) -> float:
    """Return 1 below `low` and 0 above `high`, with the smooth step 3t² - 2t³ between them."""
    t = min(max((high - value) / (high - low), 0.0), 1.0)
    return t * t * (3.0 - 2.0 * t)


@inlined
def _rounded(weight: float) -> float:
    """Round a weight to a multiple of 1/256."""
    return int(weight * _WEIGHT_STEPS + 0.5) / _WEIGHT_STEPS
