"""The formulations of zonal markets: the nodal one with other rows on the grid, and one price a zone."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pypsa_gtsp.arrays import by_frame, pick
from pypsa_gtsp.clearing.formulation import Formulation
from pypsa_gtsp.clearing.prices import fixed_integer_prices
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.record import largest_overloads
from pypsa_gtsp.clearing.result import Cleared
from pypsa_gtsp.clearing.runner import WindowTask
from pypsa_gtsp.errors import InfeasibleError, InputError, listing
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.model.terms import Builder
from pypsa_gtsp.security import GridLimits
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.settle import settle_frames
from pypsa_gtsp.solve import Engine, Solution
from pypsa_gtsp.zonal import model, results
from pypsa_gtsp.zonal.base_case import BaseCase
from pypsa_gtsp.zonal.domain import TOLERANCE, Domain
from pypsa_gtsp.zonal.flow_based import DomainEngine
from pypsa_gtsp.zonal.infeasibility import border_infeasibility, domain_infeasibility
from pypsa_gtsp.zonal.rules import ZonalRules
from pypsa_gtsp.zonal.shift_keys import shift_keys
from pypsa_gtsp.zonal.zones import Zones

_SAME_PRICE = 1e-6
_PRICED = 1e-9


class ZonalFormulation(Formulation):
    """What both designs share: the exports of zones, and no limit on any line."""

    def __init__(self, rules: ZonalRules, task: WindowTask) -> None:
        self.rules, self.zones, self.base = rules, Zones(task.market), BaseCase.of(task.market)
        super().__init__(task)

    def build(self) -> Problem:
        task = self.task
        return Problem.clearing(model.without_limits(task.market), task.options, task.history, self.define)

    def define(self, b: Builder) -> None:
        model.define_zones(b, self.zones, self.base)

    def accounts(self, readout: Readout) -> Groups:
        zones, options = self.zones, self.task.options
        groups = settle_frames(readout, options.reference_bus, self.penalty_cost(readout))
        # The model has no outages, so its flows lack the outputs of lost generators.
        flows = zones.market.all_flows(readout.flows, readout.primal("Generator-p", "Generator"))
        overload = GridLimits(zones.market, by_frame(readout.shift)).overload(by_frame(flows), TOLERANCE)
        return results.with_overloads(zones.market, groups, overload) | {
            "zones": results.settle_zones(readout, zones, groups),
            # A user's own rows may hold a border's flow where it is.
            "borders": results.settle_borders(readout, zones, may_reroute=not options.extra_functionality),
            "domain": results.domain_group(zones, None, None),
        }

    def penalty_cost(self, readout: Readout) -> np.ndarray:
        return np.zeros(readout.shape)


class NtcFormulation(ZonalFormulation):
    """Zones trade over borders, within their net transfer capacities."""

    def define(self, b: Builder) -> None:
        super().define(b)
        model.define_borders(b, self.zones)

    def infeasibility(self) -> InfeasibleError:
        return border_infeasibility(self.problem.for_diagnosis, self.zones)


class FlowBasedFormulation(ZonalFormulation):
    """The zones' net positions lie in a domain, whose limits are lazy rows."""

    def define(self, b: Builder) -> None:
        super().define(b)
        model.define_domain_overloads(b, self.zones.market.penalty)

    def engine(self) -> Engine:
        return self._engine

    @cached_property
    def _engine(self) -> DomainEngine:
        zones, base, system = self.zones, self.base, self.zones.market.system
        shift = np.zeros((system.frames.size, len(system.branches)))
        shift[:, system.branch_slice("Transformer")] = np.radians(by_frame(model.held_shift(system, base)))
        gsk, flows = shift_keys(zones, self.rules.gsk, base), by_frame(base.flows) if base else None
        domain = Domain(zones, self.rules, gsk, flows, GridLimits(zones.market, shift))
        return DomainEngine(self.problem, domain, all_at_once=self.task.options.engine == "full")

    def infeasibility(self) -> InfeasibleError:
        return domain_infeasibility(self.problem.for_diagnosis, self.zones, self._engine.rows)

    def penalty_cost(self, readout: Readout) -> np.ndarray:
        return self.zones.market.penalty_cost(self._engine.overload(readout.values.x)).reshape(readout.shape)

    def settle(self, priced: Solution) -> Cleared:
        engine, market, system = self._engine, self.zones.market, self.zones.market.system
        engine.refuse_soft_angle_limits(priced.x)
        cleared, rows, overload = super().settle(priced), engine.domain_rows(), engine.overload(priced.x)
        weight = system.weight.to_numpy().ravel()[rows.limits.frame]
        # Rows that were found while ties were broken have no price.
        duals = np.r_[priced.row_duals[len(self.problem.program.row_lower) :], np.zeros(len(rows))][
            : len(rows)
        ]
        price = -duals / np.where(weight > 0, weight, np.inf)
        used, lifted = rows.used_by(engine.trade(priced.x)), overload[rows.limits.frame, rows.limits.element]
        binds = (price > _PRICED) | (used - rows.ram - lifted > -TOLERANCE) & (lifted > TOLERANCE)
        shown = np.flatnonzero(binds)[np.argsort(rows.limits.keys[binds])]
        values = {"shadow_price": price[shown], "flow": used[shown], "overload": lifted[shown]}
        domain = results.domain_group(self.zones, engine.domain, rows[shown], **values)
        is_kept = np.arange(len(overload)) % len(system.positions) < (self.task.kept or np.inf)
        record = replace(
            cleared.record, overloads=largest_overloads(market, overload * is_kept[:, np.newaxis])
        )
        return replace(cleared, groups=cleared.groups | {"domain": domain}, record=record)


def zonal_prices(problem: Problem, engine: Engine, schedule: Solution) -> Solution:
    """Remove the rounding by which the prices of a zone's buses differ, and refuse any real difference."""
    priced, zones = fixed_integer_prices(problem, engine, schedule), Zones(problem.market)
    system, buses = zones.market.system, np.flatnonzero(zones.of_bus >= 0)
    rows = problem.wiring.balance[:, buses]
    own = pick(priced.row_duals, rows)
    common = pick(priced.row_duals, problem.wiring.balance[:, zones.first_bus[zones.of_bus[buses]]])
    scale = np.abs(own).max(axis=1, keepdims=True) + system.weight.to_numpy().reshape(-1, 1)
    differs = (np.abs(own - common) > _SAME_PRICE * scale)[system.has_price.ravel()].any(axis=0)
    if len(split := zones.names[np.unique(zones.of_bus[buses[differs]])]):
        raise InputError(
            f"Zone {listing(map(repr, split))}: its buses get different prices, "
            "since the model has a constraint or a cost on the flow of a line. "
            "In a zonal market, state such a limit as a Flowgate."
        )
    duals = priced.row_duals.copy()
    duals[rows[rows >= 0]] = common[rows >= 0]
    return replace(priced, row_duals=duals)
