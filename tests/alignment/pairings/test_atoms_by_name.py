"""With several atoms for each residue, a pairing of residues pairs their atoms by name."""

import pytest

from lovoalign_dfo import LovoAlignError, align, read_structure


@pytest.fixture(scope="module")
def chains(structures):
    """Two copies of a stretch; the second lacks two residues, and an atom of a third."""
    path = structures / "1hpv.pdb"
    other = read_structure(path, "B:1-14,17-30", atom="heavy")
    return read_structure(path, "A:1-30", atom="heavy"), other.take([0, 1, *range(3, len(other))])


def atoms(structure, indices):
    return [(structure.residue_ids[k], structure.atom_names[k]) for k in indices]


def paired_atoms(result):
    return atoms(result.mobile, result.pairs[:, 0]), atoms(result.target, result.pairs[:, 1])


def test_a_table_of_residues_pairs_the_atoms_that_both_have(chains, save):
    table = save("mobile_residue,target_residue\n25,29\n27,3\n")  # Asp on Asp, Gly on Ile
    asp, gly = ["N", "CA", "C", "O", "CB", "CG", "OD1", "OD2"], ["N", "CA", "C", "O"]
    mobile, target = paired_atoms(align(*chains, pairs=table))
    assert mobile == [("25", name) for name in asp] + [("27", name) for name in gly]
    assert target == [("29", name) for name in asp] + [("3", name) for name in gly]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("25,29,\n25,30,", "'25' .* is already paired"),
        ("25,27,OD1", "no selected atom of the same"),
    ],
)
def test_a_row_that_cannot_pair_is_refused(chains, save, rows, message):
    with pytest.raises(LovoAlignError, match=message):
        align(*chains, pairs=save(f"mobile_residue,target_residue,mobile_atom\n{rows}\n"))


def test_sequences_and_alignments_pair_each_atom_with_its_copy(chains, save, structures):
    letters = read_structure(structures / "1hpv.pdb", "A:1-30").sequence
    by_residue = save(f">a\n{letters}\n>b\n{letters[:14]}--{letters[16:]}\n")
    by_atom = save(align(*chains, pairs="number").report("fasta"), "atoms.fa")
    every = atoms(chains[1], range(len(chains[1])))
    for pairs in "sequence", by_residue, by_atom:
        assert paired_atoms(align(*chains, pairs=pairs)) == (every, every)
