"""One cell of the dynamic programme, in each lane.

With s the score of a pair, best[i, j] = max(best[i-1, j], best[i, j-1], base[i-1, j-1] + s[i, j]).
`base`, what a pair may build on, is the larger of best - gap and the total that ends in that pair.
Only the decisions are kept, a bit of each kind for a cell, which lets long chains fit in memory.
"""

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.engine.geometry.vectors import Numbers
from lovoalign_dfo.engine.jit.decorators import inlined, inner
from lovoalign_dfo.engine.jit.simd import Lanes, bits, maximum, where
from lovoalign_dfo.engine.objective import (
    RATIONAL,
    Score,
    allowed_score,
    orientation_loss,
)

# The decisions of a cell. The plain TM-score needs only the first two.
ENDS_HERE = 0  # the best pairing so far ends in this pair
FROM_ABOVE = 1  # if not, it is that of the cell above, rather than of the one to the left
CONTINUES = 2  # the next pair on this diagonal does best to build on this one
ALLOWED = 3  # this pair has a positive score, within the cutoff


@inner
def decision_kinds(score: Score) -> int:
    is_plain_tm = score.kind == RATIONAL and score.gap == 0.0 and score.orientation == 0.0
    return CONTINUES if is_plain_tm else ALLOWED + 1


@inlined
def plain_cell(
    score: Score, squared: Lanes, diagonal: Lanes, above: Lanes, left: Lanes, decisions: Integers
) -> Lanes:
    """`best` under the plain TM-score, from d². With no gap cost, `base` is `best`."""
    scale2 = score.scale * score.scale
    term = where(squared <= score.cutoff * score.cutoff, scale2 / (scale2 + squared), 0.0)
    paired, unpaired = diagonal + term, maximum(above, left)
    decisions[ENDS_HERE] = bits(paired > unpaired)
    decisions[FROM_ABOVE] = bits(above > left)
    return maximum(paired, unpaired)


@inlined
def general_score(score: Score, squared: Lanes, loss: Lanes, cosines: Lanes) -> Lanes:
    return allowed_score(score, squared, loss + orientation_loss(score, score.peak - loss, cosines))


@inlined
def general_cell(
    gap: float, pair_score: Lanes, diagonal: Lanes, above: Lanes, left: Lanes, decisions: Integers
) -> Numbers:
    """`best` and `base`. `diagonal` is a `base`, and `above` and `left` are each a `best`."""
    paired = diagonal + pair_score
    best = maximum(above, maximum(paired, left))
    decisions[ENDS_HERE] = bits(paired > maximum(above, left))
    decisions[FROM_ABOVE] = bits(above > left)
    decisions[CONTINUES] = bits(paired >= best - gap)
    decisions[ALLOWED] = bits(pair_score > 0.0)
    return best, maximum(paired, best - gap)


@inner
def reverse(pairs: Integers, count: int) -> None:
    """A traceback finds the last pair first."""
    for k in range(count // 2):
        for side in range(2):
            pairs[k, side], pairs[count - 1 - k, side] = pairs[count - 1 - k, side], pairs[k, side]
