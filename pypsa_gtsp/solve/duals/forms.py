"""Two ways to write how a change of the duals moves the buses' prices, and what the columns are paid.

The *unknowns* are the duals of the active rows, and then those that the form adds for the grid.
"""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import selection
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.solve.wiring import Wiring

_NOISE = 1e-12


class ByAngles:
    """Adds each bus's balance and each branch's voltage law. It is large and sparse, and suits any model."""

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, rows: sp.csr_array) -> None:
        grid, width = wiring.monitor.topology_of[0].grid, matrix.shape[1]
        in_service = np.concatenate([topology.in_service for topology in wiring.monitor.topology_of])
        self.keeps = np.isin(np.arange(width), wiring.flow.ravel()[~in_service], invert=True)
        """Which columns have a condition of their own."""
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

    def payments(self, changes: sp.csr_array) -> sp.csr_array:
        """By (change, column)."""
        return changes @ self._rows


class ByShiftFactors:
    """Adds each island's balance. It has no flows, and is small while few rows hold on them.

    A *site* is a bus of one frame, or a branch too if any can be shifted.
    """

    def __init__(self, matrix: sp.csr_array, wiring: Wiring, rows: sp.csr_array) -> None:
        self._wiring, width = wiring, matrix.shape[1]
        self.keeps = np.ones(width + 1, dtype=bool)
        self.keeps[wiring.flow] = False
        self.keeps = self.keeps[:-1]
        frames, buses = wiring.balance.shape
        self._has_shifts = bool((wiring.shift >= 0).any())
        shifts = wiring.shift if self._has_shifts else wiring.shift[:, :0]
        self._site_count = buses + shifts.shape[1]
        self._bus_sites = (self._site_count * np.arange(frames)[:, np.newaxis] + np.arange(buses)).ravel()
        at_sites = np.hstack([wiring.balance, np.full(shifts.shape, -1)]).ravel()
        self._injection = selection(at_sites, matrix.shape[0]) @ matrix
        if self._has_shifts:
            at_sites = np.hstack([np.full(wiring.balance.shape, -1), shifts]).ravel()
            self._injection += selection(at_sites, width) * np.radians(1.0)
        topologies = wiring.monitor.topology_of
        first = np.cumsum([0, *(topology.island_count for topology in topologies)])
        island = np.concatenate([start + each.island for start, each in zip(first, topologies, strict=False)])
        shape = rows.shape[0] + first[-1], frames * self._site_count
        self._islands = sp.csr_array((np.ones(len(island)), (rows.shape[0] + island, self._bus_sites)), shape)
        self._rows = sp.vstack([rows, sp.csr_array((first[-1], width))], format="csr")
        self._on_flows = self._rows @ selection(wiring.flow.ravel(), width).T

    def equations(self, columns: np.ndarray) -> sp.csr_array:
        injection = self._injection[:, columns]
        entries, (row, frame, factors, which) = injection.tocoo(), self._factors(self._on_flows)
        frame_of_entry, site = np.divmod(entries.row, self._site_count)
        # Factors are dense, so only those are looked up at which a column of the same frame injects.
        frames = len(self._wiring.flow)
        pairs = (selection(frame, frames) @ selection(frame_of_entry, frames).T).tocoo()
        values = factors[which[pairs.row], site[pairs.col]] * entries.data[pairs.col]
        direct = self._rows[:, columns] + self._islands @ injection
        return sp.csr_array(
            direct.T + sp.csr_array((values, (entries.col[pairs.col], row[pairs.row])), direct.shape[::-1])
        )

    def prices(self, changes: sp.csr_array) -> sp.csr_array:
        at_sites = self._at_sites(changes)
        return at_sites[:, self._bus_sites] if self._has_shifts else at_sites

    def payments(self, changes: sp.csr_array) -> sp.csr_array:
        return changes @ self._rows + self._at_sites(changes) @ self._injection

    def _at_sites(self, changes: sp.csr_array) -> sp.csr_array:
        row, frame, factors, which = self._factors(changes @ self._on_flows)
        entries = sp.csr_array(factors)[which].tocoo()
        places = row[entries.row], frame[entries.row] * self._site_count + entries.col
        by_islands = changes @ self._islands
        return by_islands + sp.csr_array((entries.data, places), by_islands.shape)

    def _factors(self, on_flows: sp.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each row and frame in which it has flows: those two, and its line in a table by site."""
        entries, (frames, branches) = on_flows.tocoo(), self._wiring.flow.shape
        frame, branch = np.divmod(entries.col, max(branches, 1))
        pairs, position = np.unique(entries.row.astype(np.int64) * frames + frame, return_inverse=True)
        weights = sp.csr_array((entries.data, (position, branch)), shape=(len(pairs), branches))
        row, frame = np.divmod(pairs, frames)
        # The same limits bind in many frames, and a random sum of their weights tells them apart.
        keys = weights @ np.random.default_rng(0).uniform(1, 2, branches)
        tables, which = [np.zeros((0, self._site_count))], np.zeros(len(pairs), dtype=int)
        for topology, its_frames in group_frames(self._wiring.monitor.topology_of):
            if len(here := np.flatnonzero(np.isin(frame, its_frames))):
                _, first, alike = np.unique(keys[here], return_index=True, return_inverse=True)
                which[here], distinct = sum(map(len, tables)) + alike, weights[here[first]]
                shifted = [topology.psdf(distinct)] if self._has_shifts else []
                tables.append(np.hstack([topology.ptdf(distinct), *shifted]))
        factors = np.vstack(tables)
        factors[np.abs(factors) < _NOISE] = 0.0
        return row, frame, factors, which
