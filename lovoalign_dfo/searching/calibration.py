"""The search's fitted models: of disorder, of chance scores, of the prefilter and of E-values.

scripts/fitting/search.py fits calibration.json on half of the folds of SCOPe40.
"""

import json
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.database.alphabet import code_embeddings
from lovoalign_dfo.engine.jit.decorators import kernel

FILE = files(__package__) / "calibration.json"
_FITTED_LENGTHS = (30, 800)  # residues; a chain's length is clipped to these
# Set by hand: only stronger hits matter in a large database, and a small one is quick anyway.
_REFERENCE_FRACTION = 0.14  # of unrelated entries, which pass the prefilter
_REFERENCE_ENTRIES = 3500
_FRACTION_POWER = -0.35
MAX_UNFILTERED_ENTRIES = 200
_INDEX_FRACTION = 0.2  # of unrelated entries, which the index picks at the reference size
_INDEX_POWER = -0.55
_MIN_INDEX_FRACTION = 0.005
_DOMAIN_LENGTH = 150  # residues
_MIN_LENGTH_FACTOR = 0.4
_TRANSITION_COST = 20.0  # nats; high, since the codes of neighbours are far from independent
MIN_ORDERED = 30  # residues; a chain with fewer counts as ordered throughout


class ChanceScale(NamedTuple):
    """A regression of how high a chain scores by chance: some architectures resemble many folds.

    The scale is exp(weights · [1, ln(L / 100), the mean embedding of the chain's structural
    codes]), clipped to the two `limits`.
    """

    weights: Floats
    limits: Floats

    @property
    def typical(self) -> float:
        """The geometric mean of the limits, also used for nucleic acids, which are not fitted."""
        return math.sqrt(math.prod(self.limits))

    def predict(self, codes: Integers, starts: Integers) -> Floats:
        """Predict the scale of each chain's chance scores from its length and structural codes.

        Chain k has the codes from `starts[k]` to `starts[k + 1]`.
        """
        lengths = np.diff(starts)
        by_code = (code_embeddings() * self.weights[2:]).sum(axis=1)
        means = np.add.reduceat(by_code[codes], starts[:-1]) / lengths
        logarithms = self.weights[0] + self.weights[1] * log_length(lengths) + means
        return np.exp(logarithms).clip(*self.limits)


