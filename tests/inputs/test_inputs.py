"""Folders, archives and lists, and the ids that their files get."""

import gzip
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from database.samples import pdb_text, rows, walk, write_folder

from lovoalign_dfo import Database, LovoAlignError, read_structure

SIX = [f"s{k}" for k in range(6)]


def put(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_gives_what_its_folder_gives(kind, folder, tmp_path):
    archive = shutil.make_archive(tmp_path / "all", kind, folder)
    unnamed = shutil.copy(archive, tmp_path / "download")
    for source in archive, unnamed:
        database = Database.create(tmp_path / "db", source)
        assert sorted(database.ids) == SIX
        assert np.array_equal(database["s3"].coords, walk(3))


@pytest.mark.parametrize("cut", [100, 0])
def test_a_cut_archive_is_reported_and_its_whole_members_are_kept(cut, folder, tmp_path):
    archive = Path(shutil.make_archive(tmp_path / "all", "tar", folder))
    with tarfile.open(archive) as opened:
        last = opened.getmembers()[-1]
    archive.write_bytes(archive.read_bytes()[: last.offset_data + cut if cut else last.offset])
    errors = []
    assert Database.create(tmp_path / "db", archive, on_error=errors.append).ids == SIX[:5]
    assert errors
    assert all("all.tar" in str(error) and "damaged" in str(error) for error in errors)


def test_a_folder_is_read_by_content_and_bad_files_are_named(command):
    put("in/deep/two.ent", pdb_text(A=walk(0), B=walk(1)))
    put("in/d1abca_", pdb_text(A=walk(2)))
    put("in/README", "Some structures.\n")
    put("in/._two.pdb", "\0\5")
    put("in/empty.pdb", "")
    Path("in/v1.2.pdb.gz").write_bytes(gzip.compress(pdb_text(A=walk(3)).encode()))
    Path("in/deep/loop").symlink_to("..")
    status, _, err = command("db", "create", "in", "-o", "db")
    assert Database("db").ids == ["d1abca_", "two:A", "two:B", "v1.2"]
    assert status == 3
    assert "skipped in/empty.pdb: the file is empty" in err
    assert "1 skipped" in err


def test_namesakes_get_ids_that_tell_them_apart(command):
    for name in "a/x.pdb", "b/x.pdb", "a/y.pdb", "a/y.ent", "c/x.pdb", "d/c/x.pdb":
        put(name, pdb_text(A=walk(0)))
    database = Database.create("db", ["a", "b", "a/x.pdb"])
    assert database.ids == ["a/x", "y.ent", "y.pdb", "b/x"]
    database.add(["c", "b"])
    database.add("d")
    put("b/x.pdb", pdb_text(A=walk(1)))
    database.add("b")
    database.add("b")
    assert database.ids[4:] == ["x", "c/x", "b/x~2"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_list_as_people_save_it(encoding, command):
    put("set/é one.pdb", pdb_text(A=walk(0)))
    put("set/sub/two.pdb", pdb_text(A=walk(1), B=walk(2)))
    put("here.pdb", pdb_text(A=walk(3)))
    text = 'File\r\n# mine\r\n"é one.pdb" \r\n\r\nsub\\two.pdb:B:5-20,\r\nhere.pdb\tkinase'
    Path("set/list.txt").write_bytes(text.replace("20,", "20").encode(encoding))
    database = Database.create("db", "set/list.txt")
    assert database.ids == ["é one", "two:B:5-20", "here"]
    assert np.array_equal(database[1].coords, walk(2)[4:20])


@pytest.mark.parametrize("separator", ["\t", ",", ";", "  ", ", "])
def test_a_pair_file_names_ids_or_paths(separator, command, folder):
    put("two.pdb", pdb_text(A=walk(7), B=walk(8)))
    lines = ["mobile target note", "s1 s0 x", "s2.pdb two.pdb", "two.pdb:B s2", "s1 absent"]
    put("pairs", "\n".join(line.replace(" ", separator) for line in lines))
    status, out, err = command("batch", folder, "--pairs", "pairs")
    found = [(row["mobile"], row["target"]) for row in rows(out)]
    assert found == [("s1", "s0"), ("s2", "two:A"), ("two:B", "s2")]
    assert status == 3
    assert "absent: no such entry or file" in err


def test_a_pair_files_header_says_which_column_is_which(command, folder):
    put("pairs", "\tnote\tTarget\tMobile\n0\t\ts1\ts2\n")
    (row,) = rows(command("batch", folder, "--pairs", "pairs").out)
    assert (row["mobile"], row["target"]) == ("s2", "s1")


def test_a_file_added_after_a_part_of_it_keeps_its_name(command):
    put("at:noon.pdb", pdb_text(A=walk(0), B=walk(1)))
    database = Database.create("db", "at:noon.pdb:B:5-20")
    database.add("at:noon.pdb")
    assert database.ids == ["at:noon:B:5-20", "at:noon:A", "at:noon:B"]


def test_input_with_nothing_in_it_is_an_error(command):
    put("notes.txt", "Dear colleague\n")
    put("pairs", "a.pdb\n")
    assert "neither a structure nor a list" in command("db", "create", "notes.txt", "-o", "db").err
    assert "line 1 should name two" in command("batch", "--pairs", "pairs").err
    with pytest.warns(UserWarning, match="no such file"), pytest.raises(LovoAlignError):
        Database.create("db", "absent.pdb")
    assert not Path("db").exists()


def test_parsing_in_processes_gives_the_same_entries(tmp_path):
    folder = write_folder(tmp_path / "in", 50)
    put(folder / "s17.pdb", "not this")
    errors = []
    one, two = (
        Database.create(tmp_path / f"db{n}", folder, threads=n, on_error=errors.append)
        for n in (1, 2)
    )
    assert len(one) == 49
    assert one.ids == two.ids
    assert all(np.array_equal(a.coords, b.coords) for a, b in zip(one, two, strict=True))
    assert ["s17.pdb" in str(error) for error in errors] == [True, True]


def test_real_files_are_stored_as_they_are_read(data, tmp_path):
    folder = data / "files" / "ordinary"
    stored = {
        (each.sequence, each.chain_ids, each.residue_ids, *each.coords.flat)
        for each in Database.create(tmp_path / "db", folder, threads=1)
    }
    for path in set(folder.iterdir()) - {folder / "expected.tsv"}:
        read = read_structure(path)
        coords = read.coords.round(3)
        assert (read.sequence, read.chain_ids, read.residue_ids, *coords.flat) in stored
