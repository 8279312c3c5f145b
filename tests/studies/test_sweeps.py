import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.options import Options
from tests.markets import assert_verified, network, random_market, triangle


@pytest.fixture
def builds(monkeypatch):
    """Grows by one for each model that PyPSA builds, which is every one."""
    monkeypatch.setattr(Options, "builds_directly", lambda *_: False)
    calls, create = [], _internals.create_model_without_cycles
    monkeypatch.setattr(
        _internals, "create_model_without_cycles", lambda *args, **kw: calls.append(1) or create(*args, **kw)
    )
    return calls


def assert_same(point, fresh):
    """Every number of a fresh clearing. A sweep may list more contingencies and uplifts, with zeros."""
    for name, node in fresh.children.items():
        for variable, expected in node.data_vars.items():
            actual = point[name][variable]
            if name in ("contingencies", "uplift"):
                binding = point[name].shadow_price != 0 if name == "contingencies" else actual != 0
                actual = np.sort(actual.values[binding.values])
                expected = np.sort(expected.values[expected.values != 0])
            np.testing.assert_allclose(actual, expected, atol=1e-5, err_msg=f"{name}.{variable}")


def change(n, kind, name, attr, value):
    if kind in {c.name for c in n.components}:
        n.c[kind].static.loc[name, attr] = value
        if attr in n.c[kind].dynamic:
            n.c[kind].dynamic[attr] = n.c[kind].dynamic[attr].drop(columns=name, errors="ignore")
    else:
        n.gtsp.update(kind, name, **{attr: value})


def market_of_all_kinds(seed):
    n = random_market(seed)
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L6": 0.7}, mw=15, mw_reverse=12)
    n.gtsp.add("CapacityOffer", "extra", branch="gate", mw=4, price=0.7)
    n.gtsp.add("BranchOffer", "toll", branch="L3", price=0.3, switchable=False)
    n.gtsp.add("PhaseShifter", "shifter", branch="L4", mw=3, price=0.2)
    return n


@pytest.mark.parametrize(
    ("seed", "kind", "name", "attr", "top", "options"),
    [
        (0, "Transaction", "T0", "price", 30, {"outages": "all"}),
        (2, "CapacityOffer", "extra", "mw", 20, {"mode": "tsp", "engine": "full"}),
        (3, "PhaseShifter", "shifter", "mw", 20, {"outages": ["L1"]}),
        (4, "FTR", "F0", "mw", 900, {"reference_bus": "a2"}),
    ],
)
@pytest.mark.thorough
def test_every_point_equals_a_fresh_clearing(seed, kind, name, attr, top, options, builds):
    """The fresh clearing has a copy of the hours for each value."""
    values = np.random.default_rng(seed).uniform(0, top, 8)
    n = market_of_all_kinds(seed)
    swept = n.gtsp.sweep(kind, name, attr, values, **options)
    assert len(builds) == 1
    assert swept.totals.feasible.all()
    n.gtsp.update(kind, name, **{attr: values[3]})
    assert_verified(n, swept.isel(value=3))

    series = {(id(c.dynamic), key): frame for c in n.components for key, frame in c.dynamic.items()}
    n.set_snapshots(pd.date_range("2025-01-06", periods=2 * len(values), freq="h"))
    for c in n.components:
        for key in c.dynamic:
            old = series[id(c.dynamic), key]
            c.dynamic[key] = pd.concat([old] * len(values)).set_axis(n.snapshots)
    n.gtsp.update(kind, name, **{attr: values.repeat(2)})
    fresh = n.gtsp.clear(**options)
    for node in set(fresh.children) - {"contingencies", "uplift"}:
        for variable, expected in fresh[node].data_vars.items():
            # Rights are funded over the whole horizon, which here is another one.
            if "snapshot" in expected.dims and variable not in ("paid", "net", "ftr_shortfall"):
                actual = swept[node][variable].values.reshape(expected.shape)
                np.testing.assert_allclose(actual, expected, atol=1e-5, err_msg=f"{node}.{variable}")


