import pickle

import numpy as np
import pytest
from structure.handmade import atom_site, cif, peptide, position, record, strand

from lovoalign_dfo import LovoAlignError, align_many, read_structure
from lovoalign_dfo.alignment.outputs.exchange import pair_table
from lovoalign_dfo.io.reading import as_structure, read_chains
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.selection_syntax import atom_name
from lovoalign_dfo.structure.structure import join_chains


@pytest.fixture
def path(save):
    return save(
        strand(chain="R")
        + peptide("ALA CYS ASP GLU", first=-1)
        + peptide("PHE", 2, 4, insertion="A")
        + peptide("GLY", 3, 5)
        + peptide("HIS ILE", lane=1, chain="2")
        + peptide("LYS LEU", lane=2, chain="")
    )


@pytest.mark.parametrize(
    ("suffix", "options", "sequence"),
    [
        ("", {}, "ACDEFG"),
        (":R", {}, "gcau"),
        (":_", {}, "KL"),
        ("", {"chain": " "}, "KL"),
        (":all", {}, "gcauACDEFGHIKL"),
        (":2,A", {}, "HIACDEFG"),
        ("", {"chain": ["2", ""]}, "HIKL"),
        (":A:-1-0", {}, "AC"),
        (":A:-5--1", {}, "A"),
        (":A:1-2", {}, "DEF"),
        (":A:2", {}, "E"),
        (":A:2A-", {}, "FG"),
        ("::3,0", {}, "CG"),
        (":A:0,2,2:1,R", {}, "CEHgcau"),
        (":A:0-1,A:1-2", {}, "CDEF"),
        (":A,2", {"residues": "1"}, "DH"),
        ("", {"residues": range(0, 2)}, "CD"),
        ("", {"residues": [3, "2A"]}, "FG"),
    ],
)
def test_selections(path, suffix, options, sequence):
    assert read_structure(path + suffix, **options).sequence == sequence


@pytest.mark.parametrize(
    ("suffix", "options", "message"),
    [
        (":Z", {}, "no chain Z; its chains are R, A, 2, _$"),
        (":A:50-60", {}, "no residue 50-60 in chain A, which runs from -1 to 3"),
        (":A:3-1", {}, "runs backwards"),
        (":A:x", {}, "invalid residue range"),
        (":", {}, "invalid selection"),
        (":A", {"chain": "R"}, "chosen twice"),
        (":A:1", {"residues": "2"}, "chosen twice"),
        ("", {"chain": 1}, "chain must be"),
        ("", {"residues": (1, 3)}, "residues='1-3'"),
        ("", {"model": 2}, "no model 2; it has only 1"),
        ("", {"atom": "ZN"}, "no selected residue has the atom 'ZN'"),
        ("", {"min_plddt": 170}, "from 0 to 100"),
        ("", {"min_plddt": 90}, "no selected residue has a pLDDT"),
        ("", {"marked": "beta"}, "'bfactor' or 'occupancy'"),
    ],
)
def test_bad_selections(path, suffix, options, message):
    with pytest.raises(LovoAlignError, match=message):
        read_structure(path + suffix, **options)


def test_what_was_left_out_is_known(path):
    chain = read_structure(path)
    assert (chain.label, chain.other_chains) == (f"{path}:A", ("R", "2", ""))
    assert as_structure(path, "mobile", ReadOptions(as_complex=True)).chains == ("R", "A", "2", "")
    assert as_structure(path + ":2", "mobile", ReadOptions(as_complex=True)).chains == ("2",)
    assert [chain.sequence for chain in read_chains(path + ":2,R:1-2")] == ["HI", "gc"]


def test_an_existing_path_wins(save):
    save(peptide("ALA GLY"), "x")
    odd = save(peptide("TRP VAL"), "x:A")
    assert read_structure(odd).sequence == "WV"
    assert read_structure(odd + ":A:2").sequence == "V"


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("cutoff", [0.7, 70])
def test_plddt_on_either_scale(scale, cutoff, save):
    scores = [0.3, 0.7, 0.69, 0.95]
    text = "".join(record("GLY", n, position(n), b=b * scale) for n, b in enumerate(scores))
    assert read_structure(save(text), min_plddt=cutoff).residue_ids == ("1", "3")


def test_plddt_needs_a_filled_column(save):
    with pytest.raises(LovoAlignError, match="does not hold pLDDT"):
        read_structure(save(peptide(b=0)), min_plddt=70)


def test_marked_residues(save):
    path = save(peptide("ALA", b=0) + peptide("GLY", 2, 1, occupancy=0) + peptide("SER", 3, 2))
    assert read_structure(path, marked="bfactor").sequence == "GS"
    assert read_structure(path, marked="occupancy").sequence == "AS"


@pytest.mark.parametrize(
    ("atom", "names"),
    [
        ("cb", "CB"),
        (["C", "N"], "N C N C"),
        ("backbone", "N CA C N CA C"),
        ("heavy", "N CA C CB N CA C"),
        ("all", "N CA C CB HA N CA C"),
    ],
)
def test_other_atoms(atom, names, save):
    extra = [record("ALA", 1, (n, 0, 0), " CB ", altloc=code) for n, code in enumerate("AB")]
    text = peptide("ALA") + "".join(extra) + record("ALA", 1, (5, 0, 0), " HA ", element="")
    chosen = read_structure(save(text + peptide("GLY", 2, 1)), atom=atom)
    assert chosen.atom_names == tuple(names.split())


def test_a_phosphate_trace_is_read_by_its_own_atom(save):
    assert read_structure(save(strand(name=" P  ")), atom="P").sequence == "gcau"


def test_take_and_pickle(path):
    whole = read_structure(path, "all")
    part = pickle.loads(pickle.dumps(whole.take(~whole.is_nucleic).take([4, 6])))
    assert (part.sequence, part.residue_ids, part.chain_ids) == ("FH", ("2A", "1"), ("A", "2"))
    assert part.other_chains == ("R", "")
    np.testing.assert_array_equal(part.coords, whole.coords[[8, 10]])


@pytest.mark.parametrize("residues", ["ALA GLY", "ALA HIE"])  # with and without the fast path
def test_the_chains_of_a_file_grow_in_size_with_their_number(residues):
    def chains(count):
        return read_chains(
            cif(
                atom_site(
                    " ".join([residues] * count),
                    label_asym_id=None,
                    auth_asym_id=[f"c{k // 2}" for k in range(2 * count)],
                )
            )
        )

    few, many = chains(50), chains(500)
    assert len(pickle.dumps(many)) < 12 * len(pickle.dumps(few))
    assert type(few[1].other_chains) is tuple
    assert few[1].other_chains == ("c0", *(f"c{k}" for k in range(2, 50)))


def test_joined_chains_keep_their_beads_and_bfactors():
    beads = "".join(record("GLY", n, position(n), " BB ", b=n) for n in (1, 2))
    joined = join_chains(read_chains(beads + peptide("ALA", lane=1, chain="B", b=7)))
    assert [atom_name(joined, index) for index in range(3)] == ["BB", "BB", "CA"]
    assert joined._bfactors.tolist() == [1, 2, 7]


@pytest.mark.parametrize("mode", ["sequential", "complex"])
def test_the_pair_table_of_a_batch_names_beads(mode, save):
    beads = (record("GLY", n, position(n), " BB ", chain="AB"[n // 6]) for n in range(12))
    path = save("".join(beads), "beads.pdb")
    alignment = next(iter(align_many([path], [path], mode=mode)))
    assert "\tBB\t" in pair_table(alignment)
