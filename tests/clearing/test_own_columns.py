"""A column that a user adds to one of PyPSA's tables changes a result only where it changes PyPSA's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.model.terms import Builder
from tests.markets import assert_verified, network, triangle, two_buses

BUILDERS = pytest.mark.parametrize("options", [{}, {"assign_all_duals": True}], ids=["direct", "pypsa"])
TABLES = ("Bus", "Generator", "Load", "StorageUnit", "Store", "Line", "Transformer", "Link", "Process")


def by_pypsa(n, **options):
    n = n.copy()
    status = n.optimize(log_to_console=False, include_objective_constant=False, progress=False, **options)
    assert status == ("ok", "optimal")
    return n


@BUILDERS
def test_a_store_has_no_inflow(options):
    n = two_buses(50, hours=3)
    n.add("Store", "lake", bus="B", e_nom=100, inflow=10.0)
    n.add("Store", "battery", bus="B", e_nom=1)
    r = n.gtsp.clear(**options)
    assert_allclose(n.objective, 3 * 50 * 40)
    assert_allclose(r.buses.lmp.sel(name="B"), 40)
    assert_verified(n, r)


@pytest.mark.parametrize("engine", ["auto", "full"])
@pytest.mark.parametrize("other", [0.0, np.nan])
def test_a_line_has_no_phase_shift(other, engine):
    n = two_buses(130)
    n.add("Line", ["one", "two"], bus0="A", bus1="B", x=0.001, s_nom=[40, 100], phase_shift=[1.0, other])
    assert_allclose(n.gtsp.clear(engine=engine).lines.flow, [[40, 40]])
    assert_allclose(n.objective, 80 * 10 + 50 * 40)


@pytest.mark.parametrize(
    ("columns", "demand"),
    [({"build_year": [np.nan, 2040]}, [70, 70]), ({"build_year": [0, 2040], "lifetime": 9999}, [50, 70])],
)
def test_a_load_has_a_build_year_only_beside_a_lifetime(columns, demand):
    n = two_buses(50)
    n.investment_periods = [2030, 2040]
    n.add("Load", "plant", bus="B", p_set=20)
    n.loads = n.loads.assign(**columns)
    assert_allclose(by_pypsa(n, multi_investment_periods=True).generators_t.p.gb, demand)
    assert_allclose(n.gtsp.clear(multi_investment_periods=True).generators.p.sel(name="gb"), demand)


def test_the_sign_of_a_link_scales_its_first_port():
    n = two_buses(100)
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=30, sign=2.0)
    r = n.gtsp.clear()
    assert_allclose([n.objective, by_pypsa(n).objective], 60 * 10 + 70 * 40)
    assert_verified(n, r)
    with pytest.raises(gtsp.InputError, match="its sign is not 1"):
        n.gtsp.add("CapacityOffer", "more", branch="cable", mw=1, price=1)


def test_a_series_of_set_points_fixes_a_flow():
    n = two_buses(100, s_nom=80)
    n.lines_t["s_set"] = pd.DataFrame({"AB": 30.0}, n.snapshots)
    n.gtsp.clear()
    assert_allclose([n.objective, by_pypsa(n).objective], 30 * 10 + 70 * 40)


def test_the_user_still_sees_the_columns():
    n, seen = triangle(2), []
    n.lines["phase_shift"] = [1.0, 2.0, 3.0]
    n.generators_t["bid"] = pd.DataFrame({"dear": [7.0, 8.0]}, n.snapshots)

    def look(n, snapshots):
        seen.append((n.lines.phase_shift.tolist(), n.generators_t["bid"].dear.tolist()))

    r = n.gtsp.clear(extra_functionality=look, window=1)
    look(n.gtsp.to_pypsa(r), None)
    look(n, None)
    assert seen == [([1, 2, 3], bids) for bids in ([7], [8], [7, 8], [7, 8])]


STUDIES = {
    "ac_check": lambda n: n.gtsp.check_ac(n.gtsp.clear()),
    "zonal": lambda n: n.gtsp.clear_zonal("flow_based"),
    "rights": lambda n: n.gtsp.auction_ftrs(),
    "relief": lambda n: n.gtsp.relieve(),
}


@pytest.mark.parametrize("study", STUDIES)
def test_no_other_command_reads_them(study):
    n = triangle()
    n.lines["x"] = 1e-4
    n.lines["r"] = 1e-6
    n.gtsp.add_zones({"A": "north", "B": "south", "C": "north"})
    n.gtsp.add("FTRBid", "hedge", source="A", sink="B", mw=200, price=5)
    n.gtsp.add_redispatch_offers()
    expected = STUDIES[study](n.copy())
    n.lines = n.lines.assign(phase_shift=[0.1, np.nan, 0], tap_ratio=[1.1, 1, np.nan], committable=True)
    assert STUDIES[study](n).equals(expected)


def every_component(rng):
    n = triangle(3)
    n.lines["x"] = 0.001
    n.generators_t.marginal_cost["dear"] = rng.uniform(30, 80, 3)
    two = {"bus0": ["A", "C"], "bus1": "B"}
    n.add("Transformer", ["t0", "t1"], x=0.3, s_nom=40, **two)
    n.add("Link", ["k0", "k1"], p_nom=5, efficiency=0.9, **two)
    n.add("Load", "works", bus="B", p_set=rng.uniform(80, 120, 3))
    n.add("Store", ["s0", "s1"], bus="B", e_nom=8, e_initial=3)
    n.add("StorageUnit", ["u0", "u1"], bus="B", p_nom=4, max_hours=2, efficiency_store=0.9)
    if rng.random() < 0.4:
        n.add("Process", ["p0", "p1"], p_nom=3, **two)
    return n


def add_foreign_columns(n, rng, count):
    """Give each table some attributes of the others, with values of their types and with NaN."""
    attributes = pd.concat([n.c[name].defaults for name in TABLES])
    attributes = attributes[~attributes.index.duplicated()]
    for c in (n.c[name] for name in TABLES if len(n.c[name].static)):
        # A port is no column of the user's, and a sign on a branch has tests of its own.
        names = attributes.index.difference([*c.defaults.index, "sign"])
        for name in rng.choice(names, min(count, len(names)), replace=False).tolist():
            choices = {bool: [True, False], str: ["A", "B"]}.get(attributes.typ[name], [0.3, 1.0, 2.0])
            choices = choices + [np.nan] * int(rng.random() < 0.5)
            values = [choices[k] for k in rng.integers(len(choices), size=len(c.static))]
            c.static[name] = values
            if attributes.varying[name] and rng.random() < 0.3:
                c.dynamic[name] = pd.DataFrame([values] * len(n.snapshots), n.snapshots, c.static.index)


@pytest.mark.quick_cases("4")
@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize("seed", range(9))
def test_any_attribute_of_another_component_may_be_a_column(seed):
    """With few columns PyPSA mostly runs. With all of them it does not, and then none may count."""
    rng = np.random.default_rng(seed)
    plain = every_component(rng)
    n = plain.copy()
    add_foreign_columns(n, rng, count=(3, 8, 999)[seed % 3])
    try:
        expected = by_pypsa(n)
    except (AttributeError, KeyError, TypeError, ValueError):
        expected = by_pypsa(plain)
    for options in ({}, {"assign_all_duals": True}):
        r = n.gtsp.clear(**options)
        assert_allclose(n.objective, expected.objective)
        assert_allclose(r.buses.lmp, expected.buses_t.marginal_price, atol=1e-6)
        assert_verified(n, r)


def a_weighting_of_stores(n):
    n.add("Store", "tank", bus="B", e_nom=1)
    n.snapshot_weightings["stores"] = [1, np.nan]


def a_constant(n):
    n.add("GlobalConstraint", "cap", type="operational_limit", carrier_attribute="gas", sense="<=")
    n.global_constraints["constant"] = np.nan


def a_build_year(n):
    n.investment_periods = [2030]
    n.generators["build_year"] = [0, np.nan]


def a_lifetime_of_a_load(n):
    n.investment_periods = [2030]
    n.loads = n.loads.assign(build_year=0, lifetime=np.nan)


def a_sign_of_a_link(n):
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=30, sign=np.nan)


@pytest.mark.parametrize(
    "spoil", [a_weighting_of_stores, a_constant, a_build_year, a_lifetime_of_a_load, a_sign_of_a_link]
)
def test_a_nan_that_pypsa_would_drop_is_an_error(spoil):
    spoil(n := triangle(2))
    with pytest.raises(gtsp.InputError, match="is NaN"):
        n.gtsp.clear()


def test_a_sign_on_a_line_is_refused():
    n = triangle()
    n.lines["sign"] = [1, -1, 1]
    with pytest.raises(gtsp.InputError, match="Line 'AC': sign is not 1"):
        n.gtsp.clear()


@pytest.mark.parametrize(("factor", "bound"), [([1, np.nan], 0.0), (1.0, [0, np.nan])])
def test_a_nan_never_removes_a_row(factor, bound):
    b = Builder.blank(Options.parse().market_of(triangle()))
    names = b.system.names("Generator")
    terms = [(factor, b.labels(b.variable("p", names)))]
    b.rows("masked", names, terms, "<=", bound, where=np.array([True, False]))
    with pytest.raises(gtsp.InputError, match=r"NaN at limit \[.*dear\]"):
        b.rows("limit", names, terms, "<=", bound)


@pytest.mark.thorough
def test_the_duals_of_storage_are_those_of_pypsa():
    """PyPSA has three pairs of bounds for one pair of outputs, and reports those of the state of charge."""
    n = network(3)
    n.add("Bus", "b")
    n.add("Load", "d", bus="b", p_set=50)
    n.add("Generator", "g", bus="b", p_nom=100, marginal_cost=[10.0, 20.0, 60.0])
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9}
    n.add("StorageUnit", "s", bus="b", p_nom=10, max_hours=5, state_of_charge_initial=3, **losses)
    expected = by_pypsa(n, assign_all_duals=True)
    n.gtsp.clear(assign_all_duals=True)
    for name in ("mu_upper", "mu_lower", "mu_energy_balance"):
        assert_allclose(n.storage_units_t[name], expected.storage_units_t[name], atol=1e-9, err_msg=name)
