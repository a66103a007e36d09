"""Selections whose residues lie scattered along the chain, as those of a pocket or a triad do."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import distance_matrix, moved, random_chain, tm_sum

from lovoalign_dfo import align, align_many, read_structure, search
from lovoalign_dfo.cli import main
from lovoalign_dfo.io.reading import as_structure
from lovoalign_dfo.structure.scattered import is_scattered
from lovoalign_dfo.structure.transform import least_squares_transform

CHAIN = random_chain(120, seed=1)
TRIAD = "1ldm_A.pdb:A:106,166,193"  # Arg, Asp and His of the active site
ATP_POCKET = "1atp.pdb.gz:E:49-55,57,70,72,104,120-123,127,166,168,170,171,173,183,184,187,327"


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sets(st.integers(0, 39), min_size=3, max_size=20), st.integers(0, 99))
def test_scattered_residues_are_found_in_their_own_chain(places, seed):
    residues = 3 * np.array(sorted(places))
    assert align(moved(CHAIN[residues], seed), CHAIN).pairs[:, 1].tolist() == residues.tolist()


def test_a_shuffled_pocket_is_found_in_any_order():
    rng = np.random.default_rng(0)
    residues = rng.permutation(np.argsort(distance_matrix(CHAIN, CHAIN)[60])[:30])[:15]
    pocket = moved(rng.normal(CHAIN[residues], 0.1), seed=2)
    assert align(pocket, CHAIN, mode="nonsequential").pairs[:, 1].tolist() == residues.tolist()
    assert align(CHAIN, pocket, mode="nonsequential").pairs[:, 0].tolist() == sorted(residues)


def test_a_triad_scores_at_least_as_well_as_a_fit_on_any_three_residues():
    triad, chain = CHAIN[[70, 74, 77]], random_chain(22, seed=5)
    best = max(
        tm_sum(
            np.linalg.norm(least_squares_transform(triad, three).apply(triad) - three, axis=1), 3
        )
        for three in map(np.array, combinations(chain, 3))
    )
    assert 3 * align(triad, chain).tm_score_mobile >= best - 1e-3


@pytest.mark.parametrize(
    ("atom", "mode"), [(None, "auto"), ("CB", "circular"), ("heavy", "sequential")]
)
def test_a_triad_is_found_with_other_atoms_and_modes(structures, atom, mode):
    triad, chain = (
        read_structure(f"{structures}/{each}", atom=atom) for each in (TRIAD, TRIAD[:10])
    )
    assert align(triad, chain, mode=mode).distances == pytest.approx([0] * len(triad), abs=0.01)


@pytest.mark.parametrize("noise", [0.0, 0.3, 0.7, 1.5])
def test_a_noisy_chain_with_a_missing_loop_is_not_scattered(noise):
    chain = np.random.default_rng(0).normal(np.delete(CHAIN[:70], range(30, 36), axis=0), noise)
    assert not is_scattered(as_structure(chain, "chain"))


def test_a_chain_with_stretched_bonds_is_not_scattered():
    assert not is_scattered(as_structure(CHAIN[:30] * 4.3 / 3.8, "chain"))


@pytest.mark.parametrize("command", ["align", "batch", "search"])
def test_each_command_sends_a_triad_to_site(structures, capsys, command):
    other = str(structures / "1hpv.pdb:A")
    assert main([command, f"{structures}/{TRIAD}", other]) == 0
    assert "`lovoalign-dfo site`" in capsys.readouterr().err
    assert main([command, f"{structures}/1ldm_A.pdb:A:100-106", other]) == 0
    assert "lovoalign-dfo site" not in capsys.readouterr().err


@pytest.mark.parametrize("function", [align, align_many, search])
def test_each_function_warns_of_a_triad(structures, function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(f"{structures}/{TRIAD}", f"{structures}/1hpv.pdb:A")
    assert sum("`lovoalign-dfo site`" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize("command", ["align", "batch"])
def test_a_triad_with_given_partners_gets_no_notice(structures, capsys, command):
    pair = f"{structures}/{TRIAD}", f"{structures}/1hpv.pdb:A:25,29,50"
    assert main([command, *pair, "--pairing", "index"]) == 0
    assert "lovoalign-dfo site" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("target", "mode", "least"), [("1atp", "nonsequential", 0.9999), ("2yex", "sequential", 0.608)]
)
def test_the_pocket_of_a_kinase_is_found_in_kinases(data, target, mode, least):
    folder = data / "samples/sites"
    result = align(f"{folder}/{ATP_POCKET}", folder / f"{target}.pdb.gz", mode=mode)
    assert result.tm_score_mobile >= least
