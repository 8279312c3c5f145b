"""Every example script runs, and every Python block of the manual prints what its page shows."""

import runpy
import sys
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

from tests import manual

ROOT = Path(__file__).parents[1]


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in PAGES if manual.BLOCK.search(page.read_text(encoding="utf-8"))]
# That study needs outside data, and has a test of its own.
SCRIPTS = sorted({*ROOT.glob("examples/*.py")} - {ROOT / "examples" / "year_of_rights.py"})


@pytest.fixture
def shows_something(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    yield lambda: bool(capsys.readouterr().out or any(tmp_path.iterdir()))
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.quick_cases("README.md", "tutorial.md", "clearing.md", "security.md")
@pytest.mark.usefixtures("shows_something")
def test_page_shows_what_it_prints(page):
    assert manual.words(manual.with_outputs(page)) == manual.words(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
@pytest.mark.quick_cases("clear_a_day.py", "ftr_auction.py")
def test_example_runs(script, shows_something, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert shows_something()
