"""Benchmarks for min over a box of min_i f_i(x): the QD, HS and MW sets of Schwertner & Sobral.

docs/benchmarks.md defines the budget and "solved". `best` is always the global minimum, so it is a
harder reference than the one behind the published figures (the lowest value any solver found).
Components are only meant to be called inside the box. A missing bound is -inf or +inf.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Component = Callable[[Vector], float]
INF = float("inf")


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    components: list[Component]
    x0: Vector
    lower: Vector
    upper: Vector
    best: float | None

    def fmin(self, x: Vector) -> float:
        """The objective (r component evaluations); NaN only if every component is NaN."""
        return float(np.fmin.reduce([f(x) for f in self.components]))

    def target(self, tol: float = 1e-5) -> float:
        """The value to reach. The floor covers starts that are optimal up to rounding."""
        if self.best is None:
            raise ValueError(f"{self.name} has no reference value")
        return self.best + max(tol * (self.fmin(self.x0) - self.best), 1e-30)


def _numbers(text: str) -> Vector:
    return np.array(text.split(), dtype=float)


# ---- QD: random separable convex quadratics ----


def _bowl(floor: float, curvature: Vector, centre: Vector, x: Vector) -> float:
    return floor + 0.5 * float(curvature @ (x - centre) ** 2)


def qd(r: int, count: int = 50, seed: int = 0) -> list[Problem]:
    """f_i = 5^i + sum_j a_ij (x_j - c_ij)^2 / 2 for i = 1..r on [0, 10]^10, from the centre.

    a_ij ~ U(0, 1000) and c_ij ~ U(0, 10); the global minimum is 5, at c_1. The distribution is
    the authors', the draws are not. As in their set, raising r only appends components.
    """
    problems = []
    for k in range(count):
        draws = np.random.default_rng([seed, k]).random((r, 2, 10))
        bowls: list[Component] = [
            partial(_bowl, 5.0**i, 1000 * a, 10 * c) for i, (a, c) in enumerate(draws, 1)
        ]
        x0, lower, upper = (np.full(10, v) for v in (5.0, 0.0, 10.0))
        problems.append(Problem(f"qd{r}-{k + 1:02d}", bowls, x0, lower, upper, 5.0))
    return problems


# fmt: off
# ---- HS: two to four Hock-Schittkowski objectives, each reading the leading variables ----

_P25 = np.arange(1, 100) / 100
_U25 = 25 + (-50 * np.log(_P25)) ** (2 / 3)


def _banana(a: float, b: float, weight: float = 100.0) -> float:
    return weight * (b - a * a) ** 2 + (1 - a) ** 2


def _wood(x: Vector) -> float:
    p, q = x[1] - 1, x[3] - 1
    return _banana(x[0], x[1]) + _banana(x[2], x[3], 90) + 10.1 * (p * p + q * q) + 19.8 * p * q


def _paviani(x: Vector) -> float:
    return np.sum(np.log(x - 2) ** 2 + np.log(10 - x) ** 2) - np.prod(x) ** 0.2


# Hock-Schittkowski number: objective, start, lower, upper.
_HS: dict[int, tuple[Component, Sequence[float], Sequence[float], Sequence[float]]] = {
    1: (lambda x: _banana(x[0], x[1]), [-2, 1], [-INF, -1.5], [INF, INF]),
    3: (lambda x: x[1] + 1e-5 * (x[1] - x[0]) ** 2, [10, 1], [-INF, 0], [INF, INF]),
    4: (lambda x: (x[0] + 1) ** 3 / 3 + x[1], [1.125, 0.125], [1, 0], [INF, INF]),
    5: (lambda x: np.sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1,
        [0, 0], [-1.5, -3], [4, 3]),
    25: (lambda x: np.sum((np.exp(-((_U25 - x[1]) ** x[2]) / x[0]) - _P25) ** 2),
         [100, 12.5, 3], [0.1, 0, 0], [100, 25.6, 5]),
    38: (_wood, [-3, -1, -3, -1], [-10] * 4, [10] * 4),
    45: (lambda x: 2 - np.prod(x[:5]) / 120, [2] * 5, [0] * 5, [1, 2, 3, 4, 5]),
    110: (_paviani, [9] * 10, [2.001] * 10, [9.999] * 10),
}
# The combinations, in the authors' order (problems 1 to 87).
_HS_MEMBERS = """
    1+3 1+4 1+5 1+25 1+38 1+45 1+110 3+4 3+5 3+25 3+38 3+45 3+110 4+5 4+25 4+38 4+110 5+38 5+45
    25+38 25+45 38+45 38+110 1+3+4 1+3+5 1+3+25 1+3+38 1+3+45 1+3+110 1+4+5 1+4+25 1+4+38 1+4+110
    1+5+38 1+5+45 1+25+38 1+25+45 1+38+45 1+38+110 3+4+5 3+4+25 3+4+38 3+4+110 3+5+38 3+5+45
    3+25+38 3+25+45 3+38+45 3+38+110 4+5+25 4+5+38 4+5+45 4+25+38 4+25+45 4+38+110 5+25+38 5+25+45
    5+38+45 25+38+45 1+3+4+5 1+3+4+25 1+3+4+38 1+3+4+110 1+3+5+25 1+3+5+38 1+3+5+45 1+3+25+38
    1+3+25+45 1+3+38+45 1+3+38+110 1+4+5+25 1+4+5+38 1+4+25+38 1+4+38+110 1+5+25+38 1+5+25+45
    1+5+38+45 1+25+38+45 3+4+5+25 3+4+5+38 3+4+25+38 3+5+25+38 3+5+25+45 3+5+38+45 3+25+38+45
    4+5+25+38 5+25+38+45
