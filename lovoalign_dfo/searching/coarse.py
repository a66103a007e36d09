"""The coarse alignment of a query with the samples in a database's index, in int8.

Every residue of the query meets every fourth residue of an entry, or for a longer query every
eighth: the step. A pair scores as in the prefilter, with a smaller bonus. An ungapped alignment
advances by one step in both chains, so one pair stands for all the residues of that step. A gap
costs GAP_OPENING, and GAP_EXTENSION for each whole step that it skips. It may end at any of the
query's residues, which is how the register changes. The constants were chosen on chains of the PDB,
and scripts/fitting/search.py fits the thresholds to them.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.database.index import SPACING
from lovoalign_dfo.engine.jit import byte_scores as simd
from lovoalign_dfo.engine.jit.byte_scores import CEILING, FLOOR, WIDTH
from lovoalign_dfo.engine.jit.decorators import inlined, kernel
from lovoalign_dfo.searching import prefilter
from lovoalign_dfo.searching.prefilter import Profile

STEPS = (SPACING, 2 * SPACING)  # residues
UNITS_PER_NAT = 2  # of the int8 scores, which thus reach 127 nats
_UNIT_RATIO = prefilter.UNITS_PER_NAT // UNITS_PER_NAT
GAP_OPENING = 2 * UNITS_PER_NAT
GAP_EXTENSION = 1 * UNITS_PER_NAT
_BONUS = 1.0  # nats
_MAX_FINE_LENGTH = 128  # residues of a query that takes the first step
_SHORTER_POWER = 0.15  # of the shorter chain's length
_LONGER_POWER = 0.1  # of the longer chain's length
_CACHE_LINE = 64  # bytes
_TABULATED_COUNTS = 256  # samples of a target


class CoarseQuery(NamedTuple):
    """A query as the coarse alignment takes it.

    Attributes:
        profile: Its int8 scores, in 32 stripes whose number of rows is a multiple of `step`.
        length: Its number of residues.
        step: The residues from one pair of an ungapped alignment to the next.
    """

    profile: Profile
    length: int
    step: int


def coarse_query(profile: Profile, length: int, step: int | None = None) -> CoarseQuery:
    """Convert the prefilter's profile of a query for the coarse alignment.

    By default the `step` follows from the query's length.
    """
    step = step or STEPS[length > _MAX_FINE_LENGTH]
    rows = -(-length // (WIDTH * step)) * step
    by_code, by_amino_acid = (_aligned_array((len(each), rows, WIDTH)) for each in profile)
    _restripe(profile.by_code, length, _BONUS - prefilter.BONUS, by_code)
    _restripe(profile.by_amino_acid, length, 0.0, by_amino_acid)
    return CoarseQuery(Profile(by_code, by_amino_acid), length, step)


def _aligned_array(shape: tuple[int, ...]) -> Integers:
    """Allocate an int8 array at the start of a cache line, so that no vector lies across two."""
    size = math.prod(shape)
    room = np.empty(size + _CACHE_LINE, np.int8)
    return room[-room.ctypes.data % _CACHE_LINE :][:size].reshape(shape)


@kernel
def _restripe(scores: Integers, length: int, extra_nats: float, coarse: Integers) -> None:
    """Copy the prefilter's striped scores of `length` residues to `coarse`, in its own units."""
    shift = int(extra_nats * prefilter.UNITS_PER_NAT) + _UNIT_RATIO // 2  # so as to round
    kinds, rows, _ = coarse.shape
    for residue in range(WIDTH * rows):
        stripe, row = divmod(residue, rows)
        old_stripe, old_row = divmod(min(residue, length - 1), scores.shape[1])
        for kind in range(kinds):
            units = (scores[kind, np.uint64(old_row), np.uint64(old_stripe)] + shift) // _UNIT_RATIO
            units = min(max(units, FLOOR), CEILING) if residue < length else FLOOR
            coarse[kind, np.uint64(row), np.uint64(stripe)] = units


