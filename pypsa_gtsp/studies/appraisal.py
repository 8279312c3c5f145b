"""Solve a market with additions of given sizes, on one model or window by window."""

from typing import Any

import numpy as np

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.record import Record, option_attributes
from pypsa_gtsp.clearing.windows import Plan
from pypsa_gtsp.market import Market
from pypsa_gtsp.studies.additions import Additions, with_assets
from pypsa_gtsp.studies.extended import Appraisal, ExtendedModel
from pypsa_gtsp.studies.tasks import Share, run_shares


class Appraiser:
    """Keeps its model if one holds the whole horizon. Otherwise each call builds each window's once."""

    shape: tuple[int, ...] = ()
    """That of one value."""

    def __init__(self, market: Market, options: Options) -> None:
        self.market, self._options = market, options
        self._plan = Plan.of(market, options)
        self.is_rolling = self._plan.is_rolling
        self.is_warm = len(self._plan.windows) == 1 and options.client is None and options.worker_count == 1
        self._model: ExtendedModel | None = None
        self._records: list[Record] = []

    def run(
        self, additions: Additions, sizes: np.ndarray, watched: Additions | None = None
    ) -> list[Appraisal]:
        """Solve for each row of sizes by (appraisal, addition). A lone addition may have the size inf."""
        watched = additions if watched is None else watched
        plan, solve = self._plan, self._solve_warm if self.is_warm else _solve_share
        if self.is_rolling:
            plan, solve = Plan.whole(self.market.system), _solve_rolling
        sums: dict[int, Appraisal] = {}
        shares = run_shares(solve, self.market, self._options, plan, sizes, additions, watched)
        for window, positions, found in shares:
            for position, appraisal in zip(positions, found, strict=True):
                appraisal = appraisal.weighted(window.probability(self.market.system))
                sums[position] = sums[position] + appraisal if position in sums else appraisal
        appraisals = [sums[position] for position in range(len(sizes))]
        self._records += [appraisal.record for appraisal in appraisals]
        return appraisals

    def mean_prices(self, appraisal: Appraisal, additions: Additions) -> np.ndarray:
        """Each addition's price, or price difference, as a mean over the hours."""
        return additions.spreads(appraisal.earnings) / float(self.market.system.weight.sum())

    def attributes(self) -> dict[str, Any]:
        """Describe the options and the loosest solution so far."""
        options = option_attributes(self.market, self._options)
        return options | Record.loosest(self._records).attributes()

    def _solve_warm(self, share: Share, additions: Additions, watched: Additions) -> list[Appraisal]:
        self._model = self._model or ExtendedModel(share.market, share.options)
        return _solve_each(self._model, share, additions, watched)


def _solve_share(share: Share, additions: Additions, watched: Additions) -> list[Appraisal]:
    return _solve_each(ExtendedModel(share.market, share.options), share, additions, watched)


def _solve_each(
    model: ExtendedModel, share: Share, additions: Additions, watched: Additions
) -> list[Appraisal]:
    return [
        model.solve(additions, sizes, watched) for sizes in share.tracked(share.points, len(share.points))
    ]


def _solve_rolling(share: Share, additions: Additions, watched: Additions) -> list[Appraisal]:
    """Each size leaves each window another state to start from, so each is cleared by itself."""
    appraisals = []
    for sizes in share.tracked(share.points, len(share.points)):
        market = with_assets(share.market, additions, sizes)
        cleared = Pipeline().clear(market, share.options)
        record, lmp = cleared.record, cleared.groups["buses"].lmp.fillna(0).to_numpy()
        turnover = abs(record.objective)
        appraisals.append(
            Appraisal.at_prices(market, lmp, watched, record=record, turnover=turnover, is_convex=False)
        )
    return appraisals
