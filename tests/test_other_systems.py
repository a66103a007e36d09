"""What differs on Windows and macOS, imitated on whichever system runs the tests."""

import errno
import io
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest
from database.samples import rows, write_folder
from packaging.requirements import Requirement

from lovoalign_dfo import Database, read_structure
from lovoalign_dfo.cli import app, main, runtime
from lovoalign_dfo.cli import runtime as wildcards
from lovoalign_dfo.common import files
from lovoalign_dfo.database import store

ROOT = Path(__file__).parent.parent


@pytest.fixture
def open_files_are_fixed(monkeypatch):
    """Refuse to rename, replace or remove a file that is open or mapped."""
    if os.name == "nt":
        return
    if not os.path.isdir("/proc/self/fd"):
        pytest.skip("needs /proc to list the open files")

    def refusing(function):
        def call(*paths, **options):
            # A mapping keeps a descriptor of its own.
            held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            if held & set(map(os.path.realpath, paths)):
                raise PermissionError(errno.EACCES, "in use by another process")
            return function(*paths, **options)

        return call

    for name in "replace", "rename", "unlink", "remove":
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def every_kind_of_output(structures):
    mobile, target = str(structures / "1ldm_A.pdb"), str(structures / "1bdm_A.pdb")
    batch = ["batch", "set.db", "-o", "all.tsv", "--matrix", "matrix.tsv", "--effort", "fast"]
    return [
        ["db", "create", mobile, "-o", "set.db"],
        ["db", "add", "set.db", target],
        ["db", "subset", "set.db", "1l*", "-o", "part.db"],
        batch,
        [*batch, "--resume"],
        ["align", mobile, target, "-o", "moved.cif", "--html", "a.html", "--pair-table", "a.tsv"],
        ["align", mobile, target, "--pairing", "a.tsv"],
        ["search", mobile, "set.db", "-o", "hits.tsv"],
        ["fit", str(structures / "2sdf.pdb.gz"), "-o", "fitted.pdb"],
    ]


def test_no_command_renames_or_removes_an_open_file(command, structures, open_files_are_fixed):
    with open("held", "w"), pytest.raises(PermissionError):
        os.replace("held", "moved")
    # The second round replaces what the first wrote.
    for arguments in every_kind_of_output(structures) * 2:
        status, _, err = command(*arguments)
        assert status == 0, err
    assert len(rows(Path("all.tsv").read_text())) == 1


def test_database_is_upgraded_though_it_is_open(tmp_path, open_files_are_fixed, monkeypatch):
    monkeypatch.setattr(files, "try_lock", lambda stream: "unsupported")
    (tmp_path / "db").write_bytes((ROOT / "tests/database/frozen/version1.db").read_bytes())
    database = Database(tmp_path / "db")
    assert len(database["2sdf"]) == 67
    assert database.upgrade()


def test_database_grows_though_a_mapped_file_cannot_be_cut(command, folder, monkeypatch):
    class Uncuttable(io.BufferedRandom):
        def truncate(self, size=None):
            raise PermissionError(errno.EACCES, "a section of the file is mapped")

    def open_uncuttable(path, mode):
        return Uncuttable(io.FileIO(path, "r+"))

    command("db", "create", folder / "s0.pdb", "-o", "set.db")
    with open("set.db", "ab") as stream:
        stream.write(b"left by an interrupted write" * 10_000)
    monkeypatch.setattr(store, "open", open_uncuttable, raising=False)
    for name in "s1.pdb", "s2.pdb":
        assert command("db", "add", "set.db", folder / name).status == 0
    assert [entry.sequence for entry in Database("set.db")] == [
        read_structure(folder / f"s{seed}.pdb").sequence for seed in range(3)
    ]


