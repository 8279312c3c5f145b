"""Every expected number follows from the docstring of `triangle`."""

import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, network, triangle


def first(values):
    return pytest.approx(values.isel(snapshot=0).values.tolist(), abs=1e-7)


def cleared(n, **options):
    r = n.gtsp.clear(**options)
    assert_verified(n, r)
    return r


def test_prices_components_and_rents():
    r = cleared(triangle())
    assert first(r.buses.lmp) == [10, 40, 25]
    assert first(r.buses.energy) == [40, 40, 40]
    assert first(r.buses.congestion) == [-30, 0, -15]
    assert first(r.lines.shadow_price) == [45, 0, 0]
    assert first(r.lines.rent) == [1800, 450, 450]
    assert first(r.loads.surplus) == [-4800]
    assert first(r.totals.welfare) == -2100
    assert first(cleared(triangle(), reference_bus="C").buses.energy) == [25, 25, 25]


def test_a_limit_that_binds_backwards_has_a_negative_price():
    n = triangle()
    n.lines.loc["AB", ["bus0", "bus1"]] = ["B", "A"]
    assert first(cleared(n).lines.shadow_price) == [-45, 0, 0]


def test_every_kind_of_curve_meets_the_price_difference_of_30():
    n, path = triangle(2), {"source": "A", "sink": "B"}
    n.gtsp.add("Transaction", "cap", **path, mw=10, price=[31, 29])
    n.gtsp.add("Transaction", "curve", **path, mw=50, price=40, price_quadratic=-0.5)
    n.gtsp.add("Transaction", "steps", **path, blocks=[(5, 50), (5, 35), (5, 20)])
    n.gtsp.add("Transaction", "firm", **path, mw=10)
    n.gtsp.add("Transaction", "off", **path, mw=10, active=False)
    r = cleared(n)
    np.testing.assert_allclose(r.transactions.p, [[10, 10, 10, 10, 0], [0, 10, 10, 10, 0]], atol=1e-9)
    assert first(r.transactions.charge) == [300, 300, 300, 300, 0]
    assert first(r.transactions.surplus) == [10, 50, 125, -300, 0]
    assert first(r.transactions.curtailed) == [0, 40, 5, 0, 0]
    assert first(r.totals.merchandising_surplus) == 50 * 30


def test_hubs_rights_and_weightings():
    n = triangle()
    n.snapshot_weightings.loc[:, :] = 3.0
    n.gtsp.add("Hub", "H", weights={"A": 2, "C": 1})
    n.gtsp.add("Transaction", "T", source="H", sink="B", mw=9)
    rights = {"hedge": ["obligation", "obligation", "option"], "mw": [200, 10, 10], "premium": 1}
    n.gtsp.add("FTR", list("xyz"), source=["H", "B", "B"], sink=["B", "A", "A"], **rights)
    r = cleared(n)
    assert first(r.hubs.lmp) == [15]
    assert first(r.transactions.charge) == [3 * 9 * 25]
    assert first(r.ftrs.payoff) == [15000, -900, 0]
    # The rent of 8,100 and the 900 that y pays in are all that x can get.
    assert first(r.ftrs.paid) == [9000, -900, 0]
    assert first(r.ftrs.net) == [8400, -930, -30]
    assert first(r.totals.ftr_shortfall) == 6000


def test_flowgate_with_its_right():
    n = triangle()
    n.gtsp.add("Flowgate", "out of A", branches={"AB": -1, "AC": -1}, mw=np.inf, mw_reverse=50)
    n.gtsp.add("FTR", "F", flowgate="out of A", mw=2)
    for engine in ("lazy", "full"):
        r = cleared(n, engine=engine)
        assert first(r.buses.lmp) == [10, 40, 40]
        assert (first(r.flowgates.flow), first(r.flowgates.shadow_price)) == ([-50], [-30])
        assert (first(r.flowgates.rent), first(r.ftrs.payoff)) == ([1500], [-60])
    assert first(cleared(n, mode="unconstrained").flowgates.flow) == [-120]


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_outage_with_a_higher_rating(engine):
    r = cleared(triangle(), outages=["AC"], outage_rating=1.25, engine=engine)
    assert first(r.generators.p) == [75, 45]
    assert first(r.lines.shadow_price) == [0, 0, 0]
    row = r.contingencies.to_dataset().squeeze()
    assert (row.branch, row.outage, row.flow, row.shadow_price) == (
        "AB",
        "AC",
        pytest.approx(75),
        pytest.approx(30),
    )


