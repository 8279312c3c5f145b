"""Bad input, stores, pricing rules, and all that shows a real-time result or a settlement."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pypsa_gtsp as gtsp
from pypsa_gtsp import on_disk
from pypsa_gtsp.cli import main
from tests.markets import assert_verified, two_buses
from tests.real_time.markets import EXACT, assert_cash_adds_up, finer, one_unit, what_happened, with_forecast
from tests.real_time.test_by_hand import reference_markets


@pytest.fixture(scope="module")
def cleared():
    n, actual = reference_markets()
    r = n.gtsp.clear()
    return actual, r, actual.gtsp.clear(day_ahead=r)


def at(*times):
    return lambda n: n.set_snapshots(pd.to_datetime([f"2025-01-06 {time}" for time in times]))


def weighted(hours):
    return lambda n: setattr(n, "snapshot_weightings", n.snapshot_weightings * 0 + hours)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (at("00:30", "01:00"), "snapshot 2025-01-06 01:00:00 lies in no day-ahead snapshot"),
        (weighted(0.75), "00:00:00 lasts 0.75 h, and so ends after the next one starts"),
        (
            at("00:45"),
            "00:45:00 lasts 1 h, and so ends after its day-ahead snapshot 2025-01-06 00:00:00 ends",
        ),
        (lambda n: n.set_snapshots([0]), "snapshot 0 cannot be placed"),
        (lambda n: n.add("Bus", "C"), "only the real-time one has 'C'"),
        (lambda n: n.add("Generator", "new", bus="A", p_nom_extendable=True), "'new': nothing can be built"),
        (lambda n: n.add("Process", "P", bus0="A", bus1="B", committable=True), "'P': its day-ahead status"),
        (lambda n: setattr(n, "investment_periods", [2030]), "takes no investment periods"),
    ],
)
def test_a_network_that_does_not_fit_is_refused(cleared, change, message):
    actual = reference_markets()[1]
    change(actual)
    with pytest.raises(gtsp.InputError, match=message):
        actual.gtsp.clear(day_ahead=cleared[1])


def test_results_that_do_not_belong_together_are_refused(cleared):
    actual, r, rt = cleared
    other, zonal = two_buses(s_nom=10).gtsp.clear(), r.copy()
    zonal.attrs["kind"] = "zonal"
    for first, second, message in [
        (rt, r, "but it is a real-time result"),
        (zonal, rt, "but it is a zonal result"),
        (pd.DataFrame(), rt, "but it is not a result"),
        (r, r, r"real_time must be the result of actual.gtsp.clear\(day_ahead"),
        (other, rt, "cleared after another day-ahead result"),
    ]:
        with pytest.raises(gtsp.InputError, match=message):
            gtsp.settle_markets(first, second)
    with pytest.raises(gtsp.InputError, match="only the day-ahead one has 'B'"):
        one_unit([1]).gtsp.clear(day_ahead=r)
    with pytest.raises(gtsp.InputError, match="There is no option 'day_ahead'"):
        actual.gtsp.compare(day_ahead=r)


def test_a_result_that_lacks_its_past_or_its_signs_is_refused():
    n = one_unit([50, 50])
    n.add("Generator", "in kW", bus="A", sign=1e-3, p_nom=1000)
    r = n.gtsp.clear()
    with pytest.raises(gtsp.InputError, match="was cut from a result that starts at 2025-01-06 00:00"):
        n.gtsp.clear(n.snapshots[1:], day_ahead=r.isel(snapshot=[1]))
    del r.attrs["participants"], r.attrs["initial_state"]
    with pytest.raises(gtsp.InputError, match="does not record how Generator 'in kW' is connected"):
        gtsp.settle_markets(r, n.gtsp.clear(day_ahead=r))


def test_a_unit_that_is_no_longer_committable_is_named():
    n = one_unit([50])
    r = n.gtsp.clear()
    n.generators["committable"] = False
    with pytest.warns(UserWarning, match="'unit' is committable only in the day-ahead market"):
        n.gtsp.clear(day_ahead=r)


def test_an_infeasible_interval_names_its_time(cleared):
    actual = reference_markets()[1]
    actual.loads_t.p_set["load"] = [80, 230]
    words = r"(?s)00:30:00: Line 'AB' is 35 MW over.*real-time market.*penalty=.*load shedding"
    with pytest.raises(gtsp.InfeasibleError, match=words):
        actual.gtsp.clear(day_ahead=cleared[1])


def test_fast_start_prices_in_real_time():
    n = one_unit([10], up_time_before=0, start_up_cost=300, ramp_limit_up=0.1, ramp_limit_start_up=0.4)
    n.gtsp.add("Commitment", "quick", unit="unit", fast_start=True)
    actual = finer(n)
    actual.loads_t.p_set["town"] = [10, 90]
    rt = actual.gtsp.clear(day_ahead=n.gtsp.clear(), pricing="fast_start")
    # The start is spread over the 50 MWh that the unit could make.
    assert_allclose(rt.buses.lmp[:, 0], [100, 20 + 300 / 50])
    assert_verified(actual, rt)


@pytest.mark.thorough
@pytest.mark.parametrize("pricing", ["fast_start", "convex_hull"])
def test_each_pricing_rule_keeps_the_schedule_and_the_cash(pricing):
    n = with_forecast(4, hours=2)
    r, actual = n.gtsp.clear(pricing=pricing, **EXACT), what_happened(n, 4)
    rt, fixed = (actual.gtsp.clear(day_ahead=r, pricing=each, **EXACT) for each in (pricing, "fixed"))
    assert_allclose(rt.generators.p, fixed.generators.p, atol=1e-6)
    assert_verified(actual, rt)
    assert_cash_adds_up(gtsp.settle_markets(r, rt), r, rt)
    lost = actual.gtsp.lost_opportunity(rt)
    assert lost.min() > -1e-5
    if pricing == "convex_hull":
        assert lost.sum() <= actual.gtsp.lost_opportunity(fixed).sum() + 1e-5


@pytest.mark.thorough
def test_stores_give_what_memory_gives(tmp_path, monkeypatch):
    n = with_forecast(1, hours=2)
    actual, options = what_happened(n, 1), {"window": 2, **EXACT}
    r = n.gtsp.clear(uplift_period=1, **EXACT)
    wanted = gtsp.settle_markets(r, actual.gtsp.clear(day_ahead=r, **options))
    stored = n.gtsp.clear(uplift_period=1, store=tmp_path / "first.zarr", **EXACT)
    rt = actual.gtsp.clear(day_ahead=tmp_path / "first.zarr", store=tmp_path / "second.zarr", **options)
    monkeypatch.setattr(on_disk, "PIECE_SIZE", 60)
    s = gtsp.settle_markets(stored, rt)
    assert s.generators.profit.chunks
    for group in wanted.children:
        xr.testing.assert_allclose(s[group].to_dataset(), wanted[group].to_dataset(), atol=1e-6)
    n.loads_t.p_set *= 1.1
    with pytest.raises(gtsp.InputError, match="store"):
        actual.gtsp.clear(day_ahead=n.gtsp.clear(), store=tmp_path / "second.zarr", **options)


@pytest.mark.thorough
def test_a_real_time_result_is_explained_like_any_other():
    n = with_forecast(2, hours=2)
    actual = what_happened(n, 2)
    rt = actual.gtsp.clear(day_ahead=n.gtsp.clear(), window=2, **EXACT)
    lmp, ranges = rt.buses.lmp, actual.gtsp.price_ranges(rt)
    assert_allclose(lmp, np.clip(lmp, ranges.low, ranges.high), atol=1e-6)
    path = actual.gtsp.explain(rt, source="a0", sink="a3")
    assert_allclose(path.price_difference, lmp.sel(name="a3") - lmp.sel(name="a0"), atol=1e-6)
    assert_allclose(actual.gtsp.to_pypsa(rt).generators_t.p, rt.generators.p)
    rt["storage_units"]["day_ahead_level"] = rt.storage_units.stored + 1
    assert not actual.gtsp.verify(rt).ok.all()


def test_the_chart(cleared):
    s = gtsp.settle_markets(*cleared[1:])
    ax = gtsp.plot.spread(s)
    assert ax.get_title(loc="left") == "Both prices at B"
    assert_allclose([line.get_ydata() for line in ax.lines[1:]], [[10, 40, 40], [22, 22, 22]])
    plt.close(ax.figure)
    with pytest.raises(gtsp.InputError, match="no bus or hub 'b'. Did you mean 'B'"):
        gtsp.plot.spread(s, "b")


@pytest.mark.thorough
def test_the_commands(tmp_path, monkeypatch, capsys):
    def run(command):
        with pytest.raises(SystemExit, match="0"):
            main(command.split())
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    n, actual = reference_markets()
    n.gtsp.update("VirtualBid", "virtual", owner="fund")
    n.export_to_netcdf("forecast.nc")
    actual.export_to_netcdf("actual.nc")
    n.gtsp.clear().to_netcdf("first.nc")
    assert run("clear actual.nc --day-ahead first.nc --out second").startswith("Real-time market")
    assert json.loads(run("settle-markets first.nc second --json"))["balancing_congestion"] == pytest.approx(
        -75
    )
    assert "Virtual bids earn 30.00" in run("settle-markets first.nc second --out both")
    assert pd.read_csv("both/owners.csv", index_col="owner").net["fund"] == pytest.approx(30)
    assert "Both prices at B" in (tmp_path / "both" / "report.html").read_text("utf-8")
    assert_allclose(gtsp.open_result("both").buses.spread, [[0, 12], [0, -18]])
