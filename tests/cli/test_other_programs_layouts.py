"""Scripts that read the outputs of TM-align, US-align and Foldseek read ours too."""

import io
import re
import shutil
import subprocess
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from Bio import SearchIO
from database.samples import moved, pdb_text, rows
from support.chains import tm_sum
from support.fusions import fusion_text

from lovoalign_dfo import LovoAlignError, align, read_structure, search

M8 = [
    "query",
    "target",
    "fident",
    "alnlen",
    "mismatch",
    "gapopen",
    "qstart",
    "qend",
    "tstart",
    "tend",
    "evalue",
    "bits",
]
needs_tmalign = pytest.mark.skipif(not shutil.which("TMalign"), reason="TMalign is not installed")


@pytest.fixture
def pair(structures):
    return [str(structures / name) for name in ("1ldm_A.pdb", "1bdm_A.pdb")]


def parse_tmalign(report, matrix):
    """Read TM-align's outputs as scripts do, by labels and by the lines' places."""
    lines = report.splitlines()
    counts = re.search(r"^Aligned length= *(\d+), RMSD= *(\S+), Seq_ID=\S+ (\S+)", report, re.M)
    start = next(k for k, line in enumerate(lines) if line.startswith('(":" denotes')) + 1
    table = np.array([line.split()[1:] for line in matrix.splitlines()[2:5]], float)
    return {
        "lengths": [int(line.split()[3]) for line in lines[13:15]],
        "n_aligned": int(counts[1]),
        "rmsd": float(counts[2]),
        "identity": float(counts[3]),
        "scores": [float(score) for score in re.findall(r"^TM-score= (\S+)", report, re.M)],
        "rows": lines[start : start + 3],
        "translation": table[:, 0],
        "rotation": table[:, 1:],
    }


def pairs_of(first, second, starts=(0, 0)):
    has_residue = np.array([list(first), list(second)]) != "-"
    return (has_residue.cumsum(axis=1) - 1).T[has_residue.all(axis=0)] + starts


def run_tmalign(*arguments):
    arguments = ["TMalign", *arguments, "-m", "theirs.txt"]
    return subprocess.check_output(arguments, text=True, timeout=60), Path("theirs.txt").read_text()


def run_ours(command, *arguments):
    report = command("align", *arguments, "--format", "tmalign", "--transform", "ours.txt").out
    return report, Path("ours.txt").read_text()


@pytest.mark.parametrize("program", ["ours", pytest.param("TMalign", marks=needs_tmalign)])
def test_one_parser_reads_scores_that_follow_from_the_alignment_and_matrix(program, command, pair):
    found = parse_tmalign(*(run_ours(command, *pair) if program == "ours" else run_tmalign(*pair)))
    mobile, target = map(read_structure, pair)
    first, marks, second = found["rows"]
    assert [row.replace("-", "") for row in (first, second)] == [mobile.sequence, target.sequence]
    assert found["lengths"] == [329, 317]

    i, j = pairs_of(first, second).T
    fitted = mobile.coords @ found["rotation"].T + found["translation"]
    distances = np.linalg.norm(fitted[i] - target.coords[j], axis=1)
    assert found["n_aligned"] == len(i)
    assert len(marks) == len(first)
    assert marks.replace(" ", "") == "".join(np.where(distances < 5, ":", "."))
    expected = [tm_sum(distances, length) / length for length in found["lengths"]]
    assert found["scores"] == pytest.approx(expected, abs=2e-5)
    identical = sum(a == b for a, b in zip(first, second, strict=True))
    assert found["identity"] == pytest.approx(identical / len(i), abs=5e-4)
    refit = align(mobile.take(i), target.take(j), pairs="index").rmsd_refit
    assert found["rmsd"] == pytest.approx(refit, abs=0.005)


@needs_tmalign
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("", ""), ("--length mean", "-a T"), ("--length 400", "-L 400"), ("--d0 5", "-d 5")],
)
def test_tmalign_format_has_its_lines_in_its_places(ours, theirs, command, pair):
    def layout(report, matrix):
        lines = report.splitlines()
        # The banner, the names and the alignment are compared only by their numbers of lines.
        kept = lines[13:-4] + matrix.splitlines()
        return len(lines), [re.sub(r"-(?=\d)", " ", re.sub(r"\d", "0", line)) for line in kept]

    here, there = run_ours(command, *pair, *ours.split()), run_tmalign(*pair, *theirs.split())
    assert layout(*here) == layout(*there)
    scores = parse_tmalign(*here)["scores"], parse_tmalign(*there)["scores"]
    assert scores[0][:2] == pytest.approx(scores[1][:2], abs=0.005)


