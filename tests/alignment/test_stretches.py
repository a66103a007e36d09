"""Well-fitted runs, and the stretches between them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lovoalign_dfo.alignment.stretches import close_runs, stretches_between


def test_close_runs_end_at_a_far_pair_and_at_a_skip():
    pairs = np.array([(k, k + (k >= 7)) for k in range(12)])
    distances = np.array([1, 1, 1, 9, 1, 1, 9, 1, 1, 1, 1, 1.0])
    assert close_runs(pairs, distances, 2.0, 3, 1)[:, 0].tolist() == [0, 1, 2, 7, 8, 9, 10, 11]
    assert close_runs(pairs, np.ones(12), 2.0, 6, 1)[:, 0].tolist() == list(range(7))


@given(st.integers(0, 40), st.integers(1, 5), st.integers(1, 3), st.integers(0, 10**6))
def test_close_runs_are_the_long_groups_of_close_pairs(size, min_length, max_step, seed):
    rng = np.random.default_rng(seed)
    pairs = rng.choice([1, 1, 1, 1, 2, 3], (size, 2)).cumsum(axis=0)
    distances = rng.uniform(0.0, 2.5, size)
    close = pairs[distances <= 2.0]
    groups = np.split(close, np.flatnonzero(np.diff(close, axis=0).max(axis=1) > max_step) + 1)
    expected = [pair for group in groups if len(group) >= min_length for pair in group.tolist()]
    assert close_runs(pairs, distances, 2.0, min_length, max_step).tolist() == expected


def test_stretches_lie_before_between_and_after_the_pairs():
    starts, stops, lengths = stretches_between(np.array([(3, 5), (4, 6), (9, 8)]), (1, 0), (20, 12))
    assert starts.tolist() == [[1, 0], [4, 6], [5, 7], [10, 9]]
    assert stops.tolist() == [[3, 5], [4, 6], [9, 8], [20, 12]]
    assert lengths.tolist() == [2, 0, 1, 3]
