"""The pricing rules with the rest of the package, mostly on the market of a line with room to spare.

There, 120 MW at B take 70 from A at 10 and a block of 50 that costs 2,000 in all, or 40 per MWh.
"""

import numpy as np
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.markets import assert_verified, net_welfare, random_market
from tests.pricing.test_reference import BUILDERS, slack_line, worked_case

RULES = ["fast_start", "convex_hull"]
each_rule = pytest.mark.parametrize("pricing", RULES)


def lost(n, r):
    """The rows that are not zero."""
    rows = n.gtsp.lost_opportunity(r)
    return pytest.approx(rows[rows != 0].to_dict())


def paid(r):
    rows = r.uplift.payment.to_series()
    return pytest.approx(rows[rows != 0].to_dict())


@each_rule
@pytest.mark.thorough
def test_uplift_covers_whoever_could_have_stayed_at_zero(pricing):
    """The block leaves room for the buyers at a price of 10, and they are then charged 40."""
    n = slack_line()
    n.gtsp.add("Bid", ["mill", "firm"], bus="B", mw=[10, 2], price=[25, np.inf])
    n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=5, price=12)
    n.gtsp.add("VirtualBid", "dec", sink="B", mw=1, price=20)
    n.add("Generator", "pump", bus="B", sign=-1, p_nom=3, marginal_cost=-30)
    n.add("Generator", "bound", bus="B", sign=-1, p_nom=3, p_set=2, marginal_cost=-30)
    r = n.gtsp.clear(pricing=pricing)
    losses = {"Bid:mill": 150, "Transaction:deal": 90, "VirtualBid:dec": 20, "Generator:pump": 30}
    assert paid(r) == losses
    assert lost(n, r) == losses | {"network": 30 * (100 - 93)}
    assert_verified(n, r)


@pytest.mark.thorough
def test_storage_is_made_whole_over_the_horizon(tmp_path):
    """It buys 3 MWh at 10 to save 12 on each, but pays the block's 40."""
    n = worked_case("slack_line", [120, 105], "B")
    n.generators_t.p_max_pu["block"] = [1.0, 0.0]
    n.generators_t.p_min_pu["block"] = [1.0, 0.0]
    n.add("Generator", "peak", bus="B", p_nom=10, p_max_pu=[0, 1], marginal_cost=12)
    n.add("StorageUnit", "battery", bus="B", p_nom=3)
    r = n.gtsp.clear(pricing="fast_start", uplift_period=1, store=tmp_path / "r.zarr")
    assert r.buses.lmp.sel(name="B").values == pytest.approx([40, 12])
    assert paid(r) == {"StorageUnit:battery": 3 * (40 - 12)}
    assert n.gtsp.lost_opportunity(r)["StorageUnit:battery"] == pytest.approx(84)
    assert_verified(n, r)


@each_rule
@pytest.mark.quick_cases("fast_start")
def test_a_limit_after_an_outage_and_a_penalty(pricing):
    """A second line makes 100 MW the limit after an outage. At a penalty of 28, the pricing run passes it."""
    n = slack_line()
    n.add("Line", "other", bus0="A", bus1="B", x=1, s_nom=500)
    r = n.gtsp.clear(pricing=pricing, outages=["other"])
    assert r.contingencies.shadow_price.values == pytest.approx([30])
    assert r.contingencies.flow.values == pytest.approx([70])
    assert lost(n, r) == {"network": 900}
    assert n.gtsp.ftr_funding(r).constraints.deficit.values == pytest.approx([900])
    assert_verified(n, r)
    r = n.gtsp.clear(pricing=pricing, outages=["other"], penalty=28, commitment=r)
    # With its status fixed, the block has no other schedule to mix.
    assert r.buses.lmp.values[0] == pytest.approx([10, 38 if pricing == "fast_start" else 10])
    assert_verified(n, r)


