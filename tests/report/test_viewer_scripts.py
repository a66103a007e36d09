import base64
import json
import os
import re
import shutil
import subprocess
import zlib
from dataclasses import replace

import gemmi
import numpy as np
import pytest
from comparison.samples import protease
from report import handmade
from support.decoys import pdb_text

from lovoalign_dfo import align, read_structure

INSPECT = """
import json
from pymol import cmd

ROLES = ("mobile", "target")

def colours(scene):
    cmd.scene(scene, "recall", animate=0)
    found = []
    cmd.iterate("mobile and name CA", "found.append(color)", space={"found": found})
    return [[round(255 * part) for part in cmd.get_color_tuple(index)] for index in found]

with open("seen.json", "w") as file:
    json.dump({
        "names": cmd.get_names("public"),
        "paired": [cmd.get_coords(role + "_paired and name CA").tolist() for role in ROLES],
        "cartoon": cmd.count_atoms("name CA and rep cartoon"),
        "structure": colours("structure"),
        "distance": colours("distance"),
    }, file)
"""


INSPECT_MOTION = """
import json
from pymol import cmd

seen = {"extent": cmd.get_extent("axis_2"), "kind": cmd.get_type("axis_2")}
for scene in "structure", "distance", "motion":
    cmd.scene(scene, "recall", animate=0)
    seen[scene] = cmd.get_names("objects", enabled_only=1)
seen["unbent"] = cmd.get_coords("mobile_unbent").tolist()
cmd.iterate("mobile_unbent", "seen.setdefault('colours', []).append(color)", space={"seen": seen})
cmd.iterate("turn_2", "seen['label'] = label", space={"seen": seen})
with open("seen.json", "w") as file:
    json.dump(seen, file)
"""
# The hinge of `handmade.hinged` is the fixed point of z ↦ z exp(40° i) + 1 + 2i.
PIVOT = (1 + 2j) / (1 - np.exp(1j * np.radians(40)))


