import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds
from scipy.spatial.transform import Rotation
from support.chains import best_total, distance_matrix, moved, random_chain

from lovoalign_dfo import LovoAlignError, align

CHAIN = random_chain(80, 7) + 40
MEMBRANE = {"rx": 0, "ry": 0, "tz": 0}


def six_numbers(result):
    """The rotation vector in degrees, and the shift of the mobile's centre."""
    centre = result.mobile.coords.mean(axis=0)
    turn = Rotation.from_matrix(result.transform.rotation).as_rotvec(degrees=True)
    return np.concatenate([turn, result.transform.apply(centre) - centre])


def displaced(turn, shift):
    """A copy of the chain that these six numbers bring back."""
    centre = CHAIN.mean(axis=0)
    return Rotation.from_rotvec(turn, degrees=True).inv().apply(CHAIN - centre) + centre - shift


@pytest.mark.parametrize("pairs", [None, "index"])
@pytest.mark.parametrize("angle", [0, 35, -140, 180])
def test_membrane_protein_turns_about_z_and_slides(angle, pairs):
    mobile = displaced([0, 0, angle], [9000, -25, 0])
    result = align(mobile, CHAIN, bounds=MEMBRANE, pairs=pairs)
    assert result.n_aligned == 80
    assert result.rmsd < 0.002


def test_membrane_protein_is_not_tilted_or_lifted():
    mobile = displaced([12, 0, 70], [5, 5, 2])
    result = align(mobile, CHAIN, bounds=MEMBRANE)
    assert result.transform.apply(mobile)[:, 2] == pytest.approx(mobile[:, 2], abs=1e-9)
    assert six_numbers(result)[2] == pytest.approx(70, abs=8)
    assert 0.4 < result.tm_score_mobile < 0.9


@given(seed=st.integers(0, 2**31), pairs=st.sampled_from([None, "index"]))
def test_motion_stays_in_any_box_and_finds_a_copy_inside_it(seed, pairs):
    rng = np.random.default_rng(seed)
    answer = rng.uniform(-50, 50, 6)
    lower, upper = answer - rng.choice([0, 3, 40], 6), answer + rng.choice([0, 3, 40], 6)
    options = {"bounds": list(zip(lower, upper, strict=True)), "pairs": pairs}
    assert align(displaced(answer[:3], answer[3:]), CHAIN, **options).rmsd < 0.002
    found = six_numbers(align(moved(CHAIN, seed, 10), CHAIN, **options))
    assert ((lower - 1e-6 <= found) & (found <= upper + 1e-6)).all()


def test_a_turn_past_180_degrees_is_found():
    assert align(displaced([0, 0, 230], 0), CHAIN, bounds={"rz": (200, 260)}).rmsd < 0.002


@pytest.mark.parametrize("bounds", [[0] * 6, [(0, 0)] * 6, np.zeros((6, 2)), Bounds(0, 0)])
def test_all_six_fixed_only_scores_the_pose(bounds):
    mobile = displaced([10, 0, 5], [1, 1, 0])
    result = align(mobile, CHAIN, bounds=bounds)
    assert result.transform.apply(mobile) == pytest.approx(mobile, abs=1e-9)
    distances, d0 = distance_matrix(mobile, CHAIN), 1.24 * 65 ** (1 / 3) - 1.8
    scores = (distances <= 1.5 * 80**0.3 + 3.5) / (1 + (distances / d0) ** 2)
    assert result.tm_score_mobile == pytest.approx(best_total(scores) / 80)
    assert result.solver.status == "fixed"


def test_structures_held_apart_have_no_pairs():
    result = align(CHAIN + 500, CHAIN, bounds=[0] * 6)
    assert (result.n_aligned, result.tm_score_mobile, result.lddt) == (0, 0, 0)
    assert result.solver.status == "no pairs"
    assert len(result.aligned_mobile) == 160


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1)] * 5, "for each of rx"),
        ("tight!", "for each of rx"),
        ({"z": 0}, "unknown axis"),
        ({"tx": (2, 1)}, "must not exceed"),
        ({"tx": np.nan}, "must not exceed"),
        ({"ry": np.inf}, "within ±360"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(LovoAlignError, match=message):
        align(CHAIN, CHAIN, bounds=bounds)
