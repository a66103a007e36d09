"""Each kernel against brute force."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.chains import best_total

from lovoalign_dfo.multiple.match_probabilities import MATCH, band_around, pair_probabilities
from lovoalign_dfo.multiple.pair_alignments import PairAlignment
from lovoalign_dfo.multiple.progressive import NO_SIDE, best_path, build_library, profile_scores
from lovoalign_dfo.structure.transform import IDENTITY

seeds = st.integers(0, 10**6)


def random_pairing(rng, rows, columns):
    size = rng.integers(min(rows, columns) + 1)
    return np.column_stack([np.sort(rng.choice(n, size, replace=False)) for n in (rows, columns)])


@given(st.integers(1, 6), st.integers(1, 6), seeds)
def test_probabilities_are_those_of_listing_every_pairing(rows, columns, seed):
    rng, gap_odds = np.random.default_rng(seed), 0.2
    band = band_around(random_pairing(rng, rows, columns), rows, columns, 1)
    inside = (band.first[:, None] <= np.arange(columns)) & (np.arange(columns) < band.stop[:, None])
    odds = np.exp(rng.normal(0, 2, (rows, columns))) * inside
    sums, total = np.zeros((rows, columns)), 0.0
    for size in range(1, min(rows, columns) + 1):
        for i in combinations(range(rows), size):
            for j in combinations(range(columns), size):
                gaps = sum(b - a > 2 for a, b in pairwise(np.add(i, j)))
                gaps += (i[0] > 0 and j[0] > 0) + (i[-1] < rows - 1 and j[-1] < columns - 1)
                weight = odds[i, j].prod() * gap_odds ** int(gaps)
                sums[i, j] += weight
                total += weight
    found = pair_probabilities(odds[inside], band, columns, gap_odds)
    assert found == pytest.approx(sums[inside] / total)


def test_probabilities_survive_a_long_chain():
    size = 3000  # The best pairing weighs e^27000.
    band = band_around(np.arange(size).repeat(2).reshape(-1, 2), size, size, 5)
    diagonal = band.offsets[:-1] + np.arange(size) - band.first
    odds = np.ones(band.offsets[-1])
    odds[diagonal] = np.exp(9)
    assert pair_probabilities(odds, band, size, 0.02)[diagonal].min() > 0.999


@given(st.integers(1, 9), st.integers(1, 9), seeds)
def test_best_path_has_the_highest_sum_and_pairs_nothing_without_a_score(rows, columns, seed):
    scores = np.random.default_rng(seed).integers(-3, 4, (rows, columns)).clip(0).astype("f4")
    steps = best_path(scores)
    in_first, in_second = steps != 2, steps != 1
    assert (in_first.sum(), in_second.sum()) == (rows, columns)
    paired = scores[in_second[in_first].nonzero()[0], in_first[in_second].nonzero()[0]]
    assert paired.sum() == best_total(scores)
    assert paired.all()


@given(seeds)
def test_profile_scores_are_the_square_of_the_probability_matrix(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(2, 7, 6)
    starts = np.cumsum([0, *lengths])
    matrix, alignments = np.eye(starts[-1]), {}
    for mobile, target in list(combinations(range(6), 2))[:: rng.integers(1, 4)]:
        pairs = random_pairing(rng, lengths[mobile], lengths[target])
        matches = np.array([(*pair, rng.random()) for pair in pairs], MATCH)
        alignments[mobile, target] = PairAlignment(rng.random(), 1.0, IDENTITY, True, matches)
        rows, columns = (pairs + starts[[mobile, target]]).T
        matrix[rows, columns] = matrix[columns, rows] = matches["probability"]
    side_of = rng.permutation([0, 1, *rng.choice([0, 1, NO_SIDE], 4)])
    column_of = np.concatenate([np.sort(rng.choice(8, n, replace=False)) for n in lengths])
    first, second = (np.eye(8)[column_of].T * (side_of.repeat(lengths) == s) for s in range(2))
    found = profile_scores(build_library(starts, alignments), column_of, side_of, (8, 8))
    assert found == pytest.approx(first @ matrix @ matrix @ second.T, abs=1e-5)
