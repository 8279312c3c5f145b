"""The simultaneous feasibility test."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.auctions.rights.loading import Loading
from pypsa_gtsp.auctions.rights.offering import Offering, OfferTerms
from pypsa_gtsp.auctions.rights.routing import Routing, route
from pypsa_gtsp.auctions.rights.schema import VIOLATIONS
from pypsa_gtsp.auctions.rights.tables import ByBlock, LimitTable, grid_groups, hours_of, totals
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.errors import InfeasibleError, listing, warn
from pypsa_gtsp.market.holdings import Holdings
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.security import DIRECTIONS, INTACT, SIGNS, Limits
from pypsa_gtsp.settlement import as_tree

# An overload of this many MW is a solver's rounding, so the awards of an auction pass.
TOLERANCE = 1e-5

_MOST_NAMED = 40


@dataclass(frozen=True, eq=False)
class State:
    """The grid in one block, with some rights on it."""

    loading: Loading
    routing: Routing

    @property
    def link_excess(self) -> np.ndarray:
        """By (side, transmission link)."""
        return np.outer(SIGNS, self.routing.link_flow) - self.loading.block.link_limit


def ftr_feasibility(n: pypsa.Network, options: Options, share: float) -> xr.DataTree:
    market = options.market_of(n)
    holdings = Holdings(market)
    if len(untested := holdings.never_covered):
        message = (
            f"FTR {listing(map(repr, untested))}: its term and time_of_use cover no snapshot, "
            "so it is not tested."
        )
        warn(message)
    offering = Offering.of(market, OfferTerms(options, share, holdings))
    states = list(with_progress(held_states(offering), len(offering.blocks), "Testing rights"))
    violations = find_violations(offering, states)
    elements, links = loadings(states)
    elements = {**elements, "overload": [_overload(state.loading.worst()[0]) for state in states]}
    links = {**links, "overload": [_overload(state.link_excess) for state in states]}
    overloads = violations.overload.to_numpy()
    groups = grid_groups(market, offering.blocks, elements, links) | {
        "violations": violations,
        "totals": totals(violations=len(overloads), largest_overload=overloads.max(initial=0.0)),
    }
    return as_tree(groups, {"kind": "ftr_feasibility", "feasible": int(not len(overloads)), **offering.attrs})


def held_states(offering: Offering, exact: bool = True) -> Iterator[State]:
    """Put the held rights on each block. Unless `exact`, only loadings beyond a limit are sure."""
    for block in offering.blocks:
        mw = np.r_[block.held, np.zeros(len(block.bidding))]
        routing = route(offering.loader, block, mw)
        yield State(offering.loader.loading(block, mw, routing.link_flow, -np.inf if exact else 0.0), routing)


def find_violations(offering: Offering, states: Sequence[State]) -> xr.Dataset:
    """A row for each limit that a block passes with no outage, and one where an outage is worse."""
    rows = LimitTable(offering.market, VIOLATIONS)
    for state in states:
        loading, block = state.loading, state.loading.block
        worst_outage, intact = loading.worst()[1], np.asarray(INTACT)
        elements, links = np.arange(loading.limit.shape[1]), np.arange(block.link_limit.shape[1])
        for numbers, mw, limit, outage in (
            (elements, loading.normal, loading.limit, intact),
            (
                elements,
                np.where(worst_outage == INTACT, -np.inf, loading.after_outage),
                loading.outage_limit,
                worst_outage,
            ),
            (rows.first_link + links, np.outer(SIGNS, state.routing.link_flow), block.link_limit, intact),
            (
                rows.first_island + block.topology.references,
                np.outer(SIGNS, state.routing.stranded),
                0.0,
                intact,
            ),
        ):
            at = side, position = np.nonzero(mw - limit > TOLERANCE)
            sizes, outages = (np.broadcast_to(each, mw.shape)[at] for each in (limit, outage))
            values = {"loading": mw[at], "limit": sizes, "overload": mw[at] - sizes}
            rows.add(
                Limits.of(block.frame, numbers[position], outages, side),
                hours=hours_of(offering.market, block),
                **values,
            )
    return rows.group("violation", offering.blocks)


def require_feasible(offering: Offering, states: Sequence[State], proviso: str = "") -> None:
    """Raise InfeasibleError with the limits that the held rights break, the worst first."""
    violations = (
        find_violations(offering, states)
        .to_dataframe()
        .sort_values("overload", ascending=False, kind="stable")
    )
    lines = []
    for row in violations.head(_MOST_NAMED).itertuples():
        frames = offering.blocks[row.block].frames
        where = offering.market.system.describe_frame(frames[0])
        where += f" and {len(frames) - 1} more like it" if len(frames) > 1 else ""
        if row.component == "Island":
            how = "out of" if row.direction == DIRECTIONS[0] else "into"
            fault = f"no link can take {row.overload:.6g} MW {how} the island of bus {row.branch!r}"
        else:
            fault = f"{row.component} {row.branch!r} is {row.overload:.6g} MW over its {row.direction} limit"
            fault += f" of {row.limit:.6g} MW" + (f" after the outage of {row.outage}" if row.outage else "")
        lines.append(f"- {where}: {fault}")
    if len(violations) > _MOST_NAMED:
        lines.append(f"- and {len(violations) - _MOST_NAMED} more, which ftr_feasibility lists")
    if lines:
        raise InfeasibleError("\n".join([f"The held rights alone are not feasible{proviso}:", *lines]))


def loadings(states: Sequence[State]) -> tuple[ByBlock, ByBlock]:
    """The variables of elements and those of links that a test and an auction both report."""
    after_outage = np.array([state.loading.after_outage for state in states])
    elements = _by_direction(
        loading=np.array([state.loading.normal for state in states]),
        outage_loading=np.where(np.isfinite(after_outage), after_outage, np.nan),
        limit=np.array([state.loading.limit for state in states]),
    )
    limits = _by_direction(limit=np.array([state.loading.block.link_limit for state in states]))
    return elements, {"flow": [state.routing.link_flow for state in states], **limits}


def _by_direction(**values: np.ndarray) -> ByBlock:
    return {
        f"{name}_{direction}": each[:, side]
        for name, each in values.items()
        for side, direction in enumerate(DIRECTIONS)
    }


def _overload(excess: np.ndarray) -> np.ndarray:
    return np.where(excess > TOLERANCE, excess, 0.0).max(axis=0)
