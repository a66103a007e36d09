"""The first stage of a search: local alignment of structural codes and amino acids, in int16.

A pair of residues scores, in nats, its structural log odds + BONUS + BLOSUM_WEIGHT × BLOSUM62. A
gap costs GAP_OPENING, and GAP_EXTENSION for each residue that it skips in either chain. The
constants were chosen on SCOPe40, and scripts/fitting/search.py fits the thresholds to them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.jit import simd
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH
from lovoalign_dfo.structure.sequence import substitution_matrix

UNITS_PER_NAT = 8  # of the int16 scores
BONUS = 1.5  # nats
BLOSUM_WEIGHT = 0.45  # nats for each unit of BLOSUM62
GAP_OPENING = 3 * UNITS_PER_NAT
GAP_EXTENSION = 1 * UNITS_PER_NAT
BLOCKED = -10_000  # the score of a pair that no alignment may take

AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
UNKNOWN = len(AMINO_ACIDS)  # the index of any other residue
MASKED = UNKNOWN + 1  # the index of a residue that is in a local match already
UNRELATED_BLOSUM = -0.6  # the mean over pairs of residues of unrelated proteins
_INDEX_OF_LETTER = np.full(256, UNKNOWN, np.uint8)
_INDEX_OF_LETTER[list(AMINO_ACIDS.encode())] = range(UNKNOWN)

_MAX_INT16 = 2**15 - 1
_MAX_TRACED_LENGTH = 1024  # residues of the target, which bounds the memory of a trace
_SHORTER_POWER = 0.25  # of the shorter chain's length
_LONGER_POWER = 0.1  # of the longer chain's length


class Profile(NamedTuple):
    """The scores of a query's residues against each structural code and each amino acid.

    Each array is (kinds, rows, WIDTH), and has residue `lane * rows + row` at `[:, row, lane]`.
    """

    by_code: Integers
    by_amino_acid: Integers


def amino_acid_indices(sequence: Integers) -> Integers:
    """Convert an ASCII sequence to indices into AMINO_ACIDS, with UNKNOWN for other residues."""
    return _INDEX_OF_LETTER[sequence]


@cache
def blosum() -> Float32Array:
    """Return BLOSUM62 as a matrix over amino acid indices.

    An unknown or masked residue scores the mean over pairs of residues of unrelated proteins.
    """
    matrix = substitution_matrix()
    scores = np.full((MASKED + 1, MASKED + 1), UNRELATED_BLOSUM, np.float32)
    scores[:UNKNOWN, :UNKNOWN] = [[matrix[a, b] for b in AMINO_ACIDS] for a in AMINO_ACIDS]
    return scores


def query_profile(log_odds: Float32Array, amino_acids: Integers) -> Profile:
    """Build a query's int16 score profile for Smith-Waterman alignment.

    `log_odds` is (structural codes, L), in nats, and `amino_acids` has the query's L indices.
    """
    by_amino_acid = _striped(BLOSUM_WEIGHT * blosum()[:, amino_acids])
    by_amino_acid[MASKED] = BLOCKED
    return Profile(_striped(log_odds + BONUS), by_amino_acid)


def _striped(nats: Float32Array) -> Integers:
    """Convert scores in nats to int16 eighths of a nat, in Farrar's (2007) striped layout.

    `nats` has a row for each structural code or amino acid, and a column for each query residue.
    """
    kinds, length = nats.shape
    rows = -(-length // WIDTH)
    padded = np.full((kinds, WIDTH * rows), BLOCKED, np.int16)
    padded[:, :length] = np.rint(UNITS_PER_NAT * nats).clip(BLOCKED, -BLOCKED)
    return np.ascontiguousarray(padded.reshape(kinds, WIDTH, rows).transpose(0, 2, 1))


@inner
def log_odds(profile: Profile, residue: int, code: int) -> float:
    """Read from a profile the log odds, in nats, of aligning a residue with a structural code."""
    rows = profile.by_code.shape[1]
    return profile.by_code[code, residue % rows, residue // rows] / UNITS_PER_NAT - BONUS


@allocating
def masked_profile(profile: Profile, amino_acids: Integers) -> Profile:
    """Copy a query's profile, and forbid aligning the residues whose amino acid is MASKED."""
    kinds, rows, _ = profile.by_amino_acid.shape
    by_amino_acid = np.empty((kinds, rows, WIDTH), np.int16)
    for stripe in range(WIDTH):
        for row in range(rows):
            residue = stripe * rows + row
            is_free = residue < len(amino_acids) and amino_acids[residue] != MASKED
            for kind in range(kinds):
                score = profile.by_amino_acid[kind, row, stripe]
                by_amino_acid[kind, row, stripe] = score if is_free else BLOCKED
    return Profile(profile.by_code, by_amino_acid)


