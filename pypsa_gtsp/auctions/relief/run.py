"""Relieve congestion from end to end."""

from dataclasses import replace

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.auctions.relief.accounts import settle
from pypsa_gtsp.auctions.relief.auction import Outcome, hold_auction
from pypsa_gtsp.auctions.relief.headroom import check_headroom, warn_of_reversals
from pypsa_gtsp.auctions.relief.model import OFFER
from pypsa_gtsp.auctions.relief.preferred import Preferred
from pypsa_gtsp.auctions.relief.results import result_groups
from pypsa_gtsp.auctions.relief.rules import Rules
from pypsa_gtsp.auctions.relief.schedule import party_names, scheduled_market
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.record import largest_overloads, option_attributes, warn_of_overloads
from pypsa_gtsp.clearing.runner import WindowTask, run_windows
from pypsa_gtsp.clearing.windows import Plan, cut
from pypsa_gtsp.security import Limits
from pypsa_gtsp.settlement import as_tree

# The most numbers in one variable by transaction for which detail="auto" gives every branch: 16 MB.
_SMALL = 2_000_000
# Buses, branches and offers times frames in one model.
_WINDOW_SIZE = 1_000_000
# A part stands in a dense row for every overload, and so weighs as much as this many offers.
_PART_SIZE = 4


def relieve(n: pypsa.Network, rules: Rules, result: xr.DataTree | None, options: Options) -> xr.DataTree:
    market, schedule = scheduled_market(n, result, options)
    check_headroom(market, schedule)
    system, elements = market.system, len(market.elements)
    preferred = Preferred(market, schedule, options.reference_bus, rules.free_links)

    size = system.frames.size * elements * max(len(party_names(system)), 1)
    every_outage = rules.detail == "all" or (
        rules.detail == "auto" and size * len(market.rules.outages) <= _SMALL
    )
    if rules.detail == "auto":
        rules = replace(rules, detail="all" if size <= _SMALL else "congested")
    outcome = _hold_auctions(preferred, rules, options, every_outage)
    warn_of_reversals(market, schedule, outcome.p)

    shown = np.full(elements, rules.detail == "all")
    if rules.detail == "congested":
        shown[outcome.limits.element[outcome.limits.is_intact]] = True
    wanted = Limits.of(*np.nonzero(np.broadcast_to(shown, (system.frames.size, elements))))
    accounts = settle(preferred, outcome, wanted, keep_parties=rules.detail != "none")

    warn_of_overloads(largest_overloads(market, accounts.unrelieved))
    attrs = {
        "kind": "relief",
        "formulation": rules.formulation,
        "separate_markets": int(rules.separate_markets),
        "find_must_run": int(rules.find_must_run),
        "free_links": int(rules.free_links),
        "detail": rules.detail,
        "every_outage": int(every_outage),
        "engine": outcome.engine or "none",
    }
    shared = option_attributes(market, options)
    attrs |= {name: value for name, value in shared.items() if name not in ("mode", "ftr_price")}
    return as_tree(result_groups(preferred, outcome, accounts, rules, shown), attrs)


def _hold_auctions(preferred: Preferred, rules: Rules, options: Options, every_outage: bool) -> Outcome:
    """Hold the auction window by window, so that a long horizon needs no large model."""
    system = preferred.system
    plan = Plan(cut(len(system.positions), options.window or _window_length(preferred, rules)))
    numbers, frames, outcomes = np.arange(system.frames.size).reshape(system.frames.shape), [], []

    def hold(task: WindowTask) -> Outcome:
        schedule = preferred.schedule.window(np.searchsorted(system.positions, task.market.system.positions))
        own = (
            preferred
            if task.market is preferred.market
            else replace(preferred, market=task.market, schedule=schedule)
        )
        return hold_auction(own, rules, task.options, every_outage)

    for window, _, outcome in run_windows([hold], preferred.market, options, plan, "Relieving windows"):
        frames.append(numbers[..., window.snapshots].ravel())
        outcomes.append(replace(outcome, limits=outcome.limits.on_frames(frames[-1])))

    def joined(field: str) -> np.ndarray:
        return np.concatenate([getattr(outcome, field) for outcome in outcomes])

    order = np.argsort(np.concatenate(frames))
    return Outcome(
        p=joined("p")[order],
        must_run=joined("must_run")[order],
        parts=joined("parts")[order],
        limits=Limits.joined(outcome.limits for outcome in outcomes),
        price=joined("price"),
        worst=joined("worst"),
        engine=next((outcome.engine for outcome in outcomes if outcome.engine), None),
        link_change=joined("link_change")[order],
    )


def _window_length(preferred: Preferred, rules: Rules) -> int:
    system = preferred.system
    per_offer = 1 + rules.by_transaction * _PART_SIZE * len(party_names(system))
    per_frame = len(system.buses) + len(system.branches) + per_offer * len(system.names(OFFER))
    return max(_WINDOW_SIZE * len(system.positions) // (per_frame * system.frames.size), 1)
