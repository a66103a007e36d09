"""A command that fills a folder tells what else is there, and spares its inputs before any work."""

import os
from pathlib import Path

import pytest
from database.samples import pdb_text, walk
from inputs.samples import as_cif, chain

from lovoalign_dfo.cli.progress import ProgressDisplay

FILLING = [
    "cluster in --representatives",
    "multiple in --superposed",
    "batch in reference.pdb --superposed",
    "search reference.pdb in --superposed",
    "compare in reference.pdb --superposed",
]


@pytest.fixture(autouse=True)
def _inputs(command):
    os.mkdir("in")
    Path("reference.pdb").write_text(chain(0))
    Path("in/a.pdb").write_text(chain(1))
    Path("in/b.cif").write_text(as_cif(chain(2)))


@pytest.mark.parametrize("line", [*FILLING, "search in in --superposed"])
def test_files_that_were_not_replaced_are_named_and_kept(command, line):
    assert "also holds" not in command(*line.split(), "out").err
    assert "also holds" not in command(*line.split(), "out").err
    Path("out/old.cif").write_text("earlier")
    Path("out/notes.txt").write_text("no structure")
    status, _, err = command(*line.split(), "out")
    assert (status, Path("out/old.cif").read_text()) == (0, "earlier")
    assert "out also holds files that this run did not write: 1 (old.cif)" in err


def test_a_stricter_run_names_what_the_first_left(command):
    Path("in/far.pdb").write_text(pdb_text(A=walk(7, 60)))
    line = ["batch", "in", "reference.pdb", "--superposed", "out", "-o", "table", "--resume"]
    command(*line)
    assert "also holds" not in command(*line).err  # What a resumed run finds is its own.
    assert "did not write: 1 (far.cif)" in command(*line[:-1], "--min-tm-score", 0.8).err


@pytest.mark.parametrize("line", FILLING)
def test_an_input_in_the_way_is_refused_before_any_work(command, monkeypatch, line):
    stages, begin = set(), ProgressDisplay.begin
    monkeypatch.setattr(ProgressDisplay, "begin", lambda *a: stages.add(a[1]) or begin(*a))
    status, _, err = command(*line.split(), "in")
    assert (status, "b.cif: is an input" in err) == (1, True)
    assert stages <= {"files"}
    assert sorted(os.listdir("in")) == ["a.pdb", "b.cif"]


def test_the_models_of_a_file_may_be_written_beside_it(command):
    Path("in/b.cif").write_text(as_cif("".join(f"MODEL {k:8}\n{chain(k)}ENDMDL\n" for k in (1, 2))))
    assert command("compare", "in/b.cif", "reference.pdb", "--superposed", "in").status == 0
    assert len(os.listdir("in")) == 4


@pytest.mark.parametrize("line", [*FILLING, "db create in -o", "db subset all.db -o"])
def test_nothing_is_named_after_the_dash(command, line):
    command("db", "create", "in", "-o", "all.db")
    status, _, err = command(*line.split(), "-")
    assert (status, "cannot be printed" in err, os.path.exists("-")) == (1, True, False)


def test_names_that_differ_in_case_are_one_file_only_where_the_system_says_so(command, monkeypatch):
    line = ["align", "in/a.pdb", "reference.pdb", "--fasta", "OUT", "--transform", "out"]
    Path("probe").touch()
    assert command(*line).status == (1 if Path("PROBE").exists() else 0)
    monkeypatch.setattr(
        Path, "exists", lambda path: path.name.lower() in map(str.lower, os.listdir(path.parent))
    )
    assert "out: is named for two outputs" in command(*line).err
    assert not list(Path().glob(".*"))