@pytest.mark.thorough
@each_rule
def test_a_generators_own_price_is_net_of_its_contingency_charge(pricing):
    """Losing the block sends all 120 MW over the line, whatever it produces. So it earns A's price."""
    n = slack_line()
    n.add("Generator", "dear", bus="B", p_nom=50, marginal_cost=100)
    n.gtsp.add("Contingency", "trip", generators=["block"], pickup="A")
    n.generators.loc["cheap", "p_nom"] = 80
    r = n.gtsp.clear(pricing=pricing, outages="listed")
    # The run takes 20 from dear, 80 from cheap and 20 from the block, which sets the price at A.
    assert r.buses.lmp.values[0] == pytest.approx([40, 100])
    assert r.generators.contingency_charge.sel(name="block").item() == pytest.approx(60 * 50)
    assert lost(n, r) == {"Generator:cheap": 30 * (80 - 50)}
    assert_verified(n, r)


@each_rule
@pytest.mark.quick_cases("fast_start")
def test_reserve_is_priced_in_the_same_run(pricing):
    """In the run, each MW that the cheap unit holds takes one more MW of the block."""
    n = slack_line()
    n.lines["s_nom"] = 500
    n.generators.loc["cheap", "p_nom"] = 110
    n.gtsp.add("Reserve", "spin", mw=10)
    n.gtsp.add_reserve_offers("spin", units="cheap")
    r = n.gtsp.clear(pricing=pricing)
    assert (r.buses.lmp.values[0, 0], r.reserves.price.item()) == pytest.approx((40, 30))
    assert lost(n, r) == {"Generator:cheap": 30 * (110 - 70 - 10)}
    assert_verified(n, r)


@pytest.mark.thorough
def test_global_constraints_have_a_row(tmp_path):
    """A cap of 100 on the cheap unit stands in for the line. The second scenario needs no block."""
    n = slack_line()
    n.lines["s_nom"] = 500
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators.loc["cheap", "carrier"] = "coal"
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=100)
    n.set_scenarios({"high": 0.25, "calm": 0.75})
    n.loads_t.p_set[("calm", "town")] = 90.0
    n.gtsp.clear(pricing="convex_hull").to_netcdf(tmp_path / "r.nc")
    assert lost(n, gtsp.open_result(tmp_path / "r.nc")) == {"global": 0.25 * 30 * (100 - 70)}


@pytest.mark.thorough
@each_rule
def test_a_committable_link_is_a_participant(pricing):
    n = slack_line()
    n.gtsp.remove("Commitment", "block")
    n.remove("Generator", "block")
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=500, marginal_cost=15)
    data = {"committable": True, "p_min_pu": 1, "start_up_cost": 500, "up_time_before": 0}
    n.add("Link", "turbine", bus0="gas", bus1="B", p_nom=100, efficiency=0.5, **data)
    n.gtsp.add("Commitment", "turbine", unit="turbine", fast_start=True)
    r = n.gtsp.clear(pricing=pricing)
    assert r.buses.lmp.values[0] == pytest.approx([10, 40, 15])
    assert lost(n, r) == {"network": 900}
    assert_verified(n, r)


@pytest.mark.thorough
@each_rule
def test_losses_keep_the_sum_of_lost_opportunities(pricing):
    """Two tangents make the loss of a flow f near the rating 0.2 f - 10, of which each end bears half."""
    n = slack_line()
    n.lines["r"] = 1e-3
    r = n.gtsp.clear(pricing=pricing, transmission_losses={"mode": "tangents", "segments": 2})
    flow = 110 / 1.2
    loss = 0.2 * flow - 10
    least = 10 * (flow + loss / 2) + 40 * (120 - flow + loss / 2)
    assert lost(n, r) == {"network": -net_welfare(r) - least}
    assert_verified(n, r)


