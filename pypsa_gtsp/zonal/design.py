"""Clear one model of a zonal market: the usual formulation, with other rows on the grid."""

from dataclasses import dataclass, replace

import numpy as np

from pypsa_gtsp.arrays import by_frame, pick
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import History, Problem
from pypsa_gtsp.clearing.record import largest_overloads
from pypsa_gtsp.clearing.run import Cleared, settled
from pypsa_gtsp.clearing.thrift import thriftiest
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market
from pypsa_gtsp.model.readout import Readout, Values
from pypsa_gtsp.model.terms import Builder
from pypsa_gtsp.security import GridLimits
from pypsa_gtsp.solve import Solution
from pypsa_gtsp.zonal import model, results
from pypsa_gtsp.zonal.base_case import BaseCase
from pypsa_gtsp.zonal.domain import TOLERANCE, Domain
from pypsa_gtsp.zonal.flow_based import FlowBased
from pypsa_gtsp.zonal.infeasibility import border_infeasibility, domain_infeasibility
from pypsa_gtsp.zonal.rules import ZonalRules
from pypsa_gtsp.zonal.shift_keys import shift_keys
from pypsa_gtsp.zonal.zones import Zones

_SAME_PRICE = 1e-6
_PRICED = 1e-9


@dataclass(frozen=True)
class ZonalDesign:
    rules: ZonalRules
    has_base: bool

    def __call__(
        self, market: Market, options: Options, history: History | None, kept: int | None
    ) -> Cleared:
        zones, base = Zones(market), BaseCase(market.system) if self.has_base else None

        def define(b: Builder) -> None:
            model.define_zones(b, zones, base)
            if self.rules.is_flow_based:
                model.define_domain_overloads(b, market.penalty)
            else:
                model.define_borders(b, zones)

        problem = Problem.clearing(model.without_limits(market), options, history, define)
        if self.rules.is_flow_based:
            return _clear_flow_based(problem, self._domain(zones, base), options, kept)
        if not (solution := problem.solve(engine=(engine := problem.engine()))).found:
            raise border_infeasibility(problem, zones)
        if kept:
            solution = thriftiest(problem, engine, solution, kept - 1)
        cleared = _settled(problem, solution, zones, options, kept)
        return replace(cleared, nodes=cleared.nodes | {"domain": results.domain_node(zones, None, None)})

    def _domain(self, zones: Zones, base: BaseCase | None) -> Domain:
        system = zones.market.system
        shift = np.zeros((system.frames.size, len(system.branches)))
        shift[:, system.branch_slice("Transformer")] = np.radians(by_frame(model.held_shift(system, base)))
        gsk = shift_keys(zones, self.rules.gsk, base)
        return Domain(
            zones, self.rules, gsk, by_frame(base.flows) if base else None, GridLimits(zones.market, shift)
        )


def _clear_flow_based(problem: Problem, domain: Domain, options: Options, kept: int | None) -> Cleared:
    zones, market, system = domain.zones, domain.market, domain.market.system
    flow_based = FlowBased(problem, domain, kept)
    coupled = flow_based.solve(all_at_once=options.engine == "full")
    solution, limits = coupled.solution, coupled.rows.limits
    if not solution.found:
        raise domain_infeasibility(problem, zones, coupled.program, limits)
    flow_based.refuse_soft_angle_limits(solution)
    cleared, overload = _settled(problem, solution, zones, options, kept), flow_based.overload(solution)

    weight = system.weight.to_numpy().ravel()[limits.frame]
    duals = solution.row_duals[len(problem.program.row_lower) :][: len(limits)]
    price = -duals / np.where(weight > 0, weight, np.inf)
    used, lifted = coupled.rows.used_by(flow_based.trade(solution)), overload[limits.frame, limits.element]
    binds = (price > _PRICED) | (used - coupled.rows.ram - lifted > -TOLERANCE) & (lifted > TOLERANCE)
    shown = np.flatnonzero(binds)[np.argsort(limits.keys[binds])]
    values = {"shadow_price": price[shown], "flow": used[shown], "overload": lifted[shown]}
    nodes = cleared.nodes | {"domain": results.domain_node(zones, domain, coupled.rows[shown], **values)}
    penalty = domain.grid.market.penalty_cost(overload)
    is_kept = np.arange(len(overload)) % len(system.positions) < (kept or np.inf)
    record = replace(cleared.record, overloads=largest_overloads(market, overload * is_kept[:, np.newaxis]))
    return replace(cleared, nodes=results.with_penalty(nodes, penalty), record=record)


def _settled(
    problem: Problem, solution: Solution, zones: Zones, options: Options, kept: int | None
) -> Cleared:
    solution = _with_one_price_a_zone(problem, solution, zones)
    cleared = settled(problem, solution, options, kept)
    readout: Readout = problem.read(Values.of(problem.program, solution))
    overload = GridLimits(zones.market, by_frame(readout.shift)).overload(by_frame(readout.flows), TOLERANCE)
    nodes = results.with_overloads(zones.market, cleared.nodes, overload)
    nodes["zones"] = results.settle_zones(readout, zones, nodes)
    # A user's own rows may hold a border's flow where it is.
    nodes["borders"] = results.settle_borders(readout, zones, may_reroute=not options.extra_functionality)
    return replace(cleared, nodes=nodes)


def _with_one_price_a_zone(problem: Problem, solution: Solution, zones: Zones) -> Solution:
    """Remove the rounding by which the prices of a zone's buses differ."""
    system, buses = zones.market.system, np.flatnonzero(zones.of_bus >= 0)
    rows = problem.wiring.balance[:, buses]
    own = pick(solution.row_duals, rows)
    common = pick(solution.row_duals, problem.wiring.balance[:, zones.first_bus[zones.of_bus[buses]]])
    scale = np.abs(own).max(axis=1, keepdims=True) + system.weight.to_numpy().reshape(-1, 1)
    differs = (np.abs(own - common) > _SAME_PRICE * scale)[system.has_price.ravel()].any(axis=0)
    if len(split := zones.names[np.unique(zones.of_bus[buses[differs]])]):
        raise InputError(
            f"Zone {listing(map(repr, split))}: its buses get different prices, since the model has a row or "
            "a cost on the flow of a line. In a zonal market, state such a limit as a Flowgate."
        )
    duals = solution.row_duals.copy()
    duals[rows[rows >= 0]] = common[rows >= 0]
    return replace(solution, row_duals=duals)
