"""A known level of noise in the values, and the least sample radius that it allows."""

import math
from typing import Any, NamedTuple

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.solver.checks import finite_number
from lovoalign_dfo.solver.region import TINY

_MARGIN = 3.0  # standard deviations: a smaller change of value may be noise alone


class Noise(NamedTuple):
    """A value f has the standard deviation σ = absolute + relative |f|."""

    absolute: float
    relative: float

    def margin(self, value: float) -> float:
        """ε = 3σ, or 0 at a failed point."""
        deviation = self.absolute + self.relative * abs(value)
        return _MARGIN * deviation if math.isfinite(value) else 0.0

    def least_radius(self, radius: float, values: Floats) -> float:
        """r √(ε / s), for samples at distance r whose values have the standard deviation s.

        Near a minimum s grows as r², so this is the distance at which s = ε. `values[0]` is f(x).
        """
        margin, scatter = self.margin(float(values[0])), float(values.std(ddof=1))
        return radius * math.sqrt(margin / (scatter + TINY))


def read_noise(absolute: Any, relative: Any) -> Noise:
    noise = Noise(
        finite_number(absolute, "absolute_noise"), finite_number(relative, "relative_noise")
    )
    if noise.absolute < 0.0:
        raise LovoAlignError(f"absolute_noise must not be negative, but is {absolute}")
    if not 0.0 <= noise.relative < 1.0:
        wanted = "a share of the value, from 0 to below 1 (0.01 for 1%)"
        raise LovoAlignError(f"relative_noise must be {wanted}, not {relative}")
    return noise
