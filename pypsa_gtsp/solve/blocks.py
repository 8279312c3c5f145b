"""Split a program into the parts that share no row: one for each frame, unless something couples them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp.model.program import Program
from pypsa_gtsp.model.wiring import Wiring


@dataclass(frozen=True, eq=False)
class Block:
    """Positions in the whole program, each in rising order."""

    frames: np.ndarray
    columns: np.ndarray
    rows: np.ndarray


def find_blocks(program: Program, wiring: Wiring, rows: np.ndarray, split: bool = True) -> list[Block]:
    """Group the frames, the columns and the given rows. What touches no frame is one block more."""
    frame_count, column_count = len(wiring.flow), len(program.cost)
    if not split:
        return [Block(np.arange(frame_count), np.arange(column_count), rows)]
    # A graph of frames, columns and rows, in that order.
    first_row = frame_count + column_count
    row_node = np.full(len(program.row_lower) + 1, -1)
    row_node[rows] = first_row + np.arange(len(rows))
    columns = np.hstack([wiring.flow, wiring.shift])
    of_frames = np.hstack([np.where(columns >= 0, frame_count + columns, -1), row_node[wiring.balance]])
    frame, slot = np.nonzero(of_frames >= 0)
    entries = program.matrix[rows].tocoo()
    edges = [(frame, of_frames[frame, slot]), (first_row + entries.row, frame_count + entries.col)]
    if program.hessian is not None:
        edges.append(tuple(frame_count + ends for ends in program.hessian.nonzero()))
    starts, ends = (np.concatenate(part) for part in zip(*edges, strict=True))
    graph = sp.csr_array(
        (np.ones(len(starts), dtype=bool), (starts, ends)), shape=(first_row + len(rows),) * 2
    )
    _, group = connected_components(graph, directed=False)
    # Groups are numbered as they are met, so those of the frames come first.
    group = np.minimum(group, group[:frame_count].max() + 1)

    def members(groups: np.ndarray) -> list[np.ndarray]:
        sizes = np.bincount(groups, minlength=group.max() + 1)
        return np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1])

    parts = zip(*map(members, np.split(group, [frame_count, first_row])), strict=True)
    return [Block(frames, columns, rows[positions]) for frames, columns, positions in parts]
