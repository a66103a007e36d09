"""Telling a chain's folded residues from its loose ones: tails, linkers and lone helices.

Each structural letter has log odds of being loose, which scripts/fit_search.py fits. The loose
stretches are those that maximise the sum of their odds, less a cost for each change of state.
"""

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.engine.jit.decorators import kernel

_CHANGE_COST = 20.0  # nats; high, since neighbours' letters are far from independent
MIN_FOLDED = 30  # residues; a chain with fewer is taken whole


@kernel
def folded_residues(letters: Integers, starts: Integers, loose_odds: Floats) -> Flags:
    """For chain k, which is `starts[k]` to `starts[k + 1]`, by Viterbi's algorithm."""
    is_folded = np.empty(len(letters), np.bool_)
    leads = np.empty(len(letters), np.float32)
    for k in range(len(starts) - 1):
        lead = 0.0  # of the best path that ends loose over the best that ends folded
        for i in range(starts[k], starts[k + 1]):
            lead = min(max(lead, -_CHANGE_COST), _CHANGE_COST) + loose_odds[letters[i]]
            leads[i] = lead
        folded, count = lead <= 0.0, 0
        for i in range(starts[k + 1] - 1, starts[k] - 1, -1):
            if abs(leads[i]) >= _CHANGE_COST:
                folded = leads[i] < 0.0
            is_folded[i] = folded
            count += folded
        if count < MIN_FOLDED:
            for i in range(starts[k], starts[k + 1]):
                is_folded[i] = True
    return is_folded
