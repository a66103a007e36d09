"""The search's fitted numbers: its score's weights, its filters' thresholds and its E-values.

scripts/fit_search.py fits calibration.json on half of the folds of SCOPe40.
"""

import json
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Singles

FILE = files(__package__) / "calibration.json"
_FITTED_LENGTHS = (30, 800)  # residues; a query's length is clipped to these
# Set by hand: only stronger hits matter in a large database, and a small one is quick anyway.
_REFERENCE_SHARE = 0.14
_REFERENCE_ENTRIES = 3500
_SHARE_POWER = -0.35
MAX_UNFILTERED_ENTRIES = 200


class Scale(NamedTuple):
    """How high a query scores by chance, since some architectures resemble many folds."""

    weights: Floats
    limits: Floats

    def of(self, features: Floats | None) -> float:
        """exp(features · weights), within the limits; their middle if there are no features."""
        if features is None:
            return math.sqrt(math.prod(self.limits))
        return math.exp(np.clip(features @ self.weights, *np.log(self.limits)))


class Calibration(NamedTuple):
    alphabet_checksum: int
    loose_odds: Floats
    """For each structural letter, the log odds that its residue is loose."""
    strength_scale: Scale
    prefilter_shares: Floats
    prefilter_strengths: Floats
    """The strength, in units of the query's scale, that each share of unrelated pairs reaches."""
    measure_weights: Floats
    """Of a part's measures, in the logarithm of its score."""
    score_scale: Scale
    gumbel_mu: float
    gumbel_beta: float

    def p_values(self, scores: Floats, scale: float) -> Floats:
        """P(another fold scores as high) = 1 - exp(-exp((μ - score / scale) / β)): Gumbel's law."""
        return -np.expm1(-np.exp((self.gumbel_mu - scores / scale) / self.gumbel_beta))

    def score_at(self, p_value: float, scale: float) -> float:
        return scale * (self.gumbel_mu - self.gumbel_beta * math.log(-math.log1p(-p_value)))

    def min_strength(self, entries: int, scale: float) -> float:
        """That which lets through a share 0.14 (entries / 3500)^-0.35 of unrelated entries."""
        share = _REFERENCE_SHARE * (entries / _REFERENCE_ENTRIES) ** _SHARE_POWER
        shares, strengths = np.log(self.prefilter_shares), self.prefilter_strengths
        return scale * float(np.interp(math.log(share), shares, strengths))


@cache
def calibration() -> Calibration:
    def parsed(value: object) -> object:
        if isinstance(value, dict):
            return Scale(*map(np.array, value.values()))
        return np.array(value) if isinstance(value, list) else value

    stored = json.loads(FILE.read_bytes())
    return Calibration._make(parsed(stored[name]) for name in Calibration._fields)


def query_features(vectors: Singles) -> Floats:
    """From the alphabet's (N, L) vectors of the folded residues: 1, ln(L / 100) and their mean."""
    length = np.clip(vectors.shape[1], *_FITTED_LENGTHS)
    return np.array([1.0, math.log(length / 100), *vectors.mean(axis=1, dtype=np.float64)])
