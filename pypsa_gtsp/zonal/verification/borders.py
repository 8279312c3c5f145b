"""The flows, prices and rents of borders."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, pick, times
from pypsa_gtsp.security import SIGNS
from pypsa_gtsp.settlement.verify.audit import Checks, breach, mismatch
from pypsa_gtsp.zonal.reading import ZonalResult
from pypsa_gtsp.zonal.verification.zones import idle_price


def check_border_flows(z: ZonalResult) -> Checks:
    """Identity 1, with transfer capacities."""
    zones, flows, on_borders = z.zones, z.audit.flows, by_frame(z.audit.get("borders", "flow"))
    exports = flows[:, : len(z.audit.system.branches)] @ zones.outflow
    yield "zones trade over borders", mismatch(exports, on_borders @ zones.border_outflow)
    yield "borders' capacities", breach(np.multiply.outer(SIGNS, on_borders) - zones.capacity, flows)


def check_lines_of_borders(z: ZonalResult) -> Checks:
    """Identity 1, flow-based: the active borders between two zones share the flow of their lines equally."""
    audit, grid, active = z.audit, z.audit.system.grid, z.audit.market["Border"].active.to_numpy()
    stated, flows = by_frame(audit.get("borders", "flow")), audit.flows[:, : len(grid.bus0)]
    start, end, expected = z.zones.of_bus[grid.bus0], z.zones.of_bus[grid.bus1], np.zeros(stated.shape)
    pairs = [set(pair) for pair in z.zones.border_ends.T[active]]
    for border in np.flatnonzero(active):
        first, second = z.zones.border_ends[:, border]
        direction = 1.0 * ((start == first) & (end == second)) - ((start == second) & (end == first))
        expected[:, border] = flows @ direction / pairs.count({first, second})
    yield "border flows", mismatch(stated, expected, audit.flows)


def check_rent(z: ZonalResult) -> Checks:
    """Identity 2."""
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


def check_border_prices(z: ZonalResult) -> Checks:
    """Identity 3, with transfer capacities."""
    audit = z.audit
    price, flow = (by_frame(audit.get("borders", each)) for each in ("shadow_price", "flow"))
    signed_price, signed_flow = (np.multiply.outer(SIGNS, each) for each in (price, flow))
    yield "only full borders have a price", idle_price(z, signed_price, z.zones.capacity - signed_flow)
    if not audit.has_own_rows:
        differences = by_frame(_price_differences(z)) * z.zones.is_open
        yield "borders' prices are the zones' differences", mismatch(price, differences, audit.lmp)


def check_free_borders(z: ZonalResult) -> Checks:
    """Identity 3, flow-based."""
    yield "borders without a limit have no price", breach(np.abs(z.audit.get("borders", "shadow_price")))


def _price_differences(z: ZonalResult) -> np.ndarray:
    return -times(pick(z.audit.lmp, z.zones.first_bus), z.zones.border_outflow.T)
