"""Transmission bids into the market: extra capacity, a merchant line and a phase shifter."""

import pandas as pd
import xarray as xr

import pypsa_gtsp as gtsp


def by_hour(**columns: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame({name: values.to_numpy().ravel() for name, values in columns.items()}).round(2)


print("10 MW of extra capacity on AB at 10 per MWh, as demand rises:")
r = gtsp.examples.dispatchable_two_bus(demand=[80, 105, 200]).gtsp.clear()
offer = r.capacity_offers
print(by_hour(demand=r.bids.p, used=offer.p, lmp_b=r.buses.lmp.sel(name="B"), revenue=offer.revenue))

print("\nA new line that asks 4 an hour runs at 105 MW, and needs uplift since it ends the congestion:")
n = gtsp.examples.dispatchable_two_bus(demand=[80, 105], offer="line")
n.gtsp.update("BranchOffer", "new", reservation_price=4)
r = n.gtsp.clear()
offer = r.branch_offers
print(by_hour(demand=r.bids.p, in_service=offer.committed, cost=offer.cost, revenue=offer.revenue))
print(r.uplift.payment.to_series().round(2).to_dict())

print("\nA shifter gains 1,200 in a day, so it moves only if a change costs less:")
n = gtsp.examples.dispatchable_three_bus(demand=[200] * 24)
for change_cost in (500, 1300):
    n.gtsp.update("PhaseShifter", "shifter", change_cost=change_cost)
    r = n.gtsp.clear()
    shift, welfare = r.phase_shifters.p.max().item(), r.totals.welfare.sum().item()
    print(f"change_cost {change_cost}: shift {shift:.0f} MW, welfare {welfare:,.0f}")
