"""The preferred schedule: what every transaction, and the pool, would inject if the grid had no limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import by_frame, selection, times
from pypsa_gtsp.auctions.fixed_grid import changes_to_the_grid, held_shift
from pypsa_gtsp.auctions.relief.copies import is_from_a_copy, pool_injection, with_own_links
from pypsa_gtsp.auctions.relief.held_reserve import reserved_room
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import KINDS, TRADES
from pypsa_gtsp.errors import InfeasibleError, InputError, listing, raise_faults
from pypsa_gtsp.market import Curves, Market, System
from pypsa_gtsp.settlement import GROUPS, PASSIVE_GROUPS, Groups, groups_of
from pypsa_gtsp.settlement.alignment import cleared_snapshots, frame_positions
from pypsa_gtsp.settlement.schema import TRADE_GROUPS, with_virtual_bids

POOL = "pool"
TOLERANCE = 1e-6
"""MW that count as none: above what a solver leaves over."""

_POOL_TRADES = [kind for kind, trade in TRADES.items() if not trade.is_bilateral]
_SHAPE_THE_POOL = (*_POOL_TRADES, "Hub", "PlannedOutage", "Commitment", "Reserve", "ReserveOffer")
_POOL_MEMBERS = ("Generator", "Load", "StorageUnit", "Store", "Link", "Process", *_POOL_TRADES)
_SAME_NAMES = ("buses", "generators", "links", "transactions")
_SAME_IN_A_COPY = ("generators", "storage_units", "stores", "processes", "links", *TRADE_GROUPS)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Every array is by (*frames, name)."""

    traded: np.ndarray
    """The MW of each transaction."""
    held_shift: np.ndarray
    """The degrees at which each transformer with an optimised phase shift stays; 0 for the others."""
    pool: np.ndarray
    """What the pool, links included, injects at each bus."""
    link_flow: np.ndarray
    dispatch: np.ndarray
    """Of each generator."""
    capacity: np.ndarray
    """Of each generator, after any expansion."""
    link_capacity: np.ndarray
    reserved_below: np.ndarray
    reserved_above: np.ndarray
    """The part of each generator's range that its reserve takes."""

    def window(self, snapshots: np.ndarray) -> Schedule:
        return Schedule(*(getattr(self, field.name)[..., snapshots, :] for field in fields(self)))


def has_pool(system: System) -> bool:
    return any(len(system.names(component)) for component in _POOL_MEMBERS)


def party_names(system: System) -> pd.Index:
    """A *party* is whatever an overload is allocated to: each transaction, and then the pool."""
    names = system.names("Transaction")
    return names.append(pd.Index([POOL], dtype=object)) if has_pool(system) else names


def scheduled_market(
    n: pypsa.Network, result: xr.DataTree | None, options: Options
) -> tuple[Market, Schedule]:
    """Return the market and its preferred schedule: that of a clearing's `result`, if there is one."""
    if result is not None:
        options = _options_for(n, result, options)
    market = options.market_of(n)
    raise_faults(list(_unsupported(market)))
    schedule = _unconstrained(market, options) if result is None else _cleared(market, groups_of(result))
    raise_faults(list(_imbalances(market, schedule)))
    return market, schedule


def _unsupported(market: Market) -> Iterator[str]:
    system = market.system
    if has_pool(system) and POOL in system.names("Transaction"):
        yield f"Transaction {POOL!r}: that is the pool's name in an adjustment auction. Rename it."
    needs = "s_nom_extendable is set, but an adjustment auction needs fixed ratings"
    yield from changes_to_the_grid(market, "an adjustment auction", needs)


def _unconstrained(market: Market, options: Options) -> Schedule:
    system, traded = market.system, Curves.of(market, "Transaction").mw
    # Without limits any shift is optimal, so a clearing's would be arbitrary.
    shift = held_shift(system, system.dense("Transformer", "phase_shift"), 0.0)
    if has_pool(system):
        groups = _clear_pool(market, options)
        return _with_pool(system, groups, traded, shift, _injection(system, groups))
    pool, none = (np.zeros((*system.frames.shape, count)) for count in (len(system.buses), 0))
    return Schedule(traded, shift, pool, *[none] * 6)


def _clear_pool(market: Market, options: Options) -> Groups:
    """Clear the pool alone: each transaction balances itself, so it cannot change that dispatch.

    Offers and `engine` are kept out too, so that every call picks the same of several equal optima.
    """
    system = market.system
    with _internals.quiet():
        work = _internals.working_copy(system.n)
    for name, kind in KINDS.items():
        if name not in _SHAPE_THE_POOL and market.has(name):
            storage.delete(work, kind, system.names(name))
    pool = Market(System(work, system.positions, system.weighs_periods))
    try:
        cleared = Pipeline().clear(
            pool, Options(mode="unconstrained", solver=options.solver, model=options.model)
        )
    except InfeasibleError as error:
        raise InfeasibleError(f"The pool has no preferred schedule. {error}") from error
    # This warns of a dispatch that is not proven optimal.
    cleared.record.attributes()
    return cleared.groups


