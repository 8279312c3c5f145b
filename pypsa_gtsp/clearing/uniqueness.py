"""Say where a right or a transaction is settled on a price that is one of many."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.coupling import Coupling
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.errors import SolverError, warn
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.holdings import Holdings, labels_of, on_flowgates
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW
from pypsa_gtsp.model.voltage_law import VOLTAGE_LAW_ROWS
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.solve import Solution
from pypsa_gtsp.solve.duals import PriceFreedom

PATH_KINDS = ("FTR", "Transaction", "VirtualBid")

# Per MWh.
_NARROW = 0.01
# The search ends once it has more than it can name.
_MOST_NAMED = 10


@dataclass(frozen=True)
class AmbiguousPrice:
    """A right or transaction, a frame, and the range of its price difference then."""

    who: str
    when: str
    low: float
    high: float


def price_freedom(problem: Problem, solution: Solution, has_own_rows: bool = False) -> PriceFreedom:
    is_voltage_law = problem.matrices.rows_named(VOLTAGE_LAW_ROWS)
    return PriceFreedom(problem.program, problem.wiring, solution, is_voltage_law, by_angles=has_own_rows)


def price_differences(market: Market, kind: str) -> sp.csr_array:
    """What each right or transaction is settled on, as weights by (name, bus or flowgate) on prices."""
    at_buses, gates = -market.transfer(kind), len(market.system.names("Flowgate"))
    if kind == "FTR":
        return sp.hstack([at_buses, on_flowgates(market.system, labels_of(market, kind))], format="csr")
    return sp.hstack([at_buses, sp.csr_array((at_buses.shape[0], gates))], format="csr")


def prices_of(groups: Groups) -> np.ndarray:
    """By (frame, bus or flowgate)."""
    return np.hstack([by_frame(groups["buses"].lmp.data), by_frame(groups["flowgates"].shadow_price.data)])


@dataclass(frozen=True, eq=False)
class UniquenessCheck:
    paths: dict[str, sp.csr_array]
    """The price differences of each kind, which a window would be slow to read again."""

    def __call__(self, problem: Problem, solution: Solution, groups: Groups) -> list[AmbiguousPrice]:
        freedom = price_freedom(problem, solution)
        found = (
            _ambiguous_prices(problem.market, kind, sums, freedom, groups)
            for kind, sums in self.paths.items()
        )
        try:
            return list(chain.from_iterable(found))
        except SolverError as error:
            # The prices themselves are checked and right, so the clearing stands.
            warn(f"The check of whether the prices are unique failed. {error}")
            return []


def uniqueness_check(market: Market, options: Options) -> UniquenessCheck | None:
    """Where snapshots depend on each other, or may, the search is too long to be made unasked."""
    kinds = list(filter(market.has, PATH_KINDS))
    if not kinds or options.pricing != "fixed":
        return None
    if options.extra_functionality or not Coupling.of(market).is_independent:
        return None
    return UniquenessCheck({kind: price_differences(market, kind) for kind in kinds})


def _ambiguous_prices(
    market: Market, kind: str, sums: sp.csr_array, freedom: PriceFreedom, groups: Groups
) -> Iterator[AmbiguousPrice]:
    if not len(frames := freedom.frames(sums)):
        return
    names, prices = market.system.names(kind), prices_of(groups)
    mw_at: Callable[[int], np.ndarray]
    if kind == "FTR":
        holdings = Holdings(market)
        mw_at, floor = holdings.at, np.where(holdings.rights.hedge == "option", 0.0, -np.inf)
    else:
        mw_at, floor = (
            by_frame(groups[KINDS[kind].list_name].p.data).__getitem__,
            np.full(len(names), -np.inf),
        )
    is_named = np.zeros(len(names), dtype=bool)
    for frame in frames:
        changes, slopes = freedom.slopes(frame, sums)
        at_stake = (
            np.abs(slopes).sum(axis=1)
            * ~is_named
            * np.where((mw := np.abs(mw_at(frame))) > NEGLIGIBLE_MW, mw, 0)
        )
        suspects = np.flatnonzero(at_stake)
        suspects = suspects[np.argsort(-at_stake[suspects], kind="stable")]
        # The likeliest few mostly end the search.
        for some in filter(len, np.split(suspects, [_MOST_NAMED + 1])):
            low, high = sums[some] @ prices[frame] + freedom.room(frame, changes, slopes[some])
            for k in np.flatnonzero(high > np.maximum(low, floor[some]) + _NARROW):
                is_named[some[k]] = True
                yield AmbiguousPrice(
                    f"{kind} {names[some[k]]!r}", market.system.describe_frame(frame), low[k], high[k]
                )
                if is_named.sum() > _MOST_NAMED:
                    return


def warn_of_ambiguous_prices(prices: Iterable[AmbiguousPrice]) -> None:
    widest: dict[str, AmbiguousPrice] = {}
    for price in sorted(prices, key=lambda price: (price.low - price.high, price.who, price.when)):
        widest.setdefault(price.who, price)
    if not widest:
        return
    first, *others = widest.values()
    also = ", ".join(price.who for price in others[: _MOST_NAMED - 1]) + " and more" * (
        len(widest) > _MOST_NAMED
    )
    warn(
        f"The price difference of {first.who} is not unique: in {first.when}, any value from "
        f"{first.low:z,.2f} to {first.high:z,.2f} is as valid as the one reported."
        + (f" The price differences of {also} are not unique either." if others else "")
        + " n.gtsp.price_ranges gives the range in every snapshot."
    )
