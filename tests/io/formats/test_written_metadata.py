"""What a written file tells other programs besides its atoms."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structure.handmade import models, peptide, position, record

from lovoalign_dfo import read_structure
from lovoalign_dfo.io.formats.bonds import standard_bonds
from lovoalign_dfo.io.reading import as_structure
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.transform import IDENTITY, Transform

pytest.importorskip("gemmi")
pytest.importorskip("biotite")
from structure.other_readers import (
    biotite_atoms,
    biotite_sequences,
    disagreements,
    gemmi_annotations,
    gemmi_polymers,
    gemmi_structure,
)

BOTH = pytest.mark.parametrize("kind", ["pdb", "cif"])
TITLE = """A "SMALL" PROTEIN WITH A 5'-CAP, A LIGAND AND A TITLE THAT RUNS ON TO THE NEXT LINE"""
SEQUENCE = "MET CYS GLY SER ALA ALA ALA CYS TRP NH2"
HEADER = f"""\
TITLE     {TITLE[:66]}
TITLE    2{TITLE[66:]}
COMPND    MOL_ID: 1;
COMPND   2 MOLECULE: SMALL PROTEIN;
COMPND   3 CHAIN: A
EXPDTA    X-RAY DIFFRACTION
REMARK 350 BIOMOLECULE: 1
REMARK 350 APPLY THE FOLLOWING TO CHAINS: A
REMARK 350   BIOMT1   1  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   1  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   1  0.000000  0.000000  1.000000        0.00000
REMARK 350   BIOMT1   2  1.000000  0.000000  0.000000       50.00000
REMARK 350   BIOMT2   2  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   2  0.000000  0.000000  1.000000        0.00000
SEQRES   1 A   10  {SEQUENCE}
HELIX    1   1 CYS A   12  SER A   14  1                                   3
SHEET    1  S1 2 ALA A  17  CYS A  18  0
SHEET    2  S1 2 TRP A  19  TRP A  19 -1
SSBOND   1 CYS A   12    CYS A   18                          1555   1555  2.03
LINK         SG  CYS A  18                 C1  LIG A 101     1555   1555  1.80
"""


def hetero(residue, number, xyz, name, serial=1, **fields):
    line = record(residue, number, xyz, name, kind="HETATM", **fields)
    return f"{line[:6]}{serial:5d}{line[11:]}"


ATOMS = "".join(
    [
        peptide("CYS", 12) + record("CYS", 12, (5, 0, 4), " SG ") + peptide("GLY SER", 13, 1),
        peptide("ALA CYS", 17, 5) + record("CYS", 18, (5, 0, 6), " SG ") + peptide("TRP", 19, 7),
        hetero("NH2", 20, position(7) + 1.2, " N  ") + "TER\n",
        hetero("LIG", 101, (6.8, 0, 6), " C1 ", 71) + hetero("LIG", 101, (8, 0, 6), " O1 ", 72),
        hetero("HOH", 201, (12, 0, 0), " O  "),
    ]
)
CONECT = "CONECT   71   72   72\nCONECT   72   71   71\n"
SMALL = HEADER + ATOMS + CONECT + "END\n"


def written(source, kind, **options):
    return structure_text(MovedStructure(read_structure(source, "all", **options)), kind)


def metadata_of(text):
    return read_structure(text)._source.selected_model().metadata


def ligand_bonds(text, kind):
    """As Biotite reads them: the chain and the two atoms' names."""
    atoms = biotite_atoms(text, kind, include_bonds=True)
    return sorted(
        (atoms.chain_id[i], *sorted(atoms.atom_name[[i, j]]))
        for i, j, _ in atoms.bonds.as_array()
        if "LIG" in atoms.res_name[[i, j]]
    )


@BOTH
@pytest.mark.parametrize("by_way_of", ["pdb", "cif"])
def test_everything_is_kept_from_either_format_to_either(by_way_of, kind):
    text = written(written(SMALL, by_way_of), kind)
    assert not disagreements(read_structure(SMALL, "all"), text, kind)
    structure = gemmi_structure(text, kind)
    assert gemmi_annotations(structure) == gemmi_annotations(gemmi_structure(SMALL, "pdb"))
    assert gemmi_polymers(structure)["A"][0] == SEQUENCE.split()
    # PDB has no positions in the sequence, and Gemmi guesses them in a run of one residue type.
    _, residues = gemmi_polymers(gemmi_structure(written(text, "cif"), "cif"))["A"]
    assert [place for *_, place in residues] == [2, 3, 4, 7, 8, 9, 10]
    assert ligand_bonds(text, kind) == [("A", "C1", "O1"), ("A", "C1", "SG")]
    metadata = metadata_of(text)
    assert (metadata.title, metadata.method) == (TITLE, "X-RAY DIFFRACTION")
    assert metadata.entities[0].description == "SMALL PROTEIN"
    assert (metadata.assemblies, metadata.problems) == ((), ())
    assert [bond.order for bond in metadata_of(written(text, "pdb")).bonds].count(2) == 1


