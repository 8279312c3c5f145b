"""The greatest volume of transactions that the conventional method can schedule in full."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.prices import fixed_integer_prices
from pypsa_gtsp.clearing.windows import Plan
from pypsa_gtsp.errors import InfeasibleError
from pypsa_gtsp.market import Curves, Market
from pypsa_gtsp.market.offers import can_switch
from pypsa_gtsp.solve import FEASIBILITY
from pypsa_gtsp.studies.tasks import ENDLESS_MW, Share, has_independent_frames, run_shares
from pypsa_gtsp.studies.variations import Volume

_BISECTED_TO = 1e-4


def critical_factor(market: Market, options: Options, factors: np.ndarray, clears: np.ndarray) -> float:
    """Return the greatest factor at which TSP clears: inf if there is no end to them, NaN if there is none.

    `clears` says at which of `factors` it is known to.
    """
    options = replace(options, mode="tsp")
    plan = Plan.of(market, options)
    if plan.is_rolling:
        return _bisected(market, options, factors, clears)
    shares = run_shares(_feasible_range, market, options, plan, np.ones(1), clears.any())
    least, greatest = np.array([found for _, _, found in shares]).T
    return float(greatest.min()) if least.max() <= greatest.min() + FEASIBILITY else np.nan


def _feasible_range(share: Share, is_feasible: bool) -> tuple[float, float]:
    """Return the least and the greatest factor at which a window clears.

    Counterflows may be all that lets a market clear, so the least need not be zero. It is not
    sought if some factor is known to be feasible.
    """
    endless = ENDLESS_MW / max(Curves.of(share.market, "Transaction").mw.max(), 1.0)
    most = min(10.0, endless) if can_switch(share.market) else endless
    while True:
        extreme = _extreme_factor(share, most)
        greatest = extreme(1)
        if not (is_cut_off := np.isclose(greatest, most)) or most == endless:
            return 0.0 if is_feasible else extreme(-1), np.inf if is_cut_off else greatest
        most = min(100 * most, endless)


def _extreme_factor(share: Share, most: float) -> Callable[[int], float]:
    """Make the factor a variable from 0 to `most`, and return what finds its highest (1) or lowest (-1)."""
    problem = share.problem(Volume(), "tsp", most)
    program, matrices = problem.program, problem.matrices
    scheduled = by_frame(matrices.columns("gtsp-Transaction-p", "Transaction"))
    # Independent frames get a factor each, so that they can still be solved one by one.
    count = len(scheduled) if has_independent_frames(share.market, share.options) else 1
    owners = np.repeat(np.arange(len(scheduled)) % count, scheduled.shape[1])
    requests = Curves.of(share.market, "Transaction").mw.ravel()
    per_factor = sp.csr_array((requests, (scheduled.ravel(), owners)), (len(program.cost), count))

    lower, upper = program.lower.copy(), program.upper.copy()
    lower[scheduled] = upper[scheduled] = 0.0
    costless = replace(program, cost=0 * program.cost, hessian=None, lower=lower, upper=upper)

    def extreme(sense: int) -> float:
        ends = np.zeros(count), np.full(count, most)
        solution = problem.solve(
            costless.with_columns(np.full(count, -sense), *ends, program.matrix @ per_factor)
        )
        return float(sense * (sense * solution.x[-count:]).min()) if solution.found else np.nan

    return extreme


def _bisected(market: Market, options: Options, factors: np.ndarray, clears: np.ndarray) -> float:
    """A rolling horizon is no one program, so it is searched between the factors that were swept."""
    if not clears.any() or clears[factors.argmax()]:
        return np.nan
    low = factors[clears].max()
    high = factors[factors > low].min()
    while high - low > _BISECTED_TO * max(high, 1.0):
        middle = (low + high) / 2
        try:
            Pipeline(pricing_rule=fixed_integer_prices, explains_infeasibility=False).clear(
                Volume().applied(market, middle), options
            )
        except InfeasibleError:
            high = middle
        else:
            low = middle
    return float(low)
