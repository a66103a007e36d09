"""The integer screen and the integer band, against dynamic programming in NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.chains import best_total, distance_matrix, random_chain, random_rotation

from lovoalign_dfo.alignment.scores import tm_term
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, new_counts
from lovoalign_dfo.engine.objective import Objective
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.engine.screening import screen_roughly

seeds = st.integers(0, 2**31)
IDENTITY = np.append(np.eye(3), np.zeros(3))
ROUGH = Stage(max_steps=0, tolerance=0.0, guide_coarsening=1, is_rough=True)


@numba.njit
def rough_scores(mobile, target, poses, d0):
    return screen_roughly(mobile, target, poses, d0)


@given(seed=seeds, size=st.integers(1, 14), count=st.sampled_from([1, 17, 64, 70]))
def test_screen_equals_its_twin_to_the_rounding_of_coordinates(seed, size, count):
    rng, d0 = np.random.default_rng(seed), 2.5
    # Far from the origin, so that the coordinates wrap round.
    mobile, target = rng.normal(0, 3, (size, 3)), rng.normal(0, 3, (9, 3)) + 95.0
    turns = np.array([random_rotation(seed + k) for k in range(count)])
    shifts = rng.normal(95.0, 1, (count, 3))
    poses = np.hstack([turns.reshape(count, 9), shifts])
    found = rough_scores(mobile[None].astype("f4"), target.astype("f4"), poses, d0)
    for k in {0, count // 2, count - 1}:
        points = (np.trunc(10 / d0 * each) for each in (mobile @ turns[k].T + shifts[k], target))
        steps = np.abs(next(points)[:, None] - next(points)).sum(axis=2)
        assert found[k] == pytest.approx(best_total((1 - steps / 30).clip(0)), abs=0.07)


def rough_pairs(mobile, target, d0, cutoff):
    objective = Objective(mobile.astype("f4"), target.astype("f4"), tm_term(d0, cutoff))
    return refine_in_order(objective, IDENTITY[None].copy(), NO_BOX, ROUGH, new_counts())[1]


@given(
    seed=seeds,
    size=st.integers(33, 90),
    d0=st.sampled_from([2.2, 5.0, 1000.0]),
    offset=st.sampled_from([0.0, 80.0, 3000.0]),
)
def test_band_pairs_in_order_and_nearly_as_well_as_can_be(seed, size, d0, offset):
    rng, cutoff = np.random.default_rng(seed), 9.0
    target = random_chain(size + 20, seed % 50) + offset
    mobile = target[np.sort(rng.permutation(size + 20)[:size])] + rng.normal(0, 2, (size, 3))
    distances = distance_matrix(mobile, target)
    terms = np.where(distances <= cutoff, 1 / (1 + (distances / d0) ** 2), 0)
    pairs = rough_pairs(mobile, target, d0, cutoff)
    assert (np.diff(pairs, axis=0) > 0).all()
    assert distances[*pairs.T].max() < 1.01 * cutoff
    assert terms[*pairs.T].sum() > 0.96 * best_total(terms)


def test_band_pairs_a_long_copy_whose_total_would_overflow():
    chain = np.vstack([random_chain(100, k) + 25 * k for k in range(15)])
    pairs = rough_pairs(np.delete(chain, slice(700, 740), axis=0), chain, 12.0, 17.0)
    assert pairs[:, 1].tolist() == [*range(700), *range(740, 1500)]
