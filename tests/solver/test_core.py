"""The rules, stencil and step that the aligner compiles."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo.solver import core
from lovoalign_dfo.solver.core import (
    STEP_WORK_ROWS,
    box_stationarity,
    box_step,
    fit_stencil,
    place_stencil,
    stencil_size,
)

seeds = st.integers(0, 2**32)


def random_box(rng, x):
    """Each side touches x, is near it, is far from it, or is missing."""
    gaps = rng.choice([0.0, 1e-3, 0.3, 2.0, np.inf], size=(2, len(x))) * rng.uniform(0.5, 1)
    return x - gaps[0], x + gaps[1]


def random_quadratic(rng, n):
    root = rng.normal(size=(n, n))
    hessian = [root @ root.T, root + root.T, 0 * root][rng.integers(3)]
    return rng.normal(size=n) * 10 ** rng.uniform(-3, 3), hessian * 10 ** rng.uniform(-3, 3)


@settings(max_examples=600)
@given(seeds, st.integers(1, 7))
def test_step_meets_h4_inside_box_and_ball(seed, n):
    rng = np.random.default_rng(seed)
    x, trial, radius = rng.normal(size=n), np.empty(n), 10 ** rng.uniform(-3, 2)
    lower, upper = random_box(rng, x)
    gradient, hessian = random_quadratic(rng, n)
    work = np.empty((STEP_WORK_ROWS, n))
    decrease, length = box_step(x, gradient, hessian, lower, upper, radius, trial, work)
    step = trial - x
    pi = np.linalg.norm(np.clip(x - gradient, lower, upper) - x)
    assert box_stationarity(x, gradient, lower, upper) == pytest.approx(pi, abs=1e-12)
    assert np.all((lower <= trial) & (trial <= upper))
    assert length == pytest.approx(np.linalg.norm(step))
    assert length <= radius * (1 + 1e-9)
    assert decrease == pytest.approx(-gradient @ step - 0.5 * step @ hessian @ step, rel=1e-6)
    assert decrease >= 0.4999 * pi * min(pi / (1 + np.linalg.norm(hessian, 2)), radius, 1)


@settings(max_examples=200)
@given(seeds, st.integers(1, 6))
def test_stencil_interpolates_a_quadratic_from_inside_box_and_ball(seed, n):
    rng = np.random.default_rng(seed)
    x, radius = rng.normal(size=n), 10 ** rng.uniform(-1, 1)
    lower, upper = random_box(rng, x)
    gradient, root = rng.normal(size=n), rng.normal(size=(n, n))
    hessian = root + root.T
    offsets, points = np.empty((2, n)), np.empty((stencil_size(n), n))
    points = points[: place_stencil(x, radius, lower, upper, offsets, points)]
    free = lower < upper
    assert len(points) == stencil_size(free.sum())
    assert np.all((lower <= points) & (points <= upper))
    assert np.linalg.norm(points - x, axis=1).max() <= radius * (1 + 1e-12)
    values = np.array([3 + gradient @ s + 0.5 * s @ hessian @ s for s in points - x])
    found_gradient, found_hessian = np.empty(n), np.empty((n, n))
    fit_stencil(offsets, values, found_gradient, found_hessian)
    assert found_gradient == pytest.approx(gradient * free, abs=1e-6)
    assert found_hessian == pytest.approx(hessian * np.outer(free, free), abs=1e-6)


PARAMETERS = core.Parameters(sample_radius=1.0, trust_radius=5.0)


@pytest.mark.parametrize(
    ("ratio", "length", "active", "gamma", "accepted", "after"),
    [
        (0.05, 2.0, True, 0, False, (0.6, 1.2, 0)),
        (0.05, 2.0, False, 0, False, (0.6, 1.2, 0)),
        (-np.inf, 2.0, True, 0, False, (0.6, 1.2, 0)),
        (0.1, 2.0, True, 0, True, (0.6, 1.2, 0)),
        (0.6, 2.0, True, 0, True, (1.0, 2.0, 0)),
        (0.9, 1.0, True, 0, True, (1.0, 2.0, 0)),
        (0.9, 2.0, True, 1, True, (1.5, 3.0, 1)),
        (0.2, 2.0, False, 1, True, (2.0, 5.0, 2)),
        (0.2, 2.0, False, 2, True, (0.6, 1.2, 2)),
        (0.3, 2.0, False, 2, True, (2.0, 5.0, 1)),
    ],
)
def test_radii_follow_algorithms_1_and_2(ratio, length, active, gamma, accepted, after):
    radii = SimpleNamespace(sample=1.0, trust=2.0, index_changes=gamma)
    assert core.judge_step(radii, ratio, length, active, PARAMETERS) == accepted
    assert [radii.sample, radii.trust, radii.index_changes] == pytest.approx(after)


@pytest.mark.parametrize(("pi", "critical", "after"), [(0.99, True, 0.6), (1.0, False, 1.0)])
def test_criticality_shrinks_only_the_sample_radius(pi, critical, after):
    radii = SimpleNamespace(sample=1.0, trust=2.0, index_changes=0)
    assert core.criticality_step(radii, pi, PARAMETERS) == critical
    assert [radii.sample, radii.trust, radii.index_changes] == pytest.approx([after, 2.0, 0.0])


def test_ratio_of_a_failed_point_or_a_useless_model_is_minus_infinity():
    assert core.reduction_ratio(3.0, 2.0, 4.0) == 0.25
    for trial_value, predicted in [(np.nan, 1.0), (-np.inf, 1.0), (2.0, 0.0), (2.0, np.nan)]:
        assert core.reduction_ratio(3.0, trial_value, predicted) == -np.inf


def test_the_rules_load_without_scipy_and_the_solver_without_numba():
    code = (
        "import sys, lovoalign_dfo.solver.core; assert 'scipy' not in sys.modules;"
        "from lovoalign_dfo.solver import minimize_lovo; assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
