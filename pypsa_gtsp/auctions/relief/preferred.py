"""How the preferred schedule loads the grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, selection, times
from pypsa_gtsp.auctions.relief.areas import Areas
from pypsa_gtsp.auctions.relief.links import FreeLinks
from pypsa_gtsp.auctions.relief.schedule import Schedule
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.security import GridLimits
from pypsa_gtsp.settlement.prices import by_topology


@dataclass(frozen=True, eq=False)
class Preferred:
    """The preferred schedule on the grid. Arrays are by (frame, x)."""

    market: Market
    schedule: Schedule
    reference_buses: tuple[str, ...]
    free_links: bool = False

    @property
    def system(self) -> System:
        return self.market.system

    @cached_property
    def links(self) -> FreeLinks | None:
        """None where all links stay at the schedule."""
        has_links = self.free_links and self.system.is_transmission.any()
        return FreeLinks.of(self.system, self.schedule) if has_links else None

    @cached_property
    def areas(self) -> Areas:
        return Areas(self.market, self.links.can_move if self.links else None)

    @cached_property
    def grid(self) -> GridLimits:
        return GridLimits(self.market, self.shift)

    @cached_property
    def transfer(self) -> sp.csr_array:
        return self.market.transfer("Transaction")

    @cached_property
    def offer_buses(self) -> sp.csr_array:
        """By (offer, bus)."""
        buses = self.system.buses
        return selection(buses.get_indexer(self.market["AdjustmentOffer"].bus.to_numpy()), len(buses))

    @cached_property
    def offer_dispatch(self) -> sp.csr_array:
        """By (offer, generator): what one MW up adds to the dispatch of a generator that an outage loses."""
        system, offers = self.system, self.market["AdjustmentOffer"]
        names, sign = system.names("Generator"), system.table("Generator").sign.to_numpy(float)
        named = names.get_indexer(offers.generator.to_numpy())
        named[~np.isin(named, self.market.rules.lost_generators)] = -1
        is_apart = (named >= 0) & (np.r_[system.bus_of("Generator"), -1][named] != self.offer_buses.indices)
        if len(apart := system.names("AdjustmentOffer")[is_apart & offers.active.to_numpy()]):
            raise InputError(
                f"AdjustmentOffer {listing(map(repr, apart))}: a contingency loses its generator, which is "
                "at another bus than the offer. Give both the same bus."
            )
        per_mw = np.divide(1.0, sign, out=np.zeros(len(sign)), where=sign != 0)
        return sp.csr_array(selection(named, len(names)) @ sp.diags_array(per_mw))

    @cached_property
    def injection(self) -> np.ndarray:
        return by_frame(self.schedule.pool + times(self.schedule.traded, self.transfer))

    @cached_property
    def shift(self) -> np.ndarray:
        """In radians, by branch."""
        shift = by_frame(self.system.fixed_shift).copy()
        shift[:, self.system.branch_slice("Transformer")] += np.radians(by_frame(self.schedule.held_shift))
        return shift

    def flows_of(
        self, injection: np.ndarray, on_links: np.ndarray, dispatch: np.ndarray, *shift: np.ndarray
    ) -> np.ndarray:
        """All the flows of `Market.members`."""
        on_branches = by_topology(self.system, Topology.flows, injection, *shift)
        return self.market.all_flows(np.hstack([on_branches, by_frame(on_links)]), by_frame(dispatch))

    @cached_property
    def flows(self) -> np.ndarray:
        return self.flows_of(self.injection, self.schedule.link_flow, self.schedule.dispatch, self.shift)

    @cached_property
    def pool_flows(self) -> np.ndarray:
        return self.flows_of(by_frame(self.schedule.pool), self.schedule.link_flow, self.schedule.dispatch)
