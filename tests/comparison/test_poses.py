"""Ligands that come in SDF files: poses of one receptor, files beside models, and manifests."""

import csv
import gzip
import io
import json
from dataclasses import replace
from pathlib import Path

import gemmi
import numpy as np
import pytest
from comparison.samples import only, protease, residue, translated
from support import decoys
from support.decoys import pdb_text
from support.sdf import sdf_text, v2000

from lovoalign_dfo import LovoAlignError, compare, compare_many, compare_pairs
from lovoalign_dfo.comparison import poses
from lovoalign_dfo.comparison.job import CompareJob

# spyrmsd 0.9's RMSD of each pose of 1G9V_RQ3_gold_redock.sdf to 1G9V_RQ3_ligand.sdf
SPYRMSD = [
    6.973, 6.932, 8.649, 3.332, 6.843, 3.230, 3.361, 3.226, 3.266, 3.336,
    3.232, 8.461, 6.598, 8.397, 8.397, 3.492, 9.851, 3.686, 8.192, 6.395,
    4.035, 3.222, 3.441, 3.888, 3.457, 3.999, 3.533, 3.077, 3.791, 7.475,
    9.338, 8.075, 3.757, 9.774, 9.373, 9.158, 9.402, 9.307, 9.144, 8.863,
]  # fmt: skip


def receptor():
    return only(protease(), "A")


def pose(shift):
    """The inhibitor, moved by `shift` Å and with its atoms in another order."""
    (ligand,) = translated([protease()[-1]], [0, 0, shift])
    return ligand.take(np.random.default_rng(0).permutation(35))


def ion(shift=0.0):
    place = receptor()[60].coords.mean(axis=0) + np.array([2, 0, shift])
    return residue("A", 300, "K", {"K": place}, is_ligand=True)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def table(text, *columns):
    rows = csv.DictReader(io.StringIO(text), delimiter="\t")
    return {row["model"]: [round(float(row[name]), 2) for name in columns] for row in rows}


@pytest.fixture
def docked(command):
    write("protein.pdb", pdb_text(receptor()))
    write("native.sdf", sdf_text(protease()[-1], title="478"))
    write("docked.sdf", sdf_text(*map(pose, (3, 0.5, 1)), title="ZINC 17"))
    return lambda *more: command(
        "compare", "protein.pdb", "protein.pdb", "--reference-ligands", "native.sdf", *more
    )


def test_each_pose_is_ranked_and_the_receptor_is_compared_once(docked, monkeypatch):
    calls, compare_polymers = [], poses.compare_polymers
    monkeypatch.setattr(
        poses, "compare_polymers", lambda *a: calls.append(a) or compare_polymers(*a)
    )
    flags = "--model-ligands", "docked.sdf", "--threads", "1"
    status, out, _ = docked(*flags, "-o", "-", "--ligand-table", "ligands.tsv")
    assert (status, len(calls)) == (0, 1)
    assert list(table(out, "ligand_rmsd", "bisyrmsd", "pocket_rmsd").items()) == [
        ("protein+docked#2", [0.5, 0.5, 0]),
        ("protein+docked#3", [1, 1, 0]),
        ("protein+docked#1", [3, 3, 0]),
    ]
    assert Path("ligands.tsv").read_text().splitlines()[1].endswith("\t478\tZINC 17")


def test_a_ligand_scores_the_same_in_its_structure_s_file_and_in_its_own():
    rng = np.random.default_rng(1)
    *model, posed = decoys.moved(decoys.noisy([*receptor(), pose(1)], rng), rng)
    posed = replace(posed, coords=posed.coords.round(3))
    together = compare(pdb_text([*model, posed]), pdb_text([*receptor(), protease()[-1]]))
    apart = compare(
        pdb_text(model),
        pdb_text(receptor()),
        model_ligands=io.BytesIO(gzip.compress(v2000(posed).encode())),
        reference_ligands=sdf_text(protease()[-1]),
    )
    for name in "ligand_rmsd", "bisyrmsd", "lddt_pli", "pocket_rmsd":
        assert getattr(apart, name) == pytest.approx(getattr(together, name))