def seen_by_pymol(alignment, folder, inspect=INSPECT):
    if not (pymol := shutil.which("pymol")):
        pytest.skip("PyMOL is not on PATH")
    alignment.write(folder / "view.pml")
    (folder / "inspect_view.py").write_text(inspect)
    # Debian's launcher takes the first python3 on PATH, which must not be that of a virtualenv.
    done = subprocess.run(
        [pymol, "-cqk", "view.pml", "inspect_view.py"],
        cwd=folder,
        env={"PATH": os.pathsep.join([os.path.dirname(pymol), os.defpath]), "HOME": str(folder)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    output = done.stdout + done.stderr
    assert not re.search("Error|Traceback", output), output[-2000:]
    return json.loads((folder / "seen.json").read_text())


def test_pymol_shows_the_pairs_at_the_reported_rmsd(structures, tmp_path):
    alignment = handmade.protease_chains(structures)
    seen = seen_by_pymol(alignment, tmp_path)
    mobile, target = np.array(seen["paired"])
    assert len(mobile) == 95
    assert np.sqrt(((mobile - target) ** 2).sum(axis=1).mean()) == pytest.approx(
        alignment.rmsd, abs=1e-3
    )
    assert seen["cartoon"] == 2 * 99
    assert seen["structure"][0] != seen["structure"][4] == seen["structure"][-1]


def test_pymol_draws_the_axis_and_shows_both_states(tmp_path):
    alignment = handmade.hinged()
    seen = seen_by_pymol(alignment, tmp_path, INSPECT_MOTION)
    low, high = np.array(seen["extent"])
    assert (seen["kind"], seen["label"]) == ("object:cgo", "40.0 degrees")
    assert (low + high)[:2] / 2 == pytest.approx([PIVOT.real, PIVOT.imag], abs=0.01)
    assert low[2] < 0 < alignment.target.coords[:, 2].max() < high[2]
    assert seen["structure"] == seen["distance"] == ["mobile", "target", "axis_2", "turn_2"]
    assert seen["motion"] == ["target", "axis_2", "turn_2", "mobile_unbent"]
    assert seen["unbent"] == pytest.approx(alignment.mobile.coords, abs=1e-3)
    assert np.flatnonzero(np.diff(seen["colours"])).tolist() == [11]


def test_chimerax_draws_an_arrow_along_the_axis(tmp_path):
    handmade.hinged().write(tmp_path / "view.cxc")
    script = (tmp_path / "view.cxc").read_text()
    shapes = re.findall(r"^shape (\w+) fromPoint (\S+) toPoint (\S+) .* name axis_2$", script, re.M)
    assert [kind for kind, *_ in shapes] == ["cylinder", "cone"]
    points = np.array([end.split(",") for _, *ends in shapes for end in ends], float)
    assert points[:, 0] + 1j * points[:, 1] == pytest.approx([PIVOT] * 4, abs=1e-3)
    assert points[0, 2] < points[1, 2] == points[2, 2] < points[3, 2]
    assert re.search("alias by_body .* & /A:1-12 rgb.* & /A:13-20 rgb", script)


def test_pymol_finds_blank_chains_and_odd_numbers(tmp_path):
    seen = seen_by_pymol(handmade.gapped(), tmp_path)
    assert [len(side) for side in seen["paired"]] == [4, 4]
    blue, grey, yellow, orange = [42, 92, 170], [195, 200, 207], [243, 205, 90], [238, 127, 55]
    assert seen["distance"] == [blue, blue, grey, yellow, orange]


def test_names_stay_text_in_pymol(tmp_path):
    seen = seen_by_pymol(handmade.with_hostile_names(), tmp_path)
    assert seen["names"] == ["mobile", "mobile_paired", "target", "target_paired"]
    assert [len(side) for side in seen["paired"]] == [8, 8]
    assert re.fullmatch(r"# [\w %.,:/-]+", (tmp_path / "view.pml").read_text().splitlines()[0])


def test_chimerax_script_opens_superposed_companions(structures, tmp_path):
    alignment = handmade.protease_chains(structures)
    alignment.write(tmp_path / "view.cxc")
    script = (tmp_path / "view.cxc").read_text()
    mobile, target = (read_structure(tmp_path / name) for name in re.findall(r"open (\S+)", script))
    distances = np.linalg.norm(mobile.coords - target.coords, axis=1)
    assert distances[4:] == pytest.approx(alignment.distances, abs=2e-3)
    assert 'name mobile_paired ##name="mobile" & /B:5-99\n' in script


@pytest.mark.parametrize("chain", ["L", " "])
def test_a_bound_ligand_with_its_own_chain_goes_with_the_selected_chains(chain, tmp_path):
    *dimer, inhibitor = protease()
    distant = replace(inhibitor, chain="M", name="FAR", coords=inhibitor.coords + 50)
    (path := tmp_path / "in.pdb").write_text(
        pdb_text([*dimer, replace(inhibitor, chain=chain), distant])
    )
    alignment = align(f"{path}:A", f"{path}:A,B")
    alignment.write(tmp_path / "view.cxc")
    alignment.write(tmp_path / "view.pml")
    (packed,) = re.findall('superposition = "(.*)"', (tmp_path / "view.pml").read_text())
    sides = json.loads(zlib.decompress(base64.b64decode(packed)))
    for role, expected in ("mobile", {"478"}), ("target", {"478", "FAR"}):
        for text in sides[role]["cif"], (tmp_path / f"view_{role}.cif").read_text():
            assert {*gemmi.read_structure_string(text)[0].get_all_residue_names()} & {
                "478",
                "FAR",
            } == expected


def test_chimerax_spells_blank_chains_and_odd_numbers(tmp_path):
    handmade.gapped().write(tmp_path / "view.cxc")
    script = (tmp_path / "view.cxc").read_text()
    assert "& /A:-1,0,52A,53\n" in script
    assert 'target" & /A:1-2,4-5\n' in script
    assert "# Chain _ of the target is chain A here.\n" in script
    assert read_structure(tmp_path / "view_target.cif").chains == ("A",)


def with_a_repeated_chain_and_an_insertion():
    numbers = ["99", "100", "100A", "101", "102", "1", "2", "3"]
    both = handmade.helix("ACDEFGHI", chains=["A"] * 5 + ["A_2"] * 3, numbers=numbers)
    return handmade.paired(both, both, [(k, k) for k in range(8) if k != 2])


def test_chimerax_names_the_paired_residues_and_no_others(tmp_path):
    with_a_repeated_chain_and_an_insertion().write(tmp_path / "view.cxc")
    assert 'mobile" & /A:99-100,101-102/B:1-3\n' in (tmp_path / "view.cxc").read_text()
    assert read_structure(tmp_path / "view_mobile.cif:B").residue_ids == ("1", "2", "3")


def test_chimerax_range_stops_at_an_insertion_that_was_not_selected(tmp_path):
    with_a_repeated_chain_and_an_insertion().write(tmp_path / "whole.cif")
    part = read_structure(tmp_path / "whole.cif:A").take([0, 1, 3, 4])
    handmade.paired(part, part, [(k, k) for k in range(4)]).write(tmp_path / "view.cxc")
    assert 'mobile" & /A:99-100,101-102\n' in (tmp_path / "view.cxc").read_text()


def test_pymol_names_the_paired_residues_and_no_others(tmp_path):
    seen = seen_by_pymol(with_a_repeated_chain_and_an_insertion(), tmp_path)
    assert [len(side) for side in seen["paired"]] == [7, 7]


def test_names_stay_text_in_chimerax(tmp_path):
    path = tmp_path / "a; delete 'all'.cxc"
    handmade.with_hostile_names().write(path)
    script = path.read_text()
    assert "& /A:1-4/B:5-8\n" in script
    assert not re.search("[<>'$]", script)
    verbs = {command.split()[0] for command in re.split("[;\n]", script.strip())}
    assert verbs == {"#", "open", "name", "alias", "color", "by_structure", "set", "view"}
    assert all((tmp_path / name).is_file() for name in re.findall(r"open (\S+)", script))
