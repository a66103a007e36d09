"""Every table that we write serves as input."""

import sys
from pathlib import Path

import pytest
from database.samples import moved, pdb_text, rows, walk, write_folder

from lovoalign_dfo import Database, LovoAlignError, align
from lovoalign_dfo.inputs.lists import read_pairs

NAMES = ["a", "a # b", "#1", "=1+1", "'=1+1", "'q'", "x,y;z", " pad", "mobile", "target", "Model1"]
if sys.platform != "win32":
    NAMES += ["tab\there", '"quoted"']


@pytest.fixture
def awkward(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for seed, name in enumerate(NAMES):
        Path(f"in/{name}.pdb").write_text(pdb_text(A=moved(walk(0), seed, noise=0.1)))
    Path("in/two.pdb").write_text(pdb_text(A=walk(0), B=moved(walk(0), 0)))
    return Database.create("db", "in")


def test_a_batch_table_gives_itself_as_a_list_of_pairs(awkward, command):
    table = command("batch", "db", "--effort", "fast").out
    Path("pairs").write_text(table)
    status, out, _ = command("batch", "db", "--pairs", "pairs", "--effort", "fast")
    assert (status, out) == (0, table)


def test_tables_of_hits_and_entries_are_lists(awkward, command):
    command("search", "in/a.pdb", "db", "-o", "hits")
    Path("entries").write_text(command("db", "info", "db", "--entries").out)
    for table in "hits", "entries":
        assert command("db", "subset", "db", "--ids", table, "-o", "part").status == 0
        assert Database("part").ids == awkward.ids
    assert Database.create("again", "entries").ids == awkward.ids


def test_ids_stand_for_the_files_beside_their_table(command):
    write_folder(Path("in"), 3)
    table = command("batch", "in").out
    Path("in/table").write_text(table)
    assert command("batch", "--pairs", "in/table").out == table
    command("search", "in/s1.pdb", "in", "-o", "in/hits", "--max-hits", 1)
    assert Database.create("db", "in/hits").ids == ["s1"]


def test_a_first_name_is_no_header_and_comments_stay_comments(awkward, command):
    Path("ids").write_text("Model1\n# a\n#mobile\ntarget # the last\na # b\n")
    command("db", "subset", "db", "--ids", "ids", "-o", "part")
    assert set(Database("part").ids) == {"Model1", "target", "a # b"}
    Path("pairs").write_text("# a a\nin/a.pdb in/two.pdb:B # close, maybe\ndb:a db:#1\n")
    found = rows(command("batch", "--pairs", "pairs").out)
    assert [(row["mobile"], row["target"]) for row in found] == [("a", "two:B"), ("a", "#1")]


@pytest.mark.parametrize("chain", "A=+-@'\"#,;")
def test_a_pair_table_reads_back_whatever_the_chain(chain, tmp_path):
    text = pdb_text(**{chain: walk(0), "Z": walk(1)})
    result = align(text, text, mode="complex")
    result.write(tmp_path / "pairs.tsv")
    again = align(result.mobile, result.target, pairs=tmp_path / "pairs.tsv")
    assert again.pairs.tolist() == [[k, k] for k in range(61)]


@pytest.mark.parametrize("top", ["sep=;", "Active site, mobile and target", "Site;;\n;;\n# note"])
def test_a_pair_table_may_have_lines_above_its_header(top, save):
    table = save(f"{top}\nMobile residue;Target residue\n3;4\n#5;5\n7;9 # loop\n")
    assert align(walk(0), walk(1), pairs=table).pairs.tolist() == [[2, 3], [6, 8]]


def test_a_residue_that_is_paired_twice_names_both_lines(save):
    with pytest.raises(LovoAlignError, match=r"line 3: residue '4' .* on line 2"):
        align(walk(0), walk(1), pairs=save("mobile_residue,target_residue\n3,4\n5,4\n"))


def test_a_missing_hit_does_not_make_the_queries_the_list(command, folder):
    Database.create("db", folder)
    Path("hits").write_text("```tsv\nquery\ttarget\te_value\ns0\ts1\t0.1\ns0\tgone\t0.2\n```\n")
    assert "no entry 'gone'" in command("db", "subset", "db", "--ids", "hits", "-o", "part").err


def test_each_name_in_a_list_of_pairs_is_looked_up_once(save):
    pairs, asked = [(f"a{k % 3}", f"b{k % 5}") for k in range(15)], []
    path = save("".join(f"{first} {second}\n" for first, second in pairs))
    assert list(read_pairs(path, lambda name: asked.append(name) or " " not in name)) == pairs
    assert sorted(asked) == ["a0", "a1", "a2", "b0", "b1", "b2", "b3", "b4"]
