"""A cluster that is not there ends in one line, and so does the manual's Slurm script."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from database.samples import start, wait_until

from lovoalign_dfo.common import dask_backend

distributed = pytest.importorskip("distributed")

MANUAL = Path(__file__).parents[2] / "docs/guides/many-machines.md"
DEFAULT_PORT = 8786
# The real Dask, kept on loopback.
DASK = f"""
[ "$1" = scheduler ] && set -- "$@" --dashboard-address 127.0.0.1:0
exec "{sys.executable}" -m dask "$@" --host 127.0.0.1
"""


def error_of(outcome):
    assert (outcome.status, outcome.err.count("\n")) == (1, 1), outcome.err
    return outcome.err


@pytest.mark.parametrize("listens", [False, True], ids=["port is free", "port has another owner"])
def test_old_scheduler_file_gets_one_line(command, folder, monkeypatch, listens):
    monkeypatch.setattr(dask_backend, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as other:
        other.bind(("127.0.0.1", 0))
        if listens:
            other.listen()
        address = f"tcp://127.0.0.1:{other.getsockname()[1]}"
        Path("old.json").write_text(json.dumps({"address": address}))
        assert "remove it" in error_of(command("batch", folder, "--scheduler", "old.json"))


@pytest.mark.parametrize("text", ["", "{", "{}", "[]", '{"address": null}'])
def test_scheduler_file_without_an_address_gets_one_line(command, folder, text):
    Path("cut.json").write_text(text)
    assert "holds no address" in error_of(command("batch", folder, "--scheduler", "cut.json"))


def test_scheduler_without_workers_gets_one_line(command, folder, monkeypatch):
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        arguments = "batch", folder, "--scheduler", cluster.scheduler_address
        for seconds, message in ("0.2", "no worker for 0.2 s"), ("soon", "must be seconds"):
            monkeypatch.setenv("LOVOALIGN_WORKER_WAIT", seconds)
            assert message in error_of(command(*arguments))


def test_scheduler_that_dies_gets_one_line(folder):
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        process = start("batch", folder, "--scheduler", cluster.scheduler_address)
        wait_until(lambda: cluster.scheduler.tasks, process)
    err = process.communicate(timeout=120)[1]
    assert (process.returncode, err.count("\n")) == (1, 1), err
    assert "the cluster failed" in err


@pytest.fixture
def run_slurm_script(command, folder, tmp_path):
    if os.name != "posix" or not shutil.which("bash"):
        pytest.skip("needs bash on a POSIX system")
    command("db", "create", folder, "-o", "set.db")
    script = re.search(r"#!/bin/bash\n.*?(?=```)", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[0]
    programs = tmp_path / "bin"
    programs.mkdir()

    def run(dask=DASK, srun='exec "$@"', **variables):
        ours = f'exec "{sys.executable}" -m lovoalign_dfo "$@"'
        for name, body in {"dask": dask, "srun": srun, "lovoalign-dfo": ours}.items():
            (programs / name).write_text(f"#!/bin/sh\n{body}\n")
            (programs / name).chmod(0o755)
        variables |= {"PATH": f"{programs}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
        # Reading the output to its end also shows that the script leaves no process behind.
        done = subprocess.run(
            ["bash", "-c", script],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert not any(path.is_dir() for path in tmp_path.glob("scheduler-*"))
        return done

    return run


def test_slurm_script_works_beside_a_taken_port_and_an_old_file(run_slurm_script, command):
    Path("scheduler-7.json").write_text('{"address": "left by an earlier run"}')
    with socket.socket() as other:
        with suppress(OSError):  # It is taken already.
            other.bind(("127.0.0.1", DEFAULT_PORT))
            other.listen()
        done = run_slurm_script()
    assert done.returncode == 0, done.stderr
    assert "15 pairs" in done.stderr
    assert Path("all.tsv").read_text() == command("batch", "set.db", "--min-tm-score", 0.5).out


def test_slurm_script_ends_if_the_scheduler_does_not_start(run_slurm_script):
    done = run_slurm_script(dask="exit 1")
    assert (done.returncode, done.stderr) == (1, "the Dask scheduler did not start\n")


def test_slurm_script_ends_if_no_worker_starts(run_slurm_script):
    done = run_slurm_script(srun="exit 1", LOVOALIGN_WORKER_WAIT="0.2")
    assert (done.returncode, "no worker" in done.stderr) == (1, True)
