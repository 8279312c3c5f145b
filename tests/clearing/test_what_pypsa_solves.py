"""Networks that `n.optimize` solves, at the edges of what PyPSA's model reads."""

import warnings

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, network, triangle

LINE_TYPE = {"type": "Al/St 240/40 4-bundle 380.0", "length": 80}


def test_nan_that_the_model_never_reads_is_no_fault():
    n = triangle()
    n.generators.loc["dear", ["p_nom_max", "lifetime", "efficiency", "start_up_cost"]] = np.nan
    n.lines.loc["AB", ["capital_cost", "num_parallel"]] = np.nan
    assert_verified(n, n.gtsp.clear())
    assert n.objective == pytest.approx(2100)
    assert n.generators.p_nom_max.isna().any()
    n.generators.loc["dear", "committable"] = True
    with pytest.raises(gtsp.InputError, match="'dear': start_up_cost is NaN"):
        n.gtsp.clear()


@pytest.mark.parametrize("engine", ["lazy", "full"])
@pytest.mark.parametrize("component", ["Line", "Transformer"])
@pytest.mark.quick_cases("Line-lazy")
def test_a_branch_of_infinite_impedance_is_built_only_outside_loops(engine, component):
    n = triangle()
    n.add("Bus", "D")
    n.add("Generator", "remote", bus="D", p_nom=10, marginal_cost=1)
    unbuilt = {"num_parallel": 0, **LINE_TYPE} if component == "Line" else {"x": 0.1}
    n.add(
        component,
        ["spur", "chord"],
        bus0=["D", "A"],
        bus1="B",
        s_nom_extendable=True,
        capital_cost=2,
        **unbuilt,
    )
    with pytest.warns(UserWarning, match=f"{component} 'chord': with an infinite impedance in a loop"):
        r = n.gtsp.clear(engine=engine)
    assert n.objective == pytest.approx(90 * 10 + 20 * 40 + 10 * (1 + 2))
    np.testing.assert_allclose(
        r[f"{component.lower()}s"].flow.sel(name=["spur", "chord"])[0], [10, 0], atol=1e-9
    )
    np.testing.assert_allclose(r.buses.lmp[0], [10, 40, 25, 38])
    assert_verified(n, r)


def test_a_planned_line_of_no_circuits_and_no_rating():
    n = triangle()
    n.add("Bus", "D")
    n.add("Line", ["planned", "idle"], bus0="A", bus1=["D", "B"], num_parallel=0, s_nom=0, **LINE_TYPE)
    r = n.gtsp.clear(outages="all", transmission_losses={"mode": "tangents", "segments": 1}, engine="full")
    assert_verified(n, r)
    assert not r.lines.shadow_price.sel(name="idle").any()
    np.testing.assert_allclose(n.gtsp.clear().buses.lmp[0, :3], [10, 40, 25])


@pytest.mark.parametrize("engine", ["lazy", "full"])
def test_a_snapshot_of_weight_zero_is_dispatched_without_prices_or_money(engine):
    n = triangle(3)
    n.snapshot_weightings["objective"] = [200.0, 0.0, 165.0]
    n.gtsp.add("FTR", "f", source="A", sink="B", mw=10)
    n.gtsp.add("Transaction", "t", source="A", sink="C", mw=0, price=5)
    r = n.gtsp.clear(engine=engine, outages=["AC"], outage_rating=2)
    assert_verified(n, r)
    assert n.objective == pytest.approx(365 * 2100)
    np.testing.assert_allclose(r.buses.lmp, [[10, 40, 25], [np.nan] * 3, [10, 40, 25]])
    np.testing.assert_allclose(n.buses_t.marginal_price, r.buses.lmp)
    np.testing.assert_allclose(r.generators.p.sum("name"), 120)
    np.testing.assert_allclose(r.ftrs.paid[:, 0], [200 * 300, 0, 165 * 300])
    assert gtsp.summary(r).notna().all(axis=None)
    assert n.gtsp.value_transfer("A", "B", 10).value.item() == pytest.approx(365 * 300)
    assert n.gtsp.ftr_funding(r).totals.deficit.notnull().all()


