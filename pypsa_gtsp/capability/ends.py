"""The ends of a transfer: buses, hubs and zones, each as a share of every bus."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.components.references import OFF_GRID
from pypsa_gtsp.components.values import Text
from pypsa_gtsp.errors import InputError, raise_faults, suggestion
from pypsa_gtsp.market import Market
from pypsa_gtsp.zonal.shift_keys import shift_keys
from pypsa_gtsp.zonal.zones import Zones

_KINDS = ("Bus", "Hub", "Zone")
_MOST_SUGGESTIONS = 10


@dataclass(frozen=True, eq=False)
class Ends:
    labels: pd.Index
    fixed: sp.csr_array
    """By (end, bus), for buses and hubs."""
    keys: dict[int, np.ndarray]
    """For the position of each zone: its shift key by (frame, bus)."""

    @classmethod
    def of(cls, market: Market, role: str, given: Any) -> Ends:
        found, faults = [], list[str]()
        for end in [given] if is_one_end(given) else given:
            try:
                found.append(_resolved(market, end, suggests=len(faults) < _MOST_SUGGESTIONS))
            except ValueError as error:
                faults.append(f"{role} {end!r} {error}")
        raise_faults(faults)
        if not (found := list(dict.fromkeys(found))):
            raise InputError(f"{role} is an empty list.")
        is_shared = pd.Index([name for _, name in found]).duplicated(keep=False)
        labels = [
            f"{kind}:{name}" if shared else name
            for (kind, name), shared in zip(found, is_shared, strict=True)
        ]
        at = market.at_locations(None if kind == "Zone" else name for kind, name in found)
        keys = {k: _shift_key(market, name) for k, (kind, name) in enumerate(found) if kind == "Zone"}
        return cls(pd.Index(labels, dtype=object), sp.csr_array(at @ market.location_weights), keys)

    def shares(self, frame: int, ends: slice = slice(None)) -> np.ndarray:
        """By (end, bus)."""
        shares = self.fixed[ends].toarray()
        for row, end in enumerate(range(len(self.labels))[ends]):
            if end in self.keys:
                shares[row] = self.keys[end][frame]
        return shares

    def key_in(self, frame: int) -> bytes:
        """Equal for frames with the same shares."""
        return b"".join(key[frame].tobytes() for key in self.keys.values())


def is_one_end(given: Any) -> bool:
    return not pd.api.types.is_list_like(given) or _is_qualified(given)


def _is_qualified(end: Any) -> bool:
    return isinstance(end, tuple) and len(end) == 2 and end[0] in _KINDS


def _resolved(market: Market, end: Any, suggests: bool) -> tuple[str, str]:
    """Return the kind and the name, or raise ValueError with the end of a sentence."""
    kinds, name = ([end[0]], Text().parse(end[1])) if _is_qualified(end) else (_KINDS, Text().parse(end))
    directory = market.system.directory
    found = [kind for kind in kinds if name in directory.names(kind)]
    if not found:
        hint = (
            suggestion(name, (each for kind in kinds for each in directory.names(kind))) if suggests else ""
        )
        raise ValueError(f"is not a known {' or '.join(kinds)}.{hint}")
    if len(found) > 1:
        raise ValueError(f"is ambiguous. Write {' or '.join(repr((kind, name)) for kind in found)}.")
    if (kind := found[0]) == "Bus" and name not in directory.grid_buses:
        raise ValueError(f"{OFF_GRID}.")
    if kind != "Bus" and not market[kind].active.sel(name=name):
        raise ValueError(f"is an inactive {kind.lower()}.")
    return kind, name


def _shift_key(market: Market, zone: str) -> np.ndarray:
    """Each zone is taken alone, since the ends of transfers may overlap and need not cover the grid."""
    alone = market.with_values("Zone", active=market["Zone"]["name"] == zone)
    return shift_keys(Zones(alone), "capacity", None)
