"""`minimize_lovo` as its callers see it."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeResult, rosen
from support.lovo_problems import hs, qd

from lovoalign_dfo import LovoAlignError
from lovoalign_dfo.solver import Ball, HalfSpace, Oracle, Status, SumOfSmallest, minimize_lovo

BOWLS = [
    lambda x: 2 + np.sum((x - [0.5, 0.0]) ** 2),
    lambda x: 1 + 30 * np.sum((x - [3.0, 3.5]) ** 2),
    lambda x: 80 * np.sum((x - [-3.5, 2.0]) ** 2),
]
BOX = [(-5, 5), (-5, 5)]
FORMS = ["list", "vector", "oracle", "subsets"]
MODELS = [{"model": "stencil"}] + [
    {"model": model, "rebuild": rebuild}
    for model in ("underdetermined", "linear", "quadratic")
    for rebuild in (False, True)
]


def as_form(form, functions, calls=None):
    """The same components in each accepted form; `calls` receives one entry per call."""
    calls = [] if calls is None else calls

    def one(i, x):
        calls.append((i, *x))
        return functions[i](x)

    def every(x):
        calls.append((None, *x))
        return [f(x) for f in functions]

    def active(x, tolerance):
        calls.append(("active", *x))
        values = np.array([f(x) for f in functions])
        return np.flatnonzero(values <= values.min() + tolerance)

    return {
        "list": [lambda x, i=i: one(i, x) for i in range(len(functions))],
        "vector": every,
        "oracle": Oracle(lambda x: min((v, i) for i, v in enumerate(every(x))), one, active=active),
        "subsets": SumOfSmallest(every, 1),
    }[form]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", MODELS, ids=str)
def test_every_form_and_model_finds_the_local_minimum_and_repeats_no_call(form, options):
    calls = []
    components = as_form(form, BOWLS, calls)
    result = minimize_lovo(components, [1, -1], bounds=BOX, options={"sample_radius": 1}, **options)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.criticality) == (True, 0, "strong")
    assert result.x == pytest.approx([0.5, 0], abs=1e-6)
    assert result.index == ((0,) if form == "subsets" else 0)
    assert result.nfev == len(calls) == len(set(calls))
    assert result.nit == len(result.history)


@pytest.mark.parametrize("form", ["list", "vector", "oracle"])
def test_explore_finds_the_global_minimum(form):
    result = minimize_lovo(
        as_form(form, BOWLS), [1, -1], bounds=BOX, explore=True, max_evaluations=800
    )
    assert result.x == pytest.approx([-3.5, 2], abs=1e-6)
    assert (result.success, result.criticality) == (True, "strong")
    assert result.nfev > 790


def test_explore_ends_converged_when_the_budget_cannot_cover_every_component():
    def crowd(x):
        return ((x - np.arange(300)[:, None] / 100) ** 2).sum(axis=1) + np.cos(np.arange(300))

    result = minimize_lovo(crowd, [0, 0], explore=True, max_evaluations=400)
    assert result.success
    assert result.x == pytest.approx([result.index / 100] * 2, abs=1e-6)


def test_explore_restarts_within_a_component_and_repeats_itself():
    def ripples(x):
        return 0.1 * (x[0] - 7.0) ** 2 - np.cos(3 * (x[0] - 7.0))

    options = {"bounds": [(-10, 10)], "max_evaluations": 400, "options": {"sample_radius": 0.1}}
    assert minimize_lovo([ripples], [0], **options).fun > 0
    first, second = (minimize_lovo([ripples], [0], explore=True, **options) for _ in range(2))
    assert first.x[0] == second.x[0] == pytest.approx(7, abs=1e-6)


def test_the_default_model_solves_with_the_fewest_evaluations():
    def cost(problem, **options):
        bounds = Bounds(problem.lower, problem.upper)
        result = minimize_lovo(
            problem.components, problem.x0, bounds=bounds, max_evaluations=500, **options
        )
        target = problem.target()
        return next((k.nfev for k in result.history if k.fun <= target), 500)

    problems = [hs()[6], hs()[17], *qd(1, count=2)]
    default = sum(map(cost, problems))
    for options in MODELS:
        if options != {"model": "underdetermined", "rebuild": False}:
            assert default < sum(cost(problem, **options) for problem in problems)


# At 0 the first is at its minimum. The second ties with it there, and is lower only on (0, 0.02).
TIED = [lambda x: x @ x, lambda x: 50 * x @ x - x[0]]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", ["underdetermined", "stencil"])
@pytest.mark.parametrize("shape", [{"bounds": BOX}, {"constraints": Ball([0, 0], 2)}], ids=str)
def test_a_weakly_critical_point_is_left_for_a_strongly_critical_one(form, model, shape):
    result = minimize_lovo(as_form(form, TIED), [0, 0], model=model, **shape)
    assert result.x == pytest.approx([0.01, 0], abs=1e-6)
    assert result.criticality == "strong"


def test_an_oracle_that_hides_its_ties_stays_weakly_critical():
    oracle = as_form("oracle", TIED)
    result = minimize_lovo(Oracle(oracle.minimum, oracle.component), [0, 0], model="stencil")
    assert (result.x.tolist(), result.success, result.criticality) == ([0, 0], True, "weak")


def test_a_tie_between_critical_components_is_strong():
    result = minimize_lovo([lambda x: x @ x, lambda x: 3 * x @ x + x[0] ** 4], [1, 2])
    assert result.x == pytest.approx([0, 0], abs=1e-6)
    assert result.criticality == "strong"


def test_sum_of_smallest_equals_the_best_least_squares_fit_of_any_subset():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(9), np.linspace(0, 1, 9)])
    y = design @ [1, 2] + rng.normal(0, 0.05, 9) + np.isin(range(9), [0, 1, 6]) * 3
    best, subset = min(
        (np.linalg.lstsq(design[list(s)], y[list(s)])[1][0], s) for s in combinations(range(9), 6)
    )
    family = SumOfSmallest(lambda x: (design @ x - y) ** 2, 6)
    result = minimize_lovo(family, [0, 0], explore=True, max_evaluations=600)
    assert (result.fun, result.index) == (pytest.approx(best), subset)


def test_too_many_ties_to_try_are_reported_as_weak():
    result = minimize_lovo(SumOfSmallest(lambda x: np.full(40, x @ x), 20), [1.0])
    assert (result.success, result.criticality) == (True, "weak")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("explore", [False, True])
def test_the_budget_is_kept_and_the_result_is_true_wherever_it_falls(form, explore):
    for budget in range(3, 20):
        calls = []
        components = as_form(form, BOWLS, calls)
        result = minimize_lovo(components, [4, 4], max_evaluations=budget, explore=explore)
        assert result.nfev == len(calls) <= budget
        assert (result.status, result.criticality) == (Status.MAX_EVALUATIONS, "none")
        assert result.fun == min(f(result.x) for f in BOWLS)
        seen = [f(np.array(x)) for i, *x in calls for j, f in enumerate(BOWLS) if i in (j, None)]
        assert result.fun == min(seen)


def test_a_full_cache_of_vectors_still_keeps_the_best(monkeypatch):
    monkeypatch.setattr("lovoalign_dfo.solver.components._MAX_CACHED_NUMBERS", 20)
    for budget in range(10, 60, 7):
        calls = []
        components = as_form("vector", BOWLS, calls)
        result = minimize_lovo(components, [1, -1], explore=True, max_evaluations=budget)
        assert len(calls) <= budget
        assert result.fun == min(f(np.array(x)) for _, *x in calls for f in BOWLS)


def test_max_iterations():
    result = minimize_lovo([rosen], [-1, 2], max_iterations=5)
    assert (result.nit, result.status, result.success) == (5, Status.MAX_ITERATIONS, False)


def test_callbacks_follow_scipy():
    points, values = [], []

    def stop_at_the_third(intermediate_result):
        values.append(intermediate_result.fun)
        if intermediate_result.nit == 3:
            raise StopIteration

    result = minimize_lovo([rosen], [-1, 2], callback=stop_at_the_third)
    assert (result.status, result.success, len(values)) == (Status.CALLBACK, False, 3)
    result = minimize_lovo([rosen], [-1, 2], callback=points.append)
    assert [rosen(x) for x in points[:3]] == values
    assert len(points) == result.nit


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("model", ["underdetermined", "stencil"])
def test_failed_points_are_stepped_round(form, bad, model):
    def holed(x):
        return np.sum((x - 1) ** 2) if np.abs(x).max() < 1.5 else bad

    functions = [holed] if form == "oracle" else [lambda x: bad, holed]
    result = minimize_lovo(as_form(form, functions), [-1, 0], model=model)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-6)


def test_a_failed_start_is_left_if_a_neighbour_works():
    result = minimize_lovo([lambda x: (x[0] - 3) ** 2 if x[0] > 0 else np.nan], [0.0])
    assert result.x == pytest.approx([3])


@pytest.mark.parametrize("form", FORMS)
def test_failing_everywhere_is_a_status(form):
    result = minimize_lovo(as_form(form, [lambda x: np.nan]), [1, 2])
    assert (result.status, result.fun, result.index) == (Status.FAILED_POINTS, np.inf, None)


def test_a_wall_of_failures_is_not_called_convergence():
    result = minimize_lovo([lambda x: x[0] + x[1] ** 2 if x[0] > 0 else np.nan], [1, 1])
    assert (result.status, result.criticality) == (Status.FAILED_POINTS, "none")


@pytest.mark.parametrize("explore", [False, True])
def test_unbounded_below(explore):
    assert minimize_lovo([np.sum], [0, 0], explore=explore).status == Status.DIVERGED
    plunge = [lambda x: -np.exp(min(x[0], 700))]
    assert minimize_lovo(plunge, [0, 0], explore=explore).status == Status.DIVERGED


@pytest.mark.parametrize("constant", [1e200, -1e200])
def test_a_constant_too_large_to_model_has_not_diverged(constant):
    result = minimize_lovo([lambda x: constant], [0, 0])
    assert (result.status, result.fun) == (Status.FAILED_POINTS, constant)
    assert "1e120" in result.message


@pytest.mark.parametrize("error", [ZeroDivisionError, ValueError, TypeError, StopIteration])
@pytest.mark.parametrize("form", FORMS)
def test_an_exception_from_a_black_box_reaches_the_caller(form, error):
    def fragile(x):
        if x[0] != 1:
            raise error("mine")
        return 0.0

    with pytest.raises(error, match="mine"):
        minimize_lovo(as_form(form, [fragile]), [1, 1], callback=print)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_the_units_of_f_do_not_matter(scale):
    result = minimize_lovo([lambda x: scale * rosen(x)], [-1.2, 1])
    assert result.x == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_the_units_of_x_do_not_matter(unit):
    bounds = Bounds(-2 * unit, 2 * unit)
    result = minimize_lovo([lambda x: rosen(x / unit)], [-1.2 * unit, unit], bounds=bounds)
    assert result.x / unit == pytest.approx([1, 1], abs=1e-3)


def test_black_boxes_may_overwrite_their_argument_and_results_pickle():
    def vandal(x):
        x -= 2
        return x @ x

    start = np.zeros(2)
    result = pickle.loads(pickle.dumps(minimize_lovo([vandal], start)))
    assert result.x == pytest.approx([2, 2])
    assert start.tolist() == [0, 0]
    assert len(repr(result)) < 600


def flat_oracle(active):
    return Oracle(lambda x: (0.0, 0), lambda index, x: 0.0, active=active)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": []}, "x0"),
        ({"x0": [1, np.nan]}, "x0"),
        ({"x0": [[1, 2]]}, "x0"),
        ({"x0": "12"}, "x0"),
        ({"components": []}, "components must"),
        ({"components": [1.0]}, "components must"),
        ({"components": [lambda x: x]}, "one number"),
        ({"components": [lambda x: None]}, "NoneType"),
        ({"components": [lambda x: 1j]}, "complex"),
        ({"components": lambda x: np.outer(x, x)}, "one dimension"),
        ({"components": lambda x: np.ones(2 + (x[0] > 1))}, "2 values"),
        ({"components": Oracle(np.sum, np.sum)}, "hashable"),
        ({"components": Oracle(lambda x: (0.0, [1]), np.sum)}, "hashable"),
        ({"components": Oracle(np.sum, None)}, "functions"),
        ({"components": flat_oracle(active=lambda x, tolerance: 0)}, "list of indices, not int"),
        ({"components": flat_oracle(active=lambda x, tolerance: [[0]])}, "hashable indices"),
        ({"components": SumOfSmallest(np.square, 3)}, "3 smallest of 2"),
        ({"components": SumOfSmallest(np.square, 0)}, "count"),
        ({"bounds": [(0, 1)]}, "pair"),
        ({"bounds": (0, 1)}, "pair"),
        ({"bounds": [(0, 10**400)] * 2}, "pair"),
        ({"bounds": Bounds([0] * 3, [1] * 3)}, "pair"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\]"),
        ({"bounds": [(np.nan, 1), (0, 1)]}, r"bounds\[0\]"),
        ({"constraints": Ball([0, 0, 0], 1)}, "3 entries"),
        ({"constraints": Ball([0, 0], -1)}, "radius"),
        ({"constraints": Ball([0, 0], 10**400)}, "Ball.radius is too large"),
        ({"constraints": HalfSpace([0, 0], 1)}, "zero"),
        ({"constraints": [Ball([0, 0], 1), Ball([5, 0], 1)]}, "no point"),
        ({"constraints": [HalfSpace([1, 0], 0), HalfSpace([-1, 0], -1)]}, "no point"),
        ({"constraints": Ball([9, 9], 1), "bounds": BOX}, "no point"),
        ({"constraints": {"type": "ineq"}}, "dict"),
        ({"constraints": np.sum}, "projection"),
        ({"model": "cubic"}, "cubic"),
        ({"max_evaluations": 2}, "takes 3"),
        ({"max_evaluations": 7.5}, "max_evaluations"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"final_radius": 0}, "final_radius"),
        ({"final_radius": 11}, "final_radius"),
        ({"callback": 3}, "callback"),
        ({"options": {"delta": 1}}, "no option 'delta'"),
        ({"options": {"sample_radius": 2, "trust_radius": 1}}, "trust_radius = 1"),
        ({"options": {"sample_radius": 0}}, "sample_radius = 0"),
        ({"options": {"beta": 0}}, "beta = 0"),
        ({"options": {"beta": np.nan}}, "beta"),
        ({"options": {"tau1": 1}}, "tau1 = 1"),
        ({"options": {"tau2": 0.9}}, "tau2 = 0.9"),
        ({"options": {"tau2": 3}}, "tau3 = 2"),
        ({"options": {"eta": -0.1}}, "eta = -0.1"),
        ({"options": {"eta": 0.3}}, "eta = 0.3"),
        ({"options": {"eta2": 0.2}}, "eta2 = 0.2"),
        ({"options": {"eta1": 1, "eta2": 2}}, "eta1 = 1"),
        ({"options": {"gamma_max": 0}}, "gamma_max"),
    ],
)
def test_misuse_gets_one_clear_line(change, words):
    with pytest.raises(LovoAlignError, match=words) as caught:
        minimize_lovo(**{"components": BOWLS, "x0": [1, 1], **change})
    assert "\n" not in str(caught.value)
