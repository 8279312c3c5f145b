"""PyPSA's plain dispatch model, written directly and under PyPSA's names.

PyPSA's builder takes most of a clearing's time, whatever the size of the network. This writes the same
problem for the networks of `allow_list.py`, and the tests hold the two against each other.
"""

from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import per_unit, selection
from pypsa_gtsp.market import NOMINAL, PASSIVE_BRANCHES, STORAGE, System
from pypsa_gtsp.model.balance import bare_buses
from pypsa_gtsp.model.terms import Builder, Effect, Terms

# For each variable: the attribute of its linear cost, and what one unit of it injects.
_VARIABLES = {
    "Generator-p": ("marginal_cost", 1.0),
    "StorageUnit-p_dispatch": ("marginal_cost", 1.0),
    "StorageUnit-p_store": ("", -1.0),
    "StorageUnit-state_of_charge": ("marginal_cost_storage", 0.0),
    "StorageUnit-spill": ("spill_cost", 0.0),
    "Store-p": ("marginal_cost", 1.0),
    "Store-e": ("marginal_cost_storage", 0.0),
}


def define_plain_dispatch(b: Builder, tangents: int) -> Terms:
    """With `tangents`, so many bound each branch's loss from below in each direction."""
    system = b.system
    terms = _define_one_ports(b) + _define_links(b)
    for component in PASSIVE_BRANCHES:
        terms += _define_flows(b, component, tangents)
    _define_storage_levels(b)
    if len(bare := np.flatnonzero(bare_buses(system))):
        anchor = b.variable("gtsp-anchor", system.buses[bare], 0.0, 0.0)
        terms.injections.append(Effect(anchor, selection(bare, len(b.market.locations))))
    return terms


