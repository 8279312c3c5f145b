"""Rights in a clearing: calendars, funding, owners and hedges.

In the triangle, B's price is 30 above A's, AB's limit costs 45, and the rent is 2,700 an hour.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.market import Market
from pypsa_gtsp.settlement import groups_of
from pypsa_gtsp.settlement.ftrs import settle_rights
from tests.markets import assert_verified, random_market, triangle


@pytest.fixture(scope="module")
def cleared():
    """Monday from 00:00 to 09:00. In the last two hours the rights oversell AB."""
    n = triangle(9)
    n.gtsp.add("Transaction", ["T", "U"], source="A", sink=["B", "C"], mw=[30, 0], owner=["mill", "farm"])
    n.gtsp.add("FTR", "hedge", source="A", sink="B", mw=30, premium=20, owner="mill")
    n.gtsp.add("FTR", "peak", source="A", sink="B", mw=420, time_of_use="on_peak", premium=1, owner="fund")
    n.gtsp.add(
        "FTR",
        "idle",
        source="B",
        sink="A",
        mw=99,
        hedge="option",
        end="2025-01-06 02:00",
        premium=1,
        owner="fund",
    )
    return n, n.gtsp.clear()


def test_calendars_premiums_and_proration(cleared):
    n, r = cleared
    np.testing.assert_allclose(r.ftrs.payoff.sel(name="peak"), [0] * 7 + [12600] * 2)
    np.testing.assert_allclose(r.ftrs.premium.sel(name="idle"), [99] * 3 + [0] * 6)
    # 9 * 900 + 2 * 12,600 are owed, and 9 * 2,700 are there.
    np.testing.assert_allclose(r.ftrs.paid, r.ftrs.payoff * 24300 / 33300)
    assert float(r.totals.ftr_shortfall.sum()) == pytest.approx(9000)
    assert_verified(n, r)


def test_totals_by_owner(cleared):
    totals = gtsp.ftrs_by_owner(cleared[1])
    assert totals.owner.to_numpy().tolist() == ["fund", "mill"]
    np.testing.assert_allclose([totals.payoff, totals.premium], [[25200, 8100], [840 + 297, 5400]])
    assert totals.net.attrs["units"] == "currency"


def test_a_matching_obligation_cancels_the_charge(cleared):
    view = gtsp.hedge_view(cleared[1])
    assert view.owner.to_numpy().tolist() == ["farm", "fund", "mill"]
    mill = view.sel(owner="mill")
    np.testing.assert_allclose(mill.charge, 900)
    np.testing.assert_allclose(mill.unhedged, 0, atol=1e-9)
    np.testing.assert_allclose(mill.net_cost, 900 + 600 - 900 * 24300 / 33300)


def test_the_limit_that_is_oversold(cleared, tmp_path):
    funding = cleared[0].gtsp.ftr_funding(cleared[1])
    rows = funding["constraints"].to_dataset().to_dataframe()
    assert set(zip(rows.branch, rows.direction, rows.outage, strict=True)) == {("AB", "forward", "")}
    np.testing.assert_allclose(rows.oversold, [20 - 60] * 7 + [300 - 60] * 2)
    np.testing.assert_allclose(rows.deficit, 45 * rows.oversold)
    assert float(funding.totals.deficit.sum()) == pytest.approx(9000)
    funding.to_netcdf(tmp_path / "funding.nc")


def test_a_study_may_vary_mw_and_premium(cleared):
    n, r = cleared
    lead, market = xr.Coordinates({"value": [1.0, 2.0]}), Market.of(n)
    factor = xr.DataArray([1.0, 2.0], lead)
    varied = market.with_values("FTR", mw=factor * market["FTR"].mw, premium=factor * market["FTR"].premium)
    nodes = {name: node.expand_dims(value=2) for name, node in groups_of(r).items()}
    rights = settle_rights(varied, nodes, "congestion", lead)
    np.testing.assert_allclose(rights.payoff, factor * r.ftrs.payoff)
    np.testing.assert_allclose(rights.premium, factor**2 * r.ftrs.premium)


def test_limits_account_for_the_whole_deficit_with_outages_shifts_and_scenarios():
    n = random_market(3, hours=3)
    n.snapshot_weightings.loc[:, :] = 2.0
    n.add("Transformer", "shifter", bus0="a2", bus1="a4", x=0.1, s_nom=40, phase_shift=1.5)
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L3": -0.5}, mw=8, mw_reverse=8)
    n.gtsp.add("FTR", "on gate", flowgate="gate", mw=5, owner="x")
    n.set_scenarios({"low": 0.25, "high": 0.75})
    n.gtsp.update("FTR", "F0", mw=200, scenario="high")
    r = n.gtsp.clear(outages="all", outage_rating=1.2)
    funding = n.gtsp.ftr_funding(r)
    assert (funding.constraints.outage != "").any()
    assert abs(funding.totals.deficit).min() > 1
    np.testing.assert_allclose(funding.totals.other_deficit, 0, atol=1e-6)
    expected = r.ftrs.payoff.sum(["snapshot", "name"]).to_numpy() @ [0.25, 0.75]
    assert float(gtsp.ftrs_by_owner(r).payoff.sum()) == pytest.approx(expected)
    assert gtsp.hedge_view(r).unhedged.dims == ("scenario", "snapshot", "owner")


def test_rights_on_a_link_and_on_a_grid_that_the_market_switches():
    n = triangle()
    n.lines.loc[["AC", "CB"], "s_nom"] = 100
    n.gtsp.add("BranchOffer", "switch", branch="AB")
    n.add("Bus", "D")
    n.add("Link", "BD", bus0="B", bus1="D", p_nom=10)
    n.add("Generator", "diesel", bus="D", p_nom=50, marginal_cost=90)
    n.add("Load", "isle", bus="D", p_set=20)
    n.gtsp.add("FTR", ["AB", "BD"], source=["A", "B"], sink=["B", "D"], mw=[105, 12])
    funding = n.gtsp.ftr_funding(n.gtsp.clear())
    # With AB off, 100 MW reach B at a difference of 30, and 10 MW reach D at one of 50.
    link = funding["constraints"].to_dataset().to_dataframe().set_index("branch").loc["BD"]
    assert (link.oversold, link.deficit) == pytest.approx((2, 100))
    assert float(funding.constraints.deficit.sum()) == pytest.approx(5 * 30 + 2 * 50)


def test_calendars_refuse_snapshots_that_are_not_times():
    n = triangle()
    n.set_snapshots(pd.RangeIndex(2))
    calendars = {"time_of_use": ["all", "night", "night"], "active": [True, True, False]}
    n.gtsp.add("FTR", ["plain", "night", "off"], source="A", sink="B", mw=1, **calendars)
    for call in (n.gtsp.clear, n.gtsp.ftr_feasibility):
        with pytest.raises(gtsp.InputError, match="FTR 'night': .* need snapshots that are times"):
            call()


def test_funding_refuses_the_result_of_other_rights(cleared):
    n = cleared[0].copy()
    n.gtsp.update("FTR", "peak", mw=1)
    with pytest.raises(gtsp.InputError, match="not those of this network's FTRs"):
        n.gtsp.ftr_funding(cleared[1])


def test_views_refuse_other_results(cleared):
    n, _ = cleared
    for view in (gtsp.ftrs_by_owner, gtsp.hedge_view, n.gtsp.ftr_funding, n.gtsp.award):
        with pytest.raises(gtsp.InputError, match="takes the result"):
            view(xr.DataTree())
