"""Flows, shadow prices and rents of lines, transformers, links, flowgates and post-outage limits."""

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import times
from pypsa_gtsp.components.variables import attributes
from pypsa_gtsp.model import limits
from pypsa_gtsp.model.balance import BALANCE_ROWS
from pypsa_gtsp.model.headroom import HEADROOM_ROWS
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.model.voltage_law import PYPSA_SHIFT, VOLTAGE_LAW_ROWS
from pypsa_gtsp.security import ROW, limit_labels
from pypsa_gtsp.settlement.groups import Groups, make_group
from pypsa_gtsp.settlement.losses import warn_of_capped_flows
from pypsa_gtsp.settlement.pool import choices, port_revenue
from pypsa_gtsp.settlement.schema import GROUPS, PASSIVE_GROUPS

# Every row whose price on a flow the result reports by itself, or that is physics and no price.
_ACCOUNTED_FOR = "|".join(
    [
        BALANCE_ROWS,
        VOLTAGE_LAW_ROWS,
        limits.RATING_ROWS,
        limits.FLOWGATE_ROWS,
        limits.LOSS_CURVE_ROWS,
    ]
)


def settle_passive_branches(readout: Readout, by_loss_limits: np.ndarray) -> Groups:
    system, matrices, columns = readout.system, readout.matrices, readout.wiring.flow
    shadow_price = readout.price_on(columns, matrices.rows_named(limits.RATING_ROWS))
    other_price = readout.price_on(columns, ~matrices.rows_named(_ACCOUNTED_FOR), with_cost=True)
    other_price += by_loss_limits
    warn_of_capped_flows(readout)
    groups = {}
    for group, component in PASSIVE_GROUPS.items():
        part = system.branch_slice(component)
        flow, loss = readout.flow[..., part], readout.primal(f"{component}-loss", component)
        values = {
            "flow": flow,
            "shadow_price": shadow_price[..., part],
            "rent": port_revenue(system, component, passive_withdrawals(flow, loss), readout.lmp)
            * readout.hours,
            "other_price": other_price[..., part],
            "loss": loss,
            "capacity": readout.capacity(component),
            "overload": readout.overload[..., part],
        }
        if component == "Transformer":
            values["phase_shift"] = np.degrees(system.fixed_shift[..., part]) + readout.primal(
                PYPSA_SHIFT, component
            )
        groups[group] = make_group(readout.market, group, values, readout.study)
    return groups


def settle_links(readout: Readout) -> Groups:
    system, matrices = readout.system, readout.matrices
    ports, cost = readout.withdrawals("Link"), readout.cost("Link")
    revenue = port_revenue(system, "Link", ports, readout.lmp) * readout.hours
    values = {
        "flow": readout.primal("Link-p", "Link"),
        "shadow_price": readout.price_on(
            matrices.columns("Link-p", "Link"),
            matrices.rows_named(f"{limits.LINK_RATING_ROWS}|{HEADROOM_ROWS}"),
        ),
        "rent": np.where(system.is_transmission, revenue, 0.0),
        "cost": cost,
        "surplus": np.where(system.is_transmission, 0.0, revenue - cost),
        **{f"p{port}": withdrawal for port, withdrawal in ports.items()},
        **choices(readout, "Link"),
    }
    links = make_group(readout.market, "links", values, readout.study)
    return {"links": links.assign_coords(transmission=("name", system.is_transmission))}


def settle_flowgates(readout: Readout) -> Groups:
    gates = slice(len(readout.system.branches), None)
    flow = times(readout.flows, readout.market.members[gates].T)
    upper, lower = readout.wiring.limits[..., gates]
    shadow_price = -readout.price(upper) - readout.price(lower)
    values = {"flow": flow, "shadow_price": shadow_price, "rent": shadow_price * flow * readout.hours}
    values["overload"] = readout.overload[..., gates]
    return {"flowgates": make_group(readout.market, "flowgates", values, readout.study)}


def settle_contingencies(readout: Readout) -> Groups:
    """The post-outage limits that have a price, one row each."""
    limits, study = readout.values.outage_limits, readout.study or xr.Coordinates()
    flows = readout.flows.reshape(*study.sizes.values(), readout.system.frames.size, -1)
    values = {
        "flow": readout.wiring.monitor.flow_on(limits, flows),
        "shadow_price": readout.outage_prices,
    }
    variables = GROUPS["contingencies"].variables
    data = {name: ((*study.dims, ROW), array, attributes(variables, name)) for name, array in values.items()}
    return {"contingencies": xr.Dataset(data, limit_labels(readout.market, limits) | dict(study.variables))}


def passive_withdrawals(flow: np.ndarray, loss: np.ndarray) -> dict[str, np.ndarray]:
    half = loss / 2 if loss.any() else 0.0
    return {"0": flow + half, "1": half - flow}
