"""The commands take Foldseek and Foldcomp databases wherever they take a collection."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from database.samples import walk
from inputs.foreign.writers import fcz_bytes, protease, write_foldcomp, write_foldseek

from lovoalign_dfo import Database, align, read_structure

CHAINS = [
    (f"{stem}_{chain}", stem, "ACDEFGHIKL" * 4, (walk(seed, 40) + 30 * seed + shift).round(3))
    for stem, shift in [("1abc", 0), ("2abc", 7)]
    for seed, chain in enumerate("AB")
]


def rows(outcome):
    assert outcome.status == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out), delimiter="\t"))


@pytest.fixture
def foldseek(tmp_path):
    return write_foldseek(tmp_path / "theirs", CHAINS)


def test_a_pattern_of_its_files_converts_a_database_once(command, foldseek):
    assert command("db", "create", *Path().glob("theirs*"), "-o", "ours").status == 0
    database = Database("ours")
    assert list(database.ids) == [name for name, *_ in CHAINS]
    for name, _, sequence, coords in CHAINS:
        assert database[name].sequence == sequence
        assert np.array_equal(database[name].coords, coords)


@pytest.mark.parametrize("name", ["theirs", "ours"])
def test_chains_of_one_file_are_a_complex(command, foldseek, name):
    command("db", "create", foldseek, "-o", "ours")
    (row,) = rows(command("batch", name, "--mode", "complex"))
    assert (row["mobile"], row["target"], row["chain_mapping"]) == ("1abc", "2abc", "A:A,B:B")
    assert float(row["tm_score_mobile"]) == pytest.approx(1, abs=1e-4)


def test_an_id_names_one_entry(command, foldseek):
    hits = rows(command("search", "theirs:1abc_B", "theirs"))
    assert {hit["target"] for hit in hits[:2]} == {"1abc_B", "2abc_B"}
    Path("pairs").write_text("theirs:1abc_A theirs:2abc_A\ntheirs:1abc_A theirs:9xyz\n")
    status, out, err = command("batch", "--pairs", "pairs")
    assert (status, out.count("\n")) == (3, 2)
    assert "has no entry '9xyz'" in err


def test_align_takes_an_entry_of_each_kind_of_database(command, foldseek, tmp_path):
    command("db", "create", foldseek, "-o", "ours")
    assert command("align", "ours:2abc_B", "theirs:1abc_B", "-o", "moved.cif").status == 0
    assert np.abs(read_structure("moved.cif").coords - CHAINS[1][3]).max() < 0.01
    write_foldcomp(tmp_path / "packed", {"entry": fcz_bytes(protease())})
    result = align("packed:entry", "theirs:1abc_A")
    assert (result.mobile.name, result.length_mobile, result.length_target) == ("entry", 99, 40)


def test_none_of_its_files_is_overwritten(command, foldseek):
    before = Path("theirs_ca.index").read_bytes()
    status, _, err = command("batch", "theirs", "-o", "theirs_ca.index")
    assert (status, Path("theirs_ca.index").read_bytes()) == (1, before)
    assert "is an input" in err


def test_a_cut_database_is_skipped_and_the_rest_is_read(command, foldseek, folder):
    Path("theirs_ca").write_bytes(Path("theirs_ca").read_bytes()[:-50])
    status, _, err = command("db", "create", "theirs", folder, "-o", "ours")
    assert (status, len(Database("ours"))) == (3, 6)
    assert "theirs_ca is truncated" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["batch", "theirs", "--min-plddt", "70"], "--min-plddt cannot apply"),
        (["batch", "."], "Foldseek or Foldcomp databases, passed over: 1 (theirs)"),
        (["align", "ours:1abc_A", "theirs:9xyz"], "has no entry '9xyz'"),
        (["align", "ours:1abc_A", "ours:1abc_B", "--target-chain", "B"], "is used whole"),
        (["align", "ours:1abc_A", "theirs:1abc_B", "--fasta", "theirs_ca"], "is an input"),
        (["align", "theirs", "theirs"], "is a database, not one structure"),
        (["align", "ours:1abc_A", "ours"], "is a database, not one structure"),
    ],
)
def test_what_cannot_be_done_is_named(command, foldseek, arguments, message):
    command("db", "create", foldseek, "-o", "ours")
    status, _, err = command(*arguments)
    assert status == 1
    assert message in err


def test_foldcomp_entries_and_files_take_the_reading_flags(command, tmp_path):
    packed = fcz_bytes(protease(), bfactors=np.where(np.arange(99) < 60, 90.0, 40.0))
    write_foldcomp(tmp_path / "theirs", {"entry": packed})
    Path("file.fcz").write_bytes(packed)
    (row,) = rows(command("batch", "theirs", "file.fcz", "--min-plddt", "70"))
    assert (row["mobile"], row["target"], row["n_aligned"]) == ("entry", "file", "60")
    assert np.abs(read_structure("file.fcz").coords - protease().coords[1::3]).max() < 0.5


def test_every_atom_of_a_real_file_equals_foldcomp(data):
    foldcomp = pytest.importorskip("foldcomp")
    path = data / "files/collections/model.fcz"
    peer = read_structure(foldcomp.decompress(path.read_bytes())[1], atom="all")
    ours = read_structure(path, atom="all")
    assert (ours.residue_ids, ours.atom_names) == (peer.residue_ids, peer.atom_names)
    assert np.abs(ours.coords - peer.coords).max() < 0.01
