"""Generators, written directly: their output limits, ramp limits and convex piecewise costs.

A committable unit's limits take its starts and stops into account, which makes the relaxation much tighter
than PyPSA's (Gentile, Morales-España and Ramos, 2017; Damci-Kurt and others, 2016). The optimum is PyPSA's.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.arrays import compact, ever, lagged, per_unit
from pypsa_gtsp.market import System
from pypsa_gtsp.market.commitments import Committables
from pypsa_gtsp.market.ramps import Ramps, unreachable_stops
from pypsa_gtsp.model.commitment import define_commitment
from pypsa_gtsp.model.constant_costs import define_constant_costs
from pypsa_gtsp.model.switching import Operand, Switching
from pypsa_gtsp.model.terms import Builder, Terms, by_name

RAMP_LIMITS = [f"ramp_limit_{each}" for each in ("up", "down", "start_up", "shut_down")]


def output_range(system: System, component: str = "Generator") -> tuple[np.ndarray, np.ndarray]:
    """The least and the most output of each unit while it is on. A curve of cost has ends too."""
    capacity = system.dense(component, "p_nom")
    lowest, highest = (system.dense(component, f"p_{end}_pu") for end in ("min", "max"))
    if curves := system.cost_curves(component):
        ends = np.tile([[-np.inf], [np.inf]], capacity.shape[-1])
        ends[:, list(curves)] = np.transpose([edges[[0, -1]] for edges, _ in curves.values()])
        lowest, highest = np.maximum(lowest, ends[0]), np.minimum(highest, ends[1])
    return per_unit(lowest, capacity), per_unit(highest, capacity)


def piece_edges(system: System, at: np.ndarray) -> np.ndarray:
    """The edges of some generators' pieces of cost within that range, in MW by (*frames, unit, edge)."""
    lowest, highest = (each[..., at, np.newaxis] for each in output_range(system))
    return np.clip(_curves(system, at)[0], lowest, np.maximum(highest, lowest))


def ramps_of(units: Committables) -> Ramps:
    """The ramp limits of committable units, less those that the market waives."""
    ramps = Ramps.of(units.system, units.component, units.at, units.was_on)
    if not units.market.is_real_time:
        return ramps.with_free_stops(unreachable_stops(units, ramps))
    lowest, highest = (each[..., units.at] for each in output_range(units.system, units.component))
    return ramps.in_real_time(lowest, highest, units.known != 0, units.was_on)


def define_generator_rules(b: Builder) -> Terms:
    """Add all that goes beyond the bounds and the linear and quadratic costs of `Generator-p`."""
    system, units = b.system, Committables(b.market, "Generator")
    is_other = ~system.is_committable("Generator") & ever(system.modelled("Generator"))
    _define_plain_ramps(b, "Generator")
    terms = _define_plain_pieces(b, np.flatnonzero(is_other & system.has_piecewise_cost("Generator")))
    if not len(units.names):
        return terms
    output = _Output.of(s := Switching.of(b, units))
    output.define_limits()
    output.define_ramps()
    return terms + output.define_pieces() + define_commitment(s) + define_constant_costs(b)


def define_ramps(b: Builder, component: str) -> None:
    """Write only the ramp limits of generators or links, in a model that has all their other rows."""
    _define_plain_ramps(b, component)
    if len((units := Committables(b.market, component)).names):
        _Output.of(Switching.of(b, units)).define_ramps()


