"""Seeded random markets with offers, against enumeration and against the same markets without them."""

import itertools

import numpy as np
import pytest

from pypsa_gtsp.settlement.schema import OFFER_GROUPS
from tests.markets import assert_verified, net_welfare, random_grid, random_market
from tests.offers.enumeration import best_welfare

RING = [f"L{k}" for k in range(8)]


def assert_made_whole(r):
    for node, kind in zip(OFFER_GROUPS, ("CapacityOffer", "BranchOffer", "PhaseShifter"), strict=True):
        short = (r[node].cost - r[node].revenue).sum("snapshot")
        for name in short.indexes["name"]:
            paid = r.uplift.payment.sel(name=f"{kind}:{name}")
            assert paid.item() == pytest.approx(max(short.sel(name=name).item(), 0), abs=1e-5)


def switching_market(seed, hours=3):
    """Four switchable lines, which often can cut a bus or a part of the grid off."""
    n, rng = random_grid(seed, hours), np.random.default_rng([seed, 2])
    n.snapshot_weightings["objective"] = rng.integers(1, 4, hours).astype(float)
    n.lines.loc[rng.choice(n.lines.index, seed % 3, replace=False), "s_nom"] = np.inf
    source, sink = rng.choice(n.buses.index, (2, 2), replace=False)
    n.gtsp.add("Transaction", ["T0", "T1"], source=source, sink=sink, mw=[30, 20], price=[12, 30])
    sometimes = rng.random((3, 4)) < 0.5
    n.gtsp.add(
        "BranchOffer",
        list("abcd"),
        branch=rng.choice(n.lines.index, 4, replace=False),
        price=rng.uniform(0, 4, 4) * sometimes[0],
        reservation_price=rng.uniform(0, 300, 4) * sometimes[1],
        switch_cost=rng.uniform(0, 200, 4) * sometimes[2] * (seed % 2),
        initially_on=rng.random(4) < 0.7,
    )
    return n


def add_continuous_offers(n, seed):
    rng = np.random.default_rng([seed, 3])
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L6": 0.5}, mw=15, mw_reverse=15)
    without = n.copy()
    n.gtsp.add(
        "CapacityOffer",
        [f"C{k}" for k in range(7)],
        branch=[*rng.choice(n.lines.index, 6), "gate"],
        mw=rng.uniform(1, 15, (len(n.snapshots), 7)),
        price=rng.uniform(0, 12, 7) * (np.arange(7) > 0),
        direction=rng.choice(["both", "both", "forward", "reverse"], 7),
    )
    n.gtsp.add(
        "PhaseShifter", ["P0", "P1"], branch=rng.choice(RING, 2), mw=[8, 20], price=rng.uniform(0, 3, 2)
    )
    return without


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.quick_cases("0", "3")
def test_switching_equals_enumeration(seed):
    n = switching_market(seed)
    limited = seed != 4
    r = n.gtsp.clear(engine="full" if seed in (2, 5) else "lazy", mode="gtsp" if limited else "unconstrained")
    assert r.attrs["status"] == "optimal"
    assert net_welfare(r) == pytest.approx(best_welfare(n, limited), rel=1e-8)
    assert_made_whole(r)
    assert_verified(n, r)


@pytest.mark.parametrize("seed", [0, 3])
def test_continuous_offers_never_lower_welfare_and_need_no_uplift(seed):
    n, outages = random_market(seed, hours=6, quadratic=seed > 1), "all" if seed % 2 else None
    without = add_continuous_offers(n, seed).gtsp.clear(outages=outages)
    r, full = (n.gtsp.clear(outages=outages, engine=engine) for engine in ("auto", "full"))
    assert r.attrs["engine"] == "lazy"
    gain = r.totals.welfare - without.totals.welfare
    assert (gain > -1e-6).all()
    assert gain.sum() > 1
    assert net_welfare(full) == pytest.approx(net_welfare(r), rel=1e-8)
    assert not r.uplift.payment.any()
    assert_made_whole(r)
    assert_verified(n, r)
    assert_verified(n, full)


@pytest.mark.thorough
def test_every_kind_together():
    n = random_market(1, hours=3, quadratic=True)
    without = add_continuous_offers(n, 1)
    for each in (n, without):
        each.gtsp.update("Transaction", ["T0", "T3"], all_or_nothing=True)
        each.gtsp.add(
            "BranchOffer", ["a", "b"], branch=["L1", "L6"], price=1, reservation_price=[90, 0], switch_cost=20
        )
    n.gtsp.update("CapacityOffer", ["C1", "C6"], reservation_price=15)
    n.gtsp.update("PhaseShifter", "P1", change_cost=25)
    r, full = (n.gtsp.clear(engine=engine) for engine in ("lazy", "full"))
    assert (r.attrs["status"], full.attrs["status"]) == ("optimal", "optimal")
    assert net_welfare(full) == pytest.approx(net_welfare(r), rel=1e-7)
    assert net_welfare(r) >= net_welfare(without.gtsp.clear()) - 1e-6
    for name in ("T0", "T3"):
        assert (
            r.transactions.surplus.sel(name=name).sum() + r.uplift.payment.sel(name=f"Transaction:{name}")
            > -1e-6
        )
    assert_made_whole(r)
    assert_verified(n, r)
    assert_verified(n, full)


def test_switching_with_quadratic_bids_equals_clearing_every_topology():
    n, lines = random_market(4, hours=1, quadratic=True), ["L2", "L6"]
    n.generators["marginal_cost_quadratic"] = 0.05
    reservation, welfare, prices = np.array([60, 150]), [], []
    for closed in itertools.product([True, False], repeat=2):
        n.lines.loc[lines, "active"] = closed
        plain = n.gtsp.clear()
        welfare.append(net_welfare(plain) - reservation @ closed)
        prices.append(plain.buses.lmp.to_numpy())
    n.lines["active"] = True
    n.gtsp.add("BranchOffer", lines, branch=lines, reservation_price=reservation)
    r = n.gtsp.clear()
    assert np.argmax(welfare) > 0
    assert r.attrs["status"] == "optimal"
    assert net_welfare(r) == pytest.approx(max(welfare), rel=1e-9)
    assert r.buses.lmp.to_numpy() == pytest.approx(prices[np.argmax(welfare)], abs=1e-6)
