"""Where the grid sits in a program: all that an engine needs in order to treat flows apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import PASSIVE_BRANCHES, by_frame
from pypsa_gtsp.grid import Outages, Topology
from pypsa_gtsp.model.balance import balance_labels
from pypsa_gtsp.model.limits import rating_constraints
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.terms import by_name
from pypsa_gtsp.model.voltage_law import SHIFT

ELEMENTS = (*PASSIVE_BRANCHES, "Flowgate")


@dataclass(frozen=True, eq=False)
class Wiring:
    """Rows and columns of a program, -1 where there is none.

    An *element* is whatever has a limit that must hold after an outage: a branch or a flowgate.
    """

    topology_of: Sequence[Topology]
    flow: np.ndarray
    """Columns by (frame, branch), which have no bounds."""
    balance: np.ndarray
    """Rows by (frame, bus): injections - outflows = demand."""
    shift: np.ndarray
    """Columns by (frame, branch), in degrees."""
    fixed_shift: np.ndarray
    """Radians by (frame, branch)."""
    members: sp.csr_array
    """The weight of each branch's flow in each element, by (element, branch)."""
    limits: np.ndarray
    """Rows by (side, frame, element): first the upper limits, then the lower."""
    ratings: np.ndarray
    """The columns that are part of a rating, and so scale with the post-outage rating."""
    outages: Outages | None
    weight: np.ndarray
    """Each frame's weight in the objective."""


def element_members(market: Market) -> sp.csr_array:
    """By (element, branch): lines, then transformers, then flowgates."""
    return sp.vstack([sp.eye_array(len(market.system.branches)), market.flowgate_members[0]], format="csr")


def element_names(market: Market) -> list[tuple[str, str]]:
    return [(component, name) for component in ELEMENTS for name in market.system.names(component)]


def wire(matrices: Matrices, market: Market, outages: Outages | None) -> Wiring:
    """Find the grid in a model that names its flows, balances and limits as PyPSA does."""
    m, system = matrices.m, market.system
    flow = by_frame(np.concatenate([matrices.columns(f"{c}-s", c) for c in PASSIVE_BRANCHES], axis=-1))
    shift = np.full(flow.shape, -1)
    if SHIFT in m.variables:
        shifted = m[SHIFT].indexes["name"]
        labels = by_name(shifted, m[SHIFT].labels, system.frames.dims)
        shift[:, shifted.to_numpy(int)] = by_frame(matrices.columns_of(labels))
    limits = [
        by_frame(
            np.concatenate([matrices.rows(rating_constraints(m, c, side), c) for c in ELEMENTS], axis=-1)
        )
        for side in ("upper", "lower")
    ]
    return Wiring(
        topology_of=system.grid.topology_of,
        flow=flow,
        balance=by_frame(matrices.rows_of(balance_labels(m, system))),
        shift=shift,
        fixed_shift=by_frame(system.fixed_shift),
        members=element_members(market),
        limits=np.stack(limits),
        ratings=np.flatnonzero(matrices.columns_named("(Line|Transformer)-s_nom")),
        outages=outages,
        weight=system.weight.to_numpy().ravel(),
    )
