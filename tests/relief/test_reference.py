"""The three-bus case, which is worked by hand, and the paper's 57-bus case."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matpowercaseframes import CaseFrames
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from benchmarks.markets import pglib_path
from pypsa_gtsp.examples import adjustment_three_bus, ieee57
from tests.markets import network

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "adjustment.json").read_text())
THREE_BUS = REFERENCE["three_bus"]


@pytest.fixture(scope="module")
def three_bus():
    return adjustment_three_bus()


@pytest.mark.parametrize("engine", ["lazy", "full"])
@pytest.mark.parametrize("formulation", ["net", "per_transaction"])
@pytest.mark.parametrize("markets", ["separate_markets", "one_market"])
def test_three_bus(three_bus, markets, formulation, engine):
    expected = THREE_BUS[markets]
    r = three_bus.gtsp.relieve(markets == "separate_markets", formulation, engine=engine).isel(snapshot=0)
    line = r["lines"].sel(name="1-3")
    assert (r.attrs["kind"], r.attrs["engine"]) == ("relief", engine)
    assert_allclose(line.contribution, THREE_BUS["contribution_1-3"])
    assert_allclose(line.allocation, THREE_BUS["allocation_1-3"])
    assert_allclose([line.preferred_flow, line.flow, line.limit, line.overload], [130, 110, 110, 20])
    assert_allclose(r.totals.cost, expected["cost"])
    assert_allclose(r.offers.payment.sum(), expected["cost"])
    assert_allclose(r.offers.p, expected["accepted_mw"])
    assert_allclose(r.lines.usage_price, [0, expected["usage_price_1-3"], 0])
    assert_allclose(line.usage_charge, expected["usage_charge"])
    assert_allclose(r.transactions.usage_charge, expected["usage_charge"])
    assert_allclose(r.transactions.cost_share, expected["cost_share"])


def test_an_interior_point_solver(three_bus):
    r = three_bus.gtsp.relieve(solver_name="piqp", find_must_run=True)
    assert_allclose(r.offers.p[0], THREE_BUS["separate_markets"]["accepted_mw"], atol=1e-6)
    assert_allclose(r.lines.usage_price[0], [0, 37.5, 0], atol=1e-6)
    # T1's offers relieve at most 30 MW * 1/3 of the 20, so T2 must move at both of its ends.
    assert r.offers.must_run[0].values.tolist() == [False, False, True, True]


def test_must_run_is_unknown_unless_sought(three_bus):
    assert three_bus.gtsp.relieve().offers.must_run.isnull().all()


def test_per_transaction_can_fail_where_net_clears(three_bus):
    n = three_bus.copy()
    n.gtsp.remove("AdjustmentOffer", ["T1 at 1", "T1 at 2"])
    n.lines.loc["2-3", "s_nom"] = 105.0
    assert_allclose(n.gtsp.relieve().totals.cost, 750)
    with pytest.raises(gtsp.InfeasibleError, match=r"(?s)formulation='net' can.*allocation of 'T.' on Line"):
        n.gtsp.relieve(formulation="per_transaction")


def test_table_1_of_the_paper():
    """The paper's grid is not known in full, so each of its three lines is here an hour on one line."""
    paper = REFERENCE["paper_allocation"]
    flows, n = np.array(paper["flow_by_transaction"]), network(3)
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=1, s_nom=1, s_max_pu=flows.sum(axis=1) - paper["overload"])
    n.gtsp.add("Transaction", list("1234"), source="A", sink="B", mw=np.maximum(flows, 0))
    n.gtsp.add("Transaction", ["-1", "-2", "-3", "-4"], source="B", sink="A", mw=np.maximum(-flows, 0))
    n.gtsp.add("AdjustmentOffer", ["A", "B"], bus=["A", "B"], up_mw=10, up_price=2, down_mw=10, down_price=1)
    line = n.gtsp.relieve().lines.sel(name="AB")
    assert_allclose(line.overload, paper["overload"])
    assert_allclose(line.allocation[:, :4].round(1), paper["allocation_to_0.1_mw"])
    assert not line.allocation[:, 4:].any()


def test_ieee57_has_the_flows_of_pypsas_power_flow():
    n = ieee57()
    r = n.gtsp.relieve()
    hubs, injection = n.gtsp.table("Hub").weights, pd.Series(0.0, n.buses.index)
    for _, t in n.gtsp.table("Transaction").iterrows():
        for end, sign in ((t.source, 1), (t.sink, -1)):
            weights = pd.Series(hubs.get(end, {end: 1.0}))
            injection[weights.index] += sign * t.mw * weights / weights.sum()
    assert_allclose(r.buses.preferred_injection[0], injection, atol=1e-9)
    n.add("Load", n.buses.index, bus=n.buses.index, p_set=-injection - r.buses.adjustment[0].to_series())
    n.lpf()
    assert_allclose(r.lines.flow, n.lines_t.p0[n.lines.index], atol=1e-8)
    assert (n.lines_t.p0.abs() <= n.lines.s_nom + 1e-6).all(axis=None)
    assert list(r.lines["name"][r.lines.overload[0] > 0]) == ["2", "3", "18"]


def test_ieee57_has_pglibs_reactances():
    branches = CaseFrames(str(pglib_path("case57_ieee"))).branch
    assert_allclose(ieee57().lines[["bus0", "bus1", "x"]].astype(float), branches[["F_BUS", "T_BUS", "BR_X"]])


@pytest.mark.parametrize("detail", ["all", "congested", "none"])
def test_results_are_described_and_can_be_saved(three_bus, detail, tmp_path, capfd):
    r = three_bus.gtsp.relieve(
        False, "per_transaction", None, ["1-2"], detail == "all", outage_rating=1.3, detail=detail
    )
    assert capfd.readouterr() == ("", "")
    assert r.contingencies.overload.size
    for node in r.children.values():
        assert all({"units", "long_name"} <= set(values.attrs) for values in node.data_vars.values())
    r.to_netcdf(tmp_path / "relief.nc")
    with xr.open_datatree(tmp_path / "relief.nc") as saved:
        xr.testing.assert_equal(saved.load(), r)
    assert gtsp.summary(r).total["cost"] == r.totals.cost.sum()
    assert three_bus.lines_t.p0.empty
