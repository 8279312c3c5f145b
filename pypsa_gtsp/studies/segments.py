"""Find the runs of a swept value over which only a program's costs and bounds move, along a line.

No rule of the market is known here. The model itself is built at the two ends of a run and
between them, and the run is split unless all have one structure and the numbers lie on a line.
A rule that bends one way, such as a maximum or a reciprocal, meets its chord nowhere between
the ends, so it cannot pass. At worst every value gets a model of its own, and none gets two.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.solve import Program

_VECTORS = ("cost", "lower", "upper", "row_lower", "row_upper")

# Away from the middle, where a rule that bends both ways might cross its chord by symmetry.
_PROBE = 0.382
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Segment:
    """Rising values, with the problem of the first and the program of the last."""

    values: np.ndarray
    problem: Problem
    last: Program

    def program_at(self, value: float) -> Program:
        first, start = self.problem.program, self.values[0]
        if value == start:
            return first
        share = (value - start) / (self.values[-1] - start)

        def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            if not len(moving := np.flatnonzero(low != high)):
                return low
            result = low.copy()
            with np.errstate(invalid="ignore"):
                result[moving] = (1 - share) * low[moving] + share * high[moving]
            return result

        hessian = first.hessian
        if hessian is not None and self.last.hessian is not None:
            data = between(hessian.data, self.last.hessian.data)
            hessian = sp.csr_array((data, hessian.indices, hessian.indptr), hessian.shape)
        vectors: dict[str, Any] = {
            name: between(getattr(first, name), getattr(self.last, name)) for name in _VECTORS
        }
        return replace(first, hessian=hessian, **vectors)


def find_segments(build: Callable[[float], Problem], values: np.ndarray) -> Iterator[Segment]:
    """Cover distinct, rising values. `build` gives the problem at a value."""
    built: dict[float, Problem] = {}

    def at(value: float) -> Problem:
        if value not in built:
            built[value] = build(value)
        return built[value]

    # Zero and infinity switch rules on and off, so they are never taken on trust.
    waiting = [run for run in (values[np.isinf(values)], values[np.isfinite(values)]) if len(run)]
    while waiting:
        run = waiting.pop()
        segment = Segment(run, at(run[0]), at(run[-1]).program)
        if len(run) == 1 or (
            _is_alike(segment.problem, at(run[-1]))
            and all(_is_on(segment, value, at(value)) for value in _probes(run))
        ):
            for value in run:
                built.pop(value, None)
            yield segment
        else:
            halves = [run[run < 0], run[run == 0], run[run > 0]] if 0 in run else np.array_split(run, 2)
            waiting += [half for half in reversed(halves) if len(half)]


def _probes(run: np.ndarray) -> list[float]:
    inner = run[1:-1]
    if not len(inner):
        return []
    return [inner[np.abs(inner - run[0] - _PROBE * (run[-1] - run[0])).argmin()], *inner[inner == 0]]


def _is_on(segment: Segment, value: float, problem: Problem) -> bool:
    if not _is_alike(segment.problem, problem):
        return False
    pairs = zip(_numbers(segment.program_at(value)), _numbers(problem.program), strict=True)
    return all(np.allclose(guess, true, rtol=_ROUNDING, atol=_ROUNDING) for guess, true in pairs)


def _numbers(program: Program) -> list[np.ndarray]:
    curvature = np.zeros(0) if program.hessian is None else program.hessian.data
    return [*(getattr(program, name) for name in _VECTORS), curvature]


def _is_alike(one: Problem, other: Problem) -> bool:
    """Whether two problems differ in nothing but their finite costs and bounds."""
    mine, theirs = list(_structure(one)), list(_structure(other))
    return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))


def _structure(problem: Problem) -> Iterator[np.ndarray]:
    program, m = problem.program, problem.matrices.m
    yield np.array([problem.is_lazy, program.integer is None, program.hessian is None])
    yield from (program.matrix.indptr, program.matrix.indices, program.matrix.data)
    yield np.nan_to_num(problem.wiring.emergency_mw, nan=-1.0)
    yield from map(np.isinf, _numbers(program))
    if program.integer is not None:
        yield program.integer
    if program.hessian is not None:
        yield from (program.hessian.indptr, program.hessian.indices)
    for group in (m.variables, m.constraints):
        yield np.array(list(group))
        yield from (member.labels.to_numpy() for _, member in group.items())
