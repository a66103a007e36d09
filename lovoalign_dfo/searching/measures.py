"""The measures of a local match: a run of paired residues that one pose superposes.

The match's score is exp(weights · measures), plus any `sequence_evidence`. For n pairs:

    SIMILARITY    ln Σ (0.5 + 0.5 o + s) / (1 + (d / d0)²), where o is the mean cosine of the pair's
                  directions, and s = 0.1 max(log odds + 3, 0) + 0.09 (BLOSUM62 + 0.6)
    SIZE          ln n
    LENGTH_RATIO  ln min(longer chain / n, 4)
    CONTAINMENT   the fraction of the paired residues' contacts that stay within the match, summed
                  over both chains: near 2 for whole domains, whatever else the chains hold
    AGREEMENT     the mean of 1 / (1 + (Δ / 1 Å)²) over the contacts within the match, where Δ is
                  how much the distance differs between the chains; like lDDT, it needs no
                  superposition

Residues at least 5 apart have a contact of weight (1 - d² / (13 Å)²)². A lone helix has almost
none, so the last two measures, whose denominators have a constant added, are low for it. After any
change here, run `python -m scripts.fitting.search`.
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
from lovoalign_dfo.metrics.superposition import tm_term
from lovoalign_dfo.searching.prefilter import UNRELATED_BLOSUM

MEASURES = SIMILARITY, SIZE, LENGTH_RATIO, CONTAINMENT, AGREEMENT = range(5)
N_MEASURES = len(MEASURES)

_ODDS_WEIGHT = 0.1  # for each nat
_MIN_LOG_ODDS = -3.0  # nats
_BLOSUM_WEIGHT = 0.09  # for each unit of BLOSUM62
_NATS_PER_BLOSUM = 0.267  # Karlin and Altschul's λ for alignments with gaps
_MAX_LENGTH_RATIO = 4.0
_CONTACT_RADIUS = 13.0  # Å
_MIN_SEPARATION = 5.0  # residues along the chain, for a contact
_PRIOR_CONTACTS = 10.0  # as many as two buried residues have
_PADDING_COORDINATE = 1e9  # Å, for the lanes beyond the last pair
_INDEX_ROW = 3  # in the result of `_paired_columns`


class EncodedChain(NamedTuple):
    """A chain's centred (L, 3) points, and each residue's structural code and amino acid index."""

    points: Float32Array
    codes: Integers
    amino_acids: Integers


@inner
def pair_terms(objective: Objective, pose: Floats, i: int, j: int) -> tuple[float, float]:
    """Return two residues' TM-score term at a pose, and a weight for how alike they are oriented.

    The term is 1 / (1 + (d / d0)²), for the mobile's residue `i` and the target's residue `j`.
    """
    mobile, partner, score = objective.mobile[i], objective.target[j], objective.score
    squared = squared_distance(move(pose, mobile[0], mobile[1], mobile[2]), partner)
    cosines = 0.0
    for k in range(TANGENT, ORIENTED_COLUMNS, 3):
        cosines += dot(rotate(pose, mobile[k], mobile[k + 1], mobile[k + 2]), partner[k:])
    return tm_term(squared, score.scale), 1.0 - orientation_loss(score, 1.0, cosines)


@inner
def residue_similarity(log_odds: float, blosum: float) -> float:
    """Combine a residue pair's structural log odds and BLOSUM62 score into one similarity."""
    environment = _ODDS_WEIGHT * max(log_odds - _MIN_LOG_ODDS, 0.0)
    return environment + _BLOSUM_WEIGHT * (blosum - UNRELATED_BLOSUM)


@inner
def sequence_evidence(
    query: EncodedChain, target: EncodedChain, pairs: Integers, blosum: Float32Array
) -> float:
    """Return the nats by which an alignment's BLOSUM62 score exceeds chance, or 0 if it does not.

    That is λ × score - ln(L × M), for chains of L and M residues; gaps cost nothing. It lets a
    fragment be a hit although it has too few contacts for its shape to say much.
    """
    total = 0.0
    for k in range(len(pairs)):
        total += blosum[query.amino_acids[pairs[k, 0]], target.amino_acids[pairs[k, 1]]]
    return max(_NATS_PER_BLOSUM * total - math.log(len(query.points) * len(target.points)), 0.0)


@inner
def capped_length(length: int, pairs: int) -> float:
    """Cap a chain's length at four times the number of pairs in a local match.

    The rest of a long chain thus does not count against a match, which keeps a hit local.
    """
    return min(length, _MAX_LENGTH_RATIO * pairs)


