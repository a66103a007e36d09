"""Each private part of Numba is taken away or broken in a fresh process."""

import json
import os
import subprocess
import sys

import pytest

from lovoalign_dfo import align

PROGRAM = """
import sys, numba, numba.core.caching, numba.core.cpu, numba.extending
{removal}
import numpy as np
from lovoalign_dfo.engine.jit import simd
from lovoalign_dfo.engine.jit.decorators import inner, kernel, shared_inner

@inner
def lowest_bit(mask):
    return min(simd.trailing_zeros(np.int64(simd.bits(mask))), 15)

@shared_inner
def first_above(values, limit):
    return lowest_bit(simd.load(values, 0) > limit)

@kernel
def find(values, limit):
    return first_above(values, limit)

@kernel
def find_next(values, limit):
    return find(values, limit) + 1

@kernel
def faulty(values, limit):
    return first_above(values, limit).no_such_attribute

def show(kernel):
    print([int(kernel(np.arange(16, dtype=np.float32), limit)) for limit in (-1.0, 4.5, 14.0)])

{calls}
"""
FOUND, FOUND_NEXT = "[0, 5, 15]\n", "[1, 6, 16]\n"
FALLBACK = "using Numba's own"
NO_CACHE = "so every run compiles"


def python(folder, source, **variables):
    (folder / "program.py").write_text(source)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | variables
    command = [sys.executable, folder / "program.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def toy(folder, removal="", calls="show(find)"):
    return python(folder, PROGRAM.format(removal=removal, calls=calls))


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
            "from lovoalign_dfo.engine.jit import decorators\n"
            "numba.core.cpu.CPUTargetOptions = options\n"
            "chosen = decorators._options(lambda: 0, _nrt=False, nogil=True)\n"
            "assert chosen == {'error_model': 'numpy', 'nogil': True}",
            "they are kept",
        ),
        (
            "library = numba.core.codegen.JITCodeLibrary; del numba.core.codegen.JITCodeLibrary\n"
            "from lovoalign_dfo.engine.jit.decorators import _optional_module\n"
            "assert _optional_module('pipelines') is None\n"
            "numba.core.codegen.JITCodeLibrary = library",
            "they are kept",
        ),
    ],
    ids=["locator", "rebuild", "magic_tuple", "options", "library"],
)
def test_missing_part_costs_only_time(tmp_path, removal, notice):
    done = toy(tmp_path, removal)
    assert done.stdout == FOUND, done.stderr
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


def broken(part, replacement="lambda *_: 1 / 0"):
    """Source that makes a part of our pipeline fail, as a change in Numba might."""
    return f"from lovoalign_dfo.engine.jit import pipelines; pipelines.{part} = {replacement}"


@pytest.mark.parametrize(
    "breakage",
    [
        broken("_SubstituteCalls.run_pass"),
        broken("_SUBSTITUTES", "[(min, object())]"),
        broken("_CalleeLibrary._finalize_final_module"),
        broken("_CalleeLibrary._get_module_for_linking"),
        broken("_KernelLibrary._finalize_specific"),
        broken("_called_kernels"),
    ],
    ids=["a pass", "typing", "a callee", "linking a callee", "machine code", "listing the calls"],
)
def test_failure_at_any_stage_falls_back_with_one_notice(tmp_path, breakage):
    done = toy(tmp_path, breakage, "show(find); show(find_next)")
    assert done.stdout == FOUND + FOUND_NEXT, done.stderr
    assert done.stderr.count(FALLBACK) == 1
    assert done.stderr.count("\n") == 2  # The other line says that kernels are being compiled.


def test_failure_after_a_success_leaves_a_cache_that_any_process_can_use(tmp_path):
    breakage = broken("_SubstituteCalls.run_pass")
    done = toy(tmp_path, calls=f"show(find); {breakage}; show(find_next); show(find)")
    assert (done.stdout, done.stderr.count(FALLBACK)) == (FOUND + FOUND_NEXT + FOUND, 1)
    for removal in breakage, "":
        done = toy(tmp_path, removal, "show(find_next); show(find)")
        assert (done.stdout, done.stderr) == (FOUND_NEXT + FOUND, "")


@pytest.mark.parametrize(
    "later", ["", broken("_SubstituteCalls.run_pass")], ids=["sound", "broken"]
)
def test_kernel_cached_by_the_fallback_can_be_called_by_a_new_one(tmp_path, later):
    toy(tmp_path, broken("_SubstituteCalls.run_pass"))
    assert toy(tmp_path, later, "show(find); show(find_next)").stdout == FOUND + FOUND_NEXT
    done = toy(tmp_path, later, "show(find_next)")
    assert (done.stdout, done.stderr) == (FOUND_NEXT, "")


def test_error_in_a_kernel_shows_as_itself_and_our_pipeline_stays_in_use(tmp_path):
    calls = """
try:
    show(faulty)
except numba.TypingError as error:
    assert "no_such_attribute" in str(error) and error.__context__ is None
    show(find)
    print(find.overloads[find.signatures[0]].library.name)
"""
    done = toy(tmp_path, calls=calls)
    assert done.stdout == FOUND + "kernel\n", done.stderr
    assert FALLBACK not in done.stderr


WITHOUT_A_PASS = """
import json
from numba.core.compiler_machinery import PassManager
from numba.core.untyped_passes import InlineInlinables
from lovoalign_dfo import align

add_pass = PassManager.add_pass
PassManager.add_pass = lambda self, step, *rest: (
    step is InlineInlinables or add_pass(self, step, *rest)
)
result = align(*{paths!r}, effort="fast")
print(json.dumps([result.tm_score_target, result.pairs.tolist()]))
"""


def test_real_alignment_survives_a_pass_removed_from_numbas_pipeline(tmp_path, structures):
    paths = [str(structures / name) for name in ("1bdm_A.pdb", "1ldm_A.pdb")]
    # Without LLVM's optimiser, compiling takes less time.
    done = python(tmp_path, WITHOUT_A_PASS.format(paths=paths), NUMBA_OPT="0")
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(FALLBACK) == 1
    tm_score, pairs = json.loads(done.stdout)
    expected = align(*paths, effort="fast")
    assert tm_score == pytest.approx(expected.tm_score_target, abs=1e-6)
    assert pairs == expected.pairs.tolist()
