"""The loss of a generator, on one market that can be worked by hand.

AB carries 2/3 of `far`. Its limit is 100 MW, and 110 MW after the trip: 2/3 far + 1/2 lost <= 110.
"""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.grid import BranchLODF, PickupLODF
from tests.markets import assert_verified
from tests.security.cases import CASES, with_lost_generator

LISTED = {"outages": "listed"}


@pytest.fixture
def n():
    return with_lost_generator()


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_the_worked_case(n, engine):
    want = CASES["generator_outage"]["want"]
    n.gtsp.add("FTR", "too large", source="A", sink="B", mw=1000)
    r = n.gtsp.clear(engine=engine, **LISTED)
    assert_verified(n, r)
    for name in ("p", "contingency_charge", "revenue"):
        np.testing.assert_allclose(r.generators[name][0], want[name], atol=1e-6)
    np.testing.assert_allclose(r.buses.lmp[0], want["lmp"])
    prices = {"normal": r.lines.shadow_price[0, 0], "after_the_outage": r.contingencies.shadow_price[0]}
    assert {key: float(value) for key, value in prices.items()} == pytest.approx(want["shadow_price_of_AB"])
    for name in ("welfare", "congestion_rent"):
        assert r.totals[name].item() == pytest.approx(want[name])
    assert r.totals.contingency_charges.item() == pytest.approx(480)
    assert r.ftrs.paid.item() == pytest.approx(want["funds"])


def test_the_charge_is_negative_where_the_loss_relieves_a_limit(n):
    n.gtsp.update("Contingency", "trip", generators=["far", "lost"], pickup="C")
    n.gtsp.update("Rating", "AB", emergency_mw=40)
    n.snapshot_weightings.loc[:] = 2.0
    # C makes up far + lost, of which 1/3 takes AB. So far runs 120 MW, and the limit's price is 3 * 40.
    r = n.gtsp.clear(**LISTED)
    assert_verified(n, r)
    np.testing.assert_allclose(r.generators.p[0], [120, 0, 80], atol=1e-6)
    assert r.generators.contingency_charge[0, 0].item() == pytest.approx(120 * (1 / 3 - 2 / 3) * 120 * 2)


def test_a_generator_of_another_sign_and_one_out_of_service(n):
    n.generators.loc["lost", ["sign", "p_nom", "marginal_cost"]] = [0.5, 200, 13]
    n.add("Generator", "retired", bus="A", p_nom=900, active=False)
    n.gtsp.add("Contingency", "idle", generators=["retired"])
    r = n.gtsp.clear(**LISTED)
    assert_verified(n, r)
    np.testing.assert_allclose(r.generators.p[0], [150, 40, 30, 0], atol=1e-6)
    np.testing.assert_allclose(r.generators.contingency_charge[0], [0, 480, 0, 0], atol=1e-6)


def test_uplift_counts_the_charge(n):
    n.generators.loc["lost", ["committable", "stand_by_cost"]] = [True, 100]
    r = n.gtsp.clear(**LISTED)
    assert_verified(n, r)
    assert r.uplift.payment.sel(name="Generator:lost").item() == pytest.approx(100)


def test_all_and_circuits_lose_only_listed_generators(n):
    n.gtsp.update("Contingency", "trip", active=False)
    for outages in ("all", "circuits"):
        assert not n.gtsp.clear(outages=outages).generators.contingency_charge.any()


def test_a_sweep_of_a_capacity_moves_the_pickup(n):
    # With 300 MW at B, far picks up 1/2, so 2/3 far + 1/3 lost <= 110 with far + lost = 200.
    r = n.gtsp.sweep("Generator", "near", "p_nom", [100, 300], **LISTED)
    np.testing.assert_allclose(r.generators.p.sel(name="lost").squeeze(), [20, 70])
    np.testing.assert_allclose(r.totals.contingency_charges.squeeze(), [20 * 24, 70 * 16])


def test_studies_settle_the_charge_at_each_point(n):
    r = n.gtsp.sweep("Rating", "AB", "emergency_mw", [105, 110, 200], **LISTED)
    np.testing.assert_allclose(r.totals.contingency_charges.squeeze(), [240, 480, 0], atol=1e-6)
    # A new plant at B is not lost, so it saves the whole of near's 50.
    assert n.gtsp.value_generation("B", 10, price=0, **LISTED).value.item() == pytest.approx(500)


def test_explain_adds_up_to_the_revenue(n):
    r = n.gtsp.clear(reference_bus="A", **LISTED)
    found = n.gtsp.explain(r, kind="Generator")
    np.testing.assert_allclose(found.total + found.energy, [1500, 520, 1500])
    after = found.contribution.sel(constraint="Line AB after contingency trip")
    np.testing.assert_allclose(after, [0, 48 * 2 / 3 * 20 - 480, 48 * 2 / 3 * 30], atol=1e-9)
    assert not found.other.any()
    assert not n.gtsp.explain(r, source="A", sink="B").other.any()


