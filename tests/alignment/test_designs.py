"""The glycines and alanines of a backbone with no sequence are never sequence identity."""

from dataclasses import replace

import numpy as np
import pytest
from support.chains import random_chain

from lovoalign_dfo import LovoAlignError, align, cluster, read_structure, search
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.multiple.pair_alignments import align_pair

MOTIF = "G" * 40 + "KYW" + "G" * 37


@pytest.fixture(scope="module")
def design(structures):
    template = read_structure(structures / "1ldm_A.pdb").take(slice(80))
    return lambda coords, sequence: replace(template, coords=coords, sequence=sequence)


@pytest.fixture(scope="module")
def shifted():
    """Two backbones of one length, whose shared part is ten residues out of register."""
    chain = random_chain(90, seed=3)
    return chain[:80], chain[10:] + np.random.default_rng(0).normal(0, 0.3, (80, 3))


def test_only_a_fixed_motif_is_identical(design, shifted):
    backbone = design(shifted[0], MOTIF)
    assert align(backbone, backbone).n_identical == 3


def test_pairing_by_sequence_names_pairing_by_index(design, shifted):
    with pytest.raises(LovoAlignError, match=r"no sequence to pair by.*--pairing index"):
        align(design(shifted[0], "G" * 80), design(shifted[0], MOTIF), pairs="sequence")


def test_placeholders_are_no_sign_of_other_numbering(structures, command, save):
    text = (structures / "1ldm_A.pdb").read_text()
    lines = [line for line in text.splitlines(keepends=True) if line[12:16] == " CA "]
    backbone = save("".join(f"{line[:17]}GLY{line[20:]}" for line in lines))
    outcome = command("align", backbone, structures / "1ldm_A.pdb", "--pairing", "number")
    assert (outcome.status, outcome.err) == (0, "")


@pytest.mark.parametrize("sequence", ["G" * 80, "A" * 80, "X" * 80, MOTIF], ids=list("GAXM"))
def test_a_cluster_of_designs_has_the_rmsd_of_their_alignment(design, shifted, sequence):
    both = [design(coords, sequence) for coords in shifted]
    assert len(cluster(both, max_rmsd=1.0).clusters) == 1


def test_search_scores_placeholders_as_unknown_residues(design, shifted, structures):
    real = read_structure(structures / "1ldm_A.pdb").sequence[:80]

    def score(*sequences):
        query, entry = map(design, shifted, sequences)
        return search([query], [design(random_chain(80, 5), real), entry])[0].search_score

    unknown = score("X" * 80, "X" * 80)
    assert score("G" * 80, "G" * 80) == score(real, "A" * 80) == score("G" * 80, real) == unknown


def test_a_family_aligns_placeholders_as_unknown_residues(design, shifted):
    first, second = (
        align_pair(*(design(coords, letter * 80) for coords in shifted), AlignOptions())
        for letter in "GX"
    )
    assert first.relatedness == second.relatedness
    assert np.array_equal(first.matches, second.matches)
