"""The measures of a part: a run of paired residues that one pose superposes.

The part's score is exp(weights · measures), plus any `sequence_evidence`. For n pairs:

    LIKENESS    ln Σ (0.5 + 0.5 o + similarity) / (1 + (d / d0)²), where o is the mean cosine of the
                pair's directions, and similarity = 0.1 max(log odds + 3, 0) + 0.09 (BLOSUM62 + 0.6)
    SIZE        ln n
    EXCESS      ln min(longer chain / n, 4)
    CLOSURE     the share of the paired residues' contacts that stay within the part, summed over
                both chains: near 2 for whole domains, whatever else the chains hold
    AGREEMENT   the mean of 1 / (1 + (Δ / 1 Å)²) over the contacts within the part, where Δ is how
                much the distance differs between the chains; like lDDT, it needs no superposition

Residues at least 5 apart have a contact of weight (1 - d² / (13 Å)²)². A lone helix has almost
none, so both shares, whose denominators have a constant added, are low for it. After any change
here, run scripts/fit_search.py.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import move, rotate
from lovoalign_dfo.engine.geometry.vectors import (
    ORIENTED_COLUMNS,
    TANGENT,
    dot,
    load_point,
    spread_point,
    squared_distance,
)
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner
from lovoalign_dfo.engine.jit.simd import WIDTH, Lanes, lane, load, maximum, splat, sqrt, where
from lovoalign_dfo.engine.objective import Objective, orientation_loss
from lovoalign_dfo.searching.prefilter import UNRELATED_BLOSUM

MEASURES = LIKENESS, SIZE, EXCESS, CLOSURE, AGREEMENT = range(5)
N_MEASURES = len(MEASURES)

_ODDS_WEIGHT = 0.1  # for each nat
_MIN_LOG_ODDS = -3.0  # nats
_BLOSUM_WEIGHT = 0.09
_NATS_PER_BLOSUM = 0.267  # Karlin and Altschul's λ for alignments with gaps
_MAX_EXCESS = 4.0
_CONTACT_RADIUS = 13.0  # Å
_MIN_SEPARATION = 5.0  # residues along the chain, for a contact
_PRIOR_CONTACTS = 10.0  # as many as two buried residues have
_FAR_AWAY = 1e9  # Å, for the lanes beyond the last pair
_INDEX_ROW = 3


class Chain(NamedTuple):
    points: Float32Array  # (L, 3)
    codes: Integers  # of the amino acids


@inner
def pair_terms(objective: Objective, pose: Floats, i: int, j: int) -> tuple[float, float]:
    """A pair's 1 / (1 + (d / d0)²), and its weight for orientation."""
    mobile, partner, score = objective.mobile[i], objective.target[j], objective.score
    squared = squared_distance(move(pose, mobile[0], mobile[1], mobile[2]), partner)
    cosines = 0.0
    for k in range(TANGENT, ORIENTED_COLUMNS, 3):
        cosines += dot(rotate(pose, mobile[k], mobile[k + 1], mobile[k + 2]), partner[k:])
    return 1.0 / (1.0 + squared / score.scale**2), 1.0 - orientation_loss(score, 1.0, cosines)


@inner
def similarity(log_odds: float, blosum: float) -> float:
    environment = _ODDS_WEIGHT * max(log_odds - _MIN_LOG_ODDS, 0.0)
    return environment + _BLOSUM_WEIGHT * (blosum - UNRELATED_BLOSUM)


@inner
def sequence_evidence(query: Chain, target: Chain, pairs: Integers, blosum: Float32Array) -> float:
    """The nats by which the pairs' amino acids beat the best alignment of L × M random ones.

    It makes a hit of a piece that has too few contacts for its shape to say much.
    """
    total = 0.0
    for k in range(len(pairs)):
        total += blosum[query.codes[pairs[k, 0]], target.codes[pairs[k, 1]]]
    return max(_NATS_PER_BLOSUM * total - math.log(len(query.codes) * len(target.codes)), 0.0)


@inner
def limited_length(length: int, pairs: int) -> float:
    """A chain's length counts against a part only up to a point, so that a hit is local."""
    return min(length, _MAX_EXCESS * pairs)


@allocating
def fill_measures(
    query: Chain, target: Chain, pairs: Integers, likeness: float, measures: Floats
) -> None:
    count = len(pairs)
    first, second = (
        _paired_columns(query.points, pairs, 0),
        _paired_columns(target.points, pairs, 1),
    )
    size = first.shape[1]
    first_inside = second_inside = agreeing = splat(0.0)
    for start in range(0, count, WIDTH):
        a, b = load_point(first, start, size), load_point(second, start, size)
        i, j = load(first, _INDEX_ROW * size + start), load(second, _INDEX_ROW * size + start)
        for k in range(min(start + WIDTH, count)):
            a2 = squared_distance(a, spread_point(query.points, 3 * pairs[k, 0]))
            b2 = squared_distance(b, spread_point(target.points, 3 * pairs[k, 1]))
            in_first, in_second = _contact(a2, i - pairs[k, 0]), _contact(b2, j - pairs[k, 1])
            first_inside += in_first
            second_inside += in_second
            change = sqrt(a2) - sqrt(b2)
            agreeing += (in_first + in_second) / (1.0 + change * change)
    inside = _total(first_inside), _total(second_inside)
    measures[LIKENESS] = math.log(max(likeness, 1.0))
    measures[SIZE] = math.log(count)
    measures[EXCESS] = math.log(
        limited_length(max(len(query.points), len(target.points)), count) / count
    )
    # A contact within the part is one of each of its two residues.
    measures[CLOSURE] = 2 * inside[0] / (_all_contacts(first, query.points) + _PRIOR_CONTACTS)
    measures[CLOSURE] += 2 * inside[1] / (_all_contacts(second, target.points) + _PRIOR_CONTACTS)
    measures[AGREEMENT] = _total(agreeing) / (inside[0] + inside[1] + _PRIOR_CONTACTS)


@allocating
def _paired_columns(points: Float32Array, pairs: Integers, side: int) -> Float32Array:
    """(4, n rounded up to WIDTH): x, y, z and the index of one chain's paired residues."""
    columns = np.empty((_INDEX_ROW + 1, (len(pairs) + WIDTH - 1) // WIDTH * WIDTH), np.float32)
    for k in range(columns.shape[1]):
        i = pairs[min(k, len(pairs) - 1), side]
        for axis in range(3):
            columns[axis, k] = points[i, axis] if k < len(pairs) else _FAR_AWAY
        columns[_INDEX_ROW, k] = i
    return columns


@inner
def _all_contacts(columns: Float32Array, points: Float32Array) -> float:
    """Of the paired residues, with any residue of their chain."""
    size = columns.shape[1]
    contacts = splat(0.0)
    for start in range(0, size, WIDTH):
        point, index = load_point(columns, start, size), load(columns, _INDEX_ROW * size + start)
        for j in range(len(points)):
            squared = squared_distance(point, spread_point(points, 3 * j))
            contacts += _contact(squared, maximum(index - j, j - index))
    return _total(contacts)


@inlined
def _contact(squared: Lanes, separation: Lanes) -> Lanes:
    weight = maximum(1.0 - squared * (1.0 / _CONTACT_RADIUS**2), 0.0)
    return where(separation >= _MIN_SEPARATION, weight * weight, 0.0)


@inlined
def _total(values: Lanes) -> float:
    total = 0.0
    for k in range(WIDTH):
        total += lane(values, k)
    return total
