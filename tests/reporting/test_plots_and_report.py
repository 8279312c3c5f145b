import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pypsa_gtsp as gtsp
from pypsa_gtsp.reporting.digest import Digest
from tests.markets import triangle

SCRIPT = "<script>document.title='ran'</script>"


@pytest.fixture(scope="module")
def n():
    """`triangle` with awkward names, two scenarios, a firm transaction and a bidding one, and a right."""
    n = triangle(2)
    n.rename_component_names("Bus", C="<script>")
    n.lines = n.lines.rename({"AC": r"$\x$"})
    n.gtsp.add("Transaction", [SCRIPT, "_T"], source="A", sink="B", mw=[30, 20], price=[np.inf, 5])
    n.gtsp.add("FTR", "F", source="A", sink="B", mw=120)
    n.set_scenarios({"a": 0.25, "b": 0.75})
    return n


@pytest.fixture(scope="module")
def r(n):
    return n.gtsp.clear()


def drawn(chart, *args, **kwargs):
    ax = Figure().add_subplot()
    assert chart(*args, ax=ax, **kwargs) is ax
    ax.figure.draw_without_rendering()
    return ax


def bars(ax):
    return pytest.approx(np.array([[bar.get_width() for bar in group] for group in ax.containers]), abs=1e-6)


def test_charts_of_a_clearing(r):
    slack, binding, buses = drawn(gtsp.plot.price_map, r).collections
    assert (len(slack.get_segments()), len(binding.get_segments())) == (2, 1)
    np.testing.assert_allclose(buses.get_array(), [10, 40, 25])
    np.testing.assert_allclose(drawn(gtsp.plot.prices, r, "B").lines[0].get_ydata(), 40)
    assert bars(drawn(gtsp.plot.schedules, r)) == [[30, 20], [30, 0]]
    assert bars(drawn(gtsp.plot.rents, r, most=2)) == [[3600, 900]]
    ax = drawn(gtsp.plot.ftr_payoffs, r)
    assert (bars(ax), ax.get_title("left")) == ([[7200], [5400]], "FTR payoffs, 75% funded")


@pytest.mark.thorough
def test_charts_of_studies(n, tmp_path):
    volume = n.gtsp.sweep_volume([1, 0.5])
    assert bars(drawn(gtsp.plot.modes, volume.sel(factor=1), "transactions/p")) == [[30, 0], [30, 20]]
    lines = drawn(gtsp.plot.sweep, volume, "transactions/p", "_T").lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], [[0, 0], [10, 20], [10, 20]], atol=1e-6)
    value = n.gtsp.value_transfer("A", "B", [10, 20, 500])
    np.testing.assert_allclose(drawn(gtsp.plot.value_curve, value).lines[0].get_ydata()[:2], [600, 1200])
    for result, text in (
        (volume, "Bilateral share"),
        (volume.sel(factor=1), "Efficiency loss"),
        (value, "1,200.00"),
    ):
        assert text in gtsp.report(result, tmp_path / "report.html").read_text()
    with pytest.raises(gtsp.InputError, match="Choose one factor"):
        gtsp.plot.modes(volume)


def test_overloads_after_outages_are_drawn_too(tmp_path):
    n = triangle(2)
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=30)
    n.gtsp.add_redispatch_offers()
    relief = n.gtsp.relieve(outages=["AC"])
    ax = drawn(gtsp.plot.overloads, relief)
    # Of the 150 MW from A, the pool sends four fifths. AB carries all of it without AC, and else two thirds.
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Line AB without Line AC", "Line AB"]
    assert bars(ax) == [[72, 32], [18, 8]]
    assert "Overloads after outages" in gtsp.report(relief, tmp_path / "new" / "report.html").read_text()
    # Both hours share a row. Each MW is moved from the seller at 10 to that at 40.
    (table,) = Digest.of(relief, 5).opening.tables
    assert table.cells.values.tolist() == [
        ["Line AB after the loss of Line AC", "2", "90.00", "90.00", "30.00"]
    ]


def test_a_day_without_snapshots_is_drawn_without_a_price(r):
    hours = pd.date_range("2025-01-01", periods=41 * 24, freq="h")
    hours = hours[hours.day_of_year != 2]
    buses = r["buses"].to_dataset().isel(snapshot=[0] * len(hours)).assign_coords(snapshot=hours)
    line = drawn(gtsp.plot.prices, xr.DataTree.from_dict({"buses": buses})).lines[0]
    np.testing.assert_allclose(line.get_ydata()[:3], [10, np.nan, 10])


def test_the_wrong_kind_of_result_is_refused(r, tmp_path):
    for chart in (
        gtsp.plot.modes,
        gtsp.plot.sweep,
        gtsp.plot.overloads,
        gtsp.plot.awards,
        gtsp.plot.value_curve,
    ):
        with pytest.raises(gtsp.InputError, match="takes the result of"):
            chart(r, ax=Figure().add_subplot())
    with pytest.raises(gtsp.InputError, match="not a result"):
        gtsp.report(r.buses, tmp_path / "report.html")


def test_the_report_shows_names_as_text_in_a_browser(r, tmp_path):
    page = gtsp.report(r, tmp_path / "report.html")
    assert all(
        source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)"', page.read_text())
    )
    browser = (
        shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("there is no Chromium")
    )
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [
        "--headless",
        "--no-first-run",
        *(f"--disable-{part}" for part in quiet),
        f"--user-data-dir={tmp_path}/p",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    )
    assert "<title>Market clearing</title>" in shown.stdout
    assert "<td>&lt;script&gt;</td>" in shown.stdout
    assert "<script" not in shown.stdout
    assert shown.stdout.count("<img ") == 6
    assert "<title>Bus &lt;script&gt;: 25.00 per MWh on average</title>" in shown.stdout
    assert "<dt>Congestion rent</dt><dd>5,400.00</dd>" in shown.stdout
