"""Other libraries' objects, against a reading of the file that each was made from."""

import io
import pickle
import subprocess
import sys

import gemmi
import MDAnalysis
import numpy as np
import pytest
from biotite.structure.io import pdb, pdbx
from structure.handmade import models, peptide, record

from lovoalign_dfo import LovoAlignError, align, align_many, fit_ensemble, read_structure
from lovoalign_dfo.structure.all_atoms import selected_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def complex_text(lane=0):
    return (
        peptide("ALA GLY SER", b=91.37, lane=lane)
        + peptide("MSE", first=4, start=3, kind="HETATM", b=35.5, lane=lane)
        + peptide("LYS", first=4, start=4, insertion="A", b=70.1, lane=lane)
        + "TER\n"
        + peptide(first=-2, lane=lane + 1, chain="B")
        + "TER\n"
        + record("CA", 90, (9.1, 9.2, 9.3), "CA  ", kind="HETATM", element="CA", chain="B")
        + record("HOH", 91, (19.1, 9.2, 9.3), " O  ", kind="HETATM", chain="B", occupancy=0.37)
    )


def with_biotite(path, **options):
    return pdb.PDBFile.read(path).get_structure(extra_fields=["b_factor", "occupancy"], **options)


LOADERS = {
    "AtomArrayStack": with_biotite,
    "AtomArray": lambda path: with_biotite(path, model=1),
    "gemmi.Structure": gemmi.read_structure,
    "gemmi.Model": lambda path: gemmi.read_structure(path)[0],
    "Universe": MDAnalysis.Universe,
    "AtomGroup": lambda path: MDAnalysis.Universe(path).atoms,
}


@pytest.fixture(params=LOADERS)
def load(request):
    return LOADERS[request.param]


def assert_same(found, expected):
    for field in ("sequence", "chain_ids", "residue_ids", "atom_names", "other_chains"):
        assert getattr(found, field) == getattr(expected, field)
    np.testing.assert_array_equal(found.coords, expected.coords)


def atom_records(structure):
    text = align(structure, structure, bounds=[0] * 6).report("structure")
    return [line[:6] + line[12:] for line in text.split("\n") if line.startswith(("ATOM", "HETA"))]


@pytest.mark.parametrize(
    "options", [{}, {"chain": "all"}, {"atom": "backbone"}, {"min_plddt": 70.1}, {"residues": "4A"}]
)
def test_an_object_reads_as_its_file_does(load, options, save):
    path = save(complex_text(), "a.pdb")
    assert_same(read_structure(load(path), **options), read_structure(path, **options))


def test_every_atom_is_written_even_after_pickling(load, save):
    path = save(complex_text(), "a.pdb")
    written = atom_records(pickle.loads(pickle.dumps(read_structure(load(path)))))
    assert len(written) == 29
    assert written == atom_records(path)


def test_an_object_is_one_member_of_a_collection(load, save):
    source = load(save(complex_text(), "a.pdb"))
    (result,) = align_many(source, [source])
    assert result.n_aligned == 5


def test_a_structure_does_not_follow_its_object(save):
    path = save(complex_text(), "a.pdb")
    array, entry, universe = (
        with_biotite(path),
        gemmi.read_structure(path),
        MDAnalysis.Universe(path),
    )
    structures = list(map(read_structure, (array, entry, universe)))
    array.coord += 5
    entry[0]["A"][0][0].pos = gemmi.Position(7, 7, 7)
    universe.atoms.translate([5, 5, 5])
    assert [atom_records(each) for each in structures] == [atom_records(path)] * 3


@pytest.mark.parametrize("load", [with_biotite, gemmi.read_structure])
def test_models_are_chosen_and_fitted(load, save):
    path = save(models(complex_text(), complex_text(lane=2)), "a.pdb")
    assert_same(read_structure(load(path), model=2), read_structure(path, model=2))
    assert len(fit_ensemble(load(path)).transforms) == 2


