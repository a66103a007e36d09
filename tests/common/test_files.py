"""Drafts, and the guard against overwriting."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from database.samples import pdb_text, walk, write_folder

from lovoalign_dfo import Database, LovoAlignError, align, align_many, read_structure, search
from lovoalign_dfo.common import files as drafts
from lovoalign_dfo.common.files import atomic_path, write_text

needs_locks = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")


def leave_draft(folder):
    script = (
        "import os, sys; from lovoalign_dfo.common.files import atomic_path\n"
        "with atomic_path(sys.argv[1]) as draft: draft.write_text('half'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, folder / "out"]).returncode == 9
    return sorted(folder.iterdir())


@needs_locks
def test_the_next_write_clears_what_a_kill_left_and_nothing_else(tmp_path):
    assert len(leave_draft(tmp_path)) == 2
    (tmp_path / ".20240101.out").write_text("mine")
    write_text(tmp_path / "other", "whole")
    assert sorted(os.listdir(tmp_path)) == [".20240101.out", "other"]


def test_a_draft_in_use_is_kept(tmp_path):
    with atomic_path(tmp_path / "out") as draft:
        draft.write_text("slow")
        write_text(tmp_path / "out", "quick")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["slow"]


def test_the_draft_of_another_host_is_cleared_only_when_old(tmp_path, monkeypatch):
    left = leave_draft(tmp_path)
    monkeypatch.setattr(drafts, "_host_tag", lambda: "00000000")
    write_text(tmp_path / "out", "")
    assert all(file.exists() for file in left)
    for file in left:
        os.utime(file, (0, 0))
    write_text(tmp_path / "out", "")
    assert os.listdir(tmp_path) == ["out"]


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """Gives a function that says whether every input is as it was."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    write_folder(Path("in"), 3)
    Path("in/broken.pdb").write_text("not a structure")
    Path("in/s2.cif").write_text(align("in/s2.pdb", "in/s2.pdb").report("structure"))
    Path("scoring.py").write_text("def f(d):\n    return 1 / (1 + d * d)\n")
    Path("list").write_text("in/s0.pdb\nin/s1.pdb\na.db\n")
    Path("pairs").write_text("in/s0.pdb in/s1.pdb\n")
    Path("link").hardlink_to("in/s1.pdb")
    Database.create("a.db", [walk(0), walk(1)])
    Database.create("z.db", [walk(2)])
    before = {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}
    return lambda: all(file.read_bytes() == data for file, data in before.items())


@pytest.mark.parametrize(
    "line",
    [
        "batch in --score scoring.py:f -o scoring.py",
        "batch in --score scoring.py:f --matrix scoring.py",
        "align in/s0.pdb in/s1.pdb --score scoring:f --fasta scoring.py",
        "align in/s0.pdb in/s1.pdb --pair-table z.db",
        "batch a.db -o z.db",
        "batch in -o in/broken.pdb",
        "batch in -o in/s2.pdb",
        "batch in -o link",
        "batch list -o a.db",
        "batch --pairs pairs -o in/s1.pdb",
        "batch in in/s0.pdb --superposed in",
        "search in/s0.pdb a.db --html z.db",
        "search in/s0.pdb list -o in/s1.pdb",
        "fit in/s0.pdb --frame-table z.db",
        "db create list -o a.db",
        "db subset a.db 0 -o a.db",
    ],
)
def test_no_command_overwrites_an_input_or_a_database(line, inputs, command):
    status, _, err = command(*line.split())
    assert status == 1
    assert err.endswith("will not be overwritten\n")
    assert inputs()


def test_python_overwrites_no_input_or_database(inputs):
    (result,) = align_many(["in/s0.pdb", "in/s1.pdb"])
    (of_structures,) = align_many(map(read_structure, ["in/s0.pdb", "in/s1.pdb"]))
    hit = search("in/s0.pdb", "list")[0].alignment
    for write in (
        lambda: result.write("in/s0.pdb"),
        lambda: of_structures.write("in/s1.pdb"),
        lambda: hit.write("list", format="text"),
        lambda: result.write("z.db", format="json"),
        lambda: Database.create("a.db", "list"),
        lambda: Database.create("a.db", [pdb_text(A=walk(0)), Database("a.db")]),
        lambda: Database("a.db").subset("a.db", "0"),
    ):
        with pytest.raises(LovoAlignError, match="will not be overwritten"):
            write()
    assert inputs()


@pytest.mark.parametrize("name", ["tm", "index", "in/table.tsv"])
def test_what_only_looks_like_an_input_is_replaced(name, command):
    write_folder(Path("in"), 2)
    for arguments in ["batch", "in", "-o"], ["align", "in/s0.pdb", "in/s1.pdb", "--pair-table"]:
        Path(name).write_text("old")
        assert command(*arguments, name, "--pairing", "index").status == 0
        assert Path(name).read_text().startswith("mobile")


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="only root can give a file away")
def test_a_replaced_file_keeps_its_owner_group_and_mode(tmp_path):
    (path := tmp_path / "out").write_text("old")
    os.chown(path, 1234, 5678)
    path.chmod(0o2750)
    write_text(path, "new")
    status = path.stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o7777) == (1234, 5678, 0o2750)


@pytest.mark.skipif(os.name != "posix", reason="needs owners and groups")
def test_the_group_is_kept_by_a_user_who_may_not_set_the_owner(tmp_path, monkeypatch):
    groups = []

    def chown(path, owner, group):
        if owner != -1:
            raise PermissionError
        groups.append(group)

    (path := tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "chown", chown)
    write_text(path, "new")
    assert (path.read_text(), groups) == ("new", [path.stat().st_gid])
