"""Reading and settling ERCOT's files, against a bare `read_csv` and `pivot`, which check nothing."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pypsa_gtsp as gtsp
from benchmarks.harness import Benchmark, Outcome, compare, require_equal
from pypsa_gtsp.cli.app import app

POINTS = 1000
RIGHTS = 95_000
OWNERS = 200


def write_prices(path: Path, hours: int) -> None:
    """Write made-up prices in ERCOT's layout."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n")
        for hour in pd.date_range("2023-01-01", periods=hours, freq="h", tz="America/Chicago"):
            when, flag = f"{hour:%m/%d/%Y},{hour.hour + 1:02}:00", "NY"[hour.fold]
            prices = enumerate(random.normal(30, 20, POINTS).tolist())
            file.writelines(f"{when},POINT_{point},{price:.2f},{flag}\n" for point, price in prices)


def our_reading(path: Path) -> Callable[[], float]:
    return lambda: float(gtsp.read_prices(path).to_numpy().sum())


def plain_reading(path: Path) -> Callable[[], float]:
    hour = ["DeliveryDate", "HourEnding", "DSTFlag"]
    return lambda: float(pd.read_csv(path).pivot(index=hour, columns="SettlementPoint").to_numpy().sum())


def a_year_of_prices() -> Outcome:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        write_prices(path, 8760)
        ours, plain = compare((our_reading, path), (plain_reading, path))
    require_equal(ours, plain)
    speed = plain.seconds / ours.seconds
    return Outcome(ours, plain, f"{speed:.1f}x as fast", speed >= 1 and ours.gigabytes < 3)


def write_auction(path: Path) -> None:
    """Write made-up awards for January in ERCOT's layout."""
    random = np.random.default_rng(1)
    points = [f"POINT_{point}" for point in range(POINTS)]
    drawn = {
        "AccountHolder": [f"X{owner}" for owner in range(OWNERS)],
        "HedgeType": ["OBL", "OPT"],
        "BidType": ["BUY", "SELL"],
        "Source": points,
        "Sink": points,
        "StartDate": ["01/01/2023"],
        "EndDate": ["01/31/2023"],
        "TimeOfUse": ["PeakWD", "PeakWE", "Off-peak"],
        "MW": np.arange(1, 500) / 10,
        "ShadowPricePerMWH": np.arange(-999, 999) / 100,
    }
    awards = pd.DataFrame({header: random.choice(cells, RIGHTS) for header, cells in drawn.items()})
    awards.to_csv(path, index_label="CRR_ID")


def our_settling(folder: Path) -> Callable[[], float]:
    def settle() -> float:
        paths = [f"--ftrs={folder / 'awards.csv'}", f"--prices={folder / 'prices.csv'}", f"--out={folder}"]
        app(["ftr", "settle", "--no-hourly", *paths], standalone_mode=False)
        return float(pd.read_csv(folder / "owners.csv").payoff.sum())

    return settle


def plain_settling(folder: Path) -> Callable[[], float]:
    def settle() -> float:
        prices = pd.read_csv(folder / "prices.csv").pivot(
            index=["DeliveryDate", "HourEnding"], columns="SettlementPoint", values="SettlementPointPrice"
        )
        days = pd.to_datetime(prices.index.get_level_values(0))
        is_peak = prices.index.get_level_values(1).str[:2].astype(int).isin(range(7, 23))
        is_workday = (days.day_of_week < 5) & (days != "2023-01-02")
        classes = {"PeakWD": is_peak & is_workday, "PeakWE": is_peak & ~is_workday, "Off-peak": ~is_peak}
        total = 0.0
        for name, rights in pd.read_csv(folder / "awards.csv").groupby("TimeOfUse"):
            hours = prices[classes[name]]
            spread = hours[rights.Sink].to_numpy() - hours[rights.Source].to_numpy()
            per_mw = np.maximum(spread, np.where(rights.HedgeType == "OPT", 0, -np.inf)).sum(axis=0)
            total += per_mw @ rights.MW.where(rights.BidType == "BUY", -rights.MW)
        return total

    return settle


def a_month_of_rights() -> Outcome:
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_prices(folder / "prices.csv", 744)
        write_auction(folder / "awards.csv")
        ours, plain = compare((our_settling, folder), (plain_settling, folder))
    require_equal(ours, plain)
    return Outcome(ours, plain, f"{ours.gigabytes:.2f} GB", ours.gigabytes < 4)


BENCHMARKS = [
    Benchmark(
        "read_prices, 8,760 h at 1,000 points in ERCOT's layout",
        "no slower than pandas' read_csv and pivot, under 3 GB",
        a_year_of_prices,
    ),
    Benchmark(
        "ftr settle --no-hourly, an ERCOT month of 95,000 rights at 1,000 points",
        "under 4 GB",
        a_month_of_rights,
    ),
]
