"""Clear RTS-GMLC for 2020, auction rights for one month, and see what they earn and whether they are funded.

Give it the folder `RTS_Data` of RTS-GMLC (github.com/GridMod/RTS-GMLC). If it is stopped, run it again.
"""

import sys

import pypsa
import xarray as xr

import pypsa_gtsp as gtsp

CITIES = ["118", "218", "318"]
WINDOWS = {"window": 24, "overlap": 12, "uplift_period": 24}


def clear(n: pypsa.Network, partitions: int = 12, workers: int = 2) -> xr.DataTree:
    return n.gtsp.clear(
        outages="all",
        mip_rel_gap=0.01,
        time_limit=10,
        partitions=partitions,
        workers=workers,
        store="rts.zarr",
        **WINDOWS,
    )


def settle(n: pypsa.Network, r: xr.DataTree, before: slice, term: slice) -> xr.DataTree:
    """Each wind farm bids for rights to three cities, at what these would have earned just before."""
    price = r.buses.congestion.sel(snapshot=before).mean("snapshot").to_series()
    for farm, unit in n.generators[n.generators.carrier == "Wind"].iterrows():
        for city in CITIES:
            path = {"source": unit.bus, "sink": city, "start": term.start, "end": term.stop, "owner": farm}
            bid = price[city] - price[unit.bus]
            n.gtsp.add("FTRBid", f"{unit.bus} to {city}", mw=unit.p_nom / 3, price=bid, **path)
    n.gtsp.award(n.gtsp.auction_ftrs("all", snapshots=term))
    # With the year's statuses, the term needs no search. Cleared again, it settles the new rights.
    return n.gtsp.clear(term, outages="all", commitment=r, **WINDOWS)


if __name__ == "__main__":
    n = gtsp.read_rts_gmlc(sys.argv[1])
    year = clear(n)
    print(n.gtsp.verify(year), gtsp.summary(year).round(), n.gtsp.constraints(year).head().round(1), sep="\n")
    gtsp.report(year, "rts.html")

    april = settle(n, year, slice("2020-03-01", "2020-03-31"), slice("2020-04-01", "2020-04-30"))
    print(gtsp.ftrs_by_owner(april).to_dataframe().round())
    by_constraint = n.gtsp.explain(april, kind="FTR").contribution.sum("name").to_series()
    print(by_constraint.sort_values(key=abs, ascending=False).head().round())
    funding = n.gtsp.ftr_funding(april).totals.to_dataset()
    print(funding[["funds", "ftr_payoff", "ftr_shortfall"]].sum().to_pandas().round())
