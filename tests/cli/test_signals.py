"""A signal to stop unwinds as Ctrl-C does."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

WRITER = """
import signal, sys, click
from signal import SIGHUP, SIGTERM, raise_signal
from lovoalign_dfo.cli.runtime import run
from lovoalign_dfo.cli.runtime import interruptible_at_once
from lovoalign_dfo.common.files import atomic_text_stream

@click.command()
def write():
    with atomic_text_stream("out") as stream:
        stream.write("new")
        {action}

signal.signal(SIGHUP, signal.{on_hangup})
status = run(write, [])
assert signal.getsignal(SIGTERM) == signal.SIG_DFL
sys.exit(status)
"""


@pytest.fixture
def write(tmp_path):
    """Run `action` midway through replacing a file."""
    (tmp_path / "out").write_text("old")

    def run(action, on_hangup="SIG_DFL"):
        command = [sys.executable, "-c", WRITER.format(action=action, on_hangup=on_hangup)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)

    return run


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGHUP", 129)])
def test_no_draft_stays(write, tmp_path, name, status):
    done = write(f"raise_signal({name})")
    assert (done.returncode, done.stderr) == (status, f"lovoalign-dfo: error: stopped by {name}\n")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "old"}


def test_second_signal_does_not_stop_the_clean_up(write):
    done = write("try: raise_signal(SIGTERM)\n        finally: raise_signal(SIGTERM); print('ok')")
    assert (done.returncode, done.stdout) == (143, "ok\n")


def test_run_under_nohup_goes_on(write, tmp_path):
    assert write("raise_signal(SIGHUP)", on_hangup="SIG_IGN").returncode == 0
    assert (tmp_path / "out").read_text() == "new"


def test_signal_does_not_wait_for_a_kernel(write):
    done = write("with interruptible_at_once(): raise_signal(SIGTERM)")
    assert done.returncode == -signal.SIGTERM