@kernel
def prefilter_scores(
    profile: Profile,
    length: int,
    codes: Integers,
    amino_acids: Integers,
    starts: Integers,
    chosen: Integers,
) -> Floats:
    """Return a query's best local alignment score with each `chosen` target, normalised.

    The score in nats is divided by shorter^0.25 longer^0.1, since chance scores grow by about that.
    `length` is the query's. Target k has the residues from `starts[k]` to `starts[k + 1]`.
    """
    scores = np.empty(len(chosen), np.float64)
    totals = np.empty((1, 2, profile.by_amino_acid.shape[1], WIDTH), np.int16)
    for k in range(len(scores)):
        start, stop = starts[chosen[k]], starts[chosen[k] + 1]
        target = codes[start:stop], amino_acids[start:stop]
        score, _ = _smith_waterman(profile, *target, totals, False, 0, 0)
        scores[k] = _normalised(score, length, stop - start)
    return scores


@kernel
def ring_scores(
    profile: Profile,
    length: int,
    codes: Integers,
    amino_acids: Integers,
    starts: Integers,
    chosen: Integers,
) -> Floats:
    """Return the `prefilter_scores` of the `chosen` targets, with the query's ends joined.

    An alignment may pass from the query's last residue to its first, at the cost of a short gap.
    """
    scores = np.empty(len(chosen), np.float64)
    totals = np.empty((1, 2, profile.by_amino_acid.shape[1], WIDTH), np.int16)
    for k in range(len(scores)):
        start, stop = starts[chosen[k]], starts[chosen[k] + 1]
        target = codes[start:stop], amino_acids[start:stop]
        score, _ = _smith_waterman(profile, *target, totals, False, 0, length)
        scores[k] = _normalised(score, length, stop - start)
    return scores


@inner
def _normalised(score: int, length: int, target_length: int) -> float:
    """Convert an int16 alignment score to nats, and divide it by shorter^0.25 longer^0.1."""
    shorter, longer = min(length, target_length), max(length, target_length)
    return score / (UNITS_PER_NAT * shorter**_SHORTER_POWER * longer**_LONGER_POWER)


@allocating
def local_alignment(profile: Profile, codes: Integers, amino_acids: Integers) -> Integers:
    """Return the residue pairs of the best local alignment of a query's profile with a target.

    The result is (N, 2), with the query's residue and the target's, and has the last pair first. It
    spans at most 1,024 residues of the target.
    """
    rows = profile.by_amino_acid.shape[1]
    totals = np.empty((min(len(codes), _MAX_TRACED_LENGTH) + 1, 2, rows, WIDTH), np.int16)
    first = 0
    if len(codes) > _MAX_TRACED_LENGTH:
        _, end = _smith_waterman(profile, codes, amino_acids, totals, True, 0, 0)
        first = max(end - _MAX_TRACED_LENGTH, 0)
        codes, amino_acids = codes[first:end], amino_acids[first:end]
    score, end = _smith_waterman(profile, codes, amino_acids, totals, True, 2 * rows * WIDTH, 0)
    pairs = np.empty((end, 2), np.int32)
    return pairs[: _trace_back(totals, score, end, first, pairs)]


