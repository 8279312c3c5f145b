"""The methods of `n.gtsp` for financial transmission rights."""

from collections.abc import Mapping, Sequence
from typing import Any

import pypsa
import xarray as xr

from pypsa_gtsp.auctions.rights.auction import auction_ftrs
from pypsa_gtsp.auctions.rights.award import award
from pypsa_gtsp.auctions.rights.feasibility import ftr_feasibility
from pypsa_gtsp.auctions.rights.funding import ftr_funding
from pypsa_gtsp.clearing.options import Options


class RightsMethods:
    _n: pypsa.Network

    def ftr_feasibility(
        self,
        outages: Any = None,
        capacity_share: float = 1.0,
        *,
        snapshots: Any = None,
        outage_rating: float = 1.0,
        monitored: Sequence[Any] | None = None,
        skip_unsupported: bool = False,
        min_kv: float | None = None,
    ) -> xr.DataTree:
        """Run the simultaneous feasibility test: do the flows of the held FTRs fit within every limit?

        Parameters
        ----------
        outages, snapshots, outage_rating, monitored, skip_unsupported, min_kv
            As for `clear`.
        capacity_share
            The share of every limit that rights may use: above 0 and at most 1.

        Returns
        -------
        xarray.DataTree
            `attrs["feasible"]` is 1 or 0. `lines`, `transformers` and `flowgates` hold the loading
            in each direction, `links` the flows that carry the rights, and `violations` one row for
            each limit that is exceeded in a snapshot.

        Raises
        ------
        InputError
            If an FTR option runs between islands, a branch is extendable, or a link has a delay.

        Examples
        --------
        >>> n.gtsp.add("FTR", "hedge", source="A", sink="B", mw=130)
        >>> n.gtsp.ftr_feasibility().violations.overload.item()
        30.0
        """
        options = Options.parse(
            snapshots=snapshots,
            outages=outages,
            outage_rating=outage_rating,
            monitored=monitored,
            skip_unsupported=skip_unsupported,
            min_kv=min_kv,
        )
        return ftr_feasibility(self._n, options, capacity_share)

    def auction_ftrs(
        self,
        outages: Any = None,
        capacity_share: float = 1.0,
        *,
        offers: bool = False,
        snapshots: Any = None,
        outage_rating: float = 1.0,
        monitored: Sequence[Any] | None = None,
        skip_unsupported: bool = False,
        min_kv: float | None = None,
        multi_investment_periods: bool = False,
        solver_name: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> xr.DataTree:
        """Auction FTRs: accept the most valuable bids that are feasible together with the held FTRs.

        The network stays as it is until the result is passed to `award`.

        Parameters
        ----------
        capacity_share
            The share of every limit that held and awarded rights may use together.
        offers
            Whether transmission offers take part, which makes this an entry auction. Each CapacityOffer can
            sell one amount for all hours. Each switchable BranchOffer is either in service in all hours or in
            none, and there can be at most 12 of them.
        outages, snapshots, outage_rating, monitored, skip_unsupported, min_kv
            As for `clear`. Limits are hard here, whatever their penalty.
        multi_investment_periods, solver_name, solver_options
            As for `clear`.

        Returns
        -------
        xarray.DataTree
            `bids` holds `awarded` and `clearing_price` by name, and `totals` the `value` and the
            `revenue`. The branches' groups hold loadings and shadow prices, `buses` and `hubs` the
            prices of obligations, and `constraints` one row for each limit that has a price.
            With `offers` there are also `capacity_offers`, `branch_offers` and `uplift`, and the
            `value` is net of the offers' cost.

        Raises
        ------
        InputError
            In the same cases as `ftr_feasibility`, if an offer sells more of a right than is held, or if
            there are too many switchable branch offers.
        InfeasibleError
            If the held rights alone exceed limits. The message names those limits.

        Examples
        --------
        >>> n.gtsp.add("FTRBid", "bid", source="A", sink="B", mw=130, price=8)
        >>> n.gtsp.auction_ftrs().bids.awarded.item()
        100.0
        """
        options = Options.parse(
            snapshots=snapshots,
            outages=outages,
            outage_rating=outage_rating,
            monitored=monitored,
            skip_unsupported=skip_unsupported,
            min_kv=min_kv,
            multi_investment_periods=multi_investment_periods,
            solver_name=solver_name,
            solver_options=solver_options,
        )
        return auction_ftrs(self._n, options, capacity_share, offers)

    def award(self, result: xr.DataTree, *, prefix: str = "") -> None:
        """Add an FTR for each award of `auction_ftrs`, with its clearing price as its premium.

        An accepted offer to sell becomes an FTR with `side="sell"`, beside the right that it sold.
        The bids stay in the network.

        After an entry auction, this method also changes the grid, and a warning lists the changes. Rejected
        branches are deactivated. Accepted branches stay, and their offers are removed. Accepted capacity is
        recorded in `awarded_mw`.

        Parameters
        ----------
        prefix
            Each new FTR is named by this prefix followed by the name of its bid.

        Raises
        ------
        InputError
            If an FTR already has one of the new names, as happens when a result is awarded twice. Nothing is
            added in that case.

        Examples
        --------
        >>> n.gtsp.add("FTRBid", "bid", source="A", sink="B", mw=130, price=8)
        >>> n.gtsp.award(n.gtsp.auction_ftrs())
        """
        award(self._n, result, prefix)

    def ftr_funding(self, result: xr.DataTree) -> xr.DataTree:
        """Show on which limits the FTRs are oversold in a result of `clear`, and the deficit on each.

        Returns
        -------
        xarray.DataTree
            `constraints` has one row for each snapshot and limit with a price: the MW `oversold`,
            and the `deficit` in money. `totals` compares the payoffs with the money that is available to pay
            them.

        Examples
        --------
        >>> n.gtsp.add("FTR", "hedge", source="A", sink="B", mw=130)
        >>> n.gtsp.ftr_funding(n.gtsp.clear()).constraints.deficit.item()
        900.0
        """
        return ftr_funding(self._n, result)
