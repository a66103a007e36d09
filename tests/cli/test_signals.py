"""A signal to stop unwinds as Ctrl-C does."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

INTERRUPTED = "lovoalign-dfo: error: interrupted\n"
WRITER = """
import signal, sys, time, weakref, click
from signal import SIGHUP, SIGINT, SIGTERM, raise_signal
from lovoalign_dfo.cli import runtime
from lovoalign_dfo.cli.runtime import run
from lovoalign_dfo.cli.runtime import interruptible_at_once
from lovoalign_dfo.common.files import atomic_text_stream

@click.command()
def write():
    with atomic_text_stream("out") as stream:
        stream.write("new")
        {action}

signal.signal(SIGHUP, signal.{on_hangup})
signal.signal(SIGINT, signal.default_int_handler)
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


def test_second_ctrl_c_does_not_stop_the_clean_up(write, tmp_path):
    done = write("try: raise_signal(SIGINT)\n        finally: raise_signal(SIGINT); print('ok')")
    assert (done.returncode, done.stdout, done.stderr) == (130, "ok\n", INTERRUPTED)
    assert os.listdir(tmp_path) == ["out"]


def test_a_later_ctrl_c_ends_a_clean_up_that_hangs(write):
    later = "runtime._CLEAN_UP_TIME = -1; raise_signal(SIGINT)"
    done = write(f"try: raise_signal(SIGINT)\n        finally: {later}")
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")


@pytest.mark.parametrize(
    "action",
    [
        "weakref.finalize(set(), raise_signal, SIGINT)\n"
        "        for _ in range(3000): time.sleep(0.01)",
        "try: raise_signal(SIGINT)\n        except BaseException: raise SystemError",
    ],
    ids=["dropped", "replaced"],
)
def test_a_library_cannot_swallow_ctrl_c(write, action):
    done = write(action)
    assert (done.returncode, done.stderr) == (130, INTERRUPTED)


ENDLESS_MODEL = """
import signal, sys, threading
from lovoalign_dfo.cli import main
from lovoalign_dfo.comparison import job

def endless(*_):
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    threading.Event().wait()

job.compare_structure = endless
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""


def test_ctrl_c_does_not_wait_for_the_running_task(folder):
    command = [sys.executable, "-c", ENDLESS_MODEL, "compare", *[folder / "s0.pdb"] * 2]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.endswith(INTERRUPTED)) == (130, True)
