"""`db upgrade`: what it keeps, and what a kill or a second writer does to it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from database.samples import pdb_text, walk, write_folder

from lovoalign_dfo import Database, LovoAlignError
from lovoalign_dfo.common.parallel import Executor
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database import store
from lovoalign_dfo.database.blocks import PACKED, PLAIN, SECTIONED, Encoder, encode_blocks
from lovoalign_dfo.database.sections import Section, join_listed
from lovoalign_dfo.database.store import open_store, write_store
from lovoalign_dfo.inputs.database import upgrade_store

OTHER_ALPHABET = Encoder(7, lambda coords: bytes(len(coords)))


def outdated_copy(database, path, version):
    current = open_store(os.fspath(database))
    entries = map(current.entry, range(len(current)))
    write_store(str(path), encode_blocks(entries, version, OTHER_ALPHABET), version)
    return str(path)


@pytest.fixture
def folder(tmp_path):
    folder = write_folder(tmp_path / "files", 6)
    (folder / "pair.pdb").write_text(pdb_text(A=walk(7), B=walk(8)))
    return folder


@pytest.fixture
def fresh(folder, tmp_path):
    return Database.create(tmp_path / "fresh", folder)


@pytest.mark.parametrize("version", [PLAIN, PACKED, SECTIONED])
def test_an_upgrade_gives_what_create_gives(version, fresh, command, folder):
    outdated_copy(fresh, "old", version)
    assert "8 entries, upgraded" in command("db", "upgrade", "old").err
    upgraded = Path("old").read_bytes()
    assert upgraded[32:] == Path(fresh).read_bytes()[32:]
    assert "up to date already" in command("db", "upgrade", "old").err
    assert "0 entries added" in command("db", "add", "old", folder).err
    assert Path("old").read_bytes() == upgraded


def test_a_section_of_a_later_release_is_passed_over_and_kept(fresh, folder, tmp_path):
    (block,) = open_store(outdated_copy(fresh, tmp_path / "old", SECTIONED)).blocks
    later = Section(5, b"12345678")
    sections = {name: block.section(name) for name in block.section_versions} | {"later": later}
    write_store(str(tmp_path / "later"), [join_listed(len(block), sections)])
    database = Database(tmp_path / "later")
    database.add({"added": walk(9)})
    assert database.upgrade()
    assert database.ids == [*fresh.ids, "added"]
    assert open_store(os.fspath(database)).blocks[0].section("later") == later


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="only root can give a file away")
def test_an_upgrade_keeps_the_owner_and_the_group(fresh, command):
    os.chown(outdated_copy(fresh, "old", PLAIN), 1234, 5678)
    assert "upgraded" in command("db", "upgrade", "old").err
    assert (os.stat("old").st_uid, os.stat("old").st_gid) == (1234, 5678)


@pytest.mark.parametrize("version", [PLAIN, PACKED, SECTIONED])
def test_an_addition_that_stops_at_any_byte_loses_nothing(version, fresh, tmp_path):
    path = Path(outdated_copy(fresh, tmp_path / "old", version))
    before = path.read_bytes()
    Database(path).add({"new": walk(9)})
    after = path.read_bytes()
    assert after[32 : len(before)] == before[32:]
    # The header is written last, so a kill leaves the old one and some of the new blocks.
    for size in *range(len(before), len(after), 97), len(after):
        path.write_bytes(before + after[len(before) : size])
        assert Database(path).ids == fresh.ids
    Database(path).add({"new": walk(9)})
    assert path.read_bytes() == after


def test_info_says_whether_there_is_an_index(fresh, command):
    outdated_copy(fresh, "old", PACKED)
    assert "index:          no; `db upgrade` adds it" in command("db", "info", "old").out
    command("db", "upgrade", "old")
    assert "index:          yes" in command("db", "info", "old").out


def test_a_database_follows_its_own_upgrade(fresh, tmp_path):
    database = Database(outdated_copy(fresh, tmp_path / "old", PLAIN))
    assert (database.upgrade(), database.upgrade()) == (True, False)
    assert np.array_equal(database["pair:B"].coords, walk(8))


def test_a_damaged_database_stays_as_it_is(fresh, command):
    data = Path(outdated_copy(fresh, "old", PLAIN)).read_bytes()[:-300] + bytes(300)
    Path("old").write_bytes(data)
    status, _, err = command("db", "upgrade", "old")
    assert (status, err.count("\n"), "fails its checksum" in err) == (1, 1, True)
    assert Path("old").read_bytes() == data


@pytest.mark.parametrize("version", [PLAIN, SECTIONED])
def test_a_killed_upgrade_loses_nothing(version, tmp_path):
    many = Database.create(tmp_path / "many", {f"m{k}": walk(k, 5) for k in range(600)})
    path = outdated_copy(many, tmp_path / "old", version)
    before = Path(path).read_bytes()
    program = f"""
from lovoalign_dfo.common.parallel import Executor
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.inputs.database import upgrade_store
class Halting(Progress):
    done = 0
    def advance(self, units):
        self.done += units
        if self.done >= 590:
            print(flush=True)
            input()
upgrade_store({path!r}, Halting(), Executor(1))"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        assert process.stdout.readline()
        process.kill()
    assert [file.stat().st_size > 30_000 for file in tmp_path.glob(".*.old")] == [True]
    assert Path(path).read_bytes() == before
    assert Database(path).upgrade()
    assert Database(path).ids == many.ids
    assert all(
        np.array_equal(a.coords, b.coords) for a, b in zip(Database(path), many, strict=True)
    )
    assert not list(tmp_path.glob(".*"))


@pytest.mark.skipif(os.name == "nt", reason="files are not locked on Windows")
def test_no_addition_is_lost_to_an_upgrade(fresh, tmp_path, monkeypatch):
    path = outdated_copy(fresh, tmp_path / "old", PLAIN)
    refusals = []

    class Adding(Progress):
        def begin(self, unit, total, done=0):
            with pytest.raises(LovoAlignError, match="another process is writing") as refusal:
                Database(path).add(walk(9))
            refusals.append(refusal.type)

    assert upgrade_store(path, Adding(), Executor(1))
    assert refusals

    def lock_after_a_replacement(stream, name):
        outdated_copy(fresh, path, PLAIN)

    monkeypatch.setattr(store, "lock", lock_after_a_replacement)
    with pytest.raises(LovoAlignError, match="has just replaced it"):
        Database(path).add(walk(9))
