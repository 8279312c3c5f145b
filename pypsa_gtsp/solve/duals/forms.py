"""Two ways to write how a change of the duals moves the buses' prices, and what the columns are paid.

The *unknowns* are the duals of the active rows, and then those that the form adds for the grid.
"""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import mask_of, selection
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.solve.wiring import Wiring

_NOISE = 1e-12


def in_each_frame(weights: np.ndarray, frames: int) -> sp.csr_array:
    """By (frame and name, frame): the same weights on the names of each frame."""
    count = frames * len(weights)
    entries = np.tile(weights, frames), np.repeat(np.arange(frames), len(weights)), np.arange(count + 1)
    return sp.csr_array(entries, (count, frames))


class ByAngles:
    """Adds each bus's balance and each branch's voltage law. It is large and sparse, and suits any model."""

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, rows: sp.csr_array) -> None:
        grid, width = wiring.monitor.topology_of[0].grid, matrix.shape[1]
        in_service = np.concatenate([topology.in_service for topology in wiring.monitor.topology_of])
        self.columns = np.flatnonzero(~mask_of(wiring.flow.ravel()[~in_service], width))
        """Those that have a condition of their own."""
        conducts = grid.impedance != 0
        typical = np.median(np.abs(grid.impedance[conducts])) if conducts.any() else 1.0
        per_radian = np.tile(1 / np.where(conducts, grid.impedance, typical), len(wiring.flow))
        law = sp.diags_array(np.tile(1.0 * conducts, len(wiring.flow))) @ selection(
            wiring.flow.ravel(), width
        )
        law += sp.diags_array(np.radians(per_radian)) @ selection(wiring.shift.ravel(), width)
        across = sp.diags_array(typical * per_radian) @ sp.kron(
            sp.eye_array(len(wiring.flow)), grid.incidence
        )
        balances = selection(wiring.balance.ravel(), matrix.shape[0]) @ matrix
        self._rows = sp.vstack([rows, balances, sp.csr_array(law)[in_service]], format="csr")
        self._balances = slice(rows.shape[0], rows.shape[0] + balances.shape[0])
        others = sp.csr_array((self._balances.stop, balances.shape[0]))
        self._on_angles = sp.vstack([others, sp.csr_array(across)[in_service]], format="csr")

    def equations(self, columns: np.ndarray) -> sp.csr_array:
        """By (equation, unknown): what must not change if these columns are at no bound."""
        return sp.csr_array(sp.hstack([self._rows[:, columns], self._on_angles]).T)

    def prices(self, changes: sp.csr_array) -> sp.csr_array:
        """By (change, frame and bus), from changes by (change, unknown)."""
        return changes[:, self._balances]

    def mixed_prices(self, weights: np.ndarray) -> sp.csr_array:
        """By (unknown, frame): how each moves a weighted sum of the buses' prices."""
        unknowns = np.arange(self._rows.shape[0])[self._balances]
        frames = len(unknowns) // len(weights)
        return selection(unknowns, self._rows.shape[0]).T @ in_each_frame(weights, frames)

    def payments(self, changes: sp.csr_array, columns: np.ndarray) -> sp.csr_array:
        """By (change, column)."""
        return changes @ self._rows[:, columns]


