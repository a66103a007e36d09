"""GROMACS and CHARMM coordinate files, written from their format descriptions."""

import gzip
import tarfile

import MDAnalysis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structure.handmade import peptide, position

from lovoalign_dfo import LovoAlignError, align, align_many, fit_ensemble, read_structure
from lovoalign_dfo.structure.all_atoms import selected_model

HELIX = np.array([position(index) for index in range(4)]) + 0.12345678


def chain(numbers=(1, 2, 3, 4), shift=0.0, names=("N", "CA", "C")):
    return [
        (number, residue, name, xyz + shift + 0.5 * (k - 1))
        for number, residue, xyz in zip(numbers, ["ALA", "HISH", "SER", "LYS"], HELIX, strict=True)
        for k, name in enumerate(names)
    ]


def gro(atoms, decimals=3, velocities=False, title="A peptide"):
    lines = [title, f"{len(atoms):5d}"]
    for serial, (number, residue, name, xyz) in enumerate(atoms, 99_995):
        lines.append(f"{number % 100_000:5d}{residue:<5}{name:>5}{serial % 100_000:5d}")
        lines[-1] += "".join(f"{value / 10:{decimals + 5}.{decimals}f}" for value in xyz)
        lines[-1] += f"{-12.5:{decimals + 5}.{decimals + 1}f}" * 3 * velocities
    return "\n".join([*lines, "   8.00000   8.00000   8.00000\n"])


def crd(segments, extended=False):
    atoms = [(segment, *atom) for segment, atoms in segments.items() for atom in atoms]
    text = "* A peptide\n*\n" + (f"{len(atoms):10d}  EXT\n" if extended else f"{len(atoms):5d}\n")
    layout = "{:5d}{:5d} {:4} {:4}{:10.5f}{:10.5f}{:10.5f} {:4} {:4}{:10.5f}\n"
    if extended:
        layout = "{:10d}{:10d}  {:8}  {:8}{:20.10f}{:20.10f}{:20.10f}  {:8}  {:8}{:20.10f}\n"
    for k, (segment, number, residue, name, xyz) in enumerate(atoms):
        text += layout.format(k + 1, k // 3 + 1, residue, name, *xyz, segment, str(number), 7.5)
    return text


@given(st.integers(1, 9), st.booleans(), st.sampled_from([0, -2000, 9000]))
def test_gro_of_any_precision(decimals, velocities, shift):
    structure = read_structure(gro(chain(shift=shift), decimals, velocities))
    assert (structure.sequence, structure.chains) == ("AHSK", ("",))
    np.testing.assert_allclose(structure.coords, HELIX + shift, rtol=0, atol=5.01 * 10**-decimals)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gro", gro(chain())),
        ("a.gro", gro(chain(range(99_998, 100_002)), decimals=5, velocities=True)),
        ("a.crd", crd({"PROA": chain((5, 6, 7, 9))})),
        ("a.crd", crd({"PROTEIN1": chain(), "PROTEIN2": chain(shift=30)}, extended=True)),
    ],
    ids=["gro", "wrapping gro", "crd", "extended crd"],
)
def test_every_atom_equals_that_of_mdanalysis(name, text, save):
    path = save(text, name)
    expected = MDAnalysis.Universe(path, to_guess=()).atoms
    atoms = selected_model(read_structure(path)).atoms
    np.testing.assert_allclose(atoms.coords, expected.positions, atol=1e-5)
    assert atoms.name.tolist() == expected.names.tolist()
    labels = [(residue.number, residue.name) for residue in atoms.atom_residues()]
    assert labels == list(zip(expected.resids, expected.resnames, strict=True))


@pytest.mark.parametrize("title", ["", "12", "> run 3", "data_run", "* t= 0.0", "ATOM test"])
def test_gro_frames_are_models_whatever_their_titles(title, save):
    text = gro(chain(), title=title) + gro(chain(shift=10), title=title)
    second = read_structure(text, model=2)
    assert (second.n_models, selected_model(second).metadata.title) == (2, title)
    np.testing.assert_allclose(second.coords, HELIX + 10, atol=0.006)
    assert len(fit_ensemble(save(text, "run.gro")).transforms) == 2


