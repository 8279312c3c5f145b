"""The options that only `clear_zonal` has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from pypsa_gtsp.errors import InputError, listing, require_choice, warn

METHODS = ("ntc", "flow_based")
SHIFT_KEYS = ("capacity", "base", "flat")


@dataclass(frozen=True)
class ZonalRules:
    """See `MarketAccessor.clear_zonal`."""

    method: str = "ntc"
    gsk: str = "capacity"
    frm: float = 0.0
    min_ram: float = 0.0
    threshold: float = 0.05

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("gsk", self.gsk, SHIFT_KEYS)
        for option in ("frm", "min_ram", "threshold"):
            value = getattr(self, option)
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
                raise InputError(f"{option} is {value!r}, but must be a share from 0 to 1: 0.1 is 10 %.")
            object.__setattr__(self, option, float(value))

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> ZonalRules:
        """Those of a result."""
        return cls(**{option: attrs[option] for option in asdict(cls()) if option in attrs})

    @property
    def is_flow_based(self) -> bool:
        return self.method == "flow_based"

    def attributes(self) -> dict[str, Any]:
        return asdict(self) if self.is_flow_based else {"method": self.method}

    def warn_of_idle_options(self) -> None:
        defaults = asdict(ZonalRules())
        idle = [option for option, value in asdict(self).items() if value != defaults[option]]
        if idle and not self.is_flow_based:
            warn(f"Without method='flow_based', these options have no effect: {listing(idle)}.")
