"""Transmission links that the operator may move, within their limits and at their own cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.arrays import by_frame, ever
from pypsa_gtsp.auctions.relief.freedom import free_range, may_move, restraints
from pypsa_gtsp.auctions.relief.schedule import Schedule
from pypsa_gtsp.errors import listing, raise_faults
from pypsa_gtsp.market import System


@dataclass(frozen=True, eq=False)
class FreeLinks:
    """Arrays are by (frame, link), and 0 for a link that cannot move."""

    system: System
    room: dict[str, np.ndarray]
    """The MW by which each flow may go "up" and "down"."""
    efficiency: np.ndarray
    price: np.ndarray

    @classmethod
    def of(cls, system: System, schedule: Schedule) -> FreeLinks:
        flow = schedule.link_flow
        is_free = system.is_transmission & may_move(system, "Link", flow)
        _refuse_what_is_not_linear(system, is_free)
        lowest, highest = free_range(system, "Link", flow, schedule.link_capacity)

        def where_free(values: np.ndarray) -> np.ndarray:
            return by_frame(np.where(is_free, values, 0.0))

        room = {"up": where_free(highest - flow), "down": where_free(flow - lowest)}
        return cls(
            system,
            room,
            where_free(system.port_rate("Link", "1")),
            where_free(system.dense("Link", "marginal_cost")),
        )

    @property
    def can_move(self) -> np.ndarray:
        return self.room["up"] + self.room["down"] > 0

    def injection(self, change: np.ndarray) -> np.ndarray:
        """What a change of the links' flows injects, by (frame, bus)."""
        start, end = (self.system.at_buses("Link", port) for port in ("bus0", "bus1"))
        return (change * self.efficiency) @ end - change @ start


def _refuse_what_is_not_linear(system: System, is_free: np.ndarray) -> None:
    found = {
        "a quadratic or piecewise cost": (system.dense("Link", "marginal_cost_quadratic") != 0)
        | system.has_piecewise_cost("Link"),
        "a piecewise efficiency": np.isinf(system.port_rate("Link", "1")),
        "a delay": system.dense("Link", "delay") != 0,
        **restraints(system, "Link"),
    }
    raise_faults(
        [
            f"Link {listing(map(repr, names))}: free_links cannot move a link with {feature}."
            for feature, present in found.items()
            if len(names := system.names("Link")[ever(present & is_free)])
        ]
    )