def test_ter_follows_a_cap():
    lines = written(SMALL, "pdb").splitlines()
    (index,) = (index for index, line in enumerate(lines) if line.startswith("TER"))
    assert [line[17:20] for line in lines[index - 1 : index + 2]] == ["NH2", "NH2", "LIG"]


@BOTH
def test_each_copy_in_an_assembly_has_it_all(kind):
    text = written(written(SMALL, kind, assembly="1"), kind)
    structure = gemmi_structure(text, kind)
    polymers, found = gemmi_polymers(structure), gemmi_annotations(structure)
    assert polymers["A"] == polymers["B"]
    assert found["helices"] == [((chain, "12"), (chain, "14")) for chain in "AB"]
    assert [len(sheet.strands) for sheet in structure.sheets] == [2, 2]
    assert sorted(sorted(end[0] for end in link) for link in found["links"]) == [
        list(chains) for chains in ("AA", "AA", "BB", "BB")
    ]
    assert [bond[0] for bond in ligand_bonds(text, kind)] == list("AABB")


@BOTH
def test_several_models_moved_as_two_bodies(kind):
    fewer = ATOMS.replace(peptide("GLY", 13, 1), "")
    chain = read_structure(HEADER + models(ATOMS, fewer).replace("END\n", CONECT + "END\n"))
    motions = [IDENTITY, Transform(np.eye(3), np.array([0, 0, 0.5]))]
    text = structure_text(MovedStructure(chain, motions, np.array([0, 0, 0, 1, 1, 1])), kind)
    second = gemmi_structure(written(text, "cif"), "cif")[1]
    assert [each.label_seq for each in second["A"].get_polymer()] == [2, 4, 7, 8, 9, 10]
    assert len(ligand_bonds(text, kind)) == 2


@pytest.mark.parametrize(
    ("second", "sequence"),
    [(peptide("SER LYS", 514, 5), "AGXXXSK"), (peptide("SER LYS", 514, 2), "AGSK")],
    ids=["a gap", "a numbering scheme that skips"],
)
def test_without_a_header_the_sequence_comes_from_the_atoms(second, sequence):
    text = written(peptide("ALA GLY", 509) + second, "cif")
    assert biotite_sequences(text) == {"A": sequence}
    places = [place for *_, place in gemmi_polymers(gemmi_structure(text, "cif"))["A"][1]]
    assert places == [1, 2, len(sequence) - 1, len(sequence)]


def test_an_array_is_a_polymer_of_unknown_residues():
    points = as_structure(np.random.default_rng(0).normal(0, 40, (100, 3)), "mobile")
    assert biotite_sequences(structure_text(MovedStructure(points), "cif")) == {"A": "X" * 100}


def test_solvent_whose_numbers_wrap_reads_back_everywhere():
    numbers = [9998, 9999, 0, 1, 2, 9998]
    waters = "".join(record("SOL", n, (20, 4 * k, 0), " OW ") for k, n in enumerate(numbers))
    before = read_structure(peptide() + waters, "all")
    assert not disagreements(before, structure_text(MovedStructure(before), "cif"), "cif")


def test_a_sequence_that_is_not_the_chains_is_not_copied():
    text = written("SEQRES   1 A    5  TRP TRP TRP TRP TRP\n" + peptide(), "cif")
    assert biotite_sequences(text) == {"A": "AGSK"}


@given(
    st.permutations(
        ["ALA", "CYS", "ASP", "GLU", "PHE", "GLY", "HIS", "ILE", "LYS", "LEU", "MET", "ASN"]
    ),
    st.data(),
)
def test_renumbered_residues_find_their_places(names, data):
    kept = sorted(data.draw(st.sets(st.integers(0, len(names) - 1), min_size=1)))
    steps = data.draw(st.lists(st.integers(1, 3), min_size=len(kept), max_size=len(kept)))
    numbered = zip(kept, np.cumsum(steps), strict=True)
    atoms = "".join(peptide(names[index], number, index) for index, number in numbered)
    text = written(f"SEQRES   1 A   12  {' '.join(names)}\n{atoms}", "cif")
    sequence, residues = gemmi_polymers(gemmi_structure(text, "cif"))["A"]
    assert (sequence, [place - 1 for *_, place in residues]) == (names, kept)


