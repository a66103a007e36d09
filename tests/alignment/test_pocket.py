"""Aligning around a ligand, and carrying it into the target."""

import json

import gemmi
import numpy as np
import pytest
from support.chains import distance_matrix, random_rotation

from lovoalign_dfo import LovoAlignError, align, read_structure
from lovoalign_dfo.cli import main
from scripts.datasets.examples import bend, placed, position, read_atoms
from tests.structure.handmade import record

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PROTEASE = [line[:66] for line in read_atoms("1hpv.pdb")]
DIMER = [line for line in PROTEASE if line.startswith("ATOM")]
INHIBITOR = [line for line in PROTEASE if line.startswith("HETATM")]
CENTRE = np.mean([position(line) for line in INHIBITOR], axis=0)
ROTATION, SHIFT = random_rotation(3), np.array([20.0, -7.0, 11.0])


def text(*parts):
    return "".join(line.rstrip("\n") + "\n" for part in parts for line in part)


def move(xyz):
    return xyz @ ROTATION.T + SHIFT


def moved(lines):
    return [placed(line, move(position(line))) for line in lines]


def hetero(name, number, offset, atom=" C1 ", serial=1, **fields):
    line = record(name, number, CENTRE + offset, atom, kind="HETATM", **{"chain": "B"} | fields)
    return f"{line[:6]}{serial:5}{line[11:]}"


def metal(element, number, offset):
    return hetero(element, number, offset, element, element=element)


def carried_into(tmp_path, ligand, around, own=(), suffix=".pdb"):
    """Carry a ligand into a moved copy of the protease; return the pocket, and Gemmi's reading."""
    result = align(text(DIMER, ligand), text(moved([*DIMER, *own])), around=around)
    result.write(path := tmp_path / f"filled{suffix}", format="transplant")
    return result.pocket, gemmi.read_structure(str(path))


def atoms_of(structure, name):
    return [each for each in structure[0].all() if each.residue.name == name]


def coords_of(structure, name):
    return np.array([each.atom.pos.tolist() for each in atoms_of(structure, name)])


@pytest.mark.parametrize("suffix", [".pdb", ".cif"])
def test_a_ligand_between_two_chains_returns_to_its_place_in_a_moved_copy(tmp_path, suffix):
    pocket, written = carried_into(tmp_path, INHIBITOR, "478", suffix=suffix)
    expected = move(np.array([position(line) for line in INHIBITOR]))
    assert coords_of(written, "478") == pytest.approx(expected, abs=0.005)
    assert pocket.coords == pytest.approx(expected, abs=0.005)
    assert written[0].count_atom_sites() == len(PROTEASE)
    assert (pocket.sequence_identity, pocket.clashes, round(pocket.rmsd, 2)) == (1, (), 0)
    near = distance_matrix(
        np.array([position(line) for line in DIMER]), expected @ ROTATION - SHIFT @ ROTATION
    )
    lining = {line[21:26] for line, row in zip(DIMER, near, strict=True) if row.min() <= 6}
    assert len(pocket.residues) == pocket.n_aligned == len(lining)


@pytest.mark.parametrize("is_renamed", [False, True])
def test_a_pocket_is_followed_into_a_domain_that_has_turned(is_renamed):
    """Without a sequence to pair them by, the residues are paired across the hinge by structure."""
    protein = [line for line in read_atoms("1ldm_A.pdb") if line.startswith("ATOM")]
    turned = [line[:17] + "UNK" + line[20:] if is_renamed else line for line in bend(protein)]
    row = next(k for k, line in enumerate(protein) if line[12:26] == f" CB {line[16:22]} 270")
    ion = record("ZN", 400, position(protein[row]), "ZN", kind="HETATM", element="ZN")
    result = align(text(protein, [ion]), text(turned), around="ZN")
    assert result.pocket.coords[0] == pytest.approx(position(turned[row]), abs=0.02)
    moved_chain = result.transform.apply(result.mobile.coords[result.pairs[:, 0]])
    distances = np.linalg.norm(moved_chain - result.target.coords[result.pairs[:, 1]], axis=1)
    assert result.distances == pytest.approx(distances)
    assert "Pocket RMSD" in result.report("html")


def test_a_loop_that_has_moved_does_not_pull_the_ligand_along():
    opened = [
        placed(line, position(line) + 4.0) if 46 <= int(line[22:26]) <= 54 else line
        for line in DIMER
    ]
    pocket = align(text(PROTEASE), text(opened), around="478").pocket
    assert pocket.coords.mean(axis=0) == pytest.approx(CENTRE, abs=0.05)


