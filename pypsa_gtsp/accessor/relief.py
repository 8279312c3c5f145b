"""The methods of `n.gtsp` for the adjustment auction."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.auctions.relief import redispatch, run
from pypsa_gtsp.auctions.relief.rules import Rules
from pypsa_gtsp.clearing.options import Options


class ReliefMethods:
    _n: pypsa.Network

    def relieve(
        self,
        separate_markets: bool = True,
        formulation: str = "net",
        schedule: xr.DataTree | None = None,
        outages: Any = None,
        find_must_run: bool = False,
        *,
        snapshots: Any = None,
        outage_rating: float = 1.0,
        monitored: Sequence[Any] | None = None,
        skip_unsupported: bool = False,
        min_kv: float | None = None,
        penalty: float | None = None,
        engine: str = "auto",
        window: int | None = None,
        solver_name: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        reference_bus: str | Sequence[str] | None = None,
        multi_investment_periods: bool = False,
        detail: str = "auto",
        free_links: bool = False,
    ) -> xr.DataTree:
        """Buy the cheapest adjustments that remove all overloads, and allocate congestion to transactions.

        The network is left as it is.

        Parameters
        ----------
        separate_markets
            Whether the adjustments that belong to each transaction must sum to zero.
        formulation
            "net" relieves the total flows. "per_transaction" splits each adjustment by transaction,
            so that each part removes exactly that transaction's allocation.
        schedule
            The result of a nodal or zonal clearing, as the preferred schedule. It may be from a copy
            with other buses and the same generators. By default, every transaction is scheduled in full, and
            the pool is dispatched as if lines had no limits.
        outages, outage_rating, engine, window, solver_name, solver_options, multi_investment_periods
            As in `clear`.
        monitored, skip_unsupported, min_kv, penalty
            As in `clear`. An overload that remains, and pays the penalty, is reported as `unrelieved`.
        find_must_run
            Whether to find the offers without which the auction cannot clear. That takes more solves.
            Offers with a `contract_price` are always tested, and get that price where they must run.
        snapshots
            The snapshots to relieve; by default all, or those of `schedule`.
        reference_bus
            With "per_transaction", the bus that balances each transaction's part of the adjustments. For
            several islands, pass a list with one bus for each.
            By default it is the slack bus. It has no effect on "net".
        detail
            The branches for which `contribution`, `allocation` and `usage_charge` are reported: "all",
            "congested" or "none". With "congested", their dimension is `branch` instead of `name`. "auto"
            reports all branches as long as that takes at most two million numbers.
        free_links
            Whether transmission links may move too, within their limits and at their marginal cost.

        Returns
        -------
        xarray.DataTree
            With the groups `offers`, `buses`, `lines`, `transformers`, `flowgates`, `contingencies`,
            `transactions` and `totals`, `parts` for "per_transaction", and `links` for `free_links`.

        Raises
        ------
        InfeasibleError
            The message names the branches, and the MW that the offers cannot relieve.
        InputError, SolverError

        Examples
        --------
        >>> n.gtsp.add_redispatch_offers()
        >>> n.gtsp.relieve().totals.cost.item()
        9000.0
        """
        options = Options.parse(
            snapshots=snapshots,
            outages=outages,
            outage_rating=outage_rating,
            monitored=monitored,
            skip_unsupported=skip_unsupported,
            min_kv=min_kv,
            penalty=penalty,
            engine=engine,
            window=window,
            solver_name=solver_name,
            solver_options=solver_options,
            reference_bus=reference_bus,
            multi_investment_periods=multi_investment_periods,
        )
        return run.relieve(
            self._n,
            Rules(separate_markets, formulation, find_must_run, detail, free_links),
            schedule,
            options,
        )

    def add_redispatch_offers(
        self,
        markup: float | pd.Series | Mapping[str, float] = 0.0,
        *,
        relative_markup: float | pd.Series | Mapping[str, float] = 0.0,
        generators: str | Sequence[str] | None = None,
        schedule: xr.DataTree | None = None,
        steps: int = 10,
        ignore_coupling: bool = False,
        snapshots: Any = None,
        solver_name: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        multi_investment_periods: bool = False,
    ) -> None:
        """Add offers to move each generator up or down from the preferred schedule, at its marginal cost.

        Each `AdjustmentOffer` has its generator's name, and replaces that generator's earlier offers.

        Parameters
        ----------
        markup
            An amount per MWh that is added to the upward price and subtracted from the downward price. Pass
            one number, or one for each generator.
        relative_markup
            The same, as a share of the marginal cost: 0.1 is 10 %.
        generators
            The generators that make offers; by default all those at grid buses.
        schedule, snapshots, solver_name, solver_options, multi_investment_periods
            They set the preferred schedule, as in `relieve`. Pass the same values to both methods.
        steps
            The number of offers into which a quadratic cost is split. They are named "<generator> step 1" and
            so on.
        ignore_coupling
            Whether to make offers despite ramp limits, energy limits, maintenance and global
            constraints, which the adjustments may then break.

        Raises
        ------
        InputError, InfeasibleError, SolverError
            The network is then left as it was.

        Examples
        --------
        >>> n.gtsp.add_redispatch_offers(markup=2)
        >>> n.gtsp.table("AdjustmentOffer").up_price.tolist()
        [12.0, 42.0]
        """
        options = Options.parse(
            snapshots=snapshots,
            solver_name=solver_name,
            solver_options=solver_options,
            multi_investment_periods=multi_investment_periods,
        )
        pricing = redispatch.Pricing(markup, relative_markup, steps, ignore_coupling)
        redispatch.add_redispatch_offers(self._n, generators, pricing, schedule, options)
