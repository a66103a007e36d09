"""How often unrelated domains reach a score. scripts/fit_e_values.py fits the constants."""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.arrays import Floats


class Tail(NamedTuple):
    """Scores of a query with other folds follow a Gumbel law, set by the query's length."""

    location: float
    location_slope: float
    scale: float
    scale_slope: float

    def at(self, length: int) -> tuple[float, float]:
        """The location and the scale."""
        size = min(max(length, FITTED_LENGTHS[0]), FITTED_LENGTHS[1]) / 100
        return self.location * size**self.location_slope, self.scale * size**self.scale_slope


FITTED_LENGTHS = (30, 600)
TAIL = Tail(0.407, 0.0726, 0.249, 0.0505)
# The prefilter's strength that a share of unrelated pairs reach, by the logarithm of that share.
PREFILTER_SHARES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
PREFILTER_STRENGTHS = (3.898, 3.811, 3.596, 3.315, 2.884, 2.397)

# The share that passes in a database of this size. In a larger one a hit must be stronger to
# matter, so the sieve can be finer; a small one is quickly searched without it.
_SHARE, _AT_SIZE, _SHARE_SLOPE = 0.08, 3500, -0.35
_MOST_UNSIEVED = 200


def chances(scores: Floats, length: int) -> Floats:
    """The probability that a query of this length scores as high with an unrelated entry."""
    location, scale = TAIL.at(length)
    return -np.expm1(-np.exp((location - scores) / scale))


def least_strength(entries: int) -> float:
    """The prefilter's threshold."""
    if entries <= _MOST_UNSIEVED:
        return -math.inf
    share = _SHARE * (entries / _AT_SIZE) ** _SHARE_SLOPE
    return float(np.interp(math.log(share), np.log(PREFILTER_SHARES), PREFILTER_STRENGTHS))
