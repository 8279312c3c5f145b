"""Split a program into the parts that share no row: one for each frame, unless something couples them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp.arrays import mask_of
from pypsa_gtsp.security import Limits
from pypsa_gtsp.solve.program import Program, Solution, Status
from pypsa_gtsp.solve.wiring import Wiring


@dataclass(frozen=True, eq=False)
class Part:
    """Positions in the whole program."""

    frames: np.ndarray
    columns: np.ndarray
    rows: np.ndarray


def find_blocks(program: Program, wiring: Wiring, rows: np.ndarray, split: bool = True) -> list[Part]:
    """Group frames, columns and the given rows, in rising order. What touches no frame is one block more."""
    frame_count, column_count = len(wiring.flow), len(program.cost)
    if not split:
        return [Part(np.arange(frame_count), np.arange(column_count), rows)]
    # Most columns belong to a frame outright. Only the rest are nodes of their own, which keeps
    # the graph small: its edges are just the places where a row passes from one node to another.
    matrix, counts = program.matrix, np.diff(program.matrix.indptr)
    frame_of_row, frame_of_column = _frames_of(program, wiring)
    node = np.where(frame_of_column >= 0, frame_of_column, frame_count + np.arange(column_count + 1))
    node = node.astype(np.int32)

    entries = node[matrix.indices]
    # An empty row that is no balance goes to the last node, which stands for no column.
    node[-1] = frame_count + column_count
    first = np.where(counts > 0, np.append(entries, node[-1])[matrix.indptr[:-1]], node[-1])
    row_node = np.where(frame_of_row[:-1] >= 0, frame_of_row[:-1], first)
    starts, ends = np.repeat(row_node, counts), entries
    if program.hessian is not None:
        left, right = program.hessian.nonzero()
        starts, ends = np.r_[starts, node[left]], np.r_[ends, node[right]]
    crossing = starts != ends
    edges = np.ones(crossing.sum(), dtype=bool), (starts[crossing], ends[crossing])
    _, group = connected_components(sp.csr_array(edges, shape=(node[-1] + 1,) * 2), directed=False)
    # Groups are numbered as they are met, so those of the frames come first.
    group = np.minimum(group, group[:frame_count].max() + 1)
    groups = group[:frame_count], group[node[:-1]], group[row_node[rows]]
    count = 1 + max(each.max(initial=0) for each in groups)

    def members(of: np.ndarray) -> list[np.ndarray]:
        return np.split(np.argsort(of, kind="stable"), np.cumsum(np.bincount(of, minlength=count))[:-1])

    parts = zip(*map(members, groups), strict=True)
    return [Part(frames, columns, rows[positions]) for frames, columns, positions in parts]


def rows_across_frames(program: Program, wiring: Wiring) -> np.ndarray:
    """A mask of the rows that hold injections or flows of more than one frame, as ramp limits do."""
    matrix = program.matrix
    frames = _frames_of(program, wiring)[1][matrix.indices]
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))[frames >= 0]
    frames = frames[frames >= 0]
    return mask_of(rows[1:][(rows[1:] == rows[:-1]) & (frames[1:] != frames[:-1])], matrix.shape[0])


def _frames_of(program: Program, wiring: Wiring) -> tuple[np.ndarray, np.ndarray]:
    """The frame of each balance and of each column on the grid, and else -1. Both end in a spare entry."""
    matrix, frames = program.matrix, np.arange(len(wiring.flow))[:, np.newaxis]
    of_row, of_column = (np.full(count + 1, -1, dtype=np.int32) for count in matrix.shape)
    of_row[wiring.balance] = frames
    of_entry = np.repeat(of_row[:-1], np.diff(matrix.indptr))
    of_column[matrix.indices[of_entry >= 0]] = of_entry[of_entry >= 0]
    for columns in (wiring.flow, wiring.shift, wiring.link, wiring.output):
        of_column[columns] = frames
    return of_row, of_column


def assembled(program: Program, solved: Iterable[tuple[Part, Solution]]) -> Solution:
    """Put the solutions of a program's parts together. One may lack the duals of its last columns.

    Where two cover a frame, the later holds, and the earlier must price no limit in it.
    """
    # Each array ends in a spare entry, which a part's gaps write to.
    x, column_duals = np.zeros((2, len(program.cost) + 1))
    duals = np.zeros(len(program.row_lower) + 1)
    statuses, gap, limits, outage_duals = set(), 0.0, [], [np.zeros(0)]
    for part, solution in solved:
        if solution.status is Status.INFEASIBLE:
            return solution
        statuses.add(solution.status)
        if solution.found:
            x[part.columns], duals[part.rows], gap = solution.x, solution.row_duals, gap + solution.gap
            column_duals[part.columns[..., : solution.column_duals.shape[-1]]] = solution.column_duals
            limits.append(solution.outage_limits.on_frames(part.frames))
            outage_duals.append(solution.outage_duals)
    if Status.UNBOUNDED in statuses:
        return Solution(Status.UNBOUNDED)
    status = Status.STOPPED if Status.STOPPED in statuses else Status.OPTIMAL
    priced = Limits.joined(limits)
    # Results list limits by time, and a frame that was solved again came late.
    order = np.argsort(priced.keys)
    outages = priced[order], np.concatenate(outage_duals)[order]
    return Solution(status, x[:-1], duals[:-1], column_duals[:-1], gap, *outages)
