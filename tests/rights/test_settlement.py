"""Calendars, and settlement against published prices."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_gtsp as gtsp
from tests.markets import triangle

NEW_YORK = "America/New_York"
CLASSES = ["all", "on_peak", "off_peak", "peak_weekday", "peak_weekend", "night"]


def flat_prices(start="2021-12-01", end="2023-02-01"):
    return pd.DataFrame({"A": 1.0, "B": 4.0}, pd.date_range(start, end, freq="h"))


def rights(count=1, **attributes):
    names = [f"F{k}" for k in range(count)]
    return pd.DataFrame({"source": "A", "sink": "B", "mw": 2.0, **attributes}, names)


def covered(prices=None, **attributes):
    payoff = gtsp.settle_ftrs(rights(**attributes), flat_prices() if prices is None else prices).payoff
    return [str(time)[:13] for time in payoff.indexes["snapshot"][payoff.to_numpy()[:, 0] != 0]]


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        # 23 working days and 8 others, and the clocks skip an hour of the night.
        ("2022-03-01", "2022-03-31", [743, 368, 375, 368, 128, 247]),
        # 21 working days and 9 others with Thanksgiving, and the clocks repeat an hour.
        ("2022-11-01", "2022-11-30", [721, 336, 385, 336, 144, 241]),
    ],
)
@pytest.mark.parametrize("zone", [NEW_YORK, "America/Chicago"])
def test_hour_counts_in_both_daylight_saving_months(start, end, hours, zone):
    r = gtsp.settle_ftrs(rights(6, start=start, end=end, time_of_use=CLASSES, timezone=zone), flat_prices())
    assert r.hours.to_numpy().tolist() == hours
    assert r.payoff.sum("snapshot").to_numpy().tolist() == [6 * count for count in hours]


def test_nerc_holidays():
    # Christmas 2021 and New Year 2022 are Saturdays and stay; a year later both move from Sunday.
    peak_days = {hour[:10] for hour in covered(time_of_use="on_peak")}
    weekdays = set(pd.bdate_range("2021-12-01", "2023-01-31").strftime("%Y-%m-%d"))
    holidays = ["2022-05-30", "2022-07-04", "2022-09-05", "2022-11-24", "2022-12-26", "2023-01-02"]
    assert sorted(weekdays - peak_days) == holidays


@pytest.mark.parametrize(
    ("attributes", "first", "last"),
    [
        ({"time_of_use": "on_peak"}, "06-01 07", "06-01 22"),
        ({"time_of_use": "peak_weekday"}, "06-01 06", "06-01 21"),
        ({"timezone": NEW_YORK}, "06-01 04", "06-02 03"),
        ({"timezone": "Asia/Kolkata"}, "05-31 19", "06-01 18"),
        ({"start": "2022-06-01 05:00", "end": "2022-06-02 00:00"}, "06-01 05", "06-02 00"),
        ({"start": "2022-06-01T05:00+02:00", "timezone": NEW_YORK}, "06-01 03", "06-02 03"),
        ({"start": dt.date(2022, 6, 1), "end": pd.Timestamp("2022-06-02")}, "06-01 00", "06-02 23"),
        (
            {"start": "2022-11-06 01:00", "end": "2022-11-06 01:00", "timezone": NEW_YORK},
            "11-06 05",
            "11-06 06",
        ),
        (
            {"start": "2022-03-13 02:00", "end": "2022-03-13 04:00", "timezone": NEW_YORK},
            "03-13 07",
            "03-13 08",
        ),
        ({"start": "2022-03-13", "end": "2022-03-13 02:00", "timezone": NEW_YORK}, "03-13 05", "03-13 06"),
    ],
)
def test_first_and_last_hour(attributes, first, last):
    hours = covered(**{"start": "2022-06-01", "end": "2022-06-01"} | attributes)
    assert (hours[0], hours[-1]) == (f"2022-{first}", f"2022-{last}")


def test_an_index_with_a_zone_gives_its_clock_to_rights_without_one():
    prices = flat_prices().tz_localize("UTC").tz_convert(NEW_YORK).iloc[::-1]
    term = {"start": "2022-06-01", "end": "2022-06-01", "time_of_use": "on_peak"}
    assert covered(prices, **term)[0] == "2022-06-01 11"
    assert covered(prices, **term, timezone="America/Chicago")[0] == "2022-06-01 12"


def test_payoffs_premiums_and_owners_by_hand(tmp_path):
    hours = pd.date_range("2025-01-06", periods=3, freq="h")
    prices = pd.DataFrame({7: [10, 10, 10], "B": [15, 8, 10], "gate": [0, 4, -1]}, hours)
    table = pd.DataFrame(
        [
            {"source": "7", "sink": "B", "mw": 10, "premium": 0.5, "owner": "x"},
            {"source": 7, "sink": "B", "mw": 10, "premium": 1, "hedge": "option", "owner": "x"},
            {
                "source": "7",
                "sink": "B",
                "mw": 4,
                "premium": 2,
                "hedge": "option",
                "side": "sell",
                "owner": "y",
            },
            {"flowgate": "gate", "mw": 2, "premium": 0},
            {"source": "gone", "sink": "B", "mw": 1, "premium": 9},
        ]
    ).assign(active=[True] * 4 + [False])
    r = gtsp.settle_ftrs(table, prices)
    assert r.payoff.T.to_numpy().tolist() == [[50, -20, 0], [50, 0, 0], [-20, 0, 0], [0, 8, -2], [0, 0, 0]]
    assert r.total_net.to_numpy().tolist() == [15, 20, 4, 6, 0]
    assert gtsp.ftrs_by_owner(r).to_dataframe().to_dict("index") == {
        "": {"payoff": 6, "premium": 0, "net": 6},
        "x": {"payoff": 80, "premium": 45, "net": 35},
        "y": {"payoff": -20, "premium": -24, "net": 4},
    }
    r.to_netcdf(tmp_path / "r.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "r.nc"), r)
    assert gtsp.settle_ftrs(table.iloc[:0], prices).payoff.shape == (3, 0)


def test_a_networks_table_and_its_series():
    n = triangle(3)
    n.gtsp.add("FTR", "fixed", source="A", sink="B", mw=1, start="2025-01-06 01:00")
    n.gtsp.add("FTR", "shaped", source="A", sink="B", mw=[1, 2, 3])
    prices = flat_prices("2025-01-06", "2025-01-06 02:00")
    r = gtsp.settle_ftrs(n.gtsp.table("FTR"), prices, mw=n.gtsp.series("FTR", "mw"))
    assert r.payoff.T.to_numpy().tolist() == [[0, 3, 3], [3, 6, 9]]
    with pytest.raises(gtsp.InputError, match="FTR 'shaped': mw = nan"):
        gtsp.settle_ftrs(n.gtsp.table("FTR"), prices)


def test_one_month_of_longer_terms():
    table = rights(3, start=["2022-01-01", "2022-04-01", None], end="9999-12-31", timezone=NEW_YORK)
    march = flat_prices("2022-03-01 05:00", "2022-04-01 03:00")
    r = gtsp.settle_ftrs(table, march, start="2022-03-01", end="2022-03-31")
    assert r.hours.to_numpy().tolist() == [743, 0, 743]


def test_hours_that_no_right_covers_need_no_price():
    prices = flat_prices("2022-06-01 07:00", "2022-06-02 22:00").drop(pd.Timestamp("2022-06-02 03:00"))
    prices.loc["2022-06-02 04:00", "B"] = np.nan
    r = gtsp.settle_ftrs(rights(start="2022-06-01", end="2022-06-02", time_of_use="on_peak"), prices)
    assert r.total_payoff.item() == 32 * 6


JUNE = flat_prices("2022-06-01", "2022-06-30 23:00")
NOON = pd.Timestamp("2022-06-15 12:00")


@pytest.mark.parametrize(
    ("table", "prices", "message"),
    [
        (rights(3, sink=["b", "B", "b"]), JUNE, "FTR 'F0', 'F2': sink 'b' is not a column.*Did you mean 'B'"),
        (rights(2), JUNE.drop(NOON), "FTR 'F0', 'F1': prices are missing.*2022-06-15 12:00"),
        (rights(), JUNE.assign(B=JUNE.B.drop(NOON)), "'F0': the price at 'B' is missing.*2022-06-15 12:00"),
        (rights(), JUNE.assign(A="n/a"), "the price at 'A' is missing.* and 717 more"),
        (rights(2, end=["2022-06-30", "2022-07-01"]), JUNE, "FTR 'F1': prices are missing for a part"),
        (rights(start="2022-06-01", end="2022-06-30", timezone=NEW_YORK), JUNE, "such as 2022-07-01 00:00"),
        (rights(start="2021-01-01"), JUNE, "prices are missing for a part"),
        (rights(start="2030-01-01"), JUNE, "prices are missing for its term"),
        (rights(2, start="2022-06-02", end="2022-06-01"), JUNE, "FTR 'F0', 'F1': end is before start"),
        (rights(start="06/01/2022"), JUNE, "not a date written as YYYY-MM-DD"),
        (rights(hegde="option"), JUNE, "Did you mean 'hedge'"),
        (rights().drop(columns="mw"), JUNE, "mw is required"),
        (rights(), pd.concat([JUNE, JUNE.loc[[NOON]]]), "repeats the times 2022-06-15 12:00"),
        (rights(), JUNE.resample("5min").ffill(), "or quarter hour"),
        (rights(), JUNE.reset_index(drop=True), "times as its index"),
        (rights(), JUNE.iloc[:0], "no rows"),
        (rights(), JUNE[["A", "B", "B"]], "repeats the columns B"),
    ],
)
def test_bad_input(table, prices, message):
    with pytest.raises(gtsp.InputError, match=message):
        gtsp.settle_ftrs(table, prices)
