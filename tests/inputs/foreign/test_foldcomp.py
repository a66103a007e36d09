"""Foldcomp databases give what their entries would as files, and what Foldcomp itself gives."""

import io
from pathlib import Path

import numpy as np
import pytest
from inputs.foreign.writers import fcz_bytes, protease, read_back, write_foldcomp

from lovoalign_dfo import LovoAlignError, read_structure

SOURCES = {"whole": protease(), "part": protease(11, 40, "B")}
FILES = {"whole": fcz_bytes(SOURCES["whole"]), "part": fcz_bytes(SOURCES["part"], first_number=-3)}


@pytest.mark.parametrize("layout", [{}, {"ending": b""}, {"compressed": True}, {"pieces": 2}])
def test_entries_equal_their_sources_to_the_formats_precision(tmp_path, layout):
    files = read_back(write_foldcomp(tmp_path / "db", FILES, **layout))
    assert list(files) == list(SOURCES)
    for (chain,), source in zip(files.values(), SOURCES.values(), strict=True):
        assert (chain.sequence, chain.chains) == (source.sequence[::3], source.chains)
        assert np.linalg.norm(chain.coords - source.coords[1::3], axis=1).max() < 0.25
    assert files["part"][0].residue_ids[:2] == ("-3", "-2")


def test_entries_with_no_confident_residue_are_left_out(tmp_path):
    files = {**FILES, "poor": fcz_bytes(SOURCES["part"], np.linspace(0.2, 0.6, 30))}
    assert list(read_back(write_foldcomp(tmp_path / "db", files), min_plddt=70)) == list(FILES)


def test_keys_are_the_ids_where_there_is_no_lookup(tmp_path):
    path = write_foldcomp(tmp_path / "db", FILES)
    assert list(read_back(path, only="part")) == ["part"]
    Path(f"{path}.lookup").unlink()
    assert list(read_back(path)) == ["0", "1"]
    assert list(read_back(path, only="1")) == ["1"]


@pytest.mark.parametrize("suffix", ["", ".index", ".lookup"])
def test_a_cut_file_is_named(tmp_path, suffix):
    path = write_foldcomp(tmp_path / "db", FILES)
    file = Path(f"{path}{suffix}")
    file.write_bytes(file.read_bytes().partition(b"\n")[0] + b"\n")
    with pytest.raises(LovoAlignError, match=f"db{suffix} is truncated"):
        read_back(path)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (b"FCZC" + bytes(100), "container"),
        (FILES["part"][:-1], "truncated"),
        (FILES["whole"][:600] + bytes(200) + FILES["whole"][800:], "side chains"),
        (FILES["part"][:28] + b"\xff" * 8 + FILES["part"][36:], "no possible atoms"),
    ],
    ids=["container", "cut", "hole", "NaN"],
)
def test_an_entry_that_cannot_be_read_is_named(tmp_path, entry, cause):
    errors = []
    path = write_foldcomp(tmp_path / "db", {"bad": entry, **FILES}, ending=b"")
    assert list(read_back(path, on_error=errors.append)) == list(FILES)
    (error,) = map(str, errors)
    assert "entry 'bad'" in error
    assert cause in error


def test_changed_bytes_raise_no_other_error(tmp_path):
    rng = np.random.default_rng(0)
    files = {}
    for place in range(len(FILES["part"])):
        files[f"e{place}"] = changed = bytearray(FILES["part"])
        changed[place] = rng.choice([0, 0x7F, 0xFF])
    errors = []
    read = read_back(write_foldcomp(tmp_path / "db", files), on_error=errors.append)
    assert len(errors) == 1
    assert 0 < len(read) < len(files)


def test_a_database_that_foldcomp_made_equals_its_decompression(data):
    foldcomp = pytest.importorskip("foldcomp")
    path = data / "files/collections/foldcomp_db"
    files = read_back(path)
    assert len(files) == 24
    with foldcomp.open(str(path)) as entries:
        for (chain,), (_, text) in zip(files.values(), entries, strict=True):
            peer = read_structure(io.StringIO(text))
            assert (chain.sequence, chain.residue_ids) == (peer.sequence, peer.residue_ids)
            assert np.abs(chain.coords - peer.coords).max() < 0.0021
