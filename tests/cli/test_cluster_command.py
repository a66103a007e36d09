import json
from pathlib import Path

import gemmi
import pytest
from database.samples import moved, pdb_text, rna_text, rows, walk

from lovoalign_dfo import Database, cluster


def test_table_json_and_python_agree(command, structures):
    status, out, err = command("cluster", structures, "--json", "-o", "t.tsv")
    assert status == 0
    assert "5 entries in 3 clusters (the largest has 2; 1 singleton)" in err
    record, table = json.loads(out), rows(Path("t.tsv").read_text())
    assert record == cluster(structures).to_dict()
    assert {row["member"]: row["representative"] for row in table} == record["representative"]
    assert [row["cluster"] + row["cluster_size"] for row in table] == ["12", "12", "22", "22", "31"]
    for row in table:
        place = record["names"].index(row["member"])
        assert float(row["tm_score"]) == pytest.approx(record["tm_scores"][place], abs=1e-4)
        assert float(row["rmsd"]) == pytest.approx(record["rmsds"][place], abs=1e-3)
    assert command("cluster", structures).out == Path("t.tsv").read_text()


def test_representatives_as_files_and_as_a_database(command, structures):
    arguments = "cluster", structures, "--representatives", "kept", "--representatives-db", "k.db"
    for _ in range(2):
        status, out, _ = command(*arguments)
        assert status == 0
    assert set(Database("k.db").ids) == {row["representative"] for row in rows(out)}
    files = sorted(Path("kept").iterdir())
    assert len(files) == 3
    for file in files:
        (model,) = gemmi.read_structure(str(file))
        assert len({chain.name for chain in model if chain.get_polymer() or chain[0].get_ca()}) == 1
        assert {"N", "CA", "C"} <= {atom.name for atom in model[0][1]}
    for written in "kept", "k.db":
        assert "3 entries in 3 clusters" in command("cluster", written).err


def test_one_structure(command, folder):
    (row,) = rows(command("cluster", folder / "s0.pdb").out)
    assert (row["representative"], row["member"], row["tm_score"]) == ("s0", "s0", "1.0000")


def test_a_bad_file_is_skipped_and_the_others_are_clustered(command):
    texts = {
        "=1+1.pdb": pdb_text(A=walk(1)),
        "copy.pdb": pdb_text(A=moved(walk(1), 1)[1:]),
        "unrelated.pdb": pdb_text(A=walk(2)),
        "rna.pdb": rna_text(1),
        "bad.pdb": "no atoms\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    status, out, err = command("cluster", *texts)
    assert status == 3
    assert "skipped bad.pdb" in err
    assert [(row["representative"], row["member"]) for row in rows(out)] == [
        ("'=1+1", "'=1+1"), ("'=1+1", "copy"), ("rna", "rna"), ("unrelated", "unrelated"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--min-tm-score 50", "from 0 to 1"),
        ("-o a.pdb", "a.pdb"),
        ("--representatives-db a.pdb", "a.pdb"),
        ("--representatives a.pdb", "a file has that name"),
        ("-o x --representatives-db x", "named for two outputs"),
        ("-o x --representatives x", "named for two outputs"),
        ("--representatives-db -", "cannot be printed"),
        ("-o - --json", "only one output"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(command, flags, cause):
    text = pdb_text(A=walk(1))
    Path("a.pdb").write_text(text)
    status, out, err = command("cluster", "a.pdb", *flags.split())
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.pdb", text)]