@pytest.mark.thorough
@each_rule
def test_each_window_is_priced_from_the_state_that_the_last_one_left(pricing, tmp_path):
    """The second window's block is on already, so it costs only its 30 per MWh."""
    n = worked_case("slack_line", [120, 120], "B")
    r = n.gtsp.clear(pricing=pricing, window=1, store=tmp_path / "r.zarr")
    assert r.buses.lmp.sel(name="B").values == pytest.approx([40, 30])
    assert lost(n, r) == {"network": 30 * 30 + 20 * 30}
    assert_verified(n, r)
    with pytest.raises(gtsp.InputError, match="options"):
        n.gtsp.clear(window=1, store=tmp_path / "r.zarr")
    r = n.gtsp.clear(pricing=pricing, window=1, partitions=2)
    assert lost(n, r) == {"network": 30 * 30 + 20 * 30}


@pytest.mark.thorough
def test_a_sweep_prices_each_point_by_the_rule():
    r = slack_line().gtsp.sweep("Generator", "block", "start_up_cost", [250, 1000], pricing="convex_hull")
    assert r.buses.lmp.sel(name="B").values.ravel() == pytest.approx([35, 50])


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The schedule is not proven optimal")
def test_a_time_limit_leaves_a_gap_that_bounds_the_error():
    """PyPSA's relaxation of this market is not its hull, so one round is not enough."""
    n = worked_case("ramps", [70, 100, 170])
    with pytest.warns(UserWarning, match="convex-hull prices are not proven exact"):
        r = n.gtsp.clear(pricing="convex_hull", time_limit=1e-9, **BUILDERS["pypsa"])
    least = -net_welfare(r) - (20960 - 168)
    assert 0 < n.gtsp.lost_opportunity(r).sum() - least <= r.attrs["pricing_gap"] * -net_welfare(r)
    assert n.gtsp.clear(pricing="convex_hull").attrs["pricing_gap"] == 0


def test_verify_names_what_it_skips_and_still_finds_wrong_numbers():
    n = slack_line()
    r = n.gtsp.clear(pricing="fast_start")
    assert "only binding limits have a price" in n.gtsp.verify(r).skipped.iloc[2]
    r["lines"]["shadow_price"] = r.lines.shadow_price + 1
    assert not n.gtsp.verify(r).ok.iloc[2]


def test_the_command_takes_the_rule(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    slack_line().export_to_netcdf("grid.nc")
    with pytest.raises(SystemExit) as end:
        main(["clear", "grid.nc", "--pricing", "convex_hull"])
    shown = " ".join(capsys.readouterr().out.split())
    assert not end.value.code
    assert "Convex-hull prices" in shown
    assert "falls 900.00 short" in shown


@pytest.mark.thorough
def test_nobody_loses_an_opportunity_in_a_convex_market():
    n = random_market(1, quadratic=True)
    n.add("StorageUnit", "battery", bus="a1", p_nom=10, p_nom_extendable=True, capital_cost=1)
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=4, price=0.1)
    n.gtsp.add("CapacityOffer", "more", branch="L1", mw=3, price=1, awarded_mw=1)
    n.gtsp.add("BranchOffer", "toll", branch="L3", price=0.2, switchable=False)
    r = n.gtsp.clear(outages="all", penalty=90, pricing="convex_hull")
    assert r.contingencies.shadow_price.size
    assert n.gtsp.lost_opportunity(r).max() == pytest.approx(0, abs=1e-5)


@pytest.mark.thorough
def test_a_switchable_branch_could_have_saved_its_reservation_price():
    n = gtsp.examples.dispatchable_two_bus(demand=105, offer="line")
    n.gtsp.update("BranchOffer", "new", reservation_price=4)
    assert lost(n, n.gtsp.clear()) == {"BranchOffer:new": 4}


@pytest.mark.thorough
def test_real_time_takes_each_rule():
    """The load rises from 90 to 120 MW, so the block starts in real time."""
    day_ahead, actual = worked_case("slack_line", [90], "B").gtsp.clear(), slack_line()
    for pricing in RULES:
        r = actual.gtsp.clear(day_ahead=day_ahead, pricing=pricing)
        assert r.buses.lmp.values[0] == pytest.approx([10, 40])
        assert lost(actual, r) == {"network": 900}
        assert gtsp.settle_markets(day_ahead, r).uplift.payment.sum() == pytest.approx(0)
        assert_verified(actual, r)
