"""Each kernel against brute force, SciPy or a plain NumPy twin."""

from itertools import combinations

import numba
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.chains import best_total, distance_matrix, moved, random_chain, random_rotation

from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.scores import build_score, tm_term
from lovoalign_dfo.engine.descent import DIMENSION
from lovoalign_dfo.engine.dynamic import new_band, pair_in_band
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, centred, load_poses, write_pose
from lovoalign_dfo.engine.geometry.vectors import with_directions
from lovoalign_dfo.engine.jit.simd import WIDTH, store
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, best_distinct, new_counts
from lovoalign_dfo.engine.objective import Objective, pairing_loss
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.engine.screening import coarsen, screen
from lovoalign_dfo.engine.starts import FragmentGrid, fragment_poses

seeds = st.integers(0, 2**31)
SCORES = {
    "tm": (tm_term(3.0, 7.0), lambda d: 1 / (1 + (d / 3) ** 2)),
    "gapped": (tm_term(3.0, 7.0)._replace(gap=0.4), lambda d: 1 / (1 + (d / 3) ** 2)),
    "oriented": (
        tm_term(3.0, 9.0)._replace(gap=0.2, orientation=0.6),
        lambda d: 1 / (1 + (d / 3) ** 2),
    ),
    "structal": (
        build_score(AlignOptions("structal"), 3.0, 7.0),
        lambda d: 20 / (1 + (d / 2.24) ** 2),
    ),
    "function": (
        build_score(AlignOptions(lambda d: 2 - d / 3, gap=0.5), 3.0, 7.0),
        lambda d: 2 - d / 3,
    ),
}
RATIONAL_SCORES = ("tm", "gapped", "oriented", "structal")


def cloud(size, rng):
    return rng.normal(scale=3, size=(size, 3)).astype(np.float32)


def random_poses(count, seed):
    shifts = np.random.default_rng(seed).normal(size=(count, 3))
    return np.hstack([[random_rotation(seed + k).ravel() for k in range(count)], shifts])


def apply(pose, points):
    return points @ pose[:9].reshape(3, 3).T + pose[9:]


def directions_twin(points):
    inner = np.clip(np.arange(len(points)), 1, len(points) - 2)
    ahead, behind = points[inner + 1] - points[inner], points[inner - 1] - points[inner]
    return [v / np.linalg.norm(v, axis=1)[:, None] for v in (ahead - behind, ahead + behind)]


def scores_twin(name, mobile, target, pose):
    score, function = SCORES[name]
    distances = distance_matrix(apply(pose, mobile), target)
    if not score.orientation:
        return function(distances), distances
    both = zip(directions_twin(apply(pose, mobile)), directions_twin(target), strict=True)
    cosine = np.mean([first @ second.T for first, second in both], axis=0)
    return function(distances) * (1 - score.orientation + score.orientation * cosine), distances


def objective_for(name, mobile, target):
    score = SCORES[name][0]
    if score.orientation:
        return Objective(with_directions(mobile), with_directions(target), score)
    return Objective(mobile, target, score)


def oracle_pairs(name, mobile, target, pose):
    no_steps, objective = Stage(max_steps=0, tolerance=0.0), objective_for(name, mobile, target)
    return refine_in_order(objective, pose[None].copy(), NO_BOX, no_steps, new_counts())[1]


def total(scores, gap, rows, columns):
    return scores[rows, columns].sum() - gap * np.count_nonzero(np.diff(columns - rows))


