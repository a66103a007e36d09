import json
from dataclasses import replace
from io import StringIO
from itertools import combinations

import numpy as np
import pytest
from Bio import Phylo
from database.samples import pdb_text, rna_text, walk
from hypothesis import given, settings
from hypothesis import strategies as st
from multiple.families import ancestor, beads_on_a_string, family, recall
from support.chains import moved, tm_sum

from lovoalign_dfo import Database, LovoAlignError, align, align_multiple, read_structure
from lovoalign_dfo.multiple import api, pair_alignments, progressive


def in_frame(result):
    """(N, C, 3), with NaN for a gap."""
    rows = zip(result.structures, result.transforms, result.columns, strict=True)
    return np.array([np.vstack([t.apply(s.coords), [np.nan] * 3])[c] for s, t, c in rows])


def test_finds_the_true_columns_and_lays_them_together():
    coords, origins = family(6)
    result = align_multiple(coords)
    assert recall(result.columns, origins) > 0.99
    assert result.names == list("012345")
    assert np.array_equal(result.transforms[0].apply(coords[0]), coords[0])
    points = in_frame(result)
    spread = np.sqrt(np.nanmean(np.square(points - np.nanmean(points, axis=0)).sum(axis=2), axis=0))
    assert result.spread == pytest.approx(spread)
    assert np.median(spread) == pytest.approx(0.4 * np.sqrt(3 * 5 / 6), rel=0.15)
    assert result.occupancy == pytest.approx(np.isfinite(points[..., 0]).mean(axis=0))
    assert result.outliers == []
    assert json.loads(json.dumps(result.to_dict()))["columns"] == result.columns.tolist()


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 40)), min_size=1, max_size=6), st.data()
)
def test_any_input_is_kept_whole_and_its_order_changes_nothing(shapes, data):
    inputs = {f"m{k}": moved(walk(seed, size), k) for k, (seed, size) in enumerate(shapes)}
    result = align_multiple(inputs, threads=1)
    for coords, indices in zip(inputs.values(), result.columns, strict=True):
        assert indices[indices >= 0].tolist() == list(range(len(coords)))
    assert result.occupancy.min() > 0
    assert ((result.tm_scores >= 0) & (result.tm_scores <= 1 + 1e-9)).all()
    order = data.draw(st.permutations(range(len(inputs))))
    shuffled = align_multiple({f"m{k}": inputs[f"m{k}"] for k in order}, threads=3)
    assert np.array_equal(shuffled.columns, result.columns[order])
    assert shuffled.newick == result.newick


@pytest.mark.parametrize("step", [1, -1])
def test_two_inputs_get_the_pairs_of_align(structures, step):
    paths = [structures / "1ldm_A.pdb", structures / "1bdm_A.pdb"][::step]
    result = align_multiple(paths)
    pairs = result.columns.T[result.occupancy == 1]
    assert np.array_equal(pairs, align(*paths, score="homology").pairs)
    assert [row.replace("-", "") for row in result.rows] == [
        read_structure(path).sequence for path in paths
    ]


def test_noise_changes_few_pairs():
    coords, _ = family(6, noise=1.0)
    rng = np.random.default_rng(0)
    origins = [np.flatnonzero(row >= 0) for row in align_multiple(coords).columns]
    assert recall(align_multiple([rng.normal(c, 0.05) for c in coords]).columns, origins) > 0.98


@pytest.mark.parametrize("folds", [(1, 2, 3), (1, 1)], ids=["unlike", "alike"])
def test_domains_that_lie_differently_are_all_aligned(folds):
    domains = [ancestor(60, fold) for fold in folds]
    coords, origins = zip(*(beads_on_a_string(domains, seed) for seed in range(5)), strict=True)
    assert recall(align_multiple(coords).columns, origins) > 0.97


def test_a_member_with_a_swung_domain_is_fitted_on_its_larger_one():
    domains = ancestor(80, 1), ancestor(50, 2)
    usual, swung = (beads_on_a_string(domains, seed)[0] for seed in range(2))
    points = in_frame(align_multiple([usual, moved(usual, 1), moved(usual, 2), swung]))[:, :80]
    assert np.median(np.linalg.norm(points[3] - points[0], axis=1)) < 1.0


def test_a_disordered_tail_does_not_drag_the_frame():
    body = ancestor(70, 0)
    tails = [body[-1] + walk(seed, 30) for seed in range(5)]
    result = align_multiple([moved(np.vstack([body, tail]), k) for k, tail in enumerate(tails)])
    assert result.core[:70].all()
    assert result.core.sum() < 78
    assert result.spread[:70].max() < 0.15


def test_pieces_that_share_nothing_are_placed_by_the_whole():
    whole = ancestor(120, 4)
    spans = range(120), range(57), range(60), range(64, 120), range(60, 120)
    result = align_multiple([moved(whole[span], k) for k, span in enumerate(spans)])
    assert result.columns.shape == (5, 120)
    assert result.spread.max() < 0.01


