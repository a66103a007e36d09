"""Match probabilities: how likely each two residues of a pair of structures are to be homologous.

A pairing in sequence order weighs exp(Σ scores of its pairs - a cost for each gap), and
`engine/posterior.py` turns those weights into probabilities.

Shared k-mers, which are too long for two members to share by chance, add to the score. They keep
conformations of one protein in register where the structures no longer agree.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from lovoalign_dfo.alignment.pairings import pair_by_sequence
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_transform
from lovoalign_dfo.engine.geometry.vectors import (
    ORIENTED_COLUMNS,
    SHAPE_SPANS,
    TANGENT,
    local_shapes,
    with_directions,
)
from lovoalign_dfo.engine.jit.decorators import brief_kernel, kernel
from lovoalign_dfo.engine.posterior import (
    MatchBand,
    PairingWeights,
    band_around,
    pair_probabilities,
)
from lovoalign_dfo.multiple.consensus import tm_pose
from lovoalign_dfo.structure.sequence import substitution_table
from lovoalign_dfo.structure.structure import Structure, known_codes
from lovoalign_dfo.structure.transform import Transform

# The weights were fitted for recall on every other HOMSTRAD family of docs/benchmarks.md, and
# then divided by 1.8, since flatter probabilities let other members overrule a pair's alignment.
_PAIR_BONUS = 0.2
_PROXIMITY_WEIGHT = 3.15  # on 1 / (1 + (d / scale)²)
_PROXIMITY_SCALE = 4.0  # Å
_DIRECTION_WEIGHT = 0.58  # on the cosine between the tangents, and that between the curvatures
_SHAPE_WEIGHT = 1.45  # on 1 / (1 + Σ Δ² / scale²), over the distances of `SHAPE_SPANS`
_SHAPE_SCALE = 1.4  # Å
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
    half_gap = math.exp(-_GAP_COST / 2)
    weights = PairingWeights(odds, np.full(len(odds), half_gap), half_gap)
    probabilities = pair_probabilities(weights, band, len(target))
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
    scores = _SUBSTITUTION_WEIGHT * substitution_table()
    known = np.flatnonzero(scores.diagonal())
    scores[known, known] += _IDENTITY_BONUS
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
    mobile_shapes, target_shapes = local_shapes(moved[0]), local_shapes(target)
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
            for span in range(len(SHAPE_SPANS)):
                squared += (mobile_shapes[i, span] - target_shapes[j, span]) ** 2
            shape = _SHAPE_WEIGHT * _SHAPE_SCALE**2 / (_SHAPE_SCALE**2 + squared)
            score = _PAIR_BONUS + fit + shape + substitution_scores[letters[0][i], letters[1][j]]
            if kmers[0][i] == kmers[1][j] != _NO_KMER:
                score += _KMER_BONUS
            odds[band.offsets[i] + j - band.first[i]] = math.exp(np.float32(score))
    return odds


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
