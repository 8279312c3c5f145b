"""Clear the 14-bus market both ways, and draw schedules, surpluses, prices and FTR payoffs."""

import matplotlib.pyplot as plt

import pypsa_gtsp as gtsp

comparison = gtsp.examples.ieee14().gtsp.compare()
print(gtsp.summary(comparison).round(1))

panels = {
    "transactions/p": "Transactions scheduled",
    "generators/p": "Sales in the pool",
    "generators/surplus": "Sellers' surplus",
    "ftrs/payoff": "FTR payoffs",
    "buses/lmp": "Price at each bus",
}
layout = [list(panels)[:3], ["ftrs/payoff", "buses/lmp", "buses/lmp"]]
figure, axes = plt.subplot_mosaic(layout, figsize=(9, 5), layout="constrained")
for path, title in panels.items():
    values = comparison[path].sel(mode=["gtsp", "tsp"]).squeeze("snapshot")
    table = values.to_pandas().T.rename(columns=str.upper).rename_axis(index=None, columns=None)
    table.plot.bar(ax=axes[path], title=title, ylabel=values.units, rot=0, legend=path == "buses/lmp")
figure.savefig("gtsp_against_tsp.png", dpi=80)
