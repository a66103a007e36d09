import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.chains import homologue, moved, random_chain

from lovoalign_dfo import Structure, align, read_structure
from scripts.datasets.sets import load_domains

CHAIN = random_chain(180, seed=2)
BENT = CHAIN.copy()
BENT[95:] = Rotation.from_rotvec([0.7, 0, 0.9]).apply(CHAIN[95:] - CHAIN[95]) + CHAIN[95]


def protein(points, order=slice(None), sequence_seed=0):
    size = len(points)
    letters = np.random.default_rng(sequence_seed).choice(list("CDEFHIKLMNPQRSTVWY"), size)
    numbers = tuple(map(str, range(1, size + 1)))
    return Structure(points[order], "".join(letters[order]), ("A",) * size, numbers, [False] * size)


@pytest.mark.parametrize(("swap", "score"), [(1, "tm"), (-1, "tm"), (1, "homology")])
@pytest.mark.parametrize(
    ("points", "shift", "mode"),
    [
        (CHAIN, 0, "sequential"),
        (CHAIN, 60, "circular"),
        (BENT, 0, "flexible"),
        (BENT, 40, "circular+flexible"),  # cut in the smaller body,
        (BENT, 85, "circular+flexible"),  # at the hinge,
        (BENT, 130, "circular+flexible"),  # and in the larger
    ],
)
def test_each_kind_is_chosen_and_paired(points, shift, mode, swap, score):
    copy, kept = homologue(CHAIN, seed=1, noise=0.4)
    order = np.roll(np.arange(180), shift)
    both = (points[order], copy)[::swap]
    result, plain = align(*both, mode="auto", score=score), align(*both, score=score)
    assert (result.mode, result.chosen_mode) == ("auto", mode)
    rows, columns = result.pairs[:, ::swap].T
    assert np.count_nonzero(order[rows] == kept[columns]) > 0.95 * len(kept)
    assert (result.cut_point is not None) == ("circular" in mode)
    assert len(result.bodies) == 2 * ("flexible" in mode)
    assert result.sequential_tm_score_mobile == plain.tm_score_mobile
    assert result.sequential_tm_score_target == plain.tm_score_target
    assert (plain.chosen_mode, plain.reason) == (None, None)


@pytest.mark.parametrize("score", ["tm", "homology"])
def test_an_insertion_leaves_the_sequential_result(score):
    inserted = np.vstack([CHAIN[:70], random_chain(60, seed=5) + 50, CHAIN[70:]])
    copy = homologue(CHAIN, seed=0)[0]
    result, plain = (align(inserted, copy, mode=m, score=score) for m in ("auto", "sequential"))
    assert result.chosen_mode == "sequential"
    assert np.array_equal(result.pairs, plain.pairs)
    assert np.array_equal(result.distances, plain.distances)


def propeller(lengths, seed):
    """Blades about one axis, each with a loop of its own length that lies far from all others."""
    rng, blade = np.random.default_rng(seed), random_chain(30, 7) + np.array([18, 0, 0])
    turns = Rotation.from_euler("z", np.arange(len(lengths))[:, None] * 2 * np.pi / len(lengths))
    parts = []
    for k, length in enumerate(lengths):
        noisy = turns[k].apply(blade) + rng.normal(0, 1.3, blade.shape)
        parts += [noisy[: 30 - length], rng.normal((0, 0, 80 * seed - 120), size=(length, 3))]
    return np.vstack(parts)


def test_a_slightly_better_register_of_repeats_is_no_permutation():
    first, second = propeller([10, 0, 0, 0, 0, 0], 1), propeller([0, 0, 0, 10, 0, 0], 2)
    assert align(first, second, mode="circular").cut_point is not None
    assert align(first, second, mode="auto").chosen_mode == "sequential"


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_chains_stay_sequential(seed):
    assert align(random_chain(110, 10 + seed), CHAIN, mode="auto").chosen_mode == "sequential"


def test_one_molecule_keeps_its_register_and_may_be_permuted():
    slipped = BENT[np.r_[:31, 30:44, 45:180]]
    result = align(protein(slipped), protein(CHAIN), mode="auto")
    assert (result.chosen_mode, result.n_identical) == ("flexible", 180)
    for points, shift, mode in (CHAIN, 12, "circular"), (BENT, 12, "circular+flexible"):
        result = align(protein(points, np.roll(np.arange(180), shift)), protein(CHAIN), mode="auto")
        assert (result.chosen_mode, result.cut_point, result.n_identical) == (mode, shift, 180)


def test_fixed_pairs_are_kept():
    for points, mode in (CHAIN, "sequential"), (BENT, "flexible"):
        result = align(points, CHAIN, mode="auto", pairs="index")
        assert (result.chosen_mode, result.n_aligned) == (mode, 180)


