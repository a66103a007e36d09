"""The B-factors that each command writes, read by Gemmi and checked against the coordinates."""

from dataclasses import replace

import gemmi
import numpy as np
import pytest
from comparison.samples import only, protease
from report import handmade
from support import decoys

from lovoalign_dfo import (
    LovoAlignError,
    align,
    align_multiple,
    compare,
    fit_ensemble,
    read_structure,
)

ROUNDING = 0.008


def residues(path, chain, model=0):
    """A chain's C-alpha positions and B-factors, on which each residue's atoms must agree."""
    found = [each for each in gemmi.read_structure(str(path))[model][chain] if each.get_ca()]
    assert all(len({atom.b_iso for atom in residue}) == 1 for residue in found)
    alphas = [residue.get_ca() for residue in found]
    return np.array([a.pos.tolist() for a in alphas]), np.array([a.b_iso for a in alphas])


def alphas(chain):
    return np.array([each.coords[each.atoms.index("CA")] for each in chain])


def lddt_counts(model, reference):
    expected, found = (np.linalg.norm(xyz[:, None] - xyz, axis=2) for xyz in (reference, model))
    is_tested = (expected < 15) & (expected > 0)
    kept = np.mean([abs(found - expected) < limit for limit in (0.5, 1, 2, 4)], axis=0)
    return np.array([(kept * is_tested).sum(axis=1), is_tested.sum(axis=1)])


def expected(name, moved, reference):
    if name == "distance":
        return pytest.approx(np.linalg.norm(moved - reference, axis=1), abs=ROUNDING)
    return pytest.approx(np.divide(*lddt_counts(moved, reference)), abs=ROUNDING)


@pytest.fixture
def states(tmp_path):
    """The protease's chain A as ref.pdb, and a noisy copy elsewhere as model.pdb."""
    rng, reference = np.random.default_rng(0), only(protease(), "A")
    model = decoys.moved(decoys.noisy(reference, rng, 0.5), rng)
    (tmp_path / "ref.pdb").write_text(decoys.pdb_text(reference))
    (tmp_path / "model.pdb").write_text(decoys.pdb_text(model))
    return model, reference


@pytest.mark.parametrize("name", ["distance", "lddt"])
@pytest.mark.parametrize(
    "line",
    [
        "align model.pdb ref.pdb -o model.cif",
        "batch model.pdb ref.pdb --superposed .",
        "fit model.pdb --reference ref.pdb -o model.cif",
    ],
)
def test_each_residue_has_its_result(line, name, states, command):
    assert command(*line.split(), "--bfactor", name).status == 0
    moved, values = residues("model.cif", "A")
    if name == "lddt":  # Rounding the moved positions could take a distance across a limit.
        moved = read_structure("model.pdb").coords
    assert values == expected(name, moved, alphas(states[1]))


@pytest.mark.parametrize("line", ["compare model.pdb ref.pdb", "search ref.pdb model.pdb"])
def test_a_model_and_a_hit_have_their_distances(line, states, command):
    assert command(*line.split(), "--superposed", ".", "--bfactor", "distance").status == 0
    moved, values = residues("model.cif", "A")
    assert values == expected("distance", moved, alphas(states[1]))


def test_a_comparison_writes_the_lddt_of_its_table(states, tmp_path):
    result = compare(tmp_path / "model.pdb", f"{tmp_path / 'ref.pdb'}:A:11-99")
    result.write(tmp_path / "out.pdb", bfactor="lDDT")
    table = [-1] * 10 + [each.lddt for each in result.residues]
    assert residues(tmp_path / "out.pdb", "A")[1] == pytest.approx(table, abs=ROUNDING)


def test_whatever_has_no_result_gets_minus_one(structures, tmp_path):
    alignment = handmade.protease_chains(structures)
    alignment.write(path := tmp_path / "out.cif", bfactor="distance")
    assert residues(path, "B")[1] == pytest.approx([-1] * 4 + [*alignment.distances], abs=ROUNDING)
    every = gemmi.read_structure(str(path))[0].all()
    assert {at.atom.b_iso for at in every if at.chain.name != "B"} == {-1}


