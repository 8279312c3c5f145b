"""Generation shift keys (GSK): each bus's share in a change of its zone's net position."""

import numpy as np
import pandas as pd

from pypsa_gtsp.arrays import by_frame, ever, per_unit, times
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import System
from pypsa_gtsp.zonal.base_case import BaseCase
from pypsa_gtsp.zonal.zones import Zones

# MW that a solver leaves over, and that must not become a zone's whole key.
_NOTHING = 1e-6


def shift_keys(zones: Zones, rule: str, base: BaseCase | None) -> np.ndarray:
    """By (frame, bus). The shares of a zone add up to 1."""
    system = zones.market.system
    weight = np.zeros((system.frames.size, len(system.buses)))
    if rule != "flat":
        mw = base.get("generators", "p") if rule == "base" and base else _steady_capacity(system)
        injected = per_unit(system.dense("Generator", "sign"), mw).clip(0)
        weight = by_frame(times(injected, system.at_buses("Generator")))
    keys = np.zeros(weight.shape)
    for buses, stated in zip(zones.buses, zones.market["Zone"].weights.to_numpy(), strict=True):
        if not len(buses):
            continue
        own = np.array([list(stated.values())]) if stated else weight[:, buses]
        if len(endless := system.buses[buses[ever(np.isinf(own))]]):
            raise InputError(
                f"Bus {listing(map(repr, endless))}: a generator's p_nom is infinite, so gsk='capacity' "
                "cannot weight the bus. Give its zone weights, or choose another gsk."
            )
        own = np.where(own.sum(axis=1, keepdims=True) > _NOTHING * (not stated), own, 1.0)
        keys[:, buses] = own / own.sum(axis=1, keepdims=True)
    return keys


def _steady_capacity(system: System) -> np.ndarray:
    """A generator whose availability is a series follows the weather, and not the market."""
    varying = system.n.c["Generator"].dynamic["p_max_pu"].columns
    keys = system.n.c["Generator"].static.index
    if system.n.has_scenarios:
        keys = pd.MultiIndex.from_product([system.n.scenarios, system.names("Generator")])
    is_steady = ~keys.isin(varying).reshape(*system.frames.shape[:-1], 1, len(system.names("Generator")))
    return np.where(system.active("Generator") & is_steady, system.dense("Generator", "p_nom"), 0.0)
