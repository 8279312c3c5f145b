"""Rights, transactions, loads and generators, each as MW on a path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.components.kinds import TRADES
from pypsa_gtsp.explanations.cleared import foreign
from pypsa_gtsp.market.holdings import Holdings, on_flowgates
from pypsa_gtsp.settlement.ftrs import is_exercised, unit_payoffs
from pypsa_gtsp.settlement.verify import TOLERANCE
from pypsa_gtsp.settlement.verify.audit import Audit, mismatch

GROUP_OF_KIND = {
    "FTR": "ftrs",
    "Transaction": "transactions",
    "Load": "loads",
    "Generator": "generators",
    "Bid": "bids",
    "VirtualBid": "virtual_bids",
    "StorageUnit": "storage_units",
    "Store": "stores",
}


@dataclass(frozen=True, eq=False)
class Positions:
    mw: np.ndarray
    """By (frame, name)."""
    paths: sp.csr_array
    """What one MW injects, by (name, bus). A path from the reference has its sink alone."""
    flowgates: sp.csr_array | None = None
    """By (name, flowgate): 1 for a right on a flowgate."""
    from_reference: bool = False
    bears_losses: bool = True

    @classmethod
    def of(cls, audit: Audit, kind: str) -> Positions:
        if kind == "FTR":
            return _rights(audit)
        mw, system = by_frame(audit.get(GROUP_OF_KIND[kind], "p")), audit.system
        if kind in TRADES:
            return cls(mw, -audit.market.withdrawal(kind), from_reference=not TRADES[kind].is_bilateral)
        # A load's money is what it pays, and any other's what it earns.
        sign = by_frame(system.dense(kind, "sign")) * (-1 if kind == "Load" else 1)
        return cls(mw * sign, -system.at_buses(kind), from_reference=True)

    def __getitem__(self, names: np.ndarray) -> Positions:
        flowgates = None if self.flowgates is None else self.flowgates[names]
        return Positions(
            self.mw[:, names], self.paths[names], flowgates, self.from_reference, self.bears_losses
        )


def _rights(audit: Audit) -> Positions:
    market, holdings = audit.market, Holdings(audit.market)
    per_mwh = by_frame(unit_payoffs(market, audit.groups, audit.ftr_price))
    mw, payoff = by_frame(holdings.dense()), by_frame(audit.get("ftrs", "payoff"))
    # These arrays are large, so each right's sum stands for its payoffs.
    if (
        not mismatch(payoff.sum(axis=0), np.einsum("fn,fn,f->n", mw, per_mwh, audit.hours.ravel()))
        <= TOLERANCE
    ):
        raise foreign("its payoffs are not those of this network's FTRs")
    mw *= is_exercised(per_mwh, holdings.rights)
    flowgates = on_flowgates(market.system, holdings.rights)
    return Positions(mw, market.transfer("FTR"), flowgates, bears_losses=audit.ftr_price == "lmp")
