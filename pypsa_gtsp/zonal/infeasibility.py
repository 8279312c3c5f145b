"""Say which borders or limits of the domain keep a zonal market from clearing."""

from dataclasses import replace

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.infeasibility import infeasibility
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.errors import InfeasibleError
from pypsa_gtsp.security import Limits, describe_limits
from pypsa_gtsp.solve import Rows
from pypsa_gtsp.solve.diagnosis import least_breaches
from pypsa_gtsp.zonal.model import BORDER_BALANCE, BORDER_LIMITS
from pypsa_gtsp.zonal.zones import Zones

_CANNOT_CLEAR = "The zonal market cannot clear"
_MOST_LINES = 24
_WIDEN = "To widen the domain, raise min_ram or lower frm. To price overloads instead, pass penalty=2000."

Finding = tuple[float, int, str]
"""The MW, the frame and the words."""


def domain_infeasibility(problem: Problem, zones: Zones, rows: Rows) -> InfeasibleError:
    program, first = problem.program.with_rows(rows).flattened(), len(problem.program.row_lower)
    limits = Limits.from_keys(rows.keys)
    if not (breaches := least_breaches(program, first + np.arange(len(limits)), problem.solve)):
        return infeasibility(problem, _CANNOT_CLEAR)
    passed = replace(limits[breaches.rows - first], excess=breaches.amounts)
    passed = passed[passed.is_worst_of_its_element(in_any_frame=True)]
    findings = [
        (mw, frame, f"{element} is at least {mw:.6g} MW over its RAM{after}")
        for mw, frame, (element, after) in zip(
            passed.excess, passed.frame, describe_limits(zones.market, passed), strict=True
        )
    ]
    return _error(
        zones, "The flow-based domain holds no net positions that the zones can meet", findings, _WIDEN
    )


def border_infeasibility(problem: Problem, zones: Zones) -> InfeasibleError:
    matrices, system = problem.matrices, zones.market.system
    program, limits = problem.program, np.flatnonzero(matrices.rows_named("|".join(BORDER_LIMITS)))
    findings: list[Finding] = []
    if len(limits) and (breaches := least_breaches(program, limits, problem.solve)):
        excess = np.bincount(breaches.rows, np.abs(breaches.amounts), len(program.row_lower) + 1)
        mw = sum(excess[by_frame(matrices.rows([rows], "Border"))] for rows in BORDER_LIMITS)
        for name, own in zip(system.names("Border"), np.transpose(mw), strict=True):
            findings.append(
                (own.max(), own.argmax(), f"Border {name!r} is {own.max():.6g} MW over its capacity")
            )
        return _error(zones, _CANNOT_CLEAR, findings)
    # No capacity would do. If free trade would, some zone lacks a border.
    ties, balance = np.flatnonzero(matrices.rows_named(BORDER_BALANCE)), problem.wiring.balance
    if (
        len(ties)
        and least_breaches(program, ties, problem.solve)
        and (breaches := least_breaches(program, balance[balance >= 0], problem.solve))
    ):
        excess = np.bincount(breaches.rows, breaches.amounts, len(program.row_lower) + 1)
        for name, own in zip(zones.names, (excess[balance] @ zones.members).T, strict=True):
            frame = int(np.abs(own).argmax())
            how, short = "falls short of" if own[frame] < 0 else "exceeds", abs(own[frame])
            findings.append((short, frame, f"supply {how} demand by {short:.6g} MW in Zone {name!r}"))
        return _error(zones, _CANNOT_CLEAR, findings, "Zones of one island trade only over a Border.")
    return infeasibility(problem, _CANNOT_CLEAR)


def _error(zones: Zones, what: str, findings: list[Finding], *advice: str) -> InfeasibleError:
    describe = zones.market.system.describe_frame
    lines = [f"- {describe(frame)}: {words}" for mw, frame, words in sorted(findings, reverse=True) if mw]
    rest = [f"- and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return InfeasibleError("\n".join([f"{what}:", *lines[:_MOST_LINES], *rest, *advice]))
