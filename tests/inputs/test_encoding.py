"""Making a database in parallel and in bounded memory gives the entries of a plain reading."""

import os
import tracemalloc
from pathlib import Path

import pytest
from database.samples import start_python, wait_until, walk
from inputs.foreign.writers import fcz_bytes, protease, write_foldcomp, write_foldseek

from lovoalign_dfo import Database, LovoAlignError
from lovoalign_dfo.common import disk_dict
from lovoalign_dfo.common.parallel import Executor
from lovoalign_dfo.database.file_groups import file_groups
from lovoalign_dfo.database.store import open_store
from lovoalign_dfo.inputs import encoding, ids
from lovoalign_dfo.inputs.entries import read_entries
from lovoalign_dfo.inputs.run import python_run
from lovoalign_dfo.structure.selecting import ReadOptions


@pytest.fixture(autouse=True)
def _small_tasks(monkeypatch):
    monkeypatch.setattr(encoding, "MAX_ENTRIES", 4)
    monkeypatch.setattr(disk_dict, "_MAX_IN_MEMORY", 5)
    monkeypatch.setattr(ids, "_MAX_CLASHES_KEPT", 2)


def trimers(path, numbers, seed=0):
    chains = [
        (f"f{number}_{chain}", f"f{number}", "ACDEFGHI", walk(seed + 3 * number + k, 8))
        for number in numbers
        for k, chain in enumerate("ABC")
    ]
    return write_foldseek(path, chains)


def described(entries):
    return [(each.name, each.source, each.flags, each.fingerprint) for each in entries]


def stored(database):
    store = open_store(os.fspath(database))
    return described(map(store.entry, range(len(store))))


def test_the_file_is_the_same_in_processes(folder, tmp_path, process_counts):
    pieces = {f"p{k}": fcz_bytes(protease(k + 1, k + 9)) for k in range(6)} | {"bad": b"FCMP"}
    inputs = [trimers(tmp_path / "a", range(8)), folder, write_foldcomp(tmp_path / "b", pieces)]
    errors = []
    one, two = (
        Database.create(tmp_path / f"db{n}", inputs, threads=n, on_error=errors.append)
        for n in (1, 2)
    )
    assert set(process_counts) == {2}
    assert Path(one).read_bytes()[32:] == Path(two).read_bytes()[32:]
    assert len(one) == 24 + 6 + 6
    assert [str(error).count("entry 'bad'") for error in errors] == [1, 1]


def test_taken_ids_are_numbered_as_in_a_plain_reading(tmp_path):
    first, second = trimers(tmp_path / "a", range(4)), trimers(tmp_path / "b", range(2, 6), 100)
    inputs = [f"{first}:f1_B", first, second, first]
    database = Database.create(tmp_path / "db", inputs, threads=1)
    plain = read_entries(inputs, python_run(ReadOptions(), 1))
    assert stored(database) == described(each.entry for each in plain)
    assert [name for name in database.ids if "~" in name] == [
        f"f{number}_{chain}~2" for number in (2, 3) for chain in "ABC"
    ]
    assert [len(group) for group in file_groups(open_store(os.fspath(database)))] == [3] * 8
    before = Path(database).read_bytes()
    database.add([second, first], threads=1)
    assert Path(database).read_bytes() == before


def test_a_failed_worker_ends_the_job_and_is_not_skipped(tmp_path, monkeypatch):
    def dying(executor, function, items, workload):
        return ((item, LovoAlignError("the process died")) for item in items)

    monkeypatch.setattr(Executor, "map", dying)
    with pytest.raises(LovoAlignError, match="the process died"):
        Database.create(tmp_path / "db", trimers(tmp_path / "a", range(2)), on_error=pytest.fail)
    assert not (tmp_path / "db").exists()


def test_workers_leave_no_lock_behind_a_killed_import(tmp_path):
    source = trimers(tmp_path / "a", range(40))
    database = Database.create(tmp_path / "db", {"first": walk(0)})
    program = """
import sys, time
from lovoalign_dfo import Database
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.inputs import encoding
encoding.MAX_ENTRIES, advances = 4, []
def halt_midway(self, units):
    advances.append(units)
    if advances.count(3) == 30:
        open(sys.argv[1] + ".halted", "w").close()
        time.sleep(600)
Progress.advance = halt_midway
Database(sys.argv[1]).add(sys.argv[2], threads=2)"""
    with start_python("-c", program, os.fspath(database), source) as process:
        wait_until((tmp_path / "db.halted").exists, process)
        process.kill()
    assert os.path.getsize(database) > open_store(os.fspath(database)).size
    assert Database(database).ids == ["first"]
    database.add(source, threads=1)
    assert len(database) == 121


def test_the_registry_of_ids_does_not_grow_in_memory(monkeypatch):
    monkeypatch.setattr(disk_dict, "_MAX_IN_MEMORY", 50)
    peaks = []
    for count in 150, 900:
        registry = ids.IdRegistry()
        tracemalloc.start()
        for content, suffix in (0, ""), (1, "~2"):
            for name in map("\udcff{}".format, range(count)):
                assert registry.register(name, "file", content) == name + suffix
                assert registry.register(name, "file", content) is None
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]
