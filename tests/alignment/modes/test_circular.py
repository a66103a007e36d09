import numpy as np
import pytest
from support.chains import homologue, moved, random_chain

from lovoalign_dfo import align

CHAIN = random_chain(140, seed=1)


@pytest.mark.parametrize("cut", [6, 47, 70, 133])
def test_a_permuted_chain_is_cut_back_at_the_same_place(cut):
    origins = np.roll(np.arange(len(CHAIN)), -cut)
    permuted = moved(CHAIN[origins], seed=cut)
    result = align(permuted, CHAIN, mode="circular")
    assert result.pairs[:, 1].tolist() == origins.tolist()
    assert result.cut_point == len(CHAIN) - cut
    assert result.rmsd < 0.01
    assert align(CHAIN, permuted, mode="circular").cut_point == cut


@pytest.mark.parametrize("seed", range(3))
def test_a_permuted_homologue_finds_its_partners(seed):
    copy, kept = homologue(CHAIN, seed)
    result = align(np.roll(copy, 50, axis=0), CHAIN, mode="circular")
    assert result.cut_point == 50
    assert np.mean(np.roll(kept, 50)[result.pairs[:, 0]] == result.pairs[:, 1]) > 0.97


def test_unpaired_residues_at_the_cut_go_with_the_end_that_they_stand_for():
    permuted = np.roll(CHAIN, 50, axis=0)
    permuted[47:53] += 60
    assert align(permuted, CHAIN, mode="circular").cut_point == 50


@pytest.mark.parametrize("seed", range(3))
def test_without_a_permutation_the_result_is_the_sequential_one(seed):
    copy, _ = homologue(CHAIN, seed)
    result = align(copy, CHAIN, mode="circular")
    assert result.cut_point is None
    assert np.array_equal(result.pairs, align(copy, CHAIN).pairs)


def ring(size, step=3.8):
    """A closed, irregular trace, whose ends lie `step` Å apart."""
    angles = 2 * np.pi * np.arange(size) / size
    points = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(size)]) * size / 6
    points += np.random.default_rng(size).normal(scale=0.3, size=points.shape)
    return points * step / np.linalg.norm(points[0] - points[-1])


@pytest.mark.parametrize("size", [7, 11, 30])
def test_a_ring_pairs_whole_from_any_start(size):
    for start in range(size):
        origins = np.roll(np.arange(size), -start)
        renumbered = moved(ring(size)[origins], seed=start)
        result = align(renumbered, ring(size), mode="circular")
        assert result.pairs[:, 1].tolist() == origins.tolist()
        assert result.cut_point == (size - start if start else None)
        assert align(ring(size), renumbered, mode="circular").cut_point == (start or None)


def test_one_ring_is_enough_for_a_free_cut():
    opened = np.roll(ring(14), 1, axis=0)[:10]
    assert len(align(opened, ring(14), mode="circular").pairs) == 10
    assert len(align(ring(14), opened, mode="circular").pairs) == 10


def test_a_cut_of_two_residues_is_not_worth_it_without_a_ring():
    permuted = np.roll(CHAIN, 2, axis=0)  # its ends are neighbours in CHAIN, until it is shortened
    assert align(permuted, CHAIN, mode="circular").cut_point == 2
    assert align(permuted[:-5], CHAIN, mode="circular").cut_point is None


def test_distant_homologues_have_no_cut(structures):
    result = align(structures / "1ldm_A.pdb", structures / "1bdm_A.pdb", mode="circular")
    assert result.cut_point is None


def test_concanavalin_is_a_permuted_lectin(data):
    cases = data / "files" / "cases"
    result = align(cases / "d2pela_.pdb", cases / "d3cnaa_.pdb", mode="circular")
    assert result.tm_score_mobile >= 0.905
    assert np.all(np.diff(np.roll(result.pairs[:, 1], -np.argmin(result.pairs[:, 1]))) > 0)
    assert 100 < result.cut_point < 125
