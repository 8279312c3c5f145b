"""Germany as one zone, as two, and nodal: what each design costs, and who pays.

Give it the file of PyPSA's SciGRID example, which `pypsa.examples.scigrid_de().export_to_netcdf(...)`
writes. Without a file it takes a sketch on eight buses, whose numbers are made up.
"""

import sys

import pandas as pd
import pypsa

import pypsa_gtsp as gtsp

BORDER_LATITUDE = 50.5
BORDER_MW = 8000
# Storage keeps its schedule in redispatch, so the generators may not be able to relieve everything.
PENALTY = 1000

n = pypsa.Network(sys.argv[1]) if len(sys.argv) > 1 else gtsp.examples.germany()
half = (n.buses.y > BORDER_LATITUDE).map({True: "north", False: "south"})

one, two = n.copy(), n.copy()
one.gtsp.add_zones(pd.Series("Germany", n.buses.index))
two.gtsp.add_zones(half)
two.gtsp.add("Border", "north-south", zone0="north", zone1="south", mw=BORDER_MW)
markets = {
    "one zone": one.gtsp.clear_zonal(),
    "two zones": two.gtsp.clear_zonal(),
    "nodal": n.gtsp.clear(penalty=PENALTY),
}
table = n.gtsp.compare_designs(markets, relative_markup=0.1, penalty=PENALTY)

# The operator passes the cost of redispatch on to consumers, and hands the congestion rent back to them.
table["consumers_pay"] = table.load_payment + table.redispatch_cost - table.congestion_rent
for name in ("north", "south"):
    loads = n.loads.index[n.loads.bus.map(half) == name]
    table[f"{name}_load_payment"] = [
        -r.loads.revenue.sel(name=list(loads)).sum().item() for r in markets.values()
    ]
print("In thousands:", (table.T / 1000).round().astype(int), sep="\n")

two.gtsp.add_redispatch_offers(relative_markup=0.1, schedule=markets["two zones"])
relief = two.gtsp.relieve(schedule=markets["two zones"], free_links=True, penalty=PENALTY)
print(gtsp.report(markets["two zones"], "two_zones.html", title="Germany in two zones", redispatch=relief))
