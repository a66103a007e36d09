from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from comparison.samples import LETTERS, compared, only, protease, trace, translated
from hypothesis import given
from hypothesis import strategies as st
from support import decoys

from lovoalign_dfo import LovoAlignError
from lovoalign_dfo.comparison import chain_mapping
from lovoalign_dfo.comparison.mapping_search import ABSENT, MappingProblem, best_assignment


def ring(copies, spacing=17):
    return decoys.ring(only(protease(), "A")[:40], copies, spacing)


@given(st.integers(1, 5), st.integers(1, 5), st.integers(0, 10_000))
def test_the_search_finds_what_brute_force_finds(n_chains, n_candidates, seed):
    rng, size = np.random.default_rng(seed), n_candidates + 1
    allowed = rng.random((n_chains, size)) < 0.8
    allowed[:, ABSENT] = allowed[0, 0] = True
    links = np.argwhere(np.triu(rng.random((n_chains, n_chains)) < 0.7, 1))
    of_chains, of_links = rng.random((n_chains, size)) / 9, rng.random((len(links), size, size))
    of_chains[:, ABSENT] = of_links[:, ABSENT] = of_links[:, :, ABSENT] = 0

    def total(mapping):
        pairs = zip(of_links, links, strict=True)
        of_pairs = sum(scores[mapping[i], mapping[j]] for scores, (i, j) in pairs)
        return of_pairs + of_chains[range(n_chains), mapping].sum()

    every = set(permutations([*range(n_candidates), *[ABSENT] * n_chains], n_chains))
    best = max(total(list(each)) for each in every if allowed[range(n_chains), each].all())
    found = best_assignment(MappingProblem(allowed, of_chains, links, of_links))
    assert tuple(found) in every
    assert allowed[range(n_chains), found].all()
    assert total(found) == pytest.approx(best)


@pytest.mark.parametrize(
    ("spacing", "options", "measure"),
    [(17, {}, "dockq"), (17, {"interfaces": "A,B:C"}, "dockq"), (70, {}, "tm_score")],
)
def test_no_given_mapping_scores_higher(spacing, options, measure):
    reference = model = ring(3, spacing)
    rng = np.random.default_rng(4)
    for change in decoys.hinged, decoys.shifted, decoys.shifted, decoys.noisy:
        model = change(model, rng)
    given = [
        getattr(compared(model, reference, chain_mapping=f"{order}:ABC", **options), measure)
        for order in map("".join, permutations("ABC"))
    ]
    assert getattr(compared(model, reference, **options), measure) == pytest.approx(max(given))
    assert min(given) < max(given) - 0.05


def test_a_ring_of_24_is_put_back_in_order():
    rng, reference = np.random.default_rng(0), ring(24)
    result = compared(decoys.swapped(decoys.moved(reference, rng), rng), reference)
    assert len(result.interfaces) >= 24
    assert (result.dockq, result.tm_score) == pytest.approx((1, 1), abs=0.01)


@pytest.mark.parametrize("lacking", [0, 2])
def test_a_large_assembly_is_mapped_by_superposition(lacking, monkeypatch):
    rng, reference = np.random.default_rng(1), ring(9)
    model = decoys.noisy(only(reference, "ABCDEFGHI"[lacking:]), rng, 0.5)
    model = decoys.swapped(decoys.moved(model, rng), rng)
    expected = compared(model, reference)
    monkeypatch.setattr(chain_mapping, "_MAX_TABULATED", 0)
    monkeypatch.setattr(chain_mapping, "best_assignment", None)
    result = compared(model, reference)
    assert (result.dockq, result.lddt) == pytest.approx((expected.dockq, expected.lddt), abs=2e-3)
    assert len(result.missing_chains) == lacking


def test_a_partial_mapping_is_completed():
    result = compared(ring(4), ring(4), chain_mapping={"B": "A"})
    assert result.chain_mapping == {"B": "A", "C": "B", "D": "C", "A": "D"}
    assert compared(ring(4), ring(4), chain_mapping="B***:A***").dockq == result.dockq


def test_paralogues_keep_their_own_partners():
    cousin = "".join("W" if k % 4 == 1 else letter for k, letter in enumerate(LETTERS))
    first, second = ({"seed": 0}, {"seed": 1, "offset": (15, 0, 0)})
    reference = trace(LETTERS, "A", **first) + trace(cousin, "B", **second)
    model = trace(cousin, "A", **first) + trace(LETTERS, "B", **second)
    assert compared(model, reference).chain_mapping == {"B": "A", "A": "B"}


def test_a_missing_chain_counts_against_the_model_and_is_named():
    result = compared(only(ring(3), "AB"), ring(3), chain_mapping="A:A")
    assert [each.dockq for each in result.interfaces] == pytest.approx([1, 0, 0], abs=1e-4)
    assert (result.dockq, result.dockq_mapped) == pytest.approx((1 / 3, 1), abs=1e-4)
    assert "lacks the reference's chain C" in result.notes[0]
    assert result.missing_chains == ("C",)


def test_grouped_chains_are_scored_as_one():
    rng, reference = np.random.default_rng(2), ring(3)
    model = decoys.noisy(decoys.shifted(reference, rng), rng)

    def merged(residues):
        joined = [replace(each, chain="C" if each.chain == "C" else "A") for each in residues]
        return [replace(each, label=f"{k:4} ") for k, each in enumerate(joined)]

    (grouped,) = compared(model, reference, chain_mapping="ABC:ABC", interfaces="A,B:C").interfaces
    (single,) = compared(merged(model), merged(reference), chain_mapping="A:A").interfaces
    assert grouped.chains == (("A", "B"), ("C",))
    assert grouped[2:] == pytest.approx(single[2:])


def test_an_interface_that_is_not_there_is_explained():
    apart = only(protease(), "A") + translated(only(protease(), "B"), 80)
    for options, cause in ({}, "no two chains come within 5 Å"), ({"interfaces": "A:B"}, "apart"):
        result = compared(apart, apart, **options)
        assert (result.interfaces, result.dockq) == ((), None)
        assert cause in result.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chain_mapping": "A"}, "invalid chain mapping"),
        ({"chain_mapping": 3}, "invalid chain mapping"),
        ({"chain_mapping": "A:A,B:A"}, "mapped twice"),
        ({"chain_mapping": {"Z": "A"}}, "no chain Z; its chains are A, B"),
        ({"interfaces": "AB"}, "invalid interface"),
        ({"interfaces": ["A:A,B"]}, "on both sides"),
        ({"interfaces": "A:Z"}, "no chain Z"),
        ({"fit": "A:1-2"}, "under 3 atoms"),
        ({"fit": ["A"]}, "must be a selection"),
        ({"measure": "A:200-300"}, "no residue 200-300"),
        ({"pairs": "order"}, "choose from sequence, number, index"),
        ({"atom": "XX"}, "no heavy atom"),
        ({"ligands": "ATP"}, "no ligand ATP; its ligands are 478"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(LovoAlignError, match=message):
        compared(protease(), protease(), **options)