def test_the_chains_are_those_of_the_pocket_and_their_match():
    other = [line[:21] + "X" + line[22:] for line in DIMER if line[21] == "A"]
    far = [placed(line, position(line) + 200) for line in other]
    holo, apo = (
        text(far, ["TER"], lines) for lines in (read_atoms("1bdm_A.pdb"), read_atoms("1ldm_A.pdb"))
    )
    result = align(holo, apo, around="NAX")
    assert (result.mobile.chains, result.target.chains) == (("A",), ("A",))


def test_a_pocket_is_found_in_a_molecule_that_is_cut_into_chains():
    cut = [
        line[:21] + "AB"[int(line[22:26]) > 90] + line[22:]
        for line in read_atoms("1bdm_A.pdb")
        if line.startswith("ATOM")
    ]
    pocket = align(text(read_atoms("1bdm_A.pdb")), text(cut), around="NAX").pocket
    assert (pocket.n_identical, round(pocket.rmsd, 2)) == (len(pocket.residues), 0)


def test_bound_metals_go_along_unless_the_target_has_them(tmp_path):
    ligand = [hetero("PO4", 300, 0, " O1 "), metal("MG", 301, (2, 0, 0))]
    ligand += [metal("MN", 302, (-2, 0, 0)), metal("ZN", 303, (0, 0, 5))]
    pocket, written = carried_into(tmp_path, ligand, "PO4", [metal("MN", 7, (-2.3, 0, 0))])
    assert (pocket.metals, pocket.target_metals) == (("MG B:301",), ("MN B:7",))
    assert [len(atoms_of(written, name)) for name in ("MG", "MN", "ZN")] == [1, 1, 0]


@pytest.mark.parametrize("suffix", [".pdb", ".cif"])
def test_the_targets_own_ligand_and_water_stay_and_are_reported(tmp_path, suffix):
    own = [
        hetero("LIG", 100, 0.5),
        hetero("HOH", 101, -0.9, " O  "),
        hetero("HOH", 102, 30, " O  "),
    ]
    pocket, written = carried_into(tmp_path, [hetero("LIG", 25, 0)], "LIG", own, suffix)
    assert [(each.kind, each.residue) for each in pocket.clashes] == [
        ("ligand", "LIG B:100"),
        ("water", "HOH B:101"),
    ]
    assert pocket.clashes[0].distance == pytest.approx(0.5 * 3**0.5, abs=0.005)
    assert pocket.written_as == ("LG1 B:103",)
    assert [len(atoms_of(written, name)) for name in ("LIG", "LG1", "HOH")] == [1, 1, 2]


def test_a_side_chain_in_the_way_is_a_clash_but_a_covalent_bond_is_none(tmp_path):
    row = next(k for k, line in enumerate(DIMER) if line[12:26] == " CD1 ILE A  50")
    offset = position(DIMER[row]) - CENTRE
    ligand = [hetero("XYZ", 300, offset * (1 - 1.5 / np.linalg.norm(offset)), serial=9000)]
    ligand.append(f"CONECT 9000{DIMER[row][6:11]}")
    pocket, written = carried_into(tmp_path, ligand, "XYZ")
    assert pocket.clashes == ()
    assert [str(bond.partner2) for bond in written.connections] == ["A/ILE 50/CD1"]
    mutant = [line.replace("ILE A  50", "LEU A  50") for line in DIMER]
    clash = align(text(DIMER, ligand), text(mutant), around="XYZ").pocket.clashes[0]
    assert clash[:5] == ("LEU A:50", "CD1", "polymer", "XYZ B:300", "C1")


