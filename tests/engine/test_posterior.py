"""Posterior probabilities and their decoding, against brute force."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.chains import best_total, random_pairing

from lovoalign_dfo.engine.posterior import (
    PairingWeights,
    band_around,
    heaviest_pairing,
    pair_probabilities,
)

seeds = st.integers(0, 10**6)


def random_band(rng, rows, columns):
    band = band_around(random_pairing(rng, rows, columns), rows, columns, 1)
    inside = (band.first[:, None] <= np.arange(columns)) & (np.arange(columns) < band.stop[:, None])
    return band, inside


@given(st.integers(1, 6), st.integers(1, 6), seeds)
def test_probabilities_are_those_of_listing_every_pairing(rows, columns, seed):
    rng, end_gap = np.random.default_rng(seed), 0.4
    band, inside = random_band(rng, rows, columns)
    odds, gap = np.exp(rng.normal(0, 2, (rows, columns))) * inside, rng.random((rows, columns))
    sums, total = np.zeros((rows, columns)), 0.0
    for size in range(1, min(rows, columns) + 1):
        for i in combinations(range(rows), size):
            for j in combinations(range(columns), size):
                weight = odds[i, j].prod()
                for first, second in pairwise(zip(i, j, strict=True)):
                    if sum(second) - sum(first) > 2:
                        weight *= gap[first] * gap[second]
                if i[0] > 0 and j[0] > 0:
                    weight *= end_gap * gap[i[0], j[0]]
                if i[-1] < rows - 1 and j[-1] < columns - 1:
                    weight *= end_gap * gap[i[-1], j[-1]]
                sums[i, j] += weight
                total += weight
    found = pair_probabilities(PairingWeights(odds[inside], gap[inside], end_gap), band, columns)
    assert found == pytest.approx(sums[inside] / total)


def test_probabilities_survive_a_long_chain():
    size = 3000  # The best pairing weighs e^27000.
    band = band_around(np.arange(size).repeat(2).reshape(-1, 2), size, size, 5)
    diagonal = band.offsets[:-1] + np.arange(size) - band.first
    odds = np.ones(band.offsets[-1])
    odds[diagonal] = np.exp(9)
    weights = PairingWeights(odds, np.full(len(odds), 0.14), 0.14)
    assert pair_probabilities(weights, band, size)[diagonal].min() > 0.999


@given(st.integers(1, 12), st.integers(1, 12), seeds)
def test_the_heaviest_pairing_has_the_sum_that_the_whole_matrix_gives(rows, columns, seed):
    rng = np.random.default_rng(seed)
    band, inside = random_band(rng, rows, columns)
    gains = rng.normal(size=(rows, columns)) * inside
    pairs = heaviest_pairing(gains[inside], band, columns)
    assert (np.diff(pairs, axis=0) > 0).all()
    assert (gains[*pairs.T] > 0).all()
    assert gains[*pairs.T].sum() == pytest.approx(best_total(gains.clip(0)))
