from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from comparison.samples import compared, kabsch, only, protease, residue, rmsd, translated
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decoys
from support.decoys import pdb_text

from lovoalign_dfo import compare
from lovoalign_dfo.metrics import symmetric_rmsd as pairing
from lovoalign_dfo.metrics.symmetric_rmsd import graph_of, symmetric_rmsd


def dimer_and_inhibitor():
    return only(protease(), "AB"), protease()[-1]


def hexagon(name="BNZ", first="C1", chain="A", number=300):
    angles = np.arange(6) * np.pi / 3
    points = 1.39 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    names = [first, "C2", "C3", "C4", "C5", "C6"]
    atoms = dict(zip(names, points + protease()[-1].coords.mean(axis=0), strict=True))
    return residue(chain, number, name, atoms, is_ligand=True)


@pytest.mark.parametrize("max_listed", [1, 2000], ids=["integer programming", "listing"])
@settings(max_examples=40)
@given(st.text("CCO", min_size=1, max_size=6), st.integers(0, 2), st.integers(0, 10_000))
def test_symmetric_rmsd_is_the_least_over_all_pairings_that_keep_the_bonds(
    max_listed, elements, n_missing, seed
):
    rng, size = np.random.default_rng(seed), len(elements)
    bonded = np.triu(rng.random((size, size)) < 0.4, 1)
    graph = graph_of(elements, np.argwhere(bonded).tolist())
    bonded, letters = bonded | bonded.T, np.array(list(elements))
    kept = rng.permutation(size)[: max(size - n_missing, 1)]
    whole, part = rng.normal(size=(size, 3)), rng.normal(size=(len(kept), 3))
    expected = min(
        rmsd(whole[order], part)
        for order in map(list, permutations(range(size), len(kept)))
        if (letters[order] == letters[kept]).all()
        and (bonded[order][:, order] == bonded[kept][:, kept]).all()
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairing, "_MAX_PAIRINGS", max_listed)
        patch.setattr(pairing, "_pairings", pairing._pairings.__wrapped__)
        found = symmetric_rmsd(graph.take(kept), part, graph, whole)
    assert found[:3] == (pytest.approx(expected), len(kept), True)


def star():
    """A platinum with six P(CH₃)₃ groups, which has 6! · 6⁶ symmetries."""
    atoms, axes = {"PT": np.zeros(3)}, np.vstack([np.eye(3), -np.eye(3)])
    for arm, axis in enumerate(axes):
        atoms[f"P{arm}"] = 2.4 * axis
        across = np.roll(axis, 1), np.roll(axis, 2)
        for k, angle in enumerate(np.arange(3) * 2 * np.pi / 3):
            side = np.cos(angle) * across[0] + np.sin(angle) * across[1]
            atoms[f"C{arm}{k}"] = 3.4 * axis + 1.5 * side
    ligand = residue("A", 300, "LIG", atoms, is_ligand=True)
    ligand = replace(ligand, elements=("PT", *ligand.elements[1:]))
    return translated([ligand], protease()[-1].coords.mean(axis=0))[0]


def test_millions_of_symmetries_are_searched_exactly_or_noted(monkeypatch):
    dimer, ligand = dimer_and_inhibitor()[0], star()
    model = translated([ligand.take(np.random.default_rng(0).permutation(25))], [0.3, 0, 0])
    result = compared([*dimer, *model], [*dimer, ligand])
    assert (result.ligand_rmsd, result.notes) == (pytest.approx(0.3, abs=1e-3), ())
    monkeypatch.setattr(pairing, "_MAX_VARIABLES", 0)
    result = compared([*dimer, *model], [*dimer, ligand])
    assert not result.ligands[0].is_exact
    assert "not every pairing of the atoms of LIG" in result.notes[0]


def test_the_fit_is_on_the_backbone_of_the_pocket():
    chain, inhibitor = only(protease(), "A"), protease()[-1]
    rng = np.random.default_rng(3)
    *model, posed = decoys.moved([*decoys.noisy(chain, rng, 0.5), inhibitor], rng)
    gaps = [np.linalg.norm(r.coords[:, None] - inhibitor.coords, axis=2).min() for r in chain]

    def pocket(residues):
        return np.vstack([r.coords[:4] for r, gap in zip(residues, gaps, strict=True) if gap < 10])

    expected = rmsd(kabsch(pocket(model), pocket(chain))(posed.coords), inhibitor.coords)
    result = compared([*model, posed], [*chain, inhibitor])
    assert result.ligand_rmsd == pytest.approx(expected, abs=2e-3)


