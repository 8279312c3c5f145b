"""Random grids under all the security rules at once, against a power flow of every state."""

import numpy as np
import pandas as pd
import pytest

from tests.markets import assert_verified, random_grid
from tests.security import oracle
from tests.security.oracle import State

pytestmark = pytest.mark.filterwarnings("ignore:.*(overloaded at a penalty|loses all circuits)")

HOURS = 3


def secured_grid(seed, loses_generators=False):
    """Two islands of nine lines each. L8 and L17 are spurs, and L0 and L7 run side by side."""
    n, rng = random_grid(seed, HOURS, islands=2), np.random.default_rng([seed, 2])
    n.lines["num_parallel"] = rng.choice([1, 1, 2, 3], len(n.lines))
    n.add(
        "Link",
        ["across", "within", "from spur"],
        bus0=["a3", "a0", "a6"],
        bus1=["b2", "a4", "b4"],
        p_nom=rng.uniform(10, 30, 3),
        efficiency=rng.uniform(0.9, 1, 3),
        marginal_cost=rng.uniform(0, 1, 3),
    )
    listed = {
        "spur": State({"L8": 1}, pickup=rng.choice([None, "a3", "a6"])),
        "cable": State(links=("across",), pickup=rng.choice([None, "b1"])),
        "tower": State({"L3": 1}, links=("within",)),
        "corner": State({"L12": 1, "L14": 1}),
    }
    if loses_generators:
        n.generators.loc[["Ga2", "Gb3"], ["p_nom", "marginal_cost"]] = [[150, 3], [120, 4]]
        listed |= {
            "unit": State(generators=("Ga2",), pickup=rng.choice([None, "a4"])),
            "two units": State(generators=("Ga2", "Gb3", "shed b1")),
            "unit and line": State({"L10": 1}, generators=("Gb3",)),
            "plant on the spur": State({"L8": 1}, generators=("Ga6", "Ga3")),
            "unit and cable": State(links=("across",), generators=("Gb2",)),
        }
    for name, state in listed.items():
        lost = {"branches": [*state.lost, *state.links] or None, "generators": list(state.generators) or None}
        n.gtsp.add("Contingency", name, **lost, pickup=state.pickup)
    rated = rng.choice(n.lines.index, 6, replace=False)
    emergency = dict(zip(rated[:4], n.lines.s_nom[rated[:4]] * rng.uniform(0.9, 1.5, 4), strict=True))
    penalties = dict(zip(rated[2:], [*rng.uniform(3, 40, 3), np.inf], strict=True))
    n.gtsp.add(
        "Rating",
        rated,
        branch=rated,
        emergency_mw=[emergency.get(name) for name in rated],
        penalty=[penalties.get(name) for name in rated],
    )
    planned = [(), (rng.choice(["L1", "L2", "L4", "L11"]),), ("L17", "across")]
    for hour, branches in enumerate(planned):
        for branch in branches:
            out = pd.Series(np.arange(HOURS) == hour, n.snapshots, dtype=float)
            n.gtsp.add("PlannedOutage", f"work on {branch}", branch=branch, out=out)
    return n, list(listed.values()), emergency, penalties, planned


