"""The published measures, where a structure is not one C-alpha for each amino acid."""

from dataclasses import replace

import numpy as np
import pytest
from report import handmade
from support.chains import distance_matrix, random_chain

from lovoalign_dfo import align, read_structure


@pytest.fixture(scope="module")
def heavy_atoms(structures):
    chains = (read_structure(structures / "1hpv.pdb", chain, atom="heavy") for chain in "BA")
    return align(*chains, pairs="number", length="mean")


def test_d0_follows_the_residues(heavy_atoms):
    d0 = 1.24 * (99 - 15) ** (1 / 3) - 1.8
    expected = (1 / (1 + (heavy_atoms.distances / d0) ** 2)).sum() / heavy_atoms.length_target
    assert heavy_atoms.length_target > 700
    assert heavy_atoms.d0_chosen == pytest.approx(d0)
    assert heavy_atoms.tm_score_target == pytest.approx(expected)
    assert f"d0 {d0:.2f} Å for 99 residues" in heavy_atoms.report()


def test_pairing_cutoff_follows_the_residues(structures):
    target = read_structure(structures / "1hpv.pdb:A:1-30", atom="backbone")
    coords = target.coords.copy()
    outwards = coords[-1] - coords.mean(axis=0)
    coords[-1] += 8.8 * outwards / np.linalg.norm(outwards)
    # 1.5 L^0.3 + 3.5 is 7.7 Å for 30 residues, and 9.8 Å for their 120 atoms.
    assert align(replace(target, coords=coords), target, bounds=[0] * 6).n_aligned == 119


def test_lddt_leaves_out_distances_within_a_residue(heavy_atoms):
    i, j = heavy_atoms.pairs.T
    mobile, target = heavy_atoms.mobile.coords[i], heavy_atoms.target.coords[j]
    residues = np.array(heavy_atoms.target.residue_ids)[j]
    reference = distance_matrix(target, target)
    counted = (reference < 15) & (residues[:, None] != residues)
    change = np.abs(distance_matrix(mobile, mobile) - reference)[counted]
    assert heavy_atoms.lddt == pytest.approx(np.mean([change < limit for limit in (0.5, 1, 2, 4)]))


@pytest.mark.parametrize(("format", "command"), [("text", "`compare`"), ("html", "<code>compare")])
def test_lddt_is_said_to_cover_the_pairs_alone(format, command):
    assert f"of the aligned pairs alone; {command}" in handmade.gapped().report(format)


def test_unknown_residues_are_not_identical():
    both = handmade.helix("acnnNXg")
    assert handmade.paired(both, both, [(k, k) for k in range(7)]).n_identical == 4


@pytest.mark.parametrize("order", [1, -1])
def test_d0_is_that_of_the_kind_whose_length_it_takes(order):
    coords = random_chain(80, 0)
    rna = replace(handmade.helix("acgu" * 10), coords=coords[:40])
    result = align(*(rna, coords)[::order], length="shorter")
    assert result.d0_chosen == pytest.approx(0.6 * 39.5**0.5 - 2.5)
    result = align(*(rna, coords)[::order], length="longer")
    assert result.d0_chosen == pytest.approx(1.24 * 65 ** (1 / 3) - 1.8)


@pytest.mark.parametrize("pairs", ["index", None])
def test_usalign_row_of_unmoved_structures_has_the_unmoved_rmsd(pairs):
    target = random_chain(40, 0)
    result = align(target + np.array([0, 0, 0.75]), target, pairs=pairs, bounds=[0] * 6)
    assert result.report("usalign").splitlines()[1].split("\t")[4] == "0.75"


def test_d0_of_each_chain_of_a_complex_follows_its_residues(structures):
    dimer = read_structure(structures / "1hpv.pdb:A:1-40,B:1-40", atom="N,CA")
    noise = np.random.default_rng(0).normal(0, 0.3, dimer.coords.shape)
    result = align(replace(dimer, coords=dimer.coords + noise), dimer, mode="complex")
    d0 = 1.24 * (40 - 15) ** (1 / 3) - 1.8
    distances = result.distances[result.pairs[:, 0] < 80]
    expected = (1 / (1 + (distances / d0) ** 2)).sum() / 80
    assert result.chain_mapping[0].tm_score_mobile == pytest.approx(expected)
