"""The outages that each frame must survive, with their factors.

Factors are slow to build. So the outages of a topology are sorted into three sets by what their factors
depend on, and frames share each set for as long as that stays the same.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, ever, selection
from pypsa_gtsp.grid import (
    LODF,
    BranchLODF,
    JoinedLODF,
    Outage,
    PickupLODF,
    Separation,
    Surroundings,
    Topology,
    group_frames,
)
from pypsa_gtsp.market import Market
from pypsa_gtsp.security.screen import Screen

_T = TypeVar("_T")

# Factors are large, so those that earlier windows needed do not pile up.
_MOST_KEPT = 8


class Contingencies:
    """Those of frames that have the same factors."""

    def __init__(self, screens: Sequence[Screen]) -> None:
        self._screens = screens
        self.lodf: LODF = screens[0].lodf if len(screens) == 1 else JoinedLODF([s.lodf for s in screens])

    def may_reach(
        self, middle: np.ndarray, swing: np.ndarray, ratings: np.ndarray, floor: np.ndarray
    ) -> np.ndarray:
        """The elements to which an outage may add `floor`, at any flows within `swing` of `middle`."""
        return np.unique(np.concatenate([s.may_reach(middle, swing, ratings, floor) for s in self._screens]))

    def worst(
        self, flows: np.ndarray, ratings: np.ndarray, floor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By (side, element): the most that an outage uses up of the rating, and that outage.

        It is exact where it is above `floor`.
        """
        rise, outage = self._screens[0].worst(flows, ratings, floor)
        for screen in self._screens[1:]:
            own_rise, own_outage = screen.worst(flows, ratings, np.maximum(floor, rise))
            rise, outage = np.maximum(rise, own_rise), np.where(own_rise > rise, own_outage, outage)
        return rise, outage


def contingencies_by_frame(market: Market, lossless: bool) -> list[Contingencies | None]:
    """None stands for a frame in which no outage can happen. With `lossless`, links deliver all they take."""
    system, rules, members = market.system, market.rules, market.members
    found: list[Contingencies | None] = [None] * system.frames.size
    if not rules.outages:
        return found
    known, equipment = system.grid.known, _Equipment(market, lossless)
    tables, joined = (_Cache(known.setdefault(name, {})) for name in ("outage tables", "contingencies"))
    same = rules.key, members.indices.tobytes(), members.data.tobytes()
    for topology, frames in system.grid.topologies():
        sets = tables.get((topology, same), partial(_OutageSets.of, market, topology, equipment))
        for (of_pickup, of_links), alike in group_frames(equipment.keys(sets, frame) for frame in frames):
            screens = [sets.of_branches]
            for key, outages in ((of_pickup, sets.with_pickup), ((of_pickup, of_links), sets.with_links)):
                build = partial(equipment.screen, topology, outages, frames[alike[0]])
                screens += [tables.get((sets, key), build)] if outages else []
            screens = [screen for screen in screens if len(screen.lodf.outages)]
            each = joined.get(tuple(screens), partial(Contingencies, screens)) if screens else None
            for frame in frames[alike]:
                found[frame] = each
    tables.drop_unused()
    joined.drop_unused()
    return found


class _Cache:
    """One call's use of what the windows of a horizon share."""

    def __init__(self, known: dict[Hashable, Any]) -> None:
        self._known, self._used = known, set[Hashable]()

    def get(self, key: Hashable, build: Callable[[], _T]) -> _T:
        self._used.add(key)
        if (found := self._known.get(key)) is None:
            found = self._known[key] = build()
        return found

    def drop_unused(self) -> None:
        for key in [key for key in list(self._known) if key not in self._used][:-_MOST_KEPT]:
            self._known.pop(key, None)


