"""The reading flags on collections, their notices, and the kinds of input that collections take."""

import gzip
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text, rows, walk, write_folder

from lovoalign_dfo import Database, LovoAlignError, align, align_many, read_structure, search


def models(*texts):
    return "".join(f"MODEL     {n:4d}\n{text}ENDMDL\n" for n, text in enumerate(texts, start=1))


def prediction(seed):
    """40 residues, of which the first 10 have a pLDDT of 30."""
    return pdb_text(A=walk(seed, 40)).replace("80.00\n", "30.00\n", 10)


def as_cif(path):
    return align(path, path, bounds=[0] * 6).report("structure")


@pytest.mark.parametrize(
    ("keyword", "value", "text", "length"),
    [
        ("min_plddt", 70, prediction(0), 30),
        ("model", 2, models(pdb_text(A=walk(0, 40)), pdb_text(A=walk(0, 33))), 33),
        ("marked", "occupancy", pdb_text(A=walk(0, 40)).replace("  1.00 8", "  0.00 8", 5), 35),
    ],
    ids=["min_plddt", "model", "marked"],
)
def test_a_flag_applies_to_files_and_is_refused_for_a_database(
    keyword, value, text, length, command
):
    Path("a.pdb").write_text(text)
    flag, keywords = ("--" + keyword.replace("_", "-"), value), {keyword: value}
    for verb in "batch", "search":
        (row,) = rows(command(verb, "a.pdb", "a.pdb", *flag).out)
        assert (row["length_mobile"], row["length_target"]) == (str(length),) * 2
    command("db", "create", "a.pdb", "-o", "filtered", *flag)
    command("db", "create", "a.pdb", "-o", "db")
    shutil.copy("db", "grown")
    command("db", "add", "grown", "a.pdb", *flag)
    Database("filtered").add({"named": "a.pdb"}, **keywords)
    read = [
        *Database("filtered"),
        Database("grown")[1],
        Database.create("text", text, **keywords)[0],
        next(align_many(pair_list=[("a.pdb", text)], **keywords)).target,
        search("a.pdb", "a.pdb", **keywords)[0].alignment.target,
    ]
    assert list(map(len, read)) == [length] * 6

    for line in "batch a.pdb db", "search a.pdb db", "db create db -o new", "db add grown db":
        status, _, err = command(*line.split(), *flag)
        assert (status, f"so {flag[0]} cannot apply" in err.splitlines()[-1]) == (1, True)
    (row,) = rows(command("search", "a.pdb", "db", *flag, "--filter-only", "query").out)
    assert (row["length_mobile"], row["length_target"]) == (str(length), "40")
    with pytest.raises(LovoAlignError, match="has been read already"):
        align_many("a.pdb", read_structure("a.pdb"), **keywords)


def test_chosen_atoms_keep_their_names_across_chains(structures, command):
    protease = structures / "1hpv.pdb"
    stored = Database.create("db", f"{protease}:A,B", atom="backbone")[0]
    assert stored.atom_names == read_structure(protease, "all", atom="backbone").atom_names
    assert "cannot apply: a search" in command("search", protease, protease, "--atom", "CB").err


def test_an_assembly_held_as_models_is_named_and_joined(command):
    first = walk(1, 40)
    second = moved(first, 0).round(3)
    Path("dimer.pdb").write_text(pdb_text(A=first, B=second))
    Path("copies.pdb1").write_text(models(pdb_text(A=first), pdb_text(A=second)))
    line = "batch dimer.pdb copies.pdb1 --mode complex"
    assert "--assembly 1 joins them" in command(*line.split()).err
    (row,) = rows(command(*f"{line} --assembly 1 --filter-only target".split()).out)
    assert (row["n_aligned"], float(row["tm_score_mobile"])) == ("80", pytest.approx(1, abs=1e-4))


@pytest.mark.parametrize("threads", [1, 2])
def test_notices_are_summed_up_by_kind(threads, command):
    Path("in").mkdir()
    for seed in range(50):
        Path(f"in/{seed:02}.pdb").write_text(models(prediction(seed), prediction(seed)))
    err = command("db", "create", "in", "-o", "db", "--min-plddt", 70, "--threads", threads).err
    about_models, about_plddt, _ = err.splitlines()
    assert "00.pdb: used model 1 of 2" in about_models
    assert about_plddt.endswith("kept 30 of 40 residues (likewise 49 more files)")
    assert command("search", "in/00.pdb", "in/00.pdb").err.count("used model 1 of 2") == 1


