"""Virtual bids in the day-ahead market, and in all else that takes bids and transactions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.markets import assert_verified, random_market, two_buses

DATA = Path(__file__).parents[1] / "data"
ENDS = {"source": ["B", None, "A"], "sink": [None, "A", "B"]}


def three_forms(hours=1):
    """The line of 100 MW is full, so A costs 10 and B costs 40, and all three clear in full."""
    n = two_buses(hours=hours, s_nom=100)
    n.gtsp.add("VirtualBid", ["inc", "dec", "utc"], **ENDS, mw=[5, 7, 9], price=[25, 12, 33], owner="fund")
    return n


def stored_market():
    n = three_forms(2)
    n.gtsp.add("VirtualBid", "007", source="B", blocks=[(1 / 3, 20), (4, 55)])
    n.gtsp.update("VirtualBid", "dec", price=[12, 9])
    return n


def test_three_forms_by_hand():
    n = three_forms()
    r = n.gtsp.clear()
    bids = r.virtual_bids.isel(snapshot=0)
    assert_allclose([bids.p, bids.payment, bids.surplus], [[5, 7, 9], [-200, 70, 270], [75, 14, 27]])
    assert_allclose(r.generators.p[0], [98, 304])
    assert_allclose([r.totals.congestion_rent, r.totals.transaction_charges], [[3000], [0]])
    assert_verified(n, r)


@pytest.mark.parametrize("mode", ["gtsp", "tsp"])
def test_none_is_firm(mode):
    n = three_forms()
    n.gtsp.update("VirtualBid", ["inc", "dec", "utc"], price=[41, 9, 29])
    r = n.gtsp.clear(mode=mode)
    assert not r.virtual_bids.p.any()
    assert_verified(n, r)


def test_they_pay_neither_uplift_nor_reserve():
    n = three_forms()
    n.add("Generator", "unit", bus="B", p_nom=10, p_min_pu=1, marginal_cost=50, committable=True)
    n.gtsp.add("Commitment", "must", unit="unit", status=1)
    n.gtsp.add("Reserve", "spin", mw=10)
    n.gtsp.add_reserve_offers("spin", ["gb"], price=2)
    r = n.gtsp.clear()
    assert_allclose([r.loads.uplift_charge.item(), r.loads.reserve_charge.item()], [100, 20])
    assert set(r.virtual_bids) == {"p", "payment", "surplus"}
    assert_verified(n, r)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.quick_cases("0")
def test_they_clear_as_their_physical_likenesses_do(seed):
    virtual, physical, rng = random_market(seed), random_market(seed), np.random.default_rng(seed)
    mw, low, high = rng.uniform(5, 30, 3), rng.uniform(5, 30), rng.uniform(30, 70)
    virtual.gtsp.add("VirtualBid", "inc", source="a1", blocks=[(mw[0], low), (4, high)])
    physical.add("Generator", ["inc", "step"], bus="a1", p_nom=[mw[0], 4], marginal_cost=[low, high])
    virtual.gtsp.add("VirtualBid", "dec", sink="a4", mw=mw[1], price=high)
    physical.gtsp.add("Bid", "dec", bus="a4", mw=mw[1], price=high)
    virtual.gtsp.add("VirtualBid", "utc", source="hub", sink="a5", mw=mw[2], price=low)
    physical.gtsp.add("Transaction", "utc", source="hub", sink="a5", mw=mw[2], price=low)
    r, wanted = (n.gtsp.clear(outages="all") for n in (virtual, physical))
    assert_allclose(r.totals.welfare, wanted.totals.welfare)
    assert_allclose(r.buses.lmp, wanted.buses.lmp, atol=1e-6)
    assert_verified(virtual, r)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"mw": 1, "price": 1}, "give a source, a sink or both"),
        ({"sink": "A", "mw": 1}, "price is required"),
        ({"sink": "A", "mw": 1, "price": np.inf}, "is not finite"),
        ({"sink": "X", "mw": 1, "price": 1}, "sink 'X'"),
        ({"sink": "A", "blocks": [(1, 5), (1, 6)]}, "it buys, so the prices of its blocks must not rise"),
        ({"source": "A", "blocks": [(1, 6), (1, 5)]}, "it sells, so the prices of its blocks must not fall"),
    ],
)
def test_bad_rows_are_refused(attributes, message):
    with pytest.raises(gtsp.InputError, match=message):
        two_buses().gtsp.add("VirtualBid", "v", **attributes)


def test_explanations_ranges_and_pypsa():
    n = three_forms()
    r = n.gtsp.clear(reference_bus="A")
    explained = n.gtsp.explain(r, kind="VirtualBid")
    assert_allclose([explained.total, explained.energy], [[-150, 0, 270], [-50, 70, 0]])
    assert_allclose(n.gtsp.price_ranges(r, kind="VirtualBid").high[0], [-40, 10, 30])
    loads = n.gtsp.to_pypsa(r).loads_t.p.iloc[0]
    assert loads.filter(like="VirtualBid").tolist() == [-5, -9, 7, 9]


def test_an_ambiguous_price_is_named():
    n = two_buses(load=90, s_nom=100)
    n.gtsp.add("VirtualBid", "utc", source="A", sink="B", mw=10, price=12)
    with pytest.warns(UserWarning, match="VirtualBid 'utc' is not unique.*0.00 to 12.00"):
        n.gtsp.clear()


@pytest.mark.thorough
def test_studies_zones_and_relief():
    n = three_forms()
    assert_allclose(n.gtsp.sweep("VirtualBid", "inc", "price", [39, 41]).virtual_bids.p[:, 0, 0], [5, 0])
    assert_allclose(n.gtsp.compare().virtual_bids.payment.sel(mode="unconstrained")[0], [0, 70, 0])
    n.gtsp.add_zones(pd.Series(["west", "east"], ["A", "B"]))
    n.gtsp.add("Border", "WE", zone0="west", zone1="east", mw=100)
    assert_allclose((z := n.gtsp.clear_zonal("ntc")).virtual_bids.payment[0], [-200, 70, 270])
    assert_verified(n, z)
    assert_allclose(n.gtsp.compare_designs(["nodal", "ntc"]).virtual_payment, 140)
    # Without limits A sends the load of 400 and the 9 MW of `utc`, so 309 MW move at 30.
    n.gtsp.add_redispatch_offers()
    assert n.gtsp.relieve().totals.cost.item() == pytest.approx(309 * 30)


@pytest.mark.thorough
def test_the_command_reads_their_table_and_reports_them(tmp_path, capsys):
    two_buses(s_nom=100).export_to_netcdf(tmp_path / "n.nc")
    table = tmp_path / "virtual.csv"
    table.write_text("name,from,to,block,mw,price\ninc,B,,1,5,25\ninc,B,,2,5,45\ndec,,A,1,7,12\n")
    with pytest.raises(SystemExit, match="0"):
        main(["clear", str(tmp_path / "n.nc"), "--virtual-bids", str(table), "--out", str(tmp_path / "out")])
    assert "Virtual bids" in capsys.readouterr().out
    assert_allclose(gtsp.open_result(tmp_path / "out" / "result.nc").virtual_bids.payment[0], [-200, 70])


def test_the_stored_format_opens():
    folder = DATA / "format3_virtual_bids"
    stored, built = pypsa.Network(folder / "network.nc"), stored_market()
    pd.testing.assert_frame_equal(stored.gtsp.table("VirtualBid"), built.gtsp.table("VirtualBid"))
    assert set(stored.global_constraints["type"]) == {"gtsp_v3"}
    assert_verified(stored, xr.load_datatree(folder / "result.nc"))


@pytest.mark.thorough
def test_a_result_from_before_virtual_bids_still_serves(tmp_path):
    n, r = pypsa.Network(DATA / "format2" / "network.nc"), xr.load_datatree(DATA / "format2" / "result.nc")
    assert not n.gtsp.explain(r, kind="VirtualBid").sizes["name"]
    assert "Market clearing" in Path(gtsp.report(r, tmp_path / "report.html")).read_text(encoding="utf-8")
