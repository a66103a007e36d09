from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.chains import homologue, moved, random_chain

from lovoalign_dfo import Structure, align, read_structure
from lovoalign_dfo.engine.dynamic import best_labels
from scripts.datasets.sets import load_pairs, tm_by_shorter

CHAIN = random_chain(180, seed=2)


def turned(points, start, stop, degrees, axis=(0.6, 0.0, 0.8)):
    """The chain with one stretch turned about its first residue."""
    points, turn = points.copy(), Rotation.from_rotvec(np.radians(degrees) * np.array(axis))
    points[start:stop] = turn.apply(points[start:stop] - points[start]) + points[start]
    return points


def edges(result):
    return sorted(start for body in result.bodies for start, _ in body.ranges)[1:]


@pytest.mark.parametrize(("hinge", "degrees"), [(90, 25), (60, 70), (140, 160)])
def test_a_bent_chain_gives_two_bodies_the_hinge_and_its_angle(hinge, degrees):
    result = align(moved(turned(CHAIN, hinge, None, degrees), seed=1), CHAIN, mode="flexible")
    assert result.pairs.tolist() == [[i, i] for i in range(len(CHAIN))]
    assert edges(result) in ([hinge], [hinge + 1])
    assert result.rmsd < 0.01
    first, second = (Rotation.from_matrix(body.transform.rotation) for body in result.bodies)
    assert np.degrees((first * second.inv()).magnitude()) == pytest.approx(degrees, abs=0.1)


def test_two_hinges_are_found_in_a_noisy_homologue():
    bent = turned(turned(CHAIN, 120, None, 70), 55, None, 60, axis=(0, 1, 0))
    copy, kept = homologue(bent, seed=3, noise=0.4)
    result = align(CHAIN, copy, mode="flexible")
    assert edges(result) == pytest.approx([55, 120], abs=5)
    assert np.mean(result.pairs[:, 0] == kept[result.pairs[:, 1]]) > 0.97


def test_a_body_may_lie_on_both_sides_of_an_inserted_domain():
    result = align(turned(CHAIN, 70, 120, 80), CHAIN, mode="flexible")
    assert [len(body.ranges) for body in result.bodies] == [2, 1]
    assert edges(result) == pytest.approx([70, 120], abs=1)
    assert np.array_equal(result.transform.rotation, result.bodies[0].transform.rotation)


def test_like_domains_are_not_laid_on_the_wrong_copy():
    domain = CHAIN[:70] - CHAIN[:70].mean(axis=0)
    wobbled = domain + np.random.default_rng(0).normal(0, 0.4, domain.shape)
    # The best rigid fit lays the first domain of one on the second of the other.
    mobile = np.vstack([domain, moved(wobbled, 1, shift=0) + 40])
    target = np.vstack([wobbled * 1.02, moved(domain, 2, shift=0) - 40])
    assert align(mobile, target).pairs[0, 1] >= 70
    result = align(mobile, target, mode="flexible")
    assert result.pairs.tolist() == [[i, i] for i in range(140)]


def test_bodies_part_at_the_end_of_a_chain(structures):
    dimer = read_structure(structures / "1hpv.pdb", chain="all")
    opened = replace(dimer, coords=turned(dimer.coords, 99, None, 90))
    result = align(opened, dimer.take(np.r_[:85, 101:198]), mode="flexible")
    assert edges(result) == [99]


def test_rigid_homologues_stay_one_body(structures):
    files = structures / "1ldm_A.pdb", structures / "1bdm_A.pdb"
    for mobile, target in files, (homologue(CHAIN, seed=0)[0], CHAIN):
        result = align(mobile, target, mode="flexible")
        assert [body.ranges for body in result.bodies] == [((0, result.length_mobile),)]
        assert np.array_equal(result.pairs, align(mobile, target).pairs)


@pytest.mark.parametrize("seed", range(4))
def test_unrelated_chains_stay_one_body(seed):
    assert len(align(random_chain(150, 10 + seed), CHAIN, mode="flexible").bodies) == 1


def test_unrelated_domains_do_not_become_hits(data):
    pairs = [pair for pair in load_pairs("scope") if pair.group == "unrelated"][::5]
    flexible, rigid = (
        sum(tm_by_shorter(align(p.mobile.coords, p.target.coords, mode=mode)) > 0.5 for p in pairs)
        for mode in ("flexible", "sequential")
    )
    assert flexible <= rigid + 1


def protein(points, sequence_seed=0):
    size = len(points)
    sequence = "".join(
        np.random.default_rng(sequence_seed).choice(list("CDEFHIKLMNPQRSTVWY"), size)
    )
    return Structure(points, sequence, ("A",) * size, tuple(map(str, range(size))), [False] * size)


def slipped(points):
    """The chain with residues 31 to 44 each in the place of the one before."""
    return points[np.r_[:31, 30:44, 45 : len(points)]]


@pytest.mark.parametrize("swap", [1, -1])
def test_two_states_of_one_molecule_keep_their_register(swap):
    kept = np.r_[3:120, 126:180]
    states = protein(slipped(turned(CHAIN, 90, None, 60))), protein(CHAIN).take(kept)
    result = align(*states[::swap], mode="flexible")
    assert result.pairs[:, ::swap].tolist() == [[i, j] for j, i in enumerate(kept)]
    assert len(result.bodies) == 2
    assert align(*states[::swap], mode="flexible", gap=0).sequence_identity < 0.95


def test_two_molecules_pair_by_structure():
    mobile, target = protein(slipped(turned(CHAIN, 90, None, 60)), 1), protein(CHAIN, 2)
    assert [40, 39] in align(mobile, target, mode="flexible").pairs.tolist()


def test_fixed_pairs_in_any_order_are_divided_into_bodies():
    origins = np.r_[100:180, :100]
    pairs = np.column_stack([np.arange(180), origins])[10:]
    result = align(turned(CHAIN, 60, None, 50)[origins], CHAIN, mode="flexible", pairs=pairs)
    assert np.array_equal(result.pairs, pairs)
    assert len(result.bodies) == 2
    assert result.rmsd < 0.01


@pytest.mark.parametrize("pairs", [None, "index"])
def test_a_small_d0_loses_no_body(pairs):
    bent = turned(CHAIN, 140, None, 60) + np.random.default_rng(0).normal(0, 0.8, CHAIN.shape)
    for d0 in None, 1.0:
        assert len(align(bent, CHAIN, mode="flexible", pairs=pairs, d0=d0).bodies) == 2


def test_adenylate_kinase_and_calmodulin(data):
    cases = data / "files" / "cases"
    kinase = align(cases / "1ake.pdb.gz", cases / "4ake.pdb.gz", mode="flexible")
    assert kinase.tm_score_mobile >= 0.88
    assert kinase.sequence_identity >= 0.95
    assert len(kinase.bodies) == 3  # the core, the lid and the domain that binds AMP
    assert len(align(kinase.mobile, kinase.target, mode="flexible", d0=2).bodies) >= 3
    calmodulin = align(cases / "1cll.pdb", cases / "1cfd.pdb", mode="flexible")
    assert calmodulin.tm_score_target > 0.56
    assert calmodulin.n_identical == calmodulin.length_mobile


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_owners_are_the_best_of_all_choices(seed, cost):
    scores = np.random.default_rng(seed).random((5, 3))

    def value(bodies):
        return scores[range(5), bodies].sum() - cost * np.count_nonzero(np.diff(bodies))

    best = max(map(value, product(range(3), repeat=5)))
    assert value(best_labels(scores, cost)) == pytest.approx(best)