class ByShiftFactors:
    """Adds each island's balance. It has no flows, and is small while few rows hold on them.

    A *site* is a bus of one frame, or a branch too if any can be shifted. A *term* is the part of a row
    that lies on the flows of one frame.
    """

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, rows: sp.csr_array) -> None:
        self._matrix, self._wiring, width = matrix, wiring, matrix.shape[1]
        place = np.full(width + 1, -1)
        place[wiring.flow.ravel()] = np.arange(wiring.flow.size)
        self.columns = np.flatnonzero(place[:-1] < 0)
        frames, buses = wiring.balance.shape
        self._has_shifts = bool((wiring.shift >= 0).any())
        self._site_count = buses + wiring.shift.shape[1] * self._has_shifts
        self._bus_sites = (self._site_count * np.arange(frames)[:, np.newaxis] + np.arange(buses)).ravel()
        topologies = wiring.monitor.topology_of
        first = np.cumsum([0, *(topology.island_count for topology in topologies)])
        island = np.concatenate([start + each.island for start, each in zip(first, topologies, strict=False)])
        self._frame_of_island = np.repeat(np.arange(frames), np.diff(first))
        shape = rows.shape[0] + first[-1], frames * self._site_count
        self._islands = sp.csr_array((np.ones(len(island)), (rows.shape[0] + island, self._bus_sites)), shape)
        self._rows = sp.vstack([rows, sp.csr_array((first[-1], width))], format="csr")

        entries = rows.tocoo()
        on_flows, branches = place[entries.col] >= 0, wiring.flow.shape[1]
        frame, branch = np.divmod(place[entries.col[on_flows]], max(branches, 1))
        terms, term = np.unique(entries.row[on_flows].astype(np.int64) * frames + frame, return_inverse=True)
        self._row_of_term, self._frame_of_term = np.divmod(terms, frames)
        weights = sp.csr_array((entries.data[on_flows], (term, branch)), shape=(len(terms), branches))
        self._factors, self._line_of_term = self._distinct_factors(weights)

    def equations(self, columns: np.ndarray) -> sp.csr_array:
        injection, frames = self._injection(columns), len(self._wiring.flow)
        entries = injection.tocoo()
        frame_of_entry, site = np.divmod(entries.row, self._site_count)
        # Factors are dense, so only those are looked up at which a column of the same frame injects.
        terms = sp.csr_array(selection(self._frame_of_term, frames).T)[frame_of_entry]
        starts = (self._site_count * self._line_of_term).take(terms.indices)
        values = self._factors.take(starts + np.repeat(site, np.diff(terms.indptr)))
        shape = entries.nnz, self._rows.shape[0]
        by_entry = sp.csr_array((values, self._row_of_term[terms.indices], terms.indptr), shape)
        amounts = sp.csr_array(
            (entries.data, (entries.col, np.arange(entries.nnz))), (len(columns), entries.nnz)
        )
        return amounts @ by_entry + (self._rows[:, columns] + self._islands @ injection).T

    def prices(self, changes: sp.csr_array) -> sp.csr_array:
        at_sites = self._at_sites(changes)
        return at_sites[:, self._bus_sites] if self._has_shifts else at_sites

    def mixed_prices(self, weights: np.ndarray) -> sp.csr_array:
        frames, at_sites = len(self._wiring.flow), np.pad(weights, (0, self._site_count - len(weights)))
        islands = self._rows.shape[0] - len(self._frame_of_island) + np.arange(len(self._frame_of_island))
        by_islands = (self._islands @ np.tile(at_sites, frames))[islands]
        values = np.r_[(self._factors @ at_sites)[self._line_of_term], by_islands]
        places = np.r_[self._row_of_term, islands], np.r_[self._frame_of_term, self._frame_of_island]
        return sp.csr_array((values, places), (self._rows.shape[0], frames))

    def payments(self, changes: sp.csr_array, columns: np.ndarray) -> sp.csr_array:
        return changes @ self._rows[:, columns] + self._at_sites(changes) @ self._injection(columns)

    def _injection(self, columns: np.ndarray) -> sp.csr_array:
        """By (site, column)."""
        wiring, entries = self._wiring, self._matrix[:, columns].tocoo()
        site = np.full(self._matrix.shape[0] + 1, -1, dtype=np.int32)
        site[wiring.balance.ravel()] = self._bus_sites
        kept, shape = site[entries.row] >= 0, (len(wiring.flow) * self._site_count, len(columns))
        injected = sp.csr_array((entries.data[kept], (site[entries.row[kept]], entries.col[kept])), shape)
        if not self._has_shifts:
            return injected
        shifts = np.hstack([np.full(wiring.balance.shape, -1), wiring.shift]).ravel()
        return injected + selection(shifts, self._matrix.shape[1])[:, columns] * np.radians(1.0)

    def _at_sites(self, changes: sp.csr_array) -> sp.csr_array:
        terms, frames = changes[:, self._row_of_term].tocoo(), len(self._wiring.flow)
        keys = terms.row.astype(np.int64) * frames + self._frame_of_term[terms.col]
        pairs, pair = np.unique(keys, return_inverse=True)
        shares = sp.csr_array(
            (terms.data, (pair, self._line_of_term[terms.col])), (len(pairs), len(self._factors))
        )
        moves, (change, frame) = shares @ self._factors, np.divmod(pairs, frames)
        at = pair, site = np.nonzero(np.abs(moves) > _NOISE)
        by_islands, places = changes @ self._islands, (change[pair], frame[pair] * self._site_count + site)
        return by_islands + sp.csr_array((moves[at], places), by_islands.shape)

    def _distinct_factors(self, weights: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """A table by site, and each term's line in it."""
        # The same limits bind in many frames, and a random sum of their weights tells them apart.
        keys = weights @ np.random.default_rng(0).uniform(1, 2, weights.shape[1])
        tables, line = [np.zeros((0, self._site_count))], np.zeros(len(keys), dtype=int)
        for topology, frames in group_frames(self._wiring.monitor.topology_of):
            if len(here := np.flatnonzero(np.isin(self._frame_of_term, frames))):
                _, first, alike = np.unique(keys[here], return_index=True, return_inverse=True)
                line[here], distinct = sum(map(len, tables)) + alike, weights[here[first]]
                shifted = [topology.psdf(distinct)] if self._has_shifts else []
                tables.append(np.hstack([topology.ptdf(distinct), *shifted]))
        factors = np.vstack(tables)
        factors[np.abs(factors) < _NOISE] = 0.0
        return factors, line
