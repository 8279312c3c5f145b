"""Check a zonal result: as a clearing without line limits, and then its zones, borders and domain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import by_frame, pick, times
from pypsa_gtsp.clearing.verification import audit_of
from pypsa_gtsp.security import SIGNS
from pypsa_gtsp.settlement import ELEMENT_NODES
from pypsa_gtsp.settlement.verify import check_identities
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.zonal.model import without_limits
from pypsa_gtsp.zonal.reading import ZonalResult
from pypsa_gtsp.zonal.results import lines_of_borders


def verify(n: pypsa.Network, result: xr.DataTree, detail: bool) -> pd.DataFrame:
    z = ZonalResult.of(audit_of(n, result, "verify"), result)
    further = [_check_flows(z), _check_rent(z), _check_prices(z), iter(()), _check_penalty_cost(z)]
    return check_identities(_without_limits(z.audit), detail, further)


def _without_limits(audit: Audit) -> Audit:
    """To the clearing's checks, the domain's penalty is one more cost, and overloads are no matter."""
    totals = audit.nodes["totals"]
    nodes = {
        name: audit.nodes[name].assign(overload=0 * audit.nodes[name].overload) for name in ELEMENT_NODES
    }
    nodes["totals"] = totals.assign(
        other_cost=totals.other_cost + totals.penalty_cost, penalty_cost=0 * totals.penalty_cost
    )
    return replace(audit, market=without_limits(audit.market), nodes=audit.nodes | nodes)


def _check_flows(z: ZonalResult) -> Checks:
    audit, zones, flows = z.audit, z.zones, z.audit.flows
    injected = -audit.traded(bilateral=True) - audit.pool_withdrawal
    yield "net positions", mismatch(audit.get("zones", "net_position"), times(injected, zones.members), flows)
    ratings = audit.ratings.within_angle_limits(audit.market, by_frame(audit.shift))
    overload = audit.monitor.overload(flows, ratings).max(axis=0)
    yield "physical overloads", mismatch(by_frame(audit.overloads), overload, flows)
    yield from _check_inner_links(z)
    on_borders, on_branches = by_frame(audit.get("borders", "flow")), flows[:, : len(audit.system.branches)]
    if z.rules.is_flow_based:
        yield "border flows", mismatch(on_borders, on_branches @ lines_of_borders(zones), flows)
        yield "shift keys", mismatch(z.gsk @ zones.members, 1.0 * (zones.first_bus >= 0))
        yield "the domain holds", breach(z.domain.broken(z.domain.trade_of(flows), z.overload).excess, flows)
        yield (
            "only the domain's soft limits are overloaded",
            breach(z.overload * np.isinf(audit.market.penalty)),
        )
    else:
        yield (
            "zones trade over borders",
            mismatch(on_branches @ zones.outflow, on_borders @ zones.border_outflow),
        )
        yield "borders' capacities", breach(np.multiply.outer(SIGNS, on_borders) - zones.capacity, flows)


def _check_inner_links(z: ZonalResult) -> Checks:
    """Such a link may be off its held flow only at a limit of its own, or at its set point."""
    audit, flow = z.audit, z.audit.get("links", "flow")
    wanted = audit.get("links", "base_flow") if audit.has("links", "base_flow") else 0 * flow
    off = np.minimum(np.abs(flow - wanted), np.abs(flow - np.clip(wanted, *audit.dispatch_range("links"))))
    is_held = z.zones.is_inner_link & np.isnan(audit.system.dense("Link", "p_set"))
    yield "links inside a zone are held", breach(off * is_held, flow)


def _price_differences(z: ZonalResult) -> np.ndarray:
    """Across each border."""
    return -times(pick(z.audit.lmp, z.zones.first_bus), z.zones.border_outflow.T)


def _check_rent(z: ZonalResult) -> Checks:
    audit, rent = z.audit, z.audit.get("borders", "rent")
    yield (
        "rent of borders",
        mismatch(rent, audit.get("borders", "flow") * _price_differences(z) * audit.hours),
    )
    if not z.rules.is_flow_based:
        yield (
            "borders earn the lines' rent",
            mismatch(rent.sum(-1), audit.total("rent", "lines", "transformers")),
        )


def _check_prices(z: ZonalResult) -> Checks:
    audit, zone = z.audit, z.zones.of_bus
    prices = audit.get("zones", "price")[..., zone[zone >= 0]]
    yield "one price a zone", mismatch(audit.lmp[..., zone >= 0], prices)
    yield from _check_domain_prices(z) if z.rules.is_flow_based else _check_border_prices(z)


def _idle(z: ZonalResult, price: np.ndarray, room: np.ndarray) -> float:
    """A limit may have a price or room to spare, and not both."""
    scales = (np.abs(each).max(initial=1.0) for each in (z.audit.lmp, z.audit.flows))
    return breach(np.minimum(*(each / scale for each, scale in zip((price, room), scales, strict=True))))


def _check_border_prices(z: ZonalResult) -> Checks:
    audit = z.audit
    price, flow = (by_frame(audit.get("borders", each)) for each in ("shadow_price", "flow"))
    signed_price, signed_flow = (np.multiply.outer(SIGNS, each) for each in (price, flow))
    yield "only full borders have a price", _idle(z, signed_price, z.zones.capacity - signed_flow)
    if not audit.has_own_rows:
        differences = by_frame(_price_differences(z)) * z.zones.is_open
        yield "borders' prices are the zones' differences", mismatch(price, differences, audit.lmp)


def _check_domain_prices(z: ZonalResult) -> Checks:
    """The rows are made anew here, from the nodal PTDF."""
    audit, limits, rules, system = z.audit, z.limits, z.rules, z.audit.system
    rows, sign = audit.nodes["domain"], SIGNS[limits.side]
    nodal = sign[:, np.newaxis] * audit.monitor.ptdf(limits)
    ptdf = (nodal * z.gsk[limits.frame]) @ z.zones.members
    yield "zonal PTDF", mismatch(rows.ptdf.to_numpy(), ptdf)

    rate = np.nan_to_num(by_frame(system.port_rate("Link", "1")), posinf=0.0) * system.is_transmission
    start, end = (system.at_buses("Link", port) for port in ("bus0", "bus1"))
    direct = sign[:, np.newaxis] * audit.monitor.weights(limits)[:, len(system.branches) :].toarray()

    def traded(flows: np.ndarray) -> np.ndarray:
        on_branches, on_links = np.hsplit(flows, [len(system.branches)])
        at_ends = (on_links * rate) @ end - (on_links * system.is_transmission) @ start
        positions = (on_branches @ system.grid.incidence - at_ends) @ z.zones.members
        terms = ((ptdf, positions), (nodal, at_ends), (direct, on_links))
        return np.sum([(factors * mw[limits.frame]).sum(axis=1) for factors, mw in terms], axis=0)

    used, size, base = traded(audit.flows), z.domain.grid.ratings.size(limits), z.domain.base_flows
    f0 = 0.0 if base is None else sign * audit.monitor.flow_on(limits, base) - traded(base)
    ram = np.maximum(size - rules.frm * np.abs(size) - f0, np.where(size < 0, -np.inf, rules.min_ram * size))
    yield "RAM", mismatch(rows.ram.to_numpy(), ram, audit.flows)
    yield "flows in the domain", mismatch(rows.flow.to_numpy(), used, audit.flows)
    price = rows.shadow_price.to_numpy()
    yield "the domain's prices are not negative", breach(-price, audit.lmp)
    yield (
        "only binding limits of the domain have a price",
        _idle(z, price, ram + rows.overload.to_numpy() - used),
    )

    worth, penalty = np.zeros(z.overload.shape), audit.market.penalty
    np.add.at(worth, (limits.frame, limits.element), price)
    surplus = np.where(np.isfinite(penalty) & by_frame(audit.has_price), worth - penalty, 0.0)
    yield (
        "the domain's prices follow the penalty",
        breach(np.where(z.overload > 0, abs(surplus), surplus), worth),
    )
    if not audit.has_own_rows:
        # With what the limits take off it put back, each zone's price is that of its island.
        level = by_frame(pick(audit.lmp, z.zones.first_bus))
        np.add.at(level, limits.frame, price[:, np.newaxis] * ptdf)
        island = z.zones.island
        together = (island[:, :, np.newaxis] == island[:, np.newaxis]) & (island[:, np.newaxis] >= 0)
        gaps = (level[:, :, np.newaxis] - level[:, np.newaxis]) * together
        yield "zonal prices follow from the domain's", breach(gaps, audit.lmp)


def _check_penalty_cost(z: ZonalResult) -> Checks:
    audit = z.audit
    cost = z.overload * by_frame(audit.hours) @ np.nan_to_num(audit.market.penalty, posinf=0.0)
    yield "penalty cost of the domain", mismatch(audit.get("totals", "penalty_cost").ravel(), cost)
