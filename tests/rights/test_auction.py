"""Auctions on the triangle, where AB's limit lets 90 MW through from A to B."""

import numpy as np
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from tests.markets import triangle

A_TO_B = {"source": "A", "sink": "B"}


def outcome(r):
    bids = r["bids"].to_dataset().to_dataframe().round(6)
    return {name: (row.awarded, row.clearing_price) for name, row in bids.iterrows()}


def test_counterflows_are_paid_and_options_are_not(tmp_path):
    n = triangle(2)
    n.gtsp.add("FTRBid", ["high", "low"], **A_TO_B, mw=[80, 100], price=[9, 6], owner=["x", "y"])
    hedges = ["obligation", "option"]
    n.gtsp.add("FTRBid", ["back", "option"], source="B", sink="A", mw=20, price=[-4, 0.1], hedge=hedges)
    n.gtsp.add("FTRBid", "half", source="C", sink="B", mw=10, price=2.9)
    n.gtsp.add("FTRBid", "off", **A_TO_B, mw=10, price=99, active=False)
    r = n.gtsp.auction_ftrs()
    expected = {
        "high": (80, 6),
        "low": (30, 6),
        "back": (20, -6),
        "option": (20, 0),
        "half": (0, 3),
        "off": (0, 0),
    }
    assert outcome(r) == expected
    assert gtsp.summary(r).total.to_dict() == pytest.approx({"value": 2 * 822, "revenue": 2 * 540})
    np.testing.assert_allclose(r.lines.shadow_price, [[9, 0, 0]] * 2)
    np.testing.assert_allclose(gtsp.ftrs_by_owner(r).payment, [-240, 960, 360])
    assert n.gtsp.table("FTR").empty

    r.to_netcdf(tmp_path / "r.nc")
    saved = xr.load_datatree(tmp_path / "r.nc")
    assert all(
        {"units", "long_name"} <= set(v.attrs) for node in saved.leaves for v in node.data_vars.values()
    )
    n.gtsp.award(saved)
    held = n.gtsp.table("FTR")
    assert (list(held.index), list(held.owner)) == (["high", "low", "back", "option"], ["x", "y", "", ""])
    np.testing.assert_allclose(held[["mw", "premium"]], list(expected.values())[:4], atol=1e-9)
    with pytest.raises(gtsp.InputError, match="duplicate name"):
        n.gtsp.award(r)


def test_a_month_is_as_many_blocks_as_it_has_classes():
    n = triangle(24 * 28)
    classes = ["all", "on_peak", "off_peak"]
    n.gtsp.add("FTRBid", classes, **A_TO_B, mw=[50, 100, 100], price=[7, 10, 2], time_of_use=classes)
    n.gtsp.add("FTRBid", "next year", **A_TO_B, mw=5, price=50, start="2026-01-01")
    r = n.gtsp.auction_ftrs("all", 0.9)
    # 54 MW are to be had, in 320 hours on peak and 352 off it.
    expected = {"all": (50, round((3200 + 704) / 672, 6)), "on_peak": (4, 10), "off_peak": (4, 2)}
    assert outcome(r) == expected | {"next year": (0, pytest.approx(np.nan, nan_ok=True))}
    assert np.unique(r.lines.block).tolist() == [0, 1]
    rows = r["constraints"].to_dataset().to_dataframe()
    np.testing.assert_allclose(rows[["hours", "shadow_price", "limit"]], [[352, 2, 54], [320, 10, 54]])
    assert set(rows.outage) <= {"AC", "CB"}


def test_one_amount_for_all_hours_and_scenarios():
    n = triangle(2)
    n.lines_t.s_max_pu["AB"] = [1, 0.5]
    n.gtsp.add("FTRBid", "shaped", **A_TO_B, mw=[30, 20], price=9)
    n.gtsp.add("FTRBid", "flat", **A_TO_B, mw=100, price=4)
    n.gtsp.add("FTR", "held", **A_TO_B, mw=0)
    n.set_scenarios({"free": 0.75, "taken": 0.25})
    n.gtsp.update("FTR", "held", mw=10, scenario="taken")
    r = n.gtsp.auction_ftrs()
    assert outcome(r) == {"shaped": (20, 4), "flat": (15, 4)}
    # All of a bid's 2 hours of value falls on one hour with a probability of a quarter.
    np.testing.assert_allclose(r.lines.shadow_price.sel(name="AB"), [[0, 0], [0, 4 * 1.5 * 2 / 0.25]])


@pytest.mark.parametrize("solver", [None, "piqp"])
def test_a_link_and_a_flowgate_have_their_prices(solver):
    n = triangle()
    n.add("Bus", ["D", "E"])
    n.add("Link", "BD", bus0="B", bus1="D", p_nom=10)
    n.gtsp.add("Flowgate", "gate", branches={"AC": 1}, mw=12)
    n.gtsp.add("FTRBid", ["over", "nowhere"], source="A", sink=["D", "E"], mw=15, price=[5, 8])
    n.gtsp.add("FTRBid", "gate", flowgate="gate", mw=20, price=3)
    r = n.gtsp.auction_ftrs(solver_name=solver)
    np.testing.assert_allclose(r.bids.awarded, [10, 0, 12 - 10 / 3], atol=1e-6)
    assert r.bids.clearing_price.sel(name="nowhere") >= 8 - 1e-6
    np.testing.assert_allclose([r.links.shadow_price.item(), r.flowgates.shadow_price.item()], [4, 3])
    assert r.constraints.branch.to_numpy().tolist() == ["gate", "BD"]


