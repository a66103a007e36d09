"""What a release stored must open in every later one. Never regenerate frozen/."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from database.samples import rows

from lovoalign_dfo import Database, Structure, read_structure, search
from lovoalign_dfo.database.alphabet import alphabet
from lovoalign_dfo.searching import passes

FROZEN = Path(__file__).parent / "frozen"
SELECTIONS = {"1hpv:A": ("1hpv.pdb", "A"), "1hpv:B": ("1hpv.pdb", "B"), "2sdf": ("2sdf.pdb.gz",)}
UNUSUAL = Structure(
    np.array([[9e5, -0.001, 3], [9e5, 32.767, -29.767], [-9e5, 1.5, 0], [-9e5, 2, 1.234]]),
    "GXau", ("", "", "R_2", "R_2"), ("-1", "0", "52A", "007"), np.arange(4) > 1,
    name="odd é", model=3, atom_names=("CA", "N", "C3'", "P"),
)  # fmt: skip


def test_version_2_keeps_far_steps_and_odd_labels():
    (stored,) = Database(FROZEN / "version2_unusual.db")
    for field, value in vars(UNUSUAL).items():
        assert np.array_equal(getattr(stored, field), value), field


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_database_opens_and_grows_in_its_version(version, structures, tmp_path):
    database = Database(shutil.copy(FROZEN / f"version{version}.db", tmp_path))
    assert database.ids == list(SELECTIONS)
    for name, (file, *chain) in SELECTIONS.items():
        read = read_structure(structures / file, *chain)
        for field in "coords", "sequence", "chain_ids", "residue_ids":
            assert np.array_equal(getattr(database[name], field), getattr(read, field))
    database.add(structures / "1ldm_A.pdb")
    assert (len(database), database._store.version) == (4, version)
    assert np.array_equal(database[3].coords, read_structure(structures / "1ldm_A.pdb").coords)


@pytest.mark.parametrize("same_alphabet", [True, False])
@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("index", [False, True])
def test_a_database_is_searched_under_any_alphabet(index, version, same_alphabet, monkeypatch):
    if not same_alphabet:
        monkeypatch.setattr(passes, "alphabet", lambda: alphabet()._replace(checksum=1))
    database = Database(FROZEN / f"version{version}.db")
    hits = search(database["1hpv:B"], database, max_e_value=0.001, index=index)
    assert [hit.target for hit in hits] == ["1hpv:B", "1hpv:A"]


@pytest.mark.parametrize("given", ["version 1", "upgraded", "version 2", "files"])
def test_a_version_1_checkpoint_resumes(given, command, structures):
    shutil.copy(FROZEN / ("version2.db" if given == "version 2" else "version1.db"), "input")
    if given == "upgraded":
        assert Database("input").upgrade()
    if given == "files":
        Path("input").write_text(f"{structures / '1hpv.pdb'}\n{structures / '2sdf.pdb.gz'}\n")
    for name in "version1.tsv", "version1.tsv.checkpoint":
        shutil.copy(FROZEN / name, name)
    status, _, err = command("batch", "input", "-o", "version1.tsv", "--resume")
    assert (status, "1 done before" in err) == (0, True)
    table = Path("version1.tsv").read_text()
    assert table.startswith((FROZEN / "version1.tsv").read_text())
    assert [row["target"] for row in rows(table)] == ["1hpv:B", "2sdf", "2sdf"]


def test_a_version_1_checkpoint_resumes_with_its_waiting_row(command):
    shutil.copy(FROZEN / "version2.db", "input")
    for name in "version1_top.tsv", "version1_top.tsv.checkpoint":
        shutil.copy(FROZEN / name, name)
    status, _, err = command("batch", "input", "-o", "version1_top.tsv", "--top", 1, "--resume")
    assert (status, "3 done before" in err) == (0, True)
    table = rows(Path("version1_top.tsv").read_text())
    assert [row["mobile"] for row in table] == list(SELECTIONS)
    assert [row["target"] for row in table[:2]] == ["1hpv:B", "1hpv:A"]
