import pytest
from cli.conftest import command  # noqa: F401
from database.samples import write_folder


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """Six small single-chain files, s0.pdb to s5.pdb."""
    return write_folder(tmp_path_factory.mktemp("six"), 6)
