"""`OrderValue`, against brute force, a grid and linear programming."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support.order_problems import (
    asset_returns,
    grid_value_at_risk,
    least_quantile_of_squares,
    line_with_outliers,
    simplex,
)

from lovoalign_dfo import LovoAlignError
from lovoalign_dfo.solver import Ball, HalfSpace, OrderValue, Status, minimize_lovo


def least_largest_error(design, y):
    """Min over x of max |design x − y|, by linear programming."""
    rows = np.column_stack([np.vstack([design, -design]), -np.ones(2 * len(y))])
    return linprog(np.eye(rows.shape[1])[-1], rows, np.append(y, -y), bounds=(None, None)).fun


def test_the_brute_force_equals_the_best_fit_of_any_subset():
    t, y = line_with_outliers(0, count=8, outliers=3)
    design = np.column_stack([t, np.ones(8)])
    subsets = map(list, combinations(range(8), 5))
    best = min(least_largest_error(design[rows], y[rows]) for rows in subsets)
    assert least_quantile_of_squares(t, y, 5) == pytest.approx(best**2)


@pytest.mark.parametrize("seed", [0, 1])
def test_least_median_of_squares(seed):
    t, y = line_with_outliers(seed)
    median = OrderValue(lambda x: (x[0] * t + x[1] - y) ** 2, 13)
    result = minimize_lovo(median, [0, 0], explore=True)
    assert result.fun == pytest.approx(least_quantile_of_squares(t, y, 13), rel=0.01)


@pytest.mark.parametrize("gain", [0.0, 0.1], ids=["positive", "negative"])
def test_value_at_risk_never_leaves_the_simplex(gain):
    returns, calls = asset_returns(1), []

    def losses(weights):
        calls.append(weights)
        return -(returns + gain) @ weights

    risk = OrderValue(losses, 238)
    result = minimize_lovo(risk, [2, 0, -1], explore=True, max_evaluations=1000, **simplex(3))
    assert result.fun + gain <= 1.01 * grid_value_at_risk(returns, 238, steps=200)
    assert np.min(calls) >= 0
    assert np.sum(calls, axis=1) == pytest.approx(1, abs=1e-11)


def test_the_largest_value_is_minimised_through_its_kinks():
    random = np.random.default_rng(0)
    design, y = random.normal(size=(40, 5)), random.normal(size=40)
    largest = OrderValue(lambda x: np.append(design @ x - y, y - design @ x), 80)
    result = minimize_lovo(largest, np.zeros(5))
    assert result.fun == pytest.approx(least_largest_error(design, y), rel=1e-7)
    assert (result.status, result.criticality) == (Status.CONVERGED, "strong")


REGIONS = [
    ({"bounds": [(0, 1), (-1, -1)]}, lambda x: max(-x[0], x[0] - 1, abs(x[1] + 1))),
    ({"constraints": Ball([1, 1], 0.5)}, lambda x: np.linalg.norm(x - 1) - 0.5),
    ({"constraints": [Ball([0, 0], 2), HalfSpace([1, 1], -1)]}, lambda x: x.sum() + 1),
    ({"constraints": lambda x: np.full(2, x.mean())}, lambda x: abs(x[0] - x[1])),
]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.integers(0, 99),
    st.integers(1, 7),
    st.sampled_from(REGIONS),
    st.integers(1, 60),
    st.booleans(),
)
def test_the_result_is_the_best_call_and_every_call_is_allowed(seed, p, region, budget, explore):
    (arguments, violation), calls = region, []
    centres = np.random.default_rng(seed).normal(size=(7, 2))

    def values(x):  # negative near a centre, and the last is always zero
        return np.append(((centres[:6] - x) ** 2).sum(axis=1) - 2, 0)

    objective = OrderValue(lambda x: calls.append(x) or values(x), p)
    result = minimize_lovo(objective, [3, 3], explore=explore, max_evaluations=budget, **arguments)
    assert result.nfev == len(calls) <= budget
    assert max(map(violation, calls)) < 1e-10
    assert result.fun == np.sort(values(result.x))[p - 1]
    assert result.fun == min(np.sort(values(x))[p - 1] for x in calls)
    assert len(result.index) == p
    assert result.fun == values(result.x)[list(result.index)].max()


def test_a_failed_entry_ranks_last():
    def values(x):
        return [np.nan, (x[0] - 1) ** 2, (x[0] - 3) ** 2]

    result = minimize_lovo(OrderValue(values, 2), [0])
    assert (result.x[0], result.index) == (pytest.approx(2), (1, 2))
    assert minimize_lovo(OrderValue(values, 3), [0]).status == Status.FAILED_POINTS


@pytest.mark.parametrize(
    ("objective", "options", "words"),
    [
        (OrderValue(np.square, 0), {}, "at least 1, not 0"),
        (OrderValue(np.square, 0.95), {}, "a rank"),
        (OrderValue(np.square, 3), {}, "3 smallest of 2"),
        (OrderValue(np.zeros(2), 1), {}, "must be a function"),
        (OrderValue(np.diag, 1), {}, r"some values in one dimension, not shape \(2, 2\)"),
        (OrderValue(np.square, 1), {"rebuild": True}, "rebuild"),
    ],
)
def test_misuse_gets_one_line(objective, options, words):
    with pytest.raises(LovoAlignError, match=words):
        minimize_lovo(objective, [0, 0], **options)
