"""Content given in place of a path, less usual mmCIF, coarse grains, and large files."""

import gzip
import io
import tracemalloc

import msgpack
import numpy as np
import pytest
from structure.handmade import atom_site, bcif_document, cif, peptide, position, record

from lovoalign_dfo import LovoAlignError, align, read_structure
from lovoalign_dfo.io import content
from lovoalign_dfo.io.formats import cif_read
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.structure.all_atoms import MovedStructure, selected_model

HELIX = np.array([position(index) for index in range(4)])
TEXT = peptide() + peptide(lane=1, chain="B")


@pytest.mark.parametrize(
    "wrap",
    [
        str,
        str.encode,
        io.StringIO,
        lambda text: io.BytesIO(text.encode()),
        lambda text: gzip.compress(text.encode()),
        lambda text: gzip.open(io.BytesIO(gzip.compress(text.encode())), "rt"),  # noqa: SIM115
    ],
)
def test_content_reads_as_its_file_does(wrap):
    np.testing.assert_allclose(read_structure(wrap(TEXT), "B").coords, HELIX + np.array([30, 0, 0]))
    result = align(wrap(TEXT), wrap(TEXT), mode="complex")
    assert result.n_aligned == 8
    assert result.report("structure").count("\nATOM ") == 24


def test_an_open_file_keeps_its_name(save):
    path = save(TEXT)
    with open(path) as file:
        assert read_structure(file).name == path
    with pytest.raises(LovoAlignError, match="closed file"):
        read_structure(file)
    with (
        open(save(gzip.compress(TEXT.encode()))) as file,
        pytest.raises(LovoAlignError, match="'rb'"),
    ):
        read_structure(file)


@pytest.mark.parametrize("text", ["not a: structure\n" * 20_000, "x" * 300_000])
def test_a_long_text_is_never_quoted_in_its_error(text):
    with pytest.raises(LovoAlignError, match=r"^text: .{10,120}$"):
        align(text, TEXT)


def test_a_text_field_may_have_a_line_like_a_tag():
    header = "_struct.title\n;About\n_atom_site.occupancy of this entry\n;\n"
    structure = read_structure(cif(atom_site(), header))
    np.testing.assert_allclose(structure.coords, HELIX)
    assert selected_model(structure).metadata.title == "About _atom_site.occupancy of this entry"


def test_numbers_may_have_an_uncertainty():
    columns = atom_site(Cartn_x=[f"{x}(3)" for x in HELIX[:, 0]], B_iso_or_equiv="20.5(12)")
    structure = read_structure(cif(columns))
    np.testing.assert_allclose(structure.coords, HELIX)
    assert selected_model(structure).atoms.bfactor.tolist() == [20.5] * 4


@pytest.mark.parametrize("b_column", [None, "?", 0.0])
def test_plddt_from_the_local_quality_metrics(b_column):
    header = "loop_\n_ma_qa_metric.id\n_ma_qa_metric.type\n1 distance\n2 pLDDT\nloop_\n"
    items = "model_id", "label_asym_id", "label_seq_id", "metric_id", "metric_value"
    header += "".join(f"_ma_qa_metric_local.{item}\n" for item in items)
    header += "".join(f"1 A {k} 2 {v}\n1 A {k} 1 1.5\n" for k, v in enumerate([90, 40, 75, 69], 1))
    text = cif(atom_site(B_iso_or_equiv=b_column), header)
    assert read_structure(text, min_plddt=70).residue_ids == ("11", "13")


@pytest.mark.parametrize("second_chain", ["H", "L"])
@pytest.mark.parametrize("binary", [False, True])
def test_every_data_block_is_read(second_chain, binary):
    far = (HELIX[:, 0] + 30).tolist()
    blocks = atom_site(), atom_site(auth_asym_id=second_chain, Cartn_x=far, B_iso_or_equiv=None)
    source = "".join(map(cif, blocks))
    if binary:
        source = msgpack.packb(
            {"dataBlocks": [bcif_document(each)["dataBlocks"][0] for each in blocks]}
        )
    whole = read_structure(source, "all")
    assert whole.chains == ("H", "H_2" if second_chain == "H" else "L")
    assert structure_text(MovedStructure(whole), "cif").count("\nATOM ") == 8


