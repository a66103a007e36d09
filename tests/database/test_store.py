"""The database file: what it keeps, and what damage and kills do to it."""

import os
import pickle
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from database.samples import rows, start_python, wait_until, walk
from hypothesis import given, settings
from hypothesis import strategies as st

from lovoalign_dfo import Database, LovoAlignError, read_structure
from lovoalign_dfo.database.blocks import PACKED, PLAIN, SECTIONED, Encoder, encode_blocks
from lovoalign_dfo.database.records import encode
from lovoalign_dfo.database.sections import Section
from lovoalign_dfo.database.store import open_for_append, open_store, write_store
from lovoalign_dfo.io.reading import as_structure


def test_entries_of_files_come_back_exactly(structures, tmp_path):
    path = structures / "1hpv.pdb"
    database = Database.create(tmp_path / "db", [path, walk(0) / 3])
    assert database.ids == ["1hpv:A", "1hpv:B", "1"]
    read, stored = read_structure(path, "B"), pickle.loads(pickle.dumps(database))["1hpv:B"]
    for name in "coords", "sequence", "chain_ids", "residue_ids", "is_nucleic", "model":
        assert np.array_equal(getattr(stored, name), getattr(read, name))
    assert np.array_equal(database[-1].coords, (walk(0) / 3).round(3))
    with pytest.raises(LovoAlignError, match="no entry 'absent'"):
        database["absent"]


@given(names=st.lists(st.text(), min_size=1, max_size=4, unique=True))
@settings(max_examples=15)
def test_any_text_serves_as_an_id(names, tmp_path_factory):
    path = tmp_path_factory.mktemp("ids") / "db"
    assert Database.create(path, dict.fromkeys(names, walk(0))).ids == names


def test_add_subset_and_info(command, folder):
    command("db", "create", folder / "s0.pdb", "-o", "db")
    assert "5 entries added, 6 in all" in command("db", "add", "db", folder).err
    Path("ids").write_text("id\ns5\n")
    command("db", "subset", "db", "s[0-2]", "--ids", "ids", "--min-length", 31, "-o", "part")
    listed = rows(command("db", "info", "part", "--entries").out)
    assert [(row["id"], row["length"]) for row in listed] == [
        ("s1", "31"), ("s2", "32"), ("s5", "35"),
    ]  # fmt: skip
    assert "residues:       98\n" in command("db", "info", "part").out
    assert "no entry 's9'" in command("db", "subset", "db", "s9", "-o", "part").err
    assert len(Database("part")) == 3


def test_only_a_database_is_replaced(command, folder):
    Path("notes").write_text("mine")
    assert "will not be replaced" in command("db", "create", folder, "-o", "notes").err
    assert Path("notes").read_text() == "mine"


def test_two_writers_cannot_meet(folder, tmp_path):
    database = Database.create(tmp_path / "db", folder)
    with (
        open_for_append(os.fspath(database)),
        pytest.raises(LovoAlignError, match="another process"),
    ):
        database.add(walk(9))


@pytest.mark.parametrize("verb", ["add", "create"])
def test_a_kill_midway_leaves_the_earlier_database(verb, folder, tmp_path):
    database = Database.create(tmp_path / "db", folder)
    before = Path(database).read_bytes()
    many = Database.create(tmp_path / "many", {f"m{k}": walk(k, 5) for k in range(1100)})
    call = "Database(path).add(" if verb == "add" else "Database.create(path, "
    program = f"""
import sys
from lovoalign_dfo import Database
path, coords = sys.argv[1], Database(sys.argv[2])[0].coords
{call}(coords + k for k in range(10**6)), threads=1)"""
    with start_python("-c", program, os.fspath(database), os.fspath(many)) as process:
        written = [Path(database)] if verb == "add" else None
        wait_until(
            lambda: any(p.stat().st_size > 50_000 for p in written or tmp_path.glob(".*db")),
            process,
        )
        process.kill()
    assert Path(database).read_bytes().startswith(before)
    assert Database(database).ids == database.ids
    database.add(many)
    assert np.array_equal(Database(database)["m1099"].coords, walk(1099, 5))
    assert len(database) == 1106


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[:8] + struct.pack("<I", 4) + data[12:], "version 4, newer than"),
        (lambda data: data[: len(data) // 2], "damaged (it is truncated"),
        (lambda data: data[:20], "damaged (it is truncated"),
        (lambda data: data.replace(b"[1,35]", b"[2,35]"), "entry s5 fails its checksum"),
        (lambda data: b"", "not a database"),
    ],
)
def test_damage_gets_one_clear_line(spoil, message, command, folder):
    command("db", "create", folder, "-o", "db")
    Path("db").write_bytes(spoil(Path("db").read_bytes()))
    status, out, err = command("db", "info", "db")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