def test_no_command_rests_on_the_default_encoding(structures, tmp_path):
    program = (
        "import warnings; from lovoalign_dfo.cli import main\n"
        "warnings.filterwarnings('error', category=EncodingWarning, module='lovoalign_dfo')\n"
        f"assert not any(map(main, {every_kind_of_output(structures)!r}))"
    )
    python = [sys.executable, "-X", "warn_default_encoding", "-c", program]
    done = subprocess.run(python, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("shell_expands", "pattern"), [(False, "in/*.pdb"), (False, "in/s?.pdb:A"), (True, "*/*.pdb:A")]
)
def test_pattern_that_the_shell_left_names_its_files(command, monkeypatch, shell_expands, pattern):
    write_folder(Path("in"), 3)
    monkeypatch.setattr(wildcards, "SHELL_EXPANDS", shell_expands)
    monkeypatch.setattr(sys, "argv", ["lovoalign-dfo", "db", "create", pattern, "-o", "set.db"])
    assert main() == 0
    assert [name.partition(":")[0] for name in Database("set.db").ids] == ["s0", "s1", "s2"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("align --json ?.pdb:A:1-9,B:2-5", "align --json a.pdb:A:1-9,B:2-5 b.pdb:A:1-9,B:2-5"),
        ("align [a].pdb [a].pdb:A", None),
        ("align *.cif *.cif:A", None),
        ("db create a.pdb -o *.pdb", None),
        ("db subset set.db a* b*:A -o part.db", None),
    ],
)
def test_only_patterns_of_input_files_are_expanded(command, monkeypatch, typed, meant):
    for name in "a.pdb", "b.pdb", "[a].pdb":
        Path(name).touch()
    monkeypatch.setattr(wildcards, "SHELL_EXPANDS", False)
    expanded = wildcards.expand_arguments(app, typed.split())
    assert " ".join(expanded) == (meant or typed)


def run_on_windows(monkeypatch, stdout, action):
    monkeypatch.setattr(runtime, "_ON_WINDOWS", True)
    monkeypatch.setattr(sys, "stdout", stdout)
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    return runtime.run(click.Command("test", callback=action), [])


def test_redirected_output_is_utf8_with_line_feeds(monkeypatch):
    stdout = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", newline="\r\n")
    assert run_on_windows(monkeypatch, stdout, lambda: print("α 3 Å")) == 0
    assert stdout.buffer.getvalue() == "α 3 Å\n".encode()


def test_invalid_argument_is_a_closed_pipe_only_on_a_pipe(monkeypatch, tmp_path):
    def fail():
        raise OSError(errno.EINVAL, "Invalid argument")

    reader, writer = os.pipe()
    with open(reader), open(writer, "w") as pipe, open(tmp_path / "out", "w") as file:
        assert run_on_windows(monkeypatch, pipe, fail) == 141
        assert run_on_windows(monkeypatch, file, fail) == 1


@pytest.mark.parametrize(
    ("system", "machine", "library", "release", "is_allowed"),
    [
        ("darwin", "x86_64", "numba", "0.62.1", True),
        ("darwin", "x86_64", "numba", "0.63.0", False),
        ("darwin", "arm64", "numba", "0.63.0", True),
        ("linux", "x86_64", "numba", "0.63.0", True),
        ("win32", "AMD64", "numpy", "1.26.4", False),
        ("linux", "x86_64", "numpy", "1.26.4", True),
    ],
)
def test_each_system_gets_releases_that_work_there(system, machine, library, release, is_allowed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    environment = {"sys_platform": system, "platform_machine": machine}
    assert is_allowed == all(
        release in needed.specifier
        for needed in map(Requirement, project["dependencies"])
        if needed.name == library and (not needed.marker or needed.marker.evaluate(environment))
    )


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs a clone")
def test_checkout_with_windows_line_endings_changes_no_byte(tmp_path):
    def checkout(autocrlf):
        folder = tmp_path / autocrlf
        git = ["git", "-c", f"core.autocrlf={autocrlf}", "checkout-index", "--all"]
        subprocess.run([*git, f"--prefix={folder.as_posix()}/"], cwd=ROOT, check=True)
        files = filter(Path.is_file, folder.rglob("*"))
        return {path.relative_to(folder): path.read_bytes() for path in files}

    windows, posix = checkout("true"), checkout("false")
    assert Path("tests/database/frozen/version1.tsv.checkpoint") in posix
    assert [path for path in posix if posix[path] != windows[path]] == []