def test_a_transaction_serves_a_bus_that_has_only_a_load():
    n = network()
    n.add("Bus", ["A", "B", "empty"])
    n.add("Generator", "G", bus="A", p_nom=50)
    n.add("Load", "L", bus="B", p_set=20)
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=30, price=-7)
    with pytest.raises(gtsp.InfeasibleError, match="falls short of demand by 20 MW at bus 'B'"):
        n.gtsp.clear()
    n.gtsp.update("Transaction", "T", source="B", sink="A")
    r = cleared(n)
    assert (first(r.transactions.p), first(r.transactions.price_difference)) == ([20], [-7])
    assert list(n.generators.index) == ["G"]


@pytest.mark.parametrize("own_solve", [False, True])
def test_a_bus_with_nothing_attached_gives_no_free_energy(own_solve):
    n = triangle()
    n.add("Bus", ["bare", "zero"])
    n.add("Load", "none", bus="zero", p_set=0)
    n.gtsp.add("Bid", ["x", "y"], bus=["bare", "zero"], mw=10, price=99)
    if own_solve:
        n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
    r = n.gtsp.results() if own_solve else n.gtsp.clear()
    assert first(r.bids.p) == [0, 0]
    assert_verified(n, r)


def test_terms_reach_every_group_of_pypsas_balances():
    n = triangle()
    n.gtsp.add("Bid", ["a", "b", "c"], bus=list("ABC"), mw=[1, 2, 3], price=[11, 39, 26])
    assert first(cleared(n, meshed_thresholds=[2, 3]).bids.p) == [1, 0, 3]


def test_outputs_are_filled_and_inputs_are_left_alone(capfd):
    n = triangle(3)
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=30)
    lines, stored = n.lines.drop(columns="s_nom_opt"), n.global_constraints.copy()
    n.gtsp.clear()
    n.loads.p_set = 30.0
    n.gtsp.clear(snapshots=n.snapshots[1:2])
    np.testing.assert_allclose(n.generators_t.p, [[60, 60], [30, 0], [60, 60]])
    np.testing.assert_allclose(n.buses_t.p.iloc[0], [90, -90, 0], atol=1e-9)
    np.testing.assert_allclose(n.buses_t.v_ang.iloc[0], [0, -6, -3], atol=1e-9)
    np.testing.assert_allclose(n.buses_t.marginal_price.B, [40, 10, 40])
    np.testing.assert_allclose(n.lines_t.p0.AB, -n.lines_t.p1.AB)
    assert n.statistics.opex().sum() == pytest.approx(6300)
    pd.testing.assert_frame_equal(n.lines.drop(columns="s_nom_opt"), lines)
    pd.testing.assert_frame_equal(n.copy().global_constraints, stored)
    assert capfd.readouterr() == ("", "")


def test_a_cap_on_losses_that_holds_back_a_flow_is_congestion():
    n = network()
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, r=1e-5, s_nom=100)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=300, marginal_cost=[10, 40])
    n.add("Load", "town", bus="B", p_set=120)
    with pytest.warns(UserWarning, match="holds Line 'AB' below its rating"):
        r = cleared(n, transmission_losses={"mode": "secants", "atol": 0.1}, reference_bus="A")
    # The first secant ends at 2 * sqrt(atol / r) = 200 MW, so it loses 0.002 a MW.
    # That reaches the cap of r * 100^2 = 0.1 at 50 MW.
    assert first(r.lines.flow) == [50]
    assert first(r.buses.loss) == [0, 0.002 * 25]
    assert first(r.buses.congestion) == [0, 30 - 0.002 * 25]


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_a_frame_of_tiny_weight_has_exact_prices(engine):
    n = triangle()
    n.snapshot_weightings["objective"] = 1 / 8760
    n.set_scenarios({"rare": 1e-6, "usual": 1 - 1e-6})
    np.testing.assert_allclose(cleared(n, engine=engine).buses.lmp, [[[10, 40, 25]]] * 2)


