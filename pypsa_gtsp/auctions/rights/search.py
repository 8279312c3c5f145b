"""Find the best awards on one grid, or on the best of all that the candidates can make."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_gtsp.arrays import mask_of
from pypsa_gtsp.auctions.rights import feasibility
from pypsa_gtsp.auctions.rights.bids import Bids
from pypsa_gtsp.auctions.rights.candidates import Candidates
from pypsa_gtsp.auctions.rights.model import AuctionModel
from pypsa_gtsp.auctions.rights.offering import Offering
from pypsa_gtsp.auctions.rights.tables import ZERO
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve import Program, Rows, Solution, Solver, SolverSettings, Status
from pypsa_gtsp.solve.integers import solve_program
from pypsa_gtsp.solve.ties import SLIGHT, break_ties

# Values that differ by less than this share are a tie, which goes to the cheaper choice.
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class AuctionOutcome:
    model: AuctionModel
    program: Program
    solution: Solution

    @property
    def value(self) -> float:
        """That of the awards, less the cost of the capacity offers."""
        return -float(self.program.cost @ self.solution.x)

    @cached_property
    def limits(self) -> tuple[Limits, np.ndarray]:
        """Those that have become rows, and what one more MW of each is worth over its block's hours."""
        return Limits.from_keys(self.program.keys), -self.solution.row_duals[len(self.program.row_lower) :]

    @cached_property
    def charges(self) -> np.ndarray:
        """What the limits charge for one more MW of each column."""
        duals = self.solution.row_duals.copy()
        duals[self.model.reservation_rows] = 0.0
        return -(duals @ self.program.flattened().matrix)

    @cached_property
    def capacity(self) -> np.ndarray:
        """The MW accepted of each capacity offer."""
        mw = np.clip(self.solution.x[self.model.accepted], 0.0, self.model.offering.supply.mw)
        return np.where(mw < ZERO, 0.0, mw)


def clear_as_it_stands(offering: Offering, bids: Bids, settings: SolverSettings) -> AuctionOutcome:
    held = list(feasibility.held_states(offering, exact=False))
    feasibility.require_feasible(offering, held)
    return _found(_solve(AuctionModel(offering, bids, held), Solver(settings)))


def clear_with_offers(
    offering: Offering, bids: Bids, candidates: Candidates, settings: SolverSettings
) -> tuple[AuctionOutcome, np.ndarray]:
    """Return the best outcome and its choice. A choice is dropped only once a bound rules it out."""
    choices, solver = candidates.choices(), Solver(settings)
    _require_room_for_held_rights(offering, candidates, choices)
    all_bids = float((bids.sign * bids.price * bids.hours * bids.mw)[bids.hours > 0].clip(0).sum())
    best, chosen, to_beat, model = None, choices[0], -np.inf, None
    for choice in with_progress(choices, len(choices), "Weighing candidates"):
        cost = float(choice @ candidates.cost)
        if all_bids - cost <= to_beat:
            break
        if not (grid := _offering_with(offering, candidates, choice)):
            continue
        is_cut_off = grid.options_between_islands[len(grid.blocks[0].held) :]
        own_bids = replace(bids, mw=np.where(is_cut_off, 0.0, bids.mw))
        model = AuctionModel(grid, own_bids, list(feasibility.held_states(grid, exact=False)), like=model)
        outcome = _solve(model, solver, to_beat + cost)
        if outcome and outcome.value - cost > to_beat:
            best, chosen = outcome, choice
            to_beat = outcome.value - cost + _TIE * (1 + abs(outcome.value) + cost)
    return _without_idle_capacity(_found(best), solver), chosen


def _offering_with(offering: Offering, candidates: Candidates, choice: np.ndarray) -> Offering | None:
    """None if the choice parts the ends of a held option."""
    grid = offering.on(candidates.market_with(choice))
    return None if grid.options_between_islands[: len(grid.blocks[0].held)].any() else grid


def _require_room_for_held_rights(offering: Offering, candidates: Candidates, choices: np.ndarray) -> None:
    """They must pass the test by themselves on some grid, with all the capacity that is on offer."""

    def tests() -> Iterator[tuple[Offering, list[feasibility.State]]]:
        for choice in choices[::-1]:
            if grid := _offering_with(offering, candidates, choice):
                grid = replace(grid, blocks=[grid.lifted(block, grid.supply.mw) for block in grid.blocks])
                yield grid, list(feasibility.held_states(grid, exact=False))

    if all(feasibility.find_violations(*test).overload.size for test in tests()):
        feasibility.require_feasible(*next(tests()), ", whichever offers are accepted. With all of them")


def _solve(model: AuctionModel, solver: Solver, floor: float = -np.inf) -> AuctionOutcome | None:
    """None if there is no solution that is worth more than `floor`."""
    if model.strands_rights:
        return None

    def separate(x: np.ndarray, known: np.ndarray) -> Rows | None:
        # More rows can only lower the value.
        return model.separate(x, known) if -(model.program.cost @ x) > floor else None

    program, solution = solve_program(solver, model.program, separate)
    if solution.status is Status.INFEASIBLE:
        return None
    if solution.status is not Status.OPTIMAL:
        raise SolverError(f"The solver ended the auction as {solution.status.value}, without an optimum.")
    outcome = AuctionOutcome(model, program, solution)
    return outcome if outcome.value > floor else None


def _found(outcome: AuctionOutcome | None) -> AuctionOutcome:
    if outcome is None:
        raise SolverError("The solver wrongly reported the auction as infeasible.")
    return outcome


def _without_idle_capacity(outcome: AuctionOutcome, solver: Solver) -> AuctionOutcome:
    """A solver may take any amount of what costs nothing. The least is as good, and has the same prices."""
    model, x = outcome.model, outcome.solution.x
    free = model.accepted[(model.offering.supply.cost_per_mw == 0) & (outcome.capacity > 0)]
    if not len(free):
        return outcome
    program = outcome.program.with_fixed(mask_of(np.r_[model.awarded, model.accepted], len(x)), x)
    program.lower[free], preference = 0.0, SLIGHT * mask_of(free, len(x))

    def solve(program: Program) -> Solution:
        return solve_program(solver, program, model.separate)[1]

    return replace(outcome, solution=break_ties(solve, program, outcome.solution, preference))
