"""Prices for parts of an hour, as ENTSO-E has published them since October 2025."""

import numpy as np
import pandas as pd
import pytest

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli import main

HEAD = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n'
BERLIN = "Europe/Berlin"
SWINGING = [30, 38, 44, 56]  # against 40: an obligation earns 2 an hour, and an option (4 + 16) / 4


def rows(zone, step, prices, day="2025-10-14", sequence="Without Sequence", clocks=False):
    """One local day, in which `prices` repeat."""
    first, end = (pd.Timestamp(day).tz_localize(BERLIN) + pd.DateOffset(days=k) for k in (0, 1))
    times = pd.date_range(first, end, freq=step)
    texts = [f"{t:%d/%m/%Y %H:%M:%S}" + (f" ({t:%Z})" if clocks and t.hour == 2 else "") for t in times]
    return [
        f'"{texts[k]} - {texts[k + 1]}","BZN|{zone}","{sequence}","{prices[k % len(prices)]}",""\n'
        for k in range(len(times) - 1)
    ]


@pytest.fixture
def export(write):
    return lambda *parts, name="prices.csv": write(HEAD + "".join(row for p in parts for row in p), name)


def rights(**attributes):
    right = {"source": "A", "sink": "B", "mw": 1, "timezone": BERLIN} | attributes
    return pd.DataFrame([right | {"hedge": hedge} for hedge in ("obligation", "option")], ["F", "O"])


def payoffs(path, **attributes):
    return gtsp.settle_ftrs(rights(**attributes), gtsp.read_prices(path)).total_payoff.values.tolist()


@pytest.mark.parametrize("step", ["15min", "30min", "h"])
def test_an_option_pays_by_the_quarter_whatever_the_other_zones_step(export, step):
    prices = gtsp.read_prices(export(rows("A", step, [40]), rows("B", "15min", SWINGING)))
    assert prices.index.equals(pd.date_range("2025-10-13 22:00", periods=96, freq="15min"))
    r = gtsp.settle_ftrs(rights(mw=10, premium=0.5), prices)
    assert r.total_payoff.values.tolist() == [24 * 20, 24 * 50]
    assert r.payoff.sel(name="O").values[:4].tolist() == [0, 0, 10, 40]
    assert (r.hours[0], r.energy[0], r.total_premium[0]) == (24, 240, 120)


def test_the_step_changes_within_a_file_or_between_files(export):
    september = rows("A", "h", [40], "2025-09-30") + rows("B", "h", [39, 47], "2025-09-30")
    october = rows("A", "15min", [40], "2025-10-01") + rows("B", "15min", SWINGING, "2025-10-01")
    for path in (
        export(september, october),
        [export(october, name="o.csv"), export(september, name="s.csv")],
    ):
        assert payoffs(path) == [12 * 6 + 24 * 2, 12 * 7 + 24 * 5]
        assert payoffs(path, end="2025-09-30 23:00") == [12 * 6, 12 * 7]


def test_an_hourly_file_that_comes_last_keeps_its_last_hour(export):
    assert payoffs([export(rows("A", "h", [40]), name="a.csv"), export(rows("B", "30min", [30, 60]))]) == [
        120,
        240,
    ]


@pytest.mark.parametrize(
    ("day", "hours", "clocks"),
    [("2025-10-26", 25, True), ("2025-10-26", 25, False), ("2026-03-29", 23, True)],
)
def test_the_days_on_which_the_clocks_change(export, day, hours, clocks):
    lines = rows("A", "h", [0], day, clocks=clocks) + rows("B", "15min", range(100), day, clocks=clocks)
    # Rows that name their clock may come in any order.
    prices = gtsp.read_prices(export(lines[::-1] if clocks else lines))
    assert prices.B.tolist() == list(range(4 * hours))
    assert gtsp.settle_ftrs(rights(start=day, end=day), prices).hours[0] == hours


def test_the_first_sequence_is_the_auctions(export):
    a, second = rows("A", "h", [40]), rows("B", "15min", [53], sequence="Sequence 2")
    first = rows("B", "h", [50], sequence="Sequence Sequence 1")
    assert len(gtsp.read_prices(export(a, second, first))) == 24
    assert payoffs(export(a, second, first)) == [240, 240]
    with pytest.raises(gtsp.InputError, match="price at 'B' is missing"):
        payoffs(export(a, second, first[1:]))
    with pytest.warns(UserWarning, match="no Sequence 1 for B"):
        assert payoffs(export(a, second)) == [312, 312]


