"""The reader finds the same polymer residues and atoms, however a file labels its chains."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structure.handmade import peptide, position, record, strand

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.structure.all_atoms import heavy_atoms, selected_model

NAMES = "MSE ALA GLY SEP SER LYS MSE GLY ALA ASP LEU VAL GLY THR MSE".split()  # noqa: SIM905
LANES = 0.0, 0.3, 1.0  # The first two helices touch.


def molecule(lane):
    """The residues of a capped helix, as lists of (residue name, atom name, altloc, position)."""
    residues = [[("ACE", " C  ", "", position(0, lane) - 1.2)]]
    for index, name in enumerate(NAMES):
        # Only one of the copies has conformers here.
        altlocs = "AB" if index == 4 + (lane > 0) else [""]
        residues.append(
            [
                (name, atom, altloc, position(index, lane) + offset + 0.2 * (altloc == "B"))
                for atom, offset in ((" N  ", -0.5), (" CA ", 0), (" C  ", 0.5))
                for altloc in altlocs
            ]
        )
    return residues


@settings(max_examples=80)
@given(
    ids=st.lists(st.sampled_from(["A", "B", ""]), min_size=3, max_size=3),
    firsts=st.lists(st.sampled_from([0, 3, 8, 16, 200]), min_size=3, max_size=3),
    cut=st.one_of(st.none(), st.integers(3, 13)),
    has_ter=st.booleans(),
    noise=st.sampled_from([0, 0.3, 0.577]),  # Å on each axis, so up to 1 Å in all
    seed=st.integers(0, 1000),
)
def test_no_relabelling_loses_a_residue_or_an_atom(ids, firsts, cut, has_ter, noise, seed):
    random, text, n_atoms = np.random.default_rng(seed), "", 0
    for lane, chain, first in zip(LANES, ids, firsts, strict=True):
        for index, atoms in enumerate(molecule(lane)):
            if index == cut:
                chain, text = f"{'xyz'[LANES.index(lane)]}", text + "TER\n" * has_ter
            for residue, name, altloc, xyz in atoms:
                kind = "HETATM" if residue in ("ACE", "MSE", "SEP") else "ATOM"
                moved = xyz + random.normal(0, noise, 3)
                fields = {"kind": kind, "chain": chain, "altloc": altloc}
                text += record(residue, first + index, moved, name, **fields)
                n_atoms += 1
        text += "TER\n" * has_ter
    text += record("GLU", 900, (90, 0, 0), kind="HETATM", chain=ids[0])
    structure = read_structure(text, "all")
    assert sorted(structure.sequence) == sorted("MAGSSKMGADLVGTM" * 3)
    assert len(heavy_atoms(structure).atoms) == 3 * 3 * len(NAMES)
    assert selected_model(structure).in_polymer.tolist() == [True] * n_atoms + [False]


@pytest.mark.parametrize("third", [1, 3, 4, 5])
def test_numbers_may_start_again_anywhere(third):
    residues = "ALA GLY SER LYS TRP VAL"
    text = "".join(peptide(residues, n, lane=k, chain="") for k, n in enumerate([3, 3, third]))
    assert read_structure(text, "all").chain_ids == ("",) * 6 + ("_2",) * 6 + ("_3",) * 6


def test_a_fusion_partner_with_its_own_numbers_stays_in_the_chain():
    text = peptide(first=10) + peptide(first=1002, lane=1) + peptide(first=40, lane=2)
    assert read_structure(text, "all").chains == ("A",)


def test_a_ligand_between_merged_chains_stays_a_ligand():
    ligand = peptide("DAR", 5, lane=1, kind="HETATM")
    structure = read_structure(peptide() + ligand + peptide(first=6, lane=2), "all")
    assert structure.sequence == "AGSK" * 2


def test_a_modified_residue_that_is_split_off_alone_stays_a_residue():
    text = peptide() + "TER\n" + peptide("MSE", 1, 4, kind="HETATM", chain="B")
    assert read_structure(text, "all").sequence == "AGSKM"


def test_a_modified_residue_beside_a_gap_survives_merging():
    chain = peptide("MSE", kind="HETATM") + peptide(first=5, start=4)
    other = peptide("MSE", lane=1, kind="HETATM") + peptide(first=5, start=4, lane=1)
    merged = read_structure(chain + other, "all")
    assert (merged.sequence, merged.chain_ids) == ("MAGSK" * 2, ("A",) * 5 + ("A_2",) * 5)


@given(
    st.sampled_from(["A", ""]),
    st.sampled_from([1, 21]),
    st.sets(st.integers(0, 35), max_size=8),
    st.sampled_from(["", "X"]),
)
def test_stray_segment_ids_split_neither_a_residue_nor_a_chain(chain, second_start, strays, stray):
    residues = "ALA GLY SER LYS TRP VAL"
    lines = (
        peptide(residues, chain=chain, segment="PROA")
        + peptide(residues, second_start, lane=1, chain=chain, segment="PROB")
    ).splitlines(keepends=True)
    clean = read_structure("".join(lines), "all")
    # The ends keep a wrong id from looking like a segment of its own.
    for row in strays - {1, 4, 7, 16, 19, 22, 25, 34} if stray else strays:
        lines[row] = f"{lines[row][:72]}{stray:<4}{lines[row][76:]}"
    found = read_structure("".join(lines), "all")
    assert (found.chain_ids, found.sequence) == (clean.chain_ids, clean.sequence)
    assert np.bincount(heavy_atoms(found).atoms.residue_index).tolist() == [3] * 12


def test_superposed_segments_stay_apart():
    text = peptide(segment="") + peptide(segment="COPY") + strand(chain="R")
    assert read_structure(text, "all", atom="all").chains == ("A", "COPY", "R")


CRD = "* title\n*\n    3\n" + "".join(
    f"{n:5d}{n:5d} GLY  CA  {x:10.5f}{y:10.5f}{z:10.5f} PROA {n:<4d}   0.00000\n"
    for n, (x, y, z) in enumerate([position(0), position(1), [9999] * 3], 1)
)


@pytest.mark.parametrize("text", [CRD, peptide("GLY GLY") + record("GLY", 3, [9999] * 3)])
def test_undefined_atoms_of_charmm_are_left_out(text, save, command):
    with pytest.warns(UserWarning, match="undefined"):
        structure = read_structure(text)
    assert structure.residue_ids == ("1", "2")
    assert selected_model(structure).atoms.coords.max() < 10
    for name in "align", "compare", "batch":
        assert "undefined position" in command(name, save(text, "a.crd"), save(text, "b.crd")).err


def test_a_mask_is_no_plddt(save, command):
    path = save(peptide(b=1) + peptide(first=5, start=4, b=0))
    assert " plddt" not in command("compare", path, path).out
    with pytest.raises(LovoAlignError, match="mask of 0 and 1; --marked bfactor"):
        read_structure(path, min_plddt=70)