def single_outages(n, planned, by_circuit):
    islands = oracle.flows_in(n, State(), planned)[2].max()
    for name, circuits in n.lines.num_parallel.items():
        if by_circuit and circuits >= 2:
            yield State({name: 1 / circuits})
        elif oracle.flows_in(n, State(), [*planned, name])[2].max() == islands:
            yield State({name: 1})


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("lost", ["branches", "generators"])
@pytest.mark.quick_cases("branches-0", "generators-5")
def test_clearing_agrees_with_a_power_flow_of_every_state(seed, lost):
    n, listed, emergency, penalties, planned = secured_grid(seed, lost == "generators")
    outages = ["all", "circuits", "listed"][seed % 3]
    penalty = [None, 25.0][seed // 3]
    rules = {"outage_rating": 1.1, "monitored": list(n.lines.index.delete(5)) if seed % 2 else None}
    penalties = dict.fromkeys(n.lines.index, penalty or np.inf) | penalties
    expected = [
        oracle.clear(
            n,
            hour,
            [*listed, *(single_outages(n, out, outages == "circuits") if outages != "listed" else ())],
            planned=out,
            emergency=emergency,
            penalties=penalties,
            **rules,
        )
        for hour, out in enumerate(planned)
    ]
    cost, prices, overload, charges = map(np.array, zip(*expected, strict=True))
    assert charges.any() == (lost == "generators")
    for how in ({"engine": "lazy"}, {"engine": "full", "window": 2 if seed < 2 else None}):
        r = n.gtsp.clear(outages=outages, penalty=penalty, **rules, **how)
        np.testing.assert_allclose(-r.totals.welfare, cost, rtol=1e-7)
        np.testing.assert_allclose(r.lines.overload, overload, atol=1e-5)
        np.testing.assert_allclose(r.buses.lmp, prices, atol=1e-5)
        np.testing.assert_allclose(r.generators.contingency_charge, charges, atol=1e-4)
        assert_verified(n, r)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lost", ["branches", "generators"])
@pytest.mark.quick_cases("generators-0")
def test_auctioned_rights_are_fully_funded_under_the_same_rules(seed, lost):
    n, rng = secured_grid(seed, lost == "generators")[0], np.random.default_rng([seed, 3])
    ends = np.array([rng.choice(6, 2, replace=False) for _ in range(16)]).astype(str)
    ends = np.char.add(np.repeat(["a", "b"], 8)[:, None], ends)
    n.gtsp.add(
        "FTRBid",
        [f"bid {k}" for k in range(16)],
        source=ends[:, 0],
        sink=ends[:, 1],
        mw=200,
        price=rng.uniform(1, 9, 16),
        hedge=rng.choice(["obligation", "option"], 16),
    )
    rules = {"outages": ["all", "circuits", "listed"][seed], "outage_rating": 1.1}
    auction = n.gtsp.auction_ftrs(**rules)
    assert 0 < auction.bids.awarded.sum() < 16 * 200
    n.gtsp.award(auction)
    assert n.gtsp.ftr_feasibility(**rules).attrs["feasible"]
    assert not n.gtsp.ftr_feasibility(capacity_share=0.99, **rules).attrs["feasible"]
    r = n.gtsp.clear(penalty=25, **rules)
    assert (abs(r.totals.ftr_payoff) > 1).any()
    np.testing.assert_allclose(r.totals.ftr_shortfall, 0, atol=1e-5)
    assert_verified(n, r)


def with_lost_units(seed):
    n = random_grid(seed)
    n.generators.loc[["Ga2", "Ga4"], ["p_nom", "marginal_cost"]] = [[150, 3], [120, 4]]
    n.gtsp.add("Contingency", ["one", "two"], generators=[["Ga2"], ["Ga4", "Ga5"]], branches=[None, ["L3"]])
    return n


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(3))
def test_relief_with_lost_generators_reaches_the_nodal_optimum(seed):
    n = with_lost_units(seed)
    states = [State(generators=("Ga2",)), State({"L3": 1}, generators=("Ga4", "Ga5"))]
    cost, _, _, charges = map(np.array, zip(*(oracle.clear(n, hour, states) for hour in (0, 1)), strict=True))
    assert charges.any()
    preferred = n.gtsp.clear(mode="unconstrained")
    n.gtsp.add_redispatch_offers(schedule=preferred)
    relief = n.gtsp.relieve(schedule=preferred, outages="listed")
    np.testing.assert_allclose(relief.totals.cost - preferred.totals.welfare, cost, rtol=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(2))
def test_other_markets_verify_with_lost_generators(seed):
    n = with_lost_units(seed)
    n.gtsp.add("Reserve", "spin", mw=150)
    n.gtsp.add_reserve_offers("spin", units=["Ga1", "Ga2", "Ga4"], price=1)
    r = n.gtsp.clear(outages="listed", window=1)
    assert r.totals.contingency_charges.any()
    assert_verified(n, r)
    ranges = n.gtsp.price_ranges(r)
    assert ((ranges.low - 1e-6 <= r.buses.lmp.data) & (r.buses.lmp.data <= ranges.high + 1e-6)).all()
    n.gtsp.add_zones(pd.Series(["west"] * 3 + ["east"] * 4, n.buses.index))
    assert_verified(n, n.gtsp.clear_zonal("flow_based", outages="all", min_ram=0.1))
