"""Solve a flow-based market. A domain with outages is vast, so only the limits that matter become rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, pick
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.thrift import thriftiest
from pypsa_gtsp.errors import InputError, SolverError, listing
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.security import SIGNS, Limits
from pypsa_gtsp.solve import Program, Rows, Solution, Status
from pypsa_gtsp.zonal.domain import TOLERANCE, Domain, DomainRows
from pypsa_gtsp.zonal.model import DOMAIN_OVERLOAD, EXPORT

# Up to this many limits a frame, one solve with all of them beats several with few.
_SMALL_DOMAIN = 100
_ROWS_PER_FRAME_AND_ROUND = 30


@dataclass(frozen=True, eq=False)
class Coupled:
    """The rows follow the model's own in `program`."""

    rows: DomainRows
    program: Program
    solution: Solution


@dataclass(frozen=True, eq=False)
class FlowBased:
    problem: Problem
    domain: Domain
    kept: int | None
    """How many snapshots are kept, where this is a window that hands its state on."""

    def solve(self, all_at_once: bool) -> Coupled:
        domain, program = self.domain, self.problem.program
        if all_at_once or domain.most_limits <= _SMALL_DOMAIN:
            return self._with_every_limit()
        rows = domain.rows(Limits.of())
        if program.integer is not None:
            # The relaxation finds most rows, and costs little beside a search.
            rows = self._add_rows_until_feasible(replace(program, integer=None), rows).rows
        coupled = self._add_rows_until_feasible(program, rows)
        return self._with_every_limit() if coupled.solution.status is Status.UNBOUNDED else coupled

    def trade(self, solution: Solution) -> np.ndarray:
        return pick(solution.x, self._trade_columns)

    def overload(self, solution: Solution) -> np.ndarray:
        """By (frame, element)."""
        return pick(solution.x, self._overload_columns)

    def refuse_soft_angle_limits(self, solution: Solution) -> None:
        """An angle limit counts as a lower rating here, but no penalty may lift it."""
        domain, system = self.domain, self.domain.market.system
        frame, branch = np.nonzero(self.overload(solution)[:, : len(system.branches)] > TOLERANCE)
        by_angle = system.flows_within_angle_limits(domain.grid.shift) * SIGNS[:, np.newaxis, np.newaxis]
        rows = domain.rows(Limits.joined(Limits.of(frame, branch, side=side) for side in (0, 1)))
        size = by_angle[rows.limits.side, rows.limits.frame, rows.limits.element]
        passed = rows.used_by(self.trade(solution)) > domain.ram(size, rows.f0) + TOLERANCE
        if labels := [system.grid.labels[each] for each in np.unique(rows.limits.element[passed])]:
            raise InputError(
                f"{listing(labels)}: at its penalty the flow-based market would pass its angle limit, which "
                "is hard. Give it a Rating with penalty=inf, or lift its v_ang_max."
            )

    def _with_every_limit(self) -> Coupled:
        rows = self.domain.rows(self.domain.every_limit(np.arange(len(self.domain.gsk))))
        program = self._with_rows(self.problem.program, rows)
        if (solution := self._solve(program)).status is Status.UNBOUNDED:
            raise SolverError("The market is unbounded: something without a limit can grow at a profit.")
        return Coupled(rows, program, solution)

    def _solve(self, program: Program) -> Solution:
        solution = (engine := self.problem.engine(program)).solve(program)
        if solution.found and self.kept:
            return thriftiest(self.problem, engine, solution, self.kept - 1, program)
        return solution

    def _add_rows_until_feasible(self, bare: Program, rows: DomainRows) -> Coupled:
        domain = self.domain
        while True:
            program = self._with_rows(bare, rows)
            solution = self._solve(program)
            if not solution.found:
                return Coupled(rows, program, solution)
            broken = domain.broken(self.trade(solution), self.overload(solution)).without(rows.limits.keys)
            # Frames with the same rows share a matrix, and what binds in one is likely to in the next.
            wanted = domain.in_like_frames(_worst_of_each_frame(broken))
            more = domain.rows(Limits.from_keys(np.union1d(rows.limits.keys, wanted.keys)))
            if len(more) == len(rows):
                return Coupled(rows, program, solution)
            rows = more

    def _with_rows(self, program: Program, rows: DomainRows) -> Program:
        limits = rows.limits
        columns = np.c_[
            self._trade_columns[limits.frame], self._overload_columns[limits.frame, limits.element]
        ]
        factors = np.c_[rows.factors, -np.ones(len(rows))]
        used = (columns >= 0) & (factors != 0)
        entries = factors[used], (np.nonzero(used)[0], columns[used])
        matrix = sp.csr_array(entries, shape=(len(rows), len(program.cost)))
        return program.with_rows(Rows(matrix, np.full(len(rows), -np.inf), rows.ram, limits.keys)).flattened()

    @cached_property
    def _trade_columns(self) -> np.ndarray:
        exports = by_frame(self.problem.matrices.columns(EXPORT, "Zone"))
        return np.hstack([exports, self.problem.wiring.link[:, self.domain.links]])

    @cached_property
    def _overload_columns(self) -> np.ndarray:
        return by_frame(
            self.problem.matrices.numbered_columns(DOMAIN_OVERLOAD, len(self.domain.market.elements))
        )


def _worst_of_each_frame(broken: Limits) -> Limits:
    frames = group_frames(broken.frame.tolist())
    return Limits.joined(broken[own].worst(_ROWS_PER_FRAME_AND_ROUND) for _, own in frames)
