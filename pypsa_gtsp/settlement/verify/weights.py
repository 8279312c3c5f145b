"""The weights of snapshots and scenarios."""

import numpy as np

from pypsa_gtsp.components.variables import PRICE
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch


def check_weightless_prices(audit: Audit) -> Checks:
    """Identity 3. The audit reads a missing price of such a frame as 0."""
    if audit.has_price.all():
        return
    prices = [
        np.abs(audit.get(name, str(variable))[~audit.system.has_price]).max(initial=0)
        for name, group in audit.groups.items()
        for variable, values in group.items()
        if values.attrs.get("units") == PRICE and "name" in values.dims
    ]
    yield "frames of weight 0 have no prices", breach(prices)


def check_hours(audit: Audit) -> Checks:
    """Identity 5."""
    totals = audit.groups["totals"]
    if "hours" in totals.coords:
        yield "hours of snapshots", mismatch(totals["hours"].to_numpy(), audit.system.snapshot_hours)
    if "probability" in totals.coords:
        expected = audit.system.frames["probability"].to_numpy()
        yield "probabilities of scenarios", mismatch(totals["probability"].to_numpy(), expected)
