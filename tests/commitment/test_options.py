"""Fixed statuses, `commitment=` and `uplift_period`, on a market that can be worked by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main
from tests.commitment.units import BUILDERS
from tests.markets import assert_verified, net_welfare, network

NAN = np.nan


def town(load=(80, 80, 10, 120), **coal):
    """Coal costs 20 between 50 and 100 MW, 100 to start and 30 to stand by. Gas costs 50."""
    n = network(len(load))
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=list(load))
    n.add("Generator", "gas", bus="A", p_nom=200, marginal_cost=50)
    data = {"p_min_pu": 0.5, "start_up_cost": 100, "stand_by_cost": 30, "up_time_before": 0} | coal
    n.add("Generator", "coal", bus="A", p_nom=100, marginal_cost=20, committable=True, **data)
    return n


def statuses(n, *values):
    return pd.DataFrame({"coal": values}, n.snapshots)


def coal_is_on(r):
    return r.generators.committed.sel(name="coal").to_numpy().tolist()


@pytest.mark.parametrize("builder", BUILDERS)
def test_a_table_fixes_some_statuses_and_leaves_the_others_free(builder):
    n = town()
    r = n.gtsp.clear(commitment=statuses(n, 0, NAN, NAN, NAN), **BUILDERS[builder])
    assert coal_is_on(r) == [0, 1, 0, 1]
    assert -net_welfare(r) == pytest.approx(4000 + 1730 + 500 + 3130)
    assert_verified(n, r)


def test_a_commitments_own_status_wins():
    n = town()
    n.gtsp.add("Commitment", "coal", unit="coal", status=[1, NAN, NAN, NAN])
    assert coal_is_on(n.gtsp.clear(commitment=statuses(n, 0, 0, 0, 1))) == [1, 0, 0, 1]


@pytest.mark.thorough
def test_an_earlier_result_fixes_the_statuses_of_other_markets(tmp_path):
    earlier, n = town(load=(80, 10, 10, 120)).gtsp.clear(), town()
    n.gtsp.add("Zone", "all", buses=["A"])
    earlier.to_netcdf(tmp_path / "earlier.nc")
    for r in (
        n.gtsp.clear(commitment=earlier, window=1),
        n.gtsp.clear(commitment=tmp_path / "earlier.nc", store=tmp_path / "held.zarr"),
        n.gtsp.clear_zonal(commitment=earlier),
    ):
        assert coal_is_on(r) == [1, 0, 0, 1]
        assert_verified(n, r)
    # Free power displaces coal in the first hour, and gas in the others.
    value = n.gtsp.value_generation("A", 10, price=0, commitment=earlier)
    assert value.value.item() == pytest.approx(10 * (20 + 50 + 50 + 50))


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.quick_cases("direct")
def test_a_minimum_time_is_waived_between_fixed_snapshots_alone(builder):
    n = town(load=(80,) * 4, min_down_time=3, up_time_before=1)
    for given, expected in (((1, 0, 1, 1), [1, 0, 1, 1]), ((1, 0, NAN, NAN), [1, 0, 0, 0])):
        r = n.gtsp.clear(commitment=statuses(n, *given), **BUILDERS[builder])
        assert coal_is_on(r) == expected
        assert_verified(n, r)


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.quick_cases("direct")
def test_a_fixed_stop_that_the_ramps_cannot_reach_comes_from_any_output(builder):
    ramps = {"ramp_limit_down": 0.1, "ramp_limit_shut_down": 0.5, "p_init": 100, "up_time_before": 1}
    n = town(load=(100, 100), **ramps)
    r = n.gtsp.clear(commitment=statuses(n, 1, 0), **BUILDERS[builder])
    assert r.generators.p.sel(name="coal").to_numpy() == pytest.approx([100, 0])
    assert_verified(n, r)


def test_a_link_has_start_up_costs_and_statuses_too():
    n = town(load=(80, 10, 80, 80))
    n.remove("Generator", "coal")
    n.add("Bus", "mine", carrier="coal")
    n.add("Generator", "fuel", bus="mine", p_nom=100, marginal_cost=20)
    n.add("Link", "coal", bus0="mine", bus1="A", p_nom=100, p_min_pu=0.5, committable=True, up_time_before=0)
    n.gtsp.add("Commitment", "coal", unit="coal", start_up_costs=[(1, 40), (2, 300)], status=[NAN] * 3 + [0])
    r = n.gtsp.clear()
    assert -net_welfare(r) == pytest.approx(1900 + 500 + 1640 + 4000)
    assert_verified(n, r)


@pytest.mark.parametrize("options", [{}, {"window": 1, "overlap": 3}, {"store": "periods.zarr"}], ids=str)
def test_uplift_by_period_does_not_set_a_gain_against_a_loss(options, tmp_path, monkeypatch):
    """Coal sets the price in the first two hours and loses 160. It gains 2,870 in the last."""
    monkeypatch.chdir(tmp_path)
    n = town()
    assert n.gtsp.clear().uplift.payment.sum() == 0
    r = n.gtsp.clear(uplift_period=2, **options)
    assert r.uplift.payment.sel(name="Generator:coal").item() == pytest.approx(160)
    assert r.loads.uplift_charge.item() == pytest.approx(160)
    assert_verified(n, r)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (lambda n: statuses(n, 1, 0.5, 0, 0), "status of Generator 'coal' is not 0, 1 or NaN"),
        (lambda n: statuses(n, 1, 1, 0, 0).iloc[:3], "has no snapshots 2025-01-06 03:00"),
        (lambda n: statuses(n, 1, 1, 0, 0).add_suffix("s"), "column 'coals' cannot be read"),
        (lambda n: [1, 1, 0, 0], "must be the result of a clearing"),
        (lambda n: "absent.csv", "absent.csv"),
    ],
)
def test_a_bad_commitment_is_named(table, message):
    with pytest.raises(gtsp.InputError, match=message):
        (n := town()).gtsp.clear(commitment=table(n))


def test_free_statuses_survive_storage(tmp_path):
    n = town()
    n.gtsp.add("Commitment", "coal", unit="coal", status=[0, NAN, NAN, 1], start_up_costs=[(1, 5), (2, 9)])
    n.export_to_netcdf(tmp_path / "town.nc")
    n.export_to_csv_folder(tmp_path / "town")
    for stored in ("town.nc", "town"):
        r = pypsa.Network(tmp_path / stored).gtsp.clear()
        assert -net_welfare(r) == pytest.approx(4000 + 1639 + 500 + 3035)


@pytest.mark.thorough
def test_a_users_own_optimize_call_starts_at_the_first_snapshot():
    n = town()
    n.gtsp.add("Commitment", "coal", unit="coal", status=[0, NAN, NAN, 1])
    n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
    assert coal_is_on(n.gtsp.results()) == [0, 1, 0, 1]
    with pytest.raises(gtsp.InputError, match="must begin at the first snapshot"):
        n.optimize(n.snapshots[2:], extra_functionality=n.gtsp.extra_functionality)


def test_the_command_line_takes_a_table_of_statuses(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (n := town()).export_to_netcdf("town.nc")
    statuses(n, 0, NAN, NAN, NAN).to_csv("statuses.csv", sep=";")
    with pytest.raises(SystemExit, match="0"):
        main(["clear", "town.nc", "--commitment", "statuses.csv", "--uplift-period", "2"])
    assert "uplift pays 130.00, to Generator coal" in " ".join(capsys.readouterr().out.split())
