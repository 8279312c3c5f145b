"""The methods of `n.gtsp` for zonal markets."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Unpack

import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.accessor.options import ClearingOptions
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.zonal import labels as zone_labels
from pypsa_gtsp.zonal import reading, run
from pypsa_gtsp.zonal.designs import DESIGNS, compare_designs
from pypsa_gtsp.zonal.redispatch import Markups
from pypsa_gtsp.zonal.rules import ZonalRules


class ZonalMethods:
    _n: pypsa.Network

    def add_zones(self, labels: str | pd.Series | Mapping[str, Any]) -> None:
        """Group the grid's buses by a label, such as their country, and add a `Zone` for each group.

        A group that spans several islands is split, with a warning. The largest part keeps the label as its
        name, and the others are named "<label> 2" and so on.

        Parameters
        ----------
        labels
            A column of `n.buses`, or a Series or dict by bus. Every bus with a line or transformer needs a
            label.

        Examples
        --------
        >>> n.gtsp.add_zones({"A": "north", "B": "south"})
        >>> n.gtsp.table("Zone").buses.to_dict()
        {'north': ['A'], 'south': ['B']}
        """
        zone_labels.add_zones(self._n, labels)

    def clear_zonal(
        self,
        method: str = "ntc",
        *,
        gsk: str = "capacity",
        base: str | xr.DataTree | None = "nodal",
        frm: float = 0.0,
        min_ram: float = 0.0,
        threshold: float = 0.05,
        store: str | PathLike[str] | None = None,
        **options: Unpack[ClearingOptions],
    ) -> xr.DataTree:
        """Clear the market with one price for each zone, and fill PyPSA's usual outputs.

        Parameters
        ----------
        method
            "ntc": zones of one island trade over each `Border`, within its capacity.
            "flow_based": the zones' net positions must lie in the flow-based domain, which is built from the
            grid's limits.
        gsk
            The generation shift key, which spreads the net position of a zone without `weights` over its
            buses. "capacity" uses the capacity of the generators whose `p_max_pu` is not a time series,
            "base" uses generation in the base case, and "flat" gives every bus the same share.
        base
            The base case. "nodal" clears the nodal market with the same options. You can also pass a result,
            or None to assume that nothing flows when zones do not trade. The method "ntc" uses the base case
            only if it is a result, and takes the flows of links and the phase shifts from it.
        frm, min_ram
            The flow reliability margin and the minimum remaining available margin, as shares of each limit.
        threshold
            A limit inside a zone is part of the domain only if a zone-to-zone PTDF on it reaches this value.
        store
            As for `clear`.
        **options
            The options of `clear`. The security options determine the domain, and what counts as an overload.

        Returns
        -------
        xarray.DataTree
            A result like that of `clear`. `buses.lmp` holds the price of each bus's zone, and the branches
            hold the physical flows and overloads. There are three more groups: `zones`, `borders` and
            `domain`.

        Raises
        ------
        InfeasibleError
            The message names the borders, or the limits of the domain, that cannot be met.
        InputError, SolverError

        Examples
        --------
        >>> n.gtsp.add_zones({"A": "north", "B": "south"})
        >>> n.gtsp.add("Border", "NS", zone0="north", zone1="south", mw=150)
        >>> z = n.gtsp.clear_zonal()
        >>> z.zones.price.values, z.lines.overload.values
        (array([[10., 40.]]), array([[50.]]))
        """
        rules = ZonalRules(method, gsk, frm, min_ram, threshold)
        return run.clear_zonal(
            self._n, rules, base, Options.parse(**options).with_fixed_pricing("clear_zonal"), store
        )

    def flow_based_domain(
        self, result: xr.DataTree, snapshot: Any = None, *, scenario: str | None = None
    ) -> xr.Dataset:
        """Return every limit of one snapshot's domain, binding or not, for a table or `plot.domain`.

        The dataset has the variables of `result.domain`, and each zone's `net_position`. The snapshot may be
        left out where the result has only one.

        Examples
        --------
        >>> n.gtsp.add_zones({"A": "north", "B": "south"})
        >>> n.gtsp.flow_based_domain(n.gtsp.clear_zonal("flow_based", frm=0.1)).ram.values
        array([90., 90.])
        """
        return reading.whole_domain(self._n, result, snapshot, scenario)

    def compare_designs(
        self,
        designs: Sequence[str] | Mapping[str, str | xr.DataTree] = DESIGNS,
        markup: float | pd.Series | Mapping[str, float] = 0.0,
        relative_markup: float | pd.Series | Mapping[str, float] = 0.0,
        *,
        gsk: str = "capacity",
        base: str | xr.DataTree | None = "nodal",
        frm: float = 0.0,
        min_ram: float = 0.0,
        threshold: float = 0.05,
        ignore_coupling: bool = False,
        **options: Unpack[ClearingOptions],
    ) -> pd.DataFrame:
        """Clear the market in several designs, redispatch each, and set their costs side by side.

        In redispatch, every generator can move up or down within its limits, and transmission links can
        change their flows. The network is not changed.

        Parameters
        ----------
        designs
            Any of "nodal", "ntc" and "flow_based". Or a dict that maps your own names to those designs or to
            results. A result may come from a copy of the network with other zones.
        markup, relative_markup, ignore_coupling
            As in `add_redispatch_offers`.
        gsk, base, frm, min_ram, threshold, **options
            As in `clear_zonal`. The security options also apply to redispatch.

        Returns
        -------
        pandas.DataFrame
            One row for each design, summed over the horizon, with scenarios weighted by their probability.
            `market_welfare`, `load_payment`, `generator_revenue` and `congestion_rent` describe the market
            before redispatch. `redispatch_cost` is what is paid for redispatch, and `redispatch_mwh` is its
            upward plus its downward energy. `welfare` values the final dispatch at true cost, and subtracts
            the penalty on any overload that remains.

        Examples
        --------
        >>> n.gtsp.add_zones({"A": "all", "B": "all"})
        >>> n.gtsp.compare_designs(["nodal", "ntc"]).redispatch_cost.to_dict()
        {'nodal': 0.0, 'ntc': 9000.0}
        """
        rules = ZonalRules("flow_based", gsk, frm, min_ram, threshold)
        markups = Markups(markup, relative_markup, ignore_coupling)
        return compare_designs(
            self._n,
            designs,
            markups,
            rules,
            base,
            Options.parse(**options).with_fixed_pricing("compare_designs"),
        )
