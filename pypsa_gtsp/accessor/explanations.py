"""The methods of `n.gtsp` that say why prices are what they are."""

from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.accessor.options import SolverOptions
from pypsa_gtsp.explanations import contributions, ranges, shift_factors
from pypsa_gtsp.explanations.lost_opportunity import lost_opportunity


class ExplanationMethods:
    _n: pypsa.Network

    def constraints(self, result: xr.DataTree) -> pd.DataFrame:
        """List the limits that have a price in a clearing, the most valuable first.

        Returns
        -------
        pandas.DataFrame
            By `component`, `branch` and `outage`, which is "" in the intact grid: the `hours` with a
            price; the `mean_shadow_price` in them, positive from bus0 to bus1; the `value`, which is
            the sum of shadow price times flow; and the largest `overload`. Scenarios count in expectation.

        Examples
        --------
        >>> n.gtsp.constraints(n.gtsp.clear()).iloc[0].to_dict()
        {'hours': 1.0, 'mean_shadow_price': 30.0, 'value': 3000.0, 'overload': 0.0}
        """
        return contributions.constraints(self._n, result)

    def explain(
        self,
        result: xr.DataTree,
        source: str | None = None,
        sink: str | None = None,
        *,
        kind: str | None = None,
        names: str | Sequence[str] | None = None,
    ) -> xr.Dataset:
        """Split a path's price difference, or a portfolio's money, among the constraints that cause it.

        Parameters
        ----------
        result
            One clearing of this network, which may have been stored. Nothing is solved again.
        source, sink
            The buses or hubs of a path.
        kind
            In place of a path: "FTR", "Transaction", "Load", "Generator", "Bid", "VirtualBid",
            "StorageUnit" or "Store".
        names
            Some of that kind; all by default.

        Returns
        -------
        xarray.Dataset
            For a path, `shadow_price`, `shift_factor` and `contribution` by snapshot and `constraint`, and
            `price_difference`, `loss` and `other` by snapshot. For a kind, money over the horizon and in
            expectation: `contribution` by `name` and `constraint`, and `loss`, `other` and `total` by name.
            That is a right's payoff, a transaction's charge, or what a load or bid pays and any other
            earns beyond its `energy`.

        Examples
        --------
        >>> e = n.gtsp.explain(n.gtsp.clear(), source="A", sink="B")
        >>> e.shift_factor.item(), e.contribution.item()
        (1.0, 30.0)
        """
        return contributions.explain(self._n, result, source, sink, kind, names)

    def shift_factors(
        self,
        branches: Any = None,
        outage: Any = None,
        snapshot: Any = None,
        reference_bus: str | Sequence[str] | None = None,
        *,
        scenario: str | None = None,
    ) -> xr.DataArray:
        """Return the PTDF: the flow from bus0 to bus1 of each `branch`, per MW that each `bus` injects.

        Parameters
        ----------
        branches
            Lines, transformers and flowgates; all by default.
        outage
            One entry of the `outages` of `clear`, or the name that a result gives it.
        snapshot, scenario
            Whose grid and loads count. They are needed only where the branches in service change.
        reference_bus
            Where the MW is withdrawn. By default at the island's loads, pro rata, as for `energy`.

        Examples
        --------
        >>> n.gtsp.shift_factors(reference_bus="B").values
        array([[1., 0.]])
        """
        return shift_factors.shift_factors(self._n, branches, outage, snapshot, reference_bus, scenario)

    def lost_opportunity(self, result: xr.DataTree) -> pd.Series:
        """Return the most that each participant could gain at the result's prices, less what it does gain.

        Each keeps to its own limits over the whole horizon. Uplift does not count as a gain.

        Returns
        -------
        pandas.Series
            Money, in expectation over scenarios, by labels such as "Generator:coal". The row "network" is
            the most rent that any flows within the limits would earn, less penalties, less the same for the
            scheduled flows. "reserves" is the same for the requirements. Global constraints add "global".

        Raises
        ------
        InputError
            For a zonal result, or one that was cleared with `extra_functionality`.

        Examples
        --------
        >>> float(n.gtsp.lost_opportunity(n.gtsp.clear()).sum())
        0.0
        """
        return lost_opportunity(self._n, result)

    def price_ranges(
        self,
        result: xr.DataTree,
        buses: str | Sequence[str] | None = None,
        *,
        source: str | None = None,
        sink: str | None = None,
        kind: str | None = None,
        names: str | Sequence[str] | None = None,
        **options: Unpack[SolverOptions],
    ) -> xr.Dataset:
        """Return the least and the greatest value that each price could rightly have had.

        These are the slopes of cost from below and from above, with any integers fixed. An end may be
        infinite. The market is cleared once more, and the network's outputs stay as they are.

        Parameters
        ----------
        result
            One clearing of this network.
        buses
            Buses or hubs; all buses by default.
        source, sink
            In their place, a path, whose range is that of its price difference.
        kind, names
            In their place, the path of each "FTR", "Transaction" or "VirtualBid", or of those named.
        **options
            Those of `clear` that a result does not record: `extra_functionality`, and the solver's.

        Returns
        -------
        xarray.Dataset
            `low` and `high` by snapshot and `name`, or by snapshot alone for a path.

        Raises
        ------
        InputError
            For a zonal result, or one with a pricing rule other than "fixed".

        Examples
        --------
        >>> n.loads["p_set"] = 100.0  # just what the line can bring
        >>> ranges = n.gtsp.price_ranges(n.gtsp.clear(), "B")
        >>> ranges.low.item(), ranges.high.item()
        (10.0, 40.0)
        """
        return ranges.price_ranges(self._n, result, buses, source, sink, kind, names, **options)
