"""Whatever a release has offered is still there, and the docstrings' examples run."""

import doctest
import inspect
import json
from pathlib import Path

import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.accessor.options import ClearingOptions
from tests.interface import PARTS

METHODS = {name: method for name, method in inspect.getmembers(gtsp.MarketAccessor) if name[0] != "_"}


@pytest.mark.parametrize("part", PARTS)
def test_the_released_interface_stands(part):
    now = {f"{part}: {name}": items for name, items in PARTS[part]().items()}
    for record in (Path(__file__).parent / "data").glob("interface-*.json"):
        released = {
            name: items for name, items in json.loads(record.read_text()).items() if name.startswith(part)
        }
        assert released
        assert [
            (name, item) for name, items in released.items() for item in items if item not in now[name]
        ] == []
        for name in released if part == "signatures" else ():
            old, new = ([p for p in each[name] if "positional" in p] for each in (released, now))
            assert new[: len(old)] == old, name
            assert [p for p in now[name] if p.endswith("required") and p not in released[name]] == [], name


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.quick_cases(
    "add", "clear", "clear_zonal", "compare", "explain", "relieve", "auction_ftrs", "verify"
)
def test_each_method_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"gtsp": gtsp, "pd": pd, "n": gtsp.examples.two_bus()}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(METHODS[name]), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert attempted
    assert not failed


def test_the_declared_groups_hold_every_option_of_clear():
    own = set(inspect.signature(METHODS["clear"]).parameters) - {
        "self",
        "pypsa_options",
        "store",
        "day_ahead",
    }
    assert own - set(ClearingOptions.__annotations__) == set()