def test_tmalign_format_names_this_program_and_is_the_same_from_python(command, pair):
    report, matrix = run_ours(command, *pair)
    assert "lovoalign-dfo" in report
    assert "TM-align" not in report + matrix
    result = align(*pair)
    assert (result.report("tmalign"), result.report("tmalign-matrix")) == (report, matrix)


def test_tmalign_format_refuses_pairs_out_of_order(pair):
    result = align(*pair, pairs=[(k, (k + 10) % 30) for k in range(30)])
    with pytest.raises(LovoAlignError, match="out of sequence order"):
        result.report("tmalign")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("align a b --format tmalign --mode flexible", "cannot go with flexible mode"),
        ("align a b --format tmalign --json", "only one output can be printed"),
        ("align a b --format m8", "'m8' is not 'tmalign'"),
        ("batch a --usalign --columns rmsd", "cannot go with --columns"),
        ("search a b --format m8 --mode complex", "cannot go with --mode complex"),
        ("search a b --format m8 --columns query,taxid", "unknown column 'taxid'"),
        ("search a b --mode complex --columns qstart", "unknown column 'qstart'"),
        ("cluster a --format foldseek --json", "needs -o"),
    ],
)
def test_flags_that_do_not_suit_a_layout_are_refused_before_reading(line, cause, command):
    status, out, err = command(*line.split())
    assert (bool(status), out) == (True, "")
    assert cause in err


def test_batch_gives_the_usalign_rows_of_align_under_one_header(command, structures, pair):
    protease = structures / "1hpv.pdb"
    header, *lines = command("batch", protease, pair[0], pair[1], "--usalign").out.splitlines()
    alone = [
        command("align", mobile, pair[1], "--usalign").out.splitlines()
        for mobile in (f"{protease}:A", f"{protease}:B", pair[0])
    ]
    assert header == "#PDBchain1\tPDBchain2\tTM1\tTM2\tRMSD\tID1\tID2\tIDali\tL1\tL2\tLali"
    cells = [line.split("\t") for line in lines]
    assert [row[2:] for row in cells] == [line.split("\t")[2:] for _, line in alone]
    assert [row[0] for row in cells] == ["1hpv:A", "1hpv:B", "1ldm_A:A"]


def test_usalign_names_a_domain_by_its_id(command, structures):
    arguments = "batch", structures / "1hpv.pdb", "--by-domain"
    usual, usalign = (
        [line.split("\t")[:2] for line in command(*arguments, *flags).out.splitlines()[1:]]
        for flags in ([], ["--usalign"])
    )
    assert usalign == usual
    assert usual[0][0].startswith("1hpv:A:")


def m8_table(text, names=M8):
    return pd.read_csv(io.StringIO(text), sep="\t", names=names)


def test_biopython_and_pandas_read_m8_and_its_counts_are_the_alignments(command, structures):
    queries = structures / "1bdm_A.pdb"  # Its author numbers begin at 0 and have a gap.
    text = command("search", queries, structures, "--format", "m8").out
    table, hits = m8_table(text), search(queries, structures)
    (result,) = SearchIO.parse(io.StringIO(text), "blast-tab")
    assert [dtype.kind for dtype in table.dtypes[2:]] == list("fiiiiiiifi")
    assert list(table.target) == result.hit_keys == [hit.target.replace(":", "_") for hit in hits]
    assert {"1ldm_A", "1hpv_A", "1hpv_B"} <= set(table.target)
    assert table.bits.is_monotonic_decreasing

    for row, read, hit in zip(table.itertuples(), result.hsps, hits, strict=True):
        if hit.alignment.cut_point is not None:
            continue
        columns = list(zip(hit.alignment.aligned_mobile, hit.alignment.aligned_target, strict=True))
        kinds = "".join("D" if a == "-" else "I" if b == "-" else "M" for a, b in columns)
        kinds, identical = kinds.strip("ID"), sum(a == b for a, b in columns)
        assert row.alnlen == read.aln_span == len(kinds)
        assert row.mismatch == read.mismatch_num == kinds.count("M") - identical
        assert row.gapopen == read.gapopen_num == sum(k != "M" for k, _ in groupby(kinds))
        assert row.fident == pytest.approx(identical / len(kinds), abs=5e-4)
        first, last = hit.alignment.pairs[[0, -1]].tolist()
        assert [row.qstart - 1, row.tstart - 1] == [read.query_start, read.hit_start] == first
        assert [row.qend - 1, row.tend - 1] == [read.query_end - 1, read.hit_end - 1] == last
        assert row.evalue == pytest.approx(hit.e_value, rel=1e-3, abs=0)
        assert row.bits == read.bitscore == round(100 * hit.search_score)


