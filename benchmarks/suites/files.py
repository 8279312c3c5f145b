"""`read_prices` against a bare `read_csv` and `pivot`, which check nothing."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pypsa_gtsp as gtsp
from benchmarks.harness import Benchmark, Outcome, measure, require_equal

POINTS = 1000


def write_year(path: Path) -> None:
    """Write made-up prices in ERCOT's layout."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n")
        for hour in pd.date_range("2023-01-01", periods=8760, freq="h", tz="America/Chicago"):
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
        write_year(path)
        ours, plain = measure(our_reading, path), measure(plain_reading, path)
    require_equal(ours, plain)
    speed = plain.seconds / ours.seconds
    return Outcome(ours, plain, f"{speed:.1f}x as fast", speed >= 1 and ours.gigabytes < 3)


BENCHMARKS = [
    Benchmark(
        "read_prices, 8,760 h at 1,000 points in ERCOT's layout",
        "no slower than pandas' read_csv and pivot, under 3 GB",
        a_year_of_prices,
    )
]
