"""One small input for each way in which real files depart from the formats."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys

import msgpack
import numpy as np
import pytest
from Bio.PDB import MMCIFParser, PDBParser
from structure.handmade import (
    atom_site,
    bcif_document,
    cif,
    models,
    peptide,
    position,
    record,
    strand,
)

from lovoalign_dfo import read_structure
from lovoalign_dfo.io import content
from lovoalign_dfo.io.reading import read_chains, read_models
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.structure.all_atoms import MovedStructure

PLAIN, CIF = peptide(), cif(atom_site())
HELIX = [position(index) for index in range(4)]
HET = {"kind": "HETATM"}


def each_line(change, text=PLAIN):
    return "".join(change(line) + "\n" for line in text.splitlines())


def spaced(line, chain="A"):
    fields = line[:54].split()
    return " ".join([*fields[:4], chain, *fields[5:], "-0.1234 1.9080"])


SAME_CHAIN = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "gzip twice": gzip.compress(gzip.compress(CIF.encode())),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(CIF.encode()),
    "byte-order mark": "\ufeff" + PLAIN,
    "UTF-16": CIF.encode("utf-16"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-le"),
    "Latin-1 remark": ("REMARK   2 1.5 Å\n" + PLAIN).encode("latin-1"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": CIF.replace("\n", "\r"),
    "no final newline": PLAIN.rstrip(),
    "coloured by grep": PLAIN.replace("ATOM", "\x1b[01;31m\x1b[KATOM\x1b[m\x1b[K"),
    "indented": each_line(lambda line: "  " + line),
    "left-justified names": each_line(lambda line: f"{line[:12]}{line[13:16]} {line[16:66]}"),
    "ends at the coordinates": each_line(lambda line: line[:54]),
    "line numbers": "".join(f"{x[:72]}1ABC{n:4d}\n" for n, x in enumerate(PLAIN.splitlines())),
    "long serials": each_line(lambda line: "ATOM 123456" + line[11:]),
    "serials that shift the rest": each_line(lambda line: "ATOM  123456" + line[11:]),
    "wide coordinates": each_line(lambda x: f"{x[:30]} {x[30:38]} {x[38:46]} {x[46:]}"),
    "negative occupancy": peptide(occupancy=-1),
    "whitespace PQR": each_line(spaced),
    "PQR with no chain": each_line(lambda line: spaced(line, "")),
    "tabs": each_line(lambda line: "\t".join(line.split())),
    "PDBQT": "ROOT\n" + each_line(lambda line: line[:66] + "    -0.278 OA") + "ENDROOT\n",
    "rows repeated": each_line(lambda line: f"{line}\n{line}"),
    "file repeated": PLAIN + "TER\n" + PLAIN,
    "all HETATM": peptide(**HET),
    "altloc blocks": peptide(altloc="A") + peptide(altloc="B", lane=1),
    "calcium": PLAIN + record("CA", 5, position(4), "CA  ", **HET, element="CA"),
    "free amino acid": PLAIN + peptide("GLU", 5, lane=1, **HET),
    "free amino acid as ATOM": PLAIN + "TER\n" + peptide("GLU", 301, lane=1),
    "cofactors": PLAIN + peptide("SAH", 5, lane=1, **HET) + strand("ATP", 6, **HET),
    "caps": record("ACE", 0, position(-1)) + PLAIN + record("NME", 5, position(4)),
    "no C-alpha": PLAIN + record("VAL", 5, position(4), " N  "),
    "mmCIF": CIF,
    "mmCIF, fewest columns": cif(
        atom_site(**dict.fromkeys(["group_PDB", "label_alt_id", "auth_seq_id", "auth_asym_id"]))
    ),
    "mmCIF, columns reversed": cif(dict(reversed(atom_site().items()))),
    "mmCIF, upper case": CIF.upper(),
    "mmCIF, rows wrapped": CIF.replace(" 20.0 ", "\n20.0 # B\n"),
    "mmCIF, one line": re.sub(r"\n(?=ATOM)", " ", CIF),
    "mmCIF, quoted": cif(atom_site(label_atom_id='"CA"', note="'a b'")),
    "mmCIF, ATOM in a title": cif(atom_site(), "_struct.title\n;\nATOM by ATOM\n;\n"),
    "mmCIF, second block": "data_first\n_entry.id x\n" + CIF,
    "mmCIF, ligand at the end": cif(
        atom_site(
            "ALA GLY SER LYS GLU", group_PDB=["ATOM"] * 4 + ["HETATM"], label_seq_id=[*"1234."]
        )
    ),
    "BinaryCIF": msgpack.packb(bcif_document(atom_site())),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", SAME_CHAIN)
def test_every_spelling_gives_the_same_chain(case, save):
    first = read_structure(save(SAME_CHAIN[case]), "all")
    copies = [structure_text(MovedStructure(first), kind) for kind in ("pdb", "cif")]
    for chain in (first, *(read_structure(save(copy), "all") for copy in copies)):
        assert (chain.sequence, chain.chains, chain.n_models) == ("AGSK", first.chains[:1], 1)
        np.testing.assert_array_equal(chain.coords, HELIX)


def between(residue, **fields):
    return peptide("ALA") + peptide(residue, 2, 1, **fields) + peptide("SER", 3, 2)


BLANK = {"chain": ""}
CHAINS = {
    "MSE": (between("MSE", **HET), {"A": "AMS"}),
    "D-amino acid": (between("DVA", **HET), {"A": "AVS"}),
    "unknown": (between("ZZ9", **HET), {"A": "AXS"}),
    "MODRES": ("MODRES 1ABC ZZ9 A    2  TYR\n" + between("ZZ9", **HET), {"A": "AYS"}),
    "mmCIF parent": (
        cif(
            atom_site("ALA ZZ9"),
            "_pdbx_struct_mod_residue.label_comp_id ZZ9\n"
            "_pdbx_struct_mod_residue.parent_comp_id TYR\n",
        ),
        {"H": "AY"},
    ),
    "MSE between gaps": (between("MSE", lane=1, **HET), {"A": "AMS"}),
    "MSE before a gap": (peptide("MSE", -5, lane=1, **HET) + PLAIN, {"A": "MAGSK"}),
    "listed in SEQRES": (
        "SEQRES   1 A    5  ALA GLY SER LYS PTR\n" + PLAIN + peptide("PTR", 9, lane=1, **HET),
        {"A": "AGSKY"},
    ),
    "MSE after its chain": (
        peptide("ALA") + peptide("SER", 3, 2) + "TER\n" + peptide("MSE", 2, 1, **HET),
        {"A": "AMS"},
    ),
    "force fields": (peptide("HSD HSE HID CYX ASH GLH LYSH NALA"), {"A": "HHHCDEKA"}),
    "microheterogeneity": (
        peptide("PRO", altloc="A") + peptide("SER", altloc="B") + peptide("GLY", 2, 1),
        {"A": "PG"},
    ),
    "one number for all": ("".join(record("GLY", 1, xyz) for xyz in HELIX), {"A": "GGGG"}),
    "segments": (
        peptide(segment="PROA", **BLANK) + peptide("TRP VAL", lane=1, segment="PROB", **BLANK),
        {"PROA": "AGSK", "PROB": "WV"},
    ),
    "segments of one chain id": (
        peptide(segment="PROA") + peptide("TRP VAL", lane=1, segment="PROB"),
        {"PROA": "AGSK", "PROB": "WV"},
    ),
    "one segment": (peptide(segment="4AKE", **BLANK), {"": "AGSK"}),
    "bonded segments": (
        peptide(segment="N", **BLANK) + peptide("TRP", 5, 4, segment="C", **BLANK),
        {"": "AGSKW"},
    ),
    "copies without ids": (
        peptide(**BLANK)
        + peptide(lane=1, **BLANK)
        + "TER\n"
        + peptide("TRP VAL", 3, lane=2, **BLANK),
        {"": "AGSK", "_2": "AGSK", "_3": "WV"},
    ),
    "TER at a gap": (PLAIN + "TER\n" + peptide("TRP", 9, 9), {"A": "AGSKW"}),
    "interleaved": (
        PLAIN + peptide("VAL", lane=1, chain="B") + peptide("TRP", 5, 4),
        {"A": "AGSKW", "B": "V"},
    ),
    "two-letter ids": (
        peptide(chain="AA") + peptide("TRP", lane=1, chain="BA"),
        {"AA": "AGSK", "BA": "W"},
    ),
    "long mmCIF id": (cif(atom_site(auth_asym_id="A-12")), {"A-12": "AGSK"}),
    "BinaryCIF author id": (msgpack.packb(bcif_document(atom_site())), {"H": "AGSK"}),
    "RNA": (strand(), {"A": "gcau"}),
    "old DNA": (strand("DG CYT DA3 THY", name=" C3*"), {"A": "gcat"}),
    "modified RNA": (
        strand("GTP PSU ZZ9", **HET) + strand("A", 4, 3) + "TER\n" + strand("ATP", 9, 4, **HET),
        {"A": "guna"},
    ),
    "protein and DNA under one id": (
        strand("DG DC", **BLANK) + peptide("ALA GLY SER LYS TRP", 3, **BLANK),
        {"_2": "gc", "": "AGSKW"},
    ),
}


@pytest.mark.parametrize("case", CHAINS)
def test_chains_are_found_and_survive_writing(case, save):
    content, expected = CHAINS[case]
    whole = read_structure(save(content), "all")
    formats = ["cif"] if case == "long mmCIF id" else ["cif", "pdb"]
    copies = [structure_text(MovedStructure(whole), kind) for kind in formats]
    for text in (content, *copies):
        chains = read_chains(save(text))
        assert [(chain.chains[0], chain.sequence) for chain in chains] == list(expected.items())
        assert sum((chain.residue_ids for chain in chains), ()) == whole.residue_ids
        assert all(chain.is_nucleic.all() == chain.sequence.islower() for chain in chains)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["  -2 ", "  -1 ", "   0 ", "  52A"], ("-2", "-1", "0", "52A")),
        (["9998 ", "9999 ", "   0 ", "   1 "], ("9998", "9999", "0", "1")),
        (["9999 ", "A000 ", "ZZZZ ", "a000 "], ("9999", "10000", "1223055", "1223056")),
        (["9999 ", "10000", "10001", "**** "], ("9999", "10000", "10001", "10002")),
    ],
)
def test_residue_numbers(written, expected, save):
    lines = [record("GLY", 0, xyz) for xyz in HELIX]
    text = "".join(x[:22] + number + x[27:] for x, number in zip(lines, written, strict=True))
    assert read_structure(save(text)).residue_ids == expected


def test_touching_columns_and_large_coordinates(save):
    xyz = [[-100.125, -200.25, 1000.5], [9000.001, 9999.999, -999.999]]
    text = "".join(record("GLY", 1000 + n, point, b=100) for n, point in enumerate(xyz))
    np.testing.assert_array_equal(read_structure(save(text)).coords, xyz)


@pytest.mark.parametrize(
    "text",
    [
        models(PLAIN, peptide(lane=1)),
        PLAIN + "END\n" + peptide(lane=1) + "END\n",
        "MODEL 1\n" + PLAIN + "MODEL 1\n" + peptide(lane=1) + "END\n",
        cif(
            {
                name: values + atom_site(pdbx_PDB_model_num=2, Cartn_x=30.0)[name]
                for name, values in atom_site().items()
            }
        ),
    ],
)
@pytest.mark.parametrize("block", [61, 1 << 20])
def test_models(text, block, save, monkeypatch):
    monkeypatch.setattr(
        content, "read_blocks", lambda stream: iter(lambda: stream.read(block), b"")
    )
    path = save(text)
    second = read_structure(path, model=2)
    assert (second.model, second.n_models, len(second)) == (2, 2, 4)
    assert second.coords[:, 0].min() > 25
    first, streamed = read_models(path)
    np.testing.assert_array_equal(first.coords, HELIX)
    np.testing.assert_array_equal(streamed.coords, second.coords)


def test_standard_input_and_bytes(monkeypatch):
    packed = gzip.compress((PLAIN + peptide("TRP VAL", chain="B")).encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed)))
    assert read_structure("-:B").sequence == "WV"
    assert [chain.label for chain in read_chains(packed, "member")] == ["member:A", "member:B"]


def test_entities_agree_with_their_file(structures, save):
    entity = PDBParser(QUIET=True).get_structure("ldh", structures / "1ldm_A.pdb")
    expected = [residue["CA"].coord for residue in entity[0]["A"] if residue.id[0] == " "]
    from_file = read_structure(structures / "1ldm_A.pdb")
    np.testing.assert_allclose(from_file.coords, expected, atol=1e-5)
    for level in (entity, entity[0], entity[0]["A"]):
        chain = read_structure(level)
        assert (chain.label, chain.sequence) == ("ldh:A", from_file.sequence)
        np.testing.assert_array_equal(chain.coords, expected)
    entity.transform(np.eye(3), np.ones(3))
    written = save(structure_text(MovedStructure(chain), "cif"))
    reread = read_structure(MMCIFParser(QUIET=True).get_structure("copy", written))
    np.testing.assert_allclose(reread.coords, expected, atol=1e-3)


def test_metadata_stays_with_the_structure_after_its_file_is_gone(save):
    path = save("TITLE     A PEPTIDE\nEXPDTA    SOLUTION NMR\n" + peptide())
    structure = read_structure(path).take([0, 1])
    os.remove(path)
    metadata = structure._source.selected_model().metadata
    assert (metadata.title, metadata.method) == ("A PEPTIDE", "SOLUTION NMR")