def test_label_ids_are_resolved_and_hydrogen_bonds_are_no_bonds():
    text = written(SMALL, "cif").replace("bond1 disulf", "bond1 hydrog")
    for prefix in ("beg", "end", "ptnr1", "ptnr2"):
        text = text.replace(f".{prefix}_auth_seq_id", f".{prefix}_other")
    found = gemmi_annotations(gemmi_structure(written(text, "pdb"), "pdb"))
    assert found["helices"] == [(("A", "12"), ("A", "14"))]
    assert found["links"] == {frozenset([("A", "18", "SG"), ("A", "101", "C1")])}


def test_atoms_that_share_a_name_keep_their_bonds():
    chain = "".join(hetero("LIG", 9, (20 + 1.5 * k, 0, 0), " C  ", 71 + k) for k in range(3))
    text = written(peptide() + "TER\n" + chain + "CONECT   72   71   73\n", "pdb")
    records = [line.split()[1:] for line in text.splitlines() if line.startswith("CONECT")]
    assert records == [["14", "15"], ["15", "14", "16"], ["16", "15"]]


def test_a_ligands_bonds_do_not_cost_the_protein_its_own():
    atoms = biotite_atoms(written(SMALL, "cif"), "cif", include_bonds=True)
    assert atoms[atoms.res_name == "GLY"].bonds.get_bond_count() == 2


def test_standard_bonds_are_those_of_the_dictionary():
    from biotite.structure import BondType
    from biotite.structure.info import bonds_in_residue

    amino_acids = "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL"
    for name in f"{amino_acids} A C G U DA DC DG DT".split():
        expected = {
            frozenset(pair): kind
            for pair, kind in bonds_in_residue(name).items()
            if not any(atom.startswith("H") for atom in pair)
        }
        found = {
            frozenset(bond[1:3]): BondType[
                "AROMATIC_" * bond.aromatic + {1: "SINGLE", 2: "DOUBLE"}[bond.order]
            ]
            for bond in standard_bonds(name)
            if not (name.startswith("D") and "O2'" in bond)
        }
        assert found == expected, name


@BOTH
def test_a_shipped_entry_reads_back_everywhere(kind, structures):
    before = read_structure(structures / "1ldm_A.pdb", "all")
    assert not disagreements(before, structure_text(MovedStructure(before), kind), kind)


@BOTH
@pytest.mark.parametrize("name", ["3JQH.cif", "1pfe.cif.gz", "1coi.pdb1.gz", "1orc.pdb"])
def test_real_entries_read_back_everywhere(name, kind, data):
    """They have alternative residue types, nucleotides, caps and insertion codes."""
    before = read_structure(data / "files" / "ordinary" / name, "all")
    assert not disagreements(before, structure_text(MovedStructure(before), kind), kind)


@BOTH
def test_scattered_atoms_are_written_residue_by_residue(kind):
    lines = peptide("ALA GLY SER LYS TRP").splitlines(keepends=True)
    scattered = "".join([*lines[::-3], *lines[1::3], *lines[::3]])
    before = read_structure(scattered, "all")
    text = structure_text(MovedStructure(before), kind)
    assert biotite_atoms(text, kind).res_id.tolist() == np.repeat([1, 2, 3, 4, 5], 3).tolist()
    assert not disagreements(before, text, kind)


def test_the_categories_that_the_dictionary_links_to_are_written():
    from gemmi import cif

    block = cif.read_string(structure_text(MovedStructure(read_structure(SMALL)), "cif"))[0]
    atoms, scheme = map(block.get_mmcif_category, ("_atom_site.", "_pdbx_poly_seq_scheme."))
    assert set(block.find_values("_chem_comp.id")) == {*atoms["label_comp_id"], *SEQUENCE.split()}
    assert set(block.find_values("_atom_type.symbol")) == set(atoms["type_symbol"])
    assert scheme["mon_id"] == SEQUENCE.split()
    numbers = zip(atoms["label_seq_id"], atoms["auth_seq_id"], strict=True)
    listed = zip(scheme["seq_id"], scheme["auth_seq_num"], strict=True)
    assert {pair for pair in listed if pair[1]} == {pair for pair in numbers if pair[0]}


@BOTH
@pytest.mark.skipif(not shutil.which("mkdssp"), reason="DSSP is not installed")
def test_dssp_finds_every_residue(kind, structures, tmp_path):
    structure = read_structure(structures / "1ldm_A.pdb")
    path = tmp_path / f"moved.{kind}"
    path.write_text(structure_text(MovedStructure(structure), kind))
    command = ["mkdssp", "--output-format", "dssp", path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert int(re.search(r"(\d+).*TOTAL NUMBER OF RESIDUES", report)[1]) == len(structure)