def test_terms_and_classes(export):
    path = export(rows("A", "h", [40]), rows("B", "15min", SWINGING))
    assert payoffs(path, time_of_use="Mon-Fri HE9-20") == [12 * 2, 12 * 5]
    assert payoffs(path, start="2025-10-14 13:00", end="2025-10-14 13:00") == [2, 5]
    assert payoffs(path, start="2025-10-14 13:15", end="2025-10-14 13:30") == [(4 - 2) / 4, 4 / 4]
    part = gtsp.settle_ftrs(rights(), gtsp.read_prices(path), end="2025-10-14 02:00")
    assert part.total_payoff.values.tolist() == [3 * 2, 3 * 5]


def test_sizes_by_the_hour_or_by_the_quarter():
    quarters = pd.date_range("2025-10-14", periods=8, freq="15min")
    prices, held = pd.DataFrame({"A": 40, "B": SWINGING * 2}, quarters), rights(mw=np.nan)
    hourly = pd.DataFrame({"F": [1, 3], "O": [1, 3]}, quarters[::4])
    assert gtsp.settle_ftrs(held, prices, mw=hourly).total_payoff.values.tolist() == [4 * 2, 4 * 5]
    last = pd.DataFrame({"F": [0] * 7 + [2], "O": 1}, quarters)
    assert gtsp.settle_ftrs(held, prices, mw=last).total_payoff.values.tolist() == [2 * 16 / 4, 2 * 5]
    with pytest.raises(gtsp.InputError, match="mw has shorter intervals than prices"):
        gtsp.settle_ftrs(held, prices[::4], mw=last)


def test_a_missing_quarter_is_never_filled(export):
    a, b = rows("A", "15min", [40]), rows("B", "15min", SWINGING)
    with pytest.raises(gtsp.InputError, match=r"'B' is missing in the intervals of 15 minutes .* 22:15:00\."):
        payoffs(export(a, b[:1], b[2:]))
    prices = gtsp.read_prices(export(a, b))
    with pytest.raises(gtsp.InputError, match=r"prices are missing in the intervals .* 22:15:00\."):
        gtsp.settle_ftrs(rights(), prices.drop(prices.index[1]))
    with pytest.raises(gtsp.InputError, match="missing for a part of its term"):
        gtsp.settle_ftrs(rights(end="2025-10-14"), prices[:-1])


def test_an_hour_and_its_quarters_must_agree(export):
    hours, quarters = rows("B", "h", [42]), rows("B", "15min", SWINGING)
    with pytest.raises(
        gtsp.InputError, match=r"different prices .*\. See rows 2, 3, 4, 5, 6 and 115 more\.$"
    ):
        gtsp.read_prices(export(hours, quarters))
    with pytest.raises(gtsp.InputError, match="differs from that of an earlier file"):
        gtsp.read_prices([export(quarters, name="q.csv"), export(hours)])


def test_a_plain_table_of_quarters_unless_a_us_market_is_named(export, tmp_path):
    gtsp.read_prices(export(rows("A", "h", [40]), rows("B", "15min", SWINGING))).to_csv(tmp_path / "own.csv")
    assert payoffs(tmp_path / "own.csv") == [48, 120]
    with pytest.raises(gtsp.InputError, match=r"must be hourly\. See rows"):
        gtsp.read_prices(tmp_path / "own.csv", market="ercot", timezone="UTC")


def test_on_the_command_line(export, tmp_path):
    rights().rename_axis("name").to_csv(tmp_path / "rights.csv")
    path = export(rows("A", "h", [40]), rows("B", "15min", SWINGING))
    out = tmp_path / "out"
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["ftr", "settle", "--ftrs", f"{tmp_path}/rights.csv", "--prices", str(path), "--out", str(out)])
    result = pd.read_csv(out / "result.csv")
    assert (result.total_payoff.tolist(), result.hours.tolist()) == ([48, 120], [24, 24])
    assert len(pd.read_csv(out / "result-payoff.csv")) == 2 * 96
