"""`OrderValue` on lines with outliers and on portfolios, beside SciPy's differential evolution.

A problem is solved if the result is within 1% of the best value: the exact least median of squares,
or the least value at risk on a grid. Every solver has the same budget.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from lovoalign_dfo.solver import OrderValue, minimize_lovo
from tests.support.lovo_problems import Vector
from tests.support.order_problems import (
    asset_returns,
    grid_value_at_risk,
    least_quantile_of_squares,
    line_with_outliers,
    simplex,
)

TOLERANCE = 0.01  # × the best value
BUDGET = 500  # × (n + 1) calls: the default of `minimize_lovo`
LINE_P = 13  # of 25 points
RISK_P = 238  # of 250 days: the value at risk at 95%
LINE_BOX = [(-10, 10), (-20, 20)]  # slope and intercept, for the peer, which needs bounds


class Problem(NamedTuple):
    values: Callable[[Vector], Vector]
    p: int
    x0: Vector
    is_on_simplex: bool
    best: float


def line(seed: int) -> Problem:
    t, y = line_with_outliers(seed)
    best = least_quantile_of_squares(t, y, LINE_P)
    return Problem(lambda x: (x[0] * t + x[1] - y) ** 2, LINE_P, np.zeros(2), False, best)


def portfolio(seed: int) -> Problem:
    returns = asset_returns(seed)
    best = grid_value_at_risk(returns, RISK_P)
    return Problem(lambda weights: -returns @ weights, RISK_P, np.full(3, 1 / 3), True, best)


def run_lovo(problem: Problem, values: Callable[[Vector], Vector], explore: bool) -> float:
    region = simplex(len(problem.x0)) if problem.is_on_simplex else {}
    return minimize_lovo(OrderValue(values, problem.p), problem.x0, explore=explore, **region).fun


def run_evolution(problem: Problem, values: Callable[[Vector], Vector]) -> float:
    def order_value(x: Vector) -> float:
        if problem.is_on_simplex:  # the weights are the gaps between cuts of [0, 1]
            x = np.diff([0, *np.sort(x), 1])
        return np.sort(values(x))[problem.p - 1]

    box = [(0, 1)] * (len(problem.x0) - 1) if problem.is_on_simplex else LINE_BOX
    generations = BUDGET * (len(problem.x0) + 1) // (15 * len(box))  # SciPy's population is 15 n
    options = {"maxiter": generations - 1, "tol": 0, "polish": False, "seed": 0}
    return differential_evolution(order_value, box, **options).fun


SETS = {"lines": line, "portfolios": portfolio}
SOLVERS = {
    "default": partial(run_lovo, explore=False),
    "explore": partial(run_lovo, explore=True),
    "evolution": run_evolution,
}


def table_row(solver: str, problems: list[Problem]) -> str:
    points: list[Vector] = []

    def logged(problem: Problem, x: Vector) -> Vector:
        points.append(x.copy())
        return problem.values(x)

    start = time.process_time()
    found = np.array([SOLVERS[solver](problem, partial(logged, problem)) for problem in problems])
    seconds = (time.process_time() - start) / len(problems)
    best = np.array([problem.best for problem in problems])
    excess = (found - best) / np.abs(best)
    outside = max(-np.min(points), np.abs(np.sum(points, axis=1) - 1).max())
    cells = [
        f"{np.sum(excess <= TOLERANCE)} of {len(problems)}",
        f"{excess.max():.2%}",
        f"{len(points) / len(problems):.0f}",
        f"{seconds:.2f}",
        f"{outside:.0e}" if problems[0].is_on_simplex else "",
    ]
    return f"{solver} | {' | '.join(cells)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--count", type=int, default=20, help="problems in each set")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    print("| set | solver | solved | worst excess | calls | CPU s | farthest off the simplex |")
    print(f"|{'---|' * 7}")
    for name in arguments.sets:
        problems = [SETS[name](seed) for seed in seeds]
        for solver in arguments.solvers:
            print(f"| {name} | {table_row(solver, problems)} |", flush=True)


if __name__ == "__main__":
    main()
