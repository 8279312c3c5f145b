"""A result's variables as plain arrays, beside the market that they came from."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import NOMINAL, Market, System
from pypsa_gtsp.settlement.schema import ELEMENT_NODES, NODES, PASSIVE_NODES

ONE_PORTS = ("generators", "storage_units", "stores", "loads")
DISPATCH = {"generators": "p", "links": "flow", "processes": "p"}
"""The nodes whose assets can be committed, with the variable that holds their dispatch."""


@dataclass(frozen=True)
class ResultArrays:
    """Arrays are by (*frames, name), with one snapshot for a variable that has none."""

    market: Market
    nodes: dict[str, xr.Dataset]

    def __post_init__(self) -> None:
        for name, node in NODES.items():
            if name not in self.nodes:
                raise InputError(f"This is not the result of a clearing: it has no node {name!r}.")
            if node.component and list(self.nodes[name]["name"].to_numpy()) != list(
                self.system.names(node.component)
            ):
                raise InputError(f"The result's {name} are not those of this network.")

    @property
    def system(self) -> System:
        return self.market.system

    def has(self, node: str, variable: str) -> bool:
        """A stored result may be older than a variable."""
        return variable in self.nodes[node]

    def get(self, node: str, variable: str) -> np.ndarray:
        values = self.nodes[node].variables[variable]
        dims = (*self.system.frames.dims, *(["name"] if "name" in values.dims else []))
        return (values if values.dims == dims else values.set_dims(dims)).to_numpy()

    def joined(self, variable: str, *nodes: str) -> np.ndarray:
        return np.concatenate([self.get(node, variable) for node in nodes], axis=-1)

    def total(self, variable: str, *nodes: str) -> np.ndarray:
        return np.sum([self.get(node, variable).sum(axis=-1) for node in nodes], axis=0)

    def passive(self, variable: str) -> np.ndarray:
        return self.joined(variable, *PASSIVE_NODES)

    def sites(self, variable: str) -> np.ndarray:
        return self.joined(variable, *ELEMENT_NODES, "links")

    def given(self, node: str, attribute: str) -> np.ndarray:
        """An input of the node's PyPSA component."""
        return self.system.dense(NODES[node].component, attribute)

    def stated(self, node: str, attribute: str) -> np.ndarray:
        """An input that is NaN unless it is set, also where the component has no such attribute."""
        values = self.given(node, attribute)
        is_known = attribute in self.system.n.c[NODES[node].component].defaults.index
        return values if is_known else np.broadcast_to(np.nan, values.shape)

    def active(self, node: str) -> np.ndarray:
        return self.system.active(NODES[node].component)

    def capacity(self, node: str) -> np.ndarray:
        """The input's capacity, or the result's where it is extendable."""
        component = NODES[node].component
        given, is_chosen = self.given(node, NOMINAL[component]), self.system.is_extendable(component)
        return np.where(is_chosen, self.get(node, "capacity"), given) if is_chosen.any() else given

    def dispatch_range(self, node: str) -> tuple[np.ndarray, np.ndarray]:
        return self.system.dispatch_range(NODES[node].component, self.capacity(node))
