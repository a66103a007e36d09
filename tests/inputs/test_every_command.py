"""Every command that takes a collection finds the same entries in it, under the same ids."""

import gzip
import os
import re
import tarfile
import zipfile
from pathlib import Path

import pytest
from database.samples import moved, pdb_text, rows, walk
from inputs.samples import COMMANDS, as_cif, chain

from lovoalign_dfo import align_many

ENTRIES = {
    "m",  # as m.cif and as m.pdb
    "first/same",
    "second/same",
    "differs.cif",  # another structure than differs.pdb
    "differs.pdb",
    "two words",
    "packed",
    "no_extension",
    "in_tar",
    "in_zip",
}


def write_awkward_folder():
    for folder in "in/first", "in/second":
        os.makedirs(folder)
    texts = {
        "reference.pdb": chain(0),
        "in/m.pdb": chain(1),
        "in/m.cif": as_cif(chain(1)),
        "in/first/same.pdb": chain(2),
        "in/second/same.pdb": chain(3),
        "in/differs.pdb": chain(4),
        "in/differs.cif": as_cif(chain(5)),
        "in/two words.pdb": chain(6),
        "in/no_extension": chain(7),
        "in/.hidden.pdb": chain(8),
        "in/notes.txt": "not a structure\n",
        "in/broken.pdb": "not a structure\n",
        "in_tar.pdb": chain(9),
    }
    for path, text in texts.items():
        Path(path).write_text(text)
    Path("in/packed.pdb.gz").write_bytes(gzip.compress(chain(10).encode()))
    with tarfile.open("in/some.tar.gz", "w:gz") as archive:
        archive.add("in_tar.pdb")
    with zipfile.ZipFile("in/some.zip", "w") as archive:
        archive.writestr("deep/in_zip.pdb", chain(11))
    Path("list.txt").write_text("# a folder, and one of its files again\nin\nin/packed.pdb.gz\n")
    with tarfile.open("whole.tar", "w") as archive:
        for path in sorted(Path("in").rglob("*")):
            if path.is_file() and not path.name.startswith("some."):
                archive.add(path)


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize(
    ("collection", "expected"),
    [("in", ENTRIES), ("list.txt", ENTRIES), ("whole.tar", ENTRIES - {"in_tar", "in_zip"})],
    ids=["folder", "list", "archive"],
)
def test_awkward_inputs_give_the_same_entries(command, name, collection, expected):
    write_awkward_folder()
    arguments, ids = COMMANDS[name]
    status, _, err = command(*name.split(), collection, *arguments.split())
    assert ids(command) == expected
    assert status == 3
    assert [Path(path).name for path in re.findall(r"skipped (\S+): ", err)] == ["broken.pdb"]
    assert "copies in a second format, left out: 1 (m.pdb)" in err
    assert re.search(r"passed over: 1 \((in/)?notes.txt\)", err)


def write_designs():
    """Write complexes whose chain B is like the reference, and one file that lacks it."""
    os.makedirs("in/deep")
    Path("reference.pdb").write_text(chain(0))
    for seed, path in enumerate(["in/a.pdb", "in/deep/b.pdb", "c.pdb"], start=1):
        like = moved(walk(0, 60), seed, noise=0.3)
        Path(path).write_text(pdb_text(A=walk(seed, 40) + 100, B=like))
    Path("in/a.cif").write_text(as_cif(Path("in/a.pdb").read_text()))
    Path("in/lacks.pdb").write_text(chain(4))
    with zipfile.ZipFile("in/some.zip", "w") as archive:
        archive.write("c.pdb")
    with tarfile.open("whole.tar", "w") as archive:
        for path in "in/a.cif", "in/a.pdb", "in/deep/b.pdb", "c.pdb", "in/lacks.pdb":
            archive.add(path)
    Path("list.txt").write_text("in/a.cif\nin/deep\nin/some.zip\nin/lacks.pdb\n")


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("collection", ["in/:B", "list.txt:B", "whole.tar:B"])
def test_a_selection_applies_to_each_file_of_a_collection(command, name, collection):
    write_designs()
    arguments, ids = COMMANDS[name]
    status, _, err = command(*name.split(), collection, *arguments.split())
    assert ids(command) == {"a:B", "b:B", "c:B"}
    assert status == 3
    (skipped,) = re.findall(r"skipped (.*)", err)
    assert skipped.endswith("in/lacks.pdb: no chain B; its chains are A")


def lengths(collection):
    results = align_many(collection, "reference.pdb", on_error=lambda _: None)
    return {result.mobile.name: len(result.mobile) for result in results}


@pytest.mark.filterwarnings("ignore:copies")
def test_selections_of_collections_combine(command):
    write_designs()
    assert lengths("whole.tar:B:11-30") == {f"{stem}:B:11-30": 20 for stem in "abc"}
    assert lengths(["in/deep:A", "in/deep:B"]) == {"b:A": 40, "b:B": 60}
    Path("own.txt").write_text("in/a.pdb:A\nin/deep/:A\nc.pdb\n")
    assert lengths("own.txt:B") == {"a:A": 40, "b:A": 40, "c:B": 60}


def test_a_selection_that_cannot_apply_is_reported_once(command):
    write_designs()
    _, _, err = command("cluster", "in:B:x")
    assert err.count("invalid residue range 'x'") == 1
    command("db", "create", "c.pdb", "-o", "stored")
    Path("list.txt").write_text("stored\nin/deep\n")
    status, out, err = command("cluster", "list.txt:B")
    assert (status, [row["member"] for row in rows(out)]) == (3, ["b:B"])
    assert "stored: is a database, so the selection :B cannot apply" in err
