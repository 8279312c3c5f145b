"""Offers from the generators' room: market, then redispatch."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from tests.markets import plain_optimum, random_grid, triangle

NUMBERS = ["up_mw", "up_price", "down_mw", "down_price"]


def offers(n):
    return n.gtsp.table("AdjustmentOffer")


def unconstrained(n):
    free = n.copy()
    free.lines.s_nom = 1e6
    return plain_optimum(free)


@pytest.fixture(scope="module")
def schedule():
    return triangle().gtsp.clear(mode="unconstrained")


def test_markups_and_replacement(schedule):
    n = triangle()
    n.gtsp.add("AdjustmentOffer", "mine", bus="C")
    n.gtsp.add_redispatch_offers(2, relative_markup=0.1)
    assert_allclose(offers(n).loc[["cheap", "dear"], NUMBERS], [[180, 13, 120, 7], [300, 46, 0, 34]])
    assert_allclose(n.gtsp.relieve().totals.cost, 30 * (46 - 7))
    n.gtsp.add_redispatch_offers({"cheap": 1}, generators="cheap", schedule=schedule)
    assert offers(n).up_price.to_dict() == {"mine": 0, "dear": 46, "cheap": 11}
    assert n.generators_t.p.empty


@pytest.mark.thorough
def test_at_marginal_cost_redispatch_costs_what_nodal_pricing_loses():
    n = random_grid(1, hours=6, islands=2)
    n.generators_t.p_max_pu["Ga0"] = np.linspace(0.2, 1, 6)
    n.generators_t.marginal_cost["Gb1"] = np.linspace(-5, 70, 6)
    n.generators.loc["Ga1", "p_min_pu"] = 0.1
    n.generators.loc["Ga2", "active"] = False
    n.generators.loc["shed a3", "p_nom"] = np.inf
    n.generators_t.p_set["Gb2"] = 3.0
    n.add("Generator", "pump", bus="a4", sign=-1, p_nom=20, marginal_cost=-45)
    n.add("Generator", "in kW", bus="b4", sign=1e-3, p_nom=9000, marginal_cost=0.03)
    curve = pd.DataFrame({"p_pu": [0, 0.3, 0.6, 1], "marginal_cost": [0, 4, 25, 50]})
    n.add("Generator", "stepped", bus="a6", p_nom=90, marginal_cost=curve)
    loss = plain_optimum(n).objective - unconstrained(n).objective
    n.gtsp.add_redispatch_offers()
    assert loss > 100
    assert_allclose(n.gtsp.relieve().totals.cost.sum(), loss, rtol=1e-8)


def test_a_quadratic_cost_is_cut_into_steps():
    """The cheap unit falls from 120 to 90 MW, which is one step of 30 and so is priced exactly."""
    n = triangle()
    n.generators.loc["cheap", "marginal_cost_quadratic"] = 0.05
    n.gtsp.add_redispatch_offers()
    r = n.gtsp.relieve()
    assert_allclose(r.offers.p.sel(name="cheap step 4"), -30)
    assert_allclose(r.offers.p.groupby("generator").sum()[0], [-30, 30])
    assert_allclose(r.totals.cost, 30 * (40 - 10) - 0.05 * (120**2 - 90**2))


def test_committed_built_and_off_grid_generators():
    n = triangle()
    n.generators.loc["cheap", ["committable", "p_min_pu"]] = True, 0.2
    n.add("Generator", "idle", bus="B", p_nom=50, p_min_pu=0.5, committable=True, marginal_cost=30)
    n.add("Generator", "new", bus="C", p_nom_extendable=True, p_nom_max=15, capital_cost=1, marginal_cost=2)
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=10)
    n.gtsp.add_redispatch_offers()
    assert list(offers(n).index) == ["cheap", "dear", "idle", "new"]
    assert_allclose(offers(n)[["up_mw", "down_mw"]], [[195, 45], [300, 0], [0, 0], [0, 15]])


def test_scenarios_and_some_snapshots():
    n = triangle(3)
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.loads.loc[("high", "town"), "p_set"] = 150.0
    n.gtsp.add_redispatch_offers(snapshots=n.snapshots[1:])
    assert_allclose(n.gtsp.series("AdjustmentOffer", "down_mw", scenario="high").cheap, [0, 150, 150])
    assert_allclose(n.gtsp.relieve(snapshots=n.snapshots[1:]).totals.cost, [[900, 900], [1800, 1800]])


def test_offers_made_for_another_schedule_are_refused(schedule):
    n = triangle()
    n.gtsp.add_redispatch_offers(schedule=schedule)
    n.loads.p_set = 100.0
    with pytest.raises(gtsp.InputError, match="Generator 'cheap' exceed the room"):
        n.gtsp.relieve()


def test_coupling_is_refused_unless_waived(schedule):
    n = triangle()
    n.generators.loc["cheap", "ramp_limit_up"] = 0.5
    n.generators.loc["dear", "e_sum_max"] = 10.0
    n.add("GlobalConstraint", "co2", sense="<=", constant=1)
    with pytest.raises(gtsp.InputError, match="(?s)'cheap'.*ramp.*'dear'.*total energy.*'co2'"):
        n.gtsp.add_redispatch_offers(schedule=schedule)
    n.gtsp.add_redispatch_offers(schedule=schedule, ignore_coupling=True)
    assert list(offers(n).index) == ["cheap", "dear"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"markup": -1}, "'cheap', 'dear': markup must be a finite number"),
        ({"relative_markup": {"cheap": 0.1}}, "'dear': relative_markup"),
        ({"markup": "high"}, "markup must be a number"),
        ({"markup": [1, 2]}, "markup must be a number"),
        ({"generators": ["cheap", "nobody"]}, "no Generator 'nobody'"),
        ({"generators": []}, "empty"),
        ({"steps": 0}, "steps is 0"),
        ({}, "'dear': duplicate name"),
    ],
)
def test_a_bad_call_changes_nothing(schedule, options, message):
    n = triangle()
    n.gtsp.add("AdjustmentOffer", "dear", bus="B", up_mw=1, up_price=1)
    before = offers(n)
    with pytest.raises(gtsp.InputError, match=message):
        n.gtsp.add_redispatch_offers(schedule=schedule, **options)
    pd.testing.assert_frame_equal(offers(n), before)


@pytest.mark.thorough
def test_scigrid_redispatch_costs_the_nodal_clearing_less_the_unconstrained(scigrid):
    n = scigrid
    held = n.copy()
    market = n.gtsp.clear(mode="unconstrained")
    n.gtsp.add_redispatch_offers(schedule=market)
    r = n.gtsp.relieve(schedule=market)
    for node, table in (("lines", n.lines), ("transformers", n.transformers)):
        assert (abs(r[node].flow) <= (table.s_nom * table.s_max_pu).to_numpy() + 1e-6).all()

    storage = held.storage_units
    held.add("Load", storage.index, bus=storage.bus, p_set=-market.storage_units.p.to_pandas())
    held.remove("StorageUnit", storage.index)
    nodal = plain_optimum(held).objective
    assert_allclose(r.totals.cost.sum(), nodal - market.generators.cost.sum(), rtol=1e-8)
