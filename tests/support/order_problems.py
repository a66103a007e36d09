"""Seeded order-value problems, each with its best value by a method that is not the solver's."""

from itertools import combinations

import numpy as np

from lovoalign_dfo.solver import HalfSpace

from .lovo_problems import Vector


def line_with_outliers(seed: int, count: int = 25, outliers: int = 9) -> tuple[Vector, Vector]:
    """Points (t, y) about a random line, some of them moved up or down by 2 to 15."""
    random = np.random.default_rng(seed)
    t = random.uniform(0, 10, count)
    y = random.uniform(-2, 2) * t + random.uniform(-5, 5) + random.normal(0, 0.3, count)
    y[:outliers] += random.choice([-1, 1], outliers) * random.uniform(2, 15, outliers)
    return t, y


def least_quantile_of_squares(t: Vector, y: Vector, p: int) -> float:
    """The exact least p-th smallest squared residual of any line.

    The narrowest strip that holds p points has two of them on one edge, so each pair's slope is
    tried, with each run of p sorted residuals.
    """
    slopes = np.array([(y[i] - y[j]) / (t[i] - t[j]) for i, j in combinations(range(len(t)), 2)])
    residuals = np.sort(y - slopes[:, None] * t, axis=1)
    widths = residuals[:, p - 1 :] - residuals[:, : len(t) - p + 1]
    return float(widths.min() / 2) ** 2


def asset_returns(seed: int, days: int = 250) -> Vector:
    """Daily returns of three correlated assets with heavy tails, of shape (days, 3)."""
    random = np.random.default_rng(seed)
    shocks = random.standard_t(4, (days, 3)) + 0.5 * random.standard_t(4, (days, 1))
    return 0.0005 + shocks * random.uniform(0.005, 0.02, 3)


def simplex(n: int) -> dict:
    """The arguments of `minimize_lovo` for weights that are not negative and sum to 1."""
    ones = np.ones(n)
    return {"bounds": [(0, 1)] * n, "constraints": [HalfSpace(ones, 1), HalfSpace(-ones, -1)]}


def grid_value_at_risk(returns: Vector, p: int, steps: int = 400) -> float:
    """The least p-th smallest loss, over the weights that are multiples of 1 / `steps`."""
    best = np.inf
    for first in range(steps + 1):
        second = np.arange(steps + 1 - first)
        weights = np.column_stack([np.full(len(second), first), second, steps - first - second])
        losses = -(weights / steps) @ returns.T
        best = min(best, np.partition(losses, p - 1, axis=1)[:, p - 1].min())
    return float(best)