def test_only_the_aligned_model_has_results(structures, tmp_path):
    path = structures / "2sdf.pdb.gz"
    alignment = align(path, f"{path}:A:10-60", pairs="number")
    alignment.write(out := tmp_path / "out.pdb", bfactor="lddt")
    assert (residues(out, "A")[1] == 1).sum() == 51
    assert set(residues(out, "A", model=1)[1]) == {-1}


def test_several_atoms_of_a_residue_give_their_root_mean_square(structures, tmp_path):
    alignment = handmade.protease_chains(structures, atom="backbone")
    alignment.write(tmp_path / "out.pdb", bfactor="distance")
    by_residue = np.sqrt((alignment.distances.reshape(-1, 4) ** 2).mean(axis=1))
    assert residues(tmp_path / "out.pdb", "B")[1] == pytest.approx([-1, *by_residue], abs=ROUNDING)


def test_an_array_has_results_too(tmp_path):
    frames = handmade.helix("A" * 12).coords + np.random.default_rng(0).normal(0, 0.3, (2, 12, 3))
    fit_ensemble(frames, output=tmp_path / "out.pdb", bfactor="distance")
    chain = gemmi.read_structure(str(tmp_path / "out.pdb"))[1][0].name
    moved, values = residues(tmp_path / "out.pdb", chain, model=1)
    assert values == expected("distance", moved, frames[0])


def test_a_family_has_four_results(states, tmp_path):
    _, reference = states
    mutant = [replace(each, name="TRP") for each in reference[:3]] + reference[3:]
    mutant = decoys.noisy(mutant, np.random.default_rng(1), 0.4)
    (tmp_path / "mutant.pdb").write_text(decoys.pdb_text(mutant))
    family = align_multiple([tmp_path / f"{name}.pdb" for name in ("model", "ref", "mutant")])
    found = {}
    for name in "distance", "lddt", "spread", "conservation":
        family.write(tmp_path / "all.pdb", bfactor=name)
        found[name] = residues(tmp_path / "all.pdb", "A")[1]
        family.write(tmp_path / "common.pdb", bfactor=name, ensemble=True)
        assert residues(tmp_path / "common.pdb", "A")[1].tolist() == found[name].tolist()
    coords = np.array([residues(tmp_path / "all.pdb", "A", k)[0] for k in range(3)])
    first, *others = (each.coords for each in family.structures)
    counts = sum(lddt_counts(first, other) for other in others)
    assert found["distance"] == expected("distance", coords[0], coords[1:].mean(axis=0))
    assert found["lddt"] == pytest.approx(np.divide(*counts), abs=ROUNDING)
    assert found["spread"] == pytest.approx(np.sqrt(coords.var(axis=0).sum(axis=1)), abs=ROUNDING)
    assert found["conservation"] == pytest.approx([2 / 3] * 3 + [1] * 96, abs=ROUNDING)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("align a b --bfactor distance", "add --output FILE"),
        ("align a b -o c.pdb --bfactor spread", "choose from distance, lddt"),
        ("batch a b --bfactor lddt", "add --superposed DIR"),
        ("search a b --bfactor lddt", "add --superposed DIR"),
        ("compare a b --bfactor lddt", "add --superposed DIR"),
        ("multiple a b --bfactor spread", "or --ensemble"),
        ("fit a -o b.xtc --bfactor distance", ".pdb or .cif"),
    ],
)
def test_a_result_with_no_place_is_refused_before_any_reading(line, advice, command):
    status, _, message = command(*line.split())
    assert (status, message.count("\n")) == (1, 1)
    assert advice in message


def test_a_report_has_no_bfactors(tmp_path):
    with pytest.raises(LovoAlignError, match="needs a structure file"):
        handmade.gapped().write(tmp_path / "out.json", bfactor="distance")
