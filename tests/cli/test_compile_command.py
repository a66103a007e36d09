import os
import re
import subprocess
import sys
from pathlib import Path

import lovoalign_dfo

PACKAGE = Path(lovoalign_dfo.__file__).parent
CACHED_FUNCTION = re.compile(r"^@(?:kernel|brief_kernel|shared_\w+)\ndef (\w+)", re.MULTILINE)


def run(line, folder, **variables):
    command = [sys.executable, "-m", "lovoalign_dfo", *line.split()]
    environment = os.environ | {"NUMBA_CACHE_DIR": "kernels"} | variables
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_it_leaves_nothing_to_compile_and_a_lost_kernel_costs_only_itself(tmp_path, structures):
    done = run("compile", tmp_path)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    kept = {path.name.partition(".")[0]: path for path in tmp_path.glob("kernels/*/*")}
    declared = {
        f"{source.stem}-{name}"
        for source in PACKAGE.rglob("*.py")
        for name in CACHED_FUNCTION.findall(source.read_text(encoding="utf-8"))
    }
    assert kept.keys() == declared | {"fcz_geometry-backbone", "sequence-best_pairs"}

    for name in "1ldm_A.pdb", "1bdm_A.pdb", "1hpv.pdb", "2sdf.pdb.gz":
        (tmp_path / name).write_bytes((structures / name).read_bytes())
    for line in (
        "align 1hpv.pdb 1hpv.pdb --mode complex --score triangular",
        "compare 1hpv.pdb 1hpv.pdb",
        "search 1ldm_A.pdb 1bdm_A.pdb",
        "fit 2sdf.pdb.gz",
    ):
        done = run(line, tmp_path)
        assert (done.returncode, "compiling" in done.stderr) == (0, False), done.stderr

    # Its callers find it by a symbol, which must be the same when it is compiled again.
    pair = "align 1ldm_A.pdb 1bdm_A.pdb"
    expected, caller = run(pair, tmp_path).stdout, kept["sequential-refine_in_order"]
    written_at = caller.stat().st_mtime_ns
    kept["screening-coarsen"].unlink()
    done = run(pair, tmp_path)
    assert (done.stdout, "compiling" in done.stderr) == (expected, True)
    assert caller.stat().st_mtime_ns == written_at


def test_kernels_that_cannot_be_kept_are_an_error(command, monkeypatch):
    notice = "lovoalign-dfo: cannot keep the compiled kernels; set NUMBA_CACHE_DIR\n"
    done = subprocess.CompletedProcess([], 0, "", notice)
    monkeypatch.setattr(subprocess, "run", lambda *arguments, **named: done)
    status, _, err = command("compile")
    assert (status, err) == (1, notice.replace(": ", ": error: "))
