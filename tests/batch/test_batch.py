"""Each pair gets one row, with the numbers of `align`."""

import json
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text, rna_text, rows, walk

from lovoalign_dfo import Database, LovoAlignError, align, align_many, read_structure
from lovoalign_dfo.batch.outputs import cluster_by_tm_score

SIX = [f"s{k}" for k in range(6)]
NUMBERS = ("tm_score_mobile", "tm_score_target", "rmsd", "n_aligned", "score_value")


def names(table):
    return [(row["mobile"], row["target"]) for row in rows(table)]


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ([], {}),
        (["--score", "structal", "--effort", "fast"], {"score": "structal", "effort": "fast"}),
        (["--pairing", "number", "--d0", 3], {"pairs": "number", "d0": 3}),
    ],
)
def test_rows_are_those_of_align(flags, keywords, command, folder):
    table = command("batch", folder, "--columns", "all", *flags).out
    assert names(table) == list(combinations(SIX, 2))
    for row in rows(table):
        mobile, target = (folder / f"{row[role]}.pdb" for role in ("mobile", "target"))
        result = align(mobile, target, **keywords)
        assert [float(row[name]) for name in NUMBERS] == [
            round(getattr(result, name), 6) for name in NUMBERS
        ]
        runs = [map(int, run.split(":")) for run in row["pairs"].split(",")]
        assert [[i + k, j + k] for i, j, n in runs for k in range(n)] == result.pairs.tolist()
        matrix, coords = np.array(json.loads(row["transform"])), result.mobile.coords
        assert np.allclose(coords @ matrix[:, :3].T + matrix[:, 3], result.transform.apply(coords))


def test_the_table_is_the_same_from_files_or_a_database_on_any_threads(command, folder):
    command("db", "create", folder, "-o", "db")
    table = command("batch", folder, folder, "--threads", 1).out
    assert names(table) == list(product(SIX, SIX))
    assert command("batch", "db", "db", "--threads", 3, "-o", "out.tsv").status == 0
    assert Path("out.tsv").read_text() == table


def test_a_threshold_keeps_exactly_the_rows_at_or_above_it(command, folder):
    everything = rows(command("batch", folder).out)
    higher = [max(row["tm_score_mobile"], row["tm_score_target"]) for row in everything]
    for least in sorted(higher)[::3]:
        kept = [row for row, score in zip(everything, higher, strict=True) if score >= least]
        assert rows(command("batch", folder, "--min-tm-score", least).out) == kept


def test_columns_can_be_chosen_or_added(command, folder):
    def header(columns):
        return command("batch", folder, "--columns", columns).out.partition("\n")[0].split("\t")

    assert header("lddt,mobile,rmsd") == ["mobile", "target", "lddt", "rmsd"]
    assert header("+pairs")[2::7] == ["tm_score_mobile", "pairs"]
    assert "unknown column 'tm'" in command("batch", folder, "--columns", "tm").err


def test_the_matrix_has_every_score_whatever_the_threshold(command, folder):
    pytest.importorskip("matplotlib")
    everything = rows(command("batch", folder).out)
    command("batch", folder, "--min-tm-score", 1, "--matrix", "m.tsv", "--heatmap", "h.svg")
    matrix = {row["id"]: row for row in rows(Path("m.tsv").read_text())}
    for row in everything:
        assert matrix[row["mobile"]][row["target"]] == row["tm_score_mobile"]
        assert matrix[row["target"]][row["mobile"]] == row["tm_score_target"]
    assert all(name in Path("h.svg").read_text() for name in SIX)
    assert "need all against all" in command("batch", folder, folder, "--matrix", "m.tsv").err


def test_clustering_puts_like_beside_like():
    family = np.arange(12) % 3
    *_, order = cluster_by_tm_score(
        np.where(family[:, None] == family, 0.9, 0.2).astype(np.float32)
    )
    assert np.count_nonzero(np.diff(family[order])) == 2


