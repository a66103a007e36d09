"""Links in archives, and files in formats that are not read, are never dropped in silence."""

import io
import stat
import tarfile
import zipfile
from pathlib import Path

import msgpack
import pytest
from structure.handmade import peptide

LINKS = {
    "set/before.pdb": "real.pdb",
    "set/twice.pdb": "before.pdb",
    "other/up.pdb": "../set/real.pdb",
    "set/outside.pdb": "../../elsewhere.pdb",
    "set/loop.pdb": "loop.pdb",
}
SDF = "benzene\n  program\n\n  1  0  0  0  0  0  0  0  0  0999 V2000\n 0.0 0.0 0.0 C\nM  END\n"
OTHER_FORMATS = {
    "MMTF": msgpack.packb({"mmtfVersion": "1.0", "xCoordList": b"\0\0"}),
    "SDF": SDF.encode(),
    "MOL2": b"# a comment\n@<TRIPOS>MOLECULE\nbenzene\n",
}


def write_tar(path, data):
    with tarfile.open(path, "w:gz") as archive:
        for name, target in LINKS.items():
            info = tarfile.TarInfo(name)
            info.type, info.linkname = tarfile.SYMTYPE, target
            archive.addfile(info)
        info = tarfile.TarInfo("./set/real.pdb")
        info.size = len(data)
        archive.addfile(info, io.BytesIO(data))


def write_zip(path, data):
    with zipfile.ZipFile(path, "w") as archive:
        for name, target in LINKS.items():
            info = zipfile.ZipInfo(name)
            info.external_attr = stat.S_IFLNK << 16
            archive.writestr(info, target)
        archive.writestr("set/real.pdb", data)


@pytest.mark.parametrize("write", [write_tar, write_zip])
def test_a_link_is_followed_or_named(write, command):
    write("packed", peptide().encode())
    Path("one.pdb").write_text(peptide())
    for name in "batch", "compare":
        _, out, err = command(name, "packed", "one.pdb")
        assert all(stem in out for stem in ("before", "twice", "up", "real"))
        assert "outside.pdb: is a link to ../elsewhere.pdb, which the archive lacks" in err
        assert "loop.pdb: is a link" in err


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_a_format_that_is_not_read_is_named(name, command):
    Path("folder").mkdir()
    Path("folder/a.pdb").write_text(peptide())
    Path("folder/other").write_bytes(OTHER_FORMATS[name])
    for job in "align", "batch", "compare":
        status, _, err = command(job, "folder/other", "folder/a.pdb")
        assert status != 0
        assert f" {name} " in err
    status, _, err = command("batch", "folder", "folder/a.pdb")
    assert status == 0
    assert f" {name} " in err
    assert "hold no structure" not in err
