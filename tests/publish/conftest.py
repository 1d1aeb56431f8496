import pytest

from eub_pm.publish.report import pictures


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of the time, and tests of the words do not need it."""
    monkeypatch.setattr(pictures, "_picture", lambda *_, **__: pictures.Png("data:,", 1, 1))