@kernel
def coarse_scores(
    query: CoarseQuery, codes: Integers, amino_acids: Integers, starts: Integers, chosen: Integers
) -> Floats:
    """Return a query's best coarse local alignment score with each `chosen` target, normalised.

    Target k has the samples from `starts[k]` to `starts[k + 1]`. The score in nats is divided by
    shorter^0.15 longer^0.1, for the two chains' lengths.
    """
    profile, length, step = query
    rows = profile.by_code.shape[1]
    totals = np.empty((rows + rows // step, WIDTH), np.int8)
    scores = np.empty(len(chosen), np.float64)
    divisors = np.empty(_TABULATED_COUNTS, np.float64)
    for count in range(len(divisors)):
        divisors[count] = 0.0
    for k in range(len(chosen)):
        first, stop = starts[chosen[k]], starts[chosen[k] + 1]
        # Each step is a constant in its own copy of the loops, which can then be unrolled.
        if step == STEPS[0]:
            best = _align(profile, STEPS[0], codes, amino_acids, first, stop, totals)
        else:
            best = _align(profile, STEPS[1], codes, amino_acids, first, stop, totals)
        # The powers would take a fifth of the time, so each is computed once.
        count = stop - first if stop - first < len(divisors) else 0
        if count == 0 or divisors[count] == 0.0:
            other = SPACING * (stop - first)
            shorter, longer = min(length, other), max(length, other)
            divisors[count] = UNITS_PER_NAT * shorter**_SHORTER_POWER * longer**_LONGER_POWER
        scores[k] = (best - FLOOR) / divisors[count]
    return scores


@inlined
def _align(
    profile: Profile,
    step: int,
    codes: Integers,
    amino_acids: Integers,
    first: int,
    stop: int,
    totals: Integers,
) -> int:
    """Align a query with the samples from `first` to `stop`; return the best score plus FLOOR.

    Let the query's residue i be in group g = i // step, and let j count the target's steps. With s
    a pair's score, H[i, j] = max(s + max(H[i - step, j - 1], B[g - 1, j - 1] - opening, 0), 0), and
    B[g, j] = max(H[i, j] over the group, B[g - 1, j] - extension, B[g, j - 1] - extension).

    `totals` has a row for each of the profile's, with H, and then one for each group, with B. As in
    the prefilter, a gap along the query enters the next stripe one column late.
    """
    by_code, by_amino_acid = profile
    rows = by_code.shape[1]
    size, groups = rows * WIDTH, rows // step
    opening, extension = simd.splat(-GAP_OPENING), simd.splat(-GAP_EXTENSION)
    best = simd.splat(FLOOR)
    for cell in range(0, size + groups * WIDTH, WIDTH):
        simd.store(totals, cell, best)
    last, first_slot = size + (groups - 1) * WIDTH, 0
    for j in range(first, stop, step // SPACING):
        code, amino_acid = codes[np.uint64(j)] * size, amino_acids[np.uint64(j)] * size
        above = diagonal = simd.shift_up(simd.load(totals, last))
        # A diagonal keeps its H in one slot, so the slots rotate among the groups.
        slot = first_slot
        first_slot = first_slot - 1 if first_slot else groups - 1
        for group in range(groups):
            entering = simd.add(diagonal, opening)
            diagonal = simd.load(totals, size + group * WIDTH)
            above = simd.add(simd.maximum(above, diagonal), extension)
            for row in range(step):
                cell, kept = (group * step + row) * WIDTH, (slot * step + row) * WIDTH
                before = simd.load(totals, kept)
                if group == 0:
                    before = simd.shift_up(before)
                structural = simd.load(by_code, code + cell)
                gain = simd.add(structural, simd.load(by_amino_acid, amino_acid + cell))
                total = simd.add(simd.maximum(before, entering), gain)
                simd.store(totals, kept, total)
                above = simd.maximum(above, total)
            simd.store(totals, size + group * WIDTH, above)
            best = simd.maximum(best, above)
            slot = slot + 1 if slot + 1 < groups else 0
    return simd.largest(best)
