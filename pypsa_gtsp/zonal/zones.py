"""The zones and borders of a market, checked against its grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, selection
from pypsa_gtsp.errors import InputError, listing, raise_faults
from pypsa_gtsp.market import Market, System


def has_branch(system: System) -> np.ndarray:
    """Which buses have a line or transformer that is ever in service."""
    grid = system.grid
    used = grid.in_service.any(axis=0)
    return np.isin(np.arange(grid.bus_count), np.r_[grid.bus0[used], grid.bus1[used]])


@dataclass(frozen=True, eq=False)
class Zones:
    """Inactive zones and borders keep their places, with no buses and no capacity."""

    market: Market

    @classmethod
    def checked(cls, market: Market) -> Zones:
        if not market["Zone"].active.any():
            raise InputError("The network has no active Zone. Add some, as with n.gtsp.add_zones('country').")
        zones = cls(market)
        raise_faults(list(zones._misplaced_buses()))
        raise_faults(list(zones._split_zones()))
        raise_faults(list(zones._misplaced_borders()))
        return zones

    @property
    def names(self) -> pd.Index:
        return self.market.system.names("Zone")

    @cached_property
    def buses(self) -> list[np.ndarray]:
        """The positions of each zone's buses."""
        rows, known = self.market["Zone"], self.market.system.buses
        stated = zip(*(rows[key].to_numpy() for key in ("buses", "weights", "active")), strict=True)
        return [
            known.get_indexer(list(weights or buses) if active else []) for buses, weights, active in stated
        ]

    @cached_property
    def of_bus(self) -> np.ndarray:
        """Each bus's zone, or -1."""
        zone = np.full(len(self.market.system.buses), -1)
        for number, buses in enumerate(self.buses):
            zone[buses] = number
        return zone

    @property
    def bus_labels(self) -> np.ndarray:
        """The name of each bus's zone, which is empty for a bus in none."""
        return np.array([*self.names, ""], dtype=object)[self.of_bus]

    @cached_property
    def members(self) -> sp.csr_array:
        """By (bus, zone)."""
        return selection(self.of_bus, len(self.names))

    @cached_property
    def first_bus(self) -> np.ndarray:
        """A bus of each zone, or -1 for an inactive one."""
        return np.array([buses[0] if len(buses) else -1 for buses in self.buses])

    @cached_property
    def island(self) -> np.ndarray:
        """By (frame, zone); -1 for an inactive zone."""
        topologies = self.market.system.grid.topology_of
        return np.where(self.first_bus >= 0, [each.island[self.first_bus] for each in topologies], -1)

    @cached_property
    def outflow(self) -> sp.csr_array:
        """By (branch, zone): 1 where a branch's flow leaves the zone, and -1 where it enters."""
        matrix = sp.csr_array(self.market.system.grid.incidence @ self.members)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def is_inner_link(self) -> np.ndarray:
        """Which transmission links start and end in one zone."""
        system = self.market.system
        start, end = (self.of_bus[system.bus_of("Link", port)] for port in ("bus0", "bus1"))
        return system.is_transmission & (start == end) & (start >= 0)

    @cached_property
    def border_ends(self) -> np.ndarray:
        """The zones by (end, border)."""
        borders = self.market["Border"]
        return np.stack([self.names.get_indexer(borders[end].to_numpy()) for end in ("zone0", "zone1")])

    @cached_property
    def border_outflow(self) -> sp.csr_array:
        """By (border, zone), as `outflow` is by branch."""
        start, end = (selection(zones, len(self.names)) for zones in self.border_ends)
        return start - end

    @cached_property
    def is_open(self) -> np.ndarray:
        """By (frame, border): it is active, and no planned outage parts its zones."""
        start, end = (self.island[:, zones] for zones in self.border_ends)
        return (start == end) & self.market["Border"].active.to_numpy()

    @cached_property
    def capacity(self) -> np.ndarray:
        """By (side, frame, border)."""
        forward, reverse = (by_frame(self.market.dense("Border", key)) for key in ("mw", "mw_reverse"))
        return np.where(self.is_open, [forward, np.where(np.isnan(reverse), forward, reverse)], 0.0)

    def _misplaced_buses(self) -> Iterator[str]:
        system = self.market.system
        count = np.bincount(np.concatenate(self.buses), minlength=len(system.buses))
        if len(names := system.buses[(count == 0) & has_branch(system)]):
            yield f"Bus {listing(map(repr, names))}: it has a line or transformer, but is in no zone."
        if len(shared := np.flatnonzero(count > 1)):
            zones = self.names[[np.isin(buses, shared).any() for buses in self.buses]]
            yield (
                f"Bus {listing(map(repr, system.buses[shared]))}: it is in more than one zone. "
                f"See Zone {listing(map(repr, zones))}."
            )

    def _split_zones(self) -> Iterator[str]:
        system = self.market.system
        for name, buses in zip(self.names, self.buses, strict=True):
            split = [
                (frames[0], buses[topology.island[buses] != topology.island[buses[:1]]])
                for topology, frames in system.grid.topologies()
            ]
            if found := [(frame, apart) for frame, apart in split if len(apart)]:
                frame, apart = found[0]
                when = "" if len(found) == len(split) else f" in {system.describe_frame(frame)}"
                yield (
                    f"Zone {name!r}: it spans islands{when}, since no lines join bus "
                    f"{system.buses[buses[0]]!r} to {listing(map(repr, system.buses[apart]), 3)}. "
                    "Give each part a zone of its own."
                )

    def _misplaced_borders(self) -> Iterator[str]:
        names, active = self.market.system.names("Border"), self.market["Border"].active.to_numpy()
        is_loose = active & (self.first_bus[self.border_ends] < 0).any(axis=0)
        if is_loose.any():
            yield f"Border {listing(map(repr, names[is_loose]))}: one of its zones is inactive."
        if len(apart := names[active & ~is_loose & ~self.is_open.any(axis=0)]):
            yield (
                f"Border {listing(map(repr, apart))}: its zones are in different islands. "
                "Islands trade over links, which need no border."
            )
