import os
from pathlib import Path
from typing import NamedTuple
from urllib import request
from urllib.parse import urlsplit

import pytest
from database.samples import write_folder
from hypothesis import settings

from lovoalign_dfo.cli import main
from lovoalign_dfo.common import parallel

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Begin with the tests that keep kernels of their own.

    One worker then runs those while another compiles the shared kernels, which both would otherwise
    do at the same time.
    """
    own_kernels = Path(__file__).parent / "engine" / "jit"
    items.sort(key=lambda item: item.path.parent != own_kernels)


@pytest.fixture(scope="session")
def data():
    """The folder that holds bench/ and files/, which are not part of the repository."""
    folder = os.environ.get("LOVOALIGN_DATA")
    if not folder:
        pytest.skip("LOVOALIGN_DATA does not name the folder of benchmark sets and real files")
    return Path(folder)


@pytest.fixture(scope="session")
def structures():
    """The small wwPDB entries that ship with the repository."""
    return Path(__file__).parent.parent / "structures"


@pytest.fixture(scope="session", autouse=True)
def _offline(structures, tmp_path_factory):
    """No test, example or subprocess of one reaches the real archives or the user's cache."""
    urlopen = request.urlopen

    def loopback_only(target, *arguments, **options):
        url = getattr(target, "full_url", target)
        assert urlsplit(url).hostname in ("127.0.0.1", "localhost", "::1"), f"not local: {url}"
        return urlopen(target, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOVOALIGN_PDB_MIRROR", str(structures.resolve()))
        patch.setenv("LOVOALIGN_AF_MIRROR", str(structures.resolve()))
        patch.setenv("LOVOALIGN_CACHE", str(tmp_path_factory.mktemp("downloads")))
        patch.setenv("no_proxy", "127.0.0.1,localhost")
        patch.setattr(request, "urlopen", loopback_only)
        yield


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


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """Six small single-chain files, s0.pdb to s5.pdb."""
    return write_folder(tmp_path_factory.mktemp("six"), 6)


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file with no telling extension, and give its path."""

    def write(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def process_counts(monkeypatch):
    """A list that gains the number of worker processes whenever some work is given to them."""
    counts, original = [], parallel._WorkerPool.map

    def recording(pool, function, items, workload, count):
        counts.append(count)
        return original(pool, function, items, workload, count)

    monkeypatch.setattr(parallel._WorkerPool, "map", recording)
    return counts
