"""Flows, shadow prices and rents of lines, transformers, links and flowgates."""

from __future__ import annotations

import numpy as np

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import times
from pypsa_gtsp.model import limits
from pypsa_gtsp.model.balance import BALANCE_ROWS
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.model.voltage_law import PYPSA_SHIFT, VOLTAGE_LAW_ROWS
from pypsa_gtsp.settlement.losses import loss_prices, warn_of_capped_flows
from pypsa_gtsp.settlement.nodes import Nodes, make_node
from pypsa_gtsp.settlement.pool import choices, port_revenue

PASSIVE_NODES = {"lines": "Line", "transformers": "Transformer"}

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


def settle_passive_branches(readout: Readout) -> Nodes:
    system, matrices, columns = readout.system, readout.matrices, readout.wiring.flow
    shadow_price = readout.price_on(columns, matrices.rows_named(limits.RATING_ROWS))
    other_price = readout.price_on(columns, ~matrices.rows_named(_ACCOUNTED_FOR), with_cost=True)
    other_price += loss_prices(readout)[1]
    warn_of_capped_flows(readout)
    nodes = {}
    for node, component in PASSIVE_NODES.items():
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
        }
        if component == "Transformer":
            values["phase_shift"] = np.degrees(system.fixed_shift[..., part]) + readout.primal(
                PYPSA_SHIFT, component
            )
        nodes[node] = make_node(readout.market, node, values, readout.lead)
    return nodes


def settle_links(readout: Readout) -> Nodes:
    system, matrices = readout.system, readout.matrices
    ports, cost = readout.withdrawals("Link"), readout.cost("Link")
    revenue = port_revenue(system, "Link", ports, readout.lmp) * readout.hours
    values = {
        "flow": readout.primal("Link-p", "Link"),
        "shadow_price": readout.price_on(
            matrices.columns("Link-p", "Link"), matrices.rows_named(limits.LINK_RATING_ROWS)
        ),
        "rent": np.where(system.is_transmission, revenue, 0.0),
        "cost": cost,
        "surplus": np.where(system.is_transmission, 0.0, revenue - cost),
        **{f"p{port}": withdrawal for port, withdrawal in ports.items()},
        **choices(readout, "Link"),
    }
    links = make_node(readout.market, "links", values, readout.lead)
    return {"links": links.assign_coords(transmission=("name", system.is_transmission))}


def settle_flowgates(readout: Readout) -> Nodes:
    flow = flowgate_flows(readout.market, readout.flow, readout.primal("Link-p", "Link"))
    upper, lower = readout.wiring.limits[..., len(readout.system.branches) :]
    shadow_price = -readout.price(upper) - readout.price(lower)
    values = {"flow": flow, "shadow_price": shadow_price, "rent": shadow_price * flow * readout.hours}
    return {"flowgates": make_node(readout.market, "flowgates", values, readout.lead)}


def flowgate_flows(market: Market, passive_flows: np.ndarray, link_flows: np.ndarray) -> np.ndarray:
    passive, links = market.flowgate_members
    return times(passive_flows, passive.T) + times(link_flows, links.T)


def passive_withdrawals(flow: np.ndarray, loss: np.ndarray) -> dict[str, np.ndarray]:
    return {"0": flow + loss / 2, "1": loss / 2 - flow}