def test_an_unrelated_member_is_the_outlier_and_is_scored_without_itself():
    body = ancestor(70, 0)
    copies = {name: moved(body, seed) for seed, name in enumerate("abcd")}
    result = align_multiple({**copies, "odd": ancestor(60, 9)})
    assert result.outliers == ["odd"]
    points = in_frame(result)
    distances = np.linalg.norm(points[4] - points[0], axis=1)
    expected = tm_sum(distances[np.isfinite(distances)], 60) / 60
    assert result.tm_scores[4] == pytest.approx(expected, abs=0.01)


def test_tree_parts_two_folds_at_their_mean_distance():
    inputs = {f"{fold}{k}": c for fold in (1, 2) for k, c in enumerate(family(2, seed=fold)[0])}
    tree = Phylo.read(StringIO(align_multiple(inputs).newick), "newick")
    sides = [{leaf.name for leaf in side.get_terminals()} for side in tree.root]
    assert sorted(sides, key=min) == [{"10", "11"}, {"20", "21"}]
    pair = align(inputs["10"], inputs["11"], score="homology")
    expected = 1 - (pair.tm_score_mobile + pair.tm_score_target) / 2
    assert tree.distance("10", "11") == pytest.approx(expected, abs=0.003)


def test_no_move_pairs_what_lies_together():
    helix = np.array(
        [(2.3 * np.cos(1.745 * k), 2.3 * np.sin(1.745 * k), 1.5 * k) for k in range(40)]
    )
    result = align_multiple([helix[:30], helix[5:35], helix[10:]], move=False)
    assert recall(result.columns, [np.arange(first, first + 30) for first in (0, 5, 10)]) == 1
    assert all(np.array_equal(t.apply(helix), helix) for t in result.transforms)


def test_large_family_aligns_few_pairs_in_any_order(monkeypatch):
    aligned, align_pair = [], pair_alignments.align_pair
    monkeypatch.setattr(
        pair_alignments, "align_pair", lambda *pair: aligned.append(0) or align_pair(*pair)
    )
    coords, origins = family(110, length=45)
    inputs = {f"m{k}": each for k, each in enumerate(coords)}
    result = align_multiple(inputs, effort="fast", threads=1)
    assert len(aligned) < 20 * len(coords) < len(list(combinations(coords, 2))) / 2
    assert recall(result.columns[::4], origins[::4]) > 0.98
    backwards = align_multiple(dict(reversed(inputs.items())), effort="fast", threads=2)
    assert np.array_equal(backwards.columns[::-1], result.columns)


def test_database_gives_what_its_files_give(folder, tmp_path):
    from_files = align_multiple(folder)
    from_database = align_multiple(Database.create(tmp_path / "six.db", folder))
    assert (from_database.names, from_database.rows) == (from_files.names, from_files.rows)


def test_the_fewer_kind_is_skipped():
    errors = []
    inputs = {"p": pdb_text(A=walk(0)), "r1": rna_text(1), "r2": rna_text(1), "r3": rna_text(1)}
    result = align_multiple(inputs, on_error=errors.append)
    assert (result.names, set(result.rows)) == (["r1", "r2", "r3"], {"g" * 31})
    assert [str(error) for error in errors] == [
        "p: is protein, and the family is nucleic acid; align each kind by itself"
    ]


def test_one_sequence_stays_in_register_whatever_its_conformations():
    sequence = "".join(np.random.default_rng(0).choice(list("ACDEFGHIKLMNPQRSTVWY"), 90))
    folds = ancestor(110, 5)[:90], ancestor(110, 5)[20:], ancestor(90, 6)
    inputs = [replace(read_structure(pdb_text(A=fold)), sequence=sequence) for fold in folds]
    assert align_multiple(inputs).rows == [sequence] * 3


def test_disordered_tails_are_aligned_by_sequence():
    body, tail = ancestor(60, 0), "MKWVTFISLLCHYEDNQRPGAWKMHCDYFE"
    inputs = [
        replace(
            read_structure(pdb_text(A=np.vstack([body, body[-1] + walk(seed, 30 - missing)]))),
            sequence="A" * 60 + tail[missing:],
        )
        for seed, missing in enumerate([0, 6, 9])
    ]
    assert {row[-15:] for row in align_multiple(inputs).rows} == {tail[-15:]}


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (api, "MAX_MEMBERS", "3 structures, over the limit of 2"),
        (api, "MAX_MEMBER_LENGTH", "no structure is left"),
        (progressive, "_MAX_CELLS", "too unlike for one alignment"),
    ],
)
def test_limits_are_named(monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(LovoAlignError, match=message):
        align_multiple(family(3)[0], on_error=lambda error: None)
