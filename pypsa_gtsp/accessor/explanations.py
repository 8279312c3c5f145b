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
            One row for each `component`, `branch` and `outage`. The outage is "" for the intact grid. `hours`
            counts the hours in which the limit has a shadow price. `mean_shadow_price` is the mean over those
            hours, and is positive from bus0 to bus1. `value` is the sum of shadow price times flow, and
            `overload` is the largest overload. Scenarios are weighted by their probability.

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
            The components of that kind to explain; all by default.

        Returns
        -------
        xarray.Dataset
            For a path, `shadow_price`, `shift_factor` and `contribution` by snapshot and `constraint`, and
            `price_difference`, `loss` and `other` by snapshot. `other` is the part of the price difference
            that no constraint explains, such as the difference between two islands.
            For a kind, `contribution` by `name` and `constraint`, and `loss`, `other` and `total` by name.
            These are sums of money over the horizon, with scenarios weighted by their probability. `total` is
            a right's payoff, a transaction's charge, what a load or bid pays, or what a generator or storage
            earns. It excludes the energy component of the price, which is in `energy`.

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
            One outage, written as in the `outages` of `clear`, or by its name in a result.
        snapshot, scenario
            The snapshot and scenario whose grid and loads are used. You need them only if the branches in
            service differ between snapshots or scenarios.
        reference_bus
            Where the MW is withdrawn. By default it is shared among the island's loads in proportion to their
            size, as for the `energy` component of prices.

        Examples
        --------
        >>> n.gtsp.shift_factors(reference_bus="B").values
        array([[1., 0.]])
        """
        return shift_factors.shift_factors(self._n, branches, outage, snapshot, reference_bus, scenario)

    def lost_opportunity(self, result: xr.DataTree) -> pd.Series:
        """Return each participant's lost opportunity cost at the result's prices.

        This is the largest profit that the participant could make within its own limits over the whole
        horizon, minus its profit as scheduled. Uplift does not count as profit.

        Returns
        -------
        pandas.Series
            Sums of money, with labels such as "Generator:coal". Scenarios are weighted by their probability.
            The row "network" is the largest congestion rent that any flows within the limits could earn,
            minus the rent of the scheduled flows, both net of penalties. The row "reserves" is the same for
            the reserve requirements. A network with global constraints also has the row "global".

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
        """Return the lowest and the highest value of each price that is consistent with the optimum.

        The two values are the marginal costs of a little less and a little more demand, with any integer
        variables fixed. Either may be infinite. The market is cleared once more, and the network's outputs
        stay as they are.

        Parameters
        ----------
        result
            One clearing of this network.
        buses
            Buses or hubs; all buses by default.
        source, sink
            Instead of `buses`, a path. The range is then that of its price difference.
        kind, names
            Instead of `buses`, the paths of one kind: "FTR", "Transaction" or "VirtualBid". `names` selects
            some of its components.
        **options
            The options of `clear` that a result does not record: `extra_functionality` and the solver
            options.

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
