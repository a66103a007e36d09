"""Kernels compile once, in fresh processes that use one small kernel of a copied package."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from support.chains import homologue, random_chain

import lovoalign_dfo
from lovoalign_dfo import align

PROGRAM = """
import numpy as np
from lovoalign_dfo.engine.geometry.vectors import with_directions
print(with_directions(np.eye(3, dtype=np.float32)).shape[1])
"""


@pytest.fixture
def install(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(lovoalign_dfo.__file__).parent, tmp_path / "lovoalign_dfo", ignore=ignore)
    return tmp_path


def start(install, program=PROGRAM, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(install / "home"), "XDG_CACHE_HOME": str(install / "home")}
    environment |= variables
    return subprocess.Popen(
        [sys.executable, "-B", "-c", program],
        cwd=install,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    """What the program printed, and its notices."""
    output, notices = process.communicate()
    assert process.returncode == 0, notices
    return int(output), notices


def cached(folder):
    return list(folder.rglob("vectors-with_directions.*"))


def test_two_first_runs_at_once_leave_a_cache_that_follows_every_source_file(install):
    outputs, notices = zip(*map(finish, [start(install), start(install)]), strict=True)
    assert outputs == (9, 9)
    assert max(notice.count("compiling") for notice in notices) == 1
    assert finish(start(install)) == (9, "")

    imported = install / "lovoalign_dfo/engine/geometry/vectors.py"
    imported.write_text(imported.read_text().replace("COLUMNS = 9", "COLUMNS = 12"))
    assert finish(start(install))[0] == 12
    (kept,) = cached(install)

    kept.write_bytes(kept.read_bytes()[:-100])
    output, notice = finish(start(install))
    assert (output, notice.count("compiling")) == (12, 1)


SAMPLE_PACKAGE = {
    "values.py": """
from typing import NamedTuple
from lovoalign_dfo.engine.jit.decorators import inner

REEXPORTED = 1
BY_MODULE = 20
IN_HELPER = 300
UNUSED = 7

class Pair(NamedTuple):
    left: int
    right: int

@inner
def helper():
    'What the helper does.'
    return IN_HELPER + 4000
""",
    "__init__.py": "from .values import REEXPORTED, Pair",
    "unrelated.py": "NEIGHBOUR = 5",
    "kernels.py": """
from lovoalign_dfo.engine.jit.decorators import kernel
from . import REEXPORTED, values
from .unrelated import NEIGHBOUR
if True:
    from .values import helper

@kernel
def total(pair):
    return REEXPORTED + values.BY_MODULE + helper() + pair.left
""",
}
SAMPLE_PROGRAM = """
from lovoalign_dfo.sample import Pair, kernels
print(kernels.total(Pair(50_000, 60_000)))
"""


@pytest.fixture
def rerun_after_edit(install):
    """Edit a file of a package whose kernel is cached; give its result, and whether it compiled."""
    package = install / "lovoalign_dfo/sample"
    package.mkdir()
    for name, source in SAMPLE_PACKAGE.items():
        (package / name).write_text(source)
    assert finish(start(install, SAMPLE_PROGRAM))[0] == 54_321

    def rerun(name, old, new):
        source = (package / name).read_text()
        assert old in source
        (package / name).write_text(source.replace(old, new))
        result, notice = finish(start(install, SAMPLE_PROGRAM))
        return result, "compiling" in notice

    return rerun


def test_kernel_is_rebuilt_after_an_edit_to_anything_that_it_reaches(rerun_after_edit):
    assert rerun_after_edit("values.py", "REEXPORTED = 1", "REEXPORTED = 2") == (54_322, True)
    assert rerun_after_edit("values.py", "BY_MODULE = 20", "BY_MODULE = 30") == (54_332, True)
    assert rerun_after_edit("values.py", "IN_HELPER = 300", "IN_HELPER = 400") == (54_432, True)
    assert rerun_after_edit("values.py", "+ 4000", "+ 5000") == (55_432, True)
    fields, swapped = "left: int\n    right: int", "right: int\n    left: int"
    assert rerun_after_edit("values.py", fields, swapped) == (65_432, True)
    assert rerun_after_edit("values.py", "inner", "inlined") == (65_432, True)


def test_kernel_is_kept_after_an_edit_to_anything_else(rerun_after_edit):
    assert rerun_after_edit("unrelated.py", "5", "6") == (54_321, False)
    assert rerun_after_edit("values.py", "UNUSED = 7", "# A comment.\nUNUSED = 8") == (
        54_321,
        False,
    )
    assert rerun_after_edit("values.py", "What the helper", "What it") == (54_321, False)


@pytest.mark.skipif(os.name == "nt", reason="no variable moves the user's cache on Windows")
def test_read_only_install_caches_in_the_user_folder_or_says_that_it_cannot(install):
    # A file in a folder's place stops even root from writing there.
    (install / "lovoalign_dfo/engine/geometry/__pycache__").touch()
    (install / "home").touch()
    output, notice = finish(start(install))
    assert output == 9
    assert "set NUMBA_CACHE_DIR" in notice

    (install / "home").unlink()
    finish(start(install))
    assert len(cached(install / "home")) == 1
    assert finish(start(install)) == (9, "")


# Root ignores permissions until it gives up its capabilities, which this does for one process.
AS_PLAIN_USER = """
import ctypes, os
if os.geteuid() == 0:
    version_3 = (ctypes.c_uint32 * 2)(0x20080522, 0)
    assert ctypes.CDLL(None).capset(version_3, (ctypes.c_uint32 * 6)()) == 0
"""
OTHER_KERNEL = "with_directions(np.eye(3, dtype=np.float32)[::-1])"


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's permissions and capabilities")
@pytest.mark.parametrize(
    ("built_in", "run_with", "overflow"),
    [("", "", "home"), ("warm", "warm", "lovoalign_dfo"), ("", "scratch", "scratch")],
    ids=["beside the source", "NUMBA_CACHE_DIR", "beside the source, with NUMBA_CACHE_DIR"],
)
def test_read_only_cache_is_loaded_and_new_kernels_go_elsewhere(
    install, built_in, run_with, overflow
):
    finish(start(install, NUMBA_CACHE_DIR=built_in))
    (warm,) = cached(install)
    warm.parent.chmod(0o555)

    def run(more=""):
        return finish(start(install, AS_PLAIN_USER + PROGRAM + more, NUMBA_CACHE_DIR=run_with))

    assert run() == (9, "")
    assert "compiling" in run(OTHER_KERNEL)[1]
    assert cached(warm.parent) == [warm]
    assert len(cached(install / overflow)) == 1
    assert run(OTHER_KERNEL) == (9, "")


def test_new_cache_folder_starts_cold(install):
    finish(start(install))
    assert "compiling" in finish(start(install, NUMBA_CACHE_DIR="new"))[1]
    assert len(cached(install / "new")) == 1


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("method", ["spawn", *(["fork"] if sys.platform == "linux" else [])])
def test_multiprocessing_gives_the_same_result(method):
    target = random_chain(50, 0)
    mobile = homologue(target, 0)[0]
    here = align(mobile, target)
    with ProcessPoolExecutor(1, get_context(method)) as pool:
        assert np.array_equal(pool.submit(align, mobile, target).result().distances, here.distances)