def test_a_checkpoint_knows_the_reading_flags(command, folder):
    command("batch", folder, "-o", "table", "--min-plddt", 70)
    assert "earlier run's: min-plddt;" in command("batch", folder, "-o", "table", "--resume").err
    assert command("batch", folder, "-o", "table", "--resume", "--min-plddt", 70).status == 0


@pytest.mark.parametrize("source", ["in", "in.tar"])
def test_a_structure_in_two_formats_is_one_entry(source, command):
    write_folder(Path("in"), 3, length=30)
    for name, of in ("s0", "s0"), ("s1", "s1"), ("s2", "s0"):
        Path(f"in/{name}.cif.gz").write_bytes(gzip.compress(as_cif(f"in/{of}.pdb").encode()))
    shutil.make_archive("in", "tar", "in")
    status, _, err = command("db", "create", source, "-o", "db")
    assert (status, Database("db").ids) == (0, ["s0", "s1", "s2.cif.gz", "s2.pdb"])
    assert "copies in a second format, left out: 2 (s0.pdb, s1.pdb)" in err
    with pytest.warns(UserWarning, match="second format"):
        assert len(list(align_many(source))) == 6
    assert len(Database.create("named", ["in/s0.pdb", "in/s0.cif.gz"])) == 2


def test_content_gives_the_entries_of_its_path(tmp_path):
    text = pdb_text(A=walk(0), B=walk(1))
    (tmp_path / "two.pdb").write_text(text)
    with open(tmp_path / "two.pdb") as stream:
        inputs = [text, gzip.compress(text.encode()), io.StringIO(text), stream]
        database = Database.create(tmp_path / "db", inputs)
    assert database.ids == [f"{stem}:{chain}" for stem in (0, 1, 2, "two") for chain in "AB"]
    assert all(np.array_equal(database[k].coords, walk(k % 2)) for k in range(8))
    (result,) = align_many(text, text.encode(), mode="complex")
    assert result.n_aligned == 61


def test_objects_of_other_libraries_are_entries(structures):
    gemmi = pytest.importorskip("gemmi")
    entry = gemmi.read_structure(str(structures / "1ldm_A.pdb"))
    (hit,) = search(entry, [entry])
    (listed,) = align_many(pair_list=[(entry, structures / "1ldm_A.pdb")])
    assert hit.alignment.n_identical == listed.n_identical == 329


def test_an_input_that_the_flags_empty_names_filter_only(command):
    Path("model.pdb").write_text(prediction(0))
    Path("plain.pdb").write_text(pdb_text(A=walk(0, 40)).replace("80.00\n", "20.00\n"))
    line = ["batch", "model.pdb", "plain.pdb", "--min-plddt", 70]
    assert "--filter-only query or target" in command(*line).err
    (row,) = rows(command(*line, "--filter-only", "query").out)
    assert row["n_aligned"] == "30"


def test_accessions_stand_in_lists_and_pair_files(command, structures, tmp_path, monkeypatch):
    for bank in "PDB", "AF":
        monkeypatch.setenv(f"LOVOALIGN_{bank}_MIRROR", str(tmp_path / "mirror"))
    Path("mirror").mkdir()
    shutil.copy(structures / "1hpv.pdb", "mirror")
    Path("mirror/AF-P69905-F1-model_v4.pdb").write_text(prediction(0))
    Path("lists/pdb").mkdir(parents=True)
    Path("lists/all").write_text("pdb:1hpv\naf:P69905 # predicted\n")
    assert Database.create("db", "lists/all").ids == ["pdb:1hpv:A", "pdb:1hpv:B", "af:P69905"]
    Path("lists/pairs").write_text("pdb:1hpv:B,af:P69905\n")
    table = command("batch", "--pairs", "lists/pairs", "--superposed", "out").out
    assert [(row["mobile"], row["target"]) for row in rows(table)] == [("pdb:1hpv:B", "af:P69905")]
    assert "HOH" in Path("out/pdb_1hpv_B.cif").read_text()


def test_a_gro_file_in_a_folder_is_an_entry(tmp_path):
    folder = write_folder(tmp_path / "in", 1)
    atoms = [
        f"{k:5d}ALA     CA{k:5d}{x:8.3f}{y:8.3f}{z:8.3f}\n"
        for k, (x, y, z) in enumerate(walk(0) / 10, start=1)
    ]
    (folder / "peptide.gro").write_text(f"title\n{len(atoms)}\n{''.join(atoms)}   9.0 9.0 9.0\n")
    (result,) = align_many(folder)
    assert (result.mobile.name, result.n_aligned) == ("peptide", 30)
    assert result.rmsd < 0.02


def test_content_is_not_taken_for_a_file_named_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Database.create("text", walk(1))
    assert len(Database.create("text", prediction(0))[0]) == 40