def test_rna_aligns_with_rna_alone(command):
    Path("in").mkdir()
    for name, text in {"p": pdb_text(A=walk(0)), "r1": rna_text(1), "r2": rna_text(2)}.items():
        Path(f"in/{name}.pdb").write_text(text)
    status, out, err = command("batch", "in")
    assert (status, names(out)) == (0, [("r1", "r2")])
    assert "2 of a protein and a nucleic acid" in err
    expected = align("in/r1.pdb", "in/r2.pdb").tm_score_target
    assert float(rows(out)[0]["tm_score_target"]) == round(expected, 6)
    Path("pairs").write_text("p r1\n")
    status, _, err = command("batch", "in", "--pairs", "pairs")
    assert status == 3
    assert "skipped p on r1" in err


def test_complex_mode_takes_whole_files_even_from_a_database(command):
    first, second = walk(1, 40), walk(2, 50) + 9
    turned = moved(np.vstack([first, second]), 0)
    Path("in").mkdir()
    Path("in/a.pdb").write_text(pdb_text(A=first, B=second))
    Path("in/b.pdb").write_text(pdb_text(X=turned[40:], Y=turned[:40]))
    command("db", "create", "in", "-o", "db")
    table = command("batch", "in", "--mode", "complex").out
    assert command("batch", "db", "--mode", "complex").out == table
    (row,) = rows(table)
    assert (row["mobile"], row["target"], row["chain_mapping"]) == ("a", "b", "A:Y,B:X")


def test_circular_and_flexible_modes_have_their_columns(command):
    chain = walk(4, 120)
    bent = np.vstack([chain[:60], (chain[60:] - chain[60])[:, [1, 2, 0]] + chain[60]])
    for name, coords in {"a": chain, "cut": np.roll(chain, -50, axis=0), "bent": bent}.items():
        Path(f"{name}.pdb").write_text(pdb_text(A=coords))
    (row,) = rows(command("batch", "a.pdb", "cut.pdb", "--mode", "circular").out)
    assert row["cut_point"] == "50"
    (row,) = rows(command("batch", "a.pdb", "bent.pdb", "--mode", "flexible").out)
    bodies = align("a.pdb", "bent.pdb", mode="flexible").bodies
    assert len(bodies) == 2
    assert [body["ranges"] for body in json.loads(row["bodies"])] == [
        list(map(list, body.ranges)) for body in bodies
    ]


def test_an_input_is_never_overwritten_and_names_stay_text(command):
    Path("in").mkdir()
    for name in "=1+1", "tab\there":
        Path(f"in/{name}.pdb").write_text(pdb_text(A=walk(0)))
    assert "is an input" in command("batch", "in", "-o", "in/=1+1.pdb").err
    assert names(command("batch", "in").out) == [("'=1+1", "tab\\there")]


def test_align_many_takes_what_python_has(structures, tmp_path):
    chains = [walk(k) for k in range(3)]
    found = list(align_many(chains))
    assert [(r.mobile.name, r.target.name) for r in found] == list(combinations("012", 2))
    assert np.array_equal(found[1].distances, align(chains[0], chains[2]).distances)

    database = Database.create(tmp_path / "db", dict(zip("abc", chains, strict=True)))
    listed = align_many(database, pair_list=[("c", 0), ("b", chains[1])], threads=2)
    assert [(r.mobile.name, len(r.target)) for r in listed] == [("c", 30), ("b", 31)]

    protease = read_structure(structures / "1hpv.pdb", "B")
    (result,) = align_many(pair_list=[(protease, structures / "1hpv.pdb")])
    assert (result.mobile.name, result.target.name) == ("1hpv:B", "1hpv:A")
    assert " CB " in result.report("structure")

    errors = []
    assert len(list(align_many([*chains, [[np.nan] * 3]], on_error=errors.append))) == 3
    assert "NaN" in str(errors[0])
    with pytest.raises(LovoAlignError, match="threads must be"):
        align_many(chains, threads=0)
