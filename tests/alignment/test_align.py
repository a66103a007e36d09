"""`align` on cases whose answer is known."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tmtools
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation
from support.chains import distance_matrix, homologue, moved, random_chain, tm_sum

from lovoalign_dfo import LovoAlignError, align, read_structure
from lovoalign_dfo.structure.structure import MAX_LENGTH

seeds = st.integers(0, 2**31)
CHAIN = random_chain(150, 0)
EFFORTS = ["fast", "default", "thorough"]


@pytest.fixture(scope="module")
def dehydrogenases(structures):
    return read_structure(structures / "1bdm_A.pdb"), read_structure(structures / "1ldm_A.pdb")


def assert_proper(rotation):
    assert rotation @ rotation.T == pytest.approx(np.eye(3), abs=1e-10)
    assert np.linalg.det(rotation) == pytest.approx(1)


def assert_identical(result, length):
    assert result.pairs.tolist() == [[i, i] for i in range(length)]
    assert result.rmsd < 0.002
    assert 1 - 1e-6 < result.tm_score_mobile <= 1


@given(seed=seeds, length=st.integers(4, 150), effort=st.sampled_from(EFFORTS[:2]))
def test_moved_copy_comes_back(seed, length, effort):
    assert_identical(align(moved(CHAIN[:length], seed), CHAIN[:length], effort=effort), length)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, -0.8)])
def test_copy_turned_by_exactly_180_degrees_and_far_away_comes_back(axis, effort):
    turned = CHAIN @ (2 * np.outer(axis, axis) - np.eye(3))
    assert_identical(align(turned, CHAIN, effort=effort), 150)
    assert_identical(align(turned + 9000, CHAIN, effort=effort), 150)
    assert_identical(align(CHAIN, turned - 9000, effort=effort), 150)


def test_straight_chain_gets_a_proper_rotation():
    line = np.arange(40)[:, None] * [3.8, 0, 0]
    result = align(moved(line, 1), line)
    assert_proper(result.transform.rotation)
    assert_identical(result, 40)


def test_mirror_image_is_not_identical():
    result = align(CHAIN * [-1, 1, 1], CHAIN)
    assert_proper(result.transform.rotation)
    assert result.tm_score_mobile < 0.6


@pytest.mark.parametrize("length", [1, 2, 3])
def test_tiny_chain_lies_exactly_on_its_source(length):
    for other in CHAIN, CHAIN[7 : 7 + length]:
        result = align(moved(CHAIN[7 : 7 + length], 0), other)
        assert result.n_aligned == length
        assert result.tm_score_mobile > 0.99


points = arrays(float, st.tuples(st.integers(1, 40), st.just(3)), elements=st.floats(-1e4, 1e4))


@given(mobile=points, target=points, score=st.sampled_from(["tm", "homology", "triangular"]))
def test_any_coordinates_give_a_sound_result(mobile, target, score):
    result = align(mobile, target, score=score, effort="fast")
    assert_proper(result.transform.rotation)
    assert (np.diff(result.pairs, axis=0) > 0).all()
    assert 0 <= result.tm_score_mobile <= 1
    assert 0 <= result.tm_score_target <= 1


@given(seed=seeds, lengths=st.sampled_from([(60, 60), (45, 80), (90, 30)]))
def test_swapping_gives_the_same_pairs_and_the_inverse_transform(seed, lengths):
    first, second = moved(CHAIN[: lengths[0]], seed), CHAIN[-lengths[1] :]
    there, again, back = align(first, second), align(first, second), align(second, first)
    assert np.array_equal(there.pairs, again.pairs)
    assert np.array_equal(there.transform.rotation, again.transform.rotation)
    assert np.array_equal(there.pairs, back.pairs[:, ::-1])
    assert back.transform.apply(there.transform.apply(first)) == pytest.approx(first, abs=1e-9)
    assert there.transform.inverse().apply(second) == pytest.approx(back.transform.apply(second))
    assert there.tm_score_mobile == back.tm_score_target


@pytest.mark.parametrize("order", [1, -1])
def test_every_number_follows_from_the_pairs_and_the_transform(dehydrogenases, order):
    mobile, target = dehydrogenases[::order]
    result = align(mobile, target)
    mobile_xyz, target_xyz = mobile.coords[result.pairs[:, 0]], target.coords[result.pairs[:, 1]]
    placed = mobile_xyz @ result.transform.rotation.T + result.transform.translation
    distances = np.linalg.norm(placed - target_xyz, axis=1)
    assert result.distances == pytest.approx(distances)
    assert result.rmsd == pytest.approx(np.sqrt(np.mean(distances**2)))
    _, least = Rotation.align_vectors(
        target_xyz - target_xyz.mean(0), mobile_xyz - mobile_xyz.mean(0)
    )
    assert result.rmsd_refit == pytest.approx(least / np.sqrt(len(mobile_xyz)))
    assert result.tm_score_mobile == pytest.approx(tm_sum(distances, len(mobile)) / len(mobile))
    assert result.tm_score_target == pytest.approx(tm_sum(distances, len(target)) / len(target))
    assert result.score_value == pytest.approx(tm_sum(distances, min(len(mobile), len(target))))
    within = [(distances <= cutoff).sum() / len(target) for cutoff in (0.5, 1, 2, 4, 8)]
    assert np.mean(within[:4]) <= result.gdt_ha <= result.gdt_ts
    assert np.mean(within[1:]) <= result.gdt_ts <= result.n_aligned / len(target)
    reference = distance_matrix(target_xyz, target_xyz)
    change = np.abs(distance_matrix(mobile_xyz, mobile_xyz) - reference)[
        (reference > 0) & (reference < 15)
    ]
    assert result.lddt == pytest.approx(np.mean([change < limit for limit in (0.5, 1, 2, 4)]))
    letters = [(mobile.sequence[i], target.sequence[j]) for i, j in result.pairs]
    assert result.sequence_identity == pytest.approx(np.mean([a == b for a, b in letters]))
    columns = list(zip(result.aligned_mobile, result.aligned_target, strict=True))
    assert [column for column in columns if "-" not in column] == letters
    assert result.aligned_mobile.replace("-", "") == mobile.sequence
    assert result.aligned_target.replace("-", "") == target.sequence
    assert result.solver.status == "converged"
    assert result.solver.component_evaluations > result.solver.oracle_evaluations > 0


@pytest.mark.parametrize("effort", EFFORTS)
def test_real_homologues_score_as_with_tm_align(dehydrogenases, effort):
    mobile, target = dehydrogenases
    peer = tmtools.tm_align(mobile.coords, target.coords, mobile.sequence, target.sequence)
    result = align(mobile, target, effort=effort)
    assert result.tm_score_mobile == pytest.approx(peer.tm_norm_chain1, abs=0.003)


@pytest.mark.parametrize("effort", EFFORTS[:2])
def test_small_domain_is_found_in_a_long_chain(effort):
    chain = random_chain(2000, 1)
    for first in 0, 777, 1940:
        domain, kept = homologue(chain[first : first + 60], first)
        result = align(domain, chain, effort=effort)
        assert np.mean(first + kept[result.pairs[:, 0]] == result.pairs[:, 1]) > 0.9
        assert result.n_aligned > 0.9 * len(domain)


def test_threads_and_pickling_change_nothing():
    copies = [homologue(CHAIN, seed)[0] for seed in range(24)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(align, copies, [CHAIN] * len(copies)))
    for copy, result in zip(copies, pickle.loads(pickle.dumps(together)), strict=True):
        assert np.array_equal(align(copy, CHAIN).distances, result.distances)


@pytest.mark.parametrize(
    ("mobile", "options", "message"),
    [
        (CHAIN * np.nan, {}, "NaN"),
        (CHAIN[:0], {}, "no coordinates"),
        (CHAIN[:, :2], {}, "shape"),
        (np.zeros((MAX_LENGTH + 1, 3)), {}, "over the limit of 50,000"),
        (CHAIN, {"score": "rmsd"}, "unknown score 'rmsd'; choose from tm"),
        (CHAIN, {"effort": "best"}, "unknown effort"),
        (CHAIN, {"mode": None}, "unknown mode"),
        (CHAIN, {"gap": -1}, "gap must be"),
        (CHAIN, {"d0": np.nan}, "d0 must be"),
        (CHAIN, {"length": "tall"}, "unknown length"),
        (CHAIN, {"gap": 1, "pairs": "index"}, "no effect"),
        (CHAIN, {"mode": "circular", "pairs": "index"}, "finds its own pairs"),
    ],
)
def test_bad_input_is_refused_in_one_line(mobile, options, message):
    with pytest.raises(LovoAlignError, match=message) as caught:
        align(mobile, CHAIN, **options)
    assert "\n" not in str(caught.value)
