"""Say where a market is infeasible."""

from collections import defaultdict
from dataclasses import replace
from itertools import islice

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.errors import InfeasibleError, SolverError, listing
from pypsa_gtsp.model import limits
from pypsa_gtsp.model.reserves import REQUIREMENT, requirement_rows
from pypsa_gtsp.model.voltage_law import VOLTAGE_LAW_ROWS
from pypsa_gtsp.security import INTACT, Limits, describe_limits
from pypsa_gtsp.solve import Program
from pypsa_gtsp.solve.diagnosis import Breaches, least_breaches

_MOST_LINES = 24
_SOFTEN = "To price overloads instead, pass penalty=2000 or another price per MWh."
_PRICE_SHORTAGE = "Add offers, or give the reserve a shortage_price."


def infeasibility(problem: Problem, what: str = "The market cannot clear") -> InfeasibleError:
    """Let rows give way in turn: reserve requirements, the grid's limits, the balances, and all others."""
    try:
        lines = find_faults(problem.for_diagnosis)
    except SolverError:
        lines = []
    return InfeasibleError(
        "\n".join([f"{what}:", *lines]) if lines else f"{what}, and no single limit is at fault."
    )


def _first_few(findings: list[str], what: str) -> list[str]:
    rest = [f"and {len(findings) - _MOST_LINES} more {what}"] if len(findings) > _MOST_LINES else []
    return [f"- {finding}" for finding in findings[:_MOST_LINES] + rest]


def find_faults(problem: Problem) -> list[str]:
    matrices, wiring, program = problem.matrices, problem.wiring, problem.program
    if (requirements := matrices.rows_named(REQUIREMENT)).any():
        if breaches := least_breaches(program, np.flatnonzero(requirements), problem.solve):
            return _missing_reserve(problem, breaches)
        program = _without(program, requirements)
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
        pairs = islice(zip(breaches.rows, breaches.amounts, strict=True), _MOST_LINES)
        return [f"- {matrices.describe_row(row)} is missed by {abs(amount):.6g}" for row, amount in pairs]
    return []


def _missing_reserve(problem: Problem, breaches: Breaches) -> list[str]:
    system = problem.market.system
    by_row = np.bincount(breaches.rows, np.abs(breaches.amounts), len(problem.program.row_lower) + 1)
    missing, names = by_row[by_frame(requirement_rows(problem.matrices))], system.names("Reserve")
    frames_of = defaultdict(list)
    for frame, reserve in zip(*np.nonzero(missing), strict=True):
        frames_of[f"Reserve {names[reserve]!r} is {missing[frame, reserve]:.6g} MW short"].append(frame)
    findings = [
        f"{system.describe_frame(first)}: {text}"
        + f", the first of {len(others) + 1} such snapshots" * (len(others) > 0)
        for text, (first, *others) in frames_of.items()
    ]
    return [*_first_few(findings, "shortages"), _PRICE_SHORTAGE]


def _link_rows(problem: Problem, side: str) -> np.ndarray:
    """The limits of transmission links, by (frame, link)."""
    system, matrices = problem.market.system, problem.matrices
    rows = matrices.rows(limits.rating_constraints(matrices.m, "Link", side), "Link")
    return np.where(system.is_transmission, rows, -1).reshape(system.frames.size, len(system.is_transmission))


def _without(program: Program, rows: np.ndarray) -> Program:
    lower, upper = np.where(rows, -np.inf, program.row_lower), np.where(rows, np.inf, program.row_upper)
    return replace(program, row_lower=lower, row_upper=upper)


def _overloads(problem: Problem, breaches: Breaches, rows: np.ndarray) -> list[str]:
    """`rows` are by (side, frame, site)."""
    market, binding = problem.market, breaches.solution.outage_limits
    names = market.elements + [("Link", name) for name in market.system.names("Link")]
    frame, site, side = np.nonzero(np.isin(rows, breaches.rows).transpose(1, 2, 0))
    outage = np.full(rows.shape[1:], INTACT)
    outage[binding.frame, binding.element] = binding.outage
    described = describe_limits(market, Limits.of(frame, site, outage[frame, site]), names)
    amounts = dict(zip(breaches.rows.tolist(), np.abs(breaches.amounts), strict=True))
    by_limit = defaultdict(list)
    for number, row, limit in zip(frame.tolist(), rows[side, frame, site], described, strict=True):
        by_limit[limit].append((amounts.pop(row), number))
    findings = []
    for (element, after), passed in sorted(by_limit.items(), key=lambda item: -sum(mw for mw, _ in item[1])):
        mw, worst = max(passed, key=lambda each: each[0])
        often = f", the worst of {len(passed)} snapshots" if len(passed) > 1 else ""
        findings.append(
            f"{market.system.describe_frame(worst)}: {element} is {mw:.6g} MW over its limit{after}{often}"
        )
    others = islice(amounts.items(), _MOST_LINES)
    findings += [
        f"the limit {problem.matrices.describe_row(row)} is exceeded by {mw:.6g} MW" for row, mw in others
    ]
    could_soften = (site < len(market.elements)).any() and np.isinf(market.rules.penalty)
    return _first_few(findings, "limits") + [_SOFTEN] * bool(could_soften)


def _imbalances(problem: Problem, breaches: Breaches) -> list[str]:
    wiring, buses = problem.wiring, problem.market.system.buses
    excess = np.zeros(len(problem.program.row_lower) + 1)
    np.add.at(excess, breaches.rows, breaches.amounts)
    findings = defaultdict(list)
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
    describe = problem.market.system.describe_frame
    return _first_few(
        [f"{describe(frame)}: {listing(found)}" for frame, found in findings.items()], "snapshots"
    )
