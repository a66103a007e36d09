"""An interrupted batch finishes as the same table."""

import os
import signal
from pathlib import Path

import pytest
from database.samples import pdb_text, start, wait_until, walk, write_folder

FAST = ("--effort", "fast", "--threads", 2)


@pytest.fixture
def whole(command):
    """The table and the matrix of the folder `in`, from a run that nothing disturbs."""
    write_folder(Path("in"), 6)
    command("batch", "in", "-o", "out.tsv", "--matrix", "m.tsv", *FAST)
    return Path("out.tsv").read_bytes(), Path("m.tsv").read_bytes()


def resume(command, *flags):
    return command("batch", "in", "-o", "out.tsv", "--matrix", "m.tsv", "--resume", *FAST, *flags)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
@pytest.mark.parametrize("blow", ["SIGKILL", "SIGINT", "SIGTERM", "full disk"])
def test_a_run_stopped_midway_loses_and_doubles_nothing(blow, command):
    import resource

    command("db", "create", write_folder(Path("in"), 12, 300), "-o", "db")
    # Many rows from few distinct pairs: the expected table is then cheap.
    Path("few").write_text("s0 s1\ns2 s3\ns4 s5\n")
    header, _, body = command("batch", "db", "--pairs", "few", *FAST).out.partition("\n")
    Path("pairs").write_text(Path("few").read_text() * 700)
    arguments, table = ("batch", "db", "--pairs", "pairs", "-o", "out.tsv", *FAST), Path("out.tsv")

    def limit():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if blow == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    with start(*arguments, preexec_fn=limit) as process:
        if blow != "full disk":
            wait_until(lambda: table.exists() and table.stat().st_size > 2000, process)
            process.send_signal(signal.Signals[blow])
        err = process.stderr.read()
    assert process.returncode != 0
    assert "Traceback" not in err
    assert blow == "SIGKILL" or "--resume" in err
    assert 1 < table.read_text().count("\n") < 2100

    status, _, err = command(*arguments, "--resume")
    assert (status, "done before" in err) == (0, True)
    assert table.read_text() == f"{header}\n{body * 700}"
    assert not Path("out.tsv.checkpoint").exists()


def test_either_file_may_be_cut_anywhere(command, whole):
    log = Path(".out.tsv.checkpoint").read_bytes()
    first = log.index(b"\n") + 1
    for share_of_table, share_of_log in (0, 1), (0.01, 1), (0.4, 1), (1, 0), (1, 0.5), (0.7, 0.3):
        Path("out.tsv").write_bytes(whole[0][: int(len(whole[0]) * share_of_table)])
        Path("out.tsv.checkpoint").write_bytes(log[: first + int(len(log[first:]) * share_of_log)])
        Path("m.tsv").unlink()
        assert resume(command).status == 0
        assert (Path("out.tsv").read_bytes(), Path("m.tsv").read_bytes()) == whole


def test_resuming_a_finished_table_changes_nothing(command, whole):
    assert "15 done before" in resume(command).err
    assert Path("out.tsv").read_bytes() == whole[0]


def test_other_inputs_or_options_are_refused(command, whole):
    assert "earlier run's: score;" in resume(command, "--score", "structal").err
    assert "earlier run's: columns;" in resume(command, "--columns", "rmsd").err
    Path("in/s2.pdb").write_text(pdb_text(A=walk(2) + 0.001))
    assert "earlier run's: mobile structures;" in resume(command).err
    log = Path(".out.tsv.checkpoint")
    log.write_text(log.read_text().replace('"version":1', '"version":2'))
    assert "newer format" in resume(command).err
    log.write_text("{")
    assert "damaged" in resume(command).err
    log.unlink()
    assert "no checkpoint" in resume(command).err
    assert Path("out.tsv").read_bytes() == whole[0]