@pytest.mark.parametrize("by_way_of_cif", [False, True])
def test_a_ligand_keeps_its_residues_conformers_hydrogens_and_bonds(tmp_path, by_way_of_cif):
    sugar = [
        hetero("AAA", 1, (0, 0, 0), " C1 ", 9001, chain="S"),
        hetero("AAA", 1, (0, 1.2, 0), " O1 ", 9002, chain="S"),
        hetero("AAA", 1, (0, -1, 0), " H1 ", 9003, chain="S"),
        hetero("BBB", 2, (1.4, 0, 0), " O4 ", 9004, chain="S"),
        hetero("BBB", 2, (2.4, 1, 0), " C4 ", 9005, chain="S", altloc="A", occupancy=0.6),
        hetero("BBB", 2, (2.4, -1, 0), " C4 ", 9006, chain="S", altloc="B", occupancy=0.4),
    ]
    holo = text(DIMER, sugar, ["CONECT 9001 9002 9002 9003 9004", "CONECT 9004 9005 9006"])
    if by_way_of_cif:
        holo = align(holo, holo).report("structure")
    result = align(holo, text(moved(DIMER)), around="BBB")
    for name in "filled.pdb", "filled.cif":
        result.write(tmp_path / name, format="transplant")
        written = gemmi.read_structure(str(tmp_path / name))
        assert [each.atom.altloc for each in atoms_of(written, "BBB")] == ["\0", "A", "B"]
        assert [each.atom.name for each in atoms_of(written, "AAA")] == ["C1", "O1", "H1"]
        (link,) = written.connections
        assert {link.partner1.atom_name, link.partner2.atom_name} == {"C1", "O4"}
    conect = gemmi.read_structure(str(tmp_path / "filled.pdb")).conect_map
    assert sorted(map(len, conect.values())) == [1, 1, 1, 2, 3, 4]
    table = gemmi.cif.read(str(tmp_path / "filled.cif"))[0].find(
        "_chem_comp_bond.", ["comp_id", "atom_id_1", "atom_id_2", "value_order"]
    )
    assert [list(row) for row in table].count(["AAA", "C1", "O1", "doub"]) == 1


def test_a_peptide_gets_a_free_chain_id(tmp_path):
    peptide = [line for line in DIMER if line[21] == "B" and int(line[22:26]) >= 95]
    holo = text([line for line in DIMER if line[21] == "A"], ["TER"], peptide)
    result = align(holo, text(moved(DIMER)), around="B:")
    result.write(tmp_path / "filled.pdb", format="transplant")
    added = read_structure(tmp_path / "filled.pdb", "C")
    assert (result.pocket.written_as, added.sequence) == (("chain C",), "CTLNF")
    assert added.coords == pytest.approx(move(read_structure(holo, "B").coords), abs=0.005)


def test_python_warns_of_other_copies_and_of_an_unlike_target(structures):
    with pytest.warns(UserWarning, match="used ZN B:1; --around also takes B:2"):
        align(text(DIMER, [metal("ZN", 1, 0), metal("ZN", 2, 50)]), text(DIMER), around="ZN")
    with pytest.warns(UserWarning, match="the ligand's place is doubtful"):
        align(structures / "1bdm_A.pdb", structures / "1hpv.pdb", around="NAX")


def test_with_no_move_the_ligand_is_carried_where_it_lies():
    shifted = [placed(line, position(line) + 0.5) for line in DIMER]
    pocket = align(text(PROTEASE), text(shifted), around="478", bounds=[0] * 6).pocket
    assert pocket.coords.mean(axis=0) == pytest.approx(CENTRE)
    assert pocket.rmsd == pytest.approx(0.5 * 3**0.5)


def test_the_command_reports_what_python_does(structures, tmp_path, capsys):
    pair = str(structures / "1bdm_A.pdb"), str(structures / "1ldm_A.pdb")
    result, path = align(*pair, around="NAX"), tmp_path / "filled.cif"
    assert main(["align", *pair, "--around", "NAX", "--transplant", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pocket"] == result.to_dict()["pocket"]
    assert path.read_text() == result.report("transplant")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--transplant x.pdb", "add --around"),
        ("--around NAX --transplant x.sdf", "name the output .pdb or .cif"),
        ("--around ATP", "no ligand ATP; its ligands are NAX"),
        ("--around NAX --atom backbone", "leave out --atom"),
        ("--around NAX --bounds rx=0", "leave out --bounds or --around"),
        ("--around NAX --target-chain A:1-2", "has partners for under 3"),
    ],
)
def test_flags_that_cannot_work_are_refused(structures, capsys, flags, message):
    pair = str(structures / "1bdm_A.pdb"), str(structures / "1ldm_A.pdb")
    assert main(["align", *pair, *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_a_transplant_needs_a_ligand():
    with pytest.raises(LovoAlignError, match="name one with `around`"):
        align(text(DIMER), text(DIMER)).report("transplant")


@pytest.mark.parametrize(("entry", "inhibitor"), [("2yex", "YEX"), ("6x3p", "UM4")])
def test_atp_lands_on_the_inhibitors_of_other_kinases(data, tmp_path, entry, inhibitor):
    folder = data / "samples/sites"
    result = align(folder / "1atp.pdb.gz", folder / f"{entry}.pdb.gz", around="ATP")
    result.write(tmp_path / "filled.pdb", format="transplant")
    written = gemmi.read_structure(str(tmp_path / "filled.pdb"))
    distances = distance_matrix(coords_of(written, "ATP"), coords_of(written, inhibitor))
    assert (distances[-10:].min(axis=1) < 2).all()  # the adenine
    assert len(atoms_of(written, "MN")) == 2
