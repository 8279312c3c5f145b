"""What bids and transactions pay, and what they keep."""

from pypsa_gtsp.arrays import times
from pypsa_gtsp.market import Curves
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement.nodes import Nodes, make_node


def settle_bids(readout: Readout) -> Nodes:
    market, p = readout.market, readout.primal("gtsp-Bid-p", "Bid")
    payment = (
        p * readout.lmp[..., readout.system.buses.get_indexer(market["Bid"].bus.to_numpy())] * readout.hours
    )
    values = {"p": p, "payment": payment, "surplus": -readout.cost("Bid") - payment}
    return {"bids": make_node(market, "bids", values, readout.study)}


def settle_transactions(readout: Readout) -> Nodes:
    market, p = readout.market, readout.primal("gtsp-Transaction-p", "Transaction")
    difference = -times(readout.lmp, market.transfer("Transaction").T)
    charge = p * difference * readout.hours
    values = {
        "p": p,
        "curtailed": Curves.of(market, "Transaction").mw - p,
        "price_difference": difference,
        "charge": charge,
        "surplus": -readout.cost("Transaction") - charge,
    }
    return {"transactions": make_node(market, "transactions", values, readout.study)}
