import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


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