@pytest.mark.parametrize("name", SCORES)
@given(seed=seeds, sizes=st.tuples(st.integers(3, 6), st.integers(3, 6)))
def test_dynamic_programme_equals_brute_force(name, seed, sizes):
    rng, score = np.random.default_rng(seed), SCORES[name][0]
    mobile, target, pose = cloud(sizes[0], rng), cloud(sizes[1], rng), random_poses(1, seed)[0]
    scores, distances = scores_twin(name, mobile, target, pose)
    scores[(distances > score.cutoff) | (scores <= 0)] = -np.inf
    best = max(
        total(scores, score.gap, np.array(rows, int), np.array(columns, int))
        for size in range(min(sizes) + 1)
        for rows in combinations(range(sizes[0]), size)
        for columns in combinations(range(sizes[1]), size)
    )
    pairs = oracle_pairs(name, mobile, target, pose)
    assert (np.diff(pairs, axis=0) > 0).all()
    assert total(scores, score.gap, *pairs.T) == pytest.approx(best, abs=1e-4)


def best_gapped_total(scores, gap):
    anywhere = np.zeros((scores.shape[0] + 1, scores.shape[1] + 1))
    ending = anywhere.copy()
    for (i, j), pair_score in np.ndenumerate(scores):
        ending[i + 1, j + 1] = max(ending[i, j], anywhere[i, j] - gap) + pair_score
        anywhere[i + 1, j + 1] = max(ending[i + 1, j + 1], anywhere[i, j + 1], anywhere[i + 1, j])
    return anywhere[-1, -1]


@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize("sizes", [(15, 40), (16, 16), (17, 3), (33, 70), (100, 49)])
def test_dynamic_programme_across_stripes_equals_its_twin(name, sizes):
    rng, score = np.random.default_rng(sizes), SCORES[name][0]
    mobile, target, pose = cloud(sizes[0], rng), cloud(sizes[1], rng), random_poses(1, 3)[0]
    scores, distances = scores_twin(name, mobile, target, pose)
    best = best_gapped_total(np.where(distances > score.cutoff, 0, scores.clip(0)), score.gap)
    pairs = oracle_pairs(name, mobile, target, pose)
    assert total(scores, score.gap, *pairs.T) == pytest.approx(best, rel=1e-5)


@numba.njit
def band_pairs(objective, pose, guide):
    pairs = np.empty((len(objective.mobile), 2), np.int32)
    return pairs[: pair_in_band(objective, new_band(objective), pose, guide, pairs)]


def banded_case(name, seed, sizes):
    rng, score = np.random.default_rng(seed), SCORES[name][0]
    mobile, target, pose = cloud(sizes[0], rng), cloud(sizes[1], rng), random_poses(1, seed)[0]
    scores, distances = scores_twin(name, mobile, target, pose)
    scores = np.where(distances > score.cutoff, 0, scores.clip(0))
    return objective_for(name, mobile, target), pose, scores


@pytest.mark.parametrize("name", RATIONAL_SCORES)
@given(seed=seeds, sizes=st.tuples(st.integers(3, 90), st.integers(3, 90)), share=st.floats(0, 1))
def test_band_scores_from_its_guide_to_the_best_of_all(name, seed, sizes, share):
    objective, pose, scores = banded_case(name, seed, sizes)
    rng, count, gap = np.random.default_rng(seed), max(int(share * min(sizes)), 1), objective[2].gap
    guide = np.sort([rng.permutation(size)[:count] for size in sizes]).T.astype(np.int32, order="C")
    pairs = band_pairs(objective, pose, guide)
    assert (np.diff(pairs, axis=0) > 0).all()
    assert (scores[*pairs.T] > 0).all()
    found = total(scores, gap, *pairs.T)
    assert total(scores, gap, *guide.T) - 1e-3 <= found <= best_gapped_total(scores, gap) + 1e-3


@pytest.mark.parametrize("name", RATIONAL_SCORES)
@given(seed=seeds, sizes=st.tuples(st.integers(3, 90), st.integers(3, 90)))
def test_band_around_the_best_pairing_finds_it_again(name, seed, sizes):
    objective, pose, scores = banded_case(name, seed, sizes)
    best = refine_in_order(objective, pose[None].copy(), NO_BOX, Stage(0, 0.0), new_counts())[1]
    assume(len(best))
    found = total(scores, objective.score.gap, *band_pairs(objective, pose, best.astype("i4")).T)
    assert found == pytest.approx(best_gapped_total(scores, objective.score.gap), rel=1e-5)


