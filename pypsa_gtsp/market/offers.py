"""Transmission offers as arrays: where each one is, when it takes part, and what it can do there."""

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, ever, selection, times
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.parsing import Faults
from pypsa_gtsp.components.placement import in_no_loop
from pypsa_gtsp.market.market import ELEMENTS, Market

SITES = (*ELEMENTS, "Link")
"""A *site* is whatever an offer can be on. Sites are numbered in this order of their components."""

NEGLIGIBLE_MW = 1e-6


class Offers:
    """The offers of one kind. Arrays are by name, or by (*frames, name) where they may vary."""

    kind: str

    def __init__(self, market: Market) -> None:
        self.market, self.system = market, market.system
        self.names: pd.Index = self.system.names(self.kind)
        self.group = KINDS[self.kind].list_name
        named = market[self.kind].branch.to_numpy() if len(self.names) else []
        targets = getattr(KINDS[self.kind].attributes["branch"].type, "targets", ())
        self.branches = [self.system.directory.resolve(branch, targets) for branch in named]
        self.site = np.array(
            [
                self.system.slice_of(c, SITES).start + self.system.names(c).get_loc(b)
                for c, b in self.branches
            ],
            dtype=int,
        )

    def __getitem__(self, attribute: str) -> np.ndarray:
        """A number by (*frames, name), which is zero where the offer takes no part."""
        return self.market.dense(self.kind, attribute) * self.live

    @cached_property
    def at_sites(self) -> sp.csr_array:
        """The matrix by (name, site) that sums the offers at each site."""
        return selection(self.site, self.system.slice_of("Link", SITES).stop)

    def at(self, component: str) -> sp.csr_array:
        """The part of `at_sites` for the names of one component."""
        return self.at_sites[:, self.system.slice_of(component, SITES)]

    @cached_property
    def at_grid(self) -> sp.csr_array:
        """The part of `at_sites` for lines and transformers."""
        return self.at_sites[:, : len(self.system.branches)]

    @cached_property
    def on_link(self) -> np.ndarray:
        return self.site >= self.system.slice_of("Link", SITES).start

    @cached_property
    def live(self) -> np.ndarray:
        """Where both the offer and its site are active."""
        active = [self.market.dense(c, "active") if c == "Flowgate" else self.system.active(c) for c in SITES]
        return np.concatenate(active, axis=-1)[..., self.site] & self.market.dense(self.kind, "active")

    @cached_property
    def follows(self) -> np.ndarray:
        """Where the offer was live in the snapshot before too. Elsewhere its initial state comes before."""
        follows = self.live & np.roll(self.live, 1, axis=-2)
        follows[..., 0, :] = False
        return follows

    def before(self, values: np.ndarray, initial: str) -> np.ndarray:
        """The values of the snapshot before, starting from the attribute `initial`."""
        return np.where(self.follows, np.roll(values, 1, axis=-2), self[initial])

    @property
    def change_cost(self) -> np.ndarray:
        """The cost of a change of state since the snapshot before."""
        return np.zeros(self.live.shape)

    @property
    def largest_shift(self) -> np.ndarray:
        """The most degrees by which each offer can shift its branch."""
        return np.zeros(self.live.shape)

    @property
    def is_discrete(self) -> np.ndarray:
        """Which offers hold a choice of yes or no."""
        return self.remembers

    @property
    def remembers(self) -> np.ndarray:
        """Which offers couple snapshots."""
        return ever(self.change_cost)


class CapacityOffers(Offers):
    """What an auction of rights has bought exists already, so only the rest is on offer."""

    kind = "CapacityOffer"

    def __getitem__(self, attribute: str) -> np.ndarray:
        stated = super().__getitem__(attribute)
        if attribute == "mw":
            return (stated - self.awarded).clip(0)
        # The auction has paid for the reservation too.
        return stated * (self.awarded == 0) if attribute == "reservation_price" else stated

    @cached_property
    def awarded(self) -> np.ndarray:
        """The MW that raise the limits at no price."""
        return np.nan_to_num(super().__getitem__("awarded_mw"))

    @property
    def largest_lift(self) -> np.ndarray:
        return self.awarded + self["mw"]

    @cached_property
    def lifts(self) -> np.ndarray:
        """By (side, *frames, name): whether the offer lifts the forward limit, and the reverse one."""
        direction = self.market[self.kind].direction.to_numpy()
        sides = []
        for side, limit, sign in (("forward", "p_max_pu", 1), ("reverse", "p_min_pu", -1)):
            # More capacity does not make a link run in a direction in which it cannot.
            barred = times(sign * self.system.dense("Link", limit) <= 0, self.at("Link").T) > 0
            sides.append(self.live & ((direction == side) | ((direction == "both") & ~barred)))
        return np.stack(sides)

    def lift(self, p: np.ndarray) -> np.ndarray:
        """By how much the awarded and the accepted amounts raise the limits, by (side, ..., site)."""
        return np.stack([times((self.awarded + p) * lifts, self.at_sites) for lifts in self.lifts])

    @property
    def is_discrete(self) -> np.ndarray:
        return ever(self["reservation_price"])


class BranchOffers(Offers):
    kind = "BranchOffer"

    @property
    def is_discrete(self) -> np.ndarray:
        return ever(self["switchable"])

    @property
    def change_cost(self) -> np.ndarray:
        """A branch that cannot be switched has no change of state."""
        return self["switch_cost"] * self["switchable"]


class PhaseShifters(Offers):
    kind = "PhaseShifter"

    @property
    def change_cost(self) -> np.ndarray:
        return self["change_cost"]

    @cached_property
    def live(self) -> np.ndarray:
        """While a planned outage leaves its branch in no loop, a shifter can do nothing."""
        live, system = super().live, self.system
        if not system.taken_out.any():
            return live
        is_radial = np.array([topology.is_bridge[self.site] for topology in system.grid.topology_of])
        return live & ~(is_radial.reshape(live.shape) & system.taken_out.any(axis=-1, keepdims=True))

    @property
    def largest_shift(self) -> np.ndarray:
        return self["mw"] * np.abs(self.degrees_per_mw)

    @cached_property
    def degrees_per_mw(self) -> np.ndarray:
        """The angle that takes one MW off the branch at fixed injections, on each frame's own grid."""
        live, faults = by_frame(self.live), Faults(KINDS[self.kind])
        degrees, radial = np.zeros(live.shape), np.zeros(len(self.names), dtype=bool)
        for topology, frames in self.system.grid.topologies():
            radial |= live[frames].any(axis=0) & topology.is_bridge[self.site]
            fall = -topology.psdf(self.at_grid)[np.arange(len(self.site)), self.site]
            degrees[frames] = np.divide(
                np.degrees(1), fall, out=0 * fall, where=live[frames].any(axis=0) & ~radial
            )
        for offer in np.flatnonzero(radial):
            faults.add([self.names[offer]], f"in some period, {in_no_loop(*self.branches[offer])}")
        faults.raise_any()
        return degrees.reshape(self.live.shape)


def offers_in(market: Market) -> list[CapacityOffers | BranchOffers | PhaseShifters]:
    """The kinds of offer that a market has."""
    return [view(market) for view in (CapacityOffers, BranchOffers, PhaseShifters) if market.has(view.kind)]


def can_switch(market: Market) -> bool:
    return market.has("BranchOffer") and bool(BranchOffers(market).is_discrete.any())
