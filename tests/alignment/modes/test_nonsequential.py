import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.chains import distance_matrix, homologue, moved, random_chain

from lovoalign_dfo import align
from lovoalign_dfo.alignment.scores import tm_term
from lovoalign_dfo.engine.geometry.vectors import with_directions
from lovoalign_dfo.engine.objective import Objective
from lovoalign_dfo.engine.oracles import segments
from scripts.datasets.sets import load_pairs, recall


def shuffled_order(length, seed):
    rng = np.random.default_rng(seed)
    cuts = np.cumsum(rng.integers(10, 25, length))
    pieces = np.split(np.arange(length), cuts[cuts < length - 8])
    return np.concatenate([pieces[k] for k in rng.permutation(len(pieces))])


@pytest.mark.parametrize("length", [48, 130, 400])
def test_shuffled_segments_go_back_to_their_places(length):
    chain, origins = random_chain(length, seed=length), shuffled_order(length, seed=0)
    result = align(moved(chain[origins], seed=1), chain, mode="nonsequential")
    assert result.pairs[:, 1].tolist() == origins.tolist()
    assert result.rmsd < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_shuffled_homologue_is_found_inside_a_longer_chain(seed):
    chain = random_chain(260, seed)
    copy, kept = homologue(chain[:110], seed, noise=0.5)
    order = shuffled_order(len(copy), seed)
    result = align(copy[order], chain, mode="nonsequential")
    assert recall(result.pairs, set(enumerate(kept[order].tolist()))) > 0.9


def test_a_higher_gap_cost_gives_fewer_segments_down_to_one():
    first, second = random_chain(90, seed=4), random_chain(100, seed=5)
    results = [align(first, second, mode="nonsequential", gap=gap) for gap in (0, 2, 1e6)]
    counts = [1 + np.count_nonzero(np.diff(r.pairs[:, 1] - r.pairs[:, 0])) for r in results]
    assert counts[0] > counts[1] > counts[2] == 1


@pytest.mark.parametrize(("name", "goal"), [("malidup_ns", 0.88), ("malisam_ns", 0.67)])
def test_curated_pairs_are_recovered(data, name, goal):
    recalls = [
        recall(align(p.mobile.coords, p.target.coords, mode="nonsequential").pairs, p.reference)
        for p in load_pairs(name)
    ]
    assert np.mean(recalls) >= goal


@numba.njit
def candidates_at(objective, pose):
    found = segments.new_diagonals(objective)
    return found.candidates[: segments.find_candidates(found, objective.score, pose)], found.scores


@pytest.mark.parametrize("sizes", [(16, 16), (33, 70), (48, 49)])
def test_candidates_hold_the_close_pairs_that_lie_three_in_line(sizes):
    mobile, target = (with_directions(random_chain(n, seed=n).astype(np.float32)) for n in sizes)
    objective = Objective(mobile, target, tm_term(3.0, 9.0)._replace(orientation=0.5))
    candidates, scores = candidates_at(objective, np.append(np.eye(3), np.zeros(3)))
    found = np.zeros(sizes)
    for i, j, length, offset in candidates:
        found[i + np.arange(length), j + np.arange(length)] = scores[offset : offset + length]

    distances = distance_matrix(mobile[:, :3], target[:, :3])
    close, in_candidate = distances <= 9, np.zeros(sizes, bool)
    for i, j in np.argwhere(close[:-2, :-2] & close[1:-1, 1:-1] & close[2:, 2:]):
        in_candidate[i + np.arange(3), j + np.arange(3)] = True
    expected = (0.5 + 0.25 * mobile[:, 3:] @ target[:, 3:].T) / (1 + (distances / 3) ** 2)
    assert in_candidate.any()
    np.testing.assert_allclose(found, expected * in_candidate, atol=1e-5)


@given(st.integers(0, 10**6))
def test_the_gain_of_a_candidate_is_the_change_in_the_score(seed):
    rng, size, gap = np.random.default_rng(seed), 12, 0.6
    pairing = segments._Pairing(
        np.zeros(size + 2, int), np.zeros(size + 2, int), np.zeros(size + 2)
    )

    def score():
        rows = np.flatnonzero(pairing.column_of)
        links = (np.diff(rows) == 1) & (np.diff(pairing.column_of[rows]) == 1)
        return pairing.scores.sum() - gap * (len(rows) - links.sum())

    for _ in range(20):
        length = rng.integers(1, 7)
        row, column = rng.integers(1, size - length + 2, 2)
        if np.any(pairing.column_of[row : row + length] == column + np.arange(length)):
            continue
        candidate, before = segments._Candidate(row, column, rng.random(length)), score()
        gain = segments._exact_gain(candidate, 0, length, pairing, gap)
        segments._add_part(candidate, 0, length, pairing)
        assert score() - before == pytest.approx(gain)
