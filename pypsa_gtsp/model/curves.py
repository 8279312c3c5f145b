"""The willingness to pay that bids and transactions share."""

from typing import Any

import linopy
import numpy as np

from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.terms import Builder


def define_curves(b: Builder, kind: str, curves: Curves, in_full: bool) -> tuple[linopy.Variable, list[Any]]:
    """Schedule each row between zero and its request, and return that with minus its value."""
    names = b.system.names(kind)
    p = b.variable(f"gtsp-{kind}-p", names, np.where(curves.firm | in_full, curves.mw, 0.0), curves.mw)
    costs = [p * b.hourly(names, -curves.price)]
    if (curved := curves.quadratic != 0).any():
        part = p.isel(name=curved)
        costs.append(part * part * b.hourly(names[curved], -curves.quadratic[curved]))
    if (stepped := curves.has_blocks).any():
        sizes = b.array(names[stepped], curves.block_mw[stepped], "block")
        prices = b.array(names[stepped], curves.block_price[stepped], "block")
        blocks = b.m.add_variables(0 * sizes, sizes, name=f"gtsp-{kind}-block", mask=sizes > 0)
        b.m.add_constraints(blocks.sum("block") - p.isel(name=stepped) == 0, name=f"gtsp-{kind}-blocks")
        costs.append(blocks * (prices * b.hourly(names[stepped], -1.0)))
    return p, costs
