import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from support.chains import best_total, distance_matrix, homologue, random_chain

from lovoalign_dfo import LovoAlignError, align
from lovoalign_dfo.metrics.superposition import tm_d0

TARGET = random_chain(90, 5)
MOBILE, KEPT = homologue(TARGET, 6, noise=1.0)


def bell(distances):
    return np.exp(-((distances / 2) ** 2))


@pytest.mark.parametrize(
    ("options", "pair_score", "gap"),
    [
        ({"score": "structal"}, lambda d: 20 / (1 + (d / 2.24) ** 2), 10),
        ({"score": "structal", "gap": 3}, lambda d: 20 / (1 + (d / 2.24) ** 2), 3),
        ({"score": "triangular"}, lambda d: np.maximum(1 - d / 3, 0), 0),
        ({"score": "triangular", "d0": 5}, lambda d: np.maximum(1 - d / 5, 0), 0),
        ({"score": bell}, bell, 0),
        ({"d0": 2, "gap": 0.5}, lambda d: 1 / (1 + (d / 2) ** 2), 0.5),
    ],
)
def test_the_pose_maximises_the_chosen_score(options, pair_score, gap):
    result = align(MOBILE, TARGET, **options)
    moved_xyz = result.transform.apply(MOBILE[result.pairs[:, 0]])
    target_xyz = TARGET[result.pairs[:, 1]]
    charges = gap * np.count_nonzero(np.diff(result.pairs[:, 1] - result.pairs[:, 0]))

    def loss(x):
        placed = Rotation.from_rotvec(x[:3] / 10).apply(moved_xyz) + x[3:]
        return charges - pair_score(np.linalg.norm(placed - target_xyz, axis=1)).sum()

    assert result.score_value == pytest.approx(-loss(np.zeros(6)))
    assert result.score_value == pytest.approx(-minimize(loss, np.zeros(6)).fun, rel=1e-3)
    assert np.mean(KEPT[result.pairs[:, 0]] == result.pairs[:, 1]) > 0.9


def test_a_function_gets_its_best_pairing():
    result = align(MOBILE, TARGET, score=bell)
    best = best_total(bell(distance_matrix(result.transform.apply(MOBILE), TARGET)))
    assert result.score_value == pytest.approx(best, rel=1e-5)
    assert result.score == "bell"


def test_homology_pairs_a_displaced_loop_in_register():
    bulged = TARGET.copy()
    bulged[40:48] += 12 * TARGET[44] / np.linalg.norm(TARGET[44])
    assert align(bulged, TARGET).n_aligned < 90
    assert align(bulged, TARGET, score="homology").pairs.tolist() == [[i, i] for i in range(90)]


def test_homology_of_a_copy_is_its_length_less_its_gaps():
    result = align(np.delete(TARGET, [30, 31, 32], axis=0), TARGET, score="homology")
    # The two residues beside the hole also lose some of their direction's weight.
    assert 87 - 0.6 - 1 < result.score_value < 87 - 0.6


def test_a_prohibitive_gap_cost_leaves_one_diagonal():
    pairs = align(MOBILE, TARGET, gap=1e6).pairs
    assert len(set(pairs[:, 1] - pairs[:, 0])) == 1
    assert len(pairs) > 30


@pytest.mark.parametrize(
    ("length", "expected"), [(200, 200), ("longer", 90), ("mean", (90 + len(MOBILE)) / 2)]
)
def test_chosen_length_normalises_its_own_tm_score(length, expected):
    result = align(MOBILE, TARGET, length=length)
    d0 = 1.24 * (expected - 15) ** (1 / 3) - 1.8
    assert result.tm_score_chosen == pytest.approx(
        (1 / (1 + (result.distances / d0) ** 2)).sum() / expected
    )
    assert align(MOBILE, TARGET).tm_score_chosen is None


def test_d0_of_short_chains_and_nucleic_acids():
    assert [tm_d0(length) for length in (1, 21, 140)] == pytest.approx([0.5, 0.5, 4.4])
    nucleic = [tm_d0(length, nucleic=True) for length in (11, 12, 29, 100.5)]
    assert nucleic == pytest.approx([0.3, 0.4, 0.7, 3.5])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (np.sum, "one number for each distance"),
        (lambda d: 1 / d, "not finite, or too large, at 0 Å"),
        (lambda d: 1 - d / d.max(), "by itself"),
        (lambda d: -d, "nowhere positive"),
    ],
)
def test_unusable_function_is_refused(function, message):
    with pytest.raises(LovoAlignError, match=message):
        align(MOBILE, TARGET, score=function)
