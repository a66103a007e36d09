"""Biopython is given a file's real records, and every label comes from what it reports."""

import io

import pytest
from Bio.PDB import PDBParser
from structure.handmade import peptide, position, record

from lovoalign_dfo import read_structure
from lovoalign_dfo.io.detection import StoredFile

STRICT = record("GLY", 52, (1, 2, 3), insertion="A", segment="S1")


@pytest.fixture
def given(monkeypatch):
    """The lines that Biopython's parser is given from here on."""
    read_structure(peptide())  # The first reading also tries the parser on known records.
    lines, parse = [], PDBParser.get_structure

    def recording(parser, name, file):
        lines.extend(io.StringIO(file.getvalue()).read().splitlines())
        return parse(parser, name, file)

    monkeypatch.setattr(PDBParser, "get_structure", recording)
    return lines


def parsed(text):
    (model,) = StoredFile(text.encode())
    return model.parse()


def test_strict_records_reach_biopython_unchanged(structures, given):
    text = (structures / "1ldm_A.pdb").read_text()
    parsed(text)
    records = [line for line in text.splitlines() if line.startswith(("ATOM", "HETATM"))]
    assert [line for line in given if line != "ENDMDL"] == records


@pytest.mark.parametrize(
    ("line", "columns", "labels"),
    [
        ("ATOM 1 CA GLY B 52A 1.0 2.0 3.0 -0.1234 1.9080\n", "GLY B  52A", ("B", 52, "A", "GLY")),
        (STRICT[:66] + "    -0.278 OA\n", "GLY A  52A", ("A", 52, "A", "GLY")),
        (STRICT.replace("  52A", "A016 "), "GLY A  42 ", ("A", 10_042, "", "GLY")),
        (STRICT.replace("GLY ", "LYSH"), "LYS A  52A", ("A", 52, "A", "LYSH")),
        (STRICT.replace("GLY A", "GLYXY"), "GLY Y  52A", ("XY", 52, "A", "GLY")),
    ],
    ids=["PQR", "PDBQT", "hybrid-36", "long name", "long chain id"],
)
def test_irregular_records_keep_as_much_of_their_labels_as_fits(line, columns, labels, given):
    assert parsed(line).residues[0][:4] == labels
    assert [each[17:27] for each in given] == [columns]


@pytest.mark.parametrize("text", [STRICT, STRICT.replace(" 20.00", "20.000")], ids=["as is", "not"])
def test_labels_are_those_that_biopython_reports(text, monkeypatch):
    read_structure(peptide())
    parse = PDBParser.get_structure

    def misreporting(parser, name, file):
        builder = parser.structure_builder
        chain, segment, residue = builder.init_chain, builder.init_seg, builder.init_residue
        atom = builder.init_atom
        builder.init_chain = lambda _: chain("Z")
        builder.init_seg = lambda _: segment("SEGZ")
        builder.init_residue = lambda *_: residue("TRP", "H", 77, "Q")
        builder.init_atom = lambda _, *values: atom("CB", *values)
        return parse(parser, name, file)

    monkeypatch.setattr(PDBParser, "get_structure", misreporting)
    atoms = parsed(text)
    assert (atoms.residues[0][:6], atoms.name[0]) == (("Z", 77, "Q", "TRP", True, "SEGZ"), "CB")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (STRICT, "TER\n" + STRICT),
        (STRICT, STRICT.replace("S1", "S2")),
        (record("TIP3", 1, position(0)), record("TIP4", 1, position(1))),
        (record("GLY", 1, position(0), chain="AA"), record("GLY", 1, position(1), chain="BA")),
        (record("GLY", 0, position(0)), record("GLY", "A000", position(1))),
    ],
    ids=["TER", "segment", "name", "chain", "number"],
)
def test_residues_that_differ_only_beyond_the_strict_label_columns_stay_apart(first, second):
    assert parsed(first * 2 + second).residue_index.tolist() == [0, 0, 1]
