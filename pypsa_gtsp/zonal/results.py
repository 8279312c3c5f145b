"""The groups that a zonal market adds to a clearing's result."""

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.optimize import linprog

from pypsa_gtsp.arrays import by_frame, name_coordinate, pick, times
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE, Group, attributes
from pypsa_gtsp.market import ELEMENTS, Market
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.security import DIRECTIONS, ROW, Limits, limit_labels
from pypsa_gtsp.settlement import ELEMENT_GROUPS, Groups, make_group
from pypsa_gtsp.zonal.domain import Domain, DomainRows
from pypsa_gtsp.zonal.model import BORDER_FLOW, BORDER_LIMITS
from pypsa_gtsp.zonal.zones import Zones

LIMIT = "limit"
"""The dimension of the domain's rows."""

ZONES = Group(
    "Zone",
    {"price": (PRICE, "zonal price"), "net_position": (POWER, "export over lines, transformers and links")},
)
BORDERS = Group(
    "Border",
    {
        "flow": (POWER, "flow from zone0 to zone1"),
        "shadow_price": (PRICE, "price of the capacity, positive from zone0 to zone1"),
        "rent": (MONEY, "flow times the price difference"),
    },
    ("zone0", "zone1"),
)
DOMAIN = {
    "ram": (POWER, "remaining available margin"),
    "shadow_price": (PRICE, "price of the limit"),
    "ptdf": ("1", "flow per MW of net position"),
    "link_ptdf": ("1", "flow per MW on the link"),
    "flow": (POWER, "flow that the net positions and links cause"),
    "f0": (POWER, "flow without trade"),
    "rating": (POWER, "limit before any margin"),
    "overload": (POWER, "flow beyond the RAM in the element's worst state, at the penalty"),
}
_PHYSICAL_OVERLOAD = {"long_name": "physical flow beyond the limit in its worst state"}


def settle_zones(readout: Readout, zones: Zones, groups: Groups) -> xr.Dataset:
    system, export = readout.system, times(readout.flow, zones.outflow)
    for port in ("0", "1"):
        taken = groups["links"][f"p{port}"].to_numpy() * system.is_transmission
        export = export + times(taken, system.at_buses("Link", f"bus{port}") @ zones.members)
    price = np.where(zones.first_bus >= 0, pick(readout.lmp, zones.first_bus), np.nan)
    return make_group(zones.market, ZONES, {"price": price, "net_position": export})


def settle_borders(readout: Readout, zones: Zones, may_reroute: bool) -> xr.Dataset:
    """Where borders set no limit, as in a flow-based market, they show the flow of their lines."""
    if BORDER_FLOW in readout.matrices.m.variables:
        flow = readout.primal(BORDER_FLOW, "Border")
        price = -sum(readout.price(readout.matrices.rows([rows], "Border")) for rows in BORDER_LIMITS)
        flow = _without_circles(zones, by_frame(flow)).reshape(flow.shape) if may_reroute else flow
    else:
        flow, price = times(readout.flow, lines_of_borders(zones)), np.zeros(1)
    difference = -times(pick(readout.lmp, zones.first_bus), zones.border_outflow.T)
    price = price * zones.is_open.reshape(flow.shape)
    values = {"flow": flow, "shadow_price": price, "rent": flow * difference * readout.hours}
    return make_group(zones.market, BORDERS, values)


def lines_of_borders(zones: Zones) -> sp.csr_array:
    """By (branch, border). Borders between the same two zones share their lines equally."""
    start, end = (zones.outflow[:, each] for each in zones.border_ends)
    active, pairs = zones.market["Border"].active.to_numpy(), np.sort(zones.border_ends, axis=0).T
    twins = (pairs[:, np.newaxis] == pairs).all(axis=-1) @ active.astype(float)
    return sp.csr_array(start.multiply(abs(end)) @ sp.diags_array(active / twins.clip(1)))


def _without_circles(zones: Zones, flow: np.ndarray) -> np.ndarray:
    """Trade round a ring of zones of one price costs nothing, so take the least flows that do the same.

    Every routing of the same net positions is optimal, and so goes with the same prices.
    """
    if np.linalg.matrix_rank(zones.border_outflow.toarray()) == flow.shape[1]:
        return flow
    exports = sp.kron(sp.eye_array(len(flow)), zones.border_outflow.T)
    most = zones.capacity.ravel()
    least = linprog(
        np.ones(len(most)),
        A_eq=sp.hstack([exports, -exports]),
        b_eq=exports @ flow.ravel(),
        bounds=np.c_[np.zeros(len(most)), most],
    )
    return np.subtract(*least.x.reshape(2, *flow.shape)) if least.success else flow


def domain_group(
    zones: Zones, domain: Domain | None, rows: DomainRows | None, **values: np.ndarray
) -> xr.Dataset:
    """Label some limits and further values by limit. Without a domain there are none."""
    market, count = zones.market, len(zones.names)
    limits, links = Limits.of(), market.system.names("Link")[:0]
    data = {name: np.zeros(0) for name in DOMAIN} | {
        "ptdf": np.zeros((0, count)),
        "link_ptdf": np.zeros((0, 0)),
    }
    if domain is not None and rows is not None:
        limits, links = rows.limits, market.system.names("Link")[domain.links]
        data = {"ram": rows.ram, "ptdf": rows.factors[:, :count], "link_ptdf": domain.link_ptdf(rows)}
        data |= {"f0": rows.f0, "rating": rows.size, **values}
    further = {"ptdf": ["zone"], "link_ptdf": ["link"]}
    direction = name_coordinate(DIRECTIONS[limits.side])
    return xr.Dataset(
        {
            name: ([ROW, *further.get(name, ())], data[name] + 0.0, attributes(DOMAIN, name))
            for name in DOMAIN
            if name in data
        },
        limit_labels(market, limits)
        | {
            "direction": (ROW, direction),
            "zone": name_coordinate(zones.names),
            "link": name_coordinate(links),
        },
    )


def with_overloads(market: Market, groups: Groups, overload: np.ndarray) -> Groups:
    changed = {}
    for name, component in ELEMENT_GROUPS.items():
        like, own = groups[name].overload, overload[:, market.system.slice_of(component, ELEMENTS)]
        physical = like.copy(data=own.reshape(like.shape)).assign_attrs(_PHYSICAL_OVERLOAD)
        changed[name] = groups[name].assign(overload=physical)
    return groups | changed
