"""Turn the awards of an auction into held rights, on the grid that it chose."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.components import editing
from pypsa_gtsp.components.kinds.rights import FTR
from pypsa_gtsp.components.kinds.transmission import BRANCH_OFFER, CAPACITY_OFFER
from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.market.holdings import LABELS

_OFFERS = CAPACITY_OFFER, BRANCH_OFFER


def award(n: pypsa.Network, result: xr.DataTree, prefix: str) -> None:
    if not isinstance(result, xr.DataTree) or result.attrs.get("kind") != "ftr_auction":
        raise InputError("award takes the result of auction_ftrs.")
    if not isinstance(prefix, str):
        raise InputError(f"prefix is {prefix!r}, but must be a text.")
    rights = awarded_rights(result)
    sold, weighed = _settled_offers(n, result)
    editing.add(n, "FTR", [prefix + name for name in rights.index], rights.to_dict("list"))
    _name_the_sellers(n, result)
    if changes := list(_match_the_grid(n, sold, weighed)):
        warn(f"The grid now matches the awards: {'; '.join(changes)}.")


def _settled_offers(n: pypsa.Network, result: xr.DataTree) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The capacity offers that sold something, and the branch offers that were accepted or rejected."""
    if not result.attrs.get("offers"):
        return pd.DataFrame(), pd.DataFrame()
    capacity, branches = (result[kind.list_name].to_dataset().to_dataframe() for kind in _OFFERS)
    tables = capacity[capacity.p > 0], branches[(branches.committed > 0) | (branches.candidate > 0)]
    directory = Directory(n)
    for kind, table in zip(_OFFERS, tables, strict=True):
        is_known = table.index.isin(directory.names(kind.name))
        is_known &= np.array(
            [row.branch in directory.names(row.component) for row in table.itertuples()], bool
        )
        if len(lost := table.index[~is_known]):
            raise InputError(f"{kind.name} {listing(map(repr, lost))}: the network lacks it, or its branch.")
    return tables


def _match_the_grid(n: pypsa.Network, sold: pd.DataFrame, weighed: pd.DataFrame) -> Iterator[str]:
    """Make each change, and yield words for it."""
    if len(sold):
        editing.update(
            n, CAPACITY_OFFER.name, list(sold.index), {"awarded_mw": list(sold.awarded_before + sold.p)}
        )
        amounts = listing(f"{name!r} ({mw:.6g} MW)" for name, mw in sold.p.items())
        yield f"CapacityOffer {amounts} is recorded in awarded_mw"
    if not len(weighed):
        return
    for component, rejected in weighed[weighed.committed == 0].groupby("component"):
        static = n.c[component].static
        static.loc[static.index.get_level_values("name").isin(rejected.branch), "active"] = False
        yield f"{component} {listing(map(repr, rejected.branch))} is deactivated"
    if len(accepted := list(weighed.index[weighed.committed > 0])):
        # Its rent is now due to the rights, and no later market may switch it off or pay for it again.
        editing.update(n, BRANCH_OFFER.name, accepted, {"active": False})
        yield (
            f"BranchOffer {listing(map(repr, accepted))} is sold and now inactive, "
            "and its branch stays in service"
        )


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
