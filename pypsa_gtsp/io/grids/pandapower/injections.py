"""What injects or withdraws power, with the limits and costs of pandapower's optimal power flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.io.grids.costs import GeneratorCost
from pypsa_gtsp.io.grids.pandapower.branches import between
from pypsa_gtsp.io.grids.pandapower.sites import Sites
from pypsa_gtsp.io.grids.pandapower.tables import Elements, Net

# pandapower prices these by their injection, which is minus their p_mw, and negates their costs.
_WITHDRAWING = ("load", "storage", "dcline")
# A piecewise cost needs ends. This stands for a limit that is not given.
_FAR_MW = 1e6

Costs = dict[tuple[str, Any], GeneratorCost]
"""By table and index: the cost of an element's injection."""


def read_costs(net: Net) -> Costs:
    costs: Costs = {}
    for table in (net["poly_cost"], net["pwl_cost"]):
        table = table.only(table.texts("power_type") != "q")
        powers = np.array([table.numbers(c, 0.0) for c in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")])
        rows = zip(table.texts("et"), table.numbers("element"), powers.T, table.column("points"), strict=True)
        for row, (kind, index, coefficients, points) in enumerate(rows):
            elements, sign = net[kind], -1 if kind in _WITHDRAWING else 1
            try:
                if index not in elements.index or (kind, index) in costs:
                    raise ValueError("is its second" if index in elements.index else "has no such element")
                if elements.in_service[elements.index.get_loc(index)]:
                    is_polynomial = table.kind == "poly_cost"
                    cost = (
                        GeneratorCost.polynomial(sign * coefficients)
                        if is_polynomial
                        else _piecewise(points, sign)
                    )
                    costs[kind, index] = cost
            except ValueError as error:
                table.refuse(np.arange(len(table)) == row, f"the cost of {kind} {index:g} {error}")
    return costs


def _piecewise(points: Any, sign: int) -> GeneratorCost:
    try:
        lower, upper, slopes = np.array(points, dtype=float).reshape(len(points), 3).T
    except (TypeError, ValueError):
        raise ValueError("is not a list of [from MW, to MW, price]") from None
    if not len(lower) or not np.isfinite([lower, upper, slopes]).all() or (lower[1:] != upper[:-1]).any():
        raise ValueError("has segments that do not join up")
    if sign < 0 and len(set(slopes)) > 1:
        raise ValueError("has several segments, which pandapower does not apply to a withdrawal as written")
    if (np.diff(slopes) < 0).any():
        raise ValueError("is not convex: its slope falls")
    totals = np.cumsum(np.r_[lower[0] * slopes[0], (upper - lower) * slopes])
    return GeneratorCost.through(np.r_[lower[0], upper], sign * totals)


def units(sites: Sites, costs: Costs) -> pd.DataFrame:
    """Generators, and the loads and storage that are controllable: `lowest` and `highest` injection."""
    tables = []
    for kind in ("ext_grid", "gen", "sgen", "load", "storage"):
        elements = sites.net[kind]
        free = elements.flags("controllable", kind == "gen") | (kind == "ext_grid")
        lowest, highest = elements.numbers("min_p_mw", -np.inf), elements.numbers("max_p_mw", np.inf)
        elements.refuse(free & (lowest > highest) & elements.in_service, "min_p_mw is above max_p_mw")
        if kind in _WITHDRAWING:
            lowest, highest = -highest, -lowest
        elif not free.all():
            fixed = elements.numbers("p_mw")
            fixed = (fixed.clip(lowest, highest) if kind == "sgen" else fixed) * elements.numbers(
                "scaling", 1.0
            )
            lowest, highest = np.where(free, lowest, fixed), np.where(free, highest, fixed)
        # With no cost in the net, pandapower minimises generation.
        default = GeneratorCost() if costs else GeneratorCost(linear=1.0)
        curves = [
            costs.get((kind, index), default) if priced else GeneratorCost()
            for index, priced in zip(elements.index, free | (kind == "gen"), strict=True)
        ]
        far = np.array([_FAR_MW if curve.lines else np.inf for curve in curves])
        limits = {"lowest": lowest.clip(-far, None), "highest": highest.clip(None, far)}
        slack = elements.flags("slack") | (kind == "ext_grid")
        reactive = {
            "mvar": _mvar(elements) * (-1 if kind in _WITHDRAWING else 1),
            "voltage": elements.numbers("vm_pu", 0.0),
        }
        table = _at_buses(sites, elements, cost=curves, slack=slack, **limits, **reactive)
        tables.append(table[free] if kind in _WITHDRAWING else table)
    return pd.concat(tables)


def loads(sites: Sites) -> pd.DataFrame:
    """Everything that draws a fixed power at nominal voltage."""
    return pd.concat(_loads(sites))


def _loads(sites: Sites) -> Iterator[pd.DataFrame]:
    net = sites.net
    for elements in (net["load"], net["storage"]):
        mw = elements.numbers("p_mw") * elements.numbers("scaling", 1.0)
        yield _at_buses(sites, elements, p_set=mw, q_set=_mvar(elements))[~elements.flags("controllable")]
    motor, shunt = net["motor"], net["shunt"]
    efficiency = motor.numbers("efficiency_percent", 100.0)
    motor.refuse(efficiency <= 0, "efficiency_percent is not positive")
    share = motor.numbers("loading_percent", 100.0) / efficiency * motor.numbers("scaling", 1.0)
    mw = motor.numbers("pn_mech_mw") * share
    yield _at_buses(sites, motor, p_set=mw, q_set=mw * np.tan(np.arccos(motor.numbers("cos_phi", 1.0))))
    for ward in (net["ward"], net["xward"]):
        mw = ward.numbers("ps_mw") + ward.numbers("pz_mw")
        yield _at_buses(sites, ward, p_set=mw, q_set=ward.numbers("qs_mvar", 0.0))
    shunt.refuse(shunt.flags("step_dependency_table") & shunt.in_service, "a step table is not supported")
    mw = _at_nominal_voltage(sites, shunt, "p_mw")
    yield _at_buses(sites, shunt, p_set=mw, q_set=0.0)[mw != 0]


def shunts(sites: Sites) -> pd.DataFrame:
    """The `mvar` that each constant impedance gives at nominal voltage."""
    return pd.concat(
        _at_buses(sites, sites.net[kind], mvar=-_at_nominal_voltage(sites, sites.net[kind], column))
        for kind, column in (("shunt", "q_mvar"), ("ward", "qz_mvar"), ("xward", "qz_mvar"))
    )


def _at_nominal_voltage(sites: Sites, shunt: Elements, column: str) -> np.ndarray:
    kv = sites.kv[sites.end(shunt)[0]]
    return shunt.numbers(column, 0.0) * shunt.numbers("step", 1.0) * (kv / shunt.numbers("vn_kv", kv)) ** 2


def _mvar(elements: Elements) -> np.ndarray:
    return elements.numbers("q_mvar", 0.0) * elements.numbers("scaling", 1.0)


def dc_lines(sites: Sites, costs: Costs) -> pd.DataFrame:
    """Each runs one way, and sends (1 + loss_percent / 100) * what arrives + loss_mw.

    Its `lowest` and `highest` flow are at bus0, and its `fixed_loss` is drawn at bus1.
    """
    line = sites.net["dcline"]
    markup, loss = 1 + line.numbers("loss_percent", 0.0) / 100, line.numbers("loss_mw", 0.0)
    most, forward = line.numbers("max_p_mw", np.inf), line.numbers("p_mw") > 0
    line.refuse((loss > most) & line.in_service, "loss_mw is above max_p_mw")
    injected = [costs.get(("dcline", index), GeneratorCost()) for index in line.index]
    return between(
        sites,
        line,
        "from_bus",
        "to_bus",
        lowest=np.where(forward, loss, (loss - most) / markup),
        highest=np.where(forward, most, 0.0),
        efficiency=np.where(forward, 1 / markup, markup),
        fixed_loss=np.where(forward, loss / markup, loss),
        cost=[cost.mirrored() for cost in injected],
    )


def _at_buses(sites: Sites, elements: Elements, **columns: Any) -> pd.DataFrame:
    bus, active = sites.end(elements)
    return pd.DataFrame({"bus": bus, "active": active} | columns, sites.names(elements.kind))
