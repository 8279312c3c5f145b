"""The entry auction: the reference case, cases by hand, and seeded ones against enumeration."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, milp

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli.app import main
from tests.rights import reference

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "entry_auction.json").read_text())


def corridor(reservation_price, **old):
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    for name, (bus0, bus1, x, mw) in REFERENCE["lines"].items():
        n.add("Line", name, bus0=bus0, bus1=bus1, x=x, s_nom=mw, **(old if name == "old" else {}))
    n.gtsp.add("FTRBid", ["high", "low"], source="A", sink="B", mw=[120, 100], price=[12, 6])
    n.gtsp.add("CapacityOffer", "more", branch="old", mw=10, price=8)
    n.gtsp.add("BranchOffer", "merchant", branch="new", reservation_price=reservation_price, price=99)
    return n


@pytest.mark.parametrize("case", REFERENCE["cases"])
def test_the_reference_and_its_award(case):
    n = corridor(case["reservation_price"])
    r = n.gtsp.auction_ftrs(offers=True)
    assert_allclose(r.totals.value, case["value"])
    assert_allclose(r.branch_offers.committed, [case["committed"]])
    assert_allclose(r.capacity_offers.p, [case["capacity"]])
    assert_allclose(r.bids.awarded, case["awarded"])
    assert_allclose(r.bids.clearing_price, case["clearing_price"])
    assert_allclose(r.capacity_offers.revenue, [case["capacity"] * case["clearing_price"]])

    words = "'merchant' is sold" if case["committed"] else r"'more' \(10 MW\).*Line 'new' is deactivated"
    with pytest.warns(UserWarning, match=words):
        n.gtsp.award(r)
    assert n.lines.active.tolist() == [True, case["committed"]]
    assert n.gtsp.ftr_feasibility().attrs["feasible"]
    # Nothing is sold twice, and nothing is paid for twice.
    n.gtsp.remove("FTRBid", "high")
    again = n.gtsp.auction_ftrs(offers=True)
    assert_allclose([again.bids.awarded.item(), again.totals.offer_cost], 0, atol=1e-9)


def test_a_candidate_earns_the_price_of_its_own_limit_and_uplift_covers_the_rest(tmp_path, capsys):
    n = corridor(200)
    n.lines.loc["new", "s_nom"] = 48
    n.snapshot_weightings.loc[:, :] = 2.0
    # A third of the 144 MW takes the new line, so its limit is worth 3 * 6 for two hours.
    r = n.gtsp.auction_ftrs(offers=True)
    assert_allclose([r.branch_offers.revenue.item(), r.totals.uplift], [2 * 18 * 48, 0])
    n.lines.loc["new", "s_nom"] = 60
    n.export_to_netcdf(tmp_path / "n.nc")
    with pytest.raises(SystemExit, match="0"):
        main(["ftr", "auction", str(tmp_path / "n.nc"), "--offers", "--json"])
    # Now the old line binds at 150 MW, and is worth 6 / (2/3) = 9, so its 10 MW at 8 are taken.
    value = 2 * (120 * 12 + 45 * 6 - 80 - 200)
    totals = {"value": value, "revenue": 2 * 165 * 6, "offer_cost": 560, "offer_revenue": 180, "uplift": 400}
    assert json.loads(capsys.readouterr().out) == pytest.approx(totals)


def test_capacity_comes_after_the_share_and_lifts_no_angle_limit():
    r = corridor(1e4).gtsp.auction_ftrs(capacity_share=0.5, offers=True)
    assert_allclose(r.bids.awarded, [50 + 10, 0])
    n = corridor(1e4, v_ang_max=np.degrees(104 * 0.1))
    n.gtsp.update("CapacityOffer", "more", price=0)
    r = n.gtsp.auction_ftrs(offers=True)
    assert_allclose([r.bids.awarded[0], r.capacity_offers.p[0], r.capacity_offers.revenue[0]], [104, 4, 0])


def test_held_rights_may_need_an_offer():
    n = corridor(5000)
    n.gtsp.add("FTR", "held", source="A", sink="B", mw=140)
    r = n.gtsp.auction_ftrs(offers=True)
    assert_allclose(r.totals.value, 10 * 12 - 5000)
    n.gtsp.update("FTR", "held", mw=170)
    with pytest.raises(gtsp.InfeasibleError, match="whichever offers are accepted"):
        n.gtsp.auction_ftrs(offers=True)


def test_what_is_refused_or_warned_of():
    n = corridor(200)
    with pytest.warns(UserWarning, match="'merchant'.*offers=True"):
        assert_allclose(n.gtsp.auction_ftrs().totals.value, 120 * 12 + 30 * 6)
    with pytest.raises(gtsp.InputError, match=r"'merchant' is rejected.*splits an island"):
        n.gtsp.auction_ftrs(outages=["old"], offers=True)
    names = [f"L{k}" for k in range(12)]
    n.add("Line", names, bus0="A", bus1="B", x=1, s_nom=1)
    n.gtsp.add("BranchOffer", names, branch=names)
    with pytest.raises(gtsp.InputError, match="13 candidates, but its limit is 12"):
        n.gtsp.auction_ftrs(offers=True)


ENDS = {"ab": "ab", "bc": "bc", "cd": "cd", "da": "da", "ac": "ac", "bd": "bd", "de": "de"}
CANDIDATES = ["bd", "de", "cable"]
HOURS = np.array([2.0, 3.0])


def random_entry(seed):
    """A ring with a chord. The candidates are another chord, the only line to e, and a link."""
    rng, n = np.random.default_rng([seed, 18]), pypsa.Network()
    n.set_snapshots(pd.to_datetime(["2025-01-06 03:00", "2025-01-06 12:00"]))
    n.snapshot_weightings.loc[:, :] = HOURS[:, None]
    n.add("Bus", list("abcde"))
    bus0, bus1 = zip(*ENDS.values(), strict=True)
    n.add("Line", list(ENDS), bus0=bus0, bus1=bus1, x=rng.uniform(0.1, 0.4, 7), s_nom=rng.uniform(10, 30, 7))
    n.add("Link", "cable", bus0="a", bus1="c", p_nom=8, p_min_pu=-0.5)
    n.gtsp.add("BranchOffer", CANDIDATES, branch=CANDIDATES, reservation_price=rng.uniform(0, [60, 160, 40]))
    n.gtsp.add(
        "CapacityOffer",
        ["ab", "cd", "bd", "cable"],
        branch=["ab", "cd", "bd", "cable"],
        mw=rng.uniform(2, 8, 4),
        price=rng.uniform(0, 2, 4),
        direction=["both", "forward", "both", "both"],
        reservation_price=[rng.uniform(0, 30), 0, 0, 0],
    )
    source, sink = np.array([rng.choice(list("abcde"), 2, replace=False) for _ in range(12)]).T
    n.gtsp.add(
        "FTRBid",
        [f"B{k}" for k in range(12)],
        source=list(source),
        sink=list(sink),
        mw=rng.uniform(20, 60, 12),
        price=rng.uniform(0, 9, 12),
        hedge=["option", "obligation"] * 6,
        time_of_use=["all", "all", "on_peak"] * 4,
    )
    return n


def value_with(n, bids, offers, rejected, secure):
    """Columns: bids, then capacity, its reservations, and the link's flow in each of the two snapshots."""
    lines, buses = n.lines.index, n.buses.index
    paths = [*zip(bids.source, bids.sink, strict=True), ("c", "a")]
    injections = np.array([1.0 * (buses == source) - (buses == sink) for source, sink in paths]).T
    covers = np.array([bids.time_of_use == "all", np.ones(len(bids))])
    is_option, count = np.r_[bids.hedge == "option", False], len(offers)
    lost = [line for line in rejected if line in lines]
    factors, incidence = reference.ptdf(n, lost)
    unbalanced = np.round((np.eye(5) - incidence.T @ factors) @ injections, 9)
    # An outage counts unless it is that of a bridge, which carries all of a transfer between its ends.
    meshed = lines[np.diag(factors @ incidence.T) < 1 - 1e-9]
    states = [factors, *(reference.ptdf(n, [*lost, line])[0] for line in meshed if secure)]

    def spread(on_paths, on_capacity, hour):
        link = np.outer(on_paths[:, -1], np.arange(2) == hour)
        return np.hstack([on_paths[:, :-1] * covers[hour], on_capacity, 0 * on_capacity, link])

    rows = []
    for hour, (sign, barred) in product(range(2), [(1, "reverse"), (-1, "forward")]):
        lifts = (np.array([*lines, "cable"])[:, None] == offers.index.to_numpy()) * (
            offers.direction != barred
        ).to_numpy()
        for flows in (sign * state @ injections for state in states):
            loading = np.where(is_option, flows.clip(0), flows)
            rows.append(LinearConstraint(spread(loading, -1.0 * lifts[:-1], hour), ub=n.lines.s_nom))
        on_link = sign * np.eye(len(paths))[-1:]
        rows.append(LinearConstraint(spread(on_link, -1.0 * lifts[-1:], hour), ub=8 if sign > 0 else 4))
        rows.append(LinearConstraint(spread(unbalanced, np.zeros((5, count)), hour), 0, 0))
    reserving = [np.zeros((count, len(bids))), np.eye(count), -np.diag(offers.mw), np.zeros((count, 2))]
    rows.append(LinearConstraint(np.hstack(reserving), ub=0))
    link = np.full(2, 0 if "cable" in rejected else np.inf)
    mw = bids.mw * ~(is_option & unbalanced.any(axis=0))[:-1]
    cost = np.r_[-bids.price * (HOURS @ covers), 5 * offers.price, 5 * offers.reservation_price, 0, 0]
    lower, upper = np.r_[np.zeros(len(cost) - 2), -link], np.r_[mw, offers.mw, np.ones(count), link]
    integer = np.r_[np.zeros(len(bids) + count), np.ones(count), 0, 0]
    best = milp(
        cost, constraints=rows, integrality=integer, bounds=(lower, upper), options={"mip_rel_gap": 0}
    )
    return -best.fun


