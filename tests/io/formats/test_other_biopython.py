"""A Biopython whose private parts are gone or changed gets one line, never a wrong structure."""

import msgpack
import pytest
from Bio.PDB import binary_cif
from Bio.PDB.PDBParser import PDBParser
from structure.handmade import bcif_document

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.io.formats import bcif_read, pdb_read

ADVICE = r"with biopython \d.*pip install biopython=="


@pytest.fixture(autouse=True)
def _check_again():
    bcif_read._biopython_decoder.cache_clear()
    pdb_read._check_biopython.cache_clear()


@pytest.mark.parametrize("change", ["gone", "other arguments", "other values"])
def test_binary_cif_decoder(monkeypatch, save, change):
    decode = binary_cif._decode
    monkeypatch.delattr(binary_cif, "_decode")
    if change != "gone":
        changed = {
            "other arguments": lambda a, b: a,
            "other values": lambda c: -decode(c),
        }
        monkeypatch.setattr(binary_cif, "_decode", changed[change], raising=False)
    with pytest.raises(LovoAlignError, match=f"cannot read BinaryCIF {ADVICE}"):
        read_structure(save(msgpack.packb(bcif_document({"Cartn_x": [1.0]}))))


@pytest.mark.parametrize(
    "use_builder",
    [
        lambda builder: None,
        lambda builder: builder.init_assembly(),
        lambda builder: builder.init_atom("CA", [1, 2, 3], 0.5, 40.0, "B"),
    ],
    ids=["builder ignored", "new method", "occupancy and B-factor swapped"],
)
def test_pdb_builder(monkeypatch, structures, use_builder):
    monkeypatch.setattr(
        PDBParser, "get_structure", lambda parser, *_: use_builder(parser.structure_builder)
    )
    with pytest.raises(LovoAlignError, match=f"cannot read PDB files {ADVICE}"):
        read_structure(structures / "1ldm_A.pdb")