"""
# A problem has the intersection of its members' boxes and the start of its last member,
# except for these problem numbers.
_HS_STARTS: dict[tuple[float, ...], tuple[int, ...]] = {
    (-2.0, 1.0): (1,),
    (1.125, 0.125): (14, 30, 40, 60),
    (3.0, 1.0, -3.0, -1.0): (16, 32, 42, 62),
    (10.0, 1.0): (24, 25),
}
# Problem: (zero-based coordinate, lower bound).
_HS_LOWER: dict[int, tuple[int, float]] = {34: (1, 0.0), 52: (0, 0.0), 54: (0, 0.1)}
# Global minimum: the problems that have it.
_HS_BEST: dict[float, tuple[int, ...]] = {
    -45.77846970745: (7, 13, 17, 23, 29, 33, 39, 43, 49, 55, 63, 70, 74),
    -1.913222954981: (18,),
    -1.910507546984: (3,),
    0.0: (1, 2, 4, 5, 6, 9, 10, 11, 12, 15, 16, 20, 22, 24, 25, 26, 27, 28, 30, 31, 32, 34, 35,
          36, 37, 38, 41, 42, 44, 45, 46, 48, 51, 53, 56, 58, 59, 60, 61, 62, 64, 65, 66, 67, 68,
          69, 71, 72, 73, 75, 76, 77, 78, 80, 81, 82, 84, 85, 86, 87),
    1e-07: (47, 83),
    1e-05: (8, 40, 79),
    0.3333333333333: (52,),
    0.4436666666667: (54,),
    0.9346273363636: (19, 57),
    1.0: (21,),
    1.228369698609: (14, 50),
}


def _shift_start(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """The start the authors gave every solver: on a bound, or at least delta_0 away from it."""
    delta = min(np.min(upper - lower) / 2, 10.0)
    inside = np.clip(x, lower + delta, upper - delta)
    return np.where(x <= lower, lower, np.where(x >= upper, upper, inside))


def hs() -> list[Problem]:
    """The 87 combinations: n from 2 to 10, r from 2 to 4."""
    starts = {k: x for x, ks in _HS_STARTS.items() for k in ks}
    best = {k: value for value, ks in _HS_BEST.items() for k in ks}
    problems = []
    for k, label in enumerate(_HS_MEMBERS.split(), 1):
        members = [_HS[int(m)] for m in label.split("+")]
        x = np.array(starts.get(k, members[-1][1]), dtype=float)
        lower, upper = np.full(x.size, -INF), np.full(x.size, INF)
        for _, _, lo, up in members:
            lower[: len(lo)] = np.maximum(lower[: len(lo)], lo)
            upper[: len(up)] = np.minimum(upper[: len(up)], up)
        if k in _HS_LOWER:
            lower[_HS_LOWER[k][0]] = _HS_LOWER[k][1]
        x0 = _shift_start(x, lower, upper)
        parts = [m[0] for m in members]
        problems.append(Problem(f"hs{k:02d}-{label}", parts, x0, lower, upper, best[k]))
    return problems


# ---- MW: each squared residual of a More-Wild least-squares problem is one component ----
# A residual takes (x, i, r): the point, its own number i in 1..r, and the component count.

_BARD = _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.1 4.39")
_KOWALIK_Y = _numbers(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
_KOWALIK_U = _numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
_MEYER = _numbers("""34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427
    3820 3307 2872""")
_OSBORNE1 = _numbers("""844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558
    538 522 506 490 478 467 457 448 438 431 424 420 414 411 406""") / 1000
_OSBORNE2 = _numbers("""1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602
    626 651 724 649 649 694 644 624 661 612 558 533 495 500 423 395 375 372 391 396 405 428 429
    523 562 607 653 672 708 633 668 645 632 591 559 597 625 739 710 729 720 636 581 428 292 162
    98 54""") / 1000


def _linear_full(x: Vector, i: int, r: int) -> float:
    return (x[i - 1] if i <= x.size else 0.0) - 2 * x.sum() / r - 1


def _linear_rank1(x: Vector, i: int, r: int) -> float:
    return i * (np.arange(1, x.size + 1) @ x) - 1


def _linear_zeros(x: Vector, i: int, r: int) -> float:
    return (i - 1) * (np.arange(2, x.size) @ x[1:-1]) - 1 if i < r else -1.0


def _rosenbrock(x: Vector, i: int, r: int) -> float:
    return 10 * (x[1] - x[0] ** 2) if i == 1 else 1 - x[0]


def _helix(x: Vector, i: int, r: int) -> float:
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0] < 0) if x[0] else 0.25
    return (10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2])[i - 1]


def _powell(x: Vector, i: int, r: int) -> float:
    a, b, c, d = x
    return (a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2)[i - 1]


def _freudenstein(x: Vector, i: int, r: int) -> float:
    return x[0] + np.polyval((-1, 5, -2, -13) if i == 1 else (1, 1, -14, -29), x[1])


def _bard(x: Vector, i: int, r: int) -> float:
    return _BARD[i - 1] - x[0] - i / ((16 - i) * x[1] + min(i, 16 - i) * x[2])


def _kowalik(x: Vector, i: int, r: int) -> float:
    u = _KOWALIK_U[i - 1]
    return _KOWALIK_Y[i - 1] - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


def _meyer(x: Vector, i: int, r: int) -> float:
    return x[0] * np.exp(x[1] / (45 + 5 * i + x[2])) - _MEYER[i - 1]


def _watson(x: Vector, i: int, r: int) -> float:
    if i > 29:
        return x[0] if i == 30 else x[1] - x[0] ** 2 - 1
    powers = (i / 29) ** np.arange(x.size)
    return (np.arange(1, x.size) * x[1:]) @ powers[:-1] - (x @ powers) ** 2 - 1


def _box3(x: Vector, i: int, r: int) -> float:
    t = i / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-i))


def _jennrich(x: Vector, i: int, r: int) -> float:
    return 2 + 2 * i - np.exp(i * x).sum()


def _brown_dennis(x: Vector, i: int, r: int) -> float:
    t = i / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def _chebyquad(x: Vector, i: int, r: int) -> float:
    mean = np.polynomial.chebyshev.chebval(2 * x - 1, [0] * i + [1]).mean()
    return mean if i % 2 else mean + 1 / (i * i - 1)


def _brown_linear(x: Vector, i: int, r: int) -> float:
    return x[i - 1] + x.sum() - (r + 1) if i < r else x.prod() - 1


def _osborne1(x: Vector, i: int, r: int) -> float:
    return _OSBORNE1[i - 1] - x[0] - x[1:3] @ np.exp(-10 * (i - 1) * x[3:])


def _osborne2(x: Vector, i: int, r: int) -> float:
    t = (i - 1) / 10
    peaks = x[1:4] @ np.exp(-x[5:8] * (t - x[8:]) ** 2)
    return _OSBORNE2[i - 1] - x[0] * np.exp(-t * x[4]) - peaks


def _bdqrtic(x: Vector, i: int, r: int) -> float:
    j = i - 1 - r // 2
    return 3 - 4 * x[i - 1] if j < 0 else np.arange(1, 5) @ x[j : j + 4] ** 2 + 5 * x[-1] ** 2


def _cube(x: Vector, i: int, r: int) -> float:
    return x[0] - 1 if i == 1 else 10 * (x[i - 1] - x[i - 2] ** 3)


def _mancino(x: Vector, i: int, r: int) -> float:
    v = np.sqrt(x[i - 1] ** 2 + i / np.arange(1, r + 1))
    return 1400 * x[i - 1] + (i - 50) ** 3 + v @ (np.sin(np.log(v)) ** 5 + np.cos(np.log(v)) ** 5)


def _heart(x: Vector, i: int, r: int) -> float:
    """Real and imaginary parts of four complex moment equations."""
    power, imaginary = divmod(i - 1, 2)
    moment = (x[0:2] + 1j * x[2:4]) @ (x[4:6] + 1j * x[6:8]) ** power
    gap = moment + (0.69 + 0.044j, 1.57 + 1.31j, 2.65 - 2j, 12.6 - 9.48j)[power]
    return gap.imag if imaginary else gap.real


def _squared(residual: Callable[[Vector, int, int], float], i: int, r: int, x: Vector) -> float:
    with np.errstate(all="ignore"):  # far from the start a value may be inf or NaN
        return float(np.square(residual(np.asarray(x, dtype=float), i, r)))


def mw() -> list[Problem]:
    """The 53 unconstrained problems (n <= 12, r <= 65); every global minimum is 0.

    Three starts follow the authors rather than More and Wild: Watson (0, not 0.5), Osborne 1
    (x_3 = -1, not 1) and Mancino (-8.710996 - 4 s, not -8.710996e-4 s). Watson, helix,
    Chebyquad and the first heart problem (15 in all) are already optimal at the start.
    """

    def mancino_start(n: int) -> list[float]:
        return [-8.710996 - 4 * _mancino(np.zeros(n), i, n) for i in range(1, n + 1)]

    once, twice = (1,), (1, 10)  # multipliers of the start
    table = [
        (_linear_full, 45, [1] * 9, twice), (_linear_rank1, 35, [1] * 7, twice),
        (_linear_zeros, 35, [1] * 7, twice), (_rosenbrock, 2, [-1.2, 1], twice),
        (_helix, 3, [-1, 0, 0], twice), (_powell, 4, [3, -1, 0, 1], twice),
        (_freudenstein, 2, [0.5, -2], twice), (_bard, 15, [1] * 3, twice),
        (_kowalik, 11, [0.25, 0.39, 0.415, 0.39], once), (_meyer, 16, [0.02, 4000, 250], once),
        *[(_watson, 31, [0] * n, twice) for n in (6, 9, 12)],
        (_box3, 10, [0, 10, 20], once), (_jennrich, 10, [0.3, 0.4], once),
        (_brown_dennis, 20, [25, 5, -5, -1], twice),
        *[(_chebyquad, n, np.arange(1, n + 1) / (n + 1), once) for n in range(6, 12)],
        (_brown_linear, 10, [0.5] * 10, once), (_osborne1, 33, [0.5, 1.5, -1, 0.01, 0.02], once),
        (_osborne2, 65, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], twice),
        *[(_bdqrtic, 2 * n - 8, [1] * n, once) for n in (8, 10, 11, 12)],
        *[(_cube, n, [0.5] * n, once) for n in (5, 6, 8)],
        *[(_mancino, n, mancino_start(n), twice if n in (5, 12) else once) for n in (5, 8, 10, 12)],
        (_heart, 8, [-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5], twice),
    ]
    problems: list[Problem] = []
    for residual, r, start, scales in table:
        for scale in scales:
            x0 = scale * np.array(start, dtype=float)
            parts: list[Component] = [partial(_squared, residual, i, r) for i in range(1, r + 1)]
            name = f"mw{len(problems) + 1:02d}-{residual.__name__[1:]}"
            free = np.full(x0.size, INF)
            problems.append(Problem(name, parts, x0, -free, free, 0.0))
    return problems