class Calibration(NamedTuple):
    """The numbers in calibration.json.

    Attributes:
        alphabet_checksum: That of the structural alphabet for which they were fitted.
        disorder_log_odds: For each structural code, the log odds that its residue is disordered.
        prefilter_scale: How high a query's prefilter scores are by chance.
        prefilter_fractions: Some fractions of unrelated pairs.
        prefilter_scores: The prefilter score, in units of the query's scale, that each of those
            fractions reaches.
        index_fractions: Some fractions of unrelated pairs.
        index_scores: For each step of the coarse alignment, the score that each of those fractions
            reaches, in units of the query's `prefilter_scale`.
        measure_weights: The weight of each measure in the logarithm of a local match's score.
        score_scale: How high a chain's matches score by chance. A search score is in units of the
            query's scale, and is corrected for the entry's.
        tail_fractions: Some fractions of unrelated pairs, for a `length_factor` of 1.
        tail_scores: The search score that each of those fractions reaches.
        tail_decay: Beyond the last of those, the fraction falls by a factor e over this much score.
    """

    alphabet_checksum: int
    disorder_log_odds: Floats
    prefilter_scale: ChanceScale
    prefilter_fractions: Floats
    prefilter_scores: Floats
    index_fractions: Floats
    index_scores: Floats
    measure_weights: Floats
    score_scale: ChanceScale
    tail_fractions: Floats
    tail_scores: Floats
    tail_decay: float

    def p_values(self, scores: Floats, length: int) -> Floats:
        """Return the probability that a structure of another fold reaches each search score.

        `length` is the number of the query's residues that are compared.
        """
        within = np.interp(scores, self.tail_scores, np.log(self.tail_fractions))
        beyond = np.maximum(scores - self.tail_scores[-1], 0.0) / self.tail_decay
        return np.minimum(length_factor(length) * np.exp(within - beyond), 1.0)

    def score_at(self, p_value: float, length: int) -> float:
        """Return the search score that has a given P-value, for a query of a given length.

        The score is interpolated in `tail_scores`, and is clipped to their range.
        """
        rarity = math.log(length_factor(length) / p_value)
        return float(np.interp(rarity, -np.log(self.tail_fractions), self.tail_scores))

    def prefilter_threshold(self, entries: int, share: float = 1.0) -> float:
        """Return the prefilter score that an entry must reach in a database of a given size.

        It is in units of the query's scale, and lets through a fraction
        0.14 (entries / 3500)^-0.35 of unrelated entries, times `share`.
        """
        fraction = share * _REFERENCE_FRACTION * (entries / _REFERENCE_ENTRIES) ** _FRACTION_POWER
        log_fractions = np.log(self.prefilter_fractions)
        return float(np.interp(math.log(fraction), log_fractions, self.prefilter_scores))

    def index_threshold(self, entries: int, step: int, share: float = 1.0) -> float:
        """Return the coarse score that an entry must reach in a database of a given size.

        It is in units of the query's scale, for the step with the given index. It lets through a
        fraction max(0.2 (entries / 3500)^-0.55, 0.005) of unrelated entries, times `share`.
        """
        fraction = _INDEX_FRACTION * (entries / _REFERENCE_ENTRIES) ** _INDEX_POWER
        rarity = math.log(share * max(fraction, _MIN_INDEX_FRACTION))
        return float(np.interp(rarity, np.log(self.index_fractions), self.index_scores[step]))


@cache
def calibration() -> Calibration:
    """Load the search's fitted weights, thresholds and E-value statistics from the package."""

    def parsed(value: object) -> object:
        if isinstance(value, dict):
            return ChanceScale(**{name: np.array(part) for name, part in value.items()})
        return np.array(value) if isinstance(value, list) else value

    stored = json.loads(FILE.read_bytes())
    return Calibration._make(parsed(stored[name]) for name in Calibration._fields)


def length_factor(length: int) -> float:
    """Return the E-value's factor for a query's length: ordered residues / 150, at least 0.4.

    Each domain's length of the query is another opportunity for a chance hit.
    """
    return max(length / _DOMAIN_LENGTH, _MIN_LENGTH_FACTOR)


def log_length(lengths: Integers) -> Floats:
    """Return ln(L / 100) for chain lengths L, after clipping them to the range that was fitted."""
    return np.log(np.clip(lengths, *_FITTED_LENGTHS) / 100)


@kernel
def ordered_residues(codes: Integers, starts: Integers, disorder_log_odds: Floats) -> Flags:
    """Mark the residues that are ordered, as opposed to those of tails, linkers and lone helices.

    Chain k has the structural codes from `starts[k]` to `starts[k + 1]`. Viterbi's algorithm finds
    the disordered stretches that maximise the sum of their log odds, less a cost for each
    transition between the two states.
    """
    is_ordered = np.empty(len(codes), np.bool_)
    leads = np.empty(len(codes), np.float32)
    for k in range(len(starts) - 1):
        lead = 0.0  # of the best path that ends disordered over the best that ends ordered
        for i in range(starts[k], starts[k + 1]):
            lead = min(max(lead, -_TRANSITION_COST), _TRANSITION_COST) + disorder_log_odds[codes[i]]
            leads[i] = lead
        ordered, count = lead <= 0.0, 0
        for i in range(starts[k + 1] - 1, starts[k] - 1, -1):
            if abs(leads[i]) >= _TRANSITION_COST:
                ordered = leads[i] < 0.0
            is_ordered[i] = ordered
            count += ordered
        if count < MIN_ORDERED:
            for i in range(starts[k], starts[k + 1]):
                is_ordered[i] = True
    return is_ordered
