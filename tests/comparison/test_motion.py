"""The motion of the measured part, against screw motions that SciPy generates."""

import json
from dataclasses import replace

import numpy as np
import pytest
from comparison.samples import compared, only, protease
from scipy.spatial.transform import Rotation
from support import decoys

AXIS = np.array([-2.0, 1.0, 2.0]) / 3
POINT = np.array([10.0, 20.0, 5.0])


def displaced(angle, shift):
    """The protease, anywhere, whose chain B this screw about AXIS and POINT brings back."""
    back = Rotation.from_rotvec(-angle * AXIS, degrees=True)
    chain = [
        replace(each, coords=back.apply(each.coords - POINT) + POINT - shift * AXIS)
        for each in only(protease(), "B")
    ]
    return decoys.moved(only(protease(), "A") + chain, np.random.default_rng(0))


@pytest.mark.parametrize(("angle", "shift"), [(0, 2), (1, 0), (13, -1.5), (179.9, 3)])
@pytest.mark.parametrize("options", [{"measure": "B"}, {"fit": "A", "atom": "backbone"}])
def test_a_generated_screw_comes_back(angle, shift, options):
    reference = only(protease(), "AB")
    motion = compared(displaced(angle, shift), reference, chain_mapping="A:A", **options).motion
    assert (motion.angle, motion.shift) == pytest.approx((angle, shift), abs=0.01)
    assert motion.axis == pytest.approx(AXIS, abs=1e-3)
    if angle:
        assert np.cross(motion.point - POINT, AXIS) == pytest.approx([0, 0, 0], abs=0.05)


@pytest.mark.parametrize("options", [{}, {"measure": "A:5-6"}, {"fit": "A", "measure": "A"}])
def test_no_motion_without_a_second_part_that_can_turn(options):
    assert compared(only(protease(), "A"), only(protease(), "A"), **options).motion is None


def test_the_report_the_table_and_json_have_it(command, tmp_path):
    model, reference, table = (tmp_path / name for name in ("model.pdb", "ref.pdb", "t.tsv"))
    model.write_text(decoys.pdb_text(displaced(13, -1.5)))
    reference.write_text(decoys.pdb_text(only(protease(), "AB")))
    arguments = "compare", model, reference, "--measure", "B", "--chain-mapping", "A:A"
    report = " ".join(command(*arguments, "-o", table).out.split())
    assert "measured 13.0 -1.50 -0.6667, 0.3333, 0.6667" in report
    row = dict(zip(*(line.split("\t") for line in table.read_text().splitlines()), strict=True))
    cells = float(row["motion_angle"]), float(row["motion_shift"])
    assert cells == pytest.approx((13, -1.5), abs=0.01)
    (record,) = json.loads(command(*arguments, "--json").out)
    assert record["motion"]["axis"] == pytest.approx(AXIS, abs=1e-3)


def test_a_part_that_has_not_moved_is_given_no_axis(structures, command):
    path = structures / "1hpv.pdb"
    report = command("compare", path, path, "--measure", "B").out
    assert "measured 0.0 0.00 - -" in " ".join(report.split())
