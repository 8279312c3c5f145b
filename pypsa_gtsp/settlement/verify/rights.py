"""What rights are due, and what they are paid."""

import numpy as np
import pandas as pd

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.market.holdings import PATH, Holdings
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, mismatch


def check_rights(audit: Audit, funds: np.ndarray) -> Checks:
    """Identity 5. `funds` is the rent that is left for rights, by frame."""
    payoff, paid = audit.get("ftrs", "payoff"), audit.get("ftrs", "paid")
    if audit.market.has("FTR"):
        holdings = Holdings(audit.market)
        mwh, premium = holdings.dense() * audit.hours, audit.get("ftrs", "premium")
        # Per MWh, so that a vast right hides no error in a small one.
        size = np.maximum(np.abs(mwh), 1.0)
        yield "FTR payoff", mismatch(payoff / size, mwh / size * _price(audit, holdings.rights), audit.lmp)
        yield "FTR premium", mismatch(premium, mwh * audit.market.dense("FTR", "premium"))
        yield (
            "FTR paid",
            mismatch(paid, payoff - _cuts(audit, payoff * _left_after_sales(holdings.rights, mwh), funds)),
        )
        yield "FTR net", mismatch(audit.get("ftrs", "net"), paid - premium)
    payoff, paid = payoff.sum(axis=-1), paid.sum(axis=-1)
    yield "total FTR payoff", mismatch(audit.get("totals", "ftr_payoff"), payoff)
    yield "FTR shortfall", mismatch(audit.get("totals", "ftr_shortfall"), payoff - paid, payoff)


def _price(audit: Audit, rights: pd.DataFrame) -> np.ndarray:
    at_buses = audit.lmp - audit.get("buses", "loss") * (audit.ftr_price == "congestion")
    price = -times(at_buses, audit.market.transfer("FTR").T)
    gates = audit.system.names("Flowgate").get_indexer(rights.flowgate)
    price[..., gates >= 0] = audit.get("flowgates", "shadow_price")[..., gates[gates >= 0]]
    return np.where((rights.hedge == "option").to_numpy() & (price < 0), 0.0, price)


def _left_after_sales(rights: pd.DataFrame, mwh: np.ndarray) -> np.ndarray:
    """The share of each right that its owner still holds, or has sold short."""
    if not (mwh < 0).any():
        return np.ones(1)
    table = pd.DataFrame(by_frame(mwh).T)
    position = [rights[key].fillna("").to_numpy() for key in (*PATH, "owner")]
    net, bought, sold = (
        part.groupby(position).transform("sum") for part in (table, table.clip(lower=0), table.clip(upper=0))
    )
    return (net / bought.where(table > 0, sold)).fillna(0).clip(0, 1).to_numpy().T.reshape(mwh.shape)


def _cuts(audit: Audit, payoff: np.ndarray, funds: np.ndarray) -> np.ndarray:
    """Share what the horizon's funds lack among the positive payoffs."""
    claims = payoff.clip(0)
    claimed = audit.market.sums.total("claims", claims.sum(axis=(-2, -1)))
    lacking = audit.market.sums.total("deficit", payoff.sum(axis=(-2, -1)) - funds.sum(axis=-1))
    lacking = np.clip(lacking, 0, claimed)
    return claims * (lacking / np.where(claimed > 0, claimed, 1.0))[..., np.newaxis, np.newaxis]
