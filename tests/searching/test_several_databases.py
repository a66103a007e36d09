"""Several databases give the hits of one that holds all their entries."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text, rows, walk

from lovoalign_dfo import Database, read_structure, search
from lovoalign_dfo.database.blocks import PACKED, PLAIN, encode_blocks
from lovoalign_dfo.database.store import open_store, write_store
from lovoalign_dfo.database.union import StoreUnion
from lovoalign_dfo.inputs import entries
from lovoalign_dfo.inputs.encoding import current_encoder


def in_version(database, version):
    path = os.fspath(database)
    store = open_store(path)
    blocks = encode_blocks(map(store.entry, range(len(store))), version, current_encoder())
    write_store(f"{path}.{version}", blocks, version)
    return f"{path}.{version}"


@pytest.fixture(scope="module")
def dimers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dimers")
    for k in range(6):
        pair = moved(walk(k % 2, 90), k, noise=0.3)
        (folder / f"d{k}.pdb").write_text(pdb_text(A=pair[:50], B=pair[50:]))
    return sorted(folder.iterdir())


@pytest.mark.parametrize("mode", ["sequential", "complex"])
def test_parts_of_any_version_give_the_hits_of_the_whole(mode, dimers, tmp_path, monkeypatch):
    whole = Database.create(tmp_path / "whole", dimers)
    first, second, third = (Database.create(tmp_path / str(k), dimers[k::3]) for k in range(3))
    parts = [in_version(first, PLAIN), Path(in_version(second, PACKED)), third]
    query = Database.create(tmp_path / "query", dimers[0])
    expected = [hit.to_dict() for hit in search(query, whole, mode=mode)]
    monkeypatch.setattr(entries, "temporary_store", None)  # Nothing may be copied.
    for order in parts, parts[::-1]:
        found = [hit.to_dict() for hit in search(query, order, mode=mode)]
        homes = [os.fspath(parts[int(row["target"][1]) % 3]) for row in found]
        assert [row.pop("database") for row in found] == homes
        assert found == expected
    assert len(set(homes)) == 3


@pytest.mark.parametrize(("mode", "name"), [("sequential", "d0:A"), ("complex", "d0")])
def test_equal_ids_are_told_apart(mode, name, dimers, command):
    command("db", "create", dimers[0], "-o", "a.db")
    command("db", "create", dimers[0], dimers[2], "-o", "b.db")
    query = f"{dimers[0]}:A" if mode == "sequential" else dimers[0]
    flags = "--mode", mode, "--max-e-value", 0.001, "--superposed", "moved"
    status, out, err = command("search", query, "a.db", "b.db", "./a.db", *flags)
    assert (status, "given twice is searched once" in err) == (0, True)
    assert [(row["target"], row["database"]) for row in rows(out)] == [
        (f"a.db:{name}", "a.db"), (f"b.db:{name}", "b.db"), (name.replace("0", "2"), "b.db"),
    ]  # fmt: skip
    assert len(list(Path("moved").iterdir())) == 3


def test_indexed_parts_give_the_hits_of_the_whole(dimers, tmp_path):
    whole = Database.create(tmp_path / "whole", dimers)
    parts = [Database.create(tmp_path / str(k), dimers[k::2]) for k in range(2)]
    found, expected = (
        [(hit.target, hit.e_value) for hit in search(dimers[0], each, index=True)]
        for each in (parts, whole)
    )
    assert found == expected
    assert {"d0:A", "d2:A", "d4:B"} <= dict(found).keys()


def test_only_other_kinds_of_input_make_a_copy(dimers, command):
    command("db", "create", dimers[0], "-o", "a.db")
    status, _, err = command("search", dimers[0], "a.db", "typo.db")
    assert (status, "skipped typo.db: no such file" in err, "copied" in err) == (3, True, False)
    status, out, err = command("search", dimers[0], "a.db", dimers[2])
    assert (status, "a.db: is copied" in err, "database" in out) == (0, True, False)
    assert {"d0:A", "d2:A"} <= {row["target"] for row in rows(out)}


def test_an_empty_database_column_is_explained(dimers, command):
    command("db", "create", dimers[0], "-o", "a.db")
    command("db", "create", dimers[2], "-o", "b.db")
    flags = "--format", "m8", "--columns", "target,database"
    for other, cell in (dimers[2], ""), ("b.db", "b.db"):
        _, out, err = command("search", dimers[0], "a.db", other, *flags)
        assert f"d2_A\t{cell}" in out.splitlines()
        assert ("the column database is empty" in err) == (not cell)


def test_no_output_replaces_one_of_the_databases(dimers, command):
    for name in "a.db", "b.db":
        command("db", "create", dimers[0], "-o", name)
    status, _, err = command("search", dimers[0], "a.db", "b.db", "-o", "b.db")
    assert (status, "will not be overwritten" in err, len(Database("b.db"))) == (1, True, 2)


def test_a_worker_sees_the_same_entries_after_an_addition(dimers, tmp_path):
    first, second = (Database.create(tmp_path / str(k), dimers[k]) for k in range(2))
    sent = pickle.dumps(StoreUnion([open_store(os.fspath(each)) for each in (first, second)], ""))
    first.add(dimers[2])
    union = pickle.loads(sent)
    assert list(map(union.name, range(len(union)))) == ["d0:A", "d0:B", "d1:A", "d1:B"]
    assert np.array_equal(union.structure(3).coords, read_structure(dimers[1], "B").coords)
    assert len(sent) < 1000
