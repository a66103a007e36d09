from typing import NamedTuple

import pytest

from lovoalign_dfo.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        # Whichever test comes first may have to compile the kernels.
        notes = [line for line in err.splitlines(keepends=True) if "compiling" not in line.lower()]
        return Outcome(status, out, "".join(notes))

    return run
