"""The auction as a linopy model, and the lazy rows that hold its awards within the limits."""

from collections import defaultdict

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import pick, selection
from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.loading import next_rows
from pypsa_gtsp.auctions.rights.offering import Offering
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve import Rows
from pypsa_gtsp.solve.expressions import sparse_rows


class AuctionModel:
    """Maximise the value of the awards, within the room that the held rights leave.

    Blocks that the same bids cover form a *period*, with one injection for each location. Limits
    are written on those injections, so their rows do not grow with the number of obligations.
    """

    def __init__(self, offering: Offering, bids: Bids, held_flows: np.ndarray) -> None:
        """`held_flows`, by (block, transmission link), carry the held rights."""
        self._offering, self._bids, self._held_flows = offering, bids, held_flows
        self._paths, self._blocks = offering.loader.paths, offering.blocks
        self._first_bid = len(self._blocks[0].held)
        self._period, _ = pd.factorize(
            np.array([block.bidding.tobytes() for block in self._blocks], dtype=object)
        )
        with _internals.quiet():
            m = linopy.Model()
            awarded = self._define_awards(m)
            injection = self._define_injections(m, awarded)
            link_flow = self._define_link_flows(m)
            balances = self._balance_islands(m, awarded, link_flow)
            matrices = Matrices(m, offering.market.system)
        self.program = matrices.program
        self.awarded, self._injection, self.link_flow = map(
            matrices.columns_of, (awarded, injection, link_flow)
        )
        """Columns by bid, by (period, location) and by (block, transmission link)."""
        self.balances = [matrices.rows_of(labels) for labels in balances]
        """For each block, the rows by island."""

    def _define_awards(self, m: linopy.Model) -> np.ndarray:
        bids = self._bids
        awarded = m.add_variables(
            0, _along(np.where(bids.hours > 0, bids.mw, 0.0), "bid"), name="gtsp-awarded"
        )
        m.add_objective((_along(-bids.sign * bids.price * bids.hours, "bid") * awarded).sum())
        return awarded.labels.to_numpy()

    def _define_injections(self, m: linopy.Model, awarded: np.ndarray) -> np.ndarray:
        firsts = np.unique(self._period, return_index=True)[1]
        by_awards = sp.vstack([self._injected(block).T for block in firsts], format="csr")
        used = np.flatnonzero(np.diff(by_awards.indptr))
        labels = np.full(by_awards.shape[0], -1)
        labels[used] = _variables(
            m, "gtsp-injection", np.full(len(used), -np.inf), np.full(len(used), np.inf)
        )
        terms = sp.hstack([by_awards[used], -sp.eye_array(len(used))], format="csr")
        _sum_to_zero(m, "gtsp-injection", terms, np.r_[awarded, labels[used]])
        return labels.reshape(len(firsts), -1)

    def _define_link_flows(self, m: linopy.Model) -> np.ndarray:
        """These come on top of the held flows, so awarding nothing is always feasible."""
        forward, reverse = np.stack([block.link_limit for block in self._blocks], axis=1)
        lower, upper = (
            np.minimum(-reverse - self._held_flows, 0.0),
            np.maximum(forward - self._held_flows, 0.0),
        )
        return _variables(m, "gtsp-link_flow", lower.ravel(), upper.ravel()).reshape(lower.shape)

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
        labels = _sum_to_zero(m, "gtsp-island_balance", terms, np.r_[awarded, link_flow.ravel()])
        return np.split(labels, np.cumsum([part.shape[0] for part in by_links])[:-1])

    def _injected(self, block: int) -> sp.csr_array:
        """What a MW of each award injects in a block, by (bid, location)."""
        return sp.diags_array(self._direction(block)) @ self._paths.obligations[self._first_bid :]

    def _direction(self, block: int) -> np.ndarray:
        return self._bids.sign * self._blocks[block].bidding

    def rights(self, block: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The MW of the held and the awarded rights in a block, and the flows of the links."""
        mw = np.r_[self._blocks[block].held, self._direction(block) * x[self.awarded]]
        return mw, self._held_flows[block] + pick(x, self.link_flow[block])

    def separate(self, x: np.ndarray, known: np.ndarray) -> Rows | None:
        """The rows of the limits that the awards break worst."""
        # Without links, only the awards of a period can mend a limit, so its worst block will do.
        rivals: dict[int, list[Limits]] = defaultdict(list)
        for number, block in enumerate(self._blocks):
            if block.bidding.any() or self.link_flow.size:
                broken = self._offering.loader.broken(block, *self.rights(number, x))
                rivals[number if self.link_flow.size else self._period[number]].append(broken)
        chosen = Limits.joined(next_rows(Limits.joined(each), known) for each in rivals.values())
        of_block = ((number, chosen.frame == block.frame) for number, block in enumerate(self._blocks))
        return (
            Rows.joined([self._rows(number, chosen[own]) for number, own in of_block if own.any()])
            if len(chosen)
            else None
        )

    def _rows(self, number: int, limits: Limits) -> Rows:
        loader, columns = self._offering.loader, len(self.program.cost)
        exposure = loader.exposure(self._blocks[number], limits)
        per_location = sp.csr_array(exposure.per_injection @ self._paths.locations.T)
        per_award = exposure.per_right[:, self._first_bid :] @ sp.diags_array(self._direction(number))
        matrix = (
            per_location @ selection(self._injection[self._period[number]], columns)
            + per_award @ selection(self.awarded, columns)
            + sp.csr_array(exposure.per_link) @ selection(self.link_flow[number], columns)
        )
        room = loader.ratings.size(limits) - exposure.loading(*self.rights(number, np.zeros(columns)))
        # The held rights have passed the test, so room below zero is only its tolerance.
        return Rows(matrix, np.full(len(room), -np.inf), np.maximum(room, 0.0), limits.keys)


def _along(values: np.ndarray, dim: str) -> xr.DataArray:
    return xr.DataArray(values, {dim: np.arange(len(values))})


def _variables(m: linopy.Model, name: str, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Add variables, and return their labels."""
    if not len(lower):
        return np.zeros(0, dtype=int)
    return m.add_variables(_along(lower, name), _along(upper, name), name=name).labels.to_numpy()


def _sum_to_zero(m: linopy.Model, name: str, terms: sp.csr_array, variables: np.ndarray) -> np.ndarray:
    """Add a constraint for each row of `terms` that has any, and return the rows' labels."""
    labels = np.full(terms.shape[0], -1)
    for rows, total in sparse_rows(m, terms, variables, np.flatnonzero(np.diff(terms.indptr))):
        labels[rows] = m.add_constraints(total == 0, name=f"{name}-{rows[0]}").labels.to_numpy()
    return labels