def test_links_keep_within_the_limits_in_hours_without_bids():
    n = triangle(2)
    n.add("Link", "AB", bus0="A", bus1="B", p_nom=500, p_min_pu=-1)
    n.gtsp.add("FTRBid", "late", **A_TO_B, mw=600, price=1, start="2025-01-06 01:00")
    r = n.gtsp.auction_ftrs()
    assert outcome(r) == {"late": (590, 1)}
    assert abs(r.lines.loading_forward.sel(name="AB")).max() <= 60 + 1e-6


def test_a_sale_frees_capacity_and_cannot_be_made_twice():
    n = triangle(9)
    n.gtsp.add("FTR", "held", **A_TO_B, mw=90, hedge="option", time_of_use="on_peak", owner="x")
    n.gtsp.add("FTRBid", "sale", sells="held", price=3)
    n.gtsp.add("FTRBid", "buy", **A_TO_B, mw=40, price=5, time_of_use="on_peak")
    r = n.gtsp.auction_ftrs()
    assert outcome(r) == {"sale": (40, 3), "buy": (40, 3)}
    assert (float(r.totals.value), float(r.totals.revenue)) == pytest.approx((160, 0))
    n.gtsp.award(r, prefix="1 ")
    sold = n.gtsp.table("FTR").loc["1 sale"]
    assert list(sold[["side", "hedge", "time_of_use", "owner", "sink"]]) == [
        "sell",
        "option",
        "on_peak",
        "x",
        "B",
    ]
    assert n.gtsp.auction_ftrs().bids.mw.sel(name="sale") == pytest.approx(50)
    n.gtsp.update("FTRBid", "sale", mw=51)
    with pytest.raises(gtsp.InputError, match="'sale': it sells more than is held: 51 MW .* 50 MW held"):
        n.gtsp.auction_ftrs()


def test_offers_that_do_not_fit_their_right_are_all_named():
    n = triangle(9)
    term = {"end": "2025-01-31", "time_of_use": "off_peak"}
    n.gtsp.add("FTR", ["F", "short"], **A_TO_B, mw=[10, 0], side=["buy", "sell"], owner="x", **term)
    wrong = {
        "path": ({"sink": "C"}, "its source, sink"),
        "owner": ({"owner": "y"}, "its owner"),
        "term": ({"end": "2025-02-01"}, "its term is not within"),
        "class": ({"time_of_use": "all"}, "its time_of_use"),
        "short": ({"sells": "short"}, "is a sale"),
    }
    for name, (attributes, _) in wrong.items():
        n.gtsp.add("FTRBid", name, **{"sells": "F", "price": 1} | attributes)
    with pytest.raises(gtsp.InputError, match="5 problems") as error:
        n.gtsp.auction_ftrs()
    for name, (_, fault) in wrong.items():
        error.match(f"FTRBid '{name}': .*{fault}")

    n.gtsp.update("FTRBid", list(wrong), active=False)
    n.gtsp.add("FTRBid", ["a", "b"], sells="F", mw=6, price=1)
    with pytest.raises(gtsp.InputError, match="'a', 'b': .* 12 MW are offered and 10 MW held of FTR 'F'"):
        n.gtsp.auction_ftrs()
    n.gtsp.update("FTRBid", ["a", "b"], start=[None, "2025-01-06 04:00"], end=["2025-01-06 03:00", None])
    assert n.gtsp.auction_ftrs().bids.hours.sel(name=["a", "b"]).to_numpy().tolist() == [4, 3]


def test_held_rights_that_are_infeasible_alone():
    n = triangle(3)
    n.gtsp.add("FTR", "held", **A_TO_B, mw=70)
    with pytest.raises(gtsp.InputError, match="no FTRBid"):
        n.gtsp.auction_ftrs()
    n.gtsp.add("FTRBid", "back", source="B", sink="A", mw=50, price=1)
    message = "and 2 more like it: Line 'AB' is 10 MW over its forward limit of 60 MW after the outage of AC"
    with pytest.raises(gtsp.InfeasibleError, match=message):
        n.gtsp.auction_ftrs(["AC"])


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        (A_TO_B | {"mw": 1}, "price is required"),
        (A_TO_B | {"price": 1}, "mw is required"),
        ({"mw": 1, "price": 1}, "either source and sink"),
        ({"sells": "nothing", "price": 1}, "not a known FTR"),
        (
            A_TO_B | {"mw": 1, "price": 1, "start": "2025-01-02", "end": "2025-01-01 23:00"},
            "end is before start",
        ),
    ],
)
def test_bad_bids(attributes, message):
    with pytest.raises(gtsp.InputError, match=message):
        triangle().gtsp.add("FTRBid", "B", **attributes)
