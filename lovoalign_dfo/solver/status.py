"""How a run ends, and what it records on the way."""

from collections.abc import Hashable
from enum import IntEnum
from typing import Literal, NamedTuple

from lovoalign_dfo.common.arrays import Floats


class Status(IntEnum):
    """Why `minimize_lovo` stopped. `CONVERGED` and `NOISE_LEVEL` are the successes."""

    CONVERGED = 0
    MAX_EVALUATIONS = 1
    MAX_ITERATIONS = 2
    CALLBACK = 3
    FAILED_POINTS = 4
    DIVERGED = 5
    NOISE_LEVEL = 6


SUCCESSES = (Status.CONVERGED, Status.NOISE_LEVEL)
MESSAGES = {
    Status.CONVERGED: "The sample radius fell below final_radius.",
    Status.MAX_EVALUATIONS: "The budget of evaluations is spent.",
    Status.MAX_ITERATIONS: "The budget of iterations is spent.",
    Status.CALLBACK: "The callback raised StopIteration.",
    Status.FAILED_POINTS: "Values at or next to x are NaN, infinite or over 1e120 in size.",
    Status.DIVERGED: "The iterates grow without limit: the problem seems unbounded below.",
    Status.NOISE_LEVEL: "Near x, the values differ by no more than the noise.",
}

Kind = Literal["accepted", "rejected", "criticality", "geometry"]


class Iteration(NamedTuple):
    """Iteration k: the state that it began with, its model, and what it did."""

    x: Floats
    fun: float
    component: Hashable
    sample_radius: float
    trust_radius: float
    gradient: Floats
    hessian_norm: float
    stationarity: float
    ratio: float
    kind: Kind
    nfev: int


class Interrupted(Exception):
    """Ends the minimization when a budget is spent or the callback asks for it."""

    def __init__(self, status: Status) -> None:
        self.status = status
