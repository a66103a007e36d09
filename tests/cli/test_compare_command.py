import csv
import json
import re
from pathlib import Path

import pytest
from comparison.samples import protease
from support import decoys
from support.decoys import pdb_text

from lovoalign_dfo import compare, read_structure

MODELS = ["m0.pdb", "m2.pdb", "m3.pdb"]  # Their DockQs are 0.695, 0.409 and 0.850.


@pytest.fixture
def run(command):
    Path("native.pdb").write_text(pdb_text(protease()))
    for name in MODELS:
        Path(name).write_text(pdb_text(decoys.decoy(protease(), int(name[1]))))
    return lambda *arguments: command("compare", *arguments)


def table(text):
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


def test_every_output_agrees_with_python(run):
    flags = ["-o", "ranking.tsv", "--superposed", "moved", "--json", "--fit", "A"]
    for part in "interface", "ligand", "residue":
        flags += [f"--{part}-table", f"{part}s.tsv"]
    status, out, _ = run(*MODELS, "native.pdb", *flags, "--sort", "dockq")
    records, rows = json.loads(out), table(Path("ranking.tsv").read_text())
    assert (status, [row["model"] for row in rows]) == (0, ["m3", "m0", "m2"])
    for record, row in zip(records, rows, strict=True):
        name = row.pop("model")
        result = compare(f"{name}.pdb", "native.pdb", fit="A")
        residues = [each.to_dict() for each in result.residues]
        assert record == result.to_dict() | {"model": name, "residues": residues}
        assert row.pop("chain_mapping") == "A:A,B:B"
        for column, cell in row.items():
            value = record[column]
            assert cell == (f"{value:.6f}" if isinstance(value, float) else str(value or ""))
        for part, column in ("interfaces", "dockq"), ("ligands", "rmsd"), ("residues", "lddt"):
            listed = table(Path(f"{part}.tsv").read_text())
            values = [float(each[column]) for each in listed if each["model"] == name]
            assert values == pytest.approx([each[column] for each in record[part]], abs=1e-6)
        moved = read_structure(f"moved/{name}.cif", "all").coords
        assert moved == pytest.approx(result.transform.apply(result.model.coords), abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "measure", "order"),
    [
        ([], "dockq", "302"),
        (["--sort", "lddt-ca"], "lddt_ca", "320"),
        (["--sort", "rmsd"], "rmsd", "302"),
        (["--ligand", "478"], "ligand_rmsd", "302"),
        (["--measure", "B:60-99"], "rmsd_measured", "302"),
        (["--sort", "plddt"], "tm_score", "302"),
    ],
)
def test_the_terminal_shows_the_ranking_and_the_best_model(flags, measure, order, run):
    _, out, err = run(*MODELS, "native.pdb", *flags)
    assert f"3 models by {measure}\n" in out
    assert "".join(re.findall(r"^m(\d) ", out, re.MULTILINE)) == order
    assert re.search(r"Interfaces of m3\n.*\nA:B +A:B +0.850 +high", out)
    assert ("no model has a plddt" in err) == ("plddt" in flags)


def test_a_bad_model_is_skipped_but_a_lone_one_is_an_error(run, structures):
    other = structures / "1ldm_A.pdb"
    status, out, err = run(other, "m0.pdb", "native.pdb", "-o", "-")
    assert (status, len(table(out))) == (3, 1)
    assert f"skipped {other}: shares no chain" in err
    status, out, err = run(other, "native.pdb", "-o", "ranking.tsv")
    assert (status, out, err.count("\n"), "use `align`" in err) == (1, "", 1, True)
    assert not Path("ranking.tsv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["m0.pdb"], "and last their reference"),
        (["m0.pdb", "absent.pdb"], "absent.pdb: no such file"),
        (["m0.pdb", "native.pdb", "--sort", "beauty"], "choose from tm_score"),
        (["m0.pdb", "native.pdb", "-o", "native.pdb"], "is an input"),
        ([".", "native.pdb", "--html", "m2.pdb"], "is an input"),
        (["m0.pdb", "native.pdb", "-o", "-", "--json"], "only one output can be printed"),
        (["m0.pdb", "native.pdb", "--superposed", "m2.pdb"], "cannot make the folder"),
        (["m0.pdb", "native.pdb", "--filter-only", "both"], "model or reference"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, run):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(*arguments)
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_superposed_files_replace_no_model_and_not_each_other(run):
    Path("m0.pdb").rename("a b.pdb")
    Path("m2.pdb").rename("a_b.pdb")
    run("a b.pdb", "a_b.pdb", "native.pdb", "--superposed", "moved")
    before = {path.name: path.read_bytes() for path in Path("moved").iterdir()}
    assert sorted(before) == ["a_b.cif", "a_b~2.cif"]
    assert "is an input" in run("moved", "native.pdb", "--superposed", "moved").err
    assert {path.name: path.read_bytes() for path in Path("moved").iterdir()} == before


def test_a_name_like_a_formula_stays_text(run):
    Path("m0.pdb").rename("=1+1.pdb")
    assert table(run("=1+1.pdb", "native.pdb", "-o", "-").out)[0]["model"] == "'=1+1"


def test_model_chooses_the_reference_s_unless_it_is_told_otherwise(command, structures):
    arguments = "compare", *[structures / "2sdf.pdb.gz"] * 2, "--model", 3, "-o", "-"
    rows = table(command(*arguments).out)
    assert (len(rows), rows[0]["model"], rows[0]["rmsd"]) == (10, "2sdf#3", "0.000000")
    (row,) = table(command(*arguments, "--filter-only", "model").out)
    assert row["rmsd"] == next(each["rmsd"] for each in rows if each["model"] == "2sdf#1")
