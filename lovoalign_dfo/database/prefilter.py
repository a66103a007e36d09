"""The first sieve of a search: local alignment of the query's profile with each target's letters."""

import numpy as np

from lovoalign_dfo.alignment.compiling import kernel
from lovoalign_dfo.alignment.lanes import WIDTH, lane, load, maximum, shift_up, splat, store
from lovoalign_dfo.arrays import Integers, Singles

BONUS, GAP = 2.0, 1.5
"""Added to each pair's log odds, and charged for each residue skipped."""
_PADDING = -1e4


def striped(odds: Singles) -> Singles:
    """(letters, rows, WIDTH), with query residue `lane * rows + row`, as Farrar 2007 lays it out."""
    letters, length = odds.shape
    rows = -(-length // WIDTH)
    padded = np.full((letters, WIDTH * rows), _PADDING, np.float32)
    padded[:, :length] = odds + np.float32(BONUS)
    return np.ascontiguousarray(padded.reshape(letters, WIDTH, rows).transpose(0, 2, 1))


def strengths(profile: Singles, length: int, letters: Integers, lengths: Integers) -> Singles:
    """Each target's log score, less what chains of these lengths reach by chance."""
    shorter, longer = np.minimum(lengths, length), np.maximum(lengths, length)
    return np.log((local_scores(profile, letters, lengths) + 5) / (shorter**0.3 * longer**0.13))


@kernel
def local_scores(profile: Singles, letters: Integers, lengths: Integers) -> Singles:
    """Smith-Waterman with a linear gap cost, for each target of a run of letters.

    A gap along the query enters the next stripe one target residue late. That saves Farrar's
    second pass, and can only lower a score a little.
    """
    rows = profile.shape[1]
    scores = np.empty(len(lengths), np.float32)
    totals = np.empty((rows, WIDTH), np.float32)
    start = 0
    for target in range(len(lengths)):
        for row in range(rows):
            store(totals, row * WIDTH, splat(0.0))
        best = above = splat(0.0)
        for j in range(start, start + lengths[target]):
            column = letters[np.uint64(j)] * rows * WIDTH
            diagonal = shift_up(above)
            above = diagonal - GAP
            for row in range(rows):
                paired = diagonal + load(profile, column + row * WIDTH)
                diagonal = load(totals, row * WIDTH)
                above = maximum(above - GAP, maximum(maximum(diagonal - GAP, paired), 0.0))
                best = maximum(best, paired)
                store(totals, row * WIDTH, above)
        scores[target] = lane(best, 0)
        for k in range(1, WIDTH):
            scores[target] = max(scores[target], lane(best, k))
        start += lengths[target]
    return scores
