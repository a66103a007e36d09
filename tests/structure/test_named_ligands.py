"""Finding a named ligand or metal, and the residues around it."""

import numpy as np
import pytest
from Bio.PDB import NeighborSearch, PDBParser

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.structure.named_ligands import find_ligand, residues_around
from lovoalign_dfo.structure.selection_syntax import residue_name
from tests.structure.handmade import peptide, position, record

HELIX = "ALA GLY SER LYS ALA GLY SER LYS"


def ion(name, number, xyz, element="ZN", **fields):
    return record(name, number, xyz, element, kind="HETATM", element=element, **fields)


def two_chains(*ligands):
    return peptide(HELIX) + "TER\n" + peptide(HELIX, lane=1, chain="B") + "TER\n" + "".join(ligands)


def names_around(structure, ligand, **limits):
    indices = residues_around(structure, find_ligand(structure, ligand), **limits)
    return [residue_name(structure, index) for index in indices]


def test_a_pocket_in_two_chains_has_the_residues_that_biopython_finds():
    atoms = list(PDBParser(QUIET=True).get_structure("", "structures/1hpv.pdb").get_atoms())
    search = NeighborSearch([atom for atom in atoms if atom.get_parent().id[0] == " "])
    expected = {
        f"{residue.get_parent().id}:{residue.id[1]}"
        for atom in atoms
        if atom.get_parent().resname == "478"
        for residue in search.search(atom.coord, 4.5, "R")
    }
    dimer = read_structure("structures/1hpv.pdb:all")
    assert set(names_around(dimer, "478")) == expected
    assert set(names_around(dimer, "478", most=5)) < expected


def test_the_copy_in_the_selected_chain_is_chosen_whatever_its_label():
    text = two_chains(ion("ZN", 301, (0, 0, 5), chain="B"), ion("ZN", 302, (30, 0, 5)))
    for chain, label, other in ("A", "ZN B:301", "A:302"), ("B", "ZN A:302", "B:301"):
        ligand = find_ligand(read_structure(text, chain), "zn")
        assert (ligand.label, ligand.is_metal) == (label, True)
        assert ligand.notice == f"used {label}; --around also takes {other}"


@pytest.mark.parametrize("name", ["B:302", "B:ZN2", "B:ZN", "302"])
def test_a_copy_is_named_by_its_chain_and_its_number_name_or_element(name):
    text = two_chains(ion("ZN2", 301, (0, 0, 5)), ion("ZN2", 302, (30, 0, 5), chain="B"))
    ligand = find_ligand(read_structure(text, "all"), name)
    assert (ligand.label, ligand.notice) == ("ZN2 B:302", None)


def test_a_second_name_means_the_copy_nearest_to_the_first():
    magnesiums = ion("MG", 1, (0, 0, 8), "MG"), ion("MG", 2, (30, 0, 8), "MG")
    structure = read_structure(two_chains(*magnesiums, ion("ZN", 3, (30, 0, 4))), "all")
    assert find_ligand(structure, "ZN,MG").label == "ZN A:3, MG A:2"


def test_a_chain_is_not_part_of_its_own_pocket():
    beside = "".join(
        record("GLY", k + 1, position(k) + np.array([0, 5, 0]), chain="I") for k in range(4)
    )
    structure = read_structure(peptide(HELIX) + "TER\n" + beside, "all")
    assert {name[0] for name in names_around(structure, "I:")} == {"A"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ATP", "no ligand ATP; its ligands are ZN$"),
        ("B:301", "no ligand B:301; its ligands are ZN A:301$"),
        ("Z:", "no chain Z; its chains are A, B"),
        ("ZN,", "invalid ligand"),
        ("ZN", "ZN A:301 lies within 6 Å of 0 of these residues"),
    ],
)
def test_a_ligand_that_is_missing_or_unbound_is_refused(name, message):
    with pytest.raises(LovoAlignError, match=message):
        names_around(read_structure(two_chains(ion("ZN", 301, (30, 0, 5)))), name)


def test_a_zinc_finger_is_the_four_residues_that_bind_its_metal(data):
    fingers = read_structure(data / "samples/sites/1g2f.pdb.gz", "all")
    assert names_around(fingers, "ZN") == ["C:107", "C:112", "C:125", "C:129"]
