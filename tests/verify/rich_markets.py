"""Markets that together give every variable of a result something to hold."""

import numpy as np
import pandas as pd

from tests.markets import random_market


def grid_and_trades():
    """Two islands with links, a transformer, a flowgate, a hub, bids, transactions and rights."""
    n = random_market(3, hours=3, buses=5, islands=2)
    n.snapshot_weightings = pd.Series([2.0, 1.0, 3.0], n.snapshots)
    n.add("Transformer", "T", bus0="a1", bus1="a3", x=0.1, s_nom=30, phase_shift=0.3, r=0.01)
    n.add("Link", "east", bus0="a0", bus1="b3", p_nom=15, efficiency=0.97, marginal_cost=0.5)
    n.add("Link", "both", bus0="a2", bus1="b1", p_nom=40, p_min_pu=-1)
    n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L3": -1, "both": 0.5}, mw=20, mw_reverse=20)
    ends = {"source": ["a1", None, "a0"], "sink": [None, "b2", "hub"]}
    n.gtsp.add("VirtualBid", ["inc", "dec", "utc"], **ends, mw=2, price=[5, 90, 8])
    n.gtsp.add("FTR", "on gate", flowgate="gate", mw=40, premium=1)
    n.gtsp.add("FTR", ["out", "back"], source=["a0", "a3"], sink=["a3", "a0"], mw=5000, hedge="option")
    return n


def with_pool(n):
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    n.add("Generator", ["well", "boiler"], bus=["gas", "heat"], p_nom=[60, 99], marginal_cost=[3, 30])
    n.add("Load", "homes", bus="heat", p_set=30)
    n.add("Link", "chp", bus0="gas", bus1="a2", bus2="heat", p_nom=30, efficiency=0.4, efficiency2=0.45)
    n.add("Process", "plant", bus0="gas", bus1="a4", rate0=-2, rate1=1, p_nom=4, marginal_cost=1)
    costs = {"marginal_cost": 1, "marginal_cost_storage": 0.01, "spill_cost": 0.2}
    n.add("StorageUnit", "S", bus="a1", p_nom=20, max_hours=2, efficiency_store=0.9, inflow=3, **costs)
    n.add("Store", "E", bus="b4", e_nom=40, e_cyclic=True, standing_loss=0.01, marginal_cost_storage=0.1)
    return n


def with_reserves(n):
    add = n.gtsp.add
    add("Reserve", "total", mw=[60, 90, 70], shortage_blocks=[(5, 20), (90, 70)])
    add("Reserve", "spin", mw=25, counts_towards="total", buses=["a0", "a3", "a4"], shortage_price=80)
    add("Reserve", "down", mw=20, direction="down", hours=0.5, shortage_price=30)
    for reserve, price in {"total": 1, "spin": 3, "down": 2}.items():
        n.gtsp.add_reserve_offers(reserve, ["Ga0", "Gb1", "S", "chp", "B0"], mw=9, price=price)
    add("ReserveOffer", "cold", reserve="total", unit="peak", offline=True, mw=20, price=1)
    return n


def secure():
    n = with_pool(grid_and_trades())
    n.add("Generator", "retired", bus="a0", p_nom=10, active=False)
    n.gtsp.add("Contingency", "units", generators=["Ga1", "Ga2", "Ga3"], pickup="a0")
    n.gtsp.add("PlannedOutage", "works", branch="L4", out=[0, 1, 0])
    n.gtsp.add("Rating", "soft", branch="L1", emergency_mw=6, penalty=2)
    n.gtsp.add("Rating", ["tight", "narrow"], branch=["T", "gate"], emergency_mw=1, penalty=0.5)
    n.gtsp.add("CapacityOffer", "more", branch="L1", mw=3, price=1, awarded_mw=1)
    n.gtsp.add("CapacityOffer", "wider", branch="east", mw=3, price=0.1)
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=4, price=0.1)
    return n, n.gtsp.clear(outages="all", outage_rating=1.1, reference_bus="b2")


def committed():
    n = with_pool(grid_and_trades())
    unit = {"committable": True, "p_min_pu": 0.6, "start_up_cost": 40, "stand_by_cost": 9}
    times = {"min_up_time": 2, "up_time_before": 0, "ramp_limit_up": 0.2}
    n.add("Generator", ["base", "peak"], bus=["a3", "b0"], p_nom=50, marginal_cost=[8, 150], **unit, **times)
    n.add("Link", "cable", bus0="b2", bus1="a4", p_nom=12, **unit)
    n.add("Process", "stack", bus0="gas", bus1="b2", rate0=-2, rate1=1, p_nom=6, **unit)
    n.gtsp.add("Transaction", "whole", source="a0", sink="a4", mw=12, price=6, all_or_nothing=True)
    n.gtsp.add("BranchOffer", ["switch", "toll"], branch=["L5", "east"], price=0.2, reservation_price=1)
    n.gtsp.add("CapacityOffer", "reserved", branch="L0", mw=8, price=1, reservation_price=2)
    return n, with_reserves(n).gtsp.clear()


def expanded():
    n = with_pool(grid_and_trades())
    for table, name, size in [
        *[(n.lines, "L0", "s_nom"), (n.transformers, "T", "s_nom"), (n.links, "east", "p_nom")],
        *[(n.generators, "Ga1", "p_nom"), (n.processes, "plant", "p_nom")],
        *[(n.storage_units, "S", "p_nom"), (n.stores, "E", "e_nom")],
    ]:
        table.loc[name, [f"{size}_extendable", f"{size}_max", "capital_cost"]] = [True, 70, 9.0]
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [10.0, 6.0]
    n.generators.loc["Ga2", ["build_year", "lifetime"]] = [2000, 35]
    n.set_scenarios({"wet": 0.3, "dry": 0.7})
    n.generators.loc[("dry", "Ga0"), "marginal_cost"] = 90
    return n, n.gtsp.clear(multi_investment_periods=True)


def lossy():
    n = grid_and_trades()
    n.snapshot_weightings.loc[n.snapshots[1], "objective"] = 0.0
    n.add("Link", "slow", bus0="a0", bus1="b0", p_nom=10, delay=2, efficiency=[0.9, 0.8, 0.7])
    n.add("Generator", "steps", bus="a3", p_nom=60, marginal_cost={0: 0, 0.3: 2, 0.6: 15, 1: 70})
    n.gtsp.add("PhaseShifter", "shifter", branch="L2", mw=40, price=0.1)
    return n, n.gtsp.clear(transmission_losses={"mode": "tangents", "segments": 3})


def zoned():
    n = grid_and_trades()
    n.gtsp.add_zones(pd.Series(np.repeat(["west", "east", "isle"], [2, 3, 5]), n.buses.index))
    n.gtsp.add("Border", "WE", zone0="west", zone1="east", mw=12)
    return n


def transfer_capacities():
    n = zoned()
    return n, n.gtsp.clear_zonal("ntc")


def flow_based():
    n = zoned()
    n.gtsp.add("Rating", "soft", branch="L1", emergency_mw=6, penalty=2)
    return n, n.gtsp.clear_zonal("flow_based", outages="all", frm=0.1, min_ram=0.05)


MARKETS = [secure, committed, expanded, lossy, transfer_capacities, flow_based]