def test_a_ring_needs_no_evidence_for_its_cut():
    angles = 2 * np.pi * np.arange(9) / 9
    ring = np.column_stack([5 * np.cos(angles), 5 * np.sin(angles), np.arange(9) % 4 * 0.7])
    assert align(np.roll(ring, 2, axis=0), ring, mode="auto").cut_point == 2


@pytest.fixture
def files(command):
    """The chain, a homologue that is bent and permuted, and one that is neither."""
    order = np.roll(np.arange(180), 40)
    chains = (
        protein(CHAIN),
        protein(moved(BENT, 1), order, 1),
        protein(moved(CHAIN, 2), slice(None), 1),
    )
    for name, chain in zip(("chain.pdb", "both.pdb", "same.pdb"), chains, strict=True):
        align(chain, chain).write(name)
    return order


def test_the_outputs_of_a_permuted_and_hinged_alignment(command, files):
    flags = "--mode auto -o moved.pdb --fasta out.fasta --pair-table pairs.tsv --html page.html"
    status, out, err = command("align", "both.pdb", "chain.pdb", *flags.split())
    assert (status, err) == (0, "")
    for text in out, Path("page.html").read_text(encoding="utf-8"):
        for words in "circular+flexible", "a circular permutation and 2 rigid bodies", "Cut point":
            assert words in text
    assert np.abs(read_structure("moved.pdb").coords - CHAIN[files]).max() < 0.02
    header, row = Path("out.fasta").read_text().splitlines()[:2]
    assert (header.split()[1], row) == ("A:41-180,A:1-40", protein(CHAIN, slice(None), 1).sequence)
    line = "align both.pdb chain.pdb --json --mode auto"
    found, again = (
        json.loads(command(*f"{line} {x}".split()).out) for x in ("", "--pairing pairs.tsv")
    )
    assert (found["chosen_mode"], found["cut_point"]) == ("circular+flexible", 40)
    assert found["motions"][1]["angle"] == pytest.approx(np.degrees(np.hypot(0.7, 0.9)), abs=0.1)
    assert (again["pairs"], again["cut_point"]) == (found["pairs"], 40)
    assert [hinge["residue"] for hinge in found["hinges"]] in ([40, 135], [40, 136])


def test_a_batch_has_a_column_for_the_choice(command, files):
    out = command("batch", "both.pdb", "same.pdb", "chain.pdb", "--mode", "auto").out
    header, *rows = (line.split("\t") for line in out.splitlines())
    both, same = (dict(zip(header, row, strict=True)) for row in rows)
    assert (both["chosen_mode"], both["cut_point"]) == ("circular+flexible", "40")
    assert (same["chosen_mode"], same["cut_point"], same["bodies"]) == ("sequential", "", "")
    assert same["sequential_tm_score_target"] == same["tm_score_target"]


def test_the_default_mode_says_when_auto_does_better(command, files):
    (line,) = command("align", "both.pdb", "chain.pdb").err.splitlines()
    assert "a circular permutation and hinges" in line
    assert "--mode auto" in line
    assert not command("align", "same.pdb", "chain.pdb").err
    assert not command("align", "both.pdb", "chain.pdb", "--pairing", "index").err


def test_a_hint_does_not_credit_hinges_with_what_the_score_costs(command, files):
    noisy = protein(np.random.default_rng(0).normal(moved(CHAIN, 2), 1.0), slice(None), 1)
    align(noisy, noisy).write("noisy.pdb")
    Path("mine.py").write_text("def score(d):\n    return 1 - (d / 0.7) ** 2\n")
    flags = "chain.pdb", "--score", "mine.py:score"
    _, out, err = command("align", "noisy.pdb", *flags, "--json")
    assert json.loads(out)["tm_score_target"] < align(noisy, CHAIN).tm_score_target - 0.2
    assert "--mode auto" not in err
    assert "under the default options" in command("align", "both.pdb", *flags).err


@pytest.mark.parametrize(
    ("mobile", "target", "mode"),
    [
        ("d2pela_.pdb", "d3cnaa_.pdb", "circular"),
        ("1ake.pdb.gz", "4ake.pdb.gz", "flexible"),
        ("1cll.pdb", "1cfd.pdb", "flexible"),
    ],
)
def test_lectins_adenylate_kinase_and_calmodulin(command, data, mobile, target, mode):
    paths = [data / "files" / "cases" / name for name in (mobile, target)]
    result = align(*paths, mode="auto")
    assert result.chosen_mode == mode
    assert align(result.mobile.coords, result.target.coords, mode="auto").chosen_mode == mode
    assert "--mode auto" in command("align", *paths).err


def test_real_repeats_and_a_stray_helix_give_no_permutation(data):
    coords = {domain.name: domain.coords for domain in load_domains("scope")}
    for mobile, target in ("d1erja_", "d1nexb2"), ("d1fp3a_", "d2ahfa_"), ("d3tzla_", "d3a04a_"):
        assert align(coords[mobile], coords[target], mode="auto").cut_point is None
