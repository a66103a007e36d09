import json
import shutil
import subprocess
from pathlib import Path

import gemmi
import numpy as np
import pytest
from Bio import Align, AlignIO, Phylo, SeqIO
from Bio.PDB import MMCIFParser, PDBParser
from database.samples import pdb_text, rna_text, rows
from multiple.families import ancestor, beads_on_a_string, family

from lovoalign_dfo import LovoAlignError, align_multiple, read_structure

AWKWARD_NAMES = ["a (1), b;c", "a_(1),_b;c", "=1+1", "#é" + "x" * 60]


@pytest.fixture
def inputs(tmp_path):
    paths = [tmp_path / f"{name}.pdb" for name in AWKWARD_NAMES]
    for path, coords in zip(paths, family(4)[0], strict=True):
        path.write_text(pdb_text(A=coords))
    return paths


@pytest.mark.parametrize(
    ("name", "format"), [("o.fasta", "fasta"), ("o.aln", "clustal"), ("o.STO", "stockholm")]
)
def test_biopython_reads_the_alignment_and_the_tree(command, inputs, name, format):
    status, out, err = command("multiple", *inputs, "-o", name, "--tree", "t.nwk")
    assert (status, out) == (0, "")
    assert err.startswith("lovoalign-dfo: 4 members, ")
    result = align_multiple(inputs)
    assert result.names == AWKWARD_NAMES
    assert len(set(result.safe_names)) == 4
    records = [(each.id, str(each.seq)) for each in AlignIO.read(name, format)]
    assert records == list(zip(result.safe_names, result.rows, strict=True))
    assert np.array_equal(Align.read(name, format).indices, result.columns)
    leaves = Phylo.read("t.nwk", "newick").get_terminals()
    assert sorted(leaf.name for leaf in leaves) == sorted(result.safe_names)


def test_a3m_has_a_match_for_each_residue_of_the_first(command, inputs):
    printed = command("multiple", *inputs).out.split("\n")[1::2]
    assert command("multiple", *inputs, "-o", "o.a3m").status == 0
    found = [str(record.seq) for record in SeqIO.parse("o.a3m", "fasta")]
    assert any(letter.islower() for letter in "".join(found))
    for text, row in zip(found, printed, strict=True):
        assert text.replace("-", "").upper() == row.replace("-", "")
        matches = [letter for letter, query in zip(row, printed[0], strict=True) if query != "-"]
        assert [letter for letter in text if not letter.islower()] == matches


def test_tables_and_json_agree(command, structures):
    inputs = [f"{structures}/1hpv.pdb:A:5-90", f"{structures}/1hpv.pdb:B"]
    flags = "--column-table", "c.tsv", "--member-table", "m.tsv", "--json"
    record = json.loads(command("multiple", *inputs, *flags).out)
    columns, members = (rows(Path(name).read_text()) for name in ("c.tsv", "m.tsv"))
    first, second = record["names"]
    assert [row[second] for row in columns] == [str(number) for number in range(1, 100)]
    assert [row[first] for row in columns] == [
        str(n) if 5 <= n <= 90 else "" for n in range(1, 100)
    ]
    for key in "occupancy", "spread", "core":
        assert [float(row[key]) for row in columns] == pytest.approx(
            np.float64(record[key]), abs=1e-3
        )
    assert [float(row["tm_score"]) for row in members] == pytest.approx(record["tm_scores"], 1e-3)


@pytest.mark.filterwarnings("ignore::Bio.PDB.PDBExceptions.PDBConstructionWarning")
@pytest.mark.parametrize(("name", "parser"), [("all.pdb", PDBParser), ("all.cif", MMCIFParser)])
def test_whole_structures_are_written_in_the_frame(command, structures, name, parser):
    inputs = [structures / "1ldm_A.pdb", structures / "1bdm_A.pdb", f"{structures}/1hpv.pdb:B"]
    assert (
        command("multiple", *inputs, "--superposed", "sup", "--superposed-file", name).status == 0
    )
    result = align_multiple(inputs)
    assert len(parser().get_structure("all", name)) == 3
    models = gemmi.read_structure(name)
    for k, (member, motion) in enumerate(zip(result.structures, result.transforms, strict=True)):
        own, chain = f"sup/{result.safe_names[k]}.cif", member.chains[0]
        for found in (
            read_structure(own, chain=chain),
            read_structure(name, chain=chain, model=k + 1),
        ):
            assert found.sequence == member.sequence
            assert found.coords == pytest.approx(motion.apply(member.coords), abs=1e-3)
        text = Path(str(inputs[k]).removesuffix(":B")).read_text()
        atoms = text.count("\nATOM  ") + text.count("\nHETATM") + text.startswith("ATOM")
        assert models[k].count_atom_sites() == atoms
        assert gemmi.read_structure(own)[0].count_atom_sites() == atoms


