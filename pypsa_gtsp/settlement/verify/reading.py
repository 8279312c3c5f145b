"""A result's variables as plain arrays, beside the market that they came from."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import NOMINAL, Market, System
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS, GROUPS, PASSIVE_GROUPS

ONE_PORTS = ("generators", "storage_units", "stores", "loads")
DISPATCH = {"generators": "p", "links": "flow", "processes": "p"}
"""The groups whose assets can be committed, with the variable that holds their dispatch."""


@dataclass(frozen=True)
class ResultArrays:
    """Arrays are by (*frames, name), with one snapshot for a variable that has none."""

    market: Market
    groups: dict[str, xr.Dataset]

    def __post_init__(self) -> None:
        for name, group in GROUPS.items():
            if name not in self.groups:
                # A stored result may be older than a kind, and its network then has none.
                if (
                    group.component in KINDS
                    and KINDS[group.component].stored_format > 2
                    and not self.market.has(group.component)
                ):
                    continue
                raise InputError(f"This is not the result of a clearing: it has no group {name!r}.")
            if group.component and list(self.groups[name]["name"].to_numpy()) != list(
                self.system.names(group.component)
            ):
                raise InputError(f"The result's {name} are not those of this network.")

    @property
    def system(self) -> System:
        return self.market.system

    def has(self, group: str, variable: str) -> bool:
        """A stored result may be older than a variable."""
        return variable in self.groups[group]

    def get(self, group: str, variable: str) -> np.ndarray:
        values = self.groups[group].variables[variable]
        dims = (*self.system.frames.dims, *(["name"] if "name" in values.dims else []))
        return (values if values.dims == dims else values.set_dims(dims)).to_numpy()

    def joined(self, variable: str, *groups: str) -> np.ndarray:
        return np.concatenate([self.get(group, variable) for group in groups], axis=-1)

    def total(self, variable: str, *groups: str) -> np.ndarray:
        return np.sum([self.get(group, variable).sum(axis=-1) for group in groups], axis=0)

    def passive(self, variable: str) -> np.ndarray:
        return self.joined(variable, *PASSIVE_GROUPS)

    def sites(self, variable: str) -> np.ndarray:
        return self.joined(variable, *ELEMENT_GROUPS, "links")

    def given(self, group: str, attribute: str) -> np.ndarray:
        """An input of the group's PyPSA component."""
        return self.system.dense(GROUPS[group].component, attribute)

    def stated(self, group: str, attribute: str) -> np.ndarray:
        """An input that is NaN unless it is set, also where the component has no such attribute."""
        values = self.given(group, attribute)
        is_known = attribute in self.system.n.c[GROUPS[group].component].defaults.index
        return values if is_known else np.broadcast_to(np.nan, values.shape)

    def active(self, group: str) -> np.ndarray:
        return self.system.active(GROUPS[group].component)

    def capacity(self, group: str) -> np.ndarray:
        """The input's capacity, or the result's where it is extendable."""
        component = GROUPS[group].component
        given, is_chosen = self.given(group, NOMINAL[component]), self.system.is_extendable(component)
        return np.where(is_chosen, self.get(group, "capacity"), given) if is_chosen.any() else given

    def dispatch_range(self, group: str) -> tuple[np.ndarray, np.ndarray]:
        return self.system.dispatch_range(GROUPS[group].component, self.capacity(group))
