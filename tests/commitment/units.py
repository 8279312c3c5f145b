"""Seeded markets with committable units, and a program that tries every schedule of a small one."""

from itertools import groupby, product

import numpy as np
from scipy.optimize import linprog

from tests.markets import network, random_grid


def by_pypsa(n, snapshots):
    """Any such function sends a network to PyPSA's builder."""


BUILDERS = {"direct": {}, "pypsa": {"extra_functionality": by_pypsa}}
EXACT = {"solver_options": {"mip_rel_gap": 0.0}}


def add_unit(n, rng, name, bus, rich=True):
    """`rich` adds what only PyPSA can check: curves, limits that vary, and every kind of ramp limit."""
    hours, was_on, lowest = len(n.snapshots), rng.random() < 0.5, rng.uniform(0.1, 0.5)
    data = {
        "p_nom": rng.uniform(30, 70),
        "p_min_pu": lowest,
        "marginal_cost": rng.uniform(5, 40),
        **{f"{each}_cost": rng.uniform(0, 150) for each in ("stand_by", "start_up", "shut_down")},
        **{f"min_{each}_time": rng.integers(0, 4) for each in ("up", "down")},
        "up_time_before": rng.integers(1, 4) * was_on,
        "down_time_before": rng.integers(1, 4) * (not was_on),
    }
    if rich:
        for way, switch in (("up", "start_up"), ("down", "shut_down")):
            if rng.random() < 0.7:
                data[f"ramp_limit_{way}"] = rng.uniform(0.2, 0.7)
            if rng.random() < 0.7:
                data[f"ramp_limit_{switch}"] = rng.uniform(lowest, 0.9)
        if was_on and rng.random() < 0.6:
            data["p_init"] = data["p_nom"] * rng.uniform(lowest, 1)
        if rng.random() < 0.5:
            data["marginal_cost"] = dict(
                zip((rng.choice([0, -0.2]), 0.3, 0.7, 1), np.sort(rng.uniform(5, 40, 4)), strict=True)
            )
        if rng.random() < 0.3:
            data["p_max_pu"] = rng.uniform(0.75, 1, hours)
    n.add("Generator", name, bus=bus, committable=True, **data)


def with_units(seed, hours=6, count=4):
    """A congested grid, in which units have every attribute."""
    n, rng = random_grid(seed, hours), np.random.default_rng([seed, 26])
    for k in range(count):
        add_unit(n, rng, f"unit{k}", rng.choice(n.buses.index))
    n.add("Generator", n.buses.index, " sink", bus=n.buses.index, p_nom=200, p_min_pu=-1, p_max_pu=0)
    n.add("Generator", "slow", bus="a1", p_nom=40, marginal_cost=9, ramp_limit_up=0.2, ramp_limit_down=0.3)
    n.add("Generator", "bent", bus="a2", p_nom=30, p_min_pu=-0.2, marginal_cost={-0.5: 0, 0.4: 8, 1: 33})
    return n


def one_bus(seed, hours=5, count=2):
    """Units with start-up costs by time off and some fixed statuses."""
    n, rng = network(hours), np.random.default_rng([seed, 27])
    n.add("Bus", "A")
    n.add("Load", "town", bus="A", p_set=rng.choice([5, 20, 70, 110], hours) + rng.random(hours))
    n.add("Generator", "peak", bus="A", p_nom=200, marginal_cost=70)
    n.add("Generator", "sink", bus="A", p_nom=200, p_min_pu=-1, p_max_pu=0, marginal_cost=-30)
    for name in (f"unit{k}" for k in range(count)):
        add_unit(n, rng, name, "A", rich=False)
        costs = list(zip(np.cumsum(rng.integers(1, 3, 3)), np.cumsum(rng.uniform(0, 300, 3)), strict=True))
        status = rng.choice([np.nan, 0, 1], hours, p=[0.7, 0.15, 0.15] if seed % 2 else [1, 0, 0])
        n.gtsp.add("Commitment", name, unit=name, start_up_costs=costs, status=status)
    return n


def schedules(unit, fixed, start_up_costs):
    """Yield each allowed run of statuses of one unit, with its costs other than fuel."""
    was_on = unit.up_time_before > 0
    past = [int(was_on)] * int(unit.up_time_before if was_on else unit.down_time_before)
    is_fixed = [True] * len(past) + list(~np.isnan(fixed))
    for statuses in product(*([0, 1] if np.isnan(each) else [int(each)] for each in fixed)):
        cost, at, whole = unit.stand_by_cost * sum(statuses), 0, past + list(statuses)
        for is_on, run in groupby(whole):
            began, at = at, at + len(list(run))
            if at == len(whole):
                yield np.array(statuses), cost
            elif at - began < (unit.min_up_time if is_on else unit.min_down_time) and not (
                is_fixed[began] and is_fixed[at]
            ):
                break
            elif is_on:
                cost += unit.shut_down_cost
            else:
                cost += ([start_up_costs[0][1]] + [c for off, c in start_up_costs if off <= at - began])[-1]


def least_cost(n):
    """Of a market from `one_bus`, by trying every schedule. It is infinite if none is allowed."""
    table, load = n.generators, n.loads_t.p_set["town"].to_numpy()
    rules, units = n.gtsp.table("Commitment"), table.index[table.committable]
    fixed = n.gtsp.series("Commitment", "status")
    hourly = {}
    for hour, on in product(range(len(load)), product([0, 1], repeat=len(units))):
        size = table.p_nom.to_numpy() * [1, 1, *on]
        bounds = np.transpose([table.p_min_pu * size, table.p_max_pu * size])
        hourly[hour, on] = linprog(
            table.marginal_cost, A_eq=[[1] * len(table)], b_eq=[load[hour]], bounds=bounds
        ).fun
    each = [list(schedules(table.loc[u], fixed[u].to_numpy(), rules.start_up_costs[u])) for u in units]
    return min(
        (
            sum(cost for _, cost in choice)
            + sum(hourly[hour, on] for hour, on in enumerate(zip(*(s for s, _ in choice), strict=True)))
            for choice in product(*each)
        ),
        default=np.inf,
    )
