"""Models that each have their own reference: matched by name, or listed in a manifest."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest
from support.campaign import RMSDS, write_campaign

from lovoalign_dfo import LovoAlignError, compare, compare_many, compare_pairs, read_structure
from lovoalign_dfo.comparison import job
from lovoalign_dfo.comparison.assignment import _ReferenceNames

FLAGS = [word for each in RMSDS for word in ("--rmsd", each)]
FIRST, SECOND = (f"predictions/design_{k}/design_{k}_model_0.pdb" for k in (1, 2))
ONE, TWO = "backbones/design_1.pdb", "backbones/design_2.pdb"


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    expected = write_campaign(folder, n_backbones=3, n_predictions=2)
    return folder, {path.relative_to(folder): cells for path, cells in expected.items()}


@pytest.fixture
def run(command, campaign):
    shutil.copytree(campaign[0], ".", dirs_exist_ok=True)
    return lambda *arguments: command("compare", *arguments)


@pytest.fixture
def prepared(monkeypatch):
    """A list that gains a reference's name whenever one is prepared."""
    names, original = [], job.Reference.__init__

    def recording(self, structure, options):
        names.append(structure.name)
        original(self, structure, options)

    monkeypatch.setattr(job.Reference, "__init__", recording)
    return names


def table(text):
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


def manifest(*lines, name="pairs.tsv"):
    Path(name).write_text("".join("\t".join(line) + "\n" for line in lines))
    return name


@pytest.mark.parametrize("task_size", [1, 16])
def test_a_campaign_has_the_numbers_of_scipy_and_of_each_pair_alone(
    task_size, run, campaign, prepared, monkeypatch
):
    monkeypatch.setattr(job, "task_size", lambda *_: task_size)
    status, out, _ = run("predictions", "backbones", *FLAGS, "--confidence", "-o", "-")
    rows = {Path(row["model_path"]): row for row in table(out)}
    assert (status, rows.keys(), len(prepared)) == (0, campaign[1].keys(), 3)
    for path, cells in campaign[1].items():
        assert {name: float(rows[path][name]) for name in cells} == pytest.approx(cells, abs=1e-5)
    rmsds = [float(row["rmsd_binder"]) for row in rows.values()]
    assert rmsds == sorted(rmsds)
    alone = run(Path(SECOND), Path(TWO), *FLAGS, "--confidence", "-o", "-").out
    assert table(alone) == [rows[Path(SECOND)]]


def test_archives_give_what_folders_give(run):
    def rows(*inputs):
        found = table(run(*inputs, "--confidence", "-o", "-").out)
        return [row | {"reference": Path(row["reference"]).name, "model_path": ""} for row in found]

    archives = [
        shutil.make_archive(name, kind, name)
        for name, kind in (("predictions", "zip"), ("backbones", "gztar"))
    ]
    assert rows(*archives) == rows("predictions", "backbones")


@pytest.mark.parametrize(
    ("names", "path", "found"),
    [
        (["design_1", "design_10"], "out/design_10/model", ["design_10"]),
        (["design_1"], "out/design_10/model", []),
        (["1_ab"], "21_ab", []),
        (["design_1", "design_1_dldesign"], "design_1_dldesign_0", ["design_1_dldesign"]),
        (["T1024"], "T1024TS427_1", ["T1024"]),
        (["6BJ9-holo"], "fold_6bj9_holo_model_0", ["6BJ9-holo"]),
        (["1abc_A", "1abc_a"], "1abc_a/model", ["1abc_a"]),
        (["a", "b"], "data/b/model", ["b"]),
        (["1abc", "2xyz"], "1abc_on_2xyz", ["1abc", "2xyz"]),
    ],
)
def test_the_longest_name_in_a_path_is_found(names, path, found):
    index = _ReferenceNames()
    for name in names:
        index.add(name, name)
    assert index.longest_in(path) == found


def test_models_with_no_reference_or_two_are_named(run):
    Path(FIRST).rename("predictions/stray.pdb")
    Path(SECOND).rename("predictions/design_1_design_2.pdb")
    Path("backbones/design_3.pdb").write_text("junk\n")
    shutil.copy(ONE, "backbones/spare.pdb")
    status, out, err = run("predictions", "backbones", "-o", "-")
    assert (status, len(table(out)), "4 skipped" in err) == (3, 2, True)
    assert "stray.pdb: its path has the name of no reference" in err
    assert re.search(r"design_1_design_2.pdb: .*several.*design_1.pdb, .*design_2.pdb", err)
    assert re.search(r"design_3_model_1.pdb: its reference cannot be used: .*design_3.pdb", err)
    assert re.search(r"references that have no model: 1 .*spare.pdb", err)


