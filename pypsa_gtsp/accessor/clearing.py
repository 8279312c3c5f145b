"""The methods of `n.gtsp` that clear a market and check the result."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.clearing import export, hook, nodal, verification
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.zonal import verification as zonal_verification
from pypsa_gtsp.zonal.reading import is_zonal


class ClearingMethods:
    _n: pypsa.Network

    def clear(
        self,
        snapshots: Any = None,
        mode: str = "gtsp",
        outages: Any = None,
        engine: str = "auto",
        window: int | None = None,
        client: Any = None,
        solver_name: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None = None,
        *,
        overlap: int = 0,
        cyclic: str | None = None,
        store: str | PathLike[str] | None = None,
        workers: int | None = None,
        partitions: int = 1,
        warm_up: int | None = None,
        commitment: xr.DataTree | pd.DataFrame | str | PathLike[str] | None = None,
        uplift_period: int | None = None,
        pricing: str = "fixed",
        day_ahead: xr.DataTree | str | PathLike[str] | None = None,
        outage_rating: float = 1.0,
        monitored: Sequence[Any] | None = None,
        skip_unsupported: bool = False,
        min_kv: float | None = None,
        penalty: float | None = None,
        reference_bus: str | Sequence[str] | None = None,
        ftr_price: str = "congestion",
        **pypsa_options: Any,
    ) -> xr.DataTree:
        """Clear the market, fill PyPSA's usual outputs, and return prices, rents and payoffs.

        Parameters
        ----------
        snapshots
            The snapshots to clear, or a slice of their labels with both ends included; all by default.
        mode
            "gtsp": transactions bid for transmission. "tsp": every transaction is scheduled in full.
            "unconstrained": lines, transformers and flowgates have no limits.
        outages
            The outages that the schedule must withstand; none by default. "listed" means every active
            `Contingency`. "all" adds the outage of each single branch, unless it would split an island.
            "circuits" is like "all", but a line loses one circuit at a time.
            You can also pass a list of branches. Within it, an inner list is the outage of several branches
            together, `("Contingency", name)` is a listed contingency, and `("Circuit", name)` is one circuit
            of a line.
        engine
            "lazy" adds limits to the model as they are needed, "full" gives the solver the whole model at
            once, and "auto" chooses between them. The optimum is the same.
        window
            The number of snapshots in each window of a rolling horizon. You do not need it for snapshots that
            are independent of each other, which are split automatically.
        client
            A `dask.distributed.Client` to run independent windows, scenarios and partitions on.
        solver_name, solver_options
            Any linopy solver, or "piqp". By default HiGHS, and PIQP for quadratic costs.
        extra_functionality
            As in PyPSA. Your function gets a copy of the network, whose model already includes the market.
        overlap
            The number of extra snapshots that each window looks ahead. Their results are discarded.
        cyclic
            With "window", cyclic storage starts from its initial level, and must end each window at or above
            that level.
        store
            A folder to write each window to as it finishes, such as "year.zarr". The result is then
            opened lazily, and PyPSA's outputs are not filled. To resume a run that has stopped, repeat the
            call.
        workers
            The number of local processes that solve windows in parallel.
        partitions
            The number of parts into which a rolling horizon is split. The parts can run in parallel.
        warm_up
            Every partition after the first starts this many snapshots early. The default is one window.
        commitment
            Fixes the statuses of committable units. Pass an earlier result, a DataFrame by snapshot and unit,
            or the path of either. In a DataFrame, NaN leaves a status free.
        uplift_period
            The number of snapshots over which uplift is calculated, such as 24 for daily uplift.
        pricing
            How prices are found when there are integer decisions, such as commitment. "fixed" fixes them at
            their optimal values. "fast_start" lets fast-start units be partly committed in the pricing run.
            "convex_hull" gives convex hull prices, for which each participant may combine its feasible
            schedules. The rule does not change the schedule.
        day_ahead
            The result of the day-ahead market, or the path of a stored one. The network is then cleared as
            the real-time market: units keep their statuses, and virtual bids and rights take no part.
        outage_rating
            The limit after an outage, as a multiple of the normal limit. A `Rating` overrides it.
        monitored
            If given, only these lines and transformers have limits. Flowgates always keep their limits.
        skip_unsupported
            If `monitored` is the `Path` of a .mon file, whether to skip the entries that are not supported.
        min_kv
            Only branches at or above this voltage have limits, and only they are outages in "all" and
            "circuits".
        penalty
            The price per MWh of an overload. A `Rating` overrides it. By default limits are hard.
        reference_bus
            The bus whose price is the energy component of all prices in its island. For several islands, pass
            a list with one bus for each.
        ftr_price
            Whether rights settle on the "congestion" component or on the whole "lmp".
        **pypsa_options
            Arguments of `n.optimize`, such as `transmission_losses` and `multi_investment_periods`.

        Raises
        ------
        InputError, InfeasibleError, SolverError
            After an error, the network's outputs are unchanged.

        Examples
        --------
        >>> n.gtsp.clear().buses.lmp.values
        array([[10., 40.]])
        """
        options = Options.parse(
            snapshots=snapshots,
            outages=outages,
            outage_rating=outage_rating,
            monitored=monitored,
            skip_unsupported=skip_unsupported,
            min_kv=min_kv,
            penalty=penalty,
            mode=mode,
            engine=engine,
            window=window,
            overlap=overlap,
            cyclic=cyclic,
            partitions=partitions,
            warm_up=warm_up,
            workers=workers,
            commitment=commitment,
            uplift_period=uplift_period,
            pricing=pricing,
            client=client,
            solver_name=solver_name,
            solver_options=solver_options,
            extra_functionality=extra_functionality,
            reference_bus=reference_bus,
            ftr_price=ftr_price,
            **pypsa_options,
        )
        return nodal.clear(self._n, options, store, day_ahead)

    def extra_functionality(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        """Add the market to the model of `n`. Pass this to `n.optimize`, then call `results`.

        Examples
        --------
        >>> _ = n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
        """
        hook.add_market(n)

    def results(
        self, *, reference_bus: str | Sequence[str] | None = None, ftr_price: str = "congestion"
    ) -> xr.DataTree:
        """Return the result of a model solved with `extra_functionality`. The options are as in `clear`.

        Examples
        --------
        >>> _ = n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
        >>> n.gtsp.results().totals.congestion_rent.item()
        3000.0
        """
        return hook.read_results(self._n, reference_bus=reference_bus, ftr_price=ftr_price)

    def to_pypsa(self, result: xr.DataTree) -> pypsa.Network:
        """Return a plain PyPSA network that holds the whole market of `result`, on its snapshots.

        Each bid, and each end of a transaction, becomes a Load with its scheduled power. Every dispatch is
        written both as an output and as a set point, so supply and demand balance in `statistics`, `lpf` and
        `pf`. A warning names any topology or phase shift that PyPSA cannot represent.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.to_pypsa(n.gtsp.clear()).loads_t.p.iloc[0].tolist()
        [400.0, -20.0, 20.0]
        """
        return export.to_pypsa(self._n, result)

    def verify(self, result: xr.DataTree, *, detail: bool = False) -> pd.DataFrame:
        """Check a result against five identities, using only the network's inputs and `result`.

        Returns
        -------
        pandas.DataFrame
            One row for each identity, or with `detail` one row for each check. `residual` is the largest
            relative violation, and `ok` says whether it is at most 1e-6. For a pricing rule other than
            "fixed", `skipped` names the checks that do not apply to it.

        Examples
        --------
        >>> all(n.gtsp.verify(n.gtsp.clear()).ok)
        True
        """
        return (zonal_verification if is_zonal(result) else verification).verify(self._n, result, detail)