def test_parts_of_objects(save):
    path = save(models(complex_text(), complex_text(lane=2)), "a.pdb")
    expected = read_structure(path, "B", model=2)
    universe = MDAnalysis.Universe(path)
    universe.trajectory[1]
    for part in (universe.select_atoms("chainID B"), gemmi.read_structure(path)[1]["B"]):
        np.testing.assert_array_equal(read_structure(part).coords, expected.coords)
    assert read_structure(universe).model == 2


@pytest.mark.parametrize("suffix", ["pdb", "cif"])
def test_gemmi_keeps_title_method_and_assemblies(suffix, tmp_path):
    header = "TITLE     A DIMER\nEXPDTA    X-RAY DIFFRACTION\nREMARK 350 BIOMOLECULE: 1\n"
    header += "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A\n"
    for number, shift in ((1, 0), (2, 40)):
        for row, (x, y, z) in enumerate(np.eye(3), 1):
            header += f"REMARK 350   BIOMT{row}{number:4}{x:10.6f}{y:10.6f}{z:10.6f}{shift:15.5f}\n"
    entry = gemmi.read_pdb_string(header + peptide() + "TER\n")
    if suffix == "cif":
        entry.setup_entities()
        entry.make_mmcif_document().write_file(str(tmp_path / "a.cif"))
        entry = gemmi.read_structure(str(tmp_path / "a.cif"))
    dimer = read_structure(entry, "all", assembly=1)
    assert dimer.chains == ("A", "B")
    np.testing.assert_allclose(dimer.coords[4:], dimer.coords[:4] + 40)
    metadata = selected_model(dimer).metadata
    assert (metadata.title, metadata.method) == ("A DIMER", "X-RAY DIFFRACTION")


@pytest.mark.parametrize(
    "load",
    [
        gemmi.read_structure,
        MDAnalysis.Universe,
        lambda path: with_biotite(path, include_bonds=True),
    ],
)
def test_a_ligand_keeps_its_bonds(load, save):
    ligand = [
        record("X9X", 9, (9, 9, k), name, kind="HETATM") for k, name in enumerate([" C", " O"])
    ]
    lines = [*peptide().splitlines(keepends=True), *ligand]
    text = "".join(f"{line[:6]}{k:5}{line[11:]}" for k, line in enumerate(lines, 1))
    structure = read_structure(load(save(text + "CONECT   13   14\nEND\n", "a.pdb")))
    (bond,) = selected_model(structure).metadata.bonds
    assert (bond.first.residue_name, bond.first.name, bond.second.name) == ("X9X", "C", "O")


def test_real_entries_through_each_library(data):
    path = str(data / "files/ordinary/4ZHL.cif.gz")
    expected = read_structure(path, "all")
    entry = gemmi.read_structure(path)
    text = entry.make_mmcif_document().as_string()
    assert_same(read_structure(entry, "all"), expected)
    assert_same(
        read_structure(pdbx.get_structure(pdbx.CIFFile.read(io.StringIO(text))), "all"), expected
    )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (gemmi.Residue(), "expected a Gemmi Structure, Model or Chain, not Residue"),
        (gemmi.Structure(), "no atoms found"),
        (pdb.PDBFile(), "expected a Biotite AtomArray or AtomArrayStack, not PDBFile"),
        (MDAnalysis.Universe.empty(3), "its atoms have no positions"),
        (MDAnalysis.Universe.empty(3, trajectory=True), "its atoms have no names"),
        (MDAnalysis.Universe.empty(3).atoms[:0], "no atoms found"),
    ],
)
def test_an_unusable_object_gets_one_line(source, message):
    with pytest.raises(LovoAlignError, match=message):
        read_structure(source)


def test_no_library_is_imported_for_a_path(structures):
    script = "import sys, lovoalign_dfo as l; l.read_structure(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, structures / "1hpv.pdb"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "lovoalign_dfo.io.objects" in imported
    assert not {"gemmi", "biotite", "MDAnalysis"} & set(imported)
