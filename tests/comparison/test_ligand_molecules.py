"""A ligand is a bonded molecule, however its file divides it into residues and names its atoms."""

from dataclasses import replace

import numpy as np
import pytest
from comparison.samples import compared, only, protease, residue, rmsd, translated
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decoys
from support.decoys import pdb_text

from lovoalign_dfo import LovoAlignError, compare

CHAIN = only(protease(), "A")
INHIBITOR = protease()[-1]
SULFUR = INHIBITOR.coords[INHIBITOR.elements.index("S")]
OUTSIDE = CHAIN[39].coords[1] + 3.0  # At the chain's surface, far from the inhibitor


def outside(*offset):
    return OUTSIDE + offset


def ligand(name, atoms, number=300, elements=None):
    made = residue("A", number, name, atoms, is_ligand=True)
    return replace(made, elements=elements or made.elements)


def ion(element, position, number=310):
    return ligand(element, {element: position}, number, (element,))


def glycol(start, number=300):
    steps = [[0, 0, 0], [1.2, 0.8, 0], [2.4, -0.1, 0], [3.6, 0.7, 0]]
    return ligand("EDO", dict(zip(["O1", "C1", "C2", "O2"], start + steps, strict=True)), number)


def haem(centre):
    """An iron among four nitrogens, which a ring of carbons holds together."""
    atoms = {"FE": centre}
    for k in range(16):
        direction = np.array([np.cos(k * np.pi / 8), np.sin(k * np.pi / 8), 0])
        atoms[f"C{k}"] = centre + 3.6 * direction
        if k % 4 == 0:
            atoms[f"N{k}"] = centre + 2.1 * direction
    return ligand("HEM", atoms, elements=("FE", *(name[0] for name in list(atoms)[1:])))


def split(whole, parts, names="ABCDEFGH", first=400):
    return [
        replace(whole.take(rows), name=f"X{name}", label=f"{first + k:4} ")
        for k, (rows, name) in enumerate(zip(parts, names, strict=False))
    ]


def joined(ligands):
    """All under one residue id."""
    return [replace(each, name="LIG", chain="L", label="   1 ") for each in ligands]


def renamed(each, rng):
    """With its atoms in another order and under other names."""
    each = each.take(rng.permutation(len(each.atoms)))
    return replace(each, atoms=tuple(f"{name}{k}" for k, name in enumerate(each.elements)))


