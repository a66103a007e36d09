"""Files whose atoms or residues are not in the usual order."""

import random

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from structure.handmade import peptide, position, record

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.structure.all_atoms import MovedStructure

SEQUENCE = "ALA GLY SER LYS TRP VAL"
IMGT = ["110", "111", "111A", "111B", "111C", "112C", "112B", "112A", "112", "113", "114"]


def atoms_by_label(structure):
    labels = zip(structure.chain_ids, structure.residue_ids, structure.atom_names, strict=True)
    return dict(zip(labels, map(tuple, structure.coords.round(3)), strict=True))


@given(st.integers(0, 1000))
@example(33)  # One chain ends before the last residue of the other.
def test_shuffled_atoms_make_the_same_residues(seed):
    lines = (peptide(SEQUENCE) + peptide(SEQUENCE, lane=1, chain="B")).splitlines(keepends=True)
    expected = atoms_by_label(read_structure("".join(lines), "all", atom="all"))
    random.Random(seed).shuffle(lines)
    shuffled = read_structure("".join(lines), "all", atom="all")
    assert len(shuffled) == 36
    assert atoms_by_label(shuffled) == expected
    for format in "pdb", "cif":
        written = structure_text(MovedStructure(shuffled), format)
        assert atoms_by_label(read_structure(written, "all", atom="all")) == expected


def test_hydrogens_listed_after_the_chain_join_their_residues():
    names = SEQUENCE.split()
    late = "".join(record(name, k + 1, position(k) + 0.6, " HA ") for k, name in enumerate(names))
    structure = read_structure(peptide(SEQUENCE) + "TER\n" + late, "all", atom="all")
    assert structure.chains == ("A",)
    assert structure.atom_names == ("N", "CA", "C", "HA") * 6


@pytest.mark.parametrize("atoms_at_a_time", [1, 3])
@pytest.mark.parametrize("atom", [None, "all"])
def test_interleaved_copies_are_chains_of_their_own(atoms_at_a_time, atom):
    copies = [peptide(SEQUENCE, lane=lane).splitlines(keepends=True) for lane in range(3)]
    starts = range(0, 18, atoms_at_a_time)
    text = "".join(
        line for k in starts for copy in copies for line in copy[k : k + atoms_at_a_time]
    )
    whole = read_structure(text, "all", atom=atom)
    assert whole.chains == ("A", "A_2", "A_3")
    expected = [read_structure("".join(copy), atom=atom).coords for copy in copies]
    np.testing.assert_allclose(whole.coords, np.vstack(expected))


def test_an_interleaved_copy_may_lack_a_residue():
    rows = [(k, lane) for k in range(6) for lane in range(2) if (k, lane) != (5, 0)]
    whole = read_structure("".join(record("ALA", k, position(k, lane)) for k, lane in rows), "all")
    assert whole.chain_ids == ("A",) * 5 + ("A_2",) * 6


def imgt_loop():
    return "".join(
        record("GLY", int(label[:3]), position(k), insertion=label[3:])
        for k, label in enumerate(IMGT)
    )


@pytest.mark.parametrize(
    ("first", "last"),
    [("111A", "112A"), ("112A", "114"), ("112C", "112A"), ("110", "112B"), ("111", "112")],
)
def test_a_range_follows_the_insertions_as_they_stand_in_the_file(first, last):
    chosen = read_structure(imgt_loop(), residues=f"{first}-{last}")
    assert list(chosen.residue_ids) == IMGT[IMGT.index(first) : IMGT.index(last) + 1]


def test_a_range_against_the_order_of_the_file_is_refused():
    with pytest.raises(LovoAlignError, match="no residue 112A-112C"):
        read_structure(imgt_loop(), residues="112A-112C")
