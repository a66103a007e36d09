"""The step that chooses the pairs by their probabilities, under the homology score."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import homologue, moved, random_chain

from lovoalign_dfo import align
from lovoalign_dfo.alignment.homology import Network, fitted_network
from lovoalign_dfo.engine.posterior import pair_probabilities
from scripts.datasets.sets import Domain, recall, structure_of
from scripts.fitting import homology as fitting

CHAIN = random_chain(90, 5)
SEQUENCE = "".join(np.random.default_rng(0).choice(list("ACDEFHIKLMNQRSTVWY"), len(CHAIN)))
RELATIVE, KEPT = homologue(CHAIN, 6, noise=0.6)


def protein(coords, sequence):
    return structure_of(Domain("chain", coords, sequence, ""))


def with_another_loop(lost, seed):
    """Residues 40 to 49 have an unrelated shape, and lack one of their number."""
    loop = random_chain(9, seed)
    loop += (CHAIN[39] + CHAIN[50]) / 2 - (loop[0] + loop[-1]) / 2
    coords = np.vstack([CHAIN[:40], loop, CHAIN[50:]])
    return protein(coords, SEQUENCE[:lost] + SEQUENCE[lost + 1 :])


def test_the_sequence_pairs_a_loop_that_the_geometry_leaves_open():
    with_sequence = without = 0
    for seed, lost in enumerate([41, 43, 46, 48] * 3):
        shorter = with_another_loop(lost, seed)
        true = {(i, i + (i >= lost)) for i in range(40, 49)}
        with_sequence += recall(
            align(shorter, protein(CHAIN, SEQUENCE), score="homology").pairs, true
        )
        without += recall(align(shorter.coords, CHAIN, score="homology").pairs, true)
    assert with_sequence / 12 > 0.85 > 0.75 > without / 12


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_pairs_do_not_depend_on_where_the_chains_lie_or_which_comes_first(seed):
    expected = align(RELATIVE, CHAIN, score="homology").pairs
    result = align(moved(CHAIN, seed), moved(RELATIVE, seed + 1), score="homology")
    assert result.pairs[:, ::-1].tolist() == expected.tolist()


def test_the_pose_is_the_best_for_the_pairs_that_are_reported():
    relative = with_another_loop(41, 0)
    chain = protein(np.random.default_rng(0).normal(CHAIN, 0.3), SEQUENCE)
    result = align(relative, chain, score="homology")
    by_distance = align(relative, chain, score="homology", gap=0.6)
    assert result.pairs.tolist() != by_distance.pairs.tolist()
    refitted = align(relative, chain, score="homology", pairs=result.pairs)
    assert result.distances == pytest.approx(refitted.distances, abs=0.003)


def test_bounds_hold_after_the_pairs_are_chosen_anew():
    noisy = np.random.default_rng(1).normal(CHAIN[:80] + np.array([3.0, 0, 0]), 0.6)
    result = align(noisy, CHAIN, score="homology", bounds=[(0, 0)] * 3 + [(-0.5, 0.5)] * 3)
    assert result.transform.rotation == pytest.approx(np.eye(3))
    assert result.transform.translation[0] == pytest.approx(-0.5)


def test_a_chain_that_is_no_c_alpha_trace_keeps_the_solvers_pairs():
    chains = 1.6 * homologue(CHAIN, 3, noise=0.6)[0], 1.6 * CHAIN  # steps of 6 Å, as in RNA
    expected = align(*chains, score="homology", gap=0.6)
    assert align(*chains, score="homology").pairs.tolist() == expected.pairs.tolist()


def test_the_fitting_follows_the_gradient_of_the_expected_recall(monkeypatch):
    monkeypatch.setattr(fitting, "NUDGE", 1e-3)
    chains = Domain("a", RELATIVE, "X" * len(RELATIVE), ""), Domain("b", CHAIN, SEQUENCE, "")
    example = fitting.example_of("", 0, *chains, set(enumerate(KEPT.tolist())))
    features = example.features[1]
    network = Network(*(0.5 * layer for layer in fitted_network()))

    def expected_recall(network):
        weights = network.weights(features)
        probabilities = pair_probabilities(weights, example.band, example.target_size)
        return probabilities[example.is_curated].sum() / len(example.reference)

    for k, gradient in enumerate(fitting.recall_gradient(network, example, features)):
        step = 1e-3 * np.sign(gradient)
        higher, lower = (
            expected_recall(network._replace(**{network._fields[k]: network[k] + change}))
            for change in (step, -step)
        )
        assert (higher - lower) / 2 == pytest.approx((gradient * step).sum(), rel=0.02)
