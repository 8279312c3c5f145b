"""What bids and transactions pay, and what they keep."""

import numpy as np

from pypsa_gtsp.arrays import times
from pypsa_gtsp.components.kinds import TRADES
from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement.groups import Groups, make_group


def settle_bids(readout: Readout) -> Groups:
    return {"bids": make_group(readout.market, "bids", trade_account(readout, "Bid")[0], readout.study)}


def settle_virtual_bids(readout: Readout) -> Groups:
    account, _ = trade_account(readout, "VirtualBid")
    return {"virtual_bids": make_group(readout.market, "virtual_bids", account, readout.study)}


def settle_transactions(readout: Readout) -> Groups:
    market, (account, difference) = readout.market, trade_account(readout, "Transaction")
    curtailed = Curves.of(market, "Transaction").mw - account["p"]
    values = {"p": account["p"], "curtailed": curtailed, "price_difference": difference} | account
    return {"transactions": make_group(market, "transactions", values, readout.study)}


def trade_account(readout: Readout, kind: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The schedule, payment and surplus of each trade, and the price that it pays per MWh."""
    p, price = readout.primal(f"gtsp-{kind}-p", kind), times(readout.lmp, readout.market.withdrawal(kind).T)
    paid = p * price * readout.hours
    return {"p": p, TRADES[kind].payment: paid, "surplus": -readout.cost(kind) - paid}, price
