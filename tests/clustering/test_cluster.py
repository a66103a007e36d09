from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.chains import homologue, moved, random_chain

from lovoalign_dfo import Database, LovoAlignError, Structure, align, cluster, read_structure
from lovoalign_dfo.clustering import chains, greedy, shortlist

ancestor = cache(random_chain)


def families(seed, lengths=(24, 50, 60, 70), size=5):
    """Copies of unrelated chains, from close to remote."""
    return {
        f"f{length}m{k}": homologue(ancestor(length, length), 100 * seed + k, 0.2 + 0.25 * k)[0]
        for length in lengths
        for k in range(size)
    }


def with_sequence(coords, sequence):
    numbers = tuple(map(str, range(1, len(coords) + 1)))
    nucleic = np.full(len(coords), sequence.islower())
    return Structure(coords, sequence, ("A",) * len(coords), numbers, nucleic)


def tm_score(first, second, length):
    result = align(first, second)
    by_mobile = (len(first) > len(second)) == (length == "longer")
    return result.tm_score_mobile if by_mobile else result.tm_score_target


def assert_agrees_with_all_pairs(entries, threshold, length="longer", index=None):
    result = cluster(entries, threshold, length=length, index=index)
    assert result.names == list(entries)
    for first, second in combinations(result.clusters, 2):
        assert tm_score(entries[first], entries[second], length) < threshold
    for name, score in zip(result.names, result.tm_scores, strict=True):
        if name not in result.clusters:
            scores = {k: tm_score(entries[name], entries[k], length) for k in result.clusters}
            assert score == scores[result.representative[name]] == max(scores.values())
            assert score >= threshold
    return result


@settings(max_examples=15)
@given(st.integers(0, 99), st.floats(0.3, 0.9), st.sampled_from(["longer", "shorter"]))
def test_agrees_with_aligning_all_pairs(seed, threshold, length):
    assert_agrees_with_all_pairs(families(seed), threshold, length)


def test_many_batches_and_groups_agree_with_aligning_all_pairs(monkeypatch):
    monkeypatch.setattr(greedy, "_MIN_BATCH", 2)
    monkeypatch.setattr(chains, "GROUP_SIZE", 3)
    assert 6 < len(assert_agrees_with_all_pairs(families(1, size=6), 0.6).clusters) < 24


@pytest.mark.parametrize("length", ["longer", "shorter"])
def test_a_shortlist_of_a_few_representatives_has_the_nearest(length, monkeypatch):
    monkeypatch.setattr(shortlist, "_N_ALIGNED", 5)
    monkeypatch.setattr(shortlist, "_N_CHOSEN", 2)
    entries = families(3, lengths=range(60, 80, 2), size=2)
    expected = assert_agrees_with_all_pairs(entries, 0.7, length, index=True).clusters
    assert len(expected) == 10
    turned_round = dict(reversed(entries.items()))
    assert cluster(turned_round, 0.7, length=length, index=True, threads=2).clusters == expected


def test_the_index_is_refused_for_complexes():
    with pytest.raises(LovoAlignError, match="single chains only"):
        cluster(families(0), mode="complex", index=True)


@settings(max_examples=8)
@given(st.randoms(use_true_random=False), st.integers(1, 3))
def test_order_and_threads_change_nothing(random, threads):
    entries = families(2)
    entries |= {f"twin of {name}": entries[name] for name in list(entries)[::4]}
    shuffled = dict(random.sample(list(entries.items()), len(entries)))
    expected = cluster(entries, 0.6, threads=1).clusters
    assert list(cluster(shuffled, 0.6, threads=threads).clusters.items()) == list(expected.items())


def test_scores_are_those_of_tm_align(structures):
    tmtools = pytest.importorskip("tmtools")
    first, second = (read_structure(structures / name) for name in ("1bdm_A.pdb", "1ldm_A.pdb"))
    peer = tmtools.tm_align(first.coords, second.coords, first.sequence, second.sequence)
    result = cluster({"short": first, "long": second})
    assert result.representative == {"short": "long", "long": "long"}
    assert result.tm_scores == pytest.approx([peer.tm_norm_chain2, 1], abs=0.005)
    assert result.rmsds == pytest.approx([peer.rmsd, 0], abs=0.2)


def test_a_member_moves_to_a_closer_representative_that_came_later(monkeypatch):
    monkeypatch.setattr(greedy, "_MIN_BATCH", 1)
    chain = ancestor(100, 3)
    entries = {"whole": chain, "between": chain[:72], "piece": chain[:65]}
    result = cluster(entries, 0.7)
    assert result.clusters == {"piece": ["piece", "between"], "whole": ["whole"]}
    assert result.tm_scores[1] == pytest.approx(65 / 72, abs=1e-4)


