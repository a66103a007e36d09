import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structure.handmade import atom_site, cif

from lovoalign_dfo import read_structure
from lovoalign_dfo.io import compression, content
from lovoalign_dfo.io.formats import line_search


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.text("CA3? é\n", max_size=40), st.lists(st.text("CA3?é", max_size=3), max_size=3))
def test_lines_containing_finds_what_a_loop_finds(text, words):
    expected = [line for line in text.split("\n") if any(word in line for word in words)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(line_search, "_PIECE_SIZE", 7)
        assert line_search.lines_containing(text, words) == expected


@pytest.mark.parametrize("block_size", [400, 431, 1 << 20])
@pytest.mark.parametrize("gap", [" ", "\t", "\n"])
def test_models_with_like_numbers_are_told_apart(monkeypatch, block_size, gap):
    numbers = [number for number in (1, 11, 12, 120) for _ in range(3)]
    columns = atom_site("ALA GLY SER " * 3 + "TRP TRP TRP", pdbx_PDB_model_num=numbers)
    text = cif(columns).replace(" GLY ", f" GLY{gap}").encode()
    monkeypatch.setattr(
        content, "read_blocks", lambda stream: compression.read_blocks(stream, block_size)
    )
    found = [read_structure(text, model=number) for number in (1, 11, 12, 120)]
    assert [each.sequence for each in found] == ["AGS", "AGS", "AGS", "WWW"]
    assert found[2].residue_ids == ("17", "18", "19")
