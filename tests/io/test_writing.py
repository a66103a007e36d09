import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from Bio.PDB import MMCIFParser, PDBParser
from structure.handmade import atom_site, cif, models, peptide, position, record

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.io.reading import as_structure
from lovoalign_dfo.io.writing import structure_text, write_structure
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.transform import IDENTITY, Transform

TURN = np.array([[0.0, -1, 0], [0.6, 0, -0.8], [0.8, 0, 0.6]])
SHIFT = np.array([3.0, -40, 12.5])
MOTION, REST = Transform(TURN, SHIFT), IDENTITY
WATER = {"name": " O  ", "kind": "HETATM"}


def biopython_atoms(text, kind="pdb"):
    parser = PDBParser(QUIET=True) if kind == "pdb" else MMCIFParser(QUIET=True)
    residues = parser.get_structure("", io.StringIO(text)).get_residues()
    atoms = [atom for residue in residues for atom in residue.get_unpacked_list()]
    labels = [
        (a.full_id[2].strip(), a.parent.resname, a.full_id[3:], a.occupancy, a.bfactor)
        for a in atoms
    ]
    return labels, np.array([atom.coord for atom in atoms])


@pytest.mark.parametrize("kind", ["pdb", "cif"])
@pytest.mark.parametrize("name", ["1hpv.pdb", "1bdm_A.pdb"])
def test_biopython_finds_every_atom_moved(name, kind, structures):
    labels, xyz = biopython_atoms((structures / name).read_text())
    text = structure_text(
        MovedStructure(read_structure(f"{structures / name}:A:10-20"), [MOTION]), kind
    )
    new_labels, new_xyz = biopython_atoms(text, kind)
    assert new_labels == labels
    np.testing.assert_allclose(new_xyz, xyz @ TURN.T + SHIFT, atol=6e-4)


@pytest.mark.parametrize("name", ["out.pdb", "out.CIF", "out.ent.bz2", "out.cif.xz", "out.pdb.gz"])
def test_every_model_is_written_even_over_the_input(name, save):
    path = save(models(peptide(), peptide(lane=1)), name)
    first, second = read_structure(path), read_structure(path, model=2)
    for _ in range(2):
        write_structure(MovedStructure(first, [MOTION]), path)
    copy = read_structure(path, model=2)
    np.testing.assert_allclose(copy.coords, second.coords @ TURN.T + SHIFT, atol=6e-4)
    if name.endswith(".gz"):
        assert b"\nMODEL        1\nATOM " in gzip.decompress(Path(path).read_bytes())


def test_records_that_the_motion_makes_false_are_left_out(save):
    atom = record("GLY", 1, (0, 0, 0))
    text = "CRYST1   50.000   50.000   50.000\nSCALE1      0.02\n" + atom + "ANISOU" + atom[6:]
    written = structure_text(MovedStructure(read_structure(save(text + "END\n")), [MOTION]), "pdb")
    assert [line[:3] for line in written.splitlines()] == ["HEA", "SEQ", "ATO", "TER", "END"]


def test_strict_records_keep_their_columns(save):
    ion = record("ZN", 9, (1, 2, 3), "ZN  ", kind="HETATM", element="ZN")[:-1] + "2+\n"
    text = peptide(altloc="B", insertion="C", segment="SEG", occupancy=0.25) + ion
    written = structure_text(MovedStructure(read_structure(save(text)), [REST]), "pdb").splitlines()
    atoms = [line[:6] + line[11:].rstrip() for line in written if line[:3] in ("ATO", "HET")]
    assert atoms == [line[:6] + line[11:] for line in text.splitlines()]


def test_each_residue_follows_its_body_or_the_nearest_one(save):
    def model(lane):
        waters = [record("HOH", 20 + n, position(n, lane) - (0, 0, 2 - n), **WATER) for n in (0, 4)]
        return peptide("ALA GLY SER LYS TRP", lane=lane) + "".join(waters)

    text = models(model(0), model(1))
    chosen = read_structure(save(text), residues="1-4")
    written = structure_text(
        MovedStructure(
            chosen, [REST, Transform(np.eye(3), np.array([100, 0, 0]))], np.array([0, 0, 1, 1])
        ),
        "pdb",
    )
    moved_by = (biopython_atoms(written)[1] - biopython_atoms(text)[1])[:, 0]
    np.testing.assert_allclose(moved_by, ([0] * 6 + [100] * 9 + [0, 100]) * 2, atol=1e-3)


@pytest.mark.parametrize("kind", ["pdb", "cif"])
def test_selected_only(kind, save):
    rest = record("HOH", 8, (9, 9, 9), **WATER) + record("SO4", 9, (7, 7, 7), **WATER)
    text = models(peptide(lane=2), peptide() + peptide(lane=1, chain="B") + rest)
    chosen = read_structure(save(text), model=2)
    labels, xyz = biopython_atoms(
        structure_text(MovedStructure(chosen, [REST]), kind, selected_only=True), kind
    )
    assert [label[1] for label in labels[::3]] == ["ALA", "GLY", "SER", "LYS", "SO4"]
    np.testing.assert_allclose(xyz[1], position(0), atol=1e-5)


@pytest.mark.parametrize("kind", ["pdb", "cif"])
def test_an_array_is_written_as_its_own_atoms(kind, save):
    points = as_structure(np.random.default_rng(0).normal(0, 40, (10_005, 3)), "mobile")
    copy = read_structure(save(structure_text(MovedStructure(points, [MOTION]), kind)))
    assert (copy.residue_ids, copy.chain_ids) == (points.residue_ids, points.chain_ids)
    np.testing.assert_allclose(copy.coords, points.coords @ TURN.T + SHIFT, atol=2e-3)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"auth_asym_id": "AA"}, "chain id 'AA'"),
        ({"label_comp_id": ["ALA", "A1ABC", "SER", "LYS"]}, "residue name 'A1ABC'"),
        ({"auth_seq_id": [-1000, 1, 2, 3]}, "residue number '-1000'"),
        ({"Cartn_x": 10_000.0}, "coordinates outside"),
    ],
)
def test_what_pdb_cannot_hold_is_refused_and_nothing_is_lost(columns, cause, save, tmp_path):
    chain = read_structure(save(cif(atom_site(**columns))))
    output = save("earlier", "out.pdb")
    with pytest.raises(LovoAlignError, match=rf"out\.pdb: .*cannot hold .*{cause}.*mmCIF"):
        write_structure(MovedStructure(chain, [REST]), output)
    assert Path(output).read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input", "out.pdb"]


def test_an_unknown_extension_is_refused(save, tmp_path):
    with pytest.raises(LovoAlignError, match=r"name the output \.pdb or \.cif"):
        write_structure(
            MovedStructure(read_structure(save(peptide())), [REST]), tmp_path / "out.xyz"
        )