@dataclass(frozen=True, eq=False)
class _Output:
    """Of committable units, by (*frames, unit)."""

    s: Switching
    ramps: Ramps
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def of(cls, s: Switching) -> "_Output":
        limits = output_range(s.b.system, s.units.component)
        return cls(s, ramps_of(s.units), *(each[..., s.units.at] for each in limits))

    @property
    def p(self) -> Operand:
        return Operand.free(self.s.labels("p"))

    @property
    def has_curve(self) -> np.ndarray:
        return self.s.b.system.has_piecewise_cost("Generator")[self.s.units.at]

    @property
    def switching_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The most output in each snapshot if the unit starts there, and if it stops in the next."""
        return self.ramps.start[1], lagged(self.ramps.stop[1], -1, np.inf)

    def define_limits(self) -> None:
        """The pieces of a curve imply these rows, unless they forbid a unit to run, start or stop."""
        self.s.rows("p-lower", [(1, self.p), (-self.lowest, self.s.on)], ">=", 0, ~self.has_curve)
        forbids = np.minimum(self.highest, np.minimum(*self.switching_limits)) < self.lowest
        at_start, at_stop = (np.minimum(limit, self.highest) for limit in self.switching_limits)
        self._at_most("p-upper", self.p, self.highest, at_start, at_stop, ~self.has_curve | forbids)

    def define_ramps(self) -> None:
        s, ramps, p = self.s, self.ramps, self.p
        before = p.before(1, ramps.initial)
        lowest, highest = (lagged(each, 1, ramps.initial) for each in (self.lowest, self.highest))
        # A row is needed only where the limits of output do not imply it.
        needed = (ramps.up < self.highest - lowest) | (ramps.stop[0] > lowest)
        at_start, at_stop = np.minimum(ramps.start[1], self.highest), np.maximum(ramps.stop[0], lowest)
        terms = [(1, p), (-1, before), (-ramps.up, s.on), (ramps.up - at_start, s.start), (at_stop, s.stop)]
        s.rows("p-ramp_limit_up", terms, "<=", 0, needed)
        needed = (ramps.down < highest - self.lowest) | (ramps.start[0] > self.lowest)
        needed |= (s.units.snapshot == 0) & (ramps.stop[1] < highest)
        at_start, at_stop = np.maximum(ramps.start[0], self.lowest), np.minimum(ramps.stop[1], highest)
        terms = [
            (-1, p),
            (1, before),
            (-ramps.down, s.on),
            (ramps.down + at_start, s.start),
            (-at_stop, s.stop),
        ]
        s.rows("p-ramp_limit_down", terms, "<=", 0, needed)

    def define_pieces(self) -> Terms:
        """The output above the minimum is a sum of pieces, each of which scales with the status."""
        s, b = self.s, self.s.b
        if not self.has_curve.any():
            return Terms()
        edges, slopes = _curves(b.system, s.units.at)
        at_minimum = (np.diff(np.minimum(edges, self.lowest[..., np.newaxis])) * slopes).sum(axis=-1)
        edges = piece_edges(b.system, s.units.at)
        widths = np.diff(edges) * s.on.may_be_one[..., np.newaxis]
        labels = b.parts("gtsp-Generator-piece", s.units.names, _with_columns_throughout(widths), "piece")
        pieces = [Operand.free(each) for each in np.moveaxis(labels, -1, 0)]
        s.rows(
            "pieces",
            [(1, self.p), (-self.lowest, s.on), *((-1, each) for each in pieces)],
            "=",
            0,
            self.has_curve,
        )
        for k, piece in enumerate(pieces):
            at_start, at_stop = (
                np.clip(limit - edges[..., k], 0, widths[..., k]) for limit in self.switching_limits
            )
            self._at_most(f"piece{k}", piece, widths[..., k], at_start, at_stop, piece.labels >= 0)
        return Terms(costs=[b.hourly(labels, slopes), b.hourly(s.labels("status"), at_minimum)])

    def _at_most(
        self,
        name: str,
        amount: Operand,
        most: np.ndarray,
        at_start: np.ndarray,
        at_stop: np.ndarray,
        where: np.ndarray,
    ) -> None:
        """Where a unit may run for one snapshot alone, the two cuts must not add up, so it gets two rows."""
        s, by_start, by_stop = self.s, most - at_start, most - at_stop
        is_short = ~lagged(s.units.is_bound("up", 1), -1, True) & (by_start > 0) & (by_stop > 0)
        overlap, next_stop = np.minimum(by_start, by_stop) * is_short, s.stop.before(-1)
        terms = [(1, amount), (-most, s.on)]
        s.rows(name, [*terms, (by_start, s.start), (by_stop - overlap, next_stop)], "<=", 0, where)
        s.rows(
            f"{name}-short",
            [*terms, (by_start - overlap, s.start), (by_stop, next_stop)],
            "<=",
            0,
            where & is_short,
        )


def _define_plain_ramps(b: Builder, component: str) -> None:
    """Those of units that are always on."""
    system = b.system
    has_ramps = np.any([ever(~np.isnan(compact(system.dense(component, each)))) for each in RAMP_LIMITS], 0)
    if not len(
        at := np.flatnonzero(has_ramps & ~system.is_committable(component) & ever(system.modelled(component)))
    ):
        return
    ramps = Ramps.of(system, component, at)
    if b.market.is_real_time:
        lowest, highest, active = (
            each[..., at] for each in (*output_range(system, component), system.active(component))
        )
        ramps = ramps.in_real_time(
            per_unit(active, lowest), per_unit(active, highest), np.ones(active.shape, bool), True
        )
    p = by_name(system.names(component), b.m[f"{component}-p"].labels, system.frames.dims)[..., at]
    terms, before = [(1.0, p), (-1.0, lagged(p, 1, -1))], lagged(np.zeros(p.shape), 1, ramps.initial)
    for way, sign, limit in (("up", "<=", ramps.up), ("down", ">=", -ramps.down)):
        if (is_limited := np.isfinite(limit)).any():
            b.rows(
                f"gtsp-{component}-p-ramp_limit_{way}-always_on",
                system.names(component)[at],
                terms,
                sign,
                before + limit,
                is_limited,
            )


def _define_plain_pieces(b: Builder, at: np.ndarray) -> Terms:
    """Those of generators that are always on. They add to the output at which the curve begins."""
    if not len(at):
        return Terms()
    names, (edges, slopes) = b.system.names("Generator")[at], _curves(b.system, at)
    pieces = b.parts("gtsp-Generator-always_on_piece", names, np.diff(edges), "piece")
    terms = [
        (1.0, b.labels(b.m["Generator-p"])[..., at]),
        *((-1.0, each) for each in np.moveaxis(pieces, -1, 0)),
    ]
    b.rows("gtsp-Generator-always_on_pieces", names, terms, "=", edges[..., 0])
    return Terms(costs=[b.hourly(pieces, slopes)])


def _curves(system: System, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges in MW by (*frames, unit, edge) and the slopes by (unit, piece), padded with empty pieces."""
    curves = system.cost_curves("Generator")
    own = [curves.get(position, (np.zeros(1), np.zeros(0))) for position in at]
    count = max(len(slopes) for _, slopes in own)
    edges = np.array([np.pad(edges, (0, count - len(slopes)), "edge") for edges, slopes in own])
    slopes = np.array([np.pad(slopes, (0, count - len(slopes))) for _, slopes in own])
    return edges * system.dense("Generator", "p_nom")[..., at, np.newaxis], slopes


def _with_columns_throughout(widths: np.ndarray) -> np.ndarray:
    """A piece that ever has room gets a column in every frame, so that frames can share one matrix."""
    return np.broadcast_to(widths.max(axis=tuple(range(widths.ndim - 2))), widths.shape)