@pytest.mark.parametrize("second_numbers", [(1, 2, 3, 4), (3, 4, 5, 6)])
def test_gro_chains_part_where_numbers_repeat(second_numbers):
    water = [(7, "SOL", "OW", np.zeros(3)), (8, "CA", "CA", np.ones(3))]
    whole = read_structure(gro(chain() + chain(second_numbers, shift=30) + water), "all")
    assert (whole.chains, whole.sequence) == (("", "_2"), "AHSK" * 2)
    assert align(whole, whole).report("structure").count("\nATOM ") == 26


def test_martini_gro():
    solvent = [(5, "W", "W", np.zeros(3)), (6, "POPC", "NC3", np.ones(3))]
    beads = read_structure(gro(chain(names=("SC1", "BB")) + solvent), "all")
    assert beads.sequence == "AHSK"
    np.testing.assert_allclose(beads.coords, HELIX, atol=0.006)


@pytest.mark.parametrize("extended", [False, True])
def test_crd_segments_insertions_and_touching_numbers(extended):
    text = crd({"PROA": chain(shift=-200), "PROB": chain((-1, 27, "27A", 28))}, extended)
    whole = read_structure(text, "all")
    assert whole.chains == ("PROA", "PROB")
    assert whole.residue_ids[4:] == ("-1", "27", "27A", "28")
    expected = [*HELIX - 200, *HELIX]
    np.testing.assert_allclose(whole.coords, expected, rtol=0, atol=1e-10 if extended else 1e-5)
    assert selected_model(whole).atoms.bfactor.tolist() == [7.5] * 24


def test_crd_in_free_format_with_a_count_of_zero():
    lines = crd({"A": chain()}).replace("   12\n", "0\n").splitlines()
    text = "\n".join(" ".join(line.split()) for line in lines)
    np.testing.assert_allclose(read_structure(text).coords, HELIX, atol=1e-5)


@pytest.mark.parametrize("text", [gro(chain()), crd({"A": chain()})], ids=["gro", "crd"])
def test_a_cut_file_is_refused_or_loses_no_coordinates(text):
    whole = read_structure(text, atom="all")
    refused = 0
    for size in range(len(text)):
        try:
            structure = read_structure(text[:size].encode(), atom="all")
        except LovoAlignError:
            refused += 1
        else:
            np.testing.assert_array_equal(structure.coords, whole.coords)
            assert structure.residue_ids == whole.residue_ids
    assert refused > len(text) - 40


@pytest.mark.parametrize("count", [1, 11, 13, 14, 40])
@pytest.mark.parametrize(
    "text", [gro(chain()), gro(chain()) * 2, crd({"A": chain()})], ids=["gro", "frames", "crd"]
)
def test_a_wrong_count_is_refused(text, count):
    wrong = text.replace("\n   12\n", f"\n{count:5d}\n", 1)
    with pytest.raises(LovoAlignError, match=r"count|truncated"):
        read_structure(wrong)


@pytest.mark.parametrize(
    "content",
    [
        "default_name\n     4\n" + ("  13.1200000-139.0030000   5.1590000" * 2 + "\n") * 2,
        "\n    4  0.1000000E+02\n" + ("  13.1200000  39.0030000   5.1590000" * 2 + "\n") * 2,
        "Cpptraj Generated trajectory\n" + ("  13.120-139.003" * 5 + "\n") * 3,
        b"CDF\2\0\0\0\1\0\0\0\n",
    ],
    ids=["inpcrd", "restart", "mdcrd", "netcdf"],
)
def test_amber_coordinates_are_named(content, save):
    with pytest.raises(LovoAlignError, match="holds AMBER coordinates, which name no atoms"):
        read_structure(save(content, "a.crd"))


def test_they_are_found_in_folders_and_archives(tmp_path, save):
    save(gzip.compress(gro(chain()).encode()), "one.gro.gz")
    with tarfile.open(tmp_path / "more.tar", "w") as archive:
        archive.add(save(crd({"A": chain()}), ".hidden"), "two.crd")
    results = align_many(tmp_path, [read_structure(peptide())])
    assert {each.mobile.name: each.n_aligned for each in results} == {"one": 4, "two": 4}


@pytest.mark.parametrize(("name", "rmsd"), [("peptide.gro", 0.02), ("peptide.crd", 1e-4)])
def test_a_real_peptide(name, rmsd, data):
    result = align(data / "files/faults" / name, data / "files/faults/chain.pdb")
    assert (result.n_aligned, result.rmsd < rmsd) == (30, True)
