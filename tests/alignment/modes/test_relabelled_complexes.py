"""A complex scores the same however its chains are labelled, and gains nothing by its breaks."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import moved, random_chain

from lovoalign_dfo import Structure, align, align_many, read_structure, search
from lovoalign_dfo.alignment.modes import complex as complex_mode


@pytest.fixture(scope="module")
def real(structures):
    """The dimer of HIV protease, which lacks a loop, beside a domain and a peptide."""
    dimer = read_structure(structures / "1hpv.pdb", "A,B:1-46,54-99")
    others = read_structure(structures / "1ldm_A.pdb", "A:22-90,310-321")
    beside = others.coords - others.coords.mean(axis=0) + dimer.coords.mean(axis=0) + (0, 0, 45)
    return Structure(
        np.vstack([dimer.coords, beside]),
        dimer.sequence + others.sequence,
        (*dimer.chain_ids, *("C" if int(n) < 100 else "D" for n in others.residue_ids)),
        dimer.residue_ids + others.residue_ids,
        np.zeros(len(dimer) + len(others), bool),
    )


def relabelled(structure, seed, splits):
    """Split the chains at random, then shuffle, merge and renumber them. The first id is blank."""
    rng, ids = np.random.default_rng(seed), np.array(structure.chain_ids)
    cuts = {*np.flatnonzero(ids[1:] != ids[:-1]) + 1, *rng.integers(1, len(ids), splits)}
    parts = np.split(np.arange(len(ids)), sorted(cuts))
    parts = [parts[k] for k in rng.permutation(len(parts))]
    begins_chain = rng.random(len(parts)) < rng.choice([0, 0.5, 1])
    for k, (before, after) in enumerate(pairwise(parts), start=1):
        # Under one id, two ends that noise brings within a bond's length are one piece.
        gap = np.linalg.norm(structure.coords[before[-1]] - structure.coords[after[0]])
        begins_chain[k] |= bool(splits and gap < 7 and after[0] != before[-1] + 1)
    chains = np.cumsum(begins_chain)
    part_of = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    numbers = np.arange(len(ids)) + rng.choice([0, 200]) * part_of
    return replace(
        structure.take(np.concatenate(parts)),
        chain_ids=tuple("x" * chain for chain in (chains - chains[0])[part_of]),
        residue_ids=tuple(map(str, numbers)),
    )


def jittered(structure, noise, seed=0):
    coords = np.random.default_rng(seed).normal(structure.coords, noise)
    return replace(structure, coords=moved(coords, seed))


def score(mobile, target):
    return align(mobile, target, mode="complex").tm_score_target


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from([0.0, 0.4]))
def test_any_labels_score_as_the_true_ones(real, seed, splits, noise):
    copy = jittered(real, noise, seed)
    expected = score(copy, real) if noise else 1.0
    copy = relabelled(copy, seed, splits)
    assert (score(copy, real), score(real, copy)) == pytest.approx((expected,) * 2, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_both_sides_may_be_mislabelled(real, seed):
    assert score(relabelled(real, seed, 0), relabelled(real, seed + 9, 0)) == pytest.approx(1)


def assembly(chains, ids):
    coords = np.vstack(chains)
    labels = tuple(name for name, chain in zip(ids, chains, strict=True) for _ in chain)
    numbers = tuple(map(str, range(len(coords))))
    return Structure(coords, "X" * len(coords), labels, numbers, np.zeros(len(coords), bool))


def test_merged_homologues_score_as_separate_ones(structures):
    malate, lactate = (read_structure(structures / f"{n}_A.pdb").coords for n in ("1bdm", "1ldm"))
    malate = align(malate, lactate).transform.apply(malate)
    first, second = ([chain, moved(chain, 1, 0) + 90] for chain in (malate, lactate))
    target = assembly([*second[::-1], random_chain(40, 0) - 60], "XYZ")
    expected = score(assembly(first, "AB"), target)
    assert score(assembly(first, "AA"), target) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_missing_loops_give_unrelated_complexes_no_freedom(seed):
    chains = [random_chain(90, 4 * seed + k) + 20 * (k % 2) for k in range(4)]
    chains = [np.delete(chain, np.r_[20:26, 55:61], axis=0) for chain in chains]
    result = align(assembly(chains[:2], "AB"), assembly(chains[2:], "AB"), mode="complex")
    mapping = [pair[:2] for pair in result.chain_mapping]
    assert all(len(set(side)) == len(mapping) for side in zip(*mapping, strict=True))
    for start, stop in pairwise(np.searchsorted(result.pairs[:, 0], [0, 78, 156])):
        assert (np.diff(result.pairs[start:stop, 1]) > 0).all()


def test_a_correctly_labelled_complex_is_searched_once(real, monkeypatch):
    calls, solve = [], complex_mode._solve_molecules
    monkeypatch.setattr(complex_mode, "_solve_molecules", lambda *a: calls.append(1) or solve(*a))
    score(jittered(real.take(np.r_[:20, 28 : len(real)]), 0.3), real.take(np.r_[:220, 230:260]))
    assert len(calls) == 1


@pytest.fixture(scope="module")
def merged(real):
    """Chains C, A and B under one id, in that order, and no peptide."""
    ids = np.array(real.chain_ids)
    rows = np.concatenate([np.flatnonzero(ids == chain) for chain in "CAB"])
    return replace(real.take(rows), chain_ids=("M",) * len(rows), name="merged")


def test_every_output_names_a_merged_chain_for_each_molecule(real, merged):
    result = align(merged, real, mode="complex")
    assert [pair[:2] for pair in result.chain_mapping] == [("M", "C"), ("M", "A"), ("M", "B")]
    assert [pair.tm_score_mobile for pair in result.chain_mapping] == pytest.approx([1, 1, 1])
    assert result.aligned_mobile == real.sequence[: len(merged)] + "-" * (len(real) - len(merged))
    assert result.aligned_target == real.sequence
    for output in "text", "html":
        assert re.findall("Chain M on chain (.)", result.report(output)) == ["C", "A", "B"]
    names = result.report("usalign").splitlines()[1].split("\t")[:2]
    assert names == ["merged:M:M:M:", "structure:C:A:B:D"]


def test_batch_and_search_regroup_too(real, merged):
    (pair,) = align_many([merged], [real], mode="complex")
    (hit,) = search([merged], [real], mode="complex")
    assert (pair.tm_score_mobile, hit.search_score) == pytest.approx((1, 1))


def test_several_atoms_for_each_residue(structures):
    dimer = read_structure(structures / "1hpv.pdb", "A:1-40,B:1-40", atom="backbone")
    swapped = dimer.take(np.roll(np.arange(len(dimer)), len(dimer) // 2))
    assert score(replace(swapped, chain_ids=("A",) * len(dimer)), dimer) == pytest.approx(1)


@pytest.mark.parametrize(
    ("first", "second"),
    [("fv_one_chain", "fv_two_chains"), ("dna_one_chain", "dna")],
)
def test_shared_files_with_equal_coordinates(data, first, second):
    paths = [data / "samples" / "faults" / f"{name}.pdb" for name in (first, second)]
    assert (score(*paths), score(*paths[::-1])) == pytest.approx((1, 1))
