"""pLDDT is told from the B-factors of a structure that has lost its header."""

import re

import numpy as np
import pytest
from structure.handmade import record

from lovoalign_dfo import read_structure
from lovoalign_dfo.structure.all_atoms import heavy_atoms, selected_model
from lovoalign_dfo.structure.confidence import residue_plddt

BALL = 5.0 * np.array([p for p in np.ndindex(7, 7, 7) if np.linalg.norm(np.subtract(p, 3)) <= 3])
EXPOSURE = (np.linalg.norm(BALL - 15, axis=1) / 15) ** 2  # 0 in the middle, and 1 at the surface


def plddt_of(source):
    structure = read_structure(source, "all")
    heavy = heavy_atoms(structure)
    return residue_plddt(heavy.atoms, heavy.anchors, selected_model(structure))


def ball(values, others=()):
    """C-alphas with these values, and further atoms whose values differ by `others`."""
    return "".join(
        record("ALA", n, xyz + k, name, b=value + step)
        for n, (xyz, value) in enumerate(zip(BALL, values, strict=True))
        for k, (name, step) in enumerate(zip([" CA ", " N  ", " C  "], [0, *others], strict=False))
    )


@pytest.mark.parametrize("core", [45, 65, 98])
def test_values_that_fall_towards_the_surface_are_plddt(core):
    values = (core - 20 * EXPOSURE).round(2)
    np.testing.assert_allclose(plddt_of(ball(values, [-3, -1])), values)


def test_high_values_by_residue_are_plddt_wherever_they_are_low():
    values = (65 + 30 * EXPOSURE**3).round(2)
    np.testing.assert_allclose(plddt_of(ball(values, [0, 0])), values)


@pytest.mark.parametrize(
    "text",
    [
        ball(25 + 20 * EXPOSURE),
        ball(65 + 30 * EXPOSURE**3),
        ball(50 - 10 * EXPOSURE, [-20, 15]),
        ball(50 - 10 * EXPOSURE) + record("HOH", 900, (50, 0, 0), " O  ", kind="HETATM"),
    ],
    ids=["low in the core", "high, but lower in the core", "scattered", "water"],
)
def test_bfactors_are_no_plddt(text):
    assert plddt_of(text) is None


def test_real_predictions_keep_their_plddt(data):
    names = "ordinary/esmfold_predicted.pdb", "cases/NRAS_BRAF_GDP_model_0.cif.gz"
    for name in (*names, "predicted/P51693.pdb.gz"):
        path = data / "files" / name
        bfactors = read_structure(path, "all")._bfactors
        np.testing.assert_allclose(plddt_of(path), bfactors * (100 if bfactors.max() <= 1 else 1))


@pytest.mark.parametrize("name", ["dna", "thrombin", "receptor_fusion", "3o21_CD"])
def test_real_crystals_without_a_header_have_none(data, name):
    text = (data / f"samples/faults/{name}.pdb").read_text()
    assert plddt_of("".join(re.findall(r"ATOM.*\n", text))) is None
