"""A result's numbers as plain arrays, beside the market that they came from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.market import NOMINAL, Market, System
from pypsa_gtsp.security import Monitor, Ratings
from pypsa_gtsp.settlement.groups import Groups
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS, GROUPS, PASSIVE_GROUPS


@dataclass(frozen=True)
class Numbers:
    """Arrays are by (*study, *frames, name), with one snapshot for a variable that has none."""

    market: Market
    groups: Groups

    @property
    def system(self) -> System:
        return self.market.system

    def get(self, group: str, variable: str) -> np.ndarray:
        values, frames = self.groups[group][variable].variable, self.system.frames.dims
        study = [dim for dim in values.dims if dim not in (*frames, "name")]
        return values.set_dims([*study, *frames, *(["name"] if "name" in values.dims else [])]).to_numpy()

    def joined(self, variable: str, *groups: str) -> np.ndarray:
        return np.concatenate([self.get(group, variable) for group in groups], axis=-1)

    def passive(self, variable: str) -> np.ndarray:
        return self.joined(variable, *PASSIVE_GROUPS)

    def sites(self, variable: str) -> np.ndarray:
        return self.joined(variable, *ELEMENT_GROUPS, "links")

    def capacity(self, group: str) -> np.ndarray:
        """The input's capacity, or the result's where it is extendable."""
        component = GROUPS[group].component
        given = self.system.dense(component, NOMINAL[component])
        return np.where(self.system.is_extendable(component), self.get(group, "capacity"), given)

    def dispatch_range(self, group: str) -> tuple[np.ndarray, np.ndarray]:
        return self.system.dispatch_range(GROUPS[group].component, self.capacity(group))

    @cached_property
    def flows(self) -> np.ndarray:
        """By (frame, flow), as the monitor takes them. A study's points count as frames."""
        return by_frame(
            self.market.all_flows(self.joined("flow", *PASSIVE_GROUPS, "links"), self.get("generators", "p"))
        )

    @cached_property
    def monitor(self) -> Monitor:
        return Monitor.of(self.market)[np.arange(len(self.flows)) % self.system.frames.size]

    @cached_property
    def ratings(self) -> Ratings:
        """With the capacity that was built and the losses, but before any offer."""
        ratings = Ratings.of(
            self.market, np.concatenate([self.capacity(group) for group in PASSIVE_GROUPS], -1)
        )
        loss = np.pad(by_frame(self.passive("loss")), [(0, 0), (0, len(self.system.names("Flowgate")))])
        return replace(ratings, margin=ratings.margin - loss)

    def overload(self) -> np.ndarray:
        """By how much each flow passes its rating in its worst state, or 0, by (side, ..., site)."""
        flow, (lower, upper) = self.get("links", "flow"), self.dispatch_range("links")
        on_elements = self.monitor.overload(self.flows, self.ratings).reshape(2, *flow.shape[:-1], -1)
        return np.concatenate([on_elements, np.stack([flow - upper, lower - flow]).clip(0)], axis=-1)
