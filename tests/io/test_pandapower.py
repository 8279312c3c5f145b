"""The expected flows and prices are pandapower's own: see tests/data/pandapower/make.py."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.io.grids.networks import read_network
from tests.markets import assert_verified, net_welfare

DATA = Path(__file__).parents[1] / "data" / "pandapower"
EXPECTED = json.loads((DATA / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore:.*reach no external grid", "ignore:The inplace keyword")


def net(name):
    """The mapping of DataFrames that a pandapower net is."""
    entries = json.loads((DATA / f"{name}.json").read_text())["_object"]
    return {
        kind: pd.DataFrame(**json.loads(entry["_object"])).astype(entry["dtype"])
        for kind, entry in entries.items()
        if isinstance(entry, dict) and "dtype" in entry
    }


def assert_flows(r, expected, tolerance):
    flows = pd.concat(r[node].flow[0].to_pandas() for node in ("lines", "transformers"))
    assert flows[list(expected)].to_dict() == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("name", ["transformers", "elements"])
def test_flows_agree_with_pandapowers_dc_power_flow(name):
    expected = EXPECTED[name]["power_flow"]
    n = gtsp.from_pandapower(net(name), names="index")
    for component in ("Generator", "Load", "Link"):
        n.remove(component, n.c[component].static.index)
    buses, mw = zip(*expected["injections"].items(), strict=True)
    n.add("Load", list(buses), bus=list(buses), p_set=-np.array(mw))
    n.add("Generator", "slack", bus=buses[0], p_nom=1, p_min_pu=-1, marginal_cost=1)
    assert_flows(n.gtsp.clear(mode="unconstrained"), expected["flows"], 1e-6)


@pytest.mark.parametrize(
    ("name", "engine"), [("transformers", "lazy"), ("elements", "lazy"), ("elements", "full")]
)
@pytest.mark.quick_cases("elements-lazy")
def test_prices_agree_with_pandapowers_dc_optimal_power_flow(name, engine, tmp_path):
    expected = EXPECTED[name]["optimum"]
    gtsp.from_pandapower(DATA / f"{name}.json", names="index").export_to_netcdf(tmp_path / "net.nc")
    n = pypsa.Network(tmp_path / "net.nc")
    r = n.gtsp.clear(engine=engine)
    assert_verified(n, r)
    prices = r.buses.lmp[0].to_pandas()[list(expected["prices"])]
    assert prices.to_dict() == pytest.approx(expected["prices"], abs=1e-5)
    assert -net_welfare(r) == pytest.approx(expected["cost"], rel=1e-8)
    assert_flows(r, expected["flows"], 1e-4)


def test_names_places_and_what_is_cut_off():
    with pytest.warns(UserWarning, match="load 4 reach no external grid"):
        n = read_network(DATA / "elements.json")
    assert n.buses.index[:4].tolist() == ["North", "007", "NA", "Zürich"]
    assert n.buses.loc["NA", ["x", "y", "v_nom"]].tolist() == [2, 1, 110]
    assert n.loads.index[~n.loads.active].tolist() == ["load 3", "load 4", "load 6"]
    assert n.loads.bus["load 2"] == n.lines.bus0["switch to Bar B"] == "Bar A"


def test_numbers_as_names_are_pointed_out():
    tables = net("transformers")
    tables["bus"]["name"] = tables["bus"].index + 1.0
    tables["line"]["name"] = ["East", "West", "South"]
    with pytest.warns(UserWarning, match="'1' is the bus of index 0"):
        gtsp.from_pandapower(tables)
    with warnings.catch_warnings(action="error"):
        n = gtsp.from_pandapower(tables, names="name")
    assert n.lines.loc["East", ["bus0", "bus1"]].tolist() == ["1", "2"]


def test_missing_limits_and_costs_are_pointed_out():
    tables = net("transformers")
    del tables["poly_cost"], tables["line"]["max_loading_percent"]
    with pytest.warns(UserWarning, match="no costs"), pytest.warns(UserWarning, match="line 0, line 1"):
        n = gtsp.from_pandapower(tables)
    assert (set(n.lines.s_max_pu), set(n.generators.marginal_cost)) == ({np.inf}, {1})
    with pytest.warns(UserWarning, match="no costs"):
        assert set(gtsp.from_pandapower(tables, max_loading_percent=70).lines.s_max_pu) == {0.7}


def test_a_dc_line_that_runs_backwards():
    tables = net("elements")
    tables["dcline"][["from_bus", "to_bus", "p_mw"]] = [19, 12, -20]
    r = gtsp.from_pandapower(tables).gtsp.clear()
    # It is cheaper than the isle's own supply, so it sends its 90 MW, of which 0.5 MW and 2 % are lost.
    assert r.generators.p.sel(name="ext_grid 1").item() == pytest.approx(66 - (90 - 0.5) / 1.02)


def test_the_taps_of_pandapower_2():
    tables, columns = net("transformers"), ["x", "tap_ratio", "phase_shift"]
    new = gtsp.from_pandapower(tables).transformers[columns]
    for tap in ("tap", "tap2"):
        tables["trafo"][f"{tap}_phase_shifter"] = tables["trafo"].pop(f"{tap}_changer_type") == "Ideal"
    pd.testing.assert_frame_equal(gtsp.from_pandapower(tables).transformers[columns], new)


@pytest.mark.parametrize(
    ("name", "kind", "column", "value", "message"),
    [
        ("transformers", "trafo", "tap_dependency_table", True, "trafo 0: tap_dependency_table"),
        ("transformers", "trafo", "tap_changer_type", "Tabular", "trafo 0: its tap_changer_type"),
        ("transformers", "trafo3w", "vk_mv_percent", np.nan, "trafo3w 0: vk_mv_percent is missing"),
        ("transformers", "line", "to_bus", 99, "line 0: to_bus is not in the table bus"),
        ("transformers", "gen", "min_p_mw", 999, "gen 0: min_p_mw is above"),
        ("transformers", "poly_cost", "cp2_eur_per_mw2", -1, "ext_grid 0 is not convex"),
        ("transformers", "poly_cost", "et", "gen", "the cost of gen 0 is its second"),
        ("elements", "pwl_cost", "points", [[0, 5, 9], [5, 9, 1]], "gen 1 is not convex"),
        ("elements", "pwl_cost", "points", [[0, 5, 1], [6, 9, 2]], "do not join up"),
        ("elements", "bus", "vn_kv", 0, r"bus 10 \('North'\): vn_kv"),
    ],
)
def test_bad_elements_are_named(name, kind, column, value, message):
    tables = net(name)
    tables[kind].at[tables[kind].index[0], column] = value
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.from_pandapower(tables)


def test_other_elements_are_refused_while_in_service():
    tables = net("transformers")
    tables["tcsc"] = pd.DataFrame({"name": ["Old", "New"], "from_bus": 0, "in_service": [False, True]})
    with pytest.raises(gtsp.InputError, match=r"cannot represent tcsc 1 \('New'\)"):
        gtsp.from_pandapower(tables)
    tables["tcsc"]["in_service"] = False
    assert len(gtsp.from_pandapower(tables).lines) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ("[1]", "not a pandapower net"),
        ('{"_object": {"bus": {"_module": "no.such.module", "_class": "Bus"}}}', "has no buses"),
        ('{"_object": {"bus": {"_class": "DataFrame", "_object": "{}"}}}', "table bus is damaged"),
    ],
)
def test_bad_files(write, content, message):
    with pytest.raises(gtsp.InputError, match=f"net.json: .*{message}"):
        gtsp.from_pandapower(write(content, "net.json"))
