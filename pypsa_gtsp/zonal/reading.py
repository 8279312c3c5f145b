"""A zonal result beside its network, from which its domain can be drawn again."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.clearing.verification import audit_of
from pypsa_gtsp.components.editing import chosen_scenario
from pypsa_gtsp.errors import InputError, listing, require_choice
from pypsa_gtsp.market.snapshots import snapshot_positions
from pypsa_gtsp.security import DIRECTIONS, ROW, GridLimits, Limits, find_limits
from pypsa_gtsp.settlement.verify.audit import Audit
from pypsa_gtsp.zonal.base_case import FLOW_GROUPS
from pypsa_gtsp.zonal.domain import Domain
from pypsa_gtsp.zonal.results import LIMIT, domain_group
from pypsa_gtsp.zonal.rules import ZonalRules
from pypsa_gtsp.zonal.zones import Zones


def is_zonal(result: Any) -> bool:
    return isinstance(result, xr.DataTree) and result.attrs.get("kind") == "zonal"


@dataclass(frozen=True, eq=False)
class ZonalResult:
    audit: Audit
    zones: Zones
    rules: ZonalRules

    @classmethod
    def of(cls, audit: Audit, result: xr.DataTree) -> ZonalResult:
        zones, system = Zones.checked(audit.market), audit.system
        for group, kind in {"zones": "Zone", "borders": "Border"}.items():
            if list(audit.groups[group]["name"].to_numpy()) != list(system.names(kind)):
                raise InputError(f"The result's {group} are not those of this network.")
        if len(moved := system.buses[zones.bus_labels != audit.groups["buses"]["zone"].to_numpy()]):
            raise InputError(f"Bus {listing(map(repr, moved))}: the result has it in another zone.")
        return cls(audit, zones, ZonalRules.of(result.attrs))

    @cached_property
    def gsk(self) -> np.ndarray:
        return by_frame(self.audit.get("buses", "gsk"))

    @cached_property
    def domain(self) -> Domain:
        audit = self.audit
        grid = GridLimits(audit.market, by_frame(audit.shift))
        return Domain(self.zones, self.rules, self.gsk, self.base_flows, grid)

    @cached_property
    def base_flows(self) -> np.ndarray | None:
        """By (frame, flow)."""
        audit = self.audit
        if not audit.has("lines", "base_flow"):
            return None
        flows = audit.joined("base_flow", *FLOW_GROUPS)
        if audit.has("generators", "base_p"):
            flows = audit.market.all_flows(flows, audit.get("generators", "base_p"))
        elif len(audit.market.rules.lost_generators):
            raise InputError("The result's contingencies are not those of this network.")
        return by_frame(flows)

    @cached_property
    def limits(self) -> Limits:
        """Those of the result's `domain`."""
        rows = self.audit.groups["domain"]
        found = find_limits(self.audit.market, rows.rename({LIMIT: ROW}), with_intact=True)
        return found.on_side(rows["direction"].to_numpy() == DIRECTIONS[1]) if len(found) else found

    @cached_property
    def overload(self) -> np.ndarray:
        """What the market has paid a penalty for, by (frame, element)."""
        overload = np.zeros((self.audit.system.frames.size, len(self.audit.market.elements)))
        overload[self.limits.frame, self.limits.element] = self.audit.groups["domain"].overload.to_numpy()
        return overload


def whole_domain(n: pypsa.Network, result: xr.DataTree, snapshot: Any, scenario: str | None) -> xr.Dataset:
    """Every limit of one frame's domain, with the market's point in it."""
    if not is_zonal(result) or result.attrs["method"] != "flow_based":
        raise InputError("flow_based_domain takes the result of clear_zonal(method='flow_based').")
    z = ZonalResult.of(audit_of(n, result, "flow_based_domain"), result)
    frame, domain = _frame(n, z, snapshot, scenario), z.domain
    rows = domain.rows(domain.every_limit(np.array([frame])))
    rows = rows[np.argsort(rows.limits.keys)]
    price, own = np.zeros(len(rows)), z.limits.frame == frame
    is_shown = np.isin(rows.limits.keys, z.limits.keys[own])
    order = np.argsort(z.limits.keys[own])
    if is_shown.sum() != own.sum():
        raise InputError("The result's domain is not that of this network.")
    price[is_shown] = z.audit.groups["domain"].shadow_price.to_numpy()[own][order]
    flow, overload = rows.used_by(domain.trade_of(z.audit.flows)), z.overload[frame, rows.limits.element]
    data = domain_group(z.zones, domain, rows, shadow_price=price, flow=flow, overload=overload)
    frames = z.audit.system.frames
    at = dict(zip(frames.dims, np.unravel_index(frame, frames.shape), strict=True))
    position = z.audit.groups["zones"].net_position.isel(at).rename(name="zone")
    data = data.drop_vars(list(frames.coords)).rename({ROW: LIMIT}).assign(net_position=position)
    borders = z.audit.groups["borders"].rename(name="border")
    ends = {key: borders[key].variable for key in ("border", "zone0", "zone1")}
    return data.assign_coords(ends | {"island": ("zone", z.zones.island[frame])}).assign_attrs(
        z.rules.attributes()
    )


def _frame(n: pypsa.Network, z: ZonalResult, snapshot: Any, scenario: str | None) -> int:
    cleared = z.audit.system.positions
    wanted = cleared if snapshot is None else snapshot_positions(n, snapshot)
    if len(wanted) > 1:
        raise InputError("A domain is that of one snapshot. Choose it with snapshot=.")
    if wanted[0] not in cleared:
        raise InputError(f"The result has no snapshot {snapshot!r}.")
    if n.has_scenarios:
        require_choice("scenario", scenario, n.scenarios)
    chosen_scenario(n, scenario)
    before = n.scenarios.get_loc(scenario) * len(cleared) if n.has_scenarios else 0
    return int(before + np.searchsorted(cleared, wanted[0]))
