"""What a zonal result records of its base case, and its shift keys."""

import numpy as np

from pypsa_gtsp.arrays import by_frame, per_unit, times
from pypsa_gtsp.grid import Topology
from pypsa_gtsp.market import System
from pypsa_gtsp.settlement.schema import PASSIVE_GROUPS
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, Checks, breach, mismatch
from pypsa_gtsp.settlement.verify.power_flow import in_each_frame
from pypsa_gtsp.zonal.reading import ZonalResult


def check_base_flows(z: ZonalResult, is_own: bool) -> Checks:
    """Identity 1. A base case that the user gave may have had other phase shifts, which are not recorded."""
    audit, system = z.audit, z.audit.system
    if not audit.has("lines", "base_flow"):
        return
    if is_own or not len(system.names("Transformer")):
        flows = audit.joined("base_flow", *PASSIVE_GROUPS)
        expected = in_each_frame(system, Topology.flows, times(flows, system.grid.incidence), audit.shift)
        yield "voltage law in the base case", mismatch(flows, expected)


def check_shift_keys(z: ZonalResult) -> Checks:
    """Identity 1."""
    system, zones, rule = z.audit.system, z.zones, z.rules.gsk
    yield "shift keys", mismatch(z.gsk @ zones.members, 1.0 * (zones.first_bus >= 0))
    by_bus, expected = _steady_mw(system) * (rule == "capacity"), np.zeros(z.gsk.shape)
    for buses, weights in zip(zones.buses, zones.market["Zone"].weights.to_numpy(), strict=True):
        if not len(buses):
            continue
        if weights:
            shares = np.array([list(weights.values())], dtype=float)
        else:
            # The base case's dispatch is not in the result, so a key by it can only be a set of shares.
            shares = z.gsk[:, buses].clip(0) if rule == "base" else by_bus[:, buses]
            shares[shares.sum(axis=1) <= AT_BOUND] = 1.0
        expected[:, buses] = shares / shares.sum(axis=1, keepdims=True)
    yield "shift keys follow their rule", breach(np.abs(z.gsk - expected))


def _steady_mw(system: System) -> np.ndarray:
    """By (frame, bus): the capacity of the generators whose availability is no series."""
    names, series = system.names("Generator"), system.n.c["Generator"].dynamic["p_max_pu"].columns
    if system.n.has_scenarios:
        varies = np.array(
            [[[(scenario, name) in series for name in names]] for scenario in system.n.scenarios], bool
        )
    else:
        varies = names.isin(series)
    mw = per_unit(system.dense("Generator", "sign"), system.dense("Generator", "p_nom")).clip(0)
    mw = np.where(system.active("Generator") & ~varies, mw, 0.0)
    return np.nan_to_num(by_frame(times(mw, system.at_buses("Generator"))))
