import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from tests.explanations.markets import dense_ptdf, featured, manual_example
from tests.markets import random_grid, triangle, two_buses

pytestmark = pytest.mark.filterwarnings("ignore:Limits are overloaded", "ignore:The price difference")


def test_the_three_buses_of_pypsas_manual():
    n = manual_example()
    r = n.gtsp.clear()
    assert_allclose(r.buses.lmp, [[7.5, 11.25, 10]])
    table = n.gtsp.constraints(r)
    assert list(table.index) == [("Line", "1-2", "")]
    assert_allclose(table, [[1, 6.25, 6.25 * 126, 0]])
    for sink, factor, contribution in (("2", 0.6, 3.75), ("3", 0.4, 2.5)):
        e = n.gtsp.explain(r, source="1", sink=sink)
        assert_allclose(
            [e.shift_factor.item(), e.contribution.item(), e.other.item()], [factor, contribution, 0]
        )
    assert_allclose(n.gtsp.shift_factors("1-2", reference_bus="1"), [[0, -0.6, -0.4]], atol=1e-12)
    # The loads' mean price is (50 * 7.5 + 60 * 11.25 + 300 * 10) / 410.
    bills = n.gtsp.explain(r, kind="Load", names=["2", "1"])
    assert_allclose(bills.contribution, [[60 * (11.25 - 4050 / 410)], [50 * (7.5 - 4050 / 410)]])


def hub_shares(n):
    weights = np.array(list(n.gtsp.table("Hub").weights["hub"].values()))
    return weights / weights.sum()


def expected(money):
    return (money * money.coords.get("probability", 1)).sum(set(money.dims) - {"name"})


@pytest.mark.parametrize(
    ("seed", "feature", "kind"),
    [(0, "losses", "Transaction"), (2, "links", "Load"), (4, "operator", "Generator")],
)
@pytest.mark.quick_cases("0-losses-*")
def test_contributions_add_up_to_every_price_difference_and_payoff(seed, feature, kind):
    n, options = featured(feature, seed)
    r = n.gtsp.clear(**options)
    assert r.contingencies.sizes["contingency"]
    path = n.gtsp.explain(r, source="hub", sink="a5")
    difference = r.buses.lmp.sel(name="a5") - r.hubs.lmp.sel(name="hub")
    assert_allclose(path.contribution.sum("constraint") + path.loss + path.other, difference, atol=1e-6)
    # A loss uses up some of its line's rating, which puts a price on the flow.
    ptdf = dense_ptdf(n) if feature == "losses" else None
    factors = 0 if ptdf is None else ptdf.iloc[:, :3] @ hub_shares(n) - ptdf.a5
    assert_allclose(path.other, (r.lines.other_price * np.asarray(factors)).sum("name"), atol=1e-8)
    assert path.loss.any() == (feature == "losses")

    money = {"FTR": r.ftrs.payoff, "Transaction": r.transactions.charge}
    money |= {"Load": -r.loads.revenue, "Generator": r.generators.revenue}
    for each in ("FTR", kind):
        e, due = n.gtsp.explain(r, kind=each), money[each]
        parts = e.contribution.sum("constraint") + e.loss + e.other
        assert_allclose(parts + e.get("energy", 0), expected(due), atol=1e-6)
        assert_allclose(parts, e.total, atol=1e-6)
        if feature != "losses":
            assert list(e["name"][e.other != 0]) == ["across"] * (feature == "links" and each == "FTR")
    if feature == "links":
        assert_allclose(n.gtsp.constraints(r).value.sum(), expected(r.totals.congestion_rent))
    if feature == "operator":
        assert_factors_of_the_grid_that_is_left(n, path)


def assert_factors_of_the_grid_that_is_left(n, e):
    assert len(set(e.outage.to_numpy())) > 1
    assert "Flowgate gate" in e.constraint
    for hour, planned in enumerate([["L6"], []]):
        for each in (e.isel(snapshot=hour, constraint=k) for k in range(e.sizes["constraint"])):
            outage = each.outage.item()
            ptdf = dense_ptdf(n, [*planned, outage] * (outage != "L2") or planned, ["L2"] * (outage == "L2"))
            flows = ptdf.iloc[:, :3] @ hub_shares(n) - ptdf.a5
            flows["gate"] = flows.L0 + 0.5 * flows.L6
            assert_allclose(each.shift_factor, flows[each.branch.item()], atol=1e-9)


