"""Match probabilities: how likely each two residues of a pair of structures are to be homologous.

A pairing in sequence order weighs exp(Σ scores of its pairs - a cost for each gap). The match
probability of two residues is the share of the total weight that the pairings with that pair have,
by the forward-backward algorithm (as in ProbCons: Do, Mahabhashyam, Brudno and Batzoglou 2005).
Only a band of cells is kept, row after row in one flat array, with a row for each mobile residue.

Shared k-mers, which are too long for two members to share by chance, add to the score. They keep
conformations of one protein in register where the structures no longer agree.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.pairings import pair_by_sequence
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_transform
from lovoalign_dfo.engine.geometry.vectors import ORIENTED_COLUMNS, TANGENT, with_directions
from lovoalign_dfo.engine.jit.decorators import allocating, brief_kernel, kernel
from lovoalign_dfo.multiple.consensus import tm_pose
from lovoalign_dfo.structure.sequence import substitution_matrix
from lovoalign_dfo.structure.structure import Structure, known_codes
from lovoalign_dfo.structure.transform import Transform

# The weights were fitted for recall on every other HOMSTRAD family of docs/benchmarks.md, and
# then divided by 1.8, since flatter probabilities let other members overrule a pair's alignment.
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
_KMER_BONUS = 2.0
_BAND_MARGIN = 5  # residues
_MIN_PROBABILITY = 0.02
_PROTEIN_KMER_RADIUS = 2  # residues to either side of the middle one
_NUCLEIC_KMER_RADIUS = 5  # nucleotides to either side of the middle one
_MIN_DISTINCT_LETTERS = 3  # in a k-mer, so that poly-alanine has none
_UNKNOWN_LETTER = ord("X") & 31  # its place in the alphabet
_MIN_SHARED_KMERS = 20
_MIN_SHARED_BY_FRAGMENT = 8  # k-mers
_RESIDUES_PER_SHARED_KMER = 4  # of a fragment, between those two limits
_NO_KMER = -1

MATCH = np.dtype([("mobile", np.uint16), ("target", np.uint16), ("probability", np.float32)])


class MatchBand(NamedTuple):
    """A band of the residue-by-residue matrix, as the range of target residues in each row.

    Row i has the target residues from first[i] up to stop[i]. Neither limit ever decreases.
    """

    first: Integers
    stop: Integers
    offsets: Integers  # of each row in a flat array, and then that array's size


def probable_matches(
    mobile: Structure, target: Structure, motions: Sequence[Transform], guide: Integers
) -> np.ndarray:
    """Return the residue pairs whose probability of being homologous is 0.02 or more.

    The result has `MATCH` rows. Only a band around the `guide` pairs is searched, or around the
    shared k-mers if those lie elsewhere. Each residue pair is scored under the one of the `motions`
    that suits it best, or under a fit of the k-mers if the guide pairs none of them.
    """
    centre = target.coords[0]
    band = band_around(guide, len(mobile), len(target), _BAND_MARGIN)
    kmers = _kmers_of(mobile), _kmers_of(target)
    needed = max(
        min(len(mobile), len(target)) // _RESIDUES_PER_SHARED_KMER, _MIN_SHARED_BY_FRAGMENT
    )
    if _band_misses_kmers(*kmers, band.first, band.stop, min(needed, _MIN_SHARED_KMERS)):
        shared = _pairs_with_same_kmer(pair_by_sequence(mobile, target), *kmers)
        if len(shared) >= _MIN_SHARED_BY_FRAGMENT and not len(_pairs_with_same_kmer(guide, *kmers)):
            # The motions are of another part of like shape, such as another helix.
            points = mobile.coords[shared[:, 0]], target.coords[shared[:, 1]]
            motions = [as_transform(tm_pose(*points, _PROXIMITY_SCALE))]
        guide = shared
        band = band_around(guide, len(mobile), len(target), _BAND_MARGIN)
    moved = [_oriented(motion.apply(mobile.coords) - centre) for motion in motions]
    chains = np.array(moved), _oriented(target.coords - centre)
    letters = known_codes(mobile), known_codes(target)
    odds = _pair_odds(chains, letters, kmers, _substitution_scores(), band)
    probabilities = pair_probabilities(odds, band, len(target), math.exp(-_GAP_COST))
    matches = np.empty(np.count_nonzero(probabilities >= _MIN_PROBABILITY), MATCH)
    _fill_matches(probabilities, band, matches)
    return matches


def expected_identity(mobile: Structure, target: Structure, matches: np.ndarray) -> float:
    """Return the sequence identity of residue matches, each weighted by its probability.

    Unknown residues are never identical.
    """
    letters = known_codes(mobile)[matches["mobile"]]
    is_same = (letters == known_codes(target)[matches["target"]]) & (letters != ord("X"))
    return float(matches["probability"][is_same].sum() / max(matches["probability"].sum(), 1.0))


@kernel
def band_around(guide: Integers, mobile_size: int, target_size: int, margin: int) -> MatchBand:
    """Build the band of the residue-by-residue matrix that surrounds a sequential pairing.

    A row runs between the target residues of the nearest `guide` pairs that are at least `margin`
    rows before and after it.
    """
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
    return MatchBand(first, stop, offsets)


def _kmers_of(structure: Structure) -> Integers:
    """Return an integer code for the sequence k-mer centred on each residue of a structure.

    k is 5, or 11 for a nucleic acid. A residue that has no usable k-mer gets `_NO_KMER`.
    """
    radius = _NUCLEIC_KMER_RADIUS if structure.is_nucleic[0] else _PROTEIN_KMER_RADIUS
    return _encode_kmers(known_codes(structure), radius)


@brief_kernel
def _encode_kmers(letters: Integers, radius: int) -> Integers:
    """Pack the 2 × radius + 1 letters around each residue into one integer.

    A residue too near an end or an unknown one, or in a stretch of low complexity, gets
    `_NO_KMER`.
    """
    kmers = np.full(len(letters), _NO_KMER, np.int64)
    for middle in range(radius, len(letters) - radius):
        kmer = seen = distinct = 0
        for k in range(middle - radius, middle + radius + 1):
            letter = letters[k] & 31  # its place in the alphabet
            kmer = kmer << 5 | letter
            distinct += not seen >> letter & 1
            seen |= 1 << letter
        if distinct >= _MIN_DISTINCT_LETTERS and not seen >> _UNKNOWN_LETTER & 1:
            kmers[middle] = kmer
    return kmers


@kernel
def _band_misses_kmers(
    mobile: Integers, target: Integers, first: Integers, stop: Integers, needed: int
) -> bool:
    """Test whether two chains share `needed` k-mers or more, and one has no match in the band.

    `mobile` and `target` are k-mer codes. Row i of the band has the target residues from first[i]
    up to stop[i].
    """
    shared = missed = 0
    for i in range(len(mobile)):
        anywhere = inside = 0
        for j in range(len(target)):
            anywhere += mobile[i] == target[j]
        if anywhere and mobile[i] != _NO_KMER:
            for j in range(first[i], stop[i]):
                inside += mobile[i] == target[j]
            shared, missed = shared + 1, missed + (inside == 0)
    return shared >= needed and missed > 0


def _pairs_with_same_kmer(pairs: Integers, mobile: Integers, target: Integers) -> Integers:
    """Keep the residue pairs whose two residues are the centres of identical sequence k-mers."""
    kmers = mobile[pairs[:, 0]]
    is_same = (kmers == target[pairs[:, 1]]) & (kmers != _NO_KMER)
    return np.ascontiguousarray(pairs[is_same], np.int64)


def _oriented(coords: Floats) -> Float32Array:
    """Return a chain's positions in float32, each followed by its tangent and curvature."""
    return with_directions(coords.astype(np.float32))


