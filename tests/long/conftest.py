import pytest

from pypsa_gtsp import on_disk


@pytest.fixture
def small_pieces(monkeypatch):
    """The small markets here then take several pieces."""
    monkeypatch.setattr(on_disk, "PIECE_SIZE", 45)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "year.zarr"