@pytest.mark.parametrize(
    ("kind", "name", "attr", "values", "checked", "models"),
    [
        ("Transaction", "T1", "price", [np.inf, -5, 0, 3, 8, 20], np.inf, 1),
        ("Bid", "B0", "price_quadratic", [0, -0.1, -0.4, -0.7, -1.2, -2], -0.4, 1),
        ("CapacityOffer", "extra", "reservation_price", [0, 2, 5, 40, 90], 5, 1),
        ("Load", ["a2", "a3"], "p_set", [5, 20, 40, 60], 40, 3),
        ("Line", "L0", "x", [0.1, 3], 3, 2),
    ],
)
@pytest.mark.thorough
def test_values_that_change_the_structure_and_attributes_of_pypsa(
    kind, name, attr, values, checked, models, market, builds
):
    n = market.copy()
    swept = n.gtsp.sweep(kind, name, attr, values)
    assert len(builds) == models
    assert n.equals(market)
    assert swept.totals["value"].values.tolist() == values
    change(n, kind, name, attr, checked)
    assert_same(swept.sel(value=checked), n.gtsp.clear())


def test_a_size_that_is_a_coefficient_of_a_binary():
    """AB has room for 30 MW more, and each MW beyond that costs 30."""
    n = triangle()
    n.loads.p_set = 60
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=1, price=10, all_or_nothing=True)
    swept = n.gtsp.sweep("Transaction", "T", "mw", [0, 20, 30, 44, 46, 60])
    assert swept.transactions.p.values.ravel() == pytest.approx([0, 20, 30, 44, 0, 0])
    assert swept.uplift.payment.sel(name="Transaction:T").values == pytest.approx([0, 0, 0, 44 * 20, 0, 0])


@pytest.mark.thorough
def test_an_infeasible_point_is_flagged_and_the_rest_go_on(tmp_path):
    n = triangle(2)
    n.loads_t.p_set["town"] = [120.0, 60.0]
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=1)
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=200)
    n.generators.loc["dear", "p_nom"] = 100
    values = [10, 80, 50, 95, 30]
    swept = n.gtsp.sweep("Transaction", "T", "mw", values)
    assert swept.totals.feasible.values.tolist() == [True, False, True, False, True]
    np.testing.assert_allclose(swept.generators.p.sel(name="dear")[:, 0], [40, np.nan, 80, np.nan, 60])
    assert all(
        v.isnull().all() for node in swept.sel(value=80).leaves for v in node.values() if v.dtype == float
    )
    # At 80 only the first hour fails.
    xr.testing.assert_allclose(n.gtsp.sweep("Transaction", "T", "mw", values, window=1), swept)

    assert swept.totals["value"].attrs == {"units": "MW", "long_name": "mw of Transaction T"}
    assert (swept.attrs["swept_kind"], swept.attrs["swept_attribute"]) == ("Transaction", "mw")
    assert json.loads(swept.attrs["swept_names"]) == ["T"]
    swept.to_netcdf(tmp_path / "sweep.nc")
    xr.testing.assert_identical(xr.load_datatree(tmp_path / "sweep.nc"), swept)


def test_a_users_own_rows_see_each_value():
    def cap(n, snapshots):
        most = n.gtsp.table("Bid").price["buyer"] ** 2 / 100
        n.model.add_constraints(n.model["gtsp-Bid-p"] <= most, name="cap")

    n = triangle()
    n.gtsp.add("Bid", "buyer", bus="A", mw=100, price=1)
    swept = n.gtsp.sweep("Bid", "buyer", "price", [20, 30], extra_functionality=cap)
    assert swept.bids.p.values.ravel() == pytest.approx([4, 9])


def test_a_rolling_horizon_has_its_own_past_at_each_value():
    n = triangle(2)
    n.add("StorageUnit", "battery", bus="B", p_nom=20)
    swept = n.gtsp.sweep("StorageUnit", "battery", "state_of_charge_initial", [5, 32], window=1)
    np.testing.assert_allclose(swept.storage_units.p.squeeze("name"), [[5, 0], [20, 12]], atol=1e-9)