@allocating
def fill_measures(
    query: EncodedChain, target: EncodedChain, pairs: Integers, similarity: float, measures: Floats
) -> None:
    """Compute the five measures by which a local match is scored, and write them to `measures`.

    The module's docstring defines them. `similarity` is the sum whose logarithm is SIMILARITY.
    """
    count = len(pairs)
    first = _paired_columns(query.points, pairs, 0)
    second = _paired_columns(target.points, pairs, 1)
    size = first.shape[1]
    first_inside = second_inside = agreeing = splat(0.0)
    for start in range(0, count, WIDTH):
        a, b = load_point(first, start, size), load_point(second, start, size)
        i, j = load(first, _INDEX_ROW * size + start), load(second, _INDEX_ROW * size + start)
        for k in range(min(start + WIDTH, count)):
            a2 = squared_distance(a, spread_point(query.points, 3 * pairs[k, 0]))
            b2 = squared_distance(b, spread_point(target.points, 3 * pairs[k, 1]))
            in_first = _contact_weight(a2, i - pairs[k, 0])
            in_second = _contact_weight(b2, j - pairs[k, 1])
            first_inside += in_first
            second_inside += in_second
            change = sqrt(a2) - sqrt(b2)
            agreeing += (in_first + in_second) / (1.0 + change * change)
    inside = _sum_lanes(first_inside), _sum_lanes(second_inside)
    measures[SIMILARITY] = math.log(max(similarity, 1.0))
    measures[SIZE] = math.log(count)
    longer = max(len(query.points), len(target.points))
    measures[LENGTH_RATIO] = math.log(capped_length(longer, count) / count)
    # A contact within the match counts for both of its residues.
    outside = _outside_contacts(first, query.points), _outside_contacts(second, target.points)
    measures[CONTAINMENT] = 2 * inside[0] / (2 * inside[0] + outside[0] + _PRIOR_CONTACTS)
    measures[CONTAINMENT] += 2 * inside[1] / (2 * inside[1] + outside[1] + _PRIOR_CONTACTS)
    measures[AGREEMENT] = _sum_lanes(agreeing) / (inside[0] + inside[1] + _PRIOR_CONTACTS)


@allocating
def _paired_columns(points: Float32Array, pairs: Integers, side: int) -> Float32Array:
    """Gather one chain's paired residues into the rows x, y, z and index, padded for SIMD.

    `side` is the chain's column in `pairs`. The result is (4, n rounded up to WIDTH).
    """
    columns = np.empty((_INDEX_ROW + 1, (len(pairs) + WIDTH - 1) // WIDTH * WIDTH), np.float32)
    for k in range(columns.shape[1]):
        i = pairs[min(k, len(pairs) - 1), side]
        for axis in range(3):
            columns[axis, k] = points[i, axis] if k < len(pairs) else _PADDING_COORDINATE
        columns[_INDEX_ROW, k] = i
    return columns


@inner
def _outside_contacts(columns: Float32Array, points: Float32Array) -> float:
    """Sum the weights of the contacts between a chain's paired residues and its other residues.

    `columns` has the paired residues in their order, as `_paired_columns` lays them out.
    """
    size = columns.shape[1]
    contacts, n_passed = splat(0.0), 0
    for j in range(len(points)):
        if n_passed < size and columns[_INDEX_ROW, n_passed] == j:
            n_passed += 1
            continue
        other = spread_point(points, 3 * j)
        for start in range(0, size, WIDTH):
            index = load(columns, _INDEX_ROW * size + start)
            squared = squared_distance(load_point(columns, start, size), other)
            contacts += _contact_weight(squared, maximum(index - j, j - index))
    return _sum_lanes(contacts)


@inlined
def _contact_weight(squared: Lanes, separation: Lanes) -> Lanes:
    """Return a contact's weight, max(1 - d² / (13 Å)², 0)², or 0 if under 5 residues apart."""
    weight = maximum(1.0 - squared * (1.0 / _CONTACT_RADIUS**2), 0.0)
    return where(separation >= _MIN_SEPARATION, weight * weight, 0.0)


@inlined
def _sum_lanes(values: Lanes) -> float:
    """Add up the lanes of a SIMD vector, in float64."""
    total = 0.0
    for k in range(WIDTH):
        total += lane(values, k)
    return total
