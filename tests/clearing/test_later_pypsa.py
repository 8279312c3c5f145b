"""What a later PyPSA declares goes to PyPSA's builder, and into no window that the user has not asked for."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pypsa_gtsp.clearing import windows
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.market.unknown import _KNOWN, unknown_features
from tests.markets import network, triangle


@pytest.fixture(autouse=True)
def tiny_windows(monkeypatch):
    monkeypatch.setattr(windows, "_WINDOW_SIZE", 1)


def declare(n, component, attribute, default):
    c = n.c[component]
    defaults = c.defaults.copy()
    defaults.loc[attribute] = n.c.generators.defaults.loc["p_max_pu"]
    defaults.loc[attribute, "default"] = default
    c.ctype = replace(c.ctype, defaults=defaults)
    c.static[attribute] = default
    return c


def route(n, **options):
    """Whether the model is written directly, and in how many windows."""
    options = Options.parse(**options)
    market = options.market_of(n)
    return options.builds_directly(market), len(windows.Plan.of(market, options).windows)


@pytest.mark.parametrize("default", [0.0, np.nan])
@pytest.mark.parametrize(
    ("component", "attribute"), [("Bus", "inertia"), ("Load", "weight"), ("Line", "heat_per_period")]
)
def test_a_new_attribute_counts_once_it_is_set(component, attribute, default):
    c = declare(n := triangle(3), component, attribute, default)
    assert route(n) == (True, 3)
    c.static[attribute] = 2.0
    assert route(n) == (False, 1)
    assert route(n, window=2) == (False, 2)
    c.static[attribute] = default
    c.dynamic[attribute] = pd.DataFrame(2.0, n.snapshots, c.static.index[:1])
    assert route(n) == (False, 1)


def test_a_new_type_of_component_counts_once_it_has_a_row():
    n = triangle(3)
    n.components["flywheels"] = c = copy(n.c.shunt_impedances)
    c.ctype = replace(c.ctype, name="Flywheel", list_name="flywheels")
    assert route(n) == (True, 3)
    c.static = pd.DataFrame({"bus": "A"}, pd.Index(["wheel"], name="name"))
    assert route(n) == (False, 1)


def test_the_oldest_supported_inputs_are_known():
    n = network()
    n.add("Bus", "A", v_nom=2, unit="MW")
    n.add("Carrier", "gas", co2_emissions=1, color="red")
    n.add("Link", "chp", bus0="A", bus1="A", bus2="A", efficiency2=0.5, delay2=1)
    assert set(_KNOWN) <= n.all_components
    assert not list(unknown_features(n))
