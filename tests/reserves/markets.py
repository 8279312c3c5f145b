"""Markets with reserves: seeded random ones with every type of unit, and one to work by hand."""

import numpy as np
import pandas as pd

from tests.markets import network, random_grid


def one_bus(load=170, hours=1, **reserve):
    """Two units of 100 MW, at 10 and 30. With `reserve`, both offer "spin" for nothing."""
    n = network(hours)
    n.add("Bus", "A")
    n.add("Generator", ["base", "mid"], bus="A", p_nom=100, marginal_cost=[10, 30], carrier=["coal", "gas"])
    n.add("Load", "town", bus="A", p_set=load)
    if reserve:
        n.gtsp.add("Reserve", "spin", **reserve)
        n.gtsp.add_reserve_offers("spin")
    return n


def random_reserve_market(seed, commitment=False, expansion=False, free=False, storage=True, hours=3):
    n, rng = random_grid(seed, hours, buses=5), np.random.default_rng([seed, 2])
    n.snapshot_weightings = pd.Series(rng.choice([0.5, 1.0, 2.0], hours), n.snapshots)
    grid, draw = list(n.buses.index), rng.uniform

    def at():
        return str(rng.choice(grid))

    n.add("Generator", "wind", bus=at(), p_nom=40, p_max_pu=draw(0.1, 1, hours), marginal_cost=0.3)
    n.add("Generator", "pump", bus=at(), sign=-0.5, p_nom=30, p_min_pu=0.1, marginal_cost=-draw(5, 20))
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    n.add("Generator", ["well", "stove"], bus=["gas", "heat"], p_nom=500, marginal_cost=draw(8, 16, 2))
    n.add("Load", "homes", bus="heat", p_set=draw(70, 90))
    n.add("Link", "turbine", bus0="gas", bus1=at(), p_nom=60, efficiency=draw(0.3, 0.6), p_min_pu=0.1)
    n.add("Link", "heat pump", bus0=at(), bus1="heat", p_nom=20, efficiency=draw(2, 3), p_max_pu=0.9)
    if storage:
        battery = {
            "efficiency_store": 0.9,
            "efficiency_dispatch": 0.85,
            "marginal_cost": 0.4,
            "p_min_pu": -0.8,
        }
        n.add(
            "StorageUnit", "battery", bus=at(), p_nom=20, max_hours=1.3, state_of_charge_initial=9, **battery
        )
    n.gtsp.add("Bid", ["mill", "smelter"], bus=[at(), at()], mw=draw(8, 20, 2), price=draw(15, 60, 2))
    n.gtsp.add("Transaction", "deal", source="a0", sink="a3", mw=draw(5, 20), price=draw(5, 40))
    switched = ["Ga0", "Ga2", "turbine"] * commitment
    for name in switched:
        table = n.links if name == "turbine" else n.generators
        table.loc[name, ["committable", "p_min_pu", "stand_by_cost"]] = [True, 0.3, draw(20, 300)]
    for table, name in [
        (n.generators, "Ga1"),
        (n.links, "heat pump"),
        (n.storage_units, "battery"),
    ] * expansion:
        table.loc[name, ["p_nom_extendable", "p_nom_max", "capital_cost"]] = [True, 50, draw(5, 30)]

    add = n.gtsp.add
    add(
        "Reserve", "total", mw=draw(50, 110, hours), shortage_blocks=[(10, draw(20, 40)), (200, 400)], hours=2
    )
    add("Reserve", "spin", mw=draw(20, 60, hours), shortage_price=draw(300, 500), counts_towards="total")
    add("Reserve", "south", mw=draw(3, 15), shortage_price=350, counts_towards="total", buses=grid[2:])
    add("Reserve", "fast", mw=draw(3, 15), shortage_price=600, counts_towards=["spin", "south"], hours=0.25)
    add("Reserve", "down", mw=draw(20, 50, hours), shortage_price=draw(100, 200), direction="down", hours=0.5)
    units = ["Ga0", "Ga1", "Ga2", "wind", "pump", "turbine", "heat pump", "mill", "smelter"] + [
        "battery"
    ] * storage
    pairs = [(unit, reserve) for unit in units for reserve in n.gtsp.table("Reserve").index if draw() < 0.6]
    count = len(pairs)
    add(
        "ReserveOffer",
        [" ".join(pair) for pair in pairs],
        unit=[unit for unit, _ in pairs],
        reserve=[reserve for _, reserve in pairs],
        mw=np.where(draw(size=count) < 0.3, np.inf, draw(3, 25, (hours, count))),
        price=draw(0.5, 12, (hours, count)) * (not free),
    )
    if switched:
        names = [f"{unit} offline" for unit in switched]
        add(
            "ReserveOffer",
            names,
            unit=switched,
            reserve="total",
            offline=True,
            mw=[np.inf, 12, 90],
            price=0.7,
        )
    return n
