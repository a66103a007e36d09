"""A pipe may carry a structure or a list, and is read only once."""

import gzip
import io
import os
import sys
import threading
from pathlib import Path

import pytest
from database.samples import rows
from inputs.samples import COMMANDS, as_cif, chain

from lovoalign_dfo import Database

needs_named_pipes = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


@pytest.fixture
def pipe(command, monkeypatch):
    """Put text or bytes on standard input or in a named pipe, beside a.pdb, b.pdb and so on."""
    for seed, name in enumerate(["reference", "a", "b", "data_c"]):
        Path(f"{name}.pdb").write_text(chain(seed))

    def fill(path, content):
        data = content.encode() if isinstance(content, str) else content
        if path == "-":
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        else:
            os.mkfifo(path)
            threading.Thread(target=Path(path).write_bytes, args=[data], daemon=True).start()
        return path

    return fill


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("path", ["-", pytest.param("fifo", marks=needs_named_pipes)])
def test_every_command_reads_a_list_from_a_pipe(command, pipe, name, path):
    arguments, ids = COMMANDS[name]
    listed = pipe(path, "data_c.pdb\na.pdb\nb.pdb\n")  # It begins as an mmCIF file does.
    assert command(*name.split(), listed, *arguments.split()).status == 0
    assert ids(command) == {"a", "b", "data_c"}


def as_gro(text):
    atoms = [
        f"{k:5}ALA     CA{k:5}"
        + "".join(f"{float(line[c : c + 8]) / 10:8.3f}" for c in (30, 38, 46))
        for k, line in enumerate(text.splitlines(), start=1)
    ]
    return "\n".join(["a.pdb", str(len(atoms)), *atoms, "   9.0   9.0   9.0\n"])  # A file as title


@pytest.mark.parametrize("name", ["compare", "db create"])
@pytest.mark.parametrize("form", [str, as_cif, as_gro, lambda text: gzip.compress(text.encode())])
def test_a_structure_is_not_taken_for_a_list(command, pipe, name, form):
    arguments, ids = COMMANDS[name]
    assert command(*name.split(), pipe("-", form(chain(5))), *arguments.split()).status == 0
    assert ids(command) == {"stdin"}


def test_a_list_of_missing_files_says_so(command, pipe):
    status, _, err = command("cluster", pipe("-", "x.pdb\ny.pdb\n"))
    assert status == 1
    assert "-: neither a structure nor a list of files: there is no file 'x.pdb'" in err


def test_pairs_and_ids_come_from_standard_input(command, pipe):
    table = rows(command("batch", "--pairs", pipe("-", "a.pdb b.pdb\n")).out)
    assert [(row["mobile"], row["target"]) for row in table] == [("a", "b")]
    Database.create("all.db", ["a.pdb", "b.pdb"])
    assert command("db", "subset", "all.db", "--ids", pipe("-", "b\n"), "-o", "b.db").status == 0
    assert Database("b.db").ids == ["b"]


@pytest.mark.parametrize(
    "line", ["align -:A:5-50 a.pdb", "align a.pdb -:A:5-50 --effort fast", "batch -:A:5-50 a.pdb"]
)
def test_a_selection_may_follow_the_dash(command, pipe, line):
    pipe("-", chain(1))
    flags = ["--usalign"] if line.startswith("align") else []
    status, out, _ = command(*line.split(), *flags)
    assert (status, "46" in out.split()) == (0, True)


@needs_named_pipes
def test_fit_refuses_to_read_a_named_pipe_twice(command, pipe):
    models = "".join(f"MODEL {k:8}\n{chain(k)}ENDMDL\n" for k in (1, 2))
    status, _, err = command("fit", pipe("fifo", models), "--reference", 2)
    assert (status, "a stream is read once" in err) == (1, True)
    assert command("fit", "fifo").status == 0