@pytest.mark.thorough
def test_volume_by_hand(tmp_path, builds):
    """B's seller can serve its whole load, so TSP clears until the trades alone fill AB with 90 MW."""
    n = triangle(2)
    n.gtsp.add("Transaction", "flat", source="A", sink="B", mw=[10, 20], price=12)
    n.gtsp.add("Transaction", "steps", source="A", sink="B", blocks=[(10, 50), (10, 5)])
    swept = n.gtsp.sweep_volume([2, 0, 1, 3, 0.5])
    totals = swept.totals
    assert len(builds) == 1
    assert totals.critical_factor == pytest.approx(90 / 40)
    assert totals.feasible.sel(mode="tsp").values.tolist() == [True, True, True, False, True]
    assert totals.feasible.sel(mode="gtsp").all()
    share = totals.bilateral_share.sel(factor=2).values
    assert share == pytest.approx([40 / 280, 140 / 380, 140 / 380])
    assert gtsp.relative_error(swept).transactions.p.sel(factor=2, name="steps").values == pytest.approx(
        [1, 1]
    )
    swept.to_netcdf(tmp_path / "volume.nc")
    xr.testing.assert_equal(xr.load_datatree(tmp_path / "volume.nc"), swept)

    n.gtsp.update("Transaction", "flat", mw=[20, 40])
    n.gtsp.update("Transaction", "steps", blocks=[(20, 50), (20, 5)])
    assert_same(swept.sel(factor=2), n.gtsp.compare())


@pytest.mark.thorough
def test_tsp_clears_up_to_the_critical_factor_and_no_further():
    n = random_market(2)
    n.gtsp.remove("Transaction", "T3")
    critical = n.gtsp.sweep_volume([1], outages="all").totals.critical_factor.item()
    around = n.gtsp.sweep_volume(critical * np.array([0.5, 1 - 1e-6, 1 + 1e-6]), outages="all")
    assert around.totals.feasible.sel(mode="tsp").values.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("mw", "critical"),
    [([10, 10], 21), ([1, 10], np.nan)],
)
def test_a_market_that_needs_its_counterflows(mw, critical):
    """Only 90 MW of the 120 can reach B, unless 30 to 210 MW are traded the other way."""
    n = triangle(2)
    n.generators.loc["dear", "p_nom"] = 0
    n.gtsp.add("Transaction", "T", source="B", sink="A", mw=mw)
    assert n.gtsp.sweep_volume([1]).totals.critical_factor.item() == pytest.approx(critical, nan_ok=True)


@pytest.mark.parametrize(("rating", "critical"), [(5000, 500), (np.inf, np.inf)])
def test_a_critical_factor_far_beyond_the_sweep(rating, critical):
    n = network()
    n.add("Bus", ["A", "B"])
    n.add("Line", "AB", bus0="A", bus1="B", x=0.1, s_nom=rating)
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=10, price=1)
    n.gtsp.add("BranchOffer", "offer", branch="AB", switchable=rating < np.inf)
    assert n.gtsp.sweep_volume([1]).totals.critical_factor.item() == pytest.approx(critical)


@pytest.fixture(scope="module")
def market():
    n = market_of_all_kinds(1)
    n.gtsp.update("Transaction", "T2", price_quadratic=-1)
    return n


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("Transactions", "T0", "mw", [1]), "Did you mean 'Transaction'"),
        (("Transaction", ["T0", "X", "Y"], "mw", [1]), "Transaction 'X', 'Y': no such component"),
        (("Transaction", [], "mw", [1]), "names is empty"),
        (("Transaction", "T0", "sink", [1]), "must be one of 'mw', 'price', 'price_quadratic'"),
        (("Transaction", "T0", "mw", []), "list is empty"),
        (("Transaction", "T0", "mw", [3, -1, "x"]), "(?s)mw = -1 is negative.*mw = 'x' is not a number"),
        (("Transaction", "T0", "mw", [3, 3]), "repeats 3.0"),
        (("Transaction", "T2", "price", [3, np.inf]), "needs a finite price"),
        (("Transaction", "T3", "price", [3]), "either blocks or price"),
        (("Line", "L99", "s_nom", [3]), "Line 'L99': no such component"),
        (("Line", "L0", "s_nom_opt", [3]), "Did you mean 's_nom"),
        (("Line", "L0", "s_nom", [np.nan]), "is not a number"),
        (("Generator", "Ga0", "min_up_time", [1.5]), "not a whole number"),
    ],
)
def test_bad_input_is_refused_before_any_work(market, arguments, message, builds):
    with pytest.raises(gtsp.InputError, match=message):
        market.gtsp.sweep(*arguments)
    assert not builds


def test_bad_volumes(market):
    with pytest.raises(gtsp.InputError, match="factor = -1 is negative"):
        market.gtsp.sweep_volume([1, -1])
    with pytest.raises(gtsp.InputError, match="takes no mode"):
        market.gtsp.sweep_volume([1], mode="tsp")
    with pytest.raises(gtsp.InputError, match="has none"):
        triangle().gtsp.sweep_volume([1])
