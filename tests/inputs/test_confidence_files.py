"""Predictors' scores, in the layouts that their documentation and their source describe."""

import gzip
import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from comparison.samples import LETTERS, trace
from support.decoys import pdb_text

from lovoalign_dfo import compare, compare_many

MODEL = pdb_text(trace(LETTERS[:12]))
TAG = "rank_001_alphafold2_multimer_v3_model_4_seed_000"
LAYOUTS = [
    ("job/job_model.cif", "job/job_summary_confidences.json", "ranking_score"),
    (
        "job/seed-1_sample-0/model.cif",
        "job/seed-1_sample-0/summary_confidences.json",
        "ranking_score",
    ),
    ("fold_job_model_0.cif", "fold_job_summary_confidences_0.json", "ranking_score"),
    ("b/job_model_0.pdb", "b/confidence_job_model_0.json", "confidence_score"),
    ("b/job_model_1.cif.gz", "b/confidence_job_model_1.json.gz", "confidence_score"),
    ("pred.model_idx_0.cif", "scores.model_idx_0.npz", "aggregate_score"),
    ("pred.rank_0.cif", "scores.rank_0.json", "aggregate_score"),
    (f"job_unrelaxed_{TAG}.pdb", f"job_scores_{TAG}.json", None),
    (f"my_relaxed_job_relaxed_{TAG}.pdb", f"my_relaxed_job_scores_{TAG}.json", None),
    ("job_relaxed_rank_1_model_3.pdb", "job_unrelaxed_rank_1_model_3_scores.json", None),
]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".npz":
        np.savez(stream := io.BytesIO(), **{key: [value] for key, value in content.items()})
        data = stream.getvalue()
    else:
        data = (content if isinstance(content, str) else json.dumps(content)).encode()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)


def scores(result):
    return result.iptm, result.ptm, result.ranking_score


@pytest.mark.parametrize("archive", [None, "zip", "gztar"])
def test_each_model_gets_its_own_scores(archive, tmp_path):
    folder, expected = tmp_path / "run", {}
    for k, (model, beside, ranking_key) in enumerate(LAYOUTS):
        own = {ranking_key: k / 8} if ranking_key else {"pae": [[0.5, 9.25], [3.0, 0.5]]}
        write(folder / model, f"REMARK {k}\n{pdb_text(trace(LETTERS[:12], offset=k))}")
        write(folder / beside, {**own, "ligand_iptm": 0.99, "ptm": k / 16, "iptm": k / 32})
        expected[Path(model)] = k / 32, k / 16, k / 8 if ranking_key else None
    given = shutil.make_archive(folder, archive, folder) if archive else folder
    results = compare_many(given, MODEL, confidence=True)
    assert {Path(each.model_path).relative_to(given): scores(each) for each in results} == expected


@pytest.mark.parametrize(
    "content", ['{"ptm": 0.', "[1]", "7", '{"ptm": "high"}', '{"ptm": {}}', "{}"]
)
def test_a_damaged_file_leaves_the_scores_empty_with_a_warning(content, tmp_path):
    write(tmp_path / "model.cif", MODEL)
    write(tmp_path / "summary_confidences.json", content)
    with pytest.warns(UserWarning, match="summary_confidences.json is damaged"):
        assert scores(compare(tmp_path / "model.cif", MODEL, confidence=True)) == (None,) * 3


def test_a_missing_file_or_score_is_an_empty_cell(command):
    for name in "a_model.cif", "b_model.cif":
        write(Path(name), MODEL)
    write(Path("a_summary_confidences.json"), {"iptm": None, "ptm": 0.5, "ranking_score": 0.25})
    status, out, err = command("compare", ".", "a_model.cif", "--confidence", "-o", "-")
    cells = [line.split("\t")[-3:] for line in out.splitlines()[1:]]
    assert (status, cells) == (0, [["", "0.500000", "0.250000"], ["", "", ""]])
    assert "b_model.cif: has no confidence file" in err
    over = command(
        "compare", ".", "a_model.cif", "--confidence", "--html", "a_summary_confidences.json"
    )
    assert "is an input" in over.err


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
def test_a_link_leads_to_the_scores(tmp_path):
    write(tmp_path / "run" / "model.cif", MODEL)
    write(tmp_path / "run" / "summary_confidences.json", {"ptm": 0.5})
    (tmp_path / "picked.cif").symlink_to(tmp_path / "run" / "model.cif")
    assert compare(tmp_path / "picked.cif", MODEL, confidence=True).ptm == 0.5


def test_real_folders_of_three_predictors(data, tmp_path):
    shutil.unpack_archive(data / "samples" / "predictors" / "6bj9.tar.xz", tmp_path, filter="data")
    chosen = {
        "alphafold3_6BJ9/seed-1_sample-1/model.cif": (0.89, 0.93, 0.90),
        "boltz-1_6BJ9/predictions/test_mmseqs/test_mmseqs_model_0.cif": (0.9585, 0.9674, 0.9617),
        "chai1_6BJ9/pred.model_idx_0.cif": (0.9632, 0.9811, 0.9668),
    }
    models = [f"{tmp_path / name}:A:1-30" for name in chosen]
    found = [scores(each) for each in compare_many(models, models[0], confidence=True)]
    assert np.array(found) == pytest.approx(np.array(list(chosen.values())), abs=1e-4)
