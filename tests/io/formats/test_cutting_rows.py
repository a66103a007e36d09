from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structure.handmade import atom_site, cif, record

from lovoalign_dfo import read_structure
from lovoalign_dfo.io import content
from lovoalign_dfo.io.formats import cif_read, pdb_records


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.text("CA3? é\n", max_size=40), st.lists(st.text("CA3?é", max_size=3), max_size=3))
def test_lines_containing_finds_what_a_loop_finds(text, words):
    expected = [line for line in text.split("\n") if any(word in line for word in words)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cif_read, "_PIECE_SIZE", 7)
        assert cif_read.lines_containing(text, words) == expected


@pytest.mark.parametrize("block_size", [400, 431, 1 << 20])
@pytest.mark.parametrize("gap", [" ", "\t", "\n"])
def test_models_with_like_numbers_are_told_apart(monkeypatch, block_size, gap):
    numbers = [number for number in (1, 11, 12, 120) for _ in range(3)]
    columns = atom_site("ALA GLY SER " * 3 + "TRP TRP TRP", pdbx_PDB_model_num=numbers)
    text = cif(columns).replace(" GLY ", f" GLY{gap}").encode()
    monkeypatch.setattr(content, "read_blocks", partial(content.read_blocks, size=block_size))
    found = [read_structure(text, model=number) for number in (1, 11, 12, 120)]
    assert [each.sequence for each in found] == ["AGS", "AGS", "AGS", "WWW"]
    assert found[2].residue_ids == ("17", "18", "19")


_LINES = st.one_of(
    st.sampled_from(["TER\n", "TER      12\n", "\n", "CONECT    1    2\n", "REMARK CA\n"]),
    st.builds(
        lambda name, kind: record("ALA", 1, (1, 2, 3), name, kind=kind),
        st.sampled_from([" CA ", "CA  ", "  CA", " CB ", " CA2", "HCA ", " C3'", " C3*", " C3 "]),
        st.sampled_from(["ATOM", "ATOM1", "HETATM", "ANISOU", "ATOMIC"]),
    ),
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(_LINES, max_size=12), st.sampled_from(["", "REMARK é", "REMARK\t"]))
def test_pdb_records_are_picked_by_name_and_parted_at_ter(lines, ending):
    expected = [[]]
    for line in lines:
        if line.startswith("TER"):
            expected.append([])
        elif line[:6].strip() in ("ATOM", "ATOM1", "HETATM"):
            expected[-1] += [line[:-1]] * (line[12:16].strip() in ("CA", "C3'", "C3*"))
    text = "\n" + "".join(lines) + ending
    names = frozenset(["CA", "C3'"])
    assert pdb_records.select_records(text, names) == expected