def test_the_best_of_each_reference_is_kept_in_every_output(run):
    every = table(run("predictions", "backbones", "--confidence", "-o", "-").out)
    best = {}
    for row in sorted(every, key=lambda row: -float(row["iptm"])):
        best.setdefault(row["reference"], row)
    flags = "--sort", "iptm", "--best-per-reference", "--superposed", "on", "--json", "-o", "b.tsv"
    out = run("predictions", "backbones", "--confidence", *flags).out
    assert table(Path("b.tsv").read_text()) == list(best.values())
    names = [row["model"] for row in best.values()]
    assert [record["model"] for record in json.loads(out)] == names
    assert {path.stem for path in Path("on").iterdir()} == set(names)


def test_the_reference_does_not_break_a_tie_in_the_predictor_s_score(run):
    shutil.copy(ONE, "predictions/design_1/design_1_model_1.pdb")
    for path in Path("predictions/design_1").glob("*.json"):
        path.write_text('{"confidence_score": 0.9}')
    flags = "--confidence", "--sort", "ranking_score", "--best-per-reference", "-o", "-"
    (row,) = table(run("predictions/design_1", "backbones", *flags).out)
    assert row["model"] == "design_1_model_0"


def test_the_terminal_groups_by_reference(run):
    out = run("predictions", "backbones").out
    groups = re.findall(r"^backbones.design_(\d).pdb\n((?:  .*\n)+)", out, re.MULTILINE)
    assert sorted(number for number, _ in groups) == ["1", "2", "3"]
    for number, lines in groups:
        assert re.findall(r"design_(\d)_model", lines) == [number] * 2


def test_a_row_has_its_own_selections_and_keeps_its_other_cells(run):
    for name in "a", "b":
        Path(name).mkdir()
        shutil.copy(FIRST, f"{name}/model.pdb")
    Path("lists").mkdir()
    name = manifest(
        ("Note", "Model", "Reference", "fit", "RMSD_X", "plddt", "rmsd_old", "chain"),
        ("=1+1", "../a/model.pdb", f"../{ONE}", "A", "B@A", "77", "1.5", ""),
        ("second", "../b", f"../{ONE}", "", "A:1-5@B", "", "2.5", "Q"),
        ("third", "../a/model.pdb:B", f"../{ONE}:A"),
        ("again", "../a/model.pdb", f"../{TWO}"),
        name="lists/pairs.tsv",
    )
    status, out, err = run("--pairs", name, "--rmsd", "x=A", "-o", "-")
    rows = {row["Note"]: row for row in table(out)}
    assert (status, "input_NAME: 1 (plddt)" in err) == (0, True)
    assert {note: row["model"] for note, row in rows.items()} == {
        "'=1+1": "a/model", "second": "b/model", "third": "a/model:B", "again": "a/model~2",
    }  # fmt: skip
    first, second = rows["'=1+1"], rows["second"]
    assert first["rmsd_x"] == first["rmsd_measured"] != second["rmsd_measured"] == ""
    assert float(second["rmsd_x"]) == pytest.approx(compare(FIRST, ONE, "B", "A:1-5").rmsd_measured)
    assert rows["third"]["rmsd_x"] == rows["third"]["rmsd"]
    assert (first["input_plddt"], first["rmsd_old"], first["chain"]) == ("77", "1.5", "")


def test_a_bad_row_is_named_by_its_line_and_skipped(run):
    Path("junk.pdb").write_text("junk\n")
    Path("empty").mkdir()
    bad = {
        ("absent.pdb", ONE): "absent.pdb: no such file",
        (FIRST, "absent.pdb"): "given as the reference",
        ("#N/A", ONE): "#N/A: no such file",
        (FIRST, ""): "has no reference",
        ("junk.pdb", ONE): "junk.pdb",
        (FIRST, "junk.pdb"): "its reference cannot be used",
        (FIRST, "backbones"): "name one reference",
        ("empty", ONE): "holds no structure",
        (FIRST, ONE, "Z"): "no chain Z",
        (FIRST, ONE, "", "B@"): "invalid rmsd",
        (FIRST, ONE, "", "", "spilt"): "5 cells for 4 columns",
    }
    name = manifest(("model", "reference", "fit", "rmsd_x"), ("# a comment",), *bad, (SECOND, TWO))
    status, out, err = run("--pairs", name, "-o", "-")
    assert (status, [row["model_path"] for row in table(out)]) == (3, [SECOND])
    for number, cause in enumerate(bad.values(), 3):
        assert len(re.findall(f"skipped pairs.tsv: line {number}: .*{cause}", err)) == 1


