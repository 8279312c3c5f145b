"""The rows of a flow-based domain, their prices and their penalty."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, pick
from pypsa_gtsp.settlement.verify.audit import Checks, breach, mismatch
from pypsa_gtsp.zonal.reading import ZonalResult
from pypsa_gtsp.zonal.verification.drawing import DrawnDomain
from pypsa_gtsp.zonal.verification.zones import idle_price


def check_trade(drawn: DrawnDomain) -> Checks:
    """Identity 1."""
    z = drawn.z
    yield "the domain holds", breach(drawn.largest_excess(), z.audit.flows)
    yield (
        "only the domain's soft limits are overloaded",
        breach(np.where(np.isinf(z.audit.market.penalty), np.abs(z.overload), -z.overload)),
    )


def check_rows(drawn: DrawnDomain) -> Checks:
    """Identity 3."""
    z, rows, flows = drawn.z, drawn.z.audit.groups["domain"], drawn.z.audit.flows
    of_zones, of_links = drawn.factors
    yield "zonal PTDF", mismatch(rows.ptdf.to_numpy(), of_zones)
    links = z.audit.system.names("Link").get_indexer(rows["link"].to_numpy())
    yield "PTDF of links", mismatch(rows.link_ptdf.to_numpy(), of_links[:, links])
    rating, f0 = drawn.ratings.size(z.limits), drawn.on_rows(drawn.untraded)
    for check, variable, expected in (
        ("ratings in the domain", "rating", rating),
        ("flows without trade", "f0", f0),
        ("RAM", "ram", drawn.ram(rating, f0)),
        ("flows in the domain", "flow", drawn.on_rows(drawn.traded)),
        ("one overload an element", "overload", z.overload[z.limits.frame, z.limits.element]),
    ):
        yield check, mismatch(rows[variable].to_numpy(), expected, flows)


def check_domain_prices(drawn: DrawnDomain) -> Checks:
    """Identity 3."""
    z, audit, limits, rows = drawn.z, drawn.z.audit, drawn.z.limits, drawn.z.audit.groups["domain"]
    price = rows.shadow_price.to_numpy()
    yield "the domain's prices are not negative", breach(-price, audit.lmp)
    room = (rows.ram + rows.overload - rows.flow).to_numpy()
    yield "only binding limits of the domain have a price", idle_price(z, price, room)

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
        np.add.at(level, limits.frame, price[:, np.newaxis] * drawn.factors[0])
        island = z.zones.island
        together = (island[:, :, np.newaxis] == island[:, np.newaxis]) & (island[:, np.newaxis] >= 0)
        gaps = (level[:, :, np.newaxis] - level[:, np.newaxis]) * together
        yield "zonal prices follow from the domain's", breach(gaps, audit.lmp)


def check_penalty_cost(z: ZonalResult) -> Checks:
    """Identity 5."""
    audit = z.audit
    cost = z.overload * by_frame(audit.hours) @ np.nan_to_num(audit.market.penalty, posinf=0.0)
    yield "penalty cost of the domain", mismatch(audit.get("totals", "penalty_cost").ravel(), cost)
