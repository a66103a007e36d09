"""Posterior probabilities of residue pairs, and the pairing with the most expected correct pairs.

Each pairing in sequence order has a weight. The probability of a pair is the share of the total
weight that the pairings with that pair have, by the forward-backward algorithm (as in ProbCons: Do,
Mahabhashyam, Brudno and Batzoglou 2005). Only a band of cells is kept, row after row in one flat
array, with a row for each mobile residue.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.jit.decorators import kernel

_NO_CELL = -1


class MatchBand(NamedTuple):
    """A band of the residue-by-residue matrix, as the range of target residues in each row.

    Row i has the target residues from first[i] up to stop[i]. Neither limit ever decreases.
    """

    first: Integers
    stop: Integers
    offsets: Integers  # of each row in a flat array, and then that array's size


class PairingWeights(NamedTuple):
    """The factors whose product is the weight of a pairing, with one value for each cell of a band.

    A gap of any length has the `gap` factors of the pairs on both its sides. One before the first
    pair has that pair's factor times `end_gap`, unless the pair has a chain's first residue. The
    same holds after the last pair.
    """

    pair: Floats
    gap: Floats
    end_gap: float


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


@kernel
def pair_probabilities(weights: PairingWeights, band: MatchBand, target_size: int) -> Floats:
    """Compute each band cell's posterior match probability, by the forward-backward algorithm.

    The probability is among the pairings inside the band that have at least one pair.
    """
    forward, forward_logs, log_total = partition_sums(weights, band, target_size, True)
    backward, backward_logs, _ = partition_sums(weights, band, target_size, False)
    for i in range(len(band.first)):
        # The limit keeps a factor finite where it only meets sums that have underflowed.
        factor = math.exp(min(forward_logs[i] + backward_logs[i] - log_total, 600.0))
        for cell in range(band.offsets[i], band.offsets[i + 1]):
            forward[cell] = min(forward[cell] * factor * backward[cell] / weights.pair[cell], 1.0)
    return forward


@kernel
def partition_sums(
    weights: PairingWeights, band: MatchBand, size: int, is_forward: bool
) -> tuple[Floats, Floats, float]:
    """Sum the weights of the pairings that end in each cell or, going backward, that begin in it.

    Each row is scaled down. Return the sums, the logarithm of each row's scale, and the logarithm
    of the total weight. With closed = ending × gap, and `before` its sum over all cells above and
    to the left,

    ending[i, j] = pair × (ending[i-1, j-1] + gap × (before - closed[i-1, j-1]) + a start's weight).
    """
    rows, direction = len(band.first), 1 if is_forward else -1
    ending, logs = np.empty(len(weights.pair), np.float64), np.empty(rows, np.float64)
    diagonal, closed, before = np.zeros(size + 1), np.zeros(size + 1), np.zeros(size + 1)
    start, log_scale, total, reach = 1.0, 0.0, 0.0, 0
    for row in range(rows):
        i = row if is_forward else rows - 1 - row
        first = band.first[i] if is_forward else size - band.stop[i]
        stop = first + band.stop[i] - band.first[i]
        cell = band.offsets[i] if is_forward else band.offsets[i + 1] - 1
        for j in range(reach + 1, stop + 1):
            before[j] = before[reach]
        reach, logs[i] = stop, log_scale
        row_sum = left = left_closed = 0.0
        for j in range(first, stop):
            gap = weights.gap[cell]
            ways = diagonal[j] + gap * max(before[j] - closed[j], 0.0)
            ways += start if row == 0 or j == 0 else weights.end_gap * gap * start
            diagonal[j], closed[j], before[j] = left, left_closed, before[j] + row_sum
            ending[cell] = left = weights.pair[cell] * ways
            left_closed = left * gap
            row_sum += left_closed
            total += left if row == rows - 1 or j == size - 1 else weights.end_gap * left_closed
            cell += direction
        diagonal[stop], closed[stop], before[stop] = left, left_closed, before[stop] + row_sum
        scale = 1.0 / (before[stop] + start)
        for j in range(first, stop + 1):
            diagonal[j] *= scale
            closed[j] *= scale
            before[j] *= scale
        start, total, log_scale = start * scale, total * scale, log_scale - math.log(scale)
    return ending, logs, log_scale + math.log(total)


@kernel
def heaviest_pairing(gains: Floats, band: MatchBand, target_size: int) -> Integers:
    """Find the pairing in sequence order whose cells in a band have the highest sum of gains.

    With probabilities as the gains, it has the most correct pairs that can be expected.
    """
    # At each column: the best sum with the target residues before it, and the last cell of that.
    best, last = np.zeros(target_size + 1), np.full(target_size + 1, _NO_CELL, np.int64)
    previous, reach = np.empty(len(gains), np.int64), 0
    for i in range(len(band.first)):
        for j in range(reach + 1, band.stop[i] + 1):
            best[j], last[j] = best[reach], last[reach]
        reach = band.stop[i]
        diagonal, diagonal_last = best[band.first[i]], last[band.first[i]]
        for j in range(band.first[i], reach):
            cell = band.offsets[i] + j - band.first[i]
            paired, previous[cell] = diagonal + gains[cell], diagonal_last
            diagonal, diagonal_last = best[j + 1], last[j + 1]
            if best[j] > best[j + 1]:
                best[j + 1], last[j + 1] = best[j], last[j]
            if paired > best[j + 1]:
                best[j + 1], last[j + 1] = paired, cell
    pairs = np.empty((len(band.first), 2), np.int64)
    cell, place = last[reach], len(pairs)
    for i in range(len(pairs) - 1, -1, -1):
        if cell >= band.offsets[i]:
            place -= 1
            pairs[place, 0], pairs[place, 1] = i, band.first[i] + cell - band.offsets[i]
            cell = previous[cell]
    return pairs[place:]