def test_the_file_s_ligands_replace_the_structure_s_and_are_written(docked):
    write("protein.pdb", pdb_text([*receptor(), protease()[-1], ion()]))
    write("one.mol", v2000(pose(2)))
    flags = "--model-ligands", "one.mol", "--superposed", "moved", "--html", "page.html"
    (record,) = json.loads(docked(*flags, "--json").out)
    assert [(k["name"], k["bisyrmsd"]) for k in record["ligands"]] == [("478", pytest.approx(2))]
    (result,) = compare_many("protein.pdb", "protein.pdb", model_ligands="one.mol")
    assert (result.ligand, result.ligand_rmsd, result.notes) == ("478", pytest.approx(2), ())
    result.write("moved/again.pdb")
    for path in "moved/protein.cif", "moved/again.pdb":
        written = [r for r in decoys.residues_of(gemmi.read_structure(path)) if r.is_ligand]
        assert [each.name for each in written] == ["K", "LIG"]
        assert written[1].coords == pytest.approx(pose(2).coords, abs=0.01)


def test_a_pose_goes_to_the_nearest_of_the_reference_s_copies():
    copies = [protease()[-1], *translated([protease()[-1]], [0, 0, 9])]
    options = {"model_ligands": sdf_text(pose(8)), "reference_ligands": sdf_text(*copies)}
    result = compare(*[pdb_text(receptor())] * 2, **options)
    assert [each.bisyrmsd for each in result.ligands] == [None, pytest.approx(1)]


def test_records_make_one_model_only_if_they_could():
    protein, copies = pdb_text(receptor()), [ion(), ion(4)]
    reference = pdb_text([*receptor(), protease()[-1], *copies])

    def n_matched(files):
        results = compare_many([protein], reference, model_ligands=files, threads=1)
        return [sum(each.rmsd is not None for each in result.ligands) for result in results]

    assert n_matched(sdf_text(pose(0), *copies)) == [3]
    assert n_matched(sdf_text(*copies)) == [1, 1]
    assert n_matched([sdf_text(each) for each in copies]) == [2]
    assert n_matched([sdf_text(pose(0)), sdf_text(pose(0.5))]) == [1, 1]
    assert n_matched(sdf_text(pose(0), pose(0).take(slice(1)))) == [1, 0]
    both = replace(
        pose(0),
        atoms=(*pose(0).atoms, "K"),
        elements=(*pose(0).elements, "K"),
        coords=np.vstack([pose(0).coords, ion(4).coords]),
    )
    assert n_matched(sdf_text(both, both)) == [2, 2]


def test_each_model_finds_the_files_beside_it(docked, command):
    for name in "run [1]/m_1_protein", "run [1]/m_10", "run [1]/m_2":
        write(f"{name}.pdb", pdb_text(receptor()))
    for name, shift in ("m_1_rank10", 1), ("m_1_rank2", 1.5), ("m_10_rank1", 2), ("m_rank1", 0):
        write(f"run [1]/{name}.sdf", sdf_text(pose(shift)))
    flags = "--model-ligands", "{dir}/{name}_rank*.sdf", "--reference-ligands", "native.sdf"
    status, out, err = command("compare", "run [1]", "protein.pdb", *flags, "-o", "-")
    expected = {"m_1_protein+m_1_rank10": [1], "m_1_protein+m_1_rank2": [1.5], "m_10": [2]}
    assert (status, table(out, "bisyrmsd")) == (3, expected)
    assert "m_2.pdb: no file run [1]/m_2_rank*.sdf for its ligands" in err


def test_a_folder_of_references_finds_its_own_files(docked, command):
    for name, shift in ("one", 1), ("two", 2):
        write(f"models/{name}_0.pdb", pdb_text([*receptor(), pose(0)]))
        write(f"references/{name}.pdb", pdb_text(receptor()))
        write(f"references/{name}.sdf", sdf_text(pose(shift)))
    flags = "--reference-ligands", "{dir}/{name}.sdf", "-o", "-", "--html", "page.html"
    out = command("compare", "models", "references", *flags).out
    assert table(out, "bisyrmsd") == {"one_0": [1], "two_0": [2]}


def test_a_manifest_s_rows_name_their_own_files(docked, command):
    write("set/other.sdf", sdf_text(pose(1.25)))
    rows = [
        "model,reference,Model ligands,reference_ligands",
        "../protein.pdb,../protein.pdb,..\\dock*.sdf,",
        "../protein.pdb,../protein.pdb,{dir}/docked.sdf,other.sdf",
        "../protein.pdb,../protein.pdb,lost.sdf,",
        "../protein.pdb,../protein.pdb,other.sdf,lost.sdf",
    ]
    write("set/pairs.csv", "\r\n".join(rows))
    flags = "--reference-ligands", "native.sdf", "--best-per-reference", "-o", "-"
    status, out, err = command("compare", "--pairs", "set/pairs.csv", *flags)
    expected = {"protein~2+docked#3": [0.25], "protein+docked#2": [0.5]}
    assert (status, table(out, "ligand_rmsd")) == (3, expected)
    assert "line 4: set/lost.sdf: no such file" in err
    assert "line 5: " in err
    row = {"model": "protein.pdb", "reference": "protein.pdb", "model_ligands": v2000(pose(1))}
    (result,) = compare_pairs([row], reference_ligands=Path("native.sdf"))
    assert result.bisyrmsd == pytest.approx(1)


