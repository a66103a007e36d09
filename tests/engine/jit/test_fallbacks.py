"""Each private part of Numba is taken away in a fresh process."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import sys, numba, numba.core.caching, numba.core.cpu, numba.extending
{removal}
import numpy as np
from lovoalign_dfo.engine.jit import simd
from lovoalign_dfo.engine.jit.decorators import kernel, shared_inner
from lovoalign_dfo.engine.jit.fallbacks import trailing_zeros

@shared_inner
def first_above(values, limit):
    return trailing_zeros(np.int64(simd.bits(simd.load(values, 0) > limit)))

@kernel
def find(values, limit):
    return first_above(values, limit)

print([int(find(np.arange(16, dtype=np.float32), limit)) for limit in (-1.0, 4.5, 14.0)])
"""
NO_CACHE = "so every run compiles"


def python(folder, source):
    (folder / "program.py").write_text(source)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, folder / "program.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("removal", "notice"),
    [
        (
            "for name in 'InTreeCacheLocator', '_InTreeCacheLocator':\n"
            "    vars(numba.core.caching).pop(name, None)",
            NO_CACHE,
        ),
        ("del numba.core.compiler.CompileResult._rebuild", NO_CACHE),
        ("del numba.core.codegen.CPUCodegen.magic_tuple", "cannot keep the compiled kernels"),
        # Numba's own functions use these two, so they are hidden only while ours are declared.
        (
            "options = numba.core.cpu.CPUTargetOptions; del numba.core.cpu.CPUTargetOptions\n"
            "from lovoalign_dfo.engine.jit import fallbacks\n"
            "numba.core.cpu.CPUTargetOptions = options\n"
            "assert fallbacks.known_options({'_nrt': False, 'nogil': True}) == {'nogil': True}",
            "they are kept",
        ),
        (
            "sys.modules['numba.cpython.unsafe.numbers'] = None\n"
            "import lovoalign_dfo.engine.jit.fallbacks\n"
            "del sys.modules['numba.cpython.unsafe.numbers']",
            "they are kept",
        ),
        (
            "library = numba.core.codegen.JITCodeLibrary; del numba.core.codegen.JITCodeLibrary\n"
            "from lovoalign_dfo.engine.jit.fallbacks import _pipelines\n"
            "assert _pipelines() is None\n"
            "numba.core.codegen.JITCodeLibrary = library",
            "they are kept",
        ),
    ],
    ids=["locator", "rebuild", "magic_tuple", "options", "trailing_zeros", "library"],
)
def test_missing_part_costs_only_time(tmp_path, removal, notice):
    done = python(tmp_path, PROGRAM.format(removal=removal))
    assert done.stdout == "[0, 5, 15]\n", done.stderr
    assert done.stderr.count(notice) == 1


def test_missing_part_that_has_no_stand_in_gets_one_line(tmp_path, structures):
    done = python(
        tmp_path,
        "import sys, numba.core.cgutils; del numba.core.cgutils.get_or_insert_function\n"
        "from lovoalign_dfo.cli import main\n"
        f"sys.exit(main(['align', *[{str(structures / '1ldm_A.pdb')!r}] * 2]))",
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "pip install numba==" in done.stderr