def _options_for(n: pypsa.Network, result: Any, options: Options) -> Options:
    """Take the snapshots, unless the user chose some, and the weighting of periods from a clearing."""
    if not isinstance(result, xr.DataTree) or not {*_SAME_NAMES, *PASSIVE_GROUPS} <= set(result.children):
        raise InputError("schedule must be the result of a clearing, such as n.gtsp.clear().")
    snapshots = cleared_snapshots(n, result["lines"].flow, "schedule")
    weighs_periods = options.model.get("multi_investment_periods") or result.attrs.get(
        "multi_investment_periods"
    )
    return replace(
        options,
        snapshots=snapshots if options.snapshots is None else options.snapshots,
        model={**options.model, "multi_investment_periods": bool(weighs_periods)},
    )


def _cleared(market: Market, groups: Groups) -> Schedule:
    """Take the injections of a clearing. Its lines may differ from the network's, as after a fault."""
    system = market.system
    is_copy = is_from_a_copy(system, groups)
    groups = _aligned(system, groups, is_copy)
    if any(groups[group].flow.isnull().any() for group in (*PASSIVE_GROUPS, "links")):
        raise InputError("The schedule has no flows: its market did not clear.")
    if any(groups[group].loss.any() for group in PASSIVE_GROUPS):
        raise InputError("The schedule has losses, but an adjustment auction is lossless.")
    shift = groups["transformers"].phase_shift.reindex(name=list(system.names("Transformer"))).to_numpy()
    shift = held_shift(
        system, np.where(np.isnan(shift), system.dense("Transformer", "phase_shift"), shift), 0.0
    )
    trades = groups["transactions"]
    if is_copy:
        return _with_pool(system, groups, trades.p.to_numpy(), shift, pool_injection(market, groups))
    moved = np.any(
        [trades[end].to_numpy() != market["Transaction"][end].to_numpy() for end in ("source", "sink")],
        axis=0,
    )
    if len(names := system.names("Transaction")[moved]):
        raise InputError(f"Transaction {listing(map(repr, names))}: the schedule has another source or sink.")
    traded = trades.p.to_numpy()
    pool = _injection(system, groups) - times(traded, market.transfer("Transaction"))
    return _with_pool(system, groups, traded, shift, pool)


def _aligned(system: System, groups: Groups, is_copy: bool) -> Groups:
    """Put a clearing's groups on the market's frames, and in the order of its names."""
    at = frame_positions(system, groups["lines"].flow, "schedule", "schedule")
    same_names = _SAME_IN_A_COPY if is_copy else _SAME_NAMES
    groups = with_virtual_bids(groups)
    aligned = {
        group: groups[group].isel(at).transpose(*system.frames.dims, "name")
        for group in (*same_names, *PASSIVE_GROUPS, *{"reserves", "reserve_offers"}.intersection(groups))
    }
    if is_copy:
        aligned["links"] = with_own_links(system, aligned["links"])
    for group in same_names:
        names, own = system.names(GROUPS[group].component), aligned[group].indexes["name"]
        if len(odd := names.symmetric_difference(own)):
            raise InputError(
                f"The schedule's {group} are not this network's: only one has {listing(map(repr, odd))}."
            )
        aligned[group] = aligned[group].isel(name=own.get_indexer(names))
    return aligned


def _injection(system: System, groups: Groups) -> np.ndarray:
    """All that a clearing injects into lines and transformers."""
    injection = np.zeros((*system.frames.shape, len(system.buses)))
    for group in PASSIVE_GROUPS:
        start, end = (
            selection(system.buses.get_indexer(groups[group][bus].to_numpy()), len(system.buses))
            for bus in ("bus0", "bus1")
        )
        injection += times(groups[group].flow.to_numpy(), start - end)
    return injection


def _with_pool(
    system: System, groups: Groups, traded: np.ndarray, shift: np.ndarray, pool: np.ndarray
) -> Schedule:
    def capacity(group: str, like: np.ndarray) -> np.ndarray:
        return np.broadcast_to(groups[group].capacity.to_numpy()[..., np.newaxis, :], like.shape)

    flow, dispatch = groups["links"].flow.to_numpy(), groups["generators"].p.to_numpy()
    capacities = capacity("generators", dispatch), capacity("links", flow)
    return Schedule(traded, shift, pool, flow, dispatch, *capacities, *reserved_room(system, groups))


def _imbalances(market: Market, schedule: Schedule) -> Iterator[str]:
    system, transfer = market.system, market.transfer("Transaction")
    crossing = np.zeros(transfer.shape[0], dtype=bool)
    pool, left_over = by_frame(schedule.pool), np.zeros(system.frames.size)
    for topology, frames in system.grid.topologies():
        largest = by_frame(schedule.traded)[frames].max(axis=0)
        crossing |= abs(transfer @ topology.island_sums.T).sum(axis=1) * largest > TOLERANCE
        unexplained = pool[frames] @ topology.island_sums.T if has_pool(system) else pool[frames]
        left_over[frames] = np.abs(unexplained).max(axis=1)
    if crossing.any():
        yield (
            f"Transaction {listing(map(repr, system.names('Transaction')[crossing]))}: source and sink are "
            "in different islands, so it causes no flow of its own."
        )
    elif left_over.max() > TOLERANCE * max(1.0, np.abs(pool).max() / 100):
        frame = int(left_over.argmax())
        yield (
            f"The schedule does not balance on this network: in {system.describe_frame(frame)}, "
            f"{left_over[frame]:.6g} MW are left over. The schedule was cleared with other islands, "
            "loads or transactions."
        )
