"""A large batch runs in processes, and gives what threads give."""

from pathlib import Path

import pytest
from database.samples import rna_text, write_folder

from lovoalign_dfo.batch import api


@pytest.fixture
def opened(monkeypatch, process_counts):
    """Any batch counts as large. The result lists how many processes each one asked for."""
    monkeypatch.setattr(api, "_PAIRS_PER_PROCESS", 1)
    return process_counts


@pytest.mark.parametrize("source", ["in", "db"])
def test_the_table_and_the_matrix_are_the_same(command, opened, source):
    (write_folder(Path("in"), 7) / "rna.pdb").write_text(rna_text(0))
    command("db", "create", "in", "-o", "db", "--threads=1")
    one, two = (
        command("batch", source, "--columns=+pairs", "--matrix", f"m{n}", "--threads", n)
        for n in (1, 2)
    )
    assert opened == [2]
    assert (two.status, two.out) == (0, one.out)
    assert two.out.count("\n") == 1 + 7 * 6 // 2
    assert Path("m1").read_text() == Path("m2").read_text()


def test_the_usual_columns_need_processes_only_on_many_cores(command, opened, monkeypatch):
    folder = write_folder(Path("in"), 4)
    on_threads = command("batch", folder, "--threads=2")
    assert (on_threads.status, opened) == (0, [])
    monkeypatch.setattr(api, "_MAX_SUMMARISING_THREADS", 1)
    assert (command("batch", folder, "--threads=2").out, opened) == (on_threads.out, [2])


def test_a_score_function_stays_in_the_command(command, opened):
    Path("mine.py").write_text("def score(d):\n    print(end='')\n    return 1 / (1 + d * d)\n")
    done = command("batch", write_folder(Path("in"), 3), "--score=mine.py:score", "--threads=2")
    assert (done.status, opened) == (0, [])


def test_damage_that_a_process_finds_is_one_line(command, opened, monkeypatch):
    command("db", "create", write_folder(Path("in"), 7), "-o", "db", "--threads=1")
    data = bytearray(Path("db").read_bytes())
    data[data.rindex(b'[1,[["A",') - 1] ^= 0xFF  # The last coordinate of the last entry.
    Path("db").write_bytes(data)
    monkeypatch.setattr(api, "_MAX_SUMMARISING_THREADS", 1)
    status, _, err = command("batch", "db", "--threads=2")
    assert (status, opened, err.count("\n")) == (1, [2], 1)
    assert "the database is damaged (entry s6 fails its checksum)" in err
