"""The first stage of a search: local alignment of structural letters and amino acids, in int16.

A pair of residues scores, in nats, its letters' log odds + BONUS + BLOSUM_WEIGHT × BLOSUM62. A gap
costs GAP_OPENING, and GAP_EXTENSION for each residue that it skips in either chain. The constants
were chosen on SCOPe40, and scripts/fit_search.py fits the thresholds to them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.jit import simd
from lovoalign_dfo.engine.jit.decorators import allocating, inlined, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH
from lovoalign_dfo.structure.sequence import substitution_matrix

UNITS_PER_NAT = 8
BONUS = 1.5  # nats
BLOSUM_WEIGHT = 0.45  # nats for each unit of BLOSUM62
GAP_OPENING = 3 * UNITS_PER_NAT
GAP_EXTENSION = 1 * UNITS_PER_NAT
BLOCKED = -10_000  # the score of a pair that no alignment may take

AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
UNKNOWN = len(AMINO_ACIDS)  # the code of any other residue
TAKEN = UNKNOWN + 1  # the code of a residue that is in a part already
UNRELATED_BLOSUM = -0.6  # the mean over pairs of residues of unrelated proteins
_CODES = np.full(256, UNKNOWN, np.uint8)
_CODES[list(AMINO_ACIDS.encode())] = range(UNKNOWN)

_MAX_TRACED_LENGTH = 1024  # residues of the target, which bounds the memory of a trace
_SHORTER_POWER = 0.25
_LONGER_POWER = 0.1


class Profile(NamedTuple):
    """A query's scores. Each is (kinds, rows, WIDTH), for residue `lane * rows + row`."""

    by_letter: Integers
    by_code: Integers


def residue_codes(sequence: Integers) -> Integers:
    """From ASCII to each residue's place in AMINO_ACIDS."""
    return _CODES[sequence]


@cache
def blosum() -> Float32Array:
    """BLOSUM62 by two codes. An unknown residue scores what an unrelated one does."""
    matrix = substitution_matrix()
    scores = np.full((TAKEN + 1, TAKEN + 1), UNRELATED_BLOSUM, np.float32)
    scores[:UNKNOWN, :UNKNOWN] = [[matrix[a, b] for b in AMINO_ACIDS] for a in AMINO_ACIDS]
    return scores


def profile_of(log_odds: Float32Array, codes: Integers) -> Profile:
    by_code = _striped(BLOSUM_WEIGHT * blosum()[:, codes])
    by_code[TAKEN] = BLOCKED
    return Profile(_striped(log_odds + BONUS), by_code)


