import csv
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from comparison.samples import LETTERS, only, protease, trace
from support import decoys
from support.decoys import pdb_text

from lovoalign_dfo import compare, compare_consensus
from lovoalign_dfo.comparison import consensus


@pytest.fixture(scope="module")
def models():
    """Texts by name, with ever more noise. The last also lacks its first residues."""
    chain, rng = only(protease(), "A")[:24], np.random.default_rng(0)
    noisy = [decoys.noisy(chain, rng, scale) for scale in (0.3, 0.1, 0.2)]
    return dict(zip("abc", map(pdb_text, [noisy[0], noisy[1], noisy[2][4:]]), strict=True))


@pytest.mark.parametrize("tasks", [2, 4])
def test_the_means_and_the_matrix_are_those_of_compare(tasks, models, monkeypatch):
    monkeypatch.setattr(consensus, "_MIN_TASKS_PER_SIDE", tasks)
    found = compare_consensus(models, sort="lddt", rmsds="end=A:20-24@A")
    alone = {
        pair: compare(*map(models.get, pair), rmsds="end=A:20-24@A").to_dict()
        for pair in permutations("abc", 2)
    }
    matrix = [[1 if i == j else alone[i, j]["lddt"] for j in "abc"] for i in "abc"]
    assert found.matrix == pytest.approx(np.array(matrix))
    assert [row["model"] for row in found.ranking] == ["b", "a", "c"]
    for row in found.ranking:
        for name in "tm_score", "rmsd", "lddt", "rmsd_end":
            values = [each[name] for pair, each in alone.items() if pair[0] == row["model"]]
            assert row[name] == pytest.approx(np.mean(values))


def test_another_molecule_goes_last_and_a_bad_file_is_skipped(models, command):
    Path("in").mkdir()
    for name, text in (models | {"other": pdb_text(trace(LETTERS)), "junk": "junk\n"}).items():
        Path(f"in/{name}.pdb").write_text(text)
    status, out, err = command("compare", "--consensus", "in", "--matrix", "m.tsv", "-o", "-")
    rows = list(csv.DictReader(out.splitlines(), delimiter="\t"))
    assert (status, "junk.pdb" in err, "cannot be compared with" in err) == (3, True, True)
    assert [rows[-1][name] for name in ("model", "tm_score", "rmsd", "n_compared")] == [
        "other", "0.000000", "", "0",
    ]  # fmt: skip
    header, *lines = (line.split("\t") for line in Path("m.tsv").read_text().splitlines())
    assert header == ["id", "a", "b", "c", "other"]
    means = {name: (sum(map(float, cells)) - 1) / 3 for name, *cells in lines}
    assert {row["model"]: float(row["tm_score"]) for row in rows} == pytest.approx(means, abs=1e-5)
