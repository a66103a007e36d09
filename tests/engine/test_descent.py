"""The compiled runs are the solver's method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.chains import distance_matrix, random_chain

from lovoalign_dfo.alignment.scores import tm_term
from lovoalign_dfo.engine.descent import descent_settings
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, write_pose
from lovoalign_dfo.engine.multistart import Box, Stage, new_counts
from lovoalign_dfo.engine.objective import NO_CUTOFF, Objective
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.solver import Oracle, minimize_lovo

D0, RADIUS = 3.0, 8.0
CHAIN = random_chain(60, 4)
MOBILE = (CHAIN - CHAIN.mean(axis=0)).astype(np.float32)
TARGET = (MOBILE + np.random.default_rng(0).normal(scale=0.8, size=(60, 3))).astype(np.float32)[4:]
CHART = np.concatenate([np.eye(3).ravel(), np.zeros(6), [RADIUS]])


def compiled_iterate(start, limits, steps):
    """X after so many trial points."""
    row = np.concatenate([np.empty(POSE_SIZE), start])
    write_pose(CHART, start, row)
    objective, stage = (
        Objective(MOBILE, TARGET, tm_term(D0, NO_CUTOFF)),
        Stage(steps, tolerance=0.0),
    )
    poses, _ = refine_in_order(objective, row[None], Box(CHART, limits), stage, new_counts())
    return poses[0, POSE_SIZE:]


def scores(x):
    placed = Rotation.from_rotvec(x[:3] / RADIUS).apply(MOBILE.astype(float)) + x[3:]
    return 1 / (1 + (distance_matrix(placed, TARGET) / D0) ** 2)


def lowest(x):
    """f_min and its pairing, by the textbook dynamic programme."""
    table, here = np.zeros((len(MOBILE) + 1, len(TARGET) + 1)), scores(x)
    for i, line in enumerate(here):
        table[i + 1, 1:] = np.maximum.accumulate(np.maximum(table[i, 1:], table[i, :-1] + line))
    i, j, pairs = len(MOBILE), len(TARGET), []
    while i and j:
        if table[i, j] == table[i - 1, j]:
            i -= 1
        elif table[i, j] == table[i, j - 1]:
            j -= 1
        else:
            i, j = i - 1, j - 1
            pairs.append((i, j))
    return component(pairs, x), tuple(pairs)


def component(pairs, x):
    return -scores(x)[*np.transpose(pairs)].sum()


@pytest.mark.parametrize("lowest_shift", [-20.0, 1.0], ids=["inside the box", "onto a bound"])
def test_python_and_compiled_paths_take_the_same_iterates(lowest_shift):
    start = np.array([2.5, -2.0, 1.5, 2.5, -1.5, 2.0])
    limits = np.array([[-20.0] * 3 + [lowest_shift] + [-20.0] * 2, [20.0] * 6])
    parameters = descent_settings(D0, 0, 0.0).parameters
    history = minimize_lovo(
        Oracle(lowest, component),
        start,
        bounds=limits.T,
        model="stencil",
        max_iterations=7,
        options=parameters._asdict(),
    ).history[:7]
    assert len({iteration.component for iteration in history}) > 2
    steps = 0
    for iteration in history:
        # The compiled path evaluates in float32.
        assert compiled_iterate(start, limits, steps) == pytest.approx(iteration.x, abs=2e-3)
        steps += iteration.sample_radius <= parameters.beta * iteration.stationarity
    assert steps >= 4


@given(seed=st.integers(0, 2**31))
def test_compiled_steps_stay_in_the_box_and_never_raise_f_min(seed):
    rng = np.random.default_rng(seed)
    start = rng.normal(scale=2, size=6)
    limits = np.array([start - rng.choice([0, 0.3, 5], 6), start + rng.choice([0, 0.3, 5], 6)])
    iterates = np.array([compiled_iterate(start, limits, steps) for steps in range(5)])
    assert ((limits[0] <= iterates) & (iterates <= limits[1])).all()
    assert (np.diff([lowest(x)[0] for x in iterates]) <= 1e-4).all()
