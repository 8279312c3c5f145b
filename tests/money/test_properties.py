"""Offers of all kinds, commitment, outages, links, losses and rights in one market."""

from functools import cache

import numpy as np
import pytest

from tests.markets import assert_verified, random_market

PAYMENTS = {
    "generators": ["revenue", "cost", "surplus"],
    "storage_units": ["revenue"],
    "loads": ["revenue", "uplift_charge"],
    "bids": ["payment", "uplift_charge"],
    "transactions": ["charge", "uplift_charge"],
    "lines": ["rent"],
    "links": ["rent", "cost"],
    "capacity_offers": ["revenue", "cost"],
    "branch_offers": ["revenue", "cost"],
    "phase_shifters": ["revenue"],
    "ftrs": ["payoff", "premium", "paid", "net"],
    "uplift": ["payment"],
    "totals": ["uplift", "congestion_rent", "ftr_shortfall"],
}


@cache
def cleared(seed, engine):
    n, rng = random_market(seed, hours=2), np.random.default_rng([seed, 2])
    units = n.generators.index[:7][rng.permutation(7)[:3]]
    n.generators.loc[units, ["committable", "p_min_pu", "up_time_before"]] = [True, 0.5, 0]
    n.generators.loc[units, "start_up_cost"] = rng.uniform(20, 200, 3)
    n.generators["gtsp_no_load_cost"] = rng.uniform(0, 30, len(n.generators))
    n.add("StorageUnit", "battery", bus="a3", p_nom=6, standing_loss=0.05, state_of_charge_initial=4)
    n.add("Link", "held", bus0="a1", bus1="a4", p_nom=12, p_min_pu=0.5, marginal_cost=rng.uniform(0, 2))
    n.add("Link", "started", bus0="a5", bus1="a2", p_nom=9, committable=True, stand_by_cost=rng.uniform(1, 9))
    n.add("Link", "merchant", bus0="a0", bus1="a3", p_nom=7, p_min_pu=-1)
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L7": -1, "held": 0.5}, mw=30, mw_reverse=30)
    for branches, switchable in ((["L1", "L3", "L5", "held"], False), (["merchant"], True)):
        prices = {
            key: rng.uniform(0, top, len(branches)) for key, top in (("price", 1), ("reservation_price", 9))
        }
        n.gtsp.add("BranchOffer", branches, branch=branches, switchable=switchable, **prices)
    sites = ["L1", "L3", "gate", "merchant"]
    n.gtsp.add(
        "CapacityOffer",
        sites,
        branch=sites,
        mw=rng.uniform(1, 4, 4),
        price=rng.uniform(0.5, 3, 4),
        reservation_price=[0, 2, 0, 0],
    )
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=3, price=rng.uniform(0, 1))
    path = n.gtsp.table("FTR").loc["F0", ["source", "sink"]]
    n.gtsp.add("FTR", "sold", **path, mw=4, side="sell", premium=2)
    n.gtsp.add("FTR", "on gate", flowgate="gate", mw=25)
    n.gtsp.add("FTR", ["out", "back"], source=["a0", "a4"], sink=["a4", "a0"], mw=400, hedge="option")
    losses = seed % 3 == 2 and {"mode": "tangents", "segments": 2}
    return n, n.gtsp.clear(
        outages="all", outage_rating=[1, 1.2][seed % 2], engine=engine, transmission_losses=losses
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.quick_cases("0", "3")
def test_cash_adds_up(seed):
    n, r = cleared(seed, "lazy")
    assert_verified(n, r)

    def total(*variables):
        return sum(r[variable].sum().item() for variable in variables)

    charges = total("loads/uplift_charge", "bids/uplift_charge", "transactions/uplift_charge")
    paid_in = charges + total("bids/payment", "transactions/charge") - total("loads/revenue")
    to_grid = total(
        "links/cost", "capacity_offers/revenue", "branch_offers/revenue", "phase_shifters/revenue"
    )
    paid_out = to_grid + total("generators/revenue", "storage_units/revenue", "ftrs/paid", "uplift/payment")
    assert charges == pytest.approx(total("uplift/payment"))
    assert paid_in - paid_out == pytest.approx(
        total("totals/congestion_rent") - to_grid - total("ftrs/paid"), abs=1e-6
    )
    # The operator keeps nothing while rights are cut, and never pays out of its own pocket.
    assert total("totals/ftr_shortfall") > 0
    assert paid_in == pytest.approx(paid_out)
    assert r.uplift.payment.sel(name="Link:started") == 0


@pytest.mark.thorough
def test_both_engines_pay_the_same_at_the_same_prices():
    def prices(r):
        rows = r.contingencies.to_dataset().to_dataframe().set_index(["snapshot", "branch", "outage"])
        normal = [r[node][price].to_numpy().ravel() for node, price in by_name]
        return np.concatenate([*normal, rows.shadow_price[rows.shadow_price.abs() > 1e-9].sort_index()])

    by_name = [
        ("buses", "lmp"),
        ("lines", "shadow_price"),
        ("links", "shadow_price"),
        ("flowgates", "shadow_price"),
    ]
    compared = 0
    for seed in range(6):
        (n, full), (_, lazy) = cleared(seed, "full"), cleared(seed, "lazy")
        assert_verified(n, full)
        assert full.totals.welfare.sum() == pytest.approx(lazy.totals.welfare.sum())
        if prices(full).shape == prices(lazy).shape and np.allclose(prices(full), prices(lazy), atol=1e-7):
            compared += 1
            for variable in (f"{node}/{name}" for node, names in PAYMENTS.items() for name in names):
                np.testing.assert_allclose(lazy[variable], full[variable], atol=1e-5, err_msg=variable)
    assert compared >= 4


@pytest.mark.parametrize("node", PAYMENTS)
@pytest.mark.thorough
def test_verify_notices_any_payment_that_is_tampered_with(node):
    n, r = cleared(1, "lazy")
    rng = np.random.default_rng(0)
    for variable in PAYMENTS[node]:
        tampered = r.copy(deep=True)
        values = tampered[node][variable].variable.data
        values[tuple(rng.integers(values.shape)) if values.ndim else ()] += 1.0
        assert not n.gtsp.verify(tampered).ok.all(), variable