@pytest.mark.parametrize(
    ("text", "encoding", "note"),
    [
        (
            'sep=;\r\nModel;Reference;note;;\r\n{0};{1};"é;\r\n""b""";;\r\n;;;;\r\n',
            "cp1252",
            'é;\\n"b"',
        ),
        ('"model","reference","note"\n"{0}","{1}:A,B",5" disk\n', "utf-8-sig", '5" disk'),
        ("Round 3\n\nreference\tmodel\tnote\r{1}\t{0}\té\r", "utf-16", "é"),
        ("model  reference  note\n{0}   {1} x\n", "ascii", "x"),
        ("#note,model,reference\n#1,{0},{1}\n# 2,{0},{1}\n", "ascii", "#1"),
        ("{0},{1}\n", "ascii", None),
    ],
)
def test_a_manifest_is_read_as_it_was_saved(text, encoding, note, run):
    Path("pairs").write_bytes(text.format(FIRST.replace("/", "\\"), ONE).encode(encoding))
    status, out, _ = run("--pairs", "pairs", "-o", "-")
    (row,) = table(out)
    assert (status, row.pop("note", None), list(row)[-1]) == (0, note, "model_path")
    assert (Path(row["model_path"]), Path(row["reference"])) == (Path(FIRST), Path(ONE))


def test_a_ranking_can_be_given_back_as_a_manifest(run):
    run("predictions", "backbones", "--best-per-reference", "-o", "best.tsv")
    rows = table(run("--pairs", "best.tsv", "-o", "-").out)
    assert [row["lddt"] == row["input_lddt"] for row in rows] == [True] * 3


def test_rows_from_python_come_back_in_order_and_prepare_each_reference_once(run, prepared):
    pairs = [(FIRST, ONE), (SECOND, TWO), (read_structure(FIRST, "all"), ONE), (SECOND, f"./{TWO}")]
    rows = [
        {"model": model, "reference": reference, "fit": float("nan"), "rmsds": {"b": "B@A"}, "n": n}
        for n, (model, reference) in enumerate(pairs)
    ]
    errors = []
    results = list(compare_pairs([*rows, {"model": FIRST}, "text"], on_error=errors.append))
    assert prepared == [ONE, TWO]
    assert [str(error)[:9] for error in errors] == ["row 5: ha", "row 6: is"]
    assert [each.to_dict()["n"] for each in results] == [0, 1, 2, 3]
    expected = [compare(*pair, fit="A").rmsd_measured for pair in pairs]
    assert [each.named_rmsds["b"] for each in results] == pytest.approx(expected)
    with pytest.raises(LovoAlignError, match="is an input"):
        results[0].write(TWO)


def test_processes_give_what_threads_give(run, monkeypatch, process_counts):
    def results(threads):
        found = compare_many("predictions", "backbones", rmsds=RMSDS, threads=threads)
        return [each.to_dict() for each in found]

    monkeypatch.setattr(job, "MODELS_PER_PROCESS", 1)
    monkeypatch.setattr(job, "task_size", lambda *_: 16)
    assert results(2) == results(1)
    assert process_counts == [2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--pairs", "pairs.tsv", FIRST], "give no others"),
        (["--pairs", ONE], "has no header with the columns model and reference"),
        (["--pairs", "pairs.tsv", "-o", "pairs.tsv"], "is an input"),
        (["--pairs", "pairs.tsv", "-o", ONE], "is an input"),
        (["--pairs", "pairs.tsv", "--sort", "iptm"], "add --confidence"),
        (["--pairs", "pairs.tsv", "--resume"], "give it with -o"),
        (["--pairs", "pairs.tsv", "--consensus"], "cannot go with --pairs"),
        ([FIRST, ONE, "--matrix", "m.tsv"], "needs --consensus"),
        ([FIRST, "--consensus"], "two models or more"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message, run):
    manifest(("model", "reference"), (FIRST, ONE))
    status, out, err = run(*arguments)
    assert (status > 0, out, err.count("\n"), message in err) == (True, "", 1, True), err
