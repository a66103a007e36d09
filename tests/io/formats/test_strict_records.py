"""Strict records give the same atoms as they are and after being rewritten one by one."""

import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from structure.handmade import position, record

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.detection import StoredFile
from lovoalign_dfo.io.formats import pdb_records
from lovoalign_dfo.structure.polymer import ANCHORS

HEADER = "MODRES 1ABC MSE A    2  MET\n"
LINES = [
    record("ALA", -1, position(0), " N  "),
    record("ALA", -1, position(0), " CA "),
    record("MSE", 2, position(1), " CA ", kind="HETATM"),
    record("GLY", 2, position(2), " CA ", insertion="A", altloc="B", segment="S1"),
    "TER\n",
    record("DA", 1000, position(3), " C3*", chain=""),
    record("HOH", 7, position(4), " O  ", kind="HETATM")[:66] + "\n",
]


def outcome(model, names):
    try:
        return vars(model.parse(names))
    except FormatError:
        return "refused"


def assert_both_ways_agree(model, names):
    at_once = outcome(model, names)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pdb_records, "_ALL_STRICT", re.compile("never"))
        np.testing.assert_equal(at_once, outcome(model, names))


@pytest.mark.parametrize(("names", "count"), [(None, 6), (ANCHORS, 4), (frozenset(["CB"]), 0)])
def test_ordinary_records_are_strict(names, count):
    (model,) = StoredFile((HEADER + "".join(LINES)).encode())
    records = [line for lines in pdb_records.select_records(model.text, names) for line in lines]
    assert len(records) == count
    assert pdb_records._ALL_STRICT.fullmatch("".join(f"{line}\n" for line in records))
    assert_both_ways_agree(model, names)


@settings(max_examples=500, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 79), st.sampled_from(" -.07Aa*"))),
    st.sampled_from([None, ANCHORS]),
)
@example([(0, 17, "a")], None)
def test_changed_characters(changes, names):
    lines = [list(line[:-1].ljust(80)) for line in LINES]
    for line, column, character in changes[:3]:
        lines[line][column] = character
    text = "".join(f"{''.join(line).rstrip()}\n" for line in lines)
    (model,) = StoredFile(f"{HEADER}{text}END\n".encode())
    assert_both_ways_agree(model, names)


@pytest.mark.parametrize("name", ["1hpv.pdb", "1ldm_A.pdb", "2sdf.pdb.gz"])
@pytest.mark.parametrize("names", [None, ANCHORS])
def test_real_files(structures, name, names):
    assert_both_ways_agree(next(iter(StoredFile((structures / name).read_bytes()))), names)