@dataclass(frozen=True, eq=False)
class _OutageSets:
    """The outages of one topology, each set by their numbers."""

    of_branches: Screen
    """Those that depend on the topology alone."""
    with_pickup: dict[int, Outage]
    """Those that also depend on the generators, which pick up what is lost."""
    with_links: dict[int, Outage]
    """Those that also depend on the rates of the links that they lose."""
    links: np.ndarray

    @classmethod
    def of(cls, market: Market, topology: Topology, equipment: "_Equipment") -> "_OutageSets":
        of_branches, with_pickup, with_links, links = {}, {}, {}, set[int]()
        for number, outage in enumerate(market.rules.outages):
            cut = [branch for branch in outage.branches if topology.in_service[branch]]
            if not (outage.is_listed and (outage.links or outage.generators or topology.splits(cut))):
                if outage.share < 1 or not topology.is_bridge[cut].any():
                    of_branches[number] = outage
            elif lost := equipment.links_lost_in(topology, outage):
                with_links[number] = outage
                links.update(lost)
            else:
                with_pickup[number] = outage
        screen = Screen(BranchLODF(topology, of_branches, market.members))
        return cls(screen, with_pickup, with_links, np.array(sorted(links), dtype=int))


@dataclass(frozen=True, eq=False)
class _Equipment:
    """The links and generators of each frame."""

    market: Market
    lossless: bool

    def links_lost_in(self, topology: Topology, outage: Outage) -> list[int]:
        """Whether or not they are in service."""
        if not self._link_ends.nnz:
            return []
        return Separation.of(topology, outage.branches).lost_links(outage, self._link_ends).tolist()

    def keys(self, sets: _OutageSets, frame: int) -> tuple[bytes, bytes]:
        """What the sets `with_pickup` and `with_links` depend on in a frame."""
        if not (sets.with_pickup or sets.with_links):
            return b"", b""
        of_links = (each[frame, sets.links] for each in (self._link_is_active, self._link_rates))
        return b"".join(each[frame].tobytes() for each in self._generators), b"".join(map(bytes, of_links))

    def screen(self, topology: Topology, outages: dict[int, Outage], frame: int) -> Screen:
        system, lost = self.market.system, self.market.rules.lost_generators
        ports = [sp.csr_array(sp.diags_array(1.0 * self._link_is_active[frame]) @ at) for at in self._ports]
        for port in ports:
            port.eliminate_zeros()
        rates = zip(self._link_rates[frame].T, ports, strict=True)
        injection, capacity = (each[frame] for each in self._generators)
        around = Surroundings(
            sp.csr_array(sum(ports)),
            sp.csr_array(sum(sp.diags_array(rate) @ port for rate, port in rates)),
            system.bus_of("Generator"),
            injection,
            capacity,
            lost,
        )
        lodf = PickupLODF(topology, outages, self.market.members, around)
        return Screen(lodf, np.nan_to_num(capacity[lost], posinf=0.0))

    @cached_property
    def _ports(self) -> list[sp.csr_array]:
        system = self.market.system
        return [selection(system.bus_of("Link", f"bus{k}"), len(system.buses)) for k in system.ports("Link")]

    @cached_property
    def _link_ends(self) -> sp.csr_array:
        return sp.csr_array(sum(self._ports))

    @cached_property
    def _link_is_active(self) -> np.ndarray:
        return by_frame(self.market.system.active("Link"))

    @cached_property
    def _link_rates(self) -> np.ndarray:
        """By (frame, link, port). A port at a bus without branches moves no flow."""
        system, rates = self.market.system, []
        has_branch = np.isin(np.arange(len(system.buses) + 1), np.r_[system.grid.bus0, system.grid.bus1])
        for port in system.ports("Link"):
            is_lossless = self.lossless & system.is_transmission & (port == "1")
            rate = np.where(is_lossless, 1.0, system.port_rate("Link", port))
            rate = np.where(ever(system.dense("Link", f"delay{'' if port == '1' else port}")), np.inf, rate)
            rates.append(by_frame(np.where(has_branch[system.bus_of("Link", f"bus{port}")], rate, 0.0)))
        return np.stack(rates, axis=-1)

    @cached_property
    def _generators(self) -> list[np.ndarray]:
        """By (frame, generator): what each MW injects, and the capacity."""
        system = self.market.system
        given = system.dense("Generator", "sign"), system.dense("Generator", "p_nom").clip(0)
        return [by_frame(np.where(system.active("Generator"), each, 0.0)) for each in given]
