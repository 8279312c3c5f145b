import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from tests.markets import assert_verified, triangle

EXPECTED = json.loads((Path(__file__).parents[1] / "data" / "ieee14.json").read_text())["results"]
FIGURES = {
    "welfare": "totals/welfare",
    "congestion_rent": "totals/congestion_rent",
    "sellers_mw": "generators/p",
    "buyers_mw": "bids/p",
    "transactions_mw": "transactions/p",
    "lmp": "buses/lmp",
    "flow": "lines/flow",
    "shadow_price": "lines/shadow_price",
    "ftr_payoff": "ftrs/payoff",
    "seller_surplus": "generators/surplus",
}


def assert_figures(r, mode):
    assert set(FIGURES) == set(EXPECTED[mode])
    for figure, path in FIGURES.items():
        np.testing.assert_allclose(
            r[path].squeeze(), EXPECTED[mode][figure], rtol=0, atol=1e-6, err_msg=figure
        )


@pytest.fixture(scope="module")
def comparison():
    return gtsp.examples.ieee14().gtsp.compare()


@pytest.mark.parametrize("mode", EXPECTED)
@pytest.mark.quick_cases("gtsp")
def test_every_figure_of_the_14_bus_case(comparison, mode):
    n = gtsp.examples.ieee14()
    for r in (comparison.sel(mode=mode), n.gtsp.clear(mode=mode, engine="full")):
        assert_figures(r, mode)
        assert_verified(n, r)


@pytest.mark.parametrize("solver", ["highs", "piqp"])
def test_a_named_solver_gives_unbiased_prices(solver):
    assert_figures(gtsp.examples.ieee14().gtsp.clear(solver_name=solver), "gtsp")


def test_own_solve_call_gives_the_same_figures():
    n = gtsp.examples.ieee14()
    n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
    assert_figures(n.gtsp.results(), "gtsp")


def test_efficiency_loss_and_relative_error(comparison):
    welfare = np.array([EXPECTED[mode]["welfare"] for mode in comparison.totals["mode"].values])
    np.testing.assert_allclose(
        comparison.totals.efficiency_loss.sum("snapshot"), welfare[2] - welfare, atol=2e-6
    )
    error = gtsp.relative_error(comparison)
    assert error.totals.welfare.item() == pytest.approx(1 - welfare[1] / welfare[0])
    assert error.transactions.p.values.ravel().tolist() == [0, np.inf, np.inf, 0, 0]
    assert "feasible" not in error.totals


def test_summary(comparison):
    table = gtsp.summary(comparison)
    assert table.loc["welfare", "tsp"] == pytest.approx(EXPECTED["tsp"]["welfare"])
    assert table.loc["curtailed_mwh"].tolist() == pytest.approx([280, 0, 0])


@pytest.mark.thorough
def test_results_are_described_and_survive_netcdf(comparison, tmp_path):
    n = triangle(2)
    n.lines.s_nom = [130, 60, 200]
    secure = n.gtsp.clear(outages="all")
    for number, r in enumerate(
        [comparison, gtsp.relative_error(comparison), n.gtsp.compare(outages="all"), secure]
    ):
        for node in r.leaves:
            assert all({"units", "long_name"} <= set(values.attrs) for values in node.data_vars.values())
        r.to_netcdf(tmp_path / f"{number}.nc")
        stored = xr.load_datatree(tmp_path / f"{number}.nc")
        xr.testing.assert_equal(stored, r)
    assert_verified(n, stored)


def test_an_infeasible_mode_is_nan_and_the_network_is_left_alone():
    n = triangle()
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=500, price=1)
    before = n.copy()
    c = n.gtsp.compare()
    assert c.totals.feasible.values.tolist() == [True, False, True]
    assert c.buses.lmp.sel(mode="tsp").isnull().all()
    assert np.isnan(gtsp.summary(c).loc["welfare", "tsp"])
    assert n.equals(before)
    n.loads.p_set = 1e4
    assert not n.gtsp.compare().totals.feasible.any()
