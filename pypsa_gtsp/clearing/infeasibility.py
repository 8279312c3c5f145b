"""Say where a market is infeasible."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.errors import InfeasibleError, SolverError, listing
from pypsa_gtsp.model import limits
from pypsa_gtsp.model.voltage_law import VOLTAGE_LAW_ROWS
from pypsa_gtsp.security import INTACT, Limits, describe_limits
from pypsa_gtsp.solve import Program
from pypsa_gtsp.solve.diagnosis import Breaches, least_breaches

_MOST_FRAMES = 24

Findings = dict[int | None, list[str]]
"""What is at fault in each frame, or in none in particular."""


def infeasibility(problem: Problem, what: str = "The market cannot clear") -> InfeasibleError:
    """Let the grid's limits give way; failing that the balances; failing that every other row."""
    try:
        findings = find_faults(problem)
    except SolverError:
        findings = {}
    describe = problem.market.system.describe_frame
    lines = [
        f"- {'' if frame is None else describe(frame) + ': '}{listing(found)}"
        for frame, found in findings.items()
    ]
    if len(lines) > _MOST_FRAMES:
        lines[_MOST_FRAMES:] = [f"- and {len(lines) - _MOST_FRAMES} more snapshots"]
    return InfeasibleError(
        "\n".join([f"{what}:", *lines]) if lines else f"{what}, and no single limit is at fault."
    )


def find_faults(problem: Problem) -> Findings:
    matrices, wiring, program = problem.matrices, problem.wiring, problem.program
    link_rows = np.stack([_link_rows(problem, side) for side in ("upper", "lower")])
    grid_rows = matrices.rows_named(
        "|".join([limits.RATING_ROWS, limits.FLOWGATE_ROWS, limits.ANGLE_ROWS, limits.LOSS_CAP_ROWS])
    )
    grid_rows[link_rows[link_rows >= 0]] = True
    if grid_rows.any() and (breaches := least_breaches(program, np.flatnonzero(grid_rows), problem.solve)):
        return _overloads(problem, breaches, np.concatenate([wiring.limits, link_rows], axis=-1))

    unlimited = _without(program, grid_rows)
    balances = wiring.balance[wiring.balance >= 0]
    if breaches := least_breaches(unlimited, balances, problem.solve):
        return _imbalances(problem, breaches)

    others = ~grid_rows & ~matrices.rows_named(VOLTAGE_LAW_ROWS)
    if breaches := least_breaches(unlimited, np.flatnonzero(others), problem.solve):
        pairs = list(zip(breaches.rows, breaches.amounts, strict=True))[:_MOST_FRAMES]
        return {
            None: [f"{matrices.describe_row(row)} is missed by {abs(amount):.6g}" for row, amount in pairs]
        }
    return {}


def _link_rows(problem: Problem, side: str) -> np.ndarray:
    """The limits of transmission links, by (frame, link)."""
    system, matrices = problem.market.system, problem.matrices
    rows = matrices.rows(limits.rating_constraints(matrices.m, "Link", side), "Link")
    return np.where(system.is_transmission, rows, -1).reshape(system.frames.size, len(system.is_transmission))


def _without(program: Program, rows: np.ndarray) -> Program:
    lower, upper = np.where(rows, -np.inf, program.row_lower), np.where(rows, np.inf, program.row_upper)
    return replace(program, row_lower=lower, row_upper=upper)


def _overloads(problem: Problem, breaches: Breaches, rows: np.ndarray) -> Findings:
    """`rows` are by (side, frame, site)."""
    market, binding = problem.market, breaches.solution.outage_limits
    names = market.elements + [("Link", name) for name in market.system.names("Link")]
    frame, site, side = np.nonzero(np.isin(rows, breaches.rows).transpose(1, 2, 0))
    outage = np.full(rows.shape[1:], INTACT)
    outage[binding.frame, binding.element] = binding.outage
    described = describe_limits(market, Limits.of(frame, site, outage[frame, site]), names)
    amounts = dict(zip(breaches.rows.tolist(), np.abs(breaches.amounts), strict=True))
    findings: Findings = defaultdict(list)
    for number, row, (element, after) in zip(frame.tolist(), rows[side, frame, site], described, strict=True):
        findings[number].append(f"{element} is {amounts.pop(row):.6g} MW over its limit{after}")
    for row, amount in list(amounts.items())[:_MOST_FRAMES]:
        findings[None].append(f"the limit {problem.matrices.describe_row(row)} is passed by {amount:.6g} MW")
    return findings


def _imbalances(problem: Problem, breaches: Breaches) -> Findings:
    wiring, buses = problem.wiring, problem.market.system.buses
    excess = np.zeros(len(problem.program.row_lower) + 1)
    np.add.at(excess, breaches.rows, breaches.amounts)
    findings: Findings = defaultdict(list)
    for frame, topology in enumerate(wiring.monitor.topology_of):
        by_island = topology.island_sums @ excess[wiring.balance[frame]]
        for island in np.flatnonzero(by_island):
            members = buses[topology.island == island]
            where = (
                f"at bus {members[0]!r}"
                if len(members) == 1
                else f"in the island of buses {listing(members, 3)}"
            )
            how = "falls short of" if by_island[island] < 0 else "exceeds"
            findings[frame].append(f"supply {how} demand by {abs(by_island[island]):.6g} MW {where}")
    return findings
