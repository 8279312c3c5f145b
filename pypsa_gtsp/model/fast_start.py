"""The pricing run in which a fast-start unit may be partly on where it is scheduled on."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import lagged, pick
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.commitments import Committables, start_up_cost_after
from pypsa_gtsp.market.reserves import ReserveOffers
from pypsa_gtsp.model.generators import output_range, piece_edges, ramps_of
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.participants import Participants
from pypsa_gtsp.model.reserves import HELD
from pypsa_gtsp.model.terms import Term
from pypsa_gtsp.solve import Program
from pypsa_gtsp.solve.integers import with_integers_fixed

# Our own rows hold a known status as a constant. PyPSA's limits of output and pieces of cost can stay.
_REPLACED_ROWS = r"gtsp-{0}-.*|{0}-com-(transition.*|up-time|down-time)|{0}-p-ramp_limit.*"


def fast_start_program(market: Market, matrices: Matrices, x: np.ndarray) -> Program | None:
    """The model with the integers of `x`, and with more columns and rows. None if no such unit is on."""
    run = _PricingRun(with_integers_fixed(matrices.program, x))
    participants = Participants(market, matrices)
    for component in COMMITTABLE:
        every = Committables(market, component)
        status = pick(x, matrices.columns(f"{component}-status", component))[..., every.at] > 0.5
        runs = every.is_fast_start & status.any(axis=tuple(range(status.ndim - 1)))
        if runs.any():
            _Shares(run, matrices, participants, Committables(market, component, runs), x).define()
    return run.program() if run.entries else None


@dataclass(eq=False)
class _PricingRun:
    """Collects changes to a program."""

    fixed: Program
    entries: list[np.ndarray] = field(default_factory=list)
    """The row, column and factor of each entry of the new rows."""
    bounds: list[np.ndarray] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.cost, self.lower, self.upper = (
            getattr(self.fixed, a).copy() for a in ("cost", "lower", "upper")
        )
        self.is_dropped = np.zeros(len(self.fixed.row_lower), dtype=bool)

    def limit(self, columns: np.ndarray, lower: Any, upper: Any) -> None:
        for bounds, values in ((self.lower, lower), (self.upper, upper)):
            bounds[columns[columns >= 0]] = np.broadcast_to(values, columns.shape)[columns >= 0]

    def add_columns(self, cost: np.ndarray, where: np.ndarray) -> np.ndarray:
        """They are at least 0. Return them in the shape of `where`, with -1 elsewhere."""
        columns = np.where(where, len(self.cost) + np.cumsum(where).reshape(where.shape) - 1, -1)
        self.cost = np.r_[self.cost, cost[where]]
        self.lower = np.pad(self.lower, (0, where.sum()))
        self.upper = np.pad(self.upper, (0, where.sum()), constant_values=np.inf)
        return columns

    def add_rows(self, terms: list[Term], lower: Any, upper: Any, where: np.ndarray) -> None:
        def chosen(values: Any) -> np.ndarray:
            return np.broadcast_to(values, where.shape)[where]

        rows = sum(each.shape[1] for each in self.bounds) + np.arange(where.sum())
        for factor, columns in terms:
            entries = np.stack([rows, chosen(columns), chosen(factor)])
            self.entries.append(entries[:, (entries[1] >= 0) & (entries[2] != 0)])
        self.bounds.append(np.stack([chosen(lower), chosen(upper)]))

    def program(self) -> Program:
        count = len(self.cost) - len(self.fixed.cost)
        kept = self.fixed.without_rows(self.is_dropped)
        wide = kept.with_columns(
            zeros := np.zeros(count), zeros, zeros, sp.csr_array((len(self.is_dropped), count))
        )
        (rows, columns, factors), (lower, upper) = np.hstack(self.entries), np.hstack(self.bounds)
        matrix = sp.csr_array(
            (factors, (rows.astype(int), columns.astype(int))), (len(lower), len(self.cost))
        )
        wide = replace(wide, cost=self.cost, lower=self.lower, upper=self.upper)
        return wide.with_further_rows(matrix, lower, upper)


@dataclass(frozen=True, eq=False)
class _Shares:
    """The status of each unit becomes its share. Arrays are by (*frames, unit)."""

    run: _PricingRun
    matrices: Matrices
    participants: Participants
    units: Committables
    x: np.ndarray

    def columns(self, attribute: str) -> np.ndarray:
        component = self.units.component
        return self.matrices.columns(f"{component}-{attribute}", component)[..., self.units.at]

    @cached_property
    def is_on(self) -> np.ndarray:
        return pick(self.x, self.columns("status")) > 0.5

    def define(self) -> None:
        run, matrices, component = self.run, self.matrices, self.units.component
        numbers = self.participants.numbers[component][self.units.at]
        is_replaced = matrices.rows_named(_REPLACED_ROWS.format(component))
        run.is_dropped |= is_replaced & np.isin(self.participants.of_row, numbers)
        # What the scheduled starts and stops cost is now a constant.
        is_event = matrices.columns_named(f"{component}-(start_up|shut_down)|gtsp-{component}-(?!piece).*")
        events = np.flatnonzero(is_event & np.isin(self.participants.of_column, numbers))
        run.limit(events, self.x[events], self.x[events])
        run.limit(self.columns("status"), 0.0, self.is_on)
        if f"{component}-com-transition-start-up" in matrices.m.constraints:
            self._scale_order_of_pieces()
        else:
            self._define_output()
        self._define_ramps()
        self._define_rises()
        self._withhold_offline_reserve()

    def _define_output(self) -> None:
        system, run, share, p = self.units.system, self.run, self.columns("status"), self.columns("p")
        lowest, highest = (each[..., self.units.at] for each in output_range(system))
        has_curve = system.has_piecewise_cost("Generator")[self.units.at] & self.units.active
        run.add_rows([(1.0, p), (-lowest, share)], 0.0, np.inf, ~has_curve & self.units.active)
        run.add_rows([(1.0, p), (-highest, share)], -np.inf, 0.0, ~has_curve & self.units.active)
        if not has_curve.any():
            return
        pieces = self._parts("gtsp-Generator-piece")
        widths = np.diff(piece_edges(system, self.units.at))
        for piece, width in zip(pieces, np.moveaxis(widths, -1, 0), strict=False):
            run.add_rows([(1.0, piece), (-width, share)], -np.inf, 0.0, piece >= 0)
        run.add_rows([(1.0, p), (-lowest, share), *((-1.0, each) for each in pieces)], 0.0, 0.0, has_curve)

    def _scale_order_of_pieces(self) -> None:
        """The integers that keep a curve's pieces in order stay as they are, for the share that is on."""
        integer, share = self.matrices.program.integer, self.columns("status")
        for name in self.matrices.m.variables:
            if integer is not None and f"{self.units.component}-" in name and "piecewise" in name:
                for order in self._parts(name):
                    is_set = (pick(integer, order) > 0) & (pick(self.x, order) > 0.5)
                    self.run.limit(order[is_set], 0.0, 1.0)
                    self.run.add_rows([(1.0, order), (-1.0, share)], 0.0, 0.0, is_set)

    def _define_ramps(self) -> None:
        """PyPSA's rows, with the share in place of the status."""
        units, system = self.units, self.units.system
        ramps, is_first, applies = ramps_of(units), units.snapshot == 0, units.active
        at_start, at_stop = ramps.start[1], ramps.stop[1]
        if units.market.is_real_time:
            # A scheduled start or stop has no limit, and a share may change at the whole capacity.
            applies = applies & self.is_on & lagged(self.is_on, 1, units.was_on)
            at_start = at_stop = units["p_nom"]
        if system.n.has_periods:
            period = system.n.snapshots.get_level_values("period").to_numpy()
            applies = applies & (np.diff(period, prepend=period[0]) == 0)[:, np.newaxis]
        p, share = self.columns("p"), self.columns("status")
        p_before, share_before = lagged(p, 1, -1), lagged(share, 1, -1)
        for sign, running, switching in ((1, ramps.up, at_start), (-1, ramps.down, at_stop)):
            is_limited = applies & np.isfinite(running) & np.isfinite(switching)
            running, switching = (np.where(is_limited, each, 0.0) for each in (running, switching))
            now, before = (switching, running - switching)[::sign]
            bound = (sign * ramps.initial + before * units.was_on) * is_first
            terms = [(sign, p), (-sign, p_before), (-now, share), (-before, share_before)]
            self.run.add_rows(terms, -np.inf, bound, is_limited)

    def _define_rises(self) -> None:
        """Each rise of the share pays its part of the start with which the unit's run began."""
        units, share = self.units, self.columns("status")
        cost = self._start_up_costs() * units.system.probability.to_numpy()[..., np.newaxis]
        rise = self.run.add_columns(cost, is_paid := self.is_on & (cost > 0))
        terms = [(1.0, rise), (-1.0, share), (1.0, lagged(share, 1, -1))]
        self.run.add_rows(terms, -1.0 * (units.was_on & (units.snapshot == 0)), np.inf, is_paid)

    def _start_up_costs(self) -> np.ndarray:
        """A run that began before the first snapshot has no start here, and takes the cost of the hottest."""
        units, now = self.units, self.units.snapshot
        is_start = self.is_on & ~lagged(self.is_on, 1, units.was_on)
        before = np.where(units.was_on, -1.0, -1.0 - units.time_in("down"))
        last_on = lagged(np.maximum.accumulate(np.where(self.is_on, now, before), axis=-2), 1, before)
        began = np.maximum.accumulate(np.where(is_start, now, 0), axis=-2)
        cost = units["start_up_cost"].copy()
        for unit, table in enumerate(units.start_up_costs):
            if table is not None:
                cost[..., unit] = start_up_cost_after(table, (now - last_on - 1)[..., unit])
        return np.take_along_axis(cost, began, axis=-2)

    def _withhold_offline_reserve(self) -> None:
        market, component = self.units.market, self.units.component
        if market.has("ReserveOffer") and component in (offers := ReserveOffers(market)).unit_positions:
            is_on = np.zeros(self.units.system.modelled(component).shape)
            is_on[..., self.units.at] = self.is_on
            is_barred = (pick(is_on, offers.unit_positions[component]) > 0) & offers["offline"]
            self.run.limit(self.matrices.columns(HELD, "ReserveOffer")[is_barred], 0.0, 0.0)

    def _parts(self, variable: str) -> np.ndarray:
        """The columns by (part, *frames, unit) of a variable that has further dimensions."""
        frames, labels = self.units.system.frames, self.matrices.m[variable].labels
        labels = labels.transpose(..., *(dim for dim in frames.dims if dim in labels.dims), "name")
        own = (
            pick(labels.to_numpy() + 1, labels.indexes["name"].get_indexer(self.units.names)).astype(int) - 1
        )
        return self.matrices.columns_of(own).reshape(-1, *self.is_on.shape)
