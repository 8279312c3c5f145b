"""An optimisation problem as matrices, and its solution. Engines know nothing else."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.security import Limits


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows added to a program. A key names a row from one program to the next."""

    matrix: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    keys: np.ndarray

    @classmethod
    def none(cls, column_count: int) -> Rows:
        return cls(sp.csr_array((0, column_count)), np.zeros(0), np.zeros(0), np.zeros(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: np.ndarray) -> Rows:
        return Rows(self.matrix[which], self.lower[which], self.upper[which], self.keys[which])

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        vectors = (
            np.concatenate([getattr(part, key) for part in parts]) for key in ("lower", "upper", "keys")
        )
        return cls(sp.vstack([part.matrix for part in parts], format="csr"), *vectors)

    def __add__(self, other: Rows) -> Rows:
        return Rows.joined([self, other])


@dataclass(frozen=True, eq=False)
class Timetable:
    """Where the snapshots are among a program's columns. It guides a search for integers."""

    status: np.ndarray
    """The columns that say whether a unit is on, by (snapshot, unit), or -1."""
    injections: list[np.ndarray]
    """For each snapshot, the columns in its balances."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost @ x + x @ hessian @ x / 2 within the bounds on x and on matrix @ x.

    Programs are never changed in place: derive one from another with `dataclasses.replace`.
    """

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    hessian: sp.csr_array | None = None
    integer: np.ndarray | None = None
    """A mask of the integer columns, or None if there are none."""
    added: Rows | None = None
    guess: Solution | None = None
    """The optimum of a like program, from which a solver may start."""
    timetable: Timetable | None = None

    @property
    def keys(self) -> np.ndarray:
        """Those of the added rows."""
        return np.zeros(0, dtype=np.int64) if self.added is None else self.added.keys

    @property
    def is_linear(self) -> bool:
        """Whether it has neither integers nor a quadratic cost."""
        return self.hessian is None and self.integer is None

    def with_fixed(self, which: np.ndarray, x: np.ndarray) -> Program:
        """Hold a mask of columns at their values in `x`."""
        return replace(self, lower=np.where(which, x, self.lower), upper=np.where(which, x, self.upper))

    def with_rows(self, rows: Rows) -> Program:
        return replace(self, added=rows if self.added is None else self.added + rows)

    def with_columns(
        self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, entries: sp.sparray
    ) -> Program:
        """Append continuous columns, with their entries in `matrix`."""
        flat, count = self.flattened(), len(cost)
        return replace(
            flat,
            cost=np.r_[flat.cost, cost],
            lower=np.r_[flat.lower, lower],
            upper=np.r_[flat.upper, upper],
            matrix=sp.hstack([flat.matrix, entries], format="csr"),
            hessian=None
            if flat.hessian is None
            else sp.block_diag([flat.hessian, sp.csr_array((count,) * 2)], "csr"),
            integer=None if flat.integer is None else np.r_[flat.integer, np.zeros(count, dtype=bool)],
            guess=None,
        )

    def with_further_rows(self, matrix: sp.sparray, lower: np.ndarray, upper: np.ndarray) -> Program:
        """Append rows to `matrix`."""
        return self.with_rows(Rows(sp.csr_array(matrix), lower, upper, np.arange(len(lower)))).flattened()

    def without_rows(self, which: np.ndarray) -> Program:
        """Empty a mask of rows. The others keep their positions."""
        matrix = sp.diags_array(1.0 * ~which, format="csr") @ self.matrix
        matrix.eliminate_zeros()
        lower, upper = np.where(which, -np.inf, self.row_lower), np.where(which, np.inf, self.row_upper)
        return replace(self, matrix=matrix, row_lower=lower, row_upper=upper)

    def part(self, columns: np.ndarray, rows: np.ndarray) -> Program:
        """The program of some columns and rows alone."""
        return Program(
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            matrix=self.matrix[rows][:, columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            hessian=self.hessian_on(columns),
            integer=self.integer_on(columns),
        )

    def flattened(self) -> Program:
        """Move the added rows into `matrix`."""
        if self.added is None:
            return self
        return replace(
            self,
            matrix=sp.vstack([self.matrix, self.added.matrix], format="csr"),
            row_lower=np.r_[self.row_lower, self.added.lower],
            row_upper=np.r_[self.row_upper, self.added.upper],
            added=None,
        )

    def hessian_on(self, columns: np.ndarray) -> sp.csr_array | None:
        """The hessian of some columns, or None if their cost is linear."""
        part = None if self.hessian is None else self.hessian[columns][:, columns]
        return part if part is not None and part.count_nonzero() else None

    def integer_on(self, columns: np.ndarray) -> np.ndarray | None:
        """The mask of integers among some columns, or None if there are none."""
        part = None if self.integer is None else self.integer[columns]
        return part if part is not None and part.any() else None

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.cost if self.hessian is None else self.cost + self.hessian @ x

    def column_costs(self, x: np.ndarray) -> np.ndarray:
        """Each column's part of the objective."""
        return x * (self.cost + self.gradient(x)) / 2


def with_slack(program: Program, rows: np.ndarray) -> tuple[Program, np.ndarray, np.ndarray]:
    """Return the program that minimises the breach of `rows`, and the row and sign of each new column."""
    above, below = (rows[np.isfinite(bound[rows])] for bound in (program.row_upper, program.row_lower))
    rows, signs = np.r_[above, below], np.repeat([1.0, -1.0], [len(above), len(below)])
    count = len(rows)
    entries = sp.csr_array((-signs, (rows, np.arange(count))), shape=(len(program.row_lower), count))
    costless = replace(program, cost=np.zeros(len(program.cost)), hessian=None)
    return (
        costless.with_columns(np.ones(count), np.zeros(count), np.full(count, np.inf), entries),
        rows,
        signs,
    )


class Status(Enum):
    OPTIMAL = "optimal"
    STOPPED = "stopped"
    """A limit ended the search for integers. The point is feasible and priced."""
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    """Unbounded, or not shown to be either that or infeasible."""


_NO_LIMITS = Limits.of()


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Solution:
    """A dual is the objective's rise per unit rise of the bound that holds."""

    status: Status
    x: np.ndarray = field(default_factory=_nothing)
    row_duals: np.ndarray = field(default_factory=_nothing)
    """Of `matrix`, then of the added rows."""
    column_duals: np.ndarray = field(default_factory=_nothing)
    gap: float = 0.0
    """How far the objective may be above the optimum, in its own units."""
    outage_limits: Limits = _NO_LIMITS
    """The post-outage limits that have a price."""
    outage_duals: np.ndarray = field(default_factory=_nothing)
    pricing_gap: float = 0.0
    """How far the Lagrangian bound of convex-hull prices may be below the best, after a time limit."""

    @property
    def found(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.STOPPED)


Solve = Callable[[Program], Solution]
