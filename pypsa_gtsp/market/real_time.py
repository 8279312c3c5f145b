"""What sets a real-time market apart: who takes part, and the levels at which storage must end."""

import numpy as np
import pypsa

from pypsa_gtsp.arrays import per_unit
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.market.cycles import with_open_cycles
from pypsa_gtsp.market.market import ENDS_WINDOW, Market
from pypsa_gtsp.market.system import STORAGE, System

_FINANCIAL = ("VirtualBid", "FTRBid", "FTR")
_ROUNDING = 1e-9


def real_time_network(n: pypsa.Network) -> pypsa.Network:
    """Return a copy without virtual bids, rights and cycles of storage."""
    work = with_open_cycles(n)
    for kind in map(KINDS.__getitem__, _FINANCIAL):
        if len(names := storage.stored_names(work, kind)):
            storage.delete(work, kind, names)
    for component in ("Generator", "Link"):
        # A committable unit is switched off by its status. Any other needs limits of zero.
        limits = {key: work.get_switchable_as_dense(component, key) for key in ("p_min_pu", "p_max_pu")}
        is_out = cannot_run(*limits.values()) & ~work.c[component].static.committable
        for key, values in limits.items() if is_out.any(axis=None) else ():
            varies = is_out.any() | values.columns.isin(work.c[component].dynamic[key].columns)
            work.c[component].dynamic[key] = values.mask(is_out, 0.0).loc[:, varies]
    return work


def cannot_run(p_min_pu: np.ndarray, p_max_pu: np.ndarray) -> np.ndarray:
    return p_max_pu < p_min_pu - _ROUNDING


def in_real_time(market: Market, window: int | None) -> Market:
    """Mark the market of a `real_time_network` as one that is cleared in real time."""
    frames = market.system.frames
    count = frames.sizes["snapshot"]
    ends = np.arange(1, count + 1)[:, np.newaxis] % (window or count) == 0
    return market.with_earlier({ENDS_WINDOW: np.broadcast_to(ends, (*frames.shape, 1))})


def with_day_ahead_levels(market: Market, levels: dict[str, np.ndarray]) -> Market:
    """For some components: the level at the end of each snapshot, by (*frames, name), or NaN."""
    return market.with_earlier({f"{component} level": level for component, level in levels.items()})


def day_ahead_levels(market: Market, component: str) -> np.ndarray | None:
    return market.earlier.get(f"{component} level")


def highest_levels(system: System, component: str) -> np.ndarray:
    """The levels by (*frames, name) of storage that charges as fast as its own limits allow."""

    def given(attribute: str) -> np.ndarray:
        return system.dense(component, attribute)

    level_name, initial, _ = STORAGE[component]
    if component == "Store":
        most, gain = (
            per_unit(given("e_max_pu"), given("e_nom")),
            np.where(np.isnan(given("p_set")), np.inf, -given("p_set")),
        )
    else:
        most, gain = per_unit(given("max_hours"), given("p_nom")), _fastest_charging(system)
    most = np.fmin(most, given(f"{level_name}_set"))
    hours = system.n.snapshot_weightings["stores"].to_numpy(float)[:, np.newaxis]
    retained, gain = (1 - given("standing_loss")) ** hours, per_unit(hours, gain)
    levels, level = np.empty(most.shape), given(initial)[..., 0, :]
    for at in range(len(hours)):
        level = (level * retained[..., at, :] if at else level) + gain[..., at, :]
        levels[..., at, :] = level = np.minimum(level, most[..., at, :])
    return levels


def _fastest_charging(system: System) -> np.ndarray:
    """The MW that reach the store of each storage unit."""

    def given(attribute: str, default: np.ndarray | float = np.nan) -> np.ndarray:
        values = system.dense("StorageUnit", attribute)
        return np.where(np.isnan(values), default, values)

    net, fastest = given("p_set"), -per_unit(given("p_min_pu"), given("p_nom"))
    taken = given("p_store_set", np.where(np.isnan(net), fastest, (-net).clip(0)))
    dispatched = given("p_dispatch_set", np.nan_to_num(net).clip(0))
    drawn = dispatched / given("efficiency_dispatch").clip(1e-12)
    return given("inflow") + per_unit(given("efficiency_store"), taken) - drawn