def test_a_block_of_one_atom_needs_no_loop():
    ion = atom_site("ZN", group_PDB="HETATM", label_atom_id="ZN", label_seq_id=".")
    block = "data_ion\n" + "".join(
        f"_atom_site.{item} {values[0]}\n" for item, values in ion.items()
    )
    atoms = selected_model(read_structure(cif(atom_site()) + block)).atoms
    assert atoms.name.tolist() == ["CA"] * 4 + ["ZN"]


def test_mmtf_is_named():
    with pytest.raises(LovoAlignError, match=r"is an MMTF file.*use mmCIF"):
        read_structure(msgpack.packb({"numAtoms": 3, "mmtfVersion": "1.0.0"}))


def test_martini_backbone_beads_stand_for_their_residues():
    protein = "".join(
        record(name, k + 1, position(k) + offset, bead)
        for k, name in enumerate(["ALA", "LYS", "SER", "TRP"])
        for bead, offset in ((" BB ", 0), (" SC1", 2))
    )
    dna = "".join(
        record(name, k + 1, (40, offset, 6 * k), bead, chain="D")
        for k, name in enumerate(["DG", "DC"])
        for bead, offset in ((" BB1", 0), (" BB2", 2), (" BB3", 4))
    )
    lipid = record("POPC", 9, (9, 9, 9), " BB ", chain="L")
    whole = read_structure(protein + dna + lipid, "all")
    assert whole.sequence == "AKSWgc"
    np.testing.assert_allclose(whole.coords, [*HELIX, (40, 4, 0), (40, 4, 6)])


def test_an_experiment_is_not_filtered_by_plddt():
    text = peptide("ALA GLY", b=20) + peptide("SER LYS", first=3, start=2, b=80)
    assert len(read_structure("EXPDTA    THEORETICAL MODEL\n" + text, min_plddt=70)) == 2
    with pytest.warns(UserWarning, match="left whole.*X-RAY DIFFRACTION"):
        assert len(read_structure("EXPDTA    X-RAY DIFFRACTION\n" + text, min_plddt=70)) == 4


def test_a_large_table_gives_the_same_chains_from_less_parsing(monkeypatch):
    chains = [("R", "G", "C3'"), ("A", "ALA", "CA"), ("B", "SER", "CA"), ("C", "LYS", "CA")]
    parts = [
        atom_site(f"{name} " * 50, auth_asym_id=chain, label_asym_id=chain, label_atom_id=atom)
        for chain, name, atom in chains
    ]
    text = cif({item: [value for part in parts for value in part[item]] for item in parts[0]})
    expected = [read_structure(text, chain) for chain in (None, "C", "R,B", "all")]
    monkeypatch.setattr(cif_read, "_ROWS_PER_CHUNK", 7)
    for chain, before in zip((None, "C", "R,B", "all"), expected, strict=True):
        after = read_structure(text, chain)
        assert (after.sequence, after.other_chains) == (before.sequence, before.other_chains)
        np.testing.assert_array_equal(after.coords, before.coords)
    assert len(selected_model(read_structure(text, "C")).atoms) == 200


def test_an_oversized_compressed_file_is_refused_without_being_kept(monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 60 << 20)
    monkeypatch.setattr(content, "_MAX_UNCHECKED_BYTES", 2 << 20)
    packed = gzip.compress(TEXT.encode() * 500) * 70
    tracemalloc.start()
    try:
        with pytest.raises(LovoAlignError, match="larger than the limit of 60 MiB"):
            read_structure(packed)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


def test_the_limit_admits_the_largest_entries_and_refuses_before_reading(tmp_path):
    content.check_file_size(500 << 20)
    with open(tmp_path / "huge.cif", "wb") as file:
        file.truncate((1 << 30) + 1)
    with pytest.raises(LovoAlignError, match="larger than the limit of 1,024 MiB"):
        read_structure(tmp_path / "huge.cif")
