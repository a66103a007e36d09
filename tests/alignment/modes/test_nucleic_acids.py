import numpy as np
import pytest
from support.chains import moved, random_chain

from lovoalign_dfo import LovoAlignError, align, read_structure
from lovoalign_dfo.alignment.options import MODES

# Neighbouring C3' atoms are about 5.7 Å apart.
BACKBONE = 1.5 * random_chain(60, seed=0)


def records(points, names, atom, chain):
    return "".join(
        f"ATOM  {k:5d} {atom:4} {names[k % len(names)]:>3} {chain}{k + 1:4d}    "
        f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00 20.00           C\n"
        for k, (x, y, z) in enumerate(points)
    )


def write_strand(path, points, names, beside=""):
    path.write_text(beside + records(points, names, " C3'", "R"))
    return path


@pytest.mark.parametrize("mode", MODES)
def test_modified_rna_aligns_with_dna_under_the_d0_of_nucleic_acids(tmp_path, mode):
    jittered = BACKBONE + np.random.default_rng(0).normal(0, 0.4, BACKBONE.shape)
    rna = write_strand(tmp_path / "rna.pdb", moved(jittered, 1), ["G", "PSU", "5MC", "A"])
    dna = write_strand(tmp_path / "dna.pdb", BACKBONE, ["DG", "DT", "DC", "DA"])
    result = align(rna, dna, mode=mode)
    assert result.pairs.tolist() == [[k, k] for k in range(60)]
    d0 = 0.6 * np.sqrt(60 - 0.5) - 2.5
    assert result.tm_score_mobile == pytest.approx(np.mean(1 / (1 + (result.distances / d0) ** 2)))


@pytest.mark.parametrize("mode", MODES)
def test_a_protein_against_rna_is_refused(tmp_path, structures, mode):
    rna = write_strand(tmp_path / "rna.pdb", BACKBONE, ["G", "C"])
    with pytest.raises(LovoAlignError, match=r"1hpv.pdb is protein and .*rna.pdb is nucleic acid"):
        align(rna, structures / "1hpv.pdb", mode=mode)


def test_a_complex_of_protein_and_rna_is_read_and_mapped_whole(tmp_path):
    protein = records(random_chain(20, seed=1) + 30, ["ALA"], " CA ", "A")
    both = write_strand(tmp_path / "both.pdb", BACKBONE, ["G", "C"], protein)
    result = align(both, both, mode="complex")
    assert [pair[:3] for pair in result.chain_mapping] == [("A", "A", 20), ("R", "R", 60)]


@pytest.mark.parametrize(("name", "goal"), [("6tna.pdb.gz", 0.945), ("4p5j.pdb.gz", 0.465)])
def test_transfer_rna(data, name, goal):
    cases = data / "files" / "cases"
    transfer_rna = read_structure(cases / "1ehz.pdb.gz")
    assert len(transfer_rna) == 76
    assert align(transfer_rna, cases / name).tm_score_mobile >= goal
