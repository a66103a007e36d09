import os
import pickle
import signal
import subprocess
import sys

import click
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lovoalign_dfo import LovoAlignError
from lovoalign_dfo.cli.options import load_score_function, parse_bounds
from lovoalign_dfo.cli.runtime import run
from lovoalign_dfo.report.plan import check_outputs
from lovoalign_dfo.version import __version__

PRINTER = """
import sys, click
from lovoalign_dfo.cli.runtime import run

app = click.Command("test", callback=lambda: print("3 \\u00c5 \\u03b1"))
sys.exit(run(app, []))
"""


def python(source, **keywords):
    keywords = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **keywords}
    return subprocess.run([sys.executable, "-c", source], text=True, timeout=60, **keywords)


def test_version(command):
    assert command("--version") == (0, f"lovoalign-dfo {__version__}\n", "")


def test_no_arguments_show_the_commands(command):
    status, _, err = command()
    assert status == 2
    assert "align" in err.partition("Commands:")[2]


def test_help_imports_nothing_heavy():
    commands = [
        "",
        "align",
        "batch",
        "compare",
        "search",
        "fit",
        "db",
        "db create",
        "db add",
        "db subset",
        "db info",
    ]
    done = python(
        "import sys; from lovoalign_dfo.cli import main\n"
        f"for command in {commands}: main([*command.split(), '-h'])\n"
        "sys.exit(' '.join({'numpy', 'scipy', 'numba', 'Bio', 'rich'} & set(sys.modules)) or 0)"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "--pair-table" in done.stdout
    assert done.stdout.count("Usage:") == len(commands)


@pytest.mark.parametrize(
    "arguments", [["nothing"], ["align", "a"], ["align", "--x"], ["align", "a", "b", "--gap", "x"]]
)
def test_misuse_gets_one_line(command, arguments):
    status, out, err = command(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.endswith("--help)\n")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (LovoAlignError("a\nb.pdb: empty"), 1, r"a\nb.pdb: empty"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (PermissionError(13, "Permission denied", "a.pdb"), 1, "a.pdb: Permission denied"),
    ],
)
def test_failure_gets_one_line(capsys, error, status, message):
    @click.command()
    def fail():
        raise error

    assert run(fail, []) == status
    assert capsys.readouterr().err == f"lovoalign-dfo: error: {message}\n"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_interrupt_does_not_wait_for_python():
    done = python(
        "import signal; from lovoalign_dfo.cli.runtime import interruptible_at_once\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with interruptible_at_once(): signal.raise_signal(signal.SIGINT)"
    )
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")


def test_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed:
        done = python(PRINTER, stdout=closed)
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_full_disk_is_an_error():
    with open("/dev/full", "w") as full:
        done = python(PRINTER, stdout=full)
    assert (done.returncode, done.stderr) == (1, "lovoalign-dfo: error: No space left on device\n")


def test_ascii_terminal_gets_ascii():
    done = python(PRINTER, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stdout) == (0, "3 A \\u03b1\n")


def test_bounds_syntax():
    assert parse_bounds("rx=0, TZ=-2:2.5") == {"rx": (0, 0), "tz": (-2, 2.5)}
    for text in ("", "qx=0", "rx", "rx=1:2:3", "rx=0,rx=1", "rx=1:"):
        with pytest.raises(LovoAlignError, match="--bounds"):
            parse_bounds(text)


@given(st.dictionaries(st.sampled_from(["rx", "ty"]), st.tuples(*[st.floats(-1e9, 1e9)] * 2)))
def test_bounds_read_back(bounds):
    bounds["tz"] = (0, 0)
    text = ",".join(f"{axis}={low}:{high}" for axis, (low, high) in bounds.items())
    assert parse_bounds(text) == bounds


def test_score_function_loads_from_a_file_or_a_module(tmp_path):
    (tmp_path / "mine.py").write_text("import numpy\ndef score(d): return numpy.exp(-d)")
    score = pickle.loads(pickle.dumps(load_score_function(f"{tmp_path}/mine.py:score")))
    assert score(np.zeros(2)).tolist() == [1, 1]
    assert load_score_function("numpy:negative")(3) == -3
    for reference in ("numpy:absent", "absent:score", "absent.py:score", ":"):
        with pytest.raises(LovoAlignError, match="--score"):
            load_score_function(reference)


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in a name")
def test_links_to_an_input_are_refused(tmp_path):
    source = tmp_path / "a:b.pdb"
    source.touch()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("soft", "hard"):
        with pytest.raises(LovoAlignError, match="is an input"):
            check_outputs([tmp_path / name], [f"{source}:A:1-9"])


@pytest.mark.skipif(not os.path.exists("/dev/stdin"), reason="needs /dev/stdin")
def test_file_on_standard_input_is_refused_as_an_output(tmp_path):
    source = tmp_path / "a.pdb"
    source.touch()
    check = f"from lovoalign_dfo.report.plan import *; check_outputs([{str(source)!r}], ['-'])"
    with source.open() as redirected:
        assert "is an input" in python(check, stdin=redirected).stderr


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["fit", "absent.pdb", "--plot"], "name the plot .png or .svg or .pdf"),
        (["batch", "absent", "--heatmap"], "name the plot .png or .svg or .pdf"),
    ],
)
def test_plot_that_cannot_be_drawn_is_refused_before_any_work(
    command, tmp_path, monkeypatch, arguments, advice
):
    status, _, err = command(*arguments, tmp_path / "plot.jpg")
    assert (status, err.endswith(f"plot.jpg: {advice}\n")) == (1, True)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, err = command(*arguments, tmp_path / "plot.png")
    assert (status, err.endswith("Matplotlib: pip install matplotlib\n")) == (1, True)