def relabelled(ligands, rng):
    """Each ligand cut into residues by planes or not, all joined or not, and renamed or not."""
    pieces = []
    for index, each in enumerate(ligands):
        order = np.argsort(each.coords @ rng.normal(size=3))
        parts = np.array_split(order, rng.integers(1, 2 + min(len(order) // 10, 3)))
        pieces += split(each, parts, first=400 + 10 * index) if len(parts) > 1 else [each]
    if rng.random() < 0.4:
        pieces = joined(ligands)
    return [renamed(each, rng) for each in pieces] if rng.random() < 0.7 else pieces


def shaken(residues, rng, scale):
    return [replace(r, coords=r.coords + rng.normal(0, scale, r.coords.shape)) for r in residues]


def scores(result):
    return [(each.formula, each.coverage, each.rmsd) for each in result.ligands]


def assert_labels_play_no_part(polymer, ligands, seed):
    rng = np.random.default_rng(seed)
    model, reference = ([*polymer, *relabelled(ligands, rng)] for _ in range(2))
    found = compared(model, reference).ligands
    assert [each.n_matched for each in found] == [len(each.atoms) for each in ligands]
    assert [each.rmsd for each in found] == pytest.approx([0] * len(ligands), abs=1e-6)

    noisy = shaken(ligands, rng, rng.uniform(0.02, 0.2))
    expected = scores(compared([*polymer, *noisy], [*polymer, *ligands]))
    found = scores(compared([*polymer, *relabelled(noisy, rng)], reference))
    assert found == [(formula, 1, pytest.approx(value, abs=1e-6)) for formula, _, value in expected]


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_relabelling_ligands_changes_no_score(seed):
    others = [glycol(OUTSIDE), ion("MG", OUTSIDE - [2.1, 0, 0]), glycol(outside(0, 0, 3.5), 301)]
    assert_labels_play_no_part(CHAIN, [INHIBITOR, *others], seed)


@pytest.mark.parametrize("name", ["1hho.cif.gz", "1ake.pdb.gz", "4jsv.pdb.gz"])
def test_relabelling_the_ligands_of_real_entries_changes_no_score(data, name):
    residues = decoys.read(data / "files" / "cases" / name)
    ligands = [each for each in residues if each.is_ligand]
    atoms = np.vstack([each.coords for each in ligands])
    pockets = [
        each.take(slice(4))
        for each in residues
        if not each.is_ligand and np.linalg.norm(atoms - each.coords[0], axis=1).min() < 12
    ]
    assert_labels_play_no_part(pockets, ligands, seed=len(name))


def test_a_ligand_of_several_residues_is_scored_whole_and_any_of_them_names_it():
    parts = np.array_split(np.argsort(INHIBITOR.coords[:, 0]), 3)
    (swung,) = decoys.turned([INHIBITOR], [INHIBITOR], np.random.default_rng(0), 15, 0, SULFUR)
    reference = [*CHAIN, *split(INHIBITOR, parts), glycol(OUTSIDE)]
    for name in "XC", "XA+XB+XC":
        (found,) = compared([*CHAIN, *split(swung, parts)], reference, ligands=name).ligands
        assert (found.name, found.residue, found.n_atoms) == ("XA+XB+XC", "400+401+402", 35)
        assert found.rmsd == pytest.approx(rmsd(swung.coords, INHIBITOR.coords), abs=2e-3)
    with pytest.raises(LovoAlignError, match=r"its ligands are XA\+XB\+XC, EDO"):
        compared(reference, reference, ligands="ATP")
    assert compared([*CHAIN, split(INHIBITOR, parts)[0]], reference).ligand is None


@pytest.mark.parametrize("lacking", ["model", "reference"])
@pytest.mark.parametrize("gone", [[0, 1], [INHIBITOR.elements.index("S")]], ids=["end", "middle"])
def test_a_ligand_that_lacks_atoms_matches_with_a_note(lacking, gone):
    part = INHIBITOR.take(np.delete(np.arange(35), gone))
    model, reference = (part, INHIBITOR) if lacking == "model" else (INHIBITOR, part)
    model = translated(joined([renamed(model, np.random.default_rng(0))]), [0.4, 0, 0])
    result = compared([*CHAIN, *model], [*CHAIN, reference])
    assert result.ligand_rmsd == pytest.approx(0.4, abs=1e-3)
    assert result.to_dict()["ligand_coverage"] == len(part.atoms) / 35
    assert f"over the {len(part.atoms)} atoms that both files have" in result.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_missing_atoms_together_do_not_hide_a_renamed_ligand(seed):
    rng = np.random.default_rng(seed)
    kept = np.sort(rng.permutation(35)[3:])
    (noisy,) = shaken([INHIBITOR], rng, 0.2)
    result = compared([*CHAIN, *joined([renamed(noisy, rng)])], [*CHAIN, INHIBITOR.take(kept)])
    expected = rmsd(noisy.coords[kept], INHIBITOR.coords[kept])
    assert result.ligand_rmsd == pytest.approx(expected, abs=1e-3)


def test_a_short_chain_that_touches_a_model_s_ligand_does_not_hide_it():
    peptide = [replace(each, chain="P") for each in CHAIN[:5]]
    peptide = translated(peptide, INHIBITOR.coords[0] + (0, 0, 1.5) - peptide[0].coords[0])
    model = [*CHAIN, *peptide, *joined([INHIBITOR])]
    assert compared(model, [*CHAIN, INHIBITOR.take(slice(2, None))]).ligand_coverage == 33 / 35


def test_both_files_may_lack_atoms_of_a_ligand_that_they_name_alike():
    model, reference = INHIBITOR.take(slice(2, None)), INHIBITOR.take(slice(-1))
    (found,) = compared([*CHAIN, *translated([model], [0.4, 0, 0])], [*CHAIN, reference]).ligands
    assert (found.n_matched, found.rmsd) == (32, pytest.approx(0.4, abs=1e-3))


def test_an_isomer_is_no_match_even_with_noise():
    isomer = replace(glycol(OUTSIDE), name="LIG", atoms=("C1", "O1", "O2", "C2"), elements="COOC")
    other = INHIBITOR.coords.copy()
    other[INHIBITOR.atoms.index("N3")] = other[0] + [0, 0, 1.4]
    moved = replace(INHIBITOR, name="LIG", coords=other)
    model = shaken([isomer, moved], np.random.default_rng(0), 0.05)
    assert compared([*CHAIN, *model], [*CHAIN, glycol(OUTSIDE), INHIBITOR]).ligand is None


@pytest.mark.parametrize("label", [list, joined])
@pytest.mark.parametrize("gap", [0.6, 1.5])
def test_ligands_that_clash_in_a_model_are_scored_apart(label, gap):
    first = glycol(OUTSIDE)
    reference = [first, glycol(outside(0, 0, 4), 301), INHIBITOR]
    shift = first.coords[1] + [0, gap, 0] - INHIBITOR.coords[0]
    model = label([first, *translated([INHIBITOR], shift)])
    result = compared([*CHAIN, *model], [*CHAIN, *reference])
    assert [each.coverage for each in result.ligands] == [1, None, 1]
    assert result.ligands[0].rmsd == pytest.approx(0, abs=1e-6)


def test_a_stretched_bond_between_residues_does_not_break_a_model_s_ligand():
    most, rest = split(INHIBITOR, [np.arange(3, 35), np.arange(3)])
    result = compared([*CHAIN, most, *translated([rest], [0, 0, 0.9])], [*CHAIN, INHIBITOR])
    assert (result.ligand_coverage, result.notes) == (1, ())


def test_a_metal_belongs_to_its_chelating_ring_and_joins_nothing_else():
    ring = haem(OUTSIDE)
    oxygen = ligand("OXY", {"O1": outside(0, 0, 1.8), "O2": outside(0.6, 0, 2.8)}, 301)
    reference = [*CHAIN, *split(ring, [[0], np.arange(1, 21)]), oxygen]
    result = compared([*CHAIN, *joined([ring, oxygen])], reference)
    assert [(each.formula, each.coverage) for each in result.ligands] == [("C16FeN4", 1), ("O2", 1)]


def test_a_part_of_a_metal_complex_is_not_taken_for_the_whole():
    ring = haem(OUTSIDE)
    result = compared([*CHAIN, *joined([ring])], [*CHAIN, ring.take(slice(-2))])
    assert result.ligand_coverage == 19 / 21


def test_conformers_of_different_residues_are_not_bonded():
    first, second = glycol(OUTSIDE), glycol(outside(0, 0, 1.5), 301)
    lines = pdb_text([*CHAIN, first, second.take(slice(1, 3))]).splitlines()
    assert len(compare("\n".join(lines), "\n".join(lines)).ligands) == 1
    text = "\n".join(
        line[:16] + "AB"[int(line[25])] + line[17:] if "EDO" in line else line for line in lines
    )
    assert [each.n_matched for each in compare(text, text).ligands] == [4, 2]


def test_the_file_s_link_joins_residues_that_lie_apart():
    text = pdb_text([*CHAIN, glycol(OUTSIDE), glycol(outside(0, 0, 2.4), 301)])
    link = f"{'LINK':13}C1  EDO A 300{'':17}C1  EDO A 301     1555   1555  2.40\n"
    assert [each.name for each in compare(text, text).ligands] == ["EDO", "EDO"]
    assert [each.name for each in compare(text, link + text).ligands] == ["EDO+EDO"]


def test_unlike_ligands_of_one_name_are_not_averaged():
    model = joined([INHIBITOR, *translated([glycol(OUTSIDE)], [0, 0, 1])])
    result = compared([*CHAIN, *model], [*CHAIN, *joined([INHIBITOR, glycol(OUTSIDE)])])
    assert [each.rmsd for each in result.ligands] == pytest.approx([0, 1], abs=1e-3)
    assert result.ligand_rmsd == pytest.approx(0, abs=1e-6)


def test_a_peptide_like_chain_is_a_ligand_and_no_part_of_its_own_pocket():
    peptide = [replace(each, chain="I") for each in only(protease(), "B")[24:28]]
    peptide[1:3] = [replace(each, name="STA") for each in peptide[1:3]]
    columns = {
        name: sum((getattr(each, name) for each in peptide), ())
        for name in ("atoms", "elements", "first_names")
    }
    whole = replace(INHIBITOR, coords=np.vstack([each.coords for each in peptide]), **columns)
    for model in peptide, joined([renamed(whole, np.random.default_rng(0))]):
        result = compared([*CHAIN, *translated(model, [0.4, 0, 0])], [*CHAIN, *peptide])
        assert (result.ligand, result.ligand_rmsd) == ("ASP+STA+STA+ALA", pytest.approx(0.4, 1e-3))


@pytest.mark.parametrize("name", ["UNK", "LIG"])
@pytest.mark.parametrize("chain", ["A", "Z", " "])
def test_a_docking_program_s_atom_records_without_elements_are_read(name, chain):
    ligands = [INHIBITOR, ion("CA", OUTSIDE), ion("CU", OUTSIDE + 4, 311)]
    model = [replace(each, name=name, chain=chain, label="   1 ") for each in ligands]
    model[0] = replace(model[0], atoms=INHIBITOR.elements)
    model[1:] = [replace(each, name=each.atoms[0] + "2") for each in model[1:]]
    lines = pdb_text([*CHAIN, *model]).replace("HETATM", "ATOM  ").splitlines()
    text = "\n".join(line[:66] for line in lines if line != "TER")
    found = compare(text, pdb_text([*CHAIN, *ligands])).ligands
    assert [each.rmsd for each in found] == pytest.approx([0, 0, 0], abs=1e-6)
