"""Which glycines and alanines stand for an unknown sequence."""

from dataclasses import replace

import numpy as np
import pytest

from lovoalign_dfo import Structure, read_structure
from lovoalign_dfo.structure.structure import known_sequence

NATURAL = "MKTAYIAKQRQISFVKSHFSRQLEERLGLIEVQAPILSRVGDGTQDNLSGAEKAVQVKVKALPDAQFEVVHSLAKW"


def chains(*sequences):
    ids = tuple(chr(65 + k) for k, each in enumerate(sequences) for _ in each)
    numbers = tuple(map(str, range(len(ids))))
    return Structure(np.zeros((len(ids), 3)), "".join(sequences), ids, numbers, np.zeros(len(ids)))


@pytest.mark.parametrize(
    ("sequence", "expected"),
    [
        (NATURAL + "GGGGS" * 4, None),
        (NATURAL + "A" * 15 + NATURAL, None),
        ("G" * 30 + "KY" + "GGG" + "W" + "G" * 9, "X" * 30 + "KY" + "XXX" + "W" + "X" * 9),
        (NATURAL + "G" * 12 + NATURAL, NATURAL + "X" * 12 + NATURAL),
        ("AAGAAAAGA", "X" * 9),
        ("gggggggggggggaaa", None),
    ],
    ids=["linker", "alanine tract", "motif", "designed loop", "polyalanine", "nucleotides"],
)
def test_only_placeholders_become_unknown(sequence, expected):
    assert known_sequence(chains(sequence)) == (expected or sequence)


def test_each_chain_is_judged_by_itself():
    assert known_sequence(chains(NATURAL, "A" * 8, NATURAL)) == NATURAL + "X" * 8 + NATURAL


def test_runs_count_residues_and_not_atoms(structures):
    atoms = read_structure(structures / "1hpv.pdb", atom="heavy")
    assert "G" * 8 in atoms.sequence
    assert known_sequence(atoms) == atoms.sequence
    assert known_sequence(replace(atoms, sequence="G" * len(atoms))) == "X" * len(atoms)
