import pytest

from tocsin.tables import Reading, grid, read
from tocsin.tables.formats import text


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, and returns its path."""

    def save(content, name="pump.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read_text(saved):
    """Reads text or bytes as the file pump.csv."""
    return lambda content, wanted=None, **said: read(saved(content), Reading(**said), wanted=wanted)


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a few hundred rows as many blocks as a large file has."""
    monkeypatch.setattr(text, "PIECE_LENGTH", 1000)
    monkeypatch.setattr(grid, "BLOCK_CELLS", 400)
