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
            "gtsp": transactions bid for transmission. "tsp": all run in full.
            "unconstrained": lines, transformers and flowgates have no limits.
        outages
            None; "listed" for the active `Contingency` rows; "all" for those and each single branch whose
            loss splits no island; "circuits" for the same with one circuit of a line at a time; or a list
            of branches, in which a list is one outage of several, `("Contingency", name)` is a listed one
            and `("Circuit", name)` is one circuit of a line.
        engine
            "lazy" adds only the limits that matter, "full" hands over the whole model, and
            "auto" chooses. The optimum is the same.
        window
            Snapshots per model. Independent snapshots are split without it.
        client
            A `dask.distributed.Client` to run independent windows, scenarios and partitions on.
        solver_name, solver_options
            Any linopy solver, or "piqp". By default HiGHS, and PIQP for quadratic costs.
        extra_functionality
            As in PyPSA. It gets a copy of the network whose model holds the market.
        overlap
            Further snapshots that each window looks ahead. Their results are dropped.
        cyclic
            With "window", cyclic storage starts from its initial level, and each window ends no lower.
        store
            A folder to write each window to as it finishes, such as "year.zarr". The result is then
            opened lazily, and PyPSA's outputs are not filled. The same call resumes a run that has stopped.
        workers
            How many local processes solve windows side by side.
        partitions
            Cut a rolling horizon into so many parts, which can run side by side.
        warm_up
            How many snapshots early each partition but the first starts; one window by default.
        commitment
            Fixes the statuses of committable units. It is an earlier result, or a DataFrame by snapshot and
            unit in which NaN leaves a status free, or the path of either.
        uplift_period
            The number of snapshots for which uplift is worked out at a time, such as 24 for days.
        pricing
            How discrete choices are priced. "fixed": as if they were given. "fast_start": fast-start units
            may be partly on. "convex_hull": each participant may mix its schedules. The schedule is the same.
        day_ahead
            The result of the day-ahead market, or the path of a stored one. The network is then cleared as
            the real-time market: units keep their statuses, and virtual bids and rights take no part.
        outage_rating
            The post-outage rating, as a factor on the normal one, where no `Rating` gives one.
        monitored
            The only lines and transformers that have limits. Flowgates always have.
        skip_unsupported
            Whether to leave out what cannot be represented, where `monitored` is the `Path` of a .mon file.
        min_kv
            Only branches at or above this voltage have limits, and fail in "all" and "circuits".
        penalty
            The price per MWh of an overload, where no `Rating` gives one. By default limits are hard.
        reference_bus
            The bus whose price is its island's energy component, or one for each of some islands.
        ftr_price
            Whether rights settle on the "congestion" component or on the whole "lmp".
        **pypsa_options
            Arguments of `n.optimize`, such as `transmission_losses` and `multi_investment_periods`.

        Raises
        ------
        InputError, InfeasibleError, SolverError
            The network's outputs then stay as they were.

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
        """Return the result of a model solved with `extra_functionality`. The options are `clear`'s.

        Examples
        --------
        >>> _ = n.optimize(extra_functionality=n.gtsp.extra_functionality, log_to_console=False)
        >>> n.gtsp.results().totals.congestion_rent.item()
        3000.0
        """
        return hook.read_results(self._n, reference_bus=reference_bus, ftr_price=ftr_price)

    def to_pypsa(self, result: xr.DataTree) -> pypsa.Network:
        """Return a plain PyPSA network that holds the whole market of `result`, on its snapshots.

        Each bid and each end of a transaction is a Load at its schedule, and every dispatch is both an
        output and a set point, so `statistics`, `lpf` and `pf` balance. A warning names any topology
        or phase shift that PyPSA cannot hold.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.to_pypsa(n.gtsp.clear()).loads_t.p.iloc[0].tolist()
        [400.0, -20.0, 20.0]
        """
        return export.to_pypsa(self._n, result)

    def verify(self, result: xr.DataTree, *, detail: bool = False) -> pd.DataFrame:
        """Recompute the five identities from the network's inputs and `result` alone.

        Returns
        -------
        pandas.DataFrame
            One row an identity, or with `detail` one row a check. `residual` is the largest
            relative breach, and `ok` says whether it is at most 1e-6. For a pricing rule other than
            "fixed", `skipped` names the checks that do not apply to it.

        Examples
        --------
        >>> all(n.gtsp.verify(n.gtsp.clear()).ok)
        True
        """
        return (zonal_verification if is_zonal(result) else verification).verify(self._n, result, detail)
