"""What ties the snapshots of a market together, and so decides whether and how it can be split."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.components import storage
from pypsa_gtsp.market import DISPATCHABLE, NOMINAL, Market, System
from pypsa_gtsp.market.offers import offers_in
from pypsa_gtsp.market.unknown import unknown_features
from pypsa_gtsp.model.generators import RAMP_LIMITS


@dataclass(frozen=True)
class Coupling:
    has_state: bool
    """Whether a snapshot depends on those before it, in a way that a window can hand on."""
    spanning: list[str]
    """What binds the whole horizon at once, which no order of windows can respect."""
    unknown: list[str]
    """What a later PyPSA has added. It may couple anything, so only the user may split such a model."""

    @classmethod
    def of(cls, market: Market) -> Coupling:
        has_state = _has_state(market.system) or any(each.remembers.any() for each in offers_in(market))
        spanning = list(_spanning(market.system))
        if has_state and market.system.n.has_periods:
            spanning.append("storage, ramps, commitment or switching across investment periods")
        return cls(has_state, spanning, list(unknown_features(market.system.n)))

    @property
    def is_independent(self) -> bool:
        return not (self.has_state or self.spanning or self.unknown)


def shares_choices_between_scenarios(system: System) -> bool:
    """Capacity is built, and maintenance planned, before the scenario is known. So may unknown choices be."""
    is_maintained = any(_any(system, c, "maintainable") for c in DISPATCHABLE)
    return _is_extendable(system) or is_maintained or any(unknown_features(system.n))


def looks_back(system: System) -> bool:
    """Whether commitment or a ramp limit ties some unit to its own past."""
    return any(
        _any(system, component, "committable")
        or any(_any(system, component, ramp, np.nan) for ramp in RAMP_LIMITS)
        for component in DISPATCHABLE
    )


def _has_state(system: System) -> bool:
    return looks_back(system) or any(_any(system, store, "active") for store in ("StorageUnit", "Store"))


def _spanning(system: System) -> Iterator[str]:
    found = {
        "extendable capacity": _is_extendable(system),
        "a global constraint": not storage.own_constraints(system.n).empty,
        "a limit on a generator's total energy": _any(system, "Generator", "e_sum_min", default=-np.inf)
        or _any(system, "Generator", "e_sum_max", default=np.inf),
        "cyclic storage (set an initial level, or cyclic='window')": _any(
            system, "StorageUnit", "cyclic_state_of_charge"
        )
        or _any(system, "Store", "e_cyclic"),
        "maintenance": any(_any(system, component, "maintainable") for component in DISPATCHABLE),
        "a delay": any(
            _any(system, component, column)
            for component in ("Link", "Process")
            for column in system.table(component).filter(regex=r"^delay\d*$")
        ),
    }
    return (feature for feature, present in found.items() if present)


def _is_extendable(system: System) -> bool:
    return any(_any(system, component, f"{nominal}_extendable") for component, nominal in NOMINAL.items())


def _any(system: System, component: str, attribute: str, default: float = 0.0) -> bool:
    """Whether any active asset has a value other than `default`."""
    c = system.n.c[component]
    if attribute not in c.static or c.static.empty:
        return False
    values = c.static[attribute].to_numpy(float)
    differs = ~np.isnan(values) & (values != default) & c.static["active"].to_numpy(bool)
    return bool(differs.any()) or (
        attribute in c.dynamic and bool(c.dynamic[attribute].notna().any(axis=None))
    )
