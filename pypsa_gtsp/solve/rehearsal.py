"""Storage joins the frames into one large program. Solved without it, they show which limits will bind."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import mask_of, touches
from pypsa_gtsp.solve.program import Program
from pypsa_gtsp.solve.wiring import Wiring


def with_idle_storage(program: Program, wiring: Wiring) -> Program:
    """Hold all storage at zero, and empty the rows that it is in, but for the balances."""
    is_storage = mask_of(wiring.storage, len(program.cost))
    is_dropped = touches(program.matrix, is_storage) & ~mask_of(wiring.balance, len(program.row_lower))
    return replace(
        program,
        lower=np.where(is_storage, 0.0, program.lower),
        upper=np.where(is_storage, 0.0, program.upper),
        matrix=sp.diags_array(1.0 * ~is_dropped, format="csr") @ program.matrix,
        row_lower=np.where(is_dropped, -np.inf, program.row_lower),
        row_upper=np.where(is_dropped, np.inf, program.row_upper),
    )
