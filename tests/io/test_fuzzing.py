"""Any input gives a result or our own error. Set FUZZ_EXAMPLES for a longer run."""

import gzip
import os
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structure.handmade import atom_site, bcif_document, cif, models, peptide, record, strand

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.selecting import ReadOptions

pytestmark = pytest.mark.filterwarnings("error")
fuzz = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "150")))

MIXED = (
    peptide("ALA GLY", segment="PROA")
    + peptide("MSE", 3, 2, kind="HETATM", altloc="A")
    + "TER\n"
    + strand("G C", chain="B")
    + record("HOH", 7, (9, 9, 9), " O  ", kind="HETATM")
)
PARENTS = "loop_\n_pdbx_struct_mod_residue.label_comp_id\n_pdbx_struct_mod_residue.parent_comp_id\n"
SEEDS = [
    ("MODRES 1ABC MSE A    3  MET\n" + MIXED).encode(),
    models(peptide("ALA GLY"), peptide("ALA GLY")).encode(),
    "".join(" ".join(line[:66].split()) + "\n" for line in peptide().splitlines()).encode(),
    cif(atom_site(), PARENTS + "MSE MET\n").encode(),
    msgpack.packb(bcif_document(atom_site())),
    gzip.compress(MIXED.encode(), mtime=0),
]
WORDS = "\n| |\t|'|\"|;|#|.|?|-|_|*|0|9|A|CA|nan|1e999|²|é|\0|\nTER\n|\nEND\n|\nMODEL 2\n|loop_"
insertions = st.binary(max_size=3) | st.sampled_from([word.encode() for word in WORDS.split("|")])
edits = st.tuples(st.integers(0, 2000), st.sampled_from([None, None, 0, 1, 9, 2000]), insertions)


def outcome(work):
    try:
        return work()
    except LovoAlignError as error:
        assert "\n" not in str(error)  # noqa: PT017
        return None


@pytest.mark.parametrize("seed", SEEDS, ids=["pdb", "models", "spaced", "cif", "bcif", "gzip"])
@fuzz
@given(edits=st.lists(edits, min_size=1, max_size=4), atom=st.sampled_from([None, None, "all"]))
def test_damaged_files(seed, edits, atom):
    content = bytearray(seed)
    for place, removed, inserted in edits:
        start = place % (len(content) + 1)
        content[start : start + (len(inserted) if removed is None else removed)] = inserted
    for chain in outcome(lambda: read_chains(bytes(content), "fuzz", ReadOptions(atom))) or []:
        assert np.isfinite(chain.coords).all()
        assert chain.sequence.isascii()
        assert chain.sequence.isalpha()
        for kind in ("pdb", "cif"):
            with suppress(LovoAlignError):
                assert structure_text(MovedStructure(chain), kind).endswith("\n")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("selection") / "mixed.pdb"
    path.write_text(MIXED)
    return path


selections = st.text("AB_al:,-- 0123", max_size=12) | st.text(max_size=8)


@fuzz
@given(suffix=selections, residues=st.none() | selections)
def test_any_selection(path, suffix, residues):
    chosen = outcome(lambda: read_structure(f"{path}:{suffix}", residues=residues))
    if chosen is not None:
        entries = list(zip(chosen.chain_ids, chosen.residue_ids, strict=True))
        assert len(set(entries)) == len(entries)
        assert set(entries) <= {("A", "1"), ("A", "2"), ("A", "3"), ("B", "1"), ("B", "2")}
