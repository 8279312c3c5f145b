"""Solve the auction for the frames of one model."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import by_frame, mask_of, pick
from pypsa_gtsp.auctions.relief.model import LINK, OFFER, WAYS, define_auction
from pypsa_gtsp.auctions.relief.must_run import at_contract_prices, find_must_run, has_contract
from pypsa_gtsp.auctions.relief.parts import REMOVAL, Removals, define_parts
from pypsa_gtsp.auctions.relief.preferred import Preferred
from pypsa_gtsp.auctions.relief.rules import Rules
from pypsa_gtsp.auctions.relief.schedule import TOLERANCE, party_names
from pypsa_gtsp.auctions.relief.usage import Usage
from pypsa_gtsp.clearing.infeasibility import infeasibility
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.errors import InfeasibleError, SolverError, listing
from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.model.overloads import OVERLOAD
from pypsa_gtsp.security import Limits, describe_limits
from pypsa_gtsp.solve import Engine, Program, Solution, SolverSettings
from pypsa_gtsp.solve.diagnosis import least_breaches
from pypsa_gtsp.solve.ties import SLIGHT, break_ties

_CANNOT_CLEAR = "The adjustment auction cannot clear"
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Outcome:
    p: np.ndarray
    """By (frame, offer), as is `must_run`."""
    must_run: np.ndarray
    parts: np.ndarray
    """By (frame, offer, party). The net formulation has no party."""
    limits: Limits
    """The limits that are overloaded or priced. One may be listed twice, and its prices then add up."""
    price: np.ndarray
    worst: np.ndarray
    """Which limits are the worst overload of their element and direction."""
    engine: str | None
    """None if there was nothing to solve."""
    link_change: np.ndarray
    """By (frame, link)."""


def hold_auction(preferred: Preferred, rules: Rules, options: Options, every_outage: bool) -> Outcome:
    system = preferred.system
    overloads = preferred.grid.monitor.broken(
        preferred.flows, preferred.grid.ratings, TOLERANCE, every_outage
    )
    worst = overloads.is_worst_of_its_element(TOLERANCE)
    shape = system.frames.size, len(system.names(OFFER))
    parts = np.zeros((*shape, len(party_names(system)) if rules.by_transaction else 0))
    held = 0 * by_frame(preferred.schedule.link_flow)
    outcome = Outcome(
        np.zeros(shape), np.zeros(shape, bool), parts, overloads, np.zeros(len(worst)), worst, None, held
    )
    if not len(overloads):
        return outcome

    auction = Auction(preferred, overloads[worst], rules, options)
    solution = auction.solve()
    x = auction.least_volume(solution)
    market, columns = preferred.market, np.concatenate(auction.columns, axis=-1)
    must_run = find_must_run(auction.point_for, columns, x, has_contract(market) | bool(rules.find_must_run))
    if (must_run & has_contract(market)).any():
        program = at_contract_prices(auction.program, market, must_run, auction.columns, auction.point_for, x)
        auction = replace(auction, with_contracts=program)
        solution = auction.solve()
        x = auction.least_volume(solution)
    limits, price = auction.prices(solution)
    net = _net(x, auction.columns)
    return replace(
        outcome,
        must_run=must_run,
        p=net[..., 0],
        parts=net[..., 1:] if auction.removals else parts,
        limits=Limits.joined([overloads, limits]),
        price=np.r_[outcome.price, price],
        worst=np.r_[worst, np.zeros(len(limits), dtype=bool)],
        engine=auction.problem.engine_name,
        link_change=_net(x, auction.link_columns),
    )


def _net(x: np.ndarray, ways: list[np.ndarray]) -> np.ndarray:
    up, down = (pick(x, columns) for columns in ways)
    return np.where(np.abs(up - down) > _NOISE, up - down, 0.0)


@dataclass(frozen=True, eq=False)
class Auction:
    preferred: Preferred
    overloads: Limits
    """The worst overload of each element and direction."""
    rules: Rules
    options: Options
    with_contracts: Program | None = None
    """The program at the contract prices, once it is known which offers must run."""

    @cached_property
    def congested(self) -> np.ndarray:
        """Which buses lie in an island with an overload, by (frame, bus)."""
        return self.preferred.areas.congested(self.overloads)

    @cached_property
    def removals(self) -> Removals | None:
        if not (self.rules.by_transaction and self.preferred.market.has(OFFER)):
            return None
        return Removals.of(Usage(self.preferred, self.overloads))

    @cached_property
    def problem(self) -> Problem:
        with _internals.quiet():
            b = define_auction(self.preferred, self.congested, self.rules.separate_markets)
            if self.removals:
                define_parts(b, self.removals)
        problem = Problem.of(b, self.options)
        # An island that is left alone has no limits after outages either.
        emergency_mw = np.where(self._can_move, problem.wiring.emergency_mw, np.nan)
        return replace(problem, wiring=replace(problem.wiring, emergency_mw=emergency_mw))

    @cached_property
    def _can_move(self) -> np.ndarray:
        """Which elements are overloaded or in an island with an overload, by (frame, element)."""
        ends, members = self.preferred.areas.bus_of_flow, self.preferred.market.members
        can_move = self.congested[:, ends] @ abs(members[:, : len(ends)]).T > 0
        can_move[self.overloads.frame, self.overloads.element] = True
        return can_move

    @cached_property
    def _normal_rows(self) -> np.ndarray:
        """The rows that limit flows in the intact grid, by (rating or angle, side, frame, element)."""
        matrices, ratings = self.problem.matrices, self.problem.wiring.limits
        angles = np.full(ratings.shape, -1)
        for component in PASSIVE_BRANCHES:
            for side, name in enumerate(f"{component}-v_ang-{side}" for side in ("upper", "lower")):
                if name in matrices.m.constraints:
                    part = self.preferred.system.branch_slice(component)
                    angles[side, :, part] = by_frame(matrices.rows([name], component))
        return np.stack([ratings, angles])

    @cached_property
    def program(self) -> Program:
        """An island without an overload is left alone, so a flow at its very limit must get no price."""
        if self.with_contracts:
            return self.with_contracts
        program, calm = self.problem.program, self._normal_rows[:, :, ~self._can_move]
        lower, upper = program.row_lower.copy(), program.row_upper.copy()
        lower[calm[calm >= 0]], upper[calm[calm >= 0]] = -np.inf, np.inf
        return replace(program, row_lower=lower, row_upper=upper)

    @cached_property
    def engine(self) -> Engine:
        return self.problem.engine()

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """For up and for down, by (frame, offer, k): the offer's column, and then those of its parts."""
        matrices, ways = self.problem.matrices, []
        for way in WAYS:
            columns = matrices.columns(f"gtsp-{OFFER}-{way}", OFFER)[..., np.newaxis]
            if self.removals:
                parts = matrices.columns_of(matrices.m[f"gtsp-{OFFER}-{way}-part"].labels.to_numpy())
                columns = np.concatenate([columns, parts], axis=-1)
            ways.append(columns.reshape(len(self.congested), *columns.shape[-2:]))
        return ways

    @cached_property
    def link_columns(self) -> list[np.ndarray]:
        """For up and for down, by (frame, link)."""
        return [by_frame(self.problem.matrices.columns(f"{LINK}-{way}", "Link")) for way in WAYS]

    def solve(self) -> Solution:
        solution = self.engine.solve(self.program)
        if not solution.found:
            # The user's limits and solver are for their own problem, and not for the search for a cause.
            raise replace(self, options=replace(self.options, solver=SolverSettings()))._infeasibility()
        return solution

    def point_for(self, columns: np.ndarray) -> np.ndarray:
        """A feasible point with the least sum of some columns."""
        solution = self.engine.solve(
            replace(self.program, cost=1.0 * mask_of(columns, len(self.program.cost)))
        )
        if not solution.found:
            raise SolverError("The solver lost the auction's solution when only its costs had changed.")
        return solution.x

    def least_volume(self, solution: Solution) -> np.ndarray:
        """Of equally cheap adjustments take the smallest, so that offers of one price are not swapped."""
        moves = np.hstack(
            [*(way.reshape(len(self.congested), -1) for way in self.columns), *self.link_columns]
        )
        overloads = self.problem.matrices.numbered_columns(OVERLOAD, len(self.preferred.market.elements))
        volume, frames = SLIGHT * mask_of(moves, len(solution.x)), np.hstack([moves, by_frame(overloads)])
        return break_ties(self.engine.solve, self.program, solution, volume, frames).x

    def prices(self, solution: Solution) -> tuple[Limits, np.ndarray]:
        """The limits that have a price, and the fall in cost per MW more of each."""
        duals = pick(solution.row_duals, self._normal_rows).sum(axis=(0, 1))
        frame, element = np.nonzero(duals)
        limits = [Limits.of(frame, element), solution.outage_limits]
        values = [duals[frame, element], solution.outage_duals]
        if removals := self.removals:
            # Equation (27): a larger limit takes its share off every allocation.
            limits.append(self.overloads)
            shared = pick(solution.row_duals, self._removal_rows) * removals.share
            values.append(np.bincount(removals.limit, shared, len(self.overloads)))
        price = -np.concatenate(values)
        return Limits.joined(limits)[np.abs(price) > _NOISE], price[np.abs(price) > _NOISE]

    @property
    def _removal_rows(self) -> np.ndarray:
        matrices = self.problem.matrices
        return np.flatnonzero(matrices.rows_named(REMOVAL))

    def _infeasibility(self) -> InfeasibleError:
        if not (removals := self.removals):
            return infeasibility(self.problem, _CANNOT_CLEAR)
        net = replace(self, rules=replace(self.rules, formulation="net"))
        if not net.engine.solve(net.program).found:
            return net._infeasibility()
        what = f"{_CANNOT_CLEAR} transaction by transaction, though formulation='net' can"
        if not (breaches := least_breaches(self.program, self._removal_rows, self.problem.solve)):
            return infeasibility(self.problem, what)
        rows, system = np.searchsorted(self._removal_rows, breaches.rows), self.preferred.system
        limits, parties = self.overloads[removals.limit[rows]], party_names(system)[removals.party[rows]]
        described, findings = describe_limits(self.preferred.market, limits), defaultdict(list)
        for frame, party, (element, after), mw in zip(
            limits.frame, parties, described, breaches.amounts, strict=True
        ):
            findings[frame].append(
                f"the allocation of {party!r} on {element}{after} is missed by {abs(mw):.6g} MW"
            )
        lines = [
            f"- {system.describe_frame(frame)}: {listing(findings[frame])}" for frame in sorted(findings)
        ]
        return InfeasibleError("\n".join([f"{what}:", *lines]))