@pytest.mark.filterwarnings("ignore:The grid now matches")
@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.thorough
def test_the_choice_is_that_of_enumeration(seed):
    n, outages = random_entry(seed), "all" if seed % 2 else None
    r = n.gtsp.auction_ftrs(outages, offers=True)
    bids, capacity, branches = map(n.gtsp.table, ("FTRBid", "CapacityOffer", "BranchOffer"))
    values = {
        choice: value_with(n, bids, capacity, list(branches.index[np.equal(choice, 0)]), outages)
        - HOURS.sum() * branches.reservation_price @ choice
        for choice in product([0, 1], repeat=3)
    }
    assert_allclose(r.totals.value, max(values.values()), rtol=1e-7)
    assert tuple(r.branch_offers.committed.values) == max(values, key=values.get)

    margin = r.bids.price - r.bids.clearing_price
    assert not (
        (r.bids.awarded > 0) & (margin < -1e-7) | (r.bids.awarded < r.bids.mw - 1e-7) & (margin > 1e-7)
    ).any()
    # The bids pay for every limit, and each offer gets the part that it provides.
    limits = r["constraints"].to_dataset().to_dataframe()
    rent = (limits.shadow_price.abs() * limits.limit * limits.hours).groupby(limits.branch).sum()
    assert_allclose(r.totals.revenue, rent.sum())
    earned = r.branch_offers.revenue.to_series().add(r.capacity_offers.revenue.to_series(), fill_value=0)
    assert_allclose(earned[CANDIDATES], rent.reindex(CANDIDATES, fill_value=0), atol=1e-6)
    n.gtsp.award(r)
    assert n.gtsp.ftr_feasibility(outages).attrs["feasible"]
