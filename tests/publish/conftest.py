import pytest

from eub_pm.publish.report import figures


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of the time, and tests of the words do not need it."""
    monkeypatch.setattr(figures, "_picture", lambda *_, **__: figures.Picture("data:,", 1, 1))
