import pytest


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file with no telling extension, and give its path."""

    def write(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write
