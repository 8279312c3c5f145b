"""Seeded auctions on random grids, against an independent program and the rules' own promises."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.markets import random_grid
from tests.rights import reference

# Monday 05:00 to 08:00, then Tuesday 07:00 and 23:00. An hour is on peak from 07:00 to 23:00.
TIMES = pd.Timestamp("2025-01-06") + pd.to_timedelta([5, 6, 7, 8, 31, 47], "h")
CALENDARS = [
    ({}, [1, 1, 1, 1, 1, 1]),
    ({"time_of_use": "on_peak"}, [0, 0, 1, 1, 1, 0]),
    ({"time_of_use": "off_peak"}, [1, 1, 0, 0, 0, 1]),
    ({"time_of_use": "night", "end": "2025-01-06"}, [1, 0, 0, 0, 0, 0]),
    ({"start": "2025-01-07"}, [0, 0, 0, 0, 1, 1]),
]
TWINS = 6
CASES = [
    {"seed": 0, "outages": None},
    {"seed": 1, "outages": "all"},
    {"seed": 2, "outages": "all", "share": 0.7, "rating": 1.2},
    {"seed": 3, "outages": [["L0", "L7"], ["L3"]], "rating": 0.8},
    {"seed": 4, "outages": "all", "islands": 2},
    {"seed": 5, "outages": None, "islands": 2, "share": 0.9},
    {"seed": 6, "outages": "all", "gate_rights": True},
    {"seed": 7, "outages": None, "gate_rights": True},
]


def random_rights(rng, places, count, gate_rights):
    source, sink = np.array([rng.choice(places, 2, replace=False) for _ in range(count)], dtype=object).T
    same_island = np.array([a[0] == b[0] for a, b in zip(source, sink, strict=True)])
    hedge = np.where(same_island & (rng.random(count) < 0.4), "option", "obligation")
    calendar = rng.integers(len(CALENDARS), size=count)
    on_gate = gate_rights & (rng.random(count) < 0.2)
    table = pd.DataFrame([CALENDARS[k][0] for k in calendar], columns=["time_of_use", "start", "end"])
    return table.assign(
        source=np.where(on_gate, "", source),
        sink=np.where(on_gate, "", sink),
        flowgate=np.where(on_gate, "gate", ""),
        hedge=hedge,
        calendar=calendar,
        sign=1,
    )


def random_auction(seed, outages, share=1.0, rating=1.0, islands=1, gate_rights=False):
    rng, n = np.random.default_rng([seed, 6]), random_grid(seed, len(TIMES), islands=islands)
    demand = n.loads_t.p_set.set_axis(TIMES)
    n.set_snapshots(TIMES)
    n.loads_t.p_set = demand.rename_axis("snapshot")
    n.snapshot_weightings.loc[:, :] = rng.integers(1, 4, (len(TIMES), 1)).astype(float)
    if islands == 2:
        ends = {"bus0": ["a1", "a4", "a0"], "bus1": ["b2", "b5", "a3"]}
        n.add("Link", ["K0", "K1", "K2"], **ends, p_nom=rng.uniform(8, 20, 3), p_min_pu=[-1, 0, -1])
    n.gtsp.add("Hub", "a hub", weights={"a0": 1, "a3": 2, "a4": 4})
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L3": -0.5}, mw=14, mw_reverse=17)
    places = [*n.buses.index, "a hub"]

    held = random_rights(rng, places, 4, gate_rights).assign(mw=rng.uniform(0.5, 2, 4), price=np.nan)
    buys = random_rights(rng, places, 40, gate_rights)
    buys = buys.assign(mw=rng.uniform(3, 30, 40), price=rng.uniform(-1, 9, 40))
    twins = buys.assign(hedge="obligation", mw=1.0, price=buys.price - 1)[buys.hedge == "option"].head(TWINS)
    sales = held.assign(sign=-1, mw=held.mw * 0.8, price=rng.uniform(0, 2, 4)).head(2)
    inputs = ["source", "sink", "flowgate", "hedge", "time_of_use", "start", "end", "mw"]
    n.gtsp.add("FTR", [f"H{k}" for k in held.index], **{key: held[key].tolist() for key in inputs})
    for prefix, table in {"B": buys, "twin of B": twins}.items():
        columns = {key: table[key].tolist() for key in [*inputs, "price"]}
        n.gtsp.add("FTRBid", [f"{prefix}{k}" for k in table.index], **columns)
    n.gtsp.add("FTRBid", ["S0", "S1"], sells=["H0", "H1"], mw=sales.mw.tolist(), price=sales.price.tolist())

    rights = pd.concat([held, buys, twins, sales], ignore_index=True)
    covers = np.array([CALENDARS[k][1] for k in rights.calendar]).T
    # The ninth line of each island is its spur.
    cases = (
        [[line] for k, line in enumerate(n.lines.index) if k % 9 != 8] if outages == "all" else outages or []
    )
    options = {"outages": outages, "outage_rating": rating}
    result = n.gtsp.auction_ftrs(capacity_share=share, **options)
    awarded = n.copy()
    awarded.gtsp.award(result)
    return SimpleNamespace(
        n=n,
        result=result,
        bids=result["bids"].to_dataset().to_dataframe(),
        expected=reference.auction(n, rights, covers, cases, share, rating),
        awarded=awarded,
        options=options,
        share=share,
    )


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"seed {case['seed']}")
def case(request):
    return random_auction(**request.param)


@pytest.mark.quick_cases("seed 0", "seed 5")
def test_the_auction_agrees_with_an_independent_program(case):
    value, awarded, prices = case.expected
    assert float(case.result.totals.value) == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(case.bids.awarded, awarded, atol=1e-6)
    np.testing.assert_allclose(case.bids.clearing_price, prices, atol=1e-6)


@pytest.mark.quick_cases("seed 1", "seed 4")
def test_no_bid_wins_below_its_clearing_price_or_loses_above_it(case):
    bids = case.bids
    margin = np.where(bids.sells == "", 1, -1) * (bids.price - bids.clearing_price)
    won, lost = bids.awarded > 0, bids.awarded < bids.mw - 1e-7
    assert (won & lost).any()
    assert (margin[won] > -1e-7).all()
    assert (margin[lost] < 1e-7).all()


def test_an_option_never_clears_below_the_same_obligation(case):
    twins = case.bids.clearing_price.filter(like="twin")
    options = case.bids.clearing_price[twins.index.str.removeprefix("twin of ")].to_numpy()
    assert len(twins) >= 3
    assert (options >= np.maximum(twins, 0) - 1e-9).all()
    assert (options > twins + 0.01).any()


def test_an_obligation_clears_at_the_difference_of_the_auction_prices(case):
    r, hours = case.result, case.n.snapshot_weightings.objective
    prices = pd.concat([r.buses.price.to_pandas(), r.hubs.price.to_pandas()], axis=1).T @ hours / hours.sum()
    bids = case.bids.query("hedge == 'obligation' and flowgate == '' and hours == @hours.sum()")
    assert len(bids)
    difference = prices[bids.sink].to_numpy() - prices[bids.source].to_numpy()
    np.testing.assert_allclose(bids.clearing_price, difference, atol=1e-7)


def test_awards_pass_the_feasibility_test_and_leave_no_room(case):
    test = case.awarded.gtsp.ftr_feasibility
    assert test(capacity_share=case.share, **case.options).attrs["feasible"] == 1
    assert test(capacity_share=case.share * 0.999, **case.options).attrs["feasible"] == 0


@pytest.mark.quick_cases("seed 2", "seed 7")
def test_feasible_rights_are_fully_funded(case):
    r = case.awarded.gtsp.clear(**case.options)
    assert abs(r.ftrs.payoff).sum() > 100
    assert (r.totals.ftr_payoff <= r.totals.congestion_rent + 1e-5).all()
    np.testing.assert_allclose(r.totals.ftr_shortfall, 0, atol=1e-5)
    funding = case.awarded.gtsp.ftr_funding(r)
    assert (funding.constraints.oversold < 1e-5).all()
    np.testing.assert_allclose(funding.totals.other_deficit, 0, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_loadings_after_the_worst_outage_are_those_of_the_grid_without_it(seed):
    rng, n = np.random.default_rng(seed), random_grid(seed, 1, buses=12)
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L3": -0.5}, mw=14, mw_reverse=17)
    rights = random_rights(rng, list(n.buses.index), 60, True)[["source", "sink", "flowgate", "hedge"]]
    mw = rng.uniform(-10, 20, len(rights))
    columns = {key: column.tolist() for key, column in rights.items()}
    n.gtsp.add("FTR", rights.index, **columns, mw=abs(mw), side=np.where(mw < 0, "sell", "buy"))
    outages = [[f"L{k}"] for k in range(13)] + [["L0", "L5"]]
    r = n.gtsp.ftr_feasibility(outages)
    expected = (reference.limit_rows(n, rights, outages)[0] @ mw).reshape(1 + len(outages), 2, -1)
    for side, direction in enumerate(["forward", "reverse"]):
        for name, loading in {"loading": expected[0], "outage_loading": expected[1:].max(axis=0)}.items():
            found = np.r_[r.lines[f"{name}_{direction}"][0], r.flowgates[f"{name}_{direction}"][0]]
            np.testing.assert_allclose(found, loading[side], atol=1e-8)
