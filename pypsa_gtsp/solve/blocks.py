"""Split a program into the parts that share no row: one for each frame, unless something couples them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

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
    matrix, frames = program.matrix, np.arange(frame_count)[:, np.newaxis]
    frame_of_row = np.full(matrix.shape[0] + 1, -1, dtype=np.int32)
    frame_of_row[wiring.balance] = frames
    counts = np.diff(matrix.indptr)
    frame_of_entry = np.repeat(frame_of_row[:-1], counts)
    in_balance = frame_of_entry >= 0
    node = frame_count + np.arange(column_count + 1, dtype=np.int32)
    node[matrix.indices[in_balance]] = frame_of_entry[in_balance]
    node[wiring.flow] = node[wiring.shift] = node[wiring.link] = node[wiring.output] = frames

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
