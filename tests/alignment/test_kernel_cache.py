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
from chains import homologue, random_chain

import lovoalign_dfo
from lovoalign_dfo import align

PROGRAM = """
import numpy as np
from lovoalign_dfo.alignment.directions import with_directions
print(with_directions(np.eye(3, dtype=np.float32)).shape[1])
"""


@pytest.fixture
def install(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(lovoalign_dfo.__file__).parent, tmp_path / "lovoalign_dfo", ignore=ignore)
    return tmp_path


def start(install):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(install / "home"), "XDG_CACHE_HOME": str(install / "home")}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM],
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
    return list(folder.rglob("directions-with_directions.*"))


def test_two_first_runs_at_once_leave_a_cache_that_follows_every_source_file(install):
    outputs, notices = zip(*map(finish, [start(install), start(install)]), strict=True)
    assert outputs == (9, 9)
    assert max(notice.count("compiling") for notice in notices) == 1
    assert finish(start(install)) == (9, "")

    imported = install / "lovoalign_dfo/alignment/objective.py"
    imported.write_text(imported.read_text().replace("ORIENTED = 3, 9", "ORIENTED = 3, 12"))
    assert finish(start(install))[0] == 12
    (kept,) = cached(install)

    kept.write_bytes(kept.read_bytes()[:-100])
    output, notice = finish(start(install))
    assert (output, notice.count("compiling")) == (12, 1)


def test_read_only_install_caches_in_the_user_folder_or_says_that_it_cannot(install):
    # A file in a folder's place stops even root from writing there.
    (install / "lovoalign_dfo/alignment/__pycache__").touch()
    (install / "home").touch()
    output, notice = finish(start(install))
    assert output == 9
    assert "set NUMBA_CACHE_DIR" in notice

    (install / "home").unlink()
    finish(start(install))
    assert len(cached(install / "home")) == 1
    assert finish(start(install)) == (9, "")


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("method", ["spawn", *(["fork"] if sys.platform == "linux" else [])])
def test_multiprocessing_gives_the_same_result(method):
    target = random_chain(50, 0)
    mobile = homologue(target, 0)[0]
    here = align(mobile, target)
    with ProcessPoolExecutor(1, get_context(method)) as pool:
        assert np.array_equal(pool.submit(align, mobile, target).result().distances, here.distances)
