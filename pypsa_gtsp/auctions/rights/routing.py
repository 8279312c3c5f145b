"""Choose the flows of links, on which rights between islands depend and which can ease any limit."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pypsa_gtsp.arrays import selection
from pypsa_gtsp.auctions.rights.capacity import Block
from pypsa_gtsp.auctions.rights.loading import Loader, next_rows
from pypsa_gtsp.errors import SolverError
from pypsa_gtsp.solve import Program, Rows, Solver, SolverSettings
from pypsa_gtsp.solve.integers import solve_program


@dataclass(frozen=True, eq=False)
class Routing:
    link_flow: np.ndarray
    stranded: np.ndarray
    """By island: the net injection that no link can take away."""


def route(loader: Loader, block: Block, mw: np.ndarray) -> Routing:
    """Balance the islands with the least overload in all, and then with the least flow on links."""
    islands = block.topology.island_sums
    surplus = islands @ loader.paths.injection(mw)
    delivery = islands @ loader.paths.link_injection.T @ sp.diags_array(block.link_in_service.astype(float))
    _, group = connected_components(abs(delivery) @ abs(delivery).T, directed=False)
    stranded = np.zeros(len(surplus))
    stranded[np.unique(group, return_index=True)[1]] = np.bincount(group, surplus)
    if not block.link_in_service.any():
        return Routing(np.zeros(len(block.link_in_service)), stranded)
    return Routing(_link_flows(loader, block, mw, sp.csr_array(delivery), stranded - surplus), stranded)


def _link_flows(
    loader: Loader, block: Block, mw: np.ndarray, delivery: sp.csr_array, due: np.ndarray
) -> np.ndarray:
    """Columns: flows by (side, link), then overloads by (side, link) and by (side, element)."""
    links, elements = len(block.link_in_service), 2 * loader.monitor.members.shape[0]
    net = sp.hstack([sp.eye_array(links), -sp.eye_array(links)], format="csr")
    no_elements = sp.csr_array((2 * links, elements))
    is_flow = np.arange(4 * links + elements) < 2 * links
    program = Program(
        cost=(~is_flow).astype(float),
        lower=np.zeros(len(is_flow)),
        upper=np.r_[np.tile(np.where(block.link_in_service, np.inf, 0.0), 4), np.full(elements, np.inf)],
        matrix=sp.block_array(
            [[delivery @ net, None, None], [sp.vstack([net, -net]), -sp.eye_array(2 * links), no_elements]],
            format="csr",
        ),
        row_lower=np.r_[due, np.full(2 * links, -np.inf)],
        row_upper=np.r_[due, block.link_limit.ravel()],
    )

    def separate(x: np.ndarray, known: np.ndarray) -> Rows | None:
        limits = next_rows(loader.broken(block, mw, net @ x[is_flow], x[4 * links :].reshape(2, -1)), known)
        if not len(limits):
            return None
        exposure = loader.exposure(block, limits)
        overload = selection(2 * links + limits.side * (elements // 2) + limits.element, 2 * links + elements)
        matrix = sp.hstack([sp.csr_array(exposure.per_link) @ net, -overload], format="csr")
        room = loader.size(block, limits) - exposure.loading(mw, np.zeros(links))
        return Rows(matrix, np.full(len(limits), -np.inf), room, limits.keys)

    solver = Solver(SolverSettings())
    program, safest = solve_program(solver, program, separate)
    if not safest.found:
        raise SolverError("HiGHS found no flows for the links that carry the rights.")
    upper = np.where(is_flow, program.upper, np.maximum(safest.x, 0.0))
    _, shortest = solve_program(solver, replace(program, cost=is_flow.astype(float), upper=upper), separate)
    return net @ (shortest if shortest.found else safest).x[is_flow]
