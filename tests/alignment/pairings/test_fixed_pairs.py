import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support.chains import moved, random_chain

from lovoalign_dfo import LovoAlignError, align, compare, read_structure
from lovoalign_dfo.io.writing import write_structure
from lovoalign_dfo.structure.all_atoms import MovedStructure

CHAIN = random_chain(70, 8)
KEPT = np.r_[5:40, 48:100]


@pytest.fixture(scope="module")
def whole(structures):
    return read_structure(structures / "1ldm_A.pdb").take(slice(100))


@pytest.fixture(scope="module")
def part(whole):
    return replace(whole.take(KEPT), coords=moved(whole.coords[KEPT], 0), chain_ids=("Z",) * 87)


@pytest.mark.parametrize("rule", ["number", "sequence"])
def test_residues_are_paired_across_a_hole(part, whole, rule):
    result = align(part, whole, pairs=rule)
    assert result.pairs.tolist() == [[i, j] for i, j in enumerate(KEPT)]
    assert result.rmsd < 0.002
    assert np.array_equal(align(whole, part, pairs=rule).pairs, result.pairs[:, ::-1])


def test_align_compare_and_fasta_put_a_deletion_where_it_is(structures, tmp_path):
    chain = read_structure(structures / "1ldm_A.pdb")
    (tmp_path / "a.fa").write_text(f">a\n{chain.sequence}\n>b\n{chain.sequence}\n")
    # In most places the letters decide. In the others, one beside the gap fits on either side.
    ambiguous = [k for k in range(1, 320) if chain.sequence[k] == chain.sequence[k + 8]]
    assert ambiguous
    for start in [*range(5, 325, 8), *ambiguous]:
        kept = np.r_[:start, start + 8 : len(chain)]
        model = chain.take(kept)
        for rule in "sequence", tmp_path / "a.fa":
            assert align(model, chain, pairs=rule).pairs[:, 1].tolist() == kept.tolist()
        assert compare(model, chain).rmsd < 1e-6


def test_chains_are_matched_by_id_whatever_their_order(structures):
    dimer = read_structure(structures / "1hpv.pdb", chain="all")
    order = np.r_[99:198, 0:99]
    assert align(dimer.take(order), dimer, pairs="number").pairs[:, 1].tolist() == order.tolist()


def test_pose_follows_the_rigid_majority_and_every_pair_is_kept():
    bent = np.vstack([CHAIN[:45], moved(CHAIN[45:], 1)])
    result = align(moved(bent, 2), CHAIN, pairs="index")
    assert result.n_aligned == 70
    assert result.distances[:45].max() < 0.1


def test_squared_distance_as_the_score_gives_least_squares():
    noisy = moved(CHAIN + np.random.default_rng(0).normal(scale=3, size=CHAIN.shape), 3)
    result = align(noisy, CHAIN, pairs="index", score=lambda d: -(d**2))
    assert result.rmsd == pytest.approx(result.rmsd_refit, abs=1e-4)


def test_array_may_pair_in_any_order():
    order = np.random.default_rng(0).permutation(70)[:50]
    pairs = np.column_stack([order, np.arange(50)])
    result = align(moved(CHAIN, 4), CHAIN[order], pairs=pairs)
    assert result.pairs.tolist() == sorted(pairs.tolist())
    assert result.rmsd < 0.002


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([[0, 70]], "index 70, outside 0 to 69"),
        ([[-1, 0]], "index -1"),
        ([[0, 1], [2, 1]], "index 1 twice"),
        ([[0.5, 1]], "array of integers"),
        ([], "at least one row"),
        ("sequence", "no sequence"),
        ("numbers", "no such file"),
    ],
)
def test_bad_pairs_are_refused(pairs, message):
    with pytest.raises(LovoAlignError, match=message):
        align(CHAIN, CHAIN, pairs=pairs)


def test_no_shared_number_is_refused(whole):
    with pytest.raises(LovoAlignError, match="share no residue number"):
        align(whole.take(slice(20)), whole.take(slice(30, 50)), pairs="number")


FASTA_FORMS = {
    "plain": lambda a, b: f">a\n{a}\n>b\n{b}\n".encode(),
    "reversed": lambda a, b: f">b\n{b}\n>a\n{a}\n".encode(),
    "among others": lambda a, b: f">c\n{'W' * len(a)}\n>a\n{a}\n>b\n{b}".encode(),
    "windows": lambda a, b: f">a\r\n{a[:9]}\r\n{a[9:]}\r\n\r\n>b\r\n{b}\r\n".encode("utf-16"),
    "dots and stars": lambda a, b: f">a\n{a.lower()}*\n>b\n{b}*\n".replace("-", ".").encode(),
}


@pytest.mark.parametrize("form", FASTA_FORMS)
def test_fasta_columns_are_the_pairs(whole, tmp_path, form):
    first, second = whole.take(slice(30)), whole.take(slice(40, 68))
    rows = f"--{first.sequence}", f"{second.sequence[:12]}----{second.sequence[12:]}"
    (tmp_path / "a.fa").write_bytes(FASTA_FORMS[form](*rows))
    expected = [[i, i + 2] for i in range(10)] + [[i, i - 2] for i in range(14, 30)]
    assert align(first, second, pairs=tmp_path / "a.fa").pairs.tolist() == expected


def test_fasta_may_hold_residues_that_the_structure_lacks(part, whole, tmp_path):
    (tmp_path / "a.fa").write_text(f">a\n{whole.sequence}\n>b\n{whole.sequence}\n")
    assert align(part, whole, pairs=tmp_path / "a.fa").pairs[:, 1].tolist() == KEPT.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (">a\n{0}\n", "needs two records; found 1"),
        (">a\n{0}\n>b\n{0}--\n", "not an alignment"),
        (">a\n{0}\n>b\n{1}\n", "no record has the sequence .* after 50 residues"),
        (">a\n{0}7\n>b\n{0}-\n", "holds '7'"),
        (">a\n{0}{2}\n>b\n{2}{0}\n", "share no column"),
    ],
)
def test_bad_fasta_is_refused(whole, tmp_path, text, message):
    mutant = f"{whole.sequence[:50]}O{whole.sequence[51:]}"
    (tmp_path / "a.fa").write_text(text.format(whole.sequence, mutant, "-" * 100))
    with pytest.raises(LovoAlignError, match=message):
        align(whole, whole, pairs=tmp_path / "a.fa")


@pytest.mark.skipif(not shutil.which("TMscore"), reason="the TMscore program is not installed")
@pytest.mark.parametrize("model", [2, 3])
def test_pairing_by_number_scores_as_the_tmscore_program(structures, tmp_path, model):
    paths = [tmp_path / "model.pdb", tmp_path / "native.pdb"]
    for path, number in zip(paths, (model, 1), strict=True):
        read = read_structure(structures / "2sdf.pdb.gz", model=number)
        write_structure(MovedStructure(replace(read, _source=None)), path)
    printed = subprocess.run(["TMscore", *paths], capture_output=True, text=True, check=True).stdout
    expected = float(re.search(r"TM-score *= *([\d.]+)", printed).group(1))
    assert align(*paths, pairs="number").tm_score_target == pytest.approx(expected, abs=0.001)
