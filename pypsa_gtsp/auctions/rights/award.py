"""Turn the awards of an auction into held rights."""

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.components import editing
from pypsa_gtsp.components.kinds.rights import FTR
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market.holdings import LABELS


def award(n: pypsa.Network, result: xr.DataTree, prefix: str) -> None:
    if not isinstance(result, xr.DataTree) or result.attrs.get("kind") != "ftr_auction":
        raise InputError("award takes the result of auction_ftrs.")
    if not isinstance(prefix, str):
        raise InputError(f"prefix is {prefix!r}, but must be a text.")
    rights = awarded_rights(result)
    editing.add(n, "FTR", [prefix + name for name in rights.index], rights.to_dict("list"))
    _name_the_sellers(n, result)


def _name_the_sellers(n: pypsa.Network, result: xr.DataTree) -> None:
    """Whoever sold a right that had no owner owns it, so that the sale nets against it."""
    bids = result["bids"].to_dataset().to_dataframe()
    sellers = bids[(bids.awarded > 0) & (bids.sells != "")].groupby("sells").owner.unique()
    owners = editing.stored_rows(n, FTR).static.owner
    sole = {right: who[0] for right, who in sellers.items() if len(who) == 1 and owners.get(right) == ""}
    editing.update(n, "FTR", list(sole), {"owner": list(sole.values())})


def awarded_rights(result: xr.DataTree) -> pd.DataFrame:
    """A table of FTRs by name, one for each award."""
    bids = result["bids"].to_dataset().to_dataframe()
    won = bids[bids.awarded > 0]
    side = np.where(won.sells == "", "buy", "sell")
    return won[list(LABELS)].assign(mw=won.awarded, premium=won.clearing_price, side=side)