def dispatch_bounds(system: System) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The bounds of each variable of generators and storage. Those of an inactive asset are zero."""

    def of_capacity(component: str, attribute: str) -> np.ndarray:
        return per_unit(system.dense(component, attribute), system.dense(component, NOMINAL[component]))

    bounds: dict[str, tuple[Any, Any]] = {
        "Generator-p": (of_capacity("Generator", "p_min_pu"), of_capacity("Generator", "p_max_pu")),
        "StorageUnit-p_dispatch": (0.0, of_capacity("StorageUnit", "p_max_pu")),
        "StorageUnit-p_store": (0.0, -of_capacity("StorageUnit", "p_min_pu")),
        "StorageUnit-state_of_charge": (0.0, of_capacity("StorageUnit", "max_hours")),
        "StorageUnit-spill": (0.0, system.dense("StorageUnit", "inflow").clip(0)),
        "Store-p": (-np.inf, np.inf),
        "Store-e": (of_capacity("Store", "e_min_pu"), of_capacity("Store", "e_max_pu")),
    }
    actives = {name: system.active(name.split("-")[0]) for name in bounds}
    return {
        name: (np.where(actives[name], lower, 0.0), np.where(actives[name], upper, 0.0))
        for name, (lower, upper) in bounds.items()
        if actives[name].size
    }


def _define_one_ports(b: Builder) -> Terms:
    system, terms = b.system, Terms()
    for name, bounds in dispatch_bounds(system).items():
        component, (price, injects) = name.split("-")[0], _VARIABLES[name]
        variable = b.variable(name, system.names(component), *bounds)
        terms += _priced(b, component, b.labels(variable), price)
        if injects:
            terms.injections.append(_injection(b, name, "bus", injects * system.dense(component, "sign")))
    return terms


def _priced(b: Builder, component: str, labels: np.ndarray, attribute: str) -> Terms:
    costs = [b.hourly(labels, b.system.dense(component, attribute))] if attribute else []
    if attribute == "marginal_cost":
        costs.append(b.hourly(labels, b.system.dense(component, "marginal_cost_quadratic"), squared=True))
    return Terms(costs=costs)


def _injection(b: Builder, variable: str, port: str, rate: np.ndarray | float) -> Effect:
    at_buses = selection(b.system.bus_of(variable.split("-")[0], port), len(b.market.locations))
    rate = np.broadcast_to(rate, b.m[variable].shape)
    first = rate[(0,) * (rate.ndim - 1)]
    if (rate == first).all():
        return Effect(b.m[variable], sp.diags_array(first, format="csr") @ at_buses)
    return Effect(b.m[variable], at_buses, rate)


def _define_links(b: Builder) -> Terms:
    system, names, modelled = b.system, b.system.names("Link"), b.system.modelled("Link")
    if not modelled.any():
        return Terms()
    p = b.labels(b.variable("Link-p", names, where=modelled))
    # Rows, and not bounds, since offers lift them and their duals are reported.
    for side, sign, end in (("lower", ">=", "min"), ("upper", "<=", "max")):
        bound = per_unit(system.dense("Link", f"p_{end}_pu"), system.dense("Link", "p_nom"))
        b.rows(f"Link-fix-p-{side}", names, [(1.0, p)], sign, bound, modelled)
    injections = [
        _injection(b, "Link-p", f"bus{port}", system.port_rate("Link", port)) for port in system.ports("Link")
    ]
    return Terms(injections=injections) + _priced(b, "Link", p, "marginal_cost")


def _define_flows(b: Builder, component: str, tangents: int) -> Terms:
    system, names, modelled = b.system, b.system.names(component), b.system.modelled(component)
    if not modelled.any():
        return Terms()
    name, own = f"{component}-s", system.branch_slice(component)
    flow = [(1.0, b.labels(b.variable(name, names, where=modelled)))]
    injections = [_injection(b, name, "bus0", -1.0), _injection(b, name, "bus1", 1.0)]
    rating = per_unit(system.dense(component, "s_max_pu"), system.dense(component, "s_nom"))
    losses = [_define_losses(b, component, rating, tangents)] if tangents else []
    injections += [_injection(b, f"{component}-loss", f"bus{end}", -0.5) for end in (0, 1) if tangents]
    b.rows(
        f"{component}-fix-s-lower", names, flow + [(-1.0, loss) for loss in losses], ">=", -rating, modelled
    )
    b.rows(f"{component}-fix-s-upper", names, flow + [(1.0, loss) for loss in losses], "<=", rating, modelled)
    if np.isfinite(system.angle_limit[..., own]).any():
        reactance = system.dense(component, "x_pu_eff")
        with np.errstate(divide="ignore", invalid="ignore"):
            width, offset = system.angle_limit[..., own] / reactance, system.fixed_shift[..., own] / reactance
        limited = modelled & np.isfinite(width) & np.isfinite(reactance)
        width, offset = np.where(limited, width, 0.0), np.where(limited, offset, 0.0)
        b.rows(f"{component}-v_ang-lower", names, flow, ">=", -width - offset, limited)
        b.rows(f"{component}-v_ang-upper", names, flow, "<=", width - offset, limited)
    return Terms(injections=injections)


def _define_losses(b: Builder, component: str, rating: np.ndarray, tangents: int) -> np.ndarray:
    """Hold each loss above the tangents to resistance * flow², and below its value at the rating."""
    names, modelled = b.system.names(component), b.system.modelled(component)
    flow, resistance = b.labels(b.m[f"{component}-s"]), b.system.dense(component, "r_pu_eff")
    loss = b.labels(b.variable(f"{component}-loss", names, 0.0, where=modelled))
    b.rows(f"{component}-loss_upper", names, [(1.0, loss)], "<=", resistance * rating**2, modelled)
    for number, sign in product(range(1, tangents + 1), (-1, 1)):
        touch = number / tangents * rating
        terms = [(1.0, loss), (2 * sign * resistance * touch, flow)]
        b.rows(
            f"{component}-loss_tangents-{number}-{sign}", names, terms, ">=", -resistance * touch**2, modelled
        )
    return loss


def _define_storage_levels(b: Builder) -> None:
    system = b.system
    hours = system.n.snapshot_weightings["stores"].to_numpy(float)[:, np.newaxis]
    is_first = np.arange(len(hours))[:, np.newaxis] == 0
    for component, (level, initial, cyclic) in STORAGE.items():
        if not len(names := system.names(component)):
            continue

        def dense(attribute: str, component: str = component) -> np.ndarray:
            return system.dense(component, attribute)

        gains: dict[str, np.ndarray | float] = {"p": -1.0}
        inflow: np.ndarray | float = 0.0
        if component == "StorageUnit":
            inflow = dense("inflow")
            gains = {
                "p_dispatch": -1 / dense("efficiency_dispatch"),
                "p_store": dense("efficiency_store"),
                "spill": -1.0,
            }
        terms = [(hours * gain, b.labels(b.m[f"{component}-{name}"])) for name, gain in gains.items()]
        stored, starts = b.labels(b.m[f"{component}-{level}"]), is_first & (dense(cyclic) == 0)
        terms += [
            (-1.0, stored),
            ((1 - dense("standing_loss")) ** hours * ~starts, np.roll(stored, 1, axis=-2)),
        ]
        given = hours * inflow + dense(initial) * starts
        b.rows(f"{component}-energy_balance", names, terms, "=", -given, system.active(component))