def test_foldseeks_other_columns_agree_with_each_other(command, pair):
    names = "qaln,taln,cigar,qstart,qend,tstart,tend,qseq,tseq,qca,tca,u,t,qlen,tlen,qcov,tcov"
    names += ",qtmscore,ttmscore,alntmscore,alnlen,nident,pident,rmsd"
    query = f"{pair[0]}:A:60-300"
    text = command("search", query, pair[1], "--format", "m8", "--columns", names).out
    (row,) = m8_table(text, names.split(",")).itertuples()
    assert row.qaln.replace("-", "") == row.qseq[row.qstart - 1 : row.qend]
    assert row.taln.replace("-", "") == row.tseq[row.tstart - 1 : row.tend]
    assert row.qcov == pytest.approx((row.qend - row.qstart + 1) / row.qlen, abs=5e-4)
    assert row.tcov == pytest.approx((row.tend - row.tstart + 1) / row.tlen, abs=5e-4)
    columns = list(zip(row.qaln, row.taln, strict=True))
    kinds = ("D" if a == "-" else "I" if b == "-" else "M" for a, b in columns)
    assert row.cigar == "".join(f"{len(list(run))}{kind}" for kind, run in groupby(kinds))
    assert row.nident == sum(a == b for a, b in columns) == round(row.pident * row.alnlen / 100)

    qca, tca, u, t = (
        np.array(cell.split(","), float).reshape(-1, 3) for cell in (row.qca, row.tca, row.u, row.t)
    )
    i, j = pairs_of(row.qaln, row.taln, (row.qstart - 1, row.tstart - 1)).T
    distances = np.linalg.norm(tca[j] @ u.T + t - qca[i], axis=1)
    lengths = row.qlen, row.tlen, min(row.qlen, row.tlen, row.alnlen)
    expected = [tm_sum(distances, length) / length for length in lengths]
    assert [row.qtmscore, row.ttmscore, row.alntmscore] == pytest.approx(expected, abs=1e-4)
    assert row.rmsd == pytest.approx(align(qca[i], tca[j], pairs="index").rmsd_refit, abs=1e-4)


def test_foldseeks_names_serve_in_the_usual_table_and_ours_in_m8(command, pair):
    (usual,) = rows(command("search", *pair, "--columns", "tstart,bits,n_aligned").out)
    assert list(usual)[3:] == ["search_score", "tstart", "bits", "n_aligned"]
    cells = command("search", *pair, "--format", "m8", "--columns", "+n_aligned").out.split()
    assert [cells[8], *cells[11:]] == [usual["tstart"], usual["bits"], usual["n_aligned"]]
    assert "tstart" not in rows(command("search", *pair, "--columns", "all").out)[0]


def test_m8_has_the_longer_part_of_a_permuted_hit_and_says_so(command, structures):
    coords = read_structure(structures / "1hpv.pdb:A").coords
    Path("query.pdb").write_text(pdb_text(A=coords))
    Path("entry.pdb").write_text(pdb_text(A=moved(np.roll(coords, -40, axis=0), 1)))
    _, out, err = command("search", "query.pdb", "entry.pdb", "--format", "m8")
    (row,) = m8_table(out).itertuples()
    assert (row.qstart, row.qend, row.tstart, row.tend, row.alnlen) == (41, 99, 1, 59, 59)
    assert "1 circularly permuted hit" in err


def test_m8_keeps_the_copies_in_one_target_together(command, structures):
    Path("entries").mkdir()
    for name in "a", "b":
        Path(f"entries/{name}.pdb").write_text(fusion_text())
    flags = "--all-copies", "--max-e-value", "1e-5", "--format", "m8"
    text = command("search", structures / "1hpv.pdb:A", "entries", *flags).out
    (result,) = SearchIO.parse(io.StringIO(text), "blast-tab")
    assert [sorted(copy.hit_start for copy in hit) for hit in result] == [[0, 129], [0, 129]]


def test_foldseeks_clusters_have_two_columns_and_distinct_names(command, structures, pair):
    shutil.copy(pair[0], "1hpv_B.pdb")
    inputs = structures / "1hpv.pdb", pair[1], "1hpv_B.pdb"
    _, out, err = command("cluster", *inputs, "--format", "foldseek")
    assert out == "1hpv_A\t1hpv_A\n1hpv_A\t1hpv_B\n1hpv_B~2\t1hpv_B~2\n1hpv_B~2\t1bdm_A\n"
    assert "1hpv_B is written as 1hpv_B~2, since 1hpv_B is 1hpv:B" in err
    command("cluster", *inputs, "--format", "foldseek", "-o", "clusters.tsv")
    assert Path("clusters.tsv").read_text() == out