@cache
def _substitution_scores() -> Floats:
    """Build the table of weighted BLOSUM62 scores and identity bonuses, indexed by ASCII codes.

    An unknown residue scores 0 with any other.
    """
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
    kmers: tuple[Integers, Integers],
    substitution_scores: Floats,
    band: MatchBand,
) -> Floats:
    """Compute exp(score) for each residue pair in the band, from geometry and sequence.

    The score has terms for distance, direction, local shape, substitution and a shared k-mer.
    `chains` has the oriented mobile chain under each motion, and then the oriented target.
    """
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
            score = _PAIR_BONUS + fit + shape + substitution_scores[letters[0][i], letters[1][j]]
            if kmers[0][i] == kmers[1][j] != _NO_KMER:
                score += _KMER_BONUS
            odds[band.offsets[i] + j - band.first[i]] = math.exp(np.float32(score))
    return odds


@allocating
def _local_shapes(chain: Float32Array) -> Float32Array:
    """Compute four distances between the sequence neighbours on either side of each residue.

    They are those of `_SHAPE_SPANS`, and tell helix, strand and turn apart at any pose.
    """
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
def pair_probabilities(odds: Floats, band: MatchBand, target_size: int, gap_odds: float) -> Floats:
    """Compute each band cell's posterior match probability, by the forward-backward algorithm.

    The probability is among the pairings inside the band that have at least one pair. `gap_odds` is
    exp(-gap cost).
    """
    rows = len(band.first)
    forward, forward_logs, log_total = _partition_sums(odds, band, target_size, gap_odds, 1)
    backward, backward_logs, _ = _partition_sums(odds, band, target_size, gap_odds, -1)
    for i in range(rows):
        # The limit keeps a factor finite where it only meets sums that have underflowed.
        factor = math.exp(min(forward_logs[i] + backward_logs[i] - log_total, 600.0))
        for cell in range(band.offsets[i], band.offsets[i + 1]):
            forward[cell] = min(forward[cell] * factor * backward[cell] / odds[cell], 1.0)
    return forward


@allocating
def _partition_sums(
    odds: Floats, band: MatchBand, size: int, gap_odds: float, direction: int
) -> tuple[Floats, Floats, float]:
    """Sum the weights of the pairings that end in each cell, or with direction -1 begin in it.

    Each row is scaled down. Return the sums, the logarithm of each row's scale, and the logarithm
    of the total weight. With g for `gap_odds`, and `before` the sum over all cells above and to the
    left,

    ending[i, j] = odds[i, j] × ((1 - g) ending[i-1, j-1] + g before[i, j] + a start's weight).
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


@kernel
def _fill_matches(probabilities: Floats, band: MatchBand, matches: np.ndarray) -> None:
    """Write each residue pair of the band whose probability is 0.02 or more to `matches`."""
    count = 0
    for i in range(len(band.first)):
        for j in range(band.first[i], band.stop[i]):
            probability = probabilities[band.offsets[i] + j - band.first[i]]
            if probability >= _MIN_PROBABILITY:
                match = matches[count]
                match.mobile, match.target, match.probability = i, j, probability
                count += 1
