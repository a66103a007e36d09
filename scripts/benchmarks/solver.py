"""Data profiles of `minimize_lovo` beside SciPy's COBYQA and Py-BOBYQA, in one run.

A call of one component costs 1, and the peers pay r for each value of f_min. A problem is solved
once any value seen is within 1e-5 (f_min(x0) − f_L) of f_L, and a run stops there. With
--noise, the value that counts is the true one where the noisy value has been lowest.
"""

import argparse
import contextlib
import math
import time
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from lovoalign_dfo.solver import minimize_lovo
from tests.support.lovo_problems import Problem, hs, mw, qd

BUDGETS = (10, 20, 100)  # simplex gradients
FINAL_RADIUS = 1e-8
MAX_FIRST_RADIUS = 10.0  # the authors' δ_0 where the box is wide
BOBYQA_INFINITY = 1e20  # Py-BOBYQA's value for a missing bound
LAST_COMPONENT_ROW = "QD, own component"


class Solved(Exception):
    """Ends a run that has reached the global minimum."""


class Goal(NamedTuple):
    tolerance: float  # × (f_min(x0) − f_L)
    noise: float  # each value is multiplied by 1 + noise × N(0, 1)


class Meter:
    """A problem's components, with every call logged and timed."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self.components = [partial(self._call, f) for f in problem.components]
        self.noise = goal.noise
        self.values: list[float] = []  # after each call, the true value at the best point
        self.points: set[bytes] = set()
        self.seconds = 0.0
        self.best_x = problem.x0
        self._lowest_seen = self._best_value = math.inf
        self._target = problem.target(goal.tolerance)
        self._generator = np.random.default_rng(list(problem.name.encode()))

    def _call(self, component, x: np.ndarray) -> float:
        start = time.process_time()
        value = float(component(x))
        seen = value * (1.0 + self.noise * self._generator.normal())
        if seen < self._lowest_seen:
            self._lowest_seen, self._best_value, self.best_x = seen, value, x.copy()
        self.values.append(self._best_value)
        self.points.add(x.tobytes())
        self.seconds += time.process_time() - start
        if self._best_value <= self._target:
            raise Solved
        return seen

    def f_min(self, x: np.ndarray) -> float:
        return float(np.fmin.reduce([f(x) for f in self.components]))

    def calls_to_reach(self, target: float) -> float:
        return next((k for k, value in enumerate(self.values, 1) if value <= target), math.inf)


def first_radius(problem: Problem) -> float:
    return min(np.min(problem.upper - problem.lower) / 2, MAX_FIRST_RADIUS)


def run_lovo(problem: Problem, meter: Meter, calls: int, **options) -> None:
    bounds = Bounds(problem.lower, problem.upper)
    minimize_lovo(meter.components, problem.x0, bounds=bounds, max_evaluations=calls, **options)


def run_lovo_with_noise(problem: Problem, meter: Meter, calls: int, **options) -> None:
    run_lovo(problem, meter, calls, relative_noise=meter.noise, **options)


def run_cobyqa(problem: Problem, meter: Meter, calls: int) -> None:
    options = {
        "maxfev": calls // len(problem.components),
        "initial_tr_radius": first_radius(problem),
        "final_tr_radius": FINAL_RADIUS,
    }
    bounds = Bounds(problem.lower, problem.upper)
    with warnings.catch_warnings(action="ignore"):
        minimize(meter.f_min, problem.x0, method="COBYQA", bounds=bounds, options=options)


def run_bobyqa(problem: Problem, meter: Meter, calls: int, **options) -> None:
    import pybobyqa

    lower = np.maximum(problem.lower, -BOBYQA_INFINITY)
    upper = np.minimum(problem.upper, BOBYQA_INFINITY)
    with warnings.catch_warnings(action="ignore"):
        pybobyqa.solve(
            meter.f_min,
            problem.x0.copy(),
            bounds=(lower, upper),
            rhobeg=first_radius(problem),
            rhoend=FINAL_RADIUS,
            maxfun=calls // len(problem.components),
            do_logging=False,
            **options,
        )


SOLVERS = {
    "default": run_lovo,
    "explore": partial(run_lovo, explore=True),
    "COBYQA": run_cobyqa,
    "Py-BOBYQA": run_bobyqa,
    "linear": partial(run_lovo, model="linear"),
    "quadratic": partial(run_lovo, model="quadratic"),
    "rebuilt": partial(run_lovo, rebuild=True),
    "stencil": partial(run_lovo, model="stencil"),
    "noisy": run_lovo_with_noise,
    "noisy-explore": partial(run_lovo_with_noise, explore=True),
    "Py-BOBYQA-noisy": partial(run_bobyqa, objfun_has_noise=True),
}


@dataclass
class Effort:
    """A solver's own CPU time, and what it evaluated in that time."""

    seconds: float = 0.0
    points: int = 0
    calls: int = 0


