import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import moved, random_chain

from lovoalign_dfo import align
from lovoalign_dfo.metrics.gdt import CUTOFFS, gdt


def recounted(found, mobile, target):
    counts = []
    for (rotation, translation), cutoff in zip(
        ((each.rotation, each.translation) for each in found.transforms), CUTOFFS, strict=True
    ):
        assert rotation @ rotation.T == pytest.approx(np.eye(3), abs=1e-9)
        assert np.linalg.det(rotation) == pytest.approx(1)
        distances = np.linalg.norm(mobile @ rotation.T + translation - target, axis=1)
        counts.append(int((distances <= cutoff).sum()))
    return tuple(counts)


def bent(length, seed, noise=0.6):
    """A chain, and a noisy copy whose last two fifths are turned about their first residue."""
    target = random_chain(length, seed)
    mobile = target + np.random.default_rng(seed).normal(scale=noise, size=target.shape)
    hinge = 3 * length // 5
    mobile[hinge:] = moved(mobile[hinge:] - mobile[hinge], seed, shift=0) + mobile[hinge]
    return moved(mobile, seed + 1).round(3), target.round(3)


def test_each_cutoff_has_its_own_superposition():
    # Twenty atoms fit exactly. Thirty others lie far off, and fit only to 1.5 Å.
    target = random_chain(50, 1)
    offsets = np.random.default_rng(1).normal(size=(30, 3))
    offsets *= 1.5 / np.linalg.norm(offsets, axis=1, keepdims=True)
    mobile = moved(np.vstack([target[:20], target[20:] + offsets + 500]), 2)
    found = gdt(mobile, target, 100)
    assert found.counts == recounted(found, mobile, target) == (20, 20, 30, 30, 30)
    assert (found.ts, found.ha) == pytest.approx((110 / 400, 100 / 400))


@settings(max_examples=20)
@given(st.integers(1, 70), st.integers(0, 1000))
def test_counts_are_reached_and_grow_with_the_cutoff(length, seed):
    mobile, target = bent(length, seed)
    found = gdt(mobile, target, length)
    assert found.counts == recounted(found, mobile, target) == tuple(sorted(found.counts))


def test_no_pairs_and_coincident_atoms():
    assert gdt(np.empty((0, 3)), np.empty((0, 3)), 5).ts == 0
    assert gdt(np.ones((6, 3)), np.zeros((6, 3)), 6).ha == 1


def test_the_pose_does_not_matter():
    target = random_chain(40, 3)
    unmoved = align(target + 20, target, pairs="index", bounds=[0] * 6)
    assert unmoved.distances.min() > 8
    assert (unmoved.gdt_ts, unmoved.gdt_ha) == (1, 1)


@pytest.mark.parametrize("seed", range(6))
def test_not_below_the_tmscore_program(seed, tmp_path):
    if not shutil.which("TMscore"):
        pytest.skip("TMscore is not on PATH")
    pair = bent(30 + 25 * seed, seed)
    for name, coords in zip("ab", pair, strict=True):
        lines = [
            f"ATOM  {k:5}  CA  ALA A{k:4}    {x:8.3f}{y:8.3f}{z:8.3f}\n"
            for k, (x, y, z) in enumerate(coords, 1)
        ]
        (tmp_path / name).write_text("".join(lines))
    printed = subprocess.check_output(["TMscore", "a", "b"], cwd=tmp_path, text=True)
    ts, ha = map(float, re.findall(r"GDT-..-score= *([\d.]+)", printed))
    result = align(*pair, pairs="number")
    assert ts - 0.005 <= result.gdt_ts < ts + 0.1
    assert ha - 0.005 <= result.gdt_ha < ha + 0.1


def test_calmodulin(data):
    result = align(
        *(data / "files/cases" / name for name in ("1cfd.pdb", "1cll.pdb")), pairs="number"
    )
    assert result.gdt_ts >= 0.337
    assert result.gdt_ha >= 0.205
    mobile, target = result._paired_coords()
    assert recounted(result._gdt, mobile, target) == result._gdt.counts
