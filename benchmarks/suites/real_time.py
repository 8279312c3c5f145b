"""The real-time market against the day-ahead market that it follows."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pypsa_gtsp as gtsp
from benchmarks.harness import Benchmark, Outcome, measure
from benchmarks.markets import rts_gmlc

GAP = 0.005
WEEK = "2020-07-05", "2020-07-11"


def day_ahead(folder: Path) -> Callable[[], None]:
    n = rts_gmlc(*WEEK)
    return lambda: n.gtsp.clear(window=24, overlap=12, mip_rel_gap=GAP).to_netcdf(folder / "day_ahead.nc")


def real_time(folder: Path) -> Callable[[], None]:
    n, earlier = rts_gmlc(*WEEK, stage="real_time"), gtsp.open_result(folder / "day_ahead.nc")
    return lambda: n.gtsp.clear(day_ahead=earlier, window=12, mip_rel_gap=GAP).to_netcdf(
        folder / "real_time.nc"
    )


def settlement(folder: Path) -> Callable[[], int]:
    results = [gtsp.open_result(folder / f"{stage}.nc") for stage in ("day_ahead", "real_time")]
    return lambda: len(gtsp.profits_by_owner(gtsp.settle_markets(*results)))


def both_markets() -> Outcome:
    """Each job reads what the one before has written."""
    with TemporaryDirectory() as folder:
        first, second, third = (measure(job, Path(folder)) for job in (day_ahead, real_time, settlement))
    ratio = second.seconds / first.seconds
    return Outcome(second, first, f"{ratio:.2f} times, and {third.seconds:.1f} s to settle both", ratio <= 2)


BENCHMARKS = [
    Benchmark(
        "RTS-GMLC, a real-time week of five-minute intervals, windows of an hour",
        "at most twice its day-ahead week (a gap of 0.5%, windows of 24 + 12 h)",
        both_markets,
        needs_networks=True,
    ),
]