def test_the_ptdf_by_name():
    n = random_grid(1)
    n.gtsp.add("Contingency", "both", branches=["L0", "L3"])
    for outage, lost in (("both", ["L0", "L3"]), ("L1 + L3", ["L1", "L3"])):
        ptdf = dense_ptdf(n, lost)
        ours = n.gtsp.shift_factors(outage=outage, reference_bus="a2")
        assert_allclose(ours.to_pandas(), ptdf.sub(ptdf.a2, axis=0), atol=1e-9)
    n.gtsp.add("PlannedOutage", "work", branch="L1", out=[0, 1])
    ptdf, load = dense_ptdf(n, ["L1"]).loc["L4"], n.loads_t.p_set.iloc[1]
    ours = n.gtsp.shift_factors("L4", snapshot=n.snapshots[1])
    assert_allclose(ours[0], ptdf - ptdf @ load / load.sum(), atol=1e-9)
    with pytest.raises(gtsp.InputError, match="Choose a snapshot"):
        n.gtsp.shift_factors()
    with pytest.raises(gtsp.InputError, match="'L99' is not a known Line"):
        n.gtsp.shift_factors(["L99"])


def test_a_switched_off_line_carries_no_share_of_a_path():
    """Without AB, all goes over AC, whose 100 MW then bind at 40 - 10."""
    n = triangle()
    n.lines.loc["AC", "s_nom"] = 100
    n.gtsp.add("BranchOffer", "switch", branch="AB", switchable=True)
    e = n.gtsp.explain(n.gtsp.clear(), "A", "B").sel(constraint="Line AC")
    assert_allclose([e.shift_factor, e.contribution, e.other], [[1], [30], [0]])


def test_overloads_weightless_hours_and_a_stored_result(tmp_path):
    """After the loss of AC, AB carries all 120 MW, at a penalty of 5 on the 60 beyond its rating."""
    n = triangle(3)
    n.snapshot_weightings["objective"] = [2.0, 0.0, 1.0]
    n.gtsp.clear(outages=["AC"], penalty=5).to_netcdf(tmp_path / "r.nc")
    r = xr.load_datatree(tmp_path / "r.nc")
    assert_allclose(n.gtsp.constraints(r).loc["Line", "AB", "AC"], [3, 5, 1800, 60])
    e = n.gtsp.explain(r, "A", "B")
    assert_allclose(e.contribution.sel(constraint="Line AB after the loss of Line AC"), [5, np.nan, 5])
    e.to_netcdf(tmp_path / "e.nc")


def test_a_market_without_congestion_has_no_constraints():
    n = two_buses(s_nom=1000)
    r = n.gtsp.clear()
    assert n.gtsp.constraints(r).empty
    assert n.gtsp.explain(r, "A", "B").contribution.shape == (1, 0)
    assert n.gtsp.explain(r, kind="FTR").contribution.shape == (0, 0)


def test_wrong_places_and_other_networks_are_refused():
    n = triangle()
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=10)
    r = n.gtsp.clear()
    for arguments, message in (
        ({"source": "A", "sink": "b"}, "sink 'b' is not a known Bus or Hub. Did you mean 'B'"),
        ({"source": "A"}, "both source and sink"),
        ({}, "either source and sink, or a kind"),
        ({"kind": "ftr"}, "Did you mean 'FTR'"),
        ({"kind": "FTR", "names": "G"}, "'G' is not a known FTR"),
    ):
        with pytest.raises(gtsp.InputError, match=message):
            n.gtsp.explain(r, **arguments)
    for table, name, attribute, value, message in (
        (n.lines, "AC", "x", 0.3, "shift factors"),
        (n.lines, "AB", "s_nom", 70, "does not bind"),
        (n.loads, "town", "p_set", 100, "loads differ"),
        (n.generators, "dear", "bus", "C", "generators are at other places"),
    ):
        before, table.loc[name, attribute] = table.loc[name, attribute], value
        with pytest.raises(gtsp.InputError, match=message):
            n.gtsp.constraints(r)
        table.loc[name, attribute] = before
    n.gtsp.remove("FTR", "F")
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=20)
    with pytest.raises(gtsp.InputError, match="payoffs are not those"):
        n.gtsp.explain(r, kind="FTR")


def test_shift_factors_of_a_flowgate_that_is_named_like_a_line():
    n = gtsp.examples.two_bus()
    n.gtsp.add("Flowgate", "AB", branches={"AB": 2}, mw=500)
    factors = n.gtsp.shift_factors([("Flowgate", "AB")], reference_bus="B")
    assert factors.to_numpy().ravel() == pytest.approx([2, 0])
