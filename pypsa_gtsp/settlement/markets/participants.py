"""Where the participants of a result inject, and who owns them, without the network at hand."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.arrays import selection
from pypsa_gtsp.components.kinds.reserves import RESERVE_UNITS
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.columns import own_column
from pypsa_gtsp.settlement.ledger import POOL
from pypsa_gtsp.settlement.schema import GROUPS, TRADE_GROUPS

PARTICIPANTS = "participants"
"""The attribute of a result that holds what the labels of its groups do not say."""

HOLD_RESERVE = tuple(name for name, group in GROUPS.items() if group.component in RESERVE_UNITS)
_USUAL_SIGN = {"generators": 1.0, "storage_units": 1.0, "stores": 1.0, "loads": -1.0}


def participants_attribute(market: Market) -> dict[str, str]:
    """Unusual signs, further ports, owners, the weights of hubs, and the buses that are not on the grid."""
    system = market.system
    found: dict[str, Any] = {}
    for group in (*POOL, "loads"):
        table = system.table(component := GROUPS[group].component)
        if group in _USUAL_SIGN:
            found[f"{group} sign"] = table.sign[table.sign != _USUAL_SIGN[group]].to_dict()
        elif len(table):
            unlabelled = {f"bus{port}" for port in system.ports(component)}.difference(GROUPS[group].labels)
            found |= {f"{group} {port}": table[port].fillna("").to_dict() for port in sorted(unlabelled)}
        owners = own_column(table, "owner").dropna().astype(str)
        found[f"{group} owner"] = owners[owners != ""].to_dict()
    if market.has("Hub"):
        shares = market.hub_weights.tolil()
        found["hubs"] = {
            hub: dict(zip(system.buses[buses], map(float, weights), strict=True))
            for hub, buses, weights in zip(system.names("Hub"), shares.rows, shares.data, strict=True)
        }
    found["off grid"] = system.buses[~system.on_grid].tolist()
    found = {key: value for key, value in found.items() if value}
    return {PARTICIPANTS: json.dumps(found)} if found else {}


@dataclass(frozen=True, eq=False)
class Connections:
    """Those of one result. Matrices follow the order of `buses`."""

    result: xr.DataTree
    buses: pd.Index
    other_hubs: dict[str, dict[str, float]]
    """They stand in where a stored result is too old to record its own."""

    @cached_property
    def _record(self) -> dict[str, Any]:
        return json.loads(self.result.attrs.get(PARTICIPANTS, "{}"))

    def names(self, group: str) -> pd.Index:
        """A stored result may be older than a kind."""
        return self.result[group].indexes["name"] if group in self.result.children else pd.Index([])

    def takes_part(self, group: str) -> np.ndarray:
        """A transmission link is part of the grid."""
        if group == "links":
            return ~self.result[group].transmission.to_numpy().astype(bool)
        return np.ones(len(self.names(group)), dtype=bool)

    def label(self, group: str, label: str, default: Any = "") -> np.ndarray:
        if group in self.result.children and label in self.result[group].coords:
            return self.result[group][label].to_numpy().astype(object)
        known = self._record.get(f"{group} {label}", {})
        return np.array([known.get(name, default) for name in self.names(group)], dtype=object)

    @cached_property
    def hubs(self) -> dict[str, dict[str, float]]:
        return self.other_hubs | self._record.get("hubs", {})

    def at_buses(self, places: np.ndarray) -> sp.csr_array:
        """The share of each bus in some buses or hubs, by (place, bus). "" is nowhere."""
        shares = sp.lil_array(selection(self.buses.get_indexer(places), len(self.buses)))
        for row in np.flatnonzero((places != "") & (self.buses.get_indexer(places) < 0)):
            if (weights := self.hubs.get(places[row])) is None:
                raise InputError(f"The day-ahead market has Hub {places[row]!r}. Add it in real time too.")
            shares[row, self.buses.get_indexer(list(weights))] = list(weights.values())
        return shares.tocsr()

    def injections(self, group: str) -> list[tuple[str, sp.csr_array]]:
        """Variables of a group, each with what one MW of it injects by (name, bus)."""
        if not len(self.names(group)):
            return []
        if group in TRADE_GROUPS:
            ends = TRADE_GROUPS[group].ends
            return [("p", -rate * self.at_buses(self.label(group, end))) for end, rate in ends.items()]
        if group in _USUAL_SIGN:
            sign = self.label(group, "sign", _USUAL_SIGN[group]).astype(float)
            return [("p", sp.diags_array(sign) @ self.at_buses(self.label(group, "bus")))]
        ports = [str(name) for name in self.result[group].data_vars if str(name).lstrip("p").isdigit()]
        return [(port, -self.at_buses(self.label(group, f"bus{port[1:]}"))) for port in ports]

    def takes_from_grid(self, group: str) -> np.ndarray:
        """What one MW of each load or trade withdraws at grid buses, whatever it injects elsewhere."""
        on_grid = 1.0 * ~self.buses.isin(self._record.get("off grid", []))
        rates = (-(matrix @ on_grid) for _, matrix in self.injections(group))
        return sum(
            (rate if group == "loads" else rate.clip(0) for rate in rates), np.zeros(len(self.names(group)))
        )

    def units_of_offers(self) -> np.ndarray:
        """The unit of each reserve offer, labelled as in the group `uplift`."""
        known = {name: f"{GROUPS[g].component}:{name}" for g in HOLD_RESERVE for name in self.names(g)}
        return np.array(
            [known.get(unit, unit) for unit in self.label("reserve_offers", "unit")], dtype=object
        )
