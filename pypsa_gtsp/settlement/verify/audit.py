"""A result beside its inputs, with the quantities that several identities need."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.offers import BranchOffers, CapacityOffers, PhaseShifters
from pypsa_gtsp.components.system import System, selection, times
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.grid import Outages
from pypsa_gtsp.model.wiring import element_members, element_names
from pypsa_gtsp.settlement.branches import PASSIVE_NODES, passive_withdrawals
from pypsa_gtsp.settlement.contingencies import outage_name, weights_after
from pypsa_gtsp.settlement.nodes import Nodes
from pypsa_gtsp.settlement.pool import ONE_PORTS
from pypsa_gtsp.settlement.ratings import capacity, element_limits
from pypsa_gtsp.settlement.schema import NODES

# An amount this close to a bound or to the end of a block, in MW, counts as there.
AT_BOUND = 1e-6

Checks = Iterator[tuple[str, float]]
"""The name of each check, with its residual."""


def mismatch(left: Any, right: Any, *sizes: Any) -> float:
    """The largest difference, relative to the largest of 1, the two sides and any other `sizes`."""
    return breach(np.abs(left - right), left, right, *sizes)


def breach(excess: Any, *sizes: Any) -> float:
    """The largest positive value, relative to the largest of 1 and the finite `sizes`."""
    scale = max(
        [1.0, *(np.abs(size).max(initial=0, where=np.isfinite(size)) for size in map(np.asarray, sizes))]
    )
    return float(np.max(excess, initial=0.0) / scale)


@dataclass(frozen=True)
class Audit:
    market: Market
    nodes: Nodes
    mode: str
    outages: Outages | None
    reference_buses: tuple[str, ...]
    ftr_price: str
    has_own_rows: bool
    """Whether the model may have held rows of the user's, of which the inputs say nothing."""

    def __post_init__(self) -> None:
        for name, node in NODES.items():
            if name not in self.nodes:
                raise InputError(f"This is not the result of a clearing: it has no node {name!r}.")
            if node.component and list(self.nodes[name]["name"].to_numpy()) != list(
                self.system.names(node.component)
            ):
                raise InputError(f"The result's {name} are not those of this network.")

    @property
    def system(self) -> System:
        return self.market.system

    def get(self, node: str, variable: str) -> np.ndarray:
        """A variable of the result by (*frames, name), with one snapshot if it has none."""
        values = self.nodes[node][variable].variable
        return values.set_dims(
            [*self.system.frames.dims, *(["name"] if "name" in values.dims else [])]
        ).to_numpy()

    def has(self, node: str, variable: str) -> bool:
        """A stored result may be older than a variable."""
        return variable in self.nodes[node]

    @cached_property
    def has_price(self) -> np.ndarray:
        return self.system.has_price[..., np.newaxis]

    def total(self, variable: str, *nodes: str) -> np.ndarray:
        return np.sum([self.get(node, variable).sum(axis=-1) for node in nodes], axis=0)

    def passive(self, variable: str) -> np.ndarray:
        return np.concatenate([self.get(node, variable) for node in PASSIVE_NODES], axis=-1)

    def elements(self, variable: str) -> np.ndarray:
        """A variable of lines, transformers and flowgates."""
        return np.concatenate([self.passive(variable), self.get("flowgates", variable)], axis=-1)

    @cached_property
    def lmp(self) -> np.ndarray:
        return self.get("buses", "lmp")

    @cached_property
    def hours(self) -> np.ndarray:
        return self.system.hours.to_numpy()[..., np.newaxis]

    def ports(self, node: str) -> dict[str, np.ndarray]:
        """What each branch of a node withdraws at each port."""
        if node in PASSIVE_NODES:
            return passive_withdrawals(self.get(node, "flow"), self.get(node, "loss"))
        return {port: self.get(node, f"p{port}") for port in self.system.ports(NODES[node].component)}

    def withdrawal(self, node: str, which: Any = True) -> np.ndarray:
        """What the chosen branches of a node withdraw, by (*frames, bus)."""
        at_buses, component = self.system.at_buses, NODES[node].component
        return np.sum(
            [times(p * which, at_buses(component, f"bus{port}")) for port, p in self.ports(node).items()],
            axis=0,
        )

    def injection(self, node: str) -> np.ndarray:
        """What each generator, storage or load injects."""
        return self.get(node, "p") * self.system.dense(NODES[node].component, "sign")

    @cached_property
    def pool_withdrawal(self) -> np.ndarray:
        """The pool's net withdrawal by (*frames, bus)."""
        system = self.system
        net = self.withdrawal("processes") + self.withdrawal("links", ~system.is_transmission)
        net = net + times(self.get("bids", "p"), selection(self.bid_buses, len(system.buses)))
        return net - sum(
            times(self.injection(node), system.at_buses(NODES[node].component)) for node in ONE_PORTS
        )

    @cached_property
    def bid_buses(self) -> np.ndarray:
        return self.system.buses.get_indexer(self.market["Bid"].bus.to_numpy())

    @cached_property
    def price_difference(self) -> np.ndarray:
        return -times(self.lmp, self.market.transfer("Transaction").T)

    @cached_property
    def has_losses(self) -> bool:
        return bool(self.passive("loss").any() or self.get("buses", "loss").any())

    @cached_property
    def switched_off(self) -> np.ndarray:
        """By (*frames, site)."""
        offers = BranchOffers(self.market)
        return times(offers.live - self.get(offers.node, "committed"), offers.at_sites) > 0

    @property
    def is_open(self) -> np.ndarray:
        """Which lines and transformers are switched off."""
        return self.switched_off[..., : len(self.system.branches)]

    @cached_property
    def lift(self) -> np.ndarray:
        """What capacity offers add to the limits, by (side, *frames, site)."""
        return CapacityOffers(self.market).lift(self.get("capacity_offers", "p"))

    @cached_property
    def shift(self) -> np.ndarray:
        """Radians by (*frames, branch). An open branch takes up the whole angle between its ends."""
        own = np.concatenate(
            [0 * self.get("lines", "flow"), self.get("transformers", "phase_shift")], axis=-1
        )
        offered = times(self.get("phase_shifters", "angle"), PhaseShifters(self.market).at_grid)
        between = times(self.get("buses", "angle"), self.system.grid.incidence.T)
        return np.where(self.is_open, between, np.radians(own + offered))

    @cached_property
    def angle_excess(self) -> np.ndarray:
        """By how many radians each branch passes its angle limit; minus infinity where it has none."""
        system = self.system
        across = self.passive("flow") * system.grid.impedance + self.shift
        excess = np.abs(across) - system.angle_limit
        limited = system.grid.in_service.reshape(excess.shape) & ~self.is_open & ~np.isnan(excess)
        return np.where(limited & (self.mode != "unconstrained"), excess, -np.inf)

    @cached_property
    def flow_prices(self) -> np.ndarray:
        """All that one more MW on each line or transformer is charged, but for losses."""
        prices = times(self.elements("shadow_price"), element_members(self.market)) + self.passive(
            "other_price"
        )
        if self.outages and len(self.contingencies):
            weights = weights_after(self.market, self.outages, self.contingencies)
            prices += (self.nodes["contingencies"].shadow_price.to_numpy() @ weights).reshape(prices.shape)
        return prices

    def capacity(self, node: str, nominal: str) -> np.ndarray:
        return capacity(self.system, self.get, node, nominal)

    def room(self, flows: np.ndarray, rating: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """How far each element's flow may still rise, and how far it may still fall."""
        limits = element_limits(self.market, self.get, rating) + self.lift[..., : flows.shape[-1]]
        forward, reverse = limits + (np.inf if self.mode == "unconstrained" else 0.0)
        return forward - flows, reverse + flows

    @cached_property
    def contingencies(self) -> np.ndarray:
        """The (frame, element, outage) of each row of the result's contingencies."""
        rows, frames = self.nodes["contingencies"], self.system.frames
        if not rows.shadow_price.size or not self.outages:
            return np.zeros((0, 3), dtype=int)
        places = [frames.indexes[dim].get_indexer(rows[dim].to_numpy()) for dim in frames.dims]
        labels = pd.MultiIndex.from_arrays([rows.component.to_numpy(), rows.branch.to_numpy()])
        elements = pd.MultiIndex.from_tuples(element_names(self.market)).get_indexer(labels)
        numbers = {outage_name(self.system, case): number for number, case in enumerate(self.outages.cases)}
        cases = np.array([numbers.get(outage, -1) for outage in rows.outage.to_numpy()])
        if min(part.min() for part in (*places, elements, cases)) < 0:
            raise InputError("The result's contingencies are not those of this network.")
        return np.column_stack([np.ravel_multi_index(places, frames.shape), elements, cases])