def load(name: str, seed: int) -> list[Problem]:
    """Seed 0 gives the published starts. Others move each start, and draw new QD problems."""
    if name == "QD":
        return qd(10, seed=seed)
    problems = hs() if name == "HS" else mw()
    generator = np.random.default_rng(seed)

    def move_start(problem: Problem) -> Problem:
        shift = generator.normal(0.0, 0.1 * np.maximum(np.abs(problem.x0), 0.3))
        return replace(problem, x0=np.clip(problem.x0 + shift, problem.lower, problem.upper))

    return [move_start(problem) for problem in problems] if seed else problems


def measure(
    solver: str, name: str, problem: Problem, goal: Goal, effort: Effort
) -> dict[str, float]:
    """Return the simplex gradients spent to solve the problem, by the table's row."""
    # The published MW profiles count n values of f_min to a simplex gradient, the others n + 1.
    calls_per_gradient = len(problem.components) * (len(problem.x0) + (name != "MW"))
    meter, start = Meter(problem, goal), time.process_time()
    with contextlib.suppress(Solved):
        SOLVERS[solver](problem, meter, BUDGETS[-1] * calls_per_gradient)
    effort.seconds += time.process_time() - start - meter.seconds
    effort.points += len(meter.points)
    effort.calls += len(meter.values)
    costs = {name: meter.calls_to_reach(problem.target(goal.tolerance)) / calls_per_gradient}
    if name == "QD":
        last = np.argmin([f(meter.best_x) for f in problem.components])
        local = replace(problem, best=5.0 ** (last + 1))  # component i, from 1, has minimum 5^i
        calls = meter.calls_to_reach(local.target(goal.tolerance))
        costs[LAST_COMPONENT_ROW] = calls / calls_per_gradient
    return costs


def print_tables(costs: dict[str, dict[str, list[float]]], efforts: dict[str, Effort]) -> None:
    print(f"Share solved within {' / '.join(map(str, BUDGETS))} simplex gradients\n")
    print(f"| set | {' | '.join(efforts)} |\n|{'---|' * (len(efforts) + 1)}")
    for row, by_solver in costs.items():
        cells = [
            " / ".join(f"{np.mean(np.array(spent) <= budget):.3f}" for budget in BUDGETS)
            for spent in by_solver.values()
        ]
        print(f"| {row} | {' | '.join(cells)} |")
    print("\nOwn CPU time\n\n| solver | µs a point | × COBYQA's | µs a call |\n|---|---|---|---|")
    per_point = {solver: 1e6 * e.seconds / e.points for solver, e in efforts.items()}
    for solver, effort in efforts.items():
        ratio = f"{per_point[solver] / per_point['COBYQA']:.2f}" if "COBYQA" in efforts else ""
        per_call = 1e6 * effort.seconds / effort.calls
        print(f"| {solver} | {per_point[solver]:.0f} | {ratio} | {per_call:.0f} |")


def draw(costs: dict[str, dict[str, list[float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * len(costs), 3.4), layout="constrained")
    panels = figure.subplots(1, len(costs), sharey=True, squeeze=False)[0]
    budgets = np.geomspace(1, BUDGETS[-1], 300)
    for panel, (row, by_solver) in zip(panels, costs.items(), strict=True):
        for solver, spent in by_solver.items():
            shares = (np.array(spent) <= budgets[:, None]).mean(axis=1)
            panel.step(budgets, shares, where="post", label=solver)
        panel.set(title=row, xscale="log", xlabel="simplex gradients", ylim=(0, 1.02))
    panels[0].set_ylabel("share solved")
    panels[0].legend(loc="upper left")
    figure.savefig(path, dpi=110)
    print(f"\nData profiles: {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=["HS", "MW", "QD"], default=["HS", "MW", "QD"])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS)[:4])
    parser.add_argument("--every", type=int, default=1, help="take every n-th problem of a set")
    parser.add_argument("--seed", type=int, default=0, help=load.__doc__)
    parser.add_argument("--noise", type=float, default=0.0, help="relative standard deviation")
    parser.add_argument("--tolerance", type=float, default=1e-5, help="in place of 1e-5 above")
    parser.add_argument("--plot", type=Path, default=Path("solver_profiles.png"))
    arguments = parser.parse_args()
    goal = Goal(arguments.tolerance, arguments.noise)
    costs: dict[str, dict[str, list[float]]] = {}
    efforts = {solver: Effort() for solver in arguments.solvers}
    for name in arguments.sets:
        for problem in load(name, arguments.seed)[:: arguments.every]:
            for solver, effort in efforts.items():
                for row, cost in measure(solver, name, problem, goal, effort).items():
                    costs.setdefault(row, {}).setdefault(solver, []).append(cost)
    print_tables(costs, efforts)
    draw(costs, arguments.plot)


if __name__ == "__main__":
    main()
