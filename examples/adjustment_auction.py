"""Relieve three overloaded lines of the IEEE 57-bus grid, and show who causes and who pays for them."""

import pypsa_gtsp as gtsp

n = gtsp.examples.ieee57()
r = n.gtsp.relieve(find_must_run=True).isel(snapshot=0)

lines = r["lines"].to_dataset()
overloaded = lines.sel(name=lines.overload > 0)
print("Overloaded lines")
print(
    overloaded[["preferred_flow", "limit", "flow", "usage_price"]]
    .reset_coords(drop=True)
    .to_pandas()
    .round(2)
)
print("\nOverload allocated to each transaction, MW")
print(overloaded.allocation.to_pandas().round(2))

print("\nAccepted offers")
print(r["offers"].to_dataset().to_pandas()[["bus", "transaction", "p", "payment", "must_run"]].round(2))
print("\nSettlement")
print(r["transactions"].to_dataset().to_pandas()[["p", "usage_charge", "cost_share"]].round(2))

one_market = n.gtsp.relieve(separate_markets=False)
print(f"\nCost with separate markets: {r.totals.cost.item():.2f}")
print(f"Cost in one market: {one_market.totals.cost.item():.2f}")
