"""Read as complexes, a database's entries have the chains of their own file and no other."""

from pathlib import Path

import pytest
from database.samples import pdb_text, walk
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo import Database, align_many, search
from lovoalign_dfo.database.blocks import PLAIN, encode_blocks
from lovoalign_dfo.database.file_groups import file_groups
from lovoalign_dfo.database.records import CONTINUES_FILE, encode
from lovoalign_dfo.database.store import open_store, write_store


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("groups")
    (folder / "x.pdb").write_text(pdb_text(A=walk(0), B=walk(1), C=walk(2)))
    (folder / "y.pdb").write_text(pdb_text(A=walk(3)))
    (folder / "z.pdb").write_text(pdb_text(D=walk(4), E=walk(5)))
    return folder


def complexes(database):
    results = align_many(database, walk(0), mode="complex", effort="fast")
    return {each.mobile.name: "".join(each.mobile.chains) for each in results}


def test_a_chain_that_is_added_later_joins_its_own_file(files, tmp_path):
    database = Database.create(tmp_path / "db", [f"{files}/x.pdb:A", files / "y.pdb"])
    database.add(files / "x.pdb")
    assert complexes(database) == {"x": "ABC", "y": "A"}


def test_a_database_with_the_flags_of_version_1_reads_right(files, tmp_path):
    whole = Database.create(tmp_path / "whole", files)
    stored = [("x:A", "x", 0), ("y", "y", 0), ("x:B", "x", CONTINUES_FILE), ("x:C", "x", 2)]
    entries = [
        encode(whole[name], name, f"/data/{file}.pdb")._replace(flags=flags)
        for name, file, flags in stored
    ]
    write_store(str(tmp_path / "db"), encode_blocks(entries, PLAIN), PLAIN)
    assert complexes(tmp_path / "db") == {"x": "ABC", "y": "A"}
    part = Database(tmp_path / "db").subset(tmp_path / "part", ["x:A", "y", "x:C"])
    assert complexes(part) == {"x": "AC", "y": "A"}


def test_structures_without_a_file_are_never_joined(tmp_path):
    database = Database.create(tmp_path / "db", pdb_text(A=walk(0), B=walk(1)))
    database.add(pdb_text(C=walk(2), D=walk(3)))
    assert sorted(complexes(database).values()) == ["AB", "CD"]


@given(st.permutations(["x.pdb:B", "x.pdb:C", "x.pdb:A:3-9", "x.pdb", "y.pdb", "z.pdb:E", "z.pdb"]))
@settings(max_examples=20)
def test_files_are_whole_in_whatever_order_their_parts_came(files, tmp_path_factory, order):
    path = Path(tmp_path_factory.mktemp("order") / "db")
    database = Database.create(path, f"{files}/{order[0]}")
    for name in order[1:]:
        database.add(f"{files}/{name}")
    groups = [
        sorted(database.ids[k] for k in group) for group in file_groups(open_store(str(path)))
    ]
    assert sorted(groups) == [["x:A", "x:B", "x:C"], ["x:A:3-9"], ["y"], ["z:D", "z:E"]]


def test_entries_cannot_be_changed_in_place(files, tmp_path):
    database = Database.create(tmp_path / "db", files)
    entry = database["y"]
    results = [next(align_many(database)), search(entry, database)[0].alignment]
    for array in entry.coords, entry.is_nucleic, *(result.target.coords for result in results):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
