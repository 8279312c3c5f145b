"""PyPSA's plain dispatch model, written directly and under PyPSA's names.

PyPSA's builder takes most of a clearing's time, whatever the size of the network. This writes the same
problem for the networks of `allow_list.py`, and the tests hold the two against each other.
"""

from typing import Any

import numpy as np

from pypsa_gtsp.arrays import per_unit, selection
from pypsa_gtsp.market import NOMINAL, STORAGE, System
from pypsa_gtsp.model.balance import bare_buses
from pypsa_gtsp.model.flows import define_flows, pypsa_angle_bounds
from pypsa_gtsp.model.generators import define_generator_rules, output_range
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
    if len(system.names("Generator")):
        terms += define_generator_rules(b)
    terms.injections += define_flows(b, pypsa_angle_bounds(system), tangents)
    _define_storage_levels(b)
    if len(bare := np.flatnonzero(bare_buses(system))):
        anchor = b.variable("gtsp-anchor", system.buses[bare], 0.0, 0.0)
        terms.injections.append(Effect(anchor, selection(bare, len(b.market.locations))))
    return terms


def dispatch_bounds(system: System) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The bounds of each variable of generators and storage. Those of an inactive asset are zero."""

    def of_capacity(component: str, attribute: str) -> np.ndarray:
        return per_unit(system.dense(component, attribute), system.dense(component, NOMINAL[component]))

    (lowest, highest), may_stop = output_range(system), system.is_committable("Generator")
    bounds: dict[str, tuple[Any, Any]] = {
        "Generator-p": (
            np.where(may_stop, lowest.clip(max=0), lowest),
            np.where(may_stop, highest.clip(0), highest),
        ),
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
            terms.injections.append(b.injection(name, "bus", injects * system.dense(component, "sign")))
    return terms


def _priced(b: Builder, component: str, labels: np.ndarray, attribute: str) -> Terms:
    price = b.system.dense(component, attribute) if attribute else 0.0
    if component == "Generator" and (has_curve := b.system.has_piecewise_cost(component)).any():
        price = np.where(has_curve, 0.0, price)
    costs = [b.hourly(labels, price)]
    if attribute == "marginal_cost":
        costs.append(b.hourly(labels, b.system.dense(component, "marginal_cost_quadratic"), squared=True))
    return Terms(costs=costs)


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
        b.injection("Link-p", f"bus{port}", system.port_rate("Link", port)) for port in system.ports("Link")
    ]
    return Terms(injections=injections) + _priced(b, "Link", p, "marginal_cost")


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
