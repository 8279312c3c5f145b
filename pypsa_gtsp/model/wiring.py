"""Find the grid in a linopy model."""

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.market import ELEMENTS, PASSIVE_BRANCHES, Market
from pypsa_gtsp.model.balance import balance_labels
from pypsa_gtsp.model.limits import rating_constraints
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.voltage_law import SHIFT
from pypsa_gtsp.security import Monitor, emergency_mw
from pypsa_gtsp.solve.wiring import Wiring

_INTERTEMPORAL = "(StorageUnit|Store)-.*|.*-(start_up|shut_down|start_after)"


def wire(matrices: Matrices, market: Market) -> Wiring:
    """The model must name its flows, balances and limits as PyPSA does."""
    m, system = matrices.m, market.system
    flow = by_frame(np.concatenate([matrices.columns(f"{c}-s", c) for c in PASSIVE_BRANCHES], axis=-1))
    limits = [
        by_frame(
            np.concatenate([matrices.rows(rating_constraints(m, c, side), c) for c in ELEMENTS], axis=-1)
        )
        for side in ("upper", "lower")
    ]
    statuses = [matrices.columns(f"{c}-status", c)[..., system.is_committable(c)] for c in COMMITTABLE]
    return Wiring(
        monitor=Monitor.of(market),
        flow=flow,
        link=by_frame(matrices.columns("Link-p", "Link")),
        output=by_frame(matrices.columns("Generator-p", "Generator"))[:, market.rules.lost_generators],
        balance=by_frame(matrices.rows_of(balance_labels(m, system))),
        shift=by_frame(matrices.numbered_columns(SHIFT, flow.shape[1])),
        fixed_shift=by_frame(system.fixed_shift),
        limits=np.stack(limits),
        ratings=np.flatnonzero(matrices.columns_named("(Line|Transformer)-s_nom")),
        intertemporal=np.flatnonzero(matrices.columns_named(_INTERTEMPORAL)),
        status=by_frame(np.concatenate(statuses, axis=-1)),
        emergency_mw=emergency_mw(market),
        rules=market.rules,
        weight=system.weight.to_numpy().ravel(),
    )
