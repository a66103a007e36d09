import csv
import gzip
import io
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from Bio.PDB import MMCIFParser, PDBParser

from lovoalign_dfo import align


@pytest.fixture
def pair(structures):
    return structures / "1ldm_A.pdb", structures / "1bdm_A.pdb"


@pytest.fixture
def protease(structures):
    return f"{structures}/1hpv.pdb:B", f"{structures}/1hpv.pdb:A"


@pytest.fixture
def result(command):
    def run(*arguments):
        status, out, err = command("align", *arguments, "--json")
        assert (status, err) == (0, "")
        return json.loads(out)

    return run


def first_model(path):
    parser = MMCIFParser if ".cif" in Path(path).suffixes else PDBParser
    with (gzip.open if Path(path).suffix == ".gz" else open)(path, "rt") as file:
        return parser(QUIET=True).get_structure("", file)[0]


def tabled_positions(path, rows, role):
    atoms = {
        (chain.id, f"{residue.id[1]}{residue.id[2]}".strip(), atom.id): atom.coord
        for chain in first_model(path)
        for residue in chain
        for atom in residue
    }
    keys = [tuple(row[f"{role}_{part}"] for part in ("chain", "residue", "atom")) for row in rows]
    return np.array([atoms[key] for key in keys])


def check_rmsd_from_files(reported, moved, target):
    rows = list(csv.DictReader(Path("pairs.tsv").read_text().splitlines(), delimiter="\t"))
    offsets = tabled_positions(moved, rows, "mobile") - tabled_positions(target, rows, "target")
    distances = np.linalg.norm(offsets, axis=1)
    assert len(rows) == reported["n_aligned"]
    assert distances == pytest.approx([float(row["distance"]) for row in rows], abs=2e-3)
    assert np.sqrt((distances**2).mean()) == pytest.approx(reported["rmsd"], abs=2e-4)


@pytest.mark.parametrize("moved", ["moved.pdb", "moved.cif"])
def test_rmsd_follows_from_the_written_file_and_the_pair_table(result, pair, moved):
    reported = result(*pair, "-o", moved, "--pair-table", "pairs.tsv")
    assert reported["n_aligned"] > 280
    check_rmsd_from_files(reported, moved, pair[1])


@pytest.mark.parametrize(
    ("mode", "mobile", "target", "finding"),
    [
        ("circular", "d2pela_.pdb", "d3cnaa_.pdb", "cut_point"),
        ("flexible", "1cll.pdb", "1cfd.pdb", "hinges"),
        ("complex", "4hhb.pdb.gz", "1hho.cif.gz", "chain_mapping"),
        ("sequential", "1ehz.pdb.gz", "4p5j.pdb.gz", "pairs"),
    ],
)
def test_rmsd_follows_from_the_files_in_each_mode(command, data, mode, mobile, target, finding):
    mobile, target = (data / "files" / "cases" / name for name in (mobile, target))
    outputs = "-o", "a.cif", "--pair-table", "pairs.tsv", "--json"
    reported = json.loads(command("align", mobile, target, "--mode", mode, *outputs).out)
    assert reported[finding]
    check_rmsd_from_files(reported, "a.cif", target)


def test_complex_mode_takes_every_chain_unless_told(result, structures):
    protease = structures / "1hpv.pdb"
    reported = result(protease, f"{protease}:B", "--mode", "complex")
    assert (reported["mobile"]["chains"], reported["target"]["chains"]) == (["A", "B"], ["B"])


def test_matrix_moves_every_atom_to_the_written_file(result, pair):
    result(*pair, "-o", "moved.pdb", "--transform", "matrix.txt")
    before, after = (
        np.array([atom.coord for atom in first_model(path).get_atoms()])
        for path in (pair[0], "moved.pdb")
    )
    matrix = np.loadtxt("matrix.txt")
    assert before @ matrix[:, :3].T + matrix[:, 3] == pytest.approx(after, abs=1e-3)


def test_command_and_python_agree(command, pair):
    flags = ["--score", "structal", "--effort", "fast", "--gap", 5, "--d0", 3, "--length", "mean"]
    expected = align(*pair, score="structal", effort="fast", gap=5, d0=3, length="mean")
    assert command("align", *pair, *flags, "--json").out == expected.report("json")


def test_chosen_tm_score_is_labelled(command, protease):
    out = command("align", *protease, "--length", 150, "--d0", 4).out
    assert "by chosen length 150, d0 4.00 Å" in out


def test_every_output_at_once(result, protease):
    flags = "-o a.cif.gz --html a.html --pair-table a.tsv --fasta a.fa --transform a.txt"
    result(*protease, *flags.split(), "--pymol", "a.pml", "--chimerax", "a.cxc")
    assert sorted(file.name for file in Path().iterdir() if file.stat().st_size) == [
        *["a.cif.gz", "a.cxc", "a.fa", "a.html", "a.pml", "a.tsv", "a.txt"],
        *["a_mobile.cif", "a_target.cif"],
    ]


def test_default_chain_is_never_silent(command, structures):
    both = [structures / "1hpv.pdb"] * 2
    assert "left out: chain B" in command("align", *both).out
    _, out, err = command("align", *both, "--usalign")
    assert out.splitlines()[1].split("\t")[2:5] == ["1.0000", "1.0000", "0.00"]
    assert "used chain A, model 1, 99 residues; left out: chain B" in err


