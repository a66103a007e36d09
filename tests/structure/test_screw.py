"""Screw motions that SciPy generates come back from their matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lovoalign_dfo import LovoAlignError, Transform
from lovoalign_dfo.structure.transform import least_squares_transform

SEEDS = st.integers(0, 10**6)


def screw_motion(angle, axis, point, shift):
    rotation = Rotation.from_rotvec(angle * axis, degrees=True).as_matrix()
    return Transform(rotation, point - rotation @ point + shift * axis)


def random_line(seed):
    rng = np.random.default_rng(seed)
    axis = rng.normal(size=3)
    return axis / np.linalg.norm(axis), rng.uniform(-100, 100, 3)


@pytest.mark.parametrize("angle", [1e-6, 1e-3, 0.1, 13, 90, 120, 179.9, 180 - 1e-6, 180])
@given(seed=SEEDS, shift=st.floats(-20, 20))
def test_a_generated_screw_comes_back(angle, seed, shift):
    axis, point = random_line(seed)
    found = screw_motion(angle, axis, point, shift).screw()
    sign = np.sign(found.axis @ axis) if angle == 180 else 1  # A half turn has no hand.
    assert found.angle == pytest.approx(angle, abs=1e-9)
    assert sign * found.axis == pytest.approx(axis, abs=1e-7)
    assert sign * found.shift == pytest.approx(shift, abs=1e-6)
    assert found.point == pytest.approx(point - (point @ axis) * axis, abs=1e-3)


@given(seed=SEEDS)
def test_any_motion_is_its_screw_and_the_point_is_the_nearest(seed):
    translation, near = np.random.default_rng(seed).uniform(-50, 50, (2, 3))
    motion = Transform(Rotation.random(random_state=seed).as_matrix(), translation)
    found = motion.screw(near)
    again = screw_motion(found.angle, found.axis, found.point, found.shift)
    assert again.apply(np.eye(4, 3)) == pytest.approx(motion.apply(np.eye(4, 3)), abs=1e-8)
    assert (found.point - near) @ found.axis == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("decimals", [3, 15])
@given(seed=SEEDS)
def test_a_translation_is_not_mistaken_for_a_turn_by_rounding(decimals, seed):
    axis, centre = random_line(seed)
    before = centre + np.random.default_rng(seed).normal(0, 10, (100, 3))
    found = least_squares_transform(before, (before + 2 * axis).round(decimals)).screw(centre)
    assert found.angle == pytest.approx(0, abs=0.01)
    assert found.shift * found.axis == pytest.approx(2 * axis, abs=0.01)


def test_exact_cases():
    still = Transform(np.eye(3), np.zeros(3)).screw().to_dict()
    assert still == {"angle": 0, "axis": [0, 0, 1], "point": [0, 0, 0], "shift": 0}
    slid = Transform(np.eye(3), np.array([0, -3, 4])).screw([1, 2, 3]).to_dict()
    assert slid == {"angle": 0, "axis": [0, -0.6, 0.8], "point": [1, 2, 3], "shift": 5}
    flipped = Transform(np.diag([-1, 1, -1]), np.array([4, 1, 0])).screw().to_dict()
    assert flipped == {"angle": 180, "axis": [0, 1, 0], "point": [2, 0, 0], "shift": 1}


@pytest.mark.parametrize("diagonal", [(1, 1, -1), (2, 2, 2), (np.nan, 1, 1)])
def test_only_a_rotation_has_an_axis(diagonal):
    with pytest.raises(LovoAlignError, match="no rotation"):
        Transform(np.diag(diagonal), np.zeros(3)).screw()
