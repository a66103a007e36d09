"""`absolute_noise` and `relative_noise`, on bowls whose true minimum is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo import LovoAlignError
from lovoalign_dfo.solver import HalfSpace, OrderValue, Status, minimize_lovo

SIGMA = 1e-3


def bowl(x):
    return np.sum((x - 1) ** 2 + 0.1 * (x - 1) ** 4)


def noisy(function, seed=0):
    random = np.random.default_rng(seed)
    return lambda x: function(x) + SIGMA * random.normal(size=np.shape(function(x)))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 5), st.booleans())
def test_the_radius_stays_above_the_noise_and_the_run_says_so(seed, n, is_relative):
    level = {"relative_noise": SIGMA / 10} if is_relative else {"absolute_noise": SIGMA}
    result = minimize_lovo([noisy(lambda x: bowl(x) - 10, seed)], np.zeros(n), **level)
    assert (result.status, result.success) == (Status.NOISE_LEVEL, True)
    assert "noise" in result.message
    # The bowl rises by σ at a distance of √σ.
    assert min(step.sample_radius for step in result.history) > 0.1 * SIGMA**0.5
    assert bowl(result.x) < 10 * SIGMA


@pytest.mark.parametrize(
    "options",
    [
        {"model": "quadratic"},
        {"model": "stencil"},
        {"rebuild": True},
        {"explore": True, "max_evaluations": 200},
        {"options": {"sample_radius": 1e-6}},  # the first samples show nothing but noise
        {"constraints": [HalfSpace([1, 1], 2), HalfSpace([-1, -1], -2)]},
    ],
    ids=str,
)
def test_noise_goes_with_the_other_options(options):
    result = minimize_lovo([noisy(bowl)], [0, -1], absolute_noise=SIGMA, **options)
    assert result.status == Status.NOISE_LEVEL
    assert bowl(result.x) < 10 * SIGMA


def test_a_noisy_order_value():
    values = noisy(lambda x: np.array([bowl(x + 1), bowl(x - 1), 99]))
    result = minimize_lovo(OrderValue(values, 2), [-3], absolute_noise=SIGMA)
    assert (result.status, result.x[0]) == (Status.NOISE_LEVEL, pytest.approx(1, abs=0.01))


def test_a_component_within_the_noise_is_tied():
    components = [lambda x: x[0] ** 2, lambda x: SIGMA - x[0] + 2 * x[0] ** 2]
    result = minimize_lovo(components, [0], absolute_noise=SIGMA)
    assert (result.index, result.x[0]) == (1, pytest.approx(0.25, abs=0.03))


def test_failed_points_are_not_blamed_on_noise():
    walled = noisy(lambda x: bowl(x) if x[0] < 0 else np.nan)
    assert minimize_lovo([walled], [-2, 0], absolute_noise=SIGMA).status == Status.FAILED_POINTS


@pytest.mark.parametrize("name", ["absolute_noise", "relative_noise"])
@pytest.mark.parametrize("level", [-0.1, np.nan, "1%", None])
def test_a_bad_level_gets_one_line(name, level):
    with pytest.raises(LovoAlignError, match=name):
        minimize_lovo([bowl], [0], **{name: level})


def test_a_percentage_is_refused():
    with pytest.raises(LovoAlignError, match="for 1%"):
        minimize_lovo([bowl], [0], relative_noise=5)
