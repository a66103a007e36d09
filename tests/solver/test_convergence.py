"""The paper's hypotheses and results, on components with known gradients."""

import functools
from itertools import pairwise

import numpy as np
import pytest

from lovoalign_dfo.solver import Ball, Status, minimize_lovo

N = 3
CENTRES = np.array([[0.2, -0.3, 0.1], [1.2, 0.5, -0.4], [2.5, 1.0, 0.3]])
FLOORS = np.array([3.0, 1.0, -3.0])
MIX = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.3], [0.0, 0.3, 1.5]])
WAVE = np.array([1.0, -0.7, 0.5])
LIPSCHITZ = np.linalg.norm(MIX, 2) + 0.3 * WAVE @ WAVE
START = np.array([-1.0, -0.6, 0.4])
RADIUS = 1.5
# Small enough for the theory to show, and large enough to keep rounding out of the models.
FINAL_RADIUS = 1e-5
ETA1 = 0.3

SETS = {
    "box": ({"bounds": [(-RADIUS, RADIUS)] * N}, lambda x: np.clip(x, -RADIUS, RADIUS)),
    "ball": (
        {"constraints": Ball(np.zeros(N), RADIUS)},
        lambda x: x * min(1.0, RADIUS / np.linalg.norm(x)),
    ),
}
REBUILT = [(model, True) for model in ("stencil", "quadratic", "underdetermined", "linear")]
UPDATED = [(model, False) for model in ("quadratic", "underdetermined", "linear")]


def value(i, x):
    s = x - CENTRES[i]
    return FLOORS[i] + 0.5 * s @ MIX @ s + 0.3 * np.sin(WAVE @ s)


def gradient(i, x):
    s = x - CENTRES[i]
    return MIX @ s + 0.3 * np.cos(WAVE @ s) * WAVE


def f_min(x):
    return min(value(i, x) for i in range(3))


def chi(shape, i, x):
    return np.linalg.norm(SETS[shape][1](x - gradient(i, x)) - x)


@functools.cache
def solve(shape, model, rebuild, eta=0.1, radius=0.2):
    options = {"sample_radius": radius, "eta": eta, "eta1": ETA1, "beta": 1.0}
    return minimize_lovo(
        [functools.partial(value, i) for i in range(3)],
        START,
        model=model,
        rebuild=rebuild,
        final_radius=FINAL_RADIUS,
        options=options,
        **SETS[shape][0],
    )


def gradient_error(k):
    return np.linalg.norm(gradient(k.component, k.x) - k.gradient)


over_sets = pytest.mark.parametrize("shape", SETS)
over_models = pytest.mark.parametrize(("model", "rebuild"), REBUILT + UPDATED)
over_eta = pytest.mark.parametrize("eta", [0.0, 0.1])


@over_sets
@over_models
def test_iterates_are_feasible_and_never_rise_and_the_index_changes(shape, model, rebuild):
    history = solve(shape, model, rebuild).history
    for k in history:
        assert SETS[shape][1](k.x) == pytest.approx(k.x, abs=1e-11)
        assert k.sample_radius <= k.trust_radius
        assert k.fun == f_min(k.x) == value(k.component, k.x)
    assert np.all(np.diff([k.fun for k in history]) <= 0)
    assert history[-1].component != np.argmin([value(i, START) for i in range(3)])


@over_sets
@over_models
def test_h3_gradient_error_is_of_the_order_of_the_sample_radius(shape, model, rebuild):
    """Rebuilt models meet it always; updated ones whenever they let δ shrink."""
    history = solve(shape, model, rebuild).history
    shrinking = [k for k, after in pairwise(history) if after.sample_radius < k.sample_radius]
    checked = history if rebuild else [*shrinking, history[-1]]
    assert min(k.sample_radius for k in checked) < 1e-4
    for k in checked:
        assert gradient_error(k) <= (2 if rebuild else 30) * LIPSCHITZ * k.sample_radius


@over_sets
@over_models
def test_lemma_3_1_hessians_stay_bounded(shape, model, rebuild):
    norms = [k.hessian_norm for k in solve(shape, model, rebuild).history]
    assert max(norms) <= (0 if model == "linear" else 4 * LIPSCHITZ)


@over_sets
@over_models
def test_lemma_3_2_a_tiny_radius_gives_a_successful_step(shape, model, rebuild):
    history = solve(shape, model, rebuild, radius=1e-4).history
    kappa_g = 2 * LIPSCHITZ
    kappa_h = 2 * kappa_g + LIPSCHITZ + 1
    c = (LIPSCHITZ + kappa_g + kappa_h / 2) / 0.5
    covered = [
        k
        for k in history
        if k.trust_radius <= min(k.stationarity * min(1 / kappa_h, (1 - ETA1) / c), 1)
        and gradient_error(k) <= kappa_g * k.sample_radius
    ]
    assert len(covered) >= 3
    assert all(k.ratio >= ETA1 and k.kind == "accepted" for k in covered)


@over_sets
@over_models
@over_eta
def test_lemma_3_3_the_run_ends_on_the_radius_test(shape, model, rebuild, eta):
    result = solve(shape, model, rebuild, eta)
    assert result.status == Status.CONVERGED
    assert result.history[-1].sample_radius * 0.6 < FINAL_RADIUS


@over_sets
@over_models
def test_lemma_3_4_and_theorem_3_1_1_some_iterate_is_critical_when_eta_is_0(shape, model, rebuild):
    history = solve(shape, model, rebuild, 0.0).history
    assert min(k.stationarity for k in history) < 1e-3 < history[0].stationarity
    assert min(chi(shape, k.component, k.x) for k in history) < 1e-3


@over_sets
@over_models
def test_lemma_3_5_and_theorem_3_1_2_the_last_iterates_are_critical(shape, model, rebuild):
    for k in solve(shape, model, rebuild).history[-3:]:
        assert k.stationarity < 3e-3
        assert chi(shape, k.component, k.x) < 3e-3


@over_sets
@over_models
@over_eta
def test_theorem_3_1_3_and_corollaries_the_result_is_weakly_critical(shape, model, rebuild, eta):
    result = solve(shape, model, rebuild, eta)
    assert result.fun == value(result.index, result.x) == f_min(result.x)
    assert chi(shape, result.index, result.x) < 1e-3
    # The set holds the run back: the component's own gradient is far from zero.
    assert np.linalg.norm(gradient(result.index, result.x)) > 0.5


@over_sets
def test_a_rebuilt_run_follows_algorithm_1_to_the_letter(shape):
    history = solve(shape, "stencil", True).history
    assert {"accepted", "criticality"} <= {k.kind for k in history}
    for k, after in pairwise(history):
        assert (k.kind == "criticality") == (k.sample_radius > k.stationarity)
        assert (k.kind == "accepted") == (k.ratio >= 0.1) == (not np.array_equal(k.x, after.x))
        assert np.linalg.norm(after.x - k.x) <= k.trust_radius * (1 + 1e-9)
        growth = after.sample_radius / k.sample_radius
        if after.component != k.component:
            assert growth == pytest.approx(2.0)
        else:
            assert round(growth, 9) in ([0.6] if k.ratio < ETA1 else [1.0, 1.5])
