"""The methods of `n.gtsp` that clear a market many times."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import pypsa
import xarray as xr

from pypsa_gtsp.accessor.options import ClearingOptions, SecurityOptions, StudyOptions
from pypsa_gtsp.capability.run import transfer_capability
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.studies import screening, sweeps, valuation
from pypsa_gtsp.studies.ac.check import check_ac
from pypsa_gtsp.studies.compare import compare, options_for_every_mode


class StudyMethods:
    _n: pypsa.Network

    def compare(self, **options: Unpack[StudyOptions]) -> xr.DataTree:
        """Clear in all three modes, with the options of `clear`, without changing the network.

        The result has a `mode` dimension, `totals.efficiency_loss` and `totals.feasible`.
        The values of an infeasible mode are NaN.

        Examples
        --------
        >>> n.gtsp.compare().totals.efficiency_loss.values.ravel()
        array([9000., 9000., 0.])
        """
        return compare(self._n, options_for_every_mode("compare", options))

    def sweep(
        self,
        kind: str,
        name: str | Sequence[str],
        attr: str,
        values: Iterable[float],
        **options: Unpack[ClearingOptions],
    ) -> xr.DataTree:
        """Clear the market at each value of one attribute, without changing the network.

        Parameters
        ----------
        kind
            A kind such as "Transaction", or a PyPSA component such as "Line" or "Generator".
        name
            One name, or several that all get the same value.
        attr
            A numeric attribute. The value holds in every snapshot and scenario, in place of any series.
        values
            Distinct values, in any order.
        **options
            The options of `clear`.

        Returns
        -------
        xarray.DataTree
            `clear`'s result with a `value` dimension. Where the market is infeasible, the results are NaN and
            `totals.feasible` is false.

        Examples
        --------
        >>> n.gtsp.sweep("Line", "AB", "s_nom", [100, 200]).totals.congestion_rent.values.ravel()
        array([3000., 6000.])
        """
        return sweeps.sweep(self._n, kind, name, attr, values, Options.parse(**options))

    def sweep_volume(self, factors: Iterable[float], **options: Unpack[StudyOptions]) -> xr.DataTree:
        """Compare the modes with every transaction's request multiplied by each factor.

        Parameters
        ----------
        factors
            Distinct factors, none negative. They scale `mw` and the sizes of blocks, but no price.
        **options
            The options of `clear`, except `mode`.

        Returns
        -------
        xarray.DataTree
            `compare`'s result with a `factor` dimension. `totals.bilateral_share` is the
            transactions' share of the load served, and `totals.critical_factor` the greatest factor
            at which TSP is feasible, whether or not it is among `factors`.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.sweep_volume([1, 2]).totals.critical_factor.item()
        5.0
        """
        return sweeps.sweep_volume(self._n, factors, options_for_every_mode("sweep_volume", options))

    def value_generation(
        self,
        bus: str,
        mw: float | Iterable[float],
        price: float,
        *,
        by_snapshot: bool = False,
        **options: Unpack[ClearingOptions],
    ) -> xr.Dataset:
        """Find how much a new generator would add to welfare, net of capital cost, over the horizon.

        Parameters
        ----------
        bus
            The bus of the new generator.
        mw
            One capacity or several. In each snapshot, the generator can produce from zero up to its capacity.
        price
            The generator's marginal cost per MWh.
        by_snapshot
            Whether to give every figure for each snapshot. The snapshots must be independent.
        **options
            The options of `clear`.

        Returns
        -------
        xarray.Dataset
            By `mw`: `value`, `lower_bound`, `upper_bound`, `margin` and the mean `lmp` at the bus.
            The value stops growing at `saturation_mw`, where it is `saturation_value`. The bounds
            are NaN for a model with integers.

        Raises
        ------
        InfeasibleError
            If the market cannot clear without the addition.

        Examples
        --------
        >>> n.gtsp.value_generation("B", mw=10, price=25).value.item()
        150.0
        """
        return valuation.value_generation(
            self._n, bus, mw, price, _fixed("value_generation", options), by_snapshot
        )

    def value_transfer(
        self,
        source: str,
        sink: str,
        mw: float | Iterable[float],
        *,
        by_snapshot: bool = False,
        **options: Unpack[ClearingOptions],
    ) -> xr.Dataset:
        """Find how much more transfer capability would add to welfare, net of capital cost, over the horizon.

        Parameters
        ----------
        source, sink
            Grid buses or hubs. The new capability is modelled as a counterflow at no cost from `sink` to
            `source`.
        mw
            One size or several.
        by_snapshot
            Whether to give every figure for each snapshot. The snapshots must be independent.
        **options
            The options of `clear`.

        Returns
        -------
        xarray.Dataset
            As from `value_generation`, with the mean `price_difference` in place of `lmp`.

        Examples
        --------
        >>> n.gtsp.value_transfer("A", "B", mw=10).value.item()
        300.0
        """
        return valuation.value_transfer(
            self._n, source, sink, mw, _fixed("value_transfer", options), by_snapshot
        )

    def screen(
        self,
        addition: str,
        mw: float,
        price: float | None = None,
        *,
        best: int | None = 5,
        candidates: Iterable[Any] | None = None,
        **options: Unpack[ClearingOptions],
    ) -> xr.Dataset:
        """Find the buses where new generation is worth most, or the best pairs of buses for a transfer.

        The candidates are ranked by an upper bound on their value. The market is then cleared only for those
        that could still be among the best. The model must have no integer variables.

        Parameters
        ----------
        addition
            "generation" or "transfer".
        mw
            The size at every candidate.
        price
            The cost per MWh of new generation.
        best
            The number of best candidates to find. 0 gives only the bounds, and None gives the value of every
            candidate.
        candidates
            Buses, or (source, sink) pairs. By default every grid bus, or every ordered pair of them.
        **options
            The options of `clear`.

        Returns
        -------
        xarray.Dataset
            By `candidate`, with the coordinates `bus`, or `source` and `sink`. The `best` candidates come
            first, in descending order of `value`. The others follow in descending order of `upper_bound`.
            `value` and `lower_bound` are NaN for a candidate that was ruled out by its bound alone. `lmp` or
            `price_difference` is the mean without any addition.

        Examples
        --------
        >>> n.gtsp.screen("generation", mw=10, price=5, best=1).bus.values
        array(['B', 'A'], dtype=object)
        """
        return screening.screen(self._n, addition, mw, price, best, candidates, _fixed("screen", options))

    def substitute(
        self,
        *,
        bus: str,
        generation_mw: float,
        price: float,
        source: str,
        sink: str,
        transfer_mw: float,
        by_snapshot: bool = False,
        **options: Unpack[ClearingOptions],
    ) -> xr.Dataset:
        """Weigh new generation against more transfer capability.

        Parameters
        ----------
        bus, generation_mw, price
            The generation, as in `value_generation`.
        source, sink, transfer_mw
            The transfer capability, as in `value_transfer`.
        by_snapshot
            Whether to give every figure for each snapshot. The snapshots must be independent.
        **options
            The options of `clear`.

        Returns
        -------
        xarray.Dataset
            `generation_value`, `transfer_value`, `joint_value`, and `substitutable`, which is true if the
            first two are both positive. `matching_generation_mw` is the smallest generator that is worth as
            much as the transfer capability. `matching_transfer_mw` is the smallest transfer capability that
            is worth as much as the generator. Each is NaN if no size is worth that much.

        Examples
        --------
        >>> both = {"bus": "B", "price": 25, "source": "A", "sink": "B"}
        >>> n.gtsp.substitute(generation_mw=10, transfer_mw=10, **both).matching_generation_mw.item()
        20.0
        """
        return valuation.substitute(
            self._n,
            bus,
            generation_mw,
            price,
            source,
            sink,
            transfer_mw,
            _fixed("substitute", options),
            by_snapshot,
        )

    def transfer_capability(
        self,
        source: Any,
        sink: Any,
        base: xr.DataTree | None = None,
        threshold: float = 0.03,
        *,
        snapshots: Any = None,
        **security: Unpack[SecurityOptions],
    ) -> xr.Dataset:
        """Find how many more MW can go from source to sink within the limits, also after outages.

        Parameters
        ----------
        source, sink
            A bus, hub or zone. `source` may be a list. `("Zone", "A")` picks the zone if a name is ambiguous.
        base
            The result of a clearing of this grid. The transfer is added to its flows. By default the grid
            starts with no flows.
        threshold
            A limit is ignored if the transfer's shift factor on it is below this value.
        snapshots
            By default all, or those of `base`.
        **security
            The security options of `clear`. They are not taken from `base`, and every limit is hard.

        Returns
        -------
        xarray.Dataset
            `mw`, the `constraint` that limits it, and that constraint's `shift_factor`. They are given by
            snapshot, and by `source` if that is a list. `mw` is negative if the base case already exceeds a
            limit, infinite if no limit applies, and 0 between islands. In the last two cases `constraint` is
            "".

        Raises
        ------
        InputError
            If the source or the sink is unknown, or `base` is a result of another grid.

        Examples
        --------
        >>> found = n.gtsp.transfer_capability("B", "A", base=n.gtsp.clear())
        >>> found.mw.item(), found.constraint.item()
        (200.0, 'Line AB')
        """
        return transfer_capability(self._n, source, sink, base, threshold, snapshots, security)

    def check_ac(self, result: xr.DataTree, snapshots: Any = None) -> xr.DataTree:
        """Run PyPSA's AC power flow on a schedule, to see what the linear model missed.

        Each snapshot has its own topology and phase shifts, and the generators share the losses.

        Parameters
        ----------
        result
            The result of `clear`, `clear_zonal` or `relieve`.
        snapshots
            The snapshots to check; by default all those of the result.

        Returns
        -------
        xarray.DataTree
            `lines`, `transformers` and `flowgates` hold `flow`, `loading` and `linear_flow`, and `buses`
            holds `v_mag_pu`. `totals` has `converged`, `losses`, `overloads` and `voltage_breaches`.
            A snapshot that does not converge is NaN, and a warning names it.

        Examples
        --------
        >>> n.buses["v_nom"] = 10.0
        >>> round(n.gtsp.check_ac(n.gtsp.clear()).lines.flow.item(), 2)
        100.51
        """
        return check_ac(self._n, result, snapshots)


def _fixed(study: str, options: Mapping[str, Any]) -> Options:
    """These studies rest on prices that are the slopes of welfare."""
    return Options.parse(**options).with_fixed_pricing(study)