def test_a_small_ligand_does_not_stand_for_a_large_one_in_silence():
    protein, native = pdb_text(receptor()), sdf_text(protease()[-1], ion())
    result = compare(protein, protein, model_ligands=sdf_text(ion()), reference_ligands=native)
    assert (
        "no match for the ligand LIG (C25N3O6S), so ligand_rmsd is that of LIG (K)"
        in result.notes[0]
    )
    whole = pdb_text([*receptor(), protease()[-1], ion()])
    assert compare(protein, whole, model_ligands=sdf_text(ion())).notes == ()
    assert compare(protein, whole, model_ligands=sdf_text(pose(0).take(slice(9)), ion())).notes


def test_a_resumed_run_scores_the_poses_that_have_changed(docked, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    flags = "--model-ligands", "docked.sdf", "-o", "table.tsv", "--resume"
    with monkeypatch.context() as patch:
        patch.setattr(CompareJob, "finish", interrupt)
        assert docked(*flags).status
    write("docked.sdf", sdf_text(*map(pose, (3, 0.5, 2)), title="ZINC 17"))
    assert "3 models (2 done before)" in docked(*flags).err
    assert table(Path("table.tsv").read_text(), "bisyrmsd")["protein+docked#3"] == [2]


def test_a_bad_pose_is_named_and_skipped(docked):
    flat = replace(pose(0), coords=pose(0).coords * [1, 1, 0])
    write("docked.sdf", sdf_text(pose(1), flat, pose(2))[:-900])
    status, out, err = docked("--model-ligands", "docked.sdf", "-o", "-")
    assert (status, table(out, "bisyrmsd")) == (3, {"protein+docked#1": [1]})
    assert "docked.sdf, record 2: line 85: the molecule has no 3D coordinates" in err
    assert "docked.sdf, record 3: line" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model-ligands", "lost.sdf"], "lost.sdf: no such file"),
        (["--model-ligands", "."], "is a folder; write './{name}.sdf'"),
        (["--model-ligands", "protein.pdb"], "protein.pdb: is not an SDF or MOL file"),
        (["--model-ligands", "docked.sdf", "-o", "docked.sdf"], "docked.sdf"),
        (["--model-ligands", "{dir}/docked.sdf", "-o", "docked.sdf"], "docked.sdf"),
        (["--consensus"], "cannot go with --reference-ligands"),
    ],
)
def test_what_cannot_work_is_refused(flags, message, docked):
    before = Path("docked.sdf").read_text()
    status, out, err = docked(*flags)
    assert (status in (1, 2), out, Path("docked.sdf").read_text()) == (True, "", before)
    assert message in err


def test_python_callers_are_told_what_to_do(docked):
    both = "protein.pdb", "protein.pdb"
    with pytest.raises(LovoAlignError, match="first of 3 poses; compare_many scores each"):
        compare(*both, model_ligands="docked.sdf")
    with pytest.raises(LovoAlignError, match="the two files must share a frame"):
        compare(*both, reference_ligands=sdf_text(pose(90)))
    with pytest.raises(LovoAlignError, match="is an SDF or MOL file, not a polymer; only compare"):
        compare("docked.sdf", "protein.pdb")
    assert "give --reference-ligands" in compare(*both, model_ligands="native.sdf").notes[0]
    (note, _) = compare(*both, reference_ligands=sdf_text(pose(0), pose(90))).notes
    assert "only 1 of the 2 ligands" in note


def test_docked_poses_equal_spyrmsd(data):
    protein = data / "samples" / "ligands" / "1G9V_RQ3_protein.pdb.gz"
    results = compare_many(
        protein,
        protein,
        model_ligands="{dir}/{name}_gold_redock.sdf.gz",
        reference_ligands="{dir}/{name}_ligand.sdf",
        threads=1,
    )
    assert [each.ligand_rmsd for each in results] == pytest.approx(SPYRMSD, abs=1e-3)