def test_one_structure_is_its_own_alignment(command, structures):
    status, out, err = command("multiple", structures / "2sdf.pdb.gz", "--tree", "t.nwk")
    assert (status, out) == (0, f">2sdf\n{read_structure(structures / '2sdf.pdb.gz').sequence}\n")
    assert "2sdf: is the only structure" in err
    assert [leaf.name for leaf in Phylo.read("t.nwk", "newick").get_terminals()] == ["2sdf"]


def test_unrelated_structures_are_called_so(command, folder):
    status, out, err = command("multiple", folder)
    assert (status, out.count(">")) == (0, 6)
    assert "6 outliers" in err
    assert "may be unrelated" in err


def test_two_structures_with_a_hinge_get_advice(command):
    for seed in range(2):
        coords, _ = beads_on_a_string([ancestor(60, 1), ancestor(60, 2)], seed)
        Path(f"{seed}.pdb").write_text(pdb_text(A=coords))
    assert "align --mode flexible" in command("multiple", "0.pdb", "1.pdb").err


def test_bad_file_and_rna_are_skipped_and_namesakes_kept(command, inputs):
    for folder, source in zip("xy", inputs, strict=False):
        Path(folder).mkdir()
        source.rename(f"{folder}/same.pdb")
    Path("bad.pdb").write_text("not a structure\n")
    Path("rna.pdb").write_text(rna_text(0))
    status, out, err = command("multiple", "x", "bad.pdb", "rna.pdb", "y")
    assert status == 3
    assert out.split("\n")[:-1:2] == [">x_same x/same", ">y_same y/same"]
    bad, rna, summary = err.splitlines()
    assert bad.startswith("lovoalign-dfo: skipped bad.pdb: ")
    assert rna.startswith("lovoalign-dfo: skipped rna: is nucleic acid")
    assert "2 skipped" in summary


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "o.pdb"], "o.pdb: name the alignment .fasta"),
        (["--superposed-file", "o.txt"], "o.txt: name the output .pdb or .cif"),
        (["--json", "--tree", "-"], "only one output can be printed"),
        (["-o", "o.fa", "--tree", "o.fa"], "named for two outputs"),
        (["--atom", "backbone", "-o", "o.fa"], "choose one atom"),
        (["--effort", "much"], "unknown effort"),
    ],
)
def test_refusals_come_in_one_line_and_write_nothing(command, structures, flags, message):
    status, out, err = command("multiple", structures / "1hpv.pdb", *flags)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert not list(Path().iterdir())


def test_no_input_is_overwritten(command, inputs):
    before = inputs[0].read_text()
    assert "is an input" in command("multiple", ".", "--superposed-file", inputs[0]).err
    with pytest.raises(LovoAlignError, match="is an input"):
        align_multiple(inputs).write(inputs[0])
    assert inputs[0].read_text() == before


def test_result_writes_what_the_command_writes(command, inputs):
    flags = {"-o": "sto", "--tree": "nwk", "--superposed-file": "cif", "--html": "html"}
    command("multiple", *inputs, *(f for flag in flags for f in (flag, f"cli.{flags[flag]}")))
    result = align_multiple(inputs)
    for suffix in flags.values():
        result.write(f"api.{suffix}")
        assert Path(f"api.{suffix}").read_bytes() == Path(f"cli.{suffix}").read_bytes()
    with pytest.raises(LovoAlignError, match="name the output"):
        result.write("api.doc")


GREEK_NAMES = {"\u03b1-ldh": "alpha-ldh", "alpha-ldh": "alpha-ldh~2", "é": "e", "酶": "u9176"}


@pytest.fixture
def foreign_inputs(tmp_path):
    paths = [tmp_path / f"{name}.pdb" for name in GREEK_NAMES]
    for path, coords in zip(paths, family(4)[0], strict=True):
        path.write_text(pdb_text(A=coords))
    return paths


def test_the_alignment_the_tree_and_the_files_share_ascii_names(command, foreign_inputs):
    command("multiple", *foreign_inputs, "-o", "o.aln", "--tree", "t.nwk", "--superposed", "moved")
    expected = list(GREEK_NAMES.values())
    assert [record.id for record in AlignIO.read("o.aln", "clustal")] == expected
    assert {leaf.name for leaf in Phylo.read("t.nwk", "newick").get_terminals()} == set(expected)
    assert {path.stem for path in Path("moved").iterdir()} == set(expected)


@pytest.mark.skipif(not shutil.which("hmmbuild"), reason="HMMER is not installed")
@pytest.mark.parametrize("name", ["o.aln", "o.sto", "o.fasta"])
def test_hmmer_reads_the_alignment(command, foreign_inputs, name):
    command("multiple", *foreign_inputs, "-o", name)
    subprocess.run(["hmmbuild", "--amino", "o.hmm", name], capture_output=True, check=True)
    assert "NSEQ  4\n" in Path("o.hmm").read_text()