def test_a_scenario_of_probability_zero_has_no_prices():
    n = triangle()
    n.set_scenarios({"sure": 1.0, "never": 0.0})
    r = n.gtsp.clear()
    assert_verified(n, r)
    np.testing.assert_allclose(r.buses.lmp[:, 0], [[10, 40, 25], [np.nan] * 3])
    assert gtsp.summary(r).total["welfare"] == pytest.approx(-2100)


def zones(carrier):
    n = network()
    n.add("Bus", ["N", "S"], carrier=carrier)
    n.add("Link", "border", bus0="N", bus1="S", p_nom=50, p_min_pu=-1)
    n.add("Generator", ["wind", "gas"], bus=["N", "S"], p_nom=200, marginal_cost=[10, 40])
    n.add("Load", "town", bus="S", p_set=100)
    return n


def test_buses_of_electricity_are_on_the_grid():
    n = zones("Electricity")
    n.gtsp.add("Transaction", "deal", source="N", sink="S", mw=5, price=50)
    r = n.gtsp.clear()
    assert (r.totals.congestion_rent.item(), r.transactions.p.item()) == pytest.approx((1500, 5))
    with pytest.warns(UserWarning, match="no link counts as transmission"):
        zones("power").gtsp.clear()


def test_an_inactive_extendable_asset_has_no_capacity():
    n = triangle()
    n.add("Generator", "shelved", bus="B", p_nom=1000, p_nom_extendable=True, capital_cost=7, active=False)
    n.gtsp.clear()
    assert n.generators.p_nom_opt["shelved"] == 0


def test_a_loop_over_snapshots_is_told_of_windows():
    n = triangle(4)
    n.generators.loc["cheap", ["committable", "min_down_time"]] = [True, 3]
    n.gtsp.clear(snapshots=n.snapshots[:2])
    with pytest.warns(UserWarning, match="window="):
        n.gtsp.clear(snapshots=n.snapshots[2:])


def test_to_pypsa_balances_statistics_and_power_flow():
    n = triangle(2)
    n.add("Transformer", "T", bus0="C", bus1="B", x=10, s_nom=100)
    n.add("StorageUnit", "battery", bus="C", p_nom=5, state_of_charge_initial=5)
    n.gtsp.add("Hub", "west", weights={"A": 3, "C": 1})
    n.gtsp.add("Bid", "mill", bus="B", mw=10, price=99)
    n.gtsp.add("Transaction", "deal", source="west", sink="B", mw=8)
    n.gtsp.add("PhaseShifter", "s", branch="T", mw=2, price=0)
    r = n.gtsp.clear()
    plain = n.gtsp.to_pypsa(r)
    assert plain.global_constraints.empty
    assert plain.objective == pytest.approx(n.objective)
    assert plain.loads_t.p.iloc[0].to_dict() == pytest.approx(
        {
            "town": 120,
            "Bid mill": 10,
            "Transaction deal source A": -6,
            "Transaction deal source C": -2,
            "Transaction deal sink": 8,
        }
    )
    assert plain.statistics.energy_balance().sum() == pytest.approx(0, abs=1e-4)
    assert plain.statistics.revenue().sum() == pytest.approx(0, abs=1e-4)
    plain.lpf()
    np.testing.assert_allclose(plain.lines_t.p0, r.lines.flow, atol=1e-8)
    n.gtsp.update("PhaseShifter", "s", branch="AB")
    with pytest.warns(UserWarning, match="cannot hold the shift of Line 'AB'"):
        n.gtsp.to_pypsa(n.gtsp.clear())


