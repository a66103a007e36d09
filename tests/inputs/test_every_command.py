"""Every command that takes a collection finds the same entries in it, under the same ids."""

import gzip
import os
import re
import tarfile
import zipfile
from pathlib import Path

import pytest
from inputs.samples import COMMANDS, as_cif, chain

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
