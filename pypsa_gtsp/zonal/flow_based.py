"""Solve a flow-based market. A domain with outages is vast, so only the limits that matter become rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, pick
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.security import SIGNS, Limits
from pypsa_gtsp.solve import Engine, Program, Rows, Solution, Solver
from pypsa_gtsp.solve.loop import add_violated_rows
from pypsa_gtsp.zonal.domain import TOLERANCE, Domain, DomainRows
from pypsa_gtsp.zonal.model import DOMAIN_OVERLOAD, EXPORT

# Up to this many limits a frame, one solve with all of them beats several with few.
_SMALL_DOMAIN = 100
_ROWS_PER_FRAME_AND_ROUND = 30


class DomainEngine:
    """Runs the loop for lazy rows around the usual engine. The domain's rows follow the model's own."""

    def __init__(self, problem: Problem, domain: Domain, all_at_once: bool) -> None:
        self._problem, self.domain, matrices = problem, domain, problem.matrices
        self.solver, self.wiring = Solver(problem.solver), problem.wiring
        exports = by_frame(matrices.columns(EXPORT, "Zone"))
        self._trade_columns = np.hstack([exports, problem.wiring.link[:, domain.links]])
        self._overload_columns = by_frame(
            matrices.numbered_columns(DOMAIN_OVERLOAD, len(domain.market.elements))
        )
        self._has_all = all_at_once or domain.most_limits <= _SMALL_DOMAIN
        self.rows = self._as_rows(
            domain.every_limit(np.arange(len(domain.gsk))) if self._has_all else Limits.of()
        )
        self._engine: Engine | None = None
        self._row_count = -1

    def solve(self, program: Program) -> Solution:
        if program.integer is not None and not self._has_all:
            # The relaxation finds most rows, and costs little beside a search.
            self.solve(replace(program, integer=None))
        program, solution = add_violated_rows(self._solve_once, program.with_rows(self.rows), self._violated)
        self.rows = program.added or self.rows
        return solution

    def domain_rows(self) -> DomainRows:
        return self.domain.rows(Limits.from_keys(self.rows.keys))

    def trade(self, x: np.ndarray) -> np.ndarray:
        return pick(x, self._trade_columns)

    def overload(self, x: np.ndarray) -> np.ndarray:
        """By (frame, element)."""
        return pick(x, self._overload_columns)

    def refuse_soft_angle_limits(self, x: np.ndarray) -> None:
        """An angle limit counts as a lower rating here, but no penalty may lift it."""
        domain, system = self.domain, self.domain.market.system
        frame, branch = np.nonzero(self.overload(x)[:, : len(system.branches)] > TOLERANCE)
        by_angle = system.flows_within_angle_limits(domain.grid.shift) * SIGNS[:, np.newaxis, np.newaxis]
        rows = domain.rows(Limits.joined(Limits.of(frame, branch, side=side) for side in (0, 1)))
        size = by_angle[rows.limits.side, rows.limits.frame, rows.limits.element]
        passed = rows.used_by(self.trade(x)) > domain.ram(size, rows.f0) + TOLERANCE
        if labels := [system.grid.labels[each] for each in np.unique(rows.limits.element[passed])]:
            raise InputError(
                f"{listing(labels)}: the flow-based market would pay the penalty to exceed its angle "
                "limit, which is a hard limit. "
                "Give the branch a Rating with penalty=inf, or raise its v_ang_max."
            )

    def _solve_once(self, program: Program) -> Solution:
        """New rows get a new layout, in which frames with the same rows share a block."""
        flat = program.flattened()
        if self._engine is None or self._row_count != len(program.keys):
            self._engine, self._row_count = self._problem.engine(flat), len(program.keys)
        self.solver = self._engine.solver
        return self._engine.solve(flat)

    def _violated(self, x: np.ndarray, known: np.ndarray) -> Rows | None:
        if self._has_all:
            return None
        broken = self.domain.broken(self.trade(x), self.overload(x)).without(known)
        frames = group_frames(broken.frame.tolist())
        worst = Limits.joined(broken[own].worst(_ROWS_PER_FRAME_AND_ROUND) for _, own in frames)
        # What binds in one frame is likely to in the next.
        return self._as_rows(Limits.from_keys(np.setdiff1d(self.domain.in_like_frames(worst).keys, known)))

    def _as_rows(self, wanted: Limits) -> Rows:
        rows = self.domain.rows(wanted)
        limits = rows.limits
        columns = np.c_[
            self._trade_columns[limits.frame], self._overload_columns[limits.frame, limits.element]
        ]
        factors = np.c_[rows.factors, -np.ones(len(rows))]
        used = (columns >= 0) & (factors != 0)
        entries = factors[used], (np.nonzero(used)[0], columns[used])
        matrix = sp.csr_array(entries, shape=(len(rows), len(self._problem.program.cost)))
        return Rows(matrix, np.full(len(rows), -np.inf), rows.ram, limits.keys)
