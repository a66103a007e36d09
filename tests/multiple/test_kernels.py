"""Each kernel against brute force."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.chains import best_total, random_pairing

from lovoalign_dfo.multiple.match_probabilities import MATCH
from lovoalign_dfo.multiple.pair_alignments import PairAlignment
from lovoalign_dfo.multiple.progressive import NO_SIDE, best_path, build_library, profile_scores
from lovoalign_dfo.structure.transform import IDENTITY

seeds = st.integers(0, 10**6)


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