def test_rights_meet_the_emergency_rating_but_lose_no_injection(n):
    n.gtsp.add("FTRBid", "bid", source="A", sink="B", mw=500, price=1)
    assert n.gtsp.auction_ftrs(**LISTED).bids.awarded.item() == pytest.approx(150)
    n.gtsp.update("Rating", "AB", emergency_mw=90)
    auction = n.gtsp.auction_ftrs(**LISTED)
    assert auction.bids.awarded.item() == pytest.approx(135)
    n.gtsp.award(auction)
    funding = n.gtsp.ftr_funding(n.gtsp.clear(**LISTED))
    np.testing.assert_allclose(
        funding.totals.to_dataset()[["deficit", "other_deficit"]].to_array(), 0, atol=1e-6
    )


@pytest.mark.parametrize("formulation", ["net", "per_transaction"])
def test_in_relief_an_offer_is_lost_with_its_generator(n, formulation):
    n.lines.loc["AB", "s_nom"] = 200
    n.gtsp.add_redispatch_offers()
    # From far = 200, AB needs 70/3 MW less. A MW of lost gives 1/6 for 16, and one of near 2/3 for 40.
    r = n.gtsp.relieve(formulation=formulation, **LISTED)
    np.testing.assert_allclose(r.offers.p[0], [-35, 0, 35], atol=1e-6)
    # An offer that names no generator stays.
    n.gtsp.add("AdjustmentOffer", "mill", bus="B", up_mw=100, up_price=26)
    assert n.gtsp.relieve(formulation=formulation, **LISTED).totals.cost.item() == pytest.approx(35 * 16)


def test_relief_reaches_the_nodal_optimum(n):
    n.generators.loc["lost", "p_min_pu"] = 0.1
    n.gtsp.add_redispatch_offers()
    r = n.gtsp.relieve(**LISTED)
    np.testing.assert_allclose(r.offers.p[0], [150 - 190, 20 - 10, 30], atol=1e-6)
    assert r.contingencies.flow.sel(contingency=r.contingencies.branch == "AB").item() == pytest.approx(110)
    n.gtsp.update("AdjustmentOffer", "lost", bus="C")
    with pytest.raises(gtsp.InputError, match="'lost': a contingency loses its generator, .* another bus"):
        n.gtsp.relieve(**LISTED)


@pytest.mark.parametrize(("base", "far", "f0"), [("nodal", 135, 0), (None, 135, 0), ("given", 120, 10)])
def test_a_flow_based_domain_loses_the_base_case_output(n, base, far, f0):
    n.gtsp.add_zones(pd.Series(["west", "east", "west"], n.buses.index))
    base = n.gtsp.clear(**LISTED) if base == "given" else base
    n.gtsp.update("Rating", "AB", emergency_mw=90)
    r = n.gtsp.clear_zonal("flow_based", base=base, **LISTED)
    assert_verified(n, r)
    np.testing.assert_allclose(r.generators.p[0], [far, 200 - far, 0], atol=1e-6)
    assert r.domain.f0.item() == pytest.approx(f0, abs=1e-9)
    assert not r.generators.contingency_charge.any()
    # The real trip is of the market's own dispatch.
    assert r.lines.overload[0, 0].item() == pytest.approx(2 / 3 * far + (200 - far) / 2 - 90)
    assert f0 in n.gtsp.flow_based_domain(r).f0.round(6)


def test_bad_generator_outages(n):
    with pytest.raises(gtsp.InputError, match="generators 'lots' is not a known Generator. Did you mean"):
        n.gtsp.add("Contingency", "typo", generators=["lots"])
    with pytest.raises(gtsp.InputError, match="branches is required"):
        n.gtsp.add("Contingency", "empty")
    with pytest.raises(gtsp.InputError, match="name it in the generators of a Contingency"):
        n.gtsp.clear(outages=["lost"])
    n.gtsp.add("Contingency", "blackout", generators=["far", "lost", "near"])
    with pytest.raises(gtsp.InputError, match="'blackout' leaves no generator to make up"):
        n.gtsp.clear(**LISTED)


def test_generators_are_stored_and_read_from_tables(n, tmp_path):
    tables = {
        "long": "name,branch,generator\nlong,AC,far\nlong,,near\n",
        "units": "name,unit\nunits,far\nunits,near\n",
        "wide": "name,branches,generators\nwide,,far; near\n",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
        n.gtsp.read("Contingency", tmp_path / f"{name}.csv")
    n.export_to_netcdf(tmp_path / "n.nc")
    stored = pypsa.Network(tmp_path / "n.nc").gtsp.table("Contingency")
    assert stored.generators.tolist() == [["lost"], *[["far", "near"]] * 3]
    assert stored.branches.tolist() == [None, ["AC"], None, None]


def test_only_the_factors_of_a_lost_link_follow_its_efficiency(monkeypatch):
    n, built = with_lost_generator(hours=4), []
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=10, efficiency=[0.9, 0.8, 0.7, 0.9])
    n.gtsp.add("Contingency", "cable", branches=["cable"])
    for table in (BranchLODF, PickupLODF):

        def counted(self, topology, outages, *rest, build=table.__init__):
            built.append(" ".join(outage.name for outage in outages.values()))
            build(self, topology, outages, *rest)

        monkeypatch.setattr(table, "__init__", counted)
    r = n.gtsp.clear(outages="all", window=2)
    assert sorted(built) == ["AB AC CB", "cable", "cable", "cable", "trip"]
    assert_verified(n, r)
