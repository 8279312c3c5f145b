"""The auction as a linopy model, and the lazy rows that hold its awards within the limits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import pick, selection
from pypsa_gtsp.auctions.rights.algebra import add_constraints, add_variables, along
from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.feasibility import TOLERANCE, State
from pypsa_gtsp.auctions.rights.loading import next_rows
from pypsa_gtsp.auctions.rights.offering import Offering
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.security import SIGNS, Limits
from pypsa_gtsp.solve import Program, Rows, Solution


@dataclass(frozen=True, eq=False)
class _Layout:
    """A program with its columns and rows, which are -1 where there is none."""

    program: Program
    awarded: np.ndarray
    injection: np.ndarray
    """By (period, location)."""
    accepted: np.ndarray
    """By capacity offer."""
    lift: np.ndarray
    """By (block, side, site)."""
    link_flow: np.ndarray
    """By (block, transmission link)."""
    link_rows: np.ndarray
    """By (block, side, transmission link)."""
    reservation_rows: np.ndarray
    balances: list[np.ndarray]
    """For each block, the rows by island."""


class AuctionModel:
    """Maximise the value of the awards less the cost of capacity, within the room that the held rights leave.

    Blocks that the same bids cover form a *period*, with one injection for each location. Limits
    are written on those injections, so their rows do not grow with the number of obligations.
    """

    def __init__(
        self, offering: Offering, bids: Bids, held: Sequence[State], like: AuctionModel | None = None
    ) -> None:
        """`held` has the held rights on each block. The model `like` lends its program, if that fits."""
        self.offering, self._bids, self.held = offering, bids, held
        self._held_flows = np.array([state.routing.link_flow for state in held])
        self._paths, self._blocks, supply = offering.loader.paths, offering.blocks, offering.supply
        self._first_bid = len(self._blocks[0].held)
        self._period, _ = pd.factorize(
            np.array([block.bidding.tobytes() for block in self._blocks], dtype=object)
        )
        self._has_offer = np.array([supply.lift(block.frame, supply.mw) > 0 for block in self._blocks])
        """By (block, side, site), as is the headroom that earlier sales have left."""
        self._headroom = np.array([block.headroom.clip(0) - block.intact_lift for block in self._blocks])
        self._room_of_links = _forgiven(np.array([-state.link_excess for state in held]))
        self._stranded = [
            np.where(np.abs(state.routing.stranded) > TOLERANCE, state.routing.stranded, 0.0)
            for state in held
        ]
        self._layout: _Layout = like._layout if like and like._inputs == self._inputs else self._build()
        self.program = self._layout.program
        self.awarded = self._layout.awarded
        self.accepted = self._layout.accepted
        self.balances, self.reservation_rows = self._layout.balances, self._layout.reservation_rows

    @cached_property
    def _inputs(self) -> list[bytes]:
        """All that the program takes from the grid. The flows of its branches are in the lazy rows alone."""
        supply = self.offering.supply
        arrays = [self._bids.mw, supply.mw, supply.cost_per_mw, supply.reservation_cost]
        arrays += [self._headroom[self._has_offer], self._room_of_links, *self._stranded]
        for block in self._blocks:
            arrays += [block.frames, block.topology.island, supply.lifts[block.frame]]
        return [each.tobytes() for each in arrays]

    @property
    def strands_rights(self) -> bool:
        """Whether held rights cross between islands, where no award or link could balance them."""
        return any(mw[rows < 0].any() for mw, rows in zip(self._stranded, self.balances, strict=True))

    def _build(self) -> _Layout:
        with _internals.quiet():
            m = linopy.Model()
            awarded = self._define_awards(m)
            injection = self._define_injections(m, awarded)
            accepted, reservations = self._define_capacity(m)
            lift = self._define_intact_lifts(m, accepted)
            link_flow, link_limits = self._define_link_flows(m, lift)
            balances = self._balance_islands(m, awarded, link_flow)
            matrices = Matrices(m, self.offering.market.system)
        return _Layout(
            matrices.program,
            awarded=matrices.columns_of(awarded),
            injection=matrices.columns_of(injection),
            accepted=matrices.columns_of(accepted),
            lift=matrices.columns_of(lift),
            link_flow=matrices.columns_of(link_flow),
            link_rows=matrices.rows_of(link_limits),
            reservation_rows=matrices.rows_of(reservations),
            balances=[matrices.rows_of(labels) for labels in balances],
        )

    def _define_awards(self, m: linopy.Model) -> np.ndarray:
        bids = self._bids
        awarded = m.add_variables(
            0, along(np.where(bids.hours > 0, bids.mw, 0.0), "bid"), name="gtsp-awarded"
        )
        m.add_objective((along(-bids.sign * bids.price * bids.hours, "bid") * awarded).sum())
        return awarded.labels.to_numpy()

    def _define_injections(self, m: linopy.Model, awarded: np.ndarray) -> np.ndarray:
        firsts = np.unique(self._period, return_index=True)[1]
        by_awards = sp.vstack([self._injected(block).T for block in firsts], format="csr")
        used = np.flatnonzero(np.diff(by_awards.indptr))
        labels = np.full(by_awards.shape[0], -1)
        labels[used] = add_variables(
            m, "gtsp-injection", np.full(len(used), -np.inf), np.full(len(used), np.inf)
        )
        terms = sp.hstack([by_awards[used], -sp.eye_array(len(used))], format="csr")
        add_constraints(m, "gtsp-injection", terms, np.r_[awarded, labels[used]])
        return labels.reshape(len(firsts), -1)

    def _define_capacity(self, m: linopy.Model) -> tuple[np.ndarray, np.ndarray]:
        """Buy one amount of each capacity offer, after its reservation if that has a price."""
        supply = self.offering.supply
        accepted = add_variables(m, "gtsp-accepted", 0 * supply.mw, supply.mw, supply.cost_per_mw)
        dear = np.flatnonzero(supply.reservation_cost * supply.mw > 0)
        ones = np.ones(len(dear))
        reserved = add_variables(
            m, "gtsp-reserved", 0 * ones, ones, supply.reservation_cost[dear], integer=True
        )
        terms = sp.hstack([selection(dear, len(accepted)), -sp.diags_array(supply.mw[dear])], format="csr")
        return accepted, add_constraints(m, "gtsp-reservation", terms, np.r_[accepted, reserved], "<=")

    def _define_intact_lifts(self, m: linopy.Model, accepted: np.ndarray) -> np.ndarray:
        """In the intact grid, what is accepted lifts a limit only as far as its headroom goes."""
        lift, headroom = np.full(self._has_offer.shape, -1), self._headroom[self._has_offer]
        lift[self._has_offer] = add_variables(m, "gtsp-lift", np.zeros(len(headroom)), headroom)
        offers = [self._offers_on(number, *np.nonzero(each)) for number, each in enumerate(self._has_offer)]
        terms = sp.hstack([sp.eye_array(len(headroom)), -sp.vstack(offers)], format="csr")
        add_constraints(m, "gtsp-lift", terms, np.r_[lift[self._has_offer], accepted], "<=")
        return lift

    def _offers_on(self, block: int, side: np.ndarray, site: np.ndarray) -> sp.csr_array:
        """Which capacity offers lift some limits of a block, by (limit, offer)."""
        supply = self.offering.supply
        lifts = supply.lifts[self._blocks[block].frame][side]
        return sp.csr_array(lifts & (supply.site == site[:, np.newaxis]), dtype=float)

    def _define_link_flows(self, m: linopy.Model, lift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These come on top of the held flows. A limit that an offer can lift is a row, and not a bound."""
        lift, room = lift[..., self._blocks[0].first_link :], self._room_of_links
        forward, reverse = np.where(lift >= 0, np.inf, room).swapaxes(0, 1)
        flow = add_variables(m, "gtsp-link_flow", -reverse.ravel(), forward.ravel()).reshape(forward.shape)
        at = block, side, link = np.nonzero(lift >= 0)
        terms = sp.hstack([sp.diags_array(SIGNS[side]), -sp.eye_array(len(side))], format="csr")
        rows = np.full(lift.shape, -1)
        rows[at] = add_constraints(
            m, "gtsp-link_limit", terms, np.r_[flow[block, link], lift[at]], "<=", room[at]
        )
        return flow, rows

    def _balance_islands(
        self, m: linopy.Model, awarded: np.ndarray, link_flow: np.ndarray
    ) -> list[np.ndarray]:
        by_awards, by_links = [], []
        for number, block in enumerate(self._blocks):
            islands = block.topology.island_sums
            by_awards.append(islands @ self._paths.locations.T @ self._injected(number).T)
            by_links.append(islands @ self._paths.link_injection.T)
        terms = sp.hstack([sp.vstack(by_awards), sp.block_diag(by_links)], format="csr")
        # The weights of a hub add up to 1 only within rounding.
        terms.data[np.abs(terms.data) < 1e-12] = 0.0
        terms.eliminate_zeros()
        due = -np.concatenate(self._stranded)
        labels = add_constraints(m, "gtsp-island_balance", terms, np.r_[awarded, link_flow.ravel()], "=", due)
        return np.split(labels, np.cumsum([part.shape[0] for part in by_links])[:-1])

    def _injected(self, block: int) -> sp.csr_array:
        """What a MW of each award injects in a block, by (bid, location)."""
        return sp.diags_array(self._direction(block)) @ self._paths.obligations[self._first_bid :]

    def _direction(self, block: int) -> np.ndarray:
        return self._bids.sign * self._blocks[block].bidding

    def rights(self, block: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The MW of the held and the awarded rights in a block, and the flows of the links."""
        mw = np.r_[self._blocks[block].held, self._direction(block) * x[self.awarded]]
        return mw, self._held_flows[block] + pick(x, self._layout.link_flow[block])

    def link_prices(self, block: int, solution: Solution) -> np.ndarray:
        """What one more MW from bus0 to bus1 is worth on each transmission link, over a block's hours."""
        by_bounds = pick(solution.column_duals, self._layout.link_flow[block])
        by_rows = SIGNS @ pick(solution.row_duals, self._layout.link_rows[block])
        return -(by_bounds + by_rows) * self._blocks[block].link_in_service

    def separate(self, x: np.ndarray, known: np.ndarray) -> Rows | None:
        """The rows of the limits that the awards break worst."""
        # Without links, only the awards of a period can mend a limit, so its worst block will do.
        rivals: dict[int, list[Limits]] = defaultdict(list)
        offering, has_links = self.offering, self._layout.link_flow.size
        for number, block in enumerate(self._blocks):
            if block.bidding.any() or has_links or offering.terms.takes_offers:
                lifted = offering.lifted(block, x[self.accepted])
                broken = offering.loader.broken(lifted, *self.rights(number, x))
                rivals[number if has_links else self._period[number]].append(broken)
        chosen = Limits.joined(next_rows(Limits.joined(each), known) for each in rivals.values())
        of_block = ((number, chosen.frame == block.frame) for number, block in enumerate(self._blocks))
        return (
            Rows.joined([self._rows(number, chosen[own]) for number, own in of_block if own.any()])
            if len(chosen)
            else None
        )

    def _rows(self, number: int, limits: Limits) -> Rows:
        loader, layout, columns = self.offering.loader, self._layout, len(self.program.cost)
        exposure = loader.exposure(self._blocks[number], limits)
        per_location = sp.csr_array(exposure.per_injection @ self._paths.locations.T)
        per_award = exposure.per_right[:, self._first_bid :] @ sp.diags_array(self._direction(number))
        matrix = (
            per_location @ selection(layout.injection[self._period[number]], columns)
            + per_award @ selection(self.awarded, columns)
            + sp.csr_array(exposure.per_link) @ selection(layout.link_flow[number], columns)
        )
        if self._has_offer[number].any():
            at, after_outage = (limits.side, limits.element), sp.diags_array(1.0 - limits.is_intact)
            matrix -= selection(np.where(limits.is_intact, layout.lift[number][at], -1), columns)
            matrix -= after_outage @ self._offers_on(number, *at) @ selection(self.accepted, columns)
        by_held = exposure.loading(*self.rights(number, np.zeros(columns)))
        room = loader.size(self._blocks[number], limits) - by_held
        return Rows(matrix, np.full(len(room), -np.inf), _forgiven(room), limits.keys)


def _forgiven(room: np.ndarray) -> np.ndarray:
    """Held rights that pass a limit by no more than the test's tolerance leave it no room, and need none."""
    return np.where(room < -TOLERANCE, room, np.maximum(room, 0.0))
