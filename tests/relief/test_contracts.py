"""Must-run offers at a contract price. The line from A to B is 300 MW over its limit."""

import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp


def pocket(rival_mw, **contracted):
    n = gtsp.examples.two_bus()
    n.set_snapshots(range(len(rival_mw)))
    n.gtsp.add("AdjustmentOffer", "lower", bus="A", down_mw=400, down_price=10)
    n.gtsp.add("AdjustmentOffer", "rival", bus="B", up_mw=pd.Series(rival_mw), up_price=60)
    n.gtsp.add("AdjustmentOffer", "unit", bus="B", **{"up_mw": 400, "up_price": 900} | contracted)
    return n


@pytest.mark.parametrize("options", [{}, {"window": 1, "formulation": "per_transaction"}])
def test_a_contract_holds_only_where_the_offer_must_run(options):
    r = pocket([100, 350], contract_price=45).gtsp.relieve(**options)
    # At 45 the unit is cheaper than its rival, so it takes all 300 MW and sets the price.
    assert_allclose(r.offers.p, [[-300, 0, 300], [-300, 300, 0]], atol=1e-6)
    assert_allclose(r.offers.payment.sel(name="unit"), [300 * 45, 0], atol=1e-6)
    assert_allclose(r.lines.usage_price[:, 0], [45 - 10, 60 - 10])
    assert_allclose(r.transactions.cost_share.sum("name"), [300 * 35, 300 * 50])
    assert r.offers.by_contract.values.tolist() == [[False, False, True], [False, False, False]]


def test_a_contract_above_the_bid_holds_too():
    r = pocket([100], up_price=20, contract_price=70).gtsp.relieve(find_must_run=True)
    assert_allclose(r.offers.payment[0], [-3000, 100 * 60, 200 * 70])
    assert r.offers.must_run[0].values.tolist() == [True, False, True]


def test_a_contract_below_the_price_down_is_no_gain_from_going_both_ways():
    n = pocket([100], contract_price=45, down_mw=400, down_price=800)
    n.gtsp.update("AdjustmentOffer", "lower", up_mw=50, up_price=11, contract_price=1)
    r = n.gtsp.relieve()
    assert_allclose(r.offers.payment[0], [-3000, 0, 300 * 45], atol=1e-6)
    assert_allclose(r.lines.usage_price, [[35]])


def test_only_a_row_with_a_contract_needs_the_second_format(tmp_path):
    n = pocket([100], contract_price=45)
    assert n.global_constraints["type"].tolist() == ["gtsp_v1", "gtsp_v1", "gtsp_v2"]
    n.export_to_netcdf(tmp_path / "n.nc")
    assert pypsa.Network(tmp_path / "n.nc").gtsp.table("AdjustmentOffer").contract_price["unit"] == 45
    n.gtsp.update("AdjustmentOffer", "unit", contract_price=None)
    assert set(n.global_constraints["type"]) == {"gtsp_v1"}