def test_selection_flags_reach_their_own_structure(result, structures):
    both = [structures / "2sdf.pdb.gz"] * 2
    flags = "--mobile-model 3 --target-model 7 --target-chain A:10-40 --atom CB"
    mobile, target = map(result(*both, *flags.split()).get, ("mobile", "target"))
    assert (mobile["model"], target["model"]) == (3, 7)
    assert (mobile["residue_ids"][0], target["residue_ids"][0]) == ("1", "10")
    assert set(target["atom_names"]) == {"CB"}


def test_filter_says_what_it_kept_and_can_spare_one_structure(command, structures, protease):
    chain = first_model(structures / "1hpv.pdb")["B"]
    kept = sum(residue["CA"].bfactor >= 20 for residue in chain)
    _, out, err = command("align", *protease, "--min-plddt", 20, "--filter-only", "mobile")
    assert re.findall(r"(\d+) residues", out) == [str(kept), "99"]
    assert err.endswith(f"1hpv.pdb: --min-plddt kept {kept} of 99 residues\n")


def test_reads_standard_input_and_prints_an_output(command, pair, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pair[0].read_bytes())))
    status, out, _ = command("align", "-", pair[1], "--fasta", "-")
    assert status == 0
    assert out.splitlines()[1::2] == align(*pair).report("fasta").splitlines()[1::2]


def test_no_move_and_bounds_hold_the_pose(result, protease):
    still = result(*protease, "--no-move", "--pairing", "number")["transform"]
    assert np.allclose(still["rotation"], np.eye(3))
    assert np.allclose(still["translation"], 0)
    sliding = result(*protease, "--bounds", "rx=0,ry=0,tz=0")["transform"]
    assert np.allclose([*sliding["rotation"][2], sliding["translation"][2]], [0, 0, 1, 0])


def test_score_function_from_a_file(result, protease):
    Path("mine.py").write_text("def score(distances):\n    return 1 / (1 + distances**2)\n")
    reported = result(*protease, "--score", "mine.py:score")
    expected = sum(1 / (1 + distance**2) for distance in reported["distances"])
    assert reported["score_value"] == pytest.approx(expected, rel=1e-4)
    assert reported["n_aligned"] == 99


@pytest.mark.parametrize("flag", ["--fasta", "--pair-table"])
def test_written_pairing_reads_back(result, pair, flag):
    pairs = result(*pair, flag, "pairing")["pairs"]
    assert result(*pair, "--pairing", "pairing")["pairs"] == pairs


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("delimiter", ["\t", ", ", ";", "   "])
def test_typed_pair_table(result, protease, delimiter, encoding):
    text = "Target_residue|mobile_residue\r\n25|26\r\n\r\n50|51\r\n80|82\r\n"
    Path("site").write_bytes(text.replace("|", delimiter).encode(encoding))
    assert result(*protease, "--pairing", "site")["pairs"] == [[25, 24], [50, 49], [81, 79]]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("mobile_residue,target_residue\n1,1\n", "line 2: .* more than one residue '1'"),
        (
            "mobile_chain,mobile_residue,target_residue\nA,1,1\nA,2,500",
            "line 3: .* no residue '500'",
        ),
        ("mobile_residue,target_residue\n", "no pairs"),
        ("mobile_residue,other\n1,1\n", "needs the columns"),
    ],
)
def test_bad_pair_table(command, protease, table, cause):
    Path("site").write_text(table)
    status, _, err = command("align", protease[0] + ",A", protease[1], "--pairing", "site")
    assert status == 1
    assert re.fullmatch(f"lovoalign-dfo: error: site.*{cause}.*\n", err)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o input_mobile.cif", "is an input"),
        ("--html ./input_mobile.cif", "is an input"),
        ("--chimerax input.cxc", "is an input"),
        ("-o nowhere/a.pdb", "there is no folder"),
        ("--html .", "it is a folder"),
        ("-o a.xyz", ".pdb or .cif"),
        ("--html a --fasta a", "two outputs"),
        ("--json --fasta -", "only one output"),
        ("--chimerax -", "give a file name"),
        ("--mode bent", "unknown mode"),
        ("--no-move --bounds rx=0", "cannot go with"),
        ("--filter-only both", "mobile or target"),
    ],
)
def test_bad_request_is_refused_before_reading(command, flags, cause):
    Path("input_mobile.cif").write_text("kept")
    status, out, err = command("align", "missing.pdb", "input_mobile.cif:A", *flags.split())
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err
    assert [file.read_text() for file in Path().iterdir()] == ["kept"]


def test_unknown_chain_lists_those_present(command, structures, pair):
    status, _, err = command("align", f"{structures}/1hpv.pdb:Q", pair[1])
    assert (status, err.count("\n")) == (1, 1)
    assert "A, B" in err


def test_odd_file_name_stays_on_its_line(command, pair):
    name = shutil.copy(pair[0], "a\nb\x1b[31m\udcff.pdb")
    status, out, _ = command("align", name, pair[1], "--html", "a.html", "--pymol", "a.pml")
    assert status == 0
    assert out.startswith(r"Mobile  a\nb\x1b[31m\udcff.pdb: chain A")
