import csv

import numpy as np
import pytest

from lovoalign_dfo import read_structure
from lovoalign_dfo.io.detection import StoredFile
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.io.writing import write_structure
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.transform import Transform

TURN = np.array([[0.0, -1, 0], [0.6, 0, -0.8], [0.8, 0, 0.6]])
SHIFT = np.array([3.0, -40, 12.5])


@pytest.fixture(scope="module")
def expected(data):
    folder = data / "files" / "ordinary"
    with (folder / "expected.tsv").open() as table:
        return {folder / row["file"]: row for row in csv.DictReader(table, delimiter="\t")}


def test_chains_sequences_and_models_are_as_expected(expected):
    for path, row in expected.items():
        proteins = [chain for chain in read_chains(path) if not chain.is_nucleic.any()]
        found = " ".join(f"{chain.chains[0] or '_'}:{len(chain)}" for chain in proteins)
        first = read_structure(path)
        sequence = row["first_sequence"]
        allowed = {sequence, sequence.replace("X", "C")}
        assert (found, first.n_models) == (row["chains"], int(row["models"])), path.name
        assert first.sequence in allowed, path.name


def every_atom(path):
    tables = [model.parse() for model in StoredFile(path.read_bytes())]
    labels = [
        (name, altloc, residue.id, residue.name)
        for table in tables
        for name, altloc, residue in zip(
            table.name, table.altloc, table.atom_residues(), strict=True
        )
    ]
    return labels, np.concatenate([table.coords for table in tables])


def test_a_moved_copy_reads_back(expected, tmp_path):
    """Each file is written in the other format, where that can hold it."""
    for path in expected:
        before = read_structure(path, "all")
        fits_pdb = "cif" in path.name and not path.name.startswith(("1hh0_4char", "boltz2"))
        copy = tmp_path / ("moved.pdb" if fits_pdb else "moved.cif")
        write_structure(MovedStructure(before, [Transform(TURN, SHIFT)]), copy)
        after = read_structure(copy, "all")
        for field in ("sequence", "chain_ids", "residue_ids", "n_models"):
            assert getattr(after, field) == getattr(before, field), (path.name, field)
        if path.stat().st_size > 500_000:
            continue  # The solvent of the two largest would double the time of this folder's tests.
        (labels, xyz), (new_labels, new_xyz) = every_atom(path), every_atom(copy)
        assert new_labels == labels, path.name
        np.testing.assert_allclose(new_xyz, xyz @ TURN.T + SHIFT, atol=6e-4, err_msg=path.name)


def test_transfer_rna_keeps_its_modified_nucleotides(data):
    rna = read_structure(data / "files" / "cases" / "1ehz.pdb.gz")
    assert rna.sequence == (
        "gcggauuuagcucaguugggagagcgccagacugaagaucuggagguccuguguucgauccacagaauucgcacca"
    )
    assert rna.is_nucleic.all()


def test_binary_and_text_files_give_the_same_metadata(data):
    text, binary = (
        read_structure(data / "files" / "ordinary" / name)._source.selected_model().metadata
        for name in ("3JQH.cif", "3jqh.bcif.gz")
    )
    assert text.method == binary.method == "X-RAY DIFFRACTION"
    assert (text.title, text.entities) == (binary.title, binary.entities)