def test_a_quadratic_market_just_past_a_step():
    n = network()
    n.add("Bus", "A")
    costs = {"marginal_cost": [10, 40, 1000], "marginal_cost_quadratic": [0.01, 0.01, 0]}
    n.add("Generator", ["g", "h", "shed"], bus="A", p_nom=[100, 100, 500], **costs)
    n.add("Load", "town", bus="A", p_set=200.001)
    assert first(cleared(n).buses.lmp) == [1000]


def test_a_cost_that_is_not_convex_gets_uplift_and_a_stale_status_goes():
    n = triangle()
    n.generators_t.status["cheap"] = 0.0
    n.add("Generator", "steps", bus="B", p_nom=60, marginal_cost={0: 0, 0.3: 50, 0.6: 5, 1: 70})
    r = cleared(n)
    # Its 36 MW cost 18 * 50 + 18 * 5, and leave the line room, so they earn 10 each.
    assert r.uplift.payment.sel(name="Generator:steps") == pytest.approx(990 - 360)
    assert n.generators_t.status.empty


def test_verify_knows_idle_generators_and_impossible_storage():
    n, short = triangle(2), triangle(2)
    short.generators.p_max_pu = [1 / 6, 1]
    assert n.gtsp.verify(short.gtsp.clear()).ok.tolist() == [True, True, True, False, True]
    n.add("Store", "E", bus="B", e_nom=100, e_initial=50)
    n.add("StorageUnit", "S", bus="B", p_nom=5, state_of_charge_initial=5)
    r = cleared(n)
    n.stores.e_initial, n.storage_units.state_of_charge_initial = 0.0, 0.0
    checks = n.gtsp.verify(r, detail=True).droplevel("identity")
    assert list(checks.index[~checks.ok]) == ["storage units make no energy", "stores' energy"]


def test_a_users_own_variable_cost_and_dual():
    def pay_for_ab(n, snapshots):
        m = n.model
        bought = m.add_variables(0, coords=[snapshots], name="bought")
        rows.append(m.add_constraints(m["Line-s"].sel(name="AB", drop=True) - bought <= 40, name="mine"))
        m.objective = m.objective.expression + 6 * bought.sum()

    rows = []
    r = cleared(triangle(), extra_functionality=pay_for_ab)
    assert (first(r.lines.shadow_price), first(r.lines.other_price)) == ([39, 0, 0], [6, 0, 0])
    assert first(r.totals.other_cost) == 120
    assert rows[0].dual.item() == pytest.approx(-6)


@pytest.mark.thorough
def test_a_users_bound_and_cost_on_a_flow():
    def toll(n, snapshots):
        flow = n.model["Line-s"]
        flow.update(upper=flow.upper.where(flow.upper["name"] != "AB", 40))
        n.model.objective = n.model.objective.expression + 3 * flow.sel(name="AC").sum()

    for engine in ("lazy", "full"):
        r = cleared(triangle(), extra_functionality=toll, engine=engine)
        assert first(r.lines.other_price) == [43.5, 3, 0]


@pytest.mark.thorough
def test_a_cost_quadratic_in_a_flow_goes_to_the_full_engine():
    def wear(n, snapshots):
        flow = n.model["Line-s"].sel(name="AB")
        n.model.objective = n.model.objective.expression + (0.75 * flow * flow).sum()

    r = cleared(triangle(), extra_functionality=wear)
    assert (r.attrs["engine"], first(r.lines.flow)) == ("full", [30, 15, 15])
    with pytest.raises(gtsp.InputError, match="quadratic in a flow"):
        triangle().gtsp.clear(extra_functionality=wear, engine="lazy")
