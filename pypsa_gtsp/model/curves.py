"""The willingness to pay that bids and transactions share."""

import numpy as np

from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.terms import Builder, Effect, Terms


def define_trades(b: Builder, kind: str, curves: Curves, in_full: bool = False) -> Terms:
    """Schedule each row between zero and its request, valued at its curve, and let it flow at its ends."""
    names = b.system.names(kind)
    p = b.variable(f"gtsp-{kind}-p", names, np.where(curves.firm | in_full, curves.mw, 0.0), curves.mw)
    costs = [b.hourly(b.labels(p), -curves.price), b.hourly(b.labels(p), -curves.quadratic, squared=True)]
    if (stepped := curves.has_blocks).any():
        sizes = b.array(names[stepped], curves.block_mw[stepped], "block")
        blocks = b.labels(
            b.m.add_variables(sizes.copy(data=0 * sizes.data), sizes, name=f"gtsp-{kind}-block")
        )
        parts = [(1.0, block) for block in np.moveaxis(blocks, -1, 0)]
        b.rows(f"gtsp-{kind}-blocks", names[stepped], [*parts, (-1.0, b.labels(p)[..., stepped])], "=")
        costs.append(b.hourly(blocks, -curves.block_price[stepped]))
    return Terms(injections=[Effect(p, -sum(b.market.ends(kind).values()))], costs=costs)