@pytest.fixture(scope="module", params=[PLAIN, PACKED, SECTIONED])
def small(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "db"
    chains = {"first": walk(0, 9), "second": walk(1, 12) + 100}
    entries = [encode(as_structure(coords, name), name) for name, coords in chains.items()]
    encoder = Encoder(7, lambda coords: bytes(len(coords)), lambda *_: Section(1, b"index"))
    write_store(str(path), encode_blocks(entries, request.param, encoder), request.param)
    return path


def as_searched(path):
    for block in open_store(str(path)).blocks:
        n_residues = block.table["length"].sum()
        assert len(block.structural_codes()) == (n_residues if block.alphabet_checksum else 0)
        points = block.traces(np.arange(len(block)))
        assert len(block.sequence()) == len(points) == n_residues
        assert np.isfinite(points).all()


def as_listed(path):
    assert all(np.isfinite(entry.coords).all() for entry in Database(path))


def as_checked(path):
    open_store(str(path)).check()


def contents(path):
    (block,) = open_store(str(path)).blocks
    letters = bytes(block.structural_codes()), bytes(block.sequence())
    yield (*letters, block.traces(np.arange(len(block))).tobytes())
    yield [(entry.name, entry.sequence, entry.coords.tobytes()) for entry in Database(path)]


def test_no_changed_byte_goes_unseen(small):
    data, spoiled, right = small.read_bytes(), small.with_name("flipped"), list(contents(small))
    for place in range(len(data)):
        spoiled.write_bytes(data[:place] + bytes([data[place] ^ 16]) + data[place + 1 :])
        with pytest.raises(LovoAlignError):
            as_checked(spoiled)
        # A reader need not check the sections that it does not use.
        with suppress(LovoAlignError):
            for found, expected in zip(contents(spoiled), right, strict=True):
                assert found == expected


def resealed(data, original):
    """Correct the checksums of the one block, so that the damage reaches the deeper checks."""
    (block,) = original.blocks
    spans = {name: place.span for name, place in block._places.items()}
    view, start = memoryview(data)[32:], spans["records"].start
    for row in np.frombuffer(view[spans["table"]], block.table.dtype):
        row["checksum"] = zlib.crc32(view[start : (start := start + int(row["record_size"]))])
    if original.version == SECTIONED:
        for k, span in enumerate(spans.values()):
            struct.pack_into("<I", view, 24 + 24 * k, zlib.crc32(view[span]))
    else:
        struct.pack_into("<I", view, 32, zlib.crc32(view[40 : spans["records"].start]))
    end = spans["table"].start - 4
    struct.pack_into("<I", view, end, zlib.crc32(view[:end]))
    struct.pack_into("<I", data, 28, zlib.crc32(data[:28]))
    return data


@given(
    changes=st.lists(
        st.tuples(
            st.integers(8, 240) | st.integers(8, 900),
            st.binary(min_size=1, max_size=4)
            | st.sampled_from([b"\xff" * 8, b"\0\x80" * 3, b"[", b"0", b'"']),
        ),
        min_size=1,
        max_size=3,
    )
)
@settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 200)))
def test_fuzzed_file_gives_entries_or_our_own_error(changes, small):
    data = bytearray(small.read_bytes())
    for place, new in changes:
        data[place % len(data) : place % len(data) + len(new)] = new
    spoiled = small.with_name("fuzzed")
    spoiled.unlink(missing_ok=True)
    spoiled.write_bytes(resealed(data, open_store(str(small))))
    for read in as_listed, as_searched:
        try:
            read(spoiled)
        except LovoAlignError as error:
            assert "fuzzed" in str(error)  # noqa: PT017
