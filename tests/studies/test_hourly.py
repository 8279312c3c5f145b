"""Values by snapshot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli.app import main
from tests.markets import random_grid

SITES = {"bus": "B", "price": 25, "source": "A", "sink": "B"}


def three_hours():
    """The prices at A and B are 10 and 20, then 30 and 30 with room on the line, then 10 and 40."""
    n = gtsp.examples.two_bus()
    n.set_snapshots(range(3))
    n.snapshot_weightings.loc[:, :] = np.array([[1.0], [2.0], [3.0]])
    n.generators_t.marginal_cost = pd.DataFrame(
        {"wind": [10, 30, 10], "gas": [20, 50, 40]}, n.snapshots, dtype=float
    )
    n.loads_t.p_set = pd.DataFrame({"town": [400, 50, 400]}, n.snapshots, dtype=float)
    return n


@pytest.mark.parametrize("integers", [False, True])
def test_gains_in_different_hours_are_no_substitutes(integers):
    n = three_hours()
    if integers:
        n.gtsp.add("Transaction", "idle", source="A", sink="B", mw=5, price=-99, all_or_nothing=True)
    s = n.gtsp.substitute(generation_mw=10, transfer_mw=10, by_snapshot=True, **SITES)
    assert_allclose(s.generation_value, [0, 2 * 10 * 5, 3 * 10 * 15])
    assert_allclose(s.transfer_value, [10 * 10, 0, 3 * 10 * 30])
    assert s.substitutable.values.tolist() == [False, False, True]
    assert_allclose(s.matching_generation_mw, [np.nan, 0, 20], atol=1e-3)
    assert_allclose(s.matching_transfer_mw, [0, np.nan, 5], atol=1e-3)


def test_bounds_and_saturation_by_hand():
    n = three_hours()
    v = n.gtsp.value_generation("B", [10, 350], 25, by_snapshot=True)
    # In the last hour, 300 MW displace the gas, and wind at 10 is cheaper than any more.
    assert_allclose(v.value.sel(mw=350), [0, 2 * 50 * 5, 3 * 300 * 15])
    assert_allclose(v.upper_bound.sel(mw=350), [0, 2 * 350 * 5, 3 * 350 * 15])
    assert_allclose(v.lmp.sel(mw=10), [20, 30, 40])
    assert_allclose(v.saturation_mw, [0, 50, 300])
    n.add(
        "Generator",
        "export",
        bus="B",
        p_nom=np.inf,
        p_max_pu=0,
        p_min_pu=pd.Series([0, -1.0, 0]),
        marginal_cost=26,
    )
    v = n.gtsp.value_generation("B", 10, 25, by_snapshot=True)
    assert_allclose(v.saturation_value, [0, np.inf, 3 * 300 * 15])


@pytest.mark.parametrize(("seed", "options"), [(0, {"outages": "all", "penalty": 300}), (1, {"window": 2})])
def test_hours_add_up_to_the_horizon_and_each_is_its_own_market(seed, options):
    n = random_grid(seed, 3)
    if seed:
        n.generators["marginal_cost_quadratic"] = 0.02
        n.set_scenarios({"low": 0.3, "high": 0.7})
        n.generators.loc["high", "marginal_cost"] = n.generators.loc["high", "marginal_cost"].to_numpy() * 2
    hourly = n.gtsp.value_generation("a3", [5, 40], 5, by_snapshot=True, **options)
    whole = n.gtsp.value_generation("a3", [5, 40], 5, **options)
    assert (hourly.value > 0).all()
    for name in ("value", "lower_bound", "upper_bound", "saturation_value"):
        assert_allclose(hourly[name].sum("snapshot"), whole[name], rtol=1e-6)
    assert ((hourly.lower_bound <= hourly.value + 1e-6) & (hourly.value <= hourly.upper_bound + 1e-6)).all()
    alone = n.gtsp.value_generation("a3", [5, 40], 5, snapshots=n.snapshots[1:2], **options)
    assert_allclose(hourly.value.isel(snapshot=1), alone.value, rtol=1e-6)


def test_coupled_snapshots_are_refused():
    n = three_hours()
    n.add("StorageUnit", "battery", bus="B", p_nom=10)
    with pytest.raises(gtsp.InputError, match="coupled by storage"):
        n.gtsp.value_transfer("A", "B", 10, by_snapshot=True)


def test_the_command_line(tmp_path, capsys):
    three_hours().export_to_netcdf(tmp_path / "n.nc")
    sites = [f"--{key}={value}" for key, value in SITES.items()]
    with pytest.raises(SystemExit, match="0"):
        main(["value", str(tmp_path / "n.nc"), "--mw=10", "--by-snapshot", *sites])
    assert "substitutes in 1 of 3 snapshots" in capsys.readouterr().out
