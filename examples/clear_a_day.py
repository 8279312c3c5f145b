"""Clear a day of the 14-bus market, secure against every outage, and write a report."""

import numpy as np
import pandas as pd

import pypsa_gtsp as gtsp

n = gtsp.examples.ieee14()
n.set_snapshots(pd.date_range("2025-01-06", periods=24, freq="h"))

# Buyers value power most in the early evening.
bids = n.gtsp.table("Bid")
shape = 1 + 0.25 * np.cos(2 * np.pi * (np.arange(24) - 18) / 24)
n.gtsp.update("Bid", bids.index, price=np.outer(shape, bids.price))

r = n.gtsp.clear(outages="all", outage_rating=1.2)
print(gtsp.summary(r))
print(n.gtsp.verify(r))
print(gtsp.report(r, "day.html"))
