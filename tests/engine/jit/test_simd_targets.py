"""The vector type, compiled for CPUs with 128-bit registers."""

import re

import llvmlite.binding as llvm
import numba
import pytest

from lovoalign_dfo.engine.jit import simd


@numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
def one_cell(values):
    total, squared = simd.load(values, 0), simd.load(values, simd.WIDTH)
    term = simd.where(squared <= 9.0, 1.0 / simd.sqrt(squared * squared + 1.0), 0.0)
    paired = simd.shift_up(total) + term + simd.approximate_reciprocal(squared)
    simd.store(values, 0, simd.maximum(paired, simd.shift_down(total)))
    return simd.bits(paired > total)


@pytest.mark.parametrize(
    ("triple", "vector_root", "scalar_arithmetic"),
    [
        ("aarch64-unknown-linux-gnu", r"fsqrt\s+v\d+\.4s", r"\bf(add|mul|div|sqrt|madd|cmp)\s+s\d"),
        ("x86_64-unknown-linux-gnu", r"\bsqrtps", r"\b(add|mul|div|sqrt|ucomi)ss\b"),
    ],
    ids=["NEON", "SSE2"],
)
def test_lanes_become_four_registers(triple, vector_root, scalar_arithmetic):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(opt=3)
    except RuntimeError:
        pytest.skip(f"this llvmlite cannot compile for {triple}")
    one_cell.compile((numba.float32[::1],))
    module = llvm.parse_assembly(one_cell.inspect_llvm(one_cell.signatures[0]))
    module.triple, module.data_layout = triple, str(machine.target_data)
    assembly = machine.emit_assembly(module)
    assert len(re.findall(vector_root, assembly)) == simd.WIDTH // 4
    assert not re.search(scalar_arithmetic, assembly)
