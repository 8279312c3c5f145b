"""What links and processes take at their ports, and the prices of their limits."""

from collections.abc import Iterator

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.market.offers import SITES
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify.audit import Audit, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.dispatch import forgone, is_free, marginal_cost
from pypsa_gtsp.settlement.verify.pieces import breakpoints
from pypsa_gtsp.settlement.verify.reading import DISPATCH


def check_ports(audit: Audit) -> Checks:
    """Identity 1: each port takes its share of the dispatch. Ports on one bus count as the first of them."""
    for group in ("links", "processes"):
        stated = audit.ports(group)
        expected = np.array([-_delivered(audit, group, port) for port in stated])
        buses = [audit.system.bus_of(GROUPS[group].component, f"bus{port}") for port in stated]
        for later in range(len(buses)):
            for earlier in range(later):
                shared = buses[later] == buses[earlier]
                expected[earlier][..., shared] += expected[later][..., shared]
                expected[later][..., shared] = 0.0
        yield f"ports of {group}", mismatch(np.array(list(stated.values())), expected)
    if "transmission" in audit.groups["links"].coords:
        labels = audit.groups["links"]["transmission"].to_numpy().astype(bool)
        yield "which links are transmission", breach(labels != audit.system.is_transmission)


def check_link_prices(audit: Audit) -> Checks:
    """Identity 3: a link's shadow price is what one more MW on it would earn."""
    system, price = audit.system, audit.get("links", "shadow_price")
    idle = np.where(audit.active("links") & audit.has_price, forgone(audit, "links", price), np.abs(price))
    yield "only links at a limit have a price", audit.at_own_prices(breach(idle, audit.lmp))

    charged = audit.member_prices[..., system.branch_slice("Link")] + audit.zonal_link_charges
    margin = (
        _margin(audit, "links") - charged - audit.offered_flow_prices[..., system.slice_of("Link", SITES)]
    )
    known = is_free(audit, "links") & np.isfinite(margin)
    yield "shadow prices of links", mismatch(price[known], margin[known], audit.lmp)

    margin = _margin(audit, "processes")
    margin = np.where(is_free(audit, "processes") & np.isfinite(margin), margin, 0.0)
    yield (
        "processes follow their prices",
        audit.at_own_prices(breach(forgone(audit, "processes", margin), audit.lmp)),
    )


def _delivered(audit: Audit, group: str, port: str) -> np.ndarray:
    system, component, p = audit.system, GROUPS[group].component, audit.get(group, DISPATCH[group])
    rate, sent = _rate(audit, group, port), p.copy()
    attribute = _attribute(group, port, "efficiency" if group == "links" else "rate")
    for asset, shares, rates in breakpoints(system, component, attribute):
        size = audit.given(group, "p_nom")[..., asset]
        on = np.ones(size.shape)
        if system.is_committable(component)[asset] and audit.has(group, "committed"):
            on = audit.get(group, "committed")[..., asset]
        share = np.divide(p[..., asset], size * on, out=np.zeros(size.shape), where=on > 0)
        sent[..., asset] = (
            np.interp(share, shares, shares * rates) * size * on * audit.active(group)[..., asset]
        )
    for assets, source, arrives in _delays(audit, group, port):
        sent[..., assets] = sent[..., assets][..., source, :] * arrives[:, np.newaxis]
    return sent * np.where(np.isnan(rate), 1.0, rate)


def _margin(audit: Audit, group: str) -> np.ndarray:
    """What one more MW earns at the ports, less its cost. NaN where a port has a curve."""
    system, weight = audit.system, audit.system.weight.to_numpy()[..., np.newaxis]
    margin = -marginal_cost(audit, group, audit.get(group, DISPATCH[group]))
    for port in system.ports(GROUPS[group].component):
        price = pick(audit.lmp, system.bus_of(GROUPS[group].component, f"bus{port}"))
        price *= _rate(audit, group, port)
        for assets, source, arrives in _delays(audit, group, port):
            on_arrival = price[..., assets] * weight * arrives[:, np.newaxis]
            on_departure = np.zeros(on_arrival.shape)
            np.add.at(on_departure.swapaxes(0, -2), source, on_arrival.swapaxes(0, -2))
            price[..., assets] = on_departure / np.where(weight > 0, weight, np.inf)
        margin = margin + price
    return margin


def _rate(audit: Audit, group: str, port: str) -> np.ndarray:
    """0 for an unused port, and NaN for a curve."""
    system, component = audit.system, GROUPS[group].component
    rate, is_used = system.port_rate(component, port), system.bus_of(component, f"bus{port}") >= 0
    return np.where(is_used, np.where(np.isinf(rate), np.nan, rate), 0.0)


def _attribute(group: str, port: str, stem: str) -> str:
    return stem if (group, port) == ("links", "1") else stem + port


def _delays(audit: Audit, group: str, port: str) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For assets with one delay: the snapshot whose dispatch arrives in each, and whether any does."""
    n = audit.system.n
    delay, cyclic = (
        np.nan_to_num(audit.stated(group, _attribute(group, port, stem))[(0,) * audit.system.frames.ndim])
        for stem in ("delay", "cyclic_delay")
    )
    for length, wraps in set(zip(delay[delay > 0], cyclic[delay > 0], strict=True)):
        source, arrives = n.c[GROUPS[group].component].get_delay_source_indexer(
            n.snapshots, n.snapshot_weightings["generators"], int(length), bool(wraps)
        )
        yield np.flatnonzero((delay == length) & (cyclic == wraps)), source, arrives
