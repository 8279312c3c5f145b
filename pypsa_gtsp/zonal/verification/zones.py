"""The net positions and prices of zones, and what a zonal market leaves to the grid."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.settlement.verify.audit import Checks, breach, mismatch
from pypsa_gtsp.zonal.reading import ZonalResult


def check_positions(z: ZonalResult) -> Checks:
    """Identity 1."""
    audit, zones, flows = z.audit, z.zones, z.audit.flows
    injected = -audit.traded(bilateral=True) - audit.pool_withdrawal
    yield "net positions", mismatch(audit.get("zones", "net_position"), times(injected, zones.members), flows)
    ratings = audit.ratings.within_angle_limits(audit.market, by_frame(audit.shift))
    overload = audit.monitor.overload(flows, ratings).max(axis=0)
    yield "physical overloads", mismatch(by_frame(audit.overloads), overload, flows)
    yield from _check_inner_links(z)


def _check_inner_links(z: ZonalResult) -> Checks:
    """Such a link may be off its held flow only at a limit of its own, or at its set point."""
    audit, flow = z.audit, z.audit.get("links", "flow")
    wanted = audit.get("links", "base_flow") if audit.has("links", "base_flow") else 0 * flow
    off = np.minimum(np.abs(flow - wanted), np.abs(flow - np.clip(wanted, *audit.dispatch_range("links"))))
    is_held = z.zones.is_inner_link & np.isnan(audit.system.dense("Link", "p_set"))
    yield "links inside a zone are held", breach(off * is_held, flow)


def check_zone_prices(z: ZonalResult) -> Checks:
    """Identity 3."""
    audit, zone, price = z.audit, z.zones.of_bus, z.audit.get("zones", "price")
    yield "one price a zone", mismatch(audit.lmp[..., zone >= 0], price[..., zone[zone >= 0]])
    yield (
        "inactive zones have no price",
        breach(~np.isnan(price[audit.system.has_price][:, z.zones.first_bus < 0])),
    )


def branch_charges(z: ZonalResult) -> np.ndarray:
    """A flow between zones pays their difference in price. A branch that is out may join two islands."""
    grid, lmp = z.audit.system.grid, z.audit.lmp
    difference = lmp[..., grid.bus1] - lmp[..., grid.bus0]
    is_inner = z.zones.of_bus[grid.bus0] == z.zones.of_bus[grid.bus1]
    return np.where(grid.in_service.reshape(difference.shape) | is_inner, difference, np.nan)


def idle_price(z: ZonalResult, price: np.ndarray, room: np.ndarray) -> float:
    """A limit may have a price or room to spare, and not both."""
    scales = (np.abs(each).max(initial=1.0) for each in (z.audit.lmp, z.audit.flows))
    return breach(np.minimum(*(each / scale for each, scale in zip((price, room), scales, strict=True))))
