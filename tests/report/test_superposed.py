"""Whole structures that several processes write are those that one writes."""

import os
import signal
from pathlib import Path

import pytest
from database.samples import moved, pdb_text, rows, start, wait_until, walk, write_folder

from lovoalign_dfo import read_structure
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.run import python_run
from lovoalign_dfo.report import superposed
from lovoalign_dfo.report.superposed import StructureFile, write_each
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.selecting import ReadOptions

WATER = "HETATM 9999  O   HOH A 900       1.000   2.000   3.000  1.00 20.00           O\n"
COMMANDS = {
    "batch": "batch in in/s0.pdb --min-tm-score 0.6 --superposed",
    "search": "search in/s0.pdb in --superposed",
    "multiple": "multiple in --superposed",
    "cluster": "cluster in --min-tm-score 0.99 --representatives",
}


@pytest.mark.parametrize("line", COMMANDS.values(), ids=COMMANDS)
def test_any_number_of_cores_writes_the_same(command, monkeypatch, line):
    os.mkdir("in")
    for seed in range(11):
        chain = walk(seed, 60) if seed % 4 == 3 else moved(walk(0, 60), seed, noise=0.4)
        Path(f"in/s{seed}.pdb").write_text(pdb_text(A=chain) + WATER)
    monkeypatch.setattr(superposed, "_FILES_PER_PROCESS", 1)
    alone = command(*line.split(), "one", "--threads", 1)
    monkeypatch.setattr(StructureFile, "write", None)  # Only other processes can write now.
    shared = command(*line.split(), "two", "--threads", 2)
    assert (shared.status, shared.out) == (0, alone.out)
    one, two = ({p.name: p.read_text() for p in Path(name).iterdir()} for name in ("one", "two"))
    assert one == two
    assert len(one) >= 9


class Fatal:
    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.parametrize("fault", ["no folder", "death"])
def test_a_fault_is_one_error_after_the_files_before_it(tmp_path, fault):
    structure = MovedStructure(read_structure(pdb_text(A=walk(0))))
    files = [StructureFile(structure, str(tmp_path / f"{k}.cif")) for k in range(30)]
    if fault == "death":
        files[8], message = files[8]._replace(content=Fatal()), "8.cif: the process .* died"
    else:
        files[8], message = files[8]._replace(path=f"{tmp_path}/no/8.cif"), "8.cif: cannot write"
    written, run = [], python_run(ReadOptions(), threads=2)
    with pytest.raises(LovoAlignError, match=message), run.executor:
        written.extend(file.path for file in write_each(files, len(files), run))
    assert written == [file.path for file in files[:8]]
    assert all(map(os.path.exists, written))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and locks")
def test_a_stopped_batch_leaves_no_temporary_file_and_a_file_for_each_row(command):
    write_folder(Path("in"), 40)
    for path in Path("in").iterdir():  # Waters make the writing slow, and nothing else.
        waters = (f"{WATER[:22]}{number:4}{WATER[26:]}" for number in range(100, 9000))
        path.write_text(path.read_text() + "".join(waters))
    line = "batch in in/s0.pdb -o out.tsv --superposed moved --threads 2"
    with start(*line.split()) as process:
        wait_until(lambda: os.path.exists("out.tsv") and rows(Path("out.tsv").read_text()), process)
        wait_until(lambda: list(Path("moved").glob(".*.cif")), process)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 128 + signal.SIGTERM
    assert not list(Path("moved").glob(".*"))
    table = rows(Path("out.tsv").read_text())
    assert 0 < len(table) < 40
    assert all(os.path.exists(f"moved/{row['mobile']}.cif") for row in table)
