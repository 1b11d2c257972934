import pytest

from streamreg_connectors.files import source
from tests.connectors.files.helpers import read_file


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it back with the given options."""

    def save_and_read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, **options)

    return save_and_read


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a few hundred bytes a long file."""
    monkeypatch.setattr(source, "CHUNK_BYTES", 97)
