"""Reserves and their offers, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import selection
from pypsa_gtsp.components.kinds.reserves import RESERVE_UNITS
from pypsa_gtsp.components.reserve_rules import nesting
from pypsa_gtsp.market.market import Market
from pypsa_gtsp.market.sharing import shared_property
from pypsa_gtsp.market.system import System


@dataclass(frozen=True, eq=False)
class Reserves:
    """The requirements. An inactive one asks for nothing."""

    market: Market

    @property
    def shared(self) -> dict[str, Any]:
        return self.market.shared

    def __getitem__(self, attribute: str) -> np.ndarray:
        return self.market["Reserve"][attribute].to_numpy()

    @property
    def mw(self) -> np.ndarray:
        """By (*frames, name)."""
        return self.market.dense("Reserve", "mw") * self["active"]

    @shared_property
    def counts_towards(self) -> sp.csr_array:
        """1 where an active reserve counts towards itself or another active one, by (reserve, other)."""
        names = self.market.system.names("Reserve")
        graph = nx.transitive_closure(nesting(self.market["Reserve"].counts_towards.to_series()), True)
        return sp.csr_array(nx.to_numpy_array(graph, list(names)) * np.outer(self["active"], self["active"]))

    @shared_property
    def paying_buses(self) -> np.ndarray:
        """1 where demand pays, by (bus, reserve)."""
        system = self.market.system
        return np.array([system.buses.isin(b) if b else system.on_grid for b in self["buses"]], float).T

    @property
    def shortage_blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The size and the price of each step of shortage, by (reserve, block). Padding has no size."""
        curves = [
            blocks or [(np.inf, price) if np.isfinite(price) else (0.0, 0.0)]
            for blocks, price in zip(self["shortage_blocks"], self["shortage_price"], strict=True)
        ]
        table = np.zeros((len(curves), max(map(len, curves), default=1), 2))
        for row, curve in zip(table, curves, strict=True):
            row[: len(curve)] = curve
        return table[..., 0], table[..., 1]


@dataclass(frozen=True, eq=False)
class ReserveOffers:
    """Arrays are by offer, or by (*frames, offer)."""

    market: Market

    @property
    def shared(self) -> dict[str, Any]:
        return self.market.shared

    def __getitem__(self, attribute: str) -> np.ndarray:
        return self.market["ReserveOffer"][attribute].to_numpy()

    @cached_property
    def reserve(self) -> np.ndarray:
        """The position of each offer's reserve."""
        return self.market.system.names("Reserve").get_indexer(self["reserve"])

    def of_reserve(self, attribute: str) -> np.ndarray:
        return Reserves(self.market)[attribute][self.reserve]

    @cached_property
    def counts(self) -> sp.csr_array:
        """1 for each requirement that an offer counts towards, by (offer, reserve)."""
        return Reserves(self.market).counts_towards[self.reserve]

    @shared_property
    def unit_positions(self) -> dict[str, np.ndarray]:
        """For each component that has offers: the position of each offer's unit, or -1."""
        system = self.market.system
        units = [system.directory.resolve(unit, RESERVE_UNITS) for unit in self["unit"]]
        found = {
            component: system.names(component).get_indexer(
                [name if c == component else None for c, name in units]
            )
            for component in RESERVE_UNITS
        }
        return {component: positions for component, positions in found.items() if (positions >= 0).any()}

    def at_units(self, component: str) -> sp.csr_array:
        """The matrix by (offer, unit) that sums the offers of each unit of a component."""
        positions = self.unit_positions.get(component, np.full(len(self.reserve), -1))
        return selection(positions, len(self.market.system.names(component)))

    @cached_property
    def rate(self) -> np.ndarray:
        """What one more MW of the unit's dispatch injects at the grid. It is 0 where the offer is idle."""
        system = self.market.system
        rate = np.zeros((*system.frames.shape, len(self.reserve)))
        for component, units in self.unit_positions.items():
            if component == "Bid":
                of_units = -1.0 * self.market["Bid"].active.to_numpy()
            else:
                of_units = np.where(system.active(component), _grid_rate(system, component), 0.0)
            rate[..., units >= 0] = of_units[..., units[units >= 0]]
        return np.where(self["active"] & self.of_reserve("active"), rate, 0.0)

    @property
    def mw(self) -> np.ndarray:
        """The most that each may hold."""
        return np.where(self.rate != 0, self.market.dense("ReserveOffer", "mw"), 0.0)

    @property
    def price(self) -> np.ndarray:
        return self.market.dense("ReserveOffer", "price")

    @cached_property
    def move(self) -> np.ndarray:
        """By how much the unit's dispatch would change if one MW were called. A fall is negative."""
        called = np.where(self.of_reserve("direction") == "up", 1.0, -1.0)
        return np.divide(called, self.rate, out=np.zeros(self.rate.shape), where=self.rate != 0)


def _grid_rate(system: System, component: str) -> np.ndarray:
    if component != "Link":
        return system.dense(component, "sign")
    on_grid = np.r_[system.on_grid, False]
    rates = [
        np.where(on_grid[system.bus_of("Link", f"bus{port}")], system.port_rate("Link", port), 0.0)
        for port in system.ports("Link")
    ]
    return np.sum(rates, axis=0)
