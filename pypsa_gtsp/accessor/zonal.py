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
        """Add a `Zone` for each label of the grid's buses.

        A label that spans islands is split, with a warning: the largest part keeps its name, and the
        others are "<label> 2" and so on.

        Parameters
        ----------
        labels
            A column of `n.buses`, or a Series or dict by bus. Each bus with a line or transformer needs one.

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
        """Clear the market with one price a zone, and fill PyPSA's usual outputs.

        Parameters
        ----------
        method
            "ntc": zones of one island trade over each `Border`, within its capacity.
            "flow_based": their net positions must lie in the domain that the grid's limits give.
        gsk
            How a zone without `weights` spreads its net position: by the "capacity" of generators whose
            `p_max_pu` is no series, by generation in the "base" case, or "flat" over its buses.
        base
            The base case: "nodal" for the nodal clearing with the same options, a result, or None for
            no flow without trade. "ntc" reads only a result, for the links and phase shifts that it holds.
        frm, min_ram
            The flow reliability margin and the least remaining available margin, as shares of each limit.
        threshold
            The least zone-to-zone PTDF at which a limit inside a zone is in the domain.
        store
            As for `clear`.
        **options
            Those of `clear`. The security rules shape the domain, and say what counts as an overload.

        Returns
        -------
        xarray.DataTree
            That of `clear`, with the zone's price as `buses.lmp` and with physical flows and overloads.
            It has the further groups `zones`, `borders` and `domain`.

        Raises
        ------
        InfeasibleError
            With the borders, or the limits of the domain, that are at fault.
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

        It has the variables of `result.domain`, and each zone's `net_position`. The snapshot may be left
        out where the result has only one.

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

        Every generator offers its room, and transmission links are free. The network is left as it is.

        Parameters
        ----------
        designs
            Any of "nodal", "ntc" and "flow_based". Or a dict by name of those and of results, which may
            have been cleared on copies of the network with other zones.
        markup, relative_markup, ignore_coupling
            As in `add_redispatch_offers`.
        gsk, base, frm, min_ram, threshold, **options
            As in `clear_zonal`. The security rules hold in redispatch too.

        Returns
        -------
        pandas.DataFrame
            By design, over the horizon and in expectation: `market_welfare`; `redispatch_cost` as paid;
            `redispatch_mwh`, up plus down; `welfare` of the final dispatch at true cost, less the penalty
            on what is unrelieved; and the market's `load_payment`, `generator_revenue` and `congestion_rent`.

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