@pytest.mark.parametrize("name", RATIONAL_SCORES)
@pytest.mark.parametrize("shift", [-14, -1, 0, 9, 14])
def test_band_finds_a_copy_on_another_diagonal(name, shift):
    chain = random_chain(120, 5).astype(np.float32)
    objective, guide = objective_for(name, chain[30:80], chain), np.int32([[20, 50 + shift]])
    pairs = band_pairs(objective, np.append(np.eye(3), np.zeros(3)), guide)
    assert len(pairs) >= 47  # The path ends with the chain, and the copy lies to one side of it.
    assert (pairs[:, 1] - pairs[:, 0] == 30).all()


@numba.njit
def losses(objective, pairs, poses):
    values = np.empty(WIDTH, np.float32)
    lanes = load_poses(poses, 0, np.empty((POSE_SIZE, WIDTH), np.float32))
    store(values, 0, pairing_loss(objective, pairs, len(pairs), lanes))
    return values


@pytest.mark.parametrize("name", SCORES)
@given(seed=seeds)
def test_component_equals_its_twin(name, seed):
    rng = np.random.default_rng(seed)
    mobile, target, poses = cloud(30, rng), cloud(40, rng), random_poses(WIDTH, seed)
    pairs = np.column_stack([rng.permutation(30)[:20], rng.permutation(40)[:20]])
    scores = [scores_twin(name, mobile, target, pose)[0][*pairs.T].sum() for pose in poses]
    found = losses(objective_for(name, mobile, target), pairs, poses)
    assert found == pytest.approx(20 * SCORES[name][0].peak - np.array(scores), rel=1e-5)


@given(seed=seeds, turn=st.tuples(*[st.floats(-np.pi, np.pi)] * 3))
def test_chart_is_a_rotation_vector_about_the_pivot(seed, turn):
    rng = np.random.default_rng(seed)
    base, pivot, shift, points = random_poses(1, seed)[0], *rng.normal(size=(2, 3)), cloud(5, rng)
    pose, x = np.empty(POSE_SIZE), np.concatenate([7 * np.array(turn), shift])
    assert len(x) == DIMENSION
    write_pose(np.concatenate([base, pivot, [7.0]]), x, pose)
    centre = apply(base, pivot)
    expected = Rotation.from_rotvec(turn).apply(apply(base, points) - centre) + centre + shift
    assert apply(pose, points) == pytest.approx(expected, abs=1e-7)


@numba.njit
def coarse_screen(mobile, target, coarsening, poses, d0):
    return screen(coarsen(mobile, coarsening, 1), coarsen(target, coarsening, 1)[0], poses, d0)