def _striped(nats: Float32Array) -> Integers:
    """Farrar's (2007) layout."""
    kinds, length = nats.shape
    rows = -(-length // WIDTH)
    padded = np.full((kinds, WIDTH * rows), BLOCKED, np.int16)
    padded[:, :length] = np.rint(UNITS_PER_NAT * nats).clip(BLOCKED, -BLOCKED)
    return np.ascontiguousarray(padded.reshape(kinds, WIDTH, rows).transpose(0, 2, 1))


@inner
def log_odds(profile: Profile, residue: int, letter: int) -> float:
    rows = profile.by_letter.shape[1]
    return profile.by_letter[letter, residue % rows, residue // rows] / UNITS_PER_NAT - BONUS


@allocating
def without_taken(profile: Profile, codes: Integers) -> Profile:
    """A copy in which no residue of the query whose code is TAKEN can be paired."""
    kinds, rows, _ = profile.by_code.shape
    by_code = np.empty((kinds, rows, WIDTH), np.int16)
    for stripe in range(WIDTH):
        for row in range(rows):
            is_free = stripe * rows + row < len(codes) and codes[stripe * rows + row] != TAKEN
            for kind in range(kinds):
                by_code[kind, row, stripe] = (
                    profile.by_code[kind, row, stripe] if is_free else BLOCKED
                )
    return Profile(profile.by_letter, by_code)


@kernel
def strengths(
    profile: Profile, length: int, letters: Integers, codes: Integers, starts: Integers
) -> Floats:
    """For each target, the best local score in nats over shorter^0.25 longer^0.1.

    Chance scores grow with the lengths by about that. Target k is `starts[k]` to `starts[k + 1]`.
    """
    found = np.empty(len(starts) - 1, np.float64)
    totals = np.empty((1, 2, profile.by_code.shape[1], WIDTH), np.int16)
    for k in range(len(found)):
        start, stop = starts[k], starts[k + 1]
        target = letters[start:stop], codes[start:stop]
        score, _ = _smith_waterman(profile, *target, totals, False, 0)
        shorter, longer = min(length, stop - start), max(length, stop - start)
        found[k] = score / (UNITS_PER_NAT * shorter**_SHORTER_POWER * longer**_LONGER_POWER)
    return found


@allocating
def local_pairs(profile: Profile, letters: Integers, codes: Integers) -> Integers:
    """(N, 2): the query's and the target's residues in the best local alignment, last first."""
    rows = profile.by_code.shape[1]
    totals = np.empty((min(len(letters), _MAX_TRACED_LENGTH) + 1, 2, rows, WIDTH), np.int16)
    first = 0
    if len(letters) > _MAX_TRACED_LENGTH:
        _, end = _smith_waterman(profile, letters, codes, totals, True, 0)
        first = max(end - _MAX_TRACED_LENGTH, 0)
        letters, codes = letters[first:end], codes[first:end]
    score, end = _smith_waterman(profile, letters, codes, totals, True, 2 * rows * WIDTH)
    pairs = np.empty((end, 2), np.int32)
    return pairs[: _trace_back(totals, score, end, first, pairs)]


@inner
def _trace_back(totals: Integers, score: int, end: int, first: int, pairs: Integers) -> int:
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
    letters: Integers,
    codes: Integers,
    totals: Integers,
    finds_end: bool,
    stride: int,
) -> tuple[int, int]:
    """The best local score and, if asked, how many of the target's residues lead up to its end.

    With s a pair's score, P = H[i-1, j-1] + s, B = max(P, B[i-1, j] - extension, B[i, j-1] -
    extension, 0) and H = max(P, B - opening, 0). `totals` has H and B for each target residue, or
    with `stride` 0 for the latest. A gap along the query enters the next stripe one target residue
    late. That saves Farrar's second pass, and can only lower a score a little.
    """
    by_letter, by_code = profile
    size = by_code.shape[1] * WIDTH
    opening, extension = simd.splat_int16(GAP_OPENING), simd.splat_int16(GAP_EXTENSION)
    best = total = above = simd.splat_int16(0)
    for cell in range(0, 2 * size, WIDTH):
        simd.store(totals, cell, best)
    score = end = 0
    for j in range(len(letters)):
        letter, code = letters[np.uint64(j)] * size, codes[np.uint64(j)] * size
        diagonal = simd.shift_up(total)
        above = simd.subtract_saturating(simd.shift_up(above), extension)
        before, here = j * stride, (j + 1) * stride
        for row in range(by_code.shape[1]):
            cell = row * WIDTH
            gain = simd.add_saturating(
                simd.load(by_letter, letter + cell), simd.load(by_code, code + cell)
            )
            paired = simd.add_saturating(diagonal, gain)
            diagonal = simd.load(totals, before + cell)
            left = simd.subtract_saturating(simd.load(totals, before + size + cell), extension)
            above = simd.maximum(
                simd.subtract_saturating(above, extension), simd.maximum(left, paired)
            )
            total = simd.maximum(paired, simd.subtract_saturating(above, opening))
            best = simd.maximum(best, paired)
            simd.store(totals, here + cell, total)
            simd.store(totals, here + size + cell, above)
        if finds_end and simd.largest(best) > score:
            score, end = simd.largest(best), j + 1
    return simd.largest(best), end