def test_saving_a_market_with_scenarios_needs_no_outer_join(tmp_path):
    n = triangle(2)
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    n.gtsp.add("Transaction", ["t", "a"], source="A", sink="B", mw=[[1, 2], [3, 4]])
    n.gtsp.update("Transaction", "t", mw=7, scenario="dry")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*join", FutureWarning)
        n.export_to_netcdf(tmp_path / "n.nc")
    m = pypsa.Network(tmp_path / "n.nc")
    assert list(m.scenarios) == ["wet", "dry"]
    assert m.gtsp.series("Transaction", "mw", scenario="dry").to_numpy().tolist() == [[7, 2], [7, 4]]


BUSMAP = pd.Series(["1", "1", "2", "2"], list("1234"))


def chain(x):
    n = network(2)
    n.add("Bus", list("1234"), v_nom=220, x=x, y=50.0)
    n.add("Line", list("123"), bus0=list("123"), bus1=list("234"), x=10, r=1, length=10, s_nom=[500, 50, 500])
    n.add("Generator", ["wind", "gas"], bus=["1", "4"], p_nom=300, marginal_cost=[10, 40])
    n.add("Load", "town", bus="4", p_set=100)
    n.gtsp.add("FTR", "local", source="1", sink="2", mw=10)
    return n


def test_clustering_that_reuses_names_is_noticed_until_it_is_remapped():
    m = chain([0, 0.1, 3, 3.1]).cluster.spatial.cluster_by_busmap(BUSMAP)
    m.gtsp.update("FTR", "local", mw=20)
    with pytest.raises(gtsp.InputError, match="FTR 'local'.*remap"):
        m.gtsp.clear()
    m.gtsp.remap(BUSMAP)
    assert not m.gtsp.clear().ftrs.payoff.any()
    with pytest.warns(UserWarning, match="FTR 'local'.*remap"):
        chain(0.0).cluster.spatial.cluster_by_busmap(BUSMAP).gtsp.ftr_feasibility()


def test_remap_onto_copies_series_and_merges_hubs():
    n = chain([0, 0.1, 3, 3.1])
    n.gtsp.add("Hub", "all", weights={"1": 1, "2": 1, "4": 2})
    n.gtsp.add("FTR", "far", source="2", sink="all", mw=[4, 6])
    m = n.cluster.spatial.cluster_by_busmap(BUSMAP)
    n.gtsp.remap(BUSMAP, onto=m)
    np.testing.assert_allclose(m.gtsp.clear().ftrs.payoff, [[0, 4 * 15], [0, 6 * 15]])
    assert n.gtsp.table("FTR").source.tolist() == ["1", "2"]


def test_remap_refuses_a_branch_whose_name_has_passed_to_another():
    n = chain([0, 0.1, 3, 3.1])
    (reused,) = n.cluster.spatial.cluster_by_busmap(BUSMAP).lines.index
    n.lines.index = pd.Index([reused, "middle", "east"], name="name")
    n.gtsp.add("Flowgate", "west", branches={reused: 1}, mw=70)
    m = n.cluster.spatial.cluster_by_busmap(BUSMAP)
    for remap in (lambda: n.gtsp.remap(BUSMAP, onto=m), lambda: m.gtsp.remap(BUSMAP)):
        with pytest.raises(gtsp.InputError, match="Flowgate 'west'.*joins other buses"):
            remap()
    assert m.gtsp.table("FTR").sink.tolist() == ["2"]


def test_capacities_that_differ_between_scenarios_verify_and_clear_again():
    """A third of what A sends goes round by C, so 30 MW on AB let 45 through."""
    n = triangle()
    n.set_scenarios({"whole": 0.5, "halved": 0.5})
    n.lines.loc[("halved", "AB"), "s_nom"] = 30
    assert_verified(n, n.gtsp.clear())
    np.testing.assert_allclose(n.gtsp.clear().generators.p.sel(name="cheap"), [[90], [45]])


def test_an_infinite_load_is_refused_by_its_bus():
    n = triangle()
    n.loads.p_set = np.inf
    with pytest.raises(gtsp.InputError, match=r"not finite at .*nodal_balance \[.*B\]"):
        n.gtsp.clear()