@given(seed=seeds, size=st.integers(4, 41), coarsening=st.integers(1, 4), count=st.integers(1, 35))
def test_screen_is_within_its_stated_error_of_its_twin(seed, size, coarsening, count):
    rng = np.random.default_rng(seed)
    mobile, target, poses = cloud(size, rng), cloud(30, rng), random_poses(count, seed)
    coarse_mobile, coarse_target = (
        chain[: len(chain) // coarsening * coarsening].reshape(-1, coarsening, 3).mean(axis=1)
        for chain in (mobile, target)
    )
    expected = [
        best_total(
            1 / (1 + (distance_matrix(apply(pose, coarse_mobile), coarse_target) / 2.5) ** 2)
        )
        for pose in poses
    ]
    assert coarse_screen(mobile, target, coarsening, poses, 2.5) == pytest.approx(
        expected, rel=0.052
    )


@numba.njit
def phased_screen(mobile, target, coarsening, poses, d0):
    return screen(
        coarsen(mobile, coarsening, coarsening), coarsen(target, coarsening, 1)[0], poses, d0
    )


@given(seed=seeds, size=st.integers(9, 41), coarsening=st.integers(1, 5), count=st.integers(1, 35))
def test_screen_averages_each_pose_in_the_phase_of_its_diagonal(seed, size, coarsening, count):
    rng = np.random.default_rng(seed)
    mobile, target, poses = cloud(size, rng), cloud(30, rng), random_poses(count, seed)
    diagonals = rng.integers(-3000, 3000, size=count)
    length = (size - coarsening + 1) // coarsening * coarsening
    expected = [
        coarse_screen(mobile[phase : phase + length], target, coarsening, poses[k : k + 1], 2.5)[0]
        for k, phase in enumerate(-diagonals % coarsening)
    ]
    found = phased_screen(mobile, target, coarsening, np.column_stack([poses, diagonals]), 2.5)
    assert found == pytest.approx(expected, rel=1e-4)


@given(seed=seeds, size=st.integers(4, 8))
def test_fragment_fit_equals_scipy(seed, size):
    rng = np.random.default_rng(seed)
    mobile = cloud(size, rng)
    longest, second, _ = np.linalg.svd(mobile - mobile.mean(0), compute_uv=False)
    assume(second > 0.2 * longest)
    target = (moved(mobile, seed, 3) + rng.normal(scale=0.3, size=(size, 3))).astype(np.float32)
    _, least = Rotation.align_vectors(target - target.mean(0), mobile - mobile.mean(0))
    pose = window_poses(mobile, target, 4)[0]
    assert np.linalg.norm(apply(pose, mobile) - target) == pytest.approx(least, abs=0.02)


@numba.njit
def grid_poses(mobile, target, length, wanted, cells):
    poses = np.empty((wanted, POSE_SIZE))
    return poses[: fragment_poses(mobile, target, length, FragmentGrid(cells, 1), poses)]


@pytest.mark.parametrize(("wanted", "cells"), [(1, 1), (7, 7), (100, 100), (1, 50), (30, 90)])
def test_grid_cells_find_the_one_fragment_that_two_chains_share(wanted, cells):
    mobile, target = random_chain(50, 1), random_chain(90, 2)
    target[61:76] = moved(mobile[20:35], 3)
    poses = grid_poses(mobile.astype(np.float32), target.astype(np.float32), 15, wanted, cells)
    assert 0.8 * wanted <= len(poses) <= wanted
    assert min(np.abs(apply(pose, mobile[20:35]) - target[61:76]).max() for pose in poses) < 0.02


@numba.njit
def pick(poses, scores, mobile, wanted, min_rmsd):
    return best_distinct(poses, scores, mobile, wanted, min_rmsd)


@given(seed=seeds, count=st.integers(1, 50), wanted=st.integers(1, 20), min_rmsd=st.floats(0, 9))
def test_best_distinct_equals_its_twin(seed, count, wanted, min_rmsd):
    # These six points are isotropic, so the estimated displacement is exact.
    mobile = 5 * np.vstack([np.eye(3), -np.eye(3)]).astype(np.float32)
    poses, scores = random_poses(count, seed), np.random.default_rng(seed).random(count, np.float32)
    kept = []
    for pose in poses[np.argsort(-scores)]:
        gaps = [np.linalg.norm(apply(pose, mobile) - apply(k, mobile)) / np.sqrt(6) for k in kept]
        if min(gaps, default=np.inf) > min_rmsd:
            kept.append(pose)
    assert np.array_equal(pick(poses, scores, mobile, wanted, min_rmsd), kept[:wanted])


def test_centring_and_directions_equal_their_twins():
    chain, centre = random_chain(30, 0) + 9000, np.empty(3)
    points = centred(chain, centre)
    assert centre == pytest.approx(chain.mean(axis=0))
    assert points == pytest.approx(chain - centre, abs=1e-5)
    expected = np.hstack([points, *directions_twin(chain)])
    assert with_directions(points) == pytest.approx(expected, abs=1e-5)
