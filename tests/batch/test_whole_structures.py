"""Results of collections write every atom of their files."""

import gc
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text, rows, walk

from lovoalign_dfo import Database, align, align_many, read_structure, search
from lovoalign_dfo.common.text import safe_stems
from lovoalign_dfo.io.detection import StoredFile
from lovoalign_dfo.structure.model import FullModel

WATER = "HETATM 9999  O   HOH A 900       1.000   2.000   3.000  1.00 20.00           O\n"


def atoms(cif):
    return [line for line in cif.splitlines() if line.startswith(("ATOM", "HETATM"))]


@pytest.mark.parametrize("name", ["1hpv.pdb", "2sdf.pdb.gz"])
def test_a_result_writes_what_align_writes(name, structures, tmp_path, monkeypatch):
    path = structures / name
    expected = atoms(align(path, path).report("structure"))
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    shutil.copy(path, "in")
    shutil.make_archive("all", "gztar", "in")
    results = [next(align_many(source, path)) for source in ("in", "all.tar.gz", {"id": path})]
    results += [next(align_many(pair_list=[(path, path)])), search(path, path)[0].alignment]
    monkeypatch.chdir("in")
    for result in [*results, pickle.loads(pickle.dumps(results[0]))]:
        assert atoms(result.report("structure")) == expected


def test_results_hold_no_files_in_memory(folder):
    def held():
        gc.collect()
        return sum(type(each) in (StoredFile, FullModel) for each in gc.get_objects())

    before = held()
    results = list(align_many(folder, folder / "s0.pdb"))
    assert held() <= before
    assert all(result.report("structure") for result in results)
    assert held() <= before + 4


def test_a_file_that_changed_is_not_taken_for_the_one_aligned(tmp_path):
    path = tmp_path / "a.pdb"
    path.write_text(pdb_text(A=walk(0)) + WATER)
    (result,) = align_many(path, path)
    path.write_text(pdb_text(A=walk(1, 30)) + WATER)
    with pytest.warns(UserWarning, match="has changed or gone"):
        result.write(tmp_path / "out.pdb")
    assert np.allclose(read_structure(tmp_path / "out.pdb").coords, walk(0), atol=0.002)


def test_several_files_are_superposed_on_the_last(command):
    for seed, name in enumerate(["a", "-b c", "fixed"]):
        Path(f"{name}.pdb").write_text(pdb_text(A=moved(walk(0), seed)) + WATER)
    status, out, err = command("batch", "a.pdb", "./-b c.pdb", "fixed.pdb", "--superposed", "new/d")
    assert (status, [row["target"] for row in rows(out)]) == (0, ["fixed"] * 2)
    assert "the first 2 inputs are aligned with fixed.pdb" in err
    assert sorted(os.listdir("new/d")) == ["_b_c.cif", "a.cif"]
    for file in Path("new/d").iterdir():
        assert np.allclose(read_structure(file).coords, moved(walk(0), 2), atol=0.01)
        assert "HOH" in file.read_text()


def test_superposing_says_what_it_needs(command, folder):
    Path("two.pdb").write_text(pdb_text(A=walk(0), B=walk(1)))
    assert "give it last" in command("batch", folder, "--superposed", "d").err
    assert "2 (two:A, two:B); name" in command("batch", folder, "two.pdb", "--superposed", "d").err
    assert not Path("d").exists()
    Database.create("db", folder)
    err = command("batch", "db", "two.pdb:A", "--superposed", "d", "--min-tm-score", 0.99).err
    assert "a database keeps only the aligned atoms" in err
    assert os.listdir("d") == ["s0.cif"]


def test_file_names_are_safe_and_distinct():
    ids = ["../x", "1abc:A", "1abc:a", "1abc_A", "nul", "$(x)\n", "é" * 300]
    expected = ["_._x", "1abc_A", "1abc_a~2", "1abc_A~3", "_nul", "__x__", "é" * 100]
    assert safe_stems(ids) == expected
