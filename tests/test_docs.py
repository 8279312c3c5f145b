"""Every example script, and every ```python block of the README and the manual, runs."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if python_blocks(page)]


@pytest.fixture
def shows_something(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    yield lambda: bool(capsys.readouterr().out or any(tmp_path.iterdir()))
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.quick_cases("README.md", "tutorial.md", "clearing.md", "security.md")
def test_page_runs(page, shows_something):
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(python_blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    has_result = any(isinstance(value, xr.DataTree | xr.Dataset) for value in namespace.values())
    assert has_result or shows_something()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
@pytest.mark.quick_cases("clear_a_day.py", "ftr_auction.py")
def test_example_runs(script, shows_something, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert shows_something()
