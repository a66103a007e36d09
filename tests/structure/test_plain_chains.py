import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structure.handmade import peptide, position, record

from lovoalign_dfo.io.detection import StoredFile
from lovoalign_dfo.structure.polymer import ANCHORS
from lovoalign_dfo.structure.selecting import ReadOptions, Selector, plain_chains
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN, ChainSelection

ODDITIES = [
    *({"altloc": altloc} for altloc in "AB"),
    *({"residue": name} for name in ("CA", "MSE", "HIE")),
    *({"chain": chain} for chain in ("", "B")),
    {"kind": "HETATM"},
    {"segment": "S"},
    {"insertion": "A"},
    {"name": " C3'"},
    {"number": 1},
    {"number": 99},
]


def trace_of(text):
    (model,) = StoredFile(text.encode())
    return model.parse(ANCHORS)


def test_conformers_and_calcium_are_left_out():
    text = (
        peptide("ALA GLY")
        + record("SER", 3, position(2), altloc="A")
        + record("SER", 3, position(2) + 0.3, altloc="B")
        + "TER\n"
        + peptide("TRP LYS", first=7, lane=1, chain="B")
        + record("CA", 301, (9, 9, 9), "CA  ", kind="HETATM")
    )
    first, second = plain_chains(trace_of(text))
    assert (first.sequence, first.other_chains) == ("AGS", ("B",))
    assert (second.sequence, second.residue_ids) == ("WK", ("7", "8"))
    np.testing.assert_array_equal(first.coords, [position(index) for index in range(3)])


@pytest.mark.parametrize("rest", [peptide(lane=1), "TER\n" + peptide("ALA", first=400, lane=1)])
def test_a_second_molecule_under_one_id_is_left_to_the_rules(rest):
    assert plain_chains(trace_of(peptide() + rest)) == []


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(["A", ""]),
    st.lists(st.tuples(st.integers(0, 5), st.sampled_from(ODDITIES), st.booleans()), max_size=3),
    st.integers(1, 20),
)
def test_the_short_cut_gives_what_the_rules_give(chain, changes, ter_before):
    atoms = [
        {"residue": name, "number": index + 1, "xyz": position(index), "chain": chain}
        for index, name in enumerate(["ALA", "GLY", "SER", "LYS", "GLY", "TRP"])
    ]
    for index, oddity, is_added in changes:
        atoms[index + is_added : index + 1] = [atoms[index] | oddity]
    lines = [record(**atom) for atom in atoms]
    lines.insert(ter_before, "TER\n")
    trace = trace_of("".join(lines))
    if found := plain_chains(trace):
        expected = Selector(trace, ReadOptions()).each_chain([ChainSelection(EVERY_CHAIN)])
        np.testing.assert_equal(list(map(vars, found)), list(map(vars, expected)))
