"""What holds whichever mode pairs the residues."""

import json
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from support.chains import moved, random_chain, random_rotation

from lovoalign_dfo import align, read_structure
from lovoalign_dfo.alignment.view import body_of_residue

CHAIN = random_chain(120, seed=3)
JITTERED = CHAIN + np.random.default_rng(0).normal(0, 0.2, CHAIN.shape)


@pytest.fixture(params=["circular", "nonsequential", "flexible", "complex", "auto"])
def mode(request):
    return request.param


@pytest.fixture
def case(mode, structures):
    """Two structures that only this mode can pair in full."""
    if mode == "complex":
        dimer = read_structure(structures / "1hpv.pdb", chain="all")
        jitter = np.random.default_rng(0).normal(0, 0.2, dimer.coords.shape)
        copy = replace(dimer, coords=moved(dimer.coords + jitter, seed=1))
        return copy.take(np.r_[99:198, :90]), dimer
    changed = {
        "circular": JITTERED[np.r_[50:120, :45]],
        "nonsequential": JITTERED[np.r_[60:90, :30, 90:115, 30:60]],
        "flexible": np.vstack([JITTERED[:65], JITTERED[65:115] @ random_rotation(0)]),
        "auto": np.vstack([JITTERED[:65], JITTERED[65:115] @ random_rotation(0)])[
            np.r_[30:115, :30]
        ],
    }[mode]
    return moved(changed, seed=1), CHAIN


def distances_by_transforms(result):
    placed = result.transform.apply(result.mobile.coords)
    for body in result.bodies:
        for start, stop in body.ranges:
            placed[start:stop] = body.transform.apply(result.mobile.coords[start:stop])
    rows, columns = result.pairs.T
    return np.linalg.norm(placed[rows] - result.target.coords[columns], axis=1)


def assert_consistent(result):
    rows, columns = result.pairs.T
    assert np.all(np.diff(rows) > 0)
    assert len(set(columns)) == len(columns)
    np.testing.assert_allclose(result.distances, distances_by_transforms(result), atol=1e-6)
    assert np.linalg.det(result.transform.rotation) == pytest.approx(1)
    if result.bodies:
        owned = [i for body in result.bodies for span in body.ranges for i in range(*span)]
        assert sorted(owned) == list(range(result.length_mobile))


def test_swapping_the_structures_swaps_the_pairs_and_inverts_the_motion(mode, case):
    there, back = align(*case, mode=mode), align(*case[::-1], mode=mode)
    assert_consistent(there)
    assert_consistent(back)
    assert sorted(there.pairs[:, ::-1].tolist()) == back.pairs.tolist()
    np.testing.assert_allclose(there.transform.rotation, back.transform.rotation.T, atol=1e-12)
    assert there.score_value == pytest.approx(back.score_value)


def test_a_second_run_gives_the_same_bytes(mode, case):
    first, second = (align(*case, mode=mode).report("json") for _ in range(2))
    assert first == second
    assert json.loads(first)["mode"] == mode


def bell(distances):
    return 50 * np.exp(-(distances**2) / 8)


@pytest.mark.parametrize(
    ("options", "pair_score", "gap"),
    [
        ({"d0": 2.0, "effort": "fast"}, lambda d: 1 / (1 + (d / 2) ** 2), 0),
        ({"length": 42, "gap": 0.5}, lambda d: 1 / (1 + (d / 1.92) ** 2), 0.5),
        ({"score": "structal", "effort": "thorough"}, lambda d: 20 / (1 + (d / 2.24) ** 2), 10),
        ({"score": "triangular"}, lambda d: np.maximum(1 - d / 3, 0), 0),
        ({"score": bell}, bell, 0),
    ],
)
def test_the_chosen_score_is_the_one_reported(mode, case, options, pair_score, gap):
    result = align(*case, mode=mode, **options)
    assert_consistent(result)
    assert result.tm_score_mobile > 0.95
    rows, columns = result.pairs.T
    chains = np.array(result.mobile.chain_ids)[rows]
    gaps = np.count_nonzero(np.diff(columns - rows)[chains[1:] == chains[:-1]])
    assert result.score_value == pytest.approx(pair_score(result.distances).sum() - gap * gaps)
    if "length" in options:
        assert result.tm_score_chosen == pytest.approx(pair_score(result.distances).sum() / 42)


def test_the_homology_score_finds_the_same_pairs(mode, case):
    plain, oriented = align(*case, mode=mode), align(*case, mode=mode, score="homology")
    assert np.array_equal(plain.pairs, oriented.pairs)


def test_no_nudge_of_the_pose_improves_the_chosen_score(mode, case):
    result = align(*case, mode=mode, score=bell)
    rows, columns = result.pairs[body_of_residue(result)[result.pairs[:, 0]] == 0].T
    offsets = result.transform.apply(result.mobile.coords[rows]) - result.target.coords[columns]
    nudges = 0.02 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    assert np.argmax([bell(np.linalg.norm(offsets + n, axis=1)).sum() for n in nudges]) == 0


def test_tiny_and_degenerate_input(mode):
    line = np.outer(np.arange(50), (3.8, 0, 0))
    scattered = 1e5 * np.random.default_rng(0).normal(size=(45, 3))
    shapes = [CHAIN[:1], CHAIN[:2], CHAIN[:5], CHAIN[:16], np.ones((200, 3)), line, scattered]
    for mobile, target in combinations_with_replacement(shapes, 2):
        result = align(mobile, target, mode=mode)
        assert_consistent(result)
        if mobile is target:
            assert result.tm_score_mobile == pytest.approx(1, abs=1e-3)
