"""The probability that each two residues are homologous, over all pairings near a given one.

A pairing in sequence order weighs exp(Σ scores of its pairs - a cost for each gap). A pair's vote
is the share of the total weight that the pairings with it have, by the forward-backward algorithm
(as in ProbCons: Do, Mahabhashyam, Brudno and Batzoglou 2005). Only a band of cells is kept, row
after row in one flat array, with a row for each mobile residue.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import ORIENTED_COLUMNS, TANGENT, with_directions
from lovoalign_dfo.engine.jit.decorators import allocating, kernel
from lovoalign_dfo.multiple.words import (
    NO_WORD,
    misses_words,
    pairs_of_words,
    words_of,
)
from lovoalign_dfo.structure.sequence import substitution_matrix
from lovoalign_dfo.structure.structure import Structure, ascii_codes
from lovoalign_dfo.structure.transform import Transform

# The weights were fitted for recall on every other HOMSTRAD family of docs/benchmarks.md, and
# then divided by 1.8, since softer votes let other members overrule a link.
_PAIR_BONUS = 0.2
_PROXIMITY_WEIGHT = 3.15  # on 1 / (1 + (d / scale)²)
_PROXIMITY_SCALE = 4.0  # Å
_DIRECTION_WEIGHT = 0.58  # on the cosine between the tangents, and that between the curvatures
_SHAPE_WEIGHT = 1.45  # on 1 / (1 + Σ Δ² / scale²), over the distances of `_SHAPE_SPANS`
_SHAPE_SCALE = 1.4  # Å
_SHAPE_SPANS = ((-1, 1), (-2, 1), (-1, 2), (-2, 2))  # residues, from the one described
_SUBSTITUTION_WEIGHT = 0.09  # on BLOSUM62
_IDENTITY_BONUS = 0.68
_GAP_COST = 3.7  # for a gap of any length; one at either end is free
# These are set by hand.
_WORD_BONUS = 2.0
_BAND_MARGIN = 5  # residues
_MIN_VOTE = 0.02

VOTE = np.dtype([("mobile", np.uint16), ("target", np.uint16), ("weight", np.float32)])


class Band(NamedTuple):
    """Row i has the target residues from first[i] up to stop[i]. Neither ever falls."""

    first: Integers
    stop: Integers
    offsets: Integers  # of each row in a flat array, and then that array's size


def pair_votes(
    mobile: Structure, target: Structure, motions: Sequence[Transform], guide: Integers
) -> np.ndarray:
    """The `VOTE`s near the `guide` pairs, or near the shared words if those lie elsewhere.

    A pair is scored under the motion that suits it best.
    """
    centre = target.coords[0]
    moved = [_oriented(motion.apply(mobile.coords) - centre) for motion in motions]
    band = band_around(guide, len(mobile), len(target), _BAND_MARGIN)
    words = words_of(mobile), words_of(target)
    if misses_words(*words, band.first, band.stop):
        band = band_around(pairs_of_words(mobile, target), len(mobile), len(target), _BAND_MARGIN)
    chains = np.array(moved), _oriented(target.coords - centre)
    letters = ascii_codes(mobile), ascii_codes(target)
    odds = _pair_odds(chains, letters, words, _letter_scores(), band)
    probabilities = pair_probabilities(odds, band, len(target), math.exp(-_GAP_COST))
    votes = np.empty(np.count_nonzero(probabilities >= _MIN_VOTE), VOTE)
    _fill_votes(probabilities, band, votes)
    return votes


def voted_identity(mobile: Structure, target: Structure, votes: np.ndarray) -> float:
    """The share of the votes' weight that is for pairs of the same known residue."""
    letters = ascii_codes(mobile)[votes["mobile"]]
    is_same = (letters == ascii_codes(target)[votes["target"]]) & (letters != ord("X"))
    return float(votes["weight"][is_same].sum() / max(votes["weight"].sum(), 1.0))


@kernel
def _fill_votes(probabilities: Floats, band: Band, votes: np.ndarray) -> None:
    count = 0
    for i in range(len(band.first)):
        for j in range(band.first[i], band.stop[i]):
            probability = probabilities[band.offsets[i] + j - band.first[i]]
            if probability >= _MIN_VOTE:
                votes[count].mobile, votes[count].target, votes[count].weight = i, j, probability
                count += 1


@kernel
def band_around(guide: Integers, mobile_size: int, target_size: int, margin: int) -> Band:
    """A row reaches between the partners of the nearest guide pairs that are `margin` rows away."""
    first, stop = np.empty(mobile_size, np.int64), np.empty(mobile_size, np.int64)
    offsets = np.zeros(mobile_size + 1, np.int64)
    above = below = 0
    for i in range(mobile_size):
        while above < len(guide) and guide[above, 0] <= i - margin:
            above += 1
        while below < len(guide) and guide[below, 0] < i + margin:
            below += 1
        first[i] = guide[above - 1, 1] if above else 0
        stop[i] = guide[below, 1] + 1 if below < len(guide) else target_size
        offsets[i + 1] = offsets[i] + stop[i] - first[i]
    return Band(first, stop, offsets)


def _oriented(coords: Floats) -> Float32Array:
    return with_directions(coords.astype(np.float32))


