"""What PyPSA's generators, storage, loads and processes earn and pay."""

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.market import DISPATCHABLE, NOMINAL, System
from pypsa_gtsp.market.commitments import is_imposed
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement.groups import Groups, make_group
from pypsa_gtsp.settlement.ledger import account
from pypsa_gtsp.settlement.schema import GROUPS

ONE_PORTS = ("generators", "storage_units", "stores", "loads")


def settle_pool(readout: Readout) -> Groups:
    system, primal = readout.system, readout.primal
    schedules = {
        "generators": {"p": primal("Generator-p", "Generator")},
        "storage_units": {
            "p": primal("StorageUnit-p_dispatch", "StorageUnit")
            - primal("StorageUnit-p_store", "StorageUnit"),
            "stored": primal("StorageUnit-state_of_charge", "StorageUnit"),
        },
        "stores": {"p": primal("Store-p", "Store"), "stored": primal("Store-e", "Store")},
        "loads": {"p": system.loads},
    }
    groups = {}
    for group, schedule in schedules.items():
        component = GROUPS[group].component
        price = pick(readout.lmp, system.bus_of(component))
        revenue = price * system.dense(component, "sign") * schedule["p"] * readout.hours
        if component == "Generator":
            per_mwh = contingency_price(readout)
            schedule["contingency_charge"] = per_mwh * schedule["p"] * readout.hours
            revenue -= schedule["contingency_charge"]
            if readout.market.is_real_time and per_mwh.any():
                schedule["contingency_price"] = per_mwh
        cost = readout.cost(component) + (system.unavoidable_cost if component == "Generator" else 0.0)
        values = schedule | account(revenue, cost) | choices(readout, component)
        groups[group] = make_group(readout.market, group, values, readout.study)

    ports = readout.withdrawals("Process")
    revenue = port_revenue(system, "Process", ports, readout.lmp) * readout.hours
    values = {"p": primal("Process-p", "Process"), **account(revenue, readout.cost("Process"))}
    values |= {f"p{port}": withdrawal for port, withdrawal in ports.items()} | choices(readout, "Process")
    return groups | {"processes": make_group(readout.market, "processes", values, readout.study)}


def contingency_price(readout: Readout) -> np.ndarray:
    """What each generator pays per MWh for the flows that the pickup of its output adds to priced limits."""
    market, limits = readout.market, readout.values.outage_limits
    if not (len(lost := market.rules.lost_generators) and len(limits)):
        return np.zeros(1)
    price = readout.wiring.monitor.prices_of_flows(limits, readout.outage_prices, market.outputs)
    per_mwh = np.zeros((*readout.shape, len(market.system.names("Generator"))))
    per_mwh[..., lost] = price.reshape(*readout.shape, -1)
    return per_mwh


def choices(readout: Readout, component: str) -> dict[str, np.ndarray]:
    """The capacity and the status of each asset, for a component that has them."""
    values = {"capacity": readout.capacity(component)} if component in NOMINAL else {}
    if component in DISPATCHABLE:
        values["committed"] = readout.primal(f"{component}-status", component)
    if (imposed := is_imposed(readout.market, component)) is not None:
        values["imposed"] = imposed
    return values


def port_revenue(
    system: System, component: str, withdrawals: dict[str, np.ndarray], lmp: np.ndarray
) -> np.ndarray:
    """What a branch delivers times the price there, less what it takes times the price there, per hour."""
    paid = [pick(lmp, system.bus_of(component, f"bus{port}")) * taken for port, taken in withdrawals.items()]
    return -sum(paid[1:], paid[0])
