"""Cutting chains that are put together from known domains, and real ones."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import moved

from lovoalign_dfo import read_structure
from lovoalign_dfo.segmentation.partition import domain_labels
from scripts.datasets.cath import load_chains, on_linkers, overlap
from scripts.datasets.disorder import coil, helix

STRUCTURES = Path(__file__).parents[2] / "structures"
PROTEASE = read_structure(STRUCTURES / "1hpv.pdb", chain="A").coords
DEHYDROGENASE = read_structure(STRUCTURES / "1ldm_A.pdb").coords


def test_a_small_protein_is_one_domain():
    labels = domain_labels(PROTEASE)
    assert labels.max() == 1
    assert labels.mean() > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_domains_are_found_and_linkers_left_out(seed):
    chain = on_linkers([PROTEASE] * 3, np.random.default_rng(seed))
    labels = domain_labels(chain.coords)
    assert labels.max() == 3
    assert overlap(chain.domains, labels) > 0.85
    assert (labels[chain.domains == 0] == 0).mean() > 0.85


def test_an_inserted_domain_leaves_its_host_discontinuous():
    outward = PROTEASE[49] - PROTEASE.mean(axis=0)
    inserted = PROTEASE + 40 * outward / np.linalg.norm(outward)
    labels = domain_labels(np.vstack([PROTEASE[:50], inserted, PROTEASE[50:]]))
    assert overlap(np.repeat([1, 2, 1], [50, 99, 49]), labels) > 0.9
    assert labels[[25, 100, 185]].tolist() == [1, 2, 1]


@pytest.mark.parametrize("make", [coil, helix])
@pytest.mark.parametrize("length", [2, 29, 60, 200])
def test_a_coil_or_a_lone_helix_has_no_domain(make, length):
    assert domain_labels(make(length, np.random.default_rng(length))).tolist() == [0] * length


def test_a_chain_too_long_for_one_domain_is_cut_into_all_of_its_own():
    row = np.vstack([PROTEASE + np.array([60.0 * k, 0, 0]) for k in range(30)])
    labels = domain_labels(row)
    assert labels.max() == 30
    assert overlap(np.arange(1, 31).repeat(99), labels) > 0.95


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_a_rigid_motion_changes_no_label(seed):
    assert (
        domain_labels(moved(DEHYDROGENASE, seed)).tolist() == domain_labels(DEHYDROGENASE).tolist()
    )


@pytest.mark.parametrize("spread", [0.0, 1.0, 1e4])
def test_any_coordinates_give_domains_numbered_in_a_row(spread):
    labels = domain_labels(np.random.default_rng(0).normal(0, spread, (300, 3)))
    assert set(labels.tolist()) - {0} == set(range(1, labels.max() + 1))


def test_the_domains_agree_with_cath(data):
    chains = load_chains()[::3]
    for has_several, least in (False, 0.95), (True, 0.79):
        chosen = [each for each in chains if each.has_several == has_several]
        assert np.mean([overlap(c.domains, domain_labels(c.coords)) for c in chosen]) >= least


def test_app_gives_its_folded_domains_and_none_of_its_linkers(data):
    """UniProt has E1 at 28-189, the Kunitz domain at 291-341 and E2 at 374-565."""
    labels = domain_labels(read_structure(data / "files" / "predicted" / "P05067.pdb.gz").coords)
    found = [set(labels[first - 1 : last]) for first, last in [(40, 185), (291, 341), (380, 560)]]
    assert all(0 not in each for each in found)
    assert sum(map(len, found)) == len(set.union(*found)) == labels.max()
    for first, last in (1, 24), (198, 275), (354, 366), (590, 770):
        assert not labels[first - 1 : last].any()