@cache
def _letter_scores() -> Floats:
    """By two ASCII codes. An unknown residue scores 0 with any other."""
    matrix, scores = substitution_matrix(), np.zeros((128, 128))
    codes = list(matrix.alphabet.encode())
    scores[np.ix_(codes, codes)] = _SUBSTITUTION_WEIGHT * np.asarray(matrix)
    scores[codes, codes] += _IDENTITY_BONUS
    scores[ord("X")] = scores[:, ord("X")] = 0.0
    return scores


@kernel
def _pair_odds(
    chains: tuple[Float32Array, Float32Array],
    letters: tuple[Integers, Integers],
    words: tuple[Integers, Integers],
    letter_scores: Floats,
    band: Band,
) -> Floats:
    """exp(score) of each cell. The oriented mobile chain is given under each motion."""
    moved, target = chains
    mobile_shapes, target_shapes = _local_shapes(moved[0]), _local_shapes(target)
    odds = np.empty(band.offsets[-1], np.float64)
    for i in range(len(band.first)):
        for j in range(band.first[i], band.stop[i]):
            fit = -np.inf
            for motion in range(len(moved)):
                squared = cosines = 0.0
                for axis in range(TANGENT):
                    squared += (moved[motion, i, axis] - target[j, axis]) ** 2
                for axis in range(TANGENT, ORIENTED_COLUMNS):
                    cosines += moved[motion, i, axis] * target[j, axis]
                proximity = _PROXIMITY_SCALE**2 / (_PROXIMITY_SCALE**2 + squared)
                fit = max(fit, _PROXIMITY_WEIGHT * proximity + _DIRECTION_WEIGHT * cosines)
            squared = 0.0
            for span in range(len(_SHAPE_SPANS)):
                squared += (mobile_shapes[i, span] - target_shapes[j, span]) ** 2
            shape = _SHAPE_WEIGHT * _SHAPE_SCALE**2 / (_SHAPE_SCALE**2 + squared)
            score = _PAIR_BONUS + fit + shape + letter_scores[letters[0][i], letters[1][j]]
            if words[0][i] == words[1][j] != NO_WORD:
                score += _WORD_BONUS
            odds[band.offsets[i] + j - band.first[i]] = math.exp(np.float32(score))
    return odds


@allocating
def _local_shapes(chain: Float32Array) -> Float32Array:
    """Distances across each residue, which tell helix, strand and turn apart at any pose."""
    shapes = np.empty((len(chain), len(_SHAPE_SPANS)), np.float32)
    for i in range(len(chain)):
        for span, (behind, ahead) in enumerate(_SHAPE_SPANS):
            first, last = max(i + behind, 0), min(i + ahead, len(chain) - 1)
            squared = 0.0
            for axis in range(3):
                squared += (chain[first, axis] - chain[last, axis]) ** 2
            shapes[i, span] = math.sqrt(squared)
    return shapes


@kernel
def pair_probabilities(odds: Floats, band: Band, target_size: int, gap_odds: float) -> Floats:
    """Of each cell, among the pairings inside the band that have a pair."""
    rows = len(band.first)
    forward, forward_logs, log_total = _sweep(odds, band, target_size, gap_odds, 1)
    backward, backward_logs, _ = _sweep(odds, band, target_size, gap_odds, -1)
    for i in range(rows):
        # The limit keeps a factor finite where it only meets sums that have underflowed.
        factor = math.exp(min(forward_logs[i] + backward_logs[i] - log_total, 600.0))
        for cell in range(band.offsets[i], band.offsets[i + 1]):
            forward[cell] = min(forward[cell] * factor * backward[cell] / odds[cell], 1.0)
    return forward


@allocating
def _sweep(
    odds: Floats, band: Band, size: int, gap_odds: float, direction: int
) -> tuple[Floats, Floats, float]:
    """The weight of the pairings that end in each cell, or with direction -1 begin in it.

    Each row is scaled down. The logarithms of those scales come second, and that of the total
    weight third. With g for `gap_odds`, and `before` the sum over all cells above and to the left:
    ending[i, j] = odds[i, j] × ((1 - g) ending[i-1, j-1] + g before[i, j] + the weight of a start).
    """
    rows = len(band.first)
    ending, logs = np.empty(len(odds), np.float64), np.empty(rows, np.float64)
    diagonal, before = np.zeros(size + 1), np.zeros(size + 1)
    start, log_scale, total, reach = 1.0, 0.0, 0.0, 0
    for row in range(rows):
        i = row if direction > 0 else rows - 1 - row
        first = band.first[i] if direction > 0 else size - band.stop[i]
        stop = first + band.stop[i] - band.first[i]
        cell = band.offsets[i] if direction > 0 else band.offsets[i + 1] - 1
        for j in range(reach + 1, stop + 1):
            before[j] = before[reach]
        reach, logs[i] = stop, log_scale
        row_sum = left = 0.0
        for j in range(first, stop):
            ways = (1.0 - gap_odds) * diagonal[j] + gap_odds * before[j]
            ways += start if row == 0 or j == 0 else gap_odds * start
            diagonal[j], before[j] = left, before[j] + row_sum
            ending[cell] = left = odds[cell] * ways
            row_sum += left
            total += left if row == rows - 1 or j == size - 1 else gap_odds * left
            cell += direction
        diagonal[stop], before[stop] = left, before[stop] + row_sum
        scale = 1.0 / (before[stop] + start)
        for j in range(first, stop + 1):
            diagonal[j], before[j] = diagonal[j] * scale, before[j] * scale
        start, total, log_scale = start * scale, total * scale, log_scale - math.log(scale)
    return ending, logs, log_scale + math.log(total)
