"""A week of forecast and actual wind: what a virtual bid at a wind farm earns, and does to the spread.

Give it the folder `RTS_Data` of RTS-GMLC (github.com/GridMod/RTS-GMLC). Without a folder it takes a day on
two buses, whose numbers are made up.
"""

import sys

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

import pypsa_gtsp as gtsp

WEEK = "2020-07-05", "2020-07-11"
WIND_BUS = "303"
# Where wind falls short of its forecast, the price rises in real time. So the bid buys the day before.
BID = {"sink": WIND_BUS, "mw": 100, "price": 20}
DAY_AHEAD_GAP, REAL_TIME_GAP = 0.02, 0.005


def sketch(minutes: int, error: float) -> pypsa.Network:
    n = pypsa.Network(snapshots=pd.date_range(WEEK[0], periods=24 * 60 // minutes, freq=f"{minutes}min"))
    n.snapshot_weightings *= minutes / 60
    hour = np.arange(len(n.snapshots)) * minutes / 60
    wind = 0.6 + 0.3 * np.cos(hour / 4) - error * (0.5 + np.sin(hour))
    n.add("Bus", [WIND_BUS, "city"])
    n.add("Line", "export", bus0=WIND_BUS, bus1="city", x=0.1, s_nom=500)
    n.add("Generator", "wind", bus=WIND_BUS, p_nom=800, p_max_pu=wind.clip(0, 1))
    n.add("Generator", "gas", bus="city", p_nom=1000, marginal_cost={0: 0, 0.35: 18, 0.5: 25, 1: 40})
    n.add("Load", "city", bus="city", p_set=800)
    return n


if len(sys.argv) > 1:
    forecast, actual = (gtsp.read_rts_gmlc(sys.argv[1], *WEEK, stage) for stage in ("day_ahead", "real_time"))
else:
    forecast, actual = sketch(60, error=0), sketch(5, error=0.15)


def both_markets() -> xr.DataTree:
    day_ahead = forecast.gtsp.clear(window=24, overlap=12, uplift_period=24, mip_rel_gap=DAY_AHEAD_GAP)
    real_time = actual.gtsp.clear(day_ahead=day_ahead, window=12, mip_rel_gap=REAL_TIME_GAP)
    return gtsp.settle_markets(day_ahead, real_time)


def figures(settlement: xr.DataTree) -> dict[str, float]:
    at_farm, totals = settlement.buses.sel(name=WIND_BUS), gtsp.summary(settlement).total
    return {
        **{
            f"mean {name}": at_farm[name].mean().item()
            for name in ("day_ahead_lmp", "real_time_lmp", "spread")
        },
        "virtual MWh": -(settlement.virtual_bids.deviation * settlement.totals.hours).sum().item(),
        "virtual profit": settlement.virtual_bids.profit.sum().item(),
        **totals[["day_ahead_rent", "balancing_congestion", "uplift"]],
    }


without = both_markets()
forecast.gtsp.add("VirtualBid", "at the wind farm", **BID)
with_bid = both_markets()

print(pd.DataFrame({"without": figures(without), "with the bid": figures(with_bid)}).map("{:z,.2f}".format))
gtsp.plot.spread(with_bid, WIND_BUS).figure.savefig("spread.png", dpi=130)
print(gtsp.report(with_bid, "both_markets.html"))
