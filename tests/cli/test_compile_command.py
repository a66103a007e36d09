import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.caching import _CacheLocator

import lovoalign_dfo

PACKAGE = Path(lovoalign_dfo.__file__).parent
CACHED_FUNCTION = re.compile(r"^@(?:kernel|brief_kernel|shared_\w+)\ndef (\w+)", re.MULTILINE)
KERNEL_FILE = re.compile(r"\w+-\w+\.[0-9a-f]+\.[0-9a-f]+")
# Compiling all anew would take minutes. A kernel's file is opened whether it is there or not, so
# the opened files show which kernels a command needs, whatever other tests have compiled.
LOG_OPENED_FILES = """
import sys
log = open({log!r}, "a", buffering=1, encoding="utf-8")
sys.addaudithook(lambda event, values: event == "open" and log.write(f"{{values[0]}}\\n"))
"""


def run(line, folder, **variables):
    command = [sys.executable, "-m", "lovoalign_dfo", *line.split()]
    environment = os.environ | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def run_logging_kernels(line, folder):
    """Run a command, and return it with the kept kernels that it or its children used."""
    log, hooks = folder / "opened.log", folder / "hooks"
    log.write_text("")
    hooks.mkdir(exist_ok=True)
    (hooks / "sitecustomize.py").write_text(LOG_OPENED_FILES.format(log=str(log)))
    done = run(line, folder, PYTHONPATH=os.pathsep.join([str(hooks), str(PACKAGE.parent)]))
    opened = map(Path, set(log.read_text(encoding="utf-8").splitlines()))
    return done, {path for path in opened if KERNEL_FILE.fullmatch(path.name) and path.exists()}


@pytest.fixture
def inputs(tmp_path, structures):
    for name in "1ldm_A.pdb", "1bdm_A.pdb", "1hpv.pdb", "2sdf.pdb.gz":
        shutil.copy(structures / name, tmp_path)
    return tmp_path


def test_it_leaves_nothing_to_compile(inputs):
    done, kept = run_logging_kernels("compile", inputs)
    assert done.stdout == ""
    declared = {
        f"{source.stem}-{name}"
        for source in PACKAGE.rglob("*.py")
        for name in CACHED_FUNCTION.findall(source.read_text(encoding="utf-8"))
    }
    functions = {path.name.partition(".")[0] for path in kept}
    assert functions == declared | {"fcz_geometry-backbone", "sequence-best_pairs"}

    for line in (
        "align 1hpv.pdb 1hpv.pdb --mode complex --score triangular",
        "compare 1hpv.pdb 1hpv.pdb",
        "search 1ldm_A.pdb 1bdm_A.pdb",
        "fit 2sdf.pdb.gz",
    ):
        done, used = run_logging_kernels(line, inputs)
        assert "compiling" not in done.stderr, line
        assert set() < used <= kept, line


def test_a_lost_kernel_costs_only_itself(inputs):
    pair, copies = "align 1ldm_A.pdb 1bdm_A.pdb", {}
    _, used = run_logging_kernels(pair, inputs)
    for path in used:
        folder = path.parent.name
        if folder == "__pycache__":
            folder = _CacheLocator.get_suitable_cache_subpath(path.parent)
        copy = inputs / "kernels" / folder / path.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        copies[path.name.partition(".")[0]] = Path(shutil.copy(path, copy))
    expected = run(pair, inputs, NUMBA_CACHE_DIR="kernels")
    assert "compiling" not in expected.stderr

    # Its callers find it by a symbol, which must be the same when it is compiled again.
    caller = copies["sequential-refine_in_order"]
    written_at = caller.stat().st_mtime_ns
    copies["screening-coarsen"].unlink()
    done = run(pair, inputs, NUMBA_CACHE_DIR="kernels")
    assert (done.stdout, "compiling" in done.stderr) == (expected.stdout, True)
    assert caller.stat().st_mtime_ns == written_at


def test_kernels_that_cannot_be_kept_are_an_error(command, monkeypatch):
    notice = "lovoalign-dfo: cannot keep the compiled kernels; set NUMBA_CACHE_DIR\n"
    done = subprocess.CompletedProcess([], 0, "", notice)
    monkeypatch.setattr(subprocess, "run", lambda *arguments, **named: done)
    status, _, err = command("compile")
    assert (status, err) == (1, notice.replace(": ", ": error: "))
