"""The life of some FTRs: an auction for two days, the market on those days, and the settlement."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_gtsp as gtsp

ZONE = "America/New_York"

# Friday and Saturday in New York. Snapshots are in UTC.
hours = pd.date_range("2025-03-07", periods=48, freq="h", tz=ZONE)
n = pypsa.Network()
n.set_snapshots(hours.tz_convert(None))
n.add("Bus", ["Hills", "Plain", "Port", "City"])
n.add(
    "Line",
    ["Hills-Plain", "Hills-City", "Plain-City", "Plain-Port", "Port-City"],
    bus0=["Hills", "Hills", "Plain", "Plain", "Port"],
    bus1=["Plain", "City", "City", "Port", "City"],
    x=0.1,
    r=0.01,
    s_nom=[250, 250, 150, 200, 200],
)
n.add(
    "Generator",
    ["hydro", "gas", "peaker"],
    bus=["Hills", "Port", "City"],
    p_nom=400,
    marginal_cost=[8, 35, 70],
)
n.add("Load", "city", bus="City", p_set=270 - 130 * np.cos(2 * np.pi * (hours.hour.to_numpy() - 3) / 24))
n.gtsp.add("Hub", "Coast", weights={"Port": 1, "City": 3})
n.gtsp.add("Transaction", "supply", source="Hills", sink="City", mw=60, owner="Mill")

# The utility holds a right already, and offers a part of it for sale.
term = {"start": "2025-03-07", "end": "2025-03-08", "timezone": ZONE}
n.gtsp.add("FTR", "legacy", source="Hills", sink="City", mw=100, owner="Utility", **term)
n.gtsp.add("FTRBid", "sale", sells="legacy", mw=40, price=9)
bids = pd.DataFrame(
    [
        ("hedge", "Mill", "Hills", "City", 60, 25.0, "obligation", "all"),
        ("peak", "Fund", "Hills", "Coast", 150, 24.0, "obligation", "on_peak"),
        ("nights", "Fund", "Hills", "Coast", 150, 6.0, "obligation", "off_peak"),
        ("option", "Trader", "Port", "Plain", 50, 1.0, "option", "all"),
        ("counterflow", "Trader", "City", "Hills", 20, -10.0, "obligation", "all"),
    ],
    columns=["name", "owner", "source", "sink", "mw", "price", "hedge", "time_of_use"],
).set_index("name")
n.gtsp.add("FTRBid", bids.index, **bids, **term)

auction = n.gtsp.auction_ftrs(outages="all", capacity_share=0.9)
print(
    "Awards",
    auction.bids.to_dataset().to_pandas()[["owner", "mw", "price", "awarded", "clearing_price"]],
    sep="\n",
)
print(f"\nAuction revenue: {auction.totals.revenue:,.0f}")

n.gtsp.award(auction)
print("Feasible:", bool(n.gtsp.ftr_feasibility(outages="all", capacity_share=0.9).attrs["feasible"]))

market = n.gtsp.clear(outages="all")
print(f"Congestion rent: {market.totals.congestion_rent.sum():,.0f}")
print(
    f"FTR payoffs: {market.totals.ftr_payoff.sum():,.0f}, short by {market.totals.ftr_shortfall.sum():,.0f}"
)
print("\nHedges", gtsp.hedge_view(market).sum("snapshot").to_pandas().round(), sep="\n")

# An analyst needs only the rights and the published prices.
prices = pd.concat([market.buses.congestion.to_pandas(), market.hubs.congestion.to_pandas()], axis=1)
settled = gtsp.settle_ftrs(n.gtsp.table("FTR"), prices)
print("\nSettlement", gtsp.ftrs_by_owner(settled).to_pandas().round(), sep="\n")
