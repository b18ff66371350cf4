import pytest

from oai_bridge.outputs import run_folder


@pytest.fixture
def no_page(monkeypatch):
    """An output folder without report.html, which takes seconds to draw."""
    monkeypatch.setattr(run_folder, "run_page", lambda *_: None)
    monkeypatch.setattr(run_folder, "write_page", lambda *_: None)
