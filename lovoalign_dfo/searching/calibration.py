"""The search's fitted numbers: its score's weights, its filters' thresholds and its E-values.

scripts/fit_search.py fits calibration.json on half of the folds of SCOPe40.
"""

import json
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.database.alphabet.encoder import letter_vectors

FILE = files(__package__) / "calibration.json"
_FITTED_LENGTHS = (30, 800)  # residues; a chain's length is clipped to these
# Set by hand: only stronger hits matter in a large database, and a small one is quick anyway.
_REFERENCE_SHARE = 0.14
_REFERENCE_ENTRIES = 3500
_SHARE_POWER = -0.35
MAX_UNFILTERED_ENTRIES = 200
_DOMAIN_LENGTH = 150  # residues
_MIN_CHANCES = 0.4


class Scale(NamedTuple):
    """How high a chain scores by chance, since some architectures resemble many folds.

    It is exp(weights · [1, ln(L / 100), the mean vector of its letters]), within the limits.
    """

    weights: Floats
    limits: Floats

    @property
    def middle(self) -> float:
        """For nucleic acids, for which nothing is fitted."""
        return math.sqrt(math.prod(self.limits))

    def of(self, letters: Integers, starts: Integers) -> Floats:
        """Of each chain; chain k has the letters from `starts[k]` to `starts[k + 1]`."""
        lengths = np.diff(starts)
        by_letter = (letter_vectors() * self.weights[2:]).sum(axis=1)
        means = np.add.reduceat(by_letter[letters], starts[:-1]) / lengths
        logarithms = self.weights[0] + self.weights[1] * log_length(lengths) + means
        return np.exp(logarithms).clip(*self.limits)


class Calibration(NamedTuple):
    alphabet_checksum: int
    loose_odds: Floats
    """For each structural letter, the log odds that its residue is loose."""
    strength_scale: Scale
    prefilter_shares: Floats
    prefilter_strengths: Floats
    """The strength, in units of the query's scale, that each share of unrelated pairs reaches."""
    measure_weights: Floats
    score_scale: Scale
    """A search score is in units of the query's scale, and corrected for the entry's."""
    tail_shares: Floats
    tail_scores: Floats
    """The search score that each share of unrelated pairs reaches, for each of `chances`."""
    tail_decay: float
    """Beyond the last, the share falls by a factor e over this much score."""

    def p_values(self, scores: Floats, length: int) -> Floats:
        """The chance that an entry of another fold scores as high with a query of this length."""
        within = np.interp(scores, self.tail_scores, np.log(self.tail_shares))
        beyond = np.maximum(scores - self.tail_scores[-1], 0.0) / self.tail_decay
        return np.minimum(chances(length) * np.exp(within - beyond), 1.0)

    def score_at(self, p_value: float, length: int) -> float:
        rarity = math.log(chances(length) / p_value)
        return float(np.interp(rarity, -np.log(self.tail_shares), self.tail_scores))

    def min_strength(self, entries: int) -> float:
        """That which lets through a share 0.14 (entries / 3500)^-0.35 of unrelated entries."""
        share = _REFERENCE_SHARE * (entries / _REFERENCE_ENTRIES) ** _SHARE_POWER
        shares, strengths = np.log(self.prefilter_shares), self.prefilter_strengths
        return float(np.interp(math.log(share), shares, strengths))


@cache
def calibration() -> Calibration:
    def parsed(value: object) -> object:
        if isinstance(value, dict):
            return Scale(**{name: np.array(part) for name, part in value.items()})
        return np.array(value) if isinstance(value, list) else value

    stored = json.loads(FILE.read_bytes())
    return Calibration._make(parsed(stored[name]) for name in Calibration._fields)


def chances(length: int) -> float:
    """A query has a chance at a hit with each domain's length of folded residues."""
    return max(length / _DOMAIN_LENGTH, _MIN_CHANCES)


def log_length(lengths: Integers) -> Floats:
    return np.log(np.clip(lengths, *_FITTED_LENGTHS) / 100)
