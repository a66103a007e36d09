"""The motions of rigid bodies, against screw motions that SciPy generates."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lovoalign_dfo import align, read_structure

AXIS = np.array([2.0, -1.0, 2.0]) / 3


def displaced(target, start, angle, point, shift):
    """The structure, elsewhere, whose residues from `start` on this screw brings back."""
    coords = target.coords.copy()
    back = Rotation.from_rotvec(-angle * AXIS, degrees=True)
    coords[start:] = back.apply(coords[start:] - point) + point - shift * AXIS
    return replace(target, coords=Rotation.random(random_state=0).apply(coords) + 30)


@pytest.mark.parametrize(("angle", "shift"), [(0, 6), (1, 6), (13, -2), (90, 0), (179.9, 1)])
@pytest.mark.parametrize("name", ["1ldm_A.pdb", "1hpv.pdb:all"])
def test_a_generated_screw_comes_back_within_a_chain_and_across_two(name, angle, shift, structures):
    target, start = read_structure(structures / name), 200
    if len(target.chains) > 1:
        target, start = target.take(slice(190)), 99
    point = target.coords[start] + [3, 0, 0]
    still, motion = align(
        displaced(target, start, angle, point, shift), target, mode="flexible"
    ).motions
    assert (still.angle, still.shift) == (0, 0)
    assert motion.angle == pytest.approx(angle, abs=0.1)
    assert motion.shift == pytest.approx(shift, abs=0.05)
    assert motion.axis == pytest.approx(AXIS, abs=np.radians(0.1))
    if angle:
        assert np.linalg.norm(np.cross(motion.point - point, AXIS)) < 0.05


def test_the_report_and_json_have_the_motion(structures):
    target = read_structure(structures / "1ldm_A.pdb")
    result = align(displaced(target, 200, 30, target.coords[200], 2), target, mode="flexible")
    assert "2 30.0 2.00 0.6667, -0.3333, 0.6667" in " ".join(result.report().split())
    assert json.loads(result.report("json"))["motions"][1]["angle"] == pytest.approx(30, abs=0.01)


def test_adenylate_kinase_closes_its_two_domains(data):
    files = (data / "files" / "cases" / f"{name}.pdb.gz" for name in ("4ake", "1ake"))
    angles = [motion.angle for motion in align(*files, mode="flexible").motions]
    assert angles == pytest.approx([0, 50, 44], abs=3)


def test_the_bodies_of_a_permuted_chain_have_their_motion_too(structures):
    target = read_structure(structures / "1ldm_A.pdb")
    bent = displaced(target, 200, 50, target.coords[200], 1.5)
    result = align(bent.take(np.roll(np.arange(len(bent)), -90)), target, mode="auto")
    assert result.chosen_mode == "circular+flexible"
    assert (result.motions[1].angle, result.motions[1].shift) == pytest.approx((50, 1.5), abs=0.05)
