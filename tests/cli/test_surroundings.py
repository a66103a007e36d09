"""Commands under a full disk, a dying worker or a repeated flag, and what they say of progress."""

import os
import re
import subprocess
import sys
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from database.samples import rows
from inputs.samples import as_cif, chain

from lovoalign_dfo.cli import app, progress
from lovoalign_dfo.comparison import job

# The first worker process that starts is killed as it begins on its first model.
KILL_ONE_WORKER = """
import os, sys
def kill(event, arguments):
    if event == "pickle.find_class" and arguments[1] == "ModelInput":
        try:
            os.mkdir("killed")
        except FileExistsError:
            return
        os.kill(os.getpid(), 9)
sys.addaudithook(kill)
"""
LIMIT_FILE_SIZE = """
import resource, sys
from lovoalign_dfo.cli import main
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
for line in sys.argv[1:]:
    print(main(line.split()))
"""


@pytest.fixture(autouse=True)
def _inputs(command):
    os.mkdir("in")
    for seed in range(4):
        Path(f"in/{seed}.pdb").write_text(chain(seed))


def test_compare_loses_no_model_to_a_killed_worker(command, monkeypatch, tmp_path):
    line = ["compare", "in", "in/0.pdb", "-o", "-", "--threads", "2"]
    expected = command(*line).out
    Path("sitecustomize.py").write_text(KILL_ONE_WORKER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(job, "MODELS_PER_PROCESS", 1)
    assert command(*line)[:2] == (0, expected)
    assert os.path.exists("killed")


def test_compare_takes_both_members_of_one_name(command):
    with tarfile.open("twice.tar", "w") as archive:
        archive.add("in/1.pdb", "model.pdb")
        archive.add("in/0.pdb", "model.pdb")
    best, other = rows(command("compare", "twice.tar", "in/0.pdb", "-o", "-").out)
    assert (best["model"], float(best["rmsd"]), other["model"]) == ("model~2", 0, "model")


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_temporary_folder_is_named(command, tmp_path):
    Path("in/0.cif").write_text(as_cif(chain(0)))
    lines = [
        "compare in/1.pdb in/0.pdb --json",
        "cluster in/1.pdb",
        "compare in in/0.pdb",
        "compile",
    ]
    command(*lines[0].split())  # Its kernels could not be kept under the limit.
    done = subprocess.run(
        [sys.executable, "-c", LIMIT_FILE_SIZE, *lines],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["1"] * len(lines)
    error = f"error: {tmp_path}: cannot write a temporary file: File too large; set TMPDIR to"
    assert done.stderr.count(error) == len(lines)


@pytest.mark.parametrize("models", ["in", "all.db"])
def test_the_rate_counts_the_time_of_the_first_model(command, monkeypatch, models):
    command("db", "create", "in", "-o", "all.db")
    clock, compare = [0.0], job.compare_structure

    def taking_100_seconds(*arguments):
        clock.append(100.0)
        return compare(*arguments)

    monkeypatch.setattr(job, "compare_structure", taking_100_seconds)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: sum(clock)))
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 0)
    err = command("compare", models, "in/0.pdb", "--threads", 1).err
    lines = re.findall(r"(\d) of (\d) models, (\S+)/s", err)
    assert [(done, total) for done, total, _ in lines] == [(str(k), "4") for k in range(1, 5)]
    assert lines[-1][2] == "0.01"


def test_every_flag_of_one_value_says_when_it_is_repeated(capsys):
    for each in [*app.commands.values(), *app.commands["db"].commands.values()]:
        for flag in each.params:
            if flag.param_type_name == "option" and not flag.is_flag:
                words = [flag.opts[0], "1", f"{flag.opts[-1]}=2"]
                each.make_context("name", words, resilient_parsing=True)
                notice = f"{flag.opts[-1]} is given 2 times, but takes one value; only the last"
                assert (notice in capsys.readouterr().err) != flag.multiple


def test_the_last_of_a_repeated_flag_is_used(command):
    line = ["compare", "in/1.pdb", "in/0.pdb", "--json", "--measure"]
    once, twice = command(*line, "A:1-9"), command(*line, "A:20-30", "--json", "--measure", "A:1-9")
    assert (twice.status, twice.out) == (0, once.out)
    assert re.findall(r"(\S+) is given .*: (.*)", once.err + twice.err) == [("--measure", "A:1-9")]