def test_a_fragment_joins_its_chain_only_by_the_shorter():
    entries = {"piece": moved(ancestor(100, 3)[31:74], 1), "whole": ancestor(100, 3)}
    assert len(cluster(entries).clusters) == 2
    assert cluster(entries, 0.95, length="shorter").clusters == {"whole": ["whole", "piece"]}


def test_exact_copies_reach_a_threshold_of_one():
    chain = ancestor(60, 60)
    noisy = np.random.default_rng(0).normal(chain, 0.05)
    result = cluster({"a": chain, "b": moved(chain, 1), "noisy": noisy}, 1)
    assert sorted(map(sorted, result.clusters.values())) == [["a", "b"], ["noisy"]]


@pytest.mark.parametrize("first_residue", [0, 4])
def test_rmsd_counts_a_domain_that_has_swung_out_of_the_alignment(first_residue):
    rng, chain = np.random.default_rng(0), ancestor(100, 3)
    sequence = "".join(rng.choice(list("ACDEFGHIKLMNPQRSTVWY"), 100))
    swung = np.vstack([chain[:85], chain[85:] + 60])[first_residue:]
    entries = {
        "closed": with_sequence(chain, sequence),
        "open": with_sequence(swung, sequence[first_residue:]),
    }
    assert align(*entries.values()).rmsd < 0.1
    centred = (each - each.mean(axis=0) for each in (chain[first_residue:], swung))
    expected = Rotation.align_vectors(*centred)[1] / len(swung) ** 0.5
    assert cluster(entries).rmsds.max() == pytest.approx(expected)
    assert len(cluster(entries, max_rmsd=expected + 0.01).clusters) == 1
    assert len(cluster(entries, max_rmsd=expected - 0.01).clusters) == 2


@pytest.mark.parametrize("options", [{"min_tm_score": 0.9}, {"max_rmsd": 2.5}])
def test_open_and_closed_adenylate_kinase_are_parted(data, options):
    paths = [data / "files" / "cases" / f"{name}.pdb.gz" for name in ("1ake", "4ake")]
    assert len(cluster(paths).clusters) == 1
    found = sorted(map(sorted, cluster(paths, **options).clusters.values()))
    assert found == [["1ake:A", "1ake:B"], ["4ake:A", "4ake:B"]]


def test_many_short_and_nearly_identical_chains():
    rng, chain = np.random.default_rng(0), ancestor(100, 3)
    shapes = [chain[start : start + 12] for start in (0, 30, 60)]
    assert all(tm_score(*pair, "longer") < 0.5 for pair in combinations(shapes, 2))
    entries = {str(k): moved(rng.normal(shapes[k % 3], 0.08), k) for k in range(300)}
    groups = cluster(entries, 0.7).clusters.values()
    assert sorted(sorted({int(name) % 3 for name in group}) for group in groups) == [[0], [1], [2]]


def test_nucleic_acids_cluster_among_themselves():
    chain, other = 1.5 * ancestor(60, 60), 1.5 * ancestor(60, 5)
    entries = {
        "rna": with_sequence(chain, "g" * 60),
        "shorter rna": with_sequence(moved(chain[3:], 1), "c" * 57),
        "other rna": with_sequence(other, "g" * 60),
        "protein": with_sequence(chain, "A" * 60),
    }
    assert list(cluster(entries, 0.6).clusters.values()) == [
        ["rna", "shorter rna"], ["other rna"], ["protein"],
    ]  # fmt: skip
    assert len(cluster(entries, 0).clusters) == 2


def test_a_database_gives_the_clusters_of_its_files(structures, tmp_path):
    database = Database.create(tmp_path / "db", structures)
    assert cluster(database).clusters == cluster(structures).clusters


def test_entries_of_one_name_both_stay():
    chain = with_sequence(ancestor(60, 60), "A" * 60)
    twins = [replace(chain, name="x"), replace(chain, name="x", coords=moved(chain.coords, 1))]
    assert [len(members) for members in cluster(twins).clusters.values()] == [2]


def test_a_chain_over_the_limit_is_skipped(monkeypatch):
    monkeypatch.setattr(chains, "MAX_LENGTH", 55)
    errors = []
    result = cluster({"long": ancestor(60, 60), "short": ancestor(50, 50)}, on_error=errors.append)
    assert result.representative == {"short": "short"}
    assert [str(error).split(":")[0] for error in errors] == ["long"]
    with pytest.raises(LovoAlignError, match="no structure is left"):
        cluster({"long": ancestor(60, 60)}, on_error=errors.append)


@pytest.mark.parametrize(
    "options",
    [
        {"min_tm_score": 50},
        {"min_tm_score": float("nan")},
        {"min_tm_score": "0.5"},
        {"max_rmsd": 0},
        {"length": "mobile"},
    ],
)
def test_bad_options_are_refused(options, folder):
    with pytest.raises(LovoAlignError, match=", not "):
        cluster(folder, **options)