def test_a_turned_ring_under_other_names_is_where_it_was():
    dimer, ring = dimer_and_inhibitor()[0], hexagon()
    turned = replace(ring, name="LIG", chain="Z", coords=np.roll(ring.coords, 1, axis=0) + 0.5)
    (found,) = compared([*dimer, turned], [*dimer, ring]).ligands
    assert (found.name, found.model_name, found.model_chain) == ("BNZ", "LIG", "Z")
    assert found.rmsd == pytest.approx(0.5 * 3**0.5, abs=1e-3)


def test_another_compound_is_no_match_and_the_ranked_ligand_is_named():
    dimer, ring = dimer_and_inhibitor()[0], hexagon()
    ion = residue("A", 301, "K", {"K": ring.coords[0] + 3}, is_ligand=True)
    hexane = replace(ring, name="HEX", coords=ring.coords[0] + np.outer(range(6), [1.5, 0, 0]))
    for other in hexagon("PYR", first="N1"), hexane:
        result = compared([*dimer, other, ion], [*dimer, ring, ion])
        assert [each.rmsd for each in result.ligands] == [None, pytest.approx(0, abs=1e-6)]
        assert result.ligand == "K"
        assert "no match for the ligand BNZ" in result.notes[0]


def test_a_model_with_only_another_ligand_is_noted():
    dimer, inhibitor = dimer_and_inhibitor()
    assert "no match for the ligand 478" in compared([*dimer, hexagon()], protease()).notes[0]
    assert compared(dimer, protease()).notes == ()
    assert "no match" in compared(dimer, [*dimer, inhibitor], ligands="478").notes[0]


def test_copies_go_to_their_nearest_sites():
    dimer = dimer_and_inhibitor()[0]
    sites = [hexagon(), *translated([hexagon(number=301)], [0, 0, 6])]
    model = [replace(sites[1], label=" 300 "), replace(sites[0], label=" 301 ")]
    result = compared([*dimer, *translated(model, [0, 0, 1])], [*dimer, *sites])
    assert [each.model_residue for each in result.ligands] == ["301", "300"]
    assert result.ligand_rmsd == pytest.approx(1, abs=1e-3)


def test_a_ligand_in_the_like_pocket_of_a_homomer_is_right():
    dimer, inhibitor = dimer_and_inhibitor()
    first, second = (np.array([r.coords[1] for r in only(dimer, chain)]) for chain in "AB")
    twofold = kabsch(np.vstack([first, second]), np.vstack([second, first]))
    model = [*dimer, replace(inhibitor, coords=twofold(inhibitor.coords))]
    assert compared(model, protease()).ligand_rmsd < 0.2
    assert compared(model, protease(), chain_mapping="A:A").ligand_rmsd > 5


@pytest.mark.parametrize("fault", ["stretched", "scattered", "partial"])
def test_poor_geometry_and_missing_atoms_do_not_hide_a_ligand(fault):
    dimer, inhibitor = dimer_and_inhibitor()
    rng, centre = np.random.default_rng(0), inhibitor.coords.mean(axis=0)
    model, reference, most = inhibitor, inhibitor, 1e-3
    if fault == "stretched":
        model = replace(inhibitor, name="LIG", coords=centre + 1.35 * (inhibitor.coords - centre))
        most += rmsd(model.coords, inhibitor.coords)
        model = replace(model.take(rng.permutation(35)), atoms=tuple(f"X{k}" for k in range(35)))
    elif fault == "scattered":
        model = replace(inhibitor, coords=inhibitor.coords + rng.normal(size=(35, 3)))
        most += rmsd(model.coords, inhibitor.coords)
    else:
        reference = inhibitor.take(slice(20))
    assert 0.9 * most - 1e-3 < compared([*dimer, model], [*dimer, reference]).ligand_rmsd < most


def test_the_file_s_bonds_are_believed_over_its_geometry():
    dimer, ring = dimer_and_inhibitor()[0], hexagon()
    opened = replace(ring, coords=ring.coords + np.outer([1, 0, 0, 0, 0, 0], [0, 0, 3]))
    renamed = replace(
        ring.take([0, 2, 4, 1, 3, 5]), name="LIG", atoms=tuple(map("C{}".format, "ABDEFG"))
    )
    model, lines = pdb_text([*dimer, renamed]), pdb_text([*dimer, opened]).splitlines()[:-1]
    assert compare(model, "\n".join(lines)).ligand_rmsd is None
    serials = [line[6:11] for line in lines[-6:]]
    lines += [f"CONECT{serials[k]}{serials[k - 1]}" for k in range(6)]
    assert compare(model, "\n".join(lines)).ligand_rmsd == pytest.approx(3 / 6**0.5, abs=1e-3)