@inner
def _trace_back(totals: Integers, score: int, end: int, first: int, pairs: Integers) -> int:
    """Trace a local alignment back through the Smith-Waterman matrices, and count its pairs.

    The pairs are written to `pairs`, last first. The alignment ends with the best `score` in column
    `end` of `totals`, whose columns begin at the target's residue `first`.
    """
    rows = totals.shape[2]
    stripe = row = count = 0
    while totals[end, 0, row, stripe] < score:
        stripe, row = (stripe + 1, 0) if row + 1 == rows else (stripe, row + 1)
    j = end
    is_paired = True
    while j > 0 and stripe >= 0:
        total, before_gap = totals[j, 0, row, stripe], totals[j, 1, row, stripe]
        if before_gap <= 0 or (is_paired and total <= 0):
            break
        is_paired = total > before_gap - GAP_OPENING if is_paired else total == before_gap
        stripe_above, row_above = (stripe, row - 1) if row else (stripe - 1, rows - 1)
        above = totals[j, 1, row_above, stripe_above] if stripe_above >= 0 else 0
        if is_paired:
            pairs[count, 0], pairs[count, 1] = stripe * rows + row, first + j - 1
            count += 1
        if is_paired or above > totals[j - 1, 1, row, stripe]:
            j -= is_paired
            stripe, row = stripe_above, row_above
        else:
            j -= 1
    return count


@inlined
def _smith_waterman(
    profile: Profile,
    codes: Integers,
    amino_acids: Integers,
    totals: Integers,
    finds_end: bool,
    stride: int,
    ring_length: int,
) -> tuple[int, int]:
    """Run striped Smith-Waterman, and return the best local score and where its alignment ends.

    The end is the number of target residues up to the last pair, or 0 unless `finds_end` is set.

    With s a pair's score, P = H[i-1, j-1] + s, B = max(P, B[i-1, j] - extension, B[i, j-1] -
    extension, 0) and H = max(P, B - opening, 0). `totals` has H and B for each target residue, or
    with `stride` 0 for the latest. A gap along the query enters the next stripe one target residue
    late. That saves Farrar's second pass, and can only lower a score a little.

    `ring_length` is 0, or the query's length if a gap may lead from its last residue to its first.
    That needs a `stride` of 0.
    """
    by_code, by_amino_acid = profile
    size = by_amino_acid.shape[1] * WIDTH
    opening, extension = simd.splat_int16(GAP_OPENING), simd.splat_int16(GAP_EXTENSION)
    best = total = above = simd.splat_int16(0)
    for cell in range(0, 2 * size, WIDTH):
        simd.store(totals, cell, best)
    score = end = 0
    last_stripe, last_row = divmod(max(ring_length - 1, 0), by_amino_acid.shape[1])
    all_but_first = simd.shift_up(simd.splat_int16(_MAX_INT16))
    for j in range(len(codes)):
        code, amino_acid = codes[np.uint64(j)] * size, amino_acids[np.uint64(j)] * size
        diagonal = simd.shift_up(total)
        above = simd.subtract_saturating(simd.shift_up(above), extension)
        if ring_length:
            last = simd.splat_int16(totals[0, 1, np.uint64(last_row), np.uint64(last_stripe)])
            above = simd.maximum(above, simd.subtract_saturating(last, all_but_first))
        before, here = j * stride, (j + 1) * stride
        for row in range(by_amino_acid.shape[1]):
            cell = row * WIDTH
            structural = simd.load(by_code, code + cell)
            gain = simd.add_saturating(structural, simd.load(by_amino_acid, amino_acid + cell))
            paired = simd.add_saturating(diagonal, gain)
            diagonal = simd.load(totals, before + cell)
            left = simd.subtract_saturating(simd.load(totals, before + size + cell), extension)
            above = simd.subtract_saturating(above, extension)
            above = simd.maximum(above, simd.maximum(left, paired))
            total = simd.maximum(paired, simd.subtract_saturating(above, opening))
            best = simd.maximum(best, paired)
            simd.store(totals, here + cell, total)
            simd.store(totals, here + size + cell, above)
        if finds_end and simd.largest(best) > score:
            score, end = simd.largest(best), j + 1
    return simd.largest(best), end
